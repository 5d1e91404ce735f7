"""A list that comes as text, as it does from the command line."""

from itertools import accumulate, pairwise
from typing import Any


def as_list(value: Any, *, bare: bool = False) -> Any:
    """Text such as "[1, 2]" as a tuple of its items' texts, and anything else as it is.

    Square brackets also group an expression, so "[1 + a]" is no list. With `bare` it is one, and so is "1, 2".
    """
    if not isinstance(value, str):
        return value
    text = value.strip()
    inner = text[1:].removesuffix("]")
    bracketed = text.startswith("[") and min(_depths(inner), default=0) >= 0
    items = _split(inner if bracketed else text)
    is_list = (bracketed or len(items) > 1) if bare else (bracketed and len(items) > 1)
    return items if is_list else value


def _split(text: str) -> tuple[str, ...]:
    """At the commas outside brackets."""
    commas = [k for k, depth in enumerate(_depths(text)) if text[k] == "," and not depth]
    return tuple(text[left + 1 : right] for left, right in pairwise([-1, *commas, len(text)]))


def _depths(text: str) -> list[int]:
    """How many brackets are open after each character."""
    return list(accumulate((character in "([") - (character in ")]") for character in text))
