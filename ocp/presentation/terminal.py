"""Numbers and tables for the summaries of the command line. Nothing slow to load is imported here."""

from collections.abc import Iterable, Sequence
from typing import Any

from ocp.presentation import tables
from ocp.presentation.document import Table
from ocp.presentation.numbers import Numeral

WIDTH = 100  # characters, at which prose is wrapped


def number(value: float | None, digits: int = 6) -> str:
    """A dash where there is none."""
    return Numeral(value, digits, general=True).as_text()


def table(rows: Iterable[Sequence[Any]], indent: str = "") -> str:
    """Rows of equal length in aligned columns. Floats and None go through `number`."""
    cells = [[number(cell) if cell is None or isinstance(cell, float) else str(cell) for cell in row] for row in rows]
    return tables.to_text(Table(rows=cells), indent)
