"""Several starts, and the best of their optima."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ocp.model.problem import Equations, Problem
from ocp.optimality.trajectory import Attempt
from ocp.sweep.descent import Failure, Guess
from ocp.sweep.iterate import Iterate
from ocp.sweep.options import SweepOptions
from ocp.sweep.plain import solve_plain
from ocp.sweep.search import ROUGH, Search, final_barrier
from ocp.sweep.starts import first_guess
from ocp.sweep.system import System

_STARTS, _SWEEPS = 3, 600


def solve(problem: Problem, tol: float, options: SweepOptions, restart: Any = None) -> Attempt:
    history: list[dict[str, Any]] = []
    budget, attempt = options.max_sweeps or _SWEEPS, None
    with np.errstate(all="ignore"):  # trial steps overflow, and are then refused
        if options.plain:
            return solve_plain(System(problem), tol, options)
        if isinstance(restart, Restart) and restart.fits(problem) and (options.starts or 1) == 1:
            with suppress(Failure):
                attempt = _from_restart(problem, tol, restart, Search(0, min(budget, 100), history))
        if attempt is None:
            starts = (options.starts or _STARTS) if problem.equations.controls or problem.free_time else 1
            attempt = _from_starts(problem, tol, [Search(start, budget, history) for start in range(starts)])
    return replace(attempt, history=tuple(history), iterations=len(history))


@dataclass(frozen=True)
class Restart:
    """An answer as plain data. A chain of restarts only adds intervals, so it ends at `most` of them."""

    equations: Equations
    free_time: bool
    stages: np.ndarray
    decisions: np.ndarray
    rest: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # the other fields of a Guess
    most: int

    @classmethod
    def of(cls, search: Search, most: int | None = None) -> "Restart":
        descent, iterate = search.descent, search.descent.iterate
        rest = (descent.typical, descent.bounds.movable, descent.expansion.multipliers, descent.expansion.costates[:-1])
        problem, most = iterate.system.problem, most or 2 * len(iterate.stages)
        return cls(problem.equations, problem.free_time, iterate.stages, iterate.decisions, rest, most)

    def fits(self, problem: Problem) -> bool:
        same = (self.equations, self.free_time) == (problem.equations, problem.free_time)
        return same and len(self.stages) <= self.most


def _from_restart(problem: Problem, tol: float, restart: Restart, search: Search) -> Attempt:
    search.begin(Guess(Iterate(System(problem), restart.stages, restart.decisions), *restart.rest), ROUGH)
    attempt = search.finish(tol, search.descent.run(final_barrier(tol), search.budget))
    return replace(attempt, local_optima=(search.descent.iterate.objective,), restart=Restart.of(search, restart.most))


def _from_starts(problem: Problem, tol: float, searches: list[Search]) -> Attempt:
    distinct: list[Search] = []
    failures: list[Failure] = []
    for search in searches:
        try:
            # A strong barrier draws every start to the same place, so only the first has one.
            search.begin(first_guess(System(problem), search.start), 1e-3 if search.start else 0.1)
            for goal, gap in ((1e-3, 0.02), (ROUGH, 0.03)):
                search.explore(goal)
                if any(_alike(search, other, gap) for other in distinct):
                    break
            else:
                distinct.append(search)
        except Failure as failure:
            if failure.final:
                return replace(failure.attempt, failure=str(failure))
            failures.append(failure)

    found: list[tuple[float, Attempt]] = []
    unproven: list[tuple[float, Failure]] = []
    for search in sorted(distinct, key=_merit):
        # An optimum that is clearly worse is only listed, and needs fewer digits.
        worse = any(_merit(search) > best + 1e-2 * search.descent.scales.objective for best, _ in found)
        try:
            attempt = search.finish(max(tol, 1e-6) if worse else tol)
            found.append((search.descent.iterate.objective, replace(attempt, restart=Restart.of(search))))
        except Failure as failure:
            unproven.append((_merit(search), failure))
    found.sort(key=lambda pair: pair[0])
    if not found:
        first = [*(failure for _, failure in unproven), *failures][0]
        return replace(first.attempt, failure=str(first))
    best, attempt = found[0]
    assert attempt.checks
    margin = max(1e-5, 10 * tol) * attempt.checks.objective_scale
    for _, rival in unproven:
        checks = rival.attempt.checks
        if checks and checks.resimulated_objective < best - margin and checks.constraint_violation < 1e-6:
            return replace(rival.attempt, failure=f"the best control found is not yet optimal: {rival}")
    objectives = np.array([objective for objective, _ in found])
    return replace(attempt, local_optima=tuple(objectives[np.diff(objectives, prepend=-np.inf) > margin].tolist()))


def _merit(search: Search) -> float:
    descent = search.descent
    return descent.iterate.objective + descent.scales.objective * descent.violation()


def _alike(search: Search, other: Search, gap: float) -> bool:
    one, two, scales = search.descent.iterate, other.descent.iterate, other.descent.scales
    near = abs(_merit(search) - _merit(other)) < gap * scales.objective and abs(one.length / two.length - 1) < gap
    return near and one.control_gap(two, np.maximum(scales.spans, search.descent.scales.spans)) < gap
