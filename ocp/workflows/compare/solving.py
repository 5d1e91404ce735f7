"""Solving several strategies of one model, so that each checks the others."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ocp import progress
from ocp.diagnostics import FailureCode
from ocp.diagnostics.failures import NotFinite
from ocp.expressions.tree import ZERO, Constraint, Number, add, negate
from ocp.methods.collocation.options import CollocationOptions
from ocp.model.schema import Model
from ocp.model.writing_out import only_within
from ocp.numerics.tolerances import objective_limit
from ocp.problem.conversion import leaves_numbers_open
from ocp.results import Solution
from ocp.results.assembly import caveats_of, restart_of, with_caveats, with_failure
from ocp.workflows.answers import loss
from ocp.workflows.compare.candidates import Candidate
from ocp.workflows.compare.diagnostics import InfeasiblePolicy, Outdone, SolvedAgain
from ocp.workflows.parallel.helpers import submit
from ocp.workflows.simulate import simulate
from ocp.workflows.simulate.diagnostics import OutsideBounds, ViolatedConstraint
from ocp.workflows.solve import solve

_MORE_STARTS = 12


@dataclass(frozen=True)
class Settings:
    """What every solve is given."""

    tol: float
    options: CollocationOptions | None = None
    time_limit: float | None = None


def solve_each(
    model: Model, candidates: Sequence[Candidate], settings: Settings, neighbours: Mapping[str, Solution] | None = None
) -> dict[str, Solution]:
    """Solve the candidates, each from its solution in `neighbours` if it has one. Failures do not raise.

    A strategy can do whatever a subset of its controls can. One that comes out worse is solved again from there, and
    fails if it stays worse, since it is then known not to be optimal.
    """
    solutions: dict[str, Solution] = {}
    models = {candidate.name: candidate.applied_to(model) for candidate in candidates}

    def freedom(candidate: Candidate) -> tuple[bool, int, float]:
        changes = (models[candidate.name].controls[name].changes for name in candidate.controls)
        return (
            candidate.efforts is None,
            len(candidate.controls),
            sum(math.inf if c is None else len(c) for c in changes),
        )

    ordered, guesses = sorted(candidates, key=freedom), neighbours or {}
    first = {c.name: submit(_solve, models[c.name], c, settings, guesses.get(c.name)) for c in reversed(ordered)}
    for candidate in ordered:
        progress.announce(f"Solving strategy {candidate.name}")
        model = models[candidate.name]
        solution = first[candidate.name].result()
        subsets = [
            c.name for c in candidates if c.name in solutions and _can_imitate(model, candidate, models[c.name], c)
        ]
        rival = min(subsets, key=lambda name: loss(solutions[name]), default=None)
        if rival is not None and beats(solutions[rival], solution):
            progress.announce(f"Solving strategy {candidate.name} again, since {rival} did better")
            options = settings.options or CollocationOptions()
            thorough = replace(settings, options=replace(options, starts=max(options.starts or 0, _MORE_STARTS)))
            guess = solutions[rival]
            if guess.method == "collocation" and restart_of(guess) is None:  # another process solved it
                guess = first[rival].function()
            solution = _second_try(solution, _solve(model, candidate, thorough, guess), rival, solutions[rival])
        solutions[candidate.name] = solution
    return {candidate.name: solutions[candidate.name] for candidate in candidates}


def _can_imitate(model: Model, candidate: Candidate, other_model: Model, other: Candidate) -> bool:
    """Whether whatever the other does is open to the candidate too."""
    if candidate.efforts is not None or not candidate.controls or not {*other.controls} <= {*candidate.controls}:
        return False
    for name in candidate.controls:
        own, others = model.controls[name], other_model.controls[name].changes
        if name not in other.controls:
            if own.lower or not own.min <= own.off <= own.max or (own.upper and own.off > own.min):
                return False
        elif other.efforts is None and own.changes is not None and (others is None or {*others} - {*own.changes}):
            return False
    return True


def beats(first: Solution, second: Solution, margin: float | None = None) -> bool:
    """Whether `first` is better by more than the relative `margin`, by default the error that the checks allow."""
    if not (first.converged and second.converged):
        return first.converged
    scale = max(s.checks.get("objective_scale", abs(s.objective)) for s in (first, second))
    return loss(second) - loss(first) > (margin or objective_limit(first.tol)) * scale


def best_of(candidates: Sequence[Candidate], solutions: Mapping[str, Solution]) -> str | None:
    """The name with the best objective. A tie goes to the fewest controls, then to the first."""
    top = min(solutions.values(), key=loss)
    tied = [c for c in candidates if top.converged and not beats(top, solutions[c.name], 10 * top.tol)]
    return min(tied, key=lambda candidate: len(candidate.controls)).name if tied else None


def statuses(solutions: Mapping[str, Solution]) -> dict[str, str]:
    """That a strategy cannot meet the constraints is a finding rather than a failure, provided another one can."""
    feasible = any(solution.converged for solution in solutions.values())
    return {
        name: "infeasible" if feasible and solution.failure == FailureCode.INFEASIBLE else solution.status
        for name, solution in solutions.items()
    }


def _second_try(first: Solution, second: Solution, name: str, rival: Solution) -> Solution:
    if not beats(rival, second):
        return with_caveats(
            second, (*caveats_of(second), SolvedAgain(first.objective if first.converged else None, name))
        )
    kept = min(first, second, key=loss)
    if kept.converged or kept.failure == FailureCode.INFEASIBLE:
        return with_failure(kept, Outdone(kept.objective if kept.converged else None, name, rival.objective))
    return kept


def _solve(model: Model, candidate: Candidate, settings: Settings, guess: Solution | None) -> Solution:
    efforts = candidate.efforts or {}
    if not leaves_numbers_open(model) and (efforts or not candidate.controls):
        return _simulate(model, efforts, settings)
    return solve(
        _with_efforts(model, efforts) if efforts else model,
        strategy="+".join(efforts) or candidate.strategy,
        tol=settings.tol,
        options=settings.options,
        warm_start=guess if guess and guess.method == "collocation" else None,
        time_limit=settings.time_limit,
        raise_on_failure=False,
    )


def _with_efforts(model: Model, efforts: Mapping[str, float]) -> Model:
    """With these controls fixed while they are on. A bound that moves becomes a constraint on the rest."""
    controls, constraints = dict(model.controls), dict(model.constraints)
    for name, effort in efforts.items():
        control, value = controls[name], Number(effort)
        controls[name] = replace(control, min=effort, max=effort, lower=None, upper=None, changes=None)
        for side, small, large in (("lower", control.lower, value), ("upper", value, control.upper)):
            if small and large:
                excess = add(small, negate(large))
                excess = only_within(control.window, excess, ZERO) if control.window else excess
                constraints[f"the {side} bound of {name}"] = Constraint(excess, "<=", ZERO)
    return replace(model, controls=controls, constraints=constraints)


def _simulate(model: Model, efforts: Mapping[str, float], settings: Settings) -> Solution:
    """A simulation, which here must meet the constraints."""
    solution = simulate(
        model,
        efforts,
        strategy="all" if efforts else "none",
        tol=settings.tol,
        time_limit=settings.time_limit,
        raise_on_failure=False,
    )
    if broken := tuple(c for c in caveats_of(solution) if isinstance(c, ViolatedConstraint | OutsideBounds)):
        others = (caveat for caveat in caveats_of(solution) if caveat not in broken)
        return with_failure(with_caveats(solution, others), InfeasiblePolicy(broken))
    if solution.converged and not math.isfinite(solution.objective):
        return with_failure(solution, NotFinite("The objective"))
    return solution
