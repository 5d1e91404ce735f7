"""Ctrl-C inside a solver's compiled code, where Python cannot raise KeyboardInterrupt until the call returns."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_GRACE_SECONDS = 1.0
_SHOW_CURSOR = "\x1b[?25h\n"


@contextmanager
def interruptible() -> Iterator[None]:
    """End the process if the block outlasts Ctrl-C by a second. The block must write no file."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    done = threading.Event()
    receiver, sender = socket.socketpair()  # Python's low-level handler writes each signal's number here at once

    def watch() -> None:
        while received := receiver.recv(1):
            if received[0] == signal.SIGINT and not done.wait(_GRACE_SECONDS):
                os.write(2, f"{_SHOW_CURSOR if sys.stderr.isatty() else ''}Interrupted.\n".encode())
                os._exit(130)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    sender.setblocking(False)
    earlier = signal.set_wakeup_fd(sender.fileno())
    try:
        yield
    finally:
        done.set()
        signal.set_wakeup_fd(earlier)
        sender.close()
        watcher.join()
        receiver.close()
