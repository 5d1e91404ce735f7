"""`robust`: the one policy with the best mean, or the best worst case, over a model's cases."""

import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from ocp import progress
from ocp.diagnostics.advice import setting
from ocp.errors import InputError
from ocp.expressions.hints import suggest
from ocp.expressions.tree import Number
from ocp.model.kinds import WORDS
from ocp.model.loading import vary
from ocp.model.schema import Model, objective_sign
from ocp.numerics.tolerances import objective_limit
from ocp.problem.conversion import strategy_controls
from ocp.results import Solution
from ocp.workflows.answers import answer_of, loss
from ocp.workflows.arguments import check_arguments, check_whole
from ocp.workflows.parallel.helpers import helping, submit
from ocp.workflows.robust.evaluation import Outcome, SharedPolicy, outcomes
from ocp.workflows.robust.result import Case, RobustPolicy, Trial
from ocp.workflows.robust.stacking import Stack, stack
from ocp.workflows.solve import load_method, solve
from ocp.workflows.study.design import can_sample, latin_hypercube
from ocp.workflows.validate import judge

Cases = Mapping[str, Model]

_METHODS = ("collocation", "sweep")
_FRESH = 100  # samples that the policy was not made for
_BATCH = 10  # cases whose own optima one task finds, each from the one before
_FEW = 4  # cases, which the worst case takes all at once


def robust(
    model: Model,
    over: Iterable[str] | None = None,
    *,
    samples: int | None = None,
    worst: bool = False,
    seed: int = 0,
    strategy: str = "all",
    tol: float = 1e-8,
    time_limit: float | None = None,
    workers: int | None = 1,
) -> RobustPolicy:
    """Find one set of controls and decisions for all cases, by both methods. Constraints hold in every case.

    Args:
        model: from `ocp.load` or `ocp.build`, or a `Fit`'s.
        over: the scenarios that are the cases.
        samples: in place of those, how many cases to draw, as `study` does.
        worst: make the worst case as good as it can be, and not the mean.
        seed: of the samples.
        strategy, tol, time_limit: as for each `solve`.
        workers: the number of processes, or None for one a core.

    Returns:
        A `RobustPolicy`. A method that fails makes its verdict "inconclusive", and raises nothing.

    Raises:
        InputError: an argument is wrong, or the cases cannot share a policy.
    """
    check_arguments(model, tol, time_limit)
    load_method(model, "collocation", None)
    check_whole(seed, "seed", 0, 2**62)
    started, on = time.perf_counter(), strategy_controls(model, strategy)
    if worst and model.kind != "ordinary":
        raise InputError(f"worst: the worst case is not supported with {WORDS[model.kind]}. The mean is.")
    cases = _cases(model, over, samples, seed)
    whole = stack(cases)
    strategy_there = "+".join(whole.shared[name] for name in on) or "none"
    settings = (strategy_there, tol, time_limit)
    with helping(workers):
        sweep = submit(_worst, cases, "sweep", *settings) if worst else submit(_solved, whole, "sweep", *settings)
        central = submit(solve, model, strategy=strategy, tol=tol, time_limit=time_limit, raise_on_failure=False)
        models = list(cases.values())
        batches = [
            submit(_own_optima, models[k : k + _BATCH], strategy, tol, time_limit)
            for k in range(0, len(models), _BATCH)
        ]
        progress.announce("Solving for all cases by collocation")
        found = [
            _worst(cases, "collocation", *settings) if worst else _solved(whole, "collocation", *settings),
            sweep.result(),
        ]
        if len({each.cases for each, _ in found}) > 1:  # the methods found different cases to be the ones that count
            both = _bounded(
                {name: cases[name] for name in cases if any(name in each.cases for each, _ in found)}, cases, tol
            )
            found = [
                (each, side) if each.cases == both.cases else _solved(both, side.method, *settings)
                for each, side in found
            ]
        solved, validation = found[0][0], judge(found[0][1], found[1][1])
        best = answer_of(validation)
        blank = RobustPolicy(
            model,
            worst,
            validation.verdict,
            validation.reason,
            validation,
            tuple(Case(name, dict(case.changes)) for name, case in cases.items()),
            solved.shared,
            best,
        )
        if not best.converged:
            return replace(blank, seconds=time.perf_counter() - started)
        progress.announce("Trying the policy in each case")
        policies = {"robust": SharedPolicy.of(best, solved.shared)}
        if central.result().converged:
            policies["central"] = SharedPolicy.of(central.result(), {name: name for name in solved.shared})
        fresh = _drawn(model, _FRESH, seed + 1) if can_sample(model) else {}
        tried = {
            (key, own is fresh): submit(outcomes, own, policy, tol)
            for key, policy in policies.items()
            for own in (cases, fresh)
            if own
        }
        results = {key: task.result() for key, task in tried.items()}
        progress.announce("Solving each case alone")
        alone = [value for batch in batches for value in batch.result()]
    result = _with_results(blank, cases, results, alone, strategy, time_limit)
    return replace(result, central=central.result(), seconds=time.perf_counter() - started)


def _cases(model: Model, over: Iterable[str] | None, samples: int | None, seed: int) -> Cases:
    if (over is None) == (samples is None):
        raise InputError(
            f"cases: give either scenarios ({setting('over')}) or a number of samples ({setting('samples')})."
        )
    if samples is not None:
        return _drawn(model, samples, seed)
    listed = [name.strip() for name in over.split(",")] if isinstance(over, str) else list(over or ())
    for name in listed:
        if name not in model.scenarios:
            raise InputError(f"over: there is no scenario '{name}'. {suggest(str(name), model.scenarios)}")
    if not listed or len(set(listed)) < len(listed):
        raise InputError("over: name one or more scenarios, each once.")
    return {name: vary(model, scenario=name) for name in listed}


def _drawn(model: Model, count: int, seed: int) -> Cases:
    design = latin_hypercube(model, count, seed, None)
    return {f"sample {k + 1}": vary(model, design.values(k)) for k in range(count)}


def _solved(cases: Stack, method: str, strategy: str, tol: float, time_limit: float | None) -> tuple[Stack, Solution]:
    return cases, solve(cases.model, method, strategy, tol=tol, time_limit=time_limit, raise_on_failure=False)


def _losses(cases: Cases, found: Mapping[str, Outcome]) -> dict[str, float]:
    sign = objective_sign(next(iter(cases.values())))
    return {name: math.inf if math.isnan(each.objective) else sign * each.objective for name, each in found.items()}


def _idle(cases: Cases, tol: float) -> dict[str, float]:
    first = next(iter(cases.values()))
    laws = {name: Number(control.off) for name, control in first.controls.items()}
    decisions = {name: decision.value for name, decision in first.decisions.items()}
    return _losses(cases, outcomes(cases, SharedPolicy(laws, decisions, first.end[1]), tol))


def _bounded(chosen: Cases, cases: Cases, tol: float) -> Stack:
    sizes = [abs(value) for value in _idle(dict(list(cases.items())[:_FEW]), tol).values() if math.isfinite(value)]
    return stack(chosen, float(f"{max(sizes, default=0.0) or 1.0:.1g}"))


def _worst(cases: Cases, method: str, strategy: str, tol: float, time_limit: float | None) -> tuple[Stack, Solution]:
    """Only a few cases decide the worst. Those that the policy so far serves worst are added until none is left."""
    idle = _idle(cases, tol) if len(cases) > _FEW else {}
    chosen = {max(idle, key=idle.__getitem__)} if idle else set(cases)
    while True:
        progress.announce(f"Solving for the worst of {len(chosen)} cases by {method}")
        part = _bounded({name: case for name, case in cases.items() if name in chosen}, cases, tol)
        _, solution = _solved(part, method, strategy, tol, time_limit)
        rest = {name: case for name, case in cases.items() if name not in chosen}
        if not (solution.converged and rest):
            return part, solution
        found = outcomes(rest, SharedPolicy.of(solution, part.shared), tol)
        losses, limit = (
            _losses(rest, found),
            loss(solution) + objective_limit(tol) * solution.checks["objective_scale"] / 10,
        )
        more = {max(losses, key=losses.__getitem__)} if max(losses.values()) > limit else set()
        for name in {name for each in found.values() for name in each.violations}:
            more.add(max(found, key=lambda case, name=name: found[case].violations.get(name, 0.0)))  # type: ignore[misc]
        if not more:
            return part, solution
        chosen |= more


def _own_optima(models: list[Model], strategy: str, tol: float, time_limit: float | None) -> list[float]:
    """NaN where there is none. A warm start is taken only while no sign of several optima has been seen."""
    values, last = list[float](), None
    for model in models:
        found = solve(model, strategy=strategy, tol=tol, warm_start=last, time_limit=time_limit, raise_on_failure=False)
        last = found if found.converged and len(found.local_optima) <= 1 and (last or len(values) == 0) else None
        values.append(found.objective if found.converged else math.nan)
    return values


def _with_results(
    blank: RobustPolicy,
    cases: Cases,
    results: Mapping[tuple[str, bool], Mapping[str, Outcome]],
    alone: list[float],
    strategy: str,
    time_limit: float | None,
) -> RobustPolicy:
    own, central, rows = results["robust", False], results.get(("central", False)), []
    sign, tol = objective_sign(blank.model), blank.validation.collocation.tol
    for case, best in zip(blank.cases, alone, strict=True):
        value = own[case.name].objective
        if not sign * (best - value) <= objective_limit(tol) * abs(value):  # it can do no worse than the shared policy
            again = (
                solve(cases[case.name], m, strategy, tol=tol, time_limit=time_limit, raise_on_failure=False)
                for m in _METHODS
            )
            good = (
                s.objective
                for s in again
                if s.converged and sign * (s.objective - value) <= objective_limit(tol) * abs(value)
            )
            best = next(good, math.nan)
        row = replace(case, objective=value, alone=best)
        rows.append(
            replace(row, central=central[case.name].objective, central_breaks=tuple(central[case.name].violations))
            if central
            else row
        )
    trials = []
    for (policy, fresh), found in results.items():
        values = np.array([each.objective for each in found.values()])
        breaking = sum(bool(each.violations) for each in found.values())
        trials.append(
            Trial(
                policy,
                "fresh samples" if fresh else "cases",
                len(values),
                float(values.mean()),
                sign * float(np.max(sign * values)),
                breaking,
            )
        )
    return replace(
        blank, cases=tuple(rows), trials=tuple(trials), _states=np.array([each.states for each in own.values()])
    )
