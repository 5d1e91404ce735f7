"""R0 under periodic rates: the factor by which new infections must be divided for a period's growth to be 1.

The infected classes are linearised along the infection-free cycle. A period's growth is the spectral radius of their
monodromy matrix, by the Magnus method of order 4 on a mesh that is halved until R0 settles.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ocp.analysis import diagnostics
from ocp.analysis.diagnostics import Undefined
from ocp.analysis.flows import AT_REST, Flows
from ocp.analysis.free import FreeState, free_state
from ocp.analysis.generation import NextGeneration, blocks_of
from ocp.analysis.system import CompiledExpressions, FrozenDynamics
from ocp.expressions.tree import ZERO, tables_in
from ocp.numerics import complex_step
from ocp.numerics.marching import Stalled, iterate, march
from ocp.numerics.quadrature import gauss, gauss_rule, subdivide

_FIRST_STEPS, _MOST_ENTRIES = 64, 4_000_000  # of a period, and of all the steps' matrices together
_SETTLED = 1e-8  # the change in R0 on halving the steps, which is 15 times its error
_CYCLE_TOL, _MOST_SHOTS = 1e-10, 20
_REPEATS = 1e-8  # of the terms: the most by which a rate may differ a period later
_WIDEST = 60  # doublings, in the search for R0 on either side of 1

Cycle = Callable[[np.ndarray], np.ndarray]


def applies(system: FrozenDynamics) -> bool:
    return system.model.analysis.period is not None and bool((system.timed() & ~system.sinks).any())


class Averaged(FrozenDynamics):
    """Over one period, which is its horizon. The search for the infection-free cycle begins at its equilibrium."""

    def __init__(self, system: FrozenDynamics) -> None:
        model = system.model
        period = system.value(model.analysis.period or ZERO)
        steps = period / (model.step or period)
        if model.kind in ("delay", "fractional") or abs(steps - round(steps)) > _REPEATS:
            raise Undefined(diagnostics.SeasonsUnsupported())
        _require_periodic(system, period)
        super().__init__(replace(model, end=(model.start + period,) * 2), system.controls)
        start, end = model.start, model.start + period
        breaks = [t for table in tables_in(*self.dynamics) for t in table.breaks if start < t < end]
        self.mesh = np.linspace(start, end, round(steps) + 1) if model.step else np.unique([start, *breaks, end])
        times, weights = gauss_rule(subdivide(self.mesh, 1, _FIRST_STEPS // 8))
        self._times = self.mesh[:-1] if model.step else times
        self._weights = np.diff(self.mesh) if model.step else weights

    def rates(self, x: np.ndarray) -> np.ndarray:
        return self._weights @ self.field(x[..., None, :], self.constants, self._times) / self._weights.sum()

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return complex_step.jacobian(self.rates, x).T

    def timed(self) -> np.ndarray:
        return np.zeros(len(self.states), bool)

    def slopes(self, rates: CompiledExpressions, x: np.ndarray, t: np.ndarray, by: np.ndarray) -> np.ndarray:
        """(..., rates, by), at the states x (..., states)."""
        units = np.eye(len(by))[by]
        slopes = complex_step.derivative(lambda z: rates(z, self.constants, t[..., None]), x[..., None, :], units)
        return slopes.swapaxes(-1, -2)


def generation(system: FrozenDynamics) -> NextGeneration:
    """Its free state is the cycle's at the start. Raises Undefined."""
    if not system.infected.any():
        raise Undefined(diagnostics.NoInfectedClasses())
    mean = Averaged(system)
    flows, infected = Flows(mean), mean.infected
    free = free_state(flows, mean)
    if all(rate == ZERO for rate in flows.new_infections.values()):
        raise Undefined(diagnostics.NoNewInfections(mean.listed(infected)))
    cycle, count, value = _free_cycle(flows, mean, free), _FIRST_STEPS, math.inf
    while True:
        t, widths = _steps(mean, count)
        new = mean.slopes(flows.incidence, cycle(t), t, infected)
        rest = mean.slopes(mean.field, cycle(t), t, infected)[..., infected, :] - new
        if not np.isfinite(rest).all():
            raise Undefined(diagnostics.NotDifferentiable(mean.listed(infected)))
        if new.min() < -AT_REST * np.abs(new).max():
            raise Undefined(diagnostics.NegativeIncidence(mean.listed(infected)))
        before, value = value, _factor(mean, new, rest, widths, value)
        if mean.model.step or abs(value - before) <= _SETTLED * value:
            break
        if 2 * new.size > _MOST_ENTRIES:
            raise Undefined(diagnostics.NotSettled(mean.listed(infected)))
        count *= 2

    def own(members: np.ndarray) -> float:
        return _factor(mean, new[:, :, members][..., members], rest[:, :, members][..., members], widths, math.inf)

    blocks = blocks_of(mean, (new != 0).any((0, 1)) | (rest != 0).any((0, 1)), own)
    warnings = () if value else (diagnostics.NoFirstOrderSpread(),)
    return NextGeneration(value, replace(free, x=cycle(mean.mesh[:1])[0]), np.zeros((0, 0)), warnings, blocks)


def _require_periodic(system: FrozenDynamics, period: float) -> None:
    """As far as the horizon goes."""
    model, random = system.model, np.random.default_rng(0)
    t = random.uniform(
        model.start, max(model.end[1] - period, model.start), 200 * (model.end[1] - model.start > period)
    )
    t = model.start + (t - model.start) // model.step * model.step if model.step else t
    x = np.abs(system.initial()) + random.random(len(system.states)) * (np.abs(system.initial()).mean() or 1)
    now, later = (system.field(x, system.constants, each) for each in (t, t + period))
    if (differing := (np.abs(later - now) > _REPEATS * np.abs(now).max(0, initial=0)).any(0) & ~system.sinks).any():
        raise Undefined(diagnostics.NotPeriodic(system.listed(differing), period))


def _steps(mean: Averaged, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The times (steps, points) at which a step takes the rates, and the steps' lengths."""
    if mean.model.step:
        return mean.mesh[:-1, None], np.ones(len(mean.mesh) - 1)
    mesh = subdivide(subdivide(mean.mesh, 1, _FIRST_STEPS), count // _FIRST_STEPS)
    return mesh[:-1, None] + np.diff(mesh)[:, None] * gauss(2)[0], np.diff(mesh)


def _monodromy(slopes: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, float]:
    """From the Jacobians (steps, points, n, n). With the logarithm of a factor that was taken out of it."""
    from scipy.linalg import expm

    if slopes.shape[1] == 1:
        factors = np.eye(slopes.shape[-1]) + slopes[:, 0]
    else:
        first, second = (slopes[:, k] * widths[:, None, None] for k in (0, 1))
        factors = expm((first + second) / 2 + math.sqrt(3) / 12 * (second @ first - first @ second))
    scale = 0.0
    while len(factors) > 1:
        sizes = np.abs(factors).max((1, 2), keepdims=True).clip(1e-300)
        factors, scale, even = factors / sizes, scale + np.log(sizes).sum(), len(factors) // 2 * 2
        factors = np.concatenate([factors[1:even:2] @ factors[:even:2], factors[even:]])
    return factors[0], float(scale)


def _factor(mean: Averaged, new: np.ndarray, rest: np.ndarray, widths: np.ndarray, guess: float) -> float:
    from scipy.optimize import brentq

    def growth(logarithm: float) -> float:
        with np.errstate(all="ignore"):
            matrix, scale = _monodromy(rest + new * math.exp(-logarithm), widths)
        radius = np.abs(np.linalg.eigvals(matrix)).max() if np.isfinite(matrix).all() else 1e300
        return np.nan_to_num(scale, nan=1e3) + math.log(max(radius, 1e-300))

    near = math.log(guess) if 0 < guess < math.inf else 0.0
    way = math.log(2) * (1 if growth(near) > 0 else -1)
    for _ in range(_WIDEST if new.any() else 0):
        if growth(near + way) * way <= 0:
            return math.exp(brentq(growth, near, near + way, xtol=1e-13))
        near += way
    if way > 0 and new.any():
        raise Undefined(diagnostics.NoExit(mean.listed(mean.infected)))
    return 0.0


def _free_cycle(flows: Flows, mean: Averaged, free: FreeState) -> Cycle:
    """By Newton's method on the state a period later. It keeps each conserved total."""
    x, solved, (t, widths) = free.x.copy(), free.solved, _steps(mean, _FIRST_STEPS)
    gross = np.abs(flows.field(x, mean.constants, t)) @ flows.rows
    if (np.abs(mean.field(x, mean.constants, t)) <= AT_REST * gross)[..., solved].all():
        return lambda times: np.broadcast_to(x, (*times.shape, len(x)))

    def rates(times: np.ndarray, states: np.ndarray) -> np.ndarray:
        return mean.field(states, mean.constants, times) * solved

    for _ in range(_MOST_SHOTS):
        try:
            if mean.model.step:
                cycle = iterate(lambda k, y: y + rates(mean.mesh[k], y), x, mean.mesh)
            else:
                cycle = march(lambda left, at: lambda y, _: rates(left + at, y), x, mean.mesh, 1.0, (), _CYCLE_TOL)
        except Stalled:
            break
        miss = (cycle(mean.mesh[-1]) - x)[solved]
        matrix, scale = _monodromy(mean.slopes(mean.field, cycle(t), t, solved)[..., solved, :], widths)
        equations = np.vstack([np.eye(len(miss)) - matrix * math.exp(scale), free.conserved])
        step = np.linalg.lstsq(equations, np.r_[miss, np.zeros(len(free.conserved))])[0]
        if np.abs(step).max() <= _CYCLE_TOL * np.abs(x).max():
            return cycle
        x[solved] += step
    raise Undefined(diagnostics.NotSettled(mean.listed(solved)))
