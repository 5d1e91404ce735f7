"""The tables of a model file, each checked and parsed. The numbers are left for `values` to work out."""

import math
import re
from collections.abc import Collection, Mapping
from typing import Any, Literal

from ocp import limits
from ocp.expressions.notation import canonical
from ocp.expressions.tree import Expression, Number
from ocp.model.faults import Faults, Place
from ocp.model.fields import BROKEN, KINDS, Fields
from ocp.model.fitting import read_fit, read_uncertainty
from ocp.model.frozen import UNREADABLE, FrozenDict
from ocp.model.groups.indices import Groups, with_costates
from ocp.model.groups.tables import spread_tables
from ocp.model.schema import AnalysisSettings, Control, Decision, Model, Parameter, Series, State
from ocp.model.values import END, break_cycles, flatten_changes, read_changes

FORMAT = 1
_TEXTS = ("title", "source", "about")
_TABLES = (
    "time",
    "indices",
    *KINDS,
    "dynamics",
    "next",
    "history",
    "objective",
    "constraints",
    "strategies",
    "scenarios",
    "analysis",
    "costates",
    "fit",
    "uncertainty",
)


def read_model(tables: Mapping[str, Any], name: str, groups: Groups, faults: Faults) -> Model:
    """A model with NaN for its numbers. Whatever is at fault is reported and has a stand-in."""
    return _Reader(tables, groups, faults).model(name)


def _keys(table: Any) -> Collection[str]:
    return table if isinstance(table, Mapping) else ()


class _Reader(Fields):
    def __init__(self, tables: Mapping[str, Any], groups: Groups, faults: Faults) -> None:
        super().__init__(faults, {}, groups, "next" in tables or "step" in _keys(tables.get("time")))
        version = tables.get("format", FORMAT)
        if type(version) is int and version > FORMAT:
            faults.stop(("format",), f"the file has format {version}, and this ocp reads format {FORMAT}. Upgrade ocp.")
        if version != FORMAT or version is True:
            self.wrong(("format",), version, f"the number {FORMAT}")
        self.tables = tables
        self.top = self.keyed(
            (), spread_tables(tables, groups, faults), ("format", *_TEXTS, "notes", *_TABLES, "claims"), "table or key"
        )
        for section in ("states", "controls", "constraints"):
            if len(self.section(section)) > limits.STATES:
                faults.stop((section,), f"there are more than the limit of {limits.STATES:,} {section}.")
        self.declared = {section: self.declare(section, self.section(section)) for section in KINDS}
        self.formulas: dict[Place, Expression] = {}

    def section(self, key: str) -> Mapping[str, Any]:
        return self.table((key,), self.top.get(key, {}))

    def model(self, name: str) -> Model:
        if not self.section("states"):
            self.faults.add(("states",), "the model has no states. List each under [states] with its initial value.")
        title, source, about = (self.text((key,), self.top.get(key, "")) for key in _TEXTS)
        unit, groups = self.time(), self.groups
        parameters, states, controls = self.each("parameters"), self.each("states"), self.each("controls")
        decisions, series = self.each("decisions"), self.each("series")
        sense, objective = self.objective()
        named = break_cycles(
            {
                (section, key): self.expression((section, key), value)
                for section in ("definitions", "outcomes")
                for key, value in self.declared[section].items()
            },
            self.faults,
        )
        return Model(
            name=name,
            title=title,
            source=source,
            about=about,
            notes=self.texts(("notes",), self.top.get("notes", ())),
            start=math.nan,
            end=(math.nan, math.nan),
            unit=unit,
            parameters=parameters,
            states=states,
            controls=controls,
            definitions=FrozenDict({key: named["definitions", key] for key in self.declared["definitions"]}),
            dynamics=self.dynamics(),
            sense=sense,
            objective=objective,
            constraints=FrozenDict(
                {key: self.constraint(("constraints", key), text) for key, text in self.section("constraints").items()}
            ),
            outcomes=FrozenDict({key: named["outcomes", key] for key in self.declared["outcomes"]}),
            strategies=self.strategies(),
            scenarios=self.scenarios(),
            analysis=self.analysis(),
            history=self.history(),
            fit=read_fit(self, self.section("fit")) if "fit" in self.top else None,
            uncertainty=read_uncertainty(self, self.section("uncertainty")) if "uncertainty" in self.top else None,
            costates=self.costates(),
            claims=self.claims(),
            tables=self.tables,
            scenario=None,
            changes=FrozenDict(),
            formulas=FrozenDict(self.formulas),
            decisions=decisions,
            series=series,
            groups=groups,
            written=FrozenDict(self.written if self.groups.indices or self.discrete else {}),
            since="equilibrium" if self.section("time").get("since") == "equilibrium" else None,
        )

    def each(self, section: str) -> Mapping[str, Any]:
        readers = {"parameters": self.parameter, "states": self.state, "controls": self.control}
        read = (readers | {"decisions": self.decision, "series": self.series})[section]
        return FrozenDict({key: read((section, key), value) for key, value in self.declared[section].items()})

    def time(self) -> str:
        time = self.keyed(("time",), self.section("time"), ("start", "end", "unit", "since", "order", "step"))
        if "end" not in time:
            self.faults.add(END, "the final time is missing. Under [time], write end = 50, say.")
        self.formulas["time", "start"] = self.constant(("time", "start"), time.get("start", 0))
        self.formulas |= read_changes(self, ("time",), {"time.end": time.get("end", UNREADABLE)})
        for key in time.keys() & {"since", "order", "step"}:
            if (key, time[key]) != ("since", "equilibrium"):
                self.formulas["time", key] = self.constant(("time", key), time[key])
        if self.discrete and "step" not in time:
            self.faults.add(("time", "step"), "[next] needs the length of a step. Under [time], write step = 1, say.")
        return self.text(("time", "unit"), time.get("unit", ""))

    def entry(self, place: Place, value: Any, main: str) -> dict[str, Any]:
        """Read a number or an inline table that holds it under the key `main`. Returns its texts."""
        entry = (
            self.keyed(place, value, (main, "about", "range", "unit")) if isinstance(value, Mapping) else {main: value}
        )
        if main not in entry:
            self.faults.add(self.faults.as_typed(place), f"'{main}' is missing. Write {{ {main} = 0.1 }}, say.")
        self.formulas[place] = self.constant(place, entry.get(main, UNREADABLE), "decisions")
        if "range" in entry:
            for side, limit in zip(("min", "max"), self.pair((*place, "range"), entry["range"]), strict=True):
                self.formulas[*place, "range", side] = self.constant((*place, "range"), limit)
        return {key: self.text((*place, key), entry.get(key, "")) for key in ("about", "unit")}

    def about(self, place: Place, entry: Mapping[str, Any]) -> str:
        return self.text((*place, "about"), entry.get("about", ""))

    def parameter(self, place: Place, value: Any) -> Parameter:
        return Parameter(math.nan, BROKEN, **self.entry(place, value, "value"))

    def state(self, place: Place, value: Any) -> State:
        return State(math.nan, BROKEN, **self.entry(place, value, "initial"))

    def bounded(self, place: Place, value: Any, keys: tuple[str, ...], *moving: str) -> Mapping[str, Any]:
        """Read two bounds, or an inline table that may hold them. They may use the names of the sections `moving`."""
        if isinstance(value, Mapping):
            entry = self.keyed(place, value, ("min", "max", "off", "about", *keys))
        else:
            entry = dict(zip(("min", "max"), self.pair(place, value), strict=True))
        for side, sign in (("min", "-"), ("max", r"\+?")):
            bound = entry.get(side)
            infinite = isinstance(bound, str) and re.fullmatch(f"{sign}(∞|[Ii]nf)", canonical(bound))
            if bound is None or (infinite and infinite[1] not in self.kinds):
                self.formulas[*place, side] = Number(-math.inf if side == "min" else math.inf)
            else:
                self.formulas[*place, side] = self.constant((*place, side), bound, *moving)
        if "off" in entry:
            self.formulas[*place, "off"] = self.constant((*place, "off"), entry["off"])
        return entry

    def control(self, place: Place, value: Any) -> Control:
        entry = self.bounded(place, value, ("hold", "window"), "decisions", "series")
        if "hold" in entry:
            self.formulas[*place, "hold"] = self.hold((*place, "hold"), entry["hold"])
        if "window" in entry:
            for side, time in zip(("min", "max"), self.pair((*place, "window"), entry["window"]), strict=True):
                self.formulas[*place, "window", side] = self.constant((*place, "window"), time)
        return Control(math.nan, math.nan, math.nan, self.about(place, entry))

    def decision(self, place: Place, value: Any) -> Decision:
        return Decision(math.nan, math.nan, math.nan, self.about(place, self.bounded(place, value, ())))

    def series(self, place: Place, value: Any) -> Series:
        """One that names a file has had its `data` put in already."""
        if not isinstance(value, Mapping):
            self.wrong(
                place, value, '{ t = [0, 10], value = [1, 2] }, or { file = "rates.csv", t = "year", value = "rate" }'
            )
            value = {"t": (0,), "value": (UNREADABLE,)}
        entry = self.keyed(place, value, ("t", "value", "between", "about", "file", "sheet", "decimal", "data"))
        lists = self.table((*place, "data"), entry.get("data", {})) if "file" in entry else entry
        for key in ("t", "value"):
            given = lists.get(key, UNREADABLE if "file" in entry else ())
            if not isinstance(given, tuple) or not given:
                self.wrong((*place, key), given or "nothing", "a list of numbers, or with `file` the name of a column")
                given = (UNREADABLE,)
            self.formulas[*place, key] = self.constants((*place, key), given)
        between = self.choices((*place, "between"), entry.get("between", "lines"), ("lines", "steps"), "choice")
        file = self.text((*place, "file"), entry.get("file", ""))
        return Series((), (), "steps" if "steps" in between else "lines", self.about(place, entry), file)

    def by_state(self, place: Place, value: Any) -> dict[str, Any]:
        """A table with states for keys, in the states' order."""
        states = self.declared["states"]
        given = self.keyed(place, value, states, "state") if states else {}
        return {state: given[state] for state in states if state in given}

    def equations(self, place: Place, value: Any) -> Mapping[str, Expression]:
        return FrozenDict(
            {key: self.expression((*place, key), text) for key, text in self.by_state(place, value).items()}
        )

    def dynamics(self) -> Mapping[str, Expression]:
        section = "next" if self.discrete else "dynamics"
        if self.discrete and "dynamics" in self.top:
            self.faults.stop(("dynamics",), "with a step, [next] takes its place, and gives each state a step later.")
        equations = self.equations((section,), self.section(section))
        for state in self.declared["states"]:
            if state not in equations:
                advice = f'Add {state} = "..." under [{section}], or make it a parameter.'
                line = self.faults.line(("states", state))
                self.faults.add((section, state), f"the state {state} has no equation. {advice}", line)
        return equations

    def history(self) -> Mapping[str, Expression]:
        known = [*self.declared["states"], *self.declared["controls"]]
        given = self.keyed(("history",), self.section("history"), known, "state or control")
        return FrozenDict({name: self.constant(("history", name), value, "series") for name, value in given.items()})

    def objective(self) -> tuple[Literal["minimize", "maximize"], Expression | None]:
        if isinstance(self.top.get("objective"), str):
            self.faults.add(("objective",), 'write the header [objective], and under it minimize = "...".')
            return "minimize", BROKEN
        given = self.keyed(("objective",), self.section("objective"), ("minimize", "maximize"))
        if len(given) > 1:
            self.faults.add(("objective",), "give minimize or maximize, not both.")
        sense: Literal["minimize", "maximize"] = "maximize" if "maximize" in given else "minimize"
        return sense, self.expression(("objective", sense), given[sense]) if given else None

    def strategies(self) -> Mapping[str, tuple[str, ...]]:
        controls, strategies = self.declared["controls"], {}
        built_in = {"all": set(controls), "none": set()}
        for key, value in self.section("strategies").items():
            chosen = self.choices(("strategies", key), value, controls, "control")
            if not key.strip():
                self.faults.add(("strategies", key), "a strategy needs a name.")
            elif key not in built_in:
                strategies[key] = chosen
            elif set(chosen) != built_in[key]:
                self.faults.add(
                    ("strategies", key), f"'{key}' always means {key} of the controls. Rename this strategy."
                )
        return FrozenDict(strategies)

    def scenarios(self) -> Mapping[str, Mapping[str, Any]]:
        scenarios = {}
        for key, value in self.section("scenarios").items():
            place = ("scenarios", key)
            scenarios[key] = flatten_changes(self, place, self.table(place, value))
            read_changes(self, place, scenarios[key])
        return FrozenDict(scenarios)

    def analysis(self) -> AnalysisSettings:
        keys = ("infected", "new_infections", "free_state", "cost", "harm", "effect", "condition", "period")
        given = self.keyed(("analysis",), self.section("analysis"), keys)
        infected = self.choices(("analysis", "infected"), given.get("infected", ()), self.declared["states"], "state")
        place = ("analysis", "new_infections")
        new_infections = self.equations(place, given.get("new_infections", {}))
        for state in new_infections:
            if state not in infected:
                self.faults.add((*place, state), f"{state} is not infected. Add it to analysis.infected.")
        place = ("analysis", "free_state")
        free = self.by_state(place, given.get("free_state", {}))
        if "harm" in given and "effect" in given:
            self.faults.add(("analysis", "effect"), "give harm or effect, not both.")

        def outcome(key: str) -> str | None:
            text = self.text(("analysis", key), given.get(key, ""))
            if len(chosen := self.choices(("analysis", key), text, self.declared["outcomes"], "outcome")) > 1:
                self.faults.add(("analysis", key), f"{text} is a family. Name one outcome, such as its sum.")
            return next(iter(chosen), None)

        free_state = FrozenDict(
            {state: self.constant((*place, state), value, "decisions", "series") for state, value in free.items()}
        )
        cost, harm, effect = map(outcome, ("cost", "harm", "effect"))
        condition = self.text(("analysis", "condition"), given.get("condition", ""))
        period = self.constant(("analysis", "period"), given["period"]) if "period" in given else None
        return AnalysisSettings(infected, new_infections, free_state, cost, harm, effect, condition, period)

    def costates(self) -> Mapping[str, Expression]:
        """Read these last of the expressions, since only they may use the names lambda_<state>."""
        for state in self.declared["states"]:
            name = f"lambda_{state}"
            for section in KINDS:
                is_column = section in ("states", "controls") and "objective" in self.top
                if name in self.declared[section] and (is_column or self.section("costates")):
                    self.faults.add((section, name), f"{name} is also the name of the costate of {state}. Rename it.")
            self.kinds.setdefault(name, "a costate")
        if self.section("costates"):
            self.groups = with_costates(self.groups, self.declared["states"])
        return self.equations(("costates",), self.section("costates"))

    def claims(self) -> tuple[Mapping[str, Any], ...]:
        claims = self.top.get("claims", ())
        if not isinstance(claims, tuple) or not all(isinstance(claim, Mapping) for claim in claims):
            self.wrong(("claims",), claims, "tables, each under the header [[claims]]")
            return ()
        for i, claim in enumerate(claims):
            for key in ("where", "printed"):
                if claim.get(key, "") in ("", ()):
                    self.faults.add(("claims", i, key), "this is missing. A claim says what is printed, and where.")
            self.texts(("claims", i, "where"), claim.get("where", ""))
            printed = claim.get("printed", "")
            for figure in printed if isinstance(printed, tuple) else (printed,):
                if type(figure) in (int, float):
                    advice = f'Put it in quotes, as "{figure}", so that its digits count, trailing zeros too.'
                    self.faults.add(("claims", i, "printed"), f"the figure must be text. {advice}")
        return claims
