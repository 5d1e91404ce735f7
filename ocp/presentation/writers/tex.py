"""A document as a file for pdflatex."""

from collections.abc import Iterable

from ocp.presentation import latex, tables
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
from ocp.presentation.equations import Equation
from ocp.presentation.markup import as_latex

_MOST_UNBROKEN = 6  # lines; an equation of no more stays on one page
_TEXT_INCHES = 6.5  # across an A4 page, within the margins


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
    needed = [
        name for name, use in (("longtable", r"\begin{longtable}"), ("graphicx", r"\includegraphics")) if use in body
    ]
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
        case Heading(text):
            return rf"\subsubsection*{{{as_latex(text)}}}"
        case Paragraph(text):
            return as_latex(text)
        case Notice(_, title, text):
            return rf"\textbf{{{as_latex(title)}}} {as_latex(text)}"
        case Items(items, numbered):
            kind = "enumerate" if numbered else "itemize"
            return "\n".join(
                [rf"\begin{{{kind}}}", *(rf"\item {as_latex(item)}" for item in items), rf"\end{{{kind}}}"]
            )
        case EquationList(equations):
            return _display(equations)
        case Listing(text):
            return "\n\n".join(rf"\texttt{{{latex.escape(line)}}}" for line in text.splitlines())
        case Table():
            return tables.to_latex(block).rstrip()
        case Picture(name, caption, inches):
            graphic = rf"\includegraphics[width={min(inches / _TEXT_INCHES, 1):.2f}\linewidth]{{figures/{name}.pdf}}"
            return rf"\begin{{figure}}[htbp]\centering{graphic}\caption{{{as_latex(caption)}}}\end{{figure}}"


def _display(equations: Iterable[Equation]) -> str:
    rows = (equation.rows() for equation in equations)
    kept = (row.replace("\\\\\n", "\\\\*\n") if row.count("\n") < _MOST_UNBROKEN else row for row in rows)
    return "\\begin{align*}\n" + " \\\\[0.5ex]\n".join(kept) + "\n\\end{align*}"
