"""The times at which equations may change abruptly, so that no step of an integrator passes over one.

A pulse, a step or a kink comes from a sharp function of something smooth, and lies where that argument is 0 or
turns: exp(-((t - 50)/0.001)^2) is invisible on any grid, but t - 50 is not. Arguments are searched from the inside
out, each on a grid that includes the times found so far.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import combinations

import numpy as np

from ocp.expressions.numeric import evaluate
from ocp.expressions.tree import HORIZON_FUNCTIONS, Call, Expression, add, names, negate, tables_in, uses
from ocp.results.curves import Curves

_GRID = 2**14 + 1  # shows each turn of a daily cycle over twenty years, in about a millisecond
_APART = 1e-11  # of the largest time; breakpoints closer than this are one, found twice
_FLAT = 1e-13  # a relative change below this is rounding, and no turn
_BISECTIONS, _TRISECTIONS = 60, 80  # enough to shrink a grid cell to the last digit
_MOST_PASSES = 200  # more than these are the noise of a state that rests on its threshold
_Function = Callable[[np.ndarray], np.ndarray]


def breakpoints(
    expressions: Iterable[Expression], constants: Mapping[str, float], start: float, end: float
) -> np.ndarray:
    """Those that depend on t alone, in order from `start` to `end`."""
    values, known = np.array(list(constants.values()), float), {"t", "pi", *constants}
    expressions = list(expressions)
    breaks = np.concatenate([[], *(table.breaks for table in tables_in(*expressions))])
    found = given = with_breakpoints(np.array([start, end]), breaks)
    for argument in _all_arguments(expressions):
        if "t" in names(argument) and names(argument) <= known and not uses(argument, *HORIZON_FUNCTIONS):

            def function(t: np.ndarray, argument: Expression = argument) -> np.ndarray:
                return evaluate([argument], (tuple(constants),), t, values)[..., 0]

            grid = np.union1d(np.linspace(start, end, _GRID), found)
            turns = _turns(function, grid)
            found = np.concatenate([found, turns, crossings(function, np.union1d(grid, turns))])
    return with_breakpoints(given, found)


def thresholds(expressions: Iterable[Expression], curves: Curves) -> np.ndarray:
    """Those at which states pass a threshold, as x - 3 in tanh(100*(x - 3)), along a first integration."""
    found = np.empty(0)
    for argument in _all_arguments(expressions):
        if isinstance(argument, Call) and names(argument) & set(curves.model.states):
            times = crossings(curves.function(argument), np.union1d(curves.mesh, found))
            found = np.append(found, times if len(times) <= _MOST_PASSES else [])
    return found


def with_breakpoints(known: np.ndarray, more: np.ndarray) -> np.ndarray:
    """The `known` breakpoints, which span the horizon, with those of `more` that differ by more than rounding."""
    apart = _APART * np.abs(known).max()
    more = np.sort(more[(more > known[0]) & (more < known[-1])])
    after = np.searchsorted(known, more)
    gaps = np.minimum.reduce([known[after] - more, more - known[after - 1], np.diff(more, prepend=-np.inf)])
    return np.union1d(known, more[gaps > apart])


def crossings(function: _Function, grid: np.ndarray) -> np.ndarray:
    """Where the function turns positive or stops being so between grid points, by bisection to the last digit."""
    positive = function(grid) > 0
    (changes,) = np.nonzero(positive[:-1] != positive[1:])
    left, right = grid[changes], grid[changes + 1]
    for _ in range(_BISECTIONS if len(changes) else 0):
        middle = (left + right) / 2
        same = (function(middle) > 0) == positive[changes]
        left, right = np.where(same, middle, left), np.where(same, right, middle)
    return right


def _turns(function: _Function, grid: np.ndarray) -> np.ndarray:
    """The local extrema, by ternary search."""
    values = function(grid)
    change = np.diff(values)
    (moving,) = np.nonzero(np.abs(change) > _FLAT * np.abs(values[1:]))
    (turning,) = np.nonzero(np.diff(np.sign(change[moving])))
    left, right, rising = grid[moving[turning]], grid[moving[turning + 1] + 1], np.sign(change[moving[turning]])
    for _ in range(_TRISECTIONS if len(turning) else 0):
        third = (right - left) / 3
        onward = rising * (function(right - third) - function(left + third)) > 0
        left, right = np.where(onward, left + third, left), np.where(onward, right, right - third)
    return (left + right) / 2


def _all_arguments(expressions: Iterable[Expression]) -> Iterable[Expression]:
    return dict.fromkeys(argument for expression in expressions for argument in _arguments(expression))


def _arguments(expression: Expression) -> Iterator[Expression]:
    """What stands inside the functions that can be sharp, innermost first."""
    if isinstance(expression, Call):
        op, args = expression.op, expression.args
        for arg in args:
            yield from _arguments(arg)
        if op in ("min", "max"):
            yield from (add(first, negate(second)) for first, second in combinations(args, 2))
        elif op == "/":
            yield args[1]
        elif op in ("exp", "log", "sqrt", "tanh", "abs", "^"):
            yield from args
