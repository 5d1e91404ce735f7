"""Equilibria, their stability, and well-posedness."""

import math

import numpy as np
import pytest
from analysis.zoo import MODELS, analysed, make, sir

import ocp
from ocp.expressions.printing import to_text


def states(analysis):
    return np.array([list(equilibrium.state.values()) for equilibrium in analysis.equilibria])


@pytest.mark.parametrize("name", MODELS)
def test_elimination_and_search_find_the_known_equilibria(name):
    exact, searched = analysed(name), ocp.analyze(MODELS[name][0](), symbolic_limit=0)
    assert [equilibrium.stable for equilibrium in exact.equilibria] == MODELS[name][2]
    assert states(searched) == pytest.approx(states(exact), rel=1e-7, nan_ok=True)
    assert not searched.complete


def test_values_and_eigenvalues():
    free, endemic = analysed("sir").equilibria
    assert (free.kind, endemic.kind) == ("free", "endemic")
    assert free.eigenvalues == pytest.approx((1.5, -0.1, -0.1))
    assert endemic.state == pytest.approx({"S": 25, "I": 15, "R": 60})
    assert endemic.eigenvalues == pytest.approx((-0.1, -0.2 + 0.11**0.5 * 1j, -0.2 - 0.11**0.5 * 1j))


def test_backward_bifurcation_has_two_endemic_equilibria():
    # 1/(0.1 + 0.01 I) = 1 + 12/(1 + I)
    assert states(analysed("backward bifurcation"))[1:, 1] == pytest.approx(sorted(np.roots([1, -77, 30])))


def test_square_root_incidence():
    analysis = ocp.analyze(sir("beta*sqrt(S*I)", parameters={"beta": 0.5}))
    free, endemic = analysis.equilibria
    assert analysis.complete
    assert (free.stable, free.stability) == (None, "not differentiable")
    assert endemic.state == pytest.approx({"S": 50 / 3, "I": 50 / 3, "R": 200 / 3})


def test_complete_only_where_proved():
    complete = {name for name in MODELS if analysed(name).complete}
    assert complete >= {"sir", "two strains", "backward bifurcation", "vector and host"}
    assert not complete & {"media", "poisson", "closed sir", "closed sirs", "counter", "no births at all"}


@pytest.mark.parametrize("name", ["pang2019", "herdiana2023", "widayani", "educated", "rittisak2015"])
def test_catalogue_is_solved_exactly(name):
    analysis = ocp.analyze(ocp.load(name))
    assert analysis.complete
    assert analysis.well_posedness.invariant
    assert sum(equilibrium.stable for equilibrium in analysis.equilibria) == 1


def test_a_running_count_has_no_value_where_it_grows():
    free, endemic = analysed("counter").to_dict()["equilibria"]
    assert free["state"] == {"S": 1000, "I": 0, "C": 10}
    assert endemic["state"] == {"S": 500, "I": 500, "C": None}


def test_without_infected_classes():
    assert states(ocp.analyze(sir(infected=""))) == pytest.approx(states(analysed("sir")))


def test_an_equilibrium_at_which_a_bracket_vanishes():
    model = make({"r": 0.3, "K": 0.7, "a": 0.11}, {"x": 0.1}, dynamics=["r*x*(1 - x/K/3)*(x/a - 1)"])
    for limit in (5, 0):
        assert sorted(states(ocp.analyze(model, symbolic_limit=limit))[:, 0]) == pytest.approx([0, 0.11, 2.1])


def random_model(seed):
    """A chain of classes with random extra flows, some of them by contact, in a population of 1 to 1e8."""
    random = np.random.default_rng(seed)
    count, size = int(random.integers(3, 7)), 10 ** int(random.integers(0, 9))
    parameters = {"mu": round(10 ** random.uniform(-3, -1), 4), "K": size}
    rates = [f"{'' if i else 'mu*K'} - mu*X{i}" for i in range(count)]
    pairs = [(i, i + 1) for i in range(count - 1)] + [random.choice(count, 2, replace=False) for _ in range(2)]
    for k, (source, target) in enumerate(pairs):
        parameters[f"k{k}"] = round(10 ** random.uniform(-2, 0.3), 3)
        contact = f"*X{random.integers(1, count)}/K" if source == 0 or random.random() < 0.3 else ""
        rates[source] += f" - k{k}*X{source}{contact}"
        rates[target] += f" + k{k}*X{source}{contact}"
    classes = [f"X{i}" for i in range(count)]
    return make(parameters, dict.fromkeys(classes, size / count), " ".join(classes[1:]), dynamics=rates)


@pytest.mark.parametrize("seed", range(15))
def test_random_models(seed):
    exact, searched = (ocp.analyze(random_model(seed), symbolic_limit=limit) for limit in (30, 0))
    assert exact.complete
    assert states(searched) == pytest.approx(states(exact), rel=1e-7)
    assert exact.equilibria[0].stable == (exact.R0 < 1)
    assert states(exact).sum(axis=1) == pytest.approx(exact.model.parameters["K"].value)


def test_total_and_bound():
    [population] = ocp.analyze(ocp.load("pang2019")).well_posedness.populations
    assert to_text(population.rate) == "Lambda - mu*(P + L + S + Q_t + Q_p + C) - d*C"
    assert population.bound == population.limit == pytest.approx(1.5e8)
    assert [p.bound for p in analysed("vector and host").well_posedness.populations] == pytest.approx([100, 400])
    assert analysed("logistic").well_posedness.populations[0].limit == pytest.approx(0.9**2 * 1000 / (4 * 0.5 * 0.4))


def test_a_flow_that_enters_no_class_shows():
    rates = ["A - beta*S*I - mu*S", "beta*S*I - (gamma + mu)*I", "p*gamma*I - mu*R"]
    model = make({"A": 1, "mu": 0.1, "beta": 1, "gamma": 1, "p": 0.5}, {"S": 1, "I": 1, "R": 0}, dynamics=rates)
    assert ocp.analyze(model).well_posedness.populations[0].to_dict()["leaks"] == {"I": "gamma*(1 - p)*I"}


def test_growth_has_no_bound():
    [population] = ocp.analyze(make({}, {"x": 1}, dynamics=["x/10"])).well_posedness.populations
    assert population.bound is None


@pytest.mark.parametrize(
    ("rate", "invariant"),
    [("y*(1 + sin(t)/2) - x", True), ("1 - exp(-y) - x", True), ("y*sin(t) - x", False), ("1 - y - x", False)],
)
def test_invariance(rate, invariant):
    found = ocp.analyze(make({}, {"x": 1, "y": 1}, dynamics=[rate, "-y"])).well_posedness
    assert found.invariant is invariant
    assert invariant or "at x = 0" in found.message


def test_seasonal_births_are_bounded_by_their_peak():
    analysis = ocp.analyze(make({}, {"x": 1}, dynamics=["2*(1 + cos(2*pi*t)/2) - x/10"]))
    assert (analysis.equilibria, analysis.complete) == ((), False)
    assert math.isclose(analysis.well_posedness.populations[0].limit, 30)
