"""The observations, from a table as its publisher gives it."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ocp.diagnostics.advice import listed
from ocp.errors import InputError
from ocp.expressions.notation import canonical, subscripted
from ocp.expressions.tree import Name
from ocp.model.data.amounts import is_amount
from ocp.model.data.dates import is_date, times_of_dates
from ocp.model.data.series import columns_in, table_with
from ocp.model.data.sheets import Percent, Rows, Table, cell_text, numbers, without_notes
from ocp.model.groups.indices import label
from ocp.model.groups.quantities import by_family
from ocp.model.schema import FitSettings, Model, Observed

_MISSING = re.compile(r"|[-–—:.*?x]|\.\.\.?|…|#?n/?a|n\.a\.|nan|null|none|missing", re.I)
_SEASON = re.compile(r"(\d{4}) ?[/–-] ?(\d{2}|\d{4})")  # as 2004/05
_MOST_LISTED = 6  # rows that are named one by one


@dataclass(frozen=True)
class Data:
    source: str
    observed: Mapping[str, Observed]  # by column
    times: np.ndarray  # (rows,), in order
    values: np.ndarray  # (rows, columns); NaN in a gap
    weights: np.ndarray  # (rows, columns): one over a variance, or with `known_variance` False only in proportion
    known_variance: bool
    places: tuple[str, ...]  # of the rows
    read: str  # which rows, in a sentence
    left_out: tuple[str, ...]  # each with its reason
    notes: tuple[str, ...]  # how cells were understood

    @property
    def present(self) -> np.ndarray:
        return ~np.isnan(self.values)


def read_data(model: Model, settings: FitSettings, given: Any = None) -> Data:
    """`given` is a path or a DataFrame, in place of the file that the model names. The model is as during the data."""
    source, table = _table(model, settings, given)
    observed = settings.observed or _named_alike(model, table, settings.time)
    spreads = [each.standard_error or each.weight for each in observed.values()]
    if len({bool(each.standard_error) for each in observed.values()}) > 1:
        raise InputError("fit.observed: give a standard_error for every column, or for none.")
    headings = [settings.time, *observed, *filter(None, spreads)]
    body, columns = columns_in(table, headings)
    rows, left_out = _sorted_out(body, table.rows[0][1], columns)
    left_out += _below(table.rows[1:], body)
    if not rows:
        raise InputError(f"{table.rows[0][0]}: no row under this header has a time and an observation.")
    times, notes = _times(model, settings, {f"{place}, column '{settings.time}'": row[0] for place, row in rows}, table)
    read = {h: _column(rows, k, h, table, settings.decimal, notes) for k, h in enumerate(headings) if k}
    values = np.column_stack([read[heading] for heading in observed])
    weights = np.column_stack([_weights(rows, read, heading, each) for heading, each in observed.items()])
    early = times < model.start
    if early.all():
        raise InputError(
            f"{source}: all times are before the start, {model.start:g}. Change time.start, or time.since."
        )
    left_out += [
        f"{_short(place)}: its time is before the start" for (place, _), out in zip(rows, early, strict=True) if out
    ]
    order = np.flatnonzero(~early)[np.argsort(times[~early], kind="stable")]
    used = [place for (place, _), out in zip(rows, early, strict=True) if not out]
    span = f"{_short(used[0])} to {_short(used[-1])}, for t = {times[order[0]]:g} to {times[order[-1]]:g}"
    if len(left_out) > _MOST_LISTED:
        left_out[_MOST_LISTED - 1 : -1] = [f"{len(left_out) - _MOST_LISTED} more rows"]
    return Data(
        source,
        observed,
        times[order],
        np.where(weights == 0, np.nan, values)[order],
        weights[order],
        any(each.standard_error for each in observed.values()),
        tuple(rows[k][0] for k in order),
        f"{len(used)} rows of {Path(source).name} were read: {span}.",
        tuple(left_out),
        tuple(dict.fromkeys(notes)),
    )


def data_path(model: Model) -> Path | None:
    folder = model.file.parent if model.file else Path()
    return folder / Path(model.fit.data).expanduser() if model.fit and model.fit.data else None


def _table(model: Model, settings: FitSettings, given: Any) -> tuple[str, Table]:
    headings = [settings.time, *settings.observed]
    if hasattr(given, "columns"):
        frame = given if settings.time in given.columns else given.reset_index()
        cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
        return "data", Table(
            [("data", list(frame.columns)), *((f"data, row {k}", row) for k, row in enumerate(cells, 1))], None
        )
    if not isinstance(given, str | os.PathLike | None):
        raise InputError(f"data: expected a path or a DataFrame, not a {type(given).__name__}.")
    if not (path := given or data_path(model)):
        raise InputError('fit.data: there is no file of data. Under [fit], write data = "prevalence.csv", say.')
    return str(path), table_with(str(path), headings, settings.sheet or None)


def _named_alike(model: Model, table: Table, time: str) -> dict[str, Observed]:
    top, header = table.rows[0]
    known = {*model.states, *model.definitions}
    columns = [cell_text(cell) for cell in header if cell_text(cell) != time]
    if not (found := {text: Observed(Name(canonical(text))) for text in columns if canonical(text) in known}):
        column = (columns or ["column"])[-1][:60]
        raise InputError(
            f"{top}: no column is named like a state or a definition. Say what each observes, under [fit], as "
            f'observed = {{ "{column}" = "{_example(model, column)}" }}.'
        )
    return found


def _example(model: Model, column: str) -> str:
    """A state that the column might observe. Of a family, the member that it is named after, or else the total."""
    if not model.groups.indices:
        return next(iter(model.states))
    first = by_family(model.groups, model.analysis.infected or model.states)[0]
    own = [name for name in first.members if label(column) in subscripted(name)[1]]
    if not first.is_family or len(own) == 1:
        return (own or first.members)[0]
    return "..." if own else f"sum({', '.join(subscripted(first.name)[1])}, {first.name})"


def _cleaned(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    text = without_notes(cell)
    return "" if _MISSING.fullmatch(text) else text


def _sorted_out(body: Rows, header: Sequence[Any], columns: list[int]) -> tuple[Rows, list[str]]:
    """The wanted cells of the rows that have a time, and why the others are left out."""
    rows, left_out = Rows(), []
    for k, (place, cells) in enumerate(body):
        time, *others = wanted = [_cleaned(cells[column]) for column in columns]
        if cell_text(cells[columns[0]]) == cell_text(header[columns[0]]):
            left_out.append(
                f"{_short(place)} to {_short(body[-1][0])}: the header comes again, so this is another table"
            )
            del body[k + 1 :]
            break
        text = cell_text(time)
        if is_amount(text) or is_date(time) or _SEASON.fullmatch(text):
            rows.append((place, wanted))
        elif (
            re.search(r"\d", text)
            and len(text.split()) < 3
            and any(is_amount(cell_text(cell).rstrip("%")) for cell in others)
        ):
            raise InputError(f"{place}: '{text}' is neither a number nor a date.")
        else:
            left_out.append(f"{_short(place)}: " + (f"'{text[:40]}' is not a time" if text else "it has no time"))
    return rows, left_out


def _below(every: Rows, body: Rows) -> list[str]:
    places = [place for place, cells in every if any(map(cell_text, cells))]
    rest = places[places.index(body[-1][0]) + 1 :] if body else []
    span = " to ".join(map(_short, dict.fromkeys((*rest[:1], *rest[-1:]))))
    return [f"{span}: below the end of the table"] if rest else []


def _short(place: str) -> str:
    return place.rpartition(", ")[2]


def _times(model: Model, settings: FitSettings, cells: dict[str, Any], table: Table) -> tuple[np.ndarray, list[str]]:
    seasons = {place: _SEASON.fullmatch(cell_text(cell)) for place, cell in cells.items()}
    seasons = {place: m for place, m in seasons.items() if m and int(m[2]) % 100 == (int(m[1]) + 1) % 100}
    plain = [place in seasons or is_amount(cell_text(cell)) for place, cell in cells.items()]
    if not all(plain):
        times, note = times_of_dates(cells, model.unit, model.start, settings.origin)
        return np.array(times), [note]
    cells |= {place: int(match[1]) for place, match in seasons.items() if match}
    notes = ["A span such as 2004/05 is taken as its first year."] * bool(seasons)
    return np.array(numbers(cells, table, settings.decimal or None)), notes


def _column(rows: Rows, k: int, heading: str, table: Table, decimal: str, notes: list[str]) -> np.ndarray:
    cells = {f"{place}, column '{heading}'": row[k] for place, row in rows}
    given = {place: cell for place, cell in cells.items() if cell_text(cell)}
    for place, cell in given.items():
        if isinstance(cell, Percent) or str(cell).endswith("%"):
            given[place] = round(100 * cell, 12) if isinstance(cell, Percent) else cell[:-1].strip()
            notes.append("Per cent are read as they are shown: 45% is 45.")
    values = dict(zip(given, numbers(given, table, decimal or None), strict=True))
    return np.array([values.get(place, np.nan) for place in cells])


def _weights(rows: Rows, read: Mapping[str, np.ndarray], heading: str, observed: Observed) -> np.ndarray:
    if not (column := observed.standard_error or observed.weight):
        return np.ones(len(rows))
    given, present = read[column], ~np.isnan(read[heading])
    if (bad := present & ~(given > 0 if observed.standard_error else given >= 0)).any():
        places = listed(_short(rows[k][0]) for k in np.flatnonzero(bad)[:3])
        what = "a standard error above 0" if observed.standard_error else "a weight of 0 or more"
        raise InputError(f"{rows[bad.argmax()][0]}, column '{column}': each observation needs {what}. See {places}.")
    given = np.where(present, given, 1.0)
    return given**-2 if observed.standard_error else given
