"""Initial values that come from a run before the start: from the time `since`, or until it has come to rest."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ocp.expressions.rates import compile_rates
from ocp.expressions.tree import Expression, Number, at_time, names, substitute, tables_in
from ocp.model.faults import Faults
from ocp.model.frozen import FrozenDict
from ocp.model.lines import given_states
from ocp.model.schema import Model
from ocp.model.writing_out import constants_of, following, only_within, written_out
from ocp.numerics.integrators import Rates, integrate, pieces

SINCE = ("time", "since")
_RTOL, _ATOL = 1e-11, 1e-16  # the latter of the largest initial value
_DOUBLINGS = 24  # of the run's length, from the horizon's
_AT_REST = 1e-9  # of each state: its change in a run as long as all before
_GONE = 1e-12  # of the largest state


def from_earlier(model: Model) -> Model:
    """The model as it runs from `since`, with the initial values as its file gives them."""
    if not isinstance(model.since, float):
        return model
    return replace(model, start=model.since, since=None, states=FrozenDict(given_states(model)))


def after_run_in(model: Model, faults: Faults) -> Model:
    """The controls are off until the start, or as [fit] gives them."""
    if model.since is None or faults.any:
        return model
    if isinstance(model.since, float) and not model.since <= model.start:
        faults.stop(SINCE, f"{model.since:g} must come before the start, {model.start:g}.")
    early = replace(from_earlier(model), end=(model.start, model.start)) if model.since != "equilibrium" else model
    if early.start == early.end[1]:
        return model
    laws: dict[str, Expression] = {name: Number(control.off) for name, control in model.controls.items()}
    for name, law in model.fit.controls.items() if model.fit else ():
        window = model.controls[name].window
        laws[name] = written_out(early, only_within(window, law, laws[name]) if window else law)
    rates = [substitute(written_out(early, rate), laws) for rate in model.dynamics.values()]
    if decided := names(*rates, *(s.expression for s in model.states.values())) & {*model.decisions, *following(model)}:
        faults.stop(SINCE, f"the run before the start cannot depend on the decision {min(decided)}.")
    x = np.array([state.initial for state in early.states.values()])
    x = _at_rest(early, rates, x, faults) if model.since == "equilibrium" else _at_start(early, rates, x, faults)
    if not np.isfinite(x).all():
        faults.stop(SINCE, "the equations cannot be followed before the start. Try `ocp simulate` without `since`.")
    states = {
        name: replace(state, initial=value, expression=Number(value), earlier=state.expression)
        for (name, state), value in zip(model.states.items(), x.tolist(), strict=True)
    }
    return replace(model, states=FrozenDict(states))


def _compiled(model: Model, rates: list[Expression]) -> Callable[..., list[float]]:
    return compile_rates(rates, (tuple(model.states),), constants_of(model, {}))


def _at_start(model: Model, rates: list[Expression], x: np.ndarray, faults: Faults) -> np.ndarray:
    function, start, end = _compiled(model, rates), model.start, model.end[1]
    if model.step:
        if not np.isclose(count := (end - start) / model.step, round(count), rtol=1e-9):
            faults.stop(SINCE, "it must be a whole number of steps before the start.")
        try:
            for k in range(round(count)):
                x = np.array(function(start + k * model.step, x.tolist()))
        except (ArithmeticError, ValueError):
            return x * np.nan
        return x
    breaks = sorted({start, end, *(t for table in tables_in(*rates) for t in table.breaks if start < t < end)})
    for left, right, piece in pieces(function, breaks):
        x = _after(piece, x, left, right)
    return x


def _after(function: Rates, x: np.ndarray, start: float, end: float) -> np.ndarray:
    return integrate(function, x, np.array([start, end]), rtol=_RTOL, atol=_ATOL * (np.abs(x).max() or 1.0)).values[-1]


def _at_rest(model: Model, rates: list[Expression], x: np.ndarray, faults: Faults) -> np.ndarray:
    """With the rates as they are at the start. A count that nothing depends on and that keeps growing starts afresh."""
    rates = [at_time(rate, model.start) for rate in rates]
    function, acting = _compiled(model, rates), np.isin(list(model.states), list(names(*rates)))
    first, length = x, model.end[1] - model.start
    for _ in range(_DOUBLINGS):
        before, x, length = x, _after(function, x, 0.0, length), 2 * length
        floor = _GONE * np.abs(x[acting]).max(initial=0.0)
        moving = ~(np.abs(x - before) <= _AT_REST * np.abs(x) + floor)
        if not (moving & acting).any() or not np.isfinite(x).all():
            break
    if (moving & acting).any():
        cause = f"without control, {list(model.states)[(moving & acting).argmax()]} does not come to rest"
        faults.stop(SINCE, f"{cause}. Give a time to run from, or the values that `ocp analyze` finds.")
    infected = np.isin(list(model.states), model.analysis.infected)
    if infected.any() and not (np.abs(x[infected & acting]) > floor).any():
        faults.stop(SINCE, "without control the infected classes die out, so there is no endemic state to start from.")
    return np.where(moving, first, x)
