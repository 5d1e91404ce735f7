"""Strategies ranked by cost-effectiveness: dominance, the frontier and its ICERs, and net benefit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from ocp import display
from ocp.errors import InputError
from ocp.files import PathLike
from ocp.files.formats import csv_text, jsonable
from ocp.files.writing import write_files

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Standing = Literal["frontier", "dominated", "extendedly dominated"]
Point = tuple[float, float]  # cost, effect


@dataclass(frozen=True)
class Ranked:
    """One strategy's place in a ranking."""

    name: str
    cost: float
    effect: float
    standing: Standing
    icer: float | None  # against `versus`, the previous strategy on the frontier
    versus: str | None
    dominated_by: tuple[str, ...]  # the strategy that beats it, or the two whose mix does
    tied_with: tuple[str, ...]
    acer: float | None  # cost over effect, where the effect is positive
    cost_saving: bool | None  # cheaper than the baseline and no less effective; None without a baseline
    net_benefit: float | None  # willingness to pay times effect, less cost


@dataclass(frozen=True)
class Round:
    """One step of the pairwise elimination: `first` against nothing, and `second` against `first`."""

    first: str
    first_icer: float
    second: str
    second_icer: float | None  # None where the effects are equal
    dropped: str


@dataclass(frozen=True, repr=False)
class Ranking(display.Displayed):
    """What `ocp.icer` returns. `strategies` runs from the least effective to the most."""

    strategies: Mapping[str, Ranked]
    pairwise: tuple[Round, ...]
    pairwise_choice: str | None  # the strategy that the elimination leaves
    willingness_to_pay: float | None
    choice: str | None  # the strategy with the greatest net benefit
    warnings: tuple[str, ...] = ()

    @property
    def frontier(self) -> tuple[str, ...]:
        return tuple(name for name, row in self.strategies.items() if row.standing == "frontier")

    def __repr__(self) -> str:
        return f"<Ranking of {len(self.strategies)} strategies; on the frontier: {', '.join(self.frontier)}>"

    def to_dict(self) -> dict[str, Any]:
        return {
            "strategies": [jsonable(asdict(row)) for row in self.strategies.values()],
            "frontier": list(self.frontier),
            "willingness_to_pay": self.willingness_to_pay,
            "choice": self.choice,
            "pairwise": [asdict(step) for step in self.pairwise],
            "pairwise_choice": self.pairwise_choice,
            "warnings": list(self.warnings),
        }

    def to_frame(self) -> "pd.DataFrame":
        """One row a strategy."""
        import pandas as pd

        header, *rows = tabulate(self.to_dict())
        return pd.DataFrame(rows, columns=header)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """The cost-effectiveness plane with its frontier."""
        return display.plot_plane(self, ax=ax)

    def save(self, folder: PathLike, *, force: bool = False) -> Path:
        """Write ranking.csv and plane.png.

        Returns the folder. InputError if a file that ocp did not write is in the way, unless `force` is given.
        """
        table = csv_text(tabulate(self.to_dict()))
        return write_files(folder, {"ranking.csv": table, "plane.png": display.render(self.plot(), "png")}, force)


def tabulate(result: Mapping[str, Any]) -> list[list[Any]]:
    """The JSON's `strategies` as a header and rows. Lists of names are joined, and inner keys are dotted."""
    rows: list[dict[str, Any]] = []
    for record in result["strategies"]:
        rows.append({})
        for key, value in record.items():
            if isinstance(value, Mapping):
                rows[-1] |= {f"{key}.{inner}": cell for inner, cell in value.items()}
            else:
                rows[-1][key] = ", ".join(map(str, value)) if isinstance(value, list) else value
    keys = list(dict.fromkeys(key for row in rows for key in row))
    return [["strategy", *keys[1:]], *([row.get(key) for key in keys] for row in rows)]


def check_willingness(amount: float | None) -> None:
    if amount is not None and not (isinstance(amount, Real) and 0 <= float(amount) < math.inf):
        raise InputError(f"willingness to pay: {amount!r} is not a finite number of 0 or more.")


def rank(
    table: Mapping[str, Point],
    willingness_to_pay: float | None = None,
    baseline: tuple[str, Point] | None = None,
    resolution: float = 1e-14,
    effect_offset: float = 0.0,
) -> Ranking:
    """Rank {name: (cost, effect)}. `baseline` is doing nothing, which need not be in the table.

    Figures count as equal within `resolution`, which is relative. Effects that are differences from a large harm
    are only as exact as that harm: pass it as `effect_offset`.
    """
    check_willingness(willingness_to_pay)
    given = dict([baseline] if baseline else []) | dict(table)
    costs, effects = zip(*given.values(), strict=True)
    # The floors make a solver's 1e-20 equal to 0.
    cost_floor, effect_floor = 1e-3 * max(map(abs, costs)), 1e-3 * max(map(abs, effects)) + abs(effect_offset)
    merged = zip(_merge(costs, resolution, cost_floor), _merge(effects, resolution, effect_floor), strict=True)
    points = dict(zip(given, merged, strict=True))
    names: dict[Point, list[str]] = {}
    for name in sorted(table, key=lambda name: points[name][::-1]):
        names.setdefault(points[name], []).append(name)

    def exceeds(point: Point, left: Point, right: Point) -> bool:
        """Whether `point` costs more than the mix of `left` and `right` that has its effect."""
        slope = _icer(left, right)
        blur = abs(left[0]) + abs(point[0]) + cost_floor + slope * (abs(left[1]) + abs(point[1]) + effect_floor)
        return point[0] - left[0] - slope * (point[1] - left[1]) > resolution * blur

    efficient: list[Point] = []
    for point in sorted(names, key=lambda point: (point[0], -point[1])):
        if not efficient or point[1] > efficient[-1][1]:
            efficient.append(point)
    edges = list(pairwise(_lower_hull(efficient)))
    mixes = {p: edge for edge in edges for p in efficient if edge[0] < p < edge[1] and exceeds(p, *edge)}
    frontier = [point for point in efficient if point not in mixes]
    previous = {right: left for left, right in pairwise(frontier)}
    origin = points[baseline[0]] if baseline else None

    def place(name: str, point: Point) -> Ranked:
        cost, effect = table[name]
        better = next((p for p in frontier + efficient if p != point and p[0] <= point[0] and p[1] >= point[1]), None)
        versus = names[previous[point]][0] if point in previous else None
        return Ranked(
            name=name,
            cost=cost,
            effect=effect,
            standing="dominated" if better else "extendedly dominated" if point in mixes else "frontier",
            icer=None if versus is None else _icer(table[versus], table[name]),
            versus=versus,
            dominated_by=tuple(names[p][0] for p in ([better] if better else mixes.get(point, ()))),
            tied_with=tuple(other for other in names[point] if other != name),
            acer=cost / effect if effect > resolution * effect_floor else None,
            cost_saving=None if origin is None else point[0] < origin[0] and point[1] >= origin[1],
            net_benefit=None if willingness_to_pay is None else willingness_to_pay * effect - cost,
        )

    rows = {name: place(name, point) for point, tied in names.items() for name in tied}
    contenders = [name for name, row in rows.items() if row.acer is not None and not (baseline and name == baseline[0])]
    rounds, survivor = _eliminate({name: table[name] for name in contenders}, points)
    choice = None
    if willingness_to_pay is not None:
        # Net benefit grows along the frontier while the ICER is below what one is willing to pay.
        worthwhile = [p for p in frontier if p not in previous or _icer(previous[p], p) <= willingness_to_pay]
        choice = names[worthwhile[-1]][0]
    return Ranking(rows, rounds, survivor, willingness_to_pay, choice)


def _icer(left: Point, right: Point) -> float:
    return (right[0] - left[0]) / (right[1] - left[1])


def _merge(values: Sequence[float], resolution: float, floor: float) -> list[float]:
    """The values, with each group that cannot be told apart replaced by its least."""
    merged, least = {}, -math.inf
    for value in sorted(values):
        if value - least > resolution * (abs(value) + floor):
            least = value
        merged[value] = least
    return [merged[value] for value in values]


def _lower_hull(points: Sequence[Point]) -> list[Point]:
    """Of points that rise in both cost and effect, those along which the ICER rises."""
    hull: list[Point] = []
    for point in points:
        while len(hull) > 1 and _icer(hull[-2], hull[-1]) >= _icer(hull[-1], point):
            hull.pop()
        hull.append(point)
    return hull


def _eliminate(table: Mapping[str, Point], merged: Mapping[str, Point]) -> tuple[tuple[Round, ...], str | None]:
    """Pang et al. (2019), section 5.3: of the two least effective strategies left, drop the one with the higher ICER.

    `table` is in order of effect, then cost. The first of each pair is measured against no cost and no effect.
    """
    if not table:
        return (), None
    first, *others = table
    rounds = []
    for second in others:
        first_icer = _icer((0, 0), table[first])
        second_icer = None if merged[first][1] == merged[second][1] else _icer(table[first], table[second])
        kept, dropped = (second, first) if second_icer is not None and second_icer <= first_icer else (first, second)
        rounds.append(Round(first, first_icer, second, second_icer, dropped))
        first = kept
    return tuple(rounds), first
