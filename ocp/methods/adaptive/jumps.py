"""Move the controls into a lower minimum of H. A jump's time is no unknown here, so it is found step by step."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import PPoly

from ocp.methods.needle_variation import stretches
from ocp.problem.statement import Statement, distinct, merged
from ocp.problem.trajectory import Trajectory
from ocp.verification.kinds.lower_minimum import lower_minimum_along
from ocp.verification.kinds.principle import Along

_GRADING = 3.0 ** -np.arange(4, 11)  # of the horizon: where H is looked at, to either side of a jump
_JUMP = 0.05  # of a control's size
_SLIGHT = 1e-2  # of the whole gain: a stretch with less is left as it is


def moved(
    statement: Statement, trajectory: Trajectory, share: float, least: float
) -> tuple[np.ndarray, Trajectory] | None:
    """A mesh and a guess, with the `share` that gains most of each stretch moved. None if under `least` is to gain."""
    mesh, efforts = trajectory.mesh, Along(statement, trajectory).sizes.efforts
    inner, near = mesh[1:-1], _GRADING[-1] * np.ptp(mesh)
    jumps = inner[
        (np.abs(trajectory.control(inner + near) - trajectory.control(inner - near)) > _JUMP * efforts).any(1)
    ]
    graded = merged(mesh, (jumps[:, None] + np.ptp(mesh) * np.r_[_GRADING, -_GRADING]).ravel())
    along = Along(statement, trajectory.on_mesh(graded))
    if not (lower := lower_minimum_along(along)) or not lower.gain > least:
        return None
    inside = along.weights > 0
    falls, weights, better = lower.falls[inside], along.weights[inside], lower.controls[inside]
    chosen = np.zeros(len(falls), bool)
    for stretch, level in stretches(falls, weights, _SLIGHT, share):
        chosen[stretch] = falls[stretch] >= level
    edges = np.r_[mesh[0], mesh[0] + np.cumsum(weights)[:-1], mesh[-1]]  # each point stands for its weight
    finer = merged(mesh, distinct(edges[1:-1][chosen[1:] != chosen[:-1]], mesh[0], mesh[-1]))
    cells = merged(finer, edges)
    middles = (cells[1:] + cells[:-1]) / 2
    point = np.searchsorted(edges, middles) - 1
    values = np.where(chosen[point, None], better[point], trajectory.control(middles))
    return finer, replace(trajectory.on_mesh(cells), control=PPoly.construct_fast(values[None], cells))
