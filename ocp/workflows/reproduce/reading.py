"""From a model's [[claims]] to recipes. Every fault is found here, before anything is solved."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from ocp.analysis.efforts import constant_controls
from ocp.errors import InputError
from ocp.expressions.hints import suggest
from ocp.expressions.notation import canonical
from ocp.expressions.tree import Expression, names
from ocp.model.faults import Faults, Place
from ocp.model.fields import BROKEN, Fields
from ocp.model.loading import parse_in, vary
from ocp.model.schema import Model
from ocp.problem.conversion import leaves_numbers_open, strategy_controls, varies
from ocp.workflows.compare.candidates import usual_strategies
from ocp.workflows.reproduce.keys import CONDITIONS, FIGURES, LABELS, POINTS, Keys, all_keys, describe, overlay, spread
from ocp.workflows.reproduce.printed import Order, read_printed
from ocp.workflows.reproduce.recipes import BUILT_IN, Case, Entry, Point, Recipe, built_in, spans_horizon
from ocp.workflows.simulate.controls import control_laws

_RECIPE = (*all_keys(FIGURES), *CONDITIONS)


def read_claims(model: Model) -> list[Entry]:
    """One entry for each printed figure. An InputError lists the faults of all claims."""
    entries, faults = [], []
    for number, claim in enumerate(model.claims, 1):
        label = f"claims[{number}] ({claim.get('where', '')})".removesuffix(" ()")
        rows = []
        try:
            rows = _Reader(model, label).rows(claim)
        except InputError as error:
            faults += str(error).splitlines()
        for keys in rows:
            try:
                entries.append(_Reader(model, label).entry(keys))
            except InputError as error:
                faults += str(error).splitlines()
    if faults:
        raise InputError("\n".join(dict.fromkeys(faults)))
    return entries


class _Reader(Fields):
    """Reads one claim. Places are relative to it."""

    def __init__(self, model: Model, label: str) -> None:
        super().__init__(Faults(label), {}, model.groups, bool(model.step))
        self.model = model

    def rows(self, claim: Keys) -> list[Keys]:
        rows = spread(claim, self.faults)
        if not rows:
            self.faults.add(("printed",), "the list is empty.")
        self.faults.raise_any()
        return rows

    def entry(self, given: Keys) -> Entry:
        keys = self.keyed((), given, (*LABELS, *_RECIPE, "instead"))
        where, about, printed, cause = (self.text((key,), keys.get(key, "")) for key in LABELS)
        figure = recipe = instead = None
        if keys.keys() - LABELS:
            with self.faults.noting(("printed",), by_line=True):
                figure = read_printed(printed)
            ranked = figure.names if isinstance(figure, Order) else ()
            changes = self.keyed(("instead",), keys.get("instead", {}), _RECIPE)
            recipe = self.recipe((), keys, ranked)
            instead = self.recipe(("instead",), overlay(keys, changes), ranked) if changes else None
        self.faults.raise_any()
        return Entry(where, about, printed, cause, figure, recipe, instead)

    def recipe(self, root: Place, keys: Keys, ranked: tuple[str, ...]) -> Recipe:
        case, kind = self.case(root, keys), self.kind(root, keys, FIGURES)
        recipe = Recipe(kind, self.subject((*root, kind), kind, keys[kind]), case)
        if "at" in keys:
            recipe = replace(recipe, at=self.point((*root, "at"), keys["at"], case.model))
        if ranked and "among" not in FIGURES[kind]:
            self.faults.add(("printed",), f"an order ranks a value, averted or reduction, not {kind}.")
        recipe = self.icer(root, keys, recipe) if kind == "icer" else self.others(root, keys, recipe, ranked)
        self.faults.raise_any()
        if kind != "icer":
            for each in (*(recipe.among.values() or [case]), recipe.against):
                if isinstance(each, Case):
                    self.check_meaning(root, keys, recipe, each)
        self.faults.raise_any()
        return replace(recipe, text=describe(kind, keys))

    def kind(self, root: Place, keys: Keys, kinds: Mapping[str, tuple[str, ...]]) -> str:
        """The one of `kinds` that is among the keys."""
        given = [kind for kind in kinds if kind in keys]
        if len(given) != 1:
            found = f"there are {' and '.join(given)}" if given else "nothing says what to compute"
            self.faults.stop(root, f"{found}. Give one of {', '.join(kinds)}.")
        for key in sorted(set(all_keys(kinds)).intersection(keys) - {*given, *kinds[given[0]]}):
            self.faults.add((*root, key), f"this does not go with {given[0]}.")
        return given[0]

    def subject(self, place: Place, kind: str, given: Any) -> Any:
        if kind == "sensitivity":
            return self.choice(place, given, self.model.parameters, "parameter")
        if kind == "eigenvalue":
            return self.count(place, given, len(self.model.states))
        return self.text(place, given) if kind == "icer" else self.formula(place, given, BUILT_IN)

    def case(self, root: Place, keys: Keys) -> Case:
        model, strategy, controls = self.model, "all" if self.model.objective else "none", {}
        if "scenario" in keys:
            with self.faults.noting(root, by_line=True):
                scenario = self.choice((*root, "scenario"), keys["scenario"], model.scenarios, "scenario")
                model = vary(model, scenario=scenario or None)
        if "set" in keys:
            with self.faults.noting(root, by_line=True):
                model = vary(model, set=self.table((*root, "set"), keys["set"]))
        with self.faults.noting(root, by_line=True):
            if "controls" in keys:
                strategy, controls = "none", dict(self.table((*root, "controls"), keys["controls"]))
                control_laws(model, controls, "all")
                if "strategy" in keys:
                    self.faults.add(
                        (*root, "controls"), "give a strategy to optimise or controls to simulate, not both."
                    )
            elif "strategy" in keys:
                strategy = self.text((*root, "strategy"), keys["strategy"])
            on = strategy_controls(model, strategy)
            if on and not model.objective:
                self.faults.add((*root, "strategy"), "the model has no objective. Give controls to simulate.")
            if on or (model.objective and leaves_numbers_open(model) and "controls" not in keys):
                return Case(model, strategy, {})
        return Case(model, None, controls)

    def other_case(self, place: Place, keys: Keys, given: Any) -> Case:
        """The claim's conditions with another strategy, another scenario, or a table of changes."""
        if isinstance(given, str):
            strategies, scenarios = ("all", "none", *self.model.strategies), self.model.scenarios
            if "+" not in given and given not in self.model.controls:
                given = self.choice(place, given, (*strategies, *scenarios), "strategy or scenario") or "none"
            given = {"scenario" if given in scenarios and given not in strategies else "strategy": given}
        self.faults.raise_any()  # or the claim's own faults would be found again here
        return self.case(place, overlay(keys, self.keyed(place, given, CONDITIONS)))

    def point(self, place: Place, given: Any, model: Model) -> Point:
        if not isinstance(given, Mapping):
            return Point("time", self.time(place, given, model, 'a time, or a table such as { peak = "S" }'))
        keys = self.keyed(place, given, all_keys(POINTS))
        kind = self.kind(place, keys, POINTS)
        subject: str | Expression
        if kind == "equilibrium":
            subject = self.choice((*place, kind), keys[kind], ("free", "endemic"), "kind of equilibrium")
        elif kind == "junction":
            subject = self.choice((*place, kind), keys[kind], model.controls, "control")
        else:
            subject = self.formula((*place, kind), keys[kind])
            if subject is not BROKEN and not varies(model, subject):
                self.faults.add((*place, kind), f"'{keys[kind]}' does not vary with time.")
        after = self.time((*place, "after"), keys.get("after", model.start), model)
        before = self.time((*place, "before"), keys.get("before", model.end[1]), model)
        if after >= before:
            self.faults.add(place, "there is no time between after and before.")
        number = self.count((*place, "number"), keys["number"]) if "number" in keys else None
        return Point(kind, subject, after, before, number)

    def others(self, root: Place, keys: Keys, recipe: Recipe, ranked: tuple[str, ...]) -> Recipe:
        """The recipe with the cases that it ranks, or sets against its own."""
        part = self.choice((*root, "part"), keys.get("part", "real"), ("real", "imaginary"), "part")
        if "among" in keys and not ranked:
            self.faults.stop((*root, "among"), 'this goes with an order, as printed = "a < b < c".')
        listed = self.keyed((*root, "among"), keys.get("among", {}), ranked, "ranked name")
        places = {name: (*root, "among", name) if name in listed else ("printed",) for name in ranked}
        among = {name: self.other_case(place, keys, listed.get(name, name)) for name, place in places.items()}
        if "against" in FIGURES[recipe.kind]:
            recipe = replace(recipe, against=self.other_case((*root, "against"), keys, keys.get("against", "none")))
        return replace(recipe, among=among, imaginary=part == "imaginary")

    def icer(self, root: Place, keys: Keys, recipe: Recipe) -> Recipe:
        model, place, against = self.model, (*root, "icer"), (*root, "against")
        for key in CONDITIONS if "table" in keys else ("strategy", "controls"):
            if key in keys:
                self.faults.add((*root, key), f"this does not go with {'table' if 'table' in keys else 'icer'}.")
        if "round" in keys:
            recipe = replace(recipe, round=self.count((*root, "round"), keys["round"]))
            if "against" in keys:
                self.faults.add(against, "a round of the elimination fixes both strategies. Give one or the other.")
        if "table" in keys:
            rows = self.table((*root, "table"), keys["table"])
            table = {canonical(name): self.row((*root, "table", name), row) for name, row in rows.items()}
            other = self.choice(against, keys["against"], table, "row") if "against" in keys else None
            return replace(recipe, subject=self.choice(place, keys["icer"], table, "row"), table=table, against=other)
        if not (model.objective and (model.analysis.harm or model.analysis.effect)):
            self.faults.stop(place, "this needs an objective, and harm or effect under [analysis]; or else a table.")
        if "against" in keys:
            among = {recipe.subject: self.other_case(place, keys, recipe.subject)}
            return replace(recipe, among=among, against=self.other_case(against, keys, keys["against"]))
        contenders = [candidate.name for candidate in usual_strategies(model) if candidate.controls]
        subject = self.choice(place, keys["icer"], contenders, "strategy")
        return replace(recipe, subject=subject, among={name: self.other_case(place, keys, name) for name in contenders})

    def check_meaning(self, root: Place, keys: Keys, recipe: Recipe, case: Case) -> None:
        """Refuse a figure that has no meaning at the recipe's point, or under the case's controls."""
        model, place, subject = case.model, (*root, recipe.kind), recipe.subject
        used = built_in(model, subject) if isinstance(subject, Expression) else set()
        if recipe.kind == "eigenvalue" and not recipe.at_equilibrium:
            self.faults.add(place, 'this needs an equilibrium, as at = { equilibrium = "free" }.')
        if "objective" in used and not model.objective:
            self.faults.add(place, "the model has no objective.")
        if isinstance(subject, Expression):
            if recipe.at is None and varies(model, subject):
                self.faults.add(place, "this varies with time. Give at, or use integral(), initial() or final().")
            if recipe.at_equilibrium and (
                spans_horizon(model, subject) or names(model.inline(subject)) & {"t", *model.series}
            ):
                self.faults.add(place, "an equilibrium has no t, objective, integral(), initial() or final().")
        if "R0" in used or recipe.at_equilibrium or recipe.kind == "sensitivity":
            if keys.get("strategy", "none") != "none" and not recipe.follows_trajectory:
                self.faults.add(
                    (*root, "strategy"), "this figure needs no optimum. For constant effort, give controls."
                )
            if not model.analysis.infected:
                self.faults.add(
                    place, 'this needs the infected classes. Name them under [analysis], as infected = ["S"].'
                )
            with self.faults.noting(root, by_line=True):
                constant_controls(model, case.controls)

    def table(self, place: Place, value: Any) -> Mapping[str, Any]:
        if isinstance(value, Mapping):
            return value
        self.wrong(place, value, "a table in braces")
        return {}

    def formula(self, place: Place, given: Any, extra_names: Collection[str] = ()) -> Expression:
        with self.faults.noting((), by_line=True):
            return parse_in(self.model, given, ".".join(map(str, place)), extra_names)
        return BROKEN

    def choice(self, place: Place, given: Any, known: Collection[str], what: str) -> str:
        """One of `known`, or "" after a fault."""
        if not isinstance(given, str):
            self.wrong(place, given, "a name in quotes")
        elif name := next((name for name in (given, canonical(given)) if name in known), ""):
            return name
        else:
            self.faults.add(place, f"there is no {what} '{given}'. {suggest(given, known)}")
        return ""

    def time(self, place: Place, given: Any, model: Model, expected: str = "a time") -> float:
        if type(given) not in (int, float):
            self.wrong(place, given, expected)
        elif not model.start <= given <= model.end[1]:
            self.faults.add(place, f"{given:g} is outside the horizon, {model.start:g} to {model.end[1]:g}.")
        else:
            return float(given)
        return float("nan")

    def count(self, place: Place, given: Any, most: int | None = None) -> int:
        if type(given) is not int or not 1 <= given <= (most or given):
            self.wrong(place, given, f"a whole number from 1 to {most}" if most else "a whole number from 1")
        return given

    def row(self, place: Place, given: Any) -> tuple[float, float]:
        if not (isinstance(given, tuple) and len(given) == 2 and all(type(cell) in (int, float) for cell in given)):
            self.faults.add(place, "expected two numbers, as [cost, effect].")
        return given
