import json
import random
from fractions import Fraction
from itertools import combinations

import pytest

import ocp
from ocp.errors import InputError
from ocp.workflows.compare import icer
from ocp.workflows.compare.ranking import rank

TABLE = {"nothing": (0, 0), "leaflets": (300, 10), "quitline": (400, 40), "gum": (900, 35), "clinics": (1600, 70)}
PANG = {"a": (5.1856e10, 1.1929e10), "b": (5.3703e10, 1.1313e10), "c": (5.7229e10, 1.0139e10), "No strategy": (0, 0)}


def standings(ranking):
    return {name: (row.standing, row.icer) for name, row in ranking.strategies.items()}


def test_both_kinds_of_dominance():
    ranking = icer(TABLE)
    assert standings(ranking) == {
        "nothing": ("frontier", None),
        "leaflets": ("extendedly dominated", None),
        "gum": ("dominated", None),
        "quitline": ("frontier", 10),
        "clinics": ("frontier", 40),
    }
    assert ranking.strategies["gum"].dominated_by == ("quitline",)
    assert ranking.strategies["leaflets"].dominated_by == ("nothing", "quitline")
    assert [row.acer for row in ranking.strategies.values()] == [None, 30, 900 / 35, 10, 1600 / 70]
    assert list(ranking.to_frame().strategy) == ["nothing", "leaflets", "gum", "quitline", "clinics"]
    assert json.loads(json.dumps(ranking.to_dict(), allow_nan=False)) == ranking.to_dict()


def test_pairwise_elimination_gives_the_figures_of_pang2019():
    ranking = icer(PANG)
    figures = [figure for step in ranking.pairwise for figure in (step.first_icer, step.second_icer)]
    assert figures == pytest.approx([5.6444, -3.0034, 4.7470, -2.9984], abs=5e-5)
    assert [step.dropped for step in ranking.pairwise] == ["c", "b"]
    assert ranking.pairwise_choice == "a"


def test_ties_share_their_place_and_equal_effects_go_to_the_cheaper():
    ranking = icer({"none": (0, 0), "a": (10, 5), "twin": (10, 5), "dear": (11, 5), "weak": (10, 4)})
    assert standings(ranking)["a"] == standings(ranking)["twin"] == ("frontier", 2)
    assert ranking.strategies["twin"].tied_with == ("a",)
    assert ranking.frontier == ("none", "a", "twin")


def test_collinear_decimals_stay_on_the_frontier():
    assert len(icer({str(i): (0.1 * i + 7, 0.3 * i) for i in range(30)}).frontier) == 30


def test_cost_saving_and_harmful_strategies():
    ranking = icer({"none": (100, 0), "saves": (40, 5), "cuts": (10, -4), "more": (160, 8)})
    assert standings(ranking) == {
        "cuts": ("frontier", None),
        "none": ("dominated", None),
        "saves": ("frontier", 30 / 9),
        "more": ("frontier", 40),
    }
    assert [name for name, row in ranking.strategies.items() if row.cost_saving] == ["saves"]
    assert ranking.strategies["cuts"].acer is None


def test_a_solvers_noise_makes_no_icer():
    table = {"none": (0, 0), "idle": (1e-19, 3e-9), "a": (5, 2), "a+idle": (5 + 1e-9, 2 + 1e-8)}
    ranking = rank(table, resolution=1e-6, effect_offset=10)
    assert ranking.strategies["idle"].tied_with == ("none",)
    assert ranking.strategies["idle"].acer is None
    assert ranking.strategies["a+idle"].icer == pytest.approx(2.5)


@pytest.mark.parametrize("amount", [-1, float("nan"), float("inf")])
def test_willingness_to_pay_is_checked(amount):
    with pytest.raises(InputError, match="willingness to pay"):
        icer(TABLE, willingness_to_pay=amount)


def brute_force(point, points):
    cost, effect = point
    if any(p != point and p[0] <= cost and p[1] >= effect for p in points):
        return "dominated"
    for left, right in combinations(sorted(points, key=lambda p: p[1]), 2):
        if left[1] < effect < right[1]:
            share = Fraction(effect - left[1], right[1] - left[1])
            if left[0] + share * (right[0] - left[0]) < cost:
                return "extendedly dominated"
    return "frontier"


def test_against_brute_force_in_exact_arithmetic():
    rng = random.Random(1)
    for _ in range(1500):
        effects = [rng.randint(-2, 7) for _ in range(rng.randint(1, 8))]
        whole = {f"s{i}": (effect + rng.randint(-3, 3), effect) for i, effect in enumerate(effects)}
        money, health, pay = rng.choice([1, 0.1, 1e9]), rng.choice([1, 0.3, 1e-7]), rng.uniform(0, 4)
        scaled = {name: (cost * money, effect * health) for name, (cost, effect) in whole.items()}
        ranking = icer(scaled, willingness_to_pay=pay * money / health)
        assert {name: row.standing for name, row in ranking.strategies.items()} == {
            name: brute_force(point, whole.values()) for name, point in whole.items()
        }
        frontier = sorted({whole[name] for name in ranking.frontier})
        for name in ranking.frontier:
            (cost, effect), i = whole[name], frontier.index(whole[name])
            slope = (cost - frontier[i - 1][0]) / (effect - frontier[i - 1][1]) * money / health if i else None
            assert ranking.strategies[name].icer == pytest.approx(slope)
        benefit = {name: pay * effect - cost for name, (cost, effect) in whole.items()}
        assert benefit[ranking.choice] == max(benefit.values())
        # The elimination always leaves the least cost for a unit of effect.
        ratios = {name: Fraction(cost, effect) for name, (cost, effect) in whole.items() if effect > 0}
        assert ratios.get(ranking.pairwise_choice) == min(ratios.values(), default=None)


def test_a_willingness_to_pay_in_quotes_is_bad_input():
    with pytest.raises(ocp.InputError, match="willingness to pay: '3' is not a finite number"):
        ocp.icer({"A": (1, 1)}, willingness_to_pay="3")
