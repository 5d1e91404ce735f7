"""The optimality system of the minimum principle, written out, and a check of costate equations derived by hand."""

from ocp.derivation.checking import CostateCheck, Slip
from ocp.derivation.system import OptimalitySystem, derive

__all__ = ["CostateCheck", "OptimalitySystem", "Slip", "derive"]
