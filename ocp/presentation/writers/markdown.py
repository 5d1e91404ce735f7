"""A document as Markdown, with mathematics as GitHub and GitLab show it."""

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
)
from ocp.presentation.markup import as_markdown

_ROWS = 12  # equations in one block, since the hosts limit its size


def to_markdown(document: Document) -> str:
    parts = [f"# {as_markdown(document.title)}", as_markdown(document.subtitle)]
    for section in document.sections:
        parts += [f"## {as_markdown(section.title)}"] if section.heading else []
        parts += [_block(document, block) for block in section.blocks]
    return "\n\n".join(parts) + "\n"


def _block(document: Document, block: Block) -> str:
    match block:
        case Heading(text):
            return f"### {as_markdown(text)}"
        case Paragraph(text):
            return as_markdown(text)
        case Notice(_, title, text):
            return f"> **{as_markdown(title)}** {as_markdown(text)}"
        case Items(items, numbered):
            return "\n".join(f"{f'{i}.' if numbered else '-'} {as_markdown(item)}" for i, item in enumerate(items, 1))
        case EquationList(equations):
            rows = [equation.rows() for equation in equations]
            groups = (" \\\\\n".join(rows[i : i + _ROWS]) for i in range(0, len(rows), _ROWS))
            return "\n\n".join(f"```math\n\\begin{{aligned}}\n{group}\n\\end{{aligned}}\n```" for group in groups)
        case Listing(text):
            return "\n".join(f"    {line}" for line in text.splitlines())
        case Table(name=""):
            return tables.to_markdown(block)
        case Table():
            return f"**Table {document.number(block)}.** {as_markdown(block.caption)}\n\n{tables.to_markdown(block)}"
        case Picture(name, caption):
            label = f"Figure {document.number(block)}"
            return f"![{label}](figures/{name}.png)\n\n**{label}.** {as_markdown(caption)}"
