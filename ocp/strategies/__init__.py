"""Strategies compared, and ranked by cost-effectiveness."""

from ocp.strategies.ranking import Ranking
from ocp.strategies.table import icer

__all__ = ["Ranking", "icer"]
