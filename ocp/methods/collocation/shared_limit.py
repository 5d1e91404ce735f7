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
    if len(paths) != 1 or paths[0].equality or iterate.derivatives.path_orders[0] or not np.isfinite(span).all():
        return None
    if layout.where(Shape.FREE).any():
        return None
    points = points.reshape(-1, points.shape[-1]).copy()
    times, u, own = (
        points[:, 0],
        points[:, iterate.columns[1]],
        layout.phase_of.repeat(len(points) // len(layout.widths)),
    )
    points[:, iterate.columns[3]] = 0.0  # H's own slopes are wanted, without the limit's price
    values, uses = iterate.values_at(points), iterate.derivatives.influence(points, iterate.shared)[:, 0]
    if (uses < 0).any():
        return None
    room = (uses * (u - problem.lower)).sum(1) - values.paths[:, 0]
    order = np.argsort(np.where(uses > 0, values.slope / uses, -np.inf), axis=1, kind="stable")
    taken = np.take_along_axis(uses * span * (values.slope < 0), order, 1)
    left = room[:, None] - np.take_along_axis(np.cumsum(taken, 1) - taken, np.argsort(order, 1), 1)
    left[left < _ROOM * iterate.sizes.paths[0]] = 0.0
    shares = np.where(uses > 0, left / (uses * span), 1.0).clip(0, 1) * (values.slope < 0)
    moves = problem.lower + shares * span - u
    gains, noise = -(values.slope * moves).sum(1), (least.reshape(u.shape) * np.abs(moves)).sum(1)

    plan = first = plan_of(layout)
    wanted = [
        None if Shape.SINGULAR in layout.phases[p].shapes or gain <= 0 else _phase(row)
        for p, row, gain in zip(own, shares, gains, strict=True)
    ]
    for run in runs(wanted):
        here = slice(run.first, run.last)
        new = any(layout.phases[p].shapes != run.label.shapes for p in own[here]) if run.label else False
        if run.label and new and (gains[here] > noise[here]).any():
            start, end = (times[[max(k - 1, 0), min(k, len(times) - 1)]].mean() for k in (run.first, run.last))
            start, end = (
                (layout.mesh[0] if not run.first else start),
                (layout.mesh[-1] if run.last == len(times) else end),
            )
            plan = [
                (run.label if inside else phase, time) for phase, time, inside in cut(plan, start, end, layout.mesh[-1])
            ]
    return None if plan is first else plan


def _phase(shares: np.ndarray) -> Phase:
    shapes = tuple(Shape.MIN if share == 0 else Shape.MAX if share == 1 else Shape.HOLD for share in shares)
    return Phase(shapes, frozenset({0} if Shape.HOLD in shapes else ()))
