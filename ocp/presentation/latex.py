"""Names, expressions and text in LaTeX.

Everything returned is ASCII. Mathematics comes without dollar signs and, but for the rows of an aligned block,
keeps to what pdflatex, Matplotlib's mathtext and MathML converters all read.
"""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import TYPE_CHECKING

from ocp.expressions.notation import subscripted
from ocp.expressions.printing import WRITTEN, to_text
from ocp.expressions.tree import COMPARISONS, EQUALITIES, Call, Expression, Name, Number, is_call
from ocp.presentation import numbers

if TYPE_CHECKING:
    from ocp.model.schema import Model

WIDTH = 72  # of a line of mathematics, in average characters: fits the page of writers/tex.py
RELATIONS = {"<=": r"\leq", ">=": r"\geq", "==": "=", "!=": r"\neq"}

_FUNCTIONS = {"atan": r"\arctan", "gamma": r"\Gamma"}
_NAMES = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho varsigma sigma tau"
_LOWER = [*_NAMES.split(), "upsilon", "phi", "chi", "psi", "omega"]
_CAPITALS = ("Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega")
_VARIANTS = {"ϵ": "epsilon", "ε": "varepsilon", "ϑ": "vartheta", "ϕ": "phi", "φ": "varphi", "ϱ": "varrho", "µ": "mu"}
_WORDS = {word: rf"\{word}" for word in (*_LOWER, *_CAPITALS, *_VARIANTS.values()) if word != "omicron"}
_WORDS |= {"lamda": r"\lambda", "Lamda": r"\Lambda", "eps": r"\varepsilon"}
_GREEK = (
    {chr(0x3B1 + i): _WORDS.get(word, "o") for i, word in enumerate(_LOWER)}
    | {chr(0x391 + _LOWER.index(word.lower())): _WORDS[word] for word in _CAPITALS}
    | dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True))
    | {letter: _WORDS[word] for letter, word in _VARIANTS.items()}
)
_SIGNS = {"≤": r"\le", "≥": r"\ge", "≠": r"\ne", "≈": r"\approx", "±": r"\pm", "×": r"\times", "·": r"\cdot"}
_SIGNS |= {"−": "-", "→": r"\to", "∞": r"\infty", "∂": r"\partial", "∫": r"\int", "°": r"^\circ", "√": r"\surd"}
_SIGNS |= {c: f"^{i}" for i, c in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")} | {c: f"_{i}" for i, c in enumerate("₀₁₂₃₄₅₆₇₈₉")}
_TEXT = (
    {c: "\\" + c for c in "#$%&_{}"}
    | {c: f"{{{c}}}" for c in "[]*"}  # after \\ or \item they would be read as arguments
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "`": r"\textasciigrave{}", '"': "''"}
    | {"–": "--", "—": "---", "‐": "-", "‘": "`", "’": "'", "“": "``", "”": "''", "€": r"\texteuro{}"}
    | {c: rf"\{name}{{}}" for c, name in zip("ßæÆœŒøØłŁı£§", "ss ae AE oe OE o O l L i pounds S".split(), strict=True)}  # noqa: SIM905
    | {c: rf"\ensuremath{{{{}}{code}}}" for c, code in (_GREEK | _SIGNS).items()}
)
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327", "`'^~=u.\"rHvdc"))  # noqa: B905


def escape(text: str) -> str:
    """A user's text, to be set as text. A character that pdflatex has no font for shows as its code point."""
    return "".join(map(_character, unicodedata.normalize("NFC", text)))


def _character(character: str) -> str:
    if character in _TEXT:
        return _TEXT[character]
    if character.isspace() or not character.isprintable():
        return " "
    if character.isascii():
        return character
    decomposed = unicodedata.normalize("NFKD", character)
    base, marks = decomposed[0], decomposed[1:]
    if marks and all(map(unicodedata.combining, marks)) and (base.isascii() or base in _TEXT):
        result = _character(base)
        for mark in marks:
            result = rf"\{_ACCENTS[mark]}{{{result}}}" if mark in _ACCENTS else result
        return result
    return "".join(map(_character, decomposed)) if decomposed.isascii() else f"(U+{ord(character):04X})"


def symbol(name: str) -> str:
    r"""A name as a paper sets it: beta1 and β1 are \beta_{1}, w_BT is w_{BT}, lambda_Q_t is \lambda_{Q_{t}}."""
    stem, subscripts = subscripted(name)
    if subscripts:
        lower = ",".join("".join(_subscript(part) for part in re.split(r"\s*([-+])\s*", each)) for each in subscripts)
        base, own = re.fullmatch(r"((?:\\_|[^_])*)(?:_\{(.*)\})?", symbol(stem), re.S).groups()  # type: ignore[union-attr]
        return f"{base}_{{{own + ',' if own else ''}{lower}}}"
    head, _, tail = name.partition("_")
    stem, digits = re.fullmatch(r"(.*?)([0-9]*)", head, re.S).groups()  # type: ignore[union-attr]
    if glued := re.fullmatch(rf"({'|'.join(_WORDS)})([A-Z]{{1,2}})|([{''.join(_GREEK)}])([A-Za-z]{{1,2}})", stem):
        stem, digits = glued[1] or glued[3], (glued[2] or glued[4]) + digits
    is_letter = len(stem) == 1 or stem in _WORDS or (len(stem) == 2 and stem[0].isupper())
    if not stem or name.endswith("_") or "__" in name or (tail and not is_letter):
        return rf"\mathrm{{{_letters(name)}}}"
    base = _WORDS.get(stem) or (_letters(stem) if len(stem) == 1 else rf"\mathrm{{{_letters(stem)}}}")
    short = len(tail) == 2 and tail.isalpha() and tail not in _WORDS or tail.isdigit()
    index = ",".join(filter(None, (digits, _letters(tail) if short else tail and symbol(tail))))
    return f"{base}_{{{index}}}" if index else base


def _subscript(part: str) -> str:
    return (
        part
        if re.fullmatch(r"[-+0-9.]*", part)
        else _letters(part)
        if len(part) == 1
        else rf"\mathrm{{{_letters(part)}}}"
    )


def _letters(word: str) -> str:
    """Accents are dropped, and a letter of another script is spelt by its Unicode name or number."""

    def letter(c: str) -> str:
        if c in _GREEK:
            return _GREEK[c] + " "
        if c.isascii():
            return c if c.isalnum() else r"\_" if c == "_" else r"\,"
        spelt = re.search(r"(SMALL |CAPITAL )?LETTER (?:SHORT |SHARP |DOTLESS )?([A-Z]+)", unicodedata.name(c, ""))
        return f"U{ord(c):04X}" if not spelt else spelt[2].title() if c.isupper() else spelt[2].lower()

    return "".join(letter(c) for c in unicodedata.normalize("NFD", word) if not unicodedata.combining(c)).strip()


def words(model: "Model", prose: str) -> list[tuple[str, str | None]]:
    """Our own prose in pieces. The model's names, their products and powers of ten come with their LaTeX."""
    tables = (model.states, model.controls, model.parameters, model.decisions)
    symbols = {name: symbol(name) for name in re.findall(r"\w+", prose) if any(name in table for table in tables)}
    # A name that is also a word, such as "a" or "rate", is left alone.
    known = {name: code for name, code in symbols.items() if not re.fullmatch(r"\\mathrm\{[A-Za-z]+\}|a|A", code)}
    known = {"R0": "R_0", "H": r"\mathcal{H}"} | known

    def code(word: str) -> str | None:
        if re.fullmatch(r"[\d.]+e[-+]\d+", word):
            return number(float(word), 7)
        factors = word.split("*")
        return " ".join(known[factor] for factor in factors) if known.keys() >= set(factors) else None

    return [(word, code(word)) for word in re.split(r"(\d(?:\.\d+)?e[-+]\d+|[\w*']+)", prose) if word]


def number(value: float, digits: int = 12) -> str:
    return numbers.Numeral(value, digits, general=True).as_latex()


def formula(expression: Expression) -> str:
    """An expression on one line."""
    return " ".join(_pieces(expression, math.inf))


def lines(expression: Expression, width: float = WIDTH) -> list[str]:
    """An expression broken into lines of about `width` characters, each of which can be set by itself."""
    first, *rest = _pieces(expression, width - 6)
    result = [first]
    for piece in rest:
        if width_of(result[-1]) + width_of(piece) > width:
            result.append(piece)
        else:
            result[-1] += " " + piece
    return result


def width_of(latex: str) -> float:
    """A rough width in average characters."""
    while (start := latex.rfind(r"\frac{")) >= 0:
        middle = _closing(latex, start + 5)
        end = _closing(latex, middle + 1)
        widest = max(width_of(latex[start + 6 : middle]), width_of(latex[middle + 2 : end]))
        latex = latex[:start] + "x" * math.ceil(widest + 0.5) + latex[end + 1 :]
    latex = re.sub(r"\\(left|right|mathrm|,)|\\(?=min|max|exp|log|sin|cos|tan)", "", latex)
    latex = re.sub(r"\\[A-Za-z]+", "x", latex)
    return sum(2.3 if c in "+-=<>" else 1.4 if c.isupper() else 0 if c in "{}_^ " else 1 for c in latex)


def _closing(latex: str, opening: int) -> int:
    depth = 0
    for position in range(opening, len(latex)):
        depth += (latex[position] == "{") - (latex[position] == "}")
        if not depth:
            break
    return position


def _signed(node: Expression) -> tuple[bool, Expression]:
    """Whether the term opens with a minus, and the term without it."""
    if isinstance(node, Number):
        return node.value < 0, Number(abs(node.value))
    if isinstance(node, Call) and node.op in ("neg", "*", "/"):
        negative, first = _signed(node.args[0])
        return (not negative, first) if node.op == "neg" else (negative, Call(node.op, (first, *node.args[1:])))
    return False, node


def _pieces(node: Expression, room: float) -> list[str]:
    """The expression in pieces between which a line may break. What fits in `room` is a single piece."""
    if room < math.inf and width_of(whole := formula(node)) <= room and not is_call(node, "+"):
        return [whole]
    negative, bare = _signed(node)
    if negative:
        first, *rest = _factor(bare, room)
        return ["-" + first, *rest]
    if not isinstance(bare, Call):
        return [symbol(bare.name) if isinstance(bare, Name) else number(bare.value)]
    op, args = bare.op, bare.args
    if op == "+":
        result = _pieces(args[0], room)
        for negative, term in map(_signed, args[1:]):
            first, *rest = _factor(term, room) if negative else _pieces(term, room)
            result += [first if first[0] == "-" else f"{'-' if negative else '+'} {first}", *rest]
        return result
    if op == "*":
        result = _bracket(args[:1], room) if is_call(args[0], "sum") else _factor(args[0], room)
        for arg in args[1:]:
            first, *rest = _bracket([arg], room) if is_call(arg, "sum") and arg is not args[-1] else _factor(arg, room)
            glue = r" \cdot " if first[0].isdigit() else r"\," if r"\mathrm" in first[:7] + result[-1][-24:] else " "
            fits = width_of(result[-1] + first) <= room
            result[-1:] = [result[-1] + glue + first, *rest] if fits else [result[-1], rf"\times {first}", *rest]
        return result
    if op == "/":
        if room == math.inf:
            return [rf"\frac{{{formula(args[0])}}}{{{formula(args[1])}}}"]
        return [*_factor(args[0], room), *_bracket([args[1]], room, "/ ")]
    if op == "^":
        power = f"^{{{formula(args[1])}}}"
        atomic = isinstance(args[0], Name) or is_call(args[0], "delayed") or re.fullmatch(r"[0-9.]+", formula(args[0]))
        return [formula(args[0]) + power] if atomic else _bracket(args[:1], room, after=power)
    return _function(op, args, room)


def _function(op: str, args: tuple[Expression, ...], room: float) -> list[str]:
    if op == "sqrt":
        return [rf"\sqrt{{{formula(args[0])}}}"] if room == math.inf else _bracket(args, room, after="^{1/2}")
    if op == "abs":
        return _bracket(args, room, pair=("|", "|"))
    if op == "integral":
        result = _factor(args[0], room - 6)
        result[0] = r"\int_{t_0}^{t_f} " + result[0]
        return [*result[:-1], result[-1] + r"\,dt"]
    if op == "sum":
        first, *rest = _factor(args[-1], room - 4)
        over = ",".join(_subscript(to_text(index)) for index in args[:-1]) or "t"
        return [rf"\sum_{{{over}}} {first}", *rest]
    if op in (*COMPARISONS, *EQUALITIES):
        return [f"{formula(args[0])} {RELATIONS.get(op, op)} {formula(args[1])}"]
    if op == "delayed":
        return [f"{' '.join(_factor(args[0], math.inf))}({formula(args[1])})"]
    if op == "floor":
        return _bracket(args, room, pair=(r"\lfloor ", r"\rfloor "))
    if op in ("peak", "trough"):
        return _bracket(args, room, rf"\{WRITTEN[op]}_{{t}}")
    if op in ("initial", "final", "at"):
        time = {"initial": "t_0", "final": "t_f"}.get(op) or formula(args[1])
        if isinstance(args[0], Name):
            return [time if args[0].name == "t" else f"{symbol(args[0].name)}({time})"]
        return _bracket(args[:1], room, after=f"_{{t={time}}}", pair=("[", "]"))
    if op in ("min", "max"):
        return _bracket(args, room, rf"\{op}", pair=(r"\{", r"\}"))
    upright = op in ("sign", "step", "if", "mod", "polygamma")
    return _bracket(args, room, rf"\mathrm{{{op}}}" if upright else _FUNCTIONS.get(op, rf"\{op}"))


def _factor(node: Expression, room: float) -> list[str]:
    return _bracket([node], room) if is_call(node, "+") or _signed(node)[0] else _pieces(node, room)


def _bracket(
    args: Iterable[Expression], room: float, before: str = "", after: str = "", pair: tuple[str, str] = ("(", ")")
) -> list[str]:
    args = list(args)
    inside = ", ".join(map(formula, args))
    if room == math.inf or width_of(before + inside) <= room:
        left, right = (r"\left", r"\right") if re.search(r"\\(frac|int|sqrt|sum)", inside) else ("", "")
        return [f"{before}{left}{pair[0]}{inside}{right}{pair[1]}{after}"]
    # \left and \right cannot span lines.
    opening, closing = ("[", "]") if pair[0] == "(" else pair
    result: list[str] = []
    for arg in args:
        result[-1:] = [last + "," for last in result[-1:]]
        result += _pieces(arg, room - 3)
    result[0] = before + opening + result[0]
    result[-1] += closing + after
    return result
