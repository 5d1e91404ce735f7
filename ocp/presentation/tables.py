"""A `Table` as text, CSV, LaTeX, Markdown and HTML."""

import re
import textwrap

from ocp.files.formats import csv_text
from ocp.presentation.document import Table, Text, as_text
from ocp.presentation.markup import as_html, as_latex, as_markdown
from ocp.presentation.numbers import Numeral

_PAGE_WIDTH = 100  # characters of small type across a page of LaTeX
_PAGE_HEIGHT = 48  # lines of it; a longer table runs over pages
_NARROWEST = 12  # characters; no column is wrapped to fewer
_LONG_CELL = 15  # characters; a longer cell may wrap in a browser


def to_text(table: Table, indent: str = "") -> str:
    cells = [[as_text(cell) for cell in row] for row in table.lines]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join((indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in cells)


def to_csv(table: Table) -> str:
    """Numbers keep all their digits. The byte-order mark makes spreadsheets read Greek letters rightly."""
    lines = (table.data or table).lines
    text = csv_text([cell.value if isinstance(cell, Numeral) else as_text(cell) for cell in row] for row in lines)
    return text if text.isascii() else "\ufeff" + text


def to_latex(table: Table) -> str:
    """To \\input. It needs no package, unless it is too long for a page; then its first line names longtable."""
    columns, height = _layout(table)
    rows = [" & ".join(map(as_latex, row)) + r" \\" for row in table.lines]
    head = [r"\hline", rows.pop(0), r"\hline"] if table.header else [r"\hline"]
    caption = rf"\caption{{{as_latex(table.caption)}}}\label{{tab:{table.name}}}"
    look = r"\footnotesize\setlength{\tabcolsep}{4pt}"
    if height > _PAGE_HEIGHT:
        opening = [r"% Needs \usepackage{longtable}.", rf"{{{look}", rf"\begin{{longtable}}{{{columns}}}"]
        opening += [caption + r" \\"] if table.name else []
        return "\n".join(
            [*opening, *head, r"\endfirsthead", *head, r"\endhead", *rows, r"\hline", "\\end{longtable}}\n"]
        )
    grid = [rf"\begin{{tabular}}{{{columns}}}", *head, *rows, r"\hline", r"\end{tabular}"]
    if not table.name:
        return "\n".join([r"\begin{center}", r"\small\renewcommand{\arraystretch}{1.3}", *grid, "\\end{center}\n"])
    return "\n".join([r"\begin{table}[htbp]", rf"\centering{look}", caption, r"\smallskip", *grid, "\\end{table}\n"])


def to_markdown(table: Table) -> str:
    columns = range(len(table.lines[0]))
    lines = (table.header or ["" for _ in columns], *table.rows)  # Markdown has no table without a header
    rows = [[re.sub(r"(?<!\\)\|", r"\\|", as_markdown(cell)) for cell in row] for row in lines]
    rows.insert(1, ["--:" if table.numeric(column) else "---" for column in columns])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def to_html(table: Table) -> str:
    right = [' class="right"' * table.numeric(column) for column in range(len(table.lines[0]))]

    def cell(column: int, text: Text) -> str:
        look = right[column] or ' class="long"' * (len(as_text(text)) > _LONG_CELL)
        return f"<td{look}>{as_html(text)}</td>"

    header = [f'<th scope="col"{right[i]}>{as_html(text)}</th>' for i, text in enumerate(table.header)]
    rows = [f"<tr>{''.join(cell(i, text) for i, text in enumerate(row))}</tr>" for row in table.rows]
    head = ["<thead><tr>", *header, "</tr></thead>"] if header else []
    return "\n".join(["<table>", *head, "<tbody>", *rows, "</tbody>", "</table>"])


def _layout(table: Table) -> tuple[str, int]:
    """The columns' types, and the height in lines. Where the table is too wide, its widest text columns wrap."""
    cells = [[as_text(cell) for cell in row] for row in table.lines]
    widths = [max(map(len, column)) + 2 + 4 * table.numeric(i) for i, column in enumerate(zip(*cells, strict=True))]
    cap = max(widths)
    while cap > _NARROWEST and sum(w if table.numeric(i) else min(w, cap) for i, w in enumerate(widths)) > _PAGE_WIDTH:
        cap -= 1
    wrapped = rf"p{{{(cap - 2) / _PAGE_WIDTH:.2f}\linewidth}}"
    columns = ["r" if table.numeric(i) else "l" if width <= cap else wrapped for i, width in enumerate(widths)]
    return "".join(columns), sum(max(len(textwrap.wrap(cell, max(cap - 2, 1))) for cell in row) for row in cells)
