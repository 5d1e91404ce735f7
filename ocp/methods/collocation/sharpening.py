"""Solve again with the junctions as unknowns, so that each jump is sharp and its time owes nothing to a mesh.

The arcs of an iterate become phases, which are dropped, reordered and added until the switching functions bear them
out. The search has a bounded share of the work, and an answer that has passed the checks is never lost to it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ocp.methods.collocation import junctions, phase_repair, structure
from ocp.methods.collocation.arcs import control_arcs
from ocp.methods.collocation.estimates import estimate
from ocp.methods.collocation.interruptions import with_singular_arcs_interrupted
from ocp.methods.collocation.iterate import Iterate
from ocp.methods.collocation.layout import Layout, Phase, Shape
from ocp.methods.collocation.plan import lay_out
from ocp.methods.collocation.refinement import (
    MOST_INTERVALS,
    NEAR_TARGET,
    TIGHTER,
    Answer,
    Progress,
    Refinement,
    finer_layout,
)
from ocp.methods.collocation.singular import examine
from ocp.numerics.tolerances import objective_limit

_LEVELS = (1e-4, 1e-5, 1e-6)  # the tolerances at which the arcs are read from steps
_EARLY_SHARE, _LATE_SHARE = 1.0, 0.15  # of the optional work, before and after the mesh is refined
_LEAST_INTERVALS = 6  # over the horizon, when phases are first laid out
_ERROR_MARGIN = 3  # on an estimate of J's error, by which phases may come out worse than the steps that they replace
_MOST_REPAIRS = 12  # of the phases; adding one counts twice
_TO_SETTLE = 5  # solves in one sequence of phases, which are quick, and go on when the work is spent
_MOST_REFUSALS = 2  # by the checks, after each of which the estimates are tightened
_FIRST_TOL = 1e-6  # for phases whose junctions may be far off
_CLEARLY_WANTED = 1e-2  # of the switching function's terms: its wrong sign, while the mesh is coarse
_MISPLACED = 3  # times the target for the controls: a fixed junction's error that refining cannot mend
_THINNEST = 0.5  # of each interval, when the phases change and their first solve may be long
_FAR_OFF = 1e-4  # of J
_IMPLAUSIBLE = 0.2  # of J
_ROUNDING = 1e-12  # of J
_SPARED_PIECES = 1.1


def finish(refinement: Refinement, iterate: Iterate) -> Iterator[Answer]:
    """An answer on a refined mesh, and one with sharp junctions if that can be had.

    Steps converge slowly and mostly show their arcs at once, so for them the junctions come first.
    """
    stepped, tried = iterate.layout.where(Shape.STEP, Shape.HOLD).any(), list[tuple[Phase, ...]]()
    early, limit = refinement.within(_EARLY_SHARE), objective_limit(refinement.tol)
    for level in _LEVELS if stepped else ():
        iterate, rough = refinement.roughly(iterate, level)
        if answer := _from_arcs(early, iterate, _ERROR_MARGIN * rough.objective_error + level / 100 + limit, tried):
            yield answer
            return
        if early.budget.spent or _chatters(iterate):
            break
    answer = refinement.converge(iterate)
    yield answer
    if stepped or (iterate.problem.equations.paths and iterate.derivatives.m):
        late = refinement.within(_LATE_SHARE * (1 + 2 * (not answer.checks.local_optimum)))
        if sharp := _from_arcs(late, answer.iterate, limit + _ERROR_MARGIN * answer.error, tried):
            yield sharp


def _from_arcs(
    refinement: Refinement, iterate: Iterate, allowance: float, tried: list[tuple[Phase, ...]]
) -> Answer | None:
    """With the arcs that the iterate shows as phases. J may be worse than its own by `allowance`."""
    if _chatters(iterate):
        return None
    # How the dynamics need the mesh graded, without the crowding around the steps' jumps.
    least = _LEAST_INTERVALS * iterate.layout.widths / iterate.layout.horizon
    pieces = np.clip(estimate(iterate, _LEVELS[0]).dynamics_pieces, least, 1)
    layout = structure.detect(iterate, pieces, refinement.degree)
    if layout is None or tried.count(layout.phases) > 1:
        return None
    if len(layout.phases) == 1 and iterate.layout.where(Shape.FREE).all():
        return None  # there is no junction
    release = layout.phases not in tried
    tried.append(layout.phases)
    return sharpen(refinement, iterate, layout, iterate.objective + allowance * iterate.sizes.objective, release)


def sharpen(
    refinement: Refinement, iterate: Iterate, layout: Layout, ceiling: float = np.inf, release: bool = False
) -> Answer | None:
    """The answer in the phases of `layout`, or in better ones. None unless it passes the checks with J below `ceiling`.

    `release` frees the singular junctions for the first solve.
    """
    asked = tol = refinement.tol
    progress, repairs, refusals, added = Progress(tol), 0, 0, 0
    interruptions, last = 0, None
    seen: set[tuple[Phase, ...]] = set()
    passed: Answer | None = None  # though it may lack an arc that gains less than the limit
    futile = False  # the mesh is fine and the checks are far from met, so the phases are wrong

    def checked() -> Answer | None:
        nonlocal futile
        answer = refinement.judge(progress.best, progress.error, sharp=True)
        futile = answer.checks.objective_gain > _FAR_OFF and progress.error < objective_limit(asked)
        if not answer.checks.local_optimum or answer.iterate.objective > ceiling:
            return None
        # Arcs that were added and gain nothing are slivers.
        idle = (
            passed and answer.iterate.objective > passed.iterate.objective - _ROUNDING * answer.checks.objective_scale
        )
        return passed if passed and idle and passed.checks.objective_gain < answer.checks.objective_gain else answer

    while repairs <= _MOST_REPAIRS and len(layout.widths) <= MOST_INTERVALS:
        if refinement.budget.spent and not 0 < len(progress.excesses) < _TO_SETTLE:
            break
        seen.add(layout.phases)
        first = not progress.excesses and tol == asked
        posed = junctions.released(layout) if release and not repairs and first else layout
        level = max(tol, _FIRST_TOL) if first else tol
        iterate = refinement.solve(posed, iterate, "junctions", level, retry=first and posed is layout)
        # A J so far below that of the iterate with these arcs shows that the phases have let go of a constraint.
        if iterate.status or iterate.objective < ceiling - _IMPLAUSIBLE * iterate.sizes.objective < np.inf:
            break
        iterate = replace(iterate, layout=replace(iterate.layout, phases=layout.phases))
        moves, misplacement = junctions.fixed_moves(iterate)
        if better := phase_repair.without_collapsed(iterate, layout, moves, seen):
            layout, progress, repairs = better, Progress(tol), repairs + 1
            continue
        errors = refinement.estimate(iterate, tol)
        if not progress.excesses and interruptions < 2 and (plan := with_singular_arcs_interrupted(iterate)):
            layout = lay_out(iterate, plan, layout.degree, errors.dynamics_pieces.clip(_THINNEST, 1))
            repairs, interruptions = repairs + 1, interruptions + 1
            continue
        errors = replace(errors, excess=max(errors.excess, misplacement / tol**0.5))
        enough = progress.is_enough(iterate, errors)
        if enough or len(progress.excesses) > 1:
            wanted = asked**0.5 / 3 if enough or progress.change < asked else _CLEARLY_WANTED
            fuller = phase_repair.with_missing_arcs(iterate, wanted, errors.dynamics_pieces.clip(_THINNEST, 1))
            if fuller and errors.objective_error < objective_limit(asked) and (answer := checked()):
                passed = answer
                # So small a gain is worth one try. More would chase noise in a switching function near 0.
                if added and answer.checks.objective_gain < asked * 10 ** (added - 1):
                    return answer
            if fuller and fuller.phases not in seen:
                layout, progress, repairs, added = fuller, Progress(tol), repairs + 2, added + 1
                continue
            if enough and (fuller or iterate.objective > ceiling):
                return passed
        if enough or progress.stalled:
            if (answer := checked()) or futile or refusals == _MOST_REFUSALS or iterate.objective > ceiling:
                return answer or passed
            tol, progress, refusals = tol / TIGHTER, Progress(tol / TIGHTER), refusals + 1
            errors = refinement.estimate(iterate, tol)
        spared = junctions.spared(iterate.layout, misplaced=misplacement > _MISPLACED * tol**0.5)
        limited = np.minimum(errors.pieces, np.maximum(errors.dynamics_pieces, _SPARED_PIECES))
        errors = replace(errors, pieces=np.where(spared, limited, errors.pieces))
        steps = junctions.secant_moves(iterate.layout, moves, last)
        layout, last = junctions.moved(finer_layout(iterate, errors, progress.merging), steps), (iterate.layout, moves)
    near = min(progress.excesses, default=np.inf) < NEAR_TARGET
    return (checked() if near and not phase_repair.with_missing_arcs(progress.best, asked**0.5) else None) or passed


def _chatters(iterate: Iterate) -> bool:
    stepped = np.flatnonzero(iterate.layout.where(Shape.STEP).all(0)).tolist()
    return any(examine(iterate, j, control_arcs(iterate, j))[1] for j in stepped)
