"""Whether H has a lower minimum that only two controls together can reach.

The check on H's minimum moves one control at a time. Where two multiply, as in (1 - u)(1 - v), H may have two minima,
with one of the controls on a bound in each. An answer may stay in the higher one, or leave it at the wrong time.
"""

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from ocp.problem.form import Problem
from ocp.problem.hamiltonian import Points, hamiltonian_terms, products_of_controls
from ocp.verification.lagrangian import Lagrangian

_MOST_PAIRS = 6
_GRID, _ZOOMS = np.linspace(0, 1, 9)[:, None, None], 6  # each search is four times as fine as the one before
_APART = 0.02  # of its size: the least change in a control from one minimum to another
_ON_THE_WAY = np.array([0.0, 1.0, 0.05, 0.25, 0.5, 0.75, 0.95])  # from one value to another: the ends first
_RIDGE = 1e-9  # of H's terms: less is rounding


@dataclass(frozen=True)
class LowerMinimum:
    """Arrays have the shape (intervals, points, ...), as the Lagrangian's."""

    names: tuple[str, str]  # the pair that gains most
    falls: np.ndarray  # how far H can fall, beyond what its slopes or a step nearby explain
    controls: np.ndarray  # the best that were found
    gain: float  # in J, to first order, relative


def lower_minimum(lagrangian: Lagrangian) -> LowerMinimum | None:
    """With one control of a pair on a bound and the other at its best. None if no two multiply."""
    problem, points = lagrangian.problem, lagrangian.points
    pairs = [] if points.is_large else multiplying_pairs(problem)[:_MOST_PAIRS]
    if not pairs:
        return None
    falls, controls = map(np.array, zip(*(_of_pair(lagrangian, *pair) for pair in pairs), strict=True))
    j, k = pairs[(falls * lagrangian.weights).sum((1, 2)).argmax()]
    return LowerMinimum(
        names=(problem.equations.controls[j], problem.equations.controls[k]),
        falls=falls.max(0),
        controls=np.take_along_axis(controls, falls.argmax(0)[None, ..., None], 0)[0],
        gain=float((falls.max(0) * lagrangian.weights).sum() / lagrangian.sizes.objective),
    )


def multiplying_pairs(problem: Problem) -> list[tuple[int, int]]:
    """Of bounded controls."""
    bounded = np.flatnonzero(np.isfinite(problem.upper - problem.lower)).tolist()
    terms = (*hamiltonian_terms(problem), *(path.expression for path in problem.equations.paths))
    pairs = {
        (j, k)
        for factors in (products_of_controls(terms, problem.equations.controls) if len(bounded) > 1 else ())
        for one, other in permutations(factors, 2)
        for j, k in product(one, other)
    }
    return sorted((j, k) for j, k in pairs if j < k and j in bounded and k in bounded)


def are_apart(lagrangian: Lagrangian, points: Points, factors: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether H, with its `factors`, has a ridge between the controls of `points` and the `others`."""
    u = points.u + np.multiply.outer(_ON_THE_WAY, others - points.u)
    terms = Points(points.problem, points.t, points.x, u).values(lagrangian.terms[: factors.shape[-1]]) * factors
    values = terms.sum(-1)
    ridge = values[2:].max(0) - values[:2].max(0) > _RIDGE * np.abs(terms[0]).sum(-1)
    return ridge & (np.abs(points.u - others) > _APART * lagrangian.sizes.efforts).any(-1)


def _of_pair(lagrangian: Lagrangian, j: int, k: int) -> tuple[np.ndarray, np.ndarray]:
    """The falls and the best controls. A minimum across a ridge counts by what it gains on the control's own."""
    problem, points = lagrangian.problem, lagrangian.points
    moves = [(a, b, bounds[a]) for a, b in ((j, k), (k, j)) for bounds in (problem.lower, problem.upper)]
    unexplained, whole, controls = map(np.array, zip(*(_fall(lagrangian, *move) for move in moves), strict=True))
    apart = np.array([are_apart(lagrangian, points, lagrangian.hamiltonian_factors, each) for each in controls])
    nearby = np.where(apart, 0.0, whole).max(0).clip(0)
    falls = np.where(apart, whole - nearby, unexplained).max(0).clip(0)
    return falls, np.take_along_axis(controls, whole.argmax(0)[None, ..., None], 0)[0]


def _fall(lagrangian: Lagrangian, j: int, k: int, bound: float) -> tuple[np.ndarray, ...]:
    """With control j at `bound` and k at its best: H's unexplained fall, its whole fall, and the controls."""
    problem, points, count = lagrangian.problem, lagrangian.points, len(lagrangian.terms) - len(lagrangian.paths)
    own, slopes = points.values(lagrangian.terms), lagrangian.slope_terms.sum(-1)
    low, high = (np.full(points.t.shape, limit) for limit in (problem.lower[k], problem.upper[k]))
    u = np.repeat(points.u[None], len(_GRID), axis=0)
    u[..., j] = bound
    for _ in range(_ZOOMS):
        u[..., k] = low + _GRID * (high - low)
        terms = Points(problem, points.t, points.x, u).values(lagrangian.terms)
        falls = ((own - terms)[..., :count] * lagrangian.hamiltonian_factors).sum(-1)
        moved = terms[..., count:] != own[..., count:]
        refused = (moved & (lagrangian.equality | (terms[..., count:] > 0))).any(-1) | ~np.isfinite(falls)
        falls[refused] = -np.inf
        best = np.take_along_axis(u, falls.argmax(0)[None, ..., None], 0)[0]
        step = (high - low) / (len(_GRID) - 1)
        low, high = (np.clip(best[..., k] + way * step, problem.lower[k], problem.upper[k]) for way in (-1, 1))
    explained = sum(-slopes[i] * (best - points.u)[..., i] for i in (j, k))
    fall = falls.max(0)
    return np.maximum(fall - np.maximum(explained, 0), 0), fall, np.where(fall[..., None] > 0, best, points.u)
