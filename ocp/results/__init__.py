"""What `solve` and `simulate` return."""

from ocp.results.loading import load_solution
from ocp.results.solution import Solution

__all__ = ["Solution", "load_solution"]
