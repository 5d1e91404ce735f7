"""Turn the arcs of a rough answer into phases whose lengths are unknowns, and mend the phases where they prove wrong."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ocp.collocation.arcs import boundary_arcs, control_arcs, joined, runs
from ocp.collocation.iterate import Iterate
from ocp.collocation.layout import Layout, Phase, Shape, spread
from ocp.collocation.lifting import LIFTED
from ocp.collocation.transcription import SHRINK
from ocp.optimality.trajectory import Arc

_SHAPES = {"min": Shape.MIN, "max": Shape.MAX, "singular": Shape.SINGULAR}
_MOST_PHASES = 400

Plan = list[tuple[Phase, float]]  # each phase with the time at which it starts


def detect(iterate: Iterate, pieces: np.ndarray, degree: int) -> Layout | None:
    """A layout with a phase between each two junctions, or None where no junction needs to be an unknown."""
    layout, paths = iterate.layout, iterate.problem.equations.paths
    shapes = layout.phases[0].shapes
    arcs = [control_arcs(iterate, j) for j in range(len(shapes))]
    switching = [j for j, shape in enumerate(shapes) if shape is not Shape.FREE]
    junctions = [arc.start for j in switching for arc in arcs[j][1:]]
    stretches = [
        [
            (_snapped(start, junctions, layout), _snapped(end, junctions, layout))
            for start, end in boundary_arcs(iterate, i)
        ]
        for i in range(len(paths))
    ]
    if not switching and not any(found and not path.equality for found, path in zip(stretches, paths, strict=True)):
        return None

    times = [layout.mesh[0]]
    for time in sorted([*junctions, *(time for found in stretches for span in found for time in span)]):
        if times[-1] + 1e-7 * layout.horizon < time < layout.mesh[-1] - 1e-7 * layout.horizon:
            times.append(time)
    plan: Plan = []
    for start, end in pairwise([*times, layout.mesh[-1]]):
        middle = (start + end) / 2
        kinds = [next(arc.kind for arc in own if arc.end >= middle) for own in arcs]
        active = [i for i, found in enumerate(stretches) if any(left <= middle <= right for left, right in found)]
        # Steps wobble where they leave a constraint of second order, which is no singular arc.
        for i, found in enumerate(stretches):
            if (
                iterate.derivatives.path_orders[i] == 2
                and "singular" in kinds
                and any({start, end} & set(span) for span in found)
            ):
                slack = -iterate.probe(iterate.at(np.linspace(start, end, 9))).paths[:, i].min()
                active += [i] if slack < 1e-3 * iterate.sizes.paths[i] and i not in active else []
        plan.append((_phase(iterate, kinds, switching, active, middle), start))
    if len(plan) > _MOST_PHASES:
        return None
    # Short intervals beside a singular arc's end would let the arc imitate its neighbour, and the junction slide.
    cumulative, pieces = np.r_[0, np.cumsum(pieces)], pieces.copy()
    for (phase, start), end in zip(plan, [*times[1:], layout.mesh[-1]], strict=True):
        if Shape.SINGULAR in phase.shapes:
            density = np.diff(np.interp([start, end], layout.mesh, cumulative)) / (end - start)
            cells = (layout.mesh[1:] > start) & (layout.mesh[:-1] < end)
            pieces[cells] = np.minimum(pieces, 1.5 * density * layout.widths)[cells]
    return _lay_out(iterate, plan, degree, pieces)


def _snapped(time: float, junctions: list[float], layout: Layout) -> float:
    """A constraint's junction is a control's own, if one is within two intervals of it."""
    candidates = [layout.mesh[0], *junctions, layout.mesh[-1]]
    cells = np.interp([time, *candidates], layout.mesh, np.arange(len(layout.mesh)))
    distances = np.abs(cells[1:] - cells[0])
    distances[[0, -1]] *= 2.5
    return candidates[distances.argmin()] if distances.min() <= 2.5 else time


def _phase(iterate: Iterate, kinds: list, switching: list[int], active: list[int], time: float) -> Phase:
    """Give each active constraint a control that holds it."""
    shapes = [_SHAPES[kind] if j in switching else Shape.FREE for j, kind in enumerate(kinds)]
    held, resting, taken = [], [], set()
    for i in active:
        influence = influences(iterate, np.array([time]))[0, i]
        ranked = [int(j) for j in np.argsort(-np.abs(influence)) if influence[j] and j not in taken]
        holders = [j for kind in ("singular", "interior") for j in ranked if kinds[j] == kind]
        if iterate.derivatives.path_orders[i] > 2:
            continue  # such a constraint is approached through endless touches, and has no junction to find
        if not iterate.derivatives.path_orders[i]:
            # The constraint may coincide with a bound, as u + v <= 1 does with u <= 1.
            holders += [j for j in ranked if j in switching and kinds[j] == ("max" if influence[j] > 0 else "min")]
        if holders:
            held.append(i)
            taken.add(holders[0])
            if holders[0] in switching:
                shapes[holders[0]] = Shape.HOLD
        elif iterate.derivatives.path_orders[i]:
            resting.append(i)
    return Phase(tuple(shapes), frozenset(held), frozenset(resting))


def influences(iterate: Iterate, times: np.ndarray) -> np.ndarray:
    """Shape (times, paths, controls): what each control's whole range does to each constraint; 0 for next to nothing."""
    influence = np.nan_to_num(iterate.derivatives.influence(iterate.at(times), iterate.shared)) * iterate.sizes.controls
    return influence * (np.abs(influence) > 1e-9 * np.abs(influence).max(-1, keepdims=True))


def _lay_out(iterate: Iterate, plan: Plan, degree: int, pieces: np.ndarray) -> Layout:
    plan = [plan[run.first] for run in runs([(phase.shapes, phase.active, phase.resting) for phase, _ in plan])]
    phases = [replace(plan[0][0], continuous=None, singular=None)]
    for (before, _), (phase, time) in pairwise(plan):
        phases.append(
            replace(
                phase,
                continuous=_continuous_control(iterate, before, phase, time),
                singular=_singular_control(before, phase),
            )
        )
    knots = np.array([iterate.layout.mesh[0], *(time for _, time in plan[1:]), iterate.layout.mesh[-1]])
    return spread(degree, phases, knots, iterate.layout.mesh, pieces)


def _singular_control(before: Phase, after: Phase) -> int | None:
    """A singular arc can imitate the bang arc beside it, so that a free junction would slide at almost no cost."""
    changes = {j: (a, b) for j, (a, b) in enumerate(zip(before.shapes, after.shapes, strict=True)) if a is not b}
    if len(changes) != 1 or before.active | after.active:
        return None
    return next((j for j, shapes in changes.items() if Shape.SINGULAR in shapes), None)


def _continuous_control(iterate: Iterate, before: Phase, after: Phase, time: float) -> int | None:
    """Where a constraint is met or left with no jump, J is too flat to fix the time. Continuity fixes it instead."""
    changed = before.active ^ after.active
    if not changed:
        return None
    problem, layout = iterate.problem, iterate.layout
    path = min(changed)
    inside, side = (after, 1) if path in after.active else (before, -1)
    sides = iterate.at(time + 1e-9 * layout.horizon * np.array([side, -side]))[:, iterate.columns[1]]
    influence = np.abs(influences(iterate, np.array([time]))[0, path])
    holders = [j for j, shape in enumerate(inside.shapes) if shape is Shape.HOLD and influence[j]]
    switching = {j for j, (a, b) in enumerate(zip(before.shapes, after.shapes, strict=True)) if a is not b}
    for j in holders:
        if (
            switching == {j}
            and not layout.where(Shape.STEP).any()
            and abs(sides[0, j] - sides[1, j]) < 0.03 * iterate.control_sizes[j]
        ):
            return j
    # A control that H curves in cannot jump, unless a switching control does so with it.
    smooth = [j for j, shape in enumerate(inside.shapes) if shape is Shape.FREE and influence[j]]
    if switching or not smooth:
        return None
    room = np.minimum(sides[0] - problem.lower, problem.upper - sides[0]) > 1e-3 * iterate.sizes.controls
    return max(smooth, key=lambda j: (room[j], influence[j]))


def _plan(layout: Layout) -> Plan:
    return list(zip(layout.phases, layout.knots.tolist(), strict=False))


def mended(iterate: Iterate, asked: Layout, moves: np.ndarray, seen: set[tuple[Phase, ...]]) -> Layout | None:
    """A better layout if a phase of `asked` collapsed, or would under its pins' `moves`, or a junction proved continuous.

    `seen` has the layouts tried.
    """
    layout, plan = iterate.layout, _plan(iterate.layout)
    if len(plan) == 1:
        return None
    lengths = np.diff(layout.knots)
    collapsed = (lengths < 1.01 * SHRINK * np.diff(asked.knots)) | (lengths < 1e-9 * layout.horizon)
    collapsed |= (np.diff(layout.knots + moves) < 0) & (
        lengths < 0.3 * np.r_[lengths[1:], 0] + 0.3 * np.r_[0, lengths[:-1]]
    )
    # A constraint that is not really left between two of its arcs.
    nearly = iterate.node_probe.paths > -1e-7 * iterate.sizes.paths
    for p in range(1, len(plan) - 1):
        for i in (layout.phases[p - 1].active & layout.phases[p + 1].active) - layout.phases[p].active:
            collapsed[p] |= nearly[layout.firsts[p] : layout.firsts[p + 1], :, i].all()
    kept: Plan = []
    for p, (phase, start) in enumerate(plan):
        if not collapsed[p]:
            kept.append((phase, start))
        elif kept and p + 1 < len(plan) and (swapped := _swapped(kept[-1][0], phase, plan[p + 1][0])):
            order = (kept[-1][0].shapes, swapped.shapes, plan[p + 1][0].shapes)
            triples = (zip(*([ph.shapes for ph in phases[k:]] for k in range(3)), strict=False) for phases in seen)
            if not any(order in triple for triple in triples):
                room = min(
                    max(np.abs(moves[p : p + 2]).max(), 5 * lengths[p] * (not phase.pinned)) or lengths[p],
                    (start - kept[-1][1]) / 3,
                )
                kept.append((swapped, start - room))
    better = _lay_out(iterate, kept, layout.degree, np.ones(len(layout.widths)))
    return None if better.phases == layout.phases else better


def _swapped(before: Phase, phase: Phase, after: Phase) -> Phase | None:
    """The phase between two junctions of different controls, once they come in the other order."""
    triples = list(zip(before.shapes, phase.shapes, after.shapes, strict=True))
    if any(a is not b is not c for a, b, c in triples) or before.active != phase.active != after.active:
        return None
    active = after.active if before.active == phase.active else before.active
    return Phase(tuple(c if a is b else a for a, b, c in triples), active)


def with_missing_arcs(iterate: Iterate, limit: float) -> Layout | None:
    """A layout with a bang arc put in wherever one is wanted; None if nowhere.

    That is where a bang arc's switching function has the wrong sign by more than `limit` of its terms, and where a
    control that should be between its bounds is pressed against one.
    """
    problem, layout, sizes = iterate.problem, iterate.layout, iterate.sizes
    points = iterate.on(np.linspace(0, 1, 13))
    probe, u = iterate.probe(points), points[..., iterate.columns[1]]
    floor = 1e-2 * np.median(probe.size, axis=(0, 1)) + 1e-9 * sizes.objective / (layout.horizon * sizes.controls)
    slope = probe.slope / (probe.size + floor)
    between = layout.where(Shape.SINGULAR) | layout.where(Shape.HOLD) & (np.ptp(u, axis=1) > 1e-4 * sizes.controls)
    for p, phase in enumerate(layout.phases):
        if phase.pinned:
            between[layout.beside(p, -1)] = between[layout.beside(p, 1)] = False
    times, plan = points[..., 0].ravel(), _plan(layout)
    for wanted, other, sign, bound in (
        (Shape.MAX, Shape.MIN, -1, problem.upper),
        (Shape.MIN, Shape.MAX, 1, problem.lower),
    ):
        pressed = np.where(between[:, None] & (np.abs(u - bound) < 1e-7 * sizes.controls), 1.0, -1.0)
        wishes = np.where(layout.where(other)[:, None], sign * slope, pressed).reshape(len(times), -1)
        for j, wish in enumerate(wishes.T):
            for run in runs((wish > 0).tolist()):
                # A polynomial may just touch a bound where it overshoots a jump.
                touch = (
                    len(run) < 5
                    and between.repeat(13, 0)[run.first, j]
                    and not {run.first, run.last} & set(13 * layout.firsts)
                )
                if run.label and not touch and wish[run.first : run.last].max() > limit:
                    start, end = (_crossing(times, wish, k) for k in (run.first, run.last))
                    # A pulse bends the switching function toward zero, so it is shorter than the stretch that asks for it.
                    trim = (end - start) / 3 * (0 < run.first and run.last < len(times))
                    plan = _with_shape(plan, j, wanted, start + trim, end - trim, layout.mesh[-1])
    fuller = _lay_out(iterate, plan, layout.degree, np.ones(len(layout.widths)))
    return None if fuller.phases == layout.phases else fuller


def _crossing(times: np.ndarray, values: np.ndarray, k: int) -> float:
    """Where the values cross zero between positions k - 1 and k."""
    if not 0 < k < len(times):
        return float(times[min(k, len(times) - 1)])
    return float(times[k - 1] + (times[k] - times[k - 1]) * values[k - 1] / (values[k - 1] - values[k]))


def _with_shape(plan: Plan, j: int, shape: Shape, start: float, end: float, final: float) -> Plan:
    result: Plan = []
    for time in sorted({start, end, *(time for _, time in plan)} - {final}):
        phase = next(phase for phase, begins in reversed(plan) if begins <= time)
        if start <= time < end:
            active = frozenset() if phase.shapes[j] is Shape.HOLD else phase.active
            phase = Phase((*phase.shapes[:j], shape, *phase.shapes[j + 1 :]), active)
        result.append((phase, time))
    return result


def reported_arcs(iterate: Iterate, sharp: bool) -> list[list[Arc]]:
    """Each control's arcs. `sharp` says that the phases mark the active constraints."""
    layout, paths = iterate.layout, iterate.problem.equations.paths
    stretches = [
        [span for phase, span in zip(layout.phases, pairwise(layout.knots), strict=True) if i in phase.active]
        if sharp and not path.equality
        else boundary_arcs(iterate, i)
        for i, path in enumerate(paths)
    ]
    found = []
    for j in range(iterate.derivatives.m):
        arcs = control_arcs(iterate, j)
        starts = [arc.start for arc in arcs[1:]]
        reach = (1e-4 if sharp else 5e-3) * layout.horizon
        edges = {time for spans in stretches for span in spans for time in span}
        # Where a control leaves a bound to hold a constraint, the two junctions are one.
        starts = [start for start in starts if not any(abs(start - edge) < reach for edge in edges)]
        pieces = []
        for start, end in pairwise(sorted({layout.mesh[0], *starts, *edges, layout.mesh[-1]})):
            middle = (start + end) / 2
            kind = next(arc.kind for arc in arcs if arc.end >= middle)
            active = [i for i, spans in enumerate(stretches) if any(a <= middle <= b for a, b in spans)]
            shape = layout.phases[np.searchsorted(layout.knots, middle) - 1].shapes[j]
            if (
                kind in ("interior", "singular")
                and shape is not Shape.SINGULAR
                and active
                and influences(iterate, np.array([middle]))[0, active, j].any()
            ):
                # A control that rests on a kink holds no constraint of the user's.
                kind = "interior" if all(paths[i].name.startswith(LIFTED) for i in active) else "constrained"
            elif kind == "interior" and edges:
                # Past the last constraint nothing may press a control against its bound, though it rests there.
                values = iterate.at(np.linspace(start, end, 12)[1:-1])[:, iterate.columns[1]][:, j]
                bounds = {"min": iterate.problem.lower[j], "max": iterate.problem.upper[j]}
                kind = next(
                    (k for k, b in bounds.items() if np.abs(values - b).max() < 1e-4 * iterate.control_sizes[j]), kind
                )
            pieces.append(Arc(kind, start, end))
        found.append(joined(pieces))
    return found
