"""The update of the controls: sequential quadratic programming with the exact reduced Hessian and an exact penalty."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf

from ocp.methods.adaptive.controls import Controls
from ocp.methods.adaptive.driver import Outcome
from ocp.methods.sweep.kinds import delay, discrete, fractional, quadratic
from ocp.methods.sweep.kinds.passes import Forward, Linearised, Passes
from ocp.numerics.polynomials import bernstein, piecewise
from ocp.problem.sizes import Sizes
from ocp.problem.statement import Statement
from ocp.problem.trajectory import Trajectory

_MOST_SWEEPS = 80
_SETTLED, _FEASIBLE = 1e-3, 1e-9  # what a last step may gain, over the tolerance; and a violation
_FEASIBILITY_MARGIN = 10  # under a loose tolerance, a violation need only be so many times below it
_NEARLY_FEASIBLE = _FEASIBLE**0.75  # a violation that is accepted where no step can be taken
_INFEASIBLE = _FEASIBLE**0.5  # and one at which the descent is given up, once steps gain nothing
_BACKTRACK, _TRIALS, _SUFFICIENT, _ROUNDING = 0.3, 12, 1e-4, 1e-13
_LEAST_SHIFT, _SHIFT_GROWTH = 1e-11, 4.0  # of the Hessian's diagonal, to make it positive
_SHIFT_DECAY = _SHIFT_GROWTH**6  # from one sweep's shift to the next one's first trial
_HELD = 1e3  # the curvature that is added along a bound or a constraint which holds: it leaves the step as it is
_ON_BOUND = 1e-7
_ACTIVE_MULTIPLIER, _ACTIVE_SLACK = _ON_BOUND**2, _ON_BOUND**0.5  # the least and the most of a constraint that holds
# The price of a violation, in J for the constraint's size. It rises only as needed: a high one shortens the steps.
_FIRST_PRICE, _PRICE_GROWTH, _DEAREST = 3.0, 5.0, 1e6
_PRICE_MARGIN = 2  # over the largest multiplier, which makes the penalty exact
_PRICE_DECAY = 2  # the most by which the price falls in one sweep
_PROGRESS = 0.9  # of the violation: a step that leaves more calls for a higher price
_RADIUS = 2.0  # of a first step, in each scaled unknown
_AFTER_FULL, _AFTER_CUT = 4, 2  # the next radius over the length of a full step, and of one that was cut
_MOST_SHRINKING = 30  # of the radius, in one sweep
_ROOM = 1e-10  # of its size, by which a path constraint may be missed: one that holds at the start may have no other


@dataclass
class NewtonSweep:
    """The `Backend`."""

    sweeps: int | None = None
    method = "sweep"
    degree = 4
    intervals = 7
    most_intervals = 160
    efforts: tuple[float, ...] = (0.3, 0.0, 1.0)
    seed = 2

    def solve(
        self, statement: Statement, controls: Controls, guess: Trajectory, sizes: Sizes, tol: float
    ) -> Outcome | None:
        problem, mesh, count = statement.problem, controls.mesh, controls.degree + 2
        scheme = (
            discrete.scheme(mesh)
            if problem.step
            else fractional.scheme(mesh, count, problem.order)
            if problem.order < 1
            else delay.scheme(mesh, count, statement.delays)
        )
        program = _Program(Passes(statement, scheme, controls, sizes.states), sizes)
        z, states = (
            controls.nearest(guess.control),
            guess.state(mesh[:-1, None] + np.diff(mesh)[:, None] * scheme.nodes),
        )
        if not (point := program.at(z, states.reshape(len(states), -1))):
            return None
        point, y, solved, sweeps = _descend(
            program, point, program.multipliers_of(guess), tol, self.sweeps or _MOST_SWEEPS
        )
        return Outcome(program.trajectory(point, y), solved, sweeps)


@dataclass(frozen=True)
class _Point:
    z: np.ndarray
    forward: Forward
    objective: float
    excess: np.ndarray  # the end constraints, and then each path constraint's Bernstein coefficients


class _Program:
    """J and the constraints, each over its size, as functions of the controls' unknowns."""

    def __init__(self, passes: Passes, sizes: Sizes) -> None:
        self.passes, self.sizes, self.statement = passes, sizes, passes.statement
        scheme, equations, degree = passes.scheme, passes.statement.problem.equations, passes.controls.degree
        self.totals, blocks = 1 / np.r_[sizes.objective, sizes.ends], []
        for each in passes.intervals:
            basis = bernstein(degree, scheme.fractions[each.rows])
            tests = basis.T * scheme.shares[each.rows]
            blocks.append(np.linalg.solve(tests @ basis, tests))
        self.coefficients = sparse.csr_array(sparse.block_diag(blocks))
        paths = [path.equality for path in equations.paths] * self.coefficients.shape[0]
        self.equality = np.array([*(end.equality for end in equations.ends), *paths], bool)

    def at(self, z: np.ndarray, guess: np.ndarray) -> _Point | None:
        if not (forward := self.passes.forward(z, guess)):
            return None
        n, first = self.passes.n, self.statement.first_path
        totals = (
            self.passes.weights @ forward.outputs[:, n:first] + self.statement.terminal_values(forward.final)
        ) * self.totals
        excess = np.r_[totals[1:], (self.coefficients @ forward.outputs[:, first:] / self.sizes.paths).ravel() - _ROOM]
        return _Point(z, forward, float(totals[0]), excess) if np.isfinite(totals).all() else None

    def misses(self, excess: np.ndarray) -> np.ndarray:
        return np.where(self.equality, np.abs(excess), np.maximum(excess, 0))

    def weights(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the outputs at each point, and of the terminal parts, in the Lagrangian."""
        final, own = np.r_[1.0, y[: len(self.sizes.ends)]] * self.totals, y[len(self.sizes.ends) :]
        paths = self.coefficients.T @ own.reshape(self.coefficients.shape[0], len(self.sizes.paths)) / self.sizes.paths
        return np.hstack([np.zeros((len(paths), self.passes.n)), np.outer(self.passes.weights, final), paths]), final

    def multipliers_of(self, guess: Trajectory) -> np.ndarray:
        y = np.zeros(len(self.equality))
        y[: len(guess.end_multipliers)] = (
            guess.end_multipliers * self.sizes.ends[: len(guess.end_multipliers)] / self.sizes.objective
        )
        return y

    def model(self, point: _Point, y: np.ndarray) -> tuple[np.ndarray, ...]:
        """J's gradient, the Lagrangian's Hessian, the constraints' slopes and the states'."""
        linear, (weights, final), count = Linearised(self.passes, point.forward), self.weights(y), len(self.totals)
        weights, slopes, _ = linear.backward(weights, final)
        hessian, states, terminals, others = linear.responses(weights, final)
        ends = (np.tensordot(self.passes.weights, others[:, 1:count], 1) + terminals[1:]) * self.totals[1:, None]
        paths = (others[:, count:] / self.sizes.paths[:, None]).reshape(
            len(others), len(self.sizes.paths) * len(slopes)
        )
        rows = np.vstack([ends, (self.coefficients @ paths).reshape(len(y) - len(ends), len(slopes))])
        return slopes - y @ rows, hessian, rows, states

    def trajectory(self, point: _Point, y: np.ndarray) -> Trajectory:
        passes, n, scale, forward = self.passes, self.passes.n, self.sizes.objective, point.forward
        mesh, nodes, linear = passes.controls.mesh, passes.scheme.nodes, Linearised(passes, forward)
        weights, final = self.weights(y)
        weights, _, by_states = linear.backward(weights, final)
        densities = (
            np.array([each.projection @ (weights / passes.weights[:, None])[each.rows] for each in passes.intervals])
            * scale
        )
        state, costate = forward.states.reshape(len(mesh) - 1, len(nodes), n), densities[..., :n]
        multiplier = piecewise(mesh, nodes, densities[..., self.statement.first_path :])
        if self.statement.problem.step:
            pairs = (
                np.vstack([forward.states, forward.final]),
                np.vstack([by_states, final @ linear.final_slopes]) * scale,
            )
            nodes, (state, costate) = np.array([0.0, 1.0]), (np.stack([each[:-1], each[1:]], 1) for each in pairs)
        totals = weights[:, self.statement.first_path :].sum(0) * scale
        curves = piecewise(mesh, nodes, state), passes.controls.polynomials(point.z), piecewise(mesh, nodes, costate)
        return Trajectory(*curves, multiplier, totals, final[1:] * scale, point.objective * scale)


@dataclass(frozen=True)
class _Subproblem:
    """The quadratic program for a step, in which no constraint's multiplier may pass `ceiling`."""

    hessian: np.ndarray
    gradient: np.ndarray
    box: tuple[np.ndarray, np.ndarray]
    rows: np.ndarray
    equality: np.ndarray
    ceiling: float

    def solve(self, excess: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The step and its multipliers, from the first guess `y`."""
        prices = np.where(self.equality, -self.ceiling, 0.0), np.full(len(y), self.ceiling)
        return quadratic.minimise(self.hessian, self.gradient, self.box, self.rows, excess, prices, y)


@dataclass(frozen=True)
class _Step:
    z: np.ndarray
    states: np.ndarray  # their change, to first order
    y: np.ndarray
    price: float  # of a violation, in the penalty function
    slope: float  # of the penalty function


def _descend(
    program: _Program, point: _Point, y: np.ndarray, tol: float, most: int
) -> tuple[_Point, np.ndarray, bool, int]:
    """The last point with its multipliers, whether it is an optimum, and the number of sweeps."""
    if not len(point.z):
        return point, y, program.misses(point.excess).max(initial=0.0) < _NEARLY_FEASIBLE, 0
    controls, radius, price, shift = program.passes.controls, _RADIUS, 0.0, _LEAST_SHIFT
    ceiling = min(_FIRST_PRICE * (1 + np.abs(y).max(initial=0.0)), _DEAREST)
    for sweep in range(1, most + 1):
        gradient, hessian, rows, states = program.model(point, y)
        if not np.isfinite(hessian.sum() + gradient.sum() + rows.sum()):
            return point, y, False, sweep
        room = controls.lower - point.z, controls.upper - point.z
        active = (np.abs(y) > _ACTIVE_MULTIPLIER) & (point.excess > -_ACTIVE_SLACK)
        hessian, shift = _convex(hessian, gradient + y @ rows, room, rows[active], shift)
        box = np.maximum(room[0], -radius), np.minimum(room[1], radius)
        subproblem = _Subproblem(hessian, gradient, box, rows, program.equality, ceiling)
        subproblem, move, y = _with_enough_price(program, subproblem, point, y)
        ceiling, violation = subproblem.ceiling, program.misses(point.excess)
        price = min(max(_PRICE_MARGIN * np.abs(y).max(initial=0.0), price / _PRICE_DECAY), ceiling)
        left, worst = program.misses(point.excess + rows @ move).sum(), violation.max(initial=0.0)
        slope = gradient @ move + price * (left - violation.sum())
        step = _Step(move, (states @ move).reshape(point.forward.states.shape), y, price, slope)
        if not (found := _line_search(program, subproblem, point, step)):
            return point, y, abs(slope) < tol and worst < _NEARLY_FEASIBLE, sweep
        point, length = found
        gain = abs(gradient @ move) + np.abs(y) @ violation
        settled = gain < _SETTLED * tol and worst < max(_FEASIBLE, tol / _FEASIBILITY_MARGIN)
        if settled or (worst > _INFEASIBLE and -slope < _FEASIBLE * price):
            return point, y, settled, sweep
        reach = length * np.abs(move).max()
        radius = max(radius, _AFTER_FULL * reach) if length == 1 else max(_AFTER_CUT * reach, radius / _MOST_SHRINKING)
    return point, y, False, most


def _with_enough_price(
    program: _Program, subproblem: _Subproblem, point: _Point, y: np.ndarray
) -> tuple[_Subproblem, np.ndarray, np.ndarray]:
    """With its step and multipliers. The ceiling rises until it no longer binds, or the step lessens the violation."""
    violation = program.misses(point.excess).sum()
    while True:
        move, y = subproblem.solve(point.excess, y)
        left, ceiling = program.misses(point.excess + subproblem.rows @ move).sum(), subproblem.ceiling
        if ceiling >= _DEAREST or np.abs(y).max(initial=0.0) < ceiling / _PRICE_MARGIN or left < _PROGRESS * violation:
            return subproblem, move, y
        subproblem = replace(subproblem, ceiling=ceiling * _PRICE_GROWTH)


def _line_search(program: _Program, subproblem: _Subproblem, point: _Point, step: _Step) -> tuple[_Point, float] | None:
    """The first point that lowers the penalty function enough, by Armijo's rule, and its share of the step."""

    def merit(at: _Point) -> float:
        return at.objective + step.price * program.misses(at.excess).sum()

    first = merit(point)
    rounding = _ROUNDING * (1 + step.price * len(step.y) + abs(first))
    for length in _BACKTRACK ** np.arange(_TRIALS):
        goal = first + _SUFFICIENT * length * min(step.slope, 0) + rounding
        trial = program.at(point.z + length * step.z, point.forward.states + length * step.states)
        if trial and length == 1 and len(step.y) and merit(trial) > goal:
            # The constraints' curvature can spoil a good step. The same program then corrects for it.
            corrected = subproblem.solve(trial.excess - subproblem.rows @ step.z, step.y)[0]
            trial = program.at(point.z + corrected, trial.forward.states)
        if trial and merit(trial) <= goal:
            return trial, length
    return None


def _convex(
    hessian: np.ndarray, slopes: np.ndarray, room: tuple[np.ndarray, np.ndarray], active: np.ndarray, shift: float
) -> tuple[np.ndarray, float]:
    """Positive definite, and as far as can be the same in the directions that the bounds and constraints leave."""
    identity = np.eye(len(hessian))
    if not dpotrf(hessian + _LEAST_SHIFT * identity)[1]:
        return hessian + _LEAST_SHIFT * identity, _LEAST_SHIFT
    pressed = (room[0] > -_ON_BOUND) & (slopes > 0) | (room[1] < _ON_BOUND) & (slopes < 0)
    normals = active / np.linalg.norm(active, axis=1, keepdims=True).clip(1e-300)
    hessian = hessian + _HELD * np.abs(hessian).max() * (np.diag(pressed) + normals.T @ normals)
    shift = max(shift / _SHIFT_DECAY, _LEAST_SHIFT)
    while dpotrf(hessian + shift * identity)[1]:
        shift *= _SHIFT_GROWTH
    return hessian + 2 * shift * identity, shift
