"""A sign that has a derivative, and abs, min and max written in it."""

from functools import partial

from ocp.expressions.tree import ONE, Call, Expression, Number, add, multiply, negate, rewritten

_STEEP = Number(1e100)  # tanh of this times a number is its sign, and 0 at 0


def sign_of(a: Expression) -> Expression:
    return Call("tanh", (multiply(_STEEP, a),))


def without_kinks(node: Expression) -> Expression:
    """With abs, min and max written in a function that is a sign to the last digit, and that has a derivative."""

    def extreme(sign: float, first: Expression, *others: Expression) -> Expression:
        for other in others:
            above = multiply(Number(0.5), add(ONE, multiply(Number(sign), sign_of(add(first, negate(other))))))
            first = add(multiply(above, first), multiply(add(ONE, negate(above)), other))
        return first

    node = rewritten(node, "abs", lambda a: multiply(a, sign_of(a)))
    return rewritten(rewritten(node, "min", partial(extreme, -1.0)), "max", partial(extreme, 1.0))
