"""Text to expression trees, by recursive descent. Nothing is ever run as code.

sum     = product {("+" | "-") product}
product = {"+" | "-"} power {("*" | "/") signed}
signed  = {"+" | "-"} power
power   = atom ["^" signed]
atom    = number | name ["[" subscripts "]"] ["(" "t" ... ")"] | function "(" sum {"," sum} ")" | "(" sum ")"
"""

import re
import unicodedata
from functools import lru_cache
from typing import Literal, NamedTuple, NoReturn

from ocp import limits
from ocp.errors import InputError
from ocp.expressions.hints import nearest
from ocp.expressions.notation import DOTS, canonical, respelt
from ocp.expressions.tree import (
    COMPARISONS,
    EQUALITIES,
    FUNCTIONS,
    FURTHER_FUNCTIONS,
    JUMPS,
    Call,
    Constraint,
    Expression,
    Name,
    Number,
    negate,
)

NAME = r"[^\W\d][\w\u0300-\u036f]*"  # with accents, as in β̂
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
CALLS = (*FUNCTIONS, "integral", "initial", "final")
FREE_CALLS = frozenset(
    (*FURTHER_FUNCTIONS, *JUMPS, "at", "ln", "log10", "sum")
)  # unless the file has such a name itself
_ARGUMENTS = {"mod": "mod(x, y)", "at": "at(S, 10)", "if": "if(t < 5, a, b)"}  # of those that take several

_TOKEN = re.compile(rf"(?P<number>{NUMBER})|(?P<name>{NAME})|(?P<sign>\*\*|\.[*/^]|[<>=!]=|=[<>]|\S)")
_SYNONYMS = {"**": "^", ".^": "^", ".*": "*", "./": "/"}
_BRACKETS = {"(": ")", "[": "]", "{": "}"}
_RELATIONS: dict[str, Literal["<=", ">=", "=="]] = {"<=": "<=", ">=": ">=", "==": "==", "=": "=="}
_OTHER_NAMES = {
    "log2": "log(x)/log(2)",
    "pow": "x^y",
    "power": "x^y",
    "int": "integral(x)",
    "integrate": "integral(x)",
    "heaviside": "step(x)",
    "ifelse": "if(t < 5, a, b)",
    "arctan": "atan(x)",
}
_ADVICE = {
    "%": "Write a percentage as a fraction: 0.05 for 5%.",
    "|": "Write |x| as abs(x).",
    "\\": "Write LaTeX in plain notation: beta*S/N for \\frac{\\beta S}{N}.",
    ";": "Remove it, or separate values with commas and write decimals with a point.",
    "∫": "Write integral(...).",
    "\xad": "If it is a minus sign, type it again.",
    "\ufffd": "A character was lost when the text was saved; type it again.",
    "?": "If it was a Greek letter or a sign, it was lost when the file was saved; type it again and save as UTF-8.",
}
_UNIT = re.compile(
    r"per|percent|(?:second|minute|hour|day|week|month|year|yr|person|case|dollar|euro)s?|people|individuals|thousand|"
    r"million|billion|USD|EUR|GBP",
    re.I,
)
_RIGHT_SIDE = "Give only the right-hand side."
_COMPARISON = "Comparisons go under [constraints]. For a change at t = 5, write if(t < 5, a, b)."
_TOO_DEEP = f"the expression is nested deeper than the limit of {limits.DEPTH} levels."
# Both are valid products, but are far more often a number that was damaged in pasting.
_LIST = re.compile(r"[0-9]*\.[0-9]+(,[0-9]+)+\.")  # with two decimal points, the commas part numbers
_LOST_EXPONENT = re.compile(rf"(?<![\w.])([0-9.]{{1,30}})\s?[×{DOTS}]\s?10([-−–][0-9]{{1,2}}|[1-9][0-9]?)(?![\w.])")
_RAISED_POINT = re.compile(rf"(?<![\w.^])([0-9]+)[{DOTS}]([0-9]+)(?![\w.^⁻⁺]|\*\*)")


class _Token(NamedTuple):
    kind: str  # "number", "name", "end", or the sign itself
    text: str
    start: int


@lru_cache(maxsize=4096)
def parse(text: str, taken: frozenset[str] = frozenset(), indexed: bool = False) -> Expression:
    """The tree of an expression. Its names are not checked, and an InputError does not name a place.

    `taken` are those of FREE_CALLS that are the file's own names. If `indexed`, S[age - 1] is one name, and conditions
    may compare indices by == and !=.
    """
    parser = _Parser(text, taken, indexed)
    expression = parser.sum()
    parser.close("end")
    return _within_depth(expression)


@lru_cache(maxsize=1024)
def parse_constraint(text: str, taken: frozenset[str] = frozenset(), indexed: bool = False) -> Constraint:
    parser = _Parser(text, taken, indexed)
    left = parser.sum()
    kind = parser.next.kind
    if kind in ("<", ">", "=<", "=>"):
        parser.fail(f"'{kind}' cannot be imposed", f"Write {kind.strip('=')}=.")
    if kind == "end":
        raise InputError('there is no <=, >= or ==. Write a constraint as "S <= 0.3".')
    if kind not in _RELATIONS:
        parser.close("end")
    parser.take()
    right = parser.sum()
    if parser.next.kind in (*_RELATIONS, "<", ">"):
        parser.fail("there is a second comparison", "Write each as a constraint of its own.")
    parser.close("end")
    return Constraint(_within_depth(left), _RELATIONS[kind], _within_depth(right))


class _Parser:
    def __init__(self, text: str, taken: frozenset[str], indexed: bool) -> None:
        self.free_calls, self.indexed = FREE_CALLS - taken, indexed
        if len(text) > limits.EXPRESSION_LENGTH:
            raise InputError(f"the expression is longer than the limit of {limits.EXPRESSION_LENGTH:,} characters.")
        if not text.isascii():
            _refuse_damaged_numbers(text)
        self.text = respelt(text)
        self.tokens = [
            _Token(_SYNONYMS.get(m[0], m[0]) if m.lastgroup == "sign" else str(m.lastgroup), m[0], m.start())
            for m in _TOKEN.finditer(self.text)
        ]
        if not self.tokens:
            raise InputError("the expression is empty.")
        self.tokens.append(_Token("end", "", len(self.text)))
        self.position = self.depth = 0
        self.next = self.tokens[0]

    def take(self) -> _Token:
        token = self.next
        self.position += 1
        self.next = self.tokens[self.position]
        return token

    def sum(self) -> Expression:
        terms = [self.product()]
        while self.next.kind in ("+", "-"):
            terms.append(self.product())
        return _joined("+", terms)

    def product(self) -> Expression:
        negative = self.signs()
        factors = [self.power()]
        while self.next.kind in ("*", "/"):
            if self.take().kind == "*":
                factors.append(self.signed())
            else:
                factors = [Call("/", (_joined("*", factors), self.signed()))]
        return negate(_joined("*", factors)) if negative else _joined("*", factors)

    def signs(self) -> bool:
        negative = False
        while self.next.kind in ("+", "-"):
            negative ^= self.take().kind == "-"
        return negative

    def signed(self) -> Expression:
        return negate(self.power()) if self.signs() else self.power()

    def power(self) -> Expression:
        self.depth += 1
        if self.depth > limits.DEPTH:
            raise InputError(_TOO_DEEP)
        result = self.atom()
        if self.next.kind == "^":
            self.take()
            result = Call("^", (result, self.signed()))
        self.depth -= 1
        return result

    def atom(self) -> Expression:
        token = self.next
        if token.kind == "number":
            return self.number()
        if token.kind in _BRACKETS:
            self.take()
            inner = self.sum()
            self.close(_BRACKETS[token.kind])
            return inner
        if token.kind != "name":
            self.unexpected("a number, a name or a bracket is missing")
        self.take()
        if token.text in CALLS or (token.text in self.free_calls and self.next.kind in _BRACKETS):
            return self.call(token.text)
        name = self.member(token.text) if self.indexed and self.next.kind == "[" else Name(token.text)
        ahead = [each.kind if each.text != "t" else "t" for each in self.tokens[self.position : self.position + 3]]
        if ahead[:2] == ["(", "t"] and ahead[2] in (")", "-", "+") and name.name.lower() not in (*_OTHER_NAMES, *CALLS):
            self.take()
            time = self.sum()
            self.close(")")
            return Call("delayed", (name, time))
        if self.next.kind in _BRACKETS:
            self.not_a_function(name.name)
        return name

    def member(self, family: str) -> Name:
        start = self.take().start
        while self.next.kind != "]":
            if self.next.kind in ("end", "["):
                self.fail(f"a ']' is missing after {family}[")
            self.take()
        return Name(canonical(family + self.text[start : self.take().start + 1]))

    def number(self) -> Number:
        text = self.take().text
        value, is_zero = float(text), not text.lower().partition("e")[0].strip("0.")
        if value > limits.MAGNITUDE or (value == 0 and not is_zero):
            raise InputError(f"{text[:30]} is out of range: the limit is {limits.MAGNITUDE:g}. Use other units.")
        return Number(value)

    def call(self, function: str) -> Expression:
        if self.next.kind not in _BRACKETS:
            self.fail(f"{function} needs brackets", f"Write {function}(x); a power goes after them.")
        closer = _BRACKETS[self.take().kind]
        conditions = self.conditions() if function == "if" else []
        args = [*conditions[:1]] or [self.sum()]
        decimal, spaced = "", False
        while function in ("min", "max", "sum", *_ARGUMENTS) and self.next.kind == ",":
            decimal = decimal or self.decimal_comma()
            spaced |= self.text.startswith(", ", self.next.start)
            self.take()
            args.append(self.sum())
        count = _ARGUMENTS.get(function, "").count(",") + 1
        if decimal and spaced and len(args) != count:  # max(S, 0,5)
            self.fail(f"{decimal} may have a decimal comma", "Write a point, or a space after the comma.")
        if self.next.kind == "," and not self.decimal_comma():
            self.fail(f"{function}() takes one argument")
        self.close(closer)
        if function in _ARGUMENTS and len(args) != count:
            self.fail(f"{function}() takes {count} arguments, not {len(args)}", f"Write {_ARGUMENTS[function]}, say.")
        if function in ("ln", "log10"):
            natural = Call("log", tuple(args))
            return natural if function == "ln" else Call("/", (natural, Call("log", (Number(10.0),))))
        for condition in reversed(conditions[1:]):
            args[1] = Call("if", (condition, *args[1:]))
        return Call(
            {"max": "peak", "min": "trough"}.get(function, function) if len(args) == 1 else function, tuple(args)
        )

    def conditions(self) -> list[Expression]:
        """One comparison, or a chain such as 3 <= t < 5."""
        found, left = list[Expression](), self.sum()
        while self.next.kind in (*COMPARISONS, *EQUALITIES * self.indexed):
            found.append(Call(self.take().kind, (left, left := self.sum())))
        if not found or self.next.kind in _RELATIONS:
            self.fail("a condition needs <, <=, > or >=", f"Write {_ARGUMENTS['if']}, say.")
        return found

    def close(self, closer: str) -> None:
        """Step over the end of a bracket or of the text, or say why it is not there."""
        token, before = self.next, self.tokens[self.position - 1]
        if token.kind == closer:
            if closer != "end":
                self.take()
        elif self.decimal_comma() and _LIST.match(self.text, before.start):
            self.fail("this is a list of numbers", "Give one value, or for a family one for each member within [ ].")
        elif comma := self.decimal_comma():
            self.fail(f"{comma} has a comma", f"Write a decimal point and no separators: {_without_comma(comma)}.")
        elif before.kind == token.kind == "number":
            self.fail(f"{before.text} is followed by {token.text}", "Write a number without separators, or put * in.")
        elif before.kind == "number" and _UNIT.fullmatch(token.text):
            advice = f"Write the number alone, as {before.text}. A unit goes under the key `unit`."
            self.fail(f"'{token.text}' looks like a unit", advice)
        elif token.kind in ("number", "name", *_BRACKETS):
            fixed = f"{before.text}*{token.text}{'...)' * (token.kind == '(')}"
            if before.kind == "number" and re.match(r"[xX] ?10\b", self.text[token.start :]):
                fixed = "* for the letter x"
            self.fail(f"a * is missing before '{token.text}'", f"Write {fixed}." * (before.kind != ")"))
        elif token.kind in _BRACKETS.values():
            self.fail(
                f"'{token.text}' closes no bracket" if closer == "end" else f"'{token.text}' should be '{closer}'"
            )
        elif token.kind in _RELATIONS or token.kind in ("<", ">"):
            self.fail(f"'{token.text}' cannot stand here", _RIGHT_SIDE if token.kind == "=" else _COMPARISON)
        else:
            self.unexpected(f"a '{closer}' is missing" if token.kind == "end" else "an operator is missing")

    def decimal_comma(self) -> str:
        before = self.tokens[self.position - 1]
        match = re.match(r"[0-9.]+(,[0-9]+)+", self.text[before.start : before.start + 40])
        return match[0] if match and self.next.kind == "," and before.kind == "number" else ""

    def not_a_function(self, name: str) -> NoReturn:
        inside = "".join(token.text for token in self.tokens[self.position + 1 : self.position + 3])
        if name.endswith("_") and self.next.kind == "{":
            self.fail(f"'{name}' is followed by a bracket", f"Write a subscript without one, as {name}{inside[:1]}.")
        if instead := _OTHER_NAMES.get(name.lower()) or (
            name.lower() != name and name.lower() in (*CALLS, *self.free_calls) and f"{name.lower()}(x)"
        ):
            self.fail(f"there is no function '{name}'", f"Write {instead}.")
        ends = {"0)": "initial", "t0)": "initial", **dict.fromkeys(("T)", "tf)", "t_f)", "end)"), "final")}
        if inside in ends:
            self.fail(f"'{name}' is not a function", f"For its value at that time, write {ends[inside]}({name}).")
        if re.fullmatch(rf"{NUMBER}\)", inside):
            advice = f"For its value at the end, write final({name}), and at another time at({name}, {inside}."
            self.fail(f"'{name}' is not a function", advice)
        if self.next.kind == "[" and re.fullmatch(rf"{NAME}[\],]", inside):
            self.fail(f"'{name}' is followed by a bracket", "Subscripts need an [indices] table, and a product a *.")
        near = nearest(name, CALLS, 0.75)
        guess = f"Did you mean {near}()? " if near else ""
        self.fail(f"'{name}' is not a function", f"{guess}If a * is missing, write {name}*(...).")

    def unexpected(self, missing: str) -> NoReturn:
        text = self.next.text
        if self.next.kind == "end" or self.next.kind in ("*", "/", "^", *_BRACKETS.values(), *_RELATIONS):
            self.fail(f"{missing} {f'before {text!r}' if text else 'at the end'}")
        described = f"'{text}'" if text.isascii() else f"'{text}' ({unicodedata.name(text[0], 'unknown').lower()})"
        self.fail(f"{described} cannot stand here", _ADVICE.get(text, ""))

    def fail(self, cause: str, advice: str = "") -> NoReturn:
        start, end = max(self.next.start - 25, 0), self.next.start + 20
        excerpt = "..." * (start > 0) + " ".join(self.text[start:end].split()) + "..." * (end < len(self.text))
        where = "" if excerpt in cause else f' (in "{excerpt}")'
        raise InputError(f"{cause}{where}. {advice}".strip())


def _joined(op: str, args: list[Expression]) -> Expression:
    return Call(op, tuple(args)) if len(args) > 1 else args[0]


def _within_depth(expression: Expression) -> Expression:
    level = [expression]
    for _ in range(limits.DEPTH):
        level = [arg for node in level if isinstance(node, Call) for arg in node.args]
        if not level:
            return expression
    raise InputError(_TOO_DEEP)


def _without_comma(number: str) -> str:
    if re.fullmatch(r"[1-9][0-9]{0,2},[0-9]{3}", number):
        return f"{number.replace(',', '.')} or {number.replace(',', '')}"
    return number.replace(",", "") if number.count(",") > 1 else number.replace(".", "").replace(",", ".")


def _refuse_damaged_numbers(text: str) -> None:
    if match := _LOST_EXPONENT.search(text):
        advice = f"Write {match[1]}e{respelt(match[2])}, or * for a plain product."
        raise InputError(f"{match[0]} looks like a power of ten whose exponent was lowered in pasting. {advice}")
    if match := _RAISED_POINT.search(text):
        raise InputError(f"the dot in {match[0]} is ambiguous. Write {match[1]}.{match[2]} or {match[1]}*{match[2]}.")
