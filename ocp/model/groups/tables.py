"""A file's tables with one entry for each member of each family, which the reader then takes as any others."""

from collections.abc import Mapping
from typing import Any

from ocp.errors import InputError
from ocp.expressions.hints import nearest, suggest
from ocp.expressions.notation import canonical, member_name, subscripted
from ocp.model.faults import Faults, Place
from ocp.model.frozen import UNREADABLE, FrozenDict
from ocp.model.groups.indices import Cell, Family, Groups, alias_advice, label, read_indices
from ocp.model.lists import as_list

DECLARING = ("parameters", "decisions", "series", "states", "controls", "definitions", "outcomes")
_BOUNDED = ("controls", "decisions")  # a list is their bounds
_BY_MEMBER = ("value", "initial", "min", "max", "off")  # the keys of an entry that may hold a list of members' values
FILE_KEYS = ("file", "sheet", "column", "decimal", "data")


class MemberText(str):
    """An expression on a line that stands for several members, for one of them. Its faults are the line's."""

    binding: Mapping[str, str]
    place: Place


def read_groups(tables: Mapping[str, Any], faults: Faults) -> Groups:
    """The indices, and the families that the keys declare."""
    if "indices" not in tables:
        return Groups()
    indices, families = read_indices(tables["indices"], faults), dict[str, Family]()
    sound = not faults.any
    indices |= _missing_aliases(indices, tables, faults)
    told = faults.count
    for section in DECLARING:
        families |= _families(indices, (section,), tables.get(section), faults)
    if faults.count > told or not sound:
        faults.raise_any()
    return Groups(FrozenDict(indices), FrozenDict(families))


def _missing_aliases(
    indices: Mapping[str, tuple[str, ...]], tables: Mapping[str, Any], faults: Faults
) -> dict[str, tuple[str, ...]]:
    """Report the j of a parameter C[i,j] that nothing declares. As i's second name, it lets the rest be checked."""

    def keys(section: str) -> dict[str, tuple[str, ...]]:
        table = tables.get(section)
        return {key: subscripted(canonical(key))[1] for key in table} if isinstance(table, Mapping) else {}

    known = [*indices, *(member for members in indices.values() for member in members)]
    of_states = {each for subscripts in keys("states").values() for each in subscripts}  # indices in their own right
    aliases: dict[str, tuple[str, ...]] = {}
    for key, subscripts in keys("parameters").items():
        index = next((each for each in subscripts if each in indices), None)
        for stray in (each for each in subscripts if each not in (*known, *aliases, *of_states)):
            if index and stray.isidentifier() and not nearest(stray, (each for each in known if each != index)):
                advice = (
                    f"If it is a second name for {index}, {alias_advice(stray, index)}. Else list its members there."
                )
                faults.add(("parameters", key), f"'{stray}' is not an index. {advice}")
                aliases[stray] = indices[index]
    return aliases


def _families(indices: Mapping[str, tuple[str, ...]], place: Place, table: Any, faults: Faults) -> dict[str, Family]:
    keys: dict[str, dict[str, tuple[str, ...]]] = {}
    for typed in table if isinstance(table, Mapping) else ():
        name, subscripts = subscripted(canonical(typed))
        if subscripts:
            keys.setdefault(name, {})[typed] = subscripts
    families = {}
    for name, lines in keys.items():
        with faults.noting((*place, next(iter(lines)))):
            if len(set(map(len, lines.values()))) > 1:
                raise InputError(f"the lines of {name} have different numbers of indices.")
            own = tuple(_index_of(indices, column) for column in zip(*lines.values(), strict=True))
            families[name] = Family(own, tuple(member_name(name, cell) for cell in Groups(indices).cells(own)))
    return families


def _index_of(indices: Mapping[str, tuple[str, ...]], subscripts: tuple[str, ...]) -> str:
    """The widest index that a family's keys name in one place, or else the narrowest that has all their members."""
    wanted = {member for each in subscripts for member in indices.get(each, (each,))}
    named = [each for each in subscripts if each in indices]
    fitting = [index for index in (*named, *indices) if wanted <= {*indices[index]}]
    if fitting:
        return min(fitting, key=lambda index: (index not in named, len(indices[index])))
    if named:
        return max(named, key=lambda index: len(indices[index]))  # the stray member is named later
    known = [*indices, *(member for members in indices.values() for member in members)]
    stray = next((each for each in subscripts if each not in known), subscripts[-1])
    raise InputError(
        f"'{stray}' is not an index, nor a member of one that fits. {suggest(stray, dict.fromkeys(known))}"
    )


def spread_tables(tables: Mapping[str, Any], groups: Groups, faults: Faults) -> Mapping[str, Any]:
    if not groups.indices:
        return tables
    result = dict(tables)
    for section in (*DECLARING, "dynamics", "next"):
        if isinstance(table := tables.get(section), Mapping):
            result[section] = spread(groups, (section,), table, faults, whole=True)
    if isinstance(table := tables.get("constraints"), Mapping):
        own = Groups(groups.indices, _families(groups.indices, ("constraints",), table, faults))
        result["constraints"] = spread(own, ("constraints",), table, faults)
    for section in ("costates", "history"):
        if isinstance(table := tables.get(section), Mapping):
            result[section] = spread(groups, (section,), table, faults)
    if isinstance(analysis := tables.get("analysis"), Mapping):
        keyed = {
            key: analysis[key] for key in ("new_infections", "free_state") if isinstance(analysis.get(key), Mapping)
        }
        result["analysis"] = {**analysis, **{k: spread(groups, ("analysis", k), t, faults) for k, t in keyed.items()}}
    return result


def spread(
    groups: Groups, place: Place, table: Mapping[str, Any], faults: Faults, whole: bool = False, section: str = ""
) -> dict[str, Any]:
    """A table's entries by member. Of the lines that cover one, the narrowest counts. If `whole`, each needs a line.

    The entries are read as those of the `section`, by default the one that `place` is in.
    """
    section = section or str(place[0])
    lines: dict[str, dict[str, list[Cell]]] = {}
    entries: dict[str, Any] = {}
    broken = set()
    for typed, value in table.items():
        name = subscripted(key := canonical(typed))[0]
        if name not in groups.families or (key == name and section in (*DECLARING, "constraints")):
            entries[typed] = value
            continue
        entries |= {member: None for member in groups.families[name].members if member not in entries}
        try:
            lines.setdefault(name, {})[typed] = groups.covered(key)
        except InputError as error:
            faults.add((*place, typed), str(error))
            broken.add(name)
    for name, own in lines.items():
        chosen = _narrowest(place, own, faults)
        for typed, cells in own.items():
            line = faults.line((*place, typed))
            for cell in (cell for cell in cells if chosen[cell] == typed):
                member, entry = member_name(name, cell), _Entry(groups, (*place, typed), cell)
                entries[member], faults.lines[*place, member] = UNREADABLE, line
                faults.members[*place, member] = entry.place
                with faults.noting(entry.place):
                    entries[member] = entry.of(table[typed], section)
        if whole and (missing := [member for member in groups.families[name].members if entries[member] is None]):
            entries |= dict.fromkeys(missing, UNREADABLE)
            if name not in broken:
                general = f"{name}[{', '.join(groups.families[name].indices)}]"
                faults.add((*place, next(iter(own))), f"{missing[0]} has no line. Add one for it, or for {general}.")
    return {key: value for key, value in entries.items() if value is not None or key in table}


def _narrowest(place: Place, lines: Mapping[str, list[Cell]], faults: Faults) -> dict[Cell, str]:
    chosen: dict[Cell, str] = {}
    covers = {typed: set(cells) for typed, cells in lines.items()}
    for typed in sorted(lines, key=lambda typed: len(lines[typed])):
        for cell in lines[typed]:
            if (other := chosen.setdefault(cell, typed)) != typed and not covers[other] < covers[typed]:
                member = member_name(subscripted(canonical(typed))[0], cell)
                faults.add((*place, typed), f"this line and {other} both give {member}. Give that a line of its own.")
                return chosen | {cell: key for key, cells in lines.items() for cell in cells if cell not in chosen}
    return chosen


class _Entry:
    """What one line says of one member."""

    def __init__(self, groups: Groups, place: Place, cell: Cell) -> None:
        self.groups, self.place, key = groups, place, canonical(str(place[-1]))
        self.binding, (name, subscripts) = groups.binding(key, cell), subscripted(key)
        named = zip(subscripts or groups.families[name].indices, cell, strict=True)
        self.steps = [(index, member) for index, member in named if index in groups.indices]

    def of(self, value: Any, section: str) -> Any:
        if section == "series" and isinstance(value, Mapping):
            return self.series(value)
        if isinstance(value, Mapping) and not self.is_labelled(value):
            entry = {key: self.picked(item) if key in _BY_MEMBER else item for key, item in value.items()}
            if "file" in entry:
                data = self.picked(entry["data"]) if "data" in entry else UNREADABLE
                entry = {key: item for key, item in entry.items() if key not in FILE_KEYS}
                if section not in ("parameters", "states"):
                    return data
                entry["initial" if section == "states" else "value"] = data
            return {key: item if key in ("about", "unit") else self.bound(item) for key, item in entry.items()}
        return self.bound(value if section in _BOUNDED else self.picked(value))

    def series(self, entry: Mapping[str, Any]) -> Mapping[str, Any]:
        if "file" in entry:
            return {**entry, "data": self.picked(entry["data"])} if "data" in entry else entry
        values = entry.get("value")
        if isinstance(values, Mapping) or (isinstance(values, tuple) and values and isinstance(values[0], tuple)):
            values = self.picked(values)
        return {**entry, **{key: self.bound(item) for key, item in (("t", entry.get("t")), ("value", values)) if item}}

    def is_labelled(self, value: Mapping[str, Any]) -> bool:
        members = self.groups.indices[self.steps[0][0]] if self.steps else ()
        return any(label(key) in members for key in value) and value.keys().isdisjoint(("file", "about", "range"))

    def picked(self, value: Any) -> Any:
        """From lists within lists, or tables by member, one for each index. One value serves all below it."""
        self.check_brackets(value)
        for index, member in self.steps:
            members = self.groups.indices[index]
            if isinstance(value, tuple):
                if len(value) != len(members):
                    raise InputError(f"the list has {len(value)} values, and {index} has {len(members)} members.")
                value = value[members.index(member)]
            elif isinstance(value, Mapping):
                labelled = {label(key): item for key, item in value.items()}
                if stray := [key for key in labelled if key not in members]:
                    raise InputError(f"'{stray[0]}' is not a member of {index}. {suggest(stray[0], members)}")
                if member not in labelled:
                    raise InputError(f"there is no value for {member}, a member of {index}.")
                value = labelled[member]
        return value

    def check_brackets(self, value: Any) -> None:
        """Refuse a list without its brackets, whose commas would be taken for decimal ones."""
        items = as_list(value, bare=True) if isinstance(value, str) and not value.lstrip().startswith("[") else value
        if items is not value and len(self.steps) == 1 and len(items) == len(self.groups.indices[self.steps[0][0]]):
            advice = f"For a value for each member of {self.steps[0][0]}, write {self.place[-1]}=[{value}]."
            decimal = " For one number, write a decimal point." * all(item.isdigit() for item in items)
            raise InputError(f"{value} has a comma. {advice}{decimal}")

    def bound(self, value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(self.bound, value))
        if isinstance(value, str):
            value = MemberText(value)
            value.binding, value.place = self.binding, self.place
        return value
