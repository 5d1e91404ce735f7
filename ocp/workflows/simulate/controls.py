"""The controls that a simulation is given."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from numbers import Real
from typing import Any, TypeGuard

import numpy as np

from ocp.errors import InputError
from ocp.expressions.hints import suggest
from ocp.expressions.notation import canonical
from ocp.expressions.tree import HORIZON_FUNCTIONS, Expression, Number, names, uses
from ocp.model.keys import spread_keys
from ocp.model.loading import parse_in
from ocp.model.schema import Model
from ocp.model.writing_out import only_within
from ocp.problem.conversion import strategy_controls
from ocp.problem.trajectory import Arc, joined, kind_of_value
from ocp.results.curves import Curves
from ocp.results.periods import Period
from ocp.workflows.simulate.forcing import crossings
from ocp.workflows.simulate.replay import planned, tabulated

Effort = float | str | Callable[[float], Any] | Expression | tuple[Period, ...]

_SHORTEST_ARC = 1e-7  # of the horizon; to touch a bound for an instant is not an arc
_PROBE = 0.382  # where in a piece its kind is read: not the middle, where a symmetric control may touch a bound


def control_laws(model: Model, given: Mapping[str, Effort], strategy: str) -> dict[str, Expression]:
    """Every control as an expression in t, parameters and states. One with a window is off outside it."""
    if not isinstance(given, Mapping):
        raise InputError(f"controls: expected a table such as {{'u': 0.5}}, not {given!r}.")
    on = strategy_controls(model, strategy)
    laws: dict[str, Expression] = {name: Number(control.off) for name, control in model.controls.items()}
    given = {key: planned(x, model, f"controls.{key}") if _is_plan(x) else x for key, x in given.items()}
    for key, value in spread_keys(model, "controls", given).items():
        name, place = canonical(str(key)), f"controls.{key}"
        if name not in model.controls:
            raise InputError(f"{place}: there is no such control. {suggest(name, model.controls)}")
        if name not in on:
            raise InputError(f"{place}: strategy '{strategy}' turns it off. Leave out the strategy, or choose another.")
        if isinstance(value, str):
            laws[name] = model.inline(parse_in(model, value, place))
        elif isinstance(value, Expression):
            laws[name] = model.inline(value)
        elif callable(value):
            laws[name] = tabulated(value, model, place)
        elif isinstance(value, Real) and math.isfinite(value):
            laws[name] = Number(float(value))
        else:
            raise InputError(f"{place}: expected a finite number, an expression or a function of t, not {value!r}.")
        if uses(laws[name], "delayed", *HORIZON_FUNCTIONS) or names(laws[name]) & set(model.controls):
            raise InputError(
                f"{place}: a control may use only t, parameters, present states, and definitions made of these."
            )
        if window := model.controls[name].window:
            laws[name] = only_within(window, laws[name], Number(model.controls[name].off))
    return laws


def _is_plan(value: object) -> TypeGuard[Sequence[Period]]:
    return isinstance(value, tuple | list) and bool(value) and all(isinstance(each, Period) for each in value)


def control_arcs(curves: Curves) -> dict[str, tuple[Arc, ...]]:
    """Where each control lies at or beyond a bound, and where between them."""
    return {name: _arcs(curves, index, name) for index, name in enumerate(curves.model.controls)}


def _arcs(curves: Curves, index: int, name: str) -> tuple[Arc, ...]:
    t = curves.samples()
    if curves.model.step:
        each = map(kind_of_value, curves.control(t[:-1])[:, index], *curves.bounds(name, t[:-1]))
        return tuple(joined(list(map(Arc, each, t[:-1], t[1:]))))
    leaves_min = crossings(lambda t: curves.control(t)[..., index] - curves.bounds(name, t)[0], t)
    leaves_max = crossings(lambda t: curves.bounds(name, t)[1] - curves.control(t)[..., index], t)
    ends = np.unique([t[0], *leaves_min, *leaves_max, t[-1]])
    (lasting,) = np.nonzero(np.diff(ends) > _SHORTEST_ARC * np.ptp(t))
    probes = ends[lasting] + _PROBE * np.diff(ends)[lasting]
    kinds = map(kind_of_value, curves.control(probes)[:, index], *curves.bounds(name, probes))
    pieces = list(zip(kinds, ends[lasting + 1].tolist(), strict=True))
    merged = [list(group)[-1] for _, group in groupby(pieces, lambda piece: piece[0])]
    times = [float(t[0]), *(end for _, end in merged[:-1]), float(t[-1])]
    return tuple(Arc(kind, times[i], times[i + 1]) for i, (kind, _) in enumerate(merged))
