"""Each control's arcs, read from the control itself."""

from itertools import groupby

import numpy as np

from ocp.expressions.tree import degree, names
from ocp.problem.statement import undelayed
from ocp.problem.trajectory import Arc, joined, kind_of_value
from ocp.verification.kinds.principle import Along

_ON_BOUND, _ACTIVE = 1e-4, 1e-5  # of a control's size, and of a constraint's
_SLIVER = 1e-4  # of the horizon: a shorter arc is the blur of a junction


def arcs_along(along: Along) -> dict[str, tuple[Arc, ...]]:
    statement, mesh, t = along.statement, along.trajectory.mesh, along.t.ravel()
    problem, found = undelayed(statement.problem), {}
    equations, count = problem.equations, len(statement.given.equations.paths)
    active = (along.paths / along.sizes.paths > -_ACTIVE).reshape(len(t), -1)[:, :count]
    # A junction between two intervals is on their common end.
    edges = mesh if problem.step else np.r_[mesh[0], (t[1:] + t[:-1]) / 2, mesh[-1]]
    for j, name in enumerate(equations.controls):
        u, near = along.z[..., len(problem.initial) + j].ravel(), _ON_BOUND * along.sizes.efforts[j]
        schedule = problem.policy.schedules.get(name)
        lower, upper = along.bounds(j).reshape(2, -1)
        acting = [
            name in names(p.expression) or names(p.expression).isdisjoint(equations.controls)
            for p in equations.paths[:count]
        ]
        linear = all(degree(term, name) <= 1 for term in equations.expressions)
        free = not problem.step and not (schedule and schedule.changes is not None)
        conditions = [u <= lower + near, u >= upper - near, active[:, np.array(acting, bool)].any(1)]
        kinds = np.select(
            conditions, ["min", "max", "constrained"], "singular" if linear and free else "interior"
        ).astype(object)
        if schedule and schedule.window:
            kinds[(t < schedule.window[0]) | (t >= schedule.window[1])] = kind_of_value(
                schedule.off, problem.lower[j], problem.upper[j]
            )
        arcs, first = [], 0
        for kind, group in groupby(kinds.tolist()):
            last = first + len(list(group))
            arcs.append(Arc(kind, float(edges[first]), float(edges[last])))
            first = last
        kept = [arc for arc in arcs if not free or arc.end - arc.start > _SLIVER * np.ptp(mesh)] or arcs[:1]
        times = [mesh[0], *((a.end + b.start) / 2 for a, b in zip(kept, kept[1:], strict=False)), mesh[-1]]
        found[name] = tuple(joined([Arc(arc.kind, times[k], times[k + 1]) for k, arc in enumerate(kept)]))
    return found
