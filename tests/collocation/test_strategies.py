"""Each of collocation's preparations and strategies, on a problem that needs it."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import PPoly

import ocp
from ocp.methods.collocation import preparations, strategies
from ocp.methods.registry import method_named
from ocp.problem.conversion import standard_form
from ocp.problem.reformulations.logarithms import Logarithms

PROBLEMS = Path(__file__).parents[1] / "problems"


def build(states, controls, dynamics, cost, end=1, **constraints):
    tables = {"states": states, "controls": controls, "dynamics": dict(zip(states, dynamics, strict=True))}
    return ocp.build(time={"end": end}, objective={"minimize": cost}, constraints=constraints, **tables)


def epidemic(infection, removal, cost):
    rates = [f"0.02*(1 - S) - {infection}", f"{infection} - 0.15*I - {removal}"]
    return build({"S": 0.95, "I": 0.05}, {"u": [0, 1]}, rates, cost, 60)


def solved_by(name, model):
    solution = ocp.solve(model)
    assert solution.stage == name and name in {row["strategy"] for row in solution.history}
    return solution


def test_least_effort_for_a_constant_cost():
    ends = {"there": "final(x) == 1", "around": "(x - 0.5)^2 + (y + 0.05)^2 >= 0.04", "back": "final(y) == 0"}
    solution = solved_by("least effort", build({"x": 0, "y": 0}, {"u": {}, "v": {}}, ["u", "v"], "integral(2)", **ends))
    x, y = solution.state(np.linspace(0, 1, 200)).T
    assert solution.objective == 2 and ((x - 0.5) ** 2 + (y + 0.05) ** 2).min() > 0.04 - 1e-6


def test_free_angles_for_a_heading_that_passes_its_bound():
    """The best heading is that of (-1, t - 0.5), which turns through pi."""
    model = build({"x": 0}, {"a": ["-pi", "pi"]}, ["cos(a) - (t - 0.5)*sin(a)"], "final(x)")
    solution, t = solved_by("free angles", model), np.array([0.1, 0.49, 0.51, 0.9])
    assert solution.objective == pytest.approx(-(math.sqrt(1.25) / 2 + math.asinh(0.5)), rel=1e-8)
    assert solution.control(t)[:, 0] == pytest.approx(np.arctan2(t - 0.5, -1), abs=1e-3)


def test_roots_for_spending_that_does_harm_at_first():
    """H = u - (2t - 1) sqrt(u), so u = (t - 1/2)^2 once that has the right sign."""
    solution = solved_by("roots", build({"x": 0}, {"u": [0, 9]}, ["(1 - 2*t)*sqrt(u)"], "integral(u) + final(x)"))
    assert solution.objective == pytest.approx(-1 / 24, rel=1e-7)
    assert solution.control(np.array([0.2, 0.9]))[:, 0] == pytest.approx([0, 0.16], abs=1e-4)


def test_a_moving_bound_that_leaves_no_room():
    model = build({"x": 0}, {"u": [0, 9]}, ["u"], "integral(u^2/2) - final(x)", 2, slow="u <= t^4")
    assert solved_by("moving bound", model).objective == pytest.approx(1 / 18 - 1 / 5 - 1 / 2, rel=1e-7)


def test_one_of_each_product_where_equal_efforts_are_a_saddle():
    """One control at its bound stops everything for 1/2. The best equal efforts cost 3/4."""
    model = build({"x": 1}, {"u": [0, 1], "v": [0, 1]}, ["3*(1 - u)*(1 - v)"], "integral(u^2 + v^2)/2 + final(x)")
    assert solved_by("one of each product", model).objective == pytest.approx(1.5, rel=1e-7)


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("lifted kinks", epidemic("0.5*(1 - u)*S*I", "min(0.2*I, 0.01)", "integral(I + u^2/2)")),
        ("lifted kinks", epidemic("0.5*S*I", "min(u*I, 0.02)", "integral(I + 0.1*u^2)")),
        ("lifted kinks", epidemic("0.5*(1 - u)*S*I", "0", "integral(5*max(I - 0.08, 0) + 0.1*u)")),
        ("rounded kinks", epidemic("(1 - u)*S*min(0.5*I, 0.035)", "0", "integral(I + u^2/2)")),
        ("rounded kinks", epidemic("0.5*(1 - u)*S*I", "0", "integral(0.1*u^2) + 30*final(abs(S - 0.6))")),
    ],
    ids=["crossed", "in a control", "rested on", "repelling", "at the end"],
)
def test_kinks_in_both_methods(name, model):
    validation = ocp.validate(model)
    assert (validation.verdict, validation.collocation.stage) == ("agree", name), validation.reason


def test_chords_for_a_concave_cost():
    model = build({"x": 1}, {"u": [0, 1]}, ["-u"], "integral(x + 0.5*sqrt(u))", 2)
    assert solved_by("chords", model).objective == pytest.approx(2 - 1.5**2 / 2, rel=1e-8)


@pytest.mark.parametrize(
    ("name", "problem"), [("logarithms", "long_horizon"), ("rounded saturation", "saturating_removal_two")]
)
def test_classes_that_vanish(name, problem):
    """tests/known_answers holds these to their values."""
    solved_by(name, ocp.load(PROBLEMS / f"{problem}.toml"))


def test_logarithms_are_exact_for_a_class_that_starts_empty():
    """x = exp(-t) and y = (exp(-t) - exp(-3 t))/2."""
    problem = standard_form(build({"x": 1, "y": 0}, {"u": [0, 1]}, ["-x", "x - 3*y"], "integral(y + u^2)", 30))
    rough = PPoly(np.full((1, 1, 2), 0.1), [0, 30])
    other = Logarithms.of(problem, np.ones(2, bool), np.ones(2), rough).reformulation()
    trajectory, t = (
        other.back(method_named("collocation", None).solve(other.problem, 1e-8).trajectory),
        np.array([0.05, 1, 12]),
    )
    assert trajectory.objective == pytest.approx(1 / 3, rel=1e-7)
    assert trajectory.state(t)[:, 1] == pytest.approx((np.exp(-t) - np.exp(-3 * t)) / 2, rel=1e-3)


def test_the_finer_mesh_shows_what_cannot_be_met():
    model = build({"x": 1}, {"u": [0, 1]}, ["-u"], "integral(u^2)", 2, goal="final(x) <= -5")
    solution = ocp.solve(model, raise_on_failure=False)
    assert (solution.failure, solution.history[-1]["strategy"]) == ("infeasible", "finer mesh")


def test_none_is_without_a_test():
    text = Path(__file__).read_text("utf-8")
    named = [*preparations.PREPARATIONS, *strategies.STRATEGIES]
    assert [name for name in named if f'"{name}"' not in text and name != "as given"] == []


def test_a_limit_that_only_seems_implied_is_kept():
    """The rate is negative only in a narrow window of time, which sampling misses."""
    rate = "u + 1e-3 - 5*exp(-4e5*(t - 0.5)^2)"
    solution = ocp.solve(build({"x": 0}, {"u": [0, 9]}, [rate], "integral(u^2)", floor="x >= 0"))
    assert solution.state(np.linspace(0, 1, 2001)).min() > -1e-7 and solution.objective > 1e-4


def test_a_limit_that_the_equations_keep_costs_nothing():
    plain = ocp.load("widayani")
    tables = dict(plain.tables) | {"constraints": {name: f"{name} >= 0" for name in plain.states}}
    solution = ocp.solve(ocp.build(tables), "sweep")
    assert (solution.stage, solution.objective) == ("forward-backward", pytest.approx(-24.71029903, rel=1e-6))
    assert solution.shadow_prices == dict.fromkeys(plain.states, 0)
