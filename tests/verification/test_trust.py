"""The second-order test, Mangasarian's conditions, controls without effect, and arcs held against the control."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import PPoly

import ocp
from ocp.methods.protocol import Attempt
from ocp.problem.conversion import standard_form
from ocp.problem.reduction import Reduction
from ocp.results.assembly import from_attempt
from ocp.verification.arcs import checked_arcs
from ocp.verification.checks import verify
from ocp.verification.lagrangian import Lagrangian
from ocp.verification.second_order import second_order_holds

CART = {"x": (0, "u")}


def judged(model, trajectory):
    """The solution, had a method returned this trajectory."""
    problem = standard_form(model)
    attempt = Attempt(trajectory, verify(problem, trajectory, 1e-8))
    assert not attempt.checks.faults
    return from_attempt(ocp.Solution(model, "collocation", "all", 1e-8), Reduction(problem, problem), attempt)


@pytest.mark.parametrize(
    ("constraints", "conjugate"),
    [({}, np.pi / 2), ({"back": "final(x) == 0"}, np.pi), ({"back": "integral(u) == 0"}, np.pi)],
)
def test_jacobis_conjugate_point(build, optimum, constraints, conjugate):
    """u = 0 is stationary for the integral of u^2 - x^2, and a minimum only on a horizon that is short enough."""
    for end, holds in ((0.98 * conjugate, True), (1.02 * conjugate, False)):
        rest = optimum(build(CART, {"u": [-1, 1]}, "integral(1 + u^2)", end, **constraints))
        solution = judged(build(CART, {"u": [-1, 1]}, "integral(1 + u^2 - x^2)", end, **constraints), rest)
        assert (solution.trust.second_order, solution.converged) == (holds, holds)
        assert holds or "saddle" in solution.message


@pytest.mark.parametrize(("a", "holds"), [(-0.9, True), (-1.1, False)])
@pytest.mark.parametrize("running", [False, True])
def test_the_time_of_a_switch(build, optimum, a, holds, running):
    """With u = 1 until s, J = (1 + a) (s - 1/2)^2 / 2. The state's part may be written as an integral too."""
    part = "integral((x - 0.5)*u)" if running else "final((x - 0.5)^2)/2"
    bang = optimum(build(CART, {"u": [0, 1]}, "integral((t - 0.5)*u)"))
    if running:  # the costate is then a (1/2 - x)
        coefficients = -a * bang.state.c
        coefficients[-1] += a / 2
        bang = replace(bang, costate=type(bang.state)(coefficients, bang.mesh))
    problem = standard_form(build(CART, {"u": [0, 1]}, f"integral((t - 0.5)*u) + {a}*{part}"))
    with np.errstate(all="ignore"):
        assert second_order_holds(Lagrangian(problem, bang)) is holds


@pytest.mark.parametrize(("a", "holds"), [(-0.9, True), (-1.1, False)])
def test_a_free_final_time(build, optimum, a, holds):
    """J = T + 1/T + a (T - 1)^2, whose curvature at T = 1 is 2 + 2a."""
    plain, bent = (
        build(CART, {"u": {}}, f"integral(1 + u^2) + {k}*(final(t) - 1)^2", [0.5, 2], goal="final(x) == 1")
        for k in (0, a)
    )
    assert judged(bent, optimum(plain)).trust.second_order is holds


@pytest.mark.parametrize(
    ("rate", "objective", "constraints", "shown"),
    [
        ("u - x", "integral((x - 1)^2 + x*u + u^2)", {}, True),
        ("u - x", "integral(x^2 + 2.1*x*u + u^2 - u)", {}, False),
        ("u - x", "integral(exp(-t)*(exp(x) + u^4 - 3*u)) + final(x^2)", {}, True),
        ("u - x", "integral(u^2 - u) - final(x^2)/10", {}, False),
        ("u - x", "integral(x + u^3 - sqrt(u))", {}, True),
        ("u - x", "integral(x^3 + u^2 - u)", {}, False),  # nothing shows that x stays positive
        ("x^2 - u", "integral(x + u^2)", {}, True),  # convex dynamics under a positive costate
        ("x^2 - u", "integral(u^2 - x)", {}, False),
        ("-u*x", "integral(x + u^2)", {}, False),
        ("u", "integral(u^2 - 2*u)", {"cap": "x^2 + u^2 <= 0.8"}, True),
        ("u", "integral(u^2)", {"away": "x^2 + u^2 >= 0.5"}, False),
        ("u", "integral(u^2 - u)", {"idle": "sin(x) <= 2"}, True),
    ],
)
def test_mangasarians_conditions(build, rate, objective, constraints, shown):
    solution = ocp.solve(build({"x": (0.3, rate)}, {"u": [0, 2]}, objective, **constraints))
    assert solution.trust.global_optimum is shown
    assert ("Mangasarian" in solution.trust.sentence()) is shown


def test_a_control_that_stops_mattering_does_not_decide_the_verdict(build):
    """From t = 6 on, the weight on x is below 1e-15."""
    model = build({"x": (1, "-u*x")}, {"u": [0, 1]}, "integral(exp(-t^2)*(x + 0.1*u^2))", 12)
    validation = ocp.validate(model)
    assert validation.verdict == "agree" and "not compared" in validation.reason
    for solution in (validation.collocation, validation.sweep):
        ((start, end),) = solution.indifferent["u"]
        assert 3.5 < start < 6.5 and end == 12
        assert "indifferent_control" in solution.warning_codes


def test_a_singular_arc_on_target_does_matter(build):
    """Every term of dH/du is 0 once x is, but any other control would leave the target."""
    solution = ocp.solve(build({"x": (1, "u")}, {"u": [-1, 1]}, "integral(x^2)", 3))
    assert [arc.kind for arc in solution.arcs["u"]] == ["min", "singular"] and not solution.indifferent


@pytest.mark.parametrize(
    ("cost", "constraints", "kinds", "junctions"),
    [
        ("(t - 0.3)*u", {}, ["max", "min"], [0.3]),
        ("(u - 3*t + 1)^2", {}, ["min", "interior", "max"], [1 / 3, 2 / 3]),
        ("(x - 0.2 - t/2)^2", {}, ["max", "singular"], [0.4]),
        ("-u", {"pace": "u <= 0.5 + t"}, ["constrained", "max"], [0.5]),
    ],
)
def test_arcs_that_contradict_the_control_are_replaced(build, optimum, cost, constraints, kinds, junctions):
    model = build(CART, {"u": [0, 1]}, f"integral({cost})", **constraints)
    with np.errstate(all="ignore"):
        lagrangian = Lagrangian(standard_form(model), optimum(model))
        arcs = checked_arcs(lagrangian, {"u": [ocp.Arc("max", 0, 1)]})["u"]
        assert checked_arcs(lagrangian, {"u": [ocp.Arc("interior", 0, 1)]})["u"] == arcs
    assert [arc.kind for arc in arcs] == kinds
    assert [arc.end for arc in arcs[:-1]] == pytest.approx(junctions, abs=2e-3)


@pytest.mark.parametrize(
    ("cost", "reported", "kinds", "junction"),
    [
        ("(t - 0.3)*u", [("max", 0.3), ("interior", 1)], ["max", "min"], 0.3),
        ("(x - 0.2 - t/2)^2", [("singular", 1)], ["max", "singular"], 0.4),
        (
            "(t - 0.3)*u",
            [("max", 0.1), ("interior", 0.1005), ("max", 0.101), ("interior", 0.1015), ("max", 0.3), ("min", 1)],
            ["max", "min"],
            0.3,
        ),
    ],
    ids=["after a jump", "on a singular arc", "in slivers"],
)
def test_a_rest_that_a_barrier_lifts_off_its_bound_is_named(build, optimum, cost, reported, kinds, junction):
    model = build(CART, {"u": [0, 1]}, f"integral({cost})")
    trajectory = optimum(model)
    lifted = (1 - 4e-4) * trajectory.control.c
    lifted[-1] += 2e-4
    starts = [0, *(end for _, end in reported)]
    with np.errstate(all="ignore"):
        lagrangian = Lagrangian(standard_form(model), replace(trajectory, control=PPoly(lifted, trajectory.mesh)))
        arcs = checked_arcs(lagrangian, {"u": [ocp.Arc(k, a, b) for (k, b), a in zip(reported, starts, strict=False)]})[
            "u"
        ]
    assert [arc.kind for arc in arcs] == kinds
    assert arcs[0].end == pytest.approx(junction, abs=2e-3)


@pytest.mark.parametrize(("cost", "time"), [("1 + u^2", 1), ("u^2 - 1", 20)])
def test_a_free_horizon_that_ends_on_a_bound(build, cost, time):
    solution = ocp.solve(build(CART, {"u": [-1, 1]}, f"integral({cost} + (x - 1)^2)", [1, 20]))
    assert solution.final_time == pytest.approx(time)
    assert "horizon_on_bound" in solution.warning_codes and "start = 1 and end = 20" in " ".join(solution.warnings)
