"""Each control's arcs."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ocp.problem.trajectory import Arc

_SHRINKING = 0.6  # of a bang arc's length: the most that the next may have, where a control chatters


def group_arcs(
    mesh: np.ndarray, lower: np.ndarray, upper: np.ndarray, constrained: np.ndarray, linear: bool
) -> tuple[Arc, ...]:
    """Join the intervals of `mesh` that are of one kind. The masks say which are on a bound or a constraint."""
    kinds = np.select([lower, upper, constrained], ["min", "max", "constrained"], "singular" if linear else "interior")
    edges = [0, *np.flatnonzero(kinds[1:] != kinds[:-1]) + 1, len(kinds)]
    return tuple(Arc(kinds[a].item(), float(mesh[a]), float(mesh[b])) for a, b in pairwise(edges))


def without_slivers(arcs: tuple[Arc, ...], least: float) -> tuple[Arc, ...]:
    """Give each inner arc off the bounds that is shorter than `least` to the one before: it is a junction's blur."""
    kept = [arcs[0]]
    for arc in arcs[1:]:
        sliver = arc.end - arc.start < least and arc.kind not in ("min", "max") and arc is not arcs[-1]
        if sliver or arc.kind == kept[-1].kind:
            kept[-1] = replace(kept[-1], end=arc.end)
        else:
            kept.append(arc)
    return tuple(kept)


def chatters(arcs: tuple[Arc, ...]) -> bool:
    """Whether three or more bang arcs, each much shorter than the last, lead into a singular arc or out of one."""
    for order in (arcs, arcs[::-1]):
        for *bangs, last in zip(order, order[1:], order[2:], order[3:], strict=False):
            lengths = [arc.end - arc.start for arc in bangs]
            shrinking = all(b < _SHRINKING * a for a, b in pairwise(lengths))
            if shrinking and last.kind == "singular" and all(arc.kind in ("min", "max") for arc in bangs):
                return True
    return False
