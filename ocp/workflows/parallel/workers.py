"""Running tasks on this machine's cores."""

import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager, suppress
from typing import Any

from ocp.workflows.parallel.threads import THREAD_VARIABLES

# Gives (task, function(task)) as each finishes. The result is None for a task that kills every worker that tries it.
Runner = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[tuple[Any, Any]]]

_TRIES = 2
_ONE_THREAD = dict.fromkeys(THREAD_VARIABLES, "1")
# loky takes a large solve for a leak, and would replace the process under another id.
_NO_RESTART = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}


@contextmanager
def local_workers(count: int) -> Iterator[Runner]:
    """One worker is this process itself. More are started by loky, which needs no __main__ guard."""
    if count == 1:
        yield lambda function, tasks: ((task, function(task)) for task in tasks)
        return
    workers = [Worker() for _ in range(count)]

    def run(function: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        fresh, idle = iter(tasks), list(workers)
        again: deque[tuple[Any, int]] = deque()
        running: dict[Future[Any], tuple[Worker, Any, int]] = {}
        while True:
            while idle and (entry := again.popleft() if again else next(((task, 1) for task in fresh), None)):
                worker = idle.pop()
                running[worker.submit(function, entry[0])] = worker, *entry
            if not running:
                return
            # The timeout lets Ctrl-C through on Windows.
            for future in wait(running, 1, FIRST_COMPLETED).done:
                worker, task, tries = running.pop(future)
                idle.append(worker)
                if not isinstance(future.exception(), BrokenExecutor):
                    yield task, future.result()
                elif tries < _TRIES:
                    again.append((task, tries + 1))
                else:
                    yield task, None

    try:
        yield run
    finally:
        for worker in workers:
            worker.stop()


class Worker:
    """A pool of one process, so that a death is laid to the right task and disturbs no other."""

    def __init__(self) -> None:
        self._pool: Any = None
        self._pid: Future[int]
        self._task: Future[Any]

    def submit(self, function: Callable[[Any], Any], task: Any) -> Future[Any]:
        from loky import ProcessPoolExecutor

        if self._pool:
            try:
                self._task = self._pool.submit(function, task)
                return self._task
            except BrokenExecutor:
                self.stop()
        self._pool = ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),), env=_ONE_THREAD | _NO_RESTART)
        with _interrupts_held():
            self._pid, self._task = self._pool.submit(os.getpid), self._pool.submit(function, task)
        return self._task

    def stop(self) -> None:
        """loky's own `kill_workers` needs pgrep or psutil, and without them leaves a process that is waited for."""
        if self._pool:
            if not self._task.done():
                with suppress(BrokenExecutor, OSError):
                    os.kill(self._pid.result(), signal.SIGTERM)
            self._pool.shutdown()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A process started in the block inherits the mask, so Ctrl-C cannot break into its imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and exit when it does, even if it was killed."""

    def watch() -> None:
        if os.name == "nt" and (process := multiprocessing.parent_process()):
            process.join()
        else:
            while os.getppid() == parent:
                time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
