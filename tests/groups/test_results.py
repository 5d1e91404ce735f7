"""Results show each family once."""

import age_model
import numpy as np
import pytest

import ocp
from ocp.cli import main
from ocp.expressions.numeric import evaluate
from ocp.expressions.rates import compile_rates, is_large
from ocp.methods import memory
from ocp.problem.conversion import standard_form


@pytest.fixture(scope="module")
def model():
    return ocp.build(age_model.tables(10))


@pytest.fixture(scope="module")
def validation(model):
    return ocp.validate(model, tol=1e-7)


def test_sixty_states_agree_with_a_sweep_written_by_hand(validation):
    assert validation.verdict == "agree"
    assert validation.collocation.objective == pytest.approx(age_model.by_hand(10), rel=1e-5)


def test_a_budget_on_many_states_is_held_by_both_methods():
    model = ocp.build(age_model.tables(6), constraints={"budget": "integral(sum(age, v[age])) <= 3"})
    found = ocp.validate(model, tol=1e-6)
    assert (found.verdict, found.sweep.stage) == ("agree", "quasi-Newton")
    assert found.sweep.evaluate("integral(sum(age, v[age]))") == pytest.approx(3, rel=1e-5)


def test_a_frame_with_a_column_for_each_index(validation):
    solution = validation.sweep
    frame = solution.to_frame([0, 7], by_index=True).set_index(["t", "age", "sex"])
    assert list(frame) == ["P", "S", "Q", "u", "v", "lambda_P", "lambda_S", "lambda_Q"] and len(frame) == 40
    wide = solution.to_frame([7]).iloc[0]
    assert list(frame.loc[7, 17, "m"][["S", "v", "lambda_Q"]]) == list(wide[["S[17,m]", "v[17]", "lambda_Q[17,m]"]])
    assert solution["v"]([1, 7]).shape == (2, 10) and solution["v[17]"](7) == wide["v[17]"]


def test_a_family_is_a_heat_map_beside_its_total(validation):
    heat, total = validation.sweep.plot().axes[2:4]
    assert heat.images[0].get_array().shape[0] == 20
    assert total.lines[0].get_ydata()[0] == pytest.approx(0.2)


def two_groups(sense="minimize", objective="integral(sum(g, x[g] + u[g]^2))", **tables):
    return ocp.build(
        tables,
        time={"end": 2},
        indices={"g": ["a", "b"]},
        states={"x[g]": 1},
        controls={"u[g]": [0, 1]},
        dynamics={"x[g]": "-u[g]*x[g]"},
        objective={sense: objective},
    )


def test_the_hamiltonian_has_the_cost_of_a_member_with_its_own_line():
    outcomes = {"cost[g]": "integral(u[g]^2)", "cost[b]": "integral(5*u[b]^2)"}
    found = ocp.derive(two_groups(objective="sum(g, cost[g] + final(x[g]))", outcomes=outcomes))
    assert "u[a]^2 + 5*u[b]^2" in found.hamiltonian


@pytest.mark.parametrize("sense", ["minimize", "maximize"])
def test_the_hamiltonian_keeps_the_index_with_constraints_and_a_final_cost(sense):
    constraints = {"cap[g]": "u[g]*x[g] <= 0.5", "budget": "integral(sum(g, u[g])) <= 1", "goal[g]": "final(x[g]) <= 1"}
    found = ocp.derive(two_groups(sense, "sum(g, 2*integral(u[g]^2) + final(x[g]))", constraints=constraints))
    assert list(found.costates) == ["x[g]"] and "sum(g, lambda_x[g]*f_x[g])" in found.hamiltonian


def test_derive_keeps_the_index(model):
    found = ocp.derive(model)
    assert list(found.costates) == ["P[age, sex]", "S[age, sex]", "Q[age, sex]"]
    assert "- lambda_Q[age + 1,sex]" in found.costates["Q[age, sex]"]
    assert [law["kind"] for law in found.controls.values()] == ["clipped", "clipped"]


@pytest.mark.parametrize("command", ["show", "simulate", "analyze", "derive"])
def test_a_summary_names_no_single_state(command, capsys):
    assert main([command, "smoking_by_age"]) == 0
    assert "[adult,m]" not in capsys.readouterr().out


def test_sensitivities_at_size_are_those_of_differences(model):
    found = ocp.analyze(model)
    for name in ("mu[17]", "contact[15,18]", "lean[m]"):
        value = model.parameters[name].value
        low, high = (ocp.analyze(ocp.vary(model, {name: value * factor})).R0 for factor in (0.999, 1.001))
        assert found.sensitivity[name] == pytest.approx((high - low) / 0.002 / found.R0, rel=1e-3)


def test_equations_as_arrays_have_the_values_of_the_trees():
    problem, random = standard_form(ocp.build(age_model.tables(30))), np.random.default_rng(0)
    equations = problem.equations
    x, u = random.random(len(equations.states)), random.random(len(equations.controls))
    groups = (equations.states, equations.controls)
    assert is_large(equations.dynamics)
    plain = evaluate(equations.dynamics, (*groups, equations.parameters), 0.0, x, u, problem.parameters)
    assert compile_rates(equations.dynamics, groups, problem.constants)(0.0, list(x), list(u)) == pytest.approx(plain)


def test_what_cannot_fit_is_refused_at_once(monkeypatch, caplog):
    monkeypatch.setattr(memory, "_usable_bytes", lambda: 1e9)
    tables = {"indices": {"k": {"from": 1, "to": 400}}, "states": {"x[k]": 1}, "dynamics": {"x[k]": "-u*x[k]"}}
    model = ocp.build(tables, time={"end": 1}, controls={"u": [0, 1]}, objective={"minimize": "integral(x[1] + u^2)"})
    solution = ocp.solve(model, raise_on_failure=False)
    assert solution.failure == "too_large" and "400 states" in solution.message
    assert "may take many minutes" in caplog.text
