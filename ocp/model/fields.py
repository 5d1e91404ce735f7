"""One value of a file at a time: is it a table, a name, a pair, an expression?"""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

from ocp import limits
from ocp.errors import InputError
from ocp.expressions.hints import explain_unknown, nearest, suggest
from ocp.expressions.notation import canonical, subscripted
from ocp.expressions.parser import CALLS, FREE_CALLS, NAME, parse, parse_constraint
from ocp.expressions.printing import to_text
from ocp.expressions.tree import TIME, Call, Constraint, Expression, Name, Number, names, rewritten, uses
from ocp.model.faults import Faults, Place
from ocp.model.frozen import UNREADABLE
from ocp.model.groups.indices import Groups
from ocp.model.groups.tables import DECLARING, MemberText
from ocp.model.groups.terms import expand
from ocp.model.lists import as_list

BROKEN = Number(math.nan)  # stands for an expression whose fault has been reported
NEVER = Call("never", ())  # the hold of a control that may change at any time
KINDS = {
    "parameters": "a parameter",
    "decisions": "a decision",
    "series": "a series",
    "states": "a state",
    "controls": "a control",
    "definitions": "a definition",
    "outcomes": "an outcome",
}
KNOWN_IN_ADVANCE = " This must be known before solving. To choose it, compare its values by `ocp study`."
_HOLDS = 'the length of a period in the unit of time, as 1, a list of times, "always" or "never"'
_BOTH_BOUNDS = ("bounds", "bound", "limits", "range")  # what people call a pair of them
_DATA_FILE = re.compile(r".+\.(csv|tsv|txt|xlsx)", re.I)
_FROM_FILES = "Only a series, or a family with its indices in the key, can come from one."
_INSTEAD: dict[str | int, str] = {
    "parameters": " What varies with time goes under [definitions].",
    "states": " Make each value that is shared a parameter.",
    "controls": " A bound that varies with the states goes under [constraints].",
}


class Fields:
    """Each method reports what is wrong and returns a stand-in, so that the rest of the file is still checked."""

    def __init__(self, faults: Faults, kinds: Mapping[str, str], groups: Groups, discrete: bool) -> None:
        self.faults, self.groups, self.discrete = faults, groups, discrete
        self.written: dict[
            Place, Expression | Constraint
        ] = {}  # each line, before its sums and members are written out
        self.kinds = {"t": "the time", "pi": "the number pi", **kinds}  # what each name is
        self.kinds |= dict.fromkeys(groups.families, "a family") | dict.fromkeys(groups.indices, "an index")
        self.lines: dict[str, int] = {}  # and where it was declared

    @property
    def taken(self) -> frozenset[str]:
        """The file's own names that would otherwise be functions."""
        return frozenset(name for name in FREE_CALLS if name in self.kinds)

    def wrong(self, place: Place, value: Any, expected: str) -> None:
        if value is not UNREADABLE:
            kind = "a table" if isinstance(value, Mapping) else "a list" if isinstance(value, tuple) else repr(value)
            self.faults.add(place, f"expected {expected}, not {kind[:60]}.")

    def table(self, place: Place, value: Any) -> Mapping[str, Any]:
        if isinstance(value, Mapping):
            return value
        self.wrong(place, value, f"a table, under the header [{'.'.join(map(str, place))}]")
        return {}

    def keyed(self, place: Place, value: Any, keys: Collection[str], what: str = "key") -> dict[str, Any]:
        """A table that may have only these keys. A misspelt one is reported, and then read as the one meant."""
        table, result = self.table(place, value), dict[str, Any]()
        for typed, item in table.items():
            key: str | None = canonical(typed)
            if key in result:
                self.faults.add((*place, typed), f"this is a second entry for {key}. Remove one.")
            elif key not in keys and str(key).lower() in _BOTH_BOUNDS and "min" in keys:
                advice = "Give the bounds as min and max, as in { min = 0, max = 1 }."
                self.faults.add(self.faults.as_typed((*place, typed)), f"there is no {what} '{typed}'. {advice}")
                continue
            elif key not in keys:
                # Papers write dS/dt or S' on the left of an equation.
                stem = re.sub(r"^d\(?(.+?)\)?(/dt)?$|['′’]$|\(t\)$|_?dot$", r"\1", str(key))
                key = stem if stem in keys else nearest(str(key), (other for other in keys if other not in table))
                cause = f"there is no {what} '{typed}'. {_advice(typed, key, keys)}"
                self.faults.add(self.faults.as_typed((*place, typed)), cause)
            if key is not None and key not in result:
                self.respelt(place, typed, key)
                result[key] = item
        return result

    def declare(self, section: str, value: Any) -> dict[str, Any]:
        """A table whose keys are the user's new names."""
        table, result = self.table((section,), value), {}
        for typed, line in [(typed, self.faults.line((section, typed))) for typed in table]:
            name = canonical(typed)
            if cause := self.objection(name):
                self.faults.add((section, typed), cause, line)
            else:
                self.respelt((section,), typed, name)
                self.kinds[name], self.lines[name], result[name] = KINDS[section], line, table[typed]
        return result

    def objection(self, name: str) -> str:
        """Why a new name cannot be this one, if it cannot."""
        if (family := subscripted(name)[0]) != name and family in self.groups.families:
            used = f"the name {family} is used twice. Rename one."
            plain = family not in ("t", "pi", *CALLS) and re.fullmatch(NAME, family)
            return (
                used
                if name in self.kinds or family in self.groups.indices
                else ""
                if plain
                else f"{family} cannot be a name."
            )
        if family != name:
            return 'subscripts need a table [indices], with a line such as age = ["young", "old"].'
        if name in ("t", "pi", *CALLS):
            return f"'{name}' is reserved for {self.kinds.get(name, 'a function')}. Rename it, say to {name.title()}."
        if name in self.kinds:
            where = f" on line {self.lines[name]}" if self.lines.get(name) else ""
            return f"the name {name} is used twice: it is {self.kinds[name]}{where}. Rename one."
        if len(name) > limits.WORD_LENGTH:
            return f"the name is longer than the limit of {limits.WORD_LENGTH} characters."
        return "" if re.fullmatch(NAME, name) else "a name has only letters, digits and _, and begins with a letter."

    def respelt(self, place: Place, typed: str, key: str) -> None:
        """Let what stands under a key keep its lines when the key is spelt another way."""
        lines, old = self.faults.lines, (*place, typed)
        if typed != key and old in lines:
            inner = [other for other in lines if other[0] == typed] if not place else [old]
            lines.update({(*place, key, *other[len(old) :]): lines[other] for other in inner})

    def text(self, place: Place, value: Any) -> str:
        if isinstance(value, str):
            return value
        self.wrong(place, value, "text in quotes")
        return ""

    def texts(self, place: Place, value: Any) -> tuple[str, ...]:
        items = value if isinstance(value, tuple) else (value,)
        return tuple(text for item in items if (text := self.text(place, item)))

    def choices(self, place: Place, value: Any, known: Collection[str], what: str) -> tuple[str, ...]:
        """A list of names, each of which is among `known`."""
        chosen: dict[str, None] = {}
        for name in self.members(place, value if value == ("",) else self.texts(place, value)):
            if name in chosen:
                self.faults.add(place, f"{name} is listed twice.")
            elif name in known:
                chosen[name] = None
            else:
                self.faults.add(place, f"there is no {what} '{name}'. {suggest(name, known)}")
        return tuple(chosen)

    def members(self, place: Place, listed: Iterable[str]) -> Iterator[str]:
        for name in listed:
            try:
                yield from self.groups.members(canonical(name))
            except InputError as error:
                self.faults.add(place, str(error))

    def pair(self, place: Place, value: Any) -> tuple[Any, Any]:
        place = self.faults.as_typed(place)
        if not isinstance(value, tuple):
            self.wrong(place, value, "two values, as [lowest, highest]")
        elif len(value) == 2:
            return value
        else:
            advice = " If a comma is a decimal comma, write a point: 0.9 for 0,9." if len(value) > 2 else ""
            self.faults.add(place, f"expected two values, as [lowest, highest], not {len(value)}.{advice}")
        return UNREADABLE, UNREADABLE

    def expression(self, place: Place, value: Any) -> Expression:
        if isinstance(value, int | float) and not isinstance(value, bool):
            return Number(float(value))
        if not isinstance(value, str):
            self.wrong(place, value, "a number, or an expression in quotes")
            return BROKEN
        place = value.place if isinstance(value, MemberText) else place
        if value in ("∞", "-∞"):
            self.faults.add(place, f"{value.replace('∞', 'inf')} is not a finite number.")
            return BROKEN
        if _DATA_FILE.fullmatch(value) and place[0] in ("parameters", "states", "scenarios"):
            advice = f'Write {{ file = "{value}" }}.' if isinstance(value, MemberText) else _FROM_FILES
            self.faults.add(place, f"this is the name of a file. {advice}")
            return BROKEN
        try:
            parsed = self.in_time(parse(value, self.taken, bool(self.groups.indices)))
            self.written.setdefault(place, parsed)  # a family's value comes before its range, which has the same place
            expression = self.expanded(place, parsed, value)
        except InputError as error:
            self.faults.add(place, str(error))
            return BROKEN
        return expression if self.defined(place, names(expression)) else BROKEN

    def in_time(self, parsed: Expression) -> Expression:
        """With S for S(t). Raises InputError."""

        def checked(name: Name, time: Expression) -> Expression:
            stem = subscripted(name.name)[0]
            kind = self.kinds.get(self.groups.families[stem].members[0] if stem in self.groups.families else stem)
            if kind not in (None, *(KINDS[each] for each in ("states", "controls", "definitions", "series"))):
                advice = f"For a product, write {stem}*({to_text(time)}). A rate that varies goes under [definitions]."
                raise InputError(f"{stem} is {kind}, and no function of time. {advice}")
            return name if time == TIME else Call("delayed", (name, time))

        if self.discrete and uses(parsed, "integral"):
            raise InputError("in discrete time there is no integral(). Write sum(...), which adds up the steps.")
        return rewritten(parsed, "delayed", checked)

    def expanded(self, place: Place, parsed: Expression, text: str) -> Expression:
        if not self.groups.indices and not uses(parsed, "sum"):
            return parsed
        binding = text.binding if isinstance(text, MemberText) else {}
        keyed = bool(binding) or (len(place) > 1 and place[0] in (*DECLARING, "constraints"))
        return expand(parsed, self.groups, binding, self.discrete, keyed)

    def is_expression(self, text: str) -> bool:
        """Whether it would be read without a fault. None is reported."""
        trial = Fields(Faults(), self.kinds, self.groups, self.discrete)
        return trial.expression(("",), text) is not BROKEN

    def constant(self, place: Place, value: Any, *also: str) -> Expression:
        """A number, or an expression in parameters and in the kinds of name of the sections `also`."""
        expression = self.expression(place, value)
        allowed = {KINDS[section] for section in ("parameters", *also)} | ({"the time"} if "series" in also else set())
        others = [name for name in sorted(names(expression) - {"pi"}) if self.kinds[name] not in allowed]
        if others:
            what = "parameters, decisions, series and t" if "series" in also else "parameters"
            cause = f"only {what} may stand here, and {others[0]} is {self.kinds[others[0]]}."
            decision = self.kinds[others[0]] == KINDS["decisions"]
            place = value.place if isinstance(value, MemberText) else place
            cause = cause.replace(others[0], subscripted(others[0])[0])
            self.faults.add(place, cause + (KNOWN_IN_ADVANCE if decision else _INSTEAD.get(place[0], "")))
        return BROKEN if others else expression

    def constants(self, place: Place, values: tuple[Any, ...]) -> Expression:
        """A list of them, as one formula."""
        return Call("list", tuple(self.constant((*place, i), value) for i, value in enumerate(values)))

    def hold(self, place: Place, value: Any) -> Expression:
        """A period's length, which is infinite for "always", or a list of times, or NEVER."""
        value = as_list(value, bare=True)
        if value in ("always", "never"):
            return Number(math.inf) if value == "always" else NEVER
        if isinstance(value, str) and re.fullmatch(NAME, word := canonical(value)) and word not in self.kinds:
            known = ["always", "never", *(name for name, kind in self.kinds.items() if kind == KINDS["parameters"])]
            guess = f" Did you mean '{near}'?" if (near := nearest(word, known)) else ""
            self.faults.add(self.faults.as_typed(place), f"'{word}' is not defined.{guess} Give {_HOLDS}.")
            return BROKEN
        if isinstance(value, bool | Mapping):
            self.wrong(self.faults.as_typed(place), value, _HOLDS)
            return BROKEN
        return self.constants(place, value) if isinstance(value, tuple) else self.constant(place, value)

    def constraint(self, place: Place, value: Any) -> Constraint:
        if not isinstance(value, str):
            self.wrong(place, value, 'a comparison in quotes, as "S <= 0.3"')
        else:
            place = value.place if isinstance(value, MemberText) else place
            try:
                parsed = parse_constraint(value, self.taken, bool(self.groups.indices))
                self.written[place] = parsed = Constraint(
                    self.in_time(parsed.left), parsed.relation, self.in_time(parsed.right)
                )
                constraint = Constraint(
                    self.expanded(place, parsed.left, value), parsed.relation, self.expanded(place, parsed.right, value)
                )
            except InputError as error:
                self.faults.add(place, str(error))
            else:
                if self.defined(place, names(constraint.left, constraint.right)):
                    return constraint
        return Constraint(BROKEN, "<=", BROKEN)

    def defined(self, place: Place, used: Iterable[str]) -> bool:
        unknown = sorted(name for name in used if name not in self.kinds)
        for name in unknown:
            if name.lower() in ("inf", "infinity", "nan"):
                self.faults.add(place, f"{name} is not a finite number.")
            else:
                self.faults.add(place, f"'{name}' is not defined. {explain_unknown(name, self.kinds)}")
        return not unknown


def _advice(typed: str, meant: str | None, keys: Collection[str]) -> str:
    if meant:
        return f"Did you mean '{meant}'?"
    if typed in ("format", "title", "source", "about", "notes"):
        return "If it is the whole model's, move it above the first [table]."
    return suggest(typed, keys)
