"""A solution on disk: trajectory.csv to read, and solution.json, which holds the model and the polynomials."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import PPoly

from ocp.diagnostics import Caveat, Failure, FailureCode
from ocp.expressions.printing import to_text
from ocp.expressions.tree import Call, Expression, Levels, uses
from ocp.files import PathLike
from ocp.files.formats import csv_text, json_text
from ocp.files.ownership import SOLUTION, digest
from ocp.files.records import read_record
from ocp.files.writing import encoded
from ocp.model.loading import build, parse_in, vary
from ocp.model.schema import Model
from ocp.problem.trajectory import Arc, Trajectory
from ocp.results.curves import Curves, decided
from ocp.results.periods import plan_rows
from ocp.results.solution import Solution
from ocp.results.trust import Trust

FORMAT = 1
_POLYNOMIALS = ("control", "costate", "path_multiplier")
_MULTIPLIERS = ("path_totals", "end_multipliers")


@dataclass(frozen=True)
class _SavedFailure(Failure):
    """A file keeps a diagnostic's code and its words, so that it does not depend on the data's layout."""

    code: FailureCode  # type: ignore[misc]
    text: str

    def sentence(self) -> str:
        return self.text


@dataclass(frozen=True)
class _SavedCaveat(Caveat):
    code: str  # type: ignore[misc]
    text: str

    def sentence(self) -> str:
        return self.text


def solution_files(solution: Solution, at: Iterable[float] = (), plot: bytes | None = None) -> dict[str, str | bytes]:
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


def load_solution(folder: PathLike) -> Solution:
    """Read what `Solution.save` or `--out` wrote. The model file is not needed.

    Args:
        folder: the folder, or its solution.json.

    Raises:
        InputError: there is no such solution, it is damaged, or a later ocp wrote it.
    """
    path = Path(folder).expanduser()
    return read_record(path / SOLUTION if path.is_dir() else path, FORMAT, "a saved solution", _solution)


def model_record(model: Model) -> dict[str, Any]:
    """All that `recorded_model` needs, as strict JSON."""
    return {"model": model.name, "scenario": model.scenario, "set": model.changes, "tables": model.tables}


def recorded_model(record: Mapping[str, Any]) -> Model:
    return replace(vary(build(record["tables"]), set=record["set"], scenario=record["scenario"]), name=record["model"])


def _solution(record: dict[str, Any]) -> Solution:
    model = recorded_model(record)
    kept = {key: record[key] for key in ("method", "strategy", "tol", "legendre_clebsch", "iterations", "seconds")}
    kept |= {key: tuple(record[key]) for key in ("local_optima", "chattering", "history")}
    # The first release saved no codes.
    code, codes = (
        record.get("failure") or "unknown",
        record.get("warning_codes") or ["unknown"] * len(record["warnings"]),
    )
    return Solution(
        model=model,
        **kept,
        _failure=None if record["status"] == "converged" else _SavedFailure(FailureCode(code), record["message"] or ""),
        _caveats=tuple(map(_SavedCaveat, codes, record["warnings"])),
        stage=record.get("stage") or "",
        trust=Trust(**record["trust"]) if record.get("trust") else None,
        indifferent={name: tuple(map(tuple, spans)) for name, spans in record.get("indifferent", {}).items()},
        objective=_number(record["objective"]),
        arcs={name: tuple(Arc(**arc) for arc in arcs) for name, arcs in record["arcs"].items()},
        checks={name: _number(value) for name, value in record["checks"].items()},
        shadow_prices={name: _number(value) for name, value in record["shadow_prices"].items()},
        _curves=record["curves"] and _curves(model, record["curves"], record.get("decisions", {})),
    )


def _curves_record(curves: Curves) -> dict[str, Any]:
    given = {name: _tree_record(law) if uses(law, "level") else to_text(law) for name, law in curves.given.items()}
    record: dict[str, Any] = {"mesh": curves.mesh, "state": curves.state.c, "given": given, "optimum": None}
    if optimum := curves.optimum:
        record["optimum"] = {name: getattr(optimum, name).c for name in _POLYNOMIALS}
        record["optimum"] |= {name: getattr(optimum, name) for name in (*_MULTIPLIERS, "objective")}
    return record


def _curves(model: Model, record: dict[str, Any], decisions: dict[str, float]) -> Curves:
    def polynomials(coefficients: list[Any]) -> PPoly:
        return PPoly(np.array(coefficients, float), np.array(record["mesh"], float))

    state, optimum = polynomials(record["state"]), record["optimum"]
    given = {
        name: parse_in(model, law, f"curves.given.{name}") if isinstance(law, str) else _tree(model, law)
        for name, law in record["given"].items()
    }
    trajectory = optimum and Trajectory(
        state=state,
        **{name: polynomials(optimum[name]) for name in _POLYNOMIALS},
        path_totals=np.array(optimum["path_totals"], float),
        end_multipliers=np.array(optimum["end_multipliers"], float),
        decisions=decisions,
        objective=_number(optimum["objective"]),
    )
    return Curves(decided(model, decisions), state, given, trajectory)


def _tree_record(node: Expression) -> Any:
    """A replayed control has tables, which have no text."""
    if isinstance(node, Levels):
        return {"breaks": node.breaks, "values": node.values}
    return [node.op, *map(_tree_record, node.args)] if isinstance(node, Call) else to_text(node)


def _tree(model: Model, record: Any) -> Expression:
    if isinstance(record, dict):
        return Levels(1.0, *(tuple(map(float, record[key])) for key in ("breaks", "values")))
    if isinstance(record, str):
        return parse_in(model, record, "curves.given")
    if record[0] not in ("+", "*", "neg", "min", "max", "level", "if", "<"):  # the name goes into compiled code
        raise ValueError(record[0])
    return Call(record[0], tuple(_tree(model, each) for each in record[1:]))


def _number(value: float | None) -> float:
    return math.nan if value is None else float(value)
