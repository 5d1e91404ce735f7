"""A model: frozen data, checked and parsed, in the shape of its file."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from ocp import display
from ocp.errors import InputError
from ocp.expressions.tree import Constraint, Expression, names, substitute
from ocp.model.frozen import FrozenDict
from ocp.model.groups.indices import Groups

Kind = Literal["ordinary", "delay", "fractional", "discrete"]
_ORIGIN = ("name", "file", "tables", "scenario", "changes", "formulas", "warnings", "written")  # how a model came about


@dataclass(frozen=True)
class Parameter:
    value: float
    expression: Expression  # a Number unless the parameter is given in terms of others
    about: str = ""
    range: tuple[float, float] | None = None
    unit: str = ""


@dataclass(frozen=True)
class State:
    initial: float
    expression: Expression  # the initial value as given
    about: str = ""
    range: tuple[float, float] | None = None  # for a fit
    unit: str = ""
    earlier: Expression | None = None  # as given, where a run before the start has made `expression` of it


@dataclass(frozen=True)
class Control:
    min: float  # the least and the greatest that a moving bound can be
    max: float
    off: float
    about: str = ""
    lower: Expression | None = None  # a bound that moves with time or with a decision
    upper: Expression | None = None
    window: tuple[float, float] | None = None
    changes: tuple[float, ...] | None = None  # if it is held: the times at which it may change
    # The period or the times as they were given, within the horizon or not.
    hold: float | tuple[float, ...] | None = field(default=None, compare=False)

    @property
    def is_fixed(self) -> bool:
        """Whether nothing is left to choose while it is on."""
        return self.min == self.max and self.window is None

    @property
    def is_scheduled(self) -> bool:
        return any(limit is not None for limit in (self.lower, self.upper, self.window, self.changes))


@dataclass(frozen=True)
class Decision:
    min: float
    max: float
    value: float  # where nothing is optimised: its `off`, or the admissible value nearest 0
    about: str = ""


@dataclass(frozen=True)
class Series:
    t: tuple[float, ...]
    value: tuple[float, ...]
    between: Literal["lines", "steps"]
    about: str = ""
    file: str = ""  # that it was read from


@dataclass(frozen=True)
class AnalysisSettings:
    infected: tuple[str, ...]
    new_infections: Mapping[str, Expression]
    free_state: Mapping[str, Expression]  # in parameters
    cost: str | None
    harm: str | None
    effect: str | None
    condition: str = ""  # what spreads, in the words of reports
    period: Expression | None = None  # of seasonal rates, in parameters


@dataclass(frozen=True)
class Observed:
    expression: Expression  # an integral in it runs from the observation before
    standard_error: str = ""  # the name of a column, like `weight`
    weight: str = ""


@dataclass(frozen=True)
class FitSettings:
    data: str
    unknowns: tuple[str, ...]
    time: str
    noise: str
    observed: Mapping[str, Observed]  # by column
    controls: Mapping[str, Expression]  # while the data were taken
    sheet: str
    decimal: str
    origin: str  # the date of the start, for data with dates


@dataclass(frozen=True)
class Uncertainty:
    """A joint normal law round the named values, in their logarithms where `logarithmic`."""

    names: tuple[str, ...]
    logarithmic: tuple[bool, ...]
    covariance: tuple[tuple[float, ...], ...]


@dataclass(frozen=True, eq=False)
class Model(display.Displayed):
    """One problem. Make it with `ocp.load` or `ocp.build`. Every mapping keeps the file's order.

    Two are equal if they say the same, whatever their names and files, and however their values were set.
    """

    name: str  # the catalogue name or the file's stem
    title: str
    source: str
    about: str
    notes: tuple[str, ...]  # where the file departs from its source, and what is its author's own
    start: float
    end: tuple[float, float]  # equal unless the final time is free
    unit: str
    parameters: Mapping[str, Parameter]
    states: Mapping[str, State]
    controls: Mapping[str, Control]
    definitions: Mapping[str, Expression]
    dynamics: Mapping[str, Expression]  # in the order of `states`
    sense: Literal["minimize", "maximize"]
    objective: Expression | None
    constraints: Mapping[str, Constraint]
    outcomes: Mapping[str, Expression]
    strategies: Mapping[str, tuple[str, ...]]  # the file's own, without "all" and "none"
    scenarios: Mapping[str, Mapping[str, Any]]
    analysis: AnalysisSettings
    costates: Mapping[str, Expression]  # derived by hand: {state: d lambda_<state>/dt}
    claims: tuple[Mapping[str, Any], ...]
    tables: Mapping[str, Any]  # what the model was built from, before `scenario` and `changes`
    scenario: str | None
    changes: Mapping[str, Any]  # what `set` gave
    # What each number is worked out from, before `scenario` and `changes`: {("controls", "u", "max"): expression, ...}
    formulas: Mapping[tuple[str | int, ...], Expression]
    warnings: tuple[str, ...] = ()  # such as an unused parameter, or a window that misses the horizon
    decisions: Mapping[str, Decision] = field(default_factory=FrozenDict)
    series: Mapping[str, Series] = field(default_factory=FrozenDict)
    ending: Expression | None = None  # the final time, if decisions give it
    groups: Groups = field(default_factory=Groups)  # the indices and families; the other mappings hold each member
    # With indices: each line as it was written, by its place in the file.
    written: Mapping[tuple[str | int, ...], Expression | Constraint] = field(default_factory=FrozenDict)

    file: Path | None = None  # that it was read from
    since: float | Literal["equilibrium"] | None = None  # when the given initial values hold, if not at the start
    fit: FitSettings | None = None
    uncertainty: Uncertainty | None = None
    order: float = 1.0  # of every derivative
    step: float = 0.0  # above 0 in discrete time, where `dynamics` gives the next states and an integral is a sum
    history: Mapping[str, Expression] = field(default_factory=FrozenDict)  # before the start, in t
    delayed: bool = False  # whether any delay is above 0

    @property
    def kind(self) -> Kind:
        """Of its dynamics: "ordinary", "delay", "fractional" or "discrete"."""
        return "discrete" if self.step else "fractional" if self.order < 1 else "delay" if self.delayed else "ordinary"

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Model) and self._content() == other._content())

    def __hash__(self) -> int:
        return hash(
            (self.end, *(p.value for p in self.parameters.values()), *(s.initial for s in self.states.values()))
        )

    def _content(self) -> list[Any]:
        return [
            list(self.states),
            list(self.controls),
            *(getattr(self, f.name) for f in fields(self) if f.name not in _ORIGIN),
        ]

    def __repr__(self) -> str:
        def listed(names: Mapping[str, Any]) -> str:
            return ", ".join(names) if 0 < len(names) <= 8 else str(len(names))

        scenario = "" if self.scenario is None else f", scenario {self.scenario}"
        changes = f", changed: {listed(self.changes)}" if self.changes else ""
        return (
            f"<Model {self.name}{scenario}{changes}; states: {listed(self.states)}; controls: {listed(self.controls)}>"
        )

    def inline(self, expression: Expression) -> Expression:
        """The expression with definitions and outcomes written out."""
        for name in names(expression):
            if (
                name not in self._inlined
                and (meaning := self.definitions.get(name) or self.outcomes.get(name)) is not None
            ):
                self._inlined[name] = self.inline(meaning)
        return substitute(expression, self._inlined)

    @cached_property
    def _inlined(self) -> dict[str, Expression]:
        """So that a definition is one object, wherever it is used."""
        return {}


def objective_sign(model: Model) -> int:
    """The factor that makes the objective one to minimise."""
    return -1 if model.sense == "maximize" else 1


def check_model(model: object) -> None:
    """For a caller's argument, which is often a catalogue name in place of the model."""
    if not isinstance(model, Model):
        raise InputError(f"model: expected a model from ocp.load or ocp.build, not {type(model).__name__}.")
