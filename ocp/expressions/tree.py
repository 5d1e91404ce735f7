"""The tree that every equation is parsed into, and the few things done to all such trees."""

import itertools
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "abs", "min", "max")
# These names stay free for a file's own use.
FURTHER_FUNCTIONS = ("atan", "sinh", "cosh", "gamma")
JUMPS = ("if", "step", "floor", "mod")  # `steps` turns them into step functions of time
COMPARISONS = ("<", "<=", ">", ">=")  # the first argument of "if"
EQUALITIES = ("==", "!=")  # and these, where they compare indices
INNER_TERMS = ("at", "peak", "trough")  # the last two are written max(e) and min(e)
HORIZON_FUNCTIONS = ("integral", "initial", "final", *INNER_TERMS)
_MOST_TERMS = 2000  # from one product of brackets. Their number multiplies, so a larger product stays whole


@dataclass(frozen=True, slots=True)
class Number:
    value: float


@dataclass(frozen=True, slots=True)
class Levels(Number):
    """The table of a step function, as the second argument of "level". Each value holds from its break on."""

    breaks: tuple[float, ...]
    values: tuple[float, ...]  # one more than there are breaks

    def at(self, t: Any) -> Any:
        import numpy as np  # late, so that --help starts quickly

        return np.take(self.values, np.searchsorted(self.breaks, np.real(t), "right"))


@dataclass(frozen=True, slots=True)
class Name:
    """A user's name, or `t`, or `pi`."""

    name: str


@dataclass(frozen=True, slots=True)
class Call:
    """`op` is "+", "*", "min" or "max" (two or more arguments), "/" or "^" (two), or "neg" or a function (one).

    a - b is +(a, neg(b)). Sums and products are flat, so that a long one is not a deep tree. "level" takes a time and
    `Levels`, and is what every jump and corner in time comes down to. "delayed" takes a name and an earlier time.
    """

    op: str
    args: tuple["Expression", ...]
    _hash: int = field(init=False, repr=False, compare=False)
    # A sum that hundreds of equations share is one object, and is searched once.
    _contents: tuple[frozenset[str], frozenset[str]] | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        # Trees are keys of caches, and hashing one anew would cost more than evaluating it.
        object.__setattr__(self, "_hash", hash((self.op, self.args)))

    def __hash__(self) -> int:
        return self._hash

    @property
    def contents(self) -> tuple[frozenset[str], frozenset[str]]:
        """The names and the operations in it."""
        if self._contents is None:
            inner = [arg.contents for arg in self.args if isinstance(arg, Call)]
            own = frozenset(arg.name for arg in self.args if isinstance(arg, Name))
            found = own.union(*(part[0] for part in inner)), frozenset([self.op]).union(*(part[1] for part in inner))
            object.__setattr__(self, "_contents", found)
            return found
        return self._contents

    def __reduce__(self) -> tuple[type, tuple[str, tuple["Expression", ...]]]:
        return Call, (self.op, self.args)  # a string's hash differs between processes


Expression = Number | Name | Call
ZERO, ONE, TIME = Number(0.0), Number(1.0), Name("t")


@dataclass(frozen=True)
class Constraint:
    left: Expression
    relation: Literal["<=", ">=", "=="]
    right: Expression

    @property
    def excess(self) -> Expression:
        """What is at most 0, or is 0, where the constraint holds."""
        small, large = (self.right, self.left) if self.relation == ">=" else (self.left, self.right)
        return add(small, negate(large))


def level(breaks: Sequence[float], values: Sequence[float]) -> Expression:
    """A step function of t, without the breaks at which it does not change."""
    kept = [k for k in range(len(breaks)) if values[k + 1] != values[k]]
    table = Levels(1.0, tuple(float(breaks[k]) for k in kept), tuple(float(values[k + 1]) for k in (-1, *kept)))
    return Call("level", (TIME, table)) if kept else Number(float(values[0]))


def with_tables(expression: Expression, change: Callable[[Levels], Expression]) -> Expression:
    """With each step function replaced by what `change` makes of its table."""
    if not isinstance(expression, Call) or not uses(expression, "level"):
        return expression
    if isinstance(table := expression.args[-1], Levels):
        return change(table)
    return Call(expression.op, tuple(with_tables(arg, change) for arg in expression.args))


def rewritten(expression: Expression, op: str, change: Callable[..., Expression]) -> Expression:
    """With each call of `op` replaced by what `change` makes of its arguments, from the inside out."""
    if not isinstance(expression, Call) or not uses(expression, op):
        return expression
    args = tuple(rewritten(arg, op, change) for arg in expression.args)
    return change(*args) if expression.op == op else Call(expression.op, args)


def at_time(expression: Expression, time: float) -> Expression:
    return substitute(with_tables(expression, lambda table: Number(float(table.at(time)))), {"t": Number(time)})


def tables_in(*expressions: Expression) -> list[Levels]:
    return list(
        dict.fromkeys(
            node for each in expressions if uses(each, "level") for node in walk(each) if isinstance(node, Levels)
        )
    )


def walk(*expressions: Expression) -> Iterator[Expression]:
    """Every node of the trees. A part that is one object in several places is entered once."""
    stack, entered = list(expressions), set()
    while stack:
        node = stack.pop()
        yield node
        if isinstance(node, Call) and id(node) not in entered:
            entered.add(id(node))
            stack.extend(node.args)


def names(*expressions: Expression) -> set[str]:
    found: set[str] = set()
    for node in expressions:
        found.update(node.contents[0] if isinstance(node, Call) else (node.name,) if isinstance(node, Name) else ())
    return found


def reached(start: Iterable[str], meanings: Mapping[str, Expression]) -> set[str]:
    """These names, those that their meanings use, and so on."""
    found, fresh = set[str](), set(start)
    while fresh:
        found |= fresh
        fresh = names(*(meanings[name] for name in fresh if name in meanings)) - found
    return found


def is_call(node: Expression, *ops: str) -> bool:
    return isinstance(node, Call) and node.op in ops


def uses(expression: Expression, *ops: str) -> bool:
    return isinstance(expression, Call) and not expression.contents[1].isdisjoint(ops)


def substitute(expression: Expression, replacements: Mapping[str, Expression]) -> Expression:
    """Replace names, once: the replacements are not searched in their turn."""
    if not isinstance(expression, Call):
        return replacements.get(expression.name, expression) if isinstance(expression, Name) else expression
    if replacements.keys().isdisjoint(expression.contents[0]):
        return expression
    return Call(expression.op, tuple(substitute(arg, replacements) for arg in expression.args))


def translate(
    expression: Expression,
    values: Mapping[str, Any],
    functions: Mapping[str, Callable[..., Any]],
    number: Callable[[float], Any] = float,
    known: dict[Expression, Any] | None = None,
) -> Any:
    """Evaluate the tree in any algebra that has Python's operators: floats, arrays, CasADi's or SymPy's symbols.

    `functions` has each function that occurs ("min" and "max" with two arguments), and may override "^".
    `known` keeps the value of each part, for those that several expressions share.
    """
    if known is not None and isinstance(expression, Call):
        if expression not in known:
            known[expression] = _translated(expression, values, functions, number, known)
        return known[expression]
    return _translated(expression, values, functions, number, known)


def _translated(
    expression: Expression,
    values: Mapping[str, Any],
    functions: Mapping[str, Callable[..., Any]],
    number: Callable[[float], Any],
    known: dict[Expression, Any] | None,
) -> Any:
    if isinstance(expression, Number):
        return number(expression.value)
    if isinstance(expression, Name):
        return values[expression.name]
    op = expression.op
    if op == "level":
        return functions[op](translate(expression.args[0], values, functions, number), expression.args[1])
    result, *rest = (translate(arg, values, functions, number, known) for arg in expression.args)
    if op == "if":
        return functions[op](result, *rest)
    if not rest:
        return -result if op == "neg" else functions[op](result)
    for arg in rest:
        if op in functions:
            result = functions[op](result, arg)
        else:
            result = (
                result + arg
                if op == "+"
                else result * arg
                if op == "*"
                else (result / arg if op == "/" else result**arg)
            )
    return result


def add(*parts: Expression) -> Expression:
    kept = tuple(part for part in parts if part != ZERO)
    return Call("+", kept) if len(kept) > 1 else kept[0] if kept else ZERO


def multiply(*factors: Expression) -> Expression:
    kept = tuple(factor for factor in factors if factor != ONE)
    return ZERO if ZERO in kept else Call("*", kept) if len(kept) > 1 else kept[0] if kept else ONE


def divide(numerator: Expression, denominator: Expression) -> Expression:
    return numerator if numerator == ZERO or denominator == ONE else Call("/", (numerator, denominator))


def negate(expression: Expression) -> Expression:
    if isinstance(expression, Call) and expression.op == "neg":
        return expression.args[0]
    return ZERO if expression == ZERO else Call("neg", (expression,))


def fold(
    expression: Expression, constants: Mapping[str, float], known: dict[Expression, Expression] | None = None
) -> Expression:
    """Drop what a constant of 0 multiplies, and write constant exponents as numbers. `known` is as for `translate`."""
    if isinstance(expression, Name):
        return ZERO if constants.get(expression.name) == 0 else expression
    if isinstance(expression, Number):
        return expression
    known = {} if known is None else known
    if expression not in known:
        args = tuple(fold(arg, constants, known) for arg in expression.args)
        folded = _folded(expression.op, args, constants)
        known[expression] = expression if folded == expression else folded
    return known[expression]


def _folded(op: str, args: tuple[Expression, ...], constants: Mapping[str, float]) -> Expression:
    if op == "^":
        base, power = args
        if isinstance(power, Name) and power.name in constants:
            power = Number(constants[power.name])
        if base == ZERO and isinstance(power, Number) and power.value > 0:
            return ZERO
        return ONE if power == ZERO else base if power == ONE else Call(op, (base, power))
    if op == "/" and args[1] != ZERO:
        return divide(*args)
    if op == "neg":
        return negate(args[0])
    return add(*args) if op == "+" else multiply(*args) if op == "*" else Call(op, args)


def degree(node: Expression, name: str, kink: int = 3) -> float:
    """The degree as a polynomial in `name`, which a kink multiplies by `kink`; infinite if it is no polynomial."""
    if not isinstance(node, Call):
        return float(node == Name(name))
    if name not in node.contents[0]:
        return 0.0
    degrees = [degree(arg, name, kink) for arg in node.args]
    if not any(degrees) or node.op in ("+", "neg"):
        return max(degrees)
    if node.op in ("abs", "min", "max"):
        return kink * max(degrees)
    if node.op == "*" or (node.op == "/" and not degrees[1]):
        return sum(degrees)
    return 2 * degrees[0] if node.op == "^" and node.args[1] == Number(2) else math.inf


def split_factors(term: Expression, wanted: Collection[str]) -> tuple[list[str], Expression]:
    """Those of the `wanted` names that are factors of a term, and the rest of it."""
    if isinstance(term, Name) and term.name in wanted:
        return [term.name], ONE
    if not isinstance(term, Call) or term.op not in ("*", "/", "neg"):
        return [], term
    if term.op == "*":
        parts = [split_factors(arg, wanted) for arg in term.args]
        return [name for factors, _ in parts for name in factors], multiply(*(rest for _, rest in parts))
    factors, rest = split_factors(term.args[0], wanted)
    return factors, divide(rest, term.args[1]) if term.op == "/" else negate(rest)


def abridge(expression: Expression, named: Mapping[Expression, str]) -> Expression:
    """With each largest subtree that is in `named` called by its name: the reverse of writing definitions out."""
    if not isinstance(expression, Call):
        return expression
    if expression in named:
        return Name(named[expression])
    return Call(expression.op, tuple(abridge(arg, named) for arg in expression.args))


# Given the factors of a product and the summands of each, it says which of the factors to multiply out.
BracketRule = Callable[[Sequence[Expression], Sequence[list[Expression]]], Sequence[bool]]


def _lone_bracket(_factors: Sequence[Expression], summands: Sequence[list[Expression]]) -> list[bool]:
    brackets = [len(parts) > 1 for parts in summands]
    return brackets if sum(brackets) == 1 else [False] * len(brackets)


def terms(expression: Expression, opens: BracketRule = _lone_bracket) -> list[Expression]:
    """The summands but for 0, with signs, divisors, factors and integral() carried into brackets.

    So (a - b)/2 gives a/2 and -b/2. Unless `opens` says otherwise, a product of two or more brackets stays one term.
    """
    if not isinstance(expression, Call) or expression.op not in ("+", "*", "/", "neg", "integral"):
        return [] if expression == ZERO else [expression]
    op, args = expression.op, expression.args
    factors = args[:1] if op == "/" else args
    summands = [terms(factor, opens) for factor in factors]
    if op == "+":
        return [term for parts in summands for term in parts]
    opened = opens(factors, summands)
    choices = [parts if chosen else [factor] for factor, parts, chosen in zip(factors, summands, opened, strict=True)]
    if not any(opened) or (sum(len(c) > 1 for c in choices) > 1 and math.prod(map(len, choices)) > _MOST_TERMS):
        return [expression] if all(summands) else []
    if op == "*":
        return [term for chosen in itertools.product(*choices) if (term := multiply(*chosen)) != ZERO]
    return [negate(t) if op == "neg" else divide(t, args[1]) if op == "/" else Call(op, (t,)) for t in choices[0]]


def all_terms(expression: Expression) -> list[Expression]:
    """With every bracket multiplied out: the sizes of these say how much of a sum is lost to rounding."""
    return terms(expression, lambda factors, _: [True] * len(factors))
