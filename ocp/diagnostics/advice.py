"""How advice names a setting: as a keyword in Python, and as a flag on the command line."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_flags: ContextVar[bool] = ContextVar("flags", default=False)
# The keywords that belong to a method's options, and not to the function that the user called.
_OPTIONS = {"starts", "intervals", "degree", "ipopt", "plain", "steps", "weight", "max_sweeps"}

_CALENDAR = 1000  # from here on, four digits would leave a time no decimals


@contextmanager
def naming_flags(flags: bool = True) -> Iterator[None]:
    """Within the block, advice is for a user of the command line."""
    token = _flags.set(flags)
    try:
        yield
    finally:
        _flags.reset(token)


def names_flags() -> bool:
    """For handing on to another process."""
    return _flags.get()


def setting(keyword: str, value: str | bool | None = None) -> str:
    """As `--method sweep` or `method="sweep"`, and `--force` or `force=True`."""
    if names_flags():
        return f"--{keyword.replace('_', '-')}" + (f" {value}" if isinstance(value, str) else "")
    text = keyword if value is None else f'{keyword}="{value}"' if isinstance(value, str) else f"{keyword}={value}"
    return f"{text} in the options" if keyword in _OPTIONS else text


def listed(words: Iterable[str], conjunction: str = "and") -> str:
    """As "a, b and c"."""
    *others, last = words
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def moment(time: float) -> str:
    """Four digits, or on a calendar clock two decimals."""
    return f"{time:.4g}" if abs(time) < _CALENDAR else f"{round(time, 2):.12g}"
