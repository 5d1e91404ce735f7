"""Why a quantity of the analysis does not exist, and what to bear in mind about one that does."""

from dataclasses import dataclass
from typing import ClassVar

from ocp.diagnostics import Caveat, Diagnostic
from ocp.diagnostics.advice import setting
from ocp.expressions.printing import to_text
from ocp.expressions.tree import Expression

Classes = tuple[str, ...]

_GIVE_STATE = "Give the state at which to take R0 in analysis.free_state."
_GIVE_TERMS = "Give the new-infection terms in analysis.new_infections."


class Reason(Diagnostic):
    """Why R0 is undefined. `code` is `reason` in the JSON."""

    code: ClassVar[str]


class Undefined(Exception):
    """The quantity asked for does not exist."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(reason)
        self.reason = reason


def _named(classes: Classes) -> str:
    return ", ".join(classes)


def _written(terms: tuple[Expression, ...]) -> str:
    return ", ".join(map(to_text, terms))


@dataclass(frozen=True)
class NoInfectedClasses(Reason):
    code = "no_infected_classes"

    def sentence(self) -> str:
        return 'R0 needs to know the infected classes. Name them under [analysis], as in infected = ["S"].'


@dataclass(frozen=True)
class TimeDependent(Reason):
    code = "time_dependent"
    classes: Classes

    def sentence(self) -> str:
        return (
            f"The equations for {_named(self.classes)} depend on t, and this needs constant coefficients. "
            f"Freeze the rates at one time ({setting('at')}), replace what varies by its mean, or for the R0 "
            "of a seasonal model give analysis.period."
        )


@dataclass(frozen=True)
class Seasonal(Reason):
    code = "seasonal"

    def sentence(self) -> str:
        return (
            f"A seasonal model has cycles in place of equilibria. For those at one time, freeze it ({setting('at')})."
        )


@dataclass(frozen=True)
class NotPeriodic(Reason):
    code = "not_periodic"
    classes: Classes
    period: float

    def sentence(self) -> str:
        return f"The equations for {_named(self.classes)} do not repeat after analysis.period, {self.period:g}."


@dataclass(frozen=True)
class SeasonsUnsupported(Reason):
    code = "seasons_unsupported"

    def sentence(self) -> str:
        return (
            "The R0 of a seasonal model is not supported with delays or a fractional order, and in discrete time the "
            "period must be a whole number of steps."
        )


@dataclass(frozen=True)
class FixedStay(Reason):
    code = "fixed_stay"

    def sentence(self) -> str:
        return (
            "At rest the new infections cancel against a delayed term, as when each case lasts a fixed time and nobody "
            "dies. The next-generation matrix cannot count such cases. With a death rate, however small, it can."
        )


@dataclass(frozen=True)
class InflowWithoutContact(Reason):
    code = "inflow_without_contact"
    state: str
    terms: tuple[Expression, ...]

    def sentence(self) -> str:
        return (
            f"There is no infection-free equilibrium: {self.state} gains {_written(self.terms)}, which needs no "
            "contact and goes on when nobody is infected. Set that rate to 0 for the R0 of transmission alone, or "
            f"take {self.state} out of analysis.infected if it does not belong there."
        )


@dataclass(frozen=True)
class OutflowWhenEmpty(Reason):
    code = "outflow_when_empty"
    state: str
    terms: tuple[Expression, ...]

    def sentence(self) -> str:
        return (
            f"There is no infection-free equilibrium: {_written(self.terms)} still drains {self.state} when it is "
            f"empty. Write that outflow so that it stops at {self.state} = 0."
        )


@dataclass(frozen=True)
class NoValueWithoutInfection(Reason):
    code = "no_value_without_infection"
    classes: Classes

    def sentence(self) -> str:
        return (
            f"The equation for {_named(self.classes)} has no value once the infected are gone. "
            "Look in it for a division by an infected class, or its log."
        )


@dataclass(frozen=True)
class UnboundedGrowth(Reason):
    code = "unbounded_growth"
    classes: Classes

    def sentence(self) -> str:
        return (
            f"There is no infection-free equilibrium: without infection, {_named(self.classes)} grows without limit. "
            "Balance its gains with deaths or crowding, write the model in proportions, or give the state at which to "
            "take R0 in analysis.free_state."
        )


@dataclass(frozen=True)
class NotSettled(Reason):
    code = "not_settled"
    classes: Classes

    def sentence(self) -> str:
        return (
            f"No infection-free equilibrium was found: without infection, {_named(self.classes)} did not settle. "
            f"{_GIVE_STATE}"
        )


@dataclass(frozen=True)
class NobodyToInfect(Reason):
    code = "nobody_to_infect"
    classes: Classes

    def sentence(self) -> str:
        return (
            f"Without infection {_named(self.classes)} empties, so the free equilibrium has nobody to infect. "
            f"{_GIVE_STATE}"
        )


@dataclass(frozen=True)
class NegativeFreeState(Reason):
    code = "negative_free_state"
    classes: Classes

    def sentence(self) -> str:
        return (
            f"Without infection {_named(self.classes)} is drained below 0. "
            "Look in its equation for an outflow that does not stop when it is empty."
        )


@dataclass(frozen=True)
class NoNewInfections(Reason):
    code = "no_new_infections"
    classes: Classes

    def sentence(self) -> str:
        return f"No flow into {_named(self.classes)} from another class was found. {_GIVE_TERMS}"


@dataclass(frozen=True)
class NotDifferentiable(Reason):
    code = "not_differentiable"
    classes: Classes

    def sentence(self) -> str:
        return (
            f"The equation for {_named(self.classes)} has no derivative at the infection-free equilibrium, as with "
            "square-root incidence, so there is no next-generation matrix."
        )


@dataclass(frozen=True)
class NegativeIncidence(Reason):
    code = "negative_incidence"
    classes: Classes

    def sentence(self) -> str:
        return (
            f"The rate of new infections in {_named(self.classes)} is negative at the infection-free equilibrium. "
            "Look for a negative rate, or a share above 1."
        )


@dataclass(frozen=True)
class NoExit(Reason):
    code = "no_exit"
    classes: Classes

    def sentence(self) -> str:
        return (
            f"Even without new infections {_named(self.classes)} would not die out: a case stays infectious for ever, "
            "and causes no finite number of others. Add recovery or death, or give its rate a value above 0."
        )


@dataclass(frozen=True)
class SelfSustaining(Reason):
    code = "self_sustaining"
    classes: Classes
    gains: tuple[Expression, ...]  # those that come from no class

    def sentence(self) -> str:
        through = f", through {_written(self.gains)}" if self.gains else ""
        return (
            f"Even without new infections {_named(self.classes)} would not die out{through}, so a case causes no "
            f"finite number of others. If one of the gains there is infection: {_GIVE_TERMS}"
        )


@dataclass(frozen=True)
class NegativeEntry(Reason):
    code = "negative_entry"

    def sentence(self) -> str:
        return f"The next-generation matrix has a negative entry, so it counts no cases. {_GIVE_TERMS}"


@dataclass(frozen=True)
class StageLeftOut(Reason):
    code = "stage_left_out"
    classes: Classes
    wider_R0: float | None  # with them among the infected

    def sentence(self) -> str:
        return (
            f"{_named(self.classes)} is outside analysis.infected, but every chain of infection passes through it, as "
            f"through a latent stage, a vector or a reservoir. Add it there.{_wider(self.wider_R0)}"
        )


def _wider(value: float | None) -> str:
    return "" if value is None else f" With it among the infected, R0 is {value:.6g}."


@dataclass(frozen=True)
class LoopLeftOut(Caveat):
    code = "loop_left_out"
    classes: Classes
    wider_R0: float | None

    def sentence(self) -> str:
        return (
            f"{_named(self.classes)} is outside analysis.infected, but fills from the infected classes and feeds them "
            f"again, as in relapse. R0 leaves that loop out, so R0 = 1 is not the threshold.{_wider(self.wider_R0)}"
        )


@dataclass(frozen=True)
class UnsteadyFreeState(Caveat):
    code = "unsteady_free_state"

    def sentence(self) -> str:
        return "analysis.free_state is not an equilibrium. R0 is taken there all the same."


@dataclass(frozen=True)
class UnstableFreeState(Caveat):
    code = "unstable_free_state"

    def sentence(self) -> str:
        return f"The free equilibrium is unstable even without infection, so R0 decides little. {_GIVE_STATE}"


@dataclass(frozen=True)
class NoFirstOrderSpread(Caveat):
    code = "no_first_order_spread"

    def sentence(self) -> str:
        return (
            "R0 is 0 because, to first order, the infected cause no further cases at the free equilibrium. "
            "A large outbreak may still persist: see the equilibria."
        )


@dataclass(frozen=True)
class Coverage(Diagnostic):
    """What a list of equilibria covers."""

    exact: bool  # it was solved for, and not only searched
    exhaustive: bool  # there are no others, at these totals and leaving the sinks aside
    continuum: bool  # one that is listed may stand for many
    totals: tuple[tuple[Classes, bool], ...]  # the classes of each conserved total, and whether it has weights
    sinks: Classes
    delayed: bool = False

    @property
    def complete(self) -> bool:
        return self.exhaustive and not self.totals and not self.sinks

    def sentence(self) -> str:
        if self.exhaustive:
            notes = ["These are all the equilibria." if self.complete else "The list is complete but for what follows."]
        elif self.exact:
            notes = ["There may be others."]
        else:
            notes = ["These were found by a numerical search, so there may be others."]
        if self.continuum:
            notes.append("One with an eigenvalue of 0 may lie in a continuum, for which it then stands.")
        notes += [
            f"{'A weighted' if weighted else 'The'} total of {_named(classes)} is constant, and each other total has "
            "equilibria of its own. Stability is judged at this total."
            for classes, weighted in self.totals
        ]
        if self.totals and self.delayed:
            notes.append("A total that leaves out those who are within a delay may settle at another value.")
        if self.sinks:
            notes.append(
                f"Nothing depends on {_named(self.sinks)}: such a class has no part in stability, could rest at "
                "other values, and is given none where it keeps changing."
            )
        return " ".join(notes)


@dataclass(frozen=True)
class FrozenOutside(Caveat):
    code = "frozen_outside_horizon"
    time: float
    horizon: tuple[float, float]

    def sentence(self) -> str:
        return "The time {:g} lies outside the horizon, {:g} to {:g}, and is not counted from its start.".format(
            self.time, *self.horizon
        )
