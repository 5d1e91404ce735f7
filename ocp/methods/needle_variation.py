"""Move a method's own answer into the lower minimum of H that the checks found, for the method to go on from.

No small step crosses the ridge between two minima, so a local search can neither add an arc in the other one nor move
the jump to it. Here the arc is put in at once, and the method is told the jumps, whose times it makes unknowns.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ocp.numerics.polynomials import piecewise
from ocp.numerics.quadrature import gauss
from ocp.problem.form import Problem
from ocp.problem.hamiltonian import Points
from ocp.problem.trajectory import Trajectory
from ocp.verification.lagrangian import Lagrangian
from ocp.verification.lower_minimum import (
    CHATTERING_SHARE,
    LowerMinimum,
    are_apart,
    best_share,
    lower_minimum,
    multiplying_pairs,
)

CLEAR_GAIN = 1e-4  # of J: on a first mesh, less may be the costates' error
NO_ARC = 5e-5  # of the horizon: a shorter arc in another minimum of H is on its way to vanishing
_LARGE = 1e-4  # of J
_SLIGHT = 1e-3  # of the whole gain: a stretch with less is left as it is
_STEP = 0.15  # of a control's size: a change that may be a jump
_ROUNDING = 1e-10
_SWAP = 0.1  # of their size: the lead that each of two controls has at some time, if they swap
_NODES = gauss(4)[0]


def in_lower_minimum(
    problem: Problem, trajectory: Trajectory, least_gain: float = 0.0
) -> tuple[Trajectory, np.ndarray] | None:
    """With the controls moved, and the times of all their jumps between minima, which are points of its mesh.

    The states and costates stay as they were. None if they neither jump nor have more than `least_gain` in J to gain.
    """
    lagrangian = Lagrangian(problem, trajectory)
    if not (lower := lower_minimum(lagrangian)) or (
        len(lower.names) == 1 and least_gain and _chatters(lagrangian, lower)
    ):
        return None
    step = _STEP if len(lower.names) == 1 else np.inf  # two controls may move far along one valley
    own, factors = lagrangian.points, lagrangian.hamiltonian_factors
    # A polynomial that holds a jump is in neither minimum.
    ringing = np.any(
        [are_apart(lagrangian, own, factors, own.u[:, [end]], level=_STEP) for end in (0, -1)], axis=(0, 2)
    )
    if worthwhile := lower.gain > least_gain:
        ringing |= (np.ptp(own.u, axis=1) > step * lagrangian.sizes.efforts).any(1)
    moved, falls, weights = ringing.repeat(own.t.shape[1]), lower.falls.ravel(), lagrangian.weights.ravel()
    # The costates and multipliers answer to a large move, so only the half that gains more is moved.
    for stretch, median in stretches(falls, weights, _SLIGHT, 0.5) if worthwhile else ():
        large = falls[stretch] @ weights[stretch] > _LARGE * lagrangian.sizes.objective
        moved[stretch] |= falls[stretch] >= median * large
    t, x, factors, u, better = (
        a.reshape(len(falls), *a.shape[2:]) for a in (own.t, own.x, factors, own.u, lower.controls)
    )
    u = _without_swaps(lagrangian, Points(problem, t, x, np.where(moved[:, None], better, u)))
    moved |= (u != own.u.reshape(u.shape)).any(1)

    firsts = 1 + np.flatnonzero(
        are_apart(lagrangian, Points(problem, t[1:], x[1:], u[1:]), factors[1:], u[:-1], step, _STEP)
    )
    if not (moved.any() or len(firsts)):
        return None
    jumps = np.array([_between(trajectory.mesh, t[i - 1], t[i]) for i in firsts])
    mesh = np.union1d(trajectory.mesh, jumps)
    times = mesh[:-1, None] + np.diff(mesh)[:, None] * _NODES
    values, arcs = np.empty((*times.shape, u.shape[1])), np.searchsorted(jumps, times)
    for arc, (first, last) in enumerate(pairwise([0, *firsts, len(t)])):
        values[arcs == arc] = np.transpose(
            [np.interp(times[arcs == arc], t[first:last], each) for each in u[first:last].T]
        )
    return replace(trajectory.on_mesh(mesh), control=piecewise(mesh, _NODES, values)), jumps


def stretches(falls: np.ndarray, weights: np.ndarray, slight: float, share: float) -> Iterator[tuple[slice, float]]:
    """Each run of falls with over `slight` of the whole gain, and the fall that a `share` of its time reaches."""
    for first, last in np.flatnonzero(np.diff(falls > 0, prepend=False, append=False)).reshape(-1, 2):
        own = slice(first, last)
        if falls[own] @ weights[own] > slight * (falls @ weights):
            yield own, float(np.quantile(falls[own], 1 - share, weights=weights[own], method="inverted_cdf"))


def _chatters(lagrangian: Lagrangian, lower: LowerMinimum) -> bool:
    """Whether only the briefest visits to the other minimum would pay."""
    middle = lower.falls.shape[1] // 2
    lowest = lower.falls[:, middle] > 0
    gain = (lower.falls * lagrangian.weights)[lowest].sum()
    values = np.where(lowest[:, None], lower.controls[:, middle], np.nan)
    return bool(gain) and 0 < best_share(lagrangian, gain, values) < CHATTERING_SHARE


def _without_swaps(lagrangian: Lagrangian, points: Points) -> np.ndarray:
    """Two controls that play the same part swap at no cost, and such a jump has no best time. One keeps the lead."""
    problem, u, terms = points.problem, points.u.copy(), points.values(lagrangian.terms)
    for j, k in multiplying_pairs(problem):
        swapped = points.u.copy()
        swapped[:, [j, k]] = points.u[:, [k, j]]
        alike = (problem.lower[j], problem.upper[j]) == (problem.lower[k], problem.upper[k])
        if alike and np.allclose(replace(points, u=swapped).values(lagrangian.terms), terms, rtol=_ROUNDING, atol=0):
            lead = u[:, j] - u[:, k]
            if min(lead.max(), -lead.min()) > _SWAP * lagrangian.sizes.efforts[j]:
                u[:, [j, k]] = np.sort(u[:, [j, k]])[:, ::-1]
    return u


def _between(mesh: np.ndarray, left: float, right: float) -> float:
    """A mesh point if there is one, so that no sliver is left."""
    inside = mesh[(left < mesh) & (mesh < right)]
    return float(inside[len(inside) // 2]) if len(inside) else (left + right) / 2
