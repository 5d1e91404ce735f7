"""The report as a browser, pdflatex and a Markdown reader take it."""

import html
import json
import os
import random
import re
import shutil
import subprocess

import pytest
from markdown_it import MarkdownIt

import ocp
from ocp.presentation import mathml
from ocp.presentation.document import Document, EquationList, Items, Paragraph, Section, Table, as_text
from ocp.presentation.equations import model_equations
from ocp.presentation.numbers import Numeral
from ocp.presentation.report.font import math_font
from ocp.presentation.tables import to_latex
from ocp.presentation.writers.html import to_html
from ocp.presentation.writers.markdown import to_markdown
from ocp.presentation.writers.tex import tables_file

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
FLAGS = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
FLAGS += " --disable-component-update --disable-sync --allow-file-access-from-files --hide-scrollbars"
# Frames, since a headless window cannot be as narrow as a phone.
PROBE = """<script>
onload = async () => {
  const found = [], box = element => element.getBoundingClientRect();
  for (const frame of document.querySelectorAll("iframe")) {
    const page = frame.contentDocument, all = selector => [...page.querySelectorAll(selector)];
    const fonts = await page.fonts.load("1em Equations");
    found.push({
      overflow: page.documentElement.scrollWidth - frame.width,
      scrolling: all(".equation").filter(e => e.scrollWidth > e.clientWidth + 1).map(e => e.textContent),
      unrendered: all("math").filter(e => !box(e).height || /\\\\|&#/.test(e.textContent)).length,
      unstacked: all("mfrac").filter(e => box(e.firstChild).top >= box(e.lastChild).top).length,
      broken: all("img").filter(e => !e.naturalWidth).length,
      fonts: fonts.length,
      equations: all(".equation").length > 10,
    });
  }
  document.title = JSON.stringify(found);
};
</script>"""


def catalogue_equations():
    for name in ("pang2019", "herdiana2023", "widayani", "educated"):
        model = ocp.load(name)
        yield from (equation for listed in model_equations(model).values() for equation in listed)
        yield from (equation for section in ocp.derive(model).sections() for equation in section.equations)


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_nothing_overflows_and_every_equation_is_set(awkward, tmp_path):
    papers = tmp_path / "papers.html"
    sections = [Section("Equations", [EquationList(list(catalogue_equations()))])]
    papers.write_text(to_html(Document("Papers", "", sections), math_font), encoding="utf-8")
    frames = [
        f'<iframe src="{page.as_uri()}" width={w}></iframe>' for page in (awkward.page, papers) for w in (360, 1200)
    ]
    (tmp_path / "probe.html").write_text(PROBE + "".join(frames))
    command = [CHROMIUM, *FLAGS.split(), f"--user-data-dir={tmp_path / 'profile'}", "--virtual-time-budget=20000"]
    command += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command += ["--dump-dom", (tmp_path / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    sound = {
        "overflow": 0,
        "scrolling": [],
        "unrendered": 0,
        "unstacked": 0,
        "broken": 0,
        "fonts": 1,
        "equations": True,
    }
    assert json.loads(html.unescape(re.search("<title>(.*)</title>", dom)[1])) == [sound] * 4


def test_cutting_an_equation_into_pieces_loses_nothing():
    for equation in catalogue_equations():
        whole = mathml.inline(" ".join([equation.left, equation.relation, *equation.lines()]))
        assert re.sub("<.*?>", "", mathml.displayed(equation)) == re.sub("<.*?>", "", whole)


def random_texts(count):
    generator = random.Random(0)
    pieces = [*"\\`*_[]()<>&$#|~^%{}!+-=.:\"' β€é", "1", "a", "<b>", "&amp;", "\\input", "\n"]
    texts = ("".join(generator.choices(pieces, k=generator.randint(1, 9))) for _ in range(count))
    return [text for text in texts if text.strip()]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_tables_compile(awkward, tmp_path):
    folder = shutil.copytree(awkward.page.parent, tmp_path / "report")
    long = Table("long", "All sorts.", ["Text", "Numeral"], [[text, Numeral(-1e-9)] for text in random_texts(200)])
    (folder / "tables/long.tex").write_text(to_latex(long))
    (folder / "long.tex").write_text(tables_file("Long", [long]))
    for name in ("tables.tex", "long.tex"):
        command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", name]
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", timeout=120)
        assert run.returncode == 0, run.stdout[-2000:]
        assert "Overfull" not in run.stdout and "too large" not in run.stdout


def test_text_stays_text_in_markdown():
    reader = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    for text in random_texts(400):
        blocks = [Paragraph(text), Items([text]), Table("t", "", ["h"], [[text]])]
        page = reader.render(to_markdown(Document("Title", "", [Section("Section", blocks)])))
        for tag in ("p", "li", "td"):
            shown = re.search(f"<{tag}>([^<]*)</{tag}>", page)
            assert shown and html.unescape(shown[1]) == " ".join(text.split()), text


@pytest.mark.parametrize(
    ("value", "digits", "shown"),
    [(51770809214.1, 7, "5.177081e10"), (-4e-5, 6, "-4e-5"), (999999.9, 6, "1e6"), (5943.3, 2, "5900"), (-0.0, 6, "0")],
)
def test_numbers(value, digits, shown):
    assert as_text(Numeral(value, digits)) == shown
