"""The sweep's stages, and how an answer and its history record them. Saved files hold those records."""

from collections.abc import Mapping
from enum import StrEnum
from typing import Any


class Stage(StrEnum):
    """By the names that people read."""

    FORWARD_BACKWARD = "forward-backward"
    QUASI_NEWTON = "quasi-Newton"
    RICCATI = "Riccati"
    PLAIN = "plain"
    NEWTON = "Newton"  # the only one for delays, a fractional order or steps


_RECORDED = {
    "forward-backward": Stage.FORWARD_BACKWARD,
    "quasi-Newton": Stage.QUASI_NEWTON,
    "riccati": Stage.RICCATI,
    "plain": Stage.PLAIN,
}


def stage_of_answer(kind: str, recorded: str) -> str:
    """The name to show for an answer's `stage`."""
    return str(_RECORDED.get(recorded, recorded) if kind == "ordinary" else Stage.NEWTON)


def stage_of_row(kind: str, row: Mapping[str, Any]) -> Stage:
    """The Riccati stage's rows name their step within it, and not the stage."""
    return _RECORDED.get(row["stage"], Stage.RICCATI) if kind == "ordinary" else Stage.NEWTON


def step_of_row(row: Mapping[str, Any]) -> str | None:
    """Within its stage, if that has several."""
    return None if row["stage"] in _RECORDED else row["stage"]
