"""`validate`: solve by both methods, and say whether they agree."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ocp import display
from ocp.diagnostics.advice import listed, setting
from ocp.errors import InputError
from ocp.files import PathLike
from ocp.files.formats import json_text, jsonable
from ocp.files.writing import write_files
from ocp.model.schema import Model, objective_sign
from ocp.numerics.tolerances import objective_limit
from ocp.results import Solution
from ocp.results.caveats import ChatteringDoesBetter
from ocp.results.storage import solution_files
from ocp.workflows.arguments import check_arguments
from ocp.workflows.gaps import measure_gaps
from ocp.workflows.parallel.helpers import helping, submit
from ocp.workflows.solve import load_method, solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ocp.methods.collocation.options import CollocationOptions
    from ocp.methods.sweep.options import SweepOptions

FORMAT = 1
_USUAL_LIMIT = objective_limit(0.0)
_FINEST_USEFUL = 1e-11  # below this tolerance rounding decides, and a tighter one changes nothing
_GAPS = ("objective_gap", "control_gap", "state_gap", "costate_gap")


@dataclass(frozen=True, eq=False, repr=False)
class Validation(display.Displayed):
    """Two independent solutions, and how far apart they are. The gaps are NaN unless both converged.

    The verdict rests on the objective and the controls. Each other gap is that of the worst state or costate.
    """

    verdict: Literal["agree", "disagree", "inconclusive"]
    reason: str
    collocation: Solution
    sweep: Solution
    objective_limit: float
    control_limit: float
    objective_gap: float = math.nan  # relative to the objective, or to its parts where they cancel
    control_gap: float = math.nan  # the time average of the difference, over the smaller of the range and the size
    state_gap: float = math.nan  # the largest difference, over the state's largest size
    costate_gap: float = math.nan  # the time average of the difference, since costates may jump, over their size

    def to_dict(self, at: Iterable[float] = ()) -> dict[str, Any]:
        """What `--json` prints."""
        keys = ("verdict", "reason", *_GAPS, "objective_limit", "control_limit")
        at = list(at)
        sides = {"collocation": self.collocation.to_dict(at), "sweep": self.sweep.to_dict(at)}
        return jsonable({key: getattr(self, key) for key in keys}) | sides

    def plot(self) -> "Figure":
        """Both methods' controls overlaid, with their difference."""
        return display.plot_validation(self)

    def save(self, folder: PathLike, *, force: bool = False) -> Path:
        """Write validation.json, validation.png, and each solution in a folder named for its method.

        Returns the folder. InputError if a file that ocp did not write is in the way, unless `force` is given.
        """
        return write_files(folder, validation_files(self), force)

    def __repr__(self) -> str:
        return f"<Validation of {self.collocation.model.name}: {self.verdict}. {self.reason}>"


def validation_files(validation: Validation, at: Iterable[float] = ()) -> dict[str, str | bytes]:
    at, sides = list(at), (validation.collocation, validation.sweep)
    files: dict[str, str | bytes] = {"validation.json": json_text({"format": FORMAT, **validation.to_dict(at)})}
    for solution in sides:
        files |= {f"{solution.method}/{name}": text for name, text in solution_files(solution, at).items()}
    if any(solution.converged for solution in sides):
        files["validation.png"] = display.render(validation.plot(), "png")
    return files


def validate(
    model: Model,
    strategy: str = "all",
    *,
    tol: float = 1e-8,
    collocation_options: "CollocationOptions | None" = None,
    sweep_options: "SweepOptions | None" = None,
    time_limit: float | None = None,
    workers: int | None = 1,
) -> Validation:
    """Solve by collocation and by the sweep, each from its own cold starts, and compare.

    Args:
        model: from `ocp.load` or `ocp.build`.
        strategy: the controls that are on, as for `solve`.
        tol: the relative error that each method aims at in the objective. Above 1e-7 it widens the verdict's limits.
        collocation_options, sweep_options: an expert's settings for each method.
        time_limit: seconds for each method, so that a slow one leaves the other its time.
        workers: the number of processes, or None for one a core. With two, the methods run side by side.

    Returns:
        A `Validation`. A method that fails makes the verdict "inconclusive", and raises nothing.

    Raises:
        InputError: an argument is wrong, or the model has no objective.
    """
    check_arguments(model, tol, time_limit)
    methods = {"collocation": collocation_options, "sweep": sweep_options}
    for method, options in methods.items():
        load_method(model, method, options)  # so that bad input is refused at once, and imports take none of the time
    run = partial(solve, model, strategy=strategy, tol=tol, time_limit=time_limit, raise_on_failure=False)
    with helping(workers):
        sweep = submit(run, "sweep", options=sweep_options)
        return judge(run("collocation", options=collocation_options), replace(sweep.result(), model=model))


def judge(collocation: Solution, sweep: Solution) -> Validation:
    """The verdict on two solutions of one problem."""
    if (collocation.method, sweep.method) != ("collocation", "sweep"):
        raise InputError(f"Expected a solution by each method, not by {collocation.method} and {sweep.method}.")
    tol = max(collocation.tol, sweep.tol)
    # Near an optimum, the objective's error goes as the square of the control's.
    limits = objective_limit(tol), math.sqrt(objective_limit(tol))
    if not (collocation.converged and sweep.converged):
        return Validation("inconclusive", _why_inconclusive(collocation, sweep), collocation, sweep, *limits)
    found = measure_gaps(collocation, sweep)
    choices = np.r_[found.controls, found.decisions]
    objective_gap, control_gap = found.objective, float(choices.max(initial=0))
    agree = objective_gap <= limits[0] and control_gap <= limits[1]
    if agree:
        reason = "Both methods passed their checks, and found the same objective and controls."
        if idle := [
            name for name in collocation.model.controls if name in {*collocation.indifferent, *sweep.indifferent}
        ]:
            reason += f" Where the objective does not depend on {listed(idle)}, the values were not compared."
    elif objective_gap <= limits[0]:
        reason = _why_controls_differ(collocation, sweep, choices)
    else:
        reason = _why_objectives_differ(collocation, sweep, objective_gap, same_controls=control_gap <= limits[1])
    if limits[0] > _USUAL_LIMIT:
        reason += f" The loose tolerance, {tol:g}, widens the limits to {limits[0]:.2g} and {limits[1]:.2g}."
    gaps = objective_gap, control_gap, float(found.states.max()), float(found.costates.max())
    return Validation("agree" if agree else "disagree", reason, collocation, sweep, *limits, *gaps)


def _why_inconclusive(collocation: Solution, sweep: Solution) -> str:
    sides = {"Collocation": collocation, "The sweep": sweep}
    return " ".join(
        f"{name} passed its checks with the objective {solution.objective:.10g}, but has nothing to be compared with."
        if solution.converged
        else f"{name} failed: {solution.message}"
        for name, solution in sorted(sides.items(), key=lambda side: side[1].converged)
    )


def _why_objectives_differ(collocation: Solution, sweep: Solution, gap: float, same_controls: bool) -> str:
    sign = objective_sign(collocation.model)
    better, worse = sorted((collocation, sweep), key=lambda solution: sign * solution.objective)
    found = (
        f"The objectives differ by {gap:.1e}: {better.method} has the better one, "
        f"{better.objective:.10g} against {worse.objective:.10g}. "
    )
    if same_controls:
        return found + f"The controls agree, so the objective is very sensitive to them.{_tighten(better)}"
    return found + f"So {worse.method} has probably stopped at a local optimum. Try more starts ({setting('starts')})."


def _why_controls_differ(collocation: Solution, sweep: Solution, gaps: np.ndarray) -> str:
    name = [*collocation.model.controls, *collocation.model.decisions][gaps.argmax()]
    kind, mean = ("control", " on average") if name in collocation.model.controls else ("decision", "")
    found = f"The objectives agree, but the {kind} {name} differs by {gaps.max():.1e} of its size{mean}. "
    if name in (*collocation.chattering, *sweep.chattering) or ChatteringDoesBetter.code in collocation.warning_codes:
        return found + "It chatters, and no mesh can follow that. Trust the objective, or add a small quadratic cost."
    return found + (
        f"So the optimum is not unique, or the objective hardly depends on {name}. "
        f"A cost of its own for {name}, or a larger one, would decide it.{_tighten(collocation)}"
    )


def _tighten(solution: Solution) -> str:
    return (
        f" A tighter tolerance ({setting('tol')}) may bring the methods together."
        if solution.tol > _FINEST_USEFUL
        else ""
    )
