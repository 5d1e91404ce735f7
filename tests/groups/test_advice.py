"""A slip in a model with indices is told once, with its cause and a form that works."""

import pickle

import pytest

import ocp

TABLES = {
    "time": {"end": 2},
    "indices": {"i": ["city", "town", "farm"]},
    "parameters": {"k[i]": [1, 2, 3]},
    "states": {"V[i]": 1},
    "controls": {"v[i]": [0, 1]},
    "dynamics": {"V[i]": "-(k[i] + v[i])*V[i]"},
    "outcomes": {"left[i]": "final(V[i])"},
}


def build(**changes):
    return ocp.build(TABLES | {key: TABLES.get(key, {}) | table for key, table in changes.items()})


def refusal(function, *args, **keywords):
    with pytest.raises(ocp.InputError) as caught:
        function(*args, **keywords)
    return str(caught.value).splitlines()


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({"parameters": {"C[i,j]": 1}}, 'add j = "i" under [indices]'),
        ({"parameters": {"k[i]": "rates.csv"}}, 'Write { file = "rates.csv" }'),
        ({"parameters": {"k[i]": "0.1,0.2,0.3"}}, "k[i]=[0.1,0.2,0.3]"),
        ({"parameters": {"a": "0.1,0.2"}}, "this is a list of numbers"),
        ({"controls": {"v[i]": {"bounds": [0, 1]}}}, "v[i].bounds: there is no key 'bounds'. Give the bounds as min"),
        ({"controls": {"v[i]": {"hodl": 1}}}, "Did you mean 'hold'?"),
        ({"controls": {"v[i]": {"hold": "yearly"}}}, 'a list of times, "always" or "never"'),
        ({"definitions": {"N": "sum(V[i], i)"}}, "Write sum(i, V[i])"),
        ({"objective": {"minimize": "final(V)"}}, "Name a member, as V[city]"),
        ({"fit": {"unknowns": ["k"], "observed": {"V[city]": "city"}}}, '{ "city" = "V[city]" }'),
    ],
)
def test_a_slip_in_the_file(changes, advice):
    [line] = refusal(build, **changes)
    assert advice in line


def test_a_missing_second_name_hides_no_other_slip():
    lines = refusal(build, parameters={"C[i,j]": 1}, definitions={"N[i]": "sum(j, C[i,j]*W[j])"})
    assert len(lines) == 2 and "'W' is not defined" in lines[1]


def test_a_sum_over_the_index_of_its_line():
    [warning] = build(dynamics={"V[i]": "-v[i]*sum(i, k[i]*V[i])"}).warnings
    assert warning.startswith("dynamics.V[i]") and 'add i2 = "i" under [indices]' in warning
    assert build(dynamics={"V[city]": "-v[city]*sum(i, V[i])"}).warnings == ()


def test_a_slip_in_an_argument(tmp_path):
    model = build(fit={"unknowns": ["k"]})
    assert "v=[0.1,0.2,0.3]" in refusal(ocp.simulate, model, {"v": "0.1,0.2,0.3"})[0]
    assert ocp.simulate(model, {"v": "[0.1,0.2,0.3]"}).control(1) == pytest.approx([0.1, 0.2, 0.3])
    assert "k is a family" in refusal(ocp.analyze, model, thresholds="k")[0]
    (data := tmp_path / "data.csv").write_text("t,city,town\n1,2,3\n")
    assert '"town" = "V[town]"' in refusal(ocp.fit, model, data)[0]


def test_a_family_in_a_result():
    run = ocp.simulate(build())
    for expression in ("V/k", "V[i]/k[i]"):
        assert "Name a member, as V[city]" in refusal(run.__getitem__, expression)[0]
    for table, name in ((run.final_state, "V"), (run.arcs, "v"), (run.outcomes, "left")):
        with pytest.raises(KeyError, match=rf"{name}\[city\]"):
            table[name]
        assert name not in table and table.get(name) is None
        assert pickle.loads(pickle.dumps(table)) == dict(table) and repr(table) == repr(dict(table))
