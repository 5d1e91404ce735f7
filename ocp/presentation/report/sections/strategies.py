"""The strategies side by side."""

from collections.abc import Iterator
from functools import partial

from ocp.diagnostics.advice import listed
from ocp.expressions.printing import to_text
from ocp.model.groups.quantities import Quantity, by_family, small_families_apart
from ocp.model.schema import Model
from ocp.presentation.document import (
    Code,
    Draft,
    Heading,
    Math,
    Notice,
    Paragraph,
    Rows,
    Table,
    Text,
    joined,
    symbol,
    warning_notice,
)
from ocp.presentation.numbers import Numeral
from ocp.presentation.pictures import picture
from ocp.presentation.ranking import standing
from ocp.presentation.report.findings import Findings
from ocp.presentation.report.sections.words import Gather, J, formula, mark, tidied, values_cell, with_members
from ocp.presentation.wording import names_words
from ocp.results.assembly import caveats_of
from ocp.workflows.compare.comparison import Comparison, own_warnings
from ocp.workflows.compare.figures import burdens
from ocp.workflows.compare.objective import objective_parts

_MOST_PARTS = 12


def objectives(findings: Findings) -> Iterator[Draft]:
    if not (comparison := _comparison(findings)):
        return
    yield Paragraph(f"The best objective is that of the strategy “{comparison.best}”.")
    rows: Rows = []
    notices = []
    for record in comparison.to_dict()["strategies"]:
        name, validation = record["name"], comparison.validations.get(record["name"])
        solution = comparison.solutions[name]
        simulated = solution.method == "simulation" and solution.converged
        verdict = mark("simulated" if simulated else record["verdict"] or record["status"])
        figures = [
            Numeral(record["objective"], 9),
            Numeral(record["objective_gap"], 2),
            Numeral(record["control_gap"], 2),
        ]
        rows.append(
            [
                name,
                joined([symbol(word) for word in names_words(findings.model.groups, record["controls"])]),
                verdict,
                *figures,
            ]
        )
        if validation and validation.verdict != "agree" and validation is not findings.main.validation:
            notices.append(Notice("bad", f"Strategy {name}: {verdict.text}.", validation.reason))
        elif solution.failure:
            notices.append(Notice(verdict.tone, f"Strategy {name}: {verdict.text}.", solution.message))
    header: list[Text] = ["Strategy", "Controls", "Verdict", J, "Objective gap", "Control gap"]
    yield tidied(Table("strategies", "Each strategy's optimum, and the gaps between the two methods.", header, rows))
    yield from notices
    yield from (warning_notice(text) for text in _new_warnings(findings, comparison))


def outcomes(findings: Findings) -> Iterator[Draft]:
    if not (comparison := _comparison(findings)):
        return
    if (table := with_members(findings.model, partial(_outcomes, findings.model, comparison))).rows:
        yield table


def _outcomes(model: Model, comparison: Comparison, gather: Gather) -> Table:
    records = comparison.to_dict()["strategies"]

    def row(label: Text, group: str, each: Quantity) -> list[Text]:
        return [label, *(Numeral(each.total(record[group])) for record in records)]

    parts = {to_text(part): formula(part) for part in objective_parts(model)}
    classes = by_family(model.groups, burdens(model))[:_MOST_PARTS] if model.analysis.infected else ()
    rows = [row(label, "parts", Quantity(key, (key,))) for key, label in parts.items() if 1 < len(parts) <= _MOST_PARTS]
    for each in small_families_apart(gather(model.outcomes)):
        rows.append([symbol(each.name), *(values_cell(each, record["outcomes"]) for record in records)])
    for each in classes:
        rows.append(
            row(["Total time in " if each.is_family else "Time in ", symbol(each.stem), " averted"], "averted", each)
        )
    caption: Text = ["The parts of ", J, " and the other results of each strategy."]
    return tidied(Table("outcomes", caption, ["Quantity", *comparison.solutions], rows)) if rows else Table()


def curves(findings: Findings) -> Iterator[Draft]:
    if not (comparison := _comparison(findings)):
        return
    if len(comparison.solutions) > 2:  # with one strategy, this would repeat the figures above
        yield picture("strategies", "The states and controls under each strategy.", comparison.plot, "trajectories")
    if findings.model.analysis.infected and any(state.initial for state in findings.model.states.values()):
        efficacy = Math("1 - X(t)/X(0)", "1 - X(t)/X(0)")
        caption: list = [
            "The efficacy ",
            efficacy,
            ", as papers define it. It counts any fall from the initial value, ",
        ]
        caption += ["also one that needs no control, so a strategy's merit is its distance above doing nothing."]
        yield picture("efficacy", caption, comparison.plot, "efficacy")


def cost_effectiveness(findings: Findings) -> Iterator[Draft]:
    if not (comparison := _comparison(findings)) or not (ranking := comparison.ranking):
        return
    settings = findings.model.analysis
    cost: list = (
        ["the outcome ", Code(settings.cost)] if settings.cost else ["minus " * (findings.model.sense == "maximize"), J]
    )
    effect: list = (
        ["the outcome ", Code(settings.effect)] if settings.effect else ["the fall in ", Code(settings.harm or "")]
    )
    yield Heading("Cost-effectiveness")
    yield Paragraph(
        ["The cost is ", *cost, ", and the effect is ", *effect, ". The average ratio (ACER) is cost over effect. "]
        + ["The incremental ratio (ICER) is against the previous strategy on the frontier."]
    )
    rows: Rows = [
        [name, *(Numeral(value) for value in (row.cost, row.effect, row.acer, row.icer)), standing(vars(row))]
        for name, row in ranking.strategies.items()
    ]
    header = ["Strategy", "Cost", "Effect", "ACER", "ICER", "Standing"]
    yield tidied(
        Table("icer", "The strategies by rising effect. Only those on the frontier have an ICER.", header, rows)
    )
    if all(row.icer is None for row in ranking.strategies.values()):
        frontier = listed(f"“{name}”" for name, row in ranking.strategies.items() if row.standing == "frontier")
        yield Paragraph(
            f"There is no ICER, since no other strategy costs less or achieves more than {frontier}. "
            + "That is usual where the cost is the objective, which counts the harm too. To rank by spending alone, "
            "name it as analysis.cost." * (not settings.cost)
        )
    yield picture("plane", "The cost-effectiveness plane.", comparison.plot, "plane")
    if ranking.pairwise:
        rows = [[r.first, Numeral(r.first_icer), r.second, Numeral(r.second_icer), r.dropped] for r in ranking.pairwise]
        caption = (
            f"Pairwise elimination, as in Pang et al. (2019), leaves “{ranking.pairwise_choice}”. "
            "The first of each pair is measured against no cost and no effect, and the second against the first."
        )
        yield Table("pairwise", caption, ["First", "ICER", "Second", "ICER", "Dropped"], rows)
        if ranking.pairwise_choice != comparison.best:
            yield Paragraph(
                f"The best objective belongs to “{comparison.best}”, and this elimination leaves "
                f"“{ranking.pairwise_choice}”. They answer different questions. The objective weighs cost against harm "
                "by the model's own weights. The elimination keeps the least cost for each unit of effect, however "
                "little is achieved."
            )


def _new_warnings(findings: Findings, comparison: Comparison) -> Iterator[str]:
    """Those that the verdict and the section on the states have not given."""
    idle = findings.uncontrolled
    given = [caveat for run in (findings.main.solution, idle) if run for caveat in caveats_of(run)]
    for name, solution in comparison.solutions.items():
        repeated = idle.warning_codes if idle and name == "none" else ()
        for caveat in caveats_of(solution):
            if caveat not in given and caveat.code not in repeated:
                yield f"{name}: {caveat.sentence()}"
    yield from own_warnings(comparison)


def _comparison(findings: Findings) -> Comparison | None:
    """Unless it would only repeat the sections above, or their failure."""
    comparison = findings.comparison
    return (
        comparison if comparison and comparison.best and (len(comparison.solutions) > 2 or comparison.ranking) else None
    )
