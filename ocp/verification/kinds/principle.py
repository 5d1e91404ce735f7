"""How far a trajectory is from its class's minimum principle, interval by interval.

With delays, the control at t also stands in H at t + delay, and the sum of those is what it must minimise. In discrete
time H has the next step's costate, and need only be stationary within the bounds.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ocp.expressions.numeric import evaluate
from ocp.expressions.tree import Number, names
from ocp.numerics import complex_step
from ocp.numerics.polynomials import sample
from ocp.numerics.quadrature import GAUSS_NODES, GAUSS_WEIGHTS
from ocp.problem.reformulations.kinks import gaps_between_branches, kinks_in
from ocp.problem.sizes import Sizes
from ocp.problem.statement import Statement
from ocp.problem.trajectory import Trajectory

_FRACTIONS, _WEIGHTS = np.r_[1e-7, GAUSS_NODES, 1 - 1e-7], np.r_[0, GAUSS_WEIGHTS, 0]
_STEP = 1e-5  # of a control's size, in the difference that gives H's curvature
_SLOPE_FLOOR, _IDLE = 1e-2, 1e-6  # the least size of dH/du's terms: of their mean, and of J over the control's size
_FAR = 10  # times its size: how far an unbounded control without curvature is taken to move


def weights_at(statement: Statement, trajectory: Trajectory, costates: np.ndarray, densities: np.ndarray) -> np.ndarray:
    """Of the outputs in H, (..., outputs)."""
    constant = np.broadcast_to(np.r_[1.0, trajectory.end_multipliers], (*costates.shape[:-1], len(statement.terminals)))
    return np.concatenate([costates, constant, densities], -1)


class Slots:
    """The places in H where the controls at the times `t` stand: in H at t itself, and in H a delay later."""

    def __init__(
        self, statement: Statement, trajectory: Trajectory, t: np.ndarray, z: np.ndarray, weights: np.ndarray
    ) -> None:
        self.statement, self.shape, problem = statement, t.shape, statement.problem
        self._frames = {0.0: (t, z, weights)}
        for delay in {lag.delay for lag in problem.lags if lag.source in problem.equations.controls} & {
            *statement.delays
        }:
            later = np.minimum(t + delay, problem.end[1])
            own = weights_at(statement, trajectory, trajectory.costate(later), trajectory.path_multiplier(later))
            self._frames[delay] = later, statement.at(trajectory, later), own * (t + delay < problem.end[1])[..., None]

    def terms(self, name: str, values: np.ndarray) -> np.ndarray:
        """(..., terms), whose sum is all of H that the control has a part in, if it takes these values."""
        frames = self._changed({name: values})
        return np.concatenate([np.where(weights == 0, 0, weights * outputs) for _, weights, outputs in frames], -1)

    def fall(self, controls: Mapping[str, np.ndarray]) -> np.ndarray:
        """How far H falls if the controls take these values, and minus infinity where that breaks a path constraint."""
        statement, total = self.statement, np.zeros(self.shape)
        equality = np.array([path.equality for path in statement.problem.equations.paths], bool)
        for delay, weights, outputs in self._changed(controls):
            own, paths = self._outputs[delay], slice(statement.first_path, None)
            falls = np.where(weights == 0, 0, weights * (own - outputs))[..., : paths.start].sum(-1)
            broken = (outputs != own)[..., paths] & (equality | (outputs[..., paths] > 0))
            total += np.where(broken.any(-1) & weights.any(-1), -np.inf, falls)
        return np.nan_to_num(total, nan=-np.inf, posinf=-np.inf, neginf=-np.inf)

    @cached_property
    def _outputs(self) -> dict[float, np.ndarray]:
        return {delay: self.statement.values(t, z) for delay, (t, z, _) in self._frames.items()}

    def _changed(self, controls: Mapping[str, np.ndarray]) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
        """For each place where these controls stand: its delay, H's weights there, and the outputs under them."""
        statement = self.statement
        for delay, (t, z, weights) in self._frames.items():
            lags = (lag for lag in statement.problem.lags if lag.delay == delay and lag.source in controls)
            if own := {lag.name: controls[lag.source] for lag in lags} if delay else controls:
                changed = z.astype(np.result_type(*own.values()))
                for argument, values in own.items():
                    changed[..., statement.arguments.index(argument)] = values
                yield delay, weights, statement.values(t, changed)

    def slopes(self, name: str, values: np.ndarray) -> np.ndarray:
        return np.nan_to_num(complex_step.derivative(lambda u: self.terms(name, u), values), posinf=0, neginf=0)


@dataclass(frozen=True)
class Response:
    """What one control could gain."""

    gains: np.ndarray  # (intervals,), in J
    residual: float  # about its mean relative error
    junctions: list[tuple[int, float]]  # (interval, fraction): where the minimum of H meets or leaves a bound


class Along:
    """A trajectory at quadrature points in each interval."""

    def __init__(self, statement: Statement, trajectory: Trajectory) -> None:
        self.statement, self.trajectory, problem = statement, trajectory, statement.problem
        self.fractions = np.zeros(1) if problem.step else _FRACTIONS
        self.t, self.z = statement.on_mesh(trajectory, self.fractions)
        self.weights = np.ones(self.t.shape) if problem.step else np.diff(trajectory.mesh)[:, None] * _WEIGHTS
        self.outputs = statement.values(self.t, self.z)
        self.paths = self.outputs[..., statement.first_path :]

    @cached_property
    def totals(self) -> np.ndarray:
        """J, and each end constraint's excess."""
        integrands = self.outputs[..., len(self.statement.problem.initial) : self.statement.first_path]
        final = sample(self.trajectory.state, np.ones(1))[-1, 0]
        return np.einsum("ki,kiy->y", self.weights, integrands) + self.statement.terminal_values(final)

    @cached_property
    def sizes(self) -> Sizes:
        return self.statement.sizes(self.t, self.z, self.weights, float(np.nan_to_num(self.totals[0])))

    @cached_property
    def densities(self) -> np.ndarray:
        """Where a constraint on a control is held although it should be left, its multiplier dips below 0.

        Without that dip, H's slope shows what leaving it would gain.
        """
        equations, own = self.statement.problem.equations, sample(self.trajectory.path_multiplier, self.fractions)
        mixed = [not p.equality and not names(p.expression).isdisjoint(equations.controls) for p in equations.paths]
        return np.where(mixed, np.maximum(own, 0), own)

    @cached_property
    def violations(self) -> np.ndarray:
        """(intervals, paths), relative."""
        equality = np.array([path.equality for path in self.statement.problem.equations.paths], bool)
        return np.where(equality, np.abs(self.paths), np.maximum(self.paths, 0)).max(1) / self.sizes.paths

    @cached_property
    def slack_gains(self) -> np.ndarray:
        """(intervals,): a constraint's miss, or its room to spare, moves J by that times its multiplier."""
        return np.einsum("ki,kip->k", self.weights, np.abs(self.densities * self.paths))

    @cached_property
    def slots(self) -> Slots:
        costates = sample(self.trajectory.costate, self.fractions + bool(self.statement.problem.step))
        return Slots(
            self.statement,
            self.trajectory,
            self.t,
            self.z,
            weights_at(self.statement, self.trajectory, costates, self.densities),
        )

    def is_open(self, j: int) -> np.ndarray:
        """(intervals, 1): whether control j's window is."""
        problem, middles = self.statement.problem, self.t.mean(1, keepdims=True)
        schedule = problem.policy.schedules.get(problem.equations.controls[j])
        opens, closes = (schedule and schedule.window) or (-np.inf, np.inf)
        return (opens <= middles) & (middles < closes)

    def bounds(self, j: int) -> np.ndarray:
        """(2, intervals, points): control j's lower and upper, which may move with time."""
        problem = self.statement.problem
        schedule = problem.policy.schedules.get(problem.equations.controls[j])
        formulas = [
            (schedule and schedule.lower) or Number(problem.lower[j]),
            (schedule and schedule.upper) or Number(problem.upper[j]),
        ]
        return np.moveaxis(evaluate(formulas, (problem.equations.parameters,), self.t, problem.parameters), -1, 0)

    def response(self, j: int) -> Response:
        problem, slots, size = self.statement.problem, self.slots, self.sizes.efforts[j]
        name, u = problem.equations.controls[j], self.z[..., len(problem.initial) + j]
        schedule, middles = problem.policy.schedules.get(name), self.t.mean(1)
        weights = self.weights * self.is_open(j)
        step = _STEP * np.maximum(size, np.abs(u)) * np.where(u + _STEP * size > problem.upper[j], -1, 1)
        terms = slots.slopes(name, u)
        slope, gross = terms.sum(-1), np.abs(terms).sum(-1)
        curvature = np.maximum((slots.slopes(name, u + step).sum(-1) - slope) / step, 0)
        gross += (
            _SLOPE_FLOOR * (gross * self.weights).sum() + _IDLE * self.sizes.objective / size
        ) / self.weights.sum()
        held = schedule is not None and schedule.changes is not None
        if schedule and schedule.changes is not None:  # what counts is each period's mean
            periods = np.searchsorted(schedule.changes, middles, "right")
            lengths = np.bincount(periods, weights.sum(1)).clip(1e-300)
            slope, gross, curvature = (
                np.broadcast_to((np.bincount(periods, (each * weights).sum(1)) / lengths)[periods, None], u.shape)
                for each in (slope, gross, curvature)
            )
        reach = _FAR * np.maximum(size, np.abs(u))
        low, high = np.maximum(problem.lower[j] - u, -reach), np.minimum(problem.upper[j] - u, reach)
        curved = curvature * size > _STEP * gross
        move = np.clip(np.where(curved, -slope / np.where(curved, curvature, 1), -np.sign(slope) * reach), low, high)
        gains = np.maximum(-slope * move - curvature * move**2 / 2, 0)
        for bound in () if problem.step or held else self.bounds(j):
            if np.isfinite(bound).all():  # a lower minimum of H far off
                gains = np.maximum(gains, slots.fall({name: bound}))
        residual = (
            (np.abs(np.clip(-slope / (curvature + gross / size), low, high)) * weights).sum()
            / self.weights.sum()
            / size
        )
        target = u - slope / np.where(curved, curvature, 1)
        signs = (
            [target - b for b in (problem.lower[j], problem.upper[j]) if np.isfinite(b)]
            if curved.mean() > 0.5
            else [slope]
        )
        junctions = [] if held else [each for sign in signs for each in self._zeros(sign)]
        return Response((gains * weights).sum(1), float(residual), junctions)

    def crossings(self) -> list[tuple[int, float]]:
        """(interval, fraction): where an abs, min or max changes its branch."""
        statement = self.statement
        gaps = gaps_between_branches(kink for each in statement.outputs for kink in kinks_in(each, statement.arguments))
        values = statement.values(self.t, self.z, gaps) if gaps else np.zeros((*self.t.shape, 0))
        return [each for gap in np.moveaxis(values, -1, 0) for each in self._zeros(gap)]

    def _zeros(self, values: np.ndarray) -> list[tuple[int, float]]:
        """In the intervals that have just one. More are noise, as on a singular arc."""
        changes = np.diff(values > 0, axis=1)
        found = []
        for k, i in np.argwhere(changes & (changes.sum(1) == 1)[:, None]).tolist():
            near = slice(max(i - 1, 0), i + 3)
            roots = np.roots(np.polyfit(self.fractions[near], values[k, near], len(values[k, near]) - 1))
            found.append((k, float(roots[np.abs(roots - self.fractions[i : i + 2].mean()).argmin()].real)))
        return found


def switching_function(statement: Statement, trajectory: Trajectory, t: np.ndarray) -> np.ndarray:
    """dH/du (..., controls), with the delayed terms and without the path constraints."""
    problem, mesh = statement.problem, trajectory.mesh
    k = (np.searchsorted(mesh, t, "right") - 1).clip(0, len(mesh) - 2)
    t, then = (mesh[k], mesh[k + 1]) if problem.step else (t, t)
    z, none = statement.at(trajectory, t), np.zeros((*t.shape, len(problem.equations.paths)))
    slots = Slots(statement, trajectory, t, z, weights_at(statement, trajectory, trajectory.costate(then), none))
    slopes = (
        slots.slopes(name, z[..., len(problem.initial) + j]).sum(-1)
        for j, name in enumerate(problem.equations.controls)
    )
    return np.stack(list(slopes), -1)
