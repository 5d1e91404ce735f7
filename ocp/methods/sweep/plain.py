"""The papers' sweep: RK4 forward and backward on a fixed grid, and the new controls averaged with the old."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from ocp.diagnostics import Failure
from ocp.expressions.rates import compile_rates
from ocp.methods.protocol import Attempt
from ocp.methods.sweep.arcs import group_arcs
from ocp.methods.sweep.diagnostics import PlainFailedChecks, PlainNoMinimum, PlainOverflow, PlainUnsettled
from ocp.methods.sweep.law import minimiser
from ocp.methods.sweep.options import SweepOptions
from ocp.methods.sweep.system import ControlSystem
from ocp.numerics.polynomials import piecewise
from ocp.problem.trajectory import Trajectory
from ocp.progress import announce
from ocp.verification.checks import verify

ORDER = 4  # of the states and J under a given control; costates see the states' linear interpolant, and have order 2
_MOST_SWEEPS = 200
_KINK_WIDTH = 1e-9  # relative: so narrow that it only gives a kink a slope
_SETTLED = 0.1  # of the tolerance's root, for a sweep's change: J's error goes as the square of the controls'
_ON_BOUND = 1e-4  # of the lesser of a control's range and size: averaging nears a bound, and never reaches it


class _Undefined(Exception):
    """An RK4 pass left the numbers. Its argument is the failure."""


def solve_plain(system: ControlSystem, tol: float, options: SweepOptions) -> Attempt:
    problem, n = system.problem, system.n
    grid = np.linspace(0, 1, options.steps + 1)
    controls = np.tile(np.clip(0.0, problem.lower, problem.upper), (len(grid), 1))
    system.round_kinks(np.r_[system.initial, controls[0], 0.0], _KINK_WIDTH)
    history: list[dict[str, object]] = []
    last = np.zeros((len(grid), 2 * n + system.m))
    failure: Failure | None = None
    for sweep in range(options.max_sweeps or _MOST_SWEEPS):
        announce(f"plain sweep {sweep + 1}")
        try:
            points, factors, objective = _passes(system, grid, controls)
        except _Undefined as error:
            return Attempt(None, None, error.args[0], iterations=sweep, history=tuple(history))
        best = points.copy()
        for j in range(system.m):
            best[:, n + j] = minimiser(system, best, factors, j)
        controls = controls + options.weight * (best[:, system.controls] - controls)
        new = np.c_[points[:, :n], factors[:, :n], controls]
        change = float((np.abs(new - last).sum(0) / np.maximum(np.abs(new).sum(0), 1e-300)).max())
        history.append({"stage": "plain", "intervals": options.steps, "objective": objective, "residual": change})
        if not np.isfinite(controls).all():
            failure = PlainNoMinimum()
        if failure or change <= _SETTLED * tol**0.5:
            break
        last = new
    else:
        failure = PlainUnsettled(len(history), change)
    attempt = _conclude(system, points, factors, objective, tol)
    return replace(attempt, failure=failure or attempt.failure, iterations=len(history), history=tuple(history))


def _passes(system: ControlSystem, grid: np.ndarray, controls: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The points (steps + 1, n + m + 1), the costates with a last column of ones, and J."""
    n, rates = system.n, system.rates
    constants = dict(zip(rates.groups[1], system.constants.tolist(), strict=True))
    forward = compile_rates(rates.expressions, rates.groups[:1], constants)
    backward = compile_rates(rates.weighted_slopes[:n], (rates.groups[0], rates.weights), constants)
    given = np.c_[controls, grid]
    states = _rk4(system, lambda y, v: forward(None, y[:n] + v), np.r_[system.initial, 0.0], given, "state")
    points = np.c_[states[:, :n], given]
    final = system.ends.jacobian(points[-1], system.constants)[0, :n]
    costates = _rk4(system, lambda y, v: backward(None, v, [*y, 1.0]), final, points[::-1], "costate")[::-1]
    objective = states[-1, n] + system.ends.values(points[-1], system.constants)[0]
    return points, np.c_[costates, np.ones(len(grid))], float(objective)


def _rk4(
    system: ControlSystem, rate: Callable[[list, list], list], first: np.ndarray, given: np.ndarray, what: str
) -> np.ndarray:
    """Integrate y' = rate(y, v) over unit time, with v linear between the rows of `given`, whose last column is s."""
    h, rows, middles = 1 / (len(given) - 1), given.tolist(), ((given[1:] + given[:-1]) / 2).tolist()
    path = np.full((len(given), len(first)), np.nan)
    y = path[0] = first
    try:
        for i, middle in enumerate(middles):
            k1 = np.array(rate(y.tolist(), rows[i]))
            k2 = np.array(rate((y + h / 2 * k1).tolist(), middle))
            k3 = np.array(rate((y + h / 2 * k2).tolist(), middle))
            k4 = np.array(rate((y + h * k3).tolist(), rows[i + 1]))
            y = path[i + 1] = y + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    except (ArithmeticError, ValueError):
        pass
    if len(bad := np.flatnonzero(~np.isfinite(path).all(1))):
        problem, before = system.problem, path[max(bad[0] - 1, 0), : system.n]
        name = problem.equations.states[np.argmax(np.abs(before))]
        time = problem.start + given[bad[0], -1] * (problem.end[1] - problem.start)
        raise _Undefined(PlainOverflow(what, float(time), name))
    return path


def _conclude(system: ControlSystem, points: np.ndarray, factors: np.ndarray, objective: float, tol: float) -> Attempt:
    problem, n = system.problem, system.n
    mesh, length = np.linspace(problem.start, problem.end[1], len(points)), problem.end[1] - problem.start
    rates = system.rates.values(points, system.constants)[:, :n] / length
    slopes = -(factors[:, None] @ system.rates.jacobian(points, system.constants))[:, 0, :n] / length
    controls = np.stack([points[:-1, system.controls], points[1:, system.controls]], axis=1)
    trajectory = Trajectory(
        state=CubicHermiteSpline(mesh, points[:, :n], np.nan_to_num(rates)),
        control=piecewise(mesh, np.array([0.0, 1.0]), controls),
        costate=CubicHermiteSpline(mesh, factors[:, :n], np.nan_to_num(slopes)),
        path_multiplier=piecewise(mesh, np.zeros(1), np.zeros((len(controls), 1, 0))),
        path_totals=np.zeros(0),
        end_multipliers=np.zeros(0),
        objective=objective,
    )
    near = _ON_BOUND * np.minimum(problem.upper - problem.lower, np.abs(controls).max((0, 1)))
    lower, upper = ((np.abs(controls - bound) <= near).all(1) for bound in (problem.lower, problem.upper))
    arcs = {
        name: group_arcs(mesh, lower[:, j], upper[:, j], np.zeros(len(lower), bool), system.derived.linear[j])
        for j, name in enumerate(problem.equations.controls)
    }
    checks = verify(problem, trajectory, tol)
    return Attempt(trajectory, checks, PlainFailedChecks(checks.faults, "sweep") if checks.faults else None, arcs)
