"""Delays, a fractional order and steps: that their numbers are sound, and that what goes with them is supported."""

from dataclasses import replace

from ocp import limits
from ocp.expressions.printing import WRITTEN, to_text
from ocp.expressions.tree import (
    HORIZON_FUNCTIONS,
    INNER_TERMS,
    TIME,
    Call,
    Expression,
    is_call,
    names,
    terms,
    uses,
    walk,
)
from ocp.model.delays import delay_of
from ocp.model.faults import Faults, Place
from ocp.model.schema import Model
from ocp.model.usage import expressions
from ocp.model.writing_out import unknowns

WORDS = {"delay": "delays", "fractional": "a fractional order", "discrete": "discrete time"}
_WHOLE = 1e-9  # of a step


def with_kind(model: Model, faults: Faults) -> Model:
    """The model, whose numbers are settled, with its delays taken note of."""
    if faults.any:
        return model
    placed = list(expressions(model))
    delayed = check_delays(model, placed, faults)
    model = replace(model, delayed=bool(delayed))
    if not 0 < model.order <= 1:
        faults.add(("time", "order"), f"the order is {model.order:g}. It must be above 0, and at most 1.")
    if ("time", "step") in model.formulas:
        _check_step(model, faults)
    present = [WORDS[k] for k, has in zip(WORDS, (delayed, model.order < 1, model.step), strict=True) if has]
    if len(present) > 1:
        advice = " In discrete time, keep an earlier value in a state of its own." * bool(delayed and model.step)
        faults.add(next(iter(delayed), ("time", "order")), f"{' and '.join(present)} cannot be combined.{advice}")
    elif present:
        _refuse_unsupported(model, present[0], placed, faults)
    return model


def check_delays(model: Model, placed: list[tuple[Place, Expression]], faults: Faults) -> list[Place]:
    """Returns the places that have one above 0."""
    return [
        place
        for place, expression in placed
        for node in (walk(expression) if uses(expression, "delayed") else ())
        if isinstance(node, Call) and node.op == "delayed" and _delay(model, place, node.args[1], faults) > 0
    ]


def _delay(model: Model, place: Place, time: Expression, faults: Faults) -> float:
    rest = [term for term in terms(time) if term != TIME]
    constant = model.parameters.keys() - unknowns(model) | {"pi"}
    if (
        (stray := sorted(names(*rest) - constant))
        or len(terms(time)) != len(rest) + 1
        or uses(time, *HORIZON_FUNCTIONS)
    ):
        cause = f"this one depends on {stray[0] if stray else 't'}"
        faults.add(
            place, f"a delay must be a constant, in parameters, and {cause}. Delays that vary are not supported."
        )
    elif not (delay := delay_of(model, time)) >= 0:
        faults.add(place, f"the time {to_text(time)} is in the future. A delay must be 0 or more.")
    else:
        return delay
    return 0.0


def _check_step(model: Model, faults: Faults) -> None:
    count = (model.end[1] - model.start) / model.step if model.step > 0 else 0.0
    if not model.step > 0:
        faults.add(("time", "step"), f"the step, {model.step:g}, must be above 0.")
    elif model.end[0] == model.end[1] and (abs(count - round(count)) > _WHOLE * count or count > limits.BREAKS):
        cause = f"the horizon has {count:.8g} steps, and needs a whole number of them, up to {limits.BREAKS:,}."
        faults.add(("time", "step"), cause)


def _refuse_unsupported(model: Model, kind: str, placed: list[tuple[Place, Expression]], faults: Faults) -> None:
    if model.end[0] < model.end[1]:
        faults.add(("time", "end"), f"a free final time is not supported with {kind}. Compare several by `ocp study`.")
    for name in (name for name, decision in model.decisions.items() if decision.min < decision.max):
        faults.add(("decisions", name), f'a decision is not supported with {kind}. Use a control with hold = "always".')
    if model.since is not None and not (model.step and model.since != "equilibrium"):
        faults.add(("time", "since"), f"a run before the start is not supported with {kind}.")
    if model.costates:
        faults.add(("costates",), f"costates that were derived by hand cannot be checked with {kind}.")
    for place, expression in placed:
        for node in walk(model.inline(expression)) if place[0] in ("objective", "constraints", "dynamics") else ():
            if isinstance(node, Call) and node.op in INNER_TERMS:
                faults.add(
                    place, f"{WRITTEN.get(node.op, node.op)}() of the horizon is not supported here with {kind}."
                )
            elif is_call(node, "initial", "final") and uses(node, "delayed"):
                faults.add(place, "a delayed term is not supported inside initial() or final().")
