"""A solution on disk: trajectory.csv to read, and solution.json, which holds the model and the polynomials."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ocp.expressions.printing import to_text
from ocp.expressions.tree import Call, Expression, Levels, uses
from ocp.files.formats import csv_text, json_text
from ocp.files.ownership import SOLUTION, digest
from ocp.files.writing import encoded
from ocp.model.loading import build, vary
from ocp.model.schema import Model
from ocp.results.curves import Curves
from ocp.results.periods import plan_rows

if TYPE_CHECKING:
    from ocp.results.solution import Solution

FORMAT = 1
POLYNOMIALS = ("control", "costate", "path_multiplier")
_MULTIPLIERS = ("path_totals", "end_multipliers")


def solution_files(solution: "Solution", at: Iterable[float] = (), plot: bytes | None = None) -> dict[str, str | bytes]:
    """{file name: content}. A failed solution's table has no rows, so that nobody takes it for an answer."""
    rows = solution._rows().tolist() if solution.converged else []
    files: dict[str, str | bytes] = {"trajectory.csv": csv_text([solution._columns, *rows])}
    if solution.converged and solution.periods:
        files["periods.csv"] = csv_text([["start", "end", *solution.periods], *plan_rows(solution.periods)])
    files |= {"solution.png": plot} if plot else {}
    record = {
        "format": FORMAT,
        **solution.to_dict(at),
        "files": {name: digest(encoded(content)) for name, content in files.items()},
        "history": solution.history,
        **model_record(solution.model),
        "curves": solution._curves and _curves_record(solution._curves),
    }
    # One key a line: the summary stays readable, and the coefficients do not take a line each.
    lines = (f'  "{key}": {json_text(value, indent=None).strip()}' for key, value in record.items())
    return {**files, SOLUTION: "{\n" + ",\n".join(lines) + "\n}\n"}


def model_record(model: Model) -> dict[str, Any]:
    """All that `recorded_model` needs, as strict JSON."""
    return {"model": model.name, "scenario": model.scenario, "set": model.changes, "tables": model.tables}


def recorded_model(record: Mapping[str, Any]) -> Model:
    return replace(vary(build(record["tables"]), set=record["set"], scenario=record["scenario"]), name=record["model"])


def _curves_record(curves: Curves) -> dict[str, Any]:
    given = {name: _tree_record(law) if uses(law, "level") else to_text(law) for name, law in curves.given.items()}
    record: dict[str, Any] = {"mesh": curves.mesh, "state": curves.state.c, "given": given, "optimum": None}
    if optimum := curves.optimum:
        record["optimum"] = {name: getattr(optimum, name).c for name in POLYNOMIALS}
        record["optimum"] |= {name: getattr(optimum, name) for name in (*_MULTIPLIERS, "objective")}
    return record


def _tree_record(node: Expression) -> Any:
    """A replayed control has tables, which have no text."""
    if isinstance(node, Levels):
        return {"breaks": node.breaks, "values": node.values}
    return [node.op, *map(_tree_record, node.args)] if isinstance(node, Call) else to_text(node)
