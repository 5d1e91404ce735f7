"""A document of paragraphs, equations and tables as text for a terminal.

Equations stay on one line each, so that they can be pasted into a model file.
"""

import textwrap

from ocp.presentation import tables
from ocp.presentation.document import (
    Block,
    Document,
    EquationList,
    Paragraph,
    Table,
    Text,
    as_text,
)
from ocp.presentation.terminal import WIDTH


def to_text(document: Document) -> str:
    lines = [line for line in (document.title, as_text(document.subtitle)) if line]
    for section in document.sections:
        lines += ["", section.heading] if section.heading else []
        lines += filter(None, map(_block, section.blocks))
    return "\n".join(lines).strip()


def _block(block: Block) -> str:
    match block:
        case Paragraph(text):
            return _filled(text)
        case EquationList(equations):
            return "\n".join(f"    {equation}" for equation in equations)
        case Table():
            return "\n".join(filter(None, (_filled(block.caption), tables.to_text(block, "    "))))
    raise TypeError(f"a {type(block).__name__} has no form as text")


def _filled(text: Text) -> str:
    return textwrap.fill(as_text(text), WIDTH, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False)
