"""Decide whether a control may be called converged, from states and costates that owe nothing to the method."""

from dataclasses import replace

import numpy as np

from ocp.numerics.marching import Stalled
from ocp.numerics.polynomials import bernstein, sample
from ocp.numerics.quadrature import GAUSS_NODES, GAUSS_WEIGHTS
from ocp.numerics.tolerances import objective_limit, residual_limit
from ocp.problem.statement import Statement
from ocp.problem.trajectory import Trajectory
from ocp.verification.checks import Checks
from ocp.verification.faults import (
    Condition,
    ConditionMissed,
    ConstraintViolated,
    CouldImprove,
    Fault,
    LowerMinimumOfH,
    NotIntegrable,
    ObjectiveDiffers,
    StatesDiffer,
)
from ocp.verification.kinds.fresh import fresh_costates, fresh_states, with_fresh_states, without_ripple
from ocp.verification.kinds.lower_minimum import lower_minimum_along
from ocp.verification.kinds.principle import Along

_STEP_ERROR, _STEP_ERRORS = 3.0, (1e-10, 1e-5)  # times the tolerance: a step's last term, which overstates its error


def verify(statement: Statement, trajectory: Trajectory, tol: float) -> tuple[Trajectory, Checks]:
    """With the trajectory under its fresh states and costates, which are more exact between the nodes than its own."""
    problem, mesh, limit = statement.problem, trajectory.mesh, objective_limit(tol)
    try:
        state = fresh_states(statement, trajectory.control, float(np.clip(_STEP_ERROR * tol, *_STEP_ERRORS)))
        fresh = with_fresh_states(trajectory, state)
        fresh = replace(fresh, costate=fresh_costates(statement, fresh))
        fresh = replace(fresh, costate=without_ripple(statement, fresh, trajectory))
    except (Stalled, np.linalg.LinAlgError):
        return trajectory, Checks(np.nan, np.nan, np.nan, np.nan, np.nan, (NotIntegrable(),))
    along, equations, nu = Along(statement, fresh), problem.equations, trajectory.end_multipliers
    sizes, (objective, *excesses) = along.sizes, along.totals.tolist()
    violations = dict(zip((path.name for path in equations.paths), along.violations.max(0).tolist(), strict=True))
    responses = {name: along.response(j) for j, name in enumerate(equations.controls)}
    residuals = {(Condition.MINIMUM, name): response.residual for name, response in responses.items()}
    for end, excess, size, price in zip(equations.ends, excesses, sizes.ends, nu, strict=True):
        violations[end.name] = max(violations.get(end.name, 0.0), (abs(excess) if end.equality else excess) / size)
        if not end.equality:
            residuals[Condition.MULTIPLIER, end.name] = max(-price * size, price * -excess, 0.0) / sizes.objective
    negative_masses = _negative_masses(statement, trajectory) * sizes.paths / sizes.objective
    for path, mass in zip(equations.paths, negative_masses, strict=True):
        key = Condition.MULTIPLIER, path.name
        residuals[key] = max(residuals.get(key, 0.0), 0.0 if path.equality else mass)
    firsts = np.searchsorted(fresh.mesh, mesh[:-1])
    gains = np.add.reduceat(sum((each.gains for each in responses.values()), np.zeros(len(along.t))), firsts)
    gains += np.add.reduceat(along.slack_gains, firsts)
    gains[-1] += abs(objective + nu @ excesses - trajectory.objective)
    gains /= sizes.objective
    n = len(problem.initial)
    apart = np.abs(along.z[..., :n] - sample(trajectory.on_mesh(fresh.mesh).state, along.fractions)) / sizes.states
    state_error = float(np.einsum("ki,kin->n", along.weights, apart).max() / along.weights.sum())
    faults: list[Fault] = [ConstraintViolated(name, x, limit) for name, x in violations.items() if not x <= limit]
    if not (gap := abs(objective - trajectory.objective) / sizes.objective) <= limit:
        faults.append(ObjectiveDiffers(gap, limit))
    if not state_error <= residual_limit(tol):
        faults.append(StatesDiffer(state_error, residual_limit(tol)))
    faults += [
        ConditionMissed(*key, x, residual_limit(tol)) for key, x in residuals.items() if not x <= residual_limit(tol)
    ]
    if not gains.sum() <= limit:
        faults.append(CouldImprove(float(gains.sum()), limit, float(mesh[np.nan_to_num(gains).argmax()])))
    lower = lower_minimum_along(along) if all(isinstance(fault, CouldImprove) for fault in faults) else None
    distant = lower.gain if lower else 0.0
    if lower and gains.sum() + distant > limit and (not faults or distant > gains.sum()):
        faults = [LowerMinimumOfH(lower.names, gains.sum() + distant, limit, lower.time)]
    # A violation is refined where it is, as a gain is.
    where = np.nan_to_num(gains + np.maximum.reduceat(along.violations.max(-1, initial=0.0), firsts) / len(gains))
    worst = max([0.0, *violations.values()]), max([0.0, *residuals.values()])
    return fresh, Checks(
        objective,
        *worst,
        state_error,
        sizes.objective,
        tuple(faults),
        float(gains.sum()) + distant,
        gains=where,
        distant_gain=distant,
    )


def _negative_masses(statement: Statement, trajectory: Trajectory) -> np.ndarray:
    """A multiplier is a measure, so its polynomial may dip below 0. Its integral against a positive one may not."""
    density = trajectory.path_multiplier
    if statement.problem.step:
        return np.maximum(-density.c[-1], 0).sum(0)
    tests = GAUSS_WEIGHTS[:, None] * bernstein(len(trajectory.control.c) - 1, GAUSS_NODES)
    return np.maximum(-np.einsum("k,ij,kip->kjp", np.diff(density.x), tests, sample(density, GAUSS_NODES)), 0).sum(
        (0, 1)
    )
