"""A document as text for a terminal. Equations stay on one line each, so that they can be pasted into a model file."""

import textwrap

from ocp.presentation import tables
from ocp.presentation.document import (
    Block,
    Document,
    EquationList,
    Heading,
    Items,
    Listing,
    Notice,
    Paragraph,
    Picture,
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
        case Heading(text):
            return f"\n{as_text(text)}"
        case Paragraph(text):
            return _filled(text)
        case Notice(_, title, text):
            return _filled(f"{title} {as_text(text)}")
        case Items(items, numbered):
            return "\n".join(_filled(item, f"{i}. " if numbered else "- ") for i, item in enumerate(items, 1))
        case EquationList(equations):
            return "\n".join(f"    {equation}" for equation in equations)
        case Listing(text):
            return textwrap.indent(text, "    ")
        case Table():
            return "\n".join(filter(None, (_filled(block.caption), tables.to_text(block, "    "))))
        case Picture(name, caption):
            return _filled(caption, f"[figures/{name}.png] ")


def _filled(text: Text, label: str = "") -> str:
    first, rest = f"  {label}", " " * (2 + len(label))
    return textwrap.fill(as_text(text), WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False)
