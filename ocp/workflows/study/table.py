"""The tidy table of a study: one row for each point and strategy."""

from collections.abc import Iterable
from typing import Any

from ocp.diagnostics import FailureCode
from ocp.workflows.study.folder import Plan
from ocp.workflows.study.point import Record

_PROMISED = ("status", "objective")


class Table:
    def __init__(self, plan: Plan) -> None:
        model = plan.model
        self._design = plan.design
        self._outcomes = list(model.outcomes)
        self._decisions = [name for name in model.decisions if name not in plan.design.keys]
        self._extras = ["final_time"] * (model.end[0] < model.end[1]) + ["R0"] * bool(model.analysis.infected)
        self._taken = {*plan.design.keys, *model.outcomes, *self._decisions} - set(_PROMISED)
        self.keys = [_users(key, "states" if key in model.states else "parameters") for key in plan.design.keys]
        self.figures = ["objective", *(_users(name, "outcomes") for name in self._outcomes)]
        self.figures += [*(_users(name, "decisions") for name in self._decisions), *self.ours(self._extras)]
        point, strategy, message, failure = self.ours(["point", "strategy", "message", "failure"])
        self.strategy = strategy
        self.header = [point, *self.keys, strategy, "status", *self.figures, message, failure]

    def ours(self, columns: Iterable[str]) -> list[str]:
        """The headings for our own columns, which give way to the user's names."""
        return [f"result.{column}" if column in self._taken else column for column in columns]

    def rows(self, record: Record) -> list[list[Any]]:
        return [
            [
                record["point"],
                *self._design.values(record["point"]).values(),
                row["strategy"],
                row["status"],
                row.get("objective"),
                *(row.get("outcomes", {}).get(name) for name in self._outcomes),
                *(row.get("decisions", {}).get(name) for name in self._decisions),
                *((record | row).get(name) for name in self._extras),
                " ".join(row["message"].split()),
                _failure(row),
            ]
            for row in record["rows"]
        ]


def _failure(row: Record) -> str:
    """The first release saved no codes."""
    return "" if row["status"] == "converged" else str(row.get("failure") or FailureCode.UNKNOWN)


def _users(name: str, table: str) -> str:
    return f"{table}.{name}" if name in _PROMISED else name
