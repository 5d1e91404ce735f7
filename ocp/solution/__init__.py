"""What `solve` and `simulate` return."""

from ocp.solution.result import Solution
from ocp.solution.storage import load_solution

__all__ = ["Solution", "load_solution"]
