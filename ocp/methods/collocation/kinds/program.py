"""The nonlinear program of a scheme.

The arguments at the nodes are linear in the unknowns, and J and the constraints are linear in the outputs there. So the
program's derivatives are those of one node's small function, between two constant sparse matrices.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from ocp.expressions.tree import Expression
from ocp.methods.adaptive.controls import Controls
from ocp.methods.adaptive.driver import Outcome
from ocp.methods.collocation import ipopt
from ocp.methods.collocation.derivatives import in_casadi
from ocp.methods.collocation.kinds import delay, discrete, fractional
from ocp.methods.collocation.kinds.scheme import Scheme
from ocp.numerics.polynomials import bernstein, lagrange, piecewise
from ocp.problem.invariance import stays_above
from ocp.problem.sizes import Sizes
from ocp.problem.statement import Statement, undelayed
from ocp.problem.trajectory import Trajectory

_ROOM = 1e-10  # of its size, by which a path constraint may be missed: one that holds at the start may have no other
_FLOOR = 1e-3  # of its size: how far below 0 a class may go in a start
_GAIN = 1e2  # J is scaled up by this, so that the barrier's least weight is negligible beside it


@dataclass
class Transcription:
    """The `Backend`."""

    own: Mapping[str, Any]  # the user's options for IPOPT
    degree: int = 4
    method = "collocation"
    intervals = 8
    most_intervals = 160
    efforts: tuple[float, ...] = (0.5, 0.05, 0.95)
    seed = 1

    def solve(
        self, statement: Statement, controls: Controls, guess: Trajectory, sizes: Sizes, tol: float
    ) -> Outcome | None:
        problem, mesh, count = statement.problem, controls.mesh, controls.degree + 1
        scheme = (
            discrete.scheme(mesh)
            if problem.step
            else fractional.scheme(mesh, count, problem.order)
            if problem.order < 1
            else delay.scheme(mesh, count)
        )
        program = _Program(statement, scheme, controls, sizes)
        first = np.r_[(guess.state(scheme.times) / sizes.states).ravel(), controls.nearest(guess.control)]
        free, cold = np.full(program.values, np.inf), bool(np.isnan(guess.objective))
        # A first mesh lets a class go negative, and a negative class can make J as low as one likes.
        classes = (
            cold and not problem.step and stays_above(undelayed(problem), 0 * sizes.states, sizes.states, sizes.efforts)
        )
        bounds = {
            "lbx": np.r_[np.where(np.resize(classes, len(free)), -_FLOOR, -free), controls.lower],
            "ubx": np.r_[free, controls.upper],
            "lbg": program.lower,
            "ubg": program.upper,
        }
        found = ipopt.run_afresh(program, {"x0": first, **bounds}, cold, tol, self.own)
        if not np.isfinite(found.unknowns).all():
            return None
        return Outcome(program.trajectory(found), found.usable, found.iterations)


@lru_cache(maxsize=8)
def _at_one_node(
    outputs: tuple[Expression, ...], arguments: tuple[str, ...], constants: tuple[tuple[str, float], ...]
) -> tuple[Any, ...]:
    """The outputs, their Jacobian, and the Hessian of their sum under weights."""
    z, weights = ca.SX.sym("z", len(arguments)), ca.SX.sym("w", len(outputs))
    t, tables, values = in_casadi(outputs, dict(constants) | dict(zip(arguments, ca.vertsplit(z), strict=True)))
    given = [ca.vertcat(t, *tables.values()), z]
    functions = [
        ("f", given, values),
        ("j", given, ca.jacobian(values, z)),
        ("h", [*given, weights], ca.hessian(ca.dot(weights, values), z)[0]),
    ]
    return (*(ca.Function(name, inputs, [output], {"cse": True}) for name, inputs, output in functions), tuple(tables))


class _Program:
    """Its rows are J, the scheme's equations, the end constraints and the path constraints."""

    def __init__(self, statement: Statement, scheme: Scheme, controls: Controls, sizes: Sizes) -> None:
        problem, mesh = statement.problem, controls.mesh
        self.statement, self.scheme, self.controls, self.sizes = statement, scheme, controls, sizes
        self.t = (mesh[:-1, None] + np.diff(mesh)[:, None] * scheme.nodes).ravel()
        n, outputs, equations = len(problem.initial), np.eye(len(statement.outputs)), problem.equations
        self.values = len(scheme.times) * n
        self.totals = np.r_[_GAIN / sizes.objective, 1 / sizes.ends]
        integrals = sparse.kron(
            scheme.weights.reshape(1, -1), self.totals[:, None] * outputs[n : statement.first_path]
        ).tocsr()
        # A path constraint's interpolant has its Bernstein coefficients at most 0, and so holds between the nodes too.
        coefficients = sparse.kron(
            sparse.eye_array(len(mesh) - 1), np.linalg.inv(bernstein(controls.degree, scheme.nodes))
        )
        paths = sparse.kron(coefficients, outputs[statement.first_path :] / sizes.paths[:, None])
        rates = -sparse.kron(scheme.right, outputs[:n] / sizes.states[:, None])
        self.of_outputs = sparse.vstack([integrals[:1], rates, integrals[1:], paths]).tocsr()
        self.ends = 1 + self.values + np.arange(len(equations.ends))
        self.of_unknowns = sparse.coo_array(sparse.kron(scheme.left, sparse.eye_array(n)))
        self.of_unknowns.resize(self.of_outputs.shape[0] - 1, self.values + len(controls.scale))
        first = np.kron(scheme.initial, problem.initial / sizes.states)
        equal = np.r_[
            [end.equality for end in equations.ends], [path.equality for path in equations.paths] * len(self.t)
        ].astype(bool)
        self.lower = np.r_[first, np.where(equal, 0.0, -np.inf)]
        self.upper = np.r_[first, np.where(equal | (np.arange(len(equal)) < len(self.ends)), 0.0, _ROOM)]

    @property
    def posed(self) -> tuple[dict[str, Any], dict[str, Any]]:
        statement, problem = self.statement, self.statement.problem
        n, constants = len(problem.initial), tuple(problem.constants.items())
        v, none = ca.MX.sym("v", self.of_unknowns.shape[1]), ca.MX.sym("p", 0)
        factor, multipliers = ca.MX.sym("factor"), ca.MX.sym("multipliers", len(self.lower))
        final = sparse.eye_array(n, v.shape[0], k=self.values - n) * self.sizes.states[:, None]
        at_end = sparse.coo_array(
            (self.totals, (np.r_[0, self.ends], np.arange(len(self.totals)))),
            shape=(1 + len(self.lower), len(self.totals)),
        )
        linear = _dm(sparse.vstack([sparse.coo_array((1, v.shape[0])), self.of_unknowns]))
        rows, slopes, curvature = ca.mtimes(linear, v), ca.MX(linear), ca.MX(v.shape[0], v.shape[0])
        for outputs, arguments, t, inner, known, outer in (
            (statement.outputs, statement.arguments, self.t, *self._arguments(), self.of_outputs),
            (statement.terminals, problem.equations.states, np.array([problem.end[1]]), final, np.zeros(n), at_end),
        ):
            values, jacobian, hessian, tables = _at_one_node(outputs, arguments, constants)
            count, inner, outer = len(t), _dm(inner), _dm(outer)
            given = (
                np.array([t, *(table.at(t) for table in tables)]),
                ca.reshape(ca.mtimes(inner, v) + known, -1, count),
            )
            weights = ca.reshape(ca.mtimes(outer.T, ca.vertcat(factor, multipliers)), -1, count)
            rows += ca.mtimes(outer, ca.vec(values.map(count)(*given)))
            slopes += ca.mtimes(outer, ca.mtimes(_diagonal(jacobian, count, *given), inner))
            curvature += ca.mtimes(inner.T, ca.mtimes(_diagonal(hessian, count, *given, weights), inner))
        objective, constraints = ca.densify(rows[0]), ca.densify(rows[1:])
        return {"x": v, "f": objective, "g": constraints}, {
            "grad_f": ca.Function("grad_f", [v, none], [objective, ca.densify(slopes[0, :].T)]),
            "jac_g": ca.Function("jac_g", [v, none], [constraints, slopes[1:, :]]),
            "hess_lag": ca.Function("hess_lag", [v, none, factor, multipliers], [ca.triu(curvature)]),
        }

    def trajectory(self, found: ipopt.Outcome) -> Trajectory:
        statement, scheme, sizes, mesh = self.statement, self.scheme, self.sizes, self.controls.mesh
        n, multipliers = len(sizes.states), np.r_[1.0, found.multipliers] * sizes.objective / _GAIN
        weights = (self.of_outputs.T @ multipliers).reshape(*scheme.weights.shape, -1)
        masses = weights[..., statement.first_path :]
        return Trajectory(
            state=scheme.states(found.unknowns[: self.values].reshape(-1, n) * sizes.states),
            control=self.controls.polynomials(found.unknowns[self.values :]),
            costate=scheme.costates(weights[..., :n], multipliers[1 : 1 + self.values].reshape(-1, n) / sizes.states),
            path_multiplier=piecewise(mesh, scheme.nodes, masses / scheme.weights[..., None]),
            path_totals=masses.sum((0, 1)),
            end_multipliers=multipliers[self.ends] / sizes.ends,
            objective=found.objective * sizes.objective / _GAIN,
        )

    def _arguments(self) -> tuple[sparse.sparray, np.ndarray]:
        """The arguments, node after node, are this matrix times the unknowns plus this vector."""
        statement, scheme, controls = self.statement, self.scheme, self.controls
        problem, width, count = statement.problem, self.of_unknowns.shape[1], len(scheme.nodes)
        n, m, rows = len(problem.initial), len(problem.lower), np.arange(len(scheme.times))
        sources = [
            (
                sparse.coo_array((np.full(len(rows), size), (rows, rows * n + i)), shape=(len(rows), width)).tocsr(),
                np.zeros(len(rows)),
            )
            for i, size in enumerate(self.sizes.states)
        ]
        for j in range(m):
            free, index = controls.free[..., j].ravel(), controls.index[..., j].ravel()
            entries = controls.scale[index[free]], (np.flatnonzero(free), self.values + index[free])
            sources.append(
                (sparse.coo_array(entries, shape=(len(free), width)).tocsr(), controls.fixed[..., j].ravel())
            )
        basis = partial(bernstein, controls.degree)
        at_nodes = sparse.kron(sparse.eye_array(len(controls.mesh) - 1), basis(scheme.nodes))
        columns = [
            (read @ matrix, read @ fixed)
            for read, (matrix, fixed) in zip([scheme.at_nodes] * n + [at_nodes] * m, sources, strict=True)
        ]
        for lag in problem.lags:
            source = statement.source(lag)
            own = basis if source is None or source >= n else partial(lagrange, np.r_[0.0, scheme.nodes])
            read, known = delay.projected(controls.mesh, count, lag.delay, own, partial(statement.known, lag))
            matrix, fixed = (
                (sparse.csr_array((read.shape[1], width)), np.zeros(read.shape[1]))
                if source is None
                else sources[source]
            )
            columns.append((read @ matrix[: read.shape[1]], known + read @ fixed[: read.shape[1]]))
        order = np.arange(len(columns) * len(self.t)).reshape(len(columns), -1).T.ravel()
        return sparse.vstack([matrix for matrix, _ in columns]).tocsr()[order], np.concatenate(
            [fixed for _, fixed in columns]
        )[order]


def _diagonal(function: Any, count: int, *given: Any) -> Any:
    """The function's matrices at all nodes, as the blocks of one."""
    return ca.sparsity_cast(function.map(count)(*given), ca.kron(ca.Sparsity.diag(count), function.sparsity_out(0)))


def _dm(matrix: sparse.sparray) -> Any:
    columns = sparse.csc_matrix(matrix)
    columns.eliminate_zeros()
    columns.sum_duplicates()
    return ca.DM(ca.Sparsity(*columns.shape, columns.indptr.tolist(), columns.indices.tolist()), columns.data)
