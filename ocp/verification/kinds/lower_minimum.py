"""Whether H has a lower minimum than the one that the controls are in, under delays or a fractional order."""

import numpy as np

from ocp.problem.statement import undelayed
from ocp.verification.kinds.principle import Along
from ocp.verification.lower_minimum import (
    MOST_GROUPS,
    LowerMinimum,
    Search,
    beyond_quadratic,
    multiplying_pairs,
    searches_of,
    zoomed,
)


def lower_minimum_along(along: Along) -> LowerMinimum | None:
    """In pairs of controls that multiply, and in each that H is more than quadratic in.

    None in discrete time and for held controls, where H need not be least.
    """
    problem = along.statement.problem
    now, controls, schedules = undelayed(problem), problem.equations.controls, problem.policy.schedules
    held = {j for j, name in enumerate(controls) if name in schedules and schedules[name].changes is not None}
    groups = (
        []
        if problem.step
        else [*multiplying_pairs(now)[:MOST_GROUPS], *((j,) for j in beyond_quadratic(now)[:MOST_GROUPS])]
    )
    found = [
        (tuple(controls[j] for j in group), *_fall(along, search))
        for group in groups
        if held.isdisjoint(group)
        for search in searches_of(problem, group)
    ]
    return LowerMinimum.best_of(found, along.t, along.weights, along.sizes.objective) if found else None


def _fall(along: Along, search: Search) -> tuple[np.ndarray, np.ndarray]:
    """H's fall beyond what its slopes explain, and the controls there. They keep their windows and the constraints."""
    problem, slots, names = along.statement.problem, along.slots, along.statement.problem.equations.controls
    own, moved = along.z[..., len(problem.initial) :][..., : len(names)], (search.k, *search.bounds)
    best, bounds = own.copy(), along.bounds(search.k)
    for j, bound in search.bounds.items():
        best[..., j] = np.where(along.is_open(j), np.clip(bound, *along.bounds(j)), own[..., j])

    def fall_at(values: np.ndarray) -> np.ndarray:
        best[..., search.k] = np.where(along.is_open(search.k), values.clip(*bounds), own[..., search.k])
        return slots.fall({names[j]: best[..., j] for j in moved})

    values = zoomed(lambda trials: np.array([*map(fall_at, trials)]), search.low, search.high, along.t.shape)[0]
    fall = fall_at(values)
    explained = sum(-slots.slopes(names[j], own[..., j]).sum(-1) * (best - own)[..., j] for j in moved)
    return np.maximum(fall - np.maximum(explained, 0), 0), np.where(fall[..., None] > 0, best, own)
