"""Start from the answer to a nearby problem: the same program and mesh, and that answer as the guess."""

from dataclasses import dataclass, replace

import numpy as np

from ocp.methods.collocation.exploration import Exploration
from ocp.methods.collocation.iterate import control_gap
from ocp.methods.collocation.layout import Shape
from ocp.methods.collocation.options import CollocationOptions
from ocp.methods.collocation.phase_search import sharpen
from ocp.methods.collocation.refinement import Answer, Refinement
from ocp.problem.form import Problem

_DRIFT = 0.25  # once a number has changed by this share, another optimum may have appeared
_OTHER_OPTIMUM = 0.05  # the mean distance between controls, well above a first mesh's error


@dataclass(frozen=True)
class WarmStart:
    answer: Answer
    explored: Problem | None  # the last problem on which every start found this optimum; None if one found another


def continue_from(
    restart: WarmStart, problem: Problem, options: CollocationOptions, refinement: Refinement
) -> WarmStart | None:
    """None where a cold start is needed: the warm one failed, or there may be other optima."""
    previous = restart.answer.iterate
    if (
        restart.explored is None
        or previous.problem.equations != problem.equations
        or not np.array_equal(previous.layout.breaks, problem.breaks)
        or options.starts
        or options.intervals
    ):
        return None
    if previous.layout.degree != refinement.degree or not previous.layout.where(Shape.FREE).all():
        return None
    guess, knots = replace(previous, problem=problem), previous.layout.knots
    end = np.clip(knots[-1], *problem.end)
    layout = previous.layout.with_knots(np.interp(knots, knots[[0, -1]], [problem.start, end]))
    if restart.answer.sharp:
        answer = sharpen(refinement, guess, layout)
    else:
        iterate = refinement.solve(layout, guess, "restart", refinement.tol, error=0.0)
        answer = None if iterate.status else refinement.converge(iterate)
    if answer is None or answer.checks.faults:
        return None
    answer = replace(answer, strategy=refinement.budget.strategy)
    before, now = (np.r_[p.parameters, p.lower, p.upper] for p in (restart.explored, problem))
    if np.allclose(now, before, rtol=_DRIFT, atol=0):
        return WarmStart(answer, restart.explored)
    rivals = Exploration(problem, options, refinement.budget).extremes()
    return (
        None
        if any(control_gap(answer.iterate, rival.iterate) > _OTHER_OPTIMUM for rival in rivals)
        else WarmStart(answer, problem)
    )
