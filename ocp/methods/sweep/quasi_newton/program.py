"""J and the constraints as functions of the controls' coefficients and the held values, on one mesh.

A control is a parabola on each interval. Its Bernstein coefficients keep the bounds and the path constraints, and so
then does the whole of it.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.interpolate import PPoly

from ocp.expressions.numeric import evaluate
from ocp.expressions.tree import ONE, ZERO, Expression, Name, add, names
from ocp.methods.sweep.forward_backward.adjoint import reverse
from ocp.methods.sweep.forward_backward.mesh import NODES, WEIGHTS, node_times
from ocp.methods.sweep.forward_backward.passes import Breakdown, Forward, Passes
from ocp.numerics import complex_step
from ocp.numerics.polynomials import piecewise
from ocp.problem.form import Problem
from ocp.problem.hamiltonian import Points
from ocp.problem.sizes import Sizes, measure_sizes
from ocp.problem.trajectory import Trajectory

TERMS = 3
BASIS = np.column_stack([(1 - NODES) ** 2, 2 * NODES * (1 - NODES), NODES**2])
_MASS = BASIS.T @ (WEIGHTS[:, None] * BASIS)
_INSET = 1e-7  # of an interval, so that its ends are on its own side of a jump
_PLACES = np.array([_INSET, 0.5, 1 - _INSET])  # of the coefficients in time
_MOST_ADJOINTS = 10  # of end constraints that do not bind yet, in one step
_NEAR = 0.5  # of its size: an end constraint further from its limit gets none
_LINEAR_SHARE, _LEAST_CURVATURE = (
    0.1,
    1e-2,
)  # of a slope over the span, and of an equal share of J: what stands in for none
_NOISE = 10  # J's error over the integrator's tolerance


class Extended:
    """What all meshes share. Each budget's integral is one more state."""

    def __init__(self, problem: Problem) -> None:
        equations = problem.equations
        budgets = {
            f"the integral in {e.name}": e.functional.running for e in equations.ends if e.functional.running != ZERO
        }
        extended = replace(
            equations,
            states=(*equations.states, *budgets),
            dynamics=(*equations.dynamics, *budgets.values()),
            paths=(),
            ends=(),
        )
        self.problem, self.states = problem, extended.states
        self.passes = Passes(
            replace(problem, equations=extended, initial=np.r_[problem.initial, np.zeros(len(budgets))])
        )
        self.ends = [
            add(e.functional.terminal, ZERO if e.functional.running == ZERO else Name(f"the integral in {e.name}"))
            for e in equations.ends
        ]
        self.paths = [path.expression for path in equations.paths]
        self._slopes: dict[Expression, tuple[Expression, ...]] = {}

    def values(self, expressions: list[Expression], t: np.ndarray, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        equations = self.problem.equations
        return evaluate(
            expressions, (self.states, equations.controls, equations.parameters), t, x, u, self.problem.parameters
        )

    def slopes(self, expression: Expression, t: np.ndarray, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """By the states and then the controls, on the last axis."""
        if expression not in self._slopes:
            self._slopes[expression] = reverse([(expression, ONE)], (*self.states, *self.problem.equations.controls))
        return self.values(list(self._slopes[expression]), t, x, u)


class Program:
    """The unknowns are the coefficients (intervals, TERMS, m) and then each hold's values, all scaled.

    Raises Breakdown if the first ones cannot be integrated.
    """

    def __init__(
        self, model: Extended, mesh: np.ndarray, coefficients: np.ndarray, held: np.ndarray, rtol: float
    ) -> None:
        problem = model.problem
        self.model, self.problem, self.mesh, self.rtol, self.noise = model, problem, mesh, rtol, _NOISE * rtol
        self.shape, self.widths = coefficients.shape, np.diff(mesh)
        firsts = np.cumsum([coefficients.size, *(len(hold.starts) for hold in problem.holds)])
        # For each hold, the unknown that it takes on each interval.
        self.columns = [first + hold.periods(mesh) for first, hold in zip(firsts, problem.holds, strict=False)]
        self.forward: Forward | None = None
        self._run(unknowns := np.r_[coefficients.ravel(), held])
        self.sizes = self._sizes()
        self.stretch = np.sqrt(self._curvatures() / self.sizes.objective)
        self.first = unknowns * self.stretch
        self.lower, self.upper = (
            np.r_[
                np.broadcast_to(getattr(problem, side), self.shape).ravel(), *(getattr(h, side) for h in problem.holds)
            ]
            * self.stretch
            for side in ("lower", "upper")
        )
        kinds = [
            np.full(len(rows), path.equality) for path, rows in zip(problem.equations.paths, self._places, strict=True)
        ]
        self.equality = np.concatenate([[end.equality for end in problem.equations.ends], *kinds]).astype(bool)

    def values(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            forward = self._run(z / self.stretch)
        except Breakdown:
            return np.inf, np.zeros(len(self.equality))
        ends = self.model.values(self.model.ends, *self._at_end) / self.sizes.ends
        paths = self.model.values(self.model.paths, *self._at_coefficients) / self.sizes.paths
        excess = np.concatenate([ends, *(paths[..., i].ravel()[rows] for i, rows in enumerate(self._places))])
        return (
            (forward.objective / self.sizes.objective, excess)
            if np.isfinite(excess).all()
            else (np.inf, 0 * self.equality)
        )

    def working(self, excess: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        count, wanted = len(self.model.ends), self.equality | (np.abs(multipliers) > self.noise)
        nearest = np.argsort(-excess[:count])[:_MOST_ADJOINTS]
        wanted[nearest], wanted[count:] = wanted[nearest] | (excess[nearest] > -_NEAR) | (count <= 2), True
        return np.flatnonzero(wanted)

    def slopes(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A constraint's costates are those of J with the constraint added, less those of J."""
        scale, count = self.sizes.objective, len(self.model.ends)
        own = self._by_unknown(self._costates(np.zeros(count)))
        ends = [
            self._by_unknown(self._costates(scale / self.sizes.ends * (np.arange(count) == r))) - own
            for r in rows[rows < count]
        ]
        jacobian = np.concatenate([np.reshape(ends, (-1, len(own))) / scale, *self._path_slopes()])
        return own / scale / self.stretch, jacobian / self.stretch

    def trajectory(self, multipliers: np.ndarray) -> Trajectory:
        """Of the last `values`."""
        assert self.forward
        count, n, mesh = len(self.model.ends), len(self.problem.initial), self.mesh
        ends = multipliers[:count] * self.sizes.objective / self.sizes.ends
        costates, masses = self._costates(ends), np.zeros((len(self._places), self.shape[0] * TERMS))
        own = np.split(multipliers[count:], np.cumsum([len(rows) for rows in self._places]))
        for i, (rows, values) in enumerate(zip(self._places, own, strict=False)):
            masses[i, rows] = values * self.sizes.objective / self.sizes.paths[i]
        masses = masses.reshape(-1, self.shape[0], TERMS)
        for path, mass in zip(self.model.paths, masses, strict=True):
            weighted_slopes = (self.model.slopes(path, *self._at_coefficients) * mass[..., None]).sum(1)
            for hold, columns in zip(self.problem.holds, self.columns, strict=True):
                later = np.triu(columns[:, None] == columns) @ weighted_slopes[:, hold.state]
                costates[..., hold.state] += later[:, None] - weighted_slopes[:, hold.state, None] * NODES
        densities = BASIS @ np.linalg.solve(_MASS, masses.transpose(1, 2, 0)) / self.widths[:, None, None]
        return Trajectory(
            state=piecewise(mesh, NODES, self.forward.states[..., :n]),
            control=self.forward.control,
            costate=piecewise(mesh, NODES, costates[..., :n]),
            path_multiplier=piecewise(mesh, NODES, densities),
            path_totals=masses.sum((1, 2)),
            end_multipliers=ends,
            objective=self.forward.objective,
        )

    def _run(self, unknowns: np.ndarray) -> Forward:
        self.coefficients, self.held = (
            unknowns[: np.prod(self.shape)].reshape(self.shape),
            unknowns[np.prod(self.shape) :],
        )
        control: PPoly = piecewise(self.mesh, NODES, BASIS @ self.coefficients)
        resets = np.full((self.shape[0], len(self.model.states)), np.nan)
        for hold, columns in zip(self.problem.holds, self.columns, strict=True):
            resets[:, hold.state] = unknowns[columns]
        jumps = self.mesh[1:-1] if self.shape[2] else np.zeros(0)
        self.forward = self.model.passes.forward(control, jumps, self.rtol, self.forward, resets)
        return self.forward

    def _costates(self, multipliers: np.ndarray) -> np.ndarray:
        assert self.forward
        model, resets = self.model, np.full((self.shape[0], len(self.model.states)), np.nan)
        terminals = [(self.problem.equations.objective.terminal, 1.0), *zip(model.ends, multipliers, strict=True)]
        last = sum(weight * model.slopes(terminal, *self._at_end) for terminal, weight in terminals if weight)
        for hold, columns in zip(self.problem.holds, self.columns, strict=True):
            resets[np.flatnonzero(np.diff(columns)), hold.state] = 0.0  # one period's value is nothing to the next
        return model.passes.backward(self.forward, self.rtol, np.asarray(last)[: len(model.states)], resets)

    def _by_unknown(self, costates: np.ndarray) -> np.ndarray:
        slopes = self._of_hamiltonian(self.model.passes.adjoint.by_control, costates)
        held = [costates[hold.firsts(self.mesh), 0, hold.state] for hold in self.problem.holds]
        return np.concatenate([((BASIS.T * WEIGHTS) @ slopes * self.widths[:, None, None]).ravel(), *held])

    def _of_hamiltonian(
        self, slopes: tuple[Expression, ...], costates: np.ndarray, move: np.ndarray | None = None
    ) -> np.ndarray:
        """At the nodes. With a `move` of the states and controls, their rate of change along it."""
        assert self.forward
        problem, adjoint = self.problem, self.model.passes.adjoint
        groups = (self.model.states, problem.equations.controls, problem.equations.parameters, adjoint.costates)
        point = np.concatenate([self.forward.states, BASIS @ self.coefficients], -1)

        def values(point: np.ndarray) -> np.ndarray:
            x, u = np.split(point, [len(self.model.states)], -1)
            return evaluate(slopes, groups, node_times(self.mesh, _INSET), x, u, problem.parameters, costates)

        return np.nan_to_num(values(point) if move is None else complex_step.derivative(values, point, move))

    def _path_slopes(self) -> list[np.ndarray]:
        found, n, cells = [], len(self.model.states), np.arange(np.prod(self.shape)).reshape(self.shape[0] * TERMS, -1)
        for path, rows, size in zip(self.model.paths, self._places, self.sizes.paths, strict=True):
            slopes = self.model.slopes(path, *self._at_coefficients).reshape(len(cells), -1)[rows] / size
            jacobian, own = np.zeros((len(rows), len(self.stretch))), np.arange(len(rows))
            jacobian[own[:, None], cells[rows]] = slopes[:, n:]
            for hold, columns in zip(self.problem.holds, self.columns, strict=True):
                jacobian[own, columns[rows // TERMS]] = slopes[:, hold.state]
            found.append(jacobian)
        return found

    @cached_property
    def _places(self) -> list[np.ndarray]:
        """For each path constraint, the coefficients that it is imposed at. One on held values alone needs few."""
        every, moving = np.arange(self.shape[0] * TERMS), {"t", *self.problem.equations.controls}
        firsts = TERMS * np.asarray(np.searchsorted(self.mesh, np.r_[self.mesh[0], self.problem.breaks]))
        return [firsts if names(path).isdisjoint(moving) else every for path in self.model.paths]

    @property
    def _at_coefficients(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        assert self.forward
        return self.mesh[:-1, None] + self.widths[:, None] * _PLACES, self.forward.states[:, :1], self.coefficients

    @property
    def _at_end(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        assert self.forward
        return self.mesh[-1], self.forward.states[-1, -1], self.coefficients[-1, -1]

    def _sizes(self) -> Sizes:
        assert self.forward
        x = self.forward.states[..., : len(self.problem.initial)]
        points = Points(self.problem, node_times(self.mesh, _INSET), x, BASIS @ self.coefficients)
        return measure_sizes(points, self.widths[:, None] * WEIGHTS, self.forward.objective)

    def _curvatures(self) -> np.ndarray:
        """An estimate of J's by each unknown, from H's with all of them moved at once."""
        problem, sizes, adjoint = self.problem, self.sizes, self.model.passes.adjoint
        held, n = problem.held_states, len(self.model.states)
        widest = np.array([(hold.upper - hold.lower).max() for hold in problem.holds])
        spans = np.r_[sizes.controls, np.where(np.isfinite(widest) & (widest > 0), widest, sizes.states[held])]
        move, costates = np.zeros(n + self.shape[2]), self._costates(np.zeros(len(self.model.ends)))
        move[[*range(n, len(move)), *held]] = spans
        slopes = (*adjoint.by_control, *(adjoint.by_state[i] for i in held))
        curvatures, gradients = (np.abs(self._of_hamiltonian(slopes, costates, each)) for each in (move, None))
        least = _LEAST_CURVATURE * sizes.objective / (np.ptp(self.mesh) * len(spans) * spans)
        density = self.widths[:, None] * (WEIGHTS @ (curvatures + _LINEAR_SHARE * gradients) + least) / spans
        own = np.repeat(density[:, None, : self.shape[2]], TERMS, 1) * _MASS.diagonal()[:, None]
        periods = [np.bincount(c - c[0], density[:, self.shape[2] + q]) for q, c in enumerate(self.columns)]
        return np.concatenate([own.ravel(), *periods])
