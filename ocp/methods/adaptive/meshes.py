"""The first mesh, the error that each interval leaves in J, and the next mesh."""

import math

import numpy as np
from scipy.interpolate import PPoly

from ocp.expressions.tree import degree, names
from ocp.numerics.polynomials import sample
from ocp.numerics.quadrature import gauss, subdivide
from ocp.problem.statement import Statement, distinct, merged, undelayed
from ocp.verification.kinds.principle import Along

# The known jumps are propagated through the delays so many times, for so many further points in the first mesh.
# Later breakpoints are weaker, and refinement finds them.
_PROPAGATIONS, _MOST_PROPAGATED = 3, 30
_GRADING, _FIRST_LAYERS, _MOST_LAYERS = 0.22, 3, 8  # toward a point where a fractional solution is singular
FINEST = 1e-13  # of the largest time: a shorter interval has too few floats in it
_NEAREST_JUNCTION = 1e-7  # of the horizon
_LEFT = 0.4  # of the target: the error of the intervals that are left as they are
_TRISECTED = 1e4  # times its share of the target: an interval with more is cut in three


def first_mesh(statement: Statement, count: int, graded: bool = True) -> np.ndarray:
    problem = statement.problem
    start, end = problem.start, problem.end[1]
    mesh = np.r_[start, statement.breaks, end]
    if problem.step:
        return mesh
    # A jump comes back a delay later in the states, and a delay earlier in the costates.
    breakpoints, shifts = mesh, np.r_[statement.delays, -statement.delays]
    for depth in range(_PROPAGATIONS if len(shifts) else 0):
        more = merged(breakpoints, (breakpoints[:, None] + shifts).ravel())
        breakpoints = more if len(more) - len(mesh) <= _MOST_PROPAGATED or not depth else breakpoints
    mesh = subdivide(breakpoints, 1, count - 1e-9)
    if problem.order < 1 and graded:
        layers = _GRADING ** np.arange(1, _FIRST_LAYERS + 1)
        mesh = np.union1d(mesh, np.r_[start + (mesh[1] - start) * layers, end - (end - mesh[-2]) * layers])
    return mesh


def scheme_errors(along: Along) -> np.ndarray:
    """(intervals,), relative. In a Galerkin scheme, J's is a product of two errors, each judged by a last term."""
    trajectory, sizes, n = along.trajectory, along.sizes, len(along.sizes.states)
    shares = np.diff(trajectory.mesh) / np.ptp(trajectory.mesh)
    worth = shares @ np.abs(sample(trajectory.costate, along.fractions)).mean(1) * sizes.states
    horizon = np.ptp(trajectory.mesh) ** (1 - along.statement.problem.order)
    states = (_tails(trajectory.state) / sizes.states).max(1)
    controls = (_tails(trajectory.control) / sizes.efforts).max(1, initial=0.0)
    costates = (_tails(trajectory.costate) * sizes.states).max(1) / max(worth.max(), sizes.objective / horizon / n)
    return shares * (states**2 + costates * (states + controls))


def _tails(polynomials: PPoly) -> np.ndarray:
    """(intervals, count): the first Legendre term that is left out, if the terms go on falling as they do."""
    nodes = gauss(len(polynomials.c))[0]
    terms = np.abs(
        np.linalg.solve(np.polynomial.legendre.legvander(2 * nodes - 1, len(nodes) - 1), sample(polynomials, nodes))
    )
    if len(nodes) < 3:
        return terms[:, -1]
    return terms[:, -1] * np.sqrt(np.minimum(terms[:, -1] / terms[:, -3].clip(1e-300), 1))


def refined(
    statement: Statement,
    mesh: np.ndarray,
    errors: np.ndarray,
    target: float,
    junctions: dict[int, list[float]],
    singular: set[float],
) -> np.ndarray:
    """`junctions` are fractions by interval. `singular` has the points where a solution is rough, and gains more."""
    problem, order = statement.problem, np.argsort(errors)
    widths, finest = np.diff(mesh), FINEST * np.abs(mesh).max()
    points, propagated = [], []
    equations = undelayed(problem).equations
    switches = any(all(degree(term, name) <= 1 for term in equations.expressions) for name in equations.controls)
    for k in order[np.cumsum(errors[order]) > _LEFT * target].tolist():
        excess = errors[k] * len(errors) / target
        inside = [x for x in junctions.get(k, ()) if min(x, 1 - x) * widths[k] > _NEAREST_JUNCTION * np.ptp(mesh)]
        layers = _GRADING ** np.arange(1, min(max(math.log(excess, _GRADING**-2), 1), _MOST_LAYERS) + 1)
        fractions = [] if inside else list(np.linspace(0, 1, 4 if excess > _TRISECTED else 3)[1:-1])
        if problem.order < 1 and not inside and mesh[k] in singular:
            fractions = list(layers)
        elif problem.order < 1 and not inside and k == len(widths) - 1:
            infinite = not names(*statement.terminals).isdisjoint(equations.states)
            fractions = list(
                1 - (_GRADING ** np.arange(1, min(2 * len(layers), _MOST_LAYERS) + 1) if infinite else layers)
            )
        new = mesh[k] + widths[k] * np.array(
            [*inside, *fractions, *[0.5] * (bool(inside) and min(inside) > 0.9 or max(inside, default=1) < 0.1)]
        )
        points += [t for t in new.tolist() if min(t - mesh[k], mesh[k + 1] - t) >= finest]
        if switches:
            singular |= set(new[: len(inside)].tolist())
            propagated += [t + delay for t in new[: len(inside)] for delay in statement.delays]
    mesh = np.union1d(mesh, points)
    return merged(mesh, distinct(np.array(propagated), mesh[0], mesh[-1]), _NEAREST_JUNCTION)
