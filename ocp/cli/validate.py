"""`ocp validate`."""

import argparse
import math
from typing import TYPE_CHECKING

import ocp
from ocp.cli import common, runs, summary
from ocp.presentation.terminal import number, table

if TYPE_CHECKING:
    from ocp.results import Solution
    from ocp.workflows.validate import Validation


def add_arguments(parser: argparse.ArgumentParser) -> None:
    runs.add_run_arguments(parser, "the verdict, both solutions and a plot of both")
    common.add_workers(parser)
    runs.add_method_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from ocp.workflows.answers import answer_of
    from ocp.workflows.validate import validation_files

    collocation, sweep = runs.method_options(args, "collocation", "sweep")
    sides = [f"{method}/{name}" for method in ("collocation", "sweep") for name in runs.SOLUTION_FILES]
    model = runs.prepare(args, ["validation.json", "validation.png", *sides])
    with runs.solving():
        validation = ocp.validate(
            model,
            args.strategy,
            tol=args.tol,
            collocation_options=collocation,
            sweep_options=sweep,
            time_limit=args.time_limit,
            workers=args.workers,
        )
        files = validation_files(validation, args.at) if args.out else {}
    result = validation.to_dict(args.at)
    answers = [solution for solution in (validation.collocation, validation.sweep) if solution.converged]
    lines = [
        summary.heading(validation.collocation),
        f"Verdict: {validation.verdict}",
        summary.wrap(f"  {validation.reason}"),
    ]
    if answers:
        lines += _comparison(validation)
        lines += ["", *(summary.wrap(f"  {s.method.title()}: {s.trust.sentence()}") for s in answers if s.trust)]
        best = answer_of(validation)
        if validation.verdict != "agree":
            lines += ["", f"What follows is the answer by {best.method}, which is not confirmed."]
        lines += summary.details(result[best.method] | {"warnings": _warnings(best, answers)}, model.groups)
    if args.out:
        lines += runs.saved(args.out if answers else args.out / "failed", files, args.force)
    common.emit(args, result, "\n".join(lines))
    return 0 if validation.verdict == "agree" else 1


def _warnings(shown: "Solution", answers: list["Solution"]) -> list[str]:
    """The shown answer's, and those of another kind that only the other has."""
    others = [
        f"By {other.method}: {text}"
        for other in answers
        for code, text in zip(other.warning_codes, other.warnings, strict=True)
        if code not in shown.warning_codes
    ]
    return [*shown.warnings, *others]


def _comparison(validation: "Validation") -> list[str]:
    methods = [["", "objective", "integrated afresh", "residual", "intervals", "seconds"]]
    methods += [
        [
            summary.method_name(solution),
            number(solution.objective, 11),
            number(solution.checks["resimulated_objective"], 11),
            f"{solution.checks['optimality_residual']:.1e}",
            str(len(solution.mesh) - 1),
            f"{solution.seconds:.2f}",
        ]
        for solution in (validation.collocation, validation.sweep)
        if solution.converged
    ]
    gaps = [
        ["objective gap", f"{validation.objective_gap:.1e}", f"limit {validation.objective_limit:.1e}"],
        ["control gap", f"{validation.control_gap:.1e}", f"limit {validation.control_limit:.1e}"],
        ["state gap", f"{validation.state_gap:.1e}", ""],
        ["costate gap", f"{validation.costate_gap:.1e}", ""],
    ]
    return ["", table(methods, "  "), *([] if math.isnan(validation.objective_gap) else ["", table(gaps, "  ")])]
