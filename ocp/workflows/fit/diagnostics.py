"""What can go wrong with a fit, and what to bear in mind about one that stands."""

from dataclasses import dataclass

from ocp.diagnostics import Caveat, Failure, FailureCode
from ocp.diagnostics.advice import listed, setting


@dataclass(frozen=True)
class NoStart(Failure):
    code = FailureCode.BLOW_UP

    def sentence(self) -> str:
        return "The equations could not be followed to the last observation from any start. Narrow the ranges."


@dataclass(frozen=True)
class NotConfirmed(Failure):
    code = FailureCode.FAILED_CHECKS
    gap: float

    def sentence(self) -> str:
        return (
            f"Integrated afresh, the fitted values differ by {self.gap:.1e} of their size, so the fit is not "
            "confirmed. "
            "The equations may be very sensitive at these values. Narrow the ranges."
        )


@dataclass(frozen=True)
class NotStationary(Failure):
    code = FailureCode.NO_CONVERGENCE
    gain: float

    def sentence(self) -> str:
        return (
            f"The search stopped short of an optimum: the deviance could still fall by {self.gain:.2g}. "
            f"Give each unknown a range, or try more starts ({setting('starts')})."
        )


@dataclass(frozen=True)
class OnBound(Caveat):
    code = "estimate_on_bound"
    name: str
    value: float

    def sentence(self) -> str:
        return (
            f"The estimate of {self.name} is on the end of its range, {self.value:g}, and has no standard error. "
            "Widen the range, unless that end is a true limit."
        )


@dataclass(frozen=True)
class Undetermined(Caveat):
    code = "undetermined"
    names: tuple[str, ...]
    combinations: tuple[str, ...]  # those that are determined, if they have a simple form

    def sentence(self) -> str:
        if len(self.names) == 1:
            return f"The data say nothing of {self.names[0]}, so its value is arbitrary. Fix it, or observe more."
        fixed = (
            f"They fix only {listed(self.combinations)}."
            if self.combinations
            else "A change in one is made up for by the others."
        )
        return (
            f"The data cannot tell {listed(self.names)} apart. {fixed} "
            "The values shown are one of many that fit as well. Fix one of them, or observe more."
        )


@dataclass(frozen=True)
class OpenInterval(Caveat):
    code = "open_interval"
    name: str
    below: bool
    above: bool

    def sentence(self) -> str:
        if self.below and self.above:
            return f"The data allow {self.name} anywhere in its range, so its estimate means little."
        return f"The data set no {'lower' if self.below else 'upper'} limit to {self.name} within its range."


@dataclass(frozen=True)
class FoundOnce(Caveat):
    code = "found_once"
    starts: int

    def sentence(self) -> str:
        return (
            f"Only one of {self.starts} starts reached this fit, so a better one may exist. "
            f"Try more ({setting('starts')})."
        )


@dataclass(frozen=True)
class RivalFit(Caveat):
    code = "rival_fit"
    name: str
    value: float

    def sentence(self) -> str:
        return f"Another optimum, with {self.name} = {self.value:.4g}, fits about as well. The intervals leave it out."


@dataclass(frozen=True)
class Overdispersed(Caveat):
    code = "overdispersed"
    ratio: float
    counts: bool

    def sentence(self) -> str:
        advice = f"Try {setting('noise', 'negative_binomial')}." if self.counts else "Give them as weights instead."
        noise = "Poisson noise allows" if self.counts else "their standard errors allow"
        return (
            f"The residuals' variance is {self.ratio:.2g} times what {noise}, so the intervals are too narrow. {advice}"
        )


@dataclass(frozen=True)
class AfterHorizon(Caveat):
    code = "data_after_horizon"
    data: tuple[float, float]
    horizon: tuple[float, float]  # from the time of the initial values

    def sentence(self) -> str:
        return (
            "The data, from t = {:g} to {:g}, all lie after the model's times, {:g} to {:g}. The model was run on to "
            "reach them. If the two are on different clocks, put [time] on that of the data."
        ).format(*self.data, *self.horizon)


@dataclass(frozen=True)
class OffScale(Caveat):
    code = "off_scale"
    columns: tuple[str, ...]
    ratio: float  # of the first one's data to its fitted values

    def sentence(self) -> str:
        first, *others = (f"'{column}'" for column in self.columns)
        too = f", and {listed(others)} {'are' if len(others) > 1 else 'is'} far off too" if others else ""
        return (
            f"The data in {first} are {self.ratio:.2g} times their fitted values{too}. Before you widen a range, check "
            "that fit.observed is in the units of the data: per cent are 100 times a fraction."
        )


@dataclass(frozen=True)
class Remark(Caveat):
    """Of the reading of a file."""

    code = "reading"
    text: str

    def sentence(self) -> str:
        return self.text
