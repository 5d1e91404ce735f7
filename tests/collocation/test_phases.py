"""Arcs that steps do not show, which the search for phases has to put in."""

import numpy as np
import pytest
from random_problems import random_tables
from scipy.integrate import quad

import ocp


def build(states, controls, dynamics, cost, end, **constraints):
    tables = {"states": states, "controls": controls, "dynamics": dict(zip(states, dynamics, strict=True))}
    return ocp.build(time={"end": end}, objective={"minimize": cost}, constraints=constraints, **tables)


def arcs(solution, control):
    return [arc.kind for arc in solution.arcs[control]], [arc.end for arc in solution.arcs[control][:-1]]


def test_a_singular_arc_crosses_each_jump_by_a_short_bang_arc():
    # x tracks a ramp with two small steps. It takes each at full speed, and starts half the time early.
    cost = "integral(1e-3 + (x - 0.3*t - if(t < 0.7, 0, 0.014) + if(t < 1.4, 0, 0.0026))^2)"
    solution = ocp.solve(build({"x": 0}, {"u": [-1, 1]}, ["u"], cost, 2))
    assert solution.objective == pytest.approx(2e-3 + 0.014**3 / (12 * 0.7) + 0.0026**3 / (12 * 1.3), rel=1e-8)
    kinds, junctions = arcs(solution, "u")
    assert kinds == ["singular", "max", "singular", "min", "singular"]
    assert junctions == pytest.approx([0.69, 0.71, 1.399, 1.401], abs=2e-5)


def test_one_control_hands_a_cap_to_another():
    # The cheap v is at its bound until it can hold the cap alone, and the discount puts off u for as long as it may.
    cost = "integral(exp(-0.1*t)*(2*u + v))"
    solution = ocp.solve(build({"x": -0.125}, {"u": [0, 1], "v": [0, 1]}, ["2 - t - u - v"], cost, 1.8, cap="x <= 0"))
    entry = 1 - 0.75**0.5
    parts = [(entry, 1, lambda t: 2 * (1 - t)), (0, 1, lambda t: 1), (1, 1.8, lambda t: 2 - t)]
    objective = sum(quad(lambda t, rate=rate: np.exp(-0.1 * t) * rate(t), start, end)[0] for start, end, rate in parts)
    assert solution.objective == pytest.approx(objective, rel=1e-8) and not solution.warnings
    assert arcs(solution, "u") == (["min", "constrained", "min"], pytest.approx([entry, 1], abs=1e-5))
    assert arcs(solution, "v") == (["max", "constrained"], pytest.approx([1], abs=1e-5))


def test_a_short_arc_on_a_cap_between_full_effort_and_none():
    # x rises by 50 (1 - t) - u. The cap is met under full effort as that is 0, and left once no effort is needed.
    model = build({"x": 0}, {"u": [0, 1]}, ["50*(1 - t) - u"], "integral(exp(-t)*u)", 3, cap="x <= 24.51")
    solution = ocp.solve(model)
    objective = quad(lambda t: np.exp(-t) * min(1, 50 * (1 - t)), 0.5, 1, points=[0.98])[0]
    assert solution.objective == pytest.approx(objective, rel=1e-7) and not solution.warnings
    assert arcs(solution, "u") == (["min", "max", "constrained", "min"], pytest.approx([0.5, 0.98, 1], abs=1e-5))


# These have no closed form. Each J is the one that the sweep reaches too.
def test_a_singular_arc_whose_rates_mislead_the_moves_of_its_end():
    solution = ocp.solve(ocp.build(random_tables(7359)))
    assert solution.objective == pytest.approx(1094272686.0, rel=1e-8) and not solution.warnings


def test_a_singular_arc_is_opened_where_a_pulse_could_not_end():
    solution = ocp.solve(ocp.build(random_tables(6394)))
    assert solution.objective == pytest.approx(4159777.173, rel=1e-8)
    assert arcs(solution, "u4")[0] == ["max", "singular", "min"]
