"""Each kind of recipe against a closed form, and what happens when there is no figure."""

import json
import math
import re
import tomllib
from pathlib import Path

import pytest

import ocp
from ocp.cli import main
from ocp.workflows.reproduce import computing

# x = cos(t) and y = sin(t) while u is off.
CIRCLE = """
time.end = 10
states = { x = 1, y = 0 }
controls.u = [0, 1]
dynamics = { x = "-y", y = "x*(1 + u)" }
"""

# R0 = beta*(1 - u)/(gamma + mu) = 2, and the endemic equilibrium is S = 1/2, I = 1/6.
SIR = """
time.end = 10
parameters = { beta = 0.6, gamma = 0.2, mu = 0.1 }
states = { S = 0.9, I = 0.1 }
controls.u = [0, 1]
dynamics = { S = "mu - beta*(1 - u)*S*I - mu*S", I = "beta*(1 - u)*S*I - (gamma + mu)*I" }
scenarios.mild.beta = 0.15
analysis.infected = ["I"]
"""

# Effort pays until c before the end, so u stops at t = 3 and v at t = 2. Against doing nothing, u spends 3 and
# averts 7.5, and v spends 4 and averts 6.
STOCK = """
time.end = 4
parameters = { c = 1 }
states.x = 10
controls = { u = [0, 1], v = [0, 1] }
dynamics.x = "-u - v"
objective.minimize = "integral(x + c*u + 2*v)"
outcomes = { spent = "integral(c*u + 2*v)", burden = "integral(x)" }
strategies = { first = ["u"], second = ["v"] }
scenarios.dear.c = 3
analysis = { cost = "spent", harm = "burden" }
"""


def model_with(text, *claims):
    """Each claim is the inside of an inline table."""
    tables = [{"where": "here", "printed": "1", **tomllib.loads(f"claim = {{{claim}}}")["claim"]} for claim in claims]
    return ocp.build(tomllib.loads(text), claims=tables)


def audit(text, claim, **options):
    (result,) = ocp.reproduce(model_with(text, claim), **options).claims
    return result


@pytest.mark.parametrize(
    ("text", "claim", "expected"),
    [
        (SIR, 'value = "beta/365"', 0.6 / 365),
        (CIRCLE, 'value = "x", at = 1', math.cos(1)),
        (CIRCLE, 'value = "integral(x) + final(x)"', math.sin(10) + math.cos(10)),
        (CIRCLE, 'value = "x/final(x)", at = 1', math.cos(1) / math.cos(10)),
        (CIRCLE, 'value = "final(x)", controls = { u = 0.44 }, set = { time.end = 2 }', math.cos(2.4)),
        (CIRCLE, 'value = "u", controls = { u = "t/10" }, at = 3', 0.3),
        (CIRCLE, 'value = "x + y", at = { peak = "x + y" }', math.sqrt(2)),
        (CIRCLE, 'value = "t", at = { peak = "y", after = 3 }', 2.5 * math.pi),
        (CIRCLE, 'value = "t", at = { trough = "y", before = 4 }', 4),
        (CIRCLE, 'value = "t", at = { zero = "x - 0.5" }', math.pi / 3),
        (CIRCLE, 'value = "t", at = { zero = "x", number = 3 }', 2.5 * math.pi),
        (CIRCLE, 'value = "t", at = { zero = "y" }', math.pi),  # to start at 0 is not to cross it
        (SIR, 'value = "R0"', 2),
        (SIR, 'value = "1 - 1/R0", controls = { u = "2*mu" }', 0.375),
        (SIR, 'value = "R0", scenario = "mild", set = { gamma = 0.4 }', 0.3),
        (SIR, 'sensitivity = "gamma"', -2 / 3),
        (SIR, 'value = "I/S", at = { equilibrium = "endemic" }', 1 / 3),
        (SIR, 'value = "S", at = { equilibrium = "free" }', 1),
        (SIR, 'eigenvalue = 1, at = { equilibrium = "free" }', 0.3),
        (SIR, 'eigenvalue = 2, at = { equilibrium = "endemic" }', -0.1),
        (SIR, 'eigenvalue = 1, part = "imaginary", at = { equilibrium = "endemic" }', math.sqrt(0.02)),
        (SIR, 'reduction = "R0", controls = { u = 0.25 }', 0.25),
        (STOCK, 'value = "objective"', 33.5),
        (STOCK, 'value = "objective", strategy = "none"', 40),
        (STOCK, 'value = "objective", strategy = "first", scenario = "dear"', 39.5),
        (STOCK, 'value = "t", at = { junction = "v" }', 2),
        (STOCK, 'averted = "burden", strategy = "first"', 7.5),
        (STOCK, 'averted = "x", at = 4, against = "second"', 3),
        (STOCK, 'averted = "burden", strategy = "first", against = "dear"', 4),
        (STOCK, 'reduction = "burden", against = { controls = { u = 1 } }', 5.5 / 32),
        (STOCK, 'icer = "all", against = "first"', 4 / 6),
        (STOCK, 'icer = "first", against = "none"', 3 / 7.5),
        (STOCK, 'icer = "first"', -1 / 1.5),
        (STOCK, 'icer = "first", round = 2', 3 / 7.5),
        (CIRCLE, 'icer = "b", against = "a", table = { a = [10, 2], b = [25, 5] }', 5),
        (CIRCLE, 'icer = "a", table = { a = [10, 4], b = [25, 5] }', 2.5),
    ],
)
def test_recipe(text, claim, expected):
    result = audit(text, claim)
    assert result.computed == pytest.approx(expected, rel=1e-6), result.remark


def test_the_sweep_gives_the_same_figure():
    assert audit(STOCK, 'value = "objective"', method="sweep").computed == pytest.approx(33.5, rel=1e-6)


def test_a_name_of_the_model_comes_before_a_built_in_one():
    assert audit(CIRCLE + "parameters.R0 = 7", 'value = "R0"').computed == 7


def test_an_order_ranks_strategies_scenarios_and_named_cases():
    claim = 'value = "objective", among.idle.controls = {}, printed = "all < dear < first < idle"'
    result = audit(STOCK, claim)
    assert (result.standing, result.computed) == ("does not follow", "all < first < dear < idle")
    assert "dear = 37.5" in result.remark


def test_a_row_has_a_figure_for_each_item_and_a_cause_only_where_there_is_a_gap():
    claim = """value = ["beta", "gamma", "mu"], printed = ["0.60", "0.202", "0.3"], cause = "A slip.", \
        instead = { set = [{}, {}, { mu = 0.3 }] }"""
    claims = ocp.reproduce(model_with(SIR, claim)).claims
    assert [(c.standing, c.remark, c.instead and c.instead.standing) for c in claims] == [
        ("matches", "", None),
        ("close", "A slip.", "close"),
        ("does not follow", "A slip.", "matches"),
    ]
    assert claims[2].gap == pytest.approx(-2 / 3)


def test_claims_apply_on_top_of_the_callers_changes():
    model = ocp.vary(model_with(SIR, 'value = "beta + gamma", set = { gamma = 1 }'), set={"beta": 2, "gamma": 5})
    assert ocp.reproduce(model).claims[0].computed == 3


@pytest.mark.parametrize(
    ("text", "claim", "standing", "words"),
    [
        (SIR, 'about = "only a label"', "no recipe", ""),
        (SIR, 'value = "I", scenario = "mild", at = { equilibrium = "endemic" }', "does not follow", "no endemic"),
        (CIRCLE, 'value = "t", at = { zero = "x - 2" }', "does not follow", "no zero"),
        (STOCK, 'value = "t", at = { junction = "u", number = 2 }', "does not follow", "only 1 junction"),
        (STOCK, 'icer = "second", round = 2', "does not follow", "second with first"),
        (
            SIR.replace("S*I", "S*sqrt(I)"),
            'eigenvalue = 1, at = { equilibrium = "free" }',
            "not computed",
            "eigenvalue",
        ),
        (SIR, 'value = "log(-final(S))"', "not computed", "no finite value"),
        (CIRCLE, 'value = "t", at = { peak = "sqrt(x)" }', "not computed", "no finite value"),
        (SIR.replace("beta*", "beta*t*"), 'value = "R0"', "not computed", "time"),
        (SIR.replace("beta*", "beta*t*"), 'value = "I", at = { equilibrium = "endemic" }', "not computed", "time"),
        (STOCK + 'constraints.goal = "final(x) <= -5"', 'value = "objective"', "not computed", ""),
    ],
)
def test_where_there_is_no_figure(text, claim, standing, words):
    result = audit(text, claim)
    assert (result.standing, result.computed) == (standing, None)
    assert words in result.remark


def test_running_out_of_time_is_no_mismatch():
    model = model_with(STOCK, 'value = "objective", cause = "A slip."', 'value = "c"')
    late, arithmetic = ocp.reproduce(model, time_limit=1e-9).claims
    assert (late.standing, arithmetic.standing) == ("not computed", "matches")
    assert "time limit" in late.remark
    assert "slip" not in late.remark


def test_a_simulations_warning_stays_with_its_figure():
    assert "bounds" in audit(CIRCLE, 'value = "final(x)", controls = { u = 2 }').remark


@pytest.fixture
def solves(monkeypatch):
    calls, solve = [], ocp.solve
    monkeypatch.setattr(computing, "solve", lambda *args, **options: calls.append(args) or solve(*args, **options))
    return calls


def test_each_problem_is_solved_once(solves):
    model = model_with(
        STOCK,
        'value = "objective"',
        'value = "spent", strategy = "u+v"',
        'value = "spent", scenario = "dear"',
        'value = "burden", set = { c = 3 }',
    )
    ocp.reproduce(model)
    assert len(solves) == 2


def test_solutions_are_reused_only_for_their_own_problem(solves):
    model = model_with(STOCK, 'value = "objective"', 'value = "objective", strategy = "first"')
    other = model_with(STOCK.replace("2*v", "3*v"))
    given = [ocp.solve(model, strategy="first"), ocp.solve(other), ocp.solve(ocp.vary(model, scenario="dear"))]
    solves.clear()
    claims = ocp.reproduce(model, solutions=given).claims
    assert [claim.computed for claim in claims] == pytest.approx([33.5, 35.5])
    assert len(solves) == 1


@pytest.mark.parametrize(
    ("text", "claim", "words"),
    [
        (STOCK, 'valeu = "spent"', "valeu: .* 'value'"),
        (STOCK, 'value = "spnet"', "value: .* 'spent'"),
        (STOCK, 'value = "spent", strategy = "frist"', "strategy: .* 'first'"),
        (STOCK, 'value = "spent", scenario = "deer"', "scenario: .* 'dear'"),
        (STOCK, 'value = "spent", set = { cc = 1 }', "cc.* 'c'"),
        (STOCK, 'value = "spent", set = 3', "set: expected a table"),
        (STOCK, 'value = "spent", controls = { uu = 1 }', "controls.uu: .* 'u'"),
        (STOCK, 'value = "spent", controls = { u = 1 }, strategy = "first"', "not both"),
        (STOCK, 'strategy = "first"', "nothing says what to compute"),
        (STOCK, 'value = "spent", averted = "spent"', "value and averted"),
        (STOCK, 'value = "spent", round = 1', "round: this does not go with value"),
        (STOCK, 'value = "x"', "varies with time"),
        (STOCK, 'value = "x", at = 5', "at: 5 is outside the horizon"),
        (STOCK, 'value = "x", at = "peak"', "at: expected a time"),
        (STOCK, 'value = "x", at = { peek = "x" }', "at.peek: .* 'peak'"),
        (STOCK, 'value = "x", at = { peak = "c" }', "does not vary"),
        (STOCK, 'value = "x", at = { peak = "x", after = 3, before = 2 }', "no time between"),
        (STOCK, 'value = "t", at = { junction = "x" }', "no control 'x'"),
        (STOCK, 'value = "t", at = { junction = "u", number = 0 }', "at.number: expected a whole number"),
        (STOCK, 'value = ["c", "c"]', "one item for each printed figure: 1, not 2"),
        (STOCK, 'value = "c", printed = "a lot"', "printed: cannot read"),
        (STOCK, 'value = "spent", printed = "first < secnd"', "printed: .* 'second'"),
        (STOCK, 'value = "spent", printed = "first < b", among.bb.scenario = "dear"', "among.bb: .* 'b'"),
        (STOCK, 'value = "spent", among.b.scenario = "dear"', "among: this goes with an order"),
        (STOCK, 'value = "spent", instead = { scenario = "deer" }', "instead.scenario: .* 'dear'"),
        (STOCK, 'averted = "spent", against = "nothing"', "against: .* 'nothing'"),
        (STOCK, 'icer = "frist"', "icer: .* 'first'"),
        (STOCK, 'icer = "a", table = { a = [1] }', r"table.a: .* \[cost, effect\]"),
        (SIR, 'icer = "all"', "harm or effect"),
        (SIR, 'value = "objective"', "no objective"),
        (SIR, 'value = "final(S)", strategy = "all"', "no objective"),
        (STOCK, 'reduction = "R0", strategy = "first"', "needs no optimum"),
        (SIR, 'value = "R0", controls = { u = "t/10" }', "effort must be constant"),
        (SIR, 'value = "R0", controls = { u = 2 }', "outside its bounds"),
        (CIRCLE, 'value = "R0"', "infected classes"),
        (SIR, 'sensitivity = "gama"', "sensitivity: .* 'gamma'"),
        (SIR, "eigenvalue = 1", "needs an equilibrium"),
        (SIR, 'eigenvalue = 3, at = { equilibrium = "free" }', "from 1 to 2"),
        (SIR, 'value = "final(S)", at = { equilibrium = "free" }', "an equilibrium has no"),
    ],
)
def test_a_bad_claim_is_named_with_its_cause(text, claim, words):
    with pytest.raises(ocp.InputError, match=rf"claims\[1\] \(here\): .*{words}"):
        ocp.reproduce(model_with(text, claim))


def test_all_faults_are_reported_before_any_solve(solves):
    model = model_with(STOCK, 'value = "objective"', 'value = "xx", scenario = "deer"', 'valeu = "c", printed = "?"')
    with pytest.raises(ocp.InputError) as error:
        ocp.reproduce(model)
    places = re.findall(r"claims\[(\d)\] \(here\): (\w+)", str(error.value))
    assert sorted(places) == [("2", "scenario"), ("2", "value"), ("3", "printed"), ("3", "valeu")]
    assert not solves


@pytest.mark.parametrize(
    ("recipe", "status", "standing"),
    [('value = "2"', 0, "does not follow"), ("", 0, "no recipe"), ('value = "log(-final(S))"', 1, "not computed")],
)
def test_the_command(tmp_path, capsys, recipe, status, standing):
    path = tmp_path / "paper.toml"
    path.write_text(f'{SIR}\n[[claims]]\nwhere = "Table 2"\nprinted = "22.965"\n{recipe}')
    assert main(["reproduce", str(path), "--json"]) == status
    (claim,) = json.loads(capsys.readouterr().out)["claims"]
    assert (claim["where"], claim["printed"], claim["standing"]) == ("Table 2", "22.965", standing)
    assert main(["reproduce", str(path)]) == status
    assert re.search(rf"22\.965 .* {standing}", capsys.readouterr().out)


def test_the_frame_has_a_row_for_each_figure():
    frame = ocp.reproduce(model_with(SIR, 'value = "mu", instead = { value = "10*mu" }')).to_frame()
    assert frame[["computed", "instead.computed", "instead.standing"]].values.tolist() == [[0.1, 1.0, "matches"]]
    assert ocp.reproduce(model_with(SIR)).to_frame().empty


def test_the_manuals_examples_give_what_it_shows(tmp_path, capsys):
    page = (Path(__file__).parents[2] / "docs" / "reproduce.md").read_text(encoding="utf-8")
    first, *others = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    path, base = tmp_path / "mine.toml", ocp.catalogue()["rittisak2015_campaign"].read_text(encoding="utf-8")
    path.write_text(base + first, encoding="utf-8")
    assert main(["reproduce", str(path)]) == 0
    assert capsys.readouterr().out in page
    path.write_text("".join([base, *others]), encoding="utf-8")
    assert {(claim.instead or claim).standing for claim in ocp.reproduce(ocp.load(path)).claims} == {"matches"}
