"""Take an iterate into the lowest minimum of H at each time, with the times of its jumps as unknowns."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ocp.methods.collocation.estimates import estimate
from ocp.methods.collocation.iterate import Iterate
from ocp.methods.collocation.layout import Layout, Phase, Shape
from ocp.methods.collocation.phase_repair import without_collapsed
from ocp.methods.collocation.plan import lay_out
from ocp.methods.collocation.refinement import Answer, Refinement
from ocp.methods.collocation.sharpening import finish
from ocp.methods.needle_variation import CLEAR_GAIN, in_lower_minimum
from ocp.numerics.quadrature import distances
from ocp.problem.trajectory import Trajectory

_ROUNDS = 3
_ROUGH_TOL = 1e-5
_JUMP, _CROWDED = 0.15, 0.02  # of a control's size; and of the horizon, how far from it the mesh is crowded
_SAME = 1e-3  # of the horizon, between two jumps
_MOST_PIECES = 2
_SMOOTH_INTERVALS, _STEP_INTERVALS = 10, 40  # over the horizon, at least


def with_jumps(iterate: Iterate, refinement: Refinement) -> Iterate:
    """For an optimum on a first mesh, whose nodes fall to either minimum singly. No finer mesh would mend that."""
    return _moved(iterate, refinement, CLEAR_GAIN) or iterate


def finish_in_lowest_minimum(refinement: Refinement, iterate: Iterate) -> Iterator[Answer]:
    """As `finish`, and again for as long as the checks find a lower minimum of H that is worth the tolerance."""
    objective = np.inf
    for count in range(_ROUNDS + 1):
        for answer in finish(refinement, iterate):
            yield answer
        worthwhile = answer.checks.distant_gain > refinement.tol and answer.iterate.objective < objective
        if count == _ROUNDS or refinement.budget.spent or not worthwhile:
            return
        if (moved := _moved(answer.iterate, refinement, 0.0)) is None:
            return
        iterate, objective = moved, answer.iterate.objective


def _moved(iterate: Iterate, refinement: Refinement, least_gain: float) -> Iterate | None:
    """Nodes may cross the ridge while the jumps move, so the move is repeated until the jumps are the phases' own."""
    moved = None
    for _ in range(_ROUNDS):
        found = in_lower_minimum(iterate.problem, iterate.trajectory, CLEAR_GAIN if moved else least_gain)
        if not found or (moved and _are_its_own(found[1], moved.layout)):
            break
        if not (solved := _solved(iterate, *found, refinement)):
            break
        iterate = moved = solved
    return moved


def _are_its_own(jumps: np.ndarray, layout: Layout) -> bool:
    stepped = not layout.where(Shape.FREE).all()
    return stepped or bool((distances(jumps, np.array(layout.jumps)) < _SAME * layout.horizon).all())


def _solved(iterate: Iterate, trajectory: Trajectory, jumps: np.ndarray, refinement: Refinement) -> Iterate | None:
    """From the `trajectory`, in phases between its `jumps`."""
    old, count = iterate.layout, len(trajectory.mesh) - 1
    phase = Phase(tuple(Shape.FREE if shape is Shape.FREE else Shape.STEP for shape in old.phases[0].shapes))
    guess = replace(
        iterate,
        layout=Layout(old.degree, trajectory.mesh, (phase,), (count,), old.breaks),
        trajectory=trajectory,
        costate_error=np.zeros((count, iterate.derivatives.n)),
    )
    pieces = np.diff(np.interp(trajectory.mesh, old.mesh, np.r_[0, np.cumsum(_pieces(iterate))]))
    plan = [(phase, old.mesh[0]), *((replace(phase, jump=True), time) for time in jumps.tolist())]
    layout, shrunk = lay_out(guess, plan, old.degree, pieces), False
    if len(layout.phases) == 1:  # steps jump at any mesh point
        layout = guess.layout.remesh(pieces, jumps.tolist())
    while not (guess := refinement.solve(layout, guess, "lower minimum", _ROUGH_TOL, retry=False)).status:
        fewer = without_collapsed(guess, layout, np.zeros(len(layout.knots)), set())
        if not fewer or len(fewer.phases) >= len(layout.phases):
            return guess
        # An arc may only be far shorter than its guess, so it is dropped when it shrinks a second time.
        layout, shrunk = fewer if shrunk else guess.layout, not shrunk
    return None


def _pieces(iterate: Iterate) -> np.ndarray:
    """As dense as the dynamics need, without the short intervals around the old jumps.

    The barrier would outweigh such an interval, and could carry it across the ridge again.
    """
    layout, u = iterate.layout, iterate.points.u
    least = (_SMOOTH_INTERVALS if layout.where(Shape.FREE).all() else _STEP_INTERVALS) * layout.widths / layout.horizon
    steps = np.maximum(np.ptp(u, axis=1), np.abs(u[:, 0] - np.r_[u[:1, 0], u[:-1, -1]]))
    starts = layout.mesh[:-1]
    gaps = distances(starts, starts[(steps > _JUMP * iterate.control_sizes).any(1)])
    crowded = np.maximum(gaps, layout.widths) < _CROWDED * layout.horizon
    return np.maximum(estimate(iterate, _ROUGH_TOL).dynamics_pieces.clip(None, _MOST_PIECES * ~crowded), least)
