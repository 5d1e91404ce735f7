"""What a method hands back, and the checks that decide whether to trust it."""
