"""Figures of one solution."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from ocp.expressions.notation import subscripted
from ocp.expressions.tree import Expression, Name
from ocp.model.groups.quantities import Quantity
from ocp.model.schema import Model
from ocp.presentation import latex
from ocp.presentation.plots import style
from ocp.presentation.plots.curves import (
    active_controls,
    draw_family,
    draw_moving_bounds,
    families,
    shade_arcs,
    show_bounds,
    times,
)
from ocp.presentation.plots.style import Figure
from ocp.results import Solution

Painter = Callable[[Axes], None]  # fills one panel
Runs = list[tuple[Solution, dict[str, Any]]]  # each with the look of its line
# Shares of the objective. A derivative that is worth less is the solver's error, and is drawn as 0.
_COSTATE_ERROR, _SWITCHING_ERROR = 1e-8, 1e-2
_VISIBLE = 50  # the eye misses what is this many times smaller than a panel
_TEMPLATES = {
    "state": "%s",
    "control": "%s",
    "costate": r"\lambda_{%s}",
    "switching_function": r"\partial H/\partial %s",
}


def plot_solution(solution: Solution, switching: bool = False, costates: bool = False) -> Figure:
    """States, and controls with their arcs shaded. If asked, also the switching functions and the costates."""
    kinds = ["state", "control", *["switching_function"] * switching, *["costate"] * costates]
    return _grid(solution, [painter for kind in kinds for painter in _painters(solution, kind)])


def plot_policy(solution: Solution) -> Figure:
    return _grid(solution, _painters(solution, "control"))


def plot_states(solution: Solution, uncontrolled: Solution | None = None) -> Figure:
    return _grid(solution, _painters(solution, "state", uncontrolled))


def plot_runs(runs: Mapping[str, Solution], quantities: Sequence[Quantity]) -> Figure:
    """States and controls of several solutions of one model, overlaid. The keys are labels, as Matplotlib's text."""
    model = next(iter(runs.values())).model
    looks = [(run, style.line(i) | {"label": label}) for i, (label, run) in enumerate(runs.items())]
    return _grid(looks[0][0], [partial(_paint_overall, model, each, looks) for each in quantities])


@style.styled
def plot_chosen(
    solution: Solution, chosen: Mapping[str, Callable[[np.ndarray], np.ndarray]], ax: Axes | None, looks: dict[str, Any]
) -> Figure:
    """{name: function of time} in one panel, which is `ax` if that is given. `looks` go to each line."""
    t, (drawing, panel) = times(solution), style.figure(ax=ax)
    labels = [style.symbol(name) if subscripted(name)[0].isidentifier() else style.literal(name) for name in chosen]
    for label, curve in zip(labels, chosen.values(), strict=True):
        look: dict[str, Any] = ({} if ax else style.line(len(panel.lines))) | {"label": label}
        panel.plot(t, curve(t), **look | normalize_kwargs(looks, Line2D))
    style.time_axis(panel, solution.model)
    if len(panel.lines) > 1:
        panel.legend()
    else:
        panel.set_ylabel(labels[0])
    return drawing


def _paint_overall(model: Model, quantity: Quantity, runs: Runs, panel: Axes) -> None:
    is_control = quantity.members[0] in model.controls
    _compare(panel, lambda run, t: run.evaluate(quantity.overall(is_control), t), runs)
    style.name_overall(panel, model, quantity)
    if not is_control:
        style.fit_scale(panel)


def plot_costates(solution: Solution) -> Figure:
    return _grid(solution, _painters(solution, "costate"))


def plot_arcs(solution: Solution) -> Figure:
    """Each control beside its switching function."""
    pairs = zip(_painters(solution, "control"), _painters(solution, "switching_function"), strict=True)
    return _grid(solution, [painter for pair in pairs for painter in pair], columns=2)


def plot_quantities(
    quantities: Mapping[str, Expression | Quantity], solution: Solution, uncontrolled: Solution | None = None
) -> Figure:
    """A panel for each {label: expression}, and for a family one for each run. The labels are Matplotlib's text."""
    runs, first = _runs(solution, uncontrolled), dict[Quantity, Axes]()

    def paint(label: str, expression: Expression, panel: Axes) -> None:
        _compare(panel, lambda run, t: run.evaluate(expression, t), runs)
        panel.set_ylabel(label)
        style.fit_scale(panel)

    def paint_family(family: Quantity, run: Solution, title: str, panel: Axes) -> None:
        t = times(run)
        draw_family(panel, t, family, np.column_stack([run.evaluate(Name(name), t) for name in family.members]))
        panel.set_title(title, fontsize=9)
        if first.setdefault(family, panel) is not panel and not panel.images:
            panel.sharey(first[family])
            panel.autoscale(axis="y")

    # Families come first, so that each one's two runs stand side by side.
    painters: list[Painter] = [
        partial(paint_family, each, run, look.get("label", ""))
        for each in quantities.values()
        if isinstance(each, Quantity)
        for run, look in runs
    ]
    columns = min(2, len(painters)) or None
    painters += [partial(paint, label, each) for label, each in quantities.items() if not isinstance(each, Quantity)]
    return _grid(solution, painters, columns)


def plot_constraints(solution: Solution, quantities: Sequence[Quantity]) -> Figure:
    """Both sides of each path constraint. Of a family, those of the member that comes nearest to its limit."""

    def paint(quantity: Quantity, panel: Axes) -> None:
        constraints, t = solution.model.constraints, times(solution)
        name = max(quantity.members, key=lambda member: solution.evaluate(constraints[member].excess, t).max())
        constraint = constraints[name]
        panel.plot(t, solution.evaluate(constraint.left, t), **style.line(0), label="left side")
        panel.plot(t, solution.evaluate(constraint.right, t), **style.line(1), label="right side")
        panel.set_title(style.literal(name))
        panel.set_ylabel(style.mathematics(latex.formula(constraint.left), "left side", longest=60))

    return _grid(solution, [partial(paint, each) for each in quantities])


@style.styled
def plot_phase(across: Quantity, up: Quantity, solution: Solution, uncontrolled: Solution | None = None) -> Figure:
    """One state against another, from a dot at the start to a square at the end."""
    figure, panel = style.figure(3.4, 4.8)
    for run, look in _runs(solution, uncontrolled):
        x, y = (run.evaluate(each.overall(), times(run)) for each in (across, up))
        panel.plot(x, y, **look)
        panel.plot(x[-1], y[-1], "s", color=look["color"], markersize=5)
    panel.plot(x[0], y[0], "o", color="black", markersize=5)
    xlabel, ylabel = ("total " * each.is_family + style.symbol(each.stem) for each in (across, up))
    panel.set(xlabel=xlabel, ylabel=ylabel, xmargin=0.05)
    style.legend(figure)
    return figure


@style.styled
def _grid(solution: Solution, painters: Sequence[Painter], columns: int | None = None) -> Figure:
    model = solution.model
    if len(families(model, list(model.states))) < len(model.states):
        columns = columns or min(2, len(painters))  # room for the names beside the panels
    figure, panels = style.panels(len(painters), columns)
    for paint, panel in zip(painters, panels, strict=True):
        paint(panel)
    style.time_axis(panels, model)
    style.legend(figure)
    if not solution.converged:
        figure.supxlabel("Failed: this is the last iterate, not a solution", color=style.COLOURS[1], weight="bold")
    return figure


def _painters(solution: Solution, kind: str, uncontrolled: Solution | None = None) -> list[Painter]:
    """`kind` is the name of the solution's function of time."""
    model, t, template = solution.model, times(solution), _TEMPLATES[kind]
    of_controls = kind in ("control", "switching_function")
    order = list(model.controls if of_controls else model.states)
    values = getattr(solution, kind)(t)

    def paint(quantity: Quantity, panel: Axes) -> None:
        name, column = quantity.members[0], order.index(quantity.members[0])
        if quantity.is_family:
            if model.groups.indices:
                style.name_panel(panel, model, name)
            draw_family(panel, t, quantity, quantity.of(values, order), template)
            if panel.images:
                return
            if kind == "switching_function":
                size = np.abs(quantity.of(solution.control(t), order)).max() * np.ptp(t)
                _ignore_error(panel, solution, size, _SWITCHING_ERROR)
            if uncontrolled and not model.groups.indices:
                _draw_thinly(panel, uncontrolled, [order.index(member) for member in quantity.members])
        else:
            _compare(panel, lambda run, t: getattr(run, kind)(t)[:, column], _runs(solution, uncontrolled))
            style.name_panel(panel, model, name)
            panel.set_ylabel(style.symbol(name, template))
            if of_controls and solution.method != "simulation":
                shade_arcs(panel, solution.arcs.get(name, ()))
            if kind == "control":
                draw_moving_bounds(panel, solution, name)
                show_bounds(panel, solution, name)
            elif kind == "switching_function":
                panel.set_title("switching function", fontsize=9)
                _show_sign(panel, solution, name, t, values[:, column])
        if kind == "state":
            style.fit_scale(panel)
        elif kind == "costate":
            _ignore_error(panel, solution, np.abs(solution.state(t)[:, column]).max(), _COSTATE_ERROR)

    painters: list[Painter] = []
    for quantity in families(model, active_controls(solution) if of_controls else order):
        painters.append(partial(paint, quantity))
        if kind == "state" and quantity.is_family and model.groups.indices:
            painters.append(partial(_paint_overall, model, quantity, _runs(solution, uncontrolled)))
    return painters


def _runs(solution: Solution, uncontrolled: Solution | None) -> Runs:
    if uncontrolled is None:
        return [(solution, style.line(0))]
    return [
        (solution, style.line(0) | {"label": "with optimal control"}),
        (uncontrolled, style.BASELINE | {"label": "without control"}),
    ]


def _compare(panel: Axes, curve: Callable[[Solution, np.ndarray], np.ndarray], runs: Runs) -> None:
    for run, look in runs:
        t = times(run)
        panel.plot(t, curve(run, t), **look)
    style.ignore_rounding(panel)


def _draw_thinly(panel: Axes, uncontrolled: Solution, columns: list[int]) -> None:
    t = times(uncontrolled)
    look: dict[str, Any] = style.BASELINE | {"linewidth": 0.5, "zorder": 1, "label": "without control"}
    panel.plot(t, uncontrolled.state(t)[:, columns], **look)


def _show_sign(panel: Axes, solution: Solution, name: str, t: np.ndarray, values: np.ndarray) -> None:
    """What matters in a switching function is its sign on each arc, however small it is there."""
    panel.axhline(0, color="black", linewidth=0.5, zorder=1)
    top = np.abs(values).max()
    arcs = [arc for arc in solution.arcs.get(name, ()) if arc.kind in ("min", "max")]
    sizes = [
        np.abs(values[(arc.start < t) & (t < arc.end)]) for arc in arcs if arc.end - arc.start > np.ptp(t) / _VISIBLE
    ]
    if not arcs:
        _ignore_error(panel, solution, np.abs(solution.evaluate(Name(name), t)).max() * np.ptp(t), _SWITCHING_ERROR)
    elif 0 < (least := min((np.median(size) for size in sizes if size.size), default=top)) < top / _VISIBLE:
        panel.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(max(least, top * 1e-7))))
        panel.yaxis.get_major_locator().set_params(numticks=5)  # type: ignore[call-arg]
        panel.yaxis.set_minor_locator(NullLocator())
        panel.autoscale()


def _ignore_error(panel: Axes, solution: Solution, size: float, share: float) -> None:
    """Draw as 0 a derivative of the objective that over a change of `size` would move it by less than `share`."""
    least = share * solution.checks.get("objective_scale", 0) / size if size else 0
    if np.abs(panel.dataLim.intervaly).max() < least:
        panel.set_ylim(-least, least)
