"""Where J does not feel a control: the stretches on which any value will do, and the controls that are all but off."""

import numpy as np

from ocp.numerics.tolerances import objective_limit
from ocp.verification.lagrangian import Lagrangian
from ocp.verification.resimulation import effect_of

Stretch = tuple[float, float]

_SHARE = 0.1  # of the limit on J: the most that a control's whole swing may be worth, were it as idle throughout
_CURVED = 0.5  # of what H rises by from 0: the least that is due to its curvature
_SHORTEST = 0.01  # of the horizon. Every control's effect fades in the last moments if the end costs nothing


def indifferent_stretches(lagrangian: Lagrangian, tol: float) -> dict[str, tuple[Stretch, ...]]:
    """By control, for those that have any.

    No term of H may depend on the control there. That is also so on a singular arc that tracks a target, so the
    control is then set to other values, and J is integrated again.
    """
    problem, sizes, mesh = lagrangian.problem, lagrangian.sizes, lagrangian.trajectory.mesh
    limit, found = objective_limit(tol) * sizes.objective, {}
    for j, name in enumerate(problem.equations.controls):
        own, swing = lagrangian.points.u[..., j], lagrangian.swings[j]
        idle = np.abs(lagrangian.slope_terms[j]).sum(-1).max(1) * swing * lagrangian.horizon < _SHARE * limit
        if not idle.any():
            continue
        values = np.clip(
            own + swing * np.array([-1, -0.382, 0.382, 1])[:, None, None], problem.lower[j], problem.upper[j]
        )
        idle &= np.abs(lagrangian.changes(j, values)[0]).max((0, 2)) * lagrangian.horizon < _SHARE * limit
        stretches = []
        for first, last in np.flatnonzero(np.diff(idle, prepend=False, append=False)).reshape(-1, 2):
            if mesh[last] - mesh[first] >= _SHORTEST * lagrangian.horizon:
                trials = np.full((2, len(idle), len(problem.lower)), np.nan)
                trials[:, first:last, j] = values[[0, -1], first:last].mean(-1)
                if all(abs(effect_of(problem, lagrangian.trajectory, sizes, trial)) <= limit for trial in trials):
                    stretches.append((float(mesh[first]), float(mesh[last])))
        if stretches:
            found[name] = tuple(stretches)
    return found


def unused_controls(lagrangian: Lagrangian, tol: float) -> list[str]:
    """The controls and held values that keep so near a lower bound of 0 that all they do is worth nothing to J.

    Where H has no slope on that bound, a barrier leaves a control off it by the root of its strength.
    """
    problem, points, sizes, weights = lagrangian.problem, lagrangian.points, lagrangian.sizes, lagrangian.weights
    limit, equations = _SHARE * objective_limit(tol) * sizes.objective, problem.equations
    unused = []
    for j, name in enumerate(equations.controls):
        u = points.u[..., j]
        worth = (np.abs(lagrangian.slope_terms[j]).sum(-1) * u * weights).sum()
        if problem.lower[j] == 0 < u.max() and (
            u.max() < sizes.efforts[j] and worth < limit or _is_lifted(lagrangian, j, limit)
        ):
            unused.append(name)
    for hold in problem.holds:
        values = points.x[..., hold.state]
        if not hold.lower.any() and 0 < values.max() < sizes.states[hold.state]:
            slopes = np.abs(points.slopes(lagrangian.terms, "x", hold.state) * lagrangian.factors).sum(-1)
            unused += [equations.states[hold.state]] * bool((slopes * values * weights).sum() < limit)
    return unused


def _is_lifted(lagrangian: Lagrangian, j: int, limit: float) -> bool:
    """Whether H is a parabola with its minimum near 0, and less than `limit` higher at the control's own values."""
    hamiltonian, paths = lagrangian.changes(j, np.multiply.outer([0, 0.5], lagrangian.points.u[..., j]))
    whole, half = -(hamiltonian + (paths * lagrangian.multipliers).sum(-1)) * lagrangian.weights
    curved = 2 * (2 * half - whole).sum()
    return bool(np.abs(whole).sum() < limit and _CURVED * np.abs(whole).sum() < curved < whole.sum() / _CURVED)
