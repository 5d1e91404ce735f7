"""The table [indices], and what a subscript or a key with subscripts stands for."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from ocp import limits
from ocp.errors import InputError
from ocp.expressions.hints import suggest
from ocp.expressions.notation import canonical, member_name, subscripted
from ocp.expressions.parser import NAME, NUMBER
from ocp.model.faults import Faults
from ocp.model.frozen import UNREADABLE

Cell = tuple[str, ...]  # a member of each index
_SHIFT = re.compile(rf"({NAME}) *([-+]) *([0-9]{{1,6}})")


@dataclass(frozen=True)
class Family:
    indices: tuple[str, ...]
    members: tuple[str, ...]  # their full names, with the last index changing fastest


@dataclass(frozen=True)
class Groups:
    """Its methods raise InputError with a cause, whose place the caller knows."""

    indices: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    families: Mapping[str, Family] = field(default_factory=dict)

    def cells(self, subscripts: Sequence[str]) -> list[Cell]:
        """All that the subscripts cover, each of which is an index or a member."""
        choices = [self.indices.get(each, (each,)) for each in subscripts]
        if math.prod(map(len, choices)) > limits.MEMBERS:
            raise InputError(f"these indices make more than the limit of {limits.MEMBERS:,} members.")
        return list(product(*choices))

    def covered(self, key: str) -> list[Cell]:
        """The cells of its family that a key stands for. Without subscripts it stands for them all."""
        name, subscripts = subscripted(key)
        own = self.families[name].indices
        self.check_count(name, subscripts or own)
        for subscript, index in zip(subscripts, own, strict=False):
            for member in self.indices.get(subscript, (subscript,)):
                self.check_member(name, index, member)
        return self.cells(subscripts or own)

    def members(self, key: str) -> list[str]:
        """The full names that a name in a list stands for. One of no family stands for itself."""
        name = subscripted(key)[0]
        return [member_name(name, cell) for cell in self.covered(key)] if name in self.families else [key]

    def binding(self, key: str, cell: Cell) -> dict[str, str]:
        """{index: member} on a key's line. Its family's own indices count too, where the key names a member."""
        name, subscripts = subscripted(key)
        named = (*zip(self.families[name].indices, cell, strict=True), *zip(subscripts, cell, strict=False))
        return {index: member for index, member in named if index in self.indices}

    def resolve(self, name: str, subscripts: Sequence[str], binding: Mapping[str, str]) -> str | None:
        """The member that an expression means. None if it is shifted past the first or the last."""
        own, cell = self.families[name].indices, []
        self.check_count(name, subscripts)
        for subscript, index in zip(subscripts, own, strict=True):
            members, shift = self.indices[index], None if subscript in binding else _SHIFT.fullmatch(subscript)
            base = shift[1] if shift and shift[1] in self.indices else subscript
            if base in self.indices and base not in binding:
                raise InputError(f"{base} has no value here. Put it in the key, or write sum({base}, ...).")
            self.check_member(name, index, member := binding.get(base, base))
            if shift and base != subscript:
                if not 0 <= (place := members.index(member) + int(shift[2] + shift[3])) < len(members):
                    return None
                member = members[place]
            cell.append(member)
        return member_name(name, cell)

    def check_count(self, name: str, subscripts: Sequence[str]) -> None:
        if len(own := self.families[name].indices) != len(subscripts):
            count = f"{len(own)} {'index' if len(own) == 1 else 'indices'}"
            raise InputError(f"{name} has {count}, as in {name}[{', '.join(own)}], and not {len(subscripts)}.")

    def check_member(self, name: str, index: str, member: str) -> None:
        if member not in (members := self.indices[index]):
            raise InputError(f"'{member}' is not a member of {index}, an index of {name}. {suggest(member, members)}")


def with_costates(groups: Groups, states: Iterable[str]) -> Groups:
    """With lambda_S as a family for each family of states."""
    names = {subscripted(state)[0] for state in states}
    own = {name: family for name, family in groups.families.items() if name in names}
    costates = {f"lambda_{name}": Family(f.indices, tuple(f"lambda_{m}" for m in f.members)) for name, f in own.items()}
    return Groups(groups.indices, {**costates, **groups.families})


def alias_advice(alias: str, index: str) -> str:
    return f'add {alias} = "{index}" under [indices]'


def number_of(member: str) -> float | None:
    return float(member) if re.fullmatch(f"-?{NUMBER}", member) else None


def label(value: Any) -> str:
    """The one spelling of a member, whether a file gives it as text or as a number."""
    text = canonical(str(value))
    return text if (number := number_of(text)) is None or re.match("0[0-9]", text) else f"{number:.12g}"


def read_indices(table: Any, faults: Faults) -> dict[str, tuple[str, ...]]:
    """Nothing else can be checked while an index is at fault, so that raises."""
    if not isinstance(table, Mapping):
        faults.stop(("indices",), 'expected a table, with lines such as age = ["young", "old"].')
    given, indices = {canonical(key): value for key, value in table.items()}, {}
    for typed, name in zip(table, given, strict=False):
        try:
            if not re.fullmatch(NAME, name):
                raise InputError("a name has only letters, digits and _, and begins with a letter.")
            indices[name] = _members(given, name)
        except InputError as error:
            faults.stop(("indices", typed), str(error))
    return indices


def _members(given: Mapping[str, Any], name: str) -> tuple[str, ...]:
    value = given[name]
    for _ in given:  # a second name for another index
        if isinstance(value, str):
            if canonical(value) not in given:
                raise InputError(f"there is no index '{value}'. {suggest(value, given.keys() - {name})}")
            value = given[canonical(value)]
    members = tuple(map(label, _listed(value)))
    for member in members:
        if not member or re.search(r"""[\[\],='"\n]""", member) or member in given:
            raise InputError(f"'{member}' cannot be a member. It needs a name of its own, without , = [ ] or quotes.")
    if len(set(members)) < len(members):
        raise InputError(f"{next(member for member in members if members.count(member) > 1)} is listed twice.")
    return members


def _listed(value: Any) -> Iterable[Any]:
    if isinstance(value, Mapping) and value.keys() - {"step"} == {"from", "to"}:
        first, last, step = value["from"], value["to"], value.get("step", 1)
        if any(type(each) is not int for each in (first, last, step)) or step < 1 or first > last:
            raise InputError("from, to and step must be whole numbers, with from at most to, and step above 0.")
        if (last - first) // step >= limits.MEMBERS:
            raise InputError(f"it has more than the limit of {limits.MEMBERS:,} members.")
        return range(first, last + 1, step)
    if isinstance(value, tuple) and value and all(type(each) in (str, int, float) for each in value):
        return value
    cause = "it cannot be read" if value is UNREADABLE else "expected members"
    raise InputError(f'{cause}. Write ["young", "old"], {{ from = 15, to = 64 }}, or the name of another index.')
