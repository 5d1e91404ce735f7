"""The cases side by side in one model, which then is solved, checked and simulated as any other.

They share the controls and the decisions. Each has its own copy of the states, and of whatever differs among them.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ocp import limits
from ocp.errors import InputError
from ocp.expressions.printing import to_text
from ocp.expressions.tree import Call, Constraint, Expression, Name, Number, add, divide, names, substitute
from ocp.model.lines import as_typed
from ocp.model.loading import build
from ocp.model.schema import Control, Model
from ocp.model.writing_out import following


@dataclass(frozen=True)
class Stack:
    model: Model
    cases: tuple[str, ...]
    shared: Mapping[str, str]  # {a control or decision of the cases: its name in `model`}
    own: tuple[Mapping[str, str], ...]  # the same for each case's states and constraints
    objectives: tuple[str, ...]  # each case's, as an outcome of `model`


def stack(cases: Mapping[str, Model], worst: float | None = None) -> Stack:
    """Its objective is the cases' mean. With `worst`, a size of J, it is a decision that no case may be worse than."""
    first = next(iter(cases.values()))
    if len(cases) * len(first.states) > limits.STATES:
        raise InputError(
            f"cases: {len(cases)} of {len(first.states)} states each pass the limit of {limits.STATES:,} states."
        )
    for name, model in cases.items():
        if (model.start, model.end, model.order, model.step) != (first.start, first.end, first.order, first.step):
            raise InputError(
                f"cases: {name} has another horizon, order or step than the first. One policy needs one of each."
            )
    tables: dict[str, dict[str, Any]] = {name: {} for name in _SECTIONS}
    namer = _Namer(first)
    differing = {
        name
        for section in ("parameters", "series")
        for name, entry in getattr(first, section).items()
        if any(getattr(model, section)[name] != entry for model in cases.values())
    }
    differing |= following(first).keys() & first.parameters.keys()
    shared = {
        name: namer(name)
        for name in (*first.controls, *first.decisions, *first.parameters, *first.series)
        if name not in differing
    }
    separate = [*differing, *first.states, *first.definitions, *first.outcomes]
    own, objectives = [], []
    for label, model in cases.items():
        renamed = shared | {name: namer(name, label) for name in separate}
        objectives.append(namer("J", label))
        constraints = _add_case(tables, model, renamed, label, objectives[-1])
        own.append({name: renamed[name] for name in model.states} | constraints)
    _add_shared(tables, list(cases.values()), shared)
    total: Expression = divide(add(*map(Name, objectives)), Number(len(cases)))
    if worst is not None:
        tables["decisions"][bound := namer("worst")] = {}
        total = Call("*", (Number(worst), Name(bound)))
        relation = "<=" if first.sense == "minimize" else ">="
        tables["constraints"] |= {name: f"{name} {relation} {to_text(total)}" for name in objectives}
    if first.step:
        tables["next"] = tables.pop("dynamics")
    model = build({name: table for name, table in tables.items() if table}, objective={first.sense: to_text(total)})
    chosen = {name: shared[name] for name in (*first.controls, *first.decisions)}
    return Stack(replace(model, name=first.name), tuple(cases), chosen, tuple(own), tuple(objectives))


_SECTIONS = (
    "time",
    "parameters",
    "series",
    "decisions",
    "controls",
    "states",
    "history",
    "definitions",
    "dynamics",
    "outcomes",
    "constraints",
)


class _Namer:
    """Plain names that stay near the user's, since they appear in messages."""

    def __init__(self, model: Model) -> None:
        self._taken: set[str] = set()
        tables = (model.controls, model.decisions, model.parameters, model.series)
        self._reserved = {name for table in tables for name in table}

    def __call__(self, name: str, case: str = "") -> str:
        text = re.sub(r"\W+", "_", name.rstrip("]") + f"_in_{case}" * bool(case))[: limits.WORD_LENGTH - 20]
        new, count = text, 1
        while new in self._taken or (new in self._reserved and new != name):
            new = f"{text}_{(count := count + 1)}"
        self._taken.add(new)
        return new


def _text(model: Model, expression: Expression, renamed: Mapping[str, str]) -> str:
    expression = as_typed(model, expression)
    return to_text(substitute(expression, {name: Name(renamed[name]) for name in names(expression) if name in renamed}))


def _add_case(
    tables: dict[str, dict[str, Any]], model: Model, renamed: Mapping[str, str], label: str, objective: str
) -> dict[str, str]:
    """Returns the names of its constraints. One that says the same in every case is imposed once."""
    assert model.objective
    decided = following(model)

    def text(expression: Expression) -> str:
        return _text(model, expression, renamed)

    for name, parameter in model.parameters.items():
        tables["parameters"][renamed[name]] = text(parameter.expression) if name in decided else parameter.value
    for name, series in model.series.items():
        tables["series"][renamed[name]] = {"t": series.t, "value": series.value, "between": series.between}
    for name, state in model.states.items():
        tables["states"][renamed[name]] = text(state.expression)
    for section in ("definitions", "dynamics", "outcomes", "history"):
        tables[section] |= {renamed[name]: text(expression) for name, expression in getattr(model, section).items()}
    tables["outcomes"][objective] = text(model.objective)
    found, known = {}, {stated: name for name, stated in tables["constraints"].items()}
    for name, given in model.constraints.items():
        constraint = Constraint(model.inline(given.left), given.relation, model.inline(given.right))
        stated = f"{text(constraint.left)} {constraint.relation} {text(constraint.right)}"
        found[name] = known.get(stated) or re.sub(r"[\[\]]", " ", name) + f" in {label}".replace("[", "(").replace(
            "]", ")"
        )
        tables["constraints"][found[name]] = stated
    return found


def _add_shared(tables: dict[str, dict[str, Any]], models: Sequence[Model], shared: Mapping[str, str]) -> None:
    """Bounds hold in every case, so the narrowest count."""
    first = models[0]

    def formula(place: str, expression: Expression) -> str:
        if stray := names(expression) - {"t", "pi", *shared}:
            raise InputError(
                f"{place}: it moves with {min(stray)}, which differs among the cases. Make it a constraint."
            )
        return _text(first, expression, shared)

    def bounds(section: str, name: str) -> dict[str, Any]:
        every = [getattr(model, section)[name] for model in models]
        limits = {"min": max(each.min for each in every), "max": min(each.max for each in every)}
        if limits["min"] > limits["max"]:
            raise InputError(f"{section}.{name}: no value is within its bounds in all the cases.")
        return {side: value for side, value in limits.items() if math.isfinite(value)}

    for name, control in first.controls.items():
        if any(_schedule(model.controls[name]) != _schedule(control) for model in models):
            raise InputError(f"controls.{name}: its window, its periods or its value when off differ among the cases.")
        entry = bounds("controls", name) | {"off": control.off}
        entry |= {
            side: formula(f"controls.{name}.{side}", e)
            for side, e in (("min", control.lower), ("max", control.upper))
            if e
        }
        entry |= {"window": control.window} if control.window else {}
        tables["controls"][shared[name]] = entry | (
            {} if control.changes is None else {"hold": control.changes or "always"}
        )
    for name, decision in first.decisions.items():
        tables["decisions"][shared[name]] = bounds("decisions", name) | {"off": decision.value}
    end = (
        formula("time.end", first.ending)
        if first.ending
        else first.end
        if first.end[0] < first.end[1]
        else first.end[1]
    )
    tables["time"] = {"start": first.start, "end": end, "unit": first.unit, "order": first.order} | (
        {"step": first.step} if first.step else {}
    )


def _schedule(control: Control) -> tuple[Any, ...]:
    return control.off, control.window, control.changes
