"""Why the answer may be trusted: the checks, and how each method converged."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from typing import Any

from ocp.methods.sweep.stages import Stage, stage_of_row, step_of_row
from ocp.numerics.tolerances import objective_limit, residual_limit
from ocp.presentation.document import Draft, Heading, Math, Paragraph, Rows, Table, Text, joined
from ocp.presentation.numbers import Numeral
from ocp.presentation.pictures import picture
from ocp.presentation.plots.convergence import plot_refinement, plot_sweeps
from ocp.presentation.report.findings import Findings
from ocp.presentation.report.sections.words import METHODS, J, mark, stage_name, tidied
from ocp.results import Solution

_MOST_ROWS = 20  # of a history; the last ones
_SWEEP_STAGES = {
    Stage.FORWARD_BACKWARD: (
        "In the forward-backward stage, each sweep integrates the states forward and the costates backward, and then "
        "updates the controls by the minimum principle."
    ),
    Stage.QUASI_NEWTON: (
        "In the quasi-Newton stage, the costates give the gradient by the controls, and each step solves a quadratic "
        "program with the bounds and the constraints."
    ),
    Stage.NEWTON: (
        "Each sweep takes the states forward and this kind of model's own costate equations backward. A Newton step "
        "then updates the controls, within the bounds and the constraints."
    ),
    Stage.RICCATI: (
        "In the Riccati stage, the backward pass also carries second derivatives, and a falling barrier holds the "
        "bounds and the constraints."
    ),
}
_SHARED_ON_A_MESH = (
    "Each method has its own scheme, derivatives, optimiser, first mesh and starts. Beside the equations, they share "
    "the form of the controls and the code that draws the starts, estimates the error and refines the mesh."
)
_SHARED = {
    "ordinary": "The methods share the equations and nothing else.",
    "delay": _SHARED_ON_A_MESH,
    "fractional": _SHARED_ON_A_MESH,
    "discrete": (
        "Each method has its own derivatives, optimiser and starts. Beside the equations, they share the form of the "
        "controls and the code that draws the starts."
    ),
}
_GLOBAL = {True: "established", False: "not established"}
_SECOND_ORDER = {True: "hold", False: "fail", None: "undecided"}


def methods(findings: Findings) -> Iterator[Draft]:
    if not (validation := findings.main.validation):
        return
    yield Paragraph(
        "The problem is solved twice: by direct collocation, and by a forward-backward sweep on the minimum "
        f"principle. {_SHARED[findings.model.kind]} They agree if each passes its checks, and "
        "the gaps between their objectives and between their controls are within the limits."
    )
    for side in (validation.collocation, validation.sweep):
        if side.converged and side.trust:
            stage = f", from its {stage_name(side)} stage," if side.method == "sweep" and side.stage else ""
            whose = METHODS[side.method].capitalize()
            yield Paragraph(f"{whose}'s answer{stage} passed its checks. {side.trust.sentence()}")


def checks(findings: Findings) -> Iterator[Draft]:
    if not (validation := findings.main.validation):
        return
    yield Paragraph(
        "A solver's own word is not enough. Each method's control is integrated afresh by an adaptive solver, and "
        "must give the same objective and states, meet the constraints, and satisfy the minimum principle so "
        "closely that the objective has next to nothing left to gain."
    )
    sides = validation.collocation, validation.sweep
    tight, loose = (Numeral(limit(findings.tol), 2) for limit in (objective_limit, residual_limit))

    def row(label: Text, values: Iterable[float | None], digits: int, limit: Text = "") -> list[Text]:
        return [label, *(Numeral(value, digits) for value in values), limit]

    def check(name: str) -> list[float | None]:
        return [side.checks.get(name) for side in sides]

    violation = row("Violation of the constraints", check("constraint_violation"), 2, tight)
    answers = [side if side.converged else None for side in sides]
    rows: Rows = [
        ["Status", *(mark(side.status) for side in sides), ""],
        ["Finished by the stage", *(stage_name(side) if side.converged else "" for side in sides), ""],
        row(["Objective ", J], (side.objective if side else None for side in answers), 11),
        row([J, " integrated afresh"], (s.checks["resimulated_objective"] if s else None for s in answers), 11),
        row("Error in the objective", map(_objective_error, sides), 2, tight),
        row("Error in the states", check("state_error"), 2, loose),
        *([violation] if findings.model.constraints else []),
        row("Residual of the minimum principle", check("optimality_residual"), 2, loose),
        row(["What ", J, " could still gain"], check("objective_gain"), 2, tight),
        row("Intervals", (len(side.mesh[1:]) or None for side in sides), 9),
        row("Iterations", (side.iterations for side in sides), 9),
    ]
    header = ["Check", "Collocation", "Sweep", "Limit"]
    yield Table("checks", "Each method's checks. Errors are relative.", header, rows)
    if validation.verdict != "inconclusive":
        gaps = {
            "Objective, relative": (validation.objective_gap, validation.objective_limit),
            "Controls, on average, over the lesser of range and size": (
                validation.control_gap,
                validation.control_limit,
            ),
            "States, at most, over their size": (validation.state_gap, None),
            "Costates, on average, over their size": (validation.costate_gap, None),
        }
        rows = [row(label, [gap], 2, Numeral(limit, 2)) for label, (gap, limit) in gaps.items()]
        caption = "The gaps between the methods, each for the worst of its kind. The verdict rests on the first two."
        yield Table("gaps", caption, ["Gap in", "Gap", "Limit"], rows)


def optimality(findings: Findings) -> Iterator[Draft]:
    """Whether the answer is the best of all, or only the best nearby."""
    if not (validation := findings.main.validation):
        return
    sides = validation.collocation, validation.sweep
    if trusts := {side.method: side.trust for side in sides if side.trust}:
        yield Paragraph(
            "These checks are necessary conditions. The second-order conditions make an answer a strict local "
            "optimum, and Mangasarian's conditions of convexity make it the global one. Without those, the only "
            "evidence against a better optimum elsewhere is that different starts lead to the same one."
        )
        rows: Rows = [
            ["Starts tried", *(Numeral(trust.starts) for trust in trusts.values())],
            ["Starts that reached this optimum", *(Numeral(trust.reached) for trust in trusts.values())],
            ["Second-order conditions", *(mark(_SECOND_ORDER[trust.second_order]) for trust in trusts.values())],
            ["Global optimum", *(mark(_GLOBAL[trust.global_optimum]) for trust in trusts.values())],
        ]
        caption = "The evidence that no other control does better."
        yield Table("optimality", caption, ["Evidence", *map(str.capitalize, trusts)], rows)
    for side in (side for side in sides if len(side.local_optima) > 1):
        found = joined([Numeral(value, 8) for value in side.local_optima])
        yield Paragraph(
            [f"From different starts, {METHODS[side.method]} found local optima with ", J, " = ", *found, "."]
        )


def refinement(findings: Findings) -> Iterator[Draft]:
    if not (validation := findings.main.validation) or not (history := validation.collocation.history):
        return
    yield Heading("Mesh refinement")
    reference, meaning = _reference(validation.collocation, validation.sweep)
    caption = ["Collocation's solves in order: the objective's error (left) and the mesh's size (right). ", *meaning]
    if len(validation.collocation.local_optima) > 1:
        caption.append(" The solves that stay far from it belong to other local optima.")
    yield picture("refinement", caption, plot_refinement, validation.collocation, reference)
    rows = [
        [Numeral(i), row["stage"], *(Numeral(row.get(key)) for key in ("intervals", "degree", "iterations"))]
        + [Numeral(row["objective"], 11), Numeral(row.get("estimated_error"), 2)]
        for i, row in enumerate(history, 1)
    ]
    yield _history(
        "refinement", "solves", ["Solve", "Stage", "Intervals", "Degree", "Iterations", J, "Estimated error"], rows
    )


def sweeps(findings: Findings) -> Iterator[Draft]:
    if not (validation := findings.main.validation) or not (history := validation.sweep.history):
        return
    yield Heading("The sweep's history")
    stages = list(dict.fromkeys(stage_of_row(findings.model.kind, row) for row in history))
    by_mesh = stages == [Stage.NEWTON]  # its history has a row for each mesh, as collocation's has
    yield Paragraph(" ".join(_SWEEP_STAGES[stage] for stage in stages))
    reference, meaning = _reference(validation.sweep, validation.collocation)
    caption = "The objective's error (left) and the residual (right) after each sweep. Both may rise on a new mesh. "
    caption += "Each stage measures its residual in its own way. " * (len(stages) > 1)
    if by_mesh:
        caption = "The sweep's solves in order: the objective's error (left) and the mesh's size (right). "
    plot = plot_refinement if by_mesh else plot_sweeps
    yield picture("sweeps", [caption, *meaning], plot, validation.sweep, reference)
    rows = []
    for _, group in groupby(
        history, lambda row: (row.get("start"), _sweep_step(validation.sweep, row), row["intervals"])
    ):
        *earlier, last = group
        counts = Numeral(last["intervals"]), Numeral(last["iterations"] if by_mesh else len(earlier) + 1)
        figures = Numeral(last["objective"], 11), Numeral(last.get("residual"), 2), Numeral(last.get("barrier"), 2)
        rows.append([Numeral(last.get("start")), _sweep_step(validation.sweep, last), *counts, *figures])
    header: list[Text] = ["Start", "Stage", "Intervals", "Sweeps", J, "Residual", "Barrier"]
    yield _history("sweeps", "meshes of the sweep", header, rows)


def _sweep_step(solution: Solution, row: Mapping[str, Any]) -> str:
    stage, step = stage_of_row(solution.model.kind, row), step_of_row(row)
    return f"{stage}: {step}" if step else stage.value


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
