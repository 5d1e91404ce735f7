"""One function on many items, on this machine's cores or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from ocp import progress
from ocp.errors import OcpError
from ocp.workflows.parallel.cluster import check_cluster, cluster_workers
from ocp.workflows.parallel.helpers import helping, submit
from ocp.workflows.parallel.workers import Runner

# From a function, its items and a word for them in the progress line, to the results in the items' order.
Mapper = Callable[[Callable[[Any], Any], Sequence[Any], str], list[Any]]


@contextmanager
def mapping(workers: int | None, scheduler: str | None = None) -> Iterator[Mapper]:
    if scheduler is None:
        with helping(workers):
            yield _here
        return
    check_cluster(None if workers == 1 else workers, scheduler)  # 1 is the callers' default
    with cluster_workers(scheduler) as run:
        yield partial(_on_cluster, run)


def _here(function: Callable[[Any], Any], items: Sequence[Any], what: str) -> list[Any]:
    tasks, results = [submit(function, item) for item in reversed(items)], list[Any]()
    for task in reversed(tasks):
        progress.announce(f"{what.capitalize()}: {sum(each.outcome.done() for each in tasks)} of {len(tasks)}")
        results.append(task.result())
    return results


def _on_cluster(run: Runner, function: Callable[[Any], Any], items: Sequence[Any], what: str) -> list[Any]:
    results = {}
    for (k, _), result in run(partial(_of_item, function), enumerate(items)):
        if result is None:
            raise OcpError(f"Each worker that tried one of the {what} died. It may have run out of memory.")
        results[k] = result
        progress.announce(f"{what.capitalize()}: {len(results)} of {len(items)}")
    return [results[k] for k in range(len(items))]


def _of_item(function: Callable[[Any], Any], numbered: tuple[int, Any]) -> Any:
    return function(numbered[1])
