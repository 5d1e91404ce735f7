"""Problems whose arcs a first mesh does not show."""

import pytest
from random_problems import random_tables

import ocp

METHODS = ["collocation", "sweep"]


def kinds(solution, control):
    return [arc.kind for arc in solution.arcs[control]]


@pytest.mark.parametrize("method", METHODS)
def test_a_shared_limit_goes_to_the_control_that_gains_most_from_it(build, method):
    # v pays best until t = 0.003, and u from then until t = 0.99. The limit leaves room for half of one.
    cost = "integral(2 + (t - 0.99)*u + (30*(t - 0.003) + t - 0.99)*v)"
    model = build({"x": (0, "u + v")}, {"u": [0, 1], "v": [0, 1]}, cost, 1, limit="u + v <= 0.5")
    solution = ocp.solve(model, method)
    assert solution.objective == pytest.approx(2 - 0.99**2 / 4 - 7.5 * 0.003**2, rel=1e-8)
    assert kinds(solution, "u") == ["min", "constrained", "min"]
    assert [arc.end for arc in solution.arcs["u"][:-1]] == pytest.approx([0.003, 0.99], abs=1e-4)


@pytest.mark.parametrize("hold", [None, 0.25])
def test_a_control_that_is_best_left_off_is_reported_so_by_both(build, hold):
    # H has no slope in u at 0, and u moves y so much that a barrier's trace of it would seem to have a size.
    model = build({"x": (1, "-x - v"), "y": (1, "1e3*u")}, {"u": [0, 1], "v": [0, 1]}, "integral(x + u^2 + v^2)", 1)
    validation = ocp.validate(ocp.vary(model, hold=hold))
    assert validation.verdict == "agree", validation.reason
    assert kinds(validation.collocation, "u") == kinds(validation.sweep, "u") == ["min"]


def test_a_control_that_only_moves_people_between_two_like_classes_is_off(build):
    # The terms of H's slope are large and cancel, so only the cost is left, and the barrier's trace moves y and z.
    states = {"x": (1, "-x - v"), "y": (1, "-1e3*u*y"), "z": (1, "1e3*u*y")}
    validation = ocp.validate(build(states, {"u": [0, 1], "v": [0, 1]}, "integral(x + y + z + 1e-5*u^2 + v^2)", 1))
    assert validation.verdict == "agree", validation.reason


def test_an_outbreak_that_may_be_suppressed_or_let_run_gets_further_starts(build):
    states = {
        "S": (0.999, "-(1 - u)*0.5*S*(I + 0.6*A)"),
        "E": (5e-4, "(1 - u)*0.5*S*(I + 0.6*A) - E/5.2"),
        "A": (3e-4, "0.4*E/5.2 - A/7 - 0.1*v*A"),
        "I": (2e-4, "0.6*E/5.2 - I/7 - 0.02*I - 0.2*v*I"),
        "H": (0, "0.02*I - H/12"),
    }
    cost = "integral(I + 10*H + 0.2*u^2 + 0.1*v^2)"
    solution = ocp.solve(build(states, {"u": [0, 0.7], "v": [0, 0.8]}, cost, 180, pace="u/0.7 + v/0.8 <= 0.93"))
    assert solution.local_optima == pytest.approx((7.56055557, 7.60054552), rel=1e-6)


@pytest.mark.parametrize(
    ("seed", "method", "objective"), [(8037, "collocation", 20093.8063), (8152, "sweep", 7160207532)]
)
def test_so_does_one_that_only_the_greatest_effort_would_suppress(seed, method, objective):
    """The other method finds this J too. The first start leads to one that is worse."""
    solution = ocp.solve(ocp.build(random_tables(seed)), method)
    assert solution.objective == pytest.approx(objective, rel=1e-7) and len(solution.local_optima) == 2


# These have no closed form. Each J is the one that the two methods reach independently.
@pytest.mark.parametrize(
    ("seed", "objective", "control", "arcs"),
    [
        pytest.param(3256, 23.7066003, "u0", ["max", "singular", "min"], id="a short singular arc"),
        pytest.param(4106, 6250467.55, "u1", ["min", "constrained", "min"], id="a shared limit that is left"),
        pytest.param(4167, 490751725.0, "u3", ["max"], id="a singular arc beside a cap"),
        pytest.param(
            5419, 3834160.254, "u1", ["max", "singular", "min"], id="a singular arc with a class all but gone"
        ),
        pytest.param(5112, 754786986.0, None, None, id="a cap that can only just be met"),
        pytest.param(3124, 17882.322917, "u0", ["max", "interior"], id="a short last arc below a capacity"),
        pytest.param(5351, 2573.42236, "u1", ["max", "interior"], id="a costly peak"),
    ],
)
def test_both_methods_find_the_arcs(seed, objective, control, arcs):
    validation = ocp.validate(ocp.build(random_tables(seed)))
    assert validation.verdict == "agree", validation.reason
    for solution in (validation.collocation, validation.sweep):
        assert solution.objective == pytest.approx(objective, rel=1e-7)
        assert control is None or kinds(solution, control) == arcs
