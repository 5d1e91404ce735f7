"""`ocp show`."""

import argparse
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from ocp.cli import common
from ocp.expressions.printing import to_text
from ocp.expressions.tree import Constraint, Expression, Number
from ocp.model.groups.quantities import by_family
from ocp.model.lines import as_typed, constraint_as_typed, constraint_lines, formula_of, given_states, lines_of
from ocp.model.schema import Parameter, Series, State
from ocp.presentation.terminal import WIDTH, number, table
from ocp.presentation.wording import (
    earlier_run_words,
    family_rows,
    given_when,
    hold_words,
    matrix_of,
    members_words,
    names_words,
    series_words,
    values_words,
)

if TYPE_CHECKING:
    from ocp.model.schema import Control, Model

_AS_TYPED = ("analysis", "fit")  # the tables of settings
_DIGITS = 10  # values are shown as typed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model_arguments(parser)


def run(args: argparse.Namespace) -> int:
    model = common.load_model(args)
    description = _describe(model)
    common.emit(args, description, _summary(description, model))
    return 0


def _describe(model: "Model") -> dict[str, Any]:
    """The model as it was understood, after its scenario and changes."""

    def texts(expressions: Mapping[str, Expression]) -> dict[str, str]:
        return {name: to_text(as_typed(model, expression)) for name, expression in expressions.items()}

    def formula(expression: Expression) -> str | None:
        return None if isinstance(expression, Number) else to_text(expression)

    given = given_states(model)
    return {
        **{key: getattr(model, key) for key in ("name", "title", "source", "about", "notes", "scenario")},
        "set": model.changes,
        "time": {
            "start": model.start,
            "end": model.end if model.end[0] < model.end[1] else model.end[1],
            "since": model.since,
            "unit": model.unit,
            "order": model.order,
            "step": model.step or None,
        },
        "kind": model.kind,
        "history": texts(model.history),
        "indices": model.groups.indices,
        "parameters": {
            name: {
                "value": p.value,
                "expression": formula(p.expression),
                "range": p.range,
                "about": p.about,
                "unit": p.unit,
            }
            for name, p in model.parameters.items()
        },
        "states": {
            name: {
                "initial": state.initial,
                "expression": formula(state.expression),
                "given": {"initial": given[name].initial, "expression": formula(given[name].expression)},
                "range": state.range,
                "about": state.about,
                "unit": state.unit,
            }
            for name, state in model.states.items()
        },
        "controls": {
            name: {key: value for key, value in vars(control).items() if key != "hold"}
            | {side: bound and to_text(bound) for side, bound in _moving(control).items()}
            for name, control in model.controls.items()
        },
        "decisions": {name: asdict(decision) for name, decision in model.decisions.items()},
        "series": {name: asdict(series) for name, series in model.series.items()},
        "definitions": texts(model.definitions),
        "dynamics": texts(model.dynamics),
        "objective": texts({model.sense: model.objective}) if model.objective else {},
        "constraints": {name: _constraint(model, each) for name, each in model.constraints.items()},
        "outcomes": texts(model.outcomes),
        "strategies": model.strategies,
        "scenarios": model.scenarios,
        **{key: model.tables.get(key, {}) for key in _AS_TYPED},
    }


def _constraint(model: "Model", given: Constraint) -> str:
    given = constraint_as_typed(model, given)
    return f"{to_text(given.left)} {given.relation} {to_text(given.right)}"


def _moving(control: "Control") -> dict[str, Expression | None]:
    return {"lower": control.lower, "upper": control.upper}


def _limits(control: Mapping[str, Any]) -> str:
    parts = [f"[{control['lower'] or number(control['min'])}, {control['upper'] or number(control['max'])}]"]
    parts += [f"off at {control['off']:g}"] if not control["min"] <= control["off"] <= control["max"] else []
    parts += ["from {:g} to {:g}".format(*control["window"])] if control["window"] else []
    return ", ".join([*parts, *filter(None, [hold_words(control["changes"])])])


def _numbers(model: "Model", section: str, entries: Mapping[str, Parameter | State]) -> list[tuple[str, ...]]:
    values = {name: each.initial if isinstance(each, State) else each.value for name, each in entries.items()}
    rows = list[tuple[str, ...]]()
    for each in by_family(model.groups, entries):
        first, formula = entries[each.members[0]], formula_of(model, section, each)
        text = values_words(each, values, section == "states") if each.is_family else number(values[each.name], _DIGITS)
        if section == "parameters" and matrix_of(model, each):
            text = "as below"
        if formula and not isinstance(formula, Number) and to_text(formula) != text:
            text = f"{to_text(formula)} = {text}"
        span = _range_words({name: entries[name].range for name in each.members})
        rows.append((each.name, f"{text} {first.unit}".strip(), span, first.about))
    return rows if any(row[2] for row in rows) else [(name, text, about) for name, text, _, about in rows]


def _range_words(ranges: Mapping[str, tuple[float, float] | None]) -> str:
    """Of one quantity's members."""
    if not (given := [(name, span) for name, span in ranges.items() if span]):
        return ""
    name, (low, high) = given[0]
    whose = f" for {name}" + ", and others" * (len(given) > 1)
    return f"range [{low:g}, {high:g}]" + whose * (len({*ranges.values()}) > 1)


def _matrices(model: "Model") -> dict[str, list[tuple[str, ...]]]:
    found = {}
    for each in by_family(model.groups, model.parameters):
        if matrix := matrix_of(model, each):
            columns, rows = matrix
            found[each.name] = [("", *columns), *((row, *map(number, values)) for row, values in rows.items())]
    return found


def _settings(entries: Mapping[str, Any], prefix: str = "") -> list[tuple[str, ...]]:
    rows = list[tuple[str, ...]]()
    for key, value in entries.items():
        if isinstance(value, Mapping):
            rows += _settings(value, f"{prefix}{key}.")
        else:
            rows.append((prefix + key, ", ".join(map(str, value)) if isinstance(value, tuple) else str(value)))
    return rows


def _summary(model: Mapping[str, Any], whole: "Model") -> str:
    groups = whole.groups

    def rows(section: str, words: Callable[[Mapping[str, Any]], str]) -> list[tuple[str, ...]]:
        """A family has its first member's words."""
        found, entries = list[tuple[str, ...]](), model[section]
        for each in by_family(groups, entries):
            first, texts = entries[each.members[0]], {words(entries[member]) for member in each.members}
            text = words(first) + f" for {each.members[0]}, and others" * (len(texts) > 1)
            found.append((each.name, text, first["about"]))
        return found

    def lines(section: str, form: str = "%s") -> list[tuple[str, ...]]:
        return [(form % key, f"= {to_text(as_typed(whole, line))}") for key, line in lines_of(whole, section).items()]

    def changes(entries: Mapping[str, Any]) -> str:
        return ", ".join(f"{key} = {item}" for key, item in entries.items())

    time = model["time"]
    end = "a free end in [{:g}, {:g}]".format(*time["end"]) if isinstance(time["end"], tuple) else f"{time['end']:g}"
    paragraphs = [
        f"{model['name']}: {model['title']}" if model["title"] else model["name"],
        model["source"] and f"Source: {model['source']}",
        model["about"],
        model["scenario"] and f"Scenario: {model['scenario']}",
        model["set"] and f"Changed: {changes(model['set'])}",
        f"Time: {time['start']:g} to {end}"
        + (f" ({time['unit']})" if time["unit"] else "")
        + f", in steps of {whole.step:g}" * bool(whole.step)
        + f", with Caputo derivatives of order {whole.order:g}" * (whole.order < 1),
        earlier := earlier_run_words(whole),
    ]
    reached = {name: state.initial for name, state in whole.states.items()} if earlier else {}
    sections: dict[str, list[tuple[str, ...]]] = {
        "Indices": [(name, members_words(members)) for name, members in groups.indices.items()],
        f"States {given_when(whole)}" if earlier else "States": _numbers(whole, "states", given_states(whole)),
        "States at the start": [*family_rows(groups, reached, total=True)],
        "Controls": rows("controls", _limits),
        "Decisions": rows("decisions", lambda each: f"[{each['min']:g}, {each['max']:g}]"),
        "Series": rows("series", lambda each: series_words(Series(**each))),
        "Parameters": _numbers(whole, "parameters", whole.parameters),
        **_matrices(whole),
        "Definitions": lines("definitions"),
        **({"Next": lines("dynamics")} if whole.step else {"Dynamics": lines("dynamics", "%s'")}),
        "History": lines("history"),
        "Objective": [(sense, to_text(as_typed(whole, line))) for sense, line in lines_of(whole, "objective").items()],
        "Constraints": [(name, _constraint(whole, each)) for name, each in constraint_lines(whole).items()],
        "Outcomes": lines("outcomes"),
        "Strategies": [(name, ", ".join(names_words(groups, own))) for name, own in model["strategies"].items()],
        "Scenarios": [(name, changes(entries)) for name, entries in model["scenarios"].items()],
        **{key.title(): _settings(model[key]) for key in _AS_TYPED},
    }
    blocks = [textwrap.fill(paragraph, WIDTH) for paragraph in paragraphs if paragraph]
    blocks += [f"{title}\n{table(rows, '  ')}" for title, rows in sections.items() if rows]
    if notes := [
        textwrap.fill(note, WIDTH, initial_indent="  - ", subsequent_indent="    ") for note in model["notes"]
    ]:
        blocks.append("\n".join(["Notes", *notes]))
    return "\n\n".join(blocks)
