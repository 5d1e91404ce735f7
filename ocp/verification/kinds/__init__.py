"""The checks for delays, a fractional order and steps. Their third scheme is `ocp.numerics.marching`."""
