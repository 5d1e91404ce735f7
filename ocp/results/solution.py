"""The one type that every method's answer has."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from ocp import display
from ocp.diagnostics import Caveat, Failure
from ocp.errors import InputError, SolveError
from ocp.expressions.notation import canonical
from ocp.expressions.tree import Expression
from ocp.files import PathLike
from ocp.files.formats import jsonable
from ocp.files.writing import write_files
from ocp.model.groups.indices import with_costates
from ocp.model.loading import parse_in
from ocp.model.schema import Model
from ocp.problem.conversion import varies
from ocp.problem.trajectory import Arc
from ocp.results.curves import Curves
from ocp.results.frames import by_indices
from ocp.results.members import ByMember, Value
from ocp.results.periods import Period, periods_of
from ocp.results.storage import solution_files
from ocp.results.trust import Trust

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

CHECKS = ("resimulated_objective", "constraint_violation", "optimality_residual")
_ROUNDING = 1e-9  # how far outside the horizon a time may lie, as a fraction of it


@dataclass(frozen=True, eq=False, repr=False)
class Solution(display.Displayed):
    """An optimal control or a simulation, with the evidence for it. Signs are the model file's.

    A number that does not exist is NaN. A failed solution keeps its last iterate, if any, for inspection.
    The functions of time take a shape (...) and give (..., count), in the model's order; at a jump they take the
    value on the right.
    """

    model: Model
    method: str  # "collocation", "sweep" or "simulation"
    strategy: str
    tol: float
    objective: float = math.nan
    arcs: Mapping[str, tuple[Arc, ...]] = field(default_factory=dict)
    checks: Mapping[str, float] = field(default_factory=lambda: dict.fromkeys(CHECKS, math.nan))
    shadow_prices: Mapping[str, float] = field(default_factory=dict)  # d objective / d right-hand side
    local_optima: tuple[float, ...] = ()  # the objectives of the distinct optima found, best first
    chattering: tuple[str, ...] = ()  # the controls that switch ever faster
    legendre_clebsch: Mapping[str, bool | None] = field(default_factory=dict)  # on singular arcs; None: undecided
    trust: Trust | None = None  # None for a simulation, an answer that failed its checks, or one saved without it
    # For each control that has any, the stretches (start, end) on which the objective does not depend on it.
    indifferent: Mapping[str, tuple[tuple[float, float], ...]] = field(default_factory=dict)
    history: tuple[Mapping[str, Any], ...] = ()  # a row for each mesh, sweep or integration
    iterations: int = 0
    stage: str = ""  # the part of the method that gave the answer
    seconds: float = 0.0
    _failure: Failure | None = None
    _caveats: tuple[Caveat, ...] = ()
    _curves: Curves | None = None
    _restart: Any = None

    def __post_init__(self) -> None:
        for key in ("arcs", "shadow_prices"):
            object.__setattr__(self, key, self._by_name(getattr(self, key)))

    @property
    def converged(self) -> bool:
        return self._failure is None

    @property
    def failure(self) -> str | None:
        """None, or a code such as "infeasible", "unbounded", "time_limit" or "failed_checks"."""
        return self._failure.code.value if self._failure else None

    @property
    def message(self) -> str:
        """Why it failed, and what to try; empty if it converged."""
        return self._failure.sentence() if self._failure else ""

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(caveat.sentence() for caveat in self._caveats)

    @property
    def warning_codes(self) -> tuple[str, ...]:
        """A code for each of `warnings`."""
        return tuple(caveat.code for caveat in self._caveats)

    @property
    def status(self) -> Literal["converged", "failed"]:
        return "converged" if self.converged else "failed"

    @property
    def mesh(self) -> np.ndarray:
        """The ends of the polynomials' intervals. Empty if the method failed before it had any."""
        return self._curves.mesh if self._curves else np.empty(0)

    @property
    def final_time(self) -> float:
        return float(self.mesh[-1]) if self._curves else math.nan

    @cached_property
    def final_state(self) -> dict[str, float]:
        values = self.state(self.final_time).tolist() if self._curves else [math.nan] * len(self.model.states)
        return self._by_name(dict(zip(self.model.states, values, strict=True)))

    @cached_property
    def outcomes(self) -> dict[str, float]:
        return self._by_name(
            {name: self._curves.figure(e) if self._curves else math.nan for name, e in self.model.outcomes.items()}
        )

    @cached_property
    def decisions(self) -> dict[str, float]:
        """The values that were chosen; in a simulation, those that were used."""
        found = self._curves.model.decisions if self._curves else {}
        return self._by_name({name: found[name].value if found else math.nan for name in self.model.decisions})

    @cached_property
    def periods(self) -> dict[str, tuple[Period, ...]]:
        """For each held control that was optimised, its periods with their efforts."""
        return self._by_name(periods_of(self._curves) if self._curves else {})

    def state(self, t: ArrayLike) -> np.ndarray:
        return self._existing.state(self._times(t))

    def control(self, t: ArrayLike) -> np.ndarray:
        """All of the model's controls, those that are off too."""
        return self._existing.control(self._times(t))

    def costate(self, t: ArrayLike) -> np.ndarray:
        """The derivative of the optimal objective by the state at t."""
        return self._existing.costate(self._times(t))

    def switching_function(self, t: ArrayLike) -> np.ndarray:
        """dH/du for each control. H includes the budgets, and leaves out the path constraints."""
        return self._existing.switching_function(self._times(t))

    @overload
    def evaluate(self, expression: Expression | str) -> float: ...
    @overload
    def evaluate(self, expression: Expression | str, t: ArrayLike) -> np.ndarray: ...
    def evaluate(self, expression: Expression | str, t: ArrayLike | None = None) -> float | np.ndarray:
        """An expression at the times `t`, as "S/N", or without them a figure, as "integral(S)/final(t)"."""
        if isinstance(expression, str):
            expression = parse_in(self.model, expression, "expression")
        if t is not None:
            return self._existing.along(expression, self._times(t))[()]
        if varies(self.model, expression):
            raise InputError("expression: it varies with time. Give times, or use integral(), initial() or final().")
        return self._existing.figure(expression)

    def __getitem__(self, name: str) -> Callable[[ArrayLike], np.ndarray]:
        """A state, control, costate (lambda_S), definition or expression, as a function of time.

        A family's name gives its members along a last axis. InputError if the model has no such name.
        """
        parts = list(self._curves_named(name).values())
        if len(parts) == 1:
            return parts[0]
        return lambda t: np.stack([part(t) for part in parts], -1)

    __iter__ = None  # or Python would iterate by asking for 0, 1, ...

    def to_frame(self, t: ArrayLike | None = None, *, by_index: bool = False) -> "pd.DataFrame":
        """The columns t, states, controls and lambda_<state>, at `t` or at times dense enough to plot.

        With `by_index`, each index has a column and each family one, so a time has a row for each member.
        """
        import pandas as pd

        wide = pd.DataFrame(self._rows(t), columns=self._columns)
        return by_indices(wide, with_costates(self.model.groups, self.model.states)) if by_index else wide

    def to_dict(self, at: Iterable[float] = ()) -> dict[str, Any]:
        """What `--json` prints. A time in `at` that is past a free final time gives a row of None."""
        end = self.final_time + _ROUNDING * (self.final_time - self.model.start)
        missing = [math.nan] * (len(self._columns) - 1)
        rows = [[t, *(self._rows(t)[0, 1:] if t <= end else missing)] for t in check_times(self.model, at)]
        return jsonable(
            {
                "model": self.model.name,
                "scenario": self.model.scenario,
                "set": self.model.changes,
                "method": self.method,
                "stage": self.stage or None,
                "strategy": self.strategy,
                "tol": self.tol,
                "status": self.status,
                "failure": self.failure,
                "message": self.message or None,
                "objective": self.objective,
                "final_time": self.final_time,
                "final_state": self.final_state,
                "decisions": self.decisions,
                "periods": {name: [asdict(period) for period in own] for name, own in self.periods.items()},
                "outcomes": self.outcomes,
                "at": [dict(zip(self._columns, row, strict=True)) for row in rows],
                "arcs": {name: [asdict(arc) for arc in arcs] for name, arcs in self.arcs.items()},
                "checks": self.checks,
                "shadow_prices": self.shadow_prices,
                "local_optima": self.local_optima,
                "chattering": self.chattering,
                "legendre_clebsch": self.legendre_clebsch,
                "trust": self.trust and asdict(self.trust),
                "indifferent": self.indifferent,
                "warnings": self.warnings,
                "warning_codes": self.warning_codes,
                "intervals": max(len(self.mesh) - 1, 0),
                "iterations": self.iterations,
                "seconds": self.seconds,
            }
        )

    def plot(
        self, *names: str, ax: "Axes | None" = None, switching: bool = False, costates: bool = False, **looks: Any
    ) -> "Figure":
        """States and controls with their arcs shaded, and if asked the switching functions and costates.

        Given `names`, as for `solution[name]`, only those curves are drawn, in one panel or in `ax`. Other keywords,
        such as `color` or `label`, then go to Matplotlib's `plot`.
        """
        if not (names or looks or ax is not None):
            return display.plot_solution(self, switching=switching, costates=costates)
        if switching or costates:
            raise InputError("plot: switching and costates need panels of their own. Name a costate as lambda_S.")
        curves = {label: f for name in names or self.model.states for label, f in self._curves_named(name).items()}
        return display.plot_chosen(self, curves, ax, looks)

    def save(self, folder: PathLike, *, force: bool = False) -> Path:
        """Write trajectory.csv, periods.csv if controls are held, and solution.json for `load_solution`.

        Returns the folder. InputError if a file that ocp did not write is in the way, unless `force` is given.
        """
        return write_files(folder, solution_files(self), force)

    def __repr__(self) -> str:
        result = f"objective {self.objective:.10g}" if self.converged else f"failed: {self.message}"
        return f"<Solution of {self.model.name} by {self.method}, strategy {self.strategy}: {result}>"

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_restart": None}  # it may hold a solver's compiled functions

    @property
    def _existing(self) -> Curves:
        if self._curves is None:
            raise SolveError(f"There is no trajectory. {self.message}", self)
        return self._curves

    def _by_name(self, values: dict[str, Value]) -> dict[str, Value]:
        return ByMember(values) if self.model.groups.indices else values

    def _curves_named(self, name: str) -> dict[str, Callable[[ArrayLike], np.ndarray]]:
        if not isinstance(name, str):
            raise InputError(f"solution: expected a name such as '{next(iter(self.model.states))}', not {name!r}.")
        costates = {f"lambda_{state}": k for k, state in enumerate(self.model.states)}

        def curve(member: str) -> Callable[[ArrayLike], np.ndarray]:
            if member in costates and member not in self.model.definitions:
                return lambda t: self.costate(t)[..., costates[member]][()]
            expression = parse_in(self.model, member, "solution")
            return lambda t: self.evaluate(expression, t)

        members = with_costates(self.model.groups, self.model.states).members(canonical(name))
        return {member: curve(member) for member in members}

    def _times(self, t: ArrayLike) -> np.ndarray:
        return _within(t, self.model.start, self.final_time, "t")

    @property
    def _columns(self) -> list[str]:
        costates = [f"lambda_{name}" for name in self.model.states if self.method != "simulation"]
        return ["t", *self.model.states, *self.model.controls, *costates]

    def _rows(self, t: ArrayLike | None = None) -> np.ndarray:
        curves = self._existing
        times = (curves.mesh if self.model.step else curves.plotting_times()) if t is None else self._times(t).ravel()
        costates = [curves.costate(times)] if curves.optimum else []
        return np.column_stack([times, curves.state(times), curves.control(times), *costates]) + 0.0


def check_times(model: Model, times: Iterable[float]) -> list[float]:
    """Refuse times that lie outside every horizon that the model allows."""
    times = list(times)
    _within(times, model.start, model.end[1], "at")
    return [float(t) for t in times]


def _within(t: ArrayLike, start: float, end: float, place: str) -> np.ndarray:
    try:
        times = np.asarray(t, float)
    except (TypeError, ValueError):
        raise InputError(f"{place}: expected a time or an array of times, not {t!r}.") from None
    inside = np.asarray(np.clip(times, start, end))
    outside = ~(np.abs(times - inside) <= _ROUNDING * (end - start))
    if outside.any():
        raise InputError(f"{place}: {times[outside][0]:.12g} is outside the horizon, {start:.12g} to {end:.12g}.")
    return inside
