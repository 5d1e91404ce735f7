"""The derivative of an expression along a direction, as an expression."""

from collections.abc import Callable, Mapping

from ocp.expressions.signs import sign_of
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
)

_TINY = Number(1e-100)  # stands for an empty class under a root or a logarithm, where the slope has no value
_TWO = Number(2.0)


def _call(op: str, *args: Expression) -> Expression:
    return Call(op, args)


_SLOPES: dict[str, Callable[[Expression], Expression]] = {
    "exp": lambda a: _call("exp", a),
    "log": lambda a: divide(ONE, a),
    "sqrt": lambda a: divide(Number(0.5), _call("sqrt", _call("max", a, _TINY))),
    "sin": lambda a: _call("cos", a),
    "cos": lambda a: negate(_call("sin", a)),
    "tan": lambda a: add(ONE, _call("^", _call("tan", a), _TWO)),
    "tanh": lambda a: add(ONE, negate(_call("^", _call("tanh", a), _TWO))),
    "atan": lambda a: divide(ONE, add(ONE, _call("^", a, _TWO))),
    "sinh": lambda a: _call("cosh", a),
    "cosh": lambda a: _call("sinh", a),
    "abs": sign_of,
}


class Tangent:
    """`moves` gives the derivative of each name that has one. A step function has none."""

    def __init__(self, moves: Mapping[str, Expression]) -> None:
        self._moves, self._known = moves, dict[Expression, Expression]()

    def __call__(self, node: Expression) -> Expression:
        if not isinstance(node, Call):
            return self._moves.get(node.name, ZERO) if isinstance(node, Name) else ZERO
        if node not in self._known:
            self._known[node] = ZERO if names(node).isdisjoint(self._moves) else self._of_call(node)
        return self._known[node]

    def _of_call(self, node: Call) -> Expression:
        op, args, moves = node.op, node.args, list(map(self, node.args))
        if op in ("+", "neg"):
            return add(*moves) if op == "+" else negate(moves[0])
        if op == "*":
            return add(*(multiply(*args[:k], move, *args[k + 1 :]) for k, move in enumerate(moves)))
        if op == "/":
            return divide(add(moves[0], negate(multiply(node, moves[1]))), args[1])
        if op == "^":
            power = args[1]
            whole = isinstance(power, Number) and float(power.value).is_integer()
            base = args[0] if whole else _call("max", args[0], _TINY)
            lower = Number(power.value - 1) if isinstance(power, Number) else add(power, Number(-1.0))
            return add(multiply(power, _call("^", base, lower), moves[0]), multiply(node, _call("log", base), moves[1]))
        if op in ("min", "max"):
            rest = args[1] if len(args) == 2 else Call(op, args[1:])
            first, other = moves[0], self(rest)
            apart = multiply(sign_of(add(args[0], negate(rest))), add(first, negate(other)))
            return divide(add(first, other, apart if op == "max" else negate(apart)), _TWO)
        return multiply(_SLOPES[op](args[0]), moves[0])
