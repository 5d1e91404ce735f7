"""LaTeX as MathML. Browsers do not break mathematics into lines, so equations are cut into pieces that can wrap."""

import html
from collections.abc import Iterator, Sequence
from functools import cache
from xml.etree.ElementTree import Element, tostring

from latex2mathml.converter import convert_to_element

from ocp.latex import Equation

_BREAK_BEFORE = set("+−=≤≥")
_LONG = 16  # symbols; a longer bracket may wrap


@cache
def inline(code: str) -> str:
    return _math(_nodes(code))


def displayed(equation: Equation) -> str:
    """Lines break between terms, and within a term only if it is wider than the page."""
    first, *rest = equation.lines()
    terms: list[list[list[Element]]] = [[_nodes(equation.left)]]
    depth = 0
    for line in (f"{equation.relation} {first}", *rest):
        for position, node in enumerate(_unbracketed(_nodes(line))):
            sign = node.text if node.tag == "mo" else None
            last = terms[-1][-1][-1]
            unary = position and last.tag == "mo" and last.text not in (")", "]", "}", "|")
            if position == 0 or last.get("width") == "1em" or (sign in _BREAK_BEFORE and not unary):
                if sign in _BREAK_BEFORE:
                    node.set("form", "infix")  # it opens a piece, and would be spaced as a prefix
                if depth == 0:
                    terms.append([])
                terms[-1].append([])
            elif sign in _BREAK_BEFORE and unary:
                node.set("form", "prefix")
            elif (last.text == "," and depth) or (sign == "(" and last.text == ")"):
                terms[-1].append([])
            terms[-1][-1].append(node)
            depth += (sign in ("(", "[", "{")) - (sign in (")", "]", "}"))
    return "".join(f"<span>{'<wbr>'.join(_math(piece, display=True) for piece in term)}</span>" for term in terms)


def _nodes(code: str) -> list[Element]:
    root = convert_to_element(code)
    for node in root.iter():
        node.text = node.text and html.unescape(node.text)  # the converter leaves character references as text
        if node.tag == "mo" and node.text and node.text.isalpha():
            node.tag = "mi"  # min and max, which would be spaced like a plus
        if node.tag == "mi" and node.text and "Α" <= node.text <= "Ω":
            node.set("mathvariant", "normal")
    return list(root[0])


def _unbracketed(nodes: Sequence[Element]) -> Iterator[Element]:
    """The nodes, with those of each long \\left( ... \\right) set free between brackets of a fixed size."""
    for node in nodes:
        if node.tag == "mrow" and len(node) and node[0].get("fence") and len("".join(node.itertext())) > _LONG:
            for bracket in (node[0], node[-1]):
                bracket.attrib |= {"minsize": "2.2em", "maxsize": "2.2em"}
            yield from _unbracketed(list(node))
        else:
            yield node


def _math(nodes: Sequence[Element], display: bool = False) -> str:
    root = Element("math", {"displaystyle": "true"} if display else {})
    root.extend(nodes)
    return tostring(root, encoding="unicode", short_empty_elements=False)
