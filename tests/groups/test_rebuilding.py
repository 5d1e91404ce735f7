"""`show` and the report give all that it takes to build the model again, and say nothing false of it."""

import csv
import io
import math

import pytest

import ocp
from ocp.cli import main
from ocp.model.loading import fingerprint
from ocp.presentation import tables
from ocp.presentation.report.findings import Findings
from ocp.presentation.report.provenance import provenance, source_files
from ocp.presentation.report.sections import fit, results
from ocp.presentation.report.sections.model import value_tables
from ocp.presentation.theory.analysis import analysis_text

TEXT = """
time = { since = 2023, start = 2025, end = 2027 }
indices = { i = ["a", "b"], j = "i" }
parameters = { k = { value = 0.5, range = [0.1, 2] }, "n[i]" = [50000, 20000], "C[i,j]" = [[0.123456789, 2], [3, 4]] }
states = { "V[i]" = "n[i]/2" }
controls = { "v[i]" = { min = 0, max = 1, hold = 1 } }
definitions = { "prev[i]" = "100*V[i]/n[i]" }
dynamics = { "V[i]" = "-(k + v[i])*V[i]" }
objective = { minimize = "integral(sum(i, prev[i] + 10*v[i]^2))" }
outcomes = { "last[i]" = "final(prev[i])", mixing = "sum(i, j, C[i,j])" }
analysis = { harm = "mixing" }
fit = { data = "../survey.csv", unknowns = ["k"], observed = { a = "prev[a]" } }
"""


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rebuilding")
    (folder / "survey.csv").write_text("t,a\n2023,50\n2024,30\n2025,19\n")
    (path := folder / "model" / "two.toml").parent.mkdir()
    path.write_text(TEXT)
    return path


@pytest.fixture(scope="module")
def solution(file):
    return ocp.solve(ocp.load(file))


def cells(table):
    return list(csv.reader(io.StringIO(tables.to_csv(table))))


def printed(capsys, *arguments):
    assert main(list(map(str, arguments))) == 0
    return " ".join(capsys.readouterr().out.split())


def test_show(file, capsys):
    text = printed(capsys, "show", file)
    assert "States at t = 2023 V[i] n[i]/2 = a 25000, b 10000" in text
    assert f"States at the start V[i] a {25000 / math.e:.6g}" in text
    assert "a b a 0.123457 2 b 3 4" in text and "range [0.1, 2]" in text
    assert "Analysis harm mixing Fit data ../survey.csv" in text
    assert "n[i]/2" not in printed(capsys, "show", file, "--set", "V[a]=1")


def test_the_tables_of_values(solution):
    found = {table.name: table for table in value_tables(solution.model)}
    name, given, formula, reached = cells(found["states"])[1]
    assert (name, float(given), formula, float(reached)) == ("V[a]", 25000, "n[a]/2", pytest.approx(25000 / math.e))
    assert ["C[a,a]", "0.123456789"] in cells(found["parameters"])
    assert cells(found["matrix_1"])[2] == ["b", "3.0", "4.0"]
    assert "a 50000, b 20000" in tables.to_text(found["parameters"])


def test_a_plan_has_a_column_for_each_member(solution):
    header, first, _ = cells(results.plan_table(solution.model, solution.periods))
    assert header[2:] == ["v[a]", "v[b]"] and float(first[3]) == solution.periods["v[b]"][0].value


def test_outcomes_are_not_added_up(file, capsys):
    assert f"b {50 / math.e**2:.6g} mixing" in printed(capsys, "simulate", file)


def test_a_family_of_definitions_is_drawn(solution, monkeypatch):
    monkeypatch.setattr(results, "picture", lambda name, caption, plot, *args: plot(*args))
    monkeypatch.setattr(results, "_runs", lambda findings: {"": solution})
    [figure] = results.totals(Findings(solution.model, "all", 1e-8, None))
    assert [line.get_ydata()[0] for line in figure.axes[0].lines] == pytest.approx([50 / math.e] * 2)


def test_held_controls_are_not_said_to_minimise_the_hamiltonian(solution):
    assert "at each time" not in str(ocp.derive(solution.model))
    assert "integral over a period is positive" in results._switching_caption(solution, ["v[a]", "v[b]"])


def test_the_free_equilibrium_of_a_family_is_a_sum():
    model = ocp.build(
        time={"end": 1},
        indices={"i": ["a", "b"]},
        states={"S[i]": 3, "V[i]": 1},
        dynamics={"S[i]": "V[i] - S[i]*V[i]", "V[i]": "S[i]*V[i] - V[i]"},
        analysis={"infected": ["V"]},
    )
    assert "sum(i, S[i]) = 8" in analysis_text(ocp.analyze(model, symbolic_limit=0))


def test_the_copy_of_the_model_keeps_its_fit(solution, tmp_path):
    (tmp_path / "source").mkdir()
    for name, content in source_files(solution.model).items():
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    copy = ocp.load(tmp_path / "source/two.toml")
    assert fingerprint(copy) == provenance(Findings(solution.model, "all", 1e-8, None))["hash"]
    found = ocp.fit(copy, starts=1)
    estimate = found.estimates["k"]
    assert estimate.value == pytest.approx(0.5, rel=0.05)
    assert [*map(float, cells(fit.estimates(found))[1][1:])] == [
        estimate.value,
        estimate.standard_error,
        *estimate.interval,
    ]
