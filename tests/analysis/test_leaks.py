"""Flows that leave a class and enter none."""

import pytest

import ocp
from ocp.presentation.theory.analysis import analysis_text


def districts(quitters, **options):
    model = ocp.build(
        time={"end": 10},
        indices={"i": ["a", "b"]},
        parameters={"gamma": 0.2, "rho": 0.1},
        states={"V[i]": 1, "Q[i]": 0},
        controls={"v[i]": [0, 1]},
        dynamics={"V[i]": "rho*Q[i] - (gamma + v[i])*V[i]", "Q[i]": quitters},
    )
    return ocp.analyze(model, **options)


@pytest.mark.parametrize(
    ("quitters", "leaks", "control_leaks"),
    [
        ("(gamma + v[i])*V[i] - rho*Q[i]", {}, {}),
        ("(gamma + v[i])*V[i] - 2*rho*Q[i]", {"Q[a]": "rho*Q[a]"}, {}),
        ("gamma*V[i] - rho*Q[i]", {}, {"V[a]": "v[a]*V[a]"}),
    ],
)
def test_leaks_are_told_with_indices_and_with_the_controls_off(quitters, leaks, control_leaks):
    found = districts(quitters)
    population, text = found.well_posedness.populations[0].to_dict(), " ".join(analysis_text(found).split())
    assert (population["leaks"], population["control_leaks"]) == (leaks, control_leaks)
    assert all(f"{flow} from {name}" in text for name, flow in (leaks | control_leaks).items())
    assert ("enter none" in text) == bool(leaks or control_leaks)


def test_what_was_not_sought_is_not_called_absent():
    assert "were not sought" in " ".join(analysis_text(districts("gamma*V[i]", symbolic_limit=0)).split())
    assert "Equilibria: not sought" in analysis_text(districts("gamma*V[i] - t*Q[i]", symbolic_limit=0))
