"""Delays, a fractional order and steps, by both methods, against known answers."""

import math

import numpy as np
import pytest
from scipy.special import erfcx

import ocp


def scalar(rate="-x + u", cost="x^2 + u^2", time=None, final="0", **tables):
    time = {"end": 3} | (time or {})
    dynamics, total = ("next", "sum") if "step" in time else ("dynamics", "integral")
    objective = {"minimize": f"{total}({cost}) + {final}"}
    model = {"time": time, "states": {"x": 1}, "controls": {"u": {}}, dynamics: {"x": rate}, "objective": objective}
    return ocp.build(model | tables)


def agreed(model):
    found = ocp.validate(model)
    assert found.verdict == "agree", found.reason
    return found


KINDS = {
    "delay": {"rate": "-0.5*x(t - 0.7) + 0.2*x + u(t - 0.4)"},
    "fractional": {"rate": "-0.3*x + u", "time": {"order": 0.8}},
    "discrete": {"rate": "0.9*x + 0.5*u", "time": {"step": 0.5}},
}


def test_goellmann_kern_and_maurer():
    e = math.e
    found = agreed(scalar("x(t - 1)*u(t - 2)"))
    assert found.sweep.objective == pytest.approx(2 + (e**2 - 1) / (e**2 + 1), rel=1e-8)
    assert found.collocation["u"](0.5) == pytest.approx((e**0.5 - e**1.5) / (e**2 + 1), rel=1e-5)


def test_a_delayed_bang_bang_control_switches_a_delay_sooner():
    # A unit of u at t lowers the integral of x by 2 - t, and costs 0.7.
    found = agreed(scalar("-u(t - 1)", "x + 0.7*u", controls={"u": [0, 1]}))
    for side in (found.collocation, found.sweep):
        assert [(arc.kind, arc.end) for arc in side.arcs["u"]] == [("max", pytest.approx(1.3, abs=1e-4)), ("min", 3)]
        assert side.objective == pytest.approx(3 - 1.3**2 / 2, rel=1e-8)


def test_a_fractional_costate_is_a_power_of_the_time_left():
    found = agreed(scalar("u", "x + u^2/2", {"order": 0.6}))
    assert found.sweep.objective == pytest.approx(3 - 3**2.2 / 2.2 / 2 / math.gamma(1.6) ** 2, rel=1e-8)
    assert found.collocation.costate(1.0)[0] == pytest.approx(2**0.6 / math.gamma(1.6), rel=1e-6)


def test_a_final_cost_makes_the_fractional_costate_infinite():
    found = agreed(scalar("u", "u^2/2", {"order": 0.85}, "final(x)"))
    assert found.collocation.objective == pytest.approx(1 - 3**0.7 / 0.7 / 2 / math.gamma(0.85) ** 2, rel=1e-6)
    none = ocp.solve(scalar("u", "u^2/2", {"order": 0.4}, "final(x)"), raise_on_failure=False)
    assert none.failure in ("no_optimum", "unbounded")


def test_the_discrete_regulator_follows_riccatis_recursion():
    p = 2.0
    for _ in range(6):
        p = 1 + 0.81 * p - (0.45 * p) ** 2 / (1 + 0.25 * p)
    found = agreed(scalar(**KINDS["discrete"], final="2*final(x)^2"))
    assert (found.sweep.objective, found.sweep.costate(0.0)[0]) == pytest.approx((p, 2 * p))


def test_a_discrete_optimum_on_a_kink():
    found = agreed(scalar("x + u", "3*abs(x) + u^2", {"end": 4, "step": 1}))
    assert found.sweep.objective == pytest.approx(4)


def test_a_kink_that_a_delayed_optimum_crosses():
    # The effort stays at its bound, so x is 1 until t = 1 and then falls through 0.7.
    found = agreed(scalar("-u(t - 1)", "max(x, 0.7) - u", controls={"u": [0, 0.5]}))
    assert [side.objective for side in (found.collocation, found.sweep)] == pytest.approx([2.49 - 1.5] * 2, rel=1e-7)


def test_simulations_against_closed_forms():
    t = np.array([0.5, 1.5, 3.0])
    assert ocp.simulate(scalar("-x + u", time={"order": 0.5}))["x"](t) == pytest.approx(erfcx(np.sqrt(t)), rel=1e-7)
    assert ocp.simulate(scalar("-x(t - 1) + u"))["x"](t) == pytest.approx([0.5, -0.375, -1 / 6])
    remembered = scalar("x(t - 2) + u(t - 1)", history={"x": "t", "u": "1"})
    assert ocp.simulate(remembered, {"u": 3})["x"](2.0) == pytest.approx(3)


@pytest.mark.parametrize("kind", ["delay", "discrete"])
@pytest.mark.parametrize("method", ["collocation", "sweep"])
def test_the_first_costate_is_the_slope_of_j(kind, method):
    model = scalar(**KINDS[kind], cost="x^2 + x^4 + u^2", **({"history": {"x": "1"}} if kind == "delay" else {}))
    up, down = (ocp.solve(ocp.vary(model, {"x": 1 + h}), method).objective for h in (1e-3, -1e-3))
    assert ocp.solve(model, method).costate(0.0)[0] == pytest.approx((up - down) / 2e-3, rel=2e-5)


@pytest.mark.parametrize("method", ["collocation", "sweep"])
def test_the_fractional_costate_is_the_slope_of_j_by_an_inflow(method):
    model = scalar("-0.3*x^2 + u + p*t", time={"order": 0.8}, parameters={"p": 0.1})
    up, down = (ocp.solve(ocp.vary(model, {"p": 0.1 + h}), method).objective for h in (1e-3, -1e-3))
    t = np.linspace(0, 3, 20_001)
    slope = np.trapezoid(t * ocp.solve(model, method).costate(t)[:, 0], t)
    assert slope == pytest.approx((up - down) / 2e-3, rel=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_constraints_of_each_sort_hold_and_have_their_prices(kind):
    total = "sum" if kind == "discrete" else "integral"

    def limited(budget):
        constraints = {"budget": f"{total}(u^2) <= {budget}", "floor": "u + x >= 0.55"}
        return scalar(**KINDS[kind], constraints=constraints, controls={"u": [-2, 2]})

    found = agreed(limited(0.03))
    assert found.sweep.evaluate(f"{total}(u^2)") == pytest.approx(0.03, rel=1e-5)
    up, down = (ocp.solve(limited(0.03 + h)).objective for h in (1e-4, -1e-4))
    assert found.sweep.shadow_prices["budget"] == pytest.approx((up - down) / 2e-4, rel=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_control_with_one_value_and_a_target(kind):
    model = scalar(**KINDS[kind], controls={"u": {"hold": "always"}}, constraints={"target": "final(x) == 0"})
    idle, unit = (ocp.simulate(model, {"u": u}).final_state["x"] for u in (0, 1))
    assert agreed(model).sweep.periods["u"][0].value == pytest.approx(idle / (idle - unit), rel=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["collocation", "sweep"])
def test_an_infeasible_target_is_named(kind, method):
    model = scalar(**KINDS[kind], controls={"u": [0, 0.1]}, constraints={"target": "final(x) >= 9"})
    assert ocp.solve(model, method, raise_on_failure=False).failure == "infeasible"


def test_no_delay_and_the_order_1_are_the_ordinary_problem():
    plain = ocp.solve(scalar()).objective
    delayed, fractional = scalar("-x(t - p) + u", parameters={"p": 0}), scalar(time={"order": "p"}, parameters={"p": 1})
    assert [ocp.solve(model).objective for model in (delayed, fractional)] == [plain, plain]
    near = [ocp.vary(delayed, {"p": 1e-5}), ocp.vary(fractional, {"p": 1 - 1e-5})]
    assert [ocp.solve(model).objective for model in near] == pytest.approx([plain] * 2, rel=3e-5)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"rate": "-x(t - x) + u"}, "depends on x"),
        ({"rate": "-x(t + 1) + u"}, "in the future"),
        ({"rate": "-x(t - 1) + u", "time": {"order": 0.9}}, "delays and a fractional order cannot be combined"),
        ({"time": {"order": 0.9, "end": [1, 3]}}, "a free final time is not supported"),
        ({"time": {"order": 1.2}}, "at most 1"),
        ({"time": {"step": 0.7}}, "whole number"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(tables, words):
    with pytest.raises(ocp.InputError, match=words):
        scalar(**tables)


@pytest.mark.parametrize("method", ["collocation", "sweep"])
def test_a_map_that_blows_up_under_every_guess_has_no_answer(method):
    model = scalar("2*x^2 + u", time={"end": 20, "step": 1}, controls={"u": [0, 1]})
    found = ocp.solve(model, method, raise_on_failure=False)
    assert found.failure == "no_convergence" and "under any first guess" in found.message


def test_starts_that_all_stop_short_give_no_answer():
    model = scalar("x + sin(u)", "x^4 + u^2", {"step": 1}, controls={"u": [-1, 1]})
    found = ocp.solve(model, "sweep", options=ocp.SweepOptions(max_sweeps=1, starts=1), raise_on_failure=False)
    assert found.failure == "no_convergence" and "No start led to an optimum" in found.message
