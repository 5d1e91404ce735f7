"""Why the answer may be trusted: the checks, and how each method converged."""

from collections.abc import Iterator
from itertools import groupby

from ocp.optimality.checks import objective_limit, residual_limit
from ocp.plots.convergence import plot_refinement, plot_sweeps
from ocp.reporting.document import Block, Heading, Math, Number, Paragraph, Table, Text, joined
from ocp.reporting.findings import Findings
from ocp.reporting.pictures import picture
from ocp.reporting.sections.words import METHODS, J, mark, tidied
from ocp.solution import Solution

_MOST_ROWS = 20  # of a history; the last ones


def checks(findings: Findings) -> Iterator[Block]:
    if not (validation := findings.main.validation):
        return
    yield Paragraph(
        "A solver's own word is not enough. Each method's control is integrated afresh by an adaptive solver, and "
        "must give the same objective and states, meet the constraints, and satisfy the minimum principle."
    )
    sides, tight, loose = (validation.collocation, validation.sweep), objective_limit, residual_limit
    errors = {
        "Error in the objective": ([_objective_error(side) for side in sides], tight),
        "Error in the states": ([side.checks.get("state_error") for side in sides], loose),
        "Violation of the constraints": ([side.checks["constraint_violation"] for side in sides], tight),
        "Residual of the minimum principle": ([side.checks["optimality_residual"] for side in sides], loose),
    }
    if not findings.model.constraints:
        del errors["Violation of the constraints"]
    rows: list[list[Text]] = [
        ["Status", *(mark(side.status) for side in sides), ""],
        [["Objective ", J], *(Number(side.objective if side.converged else None, 11) for side in sides), ""],
        [
            [J, " integrated afresh"],
            *(Number(s.checks["resimulated_objective"] if s.converged else None, 11) for s in sides),
            "",
        ],
        *(
            [name, *(Number(v, 2) for v in values), Number(limit(findings.tol), 2)]
            for name, (values, limit) in errors.items()
        ),
        ["Intervals", *(Number(len(side.mesh) - 1 if side.mesh.size else None) for side in sides), ""],
        ["Iterations", *(Number(side.iterations) for side in sides), ""],
    ]
    yield Table(
        "checks", "Each method's checks. Errors are relative.", ["Check", "Collocation", "Sweep", "Limit"], rows
    )
    if validation.verdict != "inconclusive":
        rows = [
            ["Objective", "relative", Number(validation.objective_gap, 2), Number(validation.objective_limit, 2)],
            [
                "Controls",
                "time average, over the range",
                Number(validation.control_gap, 2),
                Number(validation.control_limit, 2),
            ],
            ["States", "largest, over the size", Number(validation.state_gap, 2), ""],
            ["Costates", "time average, over the size", Number(validation.costate_gap, 2), ""],
        ]
        caption = "The gaps between the methods, each for the worst of its kind. The verdict rests on the first two."
        yield Table("gaps", caption, ["Gap in", "Measure", "Gap", "Limit"], rows)
    for side in (side for side in sides if len(side.local_optima) > 1):
        found = joined([Number(value, 8) for value in side.local_optima])
        yield Paragraph(
            [f"From different first guesses, {METHODS[side.method]} found local optima with ", J, " = ", *found, "."]
        )


def refinement(findings: Findings) -> Iterator[Block]:
    if not (validation := findings.main.validation) or not (history := validation.collocation.history):
        return
    yield Heading("Mesh refinement")
    reference, meaning = _reference(validation.collocation, validation.sweep)
    caption = ["Collocation's solves in order: the objective's error (left) and the mesh's size (right). ", *meaning]
    if len(validation.collocation.local_optima) > 1:
        caption.append(" The solves that stay far from it belong to other local optima.")
    yield picture("refinement", plot_refinement(validation.collocation, reference), caption)
    rows = [
        [Number(i), row["stage"], *(Number(row.get(key)) for key in ("intervals", "degree", "iterations"))]
        + [Number(row["objective"], 11), Number(row.get("estimated_error"), 2)]
        for i, row in enumerate(history, 1)
    ]
    yield _history(
        "refinement", "solves", ["Solve", "Stage", "Intervals", "Degree", "Iterations", J, "Estimated error"], rows
    )


def sweeps(findings: Findings) -> Iterator[Block]:
    if not (validation := findings.main.validation) or not (history := validation.sweep.history):
        return
    yield Heading("The sweep's history")
    reference, meaning = _reference(validation.sweep, validation.collocation)
    caption = ["The objective's error (left) and the residual (right) after each sweep. Both may rise on a new mesh. "]
    yield picture("sweeps", plot_sweeps(validation.sweep, reference), [*caption, *meaning])
    rows = []
    for (start, stage, intervals), group in groupby(
        history, lambda row: (row.get("start"), row["stage"], row["intervals"])
    ):
        *earlier, last = group
        figures = [Number(len(earlier) + 1), Number(last["objective"], 11), Number(last.get("residual"), 2)]
        rows.append([Number(start), stage, Number(intervals), *figures])
    yield _history(
        "sweeps", "meshes of the sweep", ["First guess", "Stage", "Intervals", "Sweeps", J, "Residual"], rows
    )


def _objective_error(side: Solution) -> float | None:
    scale = side.checks.get("objective_scale")
    return scale and abs(side.checks["resimulated_objective"] - side.objective) / scale


def _reference(own: Solution, other: Solution) -> tuple[Solution, list]:
    """What a method's objective is measured against: if it can be, the other method's."""
    reference = other if other.converged else own
    meaning = (
        f"the answer by {METHODS[reference.method]}" if reference.converged else "the last value, which is no answer"
    )
    return reference, [Math("J^*", "J*"), f" is {meaning}."]


def _history(name: str, what: str, header: list[Text], rows: list[list]) -> Table:
    caption = f"The last {_MOST_ROWS} of {len(rows)} {what}." if len(rows) > _MOST_ROWS else f"The {what}, in order."
    return tidied(Table(name, caption, header, rows[-_MOST_ROWS:]))
