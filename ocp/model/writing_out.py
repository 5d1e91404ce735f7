"""A model's expressions in the terms that are computed with: states, controls, constants, t and its step functions."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import islice, product

import numpy as np

from ocp.expressions import horizon
from ocp.expressions.numeric import evaluate
from ocp.expressions.steps import Lowering, NoSteps, interpolated
from ocp.expressions.tree import JUMPS, TIME, Call, Expression, Name, Number, names, substitute, tables_in, uses, walk
from ocp.model.delays import with_named_delays
from ocp.model.schema import Model

_TIMES, _MOST_CORNERS = 2001, 64  # at which a moving bound is sampled
_FAR = 1e100  # stands for a decision's missing bound


def written_out(model: Model, expression: Expression, lower: bool = True) -> Expression:
    """Without definitions and outcomes, or anything that a decision gives, and with the names of `constants_of`.

    With `lower`, series and conditions become step functions. Raises NoSteps.
    """
    expression = with_named_delays(model, model.inline(expression), lower)
    named = horizon.name_known_ends(in_steps(model, expression) if lower else expression, model.states)
    return substitute(named, following(model)) if model.decisions else named


def in_steps(model: Model, expression: Expression) -> Expression:
    """With series, conditions and floors as step functions. The definitions must be written out."""
    plain = not uses(expression, *JUMPS, "gamma") and (not model.series or names(expression).isdisjoint(model.series))
    return expression if plain else _lowered(model, expression)


@lru_cache(maxsize=256)
def _lowered(model: Model, expression: Expression) -> Expression:
    known = {name: value for name, value in constants_of(model, {}).items() if name not in unknowns(model)}
    series = {
        name: interpolated(s.t, s.value, s.between == "steps")
        for name, s in model.series.items()
        if name in names(expression)
    }
    return Lowering(known, series, model.start, model.end, model.step)(expression)


def history_of(model: Model, name: str, span: float) -> Expression:
    """A state or a control over this long before the start, as a function of t."""
    usual = Number(model.controls[name].off) if name in model.controls else Name(horizon.initial_name(name))
    given = model.history.get(name)
    return (
        written_out(replace(model, start=model.start - span, end=(model.start, model.start)), given) if given else usual
    )


def unknowns(model: Model) -> set[str]:
    """The constants that are known only once the problem is solved."""
    return {name for name, decision in model.decisions.items() if decision.min < decision.max} | following(model).keys()


def following(model: Model) -> dict[str, Expression]:
    """The parameters and initial values that follow a decision which is still to be chosen, in terms of such."""
    return _following(model) if model.decisions else {}  # to find a large model in the cache takes long


@lru_cache(maxsize=16)
def _following(model: Model) -> dict[str, Expression]:
    formulas = {name: parameter.expression for name, parameter in model.parameters.items()}
    formulas |= {horizon.initial_name(name): state.expression for name, state in model.states.items()}
    free = {name for name, decision in model.decisions.items() if decision.min < decision.max}
    found: dict[str, Expression] = {}
    while more := [name for name, f in formulas.items() if name not in found and names(f) & {*free, *found}]:
        found |= {name: formulas[name] for name in more}
    while any(names(formula) & found.keys() for formula in found.values()):
        found = {name: substitute(formula, found) for name, formula in found.items()}
    return found


def constants_of(model: Model, held: Mapping[str, float]) -> dict[str, float]:
    """The numbers by name, with those of the controls that are `held`. Those of `unknowns` are usual values."""
    constants = {name: each.value for name, each in model.parameters.items()} | dict(held)
    constants |= {name: decision.value for name, decision in model.decisions.items()}
    constants |= {horizon.initial_name(name): state.initial for name, state in model.states.items()}
    return constants | {"pi": math.pi, horizon.initial_name("t"): model.start, horizon.final_name("t"): model.end[1]}


def extremes(model: Model, formula: Expression) -> tuple[float, float]:
    """The least and greatest of a formula in t, series and decisions, at the ends of the decisions' ranges."""
    if uses(formula, *JUMPS) and (decided := names(*jump_arguments(formula)) & unknowns(model)):
        raise NoSteps(f"a jump cannot depend on {min(decided)}, which is not known before solving.")
    expression, constants = written_out(model, formula), constants_of(model, {})
    used = sorted(names(expression) & unknowns(model))
    corners = product(*((model.decisions[name].min, model.decisions[name].max) for name in used))
    rows = [
        [*(constants | dict(zip(used, np.clip(corner, -_FAR, _FAR), strict=True))).values()]
        for corner in islice(corners, _MOST_CORNERS)
    ]
    breaks = np.concatenate([[], *(table.breaks for table in tables_in(expression))])
    times = np.r_[np.linspace(model.start, model.end[1], _TIMES), breaks, np.nextafter(breaks, -np.inf)]
    values = evaluate([expression], (tuple(constants),), times.clip(model.start, model.end[1]), np.array(rows)[:, None])
    if np.isnan(values).any():
        raise NoSteps("it has no value at some time, or at an end of a decision's range.")
    values = np.where(np.abs(values) > _FAR**0.5, np.copysign(np.inf, values), values) if used else values
    return float(values.min()), float(values.max())


def jump_arguments(expression: Expression) -> list[Expression]:
    """What decides when each jump happens."""
    jumps = [node for node in walk(expression) if isinstance(node, Call) and node.op in JUMPS]
    return [arg for node in jumps for arg in (node.args[:1] if node.op == "if" else node.args)]


def only_within(window: tuple[float, float], inside: Expression, outside: Expression) -> Expression:
    before, after = (Call("<", (TIME, Number(time))) for time in window)
    return Call("if", (before, outside, Call("if", (after, inside, outside))))
