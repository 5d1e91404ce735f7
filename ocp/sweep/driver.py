"""From first guesses to a checked answer."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ocp.model.problem import Problem
from ocp.optimality.checks import verify
from ocp.optimality.hamiltonian import Points
from ocp.optimality.sizes import Sizes, measure_sizes
from ocp.optimality.trajectory import Attempt
from ocp.progress import announce
from ocp.sweep.accuracy import pieces_needed
from ocp.sweep.answer import to_arcs, to_trajectory
from ocp.sweep.descent import Descent, Failure, Guess
from ocp.sweep.iterate import Iterate
from ocp.sweep.junctions import find_junctions
from ocp.sweep.mesh import refine
from ocp.sweep.options import SweepOptions
from ocp.sweep.scheme import WEIGHTS
from ocp.sweep.starts import first_guess
from ocp.sweep.survey import Survey
from ocp.sweep.system import System

_ROUGH = 1e-5  # the barrier's strength at which starts are compared
_ROUNDS = 25


@dataclass
class _Search:
    """One start's way to its optimum."""

    system: System
    tol: float
    start: int
    sweeps_left: int
    history: list[dict[str, Any]]
    stage: str = "descent"
    survey: Survey = field(init=False)

    def _record(self, iterate: Iterate, mu: float, residual: float, step: float) -> None:
        self.sweeps_left -= 1
        row = {"stage": self.stage, "start": self.start + 1, "intervals": len(iterate.stages)}
        self.history.append(row | {"objective": iterate.objective, "residual": residual, "barrier": mu, "step": step})

    def _descend(self, guess: Guess, mu: float, goal: float) -> bool:
        announce(f"sweep: start {self.start + 1}, {len(guess.iterate.stages)} intervals")
        descent = Descent(guess, mu, self._record)
        converged = descent.run(goal, min(self.sweeps_left, 80))
        self.survey = Survey(descent)
        return converged

    def _sizes(self) -> Sizes:
        iterate, problem = self.survey.iterate, self.system.problem
        points, n = iterate.points, len(problem.initial)
        times = problem.start + iterate.length * points[..., -1]
        weights = iterate.length * iterate.widths[:, None] * WEIGHTS
        return measure_sizes(
            Points(problem, times, points[..., :n], points[..., self.system.controls]), weights, iterate.objective
        )

    def explore(self) -> None:
        self._descend(first_guess(self.system, self.start), 0.1 if self.start == 0 else 1e-3, _ROUGH)

    def finish(self) -> Attempt:
        self.stage, aim, converged = "refinement", self.tol, False
        attempt = Attempt(None, None, "the mesh could not be made fine enough")
        for _ in range(_ROUNDS):
            survey = self.survey
            needs = pieces_needed(survey, self._sizes(), aim)
            pieces, junctions = np.max(list(needs.values()), axis=0), find_junctions(survey)
            if converged and pieces.max() <= 1:
                trajectory = to_trajectory(survey)
                checks = verify(self.system.problem, trajectory, self.tol)
                attempt = Attempt(trajectory, checks, "; ".join(checks.faults), to_arcs(survey, junctions))
                if not checks.faults:
                    break
                aim, pieces = aim / 100, 2 * pieces
            if self.sweeps_left <= 0 or len(pieces) > 1000:
                break
            converged = self._descend(
                refine(survey, pieces, junctions), _ROUGH if pieces.max() > 3 else 1e-7, 1e-3 * min(self.tol, 1e-7)
            )
        return attempt


def solve(problem: Problem, tol: float, options: SweepOptions, restart: Any = None) -> Attempt:
    history: list[dict[str, Any]] = []
    with np.errstate(all="ignore"):
        searches, failures = [], []
        for start in range(options.starts or 3):
            search = _Search(System(problem), tol, start, options.max_sweeps or 600, history)
            try:
                search.explore()
                searches.append(search)
            except Failure as failure:
                failures.append(str(failure))
        searches.sort(key=lambda search: search.survey.iterate.objective)
        try:
            attempt = searches[0].finish() if searches else Attempt(None, None, failures[0])
        except Failure as failure:
            attempt = Attempt(None, None, str(failure))
    return replace(attempt, history=tuple(history), iterations=len(history))
