"""Runs from several initial values, for the figure of the attractors."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ocp.analysis.equilibria import Equilibrium
from ocp.analysis.flows import Flows
from ocp.analysis.system import FrozenDynamics
from ocp.expressions.numeric import evaluate
from ocp.expressions.rates import compile_rates
from ocp.expressions.tree import Number
from ocp.model.delays import Delayed
from ocp.model.schema import Model
from ocp.model.writing_out import constants_of, history_of
from ocp.numerics import integrators
from ocp.numerics.marching import Recalled, Stalled, iterate, march
from ocp.numerics.quadrature import subdivide
from ocp.problem.statement import merged

_TIME_CONSTANTS = 4  # after which the slowest decay has 2% left
_MOST_HORIZONS = 30  # a longer run would squeeze the model's own horizon out of sight
_FEWEST_STEPS, _MOST_STEPS = 200, 20_000  # of a trajectory: enough for a smooth line, and a bound on the work
_RTOL, _ATOL = 1e-8, 1e-14  # the latter of each initial value, so that a deep trough still ends in the right wave
_LAST_TERM = 1e-4  # of a step with delays or a fractional order, which is far above its error
_BEFORE_STALL = 0.9  # of the time at which such a run fails: so much of it is drawn
_ARRIVED = 0.03  # of the distance between the attractors
_MOST_HALVINGS = 12  # of the way from an attractor to the initial state, in search of its basin

Run = tuple[np.ndarray, np.ndarray]


def settling_time(model: Model, equilibria: Sequence[Equilibrium]) -> float:
    horizon = model.end[1] - model.start
    values = np.array([value for e in equilibria if e.stable for value in e.eigenvalues], complex)
    rates = np.log(np.abs(values[values != 0])) / model.step if model.step else values.real
    decays = [] if model.order < 1 else list(-rates[rates < 0])  # a fractional decay has no time constant
    needed = _TIME_CONSTANTS / min(decays) if decays else 0
    return model.start + (needed if horizon < needed <= _MOST_HORIZONS * horizon else horizon)


def trajectories(flows: Flows, count: int, end: float, equilibria: Sequence[Equilibrium] = ()) -> list[Run]:
    """Times (points,) and states (points, states): from the model's initial state, then from others of its total."""
    system, random = flows.system, np.random.default_rng(0)
    starts = [initial := system.initial()]
    for _ in range(count - 1):
        x = initial * 4 ** random.uniform(-1, 1, len(initial))
        for members in flows.populations:
            if members.sum() > 1 and (initial[members] >= 0).all() and initial[members].any():
                x[members] += (x[members] == 0) * x[members].sum() * random.uniform(0, 0.05, members.sum())
                x[members] *= initial[members].sum() / x[members].sum()
        x[flows.idle] = initial[flows.idle]
        for weights in flows.totals:
            if weights @ x > 0:
                x[weights > 0] *= (weights @ initial) / (weights @ x)
        starts.append(x)
    runs = [_integrate(system, x, end, x is initial) for x in starts]
    attractors = np.array([[*e.state.values()] for e in equilibria if e.stable]).reshape(-1, len(initial))
    attractors = np.where(system.sinks, initial, attractors)

    def reached(run: Run) -> int:
        gaps = (attractors - run[1][-1]) / np.ptp(attractors, axis=0).clip(1e-300)
        distances = np.abs(gaps[:, np.ptp(attractors, axis=0) > 0]).max(1)
        return int(distances.argmin()) if distances.min() < _ARRIVED else -1

    for k, target in enumerate(attractors if 1 < len(attractors) < count else ()):
        ends = list(map(reached, runs))
        spare = max(range(1, count), key=lambda i: ends.count(ends[i]))
        for halvings in range(1, 1 if k in ends else _MOST_HALVINGS):
            runs[spare] = _integrate(system, target + (initial - target) / 2**halvings, end)
            if reached(runs[spare]) == k:
                break
    return runs


def _march(system: FrozenDynamics, x: np.ndarray, end: float, own: bool) -> Run:
    """With delays, a fractional order or steps. The past is constant, unless the run is the model's `own`."""
    model, start = system.model, system.model.start

    def history(lag: Delayed, t: np.ndarray) -> np.ndarray:
        given = history_of(model, lag.source, lag.delay) if own else Number(x[system.states.index(lag.source)])
        constants = constants_of(model, {})
        return evaluate([given], (tuple(constants),), t, np.array([*constants.values()]))[..., 0]

    def field(left: float, offsets: np.ndarray) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        return lambda y, earlier: system.delayed_field(
            np.concatenate([y, earlier], -1), system.constants, left + offsets
        )

    recalled = [Recalled(system.states.index(lag.source), lag.delay, partial(history, lag)) for lag in system.lags]
    try:
        with np.errstate(all="ignore"):
            if model.step:
                t = start + model.step * np.arange(min(math.ceil((end - start) / model.step), _MOST_STEPS) + 1)
                return t, iterate(lambda k, y: y + system.field(y, system.constants, t[k]), x, t)(t)
            curve = march(
                field, x, merged(np.array([start, end]), start + system.delays()), model.order, recalled, _LAST_TERM
            )
    except Stalled as stall:
        shorter = start + (stall.time - start) * _BEFORE_STALL
        return _march(system, x, shorter, own) if shorter > start + model.step else (np.array([start]), x[None])
    return (t := subdivide(curve.x, 4, _FEWEST_STEPS)), curve(t)


def _integrate(system: FrozenDynamics, x: np.ndarray, end: float, own: bool = False) -> Run:
    """As far as the integrator gets, with a bound on its work."""
    if system.model.kind != "ordinary":
        return _march(system, x, end, own)
    start, sizes = system.model.start, np.where(x == 0, abs(x).max() or 1, abs(x))

    field = compile_rates(system.dynamics, (system.states,), system.values)

    def rates(elapsed: float, y: np.ndarray) -> list[float]:
        try:
            return field(start + elapsed, y.tolist())
        except (ArithmeticError, ValueError):
            return system.field(y, system.constants, start + elapsed).tolist()

    times, states, longest = [start], [x], (end - start) / _FEWEST_STEPS
    with integrators.steps(
        rates, x, end - start, scheme="LSODA", rtol=_RTOL, atol=_ATOL * sizes, longest=longest
    ) as taken:
        for step in itertools.islice(taken, _MOST_STEPS):
            times.append(start + step.time)
            states.append(step.values.copy())
    return np.array(times), np.array(states)
