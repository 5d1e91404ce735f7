"""The forward-backward sweep.

For ordinary equations it shares nothing with collocation but the problem and the final checks. With delays, a
fractional order or steps, both also run in `ocp.methods.adaptive`, each with its own scheme, optimiser and starts.
"""

from typing import TYPE_CHECKING, Any

from ocp.methods.sweep.options import SweepOptions
from ocp.problem.form import Feature, Problem

if TYPE_CHECKING:
    from ocp.methods.protocol import Attempt


class Sweep:
    """The `Method`."""

    def __init__(self, options: SweepOptions) -> None:
        from ocp.methods.sweep import driver  # late, so that the options can be read without SymPy

        self._options, self._driver = options, driver
        self.title = "the plain sweep" if options.plain else "the sweep"
        self.supports = frozenset(() if options.plain else Feature)

    def solve(self, problem: Problem, tol: float, restart: Any = None) -> "Attempt":
        return self._driver.solve(problem, tol, self._options, restart)
