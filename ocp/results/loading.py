"""A solution from the solution.json that `storage` wrote, in this release or an earlier one."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import PPoly

from ocp.diagnostics import Caveat, Failure, FailureCode
from ocp.expressions.tree import Call, Expression, Levels
from ocp.files import PathLike
from ocp.files.ownership import SOLUTION
from ocp.files.records import read_record
from ocp.model.loading import parse_in
from ocp.model.schema import Model
from ocp.problem.trajectory import Arc, Trajectory
from ocp.results.curves import Curves, decided
from ocp.results.solution import Solution
from ocp.results.storage import FORMAT, POLYNOMIALS, recorded_model
from ocp.results.trust import Trust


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


def load_solution(folder: PathLike) -> Solution:
    """Read what `Solution.save` or `--out` wrote. The model file is not needed.

    Args:
        folder: the folder, or its solution.json.

    Raises:
        InputError: there is no such solution, it is damaged, or a later ocp wrote it.
    """
    path = Path(folder).expanduser()
    return read_record(path / SOLUTION if path.is_dir() else path, FORMAT, "a saved solution", _solution)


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
        **{name: polynomials(optimum[name]) for name in POLYNOMIALS},
        path_totals=np.array(optimum["path_totals"], float),
        end_multipliers=np.array(optimum["end_multipliers"], float),
        decisions=decisions,
        objective=_number(optimum["objective"]),
    )
    return Curves(decided(model, decisions), state, given, trajectory)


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
