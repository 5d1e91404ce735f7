"""Which controls get a limit that they share, where H is linear in them: those that gain most for what they take."""

import numpy as np

from ocp.methods.collocation.arcs import runs
from ocp.methods.collocation.iterate import Iterate
from ocp.methods.collocation.layout import Phase, Shape
from ocp.methods.collocation.plan import Plan, cut, plan_of

_ROOM = 1e-7  # of the limit's size: with less left, no further control is used


def with_limit_handed_on(iterate: Iterate, points: np.ndarray, least: np.ndarray) -> Plan | None:
    """The phases that minimise H at `points` (intervals, samples), where that differs. None if it does nowhere.

    This is the fractional knapsack problem, so it serves only for one limit, on controls that all switch. `least` is
    the slope of H, for each control, that is more than noise.
    """
    problem, layout = iterate.problem, iterate.layout
    paths, span = problem.equations.paths, problem.upper - problem.lower
    one_limit = len(paths) == 1 and not paths[0].equality and not iterate.derivatives.path_orders[0]
    if not one_limit or layout.where(Shape.FREE).any() or not np.isfinite(span).all():
        return None
    own = layout.phase_of.repeat(points.shape[1])
    points = points.reshape(len(own), -1).copy()
    points[:, iterate.columns[3]] = 0.0  # H's own slopes are wanted, without the limit's price
    if (shares := _best_shares(iterate, points)) is None:
        return None
    moves = problem.lower + shares * span - points[:, iterate.columns[1]]
    gains = -(iterate.values_at(points).slope * moves).sum(1)
    clear = gains > (least.reshape(moves.shape) * np.abs(moves)).sum(1)
    wanted = [
        _phase(row) if gain > 0 and Shape.SINGULAR not in layout.phases[p].shapes else None
        for p, row, gain in zip(own, shares, gains, strict=True)
    ]
    plan = first = plan_of(layout)
    edges = np.r_[layout.mesh[0], (points[1:, 0] + points[:-1, 0]) / 2, layout.mesh[-1]]
    for run in runs(wanted):
        here = slice(run.first, run.last)
        if run.label and clear[here].any() and any(layout.phases[p].shapes != run.label.shapes for p in own[here]):
            parts = cut(plan, edges[run.first], edges[run.last], layout.mesh[-1])
            plan = [(run.label if inside else phase, time) for phase, time, inside in parts]
    return None if plan is first else plan


def _best_shares(iterate: Iterate, points: np.ndarray) -> np.ndarray | None:
    """Of each control's range, at `points` (count, width). None if a control makes room in place of taking it."""
    problem, values = iterate.problem, iterate.values_at(points)
    uses = iterate.derivatives.influence(points, iterate.shared)[:, 0]
    if (uses < 0).any():
        return None
    wanted, needs = values.slope < 0, uses * (problem.upper - problem.lower)
    room = (uses * (points[:, iterate.columns[1]] - problem.lower)).sum(1) - values.paths[:, 0]
    order = np.argsort(np.where(uses > 0, values.slope / uses, -np.inf), axis=1, kind="stable")
    taken = np.take_along_axis(needs * wanted, order, 1)
    left = room[:, None] - np.take_along_axis(np.cumsum(taken, 1) - taken, np.argsort(order, 1), 1)
    left[left < _ROOM * iterate.sizes.paths[0]] = 0.0
    return np.where(uses > 0, left / needs, 1.0).clip(0, 1) * wanted


def _phase(shares: np.ndarray) -> Phase:
    shapes = tuple(Shape.MIN if share == 0 else Shape.MAX if share == 1 else Shape.HOLD for share in shares)
    return Phase(shapes, frozenset({0} if Shape.HOLD in shapes else ()))
