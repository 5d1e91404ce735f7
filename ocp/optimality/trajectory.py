"""What a method hands back. Everything here is in the terms of the standard form, which minimises."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from scipy.interpolate import PPoly

ArcKind = Literal["min", "max", "interior", "singular", "constrained"]


@dataclass(frozen=True)
class Arc:
    kind: ArcKind
    start: float
    end: float


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Piecewise polynomials on one mesh: each gives shape (..., count) at times of shape (...).

    They may jump at mesh points, where they take the value on the right. The control that is meant is `control`
    clipped to its bounds. Costates adjoin path constraints directly: H = L + costate.f + nu.q + mu.g, and
    costate' = -dH/dx, with jumps where a state constraint's multiplier has an atom.
    """

    state: PPoly
    control: PPoly
    costate: PPoly
    path_multiplier: PPoly  # mu(t), per unit of time
    path_totals: np.ndarray  # each mu's integral with its atoms: minus dJ/db for g <= b
    end_multipliers: np.ndarray  # nu: minus dJ/db for an end constraint <= b
    objective: float

    @property
    def mesh(self) -> np.ndarray:
        return self.state.x


@dataclass(frozen=True)
class Checks:
    """The evidence for an answer. `faults` has a sentence for each limit that is missed."""

    resimulated_objective: float
    constraint_violation: float
    optimality_residual: float
    state_error: float  # the states against the fresh integration, each relative to its size
    objective_scale: float  # what errors in the objective are relative to
    faults: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Attempt:
    """A method's result. It has converged if `failure` is empty, which needs `checks` without faults."""

    trajectory: Trajectory | None
    checks: Checks | None
    failure: str = ""  # the cause, and what to try
    arcs: Mapping[str, tuple[Arc, ...]] = field(default_factory=dict)
    iterations: int = 0
    # One row a mesh (collocation) or an iteration (the sweep), with at least "stage", "intervals" and "objective".
    history: tuple[Mapping[str, Any], ...] = ()
    local_optima: tuple[float, ...] = ()  # the objectives of the distinct optima found, best first
    chattering: tuple[str, ...] = ()  # the controls that switch ever faster
    legendre_clebsch: Mapping[str, bool | None] = field(default_factory=dict)  # on singular arcs; None: undecided
    warnings: tuple[str, ...] = ()
    restart: Any = None  # what the method needs to start warm on a nearby problem; never saved


def piecewise(mesh: np.ndarray, nodes: np.ndarray, values: np.ndarray) -> PPoly:
    """The polynomials through `values` (intervals, len(nodes), count) at `nodes`, fractions of each interval."""
    powers = np.arange(len(nodes))[::-1]
    # Fitting the change from the first value keeps a constant exact.
    coefficients = np.linalg.inv(nodes[:, None] ** powers) @ (values - values[:, :1])
    coefficients[:, -1] += values[:, 0]
    coefficients /= (np.diff(mesh)[:, None] ** powers)[:, :, None]
    return PPoly.construct_fast(np.ascontiguousarray(coefficients.transpose(1, 0, 2)), np.ascontiguousarray(mesh))


def sample(polynomials: PPoly, fractions: np.ndarray) -> np.ndarray:
    """Values (intervals, len(fractions), count) at fractions of each interval; one-sided at 0 and 1."""
    offsets = np.diff(polynomials.x)[:, None] * fractions
    powers = offsets[:, :, None] ** np.arange(len(polynomials.c))[::-1]
    return powers @ polynomials.c.transpose(1, 0, 2)
