"""A limit on symbolic work. SymPy never looks at a clock, so it is stopped from outside."""

import ctypes
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from ocp.errors import InputError

Result = TypeVar("Result")


class _Stop(BaseException):
    """Not an Exception, so that no handler inside SymPy swallows it."""


def check_limit(seconds: float) -> None:
    if isinstance(seconds, bool) or not isinstance(seconds, int | float) or not seconds >= 0:
        raise InputError(f"symbolic_limit: expected a number of seconds, 0 or more, not {seconds!r}.")


def within(seconds: float, work: Callable[..., Result], *args: Any) -> Result | None:
    """work(*args), or None if it needs more than `seconds` of processor time or is beyond SymPy.

    Processor time makes the outcome the same on a busy machine. The work runs in a thread of its own, into which an
    exception is thrown: unlike a signal, that serves any caller's thread on any platform.
    """
    outcome: list[Result] = []

    def run() -> None:
        # SymPy gives up with many kinds of exception, and every caller can do without the result.
        with suppress(_Stop), suppress(Exception, _Stop):  # twice, as a stop may arrive while the inner one exits
            outcome.append(work(*args))

    if seconds <= 0:
        return None
    worker, end = threading.Thread(target=run, daemon=True), time.process_time() + seconds
    worker.start()
    try:
        while worker.is_alive() and time.process_time() < end:
            worker.join(0.02)
    finally:  # after Ctrl-C too
        while worker.is_alive():
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(worker.ident or 0), ctypes.py_object(_Stop))
            worker.join(0.5)
    return outcome[0] if outcome else None
