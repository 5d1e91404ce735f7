"""Whether H has a lower minimum than the one that the controls are in.

Where two controls multiply, as in (1 - u)(1 - v), H may have two minima, with one of the controls on a bound in each.
So it may in one control, whose effect is a sigmoid or whose cost starts with a step. An answer may stay in the higher
minimum, or leave it at the wrong time, and no small move would show that.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise, permutations, product

import numpy as np

from ocp.expressions.tree import degree, names
from ocp.problem.form import Problem
from ocp.problem.hamiltonian import Points, hamiltonian_terms, products_of_controls
from ocp.verification.lagrangian import Lagrangian
from ocp.verification.resimulation import effect_of

# A lower minimum of H that is worth visiting for less than this share of the time is no arc that a method has missed.
CHATTERING_SHARE = 0.05
MOST_GROUPS = 6
_GRID, _ZOOMS = np.linspace(0, 1, 9)[:, None, None], 6  # each search is four times as fine as the one before
_PARTS = np.linspace(0, 1, 4)  # of one control's range, each searched apart so that no minimum hides another
APART = 0.02  # of its size: the least change in a control from one minimum to another
_ON_THE_WAY = np.array([0.0, 1.0, 0.05, 0.25, 0.5, 0.75, 0.95])  # from one value to another: the ends first
_STRAIGHT = 0.02  # of what its terms curve by: H curves by less where they cancel
_RIDGE = 1e-9  # of H's terms: less is rounding


@dataclass(frozen=True)
class LowerMinimum:
    """Arrays have the shape (intervals, points, ...), as the Lagrangian's."""

    names: tuple[str, ...]  # the control or the pair that gains most
    falls: np.ndarray  # how far H can fall, beyond what its slopes or a step nearby explain
    controls: np.ndarray  # the best that were found
    gain: float  # in J, to first order, relative
    time: float  # at which H can fall most

    @classmethod
    def best_of(
        cls,
        found: Sequence[tuple[tuple[str, ...], np.ndarray, np.ndarray]],
        t: np.ndarray,
        weights: np.ndarray,
        scale: float,
    ) -> "LowerMinimum":
        """At each time, of several searches' names, falls and controls. `scale` is J's."""
        falls, controls = (np.array([each[i] for each in found]) for i in (1, 2))
        return cls(
            names=found[(falls * weights).sum((1, 2)).argmax()][0],
            falls=falls.max(0),
            controls=np.take_along_axis(controls, falls.argmax(0)[None, ..., None], 0)[0],
            gain=float((falls.max(0) * weights).sum() / scale),
            time=float(t.ravel()[falls.max(0).argmax()]),
        )


@dataclass(frozen=True)
class Search:
    """Control k goes from `low` to `high`, while others may be put on a bound."""

    k: int
    low: float
    high: float
    bounds: dict[int, float]


def lower_minimum(lagrangian: Lagrangian, singly: bool = True) -> LowerMinimum | None:
    """In each pair of controls that multiply, and with `singly` in each that H curves down in. None without any."""
    problem = lagrangian.problem
    groups: list[tuple[int, ...]] = [*multiplying_pairs(problem)[:MOST_GROUPS]]
    if singly:
        groups += [(j,) for j in beyond_quadratic(problem)[:MOST_GROUPS] if _curves_down(lagrangian, j)]
    if not groups:
        return None
    found = [(tuple(problem.equations.controls[j] for j in group), *_of_group(lagrangian, group)) for group in groups]
    return LowerMinimum.best_of(found, lagrangian.points.t, lagrangian.weights, lagrangian.sizes.objective)


def best_share(lagrangian: Lagrangian, gain: float, values: np.ndarray) -> float:
    """The share s of their time in which to give the intervals the `values` (intervals, controls) that are not NaN.

    J changes by about -gain s + resistance s^2, and one integration at s = 1 gives the resistance.
    """
    return gain / (2 * (gain + effect_of(lagrangian.problem, lagrangian.trajectory, lagrangian.sizes, values)))


def multiplying_pairs(problem: Problem) -> list[tuple[int, int]]:
    """Of bounded controls."""
    bounded = _bounded(problem)
    terms = (*hamiltonian_terms(problem), *(path.expression for path in problem.equations.paths))
    pairs = {
        (j, k)
        for factors in (products_of_controls(terms, problem.equations.controls) if len(bounded) > 1 else ())
        for one, other in permutations(factors, 2)
        for j, k in product(one, other)
    }
    return sorted((j, k) for j, k in pairs if j < k and j in bounded and k in bounded)


def beyond_quadratic(problem: Problem) -> list[int]:
    """The bounded controls in which H could have two minima, and one of them between the bounds."""
    controls, terms = problem.equations.controls, hamiltonian_terms(problem)
    return [j for j in _bounded(problem) if any(degree(t, controls[j]) > 2 for t in terms if controls[j] in names(t))]


def searches_of(problem: Problem, group: tuple[int, ...]) -> list[Search]:
    """One control's range in parts, or the four sides of a pair's."""
    lower, upper = problem.lower, problem.upper
    if len(group) == 1:
        (k,) = group
        return [Search(k, low, high, {}) for low, high in pairwise(lower[k] + _PARTS * (upper[k] - lower[k]))]
    return [Search(k, lower[k], upper[k], {j: b[j]}) for j, k in permutations(group) for b in (lower, upper)]


def are_apart(
    lagrangian: Lagrangian,
    points: Points,
    factors: np.ndarray,
    others: np.ndarray,
    step: float = np.inf,
    level: float = np.inf,
) -> np.ndarray:
    """Whether H, with its `factors`, has a ridge between the controls of `points` and the `others`.

    If they differ by over `step` of their size, it is enough that H curves down: the ridge may have all but gone.
    By over `level`, it is enough that H runs straight from one to the other.
    """
    u = points.u + np.multiply.outer(_ON_THE_WAY, others - points.u)
    terms = Points(points.problem, points.t, points.x, u).values(lagrangian.terms[: factors.shape[-1]]) * factors
    values = terms.sum(-1)
    gaps = (np.abs(points.u - others) / lagrangian.sizes.efforts).max(-1)
    ridge = (values[2:] - values[:2].max(0)).max(0) > _RIDGE * np.abs(terms[0]).sum(-1)
    down, straight = bends(terms, _ON_THE_WAY)
    return (ridge | down & (gaps > step) | straight & (gaps > level)) & (gaps > APART)


def bends(terms: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether H curves down between two sets of controls, and whether it runs straight though its terms curve.

    It runs straight for u^2 + v^2 - k u v as k passes 2, and both controls then jump. H's `terms` are at these `shares`
    of the way (shares, ..., terms), of which the first two are the ends.
    """
    above = terms[2:] - terms[0] - np.multiply.outer(shares[2:], terms[1] - terms[0])
    rounding, total = _RIDGE * np.abs(terms[0]).sum(-1), above.sum(-1)
    return (total > rounding).any(0), (np.abs(total) + rounding < _STRAIGHT * np.abs(above).sum(-1)).all(0)


def zoomed(
    falls_at: Callable[[np.ndarray], np.ndarray], least: float, most: float, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """At each time, the value of a control at which H falls most, and that fall. The trials come on a first axis."""
    low, high = np.full(shape, least), np.full(shape, most)
    for _ in range(_ZOOMS):
        trials = low + _GRID * (high - low)
        falls = np.nan_to_num(falls_at(trials), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)
        best, step = np.take_along_axis(trials, falls.argmax(0)[None], 0)[0], (high - low) / (len(_GRID) - 1)
        low, high = (np.clip(best + way * step, least, most) for way in (-1, 1))
    return best, falls.max(0)


def _bounded(problem: Problem) -> list[int]:
    return np.flatnonzero(np.isfinite(problem.upper - problem.lower)).tolist()


def _curves_down(lagrangian: Lagrangian, j: int) -> bool:
    low, high = lagrangian.problem.lower[j], lagrangian.problem.upper[j]
    changes = lagrangian.changes(j, low + _GRID * np.full(lagrangian.weights.shape, high - low))[0]
    return bool((np.diff(changes, 2, axis=0) < -_RIDGE * np.abs(changes).max(0)).any())


def _of_group(lagrangian: Lagrangian, group: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The falls and the best controls. A minimum across a ridge counts by what it gains on the control's own."""
    points, searches = lagrangian.points, searches_of(lagrangian.problem, group)
    unexplained, whole, controls = map(np.array, zip(*(_fall(lagrangian, each) for each in searches), strict=True))
    apart = np.array([are_apart(lagrangian, points, lagrangian.hamiltonian_factors, each) for each in controls])
    nearby = np.where(apart, 0.0, whole).max(0).clip(0)
    falls = np.where(apart, whole - nearby, unexplained).max(0).clip(0)
    return falls, np.take_along_axis(controls, whole.argmax(0)[None, ..., None], 0)[0]


def _fall(lagrangian: Lagrangian, search: Search) -> tuple[np.ndarray, ...]:
    """H's fall beyond what its slopes explain, its whole fall, and the controls there."""
    problem, points, count = lagrangian.problem, lagrangian.points, len(lagrangian.terms) - len(lagrangian.paths)
    own, slopes, k = points.values(lagrangian.terms), lagrangian.slope_terms.sum(-1), search.k
    u = np.repeat(points.u[None], len(_GRID), axis=0)
    u[..., list(search.bounds)] = list(search.bounds.values())

    def falls_at(trials: np.ndarray) -> np.ndarray:
        u[..., k] = trials
        terms = Points(problem, points.t, points.x, u).values(lagrangian.terms)
        moved = terms[..., count:] != own[..., count:]
        refused = (moved & (lagrangian.equality | (terms[..., count:] > 0))).any(-1)
        return np.where(refused, -np.inf, ((own - terms)[..., :count] * lagrangian.hamiltonian_factors).sum(-1))

    best = u[0].copy()
    best[..., k], fall = zoomed(falls_at, search.low, search.high, points.t.shape)
    explained = sum(-slopes[j] * (best - points.u)[..., j] for j in (k, *search.bounds))
    return np.maximum(fall - np.maximum(explained, 0), 0), fall, np.where(fall[..., None] > 0, best, points.u)
