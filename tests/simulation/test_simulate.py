import math

import numpy as np
import pytest

import ocp

FULL_EFFORT = {"v1": 1, "v2": 1}


def model(dynamics, states, end=10, **tables):
    return ocp.build(time={"end": end}, states=states, dynamics=dynamics, **tables)


def driven(law, end=10, **tables):
    """x' = u, from 0."""
    return ocp.simulate(model({"x": "u"}, {"x": 0}, end, controls={"u": [0, 1]}, **tables), {"u": law})


def test_controls_are_off_unless_given():
    solution = ocp.simulate(ocp.load("widayani"))
    assert solution.evaluate("L", 25) == pytest.approx(0.5050725622, rel=1e-8)
    assert solution.objective == pytest.approx(-1.301956839, rel=1e-8)
    assert solution.arcs["u1"] == (ocp.Arc("min", 0, 100),)
    assert solution.warnings == ()


def test_a_stiff_population_of_millions():
    people = {"P": 120e6, "B_U": 3.4e6, "B_T": 3e6, "S_U": 51.2e6, "S_T": 12.8e6, "Q": 9.6e6}
    solution = ocp.simulate(ocp.load("herdiana2023", set={"time.end": 10, **people}), FULL_EFFORT)
    assert solution.final_state["S_T"] == pytest.approx(9834493.5, rel=1e-7)


@pytest.mark.parametrize("size", [1e-9, 0.1, 1e9])
def test_one_case_in_a_billion_grows_as_the_logistic_curve(size):
    rate = f"0.3*I*S/{size}"
    solution = ocp.simulate(model({"I": rate, "S": f"-{rate}"}, {"I": 1e-9 * size, "S": (1 - 1e-9) * size}, 70))
    t = np.linspace(0, 70, 30)
    assert solution.evaluate("I", t) == pytest.approx(size / (1 + (1e9 - 1) * np.exp(-0.3 * t)), rel=1e-8, abs=0)
    assert solution.warnings == ()


def test_a_class_that_starts_empty_and_stays_small_is_resolved():
    solution = ocp.simulate(model({"x": "0", "y": "1e-12*x*cos(t)^2"}, {"x": 1, "y": 0}))
    assert solution.final_state["y"] == pytest.approx(1e-12 * (5 + math.sin(20) / 4), rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("law", "area"),
    [
        ("exp(-((t - 3.73)/1e-5)^2)", 1e-5 * math.sqrt(math.pi)),
        ("max(0, 1 - abs(t - 3.73)/1e-4)", 1e-4),
        ("(tanh(1e7*(t - 3.73)) - tanh(1e7*(t - 3.7302)))/2", 2e-4),
        ("1/(1 + 1e10*(t - 3.3)^2)", (math.atan(3.3e5) + math.atan(6.7e5)) / 1e5),
        ("exp(1e8*(cos(t - 1) - 1))", 2 * math.sqrt(2 * math.pi / 1e8)),
        ("(1 + abs(t - 5)/(t - 5))/2", 5),
        ("min(1, max(0, 1e15*(t - 5)))", 5),
    ],
)
def test_no_pulse_or_step_is_passed_over(law, area):
    solution = driven(law, outcomes={"area": "integral(u)"})
    assert solution.final_state["x"] == pytest.approx(area, rel=1e-7)
    assert solution.outcomes["area"] == pytest.approx(area, rel=1e-7)


@pytest.mark.parametrize(
    ("rate", "area"), [("exp(-1e6*(age - 3.3)^2)", 1e-3 * math.sqrt(math.pi)), ("abs(age - 3)/(age - 3)", 4)]
)
def test_nor_one_that_a_state_sets_off(rate, area):
    solution = ocp.simulate(model({"x": rate, "age": "1"}, {"x": 0, "age": 0}))
    assert solution.final_state["x"] == pytest.approx(area, rel=1e-7)


def test_feedback_and_its_arcs():
    solution = driven("min(1, 2 - x)", end=3)
    assert solution.final_state["x"] == pytest.approx(2 - math.exp(-2), rel=1e-9)
    assert solution.control(2.0) == pytest.approx([math.exp(-1)], rel=1e-9)
    assert [(arc.kind, round(arc.end, 8)) for arc in solution.arcs["u"]] == [("max", 1), ("interior", 3)]


def test_touching_a_bound_is_not_an_arc():
    assert [arc.kind for arc in driven("sin(pi*t)^2").arcs["u"]] == ["interior"]


def test_a_class_may_empty_under_a_root():
    solution = ocp.simulate(model({"x": "-sqrt(x)"}, {"x": 1}))
    assert solution.evaluate("x", [1, 5]) == pytest.approx([0.25, 0], abs=1e-9)


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        ("x^2", "blows up near t = 1,"),
        ("log(5 - t)", "no finite value .* at t = 5,"),
        ("sqrt(y - 0.5)", "no finite value .* at t = 0.693147,"),
        ("0/(x - x)", "no finite value .* at t = 0,"),
        ("1/(x - 1)", "no finite value .* at t = 0,"),
        ("-1/x", "too fast to follow near t = 0.5,"),
        ("-abs(x)/x", "too fast to follow near t = 1,"),
    ],
)
def test_a_failure_names_the_equation_and_the_time(rate, words):
    with pytest.raises(ocp.SolveError, match=f"dynamics.x .*{words}") as error:
        ocp.simulate(model({"y": "-y", "x": rate}, {"y": 1, "x": 1}))
    assert error.value.solution.to_dict([1])["final_state"] == {"y": None, "x": None}


def test_a_time_limit_ends_a_long_integration():
    fast = model({"x": "1e4*y", "y": "-1e4*x"}, {"x": 1, "y": 0}, 1000)
    assert "time limit" in ocp.simulate(fast, time_limit=1e-3, raise_on_failure=False).message


def test_herdiana_at_its_printed_horizon_warns_and_is_right():
    solution = ocp.simulate(ocp.load("herdiana2023", set={"time.end": 30000}), FULL_EFFORT)
    assert any("B_U" in warning and "grow back" in warning for warning in solution.warnings)
    assert solution.final_state["P"] == pytest.approx(1581, abs=0.5)  # from an integration in logarithms


@pytest.mark.parametrize(("turn", "warns"), [(6, False), (20, True)])
def test_a_class_that_dips_comes_back_on_time(turn, warns):
    solution = ocp.simulate(model({"x": f"(t - {turn})*x"}, {"x": 1}, 2 * turn))
    assert solution.final_state["x"] == pytest.approx(1, rel=1e-7)
    assert any("grow back" in warning for warning in solution.warnings) == warns


def test_classes_that_can_grow_back_only_together():
    (warning,) = ocp.simulate(model({"I": "E - I", "E": "t/100*I - E"}, {"I": 1, "E": 0}, 220)).warnings
    assert warning.startswith("I and E fall below")


@pytest.mark.parametrize(("rate", "initial"), [("-x", 1), ("x", 0)])
def test_a_class_that_dies_out_or_never_lived_is_no_worry(rate, initial):
    solution = ocp.simulate(model({"x": rate}, {"x": initial}, 200))
    assert (solution.final_state["x"], solution.warnings) == (0, ())


def test_a_class_that_goes_negative():
    (warning,) = ocp.simulate(model({"x": "-1", "y": "-1"}, {"x": 1, "y": -1})).warnings
    assert warning.startswith("x goes negative near t = 1")


def test_a_result_that_hangs_on_the_tolerance():
    lorenz = model({"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8*z/3"}, {"x": -1, "y": -1, "z": 20}, 30)
    assert "moves under a tighter tolerance" in ocp.simulate(lorenz, tol=1e-5).warnings[0]


def test_a_control_outside_its_bounds_is_used_and_reported():
    solution = driven("t/5")
    assert solution.final_state["x"] == pytest.approx(10)
    assert solution.warnings == ("u is 2 at t = 10, outside its bounds [0, 1]. It was used as given.",)


def test_broken_constraints_are_reported():
    constraints = {"cap": "x <= 4", "budget": "integral(u) <= 6", "target": "final(x) >= 10", "end": "final(x) == 5"}
    solution = driven(0.5, constraints=constraints)
    assert solution.converged
    assert [warning.split()[0] for warning in solution.warnings] == ["constraints.cap", "constraints.target"]
    assert solution.checks["constraint_violation"] == pytest.approx(0.5)


def test_an_integral_that_diverges_is_not_a_number():
    solution = driven(0, outcomes={"finite": "integral(1/sqrt(t))", "infinite": "integral(1/t)"})
    assert solution.to_dict()["outcomes"] == {"finite": pytest.approx(2 * math.sqrt(10)), "infinite": None}
    assert "outcomes.infinite" in solution.warnings[0]


@pytest.mark.parametrize(
    ("controls", "strategy", "words"),
    [
        ({"vv": 1}, "all", "Did you mean 'v'"),
        ({"v": 1}, "A", "turns it off"),
        ({"v": math.nan}, "all", "finite number"),
        ({"v": "u"}, "all", "may use only"),
        ({"v": "final(S)"}, "all", "may use only"),
        ({"v": "bta1"}, "all", "bta1"),
    ],
)
def test_bad_controls(controls, strategy, words):
    with pytest.raises(ocp.InputError, match=words):
        ocp.simulate(ocp.load("educated"), controls, strategy=strategy)


@pytest.mark.parametrize("rate", ["0.3*x - 0.1*x - 0.2*x", "0.3*x - 0.1*3*x - y", "x + z - 1e9 - y"])
def test_a_class_of_rounding_noise_is_not_followed_nor_called_negative(rate):
    rates = {"x": "-x/7", "z": "x/7", "y": rate, "w": "-w"}
    solution = ocp.simulate(model(rates, {"x": 1e9, "z": 0, "y": 0, "w": 1}), time_limit=60)
    assert (solution.final_state["y"], solution.warnings) == (pytest.approx(0, abs=1e-4), ())


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-8, 1e-12])
def test_classes_without_an_outflow_at_zero_are_never_called_negative(tol):
    random = np.random.default_rng(0)
    for _ in range(4):
        a, b, c = 10 ** random.uniform(-1, 4, 3)
        rates = {"A": f"-{a}*A", "B": f"{a}*A - {b}*B*(1 + C)", "C": f"1e-60*B^2 - {c}*C", "D": "B*C - D/(1e-9 + D)*D"}
        solution = ocp.simulate(model(rates, {"A": 1, "B": 0, "C": 0, "D": 0}), tol=tol)
        assert "negative_class" not in solution.to_dict()["warning_codes"]


def test_only_the_equation_at_fault_is_named_for_a_negative_class():
    (warning,) = ocp.simulate(model({"x": "-1", "y": "x - y"}, {"x": 1, "y": 1})).warnings
    assert "dynamics.x" in warning


def test_a_control_without_a_value_is_named_and_not_its_equation():
    with pytest.raises(ocp.SolveError, match=r"controls\.u has no finite value .* at t = 5\."):
        driven("sqrt(5 - t)")


@pytest.mark.parametrize(("end", "tol", "advised"), [(8, 1e-4, True), (25, 1e-8, False), (12, 1e-12, False)])
def test_a_tighter_tolerance_is_advised_only_where_it_helps(end, tol, advised):
    rates = {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8*z/3"}
    lorenz = model(rates, {"x": -1, "y": -1, "z": 20}, end)
    assert ("Tighten" in ocp.simulate(lorenz, tol=tol).warnings[0]) == advised
    assert not advised or ocp.simulate(lorenz, tol=1e-9).warnings == ()


@pytest.mark.parametrize(("tol", "advised"), [(1e-8, True), (1e-3, False)])
def test_a_looser_tolerance_is_advised_only_where_it_reaches_the_integrator(tol, advised):
    fast = model({"x": "1e4*y", "y": "-1e4*x"}, {"x": 1, "y": 0}, 1000)
    assert ("loosen tol" in ocp.simulate(fast, tol=tol, time_limit=1e-3, raise_on_failure=False).message) == advised


def test_initial_values_and_the_final_time_may_stand_in_the_dynamics():
    solution = ocp.simulate(model({"x": "initial(x)*tanh(t/final(t))"}, {"x": 2}))
    assert solution.final_state["x"] == pytest.approx(2 + 20 * math.log(math.cosh(1)), rel=1e-9)


def test_a_class_that_falls_below_every_float_neither_blows_up_nor_asks_for_a_tighter_tolerance():
    """B_U vanishes, and would run to minus infinity from an error below 0."""
    moves, vanishes = ocp.simulate(ocp.load("herdiana2023", set={"time.end": 30000}), {"v1": 1}).warnings
    assert "no tolerance removes" in moves
    assert "grow back" in vanishes


def test_a_class_may_vanish_in_dynamics_that_use_initial_values():
    solution = ocp.simulate(model({"x": "(t - 6)*x*initial(x)"}, {"x": 1}, 12))
    assert solution.final_state["x"] == pytest.approx(1, rel=1e-7)


def test_a_failure_without_curves_cannot_be_replayed():
    steered = model({"x": "u"}, {"x": 1}, controls={"u": [-1, 1]}, objective={"minimize": "integral(x^2 + u^2)"})
    failed = ocp.solve(steered, time_limit=1e-9, raise_on_failure=False)
    with pytest.raises(ocp.SolveError, match="There is no trajectory"):
        ocp.simulate(steered, failed)


def test_radau_takes_over_where_lsoda_steps_out_of_a_roots_domain(caplog):
    """x = (1 - t/2)^2 until it is empty."""
    with caplog.at_level("INFO", "ocp"):
        solution = ocp.simulate(model({"x": "-sqrt(x)"}, {"x": 1}, 3))
    assert "trying Radau" in caplog.text
    assert solution["x"]([1, 1.9, 3]) == pytest.approx([0.25, 0.0025, 0], abs=1e-9)
