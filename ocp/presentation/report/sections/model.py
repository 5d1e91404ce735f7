"""The model as its file states it."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ocp.expressions.tree import Expression, names
from ocp.model import doubts
from ocp.model.delays import without_delays
from ocp.model.faults import Faults
from ocp.model.groups.quantities import by_family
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
from ocp.presentation.report.sections.words import formula, tidied, values_cell
from ocp.presentation.wording import hold_words, members_words, series_words

_MOST_BOXES = 12
_LONGEST_LABEL = 14  # characters on an arrow; a longer rate stands below the diagram
_DIGITS = 10  # values are shown as typed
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
            yield Paragraph(
                [*start, *end, f". Its unit is the {model.unit}." if model.unit else ".", _KINDS[model.kind]]
            )


def quantities(findings: Findings) -> Iterator[Draft]:
    model = findings.model
    yield Heading("Values")
    yield from value_tables(model)
    if model.series:
        yield picture("series", "The series over the horizon. Dots mark the given values.", plot_series, model)
    for place, cause in doubts.of_the_text(model):  # `model.warnings` has the path and the lines of the user's own file
        yield warning_notice(Faults().describe(place, cause))
    yield from map(warning_notice, doubts.of_the_times(model))


def value_tables(model: Model) -> Iterator[Table]:
    def rows(entries: Mapping[str, Any], *cells: str | Callable[[Any], Text]) -> Rows:
        """A name among `cells` is that of a number, and the others are read from a family's last member."""
        return [
            [
                symbol(each.name),
                *(
                    values_cell(
                        each,
                        {m: getattr(entries[m], cell) for m in each.members},
                        _DIGITS if len(each.members) == 1 else 4,
                    )
                    if isinstance(cell, str)
                    else cell(entries[each.members[-1]])
                    for cell in cells
                ),
                entries[each.members[-1]].about,
            ]
            for each in by_family(model.groups, entries)
        ]

    def bound(side: str, moving: str) -> str | Callable[[Any], Text]:
        if not any(getattr(control, moving) for control in model.controls.values()):
            return side
        return lambda control: _bound(getattr(control, moving), getattr(control, side))

    def given(entry: Any) -> Text:
        return formula(entry.expression) if names(entry.expression) and not model.groups.indices else ""

    def unit(entry: Any) -> Text:
        return entry.unit

    indices: Rows = [[symbol(name), members_words(members)] for name, members in model.groups.indices.items()]
    states, parameters = rows(model.states, "initial", given, unit), rows(model.parameters, "value", given, unit)
    controls = rows(
        model.controls,
        *(bound("min", "lower"), bound("max", "upper"), "off"),
        lambda control: "{:g} to {:g}".format(*control.window) if control.window else "",
        lambda control: hold_words(control.changes),
    )
    decisions, series = rows(model.decisions, "min", "max", "value"), rows(model.series, series_words)
    for table in (
        Table("indices", "The indices.", ["Index", "Members"], indices),
        Table("states", "The states.", ["State", "Initial value", "Given as", "Unit", "Meaning"], states),
        Table(
            "controls",
            "The controls.",
            ["Control", "Least", "Greatest", "When off", "Window", "Held", "Meaning"],
            controls,
        ),
        Table("decisions", "The decisions.", ["Decision", "Least", "Greatest", "When off", "Meaning"], decisions),
        Table("series", "The series.", ["Series", "Data", "Meaning"], series),
        Table("parameters", "The parameters.", ["Parameter", "Value", "Given as", "Unit", "Meaning"], parameters),
    ):
        if table.rows:
            yield tidied(table)


def _bound(moving: Expression | None, constant: float) -> Text:
    return formula(moving) if moving else Numeral(constant, _DIGITS)
