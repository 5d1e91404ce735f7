"""Running tasks on a Dask cluster."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from itertools import islice
from typing import Any

from ocp import progress
from ocp.diagnostics.advice import setting
from ocp.errors import InputError, OcpError
from ocp.workflows.parallel.workers import Runner

CONNECT_SECONDS = 10.0
_RECOUNT_SECONDS = 2.0


def check_cluster(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and scheduler is not None:
        raise InputError(f"workers: a cluster has its own. Give either {setting('workers')} or {setting('scheduler')}.")


@contextmanager
def cluster_workers(address: str) -> Iterator[Runner]:
    """The scheduler itself hands a dead worker's tasks to another."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("scheduler: Dask is not installed. Add the extra, with pip install '.[dask]'.") from None
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"scheduler: expected an address such as tcp://127.0.0.1:8786, not {address!r}.")
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"scheduler: cannot reach a Dask scheduler at {address}: {error}") from None

    def run(function: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        executor, fresh = client.get_executor(pure=False), iter(tasks)
        running: dict[Future[Any], Any] = {}
        threads, counted = 0, -_RECOUNT_SECONDS
        try:
            while True:
                if time.monotonic() - counted >= _RECOUNT_SECONDS:  # workers come and go
                    threads, counted = sum(client.nthreads().values()), time.monotonic()
                    progress.announce("Solving" if threads else "Waiting for workers")
                # Few tasks are out at once, so that the scheduler's memory stays flat too.
                for task in islice(fresh, max(2 * threads + 1 - len(running), 0)):
                    running[executor.submit(function, task)] = task
                if not running:
                    return
                for future in wait(running, _RECOUNT_SECONDS, FIRST_COMPLETED).done:
                    yield running.pop(future), None if isinstance(future.exception(), KilledWorker) else future.result()
        except OcpError:
            raise
        except Exception as error:
            raise OcpError(
                f"The cluster at {address} failed: {error!r}. Check that the scheduler is up and that its workers have "
                "ocp. A study's finished rows are saved, and the same command resumes."
            ) from None

    try:
        yield run
    finally:
        client.close()
