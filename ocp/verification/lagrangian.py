"""H with the constraints adjoined, along an answer, at Gauss points that are neither method's nodes."""

from functools import cached_property, lru_cache

import numpy as np

from ocp.expressions.tree import names
from ocp.numerics.polynomials import sample
from ocp.numerics.quadrature import gauss
from ocp.problem.form import Problem
from ocp.problem.hamiltonian import Points, hamiltonian_terms, hamiltonian_weights, points_on_mesh
from ocp.problem.sizes import Sizes, measure_sizes, swings
from ocp.problem.trajectory import Trajectory

ACTIVE = 1e-4  # a constraint within this share of its size from its bound may have a multiplier
_HUGE = 1e150  # stands for an infinite slope, and can still be squared
# A Gauss rule on each interval's middle, and a short one at each end, where a missing or misplaced arc would else hide.
_PANELS = ((0.0, 0.02, 2), (0.02, 0.96, 8), (0.98, 0.02, 2))  # start, width and points
_NODES = np.concatenate([start + width * gauss(count)[0] for start, width, count in _PANELS])
_WEIGHTS = np.concatenate([width * gauss(count)[1] for _, width, count in _PANELS])


class Lagrangian:
    """The sum of `terms` under `factors`. Arrays over time have the shape (intervals, points, ...).

    The terms are H's, and then the path constraints.
    """

    def __init__(self, problem: Problem, trajectory: Trajectory) -> None:
        self.problem, self.trajectory = problem, trajectory
        self.points = points_on_mesh(problem, trajectory, _NODES)
        self.weights = np.diff(trajectory.mesh)[:, None] * _WEIGHTS  # of the quadrature
        self.horizon = float(self.weights.sum())
        equations = problem.equations
        self.paths = tuple(path.expression for path in equations.paths)
        self.terms = (*hamiltonian_terms(problem), *self.paths)
        self.terminals = (equations.objective.terminal, *(end.functional.terminal for end in equations.ends))
        self.equality = np.array([path.equality for path in equations.paths], bool)
        self.mixed = np.array([bool(names(g) & set(equations.controls)) for g in self.paths], bool)

    @cached_property
    def sizes(self) -> Sizes:
        return measure_sizes(self.points, self.weights, self.trajectory.objective)

    @cached_property
    def swings(self) -> np.ndarray:
        return swings(self.sizes, self.points.u)

    @cached_property
    def excess(self) -> np.ndarray:
        """Each path constraint's value over its size."""
        return self.points.values(self.paths) / self.sizes.paths

    @cached_property
    def hamiltonian_factors(self) -> np.ndarray:
        return hamiltonian_weights(self.trajectory, sample(self.trajectory.costate, _NODES))

    @cached_property
    def multipliers(self) -> np.ndarray:
        """A mixed constraint's counts only with the right sign, and where the constraint is active.

        Those of state constraints are measures, which are fitted to the costates' defects instead. Here they are 0.
        """
        mu = sample(self.trajectory.path_multiplier, _NODES)
        return np.where(self.equality, mu, np.maximum(mu, 0) * (self.excess > -ACTIVE)) * self.mixed

    @cached_property
    def factors(self) -> np.ndarray:
        return np.concatenate([self.hamiltonian_factors, self.multipliers], axis=-1)

    @cached_property
    def slope_terms(self) -> np.ndarray:
        """The terms of the slope by each control: (controls, intervals, points, terms).

        In a large model H's are two: the sum of those above 0, and of those below.
        """
        if self.points.is_large:
            own = np.concatenate([self.hamiltonian_factors, 0 * self.multipliers], axis=-1)
            slopes, sizes = self.points.gradient(self.terms, own, "u")
            paths = self.points.jacobian(self.paths, "u") * self.multipliers
            return np.concatenate([np.stack([slopes + sizes, slopes - sizes], -1) / 2, paths], axis=-1)
        return np.nan_to_num(self.points.jacobian(self.terms, "u") * self.factors, posinf=_HUGE, neginf=-_HUGE)

    @cached_property
    def final(self) -> Points:
        problem, trajectory, last = self.problem, self.trajectory, self.trajectory.mesh[-1:]
        return Points(
            problem, last, trajectory.state(last), np.clip(trajectory.control(last), problem.lower, problem.upper)
        )

    def terminal_slope(self, variable: str) -> np.ndarray:
        """The derivative of the terminal cost by "t" or "x", with the end constraints adjoined."""
        final, terminals = self.final, self.terminals
        slopes = final.slopes(terminals, "t")[0] if variable == "t" else final.jacobian(terminals, "x")[:, 0]
        return slopes @ np.r_[1.0, self.trajectory.end_multipliers]

    def changes(self, j: int, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How H and the path constraints change when control j takes `values` (count, intervals, points)."""
        points, name = self.points, self.problem.equations.controls[j]
        if points.is_large:
            changed = points.evaluated(self.terms).changes(name, values)
            moving, terms = list(changed), np.moveaxis(np.array([0 * values, *changed.values()])[1:], 0, -1)
        else:
            moving = [i for i, term in enumerate(self.terms) if name in names(term)]
            u = np.repeat(points.u[None], len(values) + 1, axis=0)
            u[1:, ..., j] = values
            terms = Points(self.problem, points.t, points.x, u).values([self.terms[i] for i in moving])
            terms = terms[1:] - terms[0]
        first_path = len(self.terms) - len(self.paths)
        own = [i for i in moving if i < first_path]
        paths = np.zeros((*values.shape, len(self.paths)))
        paths[..., [i - first_path for i in moving[len(own) :]]] = terms[..., len(own) :]
        return (terms[..., : len(own)] * self.hamiltonian_factors[..., own]).sum(-1), paths


@lru_cache(maxsize=1)
def lagrangian_of(problem: Problem, trajectory: Trajectory) -> Lagrangian:
    """The last one is kept, since the answer that passes the checks is then assessed."""
    return Lagrangian(problem, trajectory)
