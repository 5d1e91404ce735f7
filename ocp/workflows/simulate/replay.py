"""Controls that come as curves, from a solution or from Python's functions, as expressions in t."""

from collections.abc import Callable, Sequence
from numbers import Real

import numpy as np
from scipy.interpolate import PPoly

from ocp.errors import InputError
from ocp.expressions.steps import step_times
from ocp.expressions.tree import TIME, ZERO, Call, Expression, Number, add, level, multiply, negate
from ocp.model.loading import vary
from ocp.model.schema import Model
from ocp.numerics.polynomials import lagrange, piecewise
from ocp.numerics.quadrature import GAUSS_NODES
from ocp.problem.conversion import strategy_controls
from ocp.problem.statement import merged
from ocp.results import Solution
from ocp.results.assembly import curves_of
from ocp.results.curves import reach
from ocp.results.periods import Period

_SAME_TIME = 1e-9  # of the horizon
_FIRST_INTERVALS, _MOST_INTERVALS = 128, 20_000  # of a function. A feature within a thousandth of the horizon may hide
_RESOLVED, _SHORTEST = 1e-10, 1e-12  # of its size, and of the horizon
_APART = 1e-4  # of the horizon: a first interval is not cut this near a known jump
_TRIALS = np.array([1e-9, 0.31, 0.5, 1 - 1e-9])  # where in an interval its polynomial is tried


def replayed(model: Model, solution: Solution, strategy: str) -> tuple[Model, dict[str, Expression]]:
    """The model with the solution's decisions and final time, and the laws of the controls that are on.

    SolveError if the solution has no curves.
    """
    laws, source = laws_of(solution), solution.model
    if stray := [name for name in source.controls if name not in model.controls]:
        raise InputError(f"controls: the solution has a control {stray[0]}, and the model has none of that name.")
    chosen: dict[str, float] = {name: value for name, value in solution.decisions.items() if name in model.decisions}
    if model.end[0] < model.end[1] and not model.ending:
        chosen["time.end"] = solution.final_time
    model, near = vary(model, chosen) if chosen else model, _SAME_TIME * np.ptp(solution.mesh)
    if model.start < source.start - near or model.end[1] > solution.final_time + near:
        span = f"from {source.start:g} to {solution.final_time:g}"
        raise InputError(
            f"controls: the solution runs only {span}, and the model from {model.start:g} to {model.end[1]:g}."
        )
    return model, {name: law for name, law in laws.items() if name in strategy_controls(model, strategy)}


def laws_of(solution: Solution) -> dict[str, Expression]:
    curves, source = curves_of(solution), solution.model
    laws, free = dict(curves.given), [name for name in source.controls if name not in curves.given]
    for j, name in enumerate(free):
        assert curves.optimum
        law = _as_expression(curves.optimum.control, j)
        for op, limit in zip(("max", "min"), reach(source.controls[name]), strict=True):
            law = Call(op, (law, Number(limit))) if np.isfinite(limit) else law
        laws[name] = law
    return laws


def planned(periods: Sequence[Period], model: Model, place: str) -> Expression:
    """A plan as `Solution.periods` has it."""
    near = _SAME_TIME * (model.end[1] - model.start)
    starts, ends = np.array([(each.start, each.end) for each in periods]).T
    if starts[0] > model.start + near or ends[-1] < model.end[1] - near or (abs(starts[1:] - ends[:-1]) > near).any():
        raise InputError(f"{place}: the periods must follow one another from {model.start:g} to {model.end[1]:g}.")
    return level(starts[1:].tolist(), [each.value for each in periods])


def tabulated(function: Callable[[float], float], model: Model, place: str) -> Expression:
    """Polynomials that match it, on intervals that are halved until they do. So its jumps become breaks."""

    def values(t: np.ndarray) -> np.ndarray:
        found = [function(time) for time in t.ravel().tolist()]
        for time, value in zip(t.flat, found, strict=True):
            if not (np.ndim(value) == 0 and isinstance(np.asarray(value).item(), Real) and np.isfinite(value)):
                raise InputError(f"{place}: at t = {time:g} the function gives {value!r}, and not one finite number.")
        return np.reshape(found, t.shape).astype(float)

    if model.step:
        steps = step_times(model.start, model.end[1], model.step)[:-1]
        return level(steps[1:].tolist(), values(steps).tolist())
    # A plan jumps at its own times, which halving would find only roughly.
    known = [time for each in model.controls.values() for time in (*(each.changes or ()), *(each.window or ()))]
    mesh = merged(np.array([model.start, model.end[1]]), np.array(known))
    mesh = merged(mesh, np.linspace(model.start, model.end[1], _FIRST_INTERVALS + 1), _APART)
    lefts, widths, size, done = mesh[:-1], np.diff(mesh), 0.0, dict[float, np.ndarray]()
    fit = lagrange(GAUSS_NODES, _TRIALS)
    while len(lefts):
        nodal, tried = (values(lefts[:, None] + widths[:, None] * places) for places in (GAUSS_NODES, _TRIALS))
        size = max(size, np.abs(nodal).max())
        short = widths < _SHORTEST * np.ptp(mesh)
        good = (np.abs(nodal @ fit.T - tried).max(1) <= _RESOLVED * size) | short
        done |= dict(zip(lefts[good].tolist(), np.where(short[:, None], nodal[:, -1:], nodal)[good], strict=True))
        lefts, widths = np.r_[lefts[~good], lefts[~good] + widths[~good] / 2], np.tile(widths[~good] / 2, 2)
        if len(done) + len(lefts) > _MOST_INTERVALS:
            raise InputError(f"{place}: the function is too rough to follow. Give a smoother one, or a series.")
    nodal = np.array([done[left] for left in sorted(done)])
    return _as_expression(piecewise(np.r_[sorted(done), mesh[-1]], GAUSS_NODES, nodal[..., None]), 0)


def _as_expression(polynomials: PPoly, j: int) -> Expression:
    breaks = polynomials.x[1:-1].tolist()
    since = add(TIME, negate(level(breaks, polynomials.x[:-1].tolist())))
    value: Expression = ZERO
    for coefficients in polynomials.c[..., j]:
        value = add(multiply(value, since), level(breaks, coefficients.tolist()))
    return value
