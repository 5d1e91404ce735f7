"""Text files in the encodings that editors and spreadsheets save."""

import codecs
import os
import re
from pathlib import Path

from ocp.errors import InputError

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")


def read_text(path: str | os.PathLike[str], max_bytes: int = 20_000_000) -> str:
    """The file's text with \\n for line ends. Reads UTF-8, UTF-16 and UTF-32, and anything else as Windows-1252."""
    if os.path.isdir(path):
        raise InputError(f"{path}: this is a folder, not a file.")
    try:
        with Path(path).open("rb") as file:
            data = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}.") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: the file is larger than the limit of {max_bytes:,} bytes.")
    text = _decode(data)
    if text is None or _BINARY.search(text) or text.startswith(("%PDF", "{\\rtf")):
        raise InputError(f"{path}: this is not a plain text file, or it is damaged. Save it as plain text in UTF-8.")
    # DOS tools end a file with Ctrl-Z.
    return re.sub(r"\r*\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _decode(data: bytes) -> str | None:
    wide = next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), None)
    if not wide and b"\0" in data:  # UTF-16 without a mark: ASCII leaves every other byte zero
        wide = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(wide or "utf-8")
    except UnicodeDecodeError:
        if wide:
            return None
    # Either a code page throughout, or UTF-8 into which another editor has put a few bytes.
    text = data.decode("utf-8", "surrogateescape")
    valid = len(data.decode("utf-8", "ignore"))
    if data.startswith(codecs.BOM_UTF8) or valid - len(data.decode("ascii", "ignore")) >= len(text) - valid:
        return text.translate(_STRAY_BYTES)
    return data.decode("cp1252", "replace")
