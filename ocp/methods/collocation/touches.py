"""The short arc on a cap that a switch between two touches of it stands for."""

import numpy as np

from ocp.methods.collocation.arcs import runs
from ocp.methods.collocation.iterate import Iterate
from ocp.methods.collocation.layout import Phase, Shape
from ocp.methods.collocation.plan import Plan, cut, plan_of

_NEAR = 3e-3  # of its size: how far the state may fall from the cap between the touches


def with_touches_joined(iterate: Iterate, points: np.ndarray) -> Plan | None:
    """None if there is no such switch. `points` (intervals, samples) include the ends of each interval.

    Under full effort a state rises to a cap of first order and turns. If the effort then stops, it rises to the cap
    again. To stay on the cap between the two costs less, but steps are too long to show so short an arc.
    """
    layout, times = iterate.layout, points[..., 0].ravel()
    plan = first = plan_of(layout)
    excess = (iterate.values_at(points).paths / iterate.sizes.paths).reshape(len(times), -1)
    for i in np.flatnonzero(np.array(iterate.derivatives.path_orders) == 1).tolist():
        near = [run for run in runs((excess[:, i] > -_NEAR).tolist()) if run.label]
        for before, after, k in zip(layout.phases, layout.phases[1:], layout.firsts[1:], strict=False):
            knot = k * points.shape[1]
            run = next((run for run in near if run.first < knot - 1 and knot + 1 < run.last), None)
            if run is None or before.active | after.active:
                continue
            influence = iterate.influences(layout.mesh[k : k + 1])[0, i]
            for j in np.flatnonzero(influence).tolist():
                if (before.shapes[j], after.shapes[j]) != (Shape.MAX, Shape.MIN)[:: -int(np.sign(influence[j]))]:
                    continue
                start, end = (times[a + excess[a:b, i].argmax()] for a, b in ((run.first, knot), (knot, run.last)))
                if start < layout.mesh[k] < end:
                    plan = [
                        (
                            Phase((*own.shapes[:j], Shape.HOLD, *own.shapes[j + 1 :]), own.active | {i})
                            if inside
                            else own,
                            time,
                        )
                        for own, time, inside in cut(plan, start, end, layout.mesh[-1])
                    ]
    return None if plan is first else plan
