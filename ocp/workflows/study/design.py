"""Which points a study solves, and in what order."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Any

import numpy as np

from ocp.diagnostics.advice import names_flags
from ocp.errors import InputError
from ocp.expressions.hints import suggest
from ocp.expressions.notation import canonical
from ocp.model.run_in import from_earlier
from ocp.model.schema import Model
from ocp.model.values import HOLD
from ocp.workflows.arguments import check_whole

MOST_POINTS = 100_000
_MOST_SCOUTS = 48
_MOST_REDRAWS = 10_000


@dataclass(frozen=True, eq=False)
class Design:
    keys: tuple[str, ...]
    points: np.ndarray  # (points, keys)
    recipe: Mapping[str, Any]  # what was asked for: {"vary": ...} or {"samples": ..., "seed": ..., "ranges": ...}

    @property
    def is_grid(self) -> bool:
        return "vary" in self.recipe

    def values(self, point: int) -> dict[str, float]:
        return dict(zip(self.keys, self.points[point].tolist(), strict=True))

    def positions(self) -> np.ndarray:
        """The points in the unit cube, by rank, so that distances mean the same for every key and spacing."""
        ranks = np.column_stack([np.unique(column, return_inverse=True)[1] for column in self.points.T])
        return ranks / np.maximum(ranks.max(0), 1)


def grid(model: Model, vary: Mapping[str, Iterable[float]]) -> Design:
    """Every combination of the keys' values, with the last key changing fastest."""
    axes = _checked(model, vary, "vary")
    for key, values in axes.items():
        if not values or len(set(values)) < len(values):
            raise InputError(f"vary {key}: give one or more values, each once.")
    check_whole(math.prod(map(len, axes.values())), "vary: the number of points", 1, MOST_POINTS)
    return Design(tuple(axes), np.array(list(product(*axes.values()))), {"vary": axes})


def latin_hypercube(model: Model, samples: int, seed: int, ranges: Mapping[str, Iterable[float]] | None) -> Design:
    """Uniform over `ranges`. Without them, from the model's [uncertainty] and its other parameters' ranges."""
    from scipy.stats import qmc

    check_whole(samples, "samples", 1, MOST_POINTS)
    check_whole(seed, "seed", 0, 2**63)
    joint = [] if ranges else _fitted(model)
    ranges = ranges or _ranged(model)
    if not (ranges or joint):
        raise InputError(
            f"samples: {model.name} leaves no parameter with a range to draw from. Give one in the file, "
            "as beta = { value = 0.2, range = [0.1, 0.3] }, or with "
            + ("--range beta=0.1:0.3." if names_flags() else "ranges={'beta': (0.1, 0.3)}.")
        )
    bounds = _checked(model, ranges, "range")
    for key, ends in bounds.items():
        if len(ends) != 2 or ends[0] > ends[1]:
            raise InputError(f"range {key}: expected a lower and an upper end, not {ends}.")
    low, high = np.reshape(list(bounds.values()), (-1, 2)).T
    fractions = qmc.LatinHypercube(len(bounds) + len(joint), rng=seed).random(samples)
    recipe: dict[str, Any] = {"samples": int(samples), "seed": int(seed), "ranges": bounds}
    points = low + fractions[:, : len(bounds)] * (high - low)
    if joint:
        points, recipe["joint"] = (
            np.hstack([points, _joint_draws(model, joint, fractions[:, len(bounds) :], seed)]),
            joint,
        )
    return Design((*bounds, *joint), points, recipe)


def can_sample(model: Model) -> bool:
    return bool(_ranged(model) or _fitted(model))


def _fixed(model: Model) -> set[str]:
    """By a scenario or `set`."""
    keys = (*model.changes, *model.scenarios.get(model.scenario or "", ()))
    return {member for key in keys for member in model.groups.members(canonical(key))}


def _fitted(model: Model) -> list[str]:
    fixed = _fixed(model)
    return [name for name in (model.uncertainty.names if model.uncertainty else ()) if name not in fixed]


def _ranged(model: Model) -> dict[str, tuple[float, float]]:
    taken = _fixed(model) | set(_fitted(model))
    return {name: p.range for name, p in model.parameters.items() if p.range and name not in taken}


def _joint_draws(model: Model, names: list[str], fractions: np.ndarray, seed: int) -> np.ndarray:
    """A draw that falls outside a range is drawn again, so that the others keep their correlations with it."""
    from scipy.special import ndtri

    law = model.uncertainty
    assert law
    places, early = [law.names.index(name) for name in names], from_earlier(model)
    logarithmic, covariance = np.array(law.logarithmic)[places], np.array(law.covariance)[np.ix_(places, places)]
    values = np.array([early.parameters[n].value if n in early.parameters else early.states[n].initial for n in names])
    spans = ((early.parameters.get(name) or early.states[name]).range for name in names)
    low, high = np.transpose(
        [span or (0 if x >= 0 else -np.inf, np.inf) for span, x in zip(spans, values, strict=True)]
    )
    spreads = np.sqrt(covariance.diagonal()).clip(1e-150)
    sizes, axes = np.linalg.eigh(covariance / np.outer(spreads, spreads))
    root = (axes * np.sqrt(sizes.clip(0))) @ axes.T * spreads
    normal, random = ndtri(fractions), np.random.default_rng(seed)
    for _ in range(_MOST_REDRAWS):
        points = np.where(logarithmic, values * np.exp((normal @ root).clip(max=700)), values + normal @ root)
        if not (outside := ((points < low) | (points > high)).any(1)).any():
            return points
        normal[outside] = random.standard_normal(normal[outside].shape)
    raise InputError("uncertainty: nearly all of it lies outside the ranges. Widen them, or fit again.")


def tour(positions: np.ndarray) -> list[int]:
    """An order in which most points follow a neighbour: that of a k-d tree's leaves."""
    from scipy.spatial import KDTree

    return KDTree(positions, leafsize=1).indices.tolist()


def scouts(positions: np.ndarray) -> list[int]:
    """About the square root of the number of points, from the middle out, each the farthest from those before it."""
    chosen = [int(np.linalg.norm(positions - 0.5, axis=1).argmin())]
    distance = np.full(len(positions), np.inf)
    while len(chosen) < min(math.isqrt(len(positions)) + 2, len(positions), _MOST_SCOUTS):
        distance = np.minimum(distance, np.linalg.norm(positions - positions[chosen[-1]], axis=1))
        distance[chosen] = -1
        chosen.append(int(distance.argmax()))
    return chosen


def _checked(model: Model, given: Mapping[str, Iterable[float]], place: str) -> dict[str, list[float]]:
    if not isinstance(given, Mapping):
        raise InputError(f"{place}: expected a table such as {{'beta': [0.1, 0.3]}}, not {given!r}.")
    known, checked = [*model.parameters, *model.states, *model.decisions, "time.end"], {}
    known += [HOLD] * bool(model.controls)
    known += [name for name, family in model.groups.families.items() if family.members[0] in known]
    for key, values in given.items():
        if (name := canonical(str(key))) not in known:
            cause = f"this is not a parameter, a state, a decision, time.end or {HOLD}"
            raise InputError(f"{place} {key}: {cause}. {suggest(name, known)}")
        if name in checked:
            raise InputError(f"{place} {key}: it is given twice.")
        listed = list(values) if isinstance(values, Iterable) else [values]
        if not all(isinstance(value, Real) and math.isfinite(value) for value in listed):
            raise InputError(f"{place} {key}: expected a list of finite numbers, not {values!r}.")
        checked[name] = [float(value) for value in listed]
    return checked
