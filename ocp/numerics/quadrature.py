"""Integrals and sample times over a mesh."""

from collections.abc import Callable
from functools import cache

import numpy as np


@cache
def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


GAUSS_NODES, GAUSS_WEIGHTS = gauss(8)
_PEAKS, _ZOOMS, _ZOOM_POINTS = 20, 5, 17
_MAX_HALVINGS = 40
_MAX_INTERVALS = 200_000
_UNSETTLED = 1e-4  # relative: an integral whose last halving moved it by more has no value


def definite_integral(function: Callable[[np.ndarray], np.ndarray], mesh: np.ndarray, tol: float = 1e-11) -> float:
    """Gauss quadrature on each interval, halved where a kink or a peak leaves it short of `tol`.

    `function` keeps the shape of its times. The error is relative to the integral of its absolute value.
    An integral that does not settle is NaN.
    """

    def rule(left: np.ndarray, width: np.ndarray) -> np.ndarray:
        return function(left[:, None] + width[:, None] * GAUSS_NODES) @ GAUSS_WEIGHTS * width

    left, width = mesh[:-1], np.diff(mesh)
    total = size = 0.0
    with np.errstate(all="ignore"):
        whole = rule(left, width)
        for _ in range(_MAX_HALVINGS):
            left, width = np.concatenate([left, left + width / 2]), np.tile(width / 2, 2)
            halves = rule(left, width)
            size = max(size, np.abs(halves).sum())
            errors = np.abs(halves.reshape(2, -1).sum(0) - whole)
            rough = np.tile(errors > tol * size, 2)
            total += halves[~rough].sum()
            left, width, whole = left[rough], width[rough], halves[rough]
            if not 0 < len(left) < _MAX_INTERVALS:
                break
        return np.nan if errors.sum() > _UNSETTLED * size else float(total + whole.sum())


def gauss_rule(mesh: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Times inside the intervals, and the weights that integrate over the mesh."""
    width = np.diff(mesh)[:, None]
    return (mesh[:-1, None] + width * GAUSS_NODES).ravel(), (width * GAUSS_WEIGHTS).ravel()


def subdivide(mesh: np.ndarray, each: int | np.ndarray, overall: float = 1) -> np.ndarray:
    """The mesh with every interval cut in at least `each` parts, none longer than the horizon over `overall`."""
    widths = np.diff(mesh)
    parts = np.maximum(each, np.ceil(overall * widths / widths.sum())).astype(int)
    within = np.arange(parts.sum()) - np.repeat(np.cumsum(parts) - parts, parts)
    return np.append(np.repeat(mesh[:-1], parts) + within * np.repeat(widths / parts, parts), mesh[-1])


def distances(times: np.ndarray, points: np.ndarray) -> np.ndarray:
    """From each time to the nearest of the sorted `points`; infinite if there are none."""
    padded = np.r_[-np.inf, points, np.inf]
    after = np.searchsorted(padded, times)
    return np.minimum(padded[after] - times, times - padded[after - 1])


def extreme(function: Callable[[np.ndarray], np.ndarray], times: np.ndarray, sign: int) -> float:
    """The greatest value, or with `sign` -1 the least, of a function whose features all show at `times`."""
    values = sign * function(times)
    best = values.max()
    # Peaks of nearly one height, as under a cap, may change places once they are resolved.
    around = np.argsort(values)[-_PEAKS:, None] + np.array([-1, 1])
    brackets = times[around.clip(0, len(times) - 1)]
    for _ in range(_ZOOMS):
        grid = np.linspace(brackets[:, 0], brackets[:, 1], _ZOOM_POINTS, axis=1)
        values = sign * function(grid)
        brackets = np.take_along_axis(grid, (values.argmax(1)[:, None] + [-1, 1]).clip(0, _ZOOM_POINTS - 1), 1)
        best = np.maximum(best, values.max())
    return float(sign * best)
