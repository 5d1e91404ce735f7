"""Strategies compared, and ranked by cost-effectiveness."""

from ocp.strategies.comparison import Comparison, compare
from ocp.strategies.ranking import Ranking
from ocp.strategies.table import icer

__all__ = ["Comparison", "Ranking", "compare", "icer"]
