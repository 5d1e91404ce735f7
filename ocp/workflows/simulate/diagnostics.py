"""The failures and warnings that only a simulation has."""

from dataclasses import dataclass

from ocp.diagnostics import Caveat, Failure, FailureCode
from ocp.diagnostics.advice import moment, setting
from ocp.diagnostics.failures import TimeLimit


@dataclass(frozen=True)
class TooManySteps(Failure):
    code = FailureCode.NO_CONVERGENCE
    steps: int
    time: float
    can_loosen: bool  # whether a looser tolerance would reach the integrator

    def sentence(self) -> str:
        return (
            f"{self.steps} steps reached only t = {self.time:.6g}: something oscillates far faster than the horizon is "
            f"long. Check the rates' units, or {_less_work(self.can_loosen)}."
        )


@dataclass(frozen=True)
class SimulationTimeLimit(TimeLimit):
    can_loosen: bool = True

    def sentence(self) -> str:
        return f"The time limit was reached. Allow longer ({setting('time_limit')}), or {_less_work(self.can_loosen)}."


def _less_work(can_loosen: bool) -> str:
    return "shorten the horizon" + (f", or loosen {setting('tol')}" if can_loosen else "")


@dataclass(frozen=True)
class TooFast(Failure):
    code = FailureCode.BLOW_UP
    state: str
    time: float
    value: float

    def sentence(self) -> str:
        return (
            f"dynamics.{self.state} changes too fast to follow near t = {self.time:.6g}, where {self.state} = "
            f"{self.value:.4g}. Look for a division by something that tends to 0, or for a switch that flips back and "
            "forth (smooth it with tanh)."
        )


@dataclass(frozen=True)
class ToleranceSensitive(Caveat):
    code = "tolerance_sensitive"
    state: str
    time: float
    change: float
    tighten_to: float | None  # a tolerance that would gain digits, if any would

    def sentence(self) -> str:
        advice = "The equations amplify errors that no tolerance removes, so shorten the horizon."
        if self.tighten_to is not None:
            advice = f"Tighten {setting('tol')}, as far as {self.tighten_to:g}, or shorten the horizon."
        return (
            f"The result moves under a tighter tolerance, from t = {moment(self.time)} on: {self.state} by "
            f"{self.change:.1e} of its size. Trust no digit beyond that. {advice}"
        )


@dataclass(frozen=True)
class OutsideBounds(Caveat):
    code = "outside_bounds"
    control: str
    value: float
    time: float
    bounds: tuple[float, float]

    def sentence(self) -> str:
        return (
            f"{self.control} is {self.value:.4g} at t = {moment(self.time)}, outside its bounds "
            f"[{self.bounds[0]:g}, {self.bounds[1]:g}]. It was used as given."
        )


@dataclass(frozen=True)
class NotHeld(Caveat):
    code = "not_held"
    control: str
    time: float

    def sentence(self) -> str:
        return f"{self.control} is held, but changes within a period, near t = {self.time:.6g}. It was used as given."


@dataclass(frozen=True)
class ViolatedConstraint(Caveat):
    code = "constraint_violated"
    name: str
    time: float | None  # None for one on the whole horizon
    left: float
    relation: str
    right: float

    def sentence(self) -> str:
        when = "" if self.time is None else f" at t = {moment(self.time)}"
        return (
            f"constraints.{self.name} does not hold{when}: its left side is {self.left:.6g}, "
            f"and should be {self.relation} {self.right:.6g}."
        )


@dataclass(frozen=True)
class LatestFinalTime(Caveat):
    code = "latest_final_time"
    time: float

    def sentence(self) -> str:
        return f"The final time is free, so this runs to its latest, {self.time:g}. Set time.end to choose."
