"""From a model file to a frozen model, and on to the standard form that the methods solve."""
