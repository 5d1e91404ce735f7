"""From first guesses to a checked answer."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from scipy.interpolate import PPoly

from ocp.diagnostics import Failure, FailureCode
from ocp.diagnostics.advice import setting
from ocp.diagnostics.failures import FailedChecks, Infeasible, TimeLimit, Unbounded, other_method
from ocp.expressions.tree import names, walk
from ocp.methods.adaptive import jumps
from ocp.methods.adaptive.controls import Controls
from ocp.methods.adaptive.meshes import FINEST, first_mesh, refined, scheme_errors
from ocp.methods.protocol import Attempt
from ocp.numerics.marching import Stalled
from ocp.numerics.tolerances import objective_limit
from ocp.problem.form import Policy, Problem
from ocp.problem.reformulations.kinks import kinks_in, lifted
from ocp.problem.sizes import Sizes, swings
from ocp.problem.statement import Statement
from ocp.problem.trajectory import Trajectory
from ocp.progress import OutOfTime, announce
from ocp.verification.checks import Checks
from ocp.verification.kinds.arcs import arcs_along
from ocp.verification.kinds.checks import verify
from ocp.verification.kinds.fresh import fresh_states, with_fresh_states
from ocp.verification.kinds.principle import Along

_log = logging.getLogger(__name__)

_ROUGH = 1e-3  # the error of a step in a first guess's states
_USUAL_STARTS, _MANY_STARTS, _MOST_STARTS = 3, 10, 30  # more where they differ, and always in discrete time
_CONFIRMING = 2  # starts that must reach the best optimum, or else the search goes on to `_MOST_STARTS`
_MOST_GUESSES = 1000  # as many starts as the options allow
_MOST_LEVELS, _SKEWS = 7, (1, 3)  # of a random guess, and the powers of its efforts: the higher favours small ones
_SAME = 1e-4  # of J, on the first mesh
_START_TOLERANCE = _SAME**1.5  # enough to tell the starts' optima apart
_FAILED_TOLERANCE = _ROUGH**2  # of the fresh states of a start that failed
_MISSED = _ROUGH / 10  # of its size: a constraint that such a start misses by more is named as infeasible
_ROUNDS, _MOST_CHECKS = 14, 4
_MOST_MOVES, _FIRST_SHARE, _LEAST_SHARE = 15, 0.5, 0.05  # into a lower minimum of H; and of the stretch that has it
_TARGET = 3.0  # times the tolerance, for the sum of the estimates, which overstate
_UNSEEN = 3.0  # times J's change under the last refinement: so much error may be left, whatever the estimates say
_VIOLATION = 0.1  # of the limit on one
_RUNAWAY = 1e9  # times its first size: a control or J that has grown so much has no optimum
_RUNAWAY_CONTROL = _RUNAWAY**0.25  # once J has run away, a control that has grown so much is named as the cause
_TIGHTENING = 10  # of the target, after checks that found a fault
_INDIVISIBLE = 5 * FINEST  # of the largest time: a shorter last interval cannot be graded further


@dataclass(frozen=True)
class Outcome:
    trajectory: Trajectory
    solved: bool
    iterations: int


class Backend(Protocol):
    method: str
    degree: int  # of the controls
    intervals: int  # in the first mesh
    most_intervals: int
    efforts: tuple[float, ...]  # of the first starts, as shares of each control's range
    seed: int  # of the further starts

    def solve(
        self, statement: Statement, controls: Controls, guess: Trajectory, sizes: Sizes, tol: float
    ) -> Outcome | None:
        """On the controls' mesh. None if not even the guess can be followed."""


@dataclass(frozen=True)
class NoAnswer(Failure):
    code = FailureCode.NO_CONVERGENCE
    method: str
    followed: bool

    def sentence(self) -> str:
        if not self.followed:
            return "The equations cannot be followed to the end under any first guess. See where by `ocp simulate`."
        return f"No start led to an optimum. Try more ({setting('starts')}), or {other_method(self.method)}."


@dataclass(frozen=True)
class InfiniteAtEnd(Failure):
    code = FailureCode.NO_OPTIMUM
    order: float

    def sentence(self) -> str:
        cause = "there is no optimum" if self.order <= 0.5 else "J converges too slowly to be found"
        return (
            f"With a final cost or target, the costate is infinite at the end, and so is a control without bounds. "
            f"At the order {self.order:g}, {cause}. Give the controls bounds."
        )


@dataclass
class _Run:
    statement: Statement
    backend: Backend
    tol: float
    fixed: int | None  # the number of intervals, if there is to be no refinement
    history: list[dict[str, Any]] = field(default_factory=list)

    def solve(self, stage: str, start: int, mesh: np.ndarray, guess: Trajectory, sizes: Sizes) -> Outcome | None:
        degree = 0 if self.statement.problem.step else self.backend.degree
        announce(f"{self.backend.method}: {stage}, {len(mesh) - 1} intervals")
        tol = self.tol if stage == "refine" or not degree or self.fixed else max(self.tol, _START_TOLERANCE)
        found = self.backend.solve(
            self.statement, Controls(self.statement, mesh, degree, sizes.efforts), guess, sizes, tol
        )
        if found:
            row = {"stage": stage, "start": start, "intervals": len(mesh) - 1, "degree": degree}
            self.history.append(row | {"iterations": found.iterations, "objective": found.trajectory.objective})
            _log.info("%s, solved: %s", self.history[-1], found.solved)
        return found

    def verify(self, trajectory: Trajectory) -> tuple[Trajectory, Checks]:
        fresh, checks = verify(self.statement, trajectory, self.tol)
        _log.info("Checked: %s", checks)
        return fresh, checks


def solve(problem: Problem, tol: float, backend: Backend, starts: int | None, intervals: int | None = None) -> Attempt:
    run = _Run(Statement.of(problem), backend, tol, intervals)
    with np.errstate(all="ignore"):
        try:
            # The steps of a discrete optimum tend to rest on a kink, where a continuous one passes through it.
            attempt = (problem.step and _with_lifted_kinks(run, starts)) or _search(run, starts)
        except OutOfTime:
            attempt = Attempt(None, None, TimeLimit())
    iterations = sum(row["iterations"] for row in run.history)
    return replace(attempt, history=tuple(run.history), iterations=iterations, stage=problem.kind)


def _with_lifted_kinks(run: _Run, starts: int | None) -> Attempt | None:
    """None unless the running cost has kinks, and that gives an answer in which each stand-in is its kink."""
    problem = run.statement.given
    equations = problem.equations
    elsewhere = set(walk(*equations.dynamics, *(end.functional.running for end in equations.ends)))
    kinks = [
        k for k in dict.fromkeys(kinks_in(equations.objective.running, run.statement.arguments)) if k not in elsewhere
    ]
    if not kinks:
        return None
    other = lifted(problem, kinks)
    attempt = _search(replace(run, statement=Statement.of(other.problem)), starts)
    if attempt.failure or not (attempt.trajectory and attempt.checks):
        return None
    trajectory = other.back(attempt.trajectory)
    objective = float(Along(Statement.of(replace(problem, policy=Policy())), trajectory).totals[0])
    if not abs(objective - trajectory.objective) <= objective_limit(run.tol) * attempt.checks.objective_scale:
        return None
    arcs = {name: (attempt.arcs or {})[name] for name in equations.controls}
    return replace(
        attempt, trajectory=trajectory, checks=replace(attempt.checks, resimulated_objective=objective), arcs=arcs
    )


def _search(run: _Run, starts: int | None) -> Attempt:
    statement, problem = run.statement, run.statement.problem
    mesh = first_mesh(statement, run.fixed or run.backend.intervals, graded=not run.fixed)
    found, failed, tried, scale = list[tuple[float, int, Trajectory]](), list[Along](), 0, 0.0
    first: Sizes | None = None
    for tried, guess in enumerate(_guesses(run, mesh), 1):
        first = _usual_sizes(statement, guess) if guess and not first else first
        if guess and first and (outcome := run.solve("start", tried, mesh, guess, first)):
            along = Along(statement, outcome.trajectory)
            if runaway := _runaway(along, first):
                return Attempt(None, None, runaway)
            if outcome.solved:
                found, scale = (
                    sorted([*found, (outcome.trajectory.objective, tried, outcome.trajectory)]),
                    along.sizes.objective,
                )
            else:
                with suppress(Stalled):  # its own states need not follow from its controls
                    state = fresh_states(statement, outcome.trajectory.control, _FAILED_TOLERANCE)
                    failed.append(Along(statement, with_fresh_states(outcome.trajectory, state)))
        reached = sum(value <= found[0][0] + _SAME * scale for value, _, _ in found)
        wanted = _MANY_STARTS if reached < len(found) or problem.step else _USUAL_STARTS
        if found and reached < _CONFIRMING and tried >= wanted:
            wanted = _MOST_STARTS
        if not len(problem.lower) or tried >= (starts or wanted):
            break
    if not found:
        return Attempt(None, None, _why_none(run, failed))
    optima = [each for k, each in enumerate(found) if not k or each[0] > found[k - 1][0] + _SAME * scale]
    attempt = _refine(run, *optima[0][1:])
    others = tuple(value for value, _, _ in optima[1:] if attempt.trajectory and value > attempt.trajectory.objective)
    values = (attempt.trajectory.objective, *others) if attempt.trajectory else ()
    return replace(attempt, starts_tried=tried, starts_reached=reached, local_optima=values)


def _guesses(run: _Run, mesh: np.ndarray) -> Iterator[Trajectory | None]:
    """Constant efforts, and then random ones that change a few times."""
    problem, random = run.statement.problem, np.random.default_rng(run.backend.seed)
    spans, base = problem.upper - problem.lower, np.clip(0.0, problem.lower, problem.upper)
    shape, reach = (len(mesh) - 1, len(spans)), np.ones(len(spans))
    for k in range(_MOST_GUESSES):
        if k < len(run.backend.efforts):
            shares = np.full(shape, run.backend.efforts[k])
        else:
            count = int(random.integers(1, _MOST_LEVELS + 1))
            levels = random.random((count, len(spans))) ** random.choice(_SKEWS)
            shares = levels[np.linspace(0, count, shape[0], endpoint=False).astype(int)]
        free = base + (shares - run.backend.efforts[0]) * reach
        values = np.where(
            np.isfinite(spans),
            problem.lower + shares * np.nan_to_num(spans, posinf=0),
            np.clip(free, problem.lower, problem.upper),
        )
        controls = Controls(run.statement, mesh, 0, np.ones(len(spans)))
        control = controls.polynomials(controls.nearest(PPoly.construct_fast(values[None], mesh)))
        try:
            state = fresh_states(run.statement, control, _ROUGH)
        except Stalled:
            yield None
            continue
        guess = replace(Trajectory.unsolved(control, control).on_mesh(state.x), state=state)
        reach = Along(run.statement, guess).sizes.controls if not k else reach
        yield guess


def _usual_sizes(statement: Statement, guess: Trajectory) -> Sizes:
    """For all starts. A guess of no effort has no sizes of its own, so a control that is idle in it is moved."""
    along, problem, coefficients = Along(statement, guess), statement.problem, guess.control.c.copy()
    u = coefficients[-1]
    moves = np.where(np.abs(u).max(0) < along.sizes.efforts, swings(along.sizes, u), 0.0)
    coefficients[-1] = np.where(u + moves <= problem.upper, u + moves, np.maximum(u - moves, problem.lower))
    return Along(statement, replace(guess, control=PPoly.construct_fast(coefficients, guess.control.x))).sizes


def _runaway(along: Along, first: Sizes) -> Failure | None:
    problem = along.statement.problem
    if not along.trajectory.objective < -_RUNAWAY * first.objective:
        return None
    grown = along.sizes.controls / first.controls
    return Unbounded(
        problem.equations.controls[int(grown.argmax())] if grown.max(initial=0) > _RUNAWAY_CONTROL else None
    )


def _why_none(run: _Run, failed: list[Along]) -> Failure:
    equations, misses = run.statement.problem.equations, []
    named = [path.name for path in equations.paths] + [end.name for end in equations.ends]
    for along in failed:
        ends = [abs(x) if end.equality else x for end, x in zip(equations.ends, along.totals[1:], strict=True)]
        relative = np.r_[along.violations.max(0), ends / along.sizes.ends]
        own = zip(named, relative, np.r_[along.sizes.paths, along.sizes.ends], strict=True)
        misses.append((relative.clip(0).sum(), {name: float(x * size) for name, x, size in own if x > _MISSED}))
    if misses and (excesses := min(misses, key=lambda each: each[0])[1]):
        return Infeasible(excesses)
    return NoAnswer(run.backend.method, bool(failed))


def _refine(run: _Run, start: int, trajectory: Trajectory) -> Attempt:
    """Until the estimates meet the target. If the checks then find a fault, the target is tightened."""
    statement, problem, limit = run.statement, run.statement.problem, objective_limit(run.tol)
    if problem.step or run.fixed:
        return _concluded(run, *run.verify(trajectory))
    singular, target = {problem.start, *statement.breaks.tolist()}, _TARGET * run.tol
    most = run.backend.most_intervals + 2 * len(statement.breaks)
    moved, checked = np.inf, 0
    verified: tuple[Trajectory, Checks] | None = None  # of the present trajectory
    count, rounds = -1, _ROUNDS
    while (count := count + 1) < rounds:
        mesh, along = trajectory.mesh, Along(statement, trajectory)
        errors, junctions = _estimates(along, target, limit)
        run.history[-1]["estimated_error"] = float(errors.sum()) if count else None
        if problem.order < 1 and mesh[-1] - mesh[-2] < _INDIVISIBLE * np.abs(mesh).max():
            if errors[-1] > limit and np.isinf(problem.upper - problem.lower).any() and names(*statement.terminals):
                return Attempt(statement.back(trajectory), None, InfiniteAtEnd(problem.order))
            errors[-1] = 0.0
        finer = refined(statement, mesh, errors, target, junctions, singular) if errors.any() else mesh
        exhausted = len(finer) == len(mesh) or len(finer) > most or count == rounds - 1
        if count and (exhausted or min(errors.sum(), moved) <= target):
            verified, checked = run.verify(trajectory), checked + 1
            checks = verified[1]
            if (
                checks.distant_gain > (target if checks.faults else _TIGHTENING * target)
                and checked < _MOST_CHECKS
                and (lower := _in_lower_minimum(run, start, trajectory))
            ):
                trajectory, verified, moved, rounds = lower, None, np.inf, max(rounds, count + _ROUNDS // 2)
                continue
            if not checks.faults or checks.gains is None or checked == _MOST_CHECKS:
                break
            target /= _TIGHTENING
            aim = max(target, checks.gains.sum() / _TIGHTENING)
            finer = refined(statement, mesh, errors + checks.gains, aim, junctions, singular)
            if len(finer) > most:
                break
        outcome = run.solve("refine", start, finer, trajectory, along.sizes)
        if not (outcome and outcome.solved):
            break
        moved = abs(outcome.trajectory.objective - trajectory.objective) / along.sizes.objective * _UNSEEN
        trajectory, verified = outcome.trajectory, None
    return _concluded(run, *(verified or run.verify(trajectory)))


def _in_lower_minimum(run: _Run, start: int, trajectory: Trajectory) -> Trajectory | None:
    """None if no move pays. The costates answer to a move, so one that does not pay is tried again smaller."""
    best, share, sizes = trajectory, _FIRST_SHARE, Along(run.statement, trajectory).sizes
    for _ in range(_MOST_MOVES):
        if share < _LEAST_SHARE or not (found := jumps.moved(run.statement, best, share, run.tol)):
            break
        outcome = run.solve("refine", start, *found, sizes)
        if outcome and outcome.solved and outcome.trajectory.objective < best.objective:
            best = outcome.trajectory
        else:
            share /= 2
    return None if best is trajectory else best


def _estimates(along: Along, target: float, limit: float) -> tuple[np.ndarray, dict[int, list[float]]]:
    """Each interval's share of J's relative error, and by interval the fractions at which a mesh point is wanted."""
    mesh, junctions = along.trajectory.mesh, defaultdict(list)
    responses = [along.response(j) for j in range(len(along.statement.problem.lower))]
    gains = sum((each.gains for each in responses), along.slack_gains) / along.sizes.objective
    violations = along.violations.max(-1, initial=0.0) / (_VIOLATION * limit)
    errors = np.nan_to_num(gains + scheme_errors(along)) + np.where(violations > 1, violations * target, 0)
    for k, fraction in along.crossings():  # a quadrature over a kink errs by the square of what it cuts off
        errors[k] += (min(fraction, 1 - fraction) * (mesh[k + 1] - mesh[k]) / np.ptp(mesh)) ** 2
        junctions[k].append(fraction)
    for k, fraction in (each for response in responses for each in response.junctions):
        junctions[k].append(fraction)
    return errors, junctions


def _concluded(run: _Run, fresh: Trajectory, checks: Checks) -> Attempt:
    failure = FailedChecks(checks.faults, run.backend.method) if checks.faults else None
    return Attempt(run.statement.back(fresh), checks, failure, arcs=arcs_along(Along(run.statement, fresh)))
