"""What a report says, and what it does to its folder."""

import base64
import csv
import html
import json
import math
import re
import shlex
from dataclasses import replace

import pytest

import ocp
from ocp.cli import main
from ocp.model.loading import fingerprint
from ocp.presentation.document import as_text
from ocp.presentation.report.findings import Findings
from ocp.presentation.report.provenance import source_files
from ocp.presentation.report.sections import evidence
from ocp.presentation.report.sections.policy import policy_words
from ocp.workflows import validate

pytestmark = pytest.mark.usefixtures("undrawn")

DECAY = {"time": {"end": 2}, "parameters": {"k": 1}, "states": {"x": 1}, "dynamics": {"x": "-k*x"}}
# u = 1 throughout, so J = b^2 for a target b, and the shadow price is 2b.
STEER = {
    "time": {"end": 1},
    "parameters": {"b": 1},
    "states": {"x": 0},
    "controls": {"u": [0, 2]},
    "dynamics": {"x": "u"},
    "objective": {"minimize": "integral(u^2)"},
    "constraints": {"target": "final(x) >= b"},
}


def sections(report):
    return re.findall("<h2>(.*?)</h2>", report.page.read_text(encoding="utf-8"))


def table(report, name):
    with (report.page.parent / f"tables/{name}.csv").open(encoding="utf-8-sig", newline="") as file:
        return {first: rest for first, *rest in csv.reader(file)}


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_full_report(awkward):
    assert (awkward.verdict, awkward.failures) == ("agree", ())
    assert sections(awkward) == [
        *("Summary", "The model", "The optimal policy", "States", "Constraints", "Strategies", "Printed figures"),
        *("Reproduction number", "Equilibria", "Optimality system", "Checks", "Convergence", "Running it again"),
    ]
    r0 = 0.5 / 0.22 / (1 + 0.02 * 1.7 + 0.3 * math.sqrt(1.04))
    assert float(table(awkward, "summary")["Reproduction number R0 without control"][0]) == pytest.approx(r0)
    assert table(awkward, "optimality")["Global optimum"] == ["not established", "not established"]
    files = contents(awkward.page.parent)
    assert set(files) == set(awkward.files)
    links = dict(re.findall('download="(.*?)" href="data:.*?;base64,(.*?)"', files["index.html"].decode()))
    beside = {name.split("/")[1]: data for name, data in files.items() if name.startswith(("figures/", "tables/"))}
    assert {name: base64.b64decode(data) for name, data in links.items()} == beside
    assert files["figures/controls.pdf"].startswith(b"%PDF") and files["figures/controls.png"].startswith(b"\x89PNG")


def test_the_page_needs_nothing_else_and_keeps_text_as_text(awkward, awkward_model):
    page = awkward.page.read_text(encoding="utf-8")
    assert "<script" not in page and "<i>" not in page
    assert html.unescape(re.search("<h1>(.*)</h1>", page)[1]) == awkward_model.title
    assert all(source.startswith("data:") for source in re.findall(r'(?:src="|url\()(.{5})', page))
    assert table(awkward, "parameters")["β1"][-1] == '\'=HYPERLINK("x")'


def test_a_model_without_controls_is_simulated(tmp_path):
    report = ocp.report(ocp.build(DECAY, scenarios={"fast": {"k": 2}}), tmp_path)
    assert (report.verdict, report.failures) == ("simulated", ())
    assert sections(report) == ["Summary", "The model", "States", "Scenarios", "Equilibria", "Running it again"]
    assert list(map(float, table(report, "scenarios")["final(x)"])) == pytest.approx([math.exp(-2), math.exp(-4)])


def test_a_shadow_price(tmp_path):
    report = ocp.report(ocp.vary(ocp.build(STEER), {"b": 1.5}), tmp_path)
    assert list(map(float, table(report, "constraints")["target"][1:])) == pytest.approx([1.5, 3], rel=1e-6)
    assert float(table(report, "summary")["Objective J by the sweep"][0]) == pytest.approx(2.25)


def test_a_convex_problem_is_said_to_have_its_global_optimum(tmp_path):
    report = ocp.report(ocp.build(STEER), tmp_path)
    assert table(report, "optimality")["Global optimum"] == ["established", "established"]
    assert report.page.read_text(encoding="utf-8").count("It is the global optimum") == 2
    *gains, limit = map(float, table(report, "checks")["What J could still gain"])
    assert max(gains) <= limit == 1e-6
    assert table(report, "checks")["Finished by the stage"][1] in ("forward-backward", "Riccati")


def test_constant_effort(tmp_path):
    model = ocp.build(DECAY, controls={"u": [0, 1], "v": [0, 2]}, dynamics={"x": "-k*(u + v)*x"})
    rows = table(ocp.report(model, tmp_path), "constant_effort")
    expected = {"u = 1": -2, "v = 2": -4, "u = 0.5, v = 1": -3, "u = 1, v = 2": -6}
    assert {name: math.log(float(rows[name][0])) for name in expected} == pytest.approx(expected)


def test_an_infeasible_problem_is_a_failure_with_a_page(tmp_path, capsys):
    path = tmp_path / "steer.toml"
    path.write_text(source_files(ocp.build(STEER))["source/model.toml"])
    assert main(["report", str(path), "--set", "b=3", "--out", str(tmp_path / "out"), "--json"]) == 1
    result = json.loads(capsys.readouterr().out)
    assert result["verdict"] == "inconclusive" and "target" in result["failures"][0]
    assert "figures/controls.png" not in result["files"]
    assert '<p class="notice bad"><strong>Inconclusive.' in (tmp_path / "out/index.html").read_text(encoding="utf-8")


def test_a_blow_up_is_a_failure(tmp_path):
    report = ocp.report(ocp.build(DECAY, dynamics={"x": "k*x^2"}), tmp_path)
    assert report.verdict == "failed" and "States" not in sections(report)


def test_a_part_that_is_refused_is_shown_and_the_rest_is_written(tmp_path, monkeypatch):
    def refuse(model):
        raise ocp.InputError("Not this model.")

    monkeypatch.setattr("ocp.presentation.report.findings.analyze", refuse)
    report = ocp.report(ocp.build(DECAY), tmp_path)
    assert report.failures == ("Equilibria: This part failed. Not this model.",)
    assert "States" in sections(report)


def test_a_bug_is_raised_and_the_earlier_report_is_kept(tmp_path, monkeypatch):
    ocp.report(ocp.build(DECAY), tmp_path)
    earlier = contents(tmp_path)
    monkeypatch.setattr("ocp.presentation.report.findings.analyze", lambda model: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        ocp.report(ocp.build(DECAY), tmp_path)
    assert contents(tmp_path) == earlier


def test_the_summary_gives_each_warning_once_and_without_a_path(tmp_path):
    path = tmp_path / "steer.txt"
    tables = STEER | {"parameters": {"b": 1, "spare": 2}, "controls": {"u": [0, 2], "v": [0, 2]}}
    tables |= {"dynamics": {"x": "u + v"}, "objective": {"minimize": "integral(u^2 + v^2)"}}
    tables |= {"strategies": {"first": ["u"]}, "outcomes": {"odd": "1/integral(v)"}}
    path.write_text(source_files(ocp.build(tables))["source/model.toml"])
    page = ocp.report(ocp.load(path), tmp_path / "out").page.read_text(encoding="utf-8")
    notices = re.findall('<p class="notice caution">(.*)</p>', page.partition("<nav")[0])
    assert sum("parameters.spare" in notice for notice in notices) == 1 and str(tmp_path) not in page
    assert sum("outcomes.odd" in notice for notice in notices) == 1


def test_the_printed_command_gives_the_same_report(tmp_path, monkeypatch):
    model = ocp.vary(ocp.build(DECAY, scenarios={"slow one": {"k": 0.5}}), {"x": "2*k"}, "slow one")
    ocp.report(model, tmp_path, tol=1e-7)
    first = contents(tmp_path)
    monkeypatch.chdir(tmp_path)
    assert main(shlex.split(json.loads(first["report.json"])["command"])[1:]) == 0
    assert contents(tmp_path / "again") == first
    assert not any(str(tmp_path).encode() in content for content in first.values())


def test_a_copy_of_a_model_has_its_hash(awkward_model, tmp_path):
    odd = ocp.build(STEER, controls={"u": [0, math.inf], "v": {}}, notes=[], title='last "\x7f\n')
    for model in (awkward_model, odd, *(replace(ocp.load(name), name="copy") for name in ocp.catalogue())):
        (text,) = source_files(model).values()
        (tmp_path / "copy.toml").write_text(text, encoding="utf-8")
        assert fingerprint(ocp.load(tmp_path / "copy.toml")) == fingerprint(model)


def test_a_second_report_removes_only_the_first_ones_files(tmp_path):
    ocp.report(ocp.build(DECAY, scenarios={"fast": {"k": 2}}), tmp_path)
    (tmp_path / "figures/mine.png").write_text("mine")
    report = ocp.report(ocp.build(DECAY), tmp_path, format="markdown")
    assert set(contents(tmp_path)) == {*report.files, "figures/mine.png"}
    assert "figures/scenarios.png" not in report.files and not (tmp_path / "tables").exists()
    assert set(re.findall(r"\]\((.*?)\)", report.page.read_text(encoding="utf-8"))) <= set(report.files)


@pytest.mark.parametrize("name", ["index.html", "figures/states.png", "source/model.toml", "report.json"])
def test_a_users_file_is_never_replaced(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(ocp.InputError, match="left as it is"):
        ocp.report(ocp.build(DECAY), tmp_path)
    assert contents(tmp_path) == {name: b"mine"}


def test_an_edited_copy_of_the_model_is_kept(tmp_path):
    ocp.report(ocp.build(DECAY), tmp_path)
    copy = tmp_path / "source/model.toml"
    copy.write_text("# my remark\n" + copy.read_text())
    with pytest.raises(ocp.InputError, match="edited"):
        ocp.report(ocp.load(copy), tmp_path)
    assert copy.read_text().startswith("# my remark")


def test_a_newer_record_and_bad_options_are_refused(tmp_path):
    for options in ({"format": "docx"}, {"strategy": "nothing"}, {"tol": 5}):
        with pytest.raises(ocp.InputError, match=next(iter(options))):
            ocp.report(ocp.build(DECAY), tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
    (tmp_path / "report.json").write_text('{"format": 2}')
    with pytest.raises(ocp.InputError, match="newer"):
        ocp.report(ocp.build(DECAY), tmp_path)


def test_the_policy_in_words_gives_calendar_years_in_full():
    model = ocp.build(
        time={"start": 2024, "end": 2034},
        states={"x": 0},
        controls={"u": [0, 1]},
        dynamics={"x": "u"},
        objective={"minimize": "integral(6.5*u - x)"},
    )
    assert "until t = 2027.5, and then is off" in as_text(policy_words(ocp.solve(model)))


def test_each_solve_has_the_time_limit_that_was_given(monkeypatch):
    limits, solve = [], validate.solve

    def spy(*args, **options):
        limits.append(options["time_limit"])
        return solve(*args, **options)

    monkeypatch.setattr(validate, "solve", spy)
    findings = Findings(ocp.build(STEER, scenarios={"near": {"b": 0.5}}), "all", 1e-8, 600)
    assert findings.scenarios["near"].solution.objective == pytest.approx(0.25)
    assert limits == [600, 600]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"dynamics": {"x": "u - x"}}, "share the equations and nothing else"),
        ({"dynamics": {"x": "u - x(t - 1)"}}, "estimates the error and refines the mesh"),
        (
            {"time": {"end": 2, "step": 1}, "next": {"x": "x + u"}, "objective": {"minimize": "sum(u^2)"}},
            "the code that draws the starts.",
        ),
    ],
    ids=["ordinary", "delay", "discrete"],
)
def test_what_the_methods_share_is_said_for_each_kind(tables, words):
    common = {"time": {"end": 2}, "states": {"x": 1}, "controls": {"u": [1, 2]}}
    model = ocp.build(common | {"objective": {"minimize": "integral(u^2)"}} | tables)
    assert words in as_text(next(evidence.methods(Findings(model, "all", 1e-6, None))).text)
