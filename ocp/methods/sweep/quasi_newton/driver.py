"""The quasi-Newton stage from start to finish: one start, on a mesh that is refined until the checks pass."""

import logging
from typing import Any

import numpy as np

from ocp.expressions.tree import degree, names
from ocp.methods.protocol import Attempt
from ocp.methods.sweep.forward_backward.mesh import NODES, first_mesh, last_terms, node_times
from ocp.methods.sweep.forward_backward.passes import Breakdown
from ocp.methods.sweep.quasi_newton import sqp
from ocp.methods.sweep.quasi_newton.program import BASIS, TERMS, Extended, Program
from ocp.methods.sweep.stages import Stage
from ocp.numerics.quadrature import subdivide
from ocp.numerics.tolerances import objective_limit
from ocp.problem.form import Problem
from ocp.problem.hamiltonian import hamiltonian_terms
from ocp.problem.reformulations.kinks import all_kinks
from ocp.progress import announce
from ocp.verification.checks import verify

_log = logging.getLogger(__name__)

STAGE = Stage.QUASI_NEWTON.value
MANY_STATES = 30  # up to these, the Riccati stage is quick enough, and searches more widely
_ROUNDS, _MOST_SWEEPS, _MOST_INTERVALS = 6, 120, 300
_FIRST_EFFORT = 0.3  # of the range
_ROUGH, _GOAL = 3e-3, 0.03  # the last step on a first mesh, and on the others over the root of the tolerance
_IN_J = 10  # times that, the root of what the step would gain in J
_FEASIBLE = 0.01  # of the limit on a violation
_ROUGH_TOLERANCE, _TOLERANCES = 1e-7, (1e-12, 1e-9)  # the integrator's
_STATE_ERROR, _JUMP = 0.3, 10  # over the root of the tolerance: in a state, and in a control between two intervals
_MOST_PIECES = 3
_ON_BOUND = 1e-6  # of its size: an interior-point step leaves an unknown this far off


def takes(problem: Problem) -> bool:
    equations, held = problem.equations, problem.held_states
    moving = {name for i, name in enumerate(equations.states) if i not in held}
    return (
        len(moving) > MANY_STATES
        and bool(equations.controls or held)
        and not problem.free_time
        and not any(names(path.expression) & moving for path in equations.paths)
        and not all_kinks(problem)
        and all(any(degree(term, u) > 1 for term in hamiltonian_terms(problem)) for u in equations.controls)
    )


def solve(problem: Problem, tol: float, history: list[dict[str, Any]]) -> Attempt | None:
    """None unless the answer passes the checks. `history` gains a row with each sweep."""
    model, mesh = Extended(problem), first_mesh(problem.start, problem.end[1], problem.breaks)
    spans = problem.upper - problem.lower
    efforts = np.where(
        np.isfinite(spans), problem.lower + _FIRST_EFFORT * spans, np.clip(0.0, problem.lower, problem.upper)
    )
    first = problem.initial_at(_FIRST_EFFORT)
    held = np.concatenate([[], *(np.clip(first[hold.state], hold.lower, hold.upper) for hold in problem.holds)])
    coefficients, goal, rtol, root = np.tile(efforts, (len(mesh) - 1, TERMS, 1)), _ROUGH, _ROUGH_TOLERANCE, tol**0.5
    try:
        for count in range(_ROUNDS):
            announce(f"sweep: quasi-Newton, {len(mesh) - 1} intervals")
            program = Program(model, mesh, coefficients, held, rtol)
            if not (step := _descend(program, goal, _FEASIBLE * objective_limit(tol) if count else _ROUGH, history)):
                return None
            pieces = _pieces(program, root)
            if count and (pieces.max() == 1 or count > 1):
                trajectory = program.trajectory(step.multipliers)
                if not (checks := verify(problem, trajectory, tol)).faults:
                    return Attempt(trajectory, checks, stage=STAGE, local_optima=(trajectory.objective,))
                _log.debug("Refused: %s", checks.faults)
                pieces, root = _pieces(program, root / _MOST_PIECES), root / _MOST_PIECES
            assert program.forward
            if len(mesh := subdivide(mesh, pieces)) > _MOST_INTERVALS + len(problem.breaks):
                return None
            values = program.forward.control(node_times(mesh, 1e-9))
            coefficients, held = (np.linalg.pinv(BASIS) @ values).clip(problem.lower, problem.upper), program.held
            goal, rtol = _GOAL * root, float(np.clip(root**2 / 100, *_TOLERANCES))
    except Breakdown:
        _log.debug("An integration failed")
    return None


def _descend(program: Program, goal: float, feasible: float, history: list[dict[str, Any]]) -> sqp.Step | None:
    """Leaves the program at the step that it returns."""
    sizes, problem, step = program.sizes, program.problem, None
    held = (np.full(len(hold.starts), sizes.states[hold.state]) for hold in problem.holds)
    scales = np.concatenate([np.broadcast_to(sizes.efforts, program.shape).ravel(), *held]) * program.stretch
    for _, step in zip(range(_MOST_SWEEPS), sqp.iterate(program, program.first), strict=False):
        residual = max(float(np.linalg.norm(step.move)) / _IN_J, float(np.abs(step.move / scales).mean()))
        row = {"stage": STAGE, "start": 1, "intervals": program.shape[0], "objective": step.objective * sizes.objective}
        history.append(row | {"residual": residual})
        _log.debug("%s, violation %.1e", history[-1], step.violation)
        if residual < goal and step.violation < feasible:
            break
    if step is None:
        return None
    # The last step is too small to need a line search.
    z = step.z + step.move if residual < goal else step.z
    for bound in (program.lower, program.upper):
        z = np.where(np.abs(z - bound) < _ON_BOUND * min(goal / _GOAL * 1e3, 1) * scales, bound, z)
    return step if np.isfinite(program.values(z)[0]) else None


def _pieces(program: Program, root: float) -> np.ndarray:
    """How many intervals each should become."""
    assert program.forward
    states, coefficients = program.forward.states[..., : len(program.sizes.states)], program.coefficients
    errors = (last_terms(states) / program.sizes.states).max(1) / (_STATE_ERROR * root)
    jumps = np.zeros(len(program.mesh))
    jumps[1:-1] = (np.abs(coefficients[1:, 0] - coefficients[:-1, -1]) / program.sizes.efforts).max(1, initial=0.0)
    jumps[np.searchsorted(program.mesh, program.problem.breaks)] = 0.0
    needs = np.maximum(errors ** (1 / len(NODES)), (np.maximum(jumps[1:], jumps[:-1]) / (_JUMP * root)) ** (1 / TERMS))
    return np.ceil(needs).clip(1, _MOST_PIECES).astype(int)
