"""What follows from the equations alone: R0, the equilibria and the optimality system."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from ocp.analysis import Analysis
from ocp.analysis.derivation import derive
from ocp.analysis.result import has_bifurcation
from ocp.model.groups.quantities import by_family, family_totals
from ocp.presentation.document import (
    Draft,
    Heading,
    Inline,
    Items,
    Math,
    Paragraph,
    Rows,
    Table,
    Text,
    overall_name,
    subsections,
    symbol,
    typeset,
)
from ocp.presentation.numbers import Numeral
from ocp.presentation.pictures import picture
from ocp.presentation.report.findings import Findings
from ocp.presentation.report.sections.words import R0, tidied
from ocp.presentation.theory.analysis import (
    delay_words,
    equilibria_words,
    family_note,
    posedness_sections,
    reproduction_sections,
)

_MOST_EIGENVALUES = 8


def reproduction_number(findings: Findings) -> Iterator[Draft]:
    if not findings.model.analysis.infected or not (found := findings.analysis):
        return
    first, *others = reproduction_sections(found)
    yield from subsections([replace(first, title=""), *others])  # the report's section has its heading
    rows: Rows = [
        [symbol(name), Numeral(index, 4)]
        for name, index in family_totals(found.model.groups, found.sensitivity).items()
        if index
    ]
    if rows:
        yield Heading("Sensitivity")
        meaning: Text = [
            "The relative change in ",
            R0,
            " for a small relative change in each parameter. ",
            family_note(found.model),
        ]
        yield picture("sensitivity", meaning, found.plot_sensitivity)
        yield Table("sensitivity", "The sensitivity indices that are not 0.", ["Parameter", "Index"], rows)


def equilibria(findings: Findings) -> Iterator[Draft]:
    model, found = findings.model, findings.analysis
    if not found or not (model.analysis.infected or found.equilibria):
        return
    frozen = "" if found.at is None else f"The rates are frozen as they are at t = {found.at:g}. "
    yield Paragraph(typeset(model, "The controls are off. " * bool(model.controls) + frozen + equilibria_words(found)))
    if found.equilibria:
        yield from _stability(found)
    yield picture("initial_values", "The states from several initial values.", found.plot_trajectories)
    if has_bifurcation(found):
        yield picture("bifurcation", "The equilibria as one parameter varies.", found.plot_bifurcation)
    yield from subsections(posedness_sections(found))


def optimality_system(findings: Findings) -> Iterator[Draft]:
    if findings.optimised:
        yield from subsections(derive(findings.model, findings.strategy).sections())


def _stability(found: Analysis) -> Iterator[Draft]:
    labels = [Math(rf"\mathcal{{E}}_{{{i}}}", f"E{i}") for i in range(len(found.equilibria))]
    labelled = list(zip(labels, found.equilibria, strict=True))
    rows: Rows = [
        [overall_name(each), *(Numeral(each.total(e.state)) for e in found.equilibria)]
        for each in by_family(found.model.groups, found.model.states)
    ]
    yield tidied(Table("equilibria", "The non-negative equilibria.", ["State", *labels], rows))
    rows = [[label, e.kind, e.stability, _eigenvalues(e.eigenvalues)] for label, e in labelled]
    values = "Roots" if found.model.kind == "delay" else "Eigenvalues"
    caption = f"Local stability, with the {values.lower()} by falling {'size' if found.model.step else 'real part'}."
    header = ["Equilibrium", "Kind", "Stability"]
    numbers: Rows = [
        [label, e.kind, e.stability, Numeral(z.real), Numeral(z.imag)] for label, e in labelled for z in e.eigenvalues
    ]
    data = Table(header=[*header, "Real part", "Imaginary part"], rows=numbers)
    yield tidied(Table("stability", caption, [*header, values], rows, data))
    if scans := [[label, ": ", *typeset(found.model, words)] for label, e in labelled for words in delay_words(e)]:
        yield Items(scans)


def _eigenvalues(values: Iterable[complex]) -> list[Inline]:
    distinct = [value for value in values if value.imag >= 0]
    pieces: list[Inline] = []
    for value in distinct[:_MOST_EIGENVALUES]:
        pair: list[Inline] = [" ± ", Numeral(value.imag, 4), "i"] if value.imag else []
        pieces += [", ", Numeral(value.real, 4), *pair]
    return pieces[1:] + ([", …"] if len(distinct) > _MOST_EIGENVALUES else [])
