"""Indices in a model file: what they are written out to, and what is said of a mistake."""

import math

import openpyxl
import pytest

import ocp

BASE = {
    "time": {"end": 1},
    "indices": {"age": ["young", "old"], "other": "age"},
    "parameters": {"k[age]": [1, 2]},
    "states": {"x[age]": 1},
    "dynamics": {"x[age]": "-k[age]*x[age]"},
}


def changed(**tables):
    return ocp.build({**BASE, **{name: BASE.get(name, {}) | table for name, table in tables.items()}})


def test_a_term_past_the_end_is_0_and_a_members_own_line_wins():
    model = ocp.build(
        time={"end": 2},
        indices={"k": {"from": 0, "to": 4}},
        states={"x[k]": 0, "x[0]": 1},
        dynamics={"x[k]": "x[k - 1] - x[k]", "x[4]": "x[3]"},
    )
    poisson = [math.exp(-2) * 2**k / math.factorial(k) for k in range(4)]
    assert list(ocp.simulate(model).final_state.values()) == pytest.approx([*poisson, 1 - sum(poisson)], rel=1e-7)


def test_set_and_controls_take_a_family_or_a_member():
    model = changed(controls={"v[age]": [0, 9]}, dynamics={"x[age]": "-(k[age] + v[age])*x[age]"})
    for changes, controls, rates in (
        ({"k": 3}, {}, [3, 3]),
        ({"k[old]": 5}, {"v": 1}, [2, 6]),
        ({"k": "[3, 4]"}, {"v[age]": "k[age]", "v[old]": 0}, [6, 4]),
    ):
        final = ocp.simulate(ocp.vary(model, changes), controls).final_state
        assert [-math.log(x) for x in final.values()] == pytest.approx(rates, rel=1e-6)


@pytest.mark.parametrize(
    ("key", "effort"), [("v[zz]", 1), ("v[zz]", math.cos), ("v[age]", "1 + zz"), ("v[age]", [1, 2, 3])]
)
def test_a_mistake_in_a_familys_efforts_is_placed_among_the_controls(key, effort):
    with pytest.raises(ocp.InputError) as refusal:
        ocp.simulate(changed(controls={"v[age]": [0, 9]}), {key: effort})
    assert str(refusal.value).startswith(f"controls.{key}: ")


def test_each_member_is_held_for_its_own_period():
    model = changed(time={"end": 3}, controls={"v[age]": {"min": 0, "max": 1, "hold": "k[age]"}})
    assert [control.changes for control in model.controls.values()] == [(1, 2), (2,)]


@pytest.mark.parametrize(
    ("hold", "changes"),
    [
        ("k[old]", (2, 4)),
        ("min(2, 3)", (2, 4)),
        ("[1 + 1]*k[young]", (2, 4)),
        ("[2]", (2,)),
        ("1, k[old]", (1, 2)),
        ("[k[young], max(2, 3)]", (1, 3)),
    ],
)
def test_only_outer_brackets_or_commas_make_a_list_of_times(hold, changes):
    model = changed(time={"end": 5}, controls={"v": [0, 1]})
    assert ocp.vary(model, hold=hold).controls["v"].changes == changes


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"parameters": {"k[age]": [1, 2, 3]}}, r"parameters.k\[age\]: the list has 3 values, and age has 2"),
        ({"dynamics": {"x[age]": "-k[yong]*x[age]"}}, "'yong' is not a member of age.*'young'"),
        ({"dynamics": {"x[age]": "-k*x[age]"}}, r"k has indices. Write k\[age\]"),
        ({"dynamics": {"x[age]": "-k[other]*x[age]"}}, r"other has no value here"),
        ({"dynamics": {"x[age]": "-k[age, age]"}}, "k has 1 index"),
        ({"dynamics": {"x[age]": "-age*x[age]"}}, "members of age are not numbers"),
        ({"indices": {"age": ["a", "a"]}}, "indices.age: a is listed twice"),
    ],
)
def test_a_mistake_has_its_place_and_cause(tables, words):
    with pytest.raises(ocp.InputError, match=words):
        changed(**tables)


@pytest.mark.parametrize(
    "rows",
    [
        [["", "old", "young"], ["old", 4, 3], ["young", 2, 1]],
        [["other", "age", "c"], ["old", "old", 4], ["young", "old", 3], ["old", "young", 2], ["young", "young", 1]],
    ],
)
@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_a_file_is_matched_by_label(rows, kind, tmp_path):
    path, book = tmp_path / f"c.{kind}", openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path) if kind == "xlsx" else path.write_text("\n".join(",".join(map(str, row)) for row in rows))
    values = changed(parameters={"c[age, other]": {"file": str(path)}}).parameters
    assert [values[f"c[{a},{b}]"].value for a in ("young", "old") for b in ("young", "old")] == [1, 2, 3, 4]


def test_a_matrix_with_other_labels_is_refused(tmp_path):
    (tmp_path / "c.csv").write_text(",young,elderly\nyoung,1,2\nold,3,4")
    with pytest.raises(ocp.InputError, match="column 3: 'elderly' is not a member of other"):
        changed(parameters={"c[age, other]": {"file": str(tmp_path / "c.csv")}})
