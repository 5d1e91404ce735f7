"""One start's way to its optimum: descents on ever better meshes, until the answer passes its checks."""

from dataclasses import replace
from typing import Any

import numpy as np

from ocp.optimality.checks import verify
from ocp.optimality.trajectory import Attempt
from ocp.progress import announce
from ocp.sweep.accuracy import pieces_needed
from ocp.sweep.answer import to_attempt
from ocp.sweep.descent import Descent, Failure, Guess, Infeasible
from ocp.sweep.iterate import Iterate
from ocp.sweep.junctions import Junctions, find_junctions
from ocp.sweep.mesh import refine
from ocp.sweep.survey import Survey

ROUGH = 1e-5  # the barrier's strength at which starts are compared, and from which a new mesh starts
_ROUNDS = 25
_PATIENCE = 30  # sweeps before the mesh is suspected
_STORAGE = 2e7  # numbers in the stage equations' inverses, which limits the intervals


class Search:
    """`history` gains a row with each sweep, of which there may be `budget`."""

    def __init__(self, start: int, budget: int, history: list[dict[str, Any]]) -> None:
        self.start, self.budget, self.history, self.stage = start, budget, history, "descent"
        self.descent: Descent

    def _record(self, iterate: Iterate, mu: float, residual: float, step: float) -> None:
        self.budget -= 1
        row = {"stage": self.stage, "start": self.start + 1, "intervals": len(iterate.stages)}
        self.history.append(row | {"objective": iterate.objective, "residual": residual, "barrier": mu, "step": step})

    def begin(self, guess: Guess, mu: float) -> None:
        announce(f"sweep: start {self.start + 1}, {len(guess.iterate.stages)} intervals")
        self.descent = Descent(guess, mu, self._record)

    def explore(self, goal: float) -> None:
        """Descend to the barrier's strength `goal`, refining only a mesh that is too coarse to get there."""
        shortfall = np.inf
        for _ in range(6):
            try:
                if self.descent.run(goal, min(self.budget, _PATIENCE)) or self.budget <= 0:
                    return
                survey = Survey(self.descent)
                if (pieces := pieces_needed(survey, 1e-4)["states"]).max() > 1 or self.descent.stuck:
                    self.begin(refine(survey, pieces, Junctions([], [])), max(self.descent.mu, 1e-3))
            except Infeasible as error:
                # The mesh may be what stands in the way.
                if error.violation > 0.7 * shortfall or len(self.descent.iterate.stages) > 300:
                    raise
                shortfall, survey = error.violation, Survey(self.descent)
                guess = refine(survey, np.maximum(pieces_needed(survey, 1e-6)["states"], 1.5), Junctions([], []))
                self.begin(replace(guess, multipliers=0 * guess.multipliers, costates=None), 1e-2)

    def finish(self, tol: float, converged: bool = False) -> Attempt:
        """Refine until the error estimates meet `tol` and the checks pass, or nothing more can be done."""
        self.stage, aim, previous, goal = "refinement", tol, None, final_barrier(tol)
        for rounds_left in range(_ROUNDS, -1, -1):
            survey = Survey(self.descent)
            iterate, needs, junctions = survey.iterate, pieces_needed(survey, aim), find_junctions(survey)
            for jump in junctions.jumps:
                if not jump.settled and self.descent.mu <= goal:  # the control rings until its jump is in place
                    k = int(np.searchsorted(iterate.mesh, jump.time))
                    needs["controls"][max(k - 4, 0) : k + 3] = np.minimum(
                        needs["controls"][max(k - 4, 0) : k + 3], 0.8 if rounds_left % 3 else 2
                    )
            pieces = np.max(list(needs.values()), axis=0)
            accurate = converged and pieces.max() <= 1 and all(jump.settled for jump in junctions.jumps)
            # Chattering and some corners never look resolved, however little another mesh changes.
            steady = previous is not None and self._same(previous, aim) and needs["states"].max() <= 1
            crowded = len(pieces) > min(1500, _STORAGE / survey.descent.expansion.linear.inverse[0].size)
            spent = self.budget <= 0 or crowded or not rounds_left
            if accurate or steady or spent:
                attempt = to_attempt(survey, junctions)
                assert attempt.trajectory
                checks = verify(iterate.system.problem, attempt.trajectory, tol)
                if not checks.faults or spent:
                    break
                aim, pieces = aim / 30, 1.5 * pieces
            previous = iterate if self.descent.mu <= goal else None
            self.begin(refine(survey, pieces, junctions), ROUGH if pieces.max() > 3 else max(1e-7, goal))
            converged = self.descent.run(goal, min(self.budget, 2 * _PATIENCE))
        attempt = replace(attempt, checks=checks)
        if checks.faults:
            raise Failure(self._explain(checks.faults), attempt)
        if accurate or steady:
            return attempt
        return replace(attempt, warnings=("the sweep passed its checks, but may not have reached the tolerance.",))

    def _same(self, previous: Iterate, tol: float) -> bool:
        iterate, scales = self.descent.iterate, self.descent.scales
        close = abs(iterate.objective - previous.objective) <= 0.3 * tol * abs(iterate.objective)
        return close and iterate.control_gap(previous, scales.spans) <= 0.3 * tol**0.5

    def _explain(self, faults: tuple[str, ...]) -> str:
        found = "; ".join(faults)
        if obstacle := self.descent.obstacle:
            return f"{obstacle} under the next better control. Bound the controls or constrain the states to avoid it."
        if self.budget <= 0:
            return f"the sweeps ran out, and {found}. Try more sweeps, a looser tolerance, or collocation."
        return f"on the finest mesh that the sweep allows, {found}. Try a looser tolerance, or collocation."


def final_barrier(tol: float) -> float:
    return 1e-3 * float(np.clip(tol, 1e-11, 1e-7))
