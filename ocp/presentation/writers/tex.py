"""A document of paragraphs, equations and tables as a file for pdflatex."""

from collections.abc import Iterable

from ocp.presentation import latex, tables
from ocp.presentation.document import (
    Block,
    Document,
    EquationList,
    Paragraph,
    Table,
)
from ocp.presentation.equations import Equation
from ocp.presentation.markup import as_latex

_MOST_UNBROKEN = 6  # lines; an equation of no more stays on one page


def to_latex(document: Document) -> str:
    parts = [as_latex(document.subtitle)]
    for section in document.sections:
        heading = [rf"\subsection*{{{as_latex(section.title)}}}"] if section.heading else []
        # Text that follows anything else opens a paragraph. A display must not, or it gets a blank line above it.
        blocks = [("\n" * (i and not isinstance(b, EquationList))) + _block(b) for i, b in enumerate(section.blocks)]
        parts.append("\n".join([*heading, *blocks]))
    return whole_file(document.title, "\n\n".join(filter(None, parts)))


def tables_file(title: str, listed: Iterable[Table]) -> str:
    """A file that inputs each table from tables/NAME.tex."""
    return whole_file(title, "\n".join(rf"\input{{tables/{table.name}}}\clearpage" for table in listed), "longtable")


def whole_file(title: str, body: str, *packages: str) -> str:
    """`title` is text and `body` is LaTeX."""
    needed = ["longtable"] if r"\begin{longtable}" in body else []
    return "\n".join([
        r"\documentclass[a4paper]{article}",
        r"\usepackage[margin=2.2cm]{geometry}",
        rf"\usepackage{{{','.join(['amsmath', *packages, *needed])}}}",
        r"\allowdisplaybreaks",
        r"\setlength{\parindent}{0pt}",
        r"\begin{document}",
        rf"\section*{{{latex.escape(title)}}}",
        body,
        "\\end{document}\n",
    ])  # fmt: skip


def _block(block: Block) -> str:
    match block:
        case Paragraph(text):
            return as_latex(text)
        case EquationList(equations):
            return _display(equations)
        case Table():
            return tables.to_latex(block).rstrip()
    raise TypeError(f"a {type(block).__name__} has no form in LaTeX")


def _display(equations: Iterable[Equation]) -> str:
    rows = (equation.rows() for equation in equations)
    kept = (row.replace("\\\\\n", "\\\\*\n") if row.count("\n") < _MOST_UNBROKEN else row for row in rows)
    return "\\begin{align*}\n" + " \\\\[0.5ex]\n".join(kept) + "\n\\end{align*}"
