"""One approximation to the answer, and the Hamiltonian along it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ocp.methods.collocation.derivatives import Derivatives, HamiltonianValues
from ocp.methods.collocation.layout import Layout
from ocp.methods.collocation.radau import radau
from ocp.numerics.polynomials import sample
from ocp.problem.form import Problem
from ocp.problem.hamiltonian import Points
from ocp.problem.sizes import Sizes, measure_sizes, swings
from ocp.problem.trajectory import Trajectory

_IDLE = 1e-7  # of J: what a control would be worth, were its terms in H this small throughout
_SAMPLES = 200  # at which two iterates are compared
_LEAST_SHARE = 1e-2  # of a state's largest size, or of what an unused control could be: the least size that it is given
ON_BOUND, ON_LIMIT = 1e-7, 1e-5  # of its size: a control or a constraint this near its bound is on it
_LINEAR_SHARE = 0.1  # of the terms of H's slope over the control's size: stands in for the curvature where H has none
_NEGLIGIBLE = 1e-9  # of the largest influence on a constraint


@dataclass(frozen=True, eq=False)
class Iterate:
    """A first guess, or the solution of one nonlinear program."""

    problem: Problem
    derivatives: Derivatives
    layout: Layout
    trajectory: Trajectory
    floors: np.ndarray  # for each state, what no true solution goes below, and no program's may
    costate_error: np.ndarray  # (intervals, n): the jump that the multipliers made at each interval's end
    status: str = ""  # IPOPT's, if it failed
    polished: bool = False  # solved from a warm start, to full accuracy
    iterations: int = 0
    regularised: bool = False  # IPOPT met negative curvature on its way here
    whole_steps: bool = False  # IPOPT got here without a line search

    @property
    def objective(self) -> float:
        return self.trajectory.objective

    @property
    def shared(self) -> np.ndarray:
        return np.concatenate([self.trajectory.end_multipliers, self.problem.parameters])

    @cached_property
    def columns(self) -> list[slice]:
        """Where x, u, the costate and mu stand in a point."""
        n, m = self.derivatives.n, self.derivatives.m
        edges = [1, 1 + n, 1 + n + m, 1 + 2 * n + m, None]
        return [slice(start, end) for start, end in zip(edges, edges[1:], strict=False)]

    def at(self, times: np.ndarray) -> np.ndarray:
        """Points (..., width) as `Derivatives.values_at` takes them."""
        return self._points(times, [polynomials(times) for polynomials in self._polynomials])

    def on(self, fractions: np.ndarray) -> np.ndarray:
        """Points (intervals, len(fractions), width) at fractions of each interval."""
        times = np.maximum(self.layout.times(fractions), self.layout.mesh[:-1, None] + 2 * self.problem.break_margin)
        return self._points(times, [sample(p, fractions) for p in self._polynomials])

    def values_at(self, points: np.ndarray) -> HamiltonianValues:
        return self.derivatives.values_at(points, self.shared)

    def influences(self, times: np.ndarray) -> np.ndarray:
        """Shape (times, paths, controls): what each control's range does to each constraint; 0 for next to nothing."""
        influence = np.nan_to_num(self.derivatives.influence(self.at(times), self.shared)) * self.sizes.controls
        return influence * (np.abs(influence) > _NEGLIGIBLE * np.abs(influence).max(-1, keepdims=True, initial=0))

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.on(radau(self.layout.degree).nodes)

    @cached_property
    def node_values(self) -> HamiltonianValues:
        return self.values_at(self.nodes)

    @property
    def points(self) -> Points:
        return Points(self.problem, self.nodes[..., 0], *(self.nodes[..., column] for column in self.columns[:2]))

    @cached_property
    def sizes(self) -> Sizes:
        return measure_sizes(self.points, self.layout.node_weights, self.objective)

    @cached_property
    def control_sizes(self) -> np.ndarray:
        """A control that uses little of its range is still wanted with several digits."""
        return np.minimum(
            self.sizes.controls, np.maximum(self.sizes.efforts, _LEAST_SHARE * swings(self.sizes, self.points.u))
        )

    def state_sizes(self, points: np.ndarray) -> np.ndarray:
        """Shape (intervals, n), from points (intervals, count, width).

        A small state counts as small only if its costate is large, as when a class will grow back.
        """
        x, costate = (np.abs(points[..., self.columns[i]]).max(1) for i in (0, 2))
        return np.maximum(x, np.minimum(_LEAST_SHARE * self.sizes.states, self.sizes.objective / (costate + 1e-300)))

    def is_idle(self, slopes: np.ndarray) -> np.ndarray:
        """Where J hardly depends on each control, by the size (..., m) of H's slopes."""
        return slopes * self.control_sizes * self.layout.horizon < _IDLE * self.sizes.objective

    def effective_curvature(self, hamiltonian: HamiltonianValues, share: float = _LINEAR_SHARE) -> np.ndarray:
        """How hard H holds each control: its curvature, with a `share` of its slope's terms for where it has none."""
        cost_scale = self.sizes.objective / (self.layout.horizon * self.control_sizes)
        return np.abs(hamiltonian.curvature) + (share * hamiltonian.size + 1e-12 * cost_scale) / self.control_sizes

    @property
    def _polynomials(self) -> tuple:
        trajectory = self.trajectory
        return trajectory.state, trajectory.control, trajectory.costate, trajectory.path_multiplier

    def _points(self, times: np.ndarray, values: list[np.ndarray]) -> np.ndarray:
        values[1] = np.clip(values[1], self.problem.lower, self.problem.upper)
        return np.concatenate([times[..., None], *values], axis=-1)


def control_gap(one: Iterate, other: Iterate) -> float:
    """The largest of the controls' mean distances and the horizons' difference, each relative to its size."""
    fractions = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    first, second = (it.at(it.layout.mesh[0] + fractions * it.layout.horizon)[:, it.columns[1]] for it in (one, other))
    gaps = np.abs(first - second).mean(0) / one.control_sizes
    return float(gaps.max(initial=abs(one.layout.horizon / other.layout.horizon - 1)))
