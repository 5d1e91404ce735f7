"""The checks must fail on a wrong answer, whichever part of it is wrong."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import PPoly

import ocp
from ocp.problem.conversion import standard_form
from ocp.verification import faults
from ocp.verification.checks import verify
from ocp.verification.faults import Condition

CART = {"x": (0, "u")}


def found(model, trajectory):
    """The kinds of fault, with a missed condition's own."""
    return {getattr(f, "condition", type(f)) for f in verify(standard_form(model), trajectory, 1e-8).faults}


@pytest.mark.parametrize(
    ("part", "fault"),
    [("control", faults.ObjectiveDiffers), ("state", faults.StatesDiffer), ("costate", Condition.COSTATES)],
)
def test_a_part_that_is_slightly_off(optimum, part, fault):
    model = ocp.load("educated")
    trajectory = optimum(model)
    assert not found(model, trajectory)
    assert fault in found(
        model, replace(trajectory, **{part: PPoly(getattr(trajectory, part).c * 1.01, trajectory.mesh)})
    )


def test_another_problems_optimum_misses_the_minimum_principle(optimum):
    assert Condition.MINIMUM in found(ocp.load("educated"), optimum(ocp.load("educated", set={"c2": 0.51})))


@pytest.mark.parametrize(
    "constraint", ["x <= 0.49999", "u <= 0.49999", "final(x) == 0.49999", "integral(u) <= 0.49999"]
)
def test_a_violated_constraint(build, optimum, constraint):
    """The free optimum is u = 1/2."""
    cost = "integral(u^2 - u)"
    free = optimum(build(CART, {"u": {}}, cost, limit=constraint.replace("0.49999", "9").replace("==", "<=")))
    assert faults.ConstraintViolated in found(build(CART, {"u": {}}, cost, limit=constraint), free)


@pytest.mark.parametrize(
    ("side", "fault"),
    [("final(x)", Condition.MULTIPLIER), ("integral(u)", Condition.MULTIPLIER), ("u", Condition.MINIMUM)],
)
def test_a_multiplier_of_the_wrong_sign(build, optimum, side, fault):
    """Held at 0.8 from either side, the control pulls toward 1/2. That is no optimum under a limit from above."""
    held = optimum(build(CART, {"u": {}}, "integral(u^2 - u)", limit=f"{side} == 0.8"))
    assert fault in found(build(CART, {"u": {}}, "integral(u^2 - u)", limit=f"{side} <= 0.8"), held)


def test_a_state_constraint_that_pulls_the_wrong_way(build, optimum):
    held = optimum(build(CART, {"u": {}}, "integral(u^2 + x)", floor="x >= 0"))
    assert Condition.COSTATES in found(build(CART, {"u": {}}, "integral(u^2 + x)", floor="x <= 0"), held)


@pytest.mark.parametrize(
    ("end", "faulty"),
    [(1, set()), (1.01, {Condition.FINAL_TIME}), (2.5, {Condition.FINAL_TIME, faults.FinalTimeOutside})],
)
def test_a_wrong_final_time(build, optimum, end, faulty):
    """J = T + 1/T is least at T = 1."""
    fixed, free = (build(CART, {"u": {}}, "integral(1 + u^2)", e, goal="final(x) == 1") for e in (end, [0.1, 2]))
    assert found(free, optimum(fixed)) == faulty


@pytest.mark.parametrize("bound", [1, 1e3, 1e6])
@pytest.mark.parametrize("seed", range(3))
def test_one_short_arc_spoilt(build, optimum, seed, bound):
    """The optimum is 1/2 with a brief dip. Ignoring the dip costs J the integral of its square, whatever the bounds."""
    centre, depth = np.random.default_rng(seed).uniform([0.2, 0.005], [0.8, 0.01])
    dip = f"{depth}*exp(-((t - {centre})/0.02)^2)"
    true, spoilt = (build(CART, {"u": [-bound, bound]}, f"integral((u - 0.5 + {d})^2 + 0.25)") for d in (dip, 0))
    trajectory = optimum(spoilt)
    mesh = np.linspace(0, 1, 101)  # the same straight lines, on a mesh that shows the dip

    def recut(p):
        return PPoly(np.array([p.derivative()(mesh[:-1]), p(mesh[:-1])]), mesh)

    loss = depth**2 * 0.02 * np.sqrt(np.pi / 2)
    parts = {name: recut(getattr(trajectory, name)) for name in ("state", "control", "costate")}
    paths = PPoly.construct_fast(np.zeros((1, 100, 0)), mesh)
    checks = verify(
        standard_form(true), replace(trajectory, **parts, path_multiplier=paths, objective=0.25 + loss), 1e-8
    )
    (fault,) = (fault for fault in checks.faults if isinstance(fault, faults.CouldImprove))
    assert fault.time == pytest.approx(centre, abs=0.02)
    assert 0.7 < checks.objective_gain * checks.objective_scale / loss <= 1.01


@pytest.mark.parametrize("share", [0.01, 0.018, 0.05])
def test_an_arc_that_is_missing_at_the_very_start_shows_in_the_gain(build, optimum, share):
    """The best control is 1 for a small `share` of the first interval, which is worth 1e-5 of J."""
    idle = optimum(build(CART, {"u": [0, 1]}, "integral(1 + u)"))
    length = share * idle.mesh[1]
    true = build(CART, {"u": [0, 1]}, f"integral(1 + {2e-5 / length**2}*(t - {length})*u)")
    assert verify(standard_form(true), idle, 1e-8).objective_gain == pytest.approx(1e-5, rel=0.35)


def test_a_missing_pulse_is_refused_though_the_mean_error_is_small(build, optimum):
    """The best control is 1 until t = 5e-5, which is worth 1e-3 of J."""
    states, bounds = {"x": (0, "u"), "y": (1, "-1e5*y")}, {"u": [0, 1]}
    idle = optimum(build(states, bounds, "integral(1 + u + 1e3*y)"), "sweep")
    assert faults.CouldImprove in found(build(states, bounds, "integral(1 + u + 1e3*y - 100*u*y)"), idle)


def test_room_left_under_a_cap_is_priced(build, optimum):
    """With x <= b, J = -b. An answer that keeps 2e-5 below the cap meets every condition but is that much short."""
    tight, loose = (build(CART, {"u": [0, 1]}, "-integral(u)", cap=f"x <= {b}") for b in (0.49999, 0.5))
    checks = verify(standard_form(loose), optimum(tight), 1e-8)
    assert checks.objective_gain == pytest.approx(2e-5, rel=0.01)
    assert [type(fault) for fault in checks.faults] == [faults.CouldImprove]


def test_the_worse_of_two_minima_of_h(build, optimum):
    cost = "integral(1 + (u^2 - 1)^2 + 0.01*u)"
    assert faults.LowerMinimumOfH in found(
        build(CART, {"u": [-2, 2]}, cost), optimum(build(CART, {"u": [0.5, 2]}, cost))
    )


def test_an_unused_control_that_would_fill_an_empty_class(build, optimum):
    states, bounds = {"S": (1, "-u*S"), "V": (0, "u*S")}, {"u": [0, 1]}
    unused = optimum(build(states, bounds, "integral(S + 1.1*u)"))
    assert {faults.CouldImprove, Condition.MINIMUM} <= found(build(states, bounds, "integral(S + 0.9*u)"), unused)
