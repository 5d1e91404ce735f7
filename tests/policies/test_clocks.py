"""Times that miss the horizon, and plans that are replayed."""

import json
import math

import pytest

import ocp
from ocp.cli import main


def decay(time=None, series=None, **schedule):
    return ocp.build(
        time=time or {"start": 2025, "end": 2035},
        series=series or {},
        states={"x": 1},
        controls={"u": {"min": 0, "max": 1, **schedule}},
        dynamics={"x": "-u*x" + "*price" * bool(series)},
        objective={"minimize": "integral(x + u^2)"},
        analysis={"infected": ["x"]},
    )


def places(model):
    return [warning.partition(":")[0] for warning in model.warnings]


@pytest.mark.parametrize("schedule", [{"window": [0, 5]}, {"window": [2035, 2040], "hold": 1}])
def test_a_window_outside_the_horizon_leaves_the_control_off(schedule):
    model = decay(**schedule)
    assert places(model) == ["controls.u.window"]
    assert ocp.solve(model).objective == pytest.approx(10)


def test_a_free_horizon_may_end_before_the_window_opens():
    model = decay({"end": [1, 10]}, window=[8, 9])
    assert (model.warnings, ocp.solve(model).objective) == ((), pytest.approx(1, rel=1e-5))


def test_the_warnings_follow_the_horizon(tmp_path):
    model = decay(window=[2030, 2033])
    short = ocp.vary(model, {"time.end": 2028})
    assert (places(model), places(short), places(ocp.vary(short, {"time.end": 2031}))) == (
        [],
        ["controls.u.window"],
        [],
    )
    rows = ocp.study(model, {"time.end": [2028]}, out=tmp_path, workers=1).to_frame()
    assert rows["objective"][0] == pytest.approx(3) and "off throughout" in rows["message"][0]


@pytest.mark.parametrize(
    ("hold", "warned"), [([2, 5], True), (12, True), ([2030, 2040], False), (10, False), ("always", False)]
)
def test_a_hold_that_misses_the_horizon(hold, warned):
    assert places(decay(hold=hold)) == places(ocp.vary(decay(), hold=hold)) == ["controls.u.hold"] * warned


def test_a_series_outside_the_horizon_and_the_run_before_it():
    series = {"price": {"t": [2015, 2020], "value": [1, 2]}}
    assert places(decay(series=series)) == ["series.price.t"]
    assert places(decay({"since": 2015, "start": 2025, "end": 2035}, series)) == []


def test_rates_frozen_outside_the_horizon():
    assert "outside the horizon, 2025 to 2035" in ocp.analyze(decay(), at=0, symbolic_limit=0).message
    assert ocp.analyze(decay(), at=2035, symbolic_limit=0).warning_codes == ()


@pytest.mark.parametrize("law", [lambda t: 0.5 if t < 2027 else 0.2, "if(t <= 2027, 0.5, 0.2)"])
def test_a_change_between_periods_is_no_change_within_one(law):
    run = ocp.simulate(decay(hold=2), {"u": law})
    assert (run.warnings, run.final_state["x"]) == ((), pytest.approx(math.exp(-2.6)))


def test_a_change_just_within_a_period_is_told():
    assert ocp.simulate(decay(hold=2), {"u": lambda t: 0.5 if t < 2027.2 else 0.2}).warning_codes == ("not_held",)


def test_a_plan_is_replayed_in_each_of_its_forms(tmp_path, capsys):
    file, saved = tmp_path / "two.toml", tmp_path / "plan"
    file.write_text(
        """time = { end = 3 }
        indices = { g = ["a", "b"] }
        states = { "x[g]" = [1, 3] }
        controls = { "u[g]" = { min = 0, max = 1, hold = 1 } }
        dynamics = { "x[g]" = "-u[g]*x[g]" }
        objective = { minimize = "integral(sum(g, x[g] + u[g]^2))" }"""
    )
    best = ocp.solve(model := ocp.load(file))
    for plan in (best.periods, {"u": best["u"]}):
        run = ocp.simulate(model, plan)
        assert (run.objective, run.warnings) == (pytest.approx(best.objective), ())
    with pytest.raises(ocp.InputError, match="from 0 to 4"):
        ocp.simulate(ocp.vary(model, {"time.end": 4}), best.periods)
    best.save(saved)
    assert main(["simulate", str(file), "--control", str(saved), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(best.objective)
    assert main(["simulate", str(file), "--control", str(saved / "periods.csv")]) == 2
    assert f"as --control {saved}." in capsys.readouterr().err


def test_a_study_of_the_period_says_why_it_has_no_r0(tmp_path):
    model = decay(series={"price": {"t": [2025, 2035], "value": [1, 2]}})
    study = ocp.study(model, {"controls.hold": [5]}, out=tmp_path, workers=1)
    assert study.to_frame()["objective"][0] == pytest.approx(ocp.solve(ocp.vary(model, hold=5)).objective)
    assert "R0 is undefined" in study.warnings[0]


def test_a_warning_keeps_the_decimals_of_a_year():
    model = ocp.build(
        time={"start": 2025, "end": 2030}, states={"x": 1}, controls={"u": [0, 1]}, dynamics={"x": "-u*x"}
    )
    (warning,) = ocp.simulate(model, {"u": "if(t < 2027.5, 0, 2)"}).warnings
    assert "t = 2027.5" in warning


def test_the_run_before_the_start_keeps_to_the_window():
    tables = decay({"since": 0, "start": 2, "end": 5}, window=[1, 4]).tables
    model = ocp.build(tables, parameters={"k": {"value": 1}}, fit={"unknowns": ["k"], "controls": {"u": "k"}})
    assert model.states["x"].initial == pytest.approx(math.exp(-1), rel=1e-8)
