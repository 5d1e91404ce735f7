"""Models and results in a notebook, and the conveniences that go with one."""

import math
import re
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from matplotlib.figure import Figure
from nbclient import NotebookClient
from two_controls import two_controls

import ocp


def test_the_tour_in_a_real_kernel(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(Path(__file__).parents[2] / "docs/tour.ipynb", 4)
    NotebookClient(notebook, timeout=200, resources={"metadata": {"path": str(tmp_path)}}).execute()
    outputs = [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]
    assert [[each.output_type for each in own] for own in outputs] == [["execute_result"]] * len(outputs)
    model, analysis, system, validation, solution, plot, value, replay, comparison, robust = (
        o[0].data for o in outputs
    )
    assert all("<math" in each["text/html"] for each in (model, analysis, system, solution))
    assert all("<table" in each["text/html"] for each in (model, analysis, validation, solution, comparison, robust))
    assert "Verdict: agree" in validation["text/html"] and "Verdict: agree" in robust["text/html"]
    assert "image/png" in plot and "image/png" in replay and "0." in value["text/plain"]
    assert max(len(own[0].data["text/plain"]) for own in outputs) < 250


def test_the_other_results_show_themselves_and_text_stays_text():
    model = ocp.build(two_controls().tables, title="<script>")
    ranking = ocp.icer(pd.DataFrame({"strategy": ["<b>", "B"], "cost": [1, 2], "effect": [1, 3]}))
    pages = [each._repr_html_() for each in (model, ranking)]
    assert "&lt;script&gt;" in pages[0] and "&lt;b&gt;" in pages[1]
    assert "2 solved" in ocp.study(model, {"a": [1, 2]}, workers=1)._repr_html_()
    assert "does not follow" in ocp.reproduce(ocp.load("rittisak2015"))._repr_html_()


def test_a_comparison_and_its_ranking_name_their_strategies():
    comparison = ocp.compare(two_controls(), ["first"])
    for result in (comparison, comparison.ranking):
        assert re.findall(r"<tr><td>(.*?)</td>", result._repr_html_()) == ["none", "first"]


def test_functions_as_controls_and_curves_in_given_axes():
    model = ocp.build(time={"end": 2}, states={"x": 0}, controls={"u": {}}, dynamics={"x": "u"})
    run = ocp.simulate(model, {"u": lambda t: math.cos(t) if t < 1.3 else 0})
    assert run["x"](2.0) == pytest.approx(math.sin(1.3))
    figure = Figure()
    assert run.plot("x", ax=figure.subplots()) is figure
    assert figure.axes[0].lines[0].get_ydata()[-1] == pytest.approx(math.sin(1.3))
