"""What a worker does: solve one point of a study, and make the record that the journal keeps."""

import base64
import threading
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from ocp import __version__, progress
from ocp.analysis.reproduction import reproduction_number
from ocp.diagnostics import FailureCode
from ocp.diagnostics.advice import names_flags, naming_flags
from ocp.errors import InputError, OcpError
from ocp.files.formats import jsonable
from ocp.model.loading import vary
from ocp.model.schema import Model
from ocp.results import Solution
from ocp.workflows.compare.candidates import Candidate
from ocp.workflows.compare.figures import cost_and_effect
from ocp.workflows.compare.solving import Settings, beats, best_of, solve_each, statuses
from ocp.workflows.simulate import simulate
from ocp.workflows.study.tradeoff import cost_and_harm

Record = dict[str, Any]
Start = Literal["scout", "warm", "cold"]  # a scout is solved both ways, to see whether the start matters
TIMES = 201  # at which a row keeps its curves, evenly over its own horizon
_NEIGHBOURS = 8
_one_at_a_time = threading.Lock()  # a Dask worker may have threads, and IPOPT is not safe in them


@dataclass(frozen=True)
class Job:
    """What all points of a run share."""

    token: str  # tells this run from others on the same worker
    model: Model
    candidates: tuple[Candidate, ...]
    settings: Settings
    weights: tuple[str, ...]  # the keys of a trade-off curve
    version: str = field(default_factory=lambda: __version__)
    flags: bool = field(default_factory=names_flags)  # how the caller wants advice worded


@dataclass(frozen=True)
class Task:
    point: int
    values: Mapping[str, float]
    position: np.ndarray
    start: Start


@dataclass
class _Memory:
    """A worker's last solutions. They stay with it, since a built NLP cannot be sent."""

    recent: deque[tuple[np.ndarray, Mapping[str, Solution]]] = field(default_factory=lambda: deque(maxlen=_NEIGHBOURS))
    idle: Solution | None = None

    def nearest(self, position: np.ndarray) -> Mapping[str, Solution]:
        """Each strategy's nearest solution."""
        inward = sorted(self.recent, key=lambda entry: -float(np.linalg.norm(entry[0] - position)))
        return {name: solution for _, solutions in inward for name, solution in solutions.items()}


@lru_cache(maxsize=1)
def memory(token: str) -> _Memory:
    return _Memory()


def solve_point(job: Job, task: Task) -> Record:
    if job.version != __version__:
        raise OcpError(f"A worker has ocp {__version__}, and this study runs on {job.version}. Install the same.")
    with _one_at_a_time, naming_flags(job.flags), progress.listening(lambda step: None):
        try:
            return jsonable(_solve_point(job, task, memory(job.token)))
        except InputError as error:
            return failed_record(job, task, f"These values are not valid: {error}", FailureCode.UNDEFINED)
        except Exception as error:  # one point must not end a night's work
            return failed_record(job, task, f"The solver stopped on an error: {error!r}")


def failed_record(job: Job, task: Task, message: str, failure: FailureCode = FailureCode.SOLVER_ERROR) -> Record:
    rows = [
        {"strategy": candidate.name, "status": "failed", "message": message, "failure": failure}
        for candidate in job.candidates
    ]
    return {"point": task.point, "rows": rows}


def _solve_point(job: Job, task: Task, known: _Memory) -> Record:
    model = vary(job.model, set=task.values)
    neighbours = known.nearest(task.position)
    solutions = solve_each(model, job.candidates, job.settings, neighbours if task.start == "warm" else None)
    record: Record = {"point": task.point, "R0": reproduction_number(model), "best": best_of(job.candidates, solutions)}
    if task.start == "scout":
        record["start_matters"] = any(len(solution.local_optima) > 1 for solution in solutions.values())
        if neighbours and not record["start_matters"]:
            warm = solve_each(model, job.candidates, job.settings, neighbours)
            pairs = [(s, warm[name]) for name, s in solutions.items() if s.converged and warm[name].converged]
            record["start_matters"] = any(beats(a, b) or beats(b, a) for a, b in pairs)
    if solved := {name: solution for name, solution in solutions.items() if solution.converged}:
        known.recent.append((task.position, solved))
    idle = _idle(job, task, known) if job.weights and solved else None
    doubts = [warning for warning in model.warnings if warning not in job.model.warnings]
    record["rows"] = [
        {"strategy": name, "status": status} | _figures(solutions[name], idle, doubts)
        for name, status in statuses(solutions).items()
    ]
    return record


def _idle(job: Job, task: Task, known: _Memory) -> Solution | None:
    """Doing nothing at this point, with the model's own weights."""
    others = {key: value for key, value in task.values.items() if key not in job.weights}
    if known.idle is None or any(known.idle.model.changes[key] != value for key, value in others.items()):
        model, settings = vary(job.model, set=others), job.settings
        known.idle = simulate(model, tol=settings.tol, time_limit=settings.time_limit, raise_on_failure=False)
    return known.idle if known.idle.converged else None


def _figures(solution: Solution, idle: Solution | None, doubts: list[str]) -> Record:
    """`doubts` are the warnings that this point's values bring to the model."""
    if not solution.converged:
        return {"message": solution.message, "failure": solution.failure}
    t = np.linspace(solution.model.start, solution.final_time, TIMES)
    curves = np.hstack([solution.state(t), solution.control(t)]).astype("<f4")
    return {
        "message": " ".join([*doubts, *solution.warnings]),
        "objective": solution.objective,
        "final_time": solution.final_time,
        "outcomes": solution.outcomes,
        "decisions": solution.decisions,
        **(
            dict(zip(("cost", "effect"), cost_and_effect(solution, idle, *cost_and_harm(idle.model)), strict=True))
            if idle
            else {}
        ),
        "curves": base64.b64encode(curves.tobytes()).decode(),
    }


def read_curves(row: Record) -> np.ndarray:
    """A converged row's states and then controls, of shape (times, states + controls)."""
    return np.frombuffer(base64.b64decode(row["curves"]), "<f4").reshape(TIMES, -1)
