"""Writing results: whole or not at all, as strict JSON, and as CSV that a spreadsheet will not run."""

import csv
import io
import json
import math
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ocp.errors import InputError

PathLike = str | os.PathLike[str]


def check_folder(folder: PathLike) -> Path:
    """Refuse a folder that cannot be written in, before the work that would fill it. Nothing is created."""
    path = Path(folder).expanduser()
    with _writing(path):
        nearest = next(place for place in (path, *path.absolute().parents) if place.exists() or place.is_symlink())
        if not nearest.is_dir():
            raise InputError(f"{path}: cannot write there, since {nearest} is not a folder.")
        tempfile.TemporaryFile(dir=nearest).close()
    return path


def write_files(folder: PathLike, contents: Mapping[str, str | bytes]) -> Path:
    """Write {relative path: text or bytes} under `folder`. No file is replaced until all are written in full."""
    path = Path(folder).expanduser()
    drafts: dict[Path, Path] = {}
    try:
        with _writing(path):
            for name, content in contents.items():
                target = path / name
                if target.is_dir():
                    raise InputError(f"{target}: cannot write this file, since a folder has its name.")
                target.parent.mkdir(parents=True, exist_ok=True)
                drafts[target] = target.with_name(f".{target.name}.{os.getpid()}.part")
                drafts[target].write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
            for target, draft in drafts.items():
                draft.replace(target)
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()
    return path


def write_file(path: PathLike, content: str | bytes) -> None:
    write_files(Path(path).parent, {Path(path).name: content})


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write there: {error.strerror or error}.") from None


def plain(value: Any) -> Any:
    """The value in JSON's own types. Numbers that are not finite become None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def json_text(value: Any, indent: int | None = 2) -> str:
    """Strict JSON, in ASCII so that it survives any console."""
    return json.dumps(plain(value), indent=indent, allow_nan=False) + "\n"


def csv_safe(cell: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe. NaN becomes an empty cell."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        with suppress(ValueError):
            float(cell)
            return cell
        return f"'{cell}"
    return None if isinstance(cell, float) and math.isnan(cell) else cell


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([csv_safe(cell) for cell in row] for row in rows)
    return text.getvalue()
