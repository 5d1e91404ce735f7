"""Where a control meets or leaves a bound, and where an equation has a kink: the times that want a mesh point."""

from dataclasses import dataclass

import numpy as np

from ocp.sweep.scheme import lagrange
from ocp.sweep.survey import FRACTIONS, Survey

_FINE = np.linspace(0, 1, 257)
_TO_FINE = lagrange(FRACTIONS, _FINE)
_ABRUPT = 1e-4  # a control that would cross its range within this share of the horizon is taken to jump


@dataclass(frozen=True)
class Jump:
    """`control` jumps at about `time`. Within `window` it is best guessed as `before` and `after`."""

    control: int
    time: float
    window: tuple[float, float] = (0.0, 0.0)
    before: float = 0.0
    after: float = 0.0

    @property
    def settled(self) -> bool:
        return self.window[0] == self.window[1]


@dataclass(frozen=True)
class Junctions:
    jumps: list[Jump]  # their times become unknowns
    corners: list[tuple[int, float]]  # the control that meets a bound continuously (-1 for a kink), and when


def find_junctions(survey: Survey) -> Junctions:
    system, iterate = survey.system, survey.iterate
    problem, spans = system.problem, survey.descent.scales.spans
    jumps, corners = [], []
    for j in range(system.m):
        convex = (survey.bends[..., j] > 0).all(1) & ~system.derived.linear[j]
        aims = np.where(convex[:, None], survey.controls[..., j] - survey.slopes[..., j] / survey.bends[..., j], 0.0)
        abrupt = ~convex | (np.ptp(aims, axis=1) * _ABRUPT > spans[j] * iterate.widths)
        jumps += _jumps(survey, j, abrupt)
        for side, bound in enumerate((problem.lower[j], problem.upper[j])):
            touching = survey.resting[side, ..., j].any(1)
            near = touching | np.r_[touching[1:], True] | np.r_[True, touching[:-1]]
            if np.isfinite(bound):
                corners += [(j, time) for time in _roots((aims - bound) / spans[j], iterate.mesh, near & ~abrupt)]
    if system.derived.kinks.count:
        values = system.derived.kinks.values(survey.points, system.constants)
        for column in np.moveaxis(values / np.abs(values).max((0, 1)), -1, 0):
            corners += [(-1, time) for time in _roots(column, iterate.mesh, np.ones(len(column), bool))]
    return Junctions(jumps, corners)


def _roots(values: np.ndarray, mesh: np.ndarray, wanted: np.ndarray) -> list[float]:
    """Where scaled `values` (intervals, len(FRACTIONS)) clearly change sign, within the `wanted` intervals."""
    fine = (values @ _TO_FINE.T).ravel()
    times = (mesh[:-1, None] + np.diff(mesh)[:, None] * _FINE).ravel()
    clear = np.flatnonzero(np.abs(fine) > 1e-6)
    changes = np.flatnonzero(fine[clear[1:]] * fine[clear[:-1]] < 0)
    return [
        float(times[a] + (times[b] - times[a]) * fine[a] / (fine[a] - fine[b]))
        for a, b in zip(clear[changes], clear[changes + 1], strict=True)
        if wanted[a // len(_FINE)] and wanted[b // len(_FINE)] and b - a < len(_FINE) // 8
    ]


def _jumps(survey: Survey, j: int, abrupt: np.ndarray) -> list[Jump]:
    """Each end of a run at a bound. The jump is put where it gives the next interval's control the same integral."""
    iterate, problem, descent = survey.iterate, survey.system.problem, survey.descent
    mesh, count, coefficients = iterate.mesh, len(iterate.widths), iterate.coefficients[..., j]
    resting, means, span = survey.resting[..., j], coefficients.mean(1), descent.scales.spans[j]
    at_rest = resting.all(2)
    room = descent.bounds.gaps(iterate.decisions)[..., -1].min(0) / descent.bounds.spans[:, -1]
    found: dict[float, Jump] = {}
    for side, bound in enumerate((problem.lower[j], problem.upper[j])):
        for way in (1, -1):
            near, far = (0, -1) if way > 0 else (-1, 0)  # an interval's coefficients next to the run, and farthest
            # The horizon's end counts as a run if the control starts there from the bound.
            runs = np.r_[resting[side, 0, 0], at_rest[side], resting[side, -1, -1]]
            for k in np.flatnonzero(runs[1 - way : count + 1 - way] & ~at_rest[side]):
                edge = k + (way < 0)  # the mesh point at which the run ends
                inner, beyond = 0 < edge < count, k + way
                if not (abrupt[k] or (inner and abrupt[k - way])):
                    continue
                leap = abs(coefficients[k, near] - bound)
                pinned = at_rest[1 - side, k] or not resting[side, k].any()
                if inner and descent.bounds.movable[edge - 1, j] and room[edge - 1] > 0.02 and pinned:
                    if leap > 1e-3 * span and (at_rest[1 - side, k] or not resting[1 - side, k, far]):
                        found[mesh[edge]] = Jump(j, mesh[edge])
                        continue
                if resting[1 - side, k, far] or not 0 <= beyond < count:
                    level = coefficients[k, far]
                else:
                    level = means[beyond]
                if abs(level - bound) < 1e-3 * span:
                    continue
                share = float(np.clip((means[k] - level) / (bound - level), 0, 1))
                time = mesh[edge] + way * share * iterate.widths[k]
                if not any(abs(time - other) < 0.01 * iterate.widths[k] for other in found):
                    found[time] = Jump(j, time, (mesh[k], mesh[k + 1]), *(bound, level)[::way])
    return [jump for jump in found.values() if 1e-9 < jump.time < 1 - 1e-9]
