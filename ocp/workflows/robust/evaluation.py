"""How one policy fares in each of many cases."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ocp.errors import SolveError
from ocp.expressions.tree import Expression, Name, substitute
from ocp.model.loading import vary
from ocp.model.schema import Model
from ocp.numerics.tolerances import objective_limit
from ocp.results import Solution
from ocp.results.assembly import curves_of
from ocp.results.constraints import excess
from ocp.workflows.robust.stacking import stack
from ocp.workflows.simulate.driver import simulate_once
from ocp.workflows.simulate.replay import laws_of

TIMES = 201  # at which the states are kept
_RTOL = 1e-10
_AT_ONCE = 150  # states in one integration
_BROKEN = 10  # times the solvers' limit on a violation


@dataclass(frozen=True)
class SharedPolicy:
    """Under the names of the cases' own controls and decisions."""

    laws: Mapping[str, Expression]
    decisions: Mapping[str, float]
    final_time: float

    @classmethod
    def of(cls, solution: Solution, names: Mapping[str, str]) -> "SharedPolicy":
        """`names` gives each one's name in the solution."""
        laws, decisions = laws_of(solution), solution.decisions
        return cls(
            {name: laws[own] for name, own in names.items() if own in laws},
            {name: decisions[own] for name, own in names.items() if own in decisions},
            solution.final_time,
        )


@dataclass(frozen=True)
class Outcome:
    objective: float  # NaN if the equations could not be followed
    violations: Mapping[str, float]  # of the constraints that are broken, relative
    states: np.ndarray  # (TIMES, states)


def outcomes(cases: Mapping[str, Model], policy: SharedPolicy, tol: float) -> dict[str, Outcome]:
    """By simulating several cases at once, which costs little more than one."""
    listed, first = list(cases.items()), next(iter(cases.values()))
    if len(listed) > 1 and (len(listed) * len(first.states) > _AT_ONCE or not (found := _together(cases, policy, tol))):
        halves = listed[: len(listed) // 2], listed[len(listed) // 2 :]
        return {name: outcome for half in halves for name, outcome in outcomes(dict(half), policy, tol).items()}
    found = found if len(listed) > 1 else _together(cases, policy, tol)
    return found or {listed[0][0]: Outcome(np.nan, {}, np.full((TIMES, len(first.states)), np.nan))}


def _together(cases: Mapping[str, Model], policy: SharedPolicy, tol: float) -> dict[str, Outcome]:
    every = stack(cases)
    model, chosen = every.model, {every.shared[name]: value for name, value in policy.decisions.items()}
    chosen |= {"time.end": policy.final_time} if model.end[0] < model.end[1] and not model.ending else {}
    model, renamed = vary(model, chosen) if chosen else model, {name: Name(own) for name, own in every.shared.items()}
    try:
        run = simulate_once(
            model, {every.shared[name]: substitute(law, renamed) for name, law in policy.laws.items()}, _RTOL
        )
    except SolveError:
        return {}
    curves, count = curves_of(run), len(cases)
    states = run.state(np.linspace(model.start, run.final_time, TIMES)).reshape(TIMES, count, -1)
    excesses = {name: excess(curves, constraint)[0] for name, constraint in model.constraints.items()}
    found = {}
    for k, (label, case) in enumerate(cases.items()):
        own = {name: excesses[every.own[k][name]] for name in case.constraints}
        broken = {name: value for name, value in own.items() if not value <= _BROKEN * objective_limit(tol)}
        found[label] = Outcome(curves.figure(Name(every.objectives[k])), broken, states[:, k])
    return found
