"""Symbolic derivatives of a model's expressions, from which the costate equations and the control law are built.

SymPy differentiates each form of term once: beta*S*I/N and k*P*L/M are both a*b*c/d. Brackets follow the chain rule.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from functools import cached_property, lru_cache, partial

import numpy as np
import sympy

from ocp.expressions.numeric import compile_expressions
from ocp.expressions.symbolic import to_sympy
from ocp.expressions.tree import (
    ONE,
    ZERO,
    Call,
    Expression,
    Name,
    Number,
    add,
    divide,
    multiply,
    names,
    negate,
    substitute,
)
from ocp.numerics import complex_step

_MOST_TERMS = 1500
_BATCH = 4000  # points times directions in one evaluation, which keeps memory flat


def gradient(expression: Expression, variables: Collection[str]) -> dict[str, Expression]:
    """The derivatives that are not zero, by variable. The expression has no kink in the variables."""
    if not isinstance(expression, Call):
        return {expression.name: ONE} if isinstance(expression, Name) and expression.name in variables else {}
    if expression.op == "level":
        return {}
    if expression.op == "neg":
        return {name: negate(slope) for name, slope in gradient(expression.args[0], variables).items()}
    links: list[tuple[Expression, Expression]]
    if expression.op == "+":
        links = [(ONE, arg) for arg in expression.args]
    else:
        leaves: dict[str, Expression] = {}
        form = _form(expression, variables, leaves)
        links = [(substitute(_partial(form, key), leaves), leaf) for key, leaf in leaves.items() if key[0] == "v"]
    parts = defaultdict(list)
    for outer, inner in links:
        for name, slope in gradient(inner, variables).items():
            parts[name].append(multiply(outer, slope))
    return {name: add(*summands) for name, summands in parts.items()}


def _form(node: Expression, variables: Collection[str], leaves: dict[str, Expression]) -> Expression:
    """The term with its constants named c0, c1... and its variables and brackets v0, v1..., as listed in `leaves`."""

    def leaf(kind: str, value: Expression) -> Name:
        leaves[key := f"{kind}{len(leaves)}"] = value
        return Name(key)

    def varies(part: Expression) -> bool:
        return any(name in variables for name in names(part))

    if not varies(node):
        return leaf("c", node)
    if not isinstance(node, Call) or node.op in ("+", "neg", "level"):
        return leaf("v", node)
    if node.op == "*":
        constant = leaf("c", multiply(*(arg for arg in node.args if not varies(arg))))
        return Call("*", (constant, *(_form(arg, variables, leaves) for arg in node.args if varies(arg))))
    if node.op == "^" and isinstance(node.args[1], Number):
        return Call("^", (_form(node.args[0], variables, leaves), node.args[1]))
    return Call(node.op, tuple(_form(arg, variables, leaves) for arg in node.args))


@lru_cache(maxsize=1024)
def _partial(form: Expression, name: str) -> Expression:
    symbols = {key: sympy.Symbol(key) for key in names(form)}
    return _from_sympy(to_sympy(form, symbols).diff(symbols[name]))


def _from_sympy(node: sympy.Expr) -> Expression:
    if node.is_Symbol:
        return Name(node.name)
    if node.is_Atom:
        return Number(float(node))
    if node.is_Pow and node.exp.is_Number and node.exp < 0:
        return divide(ONE, _from_sympy(1 / node))
    args = tuple(_from_sympy(arg) for arg in node.args)
    if node.is_Pow and args[1] == Number(0.5):
        return Call("sqrt", args[:1])
    return Call({"Add": "+", "Mul": "*", "Pow": "^"}.get(type(node).__name__, type(node).__name__), args)


class Functions:
    """Expressions with their derivatives, at many points at once. Points have shape (..., len(variables))."""

    def __init__(self, expressions: Mapping[str, Expression], variables: tuple[str, ...], constants: tuple[str, ...]):
        """`expressions` are keyed by their places in the model file."""
        self.places, self.expressions = tuple(expressions), tuple(expressions.values())
        self.groups, self.count, self.width = (variables, constants), len(expressions), len(variables)
        column = {name: i for i, name in enumerate(variables)}
        gradients = [gradient(expression, column) for expression in self.expressions]
        entries = [(i, column[name], slope) for i, row in enumerate(gradients) for name, slope in row.items()]
        self._cells = [i * self.width + j for i, j, _ in entries]
        self._values = compile_expressions(self.expressions, self.groups)
        self._slopes = compile_expressions(tuple(slope for *_, slope in entries), self.groups)

        # The gradient of the sum under named weights: for the rates, that is H's.
        self.weights = tuple(f"weight {i}" for i in range(self.count))
        columns: list[list[Expression]] = [[] for _ in variables]
        for i, j, slope in entries:
            columns[j].append(multiply(Name(self.weights[i]), slope))
        self.weighted_slopes = tuple(add(*parts) for parts in columns)
        curved = [add(*(part for part in parts if not names(part).isdisjoint(column))) for parts in columns]
        self._curved = np.flatnonzero([part != ZERO for part in curved])
        self._curved_parts = tuple(curved[j] for j in self._curved)
        self._terms = sum(len(column.keys() & names(slope)) for *_, slope in entries)  # of the Hessian
        self.is_linear = not self._terms

    def values(self, points: np.ndarray, constants: np.ndarray) -> np.ndarray:
        """Shape (..., count)."""
        columns = self._values(None, points.reshape(-1, self.width).T.copy(), constants)
        result = np.empty((points.size // self.width, self.count))
        for i, column in enumerate(columns):
            result[:, i] = column
        return result.reshape(*points.shape[:-1], self.count)

    def jacobian(self, points: np.ndarray, constants: np.ndarray) -> np.ndarray:
        """Shape (..., count, variables)."""
        columns = self._slopes(None, points.reshape(-1, self.width).T.copy(), constants)
        result = np.zeros((points.size // self.width, self.count * self.width))
        for place, column in zip(self._cells, columns, strict=True):
            result[:, place] = column
        return _finite(result).reshape(*points.shape[:-1], self.count, self.width)

    def hessian(self, points: np.ndarray, constants: np.ndarray, weights: np.ndarray, first: int = 0) -> np.ndarray:
        """Of the sum under `weights` (..., count), by the variables from `first` on: shape (..., those, those).

        With too many terms to write out, it is the gradient's derivative by a complex step, which is exact to rounding.
        """
        if self._terms <= _MOST_TERMS:
            return self._written_out(points, constants, weights)[..., first:, first:]
        flat, wanted, width = points.reshape(-1, self.width), self._curved >= first, self.width - first
        result = np.zeros((len(flat), width, width))
        if len(curved := self._curved[wanted]):
            weights = weights.reshape(len(flat), self.count)
            directions = np.eye(self.width)[:, curved, None]
            batch = max(_BATCH // len(curved), 1)
            for start in range(0, len(flat), batch):
                part = slice(start, start + batch)
                slopes = partial(self._curved_slopes, constants, weights[part].T.copy())
                block = complex_step.derivative(slopes, flat[part].T[:, None], directions)
                result[part, curved[:, None] - first, curved - first] = block[wanted].transpose(2, 0, 1)
        return _finite(result).reshape(*points.shape[:-1], width, width)

    def _curved_slopes(self, constants: np.ndarray, weights: np.ndarray, columns: np.ndarray) -> np.ndarray:
        slopes = compile_expressions(self._curved_parts, (*self.groups, self.weights))
        return np.array(slopes(None, columns, constants, weights))

    @cached_property
    def _second(self) -> tuple[list[tuple[int, int]], Callable[..., list[np.ndarray]]]:
        """The cells of the Hessian's lower triangle that are not 0, and the function of their values."""
        variables = self.groups[0]
        cells = {
            (j, variables.index(name)): slope
            for j, part in zip(self._curved.tolist(), self._curved_parts, strict=True)
            for name, slope in gradient(part, set(variables[: j + 1])).items()
        }
        return list(cells), compile_expressions(tuple(cells.values()), (*self.groups, self.weights))

    def _written_out(self, points: np.ndarray, constants: np.ndarray, weights: np.ndarray) -> np.ndarray:
        (cells, function), count = self._second, points.size // self.width
        values, result = np.empty((len(cells), count)), np.zeros((count, self.width, self.width))
        columns = function(None, points.reshape(count, -1).T.copy(), constants, weights.reshape(count, -1).T.copy())
        for i, column in enumerate(columns):
            values[i] = column
        rows, others = np.reshape(cells, (-1, 2)).T.astype(int)
        result[:, rows, others] = result[:, others, rows] = _finite(values).T
        return result.reshape(*points.shape, self.width)


def _finite(slopes: np.ndarray) -> np.ndarray:
    """The root of an empty class has a value but no derivative. Values are what is checked for NaN."""
    return slopes if np.isfinite(slopes.sum()) else np.nan_to_num(slopes, posinf=0.0, neginf=0.0)
