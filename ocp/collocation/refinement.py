"""Take one local optimum from a coarse mesh to a checked answer."""

from dataclasses import dataclass, replace

import numpy as np

from ocp.collocation import structure
from ocp.collocation.arcs import control_arcs, mesh_points
from ocp.collocation.estimates import Estimate, estimate
from ocp.collocation.iterate import Iterate
from ocp.collocation.layout import Layout, Phase, Shape
from ocp.collocation.singular import examine
from ocp.collocation.transcription import Journal, solve_on
from ocp.optimality.checks import objective_limit, verify
from ocp.optimality.trajectory import Checks

_ROUNDS = 16
_MOST_INTERVALS = 2500
_MOST_MENDS = 12


@dataclass(frozen=True)
class Answer:
    iterate: Iterate
    checks: Checks
    sharp: bool  # the junctions were unknowns
    excess: float  # the estimated error over its target


class Refinement:
    def __init__(self, tol: float, degree: int, journal: Journal) -> None:
        self.tol, self.degree, self.journal = tol, degree, journal

    def finish(self, iterate: Iterate) -> Answer:
        """Try the structure that ever finer meshes suggest, and fall back on the mesh alone."""
        if iterate.layout.where(Shape.STEP, Shape.HOLD).any() or iterate.problem.equations.paths:
            tried: set[tuple[Phase, ...]] = set()
            for level in (1e-4, 1e-5, 1e-6, 1e-7):
                iterate, rough = self.roughly(iterate, level)
                if self._chatters(iterate):
                    break
                # The steps' own refinement would leave a singular arc too many intervals to fix its junctions.
                pieces = np.minimum(rough.dynamics_pieces, 1) * (0.8 if iterate.layout.degree < self.degree else 1)
                layout = structure.detect(
                    iterate, np.maximum(pieces, 4 * iterate.layout.widths / iterate.layout.horizon), self.degree
                )
                if layout is None:
                    break
                if layout.phases in tried and level != 1e-7:
                    continue
                tried.add(layout.phases)
                answer = self.sharpen(iterate, layout)
                allowance = (
                    3 * rough.objective_error + 1e-2 * level + objective_limit(self.tol)
                ) * iterate.sizes.objective
                if answer and answer.iterate.objective <= iterate.objective + allowance:
                    return answer
        return self.converge(iterate)

    def roughly(self, iterate: Iterate, level: float) -> tuple[Iterate, Estimate]:
        """Refine until the estimated errors are near those that a tolerance of `level` allows."""
        for _ in range(_ROUNDS // 2):
            errors = self._estimate(iterate, level)
            if errors.excess <= 3 and iterate.polished:
                break
            finer = self._solve(self._finer(iterate, errors, 0.7), iterate, "refine", level)
            if finer.status:
                break
            iterate = finer
        else:
            errors = self._estimate(iterate, level)
        return iterate, errors

    def converge(self, iterate: Iterate) -> Answer:
        """Refine the mesh until the estimates are met and the checks pass, or no more can be done."""
        tol, best = self.tol, None
        for round_ in range(_ROUNDS):
            errors = self._estimate(iterate, tol)
            if errors.excess <= 1 and iterate.polished:
                best = Answer(iterate, verify(iterate.problem, iterate.trajectory, self.tol), False, errors.excess)
                if not best.checks.faults or tol < 1e-3 * self.tol:
                    return best
                tol /= 30
                errors = self._estimate(iterate, tol)
            layout = self._finer(iterate, errors, 0.6 if round_ < 4 else 0.95)
            if len(layout.widths) > _MOST_INTERVALS:
                break
            finer = self._solve(layout, iterate, "refine", tol)
            if finer.status:
                break
            iterate = finer
        if best is None or best.iterate is not iterate:
            excess = estimate(iterate, self.tol).excess
            best = Answer(iterate, verify(iterate.problem, iterate.trajectory, self.tol), False, excess)
        return best

    def sharpen(self, iterate: Iterate, layout: Layout) -> Answer | None:
        """Solve with the junctions as unknowns. None unless the checks pass and every arc has the right sign."""
        tol, seen, mends = self.tol, set(), 0
        for round_ in range(_ROUNDS + _MOST_MENDS):
            if mends > _MOST_MENDS or len(layout.widths) > _MOST_INTERVALS // 4:
                break
            seen.add(layout.phases)
            iterate = self._solve(layout, iterate, "junctions", tol)
            if iterate.status:
                break
            if better := structure.mended(iterate, layout, seen):
                layout, mends = better, mends + 1
                continue
            errors = self._estimate(iterate, tol)
            if errors.excess <= 100 and structure.saturates(iterate):
                break
            stalled = round_ - mends >= 8
            if errors.excess <= 1 or stalled:
                if fuller := structure.with_missing_arcs(iterate, self.tol**0.5 / 3):
                    if fuller.phases in seen:
                        break
                    layout, mends = fuller, mends + 3
                    continue
                checks = verify(iterate.problem, iterate.trajectory, self.tol)
                if not checks.faults:
                    return Answer(iterate, checks, True, errors.excess)
                if stalled or tol < self.tol / 30:
                    break
                tol /= 30
                errors = self._estimate(iterate, tol)
            layout = self._finer(iterate, errors, 0.7 if round_ - mends < 3 else 0.95)
        return None

    def _estimate(self, iterate: Iterate, tol: float) -> Estimate:
        errors = estimate(iterate, tol)
        self.journal.rows[-1]["estimated_error"] = errors.objective_error
        return replace(errors, excess=max(errors.excess, iterate.rounding / tol))

    def _finer(self, iterate: Iterate, errors: Estimate, least: float) -> Layout:
        """An interval may merge with its neighbours down to `least` of one."""
        layout, points = iterate.layout, mesh_points(iterate)
        pieces = np.maximum(errors.pieces, least)
        # Much of the error around a junction goes once the mesh passes through it.
        for point in points:
            k = min(np.searchsorted(layout.mesh, point, "right") - 1, len(pieces) - 1)
            if min(point - layout.mesh[k], layout.mesh[k + 1] - point) > 0.02 * layout.widths[k]:
                pieces[k] = min(pieces[k], max(errors.dynamics_pieces[k], 3))
        return layout.remesh(pieces, points)

    def _solve(self, layout: Layout, guess: Iterate, stage: str, tol: float) -> Iterate:
        rounding = max(guess.rounding / 30, min(tol / 2, guess.rounding))
        iterate = solve_on(layout, guess, self.journal, stage, rounding=rounding)
        if iterate.status:
            # The guess's multipliers may be what misled it.
            iterate = solve_on(layout, guess, self.journal, stage, cold=guess.sizes, rounding=rounding)
            if not iterate.status:
                iterate = solve_on(iterate.layout, iterate, self.journal, stage)
        return iterate

    def _chatters(self, iterate: Iterate) -> bool:
        stepped = np.flatnonzero(iterate.layout.where(Shape.STEP).all(0)).tolist()
        return any(examine(iterate, j, control_arcs(iterate, j))[1] for j in stepped)
