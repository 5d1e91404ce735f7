"""Optimal control of smoking models and other compartmental models.

>>> import ocp
>>> model = ocp.load("educated")
>>> ocp.validate(model).verdict
'agree'
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "1.0.0"

# Each name is imported on first use, since the libraries behind them take seconds to load.
_MODULES = {
    "analysis": ("Analysis", "analyze"),
    "claims": ("Reproduction", "reproduce"),
    "collocation.options": ("CollocationOptions",),
    "derivation": ("OptimalitySystem", "derive"),
    "errors": ("InputError", "OcpError", "SolveError"),
    "model.catalogue": ("catalogue",),
    "model.loading": ("build", "load", "vary"),
    "model.schema": ("Model",),
    "optimality.trajectory": ("Arc",),
    "reporting": ("Report", "report"),
    "simulation": ("simulate",),
    "solution": ("Solution", "load_solution"),
    "solving": ("solve",),
    "strategies": ("Comparison", "Ranking", "compare", "icer"),
    "studies": ("Study", "load_study", "study"),
    "sweep.options": ("SweepOptions",),
    "validation": ("Validation", "validate"),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

if TYPE_CHECKING:
    from ocp.analysis import Analysis as Analysis
    from ocp.analysis import analyze as analyze
    from ocp.claims import Reproduction as Reproduction
    from ocp.claims import reproduce as reproduce
    from ocp.collocation.options import CollocationOptions as CollocationOptions
    from ocp.derivation import OptimalitySystem as OptimalitySystem
    from ocp.derivation import derive as derive
    from ocp.errors import InputError as InputError
    from ocp.errors import OcpError as OcpError
    from ocp.errors import SolveError as SolveError
    from ocp.model.catalogue import catalogue as catalogue
    from ocp.model.loading import build as build
    from ocp.model.loading import load as load
    from ocp.model.loading import vary as vary
    from ocp.model.schema import Model as Model
    from ocp.optimality.trajectory import Arc as Arc
    from ocp.reporting import Report as Report
    from ocp.reporting import report as report
    from ocp.simulation import simulate as simulate
    from ocp.solution import Solution as Solution
    from ocp.solution import load_solution as load_solution
    from ocp.solving import solve as solve
    from ocp.strategies import Comparison as Comparison
    from ocp.strategies import Ranking as Ranking
    from ocp.strategies import compare as compare
    from ocp.strategies import icer as icer
    from ocp.studies import Study as Study
    from ocp.studies import load_study as load_study
    from ocp.studies import study as study
    from ocp.sweep.options import SweepOptions as SweepOptions
    from ocp.validation import Validation as Validation
    from ocp.validation import validate as validate
else:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'ocp' has no attribute '{name}'")
        return getattr(import_module(f"ocp.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
