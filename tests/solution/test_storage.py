import json
import math
from pathlib import Path

import pandas as pd
import pytest

import ocp
from ocp.files.formats import csv_text, json_text
from ocp.files.writing import write_files

FORMAT_1 = Path(__file__).with_name("format_1.json")


def assert_survives(solution, folder):
    loaded = ocp.load_solution(solution.save(folder))
    assert loaded.to_dict([0.3]) == solution.to_dict([0.3])
    assert loaded.history == solution.history
    pd.testing.assert_frame_equal(pd.read_csv(folder / "trajectory.csv"), loaded.to_frame(), rtol=1e-12, atol=1e-14)
    return loaded


def test_a_constrained_solution(sprint, tmp_path):
    loaded = assert_survives(sprint, tmp_path)
    assert loaded.switching_function(0.5) == sprint.switching_function(0.5)


@pytest.mark.parametrize("strategy", ["all", "none"])
def test_a_changed_model_with_an_infinite_bound(gain, strategy, tmp_path):
    model = ocp.vary(gain(scenarios={"long": {"time.end": 3}}), {"c": 2}, "long")
    loaded = assert_survives(ocp.solve(model, strategy=strategy), tmp_path)
    assert (loaded.model.parameters["c"].value, loaded.model.controls["u"].max) == (2, math.inf)


def test_a_simulation_with_feedback(gain, tmp_path):
    assert_survives(ocp.simulate(gain(), {"u": "1 - c*x"}), tmp_path)


def test_a_failure_stays_one(gain, tmp_path):
    ocp.solve(gain(), time_limit=1e-9, raise_on_failure=False).save(tmp_path)
    assert ocp.load_solution(tmp_path).status == "failed"
    assert pd.read_csv(tmp_path / "trajectory.csv").empty


@pytest.mark.parametrize(("status", "message"), [("failed", None), ("converged", "A note.")])
def test_the_status_is_read_and_not_inferred_from_the_message(status, message, tmp_path):
    record = json.loads(FORMAT_1.read_text()) | {"status": status, "message": message}
    (tmp_path / "solution.json").write_text(json.dumps(record))
    assert ocp.load_solution(tmp_path).status == status


def test_a_file_of_format_1_still_opens():
    solution = ocp.load_solution(FORMAT_1)
    assert solution.objective == pytest.approx(0.21875)
    assert solution.to_frame(0.5).iloc[0].to_dict() == pytest.approx(
        {"t": 0.5, "x": 0.125, "v": 0, "u": 0.25, "lambda_x": 0.25}
    )
    assert solution.shadow_prices == pytest.approx({"limit": 0.75})


@pytest.mark.parametrize(
    ("change", "words"),
    [({"format": 2}, "Upgrade"), ({"curves": {"mesh": []}}, "damaged"), ({"format": "1"}, "damaged")],
)
def test_a_file_that_cannot_be_read(change, words, tmp_path):
    (tmp_path / "solution.json").write_text(json.dumps(json.loads(FORMAT_1.read_text()) | change))
    with pytest.raises(ocp.InputError, match=words):
        ocp.load_solution(tmp_path)


def test_no_file_is_replaced_unless_all_can_be_written(tmp_path):
    (tmp_path / "first").write_text("old")
    (tmp_path / "second").mkdir()
    with pytest.raises(ocp.InputError, match="second"):
        write_files(tmp_path, {"first": "new", "second": "new"}, force=True)
    assert (tmp_path / "first").read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["first", "second"]


def test_text_stays_text_and_json_strict():
    assert csv_text([["=1+1", "@x", "-2", -2.5, math.nan, "a,b"]]) == "'=1+1,'@x,-2,-2.5,,\"a,b\"\n"
    assert json_text({"β": (math.inf, math.nan)}, indent=None) == '{"\\u03b2": [null, null]}\n'
