"""Figures of how each method came to its answer."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
from matplotlib.ticker import MaxNLocator

from ocp.methods.sweep.stages import stage_of_row
from ocp.presentation.plots import style
from ocp.presentation.plots.style import Figure
from ocp.results import Solution

_FLOOR = 1e-16  # rounding, on a log scale
_DISTANCE = r"$|J - J^*|\,/\,|J^*|$"


@style.styled
def plot_refinement(solution: Solution, reference: Solution) -> Figure:
    """The distance of each mesh's objective from that of `reference`, and the size of each mesh."""
    figure, (error, size) = style.panels(2, height=2.1)
    rows, count = solution.history, np.arange(1, len(solution.history) + 1)
    curves = {error: _distances(solution, reference), size: np.array([row["intervals"] for row in rows])}
    stages = np.array([row["stage"] for row in rows])
    for panel, values in curves.items():
        panel.plot(count, values, color="#BBBBBB", linewidth=0.8)
        for i, stage in enumerate(dict.fromkeys(stages)):
            look = {"marker": style.MARKERS[i % len(style.MARKERS)], "color": style.line(i)["color"]}
            panel.plot(count[stages == stage], values[stages == stage], linestyle="none", label=stage, **look)
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        panel.set(xlabel="Solve", xmargin=0.05)
    error.axhline(solution.tol, **style.BASELINE, label="tolerance")
    error.set(yscale="log", ylabel=_DISTANCE)
    size.set(ylabel="Intervals", ylim=(0, curves[size].max() * 1.1))
    size.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    style.legend(figure, 6)
    return figure


@style.styled
def plot_sweeps(solution: Solution, reference: Solution) -> Figure:
    """The objective's distance from that of `reference`, and the residual, after each sweep, by stage and start."""
    figure, (error, residual) = style.panels(2, height=2.1)
    rows = solution.history
    curves = {error: _distances(solution, reference), residual: np.array([r.get("residual") for r in rows], float)}
    runs = [(stage_of_row(solution.model.kind, row).value, row.get("start", 1)) for row in rows]
    distinct = list(dict.fromkeys(runs))
    for run, group in groupby(range(len(rows)), runs.__getitem__):
        places, label = np.array(list(group)), _label(run, distinct)
        look = style.line(distinct.index(run)) | {"linewidth": 1.2, "marker": "." if len(places) == 1 else ""}
        for panel, values in curves.items():
            panel.semilogy(places + 1, np.maximum(values[places], _FLOOR), **look, label=label)
    for panel, label in ((error, _DISTANCE), (residual, "Residual")):
        panel.set(xlabel="Sweep", ylabel=label)
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    style.legend(figure, 5)
    return figure


def _label(run: tuple[str, int], runs: Sequence[tuple[str, int]]) -> str:
    stage, start = run
    return stage if sum(other == stage for other, _ in runs) == 1 else f"{stage}, start {start}"


def _distances(solution: Solution, reference: Solution) -> np.ndarray:
    objectives = np.array([row["objective"] for row in solution.history], float)
    target = reference.objective if reference.converged else objectives[-1]
    scale = reference.checks["objective_scale"] if reference.converged else abs(target) or 1.0
    with np.errstate(invalid="ignore"):
        return np.maximum(np.abs(objectives - target) / scale, _FLOOR)
