"""Move a method's own answer into the lower minimum of H that the checks found, for the method to go on from.

No small step crosses the ridge between two minima, so a local search can neither add an arc in the other one nor move
the jump to it. Here the arc is put in at once, and the method is told the jumps, whose times it makes unknowns.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import ndimage

from ocp.numerics.polynomials import piecewise
from ocp.numerics.quadrature import gauss
from ocp.problem.form import Problem
from ocp.problem.hamiltonian import Points
from ocp.problem.trajectory import Trajectory
from ocp.verification.lagrangian import Lagrangian
from ocp.verification.lower_minimum import are_apart, lower_minimum, multiplying_pairs

CLEAR_GAIN = 1e-4  # of J: on a first mesh, less may be the costates' error
NO_ARC = 5e-5  # of the horizon: a shorter arc in another minimum of H is on its way to vanishing
_LARGE = 1e-4  # of J
_SLIGHT = 1e-3  # of the whole gain: a stretch with less is left as it is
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
    if not (lower := lower_minimum(lagrangian)):
        return None
    own, factors = lagrangian.points, lagrangian.hamiltonian_factors
    # A polynomial that holds a jump is in neither minimum.
    ringing = (
        are_apart(lagrangian, own, factors, own.u[:, :1]) | are_apart(lagrangian, own, factors, own.u[:, -1:])
    ).any(1)
    moved, falls, weights = ringing.repeat(own.t.shape[1]), lower.falls.ravel(), lagrangian.weights.ravel()
    for (stretch,) in ndimage.find_objects(ndimage.label(falls > 0)[0]) if lower.gain > least_gain else ():
        if (gain := falls[stretch] @ weights[stretch] / lagrangian.sizes.objective) > _SLIGHT * lower.gain:
            # The costates and multipliers answer to a large move, so only the half that gains more is moved.
            median = np.quantile(falls[stretch], 0.5, weights=weights[stretch], method="inverted_cdf")
            moved[stretch] |= falls[stretch] >= median * (gain > _LARGE)
    t, x, factors, u, better = (
        a.reshape(len(falls), *a.shape[2:]) for a in (own.t, own.x, factors, own.u, lower.controls)
    )
    u = _without_swaps(lagrangian, Points(problem, t, x, np.where(moved[:, None], better, u)))
    moved |= (u != own.u.reshape(u.shape)).any(1)

    firsts = 1 + np.flatnonzero(are_apart(lagrangian, Points(problem, t[1:], x[1:], u[1:]), factors[1:], u[:-1]))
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
