"""An optimum in a few sentences: what to do, and what it gains."""

import math
from typing import NamedTuple

import numpy as np

from ocp.expressions.tree import ZERO, Call, Name, names
from ocp.model.groups.quantities import Quantity, by_family
from ocp.presentation.document import Inline, symbol
from ocp.presentation.numbers import Numeral
from ocp.presentation.plots.curves import active_controls, times
from ocp.presentation.report.sections.words import J, named
from ocp.results import Solution

_MOST_CONTROLS, _MOST_ARCS, _MOST_CLASSES = 6, 4, 3
_STEADY = 0.02  # of a control's largest value; a smaller turn is not worth a word


class _Course(NamedTuple):
    """What a control does over a stretch of time."""

    words: str
    constant: bool = False  # to the digits that are shown


def policy_words(solution: Solution) -> list[Inline]:
    model, pieces = solution.model, list[Inline]()
    for each in by_family(model.groups, active_controls(solution))[:_MOST_CONTROLS]:
        if each.is_family:
            course = _course(solution, each, solution.model.start, solution.final_time).words
            pieces += ["The mean of ", symbol(each.name), f" {course}. "]
        else:
            pieces += ["The control ", *named(model, each.name), f" {_arcs(solution, each)}. "]
    for name in list(solution.decisions)[:_MOST_CONTROLS]:
        pieces += ["The decision ", symbol(name), " is ", Numeral(solution.decisions[name], 4), ". "]
    return pieces


def gain_words(solution: Solution, idle: Solution | None) -> list[Inline]:
    if not (idle and idle.converged and np.isfinite(idle.objective)):
        return []
    model, verb = solution.model, "rises" if solution.objective > idle.objective else "falls"
    pieces: list[Inline] = ["Against doing nothing, the objective ", J, f" {verb} from ", Numeral(idle.objective, 4)]
    pieces += [" to ", Numeral(solution.objective, 4), _share(solution.objective, idle.objective), "."]
    charged = names(model.inline(model.objective or ZERO))
    wanted = by_family(
        model.groups, [name for name in model.analysis.infected if name in charged] or model.analysis.infected
    )
    for each in wanted[:_MOST_CLASSES]:
        own, before = (run.evaluate(Call("integral", (each.overall(),))) for run in (solution, idle))
        if before > 0:
            pieces += [f" The {'total ' * each.is_family}time spent in ", symbol(each.stem)]
            pieces += [f" {'rises' if own > before else 'falls'}"]
            pieces += [f" by {abs(own / before - 1):.1%}."]
    return pieces


def _share(value: float, before: float) -> str:
    return f", by {abs(value / before - 1):.1%}" if value * before > 0 else ""


def _arcs(solution: Solution, control: Quantity) -> str:
    arcs, phrases = solution.arcs[control.name], []
    if (periods := solution.periods.get(control.name)) or len(arcs) > _MOST_ARCS:
        whole = _course(solution, control, solution.model.start, solution.final_time).words
        return (
            f"{whole}, in {len(periods)} periods"
            if periods and len(periods) > 1
            else whole
            if periods
            else f"has {len(arcs)} arcs, and {whole}"
        )
    for arc in arcs:
        middle = solution.evaluate(Name(control.name), (arc.start + arc.end) / 2)
        words, constant = _course(solution, control, arc.start, arc.end)
        if arc.kind in ("min", "max") and constant:
            off = middle == solution.model.controls[control.name].off
            words = "is off" if off else f"is at its {'least' if arc.kind == 'min' else 'greatest'} ({middle:.3g})"
        words += {"singular": " along a singular arc", "constrained": " to hold a constraint"}.get(arc.kind, "")
        phrases.append(words + (" throughout" if len(arcs) == 1 and constant else ""))
        phrases[-1] += f" until t = {_time(solution, arc.end)}" if arc is not arcs[-1] else ""
    return ", and then ".join(filter(None, (", ".join(phrases[:-1]), phrases[-1])))


def _time(solution: Solution, t: float) -> str:
    """To three digits since the start, which may be a calendar year, and enough to tell it from the end."""
    decimals = 2 - math.floor(math.log10(t - solution.model.start))
    rounded = (round(t, max(decimals, 0) + more) for more in range(6))
    return f"{next((each for each in rounded if each < solution.final_time), t):.12g}"


def _course(solution: Solution, control: Quantity, start: float, end: float) -> _Course:
    t = times(solution)
    t = np.r_[start + (end - start) * 1e-7, t[(start < t) & (t < end)], end - (end - start) * 1e-7]
    u = solution.evaluate(control.overall(mean=True), np.clip(t, t[0], t[-1]))
    size = np.abs(u).max()
    first, last, top, bottom = (
        Numeral(0.0 if abs(x) < 1e-4 * size else x, 3).as_text() for x in (u[0], u[-1], u.max(), u.min())
    )
    if top == bottom:
        return _Course(f"is {top}", constant=True)
    if u.max() > max(u[0], u[-1]) + _STEADY * size:
        return _Course(f"goes from {first} up to {top} and down to {last}")
    if u.min() < min(u[0], u[-1]) - _STEADY * size:
        return _Course(f"goes from {first} down to {bottom} and up to {last}")
    return _Course(f"{'rises' if u[-1] > u[0] else 'falls'} from {first} to {last}")
