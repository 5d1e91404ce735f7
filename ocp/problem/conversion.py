"""The one conversion from a model to the standard form, for solve, simulate, analyze and derive alike.

Every parameter keeps its name, whatever its value. The methods are given its `reduction`.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ocp.errors import InputError
from ocp.expressions import horizon
from ocp.expressions.hints import suggest
from ocp.expressions.notation import canonical
from ocp.expressions.numeric import evaluate_constant
from ocp.expressions.printing import WRITTEN, to_text
from ocp.expressions.steps import NoSteps
from ocp.expressions.tree import TIME, ZERO, Call, Expression, add, names, negate, substitute
from ocp.model.delays import delayed_among
from ocp.model.schema import Control, Model, objective_sign
from ocp.model.writing_out import constants_of, following, history_of, written_out
from ocp.problem.form import (
    EndConstraint,
    Equations,
    Functional,
    InnerTerm,
    Lag,
    PathConstraint,
    Policy,
    Problem,
    Schedule,
)


def strategy_controls(model: Model, strategy: str) -> tuple[str, ...]:
    """The controls that are on: a strategy's name, "all", "none", or controls joined by "+"."""
    known = {"all": tuple(model.controls), "none": (), **model.strategies}
    if strategy in known:
        return known[strategy]
    try:
        listed = tuple(
            m for part in re.split(r"\+(?![^\[]*\])", strategy) for m in model.groups.members(canonical(part))
        )
    except InputError as error:
        raise InputError(f"strategy: {error}") from None
    if all(name in model.controls for name in listed):
        return listed
    raise InputError(f"strategy: there is no '{strategy}'. {suggest(strategy, known)}")


def standard_form(model: Model, strategy: str = "all", lower: bool = True) -> Problem:
    """The model with the controls that `strategy` turns off among its parameters.

    A model without an objective gets the objective 0. Without `lower`, series and conditions stay as they are written,
    for printing. Raises InputError if there is no such strategy.
    """
    on = strategy_controls(model, strategy)
    held = {name: c.min if name in on else c.off for name, c in model.controls.items() if name not in on or c.is_fixed}
    free = {name: c for name, c in model.controls.items() if name not in held}
    constants, inner = constants_of(model, held), dict[str, Call]()

    def pointwise(expression: Expression, place: str) -> Expression:
        return pointwise_form(model, expression, place, lower)

    def functional(expression: Expression, place: str) -> Functional:
        with _located(place):
            named = written_out(model, horizon.name_inner_terms(model.inline(expression), inner), lower)
            running, terminal = horizon.split_functional(named, constants)
        if stray := names(terminal) & set(free):
            raise InputError(f"{place}: the control {min(stray)} may stand only inside integral().")
        is_free = model.end[0] < model.end[1]
        return Functional(running, substitute(terminal, {horizon.final_name("t"): TIME}) if is_free else terminal)

    def schedule(name: str, control: Control) -> Schedule:
        bounds = (bound and pointwise(bound, f"controls.{name}") for bound in (control.lower, control.upper))
        return Schedule(control.off, next(bounds), next(bounds), control.window, control.changes)

    sign = float(objective_sign(model))
    objective = functional(
        (model.objective if sign > 0 else negate(model.objective or ZERO)) or ZERO, f"objective.{model.sense}"
    )
    paths, ends = [], []
    for name, constraint in model.constraints.items():
        excess, equality, place = constraint.excess, constraint.relation == "==", f"constraints.{name}"
        if varies(model, excess):
            paths.append(PathConstraint(name, pointwise(excess, place), equality))
        else:
            ends.append(EndConstraint(name, functional(excess, place), equality))
    if model.ending and model.end[0] < model.end[1]:
        ends.append(
            EndConstraint("time.end", Functional(ZERO, add(TIME, negate(pointwise(model.ending, "time.end")))), True)
        )
    starts = {name: following(model).get(horizon.initial_name(name)) for name in model.states}
    policy = Policy(
        decisions={name: (each.min, each.max) for name, each in model.decisions.items() if each.min < each.max},
        initial={name: start for name, start in starts.items() if start},
        schedules={name: schedule(name, control) for name, control in free.items() if control.is_scheduled},
        inner={label: _inner_term(model, call, lower) for label, call in inner.items()},
    )
    constants |= dict.fromkeys(inner, 1.0)
    equations = Equations(
        states=tuple(model.states),
        controls=tuple(free),
        parameters=tuple(constants),
        dynamics=tuple(pointwise(f, f"dynamics.{name}") for name, f in model.dynamics.items()),
        objective=objective,
        paths=tuple(paths),
        ends=tuple(ends),
    )
    return Problem(
        equations=equations,
        parameters=np.array(list(constants.values()), float),
        initial=np.array([state.initial for state in model.states.values()], float),
        lower=np.array([c.min for c in free.values()], float),
        upper=np.array([c.max for c in free.values()], float),
        start=model.start,
        end=model.end,
        held=held,
        sign=sign,
        policy=policy,
        lags=tuple(
            Lag(each.name, each.source, each.delay, history_of(model, each.source, each.delay))
            for each in (delayed_among(model, names(*equations.expressions)) if model.delayed else ())
        ),
        order=model.order,
        step=model.step,
    )


def _inner_term(model: Model, call: Call, lower: bool) -> InnerTerm:
    argument = pointwise_form(model, call.args[0], to_text(call), lower)
    time = evaluate_constant(call.args[1], constants_of(model, {})) if call.op == "at" else None
    return InnerTerm(WRITTEN.get(call.op, call.op), argument, time)


def pointwise_form(model: Model, expression: Expression, place: str, lower: bool = True) -> Expression:
    """An expression that is evaluated at each time, in the names of the standard form. Raises InputError."""
    with _located(place):
        return horizon.pointwise(written_out(model, expression, lower))


def leaves_numbers_open(model: Model) -> bool:
    """Whether there is something to choose even with every control off: a final time or a decision."""
    return model.end[0] < model.end[1] or any(each.min < each.max for each in model.decisions.values())


def varies(model: Model, expression: Expression) -> bool:
    """Whether the expression has a value at each time, and not just one for the whole horizon."""
    body, _ = horizon.separate(model.inline(expression))
    return not names(body).isdisjoint(("t", *model.states, *model.controls, *model.series))


@contextmanager
def _located(place: str) -> Iterator[None]:
    try:
        yield
    except (horizon.MisplacedTerm, NoSteps) as error:
        raise InputError(f"{place}: {error}") from None
