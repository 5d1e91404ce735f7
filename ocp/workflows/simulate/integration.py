"""One integration, stiff or not. It ends with polynomials, or with the equation and the time that stopped it."""

import logging
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.interpolate import PPoly

from ocp import progress
from ocp.diagnostics import Failure
from ocp.diagnostics.failures import BlowUp, NotFinite
from ocp.expressions.numeric import evaluate
from ocp.expressions.rates import compile_rates
from ocp.expressions.tree import Expression, all_terms
from ocp.numerics import integrators
from ocp.numerics.polynomials import piecewise
from ocp.workflows.simulate.diagnostics import TooFast, TooManySteps

_NODES = (1 - np.cos(np.linspace(0, np.pi, 7))) / 2  # where each step's interpolant is read
_TINY, _HUGE = 1e-280, 1e150  # a tolerance that is as good as 0, and a state whose square is about to overflow
_ABSOLUTE = 1e-3  # a state is resolved relatively down to this fraction of its size
_RADAU_TIGHTEST = 1e-12  # below this its Newton iteration stalls on rounding
_FEWEST_STEPS = 50  # over the horizon, so that a quiet start does not lead to one stride over everything
_SHORTEST_STEP = 1e-30  # of the horizon; the coefficients of a shorter piece would overflow
_STALL = 5000  # steps within which time must advance by `_HEADWAY` of what has passed
_HEADWAY = 1e-6
_MOST_STEPS = 500_000  # whose polynomials fill some hundreds of megabytes for a model of ten classes
BLOWN_UP = 1e6  # times the largest initial value; a state that stalls below this is fast, and not large
_CANCELLED = 1e-13  # of the terms' sizes: what the roundings of many steps leave of a sum that is 0
_ANNOUNCE_EVERY = 250  # steps

logger = logging.getLogger(__name__)


class IntegrationError(Exception):
    def __init__(self, failure: Failure) -> None:
        super().__init__(failure)
        self.failure = failure
        self.partial: PPoly | None = None  # the states as far as they were followed


class _Breakdown(IntegrationError):
    """A failure that may be the integrator's own."""


@dataclass(frozen=True, eq=False)
class InitialValueProblem:
    """x' = f(t, x), where f may change abruptly at `breakpoints`, which start and end the horizon."""

    dynamics: Mapping[str, Expression]  # with the laws in place of the controls
    laws: Mapping[str, Expression]
    constants: Mapping[str, float]
    initial: np.ndarray
    breakpoints: np.ndarray
    can_loosen: bool  # for the advice, should the steps run out

    def integrate(self, rtol: float, size: np.ndarray, relative_from: np.ndarray | float = math.inf) -> PPoly:
        """Each state is resolved to a fraction of its `size`, and from the breakpoint `relative_from` on, of itself.

        LSODA is fast, and tells stiff from not. Radau is slower, but backs away from where f has no value.
        """
        with np.errstate(all="ignore"):
            try:
                return self._march("LSODA", rtol, size, relative_from)
            except _Breakdown as error:
                logger.info("LSODA broke down (%r); trying Radau", error.failure)
                return self._march("Radau", max(rtol, _RADAU_TIGHTEST), size, relative_from)

    def noise_sizes(self, t: np.ndarray, x: np.ndarray) -> np.ndarray:
        """For a state whose terms cancel at all of t (times,) and x (times, states), what they move in a long step.

        Measured against less than that, it would have the integrator follow rounding errors. For the others it is 0.
        """
        groups, constants = (tuple(self.dynamics), tuple(self.constants)), np.array(list(self.constants.values()))

        def gross_rate(rate: Expression) -> float:
            parts = evaluate(all_terms(rate), groups, t, x, constants)
            gross = np.abs(parts).sum(-1)
            return gross.max() if (np.abs(parts.sum(-1)) <= _CANCELLED * gross).all() else 0.0

        sizes = (
            np.array([gross_rate(rate) for rate in self.dynamics.values()]) * np.ptp(self.breakpoints) / _FEWEST_STEPS
        )
        return np.where(np.isfinite(sizes), sizes, 0.0)

    def _march(
        self, scheme: integrators.Scheme, rtol: float, size: np.ndarray, relative_from: np.ndarray | float
    ) -> PPoly:
        mesh, values = [float(self.breakpoints[0])], []
        try:
            for t, nodal in self._pieces(scheme, rtol, size, relative_from):
                mesh.append(t)
                values.append(nodal)
        except IntegrationError as error:
            error.partial = piecewise(np.array(mesh), _NODES, np.array(values)) if values else None
            raise
        logger.info("%s took %d steps at tolerance %.0e", scheme, len(values), rtol)
        values[0][0] = self.initial
        return piecewise(np.array(mesh), _NODES, np.array(values))

    def _pieces(
        self, scheme: integrators.Scheme, rtol: float, size: np.ndarray, relative_from: np.ndarray | float
    ) -> Iterator[tuple[float, np.ndarray]]:
        """Each step's end, and the states (nodes, states) within it."""
        start, end = self.breakpoints[[0, -1]].tolist()
        x, steps, earlier, reached = self.initial, 0, start, start
        for left, right in pairwise(self.breakpoints.tolist()):
            atol = np.where((left >= relative_from) & (x > 0), _TINY, rtol * size * _ABSOLUTE)
            rates = _Rates(self, left, right, atol)
            if not np.isfinite(rates(left, x)).all():
                raise IntegrationError(rates.undefined() or rates.runaway(left, x))
            # Each piece has a clock of its own, so that its first steps can be shorter than the rounding of t.
            with integrators.steps(
                rates.from_left,
                x,
                right - left,
                scheme=scheme,
                rtol=rtol,
                atol=atol,
                longest=(end - start) / _FEWEST_STEPS,
            ) as taken:
                for step in taken:
                    t, x, steps = right if step.last else left + step.time, step.values, steps + 1
                    if np.abs(x).max() > _HUGE:
                        raise IntegrationError(rates.runaway(t, x))
                    if t > reached + _SHORTEST_STEP * (end - start):
                        nodal = step.interpolate(step.time - (t - reached) * (1 - _NODES)).T
                        # What stays below the absolute tolerance is noise, of either sign.
                        yield t, np.where(np.abs(nodal).max(0) < atol, 0.0, nodal)
                        reached = t
                    if steps % _ANNOUNCE_EVERY == 0:
                        progress.announce(f"Integrating at tolerance {rtol:.0e}: t = {t:.6g} of {end:.6g}")
                    if steps == _MOST_STEPS:
                        raise IntegrationError(TooManySteps(steps, t, self.can_loosen))
                    if steps % _STALL == 0:
                        if t - earlier <= _HEADWAY * (t - start):
                            raise IntegrationError(rates.undefined() or rates.runaway(t, x))
                        earlier = t
                    if step.last:
                        break
                else:
                    raise _Breakdown(rates.undefined() or rates.runaway(reached, x))


class _Rates:
    """f between two breakpoints, and why it could not be followed."""

    def __init__(self, ivp: InitialValueProblem, left: float, right: float, atol: np.ndarray) -> None:
        self.ivp, self.left, self.atol = ivp, left, atol
        self.groups = (tuple(ivp.dynamics), tuple(ivp.constants))
        self.function = compile_rates(tuple(ivp.dynamics.values()), self.groups[:1], ivp.constants)
        self.constants = list(ivp.constants.values())
        # At a breakpoint, f has the value on this piece's side.
        margin = 8 * math.ulp(max(abs(left), abs(right)))
        self.first = left + margin * (left > ivp.breakpoints[0])
        self.last = right - margin
        self.fault: tuple[float, np.ndarray] | None = None

    def from_left(self, elapsed: float, x: np.ndarray) -> list[float]:
        return self(self.left + float(elapsed), x)

    def __call__(self, t: float, x: np.ndarray) -> list[float]:
        t = min(max(t, self.first), self.last)
        try:
            return self.function(t, x.tolist())
        except (ArithmeticError, ValueError):
            # An empty class may be a rounding error below 0, which a root cannot take, and a state may sit exactly
            # on the threshold of a switch written as abs(x - a)/(x - a).
            rates = self._evaluate(
                t, np.where((x < 0) & (x > -integrators.UNDERSHOOT * self.atol), 0.0, x * (1 + 1e-15))
            )
            if np.isinf(self._evaluate(t, x)).any():  # a true pole
                rates = self._evaluate(t, x)
            if not np.isfinite(rates).all() and np.isfinite(x).all():
                self.fault = t, x.copy()
            return rates.tolist()

    def _evaluate(self, t: float, x: np.ndarray) -> np.ndarray:
        return evaluate(list(self.ivp.dynamics.values()), self.groups, np.float64(t), x, np.array(self.constants))

    def undefined(self) -> Failure | None:
        if self.fault is None:
            return None
        t, x = self.fault
        laws = evaluate(list(self.ivp.laws.values()), self.groups, np.float64(t), x, np.array(self.constants))
        if not np.isfinite(laws).all():
            return NotFinite(f"controls.{list(self.ivp.laws)[int(np.isfinite(laws).argmin())]}", t)
        index = int(np.isfinite(self._evaluate(t, x)).argmin())
        name = self.groups[0][index]
        return NotFinite(f"dynamics.{name}", t, (name, float(x[index])))

    def runaway(self, t: float, x: np.ndarray) -> Failure:
        size = np.maximum(np.abs(self.ivp.initial), self.atol / _ABSOLUTE)
        index = int(np.nan_to_num(np.abs(self._evaluate(t, x)) / size, nan=np.inf).argmax())
        name = self.groups[0][index]
        if abs(x[index]) > BLOWN_UP * max(np.abs(self.ivp.initial).max(), 1e-300):
            return BlowUp(name, t, float(x[index]))
        return TooFast(name, t, float(x[index]))
