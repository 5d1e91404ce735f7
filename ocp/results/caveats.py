"""The warnings that an answer's own curves and figures give rise to."""

from dataclasses import dataclass

from ocp.diagnostics import Caveat
from ocp.diagnostics.advice import listed, moment, setting


@dataclass(frozen=True)
class SeveralOptima(Caveat):
    code = "several_optima"
    objectives: tuple[float, ...]

    def sentence(self) -> str:
        found = ", ".join(f"{value:.8g}" for value in self.objectives)
        return (
            f"There are several local optima, with objectives {found}. This is the best that was found; "
            f"more starts ({setting('starts')}) may find a better one."
        )


@dataclass(frozen=True)
class HorizonOnBound(Caveat):
    code = "horizon_on_bound"
    time: float
    bounds: tuple[float, float]

    def sentence(self) -> str:
        low, high = self.bounds
        return (
            f"time.end = [{low:g}, {high:g}] leaves the final time free, and the optimum ends it at the "
            f"{'earliest' if self.time < (low + high) / 2 else 'latest'} time allowed, {self.time:g}. For a fixed "
            f"horizon from {low:g} to {high:g}, write start = {low:g} and end = {high:g} in [time]."
        )


@dataclass(frozen=True)
class IndifferentControl(Caveat):
    code = "indifferent_control"
    control: str
    stretches: tuple[tuple[float, float], ...]

    def sentence(self) -> str:
        when = listed(f"from t = {moment(start)} to {moment(end)}" for start, end in self.stretches)
        return (
            f"The objective does not depend on {self.control} {when}, so other values there are as good as those "
            f"shown. A cost for {self.control} that still counts at those times would decide them."
        )


@dataclass(frozen=True)
class ChatteringDoesBetter(Caveat):
    code = "chattering_does_better"
    gain: float

    def sentence(self) -> str:
        return (
            "This is a local optimum, but H has a second, lower minimum on part of the horizon. A control that "
            f"switches to it ever more briefly would improve the objective by {self.gain:.0e} of its size or more."
        )


@dataclass(frozen=True)
class NegativeClass(Caveat):
    code = "negative_class"
    state: str
    time: float
    lowest: float

    def sentence(self) -> str:
        name = self.state
        return (
            f"{name} goes negative near t = {moment(self.time)}, and falls to {self.lowest:.4g}. "
            f"If it counts people, look in dynamics.{name} for an outflow that does not stop when {name} is 0."
        )


@dataclass(frozen=True)
class VanishingClasses(Caveat):
    code = "vanishing_class"
    states: tuple[str, ...]
    floor: float
    time: float

    def sentence(self) -> str:
        return (
            f"{listed(self.states)} {'fall' if len(self.states) > 1 else 'falls'} below {self.floor:.1g} from "
            f"t = {moment(self.time)} and can grow back, so what follows hangs on amounts too small to resolve or to "
            "mean anything. Shorten the horizon, or add a small inflow."
        )


@dataclass(frozen=True)
class UndefinedFigure(Caveat):
    code = "undefined_figure"
    place: str

    def sentence(self) -> str:
        return (
            f"{self.place} has no finite value. Look in it for a division by 0, or a log or root of what is negative."
        )
