"""Fits to data that the tests generate, against closed forms and SciPy."""

import datetime
import json
import math

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import optimize, stats

import ocp
from ocp.cli import main
from ocp.workflows.fit import diagnostics, driver, search
from ocp.workflows.study.design import latin_hypercube

T = np.arange(1.0, 16.0)
NOISE = np.random.default_rng(7).standard_normal(len(T))
CURVE = 80 * np.exp(-0.2 * T)
FILE = """\
# Generated data, and a guess that is far off.
[Time]
end = 15
unit = "day"

[parameters]
x0 = { value = 900, range = [1, 1000] }  # at the start
κ = { value = 5, range = [1e-4, 10] }

[states]
x = "x0"

[dynamics]
dx/dt = "−κ*x"

[fit]
data = "data.csv"
unknowns = ["x0", "κ"]
"""


def decay(**fit):
    parameters = {"x0": {"value": 900, "range": [1, 1000]}, "k": {"value": 5, "range": [1e-4, 10]}}
    tables = {"time": {"end": 15, "unit": "day"}, "states": {"x": "x0"}, "dynamics": {"x": "-k*x"}}
    return ocp.build(tables, parameters=parameters, fit={"unknowns": ["x0", "k"]} | fit)


def values(fit):
    return [each.value for each in fit.estimates.values()]


def test_a_straight_line_has_the_textbook_errors_and_intervals():
    y = 3 + 0.5 * T + NOISE
    ranged = {"value": 0, "range": [-50, 50]}
    tables = {"time": {"end": 15}, "states": {"x": "a"}, "dynamics": {"x": "b"}, "fit": {"unknowns": ["a", "b"]}}
    fit = ocp.fit(ocp.build(tables, parameters={"a": ranged, "b": ranged}), pd.DataFrame({"t": T, "x": y}))
    line, b = stats.linregress(T, y), fit.estimates["b"]
    assert values(fit) == pytest.approx([line.intercept, line.slope])
    assert b.standard_error == pytest.approx(line.stderr)
    half = line.stderr * math.sqrt(13 * math.expm1(3.841 / 15))
    assert b.interval == pytest.approx((line.slope - half, line.slope + half), rel=1e-4)
    assert fit.correlations["a"]["b"] == pytest.approx(-T.mean() / math.sqrt((T**2).mean()))
    assert fit.aic == pytest.approx(15 * (math.log(2 * math.pi * fit.ssr / 15) + 1) + 6)


LAWS = {
    "lognormal": (CURVE * np.exp(0.2 * NOISE), lambda y, m, s: stats.lognorm.logpdf(y, s, scale=m)),
    "poisson": (np.random.default_rng(1).poisson(CURVE), lambda y, m, _: stats.poisson.logpmf(y, m)),
    "negative_binomial": (
        np.random.default_rng(2).negative_binomial(4, 4 / (4 + CURVE)),
        lambda y, m, k: stats.nbinom.logpmf(y, k, k / (k + m)),
    ),
}


@pytest.mark.parametrize("noise", LAWS)
def test_each_noise_has_scipys_likelihood(noise):
    y, density = LAWS[noise]
    fit = ocp.fit(decay(), pd.DataFrame({"t": T, "x": y}), noise=noise)

    def misfit(z):
        return -density(y, np.exp(z[0] - z[1] * T), np.exp(z[2])).sum()

    best = optimize.minimize(misfit, [4, 0.2, 0], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12})
    assert fit.neg_log_likelihood == pytest.approx(best.fun, abs=1e-6)
    assert values(fit) == pytest.approx([math.exp(best.x[0]), best.x[1]], rel=1e-4)


@pytest.mark.parametrize("key", ["standard_error", "weight"])
def test_a_column_of_standard_errors_or_weights(key):
    spread = 0.5 + T / 5
    data = pd.DataFrame({"t": T, "y": CURVE + spread * NOISE, "s": spread if key == "standard_error" else spread**-2})
    fit = ocp.fit(decay(observed={"y": {"value": "x", key: "s"}}), data)
    best, covariance = optimize.curve_fit(
        lambda t, a, k: a * np.exp(-k * t), T, data.y, (80, 0.2), spread, absolute_sigma=key == "standard_error"
    )
    assert values(fit) == pytest.approx(best, rel=1e-5)
    assert [e.standard_error for e in fit.estimates.values()] == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-4)


def test_counts_between_observations_with_a_gap():
    counts = -np.diff(np.r_[80, CURVE])
    counts[4] = np.nan
    fit = ocp.fit(decay(observed={"new": "integral(k*x)"}), pd.DataFrame({"t": T, "new": counts}))
    assert (fit.observations, values(fit)) == (14, pytest.approx([80, 0.2]))


def test_what_the_data_cannot_tell_apart_gets_no_precision():
    ranged = {"value": 1, "range": [0.01, 10]}
    tables = {"time": {"end": 15}, "states": {"x": 80}, "dynamics": {"x": "-a*b*x"}, "fit": {"unknowns": ["a", "b"]}}
    fit = ocp.fit(ocp.build(tables, parameters={"a": ranged, "b": ranged}), pd.DataFrame({"t": T, "x": CURVE + NOISE}))
    assert not fit.identifiable and "They fix only a*b" in fit.warnings[0]
    assert [each.standard_error for each in fit.estimates.values()] == [None, None]


def test_an_estimate_on_its_bound_is_named():
    fit = ocp.fit(decay(), pd.DataFrame({"t": T, "x": 20 + T + NOISE}))
    assert fit.estimates["k"].at_bound and fit.estimates["k"].interval[0] is None
    assert "k is on the end of its range" in fit.warnings[0]


def test_a_fit_that_a_fresh_simulation_contradicts_fails(monkeypatch):
    def one_per_cent_more(model, *args, **options):
        more = ocp.vary(model, {"x0": 1.01 * model.parameters["x0"].value})
        return ocp.simulate(more, *args, **options)

    monkeypatch.setattr(driver, "simulate", one_per_cent_more)
    fit = ocp.fit(decay(), pd.DataFrame({"t": T, "x": CURVE}), raise_on_failure=False)
    assert fit.message == diagnostics.NotConfirmed(0.01 / 1.01).sentence()


def test_a_search_that_stops_short_fails(monkeypatch):
    def stalled(residuals, start, *args, **options):
        return optimize.OptimizeResult(x=start, cost=(residuals(start) ** 2).sum() / 2)

    monkeypatch.setattr(search, "least_squares", stalled)
    fit = ocp.fit(decay(), pd.DataFrame({"t": T, "x": CURVE + NOISE}), starts=1, raise_on_failure=False)
    assert not fit.converged and "stopped short of an optimum" in fit.message


def test_a_workbook_with_titles_dates_per_cent_and_a_second_table(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Generated data"], [], ["Date", "Share\nof adults [note 1]"]]:
        book.active.append(row)
    for day in range(14, -1, -1):
        book.active.append([datetime.date(2020, 3, 1 + day), 0.8 * math.exp(-0.2 * day)])
        book.active.cell(book.active.max_row, 2).number_format = "0.0%"
    for row in [[], ["Another table"], [datetime.date(2020, 3, 2), 5]]:
        book.active.append(row)
    book.save(tmp_path / "data.xlsx")
    fit = ocp.fit(decay(time="Date", observed={"Share of adults": "x"}), tmp_path / "data.xlsx")
    assert values(fit) == pytest.approx([80, 0.2])
    assert "15 rows" in fit.rows[0] and "row 20 to row 21" in fit.rows[1]


@pytest.mark.parametrize(
    ("time", "rate", "truth", "span"),
    [
        ({}, "-0.3*x(t - p)", 1.3, [0.1, 3]),
        ({"order": "p"}, "-0.3*x", 0.7, [0.3, 1]),
        ({"step": 1}, "p*x", 0.8, [0, 2]),
    ],
    ids=["delay", "order", "map"],
)
def test_a_delay_an_order_or_a_map_can_be_fitted(time, rate, truth, span):
    model = ocp.build(
        {"time": {"end": 6} | time, "next" if "step" in time else "dynamics": {"x": rate}},
        parameters={"p": {"value": 0.4, "range": span}},
        states={"x": 1},
        fit={"unknowns": ["p"]},
    )
    data = ocp.simulate(ocp.vary(model, {"p": truth})).to_frame(T[:6])
    assert values(ocp.fit(model, data, starts=2)) == pytest.approx([truth], rel=1e-5)


@pytest.fixture
def file(tmp_path):
    (tmp_path / "model.toml").write_text(FILE, encoding="utf-8")
    pd.DataFrame({"t": T, "x": CURVE + NOISE}).to_csv(tmp_path / "data.csv", index=False)
    return tmp_path / "model.toml"


def test_the_fitted_file_keeps_its_comments_and_carries_the_correlation(file, capsys):
    assert main(["fit", str(file), "--out", str(file.parent / "out"), "--workers", "1", "--json"]) == 0
    printed, fitted = json.loads(capsys.readouterr().out), file.parent / "out/fitted.toml"
    text = fitted.read_text(encoding="utf-8")
    assert text.startswith("# Generated data") and "# at the start" in text
    model = ocp.load(fitted)
    assert model.parameters["κ"].value == pytest.approx(printed["estimates"]["κ"]["value"])
    assert values(ocp.fit(model)) == pytest.approx([p.value for p in model.parameters.values()], rel=1e-6)
    design = latin_hypercube(model, 2000, 0, None)
    drawn = pd.DataFrame(map(design.values, range(2000)))
    assert drawn.x0.corr(drawn["κ"]) == pytest.approx(printed["correlations"]["x0"]["κ"], abs=0.03)
    assert drawn.x0.std() == pytest.approx(printed["estimates"]["x0"]["standard_error"], rel=0.05)


POLICY = """
[indices]
g = ["a", "b"]

[decisions]
d = [0, 1]  # a dose
e = { min = 0, max = 1, off = 0.1 }
"f[g]" = { min = 0, max = 1, about = "a fee" }

[controls]
u = [0, 2]  # an effort
"v[g]" = { max = 3, hold = 1 }
w = { min = -1 }
"""


@pytest.mark.parametrize(("hold", "changes"), [(6, (6, 12)), ([2, 9], (2, 9)), ("2,9", (2, 9)), ("never", None)])
def test_the_fitted_model_keeps_fixed_decisions_and_holds(file, hold, changes):
    file.write_text(FILE + POLICY, encoding="utf-8")
    fit = ocp.fit(ocp.vary(ocp.load(file), {"d": 0.5, "e": "1/4", "f[b]": 0.75}, hold=hold), starts=1)
    fitted = fit.save(file.parent / "out") / "fitted.toml"
    for model in (fit.model, ocp.load(fitted)):
        bounds = {name: (each.min, each.max) for name, each in model.decisions.items()}
        assert bounds == {"d": (0.5, 0.5), "e": (0.25, 0.25), "f[a]": (0, 1), "f[b]": (0.75, 0.75)}
        assert [control.changes for control in model.controls.values()] == [changes] * 4
        assert (model.controls["u"].max, model.decisions["f[b]"].about) == (2, "a fee")
    assert all(comment in fitted.read_text(encoding="utf-8") for comment in ("# a dose", "# an effort"))


def test_the_report_has_the_fit_and_says_if_the_file_is_not_at_it(file, undrawn):
    page = ocp.report(ocp.load(file), file.parent / "report", format="markdown").page.read_text(encoding="utf-8")
    assert "Fit to the data" in page and "own values of x0, κ" in page


def test_a_policy_starts_from_the_fitted_state():
    model = ocp.build(decay().tables, time={"since": 0, "start": 15, "end": 20})
    fit = ocp.fit(model, pd.DataFrame({"t": T, "x": CURVE}))
    assert fit.model.states["x"].initial == pytest.approx(CURVE[-1])


def test_a_cluster_gives_the_same_fit(file):
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, scheduler_kwargs=quiet, **settings) as cluster:
        remote = ocp.fit(ocp.load(file), scheduler=cluster.scheduler_address)
    assert values(remote) == pytest.approx(values(ocp.fit(ocp.load(file))), rel=1e-9)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("t,y\n1,2\n", [], "no column is named like a state"),
        ("t,x\n1,2\n2,many\n3,1\n", [], "line 3, column 'x'"),
        ("t,x\n1,2\n", [], "too few"),
        ("t,x\n1,2\n2,0\n3,1\n", ["--noise", "lognormal"], "line 3"),
        ("t,x\n1,2\n2,1\n3,1\n", ["--noise", "poison"], "poisson"),
    ],
)
def test_bad_data_are_named(file, capsys, text, options, words):
    (file.parent / "data.csv").write_text(text)
    assert main(["fit", str(file), *options]) == 2
    out, err = capsys.readouterr()
    assert not out and words in err
