"""Whether H has a lower minimum that only two controls together can reach, under delays or a fractional order."""

from itertools import permutations

import numpy as np

from ocp.expressions.tree import names
from ocp.problem.statement import undelayed
from ocp.verification.kinds.principle import Along
from ocp.verification.lower_minimum import LowerMinimum, multiplying_pairs, zoomed


def lower_minimum_along(along: Along) -> LowerMinimum | None:
    """None in discrete time, where H need not be least, and for controls that are held or limited."""
    problem = along.statement.problem
    controls, limited = problem.equations.controls, names(*(path.expression for path in problem.equations.paths))
    pairs = [
        pair
        for pair in (() if problem.step else multiplying_pairs(undelayed(problem)))
        if {*limited, *problem.policy.schedules}.isdisjoint(controls[j] for j in pair)
    ]
    moves = [(j, k, b[j]) for pair in pairs for j, k in permutations(pair) for b in (problem.lower, problem.upper)]
    if not moves:
        return None
    found = [(tuple(controls[i] for i in sorted(move[:2])), *_fall(along, *move)) for move in moves]
    return LowerMinimum.best_of(found, along.t, along.weights, along.sizes.objective)


def _fall(along: Along, j: int, k: int, bound: float) -> tuple[np.ndarray, np.ndarray]:
    """With control j at `bound` and k at its best: H's fall beyond what its slopes explain, and the controls there."""
    problem, slots, controls = along.statement.problem, along.slots, along.statement.problem.equations.controls
    own = along.z[..., len(problem.initial) :][..., : len(controls)]
    best = own.copy()
    best[..., j] = bound

    def hamiltonian(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return slots.joint_terms({controls[j]: one, controls[k]: other}).sum(-1)

    here = hamiltonian(own[..., j], own[..., k])
    best[..., k], fall = zoomed(
        lambda trials: np.array([here - hamiltonian(best[..., j], values) for values in trials]),
        problem.lower[k],
        problem.upper[k],
        here.shape,
    )
    explained = sum(-slots.slopes(controls[i], own[..., i]).sum(-1) * (best - own)[..., i] for i in (j, k))
    return np.maximum(fall - np.maximum(explained, 0), 0), best
