"""Radau collocation on the unit interval. With d nodes, the error at mesh points and in J has order 2d - 1."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre


@dataclass(frozen=True)
class Radau:
    nodes: np.ndarray  # (d,), in (0, 1] and ending with 1
    support: np.ndarray  # 0 and the nodes, where the states' polynomials are pinned
    weights: np.ndarray
    differentiation: np.ndarray  # (d, d + 1): from values on `support` to slopes at `nodes`

    @property
    def order(self) -> int:
        return 2 * len(self.nodes) - 1


@cache
def radau(degree: int) -> Radau:
    nodes = (np.sort(legendre.legroots([0] * (degree - 1) + [-1, 1])) + 1) / 2
    nodes[-1] = 1.0
    support = np.r_[0.0, nodes]
    slopes = 2 * legendre.legval(2 * nodes - 1, legendre.legder(_basis(support))).T
    return Radau(nodes, support, integration(nodes, np.ones(1))[0], slopes)


@cache
def control_nodes(count: int, degree: int) -> np.ndarray:
    """Where a control with `count` values an interval has them. With fewer than `degree`, both ends are among them."""
    if count == degree:
        return radau(degree).nodes
    return (1 - np.cos(np.linspace(0, np.pi, count))) / 2 if count > 1 else np.array([0.5])


@cache
def control_map(count: int, degree: int) -> np.ndarray:
    """Shape (degree, count): from a control's own values to those at the Radau nodes."""
    return np.eye(degree) if count == degree else interpolation(control_nodes(count, degree), radau(degree).nodes)


def interpolation(nodes: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The matrix from a polynomial's values at `nodes` to its values `at` other points."""
    return legendre.legvander(2 * at - 1, len(nodes) - 1) @ _basis(nodes)


def integration(nodes: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The matrix from a polynomial's values at `nodes` to its integrals from 0 to each of `at`."""
    return legendre.legval(2 * at - 1, legendre.legint(_basis(nodes), lbnd=-1)).T / 2


def _basis(nodes: np.ndarray) -> np.ndarray:
    """Each column has the Legendre coefficients of one Lagrange polynomial."""
    return np.linalg.inv(legendre.legvander(2 * nodes - 1, len(nodes) - 1))
