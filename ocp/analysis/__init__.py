"""Reproduction numbers, equilibria, sensitivities and well-posedness."""

from ocp.analysis.driver import analyze
from ocp.analysis.equilibria import Equilibrium
from ocp.analysis.result import Analysis

__all__ = ["Analysis", "Equilibrium", "analyze"]
