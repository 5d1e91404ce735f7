"""A simulation with delays, a fractional order or steps."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from scipy.interpolate import PPoly

from ocp.diagnostics.failures import BlowUp, NotFinite
from ocp.expressions.numeric import evaluate
from ocp.expressions.steps import step_times
from ocp.expressions.tree import TIME, Expression, Name, Number, add, level, multiply, names, substitute, with_tables
from ocp.model.schema import Model
from ocp.model.writing_out import history_of, written_out
from ocp.numerics.marching import Recalled, Stalled, iterate, march
from ocp.problem.conversion import standard_form
from ocp.problem.statement import merged
from ocp.workflows.simulate.diagnostics import TooFast, TooManySteps
from ocp.workflows.simulate.forcing import breakpoints
from ocp.workflows.simulate.integration import BLOWN_UP, IntegrationError

_LAST_TERM = 30  # times the error aimed at: a step's last term, which is far above its error
_PROPAGATIONS, _MOST_STOPS = 3, 300  # of each known jump, through the delays; the step control finds the rest


def states_of(model: Model, laws: Mapping[str, Expression], rtol: float) -> PPoly:
    """Under laws in t, parameters and the present states. Raises IntegrationError."""
    problem, stepped = standard_form(model, "none"), {name: written_out(model, law) for name, law in laws.items()}
    states, constants, start, end = problem.equations.states, problem.constants, problem.start, problem.end[1]
    delayed = {lag.name: (lag.source, lag.delay) for lag in problem.lags if lag.source in states}
    for lag in (lag for lag in problem.lags if lag.source in laws):
        # A law's states are delayed with it.
        own = {f"{name}, {lag.delay!r} earlier": (name, lag.delay) for name in names(stepped[lag.source]) & {*states}}
        law = substitute(_later(stepped[lag.source], lag.delay), {name: Name(key) for key, (name, _) in own.items()})
        past, on = _later(lag.history, lag.delay), [start + lag.delay]
        # Each is held to its own stretch, since it may have no value on the other.
        parts = [
            multiply(
                level(on, side),
                substitute(e, {"t": add(multiply(level(on, side), TIME), level(on, [on[0] * x for x in side[::-1]]))}),
            )
            for e, side in ((past, [1, 0]), (law, [0, 1]))
        ]
        delayed, stepped = delayed | own, stepped | {lag.name: add(*parts)}
    rates = [substitute(rate, stepped) for rate in problem.equations.dynamics]
    groups, values = (states, tuple(delayed), tuple(constants)), np.array([*constants.values()])

    def field(left: float, offsets: np.ndarray) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        return lambda x, earlier: evaluate(rates, groups, left + offsets, x, earlier, values)

    def history(name: str, t: np.ndarray) -> np.ndarray:
        return evaluate([history_of(model, name, max(d for _, d in delayed.values()))], groups[2:], t, values)[..., 0]

    try:
        if model.step:
            times = step_times(start, end, model.step)
            return iterate(
                lambda k, x: evaluate(rates, groups, times[k], x, np.zeros(0), values), problem.initial, times
            )
        stops, delays = breakpoints(rates, constants, start, end), np.unique([delay for _, delay in delayed.values()])
        for _ in range(_PROPAGATIONS):
            stops = more if len(more := merged(stops, (stops[:, None] + delays).ravel())) <= _MOST_STOPS else stops
        recalled = [Recalled(states.index(name), delay, partial(history, name)) for name, delay in delayed.values()]
        return march(field, problem.initial, stops, model.order, recalled, _LAST_TERM * rtol)
    except Stalled as stall:
        k = int(np.abs(stall.x).argmax())
        now = np.array([stall.x[states.index(name)] for name, _ in delayed.values()])
        finite = np.isfinite(evaluate(rates, groups, np.float64(stall.time), stall.x, now, values))
        if abs(stall.x[k]) > BLOWN_UP * (np.abs(problem.initial).max() or 1.0):
            raise IntegrationError(BlowUp(states[k], stall.time, float(stall.x[k]))) from None
        if not finite.all():
            raise IntegrationError(
                NotFinite(f"{'next' if model.step else 'dynamics'}.{states[finite.argmin()]}", stall.time)
            ) from None
        raise IntegrationError(
            TooManySteps(stall.steps, stall.time, True)
            if stall.steps
            else TooFast(states[k], stall.time, float(stall.x[k]))
        ) from None


def _later(expression: Expression, delay: float) -> Expression:
    """What has, at t, the value that this has at t - delay."""
    shifted = substitute(expression, {"t": add(TIME, Number(-delay))})
    return with_tables(shifted, lambda table: level([time + delay for time in table.breaks], table.values))
