"""What a model may say by mistake, though it has a meaning. Each is a warning, with its place."""

import math
from collections.abc import Iterator

from ocp.expressions.notation import canonical, subscripted
from ocp.expressions.printing import to_text
from ocp.expressions.tree import Call, Constraint, Expression
from ocp.model.faults import Faults, Place
from ocp.model.groups.indices import Groups, alias_advice
from ocp.model.groups.quantities import by_family
from ocp.model.schema import Control, Model
from ocp.model.usage import find_unused

Doubt = tuple[Place, str]

_SAME_CLOCK = "Times are on the clock of [time], and are not counted from the start."


def of_the_text(model: Model) -> Iterator[Doubt]:
    """Those that no change of a value can raise or settle."""
    yield from find_unused(model)
    for place, line in model.written.items():
        name, subscripts = subscripted(canonical(str(place[-1])))
        if not subscripts and place[0] in ("dynamics", "next") and name in model.groups.families:
            subscripts = model.groups.families[name].indices
        sides = (line.left, line.right) if isinstance(line, Constraint) else (line,)
        for index in dict.fromkeys(index for side in sides for index in _reused(side, frozenset(subscripts))):
            cause = f"{index} has a value here already, but within sum({index}, ...) every {index} is the sum's own"
            yield place, f"{cause}. To tell the two apart, {_second_name(model.groups, index)}."


def _reused(node: Expression, bound: frozenset[str]) -> Iterator[str]:
    """The indices that a sum runs over, though the line or an outer sum has given them a value."""
    if isinstance(node, Call):
        over = list(map(to_text, node.args[:-1])) if node.op == "sum" else []
        yield from (index for index in over if index in bound)
        for arg in node.args:
            yield from _reused(arg, bound.union(over))


def _second_name(groups: Groups, index: str) -> str:
    others = [name for name, members in groups.indices.items() if name != index and members == groups.indices[index]]
    if others:
        return f"sum over {others[0]}, which has the same members"
    return f"{alias_advice(f'{index}2', index)}, and sum over that"


def of_the_times(model: Model) -> list[str]:
    """Times that miss the horizon, as those on another clock do. A change may cause them, so they name no line."""
    start, end = model.start, model.end[1]
    horizon = f"the horizon, {start:g} to {end:g}"
    first = model.since if isinstance(model.since, float) else start
    causes = {
        ("controls", name, key): cause
        for name, each in model.controls.items()
        for key, cause in _mistimed(each, start, end, horizon)
    }
    for name, series in model.series.items():
        if len(series.t) > 1 and (series.t[-1] < first or series.t[0] > end):
            cause = f"its times, {series.t[0]:g} to {series.t[-1]:g}, lie outside {horizon}, so it is constant there"
            causes["series", name, "t"] = f"{cause}. {_SAME_CLOCK}"
    alike: dict[tuple[str, str, str], list[str]] = {}
    for (section, name, key), cause in causes.items():
        alike.setdefault((section, key, cause), []).append(name)
    return [
        Faults().describe((section, each.name, key), cause)
        for (section, key, cause), members in alike.items()
        for each in by_family(model.groups, members)
    ]


def _mistimed(control: Control, start: float, end: float, horizon: str) -> Iterator[tuple[str, str]]:
    window, hold, single = control.window, control.hold, "so the control has one value throughout"
    if window and (window[1] <= start or window[0] >= end):
        cause = f"{window[0]:g} to {window[1]:g} lies outside {horizon}, so the control is off throughout"
        yield "window", f"{cause}. {_SAME_CLOCK}"
    if isinstance(hold, tuple) and hold and not any(start <= time <= end for time in hold):
        yield "hold", f"its times all lie outside {horizon}, {single}. {_SAME_CLOCK}"
    elif isinstance(hold, float) and end - start < hold < math.inf and not math.isclose(hold, end - start):
        yield "hold", f"a period of {hold:g} is longer than {horizon}, {single}. One time of change goes in a list."
