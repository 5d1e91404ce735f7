"""`study`: solve many parameter sets, and keep each as it finishes."""

import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from ocp.diagnostics.advice import setting
from ocp.errors import InputError, OcpError
from ocp.files import PathLike
from ocp.files.formats import csv_text
from ocp.files.writing import check_folder, check_free, write_files
from ocp.methods.collocation.options import CollocationOptions
from ocp.model.schema import Model
from ocp.problem.conversion import standard_form
from ocp.progress import listening
from ocp.workflows.arguments import check_arguments, check_whole
from ocp.workflows.compare.candidates import strategies_named, usual_strategies
from ocp.workflows.compare.solving import Settings
from ocp.workflows.parallel.cluster import check_cluster, cluster_workers
from ocp.workflows.parallel.workers import Runner, local_workers
from ocp.workflows.solve import load_method
from ocp.workflows.study.design import grid, latin_hypercube, scouts, tour
from ocp.workflows.study.folder import RESULTS, Journal, Plan, claim, saved_plan
from ocp.workflows.study.point import Job, Record, Start, Task, failed_record, memory, solve_point
from ocp.workflows.study.result import Study, temporary_study
from ocp.workflows.study.table import Table
from ocp.workflows.study.tradeoff import weights_among

_KILLED = "Each worker that tried this point died. It may have run out of memory."


def study(
    model: Model,
    vary: Mapping[str, Iterable[float]] | None = None,
    *,
    samples: int | None = None,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    seed: int = 0,
    strategy: str | Iterable[str] = "all",
    compare: bool = False,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cold: bool = False,
    retry_failed: bool = False,
    tol: float = 1e-8,
    options: CollocationOptions | None = None,
    time_limit: float | None = None,
    progress: bool = True,
    force: bool = False,
) -> Study:
    """Solve the model on a grid, or at the points of a Latin hypercube.

    Args:
        model: from `ocp.load` or `ocp.build`.
        vary: the grid, as {key: values}. A key is a parameter, a state (its initial value) or "time.end".
        samples: in place of a grid, the number of points to draw.
        ranges: {key: (low, high)} to draw from, in place of the parameters' own ranges.
        seed: of the samples.
        strategy: one or several, under which each point is solved.
        compare: take all the strategies that `ocp.compare` would.
        out: the folder that rows go to as they finish. The same call resumes there. Without it, they last as long as
            the result or a copy of it.
        workers: the number of processes; by default one a core.
        scheduler: the address of a Dask cluster, in place of `workers`.
        cold: start no point from its neighbour.
        retry_failed: on resuming, solve the failed points again.
        tol, options, time_limit: as for each `solve` by collocation.
        progress: show a bar on a terminal or in a notebook.
        force: write in a folder that holds other files, and replace those that are in the way.

    Returns:
        A `Study`. A point that fails is a row, and raises nothing.

    Raises:
        InputError: an argument is wrong, or `out` holds another study or other files.
        OcpError: the run broke off, as on a full disk. Finished rows are kept.
    """
    check_arguments(model, tol, time_limit)
    load_method(model, "collocation", options)
    options = options or CollocationOptions()
    if bool(vary) == (samples is not None) or (vary and ranges):
        raise InputError(
            f"study: give either a grid ({setting('vary')}), or samples ({setting('samples')}) and any ranges."
        )
    if compare and strategy != "all":
        raise InputError(f"strategy: {setting('compare', True)} solves every strategy. Leave it out to name your own.")
    if workers is not None:
        check_whole(workers, "workers", 1, 4096)
    check_cluster(workers, scheduler)
    design = grid(model, vary or {}) if samples is None else latin_hypercube(model, samples, seed, ranges)
    if not (candidates := usual_strategies(model) if compare else strategies_named(model, strategy)):
        raise InputError("strategy: name at least one.")
    standard_form(model)  # a model that no point could solve is bad input, not a table of failures
    chosen = {name: value for name, value in vars(options).items() if value != getattr(CollocationOptions(), name)}
    plan = Plan(model, design, tuple(c.name for c in candidates), {"tol": tol, "cold": cold, **chosen})
    weights = weights_among(model, design.keys) if design.is_grid else ()
    job = Job(uuid.uuid4().hex, model, tuple(candidates), Settings(tol, options, time_limit), weights)

    with ExitStack() as scratch:
        folder = Path(tempfile.mkdtemp(prefix="ocp-study-")) if out is None else check_folder(out).absolute()
        if out is None:
            scratch.callback(shutil.rmtree, folder, ignore_errors=True)
        saved_plan(folder, plan, force)  # another's folder is refused before anything is started or written
        check_free(folder, [RESULTS], force)
        pool = local_workers(_count(workers, len(design.points))) if scheduler is None else cluster_workers(scheduler)
        try:
            with pool as run, claim(folder, plan, force) as plan:
                _complete(folder, plan, job, run, retry_failed, progress)
                result = temporary_study(folder) if out is None else Study(folder)
        except OSError as error:
            raise OcpError(
                f"{folder}: {error.strerror or error}. Finished rows are kept; run again to resume."
            ) from None
        scratch.pop_all()
    return result


def _count(workers: int | None, points: int) -> int:
    from loky import cpu_count

    # Even one point gets a process of its own where several are allowed, so that a crash is a row.
    return min(workers or cpu_count(), max(points, 2))


def _complete(folder: Path, plan: Plan, job: Job, run: Runner, retry_failed: bool, show: bool) -> None:
    """Solve the points that the journal lacks.

    A warm start follows its neighbour's local optimum, and the neighbour depends on the workers' timing. So a few
    scouts go first, and if the start matters to any of them, all other points start cold as a single solve does.
    """
    design, table = plan.design, Table(plan)
    journal, positions = Journal(folder, len(design.points)), design.positions()
    finished: dict[int, bool] = {}  # whether each point has a failed row
    cold = plan.settings["cold"]

    def note(record: Record) -> None:
        nonlocal cold
        finished[record["point"]] = any(row["status"] == "failed" for row in record["rows"])
        cold |= record.get("start_matters", False)

    def write_results() -> None:
        """It grows with each row, so no hash could tell it. It was seen to be ours before the run."""
        rows = (row for record in journal.records() for row in table.rows(record))
        write_files(folder, {RESULTS: csv_text([table.header]) + csv_text(rows)}, force=True, listing=False)

    def solve_all(points: list[int], start: Start) -> None:
        tasks = (
            Task(point, design.values(point), positions[point], start) for point in points if point not in finished
        )
        for task, record in run(partial(solve_point, job), tasks):
            journal.append(record := record or failed_record(job, task, _KILLED))
            with (folder / RESULTS).open("a", encoding="utf-8", newline="") as file:
                file.write(csv_text(table.rows(record)))
            note(record)
            advance(finished[task.point])

    for record in journal.records():
        note(record)
        if retry_failed and finished[record["point"]]:
            del finished[record["point"]]
    write_results()
    try:
        with _progress_bar(len(design.points), list(finished.values()), show) as advance:
            solve_all([] if plan.settings["cold"] else scouts(positions), "scout")
            solve_all(tour(positions), "cold" if cold else "warm")
    finally:
        memory.cache_clear()
        write_results()  # now in the order of the points


@contextmanager
def _progress_bar(total: int, failures: list[bool], show: bool) -> Iterator[Callable[[bool], None]]:
    """On a terminal or in a notebook. Call what it gives after each point, with whether that failed."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    console, failed = Console(stderr=True), sum(failures)
    columns = ("{task.description}", BarColumn(), MofNCompleteColumn(), "{task.fields[failed]} failed")
    hidden = not (show and (console.is_terminal or console.is_jupyter))
    bar = Progress(
        *columns, TimeRemainingColumn(), console=console, transient=True, disable=hidden, refresh_per_second=4
    )
    task = bar.add_task("Solving", total=total, completed=len(failures), failed=failed)

    def advance(failure: bool) -> None:
        nonlocal failed
        failed += failure
        bar.update(task, advance=1, failed=failed)

    with ExitStack() as stack, listening(lambda text: bar.update(task, description=text)):
        if not hidden:
            stack.enter_context(bar)
        yield advance
