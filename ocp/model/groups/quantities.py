"""Names gathered by family, so that a table or a figure shows each family once."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ocp.expressions.notation import subscripted
from ocp.expressions.tree import ONE, Expression, Name, Number, add, divide
from ocp.model.groups.indices import Groups

MOST_LISTED = 6  # members whose values are shown one by one


@dataclass(frozen=True)
class Quantity:
    name: str  # as S[age, sex], or a name of its own
    members: tuple[str, ...]

    @property
    def is_family(self) -> bool:
        return self.members != (self.name,)

    def of(self, values: Any, order: Sequence[str]) -> Any:
        """The members' columns of an array whose last axis is in this `order`."""
        places = {name: k for k, name in enumerate(order)}
        return values[..., [places[member] for member in self.members]]

    @property
    def stem(self) -> str:
        return subscripted(self.name)[0] if self.is_family else self.name

    def overall(self, mean: bool = False) -> Expression:
        """The members' total, or their `mean`."""
        return divide(add(*map(Name, self.members)), Number(len(self.members)) if mean else ONE)

    def total(self, values: Mapping[str, float | None]) -> float | None:
        own = [values.get(member) for member in self.members]
        return None if None in own else sum(value or 0.0 for value in own)


def by_family(groups: Groups, names: Iterable[str]) -> list[Quantity]:
    """In the order of the names. A member without others of its family stays itself."""
    found: dict[str, list[str]] = {}
    for name in names:
        found.setdefault(subscripted(name)[0] if groups.indices else name, []).append(name)
    return [
        Quantity(own[0] if len(own) == 1 else _general(groups, stem, own), tuple(own)) for stem, own in found.items()
    ]


def by_member(names: Iterable[str]) -> list[Quantity]:
    """Each by itself."""
    return [Quantity(name, (name,)) for name in names]


def small_families_apart(quantities: Iterable[Quantity]) -> list[Quantity]:
    """With each member of a small family by itself."""
    return [part for q in quantities for part in (by_member(q.members) if len(q.members) <= MOST_LISTED else [q])]


def family_totals(groups: Groups, values: Mapping[str, float]) -> dict[str, float]:
    return {each.name: each.total(values) or 0.0 for each in by_family(groups, values)}


def _general(groups: Groups, stem: str, members: list[str]) -> str:
    if stem in groups.families:
        return f"{stem}[{', '.join(groups.families[stem].indices)}]"
    columns = map(set, zip(*(subscripted(member)[1] for member in members), strict=False))  # as of constraints
    indices = (next((i for i, own in groups.indices.items() if column <= {*own}), "...") for column in columns)
    return f"{stem}[{', '.join(indices)}]"
