"""The model under constant effort, and under its other scenarios."""

import math
from collections.abc import Iterator

from ocp.model.groups.quantities import Quantity, by_family
from ocp.model.schema import Model
from ocp.presentation.document import (
    Code,
    Draft,
    Items,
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
from ocp.presentation.plots import style
from ocp.presentation.plots.curves import active_controls
from ocp.presentation.plots.solution import plot_runs
from ocp.presentation.report.findings import Findings
from ocp.presentation.report.sections.words import J, at_end, mark, tidied
from ocp.problem.conversion import leaves_numbers_open
from ocp.workflows.compare.figures import burdens

_MOST_CONTROLS = 4
_MOST_STATES = 12
_LONGEST_CHANGE = 120  # characters, since a family's values may be thousands


def constant_effort(findings: Findings) -> Iterator[Draft]:
    """Single against combined measures. Left out where a constant effort might not be allowed."""
    model, optimum = findings.model, findings.main.solution
    if model.constraints or leaves_numbers_open(model) or not optimum.converged:
        return
    controls = {
        name: model.controls[name] for name in (active_controls(optimum) if findings.optimised else model.controls)
    }
    if not 0 < len(controls) <= _MOST_CONTROLS or not all(
        c.min == c.off < c.max < math.inf and not (c.lower or c.upper) for c in controls.values()
    ):
        return
    shared = {name: c.min + (c.max - c.min) / len(controls) for name, c in controls.items()}
    policies = [*({name: c.max} for name, c in controls.items()), shared, {n: c.max for n, c in controls.items()}]
    runs = {}
    rows: Rows = []
    for efforts in policies if len(controls) > 1 else policies[:1]:
        label: list = [piece for name, u in efforts.items() for piece in (", ", symbol(name), " = ", Numeral(u, 3))][1:]
        run = findings.simulate(model, efforts)
        for remark in filter(None, (run.message, *run.warnings)):
            yield warning_notice(["With ", *label, f": {remark}"])
        if run.converged:
            runs[", ".join(f"{style.symbol(name)} = {u:.3g}" for name, u in efforts.items())] = run
            rows.append(
                [label, Numeral(run.objective, 9), *(Numeral(each.total(run.final_state)) for each in _shown(model))]
            )
    if not runs:
        return
    if findings.optimised:
        rows.append(
            ["optimal", Numeral(optimum.objective, 9), *(Numeral(q.total(optimum.final_state)) for q in _shown(model))]
        )
    caption = "Full effort throughout."
    if len(controls) > 1:
        caption = "Each control alone at full effort, all of them at an equal share of it, and all at full effort."
    yield picture("constant_effort", caption, plot_runs, runs, _shown(model))
    header: list[Text] = ["Effort", J, *map(at_end, _shown(model))]
    yield tidied(Table("constant_effort", "What constant effort achieves.", header, rows))


def scenarios(findings: Findings) -> Iterator[Draft]:
    model, results = findings.model, findings.scenarios
    if not results:
        return
    changes = {
        name: [Code(f"{key} = {value}"[:_LONGEST_CHANGE]) for key, value in model.scenarios[name].items()]
        for name in results
    }
    yield Items([[f"{name}: ", *joined(listed)] for name, listed in changes.items()])
    if others := [name for name in model.scenarios if name not in results]:
        yield Paragraph(f"These are left to reports of their own: {', '.join(others)}.")
    for name, result in results.items():
        if not result.trusted:
            yield Notice("bad", f"Scenario {name}: {result.verdict}.", result.reason)
        for warning in result.solution.warnings:
            yield Notice("caution", f"Scenario {name}:", warning)
    every = {"as above": findings.main, **results}
    runs = {name: result.solution for name, result in every.items() if result.solution.converged}
    rows: Rows = [["Verdict", *(mark(result.verdict) for result in every.values())]]
    rows += [[J, *(Numeral(runs[name].objective if name in runs else None, 9) for name in every)]] * bool(
        model.objective
    )
    for state in _shown(model):
        rows.append(
            [at_end(state), *(Numeral(state.total(runs[name].final_state) if name in runs else None) for name in every)]
        )
    yield Table("scenarios", "The results in each scenario.", ["Quantity", *every], rows)
    if len(runs) > 1:
        controls = by_family(model.groups, active_controls(next(iter(runs.values()))))[:_MOST_CONTROLS]
        caption = f"The states{' and optimal controls' * bool(controls)} in each scenario."
        labelled = {style.literal(name): run for name, run in runs.items()}
        yield picture("scenarios", caption, plot_runs, labelled, [*_shown(model), *controls])


def _shown(model: Model) -> list[Quantity]:
    every = by_family(model.groups, model.states)
    return every if len(every) <= _MOST_STATES else by_family(model.groups, burdens(model))[: _MOST_STATES // 2]
