"""H with two minima, from controls that multiply or from the effect of one."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import PPoly

import ocp
from ocp.methods.registry import method_named
from ocp.problem.conversion import standard_form
from ocp.verification.checks import verify
from ocp.verification.faults import LowerMinimumOfH

METHODS = ["collocation", "sweep"]


def two_barriers(cost, **constraints):
    """H is the cost and (1 - u)(1 - v), with minima at (1, 0) and (0, 1)."""
    return ocp.build(
        time={"end": 1},
        states={"x": 1},
        controls={"u": [0, 1], "v": [0, 1]},
        dynamics={"x": "(1 - u)*(1 - v)"},
        objective={"minimize": f"integral({cost}) + final(x) - 1"},
        constraints=constraints,
    )


@pytest.mark.parametrize(("efforts", "gain"), [((1, 0), 0.25), ((0, 1), 0)])
def test_an_answer_in_the_higher_minimum_is_refused(efforts, gain):
    problem = standard_form(two_barriers("0.4*u + 0.3*v"))
    trajectory = method_named("collocation", None).solve(problem, 1e-8).trajectory
    control = PPoly(np.tile(efforts, (1, len(trajectory.mesh) - 1, 1)), trajectory.mesh)
    checks = verify(problem, replace(trajectory, control=control, objective=0.3 + 0.1 * efforts[0]), 1e-8)
    assert checks.objective_gain == pytest.approx(gain, abs=1e-9)
    assert [type(fault) for fault in checks.faults] == [LowerMinimumOfH] * bool(gain)
    assert all("at other values of u and v" in fault.sentence() for fault in checks.faults)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("jump", [0.007, 3 / 7, 0.93])
def test_the_jump_comes_where_the_two_minima_are_level(method, power, jump):
    solution = ocp.solve(two_barriers(f"(0.3 + 0.15*(t - {jump}))*u^{power} + 0.3*v^{power}"), method)
    assert solution.objective == pytest.approx(0.3 - 0.075 * jump**2, rel=2e-8)
    assert [arc.kind for arc in solution.arcs["u"]] == ["max", "min"]
    assert solution.arcs["u"][0].end == pytest.approx(jump, abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_budget_places_the_jump(method):
    # u is always the cheaper, and most so at first, but there is enough of it for 0.37 of the time only.
    model = two_barriers("(0.1 + 0.1*t)*u^2 + 0.3*v^2", stock="integral(u) <= 0.37")
    solution = ocp.solve(model, method)
    assert solution.objective == pytest.approx(0.1 * 0.37 + 0.05 * 0.37**2 + 0.3 * 0.63, rel=1e-7)
    assert solution.shadow_prices["stock"] == pytest.approx(0.137 - 0.3, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("jump", [0.04, 0.61])
def test_one_control_jumps_between_two_minima(build, method, jump):
    # H is least at u = 1 and at u = -1, where it is 1 + 0.2 (t - jump) u.
    cost = f"integral(1 + (u^2 - 1)^2 + 0.3*(t - {jump})*(u - u^3/3))"
    solution = ocp.solve(build({"x": (1, "u")}, {"u": [-2, 2]}, cost, 1), method)
    assert solution.objective == pytest.approx(1 - 0.1 * (jump**2 + (1 - jump) ** 2), rel=1e-7)
    assert solution["u"]([jump - 1e-3, jump + 1e-3]) == pytest.approx([1, -1], abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_the_jump_is_found_under_a_delay_too(method):
    # The delayed class has no part in J, so the answer is the one above.
    tables = two_barriers("(0.3 + 0.15*(t - 3/7))*u^2 + 0.3*v^2").tables
    solution = ocp.solve(
        ocp.build(tables, states={"x": 1, "y": 1}, dynamics={"x": "(1 - u)*(1 - v)", "y": "-y(t - 0.3)"}), method
    )
    assert solution.objective == pytest.approx(0.3 - 0.075 * (3 / 7) ** 2, rel=1e-6)
    assert solution["u"]([0.425, 0.432]) == pytest.approx([1, 0], abs=1e-2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("changes", "first"),
    [
        ({"controls": {"u": {"min": 0, "max": 1, "window": [0.2, 0.9]}, "v": [0, 1]}}, 0.2),
        ({"controls": {"u": {"min": 0, "max": "min(1, 2 - 2*t)"}, "v": [0, 1]}}, 0),
        ({"constraints": {"pace": "u + v <= 1.5"}}, 0),
    ],
    ids=["window", "moving bound", "shared limit"],
)
def test_and_for_a_control_that_is_limited(method, changes, first):
    # None of the limits binds from `first` until the jump, and v does all the work outside that time.
    tables = two_barriers("(0.3 + 0.15*(t - 3/7))*u^2 + 0.3*v^2").tables
    model = ocp.build(tables, states={"x": 1, "y": 1}, dynamics={"x": "(1 - u)*(1 - v)", "y": "-y(t - 0.3)"}, **changes)
    solution = ocp.solve(model, method)
    assert solution.objective == pytest.approx(0.3 - 0.075 * (3 / 7 - first) ** 2, rel=1e-6)
    assert solution["u"]([0.425, 0.432]) == pytest.approx([1, 0], abs=1e-2)


@pytest.mark.parametrize("method", METHODS)
def test_and_for_one_control_between_its_bounds(build, method):
    cost = "integral(1 + (u^2 - 1)^2 + 0.3*(t - 0.61)*(u - u^3/3))"
    solution = ocp.solve(build({"x": (1, "u - x(t - 0.3)")}, {"u": [-2, 2]}, cost, 1), method)
    assert solution.objective == pytest.approx(1 - 0.1 * (0.61**2 + 0.39**2), rel=1e-6)
    assert solution["u"]([0.605, 0.615]) == pytest.approx([1, -1], abs=1e-2)
