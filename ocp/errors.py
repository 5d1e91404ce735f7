"""The exceptions that callers may catch."""

from typing import Any


class OcpError(Exception):
    """The base of every error that ocp raises on purpose."""


class InputError(OcpError, ValueError):
    """Bad input. The message names the place and the cause, one fault a line."""


class SolveError(OcpError, RuntimeError):
    """No trustworthy answer. `solution` is the failed attempt, for inspection."""

    def __init__(self, message: str, solution: Any = None) -> None:
        super().__init__(message)
        self.solution = solution
