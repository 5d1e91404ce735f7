"""What users ask for: solve, simulate, validate, compare, study, fit, robust and reproduce."""
