"""The states forward, the costates backward, and the states' response to each of the controls' unknowns."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from ocp.expressions.signs import without_kinks
from ocp.expressions.tree import Expression
from ocp.methods.adaptive.controls import Controls
from ocp.methods.sweep.derivatives import Functions
from ocp.methods.sweep.kinds.scheme import Scheme
from ocp.numerics.polynomials import bernstein, lagrange
from ocp.problem.statement import Statement
from ocp.progress import check_time

_ITERATIONS, _SOLVED = 12, 1e-13  # of Newton's method within an interval, relative to each state's size
_BATCH = 100  # rows that are added to the Hessian at once, since memory limits the speed of fewer
_SLOW = 0.2  # a step that shrinks by less than this calls for a new Jacobian


@lru_cache(maxsize=8)
def _functions(
    expressions: tuple[Expression, ...], variables: tuple[str, ...], constants: tuple[str, ...]
) -> Functions:
    return Functions({str(k): without_kinks(each) for k, each in enumerate(expressions)}, ("t", *variables), constants)


@dataclass(frozen=True)
class Forward:
    states: np.ndarray  # (intervals, nodes*n)
    final: np.ndarray
    points: np.ndarray  # (points, 1 + arguments): t, and then the arguments
    outputs: np.ndarray  # (points, outputs)


@dataclass(frozen=True)
class _Interval:
    rows: slice  # its quadrature points
    projection: np.ndarray  # (nodes, points)
    own: np.ndarray  # (nodes, points): from f there to the interval's states
    since: int  # the first node whose rates it depends on
    read: np.ndarray  # the states, by flat index, that its arguments are made of
    of_states: np.ndarray  # (points*arguments, len(read)), for those of earlier intervals
    of_own: np.ndarray  # (points, arguments, nodes*n)
    of_controls: sparse.csr_array  # (points*arguments, the unknowns that have acted by then)


class Passes:
    def __init__(self, statement: Statement, scheme: Scheme, controls: Controls, sizes: np.ndarray) -> None:
        problem, mesh = statement.problem, controls.mesh
        self.statement, self.scheme, self.controls, self.sizes, self.n = statement, scheme, controls, sizes, len(sizes)
        self.functions = _functions(statement.outputs, statement.arguments, problem.equations.parameters)
        self.terminals = _functions(statement.terminals, problem.equations.states, problem.equations.parameters)
        widths, count = np.diff(mesh)[scheme.intervals], len(scheme.nodes)
        self.t = mesh[scheme.intervals] + widths * scheme.fractions
        self.weights = scheme.shares * (1.0 if problem.step else widths)
        of_states, self._of_controls, self._known = self._arguments()
        edges, width = np.searchsorted(scheme.intervals, np.arange(len(mesh))), len(statement.arguments)
        self.intervals, acted = list[_Interval](), 0
        for k in range(len(mesh) - 1):
            rows, nodes = slice(edges[k], edges[k + 1]), slice(k * count, (k + 1) * count)
            tests = lagrange(scheme.nodes, scheme.fractions[rows]).T * scheme.shares[rows]
            projection, own = tests / tests.sum(1, keepdims=True), of_states[rows.start * width : rows.stop * width]
            read = np.unique(own.indices[own.indices < nodes.start * self.n])
            acting = self._of_controls[rows.start * width : rows.stop * width]
            acted = max(acted, acting.indices.max(initial=-1) + 1)
            since = int(np.argmax(np.r_[scheme.weights[nodes, : nodes.start].any(0), True]))
            within = own[:, nodes.start * self.n : nodes.stop * self.n].toarray().reshape(-1, width, count * self.n)
            parts = own[:, read].toarray(), within, acting[:, :acted]
            self.intervals.append(
                _Interval(rows, projection, scheme.weights[nodes, nodes] @ projection, since, read, *parts)
            )

    def forward(self, unknowns: np.ndarray, guess: np.ndarray) -> Forward | None:
        """None if the states cannot be followed. `guess` is like the result's `states`."""
        check_time()
        problem, scheme, n, count = self.statement.problem, self.scheme, self.n, len(self.scheme.nodes)
        points = np.column_stack([self.t, (self._known + self._of_controls @ unknowns).reshape(len(self.t), -1)])
        states, rates, sizes = guess.copy(), np.zeros((scheme.weights.shape[1], n)), np.tile(self.sizes, count)
        outputs = np.empty((len(self.t), self.functions.count))
        for k, each in enumerate(self.intervals):
            nodes, here = slice(k * count, (k + 1) * count), points[each.rows]
            base = scheme.initial[nodes, None] * problem.initial + self._earlier(k, rates)
            known = here[:, 1:] + (each.of_states @ states.ravel()[each.read]).reshape(len(here), -1)
            x, inverse, size = base.ravel() if problem.step else states[k], None, np.inf
            for _ in range(_ITERATIONS):
                here[:, 1:] = known + each.of_own @ x
                outputs[each.rows] = values = self.functions.values(here, problem.parameters)
                miss = (base + each.own @ values[:, :n]).ravel() - x
                before, size = size, np.abs(miss / (sizes + np.abs(x))).max()
                # Rounding in fast rates ends the descent sooner.
                if not size > _SOLVED or before / 2 < size < _SOLVED**0.75:
                    break
                if inverse is None or size > _SLOW * before:
                    inverse = self._inverse(each, self.functions.jacobian(here, problem.parameters)[:, :n, 1:])
                x = x + inverse @ miss
            if not (size < _SOLVED**0.75 and np.isfinite(values).all()):
                return None
            states[k], rates[nodes] = x, each.projection @ values[:, :n]
        return Forward(states, scheme.initial[-1] * problem.initial + scheme.weights[-1] @ rates, points, outputs)

    def _earlier(self, k: int, rates: np.ndarray) -> np.ndarray:
        count, since = len(self.scheme.nodes), self.intervals[k].since
        return self.scheme.weights[k * count : (k + 1) * count, since : k * count] @ rates[since : k * count]

    def _inverse(self, each: _Interval, slopes: np.ndarray) -> np.ndarray:
        """Of the interval's equations, linearised. `slopes` (points, n, arguments) are f's."""
        size = each.of_own.shape[-1]
        try:
            return np.linalg.inv(
                np.eye(size) - (each.own @ (slopes @ each.of_own).reshape(len(slopes), -1)).reshape(size, size)
            )
        except np.linalg.LinAlgError:
            return np.full((size, size), np.nan)

    def _arguments(self) -> tuple[sparse.csr_array, sparse.csr_array, np.ndarray]:
        """The arguments, point after point: matrices on the states and on the unknowns, and what is known."""
        statement, scheme, controls, n = self.statement, self.scheme, self.controls, self.n
        mesh, width, count = controls.mesh, len(statement.arguments), len(scheme.nodes)
        known, entries = np.zeros((len(self.t), width)), {True: [], False: []}  # type: ignore[var-annotated]
        lags = statement.problem.lags
        for place, lag in enumerate([*[None] * (width - len(lags)), *lags]):
            cells, fractions, source, since = scheme.intervals, scheme.fractions, place, np.ones(len(self.t), bool)
            if lag:
                then = self.t - lag.delay
                known[:, place], since = statement.known(lag, then), then >= mesh[0]
                cells = np.searchsorted(mesh, then).clip(1, len(mesh) - 1) - 1
                fractions = ((then - mesh[cells]) / np.diff(mesh)[cells]).clip(0, 1)
                if (found := statement.source(lag)) is None:
                    continue
                source = found
            if source < n:
                values, columns = (
                    lagrange(scheme.nodes, fractions),
                    (cells[:, None] * count + np.arange(count)) * n + source,
                )
                used = np.broadcast_to(since[:, None], values.shape)
            else:
                basis, columns = bernstein(controls.degree, fractions), controls.index[cells, :, source - n]
                known[:, place] += since * (basis * controls.fixed[cells, :, source - n]).sum(1)
                values, used = (
                    basis * np.r_[controls.scale, 0.0][columns],
                    since[:, None] & controls.free[cells, :, source - n],
                )
            entries[source < n].append((values[used], np.nonzero(used)[0] * width + place, columns[used]))

        def matrix(parts: list[tuple[np.ndarray, ...]], columns: int) -> sparse.csr_array:
            data, *places = (
                np.concatenate(each) for each in zip(*parts, (np.zeros(0), *np.zeros((2, 0), int)), strict=True)
            )
            return sparse.coo_array((data, places), shape=(known.size, columns)).tocsr()

        return (
            matrix(entries[True], (len(mesh) - 1) * count * n),
            matrix(entries[False], len(controls.scale)),
            known.ravel(),
        )


class Linearised:
    """Round one forward pass."""

    def __init__(self, passes: Passes, forward: Forward) -> None:
        self.passes, self.forward, self._constants = passes, forward, passes.statement.problem.parameters
        self._end = np.r_[passes.statement.problem.end[1], forward.final]
        self.slopes = passes.functions.jacobian(forward.points, self._constants)[..., 1:]
        self.final_slopes = passes.terminals.jacobian(self._end, self._constants)[:, 1:]

    @cached_property
    def _inverses(self) -> list[np.ndarray]:
        return [self.passes._inverse(each, self.slopes[each.rows, : self.passes.n]) for each in self.passes.intervals]

    def backward(self, weights: np.ndarray, final: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The costate equations, for the outputs under `weights` and the terminal parts under `final`.

        Returns the weights with the costates' in them, the slopes by the unknowns, and those by the states.
        """
        passes, n, count = self.passes, self.passes.n, len(self.passes.scheme.nodes)
        matrix, weights = passes.scheme.weights, weights.copy()
        by_states, by_unknowns = np.zeros(self.forward.states.shape), np.zeros(len(passes.controls.scale))
        on_rates = np.outer(matrix[-1], final @ self.final_slopes)
        for k, each in reversed(list(enumerate(passes.intervals))):
            nodes, slopes, own = slice(k * count, (k + 1) * count), self.slopes[each.rows], weights[each.rows]
            own[:, :n] = each.projection.T @ on_rates[nodes]
            # `by_states` has the advanced terms already: those of the later intervals in which these states stand.
            known = by_states[k] + np.einsum("qy,qya->qa", own, slopes).ravel() @ each.of_own.reshape(-1, count * n)
            by_states[k] = known @ self._inverses[k]
            own[:, :n] += each.own.T @ by_states[k].reshape(count, n)
            by_arguments = np.einsum("qy,qya->qa", own, slopes).ravel()
            by_states.ravel()[each.read] += by_arguments @ each.of_states
            by_unknowns[: each.of_controls.shape[1]] += each.of_controls.T @ by_arguments
            on_rates[each.since : nodes.start] += matrix[nodes, each.since : nodes.start].T @ by_states[k].reshape(
                count, n
            )
        return weights, by_unknowns, by_states

    def responses(self, weights: np.ndarray, final: np.ndarray) -> tuple[np.ndarray, ...]:
        """By the unknowns: the Hessian of the Lagrangian with these weights, and the slopes of the states, of the
        terminal parts and of the outputs other than f."""
        passes, n, count = self.passes, self.passes.n, len(self.passes.scheme.nodes)
        size, matrix = len(passes.controls.scale), passes.scheme.weights
        curvatures = passes.functions.hessian(self.forward.points, self._constants, weights, 1)
        hessian, others = np.zeros((size, size)), np.zeros((len(weights), weights.shape[1] - n, size))
        states, rates = np.zeros((self.forward.states.size, size)), np.zeros((matrix.shape[1], n, size))
        pending: list[np.ndarray] = []
        for k, each in enumerate(passes.intervals):
            slopes, acted, nodes = self.slopes[each.rows], each.of_controls.shape[1], slice(k * count, (k + 1) * count)
            moves = (each.of_controls.toarray() + each.of_states @ states[each.read, :acted]).reshape(
                len(slopes), slopes.shape[-1], acted
            )
            earlier = passes._earlier(k, rates.reshape(len(rates), n * size)).reshape(count * n, size)[:, :acted]
            driven = (each.own @ (slopes[:, :n] @ moves).reshape(len(slopes), n * acted)).reshape(count * n, acted)
            states[nodes.start * n : nodes.stop * n, :acted] = own = self._inverses[k] @ (earlier + driven)
            moves += each.of_own @ own
            outputs, others[each.rows, :, :acted] = np.split(slopes @ moves, [n], 1)
            rates[nodes, :, :acted] = (each.projection @ outputs.reshape(len(slopes), n * acted)).reshape(
                count, n, acted
            )
            pair = np.zeros((2, moves.shape[0] * moves.shape[1], size))
            pair[..., :acted] = np.reshape([moves, curvatures[each.rows] @ moves], (*pair.shape[:2], acted))
            pending.append(pair)
            if sum(len(pair[0]) for pair in pending) >= _BATCH or each is passes.intervals[-1]:
                (plain, curved), pending = np.concatenate(pending, 1)[..., :acted], []
                hessian[:acted, :acted] += plain.T @ curved
        last = np.tensordot(matrix[-1], rates, 1)
        hessian += last.T @ passes.terminals.hessian(self._end, self._constants, final, 1) @ last
        return (hessian + hessian.T) / 2, states, self.final_slopes @ last, others
