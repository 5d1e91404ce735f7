"""Models from Python, scenarios and changes."""

import copy
import dataclasses
import json
import math
import pickle
import random
import tomllib
from fractions import Fraction

import numpy as np
import pytest
from model_files import CLEAN

import ocp
from ocp.errors import InputError
from ocp.expressions.parser import parse
from ocp.model.catalogue import catalogue
from ocp.model.loading import build, fingerprint, load, parse_in, vary
from ocp.model.schema import Control
from ocp.problem.conversion import standard_form

DECAY = {"time": {"end": 1}, "states": {"x": 1}, "dynamics": {"x": "-x"}}


@pytest.fixture
def model():
    return build(tomllib.loads(CLEAN))


def test_numbers_are_worked_out(model):
    assert model.parameters["Lambda"].value == 40
    assert model.parameters["beta"].range == (0.1, 0.3)
    assert [state.initial for state in model.states.values()] == [900, 100]
    assert model.controls == {"u": Control(0, 0.9, 0), "v": Control(0, math.inf, 0)}
    assert (model.start, model.end) == (0, (50, 50))


def test_off_is_the_admissible_value_nearest_zero():
    model = build(DECAY, controls={"a": [1, 2], "b": [-2, -1], "c": {}, "d": {"max": 3, "off": 2}})
    assert [control.off for control in model.controls.values()] == [1, -1, 0, 2]


def test_a_model_needs_no_controls_or_objective():
    model = build(**DECAY)
    assert (model.controls, model.objective, model.warnings) == ({}, None, ())


def test_dynamics_follow_the_order_of_the_states():
    assert list(build(DECAY, states={"y": 0, "x": 1}, dynamics={"x": "-x", "y": 0}).dynamics) == ["y", "x"]


def test_all_and_none_may_be_written_out():
    assert build(DECAY, controls={"u": {}}, strategies={"all": ["u"], "none": []}).strategies == {}


def test_inf_is_a_name_like_any_other():
    model = build(DECAY, parameters={"inf": 3}, controls={"u": [0, "inf"], "v": [0, math.inf]})
    assert [control.max for control in model.controls.values()] == [3, math.inf]


def test_numpy_and_tuples():
    model = build(
        DECAY,
        parameters={"a": np.float32(0.5), "b": np.int64(2), "c": Fraction(1, 4)},
        controls={"u": np.array([0, np.inf]), "v": (None, "a*b*c")},
    )
    assert model.controls == {"u": Control(0, math.inf, 0), "v": Control(-math.inf, 0.25, 0)}
    assert vary(model, {"a": np.float64(4)}).controls["v"].max == 2


def test_what_depends_on_a_changed_parameter_follows(model):
    changed = vary(model, {"Lambda": "2×10²·mu", "cap": "1/2", "S": 7})
    assert changed.parameters["Lambda"].expression == parse("2*10^2*mu")
    assert [state.initial for state in changed.states.values()] == [100, 7]
    assert changed.controls["u"].max == 0.5
    assert vary(changed, {"mu": 0.5}).parameters["Lambda"].value == 100
    assert model.parameters["Lambda"].value == 40


def test_changes_go_on_top_of_the_scenario(model):
    changed = vary(vary(model, {"beta": 0.5}), scenario="high_contact")
    assert (changed.parameters["beta"].value, changed.end) == (0.5, (20, 20))
    assert vary(changed, {"mu": 0.1}).scenario == "high_contact"


@pytest.mark.parametrize("changes", [{"time.end": (1, 5)}, {"time.end": "[1, 5]"}, {"time": {"end": [1, "125*mu"]}}])
def test_the_final_time_can_be_set_free(model, changes):
    assert vary(model, changes).end == (1, 5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"set": {"bta": 1}}, "set.bta: .*Did you mean 'beta'"),
        ({"set": {"end": 1}}, "Did you mean 'time.end'"),
        ({"set": {"N": 1}}, "N is a definition"),
        ({"set": {"beta": "0,3"}}, r"set.beta: .*0\.3"),
        ({"set": {"beta": "nan"}}, "finite"),
        ({"set": {"beta": math.inf}}, "finite"),
        ({"set": {"beta": None}}, "expected a number"),
        ({"set": {"beta": "S"}}, "S is a state"),
        ({"set": {"mu": "Lambda"}}, "circular"),
        ({"set": {"mu": 0}}, "with mu = 0: states.P: .*divides by zero"),
        ({"set": {"cap": -1}}, "controls.u: the bounds are crossed"),
        ({"set": {"time.end": -1}}, "after the start"),
        ({"set": {"time.end": "[1,5, 2]"}}, "decimal comma"),
        ({"set": ["beta=1"]}, "expected a dict"),
        ({"scenario": "high"}, "Did you mean 'high_contact'"),
    ],
)
def test_bad_changes(model, options, message):
    with pytest.raises(InputError, match=message):
        vary(model, **options)


def test_a_model_is_frozen():
    tables = tomllib.loads(CLEAN)
    model = build(tables)
    before = fingerprint(model)
    tables["parameters"]["beta"]["range"][0] = tables["claims"][0]["where"] = 0
    for table in (model.parameters, model.dynamics, model.tables["time"], model.claims[0], *model.scenarios.values()):
        with pytest.raises(TypeError):
            table["x"] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.title = ""
    assert fingerprint(model) == before


def test_a_model_survives_pickle_and_json():
    model = vary(build(tomllib.loads(CLEAN), controls={"u": [-math.inf, math.inf], "v": {}}), {"mu": 1}, "high_contact")
    tables, changes = json.loads(json.dumps([model.tables, model.changes], allow_nan=False))
    for other in (pickle.loads(pickle.dumps(model)), vary(build(tables), changes, model.scenario)):
        assert (other.parameters, other.controls) == (model.parameters, model.controls)
        assert fingerprint(other) == fingerprint(model)
    assert repr(model) == "<Model model, scenario high_contact, changed: mu; states: P, S; controls: u, v>"


def test_the_fingerprint_tells_models_apart(model):
    models = [model, vary(model, {"mu": 1}), vary(model, scenario="high_contact"), build(model.tables, title="x")]
    assert len(set(map(fingerprint, models))) == 4


def test_parse_in(model):
    assert parse_in(model, "lambda_S·N²", "here", ["lambda_S"]) == parse("lambda_S*N^2")
    for text, cause in [("bta", "Did you mean 'beta'"), ("2t", r"2\*t"), ("t*9^9^9^9", "limit")]:
        with pytest.raises(InputError, match=f"^here: .*{cause}"):
            parse_in(model, text, "here")


@pytest.mark.parametrize("name", catalogue())
def test_the_catalogue_loads_cleanly_under_every_scenario(name):
    model = load(name)
    assert (model.name, model.warnings) == (name, ())
    assert [load(name, scenario).scenario for scenario in model.scenarios] == list(model.scenarios)


def test_any_value_in_any_place_is_read_or_refused():
    def slots(table):
        for key, value in table.items() if isinstance(table, dict) else enumerate(table):
            yield table, key
            if isinstance(value, dict | list):
                yield from slots(value)

    odd = [None, True, -1, 10**400, math.nan, "", "S", "t", [], [[]], [1, 2], ["u"], {}, {1: 2}, {"end": {}}, 1j, {1}]
    rng, clean, refused = random.Random(6), tomllib.loads(CLEAN), 0
    for _ in range(700):
        tables = copy.deepcopy(clean)
        table, key = rng.choice(list(slots(tables)))
        table[key] = rng.choice(odd)
        try:
            model = build(tables)
        except InputError:
            refused += 1
        else:
            assert np.isfinite(standard_form(model).parameters).all()
    assert refused > 500


@pytest.mark.parametrize("function", ["vary", "analyze", "derive", "solve"])
def test_a_name_in_place_of_a_model_is_bad_input(function):
    with pytest.raises(ocp.InputError, match="model: expected a model from ocp.load or ocp.build, not str"):
        getattr(ocp, function)("educated")
