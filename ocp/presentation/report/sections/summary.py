"""The first and last words of a report: what was found, and how to find it again."""

from collections.abc import Iterable, Iterator
from functools import partial

from ocp.presentation.document import (
    Code,
    Draft,
    Inline,
    Items,
    Listing,
    Notice,
    Paragraph,
    Table,
    Text,
    as_text,
    joined,
    symbol,
    typeset,
)
from ocp.presentation.numbers import Numeral
from ocp.presentation.pictures import picture
from ocp.presentation.plots.curves import active_controls
from ocp.presentation.plots.solution import plot_policy
from ocp.presentation.report.findings import Findings
from ocp.presentation.report.provenance import provenance, source_files
from ocp.presentation.report.sections.policy import gain_words, policy_words
from ocp.presentation.report.sections.words import METHODS, R0, Gather, J, mark, timed, values_cell, with_members
from ocp.presentation.theory.analysis import branching_words

_TITLES = {
    "agree": "The two methods agree.",
    "disagree": "The two methods disagree.",
    "inconclusive": "Inconclusive.",
    "simulated": "Simulated.",
    "failed": "The simulation failed.",
}
_OPTIMUM = {True: "This is the global optimum.", False: "This optimum is local: it is not proved that none is better."}
_NOTHING_TO_OPTIMISE = "There is nothing to optimise, so the model is integrated and analysed as it stands."


def subtitle(findings: Findings) -> list[Inline]:
    model = findings.model
    pieces: list[Inline] = ["Report on the model ", Code(model.name)]
    pieces += [", scenario ", Code(model.scenario)] if model.scenario else []
    pieces += [", strategy ", Code(findings.strategy)] if findings.strategy != "all" else []
    changes = [Code(f"{key} = {value}") for key, value in model.changes.items()]
    return pieces + ([", with ", *joined(changes)] if changes else [])


def summary(
    findings: Findings, policy: Iterable[Draft], failures: list[str], cautions: list[tuple[str, Notice]]
) -> Iterator[Draft]:
    """What a referee needs first. `cautions` are those of the sections below, each with its heading."""
    main, validation = findings.main, findings.main.validation
    reason = _NOTHING_TO_OPTIMISE if main.verdict == "simulated" else main.reason
    if main.verdict == "agree" and main.solution.trust:
        reason += f" {_OPTIMUM[main.solution.trust.global_optimum]}"
    yield Notice(mark(main.verdict).tone if main.solution.converged else "bad", _TITLES[main.verdict], reason)
    if (printed := findings.found("reproduction")) and printed.claims:
        wrong = printed.counts["does not follow"]
        title = f"{wrong} of the paper's figures {'does' if wrong == 1 else 'do'} not follow."
        yield Notice("bad" if wrong else "good", title if wrong else "No printed figure is refuted.", printed.summary)
    yield from (Notice("bad", "A failure below.", failure) for failure in failures)
    sides = (validation.collocation, validation.sweep) if validation else (main.solution,)
    warnings: dict[str, list[str]] = {warning: [] for side in sides for warning in side.warnings}
    for where, notice in cautions:
        if notice.repeated_under:
            place = where if notice.repeated_under == "section" else notice.title.strip(":.")
            warnings.setdefault(as_text(notice.text), []).append(place)
    for text, places in warnings.items():
        yield Notice("caution", f"Warning ({', '.join(dict.fromkeys(places))})." if places else "Warning.", text)
    if (found := findings.found("analysis")) and found.bifurcation and found.bifurcation.direction == "backward":
        yield Notice("caution", "Backward bifurcation.", typeset(findings.model, branching_words(found)))
    yield from policy
    if (table := with_members(findings.model, partial(_headline_table, findings))).rows:
        yield table


def policy(findings: Findings) -> Iterator[Draft]:
    solution = findings.main.solution
    if findings.optimised and solution.converged:
        yield Paragraph([*policy_words(solution), *gain_words(solution, findings.uncontrolled)])
        if active_controls(solution):
            yield picture("policy", "The optimal controls.", plot_policy, solution)


def _headline_table(findings: Findings, gather: Gather) -> Table:
    return Table("summary", "The main results.", ["Quantity", "Value"], list(_headlines(findings, gather)))


def _headlines(findings: Findings, gather: Gather) -> Iterator[list[Text]]:
    model, solution, validation = findings.model, findings.main.solution, findings.main.validation
    if validation:
        for side in (validation.collocation, validation.sweep):
            value = Numeral(side.objective, 10) if side.converged else mark("failed")
            yield [["Objective ", J, f" by {METHODS[side.method]}"], value]
        if validation.verdict != "inconclusive":
            for name, gap, limit in (
                ("objective", validation.objective_gap, validation.objective_limit),
                ("controls", validation.control_gap, validation.control_limit),
            ):
                yield [[f"Gap in the {name} (limit ", Numeral(limit, 2), ")"], Numeral(gap, 2)]
        if model.end[0] < model.end[1] and solution.converged:
            yield [timed("Final time", model), Numeral(solution.final_time, 8)]
        for each in gather(solution.decisions if solution.converged else ()):
            yield [["Decision ", symbol(each.name)], values_cell(each, solution.decisions)]
    idle = findings.uncontrolled if validation else solution
    if idle and idle.converged and model.objective and (model.end[0] == model.end[1] or not validation):
        broken = ", which breaks a constraint" if "constraint_violated" in idle.warning_codes else ""
        yield [["Objective ", J, f" without control{broken}"], Numeral(idle.objective, 10)]
    if (analysis := findings.found("analysis")) and analysis.R0 is not None:
        when = "" if analysis.at is None else f", with the rates at t = {analysis.at:g}"
        yield [["Reproduction number ", R0, " without control" * bool(model.controls) + when], Numeral(analysis.R0, 7)]


def running_again(findings: Findings) -> Iterator[Draft]:
    record = provenance(findings)
    where = ", run in this report's folder," if source_files(findings.model) else ""
    yield Paragraph(f"This command{where} makes the report again:")
    yield Listing(record["command"])
    versions = ", ".join(f"{name} {number}" for name, number in record["versions"].items())
    yield Items(
        [
            ["The model's SHA-256 hash, which covers its scenario and changes: ", Code(record["hash"])],
            ["Tolerance ", Numeral(findings.tol), "; every other option of both methods has its default."],
            f"Versions: {versions}.",
        ]
    )
