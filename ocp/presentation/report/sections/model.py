"""The model as its file states it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

from ocp.expressions.notation import subscripted
from ocp.expressions.tree import Expression, names
from ocp.model import doubts
from ocp.model.delays import without_delays
from ocp.model.faults import Faults
from ocp.model.groups.quantities import Quantity, by_family
from ocp.model.lines import formula_of, given_states
from ocp.model.schema import Model
from ocp.presentation import latex
from ocp.presentation.document import (
    Draft,
    EquationList,
    Heading,
    Items,
    Math,
    Paragraph,
    Rows,
    Table,
    Text,
    joined,
    symbol,
    warning_notice,
)
from ocp.presentation.equations import DYNAMICS, Equation, model_equations, named
from ocp.presentation.numbers import Numeral
from ocp.presentation.pictures import picture
from ocp.presentation.plots import style
from ocp.presentation.plots.flows import plot_flows
from ocp.presentation.plots.series import plot_series
from ocp.presentation.report.findings import Findings
from ocp.presentation.report.sections.words import Gather, formula, tidied, values_cell, with_members
from ocp.presentation.wording import earlier_run_words, given_when, hold_words, matrix_of, members_words, series_words

_Column = Callable[[Quantity], Text]

_MOST_BOXES = 12
_LONGEST_LABEL = 14  # characters on an arrow; a longer rate stands below the diagram
_DIGITS = 10  # values are shown as typed
_FAMILY_DIGITS = 6  # where several share a line
_KINDS = {
    "ordinary": "",
    "delay": " Before the start a state has its initial value and a control is off, unless a history is given.",
    "fractional": " The derivatives are Caputo's, from the start. An integral is the ordinary one.",
    "discrete": " A sum over t takes every step but the last time.",
}


def description(findings: Findings) -> Iterator[Draft]:
    model = findings.model
    yield from (Paragraph(text) for text in model.about.split("\n\n") if text.strip())
    if model.source:
        yield Paragraph(f"Source: {model.source}")
    if model.notes:
        yield Heading("Notes")
        yield Items(model.notes)


def diagram(findings: Findings) -> Iterator[Draft]:
    """Left out where no class passes anything to another."""
    model = findings.model
    classes = [each.stem for each in by_family(model.groups, model.states)]
    if not 1 < len(classes) <= _MOST_BOXES or not any(each.source and each.target for each in findings.transfers):
        return
    arrows, long = [], list[Equation]()
    for each in findings.transfers:
        code = latex.formula(each.rate) if each.rate else ""
        if each.rate and (latex.width_of(code) > _LONGEST_LABEL or not style.mathematics(code, "")):
            long.append(named(name := f"F{len(long) + 1}", each.rate))
            code = latex.symbol(name)
        arrows.append((each.source, each.target, code and f"${code}$"))
    caption = "The flows between the classes, as read from the equations."
    caption += " Those within a family are not drawn." * bool(model.groups.indices)
    caption += {"delay": " Delays are not shown.", "discrete": " Each is over one step."}.get(model.kind, "")
    timed = any(names(without_delays(model.inline(rate))) & {"t"} for rate in model.dynamics.values())
    yield picture(
        "flows", caption + " Rates that depend on t are taken at the start." * timed, plot_flows, classes, arrows
    )
    if long:
        yield EquationList(long)


def equations(findings: Findings) -> Iterator[Draft]:
    model = findings.model
    early, late = (Numeral(end, _DIGITS) for end in model.end)
    end: list = [" = ", late] if early == late else [", which is free between ", early, " and ", late]
    start: list = [
        "Time runs from ",
        Math("t_0", "t0"),
        " = ",
        Numeral(model.start, _DIGITS),
        " to ",
        Math("t_f", "tf"),
    ]
    for heading, listed in model_equations(model).items():
        yield from (Heading(heading), EquationList(listed))
        if heading == DYNAMICS:
            yield Paragraph([*start, *end, f" ({model.unit})" * bool(model.unit), ".", _KINDS[model.kind]])
            if earlier := earlier_run_words(model):
                yield Paragraph(earlier)


def quantities(findings: Findings) -> Iterator[Draft]:
    model = findings.model
    yield Heading("Values")
    yield from value_tables(model)
    if model.series:
        before = " and the run before it, which ends at the dotted line" * isinstance(model.since, float)
        yield picture("series", f"The series over the horizon{before}. Dots mark the given values.", plot_series, model)
    for place, cause in doubts.of_the_text(model):  # `model.warnings` has the path and the lines of the user's own file
        yield warning_notice(Faults().describe(place, cause))
    yield from map(warning_notice, doubts.of_the_times(model))


def value_tables(model: Model) -> Iterator[Table]:
    indices: Rows = [[symbol(name), members_words(members)] for name, members in model.groups.indices.items()]
    if indices:
        listed: Rows = [[name, member] for name, members in model.groups.indices.items() for member in members]
        data = Table(header=["Index", "Member"], rows=listed)
        yield Table("indices", "The indices.", ["Index", "Members"], indices, data)
    for make in (_states, _controls, _decisions, _series, _parameters):
        if (table := with_members(model, partial(make, model))).rows:
            yield table
    matrices = [
        (each, found) for each in by_family(model.groups, model.parameters) if (found := matrix_of(model, each))
    ]
    for k, (each, (columns, values)) in enumerate(matrices, 1):
        *down, across = map(symbol, subscripted(each.name)[1])
        caption: Text = ["The values of ", symbol(each.name), ", with a column for each ", across, "."]
        rows: Rows = [[label, *(Numeral(x, _FAMILY_DIGITS) for x in row)] for label, row in values.items()]
        yield Table(f"matrix_{k}", caption, [joined(down), *columns], rows)


def _states(model: Model, gather: Gather) -> Table:
    initial, given_as = _numbers(model.states, "initial"), partial(_formula, model, "states")
    columns: dict[str, _Column] = {"Initial value": initial, "Given as": given_as}
    if earlier_run_words(model):
        given = _numbers(given_states(model), "initial")
        columns = {f"Value {given_when(model)}": given, "Given as": given_as, "At the start": initial}
    return _table("states", "State", model.states, gather, columns | {"Unit": _text(model.states, attrgetter("unit"))})


def _controls(model: Model, gather: Gather) -> Table:
    def bound(side: str, moving: str) -> _Column:
        if not any(getattr(control, moving) for control in model.controls.values()):
            return _numbers(model.controls, side)
        return _text(model.controls, lambda control: _bound(getattr(control, moving), getattr(control, side)))

    columns = {
        "Least": bound("min", "lower"),
        "Greatest": bound("max", "upper"),
        "When off": _numbers(model.controls, "off"),
        "Window": _text(model.controls, lambda each: "{:g} to {:g}".format(*each.window) if each.window else ""),
        "Held": _text(model.controls, lambda each: hold_words(each.changes)),
    }
    return _table("controls", "Control", model.controls, gather, columns)


def _decisions(model: Model, gather: Gather) -> Table:
    keys = {"Least": "min", "Greatest": "max", "When off": "value"}
    columns = {heading: _numbers(model.decisions, key) for heading, key in keys.items()}
    return _table("decisions", "Decision", model.decisions, gather, columns)


def _series(model: Model, gather: Gather) -> Table:
    table = _table("series", "Series", model.series, gather, {"Data": _text(model.series, series_words)})
    points: Rows = [
        [name, Numeral(t), Numeral(value)]
        for name, s in model.series.items()
        for t, value in zip(s.t, s.value, strict=True)
    ]
    return replace(table, data=Table(header=["Series", "t", "Value"], rows=points))


def _parameters(model: Model, gather: Gather) -> Table:
    columns: dict[str, _Column] = {
        "Value": _numbers(model.parameters, "value"),
        "Given as": partial(_formula, model, "parameters"),
        "Unit": _text(model.parameters, attrgetter("unit")),
    }
    return _table("parameters", "Parameter", model.parameters, gather, columns)


def _table(name: str, first: str, entries: Mapping[str, Any], gather: Gather, columns: Mapping[str, _Column]) -> Table:
    cells = [*columns.values(), _text(entries, attrgetter("about"))]
    rows: Rows = [[symbol(each.name), *(cell(each) for cell in cells)] for each in gather(entries)]
    return tidied(Table(name, f"The {name}.", [first, *columns, "Meaning"], rows)) if rows else Table()


def _numbers(entries: Mapping[str, Any], key: str) -> _Column:
    values = {name: getattr(entry, key) for name, entry in entries.items()}
    return lambda each: values_cell(each, values, _FAMILY_DIGITS if each.is_family else _DIGITS)


def _text(entries: Mapping[str, Any], words: Callable[[Any], Text]) -> _Column:
    """A family has its last member's."""
    return lambda each: words(entries[each.members[-1]])


def _formula(model: Model, section: str, quantity: Quantity) -> Text:
    given = formula_of(model, section, quantity)
    return formula(given) if given and names(given) else ""


def _bound(moving: Expression | None, constant: float) -> Text:
    return formula(moving) if moving else Numeral(constant, _DIGITS)
