"""Each scheme's order of convergence, and the derivatives that the sweep rests on."""

import numpy as np
import pytest

import ocp
from ocp.expressions.tree import Name, add, divide, multiply
from ocp.methods.sweep import derivatives
from ocp.methods.sweep.law import minimiser
from ocp.methods.sweep.riccati import scheme
from ocp.methods.sweep.riccati.backward import Expansion
from ocp.methods.sweep.riccati.descent import Descent
from ocp.methods.sweep.riccati.forward import Linearisation, Policy, sweep_forward
from ocp.methods.sweep.riccati.nominal import Guess, Nominal
from ocp.methods.sweep.system import ControlSystem
from ocp.problem.conversion import standard_form


def system_of(rate, objective, controls=None, end=1):
    model = ocp.build(
        time={"end": end},
        states={"x": 1},
        controls=controls or {},
        dynamics={"x": rate},
        objective={"minimize": objective},
    )
    return ControlSystem(standard_form(model))


def constant_guess(system, count):
    stages, coefficients = np.ones((count, scheme.STAGES, 1)), np.zeros((count, scheme.TERMS, system.m))
    return Nominal.assemble(system, np.linspace(0, 1, count + 1), stages, coefficients, 1.0)


def simulate(guess, decisions):
    gains = np.zeros((*decisions.shape, guess.system.n + 1))
    nominal = guess
    for _ in range(2):  # the second pass takes the states to rounding
        nominal = sweep_forward(
            nominal, Linearisation(nominal), Policy(decisions, gains, decisions, decisions), guess.sizes, 20
        )
    return nominal


def fitted_order(counts, errors):
    return -np.polyfit(np.log(counts), np.log(np.abs(errors)), 1)[0]


def test_states_costates_and_objective_have_the_declared_order():
    system, counts, growth = system_of("x", "final(x)", end=4), [4, 6, 8], np.exp(4)
    iterates = [simulate(guess := constant_guess(system, count), guess.decisions) for count in counts]
    costates = [Expansion(Linearisation(nominal), np.zeros(0)).costates[0, 0] for nominal in iterates]
    for values in ([nominal.objective for nominal in iterates], costates):
        assert fitted_order(counts, np.array(values) - growth) == pytest.approx(scheme.ORDER, abs=0.3)


def test_controls_have_the_declared_order():
    system = system_of("u", "integral(x^2 + u^2)", {"u": {}}, end=2)
    counts, errors = [4, 8, 16], []
    for count in counts:
        guess = Guess(constant_guess(system, count), np.ones(1), np.zeros((count, 1), bool), np.zeros(0))
        descent = Descent(guess, 1e-11, lambda *row: None)
        assert descent.run(1e-11, 10)
        _, u, s = descent.nominal.sample(np.linspace(0, 1, 9)).T
        errors.append(np.abs(u + np.sinh(2 - 2 * s) / np.cosh(2)).max())
    assert fitted_order(counts, errors) == pytest.approx(scheme.TERMS, abs=0.3)


def test_the_gradient_matches_finite_differences_in_controls_and_mesh_points():
    system = system_of("-x^1.5*u + sin(3*t)/(1 + x)", "integral(t*x^2 + exp(u)) + final(x^3)", {"u": [0, 1]})
    guess, random = constant_guess(system, 2), np.random.default_rng(0)
    decisions = np.c_[random.uniform(0.2, 0.8, (2, scheme.TERMS)), guess.mesh[1:]]
    gradient = Expansion(Linearisation(simulate(guess, decisions)), np.zeros(0)).gradient[:, system.n + 1 :]
    for index in [(0, 0), (1, 2), (0, -1)]:
        nudge = np.zeros(decisions.shape)
        nudge[index] = 1e-5
        slope = (simulate(guess, decisions + nudge).objective - simulate(guess, decisions - nudge).objective) / 2e-5
        assert gradient[index] == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize(
    ("cost", "best"), [("u^2", [0, 0.25, 1]), ("u/4", [0, 1, 1]), ("u^1.5", [0, 1 / 9, 1]), ("u - u^2/4", [0, 0, 1])]
)
def test_the_control_law_minimises_the_hamiltonian(cost, best):
    system = system_of("-u", f"integral({cost})", {"u": [0, 1]})
    points, factors = np.tile([1.0, 0.3, 0.5], (3, 1)), np.array([[-1, 1], [0.5, 1], [3, 1]])
    assert minimiser(system, points, factors, 0) == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize("most", [0, 100], ids=["by a complex step", "written out"])
def test_the_hessian_of_a_weighted_sum(monkeypatch, most):
    monkeypatch.setattr(derivatives, "_MOST_TERMS", most)
    x, y, z, k = map(Name, "xyzk")
    expressions = {"a": multiply(k, x, x, y), "b": add(z, divide(y, x))}
    hessian = derivatives.Functions(expressions, ("x", "y", "z"), ("k",)).hessian
    point, weights = np.array([[2.0, 3.0, 5.0]]), np.array([[1.0, 8.0]])
    assert hessian(point, np.array([1.0]), weights)[0] == pytest.approx(np.array([[12, 2, 0], [2, 0, 0], [0, 0, 0]]))
