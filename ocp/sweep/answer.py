"""A converged iterate in the problem's own terms: its trajectory, and each control's arcs."""

from itertools import groupby

import numpy as np

from ocp.optimality.trajectory import Arc, ArcKind, Trajectory, piecewise
from ocp.sweep.junctions import Junctions
from ocp.sweep.scheme import COSTATE_NODES, PATH_NODES, STATE_NODES, TERMS, bernstein
from ocp.sweep.survey import Survey

_CONTROL_NODES = np.linspace(0, 1, TERMS)


def _times(survey: Survey, fractions: np.ndarray) -> np.ndarray:
    problem = survey.system.problem
    end = np.clip(problem.start + survey.iterate.length, *problem.end)
    end = next((bound for bound in problem.end if abs(end - bound) < 1e-10 * survey.iterate.length), end)
    return np.where(fractions < 1, problem.start + (end - problem.start) * fractions, end)


def to_trajectory(survey: Survey) -> Trajectory:
    iterate, problem = survey.iterate, survey.system.problem
    mesh, n = _times(survey, iterate.mesh), len(problem.initial)
    controls = bernstein(_CONTROL_NODES) @ iterate.coefficients
    # The barrier leaves a control at rest a hair's breadth from its bound.
    for resting, bound in zip(survey.resting, (problem.lower, problem.upper), strict=True):
        close = np.abs(iterate.coefficients - bound) < 1e4 * survey.descent.mu * survey.descent.scales.spans
        controls = np.where((resting & close).all(1, keepdims=True), bound, controls)
    atoms, end_multipliers = iterate.split(survey.descent.expansion.multipliers)
    return Trajectory(
        state=piecewise(mesh, STATE_NODES, iterate.states[..., :n]),
        control=piecewise(mesh, _CONTROL_NODES, controls),
        costate=piecewise(mesh, COSTATE_NODES, survey.costates[..., :n]),
        path_multiplier=piecewise(mesh, PATH_NODES, survey.densities / iterate.length),
        path_totals=atoms.sum((0, 1)),
        end_multipliers=end_multipliers,
        objective=iterate.objective,
    )


def to_arcs(survey: Survey, junctions: Junctions) -> dict[str, tuple[Arc, ...]]:
    iterate, system = survey.iterate, survey.system
    mesh, arcs = iterate.mesh, {}
    for j, name in enumerate(system.problem.equations.controls):
        lower, upper = survey.resting[..., j].all(2)
        between = "singular" if system.derived.linear[j] else "interior"
        kinds: list[ArcKind] = np.select(
            [lower, upper, _constrained(survey, j)], ["min", "max", "constrained"], between
        ).tolist()
        corners = np.array([time for control, time in junctions.corners if control == j] + [np.inf])
        runs = [(kind, next(run)) for kind, run in groupby(range(len(kinds)), kinds.__getitem__)]
        edges = [0.0]
        for _, k in runs[1:]:
            corner = corners[np.argmin(np.abs(corners - mesh[k]))]
            edges.append(corner if (mesh[k - 1] + mesh[k]) / 2 < corner < (mesh[k] + mesh[k + 1]) / 2 else mesh[k])
        times = _times(survey, np.array([*edges, 1.0])).tolist()
        arcs[name] = tuple(Arc(kind, a, b) for (kind, _), a, b in zip(runs, times, times[1:], strict=False))
    return arcs


def _constrained(survey: Survey, j: int) -> np.ndarray:
    """The intervals all along which a path constraint that control j can act on is at its bound."""
    iterate, system = survey.iterate, survey.system
    sizes = survey.descent.scales.constraints[: system.paths.count]
    tight = (iterate.split(iterate.excess)[0] > -1e-7 * sizes).all(1)
    slopes = system.paths.jacobian(iterate.path_points, system.constants)[..., system.n + j]
    return (tight & (~system.mixed | slopes.any(1))).any(1)
