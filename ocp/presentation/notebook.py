"""Models and results as a notebook shows them. Nothing is solved or drawn for it."""

from collections.abc import Iterator
from functools import singledispatch
from typing import TYPE_CHECKING, Any

from ocp.analysis import Analysis
from ocp.analysis.derivation import OptimalitySystem
from ocp.model.groups.quantities import by_family
from ocp.model.schema import Model
from ocp.presentation.document import (
    Block,
    EquationList,
    Heading,
    Notice,
    Paragraph,
    Rows,
    Table,
    Text,
    subsections,
    symbol,
    warning_notice,
)
from ocp.presentation.equations import model_equations
from ocp.presentation.numbers import Numeral
from ocp.presentation.report.sections.fit import estimates
from ocp.presentation.report.sections.model import value_tables
from ocp.presentation.report.sections.policy import policy_words
from ocp.presentation.report.sections.results import plan_table
from ocp.presentation.report.sections.words import METHODS, J, at_end, mark, values_cell
from ocp.presentation.theory.analysis import all_sections
from ocp.presentation.wording import earlier_run_words, fit_words
from ocp.presentation.writers.html import to_fragment
from ocp.results import Solution
from ocp.workflows.compare import Comparison, Ranking
from ocp.workflows.fit import Fit
from ocp.workflows.reproduce import Reproduction
from ocp.workflows.robust import RobustPolicy
from ocp.workflows.study import Study
from ocp.workflows.validate import Validation

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 30


def notebook_html(value: object) -> str:
    return to_fragment([*_blocks(value), *(warning_notice(w) for w in getattr(value, "warnings", ()))])


@singledispatch
def _blocks(value: object) -> Iterator[Block]:
    raise TypeError(f"a {type(value).__name__} has no form for a notebook")


@_blocks.register
def _model(model: Model) -> Iterator[Block]:
    yield Heading(model.title or model.name)
    end = f"{model.end[1]:g}" if model.end[0] == model.end[1] else "a free end in [{:g}, {:g}]".format(*model.end)
    yield Paragraph(f"{model.about} Time runs from {model.start:g} to {end}{f' ({model.unit})' * bool(model.unit)}.")
    yield from [Paragraph(earlier)] if (earlier := earlier_run_words(model)) else []
    for heading, listed in model_equations(model).items():
        yield from (Heading(heading), EquationList(listed))
    yield from value_tables(model)


@_blocks.register
def _solution(solution: Solution) -> Iterator[Block]:
    model, simulated = solution.model, solution.method == "simulation"
    if not solution.converged:
        yield Notice("bad", "Failed.", solution.message)
        return
    title = "Simulated." if simulated else f"Converged by {METHODS[solution.method]}."
    yield Notice("good", title, solution.trust.sentence() if solution.trust else "")
    if not simulated:
        yield Paragraph(policy_words(solution))
    rows: Rows = [[["Objective ", J], Numeral(solution.objective, 10)]] * bool(model.objective)
    rows += [[at_end(q), Numeral(q.total(solution.final_state))] for q in by_family(model.groups, model.states)]
    for values in (solution.decisions, solution.outcomes):
        rows += [[symbol(each.name), values_cell(each, values)] for each in by_family(model.groups, values)]
    yield _table(["Quantity", "Value"], rows)
    yield from [plan_table(model, solution.periods)] if solution.periods else []


@_blocks.register
def _validation(found: Validation) -> Iterator[Block]:
    yield Notice(mark(found.verdict).tone, f"Verdict: {found.verdict}.", found.reason)
    sides = found.collocation, found.sweep
    rows: Rows = [
        [s.method, mark(s.status), Numeral(s.objective, 11), Numeral(s.checks["optimality_residual"], 2)] for s in sides
    ]
    yield _table(["Method", "Status", J, "Residual of the minimum principle"], rows)
    yield from (warning_notice(w) for w in dict.fromkeys(w for side in sides for w in side.warnings))


@_blocks.register
def _analysis(found: Analysis) -> Iterator[Block]:
    return subsections(all_sections(found))


@_blocks.register
def _optimality(found: OptimalitySystem) -> Iterator[Block]:
    return subsections(found.sections())


@_blocks.register
def _comparison(found: Comparison) -> Iterator[Block]:
    yield Paragraph(f"By the objective, the best is {found.best}." if found.best else found.message)
    yield _frame(found.to_frame(), "strategy", "status", "objective", "cost", "effect", "icer", "standing")


@_blocks.register
def _ranking(found: Ranking) -> Iterator[Block]:
    yield _frame(found.to_frame(), "strategy", "cost", "effect", "icer", "versus", "standing")


@_blocks.register
def _study(found: Study) -> Iterator[Block]:
    yield Paragraph(f"{found.solved} solved, and {found.failed} failed.")
    yield _frame(found.to_frame(), *found.keys, "strategy", "status", "objective")


@_blocks.register
def _reproduction(found: Reproduction) -> Iterator[Block]:
    yield Paragraph(found.summary)
    rows: Rows = [[c.where, c.about, c.printed, c.shown, mark(c.standing)] for c in found.claims]
    yield _table(["Where", "What", "Printed", "Computed", "Standing"], rows)


@_blocks.register
def _fit(found: Fit) -> Iterator[Block]:
    yield Notice("good", "Converged.", fit_words(found)) if found.converged else Notice("bad", "Failed.", found.message)
    yield Paragraph(" ".join(found.rows))
    yield from [estimates(found)] if found.converged else []


@_blocks.register
def _robust(found: RobustPolicy) -> Iterator[Block]:
    yield Notice(mark(found.verdict).tone, f"Verdict: {found.verdict}.", found.reason)
    if found.trials:
        rows: Rows = [[t.policy, f"{t.count} {t.on}", Numeral(t.mean), Numeral(t.worst)] for t in found.trials]
        yield _table(["Policy", "Tried on", ["Mean ", J], ["Worst ", J]], rows)
        yield from [plan_table(found.model, found.periods)] if found.periods else []


def _frame(frame: "pd.DataFrame", *wanted: str) -> Table:
    def cell(value: Any) -> Text:
        return value if isinstance(value, str) else Numeral(value if isinstance(value, int | float) else None)

    frame = frame.reset_index()
    columns = [name for name in dict.fromkeys(wanted) if name in frame and frame[name].notna().any()]
    return _table([*columns], [list(map(cell, row)) for row in frame[columns].to_numpy().tolist()])


def _table(header: list[Text], rows: Rows) -> Table:
    rest: Rows = [[f"{len(rows) - _MOST_ROWS} more", *[""] * (len(header) - 1)]] if len(rows) > _MOST_ROWS else []
    return Table(header=header, rows=rows[:_MOST_ROWS] + rest)
