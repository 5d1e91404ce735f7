import math
import pickle

import numpy as np
import pytest

import ocp

METHODS = ("collocation", "sweep")


@pytest.mark.parametrize("method", METHODS)
def test_a_maximum_has_the_files_sign_throughout(gain, method):
    solution = ocp.solve(gain(), method)
    figures = [solution.objective, solution.checks["resimulated_objective"], solution.history[-1]["objective"]]
    assert [*figures, *solution.local_optima] == pytest.approx([0.5] * (3 + len(solution.local_optima)))
    assert solution.costate(0.3) == pytest.approx([1])
    assert solution.control(0.3) == pytest.approx([0, 1])
    assert solution.switching_function(0.3) == pytest.approx([3, 0], abs=1e-6)
    assert solution.arcs == {"v": (ocp.Arc("min", 0, 1),), "u": (ocp.Arc("interior", 0, 1),)}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("constraint", "price"),
    [
        # With u = b throughout, the maximum is b - b^2/2, and its slope is 1 - b.
        ("final(x) <= 0.25", 0.75),
        ("final(x) >= 3", -2),
        ("final(x) == 3", -2),
        ("integral(u) <= 0.25", 0.75),
        ("-integral(u) >= -0.25", -0.75),
        ("u + x*0 <= 0.25", 0.75),
        ("u >= 3", -2),
        ("integral(u - 0.25) <= 0", 0.75),
        ("final(x) <= 2", 0),
    ],
)
def test_shadow_prices(gain, method, sign, constraint, price):
    objective = {"maximize" if sign > 0 else "minimize": f"{sign}*(final(x) - integral(c*u^2)/2)"}
    solution = ocp.solve(gain(objective=objective, constraints={"limit": constraint}), method)
    assert solution.shadow_prices == {"limit": pytest.approx(sign * price, rel=1e-5, abs=0)}


@pytest.mark.parametrize("method", METHODS)
def test_without_free_controls_the_costates_are_the_objectives_derivatives(method):
    model = ocp.load("educated")
    solution = ocp.solve(model, method, "none")
    assert solution.objective == pytest.approx(13.959529825, rel=1e-7)
    low, high = (ocp.simulate(ocp.vary(model, {"L": 0.15 + step})).objective for step in (-1e-4, 1e-4))
    assert solution.to_frame(0)["lambda_L"][0] == pytest.approx((high - low) / 2e-4, rel=1e-5)


def test_functions_of_time_keep_its_shape(sprint):
    for t in (1.5, [0.5, 1.5], np.ones((3, 4)), []):
        assert sprint.state(t).shape == sprint.costate(t).shape == (*np.shape(t), 2)
        assert sprint.control(t).shape == sprint.switching_function(t).shape == (*np.shape(t), 1)
        assert sprint.evaluate("2", t).shape == np.shape(t)


def test_expressions_along_a_solution(sprint):
    assert sprint.outcomes == {"fuel": pytest.approx(2)}
    assert sprint.evaluate("integral(x - initial(x))/final(t) + fuel") == pytest.approx(2.5)
    assert sprint.evaluate("integral(max(0, v - 0.7))") == pytest.approx(0.09)  # a kink between mesh points
    assert sprint.evaluate("v/final(t)", [0.5, 1.5]) == pytest.approx([0.25, 0.25])
    with pytest.raises(ocp.InputError, match="varies with time"):
        sprint.evaluate("x")


def test_times_outside_the_horizon(sprint):
    assert sprint.state(sprint.final_time + 1e-12) == pytest.approx([0, 0], abs=1e-7)
    for t in (-0.1, [1, 2.1], math.nan, "soon"):
        with pytest.raises(ocp.InputError, match="^t: "):
            sprint.state(t)


def test_a_time_past_a_free_end_gives_an_empty_row(sprint):
    at_end, past = sprint.to_dict(at=[2, 3])["at"]
    assert at_end["u"] == pytest.approx(-1)
    assert past == {"t": 3, **dict.fromkeys(["x", "v", "u", "lambda_x", "lambda_v"])}
    with pytest.raises(ocp.InputError, match="11 is outside"):
        sprint.to_dict(at=[11])


def test_the_table_draws_a_jump_upright(sprint):
    frame = sprint.to_frame()
    assert list(frame) == ["t", "x", "v", "u", "lambda_x", "lambda_v"]
    assert (np.diff(frame["t"]) > 0).all()
    assert np.interp([1 - 1e-5, 1 + 1e-5], frame["t"], frame["u"]) == pytest.approx([1, -1])


def test_a_solution_pickles(sprint):
    assert pickle.loads(pickle.dumps(sprint)).to_dict([1.5]) == sprint.to_dict([1.5])


def test_failure_raises_unless_the_caller_opts_out(gain):
    model = gain(constraints={"low": "final(x) <= -6"})
    with pytest.raises(ocp.SolveError, match="low") as error:
        ocp.solve(model)
    assert error.value.solution.status == ocp.solve(model, raise_on_failure=False).status == "failed"


@pytest.mark.parametrize("method", METHODS)
def test_running_out_of_time_is_a_failure(gain, method):
    solution = ocp.solve(gain(), method, time_limit=1e-9, raise_on_failure=False)
    assert "time limit" in solution.message
    assert solution.to_dict()["objective"] is None
    with pytest.raises(ocp.SolveError, match="no trajectory"):
        solution.state(0)


def test_a_class_that_goes_negative_is_reported_but_not_a_velocity(gain, sprint):
    harvest = gain(
        states={"x": 0.1},
        controls={"u": [0, 2]},
        dynamics={"x": "-x - u"},
        objective={"maximize": "integral(u - c*u^2/2)"},
    )
    assert ocp.solve(harvest).warnings[0].startswith("x goes negative")
    assert ocp.solve(gain(objective={"minimize": "final(x) + integral(c*u^2)/2"})).warnings == sprint.warnings == ()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"method": "shooting"}, "collocation and sweep"),
        ({"tol": 0}, "tol"),
        ({"tol": math.nan}, "tol"),
        ({"time_limit": -1}, "time_limit"),
        ({"options": ocp.SweepOptions()}, "CollocationOptions"),
        ({"model": "educated"}, "ocp.load"),
        ({"model": ocp.load("rittisak2015")}, "objective"),
    ],
)
def test_bad_arguments(gain, arguments, words):
    with pytest.raises(ocp.InputError, match=words):
        ocp.solve(**{"model": gain(), **arguments})


def test_the_sweep_takes_no_start_from_collocation(sprint):
    with pytest.raises(ocp.InputError, match="warm_start"):
        ocp.solve(sprint.model, "sweep", warm_start=sprint)


def test_every_public_name_exists():
    assert [name for name in ocp.__all__ if not callable(getattr(ocp, name))] == []


def test_the_plain_sweep_fails_where_h_has_no_minimum():
    """H = x + lambda*u, and u has no bounds."""
    tables = {"time": {"end": 1}, "states": {"x": 1}, "controls": {"u": {}}, "dynamics": {"x": "u"}}
    model, options = ocp.build(tables, objective={"minimize": "integral(x)"}), ocp.SweepOptions(plain=True, steps=10)
    found = ocp.solve(model, "sweep", options=options, raise_on_failure=False)
    assert found.failure == "no_convergence" and "H has no finite minimum" in found.message
