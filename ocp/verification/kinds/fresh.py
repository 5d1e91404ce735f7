"""The states and the costates of a given control, by a scheme that neither method uses."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.interpolate import PPoly

from ocp.expressions.tree import names
from ocp.numerics import complex_step
from ocp.numerics.marching import Recalled, iterate, march
from ocp.numerics.polynomials import lagrange, piecewise, sample, split
from ocp.numerics.quadrature import gauss
from ocp.numerics.volterra import NODES, WITH_START, Memory
from ocp.problem.statement import Statement, merged
from ocp.problem.trajectory import Trajectory
from ocp.verification.kinds.principle import weights_at

_BACKWARD = np.clip(1 - NODES, 1e-9, 1)  # the nodes of a step that is taken from right to left
_FINEST = {True: 1e-13, False: 1e-6}  # of the horizon: the last step, where the costate is infinite there or is not


def fresh_states(statement: Statement, control: PPoly, tol: float) -> PPoly:
    """Raises Stalled."""
    problem, mesh = statement.problem, control.x
    n, m = len(problem.initial), len(problem.lower)
    if problem.step:
        u = control.c[-1]
        return iterate(lambda k, x: statement.values(mesh[k], np.concatenate([x, u[k]]))[:n], problem.initial, mesh)
    sources = [statement.source(lag) for lag in problem.lags]
    own = [k for k, source in enumerate(sources) if source is not None and source < n]
    recalled = [
        Recalled(sources[k] or 0, problem.lags[k].delay, partial(statement.known, problem.lags[k])) for k in own
    ]
    places, powers = [n + m + k for k in own], np.arange(len(control.c))[::-1]

    def field(left: float, offsets: np.ndarray) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        t, given = left + offsets, np.zeros((len(offsets), len(statement.arguments)))
        k = np.searchsorted(mesh, left, "right") - 1
        given[:, n : n + m] = (left - mesh[k] + offsets)[:, None] ** powers @ control.c[:, k]
        for place, (lag, source) in enumerate(zip(problem.lags, sources, strict=True), n + m):
            if place not in places:
                then = t - lag.delay
                since = then >= problem.start if source is not None else np.zeros(len(t), bool)
                given[:, place] = 0.0 if since.all() else statement.known(lag, then)
                given[since, place] = control(then[since])[:, (source or n) - n] if since.any() else 0.0

        def rates(x: np.ndarray, delayed: np.ndarray) -> np.ndarray:
            z = np.empty((*x.shape[:-1], given.shape[-1]), x.dtype)
            z[...], z[..., :n], z[..., places] = given, x, delayed
            return statement.values(t, z)[..., :n]

        return rates

    return march(field, problem.initial, _stops(statement, mesh), problem.order, recalled, tol)


def _stops(statement: Statement, mesh: np.ndarray) -> np.ndarray:
    """A control may jump at any point of its mesh, and that shows a delay later in the states and earlier in H."""
    problem, n = statement.problem, len(statement.problem.initial)
    lags = np.unique([lag.delay for lag in problem.lags if (statement.source(lag) or 0) >= n])
    known = np.r_[statement.breaks, problem.end[1]]
    shifted = np.r_[(mesh[:, None] + lags).ravel(), (known[:, None] - statement.delays).ravel()]
    if problem.order < 1:
        halvings = -math.log2(_FINEST[not names(*statement.terminals).isdisjoint(problem.equations.states)])
        ends = problem.end[1] - np.ptp(mesh) * 0.5 ** np.arange(1, halvings)
        return np.union1d(mesh, ends[np.abs(ends[:, None] - mesh).min(1) > (problem.end[1] - ends) / 8])
    return merged(mesh, shifted)


def with_fresh_states(trajectory: Trajectory, state: PPoly) -> Trajectory:
    others = {name: split(getattr(trajectory, name), state.x) for name in ("control", "costate", "path_multiplier")}
    return replace(trajectory, state=state, **others)  # type: ignore[arg-type]


def fresh_costates(statement: Statement, trajectory: Trajectory) -> PPoly:
    """Backward over its mesh, under its multipliers. The equations are linear, so each step is one solve."""
    problem, mesh, n = statement.problem, trajectory.mesh, len(statement.problem.initial)
    final = sample(trajectory.state, np.ones(1))[-1, 0]
    last = complex_step.jacobian(statement.terminal_values, final) @ np.r_[1.0, trajectory.end_multipliers]
    if problem.step:
        return _discrete_costates(statement, trajectory, last)
    t, z = statement.on_mesh(trajectory, _BACKWARD)
    rest = weights_at(
        statement, trajectory, sample(trajectory.costate, _BACKWARD) * 0, sample(trajectory.path_multiplier, _BACKWARD)
    )
    slopes = _slopes(statement, t, z, list(range(n)))
    forcing, coupling = np.einsum("akiy,kiy->kia", slopes, rest), np.moveaxis(slopes[..., :n], 0, 2)
    widths, advanced = np.diff(mesh), []
    for delay in statement.delays:
        # The term of H at t + delay in which the state at t stands.
        later, sources = np.minimum(t + delay, mesh[-1]), np.zeros((len(statement.arguments), n))
        for place, lag in enumerate(problem.lags, len(statement.arguments) - len(problem.lags)):
            if lag.delay == delay and lag.source in problem.equations.states:
                sources[place, statement.source(lag)] = 1.0
        if (places := np.flatnonzero(sources.any(1))).size:
            own = np.einsum(
                "pa,pkiy->kiay",
                sources[places],
                _slopes(statement, later, statement.at(trajectory, later), places.tolist()),
            )
            own *= (t + delay < mesh[-1])[..., None, None]
            rest = weights_at(statement, trajectory, np.zeros((*t.shape, n)), trajectory.path_multiplier(later))
            forcing += np.einsum("kiay,kiy->kia", own, rest)
            cells = np.searchsorted(mesh, later).clip(1, len(widths)) - 1
            advanced.append((cells, lagrange(WITH_START, (mesh[cells + 1] - later) / widths[cells]), own[..., :n]))
    # With a final cost, a fractional costate has a part that is infinite at the end.
    remaining = (mesh[-1] - mesh[1:])[:, None] + widths[:, None] * NODES
    singular = remaining[..., None] ** (problem.order - 1) / math.gamma(problem.order) * last
    values, memory, latest = np.zeros((len(widths), len(WITH_START), n)), Memory(problem.order, n), last
    for k in reversed(range(len(widths))):
        values[k, 0] = latest
        known, matrix = forcing[k].copy(), np.einsum("iab,ij->iajb", coupling[k], np.eye(len(NODES)))
        for cells, basis, own in advanced:
            known += np.einsum("iab,ij,ijb->ia", own[k], basis[k], values[cells[k]])
            matrix += np.einsum("iab,ij->iajb", own[k], basis[k, :, 1:] * (cells[k] == k)[:, None])
        base, local = singular[k] + memory.past(mesh[-1] - mesh[k + 1], widths[k]), memory.local(widths[k])
        system = np.eye(known.size) - (local @ matrix.reshape(len(NODES), -1)).reshape(known.size, -1)
        values[k, 1:] = np.linalg.solve(system, (base + local @ known).ravel()).reshape(known.shape)
        memory.add(mesh[-1] - mesh[k], widths[k], known + np.einsum("iajb,jb->ia", matrix, values[k, 1:]))
        latest = values[k, -1]
    if problem.order < 1:  # its value at the very end is not finite
        values[-1, 0] = lagrange(NODES, np.zeros(1))[0] @ values[-1, 1:]
    return piecewise(mesh, 1 - WITH_START, values)


def without_ripple(statement: Statement, fresh: Trajectory, own: Trajectory) -> PPoly:
    """The fresh costates, under the simplest multipliers that the method's `own` answer cannot tell from its own.

    On each interval, a state constraint's accumulated multiplier is fixed only up to the degree of the controls. Its
    next term is arbitrary, and would show in H's slope as something to gain.
    """
    problem, n, count = statement.problem, len(statement.problem.initial), len(own.control.c)
    pure = [
        names(path.expression) <= {*problem.equations.states, "t", "pi", *problem.constants}
        for path in problem.equations.paths
    ]
    if problem.kind != "delay" or not any(pure):
        return fresh.costate
    total, nodes, fractions = (
        own.path_multiplier.antiderivative(),
        gauss(count)[0],
        (1 - WITH_START).clip(1e-9, 1 - 1e-9),
    )
    plain = split(piecewise(own.mesh, nodes, sample(total, nodes)), fresh.mesh)
    ripple = (sample(split(total, fresh.mesh), fractions) - sample(plain, fractions)) * pure
    normals = _slopes(statement, *statement.on_mesh(fresh, fractions), list(range(n)))[..., statement.first_path :]
    return piecewise(
        fresh.mesh, fractions, sample(fresh.costate, fractions) + np.einsum("akip,kip->kia", normals, ripple)
    )


def _discrete_costates(statement: Statement, trajectory: Trajectory, last: np.ndarray) -> PPoly:
    n, (t, z) = len(last), statement.on_mesh(trajectory, np.zeros(1))
    slopes, costates = _slopes(statement, t, z, list(range(n)))[:, :, 0], [last]
    for k in reversed(range(len(t))):
        costates.append(
            slopes[:, k] @ weights_at(statement, trajectory, costates[-1], trajectory.path_multiplier.c[-1, k])
        )
    return piecewise(trajectory.mesh, np.array([0.0, 1.0]), np.stack([costates[:0:-1], costates[-2::-1]], 1))


def _slopes(statement: Statement, t: np.ndarray, z: np.ndarray, places: list[int]) -> np.ndarray:
    """(places, ..., outputs)."""
    units = np.eye(z.shape[-1])[places]
    return np.nan_to_num(
        [complex_step.derivative(partial(statement.values, t), z, unit) for unit in units], posinf=0, neginf=0
    )
