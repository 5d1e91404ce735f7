"""One document in each format, and the numbers and tables in it."""

import random
import shutil
import subprocess
import sys
from dataclasses import replace

import pytest

import ocp
from ocp.expressions.parser import parse
from ocp.presentation import tables
from ocp.presentation.document import (
    Code,
    Document,
    EquationList,
    Heading,
    Items,
    Listing,
    Notice,
    Paragraph,
    Section,
    Table,
    symbol,
)
from ocp.presentation.equations import rate
from ocp.presentation.numbers import Numeral
from ocp.presentation.pictures import picture
from ocp.presentation.plots import style
from ocp.presentation.writers.html import to_html
from ocp.presentation.writers.markdown import to_markdown
from ocp.presentation.writers.tex import to_latex
from ocp.presentation.writers.text import to_text

TABLE = Table(header=["Name", "Value"], rows=[[symbol("beta1"), Numeral(-1 / 3e5, 3)], ["=a|<b> & c", Numeral(None)]])


@pytest.fixture(scope="module")
def document():
    blocks = [
        Paragraph(["50% of ", symbol("S")]),
        EquationList([rate("S", parse("-beta*S"))]),
        Heading("More"),
        Notice("caution", "Mind.", Code("a_b")),
        Items(["[one]", "two"], numbered=True),
        Listing("ocp solve \\end{document}"),
        picture("blank", "Nothing.", lambda: style.figure(0.6, 0.9)[0]).finished(),
    ]
    long = Table(rows=[["row", Numeral(i)] for i in range(60)])
    return Document("A & B", "", [Section("First", blocks), Section("", [TABLE, long])])


@pytest.fixture(scope="module")
def theory(document):
    """With the blocks that `analyze` and `derive` have, which are all that text and LaTeX take."""
    first, second = document.sections
    return replace(document, sections=[replace(first, blocks=first.blocks[:2]), second])


def test_a_table_in_each_format():
    assert tables.to_text(TABLE).splitlines() == ["Name        Value", "beta1       -3.33e-6", "=a|<b> & c  –"]
    assert tables.to_csv(TABLE) == f"Name,Value\nbeta1,{-1 / 3e5!r}\n'=a|<b> & c,\n"
    assert r"$\beta_{1}$ & $-3.33 \times 10^{-6}$ \\" in tables.to_latex(TABLE)
    assert tables.to_markdown(TABLE).splitlines()[1::2] == ["| --- | --: |", r"| \=a\|\<b\> \& c | – |"]
    assert "<td>=a|&lt;b&gt; &amp; c</td>" in tables.to_html(TABLE)


def test_every_block_as_text(theory):
    lines = ["A & B", "", "First", "  50% of S", "    dS/dt = -beta*S", "    Name        Value"]
    assert to_text(theory).splitlines()[:6] == lines


def test_what_has_no_name_gets_no_heading_or_number(document):
    page, markdown = to_html(document, lambda text: b""), to_markdown(document)
    assert (page.count("<h2>"), page.count("<table>"), page.count("<figcaption>")) == (1, 2, 1)
    assert (markdown.count("\n## "), markdown.count("--:"), markdown.count("**Table")) == (1, 2, 0)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_every_block_compiles(theory, tmp_path):
    (tmp_path / "all.tex").write_text(to_latex(theory), "ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace", timeout=120)
    assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout


def test_both_notations_give_the_rounded_number():
    draw = random.Random(0)
    for _ in range(2000):
        value = round(draw.uniform(-10, 10), draw.randint(0, 9)) * 10.0 ** draw.randint(-12, 12) + 0.0
        digits = draw.randint(1, 12)
        assert Numeral(value, digits, general=True).as_text() == f"{value:.{digits}g}"
        assert float(Numeral(value, digits).as_text()) == float(f"{value:.{digits}g}")


def test_sections_keep_their_released_attributes():
    model = ocp.build(
        time={"end": 1},
        parameters={"beta": 3},
        states={"P": 1, "S": 0.1},
        controls={"u": [0, 1]},
        dynamics={"P": "1 - P - beta*P*S", "S": "beta*P*S - (1 + u)*S"},
        objective={"minimize": "integral(S + u)"},
        analysis={"infected": ["S"]},
    )
    first = ocp.analyze(model).sections()[0]
    assert (first.heading, first.text) == ("Reproduction number", "By the next-generation matrix, with u = 0.")
    assert str(first.equations[-1]) == "R0 = 3"
    [control] = [section for section in ocp.derive(model).sections() if section.heading == "Control u"]
    upper = control.equations[1]
    assert (upper.label, upper.relation, upper.right.value, upper.proviso) == ("u*", "=", 1, "if dH/du < 0")
    assert upper.rows() == rf"{upper.left} &= 1 \quad {upper.condition}"


def test_the_summaries_load_no_heavy_library():
    script = (
        "import sys; from ocp.cli import main\n"
        "for words in ('list', 'show widayani', 'derive widayani --latex', 'analyze widayani'): main(words.split())\n"
        "print({'matplotlib', 'pandas', 'jinja2', 'latex2mathml', 'casadi'} & set(sys.modules), file=sys.stderr)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120, check=True)
    assert "R0 = " in done.stdout and done.stderr.strip() == "set()"
