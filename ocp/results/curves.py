"""States, controls and costates as functions of time, and the value of any expression along them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import PPoly

from ocp.diagnostics import Caveat
from ocp.errors import InputError
from ocp.expressions.horizon import HorizonTerm, final_name, separate
from ocp.expressions.numeric import evaluate
from ocp.expressions.tree import Expression, Name, names, tables_in
from ocp.model.delays import Delayed, delayed_among, with_named_delays
from ocp.model.loading import vary
from ocp.model.schema import Control, Model, objective_sign
from ocp.model.writing_out import constants_of, history_of, in_steps, written_out
from ocp.numerics.quadrature import definite_integral, extreme, subdivide
from ocp.problem.conversion import standard_form
from ocp.problem.folding import fold_constants
from ocp.problem.hamiltonian import switching_function
from ocp.problem.statement import Statement
from ocp.problem.trajectory import ArcKind, Trajectory, kind_of_value
from ocp.results.caveats import UndefinedFigure
from ocp.verification.kinds import principle

_JUST_AFTER = 1e-12  # of the largest time
_SAMPLES, _FEWEST_SAMPLES, _MOST_PER_INTERVAL = 2000, 400, 8
_JUST_BEFORE = 1e-9  # of the horizon
_MOST_BEFORE = 1 / 16  # of the interval before, which may be shorter than that
_VISIBLE_JUMP = 1e-3  # of a curve's largest size


@dataclass(frozen=True, eq=False)
class Curves:
    """Each method takes times of shape (...) and gives (..., count), in the model's order and the file's signs."""

    model: Model  # with its decisions fixed
    state: PPoly
    given: Mapping[str, Expression]  # the controls that were not optimised, in t, parameters and states
    optimum: Trajectory | None = None  # the other controls, and the multipliers; a simulation has none

    @property
    def mesh(self) -> np.ndarray:
        return self.state.x

    @cached_property
    def _constants(self) -> dict[str, float]:
        return constants_of(self.model, {}) | {final_name("t"): float(self.mesh[-1])}

    @cached_property
    def parameters(self) -> np.ndarray:
        return np.array([*self._constants.values()])

    def control(self, t: np.ndarray) -> np.ndarray:
        model = self.model
        values = np.empty((*t.shape, len(model.controls)))
        free = np.array([name not in self.given for name in model.controls], bool)
        if self.optimum and free.any():
            bounds = np.array([reach(control) for control in model.controls.values()])[free]
            values[..., free] = np.clip(self.optimum.control(t), *bounds.T)
        if self.given:
            laws = [written_out(model, self.given[name]) for name in model.controls if name in self.given]
            groups = (tuple(model.states), tuple(self._constants))
            x = np.zeros(len(model.states)) if names(*laws).isdisjoint(model.states) else self.state(t)
            given = evaluate(laws, groups, t, x, self.parameters)
            if np.isnan(given).any():
                # A step written as abs(x)/x has no value at its very instant. Take the one on the right.
                after = t + _JUST_AFTER * np.abs(self.mesh).max()
                given = np.where(
                    np.isnan(given), evaluate(laws, groups, after, self.state(after), self.parameters), given
                )
            values[..., ~free] = given
        return values

    def bounds(self, name: str, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A control's lower and upper bound, each in the shape of `t`."""
        control = self.model.controls[name]
        lower, upper = (
            self.along(moving, t) if moving else np.full(t.shape, constant)
            for moving, constant in ((control.lower, control.min), (control.upper, control.max))
        )
        return lower, upper

    def costate(self, t: np.ndarray) -> np.ndarray:
        return self._sign * self._optimum.costate(t)

    def switching_function(self, t: np.ndarray) -> np.ndarray:
        """dH/du. For a control that is held, it says what switching it on would bring."""
        model, optimum = self.model, self._optimum
        if not model.controls:
            return np.empty((*t.shape, 0))
        held = np.array([name in self.given for name in model.controls])
        coefficients = np.zeros((*optimum.control.c.shape[:2], len(held)))
        coefficients[..., ~held] = optimum.control.c
        coefficients[-1, :, held] = self.control(self.mesh[:1])[0, held, None]
        released = {
            name: Control(-np.inf, np.inf, 0.0) if name in self.given else Control(*reach(c), 0.0)
            for name, c in model.controls.items()
        }
        problem = standard_form(replace(model, controls=released))
        problem = fold_constants(
            replace(problem, parameters=np.array([*(problem.constants | self._constants).values()]))
        )
        trajectory = replace(optimum, control=PPoly.construct_fast(coefficients, optimum.control.x))
        if problem.kind != "ordinary":
            return self._sign * principle.switching_function(Statement(problem, problem, ()), trajectory, t)
        return self._sign * switching_function(problem, trajectory, t.ravel()).reshape(*t.shape, len(held))

    def along(self, expression: Expression, t: np.ndarray) -> np.ndarray:
        """Any expression in the model's names, in the shape of `t`."""
        return self.function(self.model.inline(expression))(t)

    def figure(self, expression: Expression) -> float:
        """An expression that has one value for the whole horizon."""
        return float(self.along(expression, self.mesh[-1:])[0])

    def samples(self) -> np.ndarray:
        """Times that are close enough to show every feature."""
        if self.model.step:
            return self.mesh
        return subdivide(self.mesh, int(np.clip(_SAMPLES // len(self.mesh), 1, _MOST_PER_INTERVAL)), _FEWEST_SAMPLES)

    def plotting_times(self) -> np.ndarray:
        """The samples, and an instant just before each jump, so that straight lines between them draw it upright."""
        inner = self.mesh[1:-1]
        before = inner - np.minimum(_JUST_BEFORE * np.ptp(self.mesh), _MOST_BEFORE * np.diff(self.mesh)[:-1])
        jumps = np.zeros(len(inner), bool)
        for curve in (self.control, self.costate) if self.optimum else (self.control,):
            jumps |= (np.abs(curve(inner) - curve(before)) > _VISIBLE_JUMP * np.abs(curve(self.mesh)).max(0)).any(1)
        return np.union1d(self.samples(), before[jumps])

    def function(
        self, expression: Expression, more: Mapping[str, np.ndarray] | None = None
    ) -> Callable[[np.ndarray], np.ndarray]:
        """An expression whose definitions are written out, or one of the standard form, as a function of time.

        `more` gives further names their values at the times that it will be called with.
        """
        # Integrals and end values go in as data, not into the tree, so that its compiled code serves every solution.
        model, extra = self.model, more or {}
        body, terms = separate(in_steps(model, with_named_delays(model, expression)))
        known, used = self._constants | {name: self._horizon_value(term) for name, term in terms.items()}, names(body)
        # Only what it uses is evaluated, which matters with hundreds of states.
        constants, delayed = sorted(used & known.keys()), delayed_among(model, used)
        places = [k for k, name in enumerate(model.states) if name in used]
        states = PPoly.construct_fast(np.ascontiguousarray(self.state.c[..., places]), self.mesh)
        controls = tuple(model.controls) if not used.isdisjoint(model.controls) else ()
        others = (*extra, *(each.name for each in delayed))
        groups = (tuple(name for name in model.states if name in used), controls, others, tuple(constants))

        def values(t: np.ndarray) -> np.ndarray:
            columns = np.moveaxis(
                np.reshape([*extra.values(), *(self._earlier(d, t) for d in delayed)], (len(others), *t.shape)), 0, -1
            )
            u, numbers = self.control(t) if controls else np.zeros(0), np.array([known[name] for name in constants])
            return evaluate([body], groups, t, states(t), u, columns, numbers)[..., 0]

        return values

    def _earlier(self, delayed: Delayed, t: np.ndarray) -> np.ndarray:
        then, history = t - delayed.delay, history_of(self.model, delayed.source, delayed.delay)
        since = self.function(Name(delayed.source))(np.maximum(then, self.mesh[0]))
        return np.where(then < self.mesh[0], self.function(history)(then), since)

    def _horizon_value(self, term: HorizonTerm) -> float:
        if term not in self._horizon_values:
            function = self.function(term.argument)
            # An outcome may jump where the equations do not.
            breaks = [t for table in tables_in(term.argument) for t in table.breaks if self.mesh[0] < t < self.mesh[-1]]
            if term.op == "integral" and self.model.step:
                value = float(function(self.mesh[:-1]).sum())
            elif term.op == "integral":
                value = definite_integral(function, np.union1d(self.mesh, breaks))
            elif term.op in ("peak", "trough") and self.model.step:
                value = (np.max if term.op == "peak" else np.min)(function(self.mesh))
            elif term.op in ("peak", "trough"):
                value = extreme(function, np.union1d(self.plotting_times(), breaks), 1 if term.op == "peak" else -1)
            else:
                time = self.figure(term.time) if term.time else self.mesh[0 if term.op == "initial" else -1]
                value = function(np.array([time]))[0]
            self._horizon_values[term] = value
        return self._horizon_values[term]

    @cached_property
    def _horizon_values(self) -> dict[HorizonTerm, float]:
        return {}

    @property
    def _optimum(self) -> Trajectory:
        if self.optimum is None:
            raise InputError("A simulation has no costates. They come from solve.")
        return self.optimum

    @property
    def _sign(self) -> int:
        return objective_sign(self.model)


def reach(control: Control) -> tuple[float, float]:
    """The least and the greatest that it can be while its strategy has it on."""
    values = (control.min, control.max, *([control.off] if control.window else []))
    return min(values), max(values)


def arc_kind(control: Control, value: float) -> ArcKind:
    return kind_of_value(value, control.min, control.max)


def decided(model: Model, decisions: Mapping[str, float]) -> Model:
    """The model for the curves of an answer with these decisions."""
    return vary(model, decisions) if decisions else model


def undefined(curves: Curves) -> list[Caveat]:
    """A warning for each of the model's figures that is not a number."""
    figures = {f"outcomes.{name}": outcome for name, outcome in curves.model.outcomes.items()}
    if curves.model.objective and not curves.optimum:
        figures[f"objective.{curves.model.sense}"] = curves.model.objective
    return [UndefinedFigure(place) for place, figure in figures.items() if not np.isfinite(curves.figure(figure))]
