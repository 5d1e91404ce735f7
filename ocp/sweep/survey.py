"""A converged iterate between its nodes, where its errors and its junctions show."""

from functools import cached_property

import numpy as np

from ocp.sweep.descent import Descent
from ocp.sweep.scheme import COSTATE_NODES, PATH_NODES, PATH_WEIGHTS, STAGES, TO_COSTATE, gauss, lagrange

_nodes, _weights = gauss(STAGES + 1)
FRACTIONS, SHARES = np.r_[1e-7, _nodes, 1.0], np.r_[0.0, _weights, 0.0]
_COSTATES, _MULTIPLIERS = lagrange(COSTATE_NODES, FRACTIONS), lagrange(PATH_NODES, FRACTIONS)


class Survey:
    """Arrays have shape (intervals, len(FRACTIONS), count), unless they say otherwise."""

    def __init__(self, descent: Descent) -> None:
        self.descent, self.iterate = descent, descent.iterate
        iterate, expansion, system = descent.iterate, descent.expansion, descent.iterate.system
        self.system = system
        self.points = iterate.sample(FRACTIONS)
        self.controls = self.points[..., system.controls]

        # Values at COSTATE_NODES, and how far the scheme's own polynomial is from the last of them.
        self.costates = TO_COSTATE @ expansion.stage_costates
        arriving = expansion.costates[1:] + expansion.jumps
        self.costate_gaps = self.costates[:, -1] - arriving
        self.costates[:, -1] = arriving

        atoms, _ = iterate.split(expansion.multipliers)
        self.densities = atoms / (iterate.widths[:, None] * PATH_WEIGHTS)[..., None]  # at PATH_NODES
        self.factors = np.concatenate([_COSTATES @ self.costates, np.ones((*self.points.shape[:2], 1))], axis=-1)
        self.jacobian = system.rates.jacobian(self.points, system.constants)
        terms = self.factors[..., None] * self.jacobian[..., system.controls]
        if system.mixed.any():
            slopes = system.paths.jacobian(self.points, system.constants)[..., system.controls]
            terms = np.concatenate([terms, (_MULTIPLIERS @ self.densities)[..., None] * slopes], axis=2)
        self.slopes, self.slope_sizes = terms.sum(2), np.abs(terms).sum(2)  # dH/du, and the size of its terms

    @cached_property
    def bends(self) -> np.ndarray:
        """H's second derivative by each control."""
        system = self.system
        hessian = system.rates.hessian(self.points, system.constants, self.factors, first=system.n)
        return np.diagonal(hessian, axis1=2, axis2=3)[..., :-1]

    @cached_property
    def resting(self) -> np.ndarray:
        """Whether each coefficient rests on its (lower, upper) bound: (2, intervals, TERMS, m)."""
        bounds, shape = self.descent.bounds, self.iterate.coefficients.shape
        held = bounds.duals * bounds.spans**2 > bounds.gaps(self.iterate.decisions) * bounds.stakes
        return held[..., : shape[1] * shape[2]].reshape(2, *shape)

    @cached_property
    def active(self) -> np.ndarray:
        """Whether each path constraint holds the solution at each of PATH_NODES: (intervals, TERMS, paths)."""
        constraints, iterate = self.descent.constraints, self.iterate
        held = constraints.multipliers * constraints.sizes**2 > -iterate.excess * constraints.stakes
        return iterate.split(held | constraints.equality)[0]
