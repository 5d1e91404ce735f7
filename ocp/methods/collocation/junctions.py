"""Place the junctions that J is too flat to fix, by Newton's method on a condition that is linear in their error."""

from dataclasses import replace

import numpy as np

from ocp.methods.collocation.iterate import Iterate
from ocp.methods.collocation.layout import Layout, Shape
from ocp.numerics.polynomials import sample

_EDGES = np.array([0.0, 1.0])
_SINGULAR_END = 0.15  # of a singular arc: a shorter interval at its end would imitate the arc beside it
_SECANT = 0.2, 3.0  # the limits of the factor on a move
_RESTING = 1e-5  # of its size
_ROOM = 0.45  # of a phase: how far a knot may move into it


def released(layout: Layout) -> Layout:
    """With the singular junctions free. On a coarse mesh the program places them well, and from further off."""
    return replace(layout, phases=tuple(replace(phase, singular=None) for phase in layout.phases))


def fixed_moves(iterate: Iterate, singular: bool) -> tuple[np.ndarray, float]:
    """How far each knot should move, and the largest relative error in a control that their being off causes.

    Without `singular`, the ends of singular arcs are left where they are.
    """
    layout, control = iterate.layout, iterate.trajectory.control
    moves, largest = np.zeros(len(layout.knots)), 0.0
    if not any(phase.fixed for phase in layout.phases):
        return moves, largest
    values, slopes, edges = sample(control, _EDGES), sample(control.derivative(), _EDGES), iterate.on(_EDGES)
    for p, phase in enumerate(layout.phases):
        k = layout.firsts[p]
        if (j := phase.continuous) is not None:
            # To where the control's two polynomials meet.
            jump, slope_jump = (side[k, 0, j] - side[k - 1, 1, j] for side in (values, slopes))
            moves[p], error = -jump / slope_jump, jump
        elif singular and (j := phase.singular) is not None:
            # To where the switching function, followed along the bang arc, comes to rest.
            entering = phase.shapes[j] is Shape.SINGULAR
            point = edges[k, 0].copy()
            point[iterate.columns[1]] = edges[(k - 1, 1) if entering else (k, 0)][iterate.columns[1]]
            rate, acceleration = iterate.derivatives.switching_rates(j, 2, point, iterate.shared)[:, 0]
            moves[p] = -rate / acceleration
            # The rates say nothing where the singular control still rests on the bound of the arc beside it.
            own = np.arange(*layout.firsts[p - (not entering) :][:2])[:: 1 if entering else -1]
            gaps = np.abs(iterate.points.u[own, :, j] - point[iterate.columns[1]][j]).max(1)
            if (count := int(np.argmax(gaps > _RESTING * iterate.control_sizes[j]))) > 0:
                moves[p] = layout.widths[own[:count]].sum() * (1 if entering else -1)
            # The singular arc makes up the effort that is missing within its first interval.
            error = (
                moves[p] * (values[k, 0, j] - values[k - 1, 1, j]) * layout.degree / layout.widths[k - (not entering)]
            )
        else:
            continue
        largest = max(largest, np.nan_to_num(abs(error)) / iterate.control_sizes[j])
    return np.nan_to_num(moves), largest


def secant_moves(layout: Layout, moves: np.ndarray, earlier: Layout, last: np.ndarray) -> np.ndarray:
    """The `last` moves, from the `earlier` layout, show how far such moves fall short or overshoot.

    A singular arc hides part of its junction's error, and free junctions answer to the move of a continuous one.
    """
    factors = np.nan_to_num((layout.knots - earlier.knots) / (last - moves), nan=1.0, posinf=1.0)
    singular = np.array([phase.singular is not None for phase in layout.phases] + [False])
    return moves * np.where(singular, factors.clip(1, _SECANT[1]), np.where(factors > 0, factors.clip(*_SECANT), 1))


def spared(layout: Layout, misplaced: bool) -> np.ndarray:
    """The intervals whose errors come from a junction beside them, and which a finer mesh would only make worse."""
    intervals, lengths = np.zeros(len(layout.widths), bool), np.diff(layout.knots)
    for p in range(1, len(layout.phases)):
        for side, phase in ((-1, p - 1), (1, p)):
            near = layout.beside(p, side)
            if layout.phases[p].fixed:
                intervals[near] |= misplaced
            elif Shape.SINGULAR in layout.phases[phase].shapes:
                intervals[near] |= layout.widths[near] < _SINGULAR_END * lengths[phase]
    return intervals


def are_far(layout: Layout, moves: np.ndarray) -> bool:
    """Whether a knot would move further than it may."""
    return bool((moves != _limited(layout, moves)).any())


def moved(layout: Layout, moves: np.ndarray) -> Layout:
    return layout.with_knots(layout.knots + _limited(layout, moves))


def _limited(layout: Layout, moves: np.ndarray) -> np.ndarray:
    """No knot moves by more than part of the phase that it moves into."""
    room = _ROOM * np.diff(layout.knots)
    return np.clip(moves, np.r_[0, -room], np.r_[room, 0])
