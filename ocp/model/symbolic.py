"""Expressions in SymPy."""

from collections.abc import Mapping

import sympy

from ocp.model.expression import Expression, translate

_FUNCTIONS = {name: getattr(sympy, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh")} | {
    "abs": sympy.Abs,
    "min": sympy.Min,
    "max": sympy.Max,
}


def to_sympy(expression: Expression, symbols: Mapping[str, sympy.Expr]) -> sympy.Expr:
    """Numbers become the fractions that were typed, so that 0.1 + 0.2 - 0.3 cancels."""
    return translate(expression, {"pi": sympy.pi, **symbols}, _FUNCTIONS, lambda value: sympy.Rational(repr(value)))
