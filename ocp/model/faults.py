"""A file's errors, gathered so that they are reported together, each with its line."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from ocp import limits
from ocp.errors import InputError
from ocp.expressions.horizon import MisplacedTerm
from ocp.expressions.steps import NoSteps

Place = tuple[str | int, ...]  # the keys and list positions that lead to a value


class Faults:
    def __init__(self, file: str = "") -> None:
        self.file = file
        self.lines: dict[Place, int] = {}
        self.members: dict[Place, Place] = {}  # the place of a family's member: that of the line which gives it
        self._found: dict[str, int] = {}  # message: line

    def add(self, place: Place, cause: str, line: int = 0) -> None:
        line = line or self.line(place)
        self._found[self.describe(place, cause, line)] = line
        if len(self._found) >= limits.FAULTS:
            raise InputError(f"{self._report()}\nStopped after {limits.FAULTS} errors.")

    def stop(self, place: Place, cause: str, line: int = 0) -> NoReturn:
        """For a fault after which nothing more can be checked."""
        self.add(place, cause, line)
        raise InputError(self._report())

    @contextmanager
    def located(self, place: Place) -> Iterator[None]:
        """Report at `place` what goes wrong with a jump in time or a horizon term within the block."""
        try:
            yield
        except (NoSteps, MisplacedTerm) as error:
            self.add(place, str(error))

    @contextmanager
    def noting(self, place: Place, by_line: bool = False) -> Iterator[None]:
        """Report at `place` what the block refuses, and go on. With `by_line`, each line is a fault of its own."""
        try:
            yield
        except InputError as error:
            for cause in str(error).splitlines() if by_line else [str(error)]:
                self.add(place, cause)

    @property
    def any(self) -> bool:
        return bool(self._found)

    @property
    def count(self) -> int:
        return len(self._found)

    def raise_any(self) -> None:
        if self._found:
            raise InputError(self._report())

    def as_typed(self, place: Place) -> Place:
        """With a member's line in its stead, so that a fault in the line's form is told once."""
        line = next((n for n in range(len(place), 0, -1) if place[:n] in self.members), 0)
        return (*self.members[place[:line]], *place[line:]) if line else place

    def line(self, place: Place) -> int:
        """The line of the place, else of the nearest table around it; 0 if the file has neither."""
        return next((self.lines[place[:n]] for n in range(len(place), 0, -1) if place[:n] in self.lines), 0)

    def describe(self, place: Place, cause: str, line: int = 0) -> str:
        """As "sir.toml, line 12: controls.v: cause". List positions count from 1."""
        line = line or self.line(place)
        where = f"{self.file}, line {line}" if line else self.file
        keys = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in place).removeprefix(".")
        parts = (where, keys if len(keys) < 200 else f"{keys[:200]}...", cause)
        message = ": ".join(part for part in parts if part)
        # The file's own text must not break the line or steer the terminal.
        return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in message[:1000])

    def _report(self) -> str:
        return "\n".join(sorted(self._found, key=lambda message: self._found[message] or math.inf))
