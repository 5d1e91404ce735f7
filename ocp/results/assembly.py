"""How workflows make and amend a `Solution`, and reach the parts of it that are no promise to users."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ocp.diagnostics import Caveat, Failure
from ocp.diagnostics.failures import FailedChecks, Saddle
from ocp.expressions.tree import Number
from ocp.methods.protocol import Attempt
from ocp.numerics.tolerances import objective_limit
from ocp.problem.reduction import Reduction
from ocp.problem.trajectory import Arc
from ocp.results import populations
from ocp.results.caveats import (
    ChatteringDoesBetter,
    HorizonOnBound,
    IndifferentControl,
    SeveralOptima,
)
from ocp.results.constraints import shadow_prices
from ocp.results.curves import Curves, arc_kind, decided, undefined
from ocp.results.solution import CHECKS, Solution
from ocp.results.trust import Trust
from ocp.verification.arcs import checked_arcs
from ocp.verification.convexity import is_global
from ocp.verification.indifference import indifferent_stretches, unused_controls
from ocp.verification.lagrangian import Lagrangian, lagrangian_of
from ocp.verification.second_order import second_order_holds

_ON_BOUND = 1e-6  # of the range of a free final time: a barrier leaves it this far inside


def with_failure(solution: Solution, failure: Failure) -> Solution:
    return replace(solution, _failure=failure)


def with_caveats(solution: Solution, caveats: Iterable[Caveat]) -> Solution:
    """In place of those that it has."""
    return replace(solution, _caveats=tuple(caveats))


def with_curves(solution: Solution, curves: Curves) -> Solution:
    return replace(solution, _curves=curves)


def caveats_of(solution: Solution) -> tuple[Caveat, ...]:
    return solution._caveats


def curves_of(solution: Solution) -> Curves:
    """SolveError if it has none."""
    return solution._existing


def restart_of(solution: Solution) -> Any:
    return solution._restart


def from_attempt(blank: Solution, reduction: Reduction, attempt: Attempt) -> Solution:
    """A method's attempt at the reduced problem, in the terms of the model file."""
    problem = reduction.given
    model, sign, trajectory, checks = blank.model, problem.sign, attempt.trajectory, attempt.checks
    failure = attempt.failure
    if failure is None:
        assert checks and trajectory, "a method must give an answer or a failure"
        # Whatever a method says of itself, only the checks make an answer.
        failure = FailedChecks(checks.faults, blank.method) if checks.faults else None
    solution = replace(
        blank,
        local_optima=tuple(sign * value for value in attempt.local_optima),
        chattering=attempt.chattering,
        legendre_clebsch=dict(attempt.legendre_clebsch),
        history=tuple({**row, "objective": sign * row["objective"]} for row in attempt.history),
        iterations=attempt.iterations,
        stage=attempt.stage,
        _failure=failure,
        _caveats=attempt.caveats,
        _restart=attempt.restart,
    )
    if checks:
        measured = {
            name: float(getattr(checks, name)) for name in (*CHECKS, "objective_gain", "state_error", "objective_scale")
        }
        solution = replace(solution, checks=measured | {"resimulated_objective": sign * checks.resimulated_objective})
    if trajectory is None:
        return solution
    optimum, given = reduction.back(trajectory), {name: Number(value) for name, value in problem.held.items()}
    curves = Curves(decided(model, optimum.decisions), optimum.state, given, optimum)
    solution = replace(solution, objective=float(sign * trajectory.objective) + 0.0, arcs=attempt.arcs, _curves=curves)
    if not failure and problem.kind != "ordinary":
        solution = replace(solution, trust=Trust(attempt.starts_tried, attempt.starts_reached, None, False))
    elif not failure:
        with np.errstate(all="ignore"):
            solution = _assessed(solution, lagrangian_of(reduction.problem, trajectory), attempt)
    horizon, arcs = (problem.start, float(optimum.mesh[-1])), reduction.arcs(trajectory, solution.arcs)
    held = {name: (Arc(arc_kind(model.controls[name], value), *horizon),) for name, value in problem.held.items()}
    idle = {name: reduction.stretches(trajectory, name, found) for name, found in solution.indifferent.items()}
    solution = replace(
        solution,
        arcs={name: held.get(name) or arcs[name] for name in model.controls},
        indifferent={name: stretches for name, stretches in idle.items() if stretches},
    )
    if not solution.converged:
        return solution
    return replace(
        solution,
        shadow_prices=shadow_prices(curves, problem, optimum),
        _caveats=(*solution._caveats, *_caveats(solution, curves, attempt)),
    )


def _assessed(solution: Solution, lagrangian: Lagrangian, attempt: Attempt) -> Solution:
    """With what is asked only of a method's final answer: whether its arcs are true, and how good an optimum it is."""
    convex = is_global(lagrangian)
    indifferent = indifferent_stretches(lagrangian, solution.tol)
    second_order = second_order_holds(lagrangian)
    # The test neither varies held values, nor knows that a switch on a break cannot move.
    problem = lagrangian.problem
    if (second_order and problem.holds) or (second_order is False and len(problem.breaks)):
        second_order = None
    if (indifferent and second_order) or (second_order is False and (convex or indifferent)):
        second_order = None  # the optimum is not strict, and the sign of what is 0 means nothing
    off = (Arc("min", *lagrangian.trajectory.mesh[[0, -1]].tolist()),)
    solution = replace(
        solution,
        arcs=checked_arcs(lagrangian, attempt.arcs) | dict.fromkeys(unused_controls(lagrangian, solution.tol), off),
        indifferent=indifferent,
        trust=Trust(attempt.starts_tried, attempt.starts_reached, second_order, convex),
    )
    return with_failure(solution, Saddle(solution.method)) if second_order is False else solution


def _caveats(solution: Solution, curves: Curves, attempt: Attempt) -> list[Caveat]:
    """What the user should know of an answer that passed its checks."""
    caveats: list[Caveat] = [SeveralOptima(solution.local_optima)] if len(solution.local_optima) > 1 else []
    earliest, latest = solution.model.end
    if (
        earliest < latest
        and not solution.model.ending
        and min(solution.final_time - earliest, latest - solution.final_time) < _ON_BOUND * (latest - earliest)
    ):
        caveats.append(HorizonOnBound(solution.final_time, solution.model.end))
    caveats += [IndifferentControl(name, stretches) for name, stretches in solution.indifferent.items()]
    if attempt.checks and attempt.checks.chattering_gain:
        caveats.append(ChatteringDoesBetter(attempt.checks.chattering_gain))
    if (classes := populations.classes(solution.model)).any():
        floor = min(solution.tol, 1e-8) * np.abs(curves.state(curves.mesh)).max(0)
        caveats += populations.negative(curves, classes, objective_limit(solution.tol))
        caveats += populations.vanishing(curves, classes, floor)
    return caveats + undefined(curves)
