"""fitted.toml: the user's own file with the estimates in it, and all else as it was."""

import os
import re
from collections.abc import MutableMapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from ocp.errors import InputError
from ocp.expressions.notation import canonical, subscripted
from ocp.files.formats import jsonable
from ocp.model.decoding import read_text
from ocp.model.faults import Faults
from ocp.model.frozen import freeze
from ocp.model.loading import build
from ocp.model.run_in import from_earlier
from ocp.model.schema import Model, Parameter
from ocp.model.spellings import in_standard_spelling
from ocp.model.toml import read_tables, write_tables
from ocp.model.values import HOLD

_BACKSLASH = "\ue000"  # stands for one of LaTeX's, which TOML refuses
_LOOSE_KEY = re.compile(
    r"^([ \t]*)((?![\w.-]+[ \t]*=)[^\s=#\"'\[][^=#\"\n]*?|[A-Za-z0-9_]*[^\x00-\x7f][^\s=#]*)([ \t]*=)", re.M | re.A
)
_DIGITS = 12
_ABOUT = "The estimates' joint uncertainty: a normal law round their values, cut off at the ends of their ranges."


def fitted_text(model: Model, noise: str, data: str, folder: Path) -> str:
    """`model` has the estimates among its changes. Paths are rewritten to lead from `folder` to the same files."""
    assert model.fit
    document, home = _document(model), model.file.parent if model.file else Path()
    _put_estimates(document, model)
    settings = _table(document, "fit")
    for table in [
        table for name, table in document.items() if name.lower() in ("series", "parameters", "states", "scenarios")
    ]:
        _move_files(table, home, folder)
    if data != "data":
        settings["data"] = _relative(Path(data), folder)
    if noise != model.fit.noise:
        settings["noise"] = noise
    return tomlkit.dumps(document).replace(_BACKSLASH, "\\")


def fitted_model(model: Model) -> Model:
    """As if read from fitted.toml, so that the estimates are its own values and no changes, which would fix them."""
    tables = tomlkit.parse(write_tables(jsonable(model.tables)))
    _put_estimates(tables, model)
    return replace(build(tables.unwrap()), name=model.name, file=model.file)


def _put_estimates(document: Any, model: Model) -> None:
    assert model.uncertainty
    values = {**model.scenarios.get(model.scenario or "", {}), **model.changes}
    for key, value in values.items():
        if key == "time.end":
            _table(document, "time")["end"] = jsonable(value)
        elif key == HOLD:
            _hold_controls(document, model, value)
        else:
            for name in model.groups.members(key):
                (_fix_decision if name in model.decisions else _put)(document, model, name, value)
    law, table = model.uncertainty, tomlkit.table()
    table.add(tomlkit.comment(_ABOUT))
    table["names"] = list(law.names)
    table["logarithmic"] = [name for name, flag in zip(law.names, law.logarithmic, strict=True) if flag]
    table["covariance"] = tomlkit.item([[_rounded(x) for x in row] for row in law.covariance]).multiline(True)
    document["uncertainty"] = table


def _document(model: Model) -> Any:
    """The file as it was typed, if it is still what the model was read from. Else its tables, without comments."""
    with suppress(InputError, TOMLKitError):
        if model.file and _without_data(_tables(text := read_text(model.file))) == _without_data(model.tables):
            with suppress(TOMLKitError):
                return tomlkit.parse(text)
            strict = _outside_strings(re.sub(r'\\(?!["\n])', _BACKSLASH, text))
            if _tables(strict.replace(_BACKSLASH, "\\")) == _tables(text):
                return tomlkit.parse(strict)
    return tomlkit.parse(write_tables(jsonable(model.tables)))


def _outside_strings(text: str) -> str:
    """With quotes round keys that need them, and numbers as TOML has them."""
    parts = re.split(r'(""".*?""")', text, flags=re.S)
    for k in range(0, len(parts), 2):
        quoted = _LOOSE_KEY.sub(r'\1"\2"\3', parts[k])
        parts[k] = re.sub(r"(?<=[=,\[] )[−–](?=\d)", "-", re.sub(r"(?<=[=,\[] )\.(?=\d)", "0.", quoted))
    return "".join(parts)


def _tables(text: str) -> Any:
    return in_standard_spelling(freeze(read_tables(text, Faults()), Faults()), Faults())


def _without_data(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return {key: _without_data(item) for key, item in value.items() if key != "data" or "file" not in value}


def _table(document: Any, name: str) -> Any:
    return next(table for key, table in document.items() if key.lower() == name)


def _put(document: Any, model: Model, name: str, value: Any) -> None:
    """A member of a family gets a line of its own, with the family's range and description."""
    entry = model.parameters.get(name) or model.states[name]
    section, main = ("parameters", "value") if name in model.parameters else ("states", "initial")
    if not isinstance(value, str) or subscripted(name)[1]:
        value = _rounded(
            value
            if isinstance(value, float)
            else entry.value
            if isinstance(entry, Parameter)
            else from_earlier(model).states[name].initial
        )
    table = _table(document, section)
    if (key := _key_of(table, name)) is None:
        kept = {k: jsonable(getattr(entry, k)) for k in ("range", "unit", "about") if getattr(entry, k)}
        table[name] = _inline({main: value} | kept)
    elif isinstance(table[key], MutableMapping):
        table[key][main] = value
    else:
        table[key] = value


def _fix_decision(document: Any, model: Model, name: str, value: Any) -> None:
    """A decision is fixed by equal bounds."""
    table, decision = _table(document, "decisions"), model.decisions[name]
    if not isinstance(value, str) or subscripted(name)[1]:
        value = decision.value
    if (key := _key_of(table, name)) is None:
        line = {"min": value, "max": value} | ({"about": decision.about} if decision.about else {})
        table[name] = _inline(line)
    elif isinstance(table[key], MutableMapping):
        table[key].update({"min": value, "max": value} | ({"off": value} if "off" in table[key] else {}))
    else:
        table[key] = [value, value]


def _hold_controls(document: Any, model: Model, hold: Any) -> None:
    table = _table(document, "controls") if model.controls else {}
    for key, entry in list(table.items()):
        if isinstance(entry, MutableMapping):
            entry["hold"] = jsonable(hold)
        else:
            table[key] = _inline({"min": entry[0], "max": entry[1], "hold": jsonable(hold)})


def _key_of(table: Any, name: str) -> str | None:
    """As it was typed. None for a member without a line of its own."""
    return next((key for key in table if re.sub(r"\(.*\)$", "", canonical(key)) == name), None)


def _inline(entries: dict[str, Any]) -> Any:
    line = tomlkit.inline_table()
    line.update(entries)
    return line


def _move_files(table: Any, home: Path, folder: Path) -> None:
    for entry in table.values():
        if isinstance(entry, MutableMapping) and isinstance(entry.get("file"), str):
            entry["file"] = _relative(home / Path(entry["file"]).expanduser(), folder)
        elif isinstance(entry, MutableMapping):
            _move_files(entry, home, folder)


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # another drive
        return path.resolve().as_posix()


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")
