"""Parts of a model in a few words, for the terminal and the report alike."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from ocp.expressions.notation import member_name, subscripted
from ocp.expressions.printing import to_text
from ocp.model.groups.indices import Groups
from ocp.model.groups.quantities import MOST_LISTED, Quantity, by_family
from ocp.model.schema import Model, Series
from ocp.presentation.document import Inline, as_text
from ocp.presentation.numbers import Numeral
from ocp.presentation.terminal import number
from ocp.problem.trajectory import Arc

if TYPE_CHECKING:
    from ocp.workflows.fit import Fit

_MOST_TIMES = 5
_TIME_DIGITS = 3
_MOST_NAMED = 3  # members of a part of a family
_MOST_PATTERNS = 3  # of arcs in one family
_LARGEST_MATRIX = 16, 8  # rows and columns that are shown in full


def hold_words(changes: Sequence[float] | None) -> str:
    """Empty for a control that is not held."""
    if not changes:
        return "" if changes is None else "one value throughout"
    times = [f"{time:g}" for time in changes]
    return f"changes at {', '.join(times if len(times) <= _MOST_TIMES else [*times[:3], '...', times[-1]])}"


def series_words(series: Series) -> str:
    span = f"{len(series.t)} points from t = {series.t[0]:g} to {series.t[-1]:g}, joined by {series.between}"
    return span + (f", from {series.file}" if series.file else "")


def earlier_run_words(model: Model) -> str:
    """Empty unless the initial values come from a run before the start."""
    if not any(state.earlier for state in model.states.values()):
        return ""
    given = model.fit.controls if model.fit else {}
    laws = ", ".join(f"{name} = {to_text(law)}" for name, law in given.items())
    off = f"the {'other ' * bool(given)}controls off" * (len(given) < len(model.controls))
    under = " and ".join(filter(None, [laws, off]))
    run = (
        f"The given initial values hold at t = {model.since:g}, and the model runs from then to the start"
        if isinstance(model.since, float)
        else "From the given initial values the model runs at the rates of the start until it comes to rest"
    )
    return f"{run}{f', with {under}' * bool(under)}. The problem starts from the state that it reaches."


def given_when(model: Model) -> str:
    """For a heading over the values that a run before the start begins with."""
    return f"at t = {model.since:g}" if isinstance(model.since, float) else "before that run"


def matrix_of(model: Model, family: Quantity) -> tuple[Sequence[str], dict[str, list[float]]] | None:
    """The columns' members and each row's values, for a small family of parameters with several indices."""
    if not family.is_family or len(indices := model.groups.families[family.stem].indices) == 1:
        return None
    rows, columns = model.groups.cells(indices[:-1]), model.groups.indices[indices[-1]]
    alike = len({model.parameters[name].value for name in family.members}) == 1
    if alike or len(rows) > _LARGEST_MATRIX[0] or len(columns) > _LARGEST_MATRIX[1]:
        return None
    return columns, {
        ", ".join(row): [model.parameters[member_name(family.stem, (*row, column))].value for column in columns]
        for row in rows
    }


def family_rows(groups: Groups, values: Mapping[str, float | None], total: bool = False) -> list[tuple[str, str]]:
    """A name and a value, or a family and its values in a few words."""
    return [(each.name, values_words(each, values, total)) for each in by_family(groups, values)]


def values_words(quantity: Quantity, values: Mapping[str, float | None], total: bool = False, digits: int = 6) -> str:
    """A `total` is for classes alone: other members, such as percentages, need not add up to anything."""
    pieces = values_text(quantity, values, lambda value: Numeral(value, digits, general=True))
    whole = quantity.total(values) if total and quantity.is_family else None
    return as_text(pieces) + ("" if whole is None else f"; total {number(whole, digits)}")


def values_text(
    quantity: Quantity, values: Mapping[str, float | None], shown: Callable[[float | None], Numeral]
) -> list[Inline]:
    own = {",".join(subscripted(member)[1]): values[member] for member in quantity.members}
    known = [value for value in own.values() if value is not None]
    if not quantity.is_family or not known:
        return [shown(values[quantity.members[0]])]
    if len(set(own.values())) == 1:
        return [shown(known[0]), " each"]
    if len(own) > MOST_LISTED:
        return ["from ", shown(min(known)), " to ", shown(max(known))]
    pieces: list[Inline] = []
    for member, value in own.items():
        pieces += [f"{', ' * bool(pieces)}{member} ", shown(value)]
    return pieces


def members_words(members: Sequence[str]) -> str:
    return ", ".join(members if len(members) <= 2 * MOST_LISTED else [*members[:3], "...", members[-1]])


def names_words(groups: Groups, names: Sequence[str]) -> list[str]:
    """With a whole family as one name."""
    words: list[str] = []
    for each in by_family(groups, names):
        family = groups.families.get(subscripted(each.name)[0])
        whole, many = family and len(family.members) == len(each.members), len(each.members) > _MOST_NAMED
        words += [each.name] if whole else [f"{len(each.members)} members of {each.name}"] if many else each.members
    return words


def strategy_words(groups: Groups, name: str, controls: Sequence[str]) -> str:
    """A strategy's name with its controls, unless it names them itself."""
    words = names_words(groups, controls)
    said = not words or {subscripted(word)[0] for word in words} <= set(re.split(r"[+, \[]", name))
    return name if said else f"{name} ({members_words(words)})"


def family_arcs(arcs: Sequence[Sequence[Arc]], members: Sequence[str], called: Callable[[str], str] = str) -> str:
    """Members with the same kinds of arc are told together. `called` gives the words for a kind."""
    alike: dict[tuple[str, ...], list[int]] = {}
    for k, own in enumerate(arcs):
        alike.setdefault(tuple(called(arc.kind) for arc in own), []).append(k)
    parts = []
    for kinds, group in sorted(alike.items(), key=lambda item: -len(item[1]))[:_MOST_PATTERNS]:
        words = [f"{kinds[0]} throughout" if len(kinds) == 1 else kinds[0]]
        for j, kind in enumerate(kinds[1:_MOST_TIMES], 1):
            first, last = (_time(pick(arcs[k][j].start for k in group), arcs[0][0].start) for pick in (min, max))
            words.append(f"{kind} from {first if first == last else f'between {first} and {last}'}")
        who = f"{len(group)} members" if len(group) > 2 else " and ".join(members[k] for k in group)
        parts.append(
            f"{'all' if len(group) == len(members) else who}: {', '.join(words)}{', ...' * (len(kinds) > _MOST_TIMES)}"
        )
    return "; ".join(parts + ["and other patterns"] * (len(alike) > _MOST_PATTERNS))


def _time(t: float, start: float) -> str:
    """To a few digits since the start, which may be a calendar year."""
    more = math.floor(math.log10(abs(t))) - math.floor(math.log10(t - start)) if t and t > start else 0
    return number(t, _TIME_DIGITS + max(more, 0))


def fit_words(fit: "Fit") -> str:
    noise = {"poisson": "Poisson", "lognormal": "log-normal"}.get(fit.noise, fit.noise.replace("_", " "))
    return (
        f"Fitted to {fit.observations} observations under {noise} noise, and confirmed by a fresh integration. "
        f"{fit.reached} of {fit.starts} starts reached this optimum."
    )


def fit_rows(fit: "Fit") -> list[list[str]]:
    """With a header. An estimate has the digits that its standard error supports, and one more."""
    rows = [["unknown", "estimate", "standard error", "95% interval"]]
    for name, each in fit.estimates.items():
        spread = abs(each.value) / each.standard_error if each.standard_error else 1.0
        digits = min(max(int(math.log10(spread or 1.0)) + 3, 2), 8)
        ends = [
            end if x is None else number(x, digits)
            for x, end in zip(each.interval, ("the range's start", "the range's end"), strict=True)
        ]
        interval = "not determined" if each.interval == (None, None) else " to ".join(ends)
        error = (
            number(each.standard_error, 2)
            if each.standard_error is not None
            else "on a bound"
            if each.at_bound
            else "-"
        )
        rows.append([name, number(each.value, digits), error, interval])
    return rows
