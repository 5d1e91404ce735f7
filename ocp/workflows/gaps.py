"""How far apart two solutions of one problem are."""

from dataclasses import dataclass

import numpy as np

from ocp.model.schema import Decision
from ocp.numerics.quadrature import gauss_rule, subdivide
from ocp.problem.conversion import standard_form
from ocp.problem.folding import fold_constants
from ocp.problem.hamiltonian import Points
from ocp.problem.statement import sizes_along
from ocp.results import Solution
from ocp.results.assembly import curves_of

_INTERVALS = 200  # at least, on which the curves are compared
_ROUNDING = 1e-13  # of the largest state: one that is 0 throughout holds only this, and has no size of its own
_LEAST_DECISION = 1e-3  # of its range, or of 1 without one: the size of a decision that is next to 0
_LEAST_COSTATE = 1e-6  # of J over the state's size


@dataclass(frozen=True)
class Gaps:
    """Each is relative, and in the model's order."""

    objective: float
    controls: np.ndarray  # the time average of the difference, over the smaller of the control's range and its size
    states: np.ndarray  # the largest difference
    costates: np.ndarray  # the time average of the difference, since costates may jump
    decisions: np.ndarray  # the difference, over the smaller of the decision's range and its size


def measure_gaps(first: Solution, second: Solution) -> Gaps:
    """The curves are compared at equal fractions of two horizons that may differ.

    A control's difference does not count where either solution found that the objective does not depend on it, nor
    if both keep it on a lower bound of 0, where it has no size of its own.
    """
    solutions, model = (first, second), first.model
    meshes = [(solution.mesh - solution.mesh[0]) / np.ptp(solution.mesh) for solution in solutions]
    fractions, weights = gauss_rule(subdivide(np.union1d(*meshes), 1, _INTERVALS))
    fractions, weights = np.r_[0, fractions, 1], np.r_[0, weights, 0]  # a curve's largest size is often at an end
    times = [solution.mesh[0] + fractions * np.ptp(solution.mesh) for solution in solutions]
    u, x, p = (
        np.array([getattr(solution, curve)(t) for solution, t in zip(solutions, times, strict=True)])
        for curve in ("control", "state", "costate")
    )
    problem, scale = (
        fold_constants(standard_form(curves_of(first).model, first.strategy)),
        min(s.checks["objective_scale"] for s in solutions),
    )
    free = np.isin(list(model.controls), problem.equations.controls)
    efforts, matters = np.zeros(len(free)), np.ones(u.shape[1:], bool)
    for solution, t, states, controls in zip(solutions, times, x, u, strict=True):
        sizes = sizes_along(Points(problem, t, states, controls[:, free]), weights * np.ptp(t), scale)
        efforts[free] = np.maximum(efforts[free], sizes.efforts)
        for j, name in enumerate(model.controls):
            for start, end in solution.indifferent.get(name, ()):
                matters[(start <= t) & (t <= end), j] = False
    for j, name in enumerate(model.controls):
        if {arc.kind for solution in solutions for arc in solution.arcs[name]} == {"min"}:
            matters[:, j] &= model.controls[name].min != 0
    state_sizes = np.abs(x).max((0, 1))
    state_sizes = np.maximum(state_sizes, _ROUNDING * state_sizes.max() or 1.0)
    costate_sizes = np.maximum(np.abs(p).max((0, 1)), _LEAST_COSTATE * scale / state_sizes)
    return Gaps(
        objective=abs(first.objective - second.objective) / scale,
        controls=weights @ (np.abs(u[0] - u[1]) * matters) / np.where(efforts > 0, efforts, 1.0),
        states=np.abs(x[0] - x[1]).max(0) / state_sizes,
        costates=weights @ np.abs(p[0] - p[1]) / costate_sizes,
        decisions=np.array(
            [
                _decision_gap(each, first.decisions[name], second.decisions[name])
                for name, each in model.decisions.items()
            ]
        ),
    )


def _decision_gap(decision: Decision, one: float, other: float) -> float:
    span = decision.max - decision.min
    size = max(abs(one), abs(other), _LEAST_DECISION * (span if np.isfinite(span) else 1.0))
    return abs(one - other) / (min(span, size) or 1.0)
