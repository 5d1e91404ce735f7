"""Where the answer is a train of pulses, try one pulse more and one fewer.

Each count has an optimum of its own, and theirs differ too little for a coarse mesh to rank them. No local step adds a
pulse, so the count that a start happens on is otherwise the one that is kept.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ocp.methods.collocation import junctions
from ocp.methods.collocation.arcs import runs
from ocp.methods.collocation.iterate import Iterate
from ocp.methods.collocation.layout import Layout, Shape
from ocp.methods.collocation.phase_search import sharpen
from ocp.methods.collocation.plan import lay_out, plan_of
from ocp.methods.collocation.radau import radau
from ocp.methods.collocation.refinement import Answer, Refinement
from ocp.numerics.polynomials import piecewise, sample
from ocp.numerics.tolerances import objective_limit

_LEAST_PULSES = 4  # of a train
_SINGULAR_SHARE = 0.05  # of its length, at most
_TRIAL_TOL = 1e-6
_TRIAL_PIECES = 0.4  # of each interval: a trial's mesh need only rank the counts
_TRIAL_SHARE, _SHARE = 0.2, 1.5  # of the optional work, for the trials, and for a better train


def with_other_counts(answer: Answer, refinement: Refinement) -> Iterator[Answer]:
    """The answer with the best count of pulses, if that is another."""
    trials = refinement.within(_TRIAL_SHARE)
    for change in (-1, 1):
        best, margin = answer.iterate, objective_limit(refinement.tol) * answer.iterate.sizes.objective
        while (guess := _with_count_changed(best, change)) and not trials.budget.spent:
            pieces = np.full(len(guess.layout.widths), _TRIAL_PIECES if best is answer.iterate else 1.0)
            layout = lay_out(guess, plan_of(guess.layout), guess.layout.degree, pieces)
            trial = trials.solve(junctions.released(layout), guess, "pulses", _TRIAL_TOL, retry=False)
            if trial.status or trial.objective > best.objective - margin:
                break
            best = replace(trial, layout=replace(trial.layout, phases=layout.phases))
        if best is not answer.iterate:
            if better := sharpen(refinement.within(_SHARE), best, best.layout, answer.iterate.objective):
                yield better
            return


def _with_count_changed(iterate: Iterate, change: int) -> Iterate | None:
    """With the middle period of the longest train left out or repeated, and the rest scaled to fill its span."""
    layout = iterate.layout
    on = layout.where(Shape.MAX)
    trains = [np.flatnonzero(on[1:, j] & ~on[:-1, j]) + 1 for j in range(on.shape[1])]
    j, starts = max(enumerate(trains), key=lambda train: len(train[1]), default=(0, np.zeros(0, int)))
    if len(starts) < _LEAST_PULSES or len(layout.breaks):
        return None
    # With singular arcs between them, the pulses follow something else, such as a season.
    singular = layout.where(Shape.SINGULAR)[starts[0] : starts[-1], j]
    if singular @ layout.widths[starts[0] : starts[-1]] > _SINGULAR_SHARE * np.ptp(layout.mesh[starts]):
        return None
    middle = (len(starts) - 1) // 2
    first, last = starts[middle : middle + 2][::change]
    order = np.r_[:last, first : len(layout.widths)]
    widths, inside = layout.widths[order], (starts[0] <= order) & (order < starts[-1])
    widths[inside] *= layout.widths[starts[0] : starts[-1]].sum() / widths[inside].sum()
    mesh = np.r_[layout.mesh[0] + np.cumsum(np.r_[0, widths[:-1]]), layout.mesh[-1]]
    phases = runs(layout.phase_of[order].tolist())
    support, trajectory = radau(layout.degree).support, iterate.trajectory
    curves = {
        name: piecewise(mesh, support, sample(getattr(trajectory, name), support)[order])
        for name in ("state", "control", "costate", "path_multiplier")
    }
    return replace(
        iterate,
        layout=Layout(
            layout.degree,
            mesh,
            tuple(layout.phases[run.label] for run in phases),
            tuple(map(len, phases)),
            layout.breaks,
        ),
        trajectory=replace(trajectory, **curves),  # type: ignore[arg-type]
        costate_error=iterate.costate_error[order],
    )
