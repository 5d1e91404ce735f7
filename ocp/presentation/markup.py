"""A line of a document in each markup language. What a user typed stays text in all of them."""

import html
import re

from ocp.presentation import latex
from ocp.presentation.document import Code, Inline, Mark, Math, Text, as_text, pieces_of
from ocp.presentation.numbers import Numeral


def as_latex(text: Text) -> str:
    return "".join(map(_latex, pieces_of(text)))


def as_markdown(text: Text) -> str:
    """At the start of a line, a sign or a number with a full stop would open a list."""
    line = "".join(map(_markdown, pieces_of(text))).strip()
    return re.sub(r"^(\d*)([-+=](?!\d)|(?<=\d)[.)](?!\d))", r"\1\\\2", line)


def as_html(text: Text) -> str:
    return "".join(map(_html, pieces_of(text)))


def _latex(piece: Inline) -> str:
    match piece:
        case Math(code):
            return f"${code}$"
        case Numeral() if not piece.missing:
            return f"${piece.as_latex()}$"
        case Code(text):
            return rf"\texttt{{{latex.escape(text)}}}"
    return latex.escape(as_text(piece))


def _markdown(piece: Inline) -> str:
    match piece:
        case Math(code):
            return f"$`{code}`$"
        case Numeral():
            return piece.as_text()
        case Code(text) if not re.search(r"[`\n\r]", text):
            return f"`{text}`"
        case Mark(text, tone):
            return _markdown(text) if tone == "good" else f"**{_markdown(text)}**"
    return re.sub(r"[\\`*\[\]<>&$#|~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", re.sub(r"\s+", " ", as_text(piece)))


def _html(piece: Inline) -> str:
    match piece:
        case Math(code):
            from ocp.presentation import mathml  # its converter is slow to load

            return mathml.inline(code)
        case Numeral():
            return f'<span class="number">{piece.as_html()}</span>'
        case Code(text):
            return f"<code>{html.escape(text)}</code>"
        case Mark(text, tone):
            return f'<strong class="{tone}">{html.escape(text)}</strong>'
    return html.escape(piece)
