"""Classes that fall by orders of magnitude, as their logarithms.

A long implicit step damps what should grow, and lets a class that has all but gone turn negative. An optimiser uses
both to be rid of an infection for nothing. A logarithm grows and falls in straight lines, which the coarsest mesh
follows, and has no sign to lose. A class that starts empty has no logarithm, so a seed that soon fades is added to it
first. The change is exact.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.interpolate import PPoly

from ocp.expressions.tree import (
    ONE,
    Call,
    Expression,
    Name,
    Number,
    add,
    multiply,
    names,
    negate,
    split_factors,
    substitute,
    terms,
)
from ocp.numerics.polynomials import piecewise, sample
from ocp.numerics.quadrature import GAUSS_NODES, subdivide
from ocp.problem.form import Problem
from ocp.problem.reformulations import Reformulation
from ocp.problem.trajectory import Trajectory

_FALL = 1e-3  # of its largest size so far: a class that falls below this has all but gone
_MATTERS = 1e-3  # of J: what such a class is still worth, by its costate
_LEAST_SEED = 1e-9  # of its size: an empty class is seeded with what it soon holds, but with no less
_SEED_LIFE = 5e-3  # of the horizon: the time in which a seed falls by the factor e
_CHANGE = 2.0  # in a logarithm over one interval, which a polynomial in the class itself still follows
_MOST_PARTS = 30  # of one interval on the way back
_NEGLIGIBLE = 1e-7  # of its largest size, and of J: a class that is this small and worth this little is not followed
_LOWEST = -300.0  # of a logarithm on the way back, so that the costates stay finite


def comes_back(states: np.ndarray, costates: np.ndarray, scale: float) -> bool:
    """Whether a class all but vanishes and yet matters, as an infection does that would grow back.

    A Newton step changes such a class by about its own size at most, so a solve would take hundreds of them. The
    arrays are (times, n), and `scale` is J's.
    """
    matters = states * np.abs(costates) > _MATTERS * scale
    return bool((matters & (states < _FALL * np.maximum.accumulate(states)))[:, states.min(0) >= 0].any())


def vanishing(states: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """For each class, whether it falls by orders of magnitude along `states` (times, n)."""
    peaks = np.maximum.accumulate(states)
    return np.asarray(((states < _FALL * peaks) & (peaks > _LEAST_SEED * sizes)).any(0))


@dataclass(frozen=True)
class Logarithms:
    """Of (class + seed)/size, for each of the `classes`. Only one that starts empty has a seed."""

    problem: Problem
    classes: list[int]
    sizes: np.ndarray
    seeds: np.ndarray  # at the start

    @classmethod
    def of(cls, problem: Problem, chosen: np.ndarray, sizes: np.ndarray, state: PPoly) -> "Logarithms | None":
        """The `chosen` classes must be unable to go negative. A rough `state` gives the seeds. None without any."""
        if not (classes := np.setdiff1d(np.flatnonzero(chosen), problem.held_states).tolist()):
            return None
        early = np.maximum(state(state.x[0] + _SEED_LIFE * np.ptp(state.x)), _LEAST_SEED * sizes)
        return cls(problem, classes, sizes[classes], (early * (problem.initial == 0))[classes])

    def forward(self, times: np.ndarray, states: np.ndarray) -> np.ndarray:
        logs = states.copy()
        logs[..., self.classes] = np.log(np.abs(states[..., self.classes] + self._seeds_at(times)) / self.sizes)
        return logs

    def reformulation(self) -> Reformulation:
        problem, equations = self.problem, self.problem.equations
        fade, own = (
            multiply(Number(-self._fading), add(Name("t"), Number(-problem.start))),
            [equations.states[i] for i in self.classes],
        )
        # Each keeps its class's name. The class is the power of `logs` times what its seed leaves of that.
        logs = {name: add(Name(name), Number(math.log(size))) for name, size in zip(own, self.sizes, strict=True)}
        seeded = {
            name: _exp(fade, Number(math.log(seed)), negate(logs[name]))
            for name, seed in zip(own, self.seeds, strict=True)
            if seed
        }
        left = {name: add(ONE, negate(seeded[name])) if name in seeded else ONE for name in logs}
        powers = {name: multiply(_exp(log), left[name]) for name, log in logs.items()}

        def relative_rate(name: str, rate: Expression) -> Expression:
            """Factors cancel in the exponent, since both sides of a quotient may underflow."""
            parts = [multiply(Number(-self._fading), seeded[name])] if name in seeded else []
            for term in terms(rate, partial(_with_classes, logs)):
                factors, rest = split_factors(term, logs)
                exponent = [logs[factor] for factor in factors]
                exponent.remove(logs[name]) if name in factors else exponent.append(negate(logs[name]))
                parts.append(multiply(_exp(*exponent), *(left[factor] for factor in factors), substitute(rest, powers)))
            return add(*parts)

        dynamics = tuple(
            relative_rate(name, rate) if name in logs else substitute(rate, powers)
            for name, rate in zip(equations.states, equations.dynamics, strict=True)
        )
        other = replace(equations.with_all(lambda expression: substitute(expression, powers)), dynamics=dynamics)
        initial = self.forward(np.array(problem.start), problem.initial)
        return Reformulation(replace(problem, equations=other, initial=initial), self._back)

    @property
    def _fading(self) -> float:
        return 1 / (_SEED_LIFE * (self.problem.end[1] - self.problem.start))

    def _seeds_at(self, times: np.ndarray) -> np.ndarray:
        return self.seeds * np.exp(self._fading * (self.problem.start - times[..., None]))

    def _back(self, trajectory: Trajectory) -> Trajectory:
        """On a mesh that is fine enough for polynomials in the classes themselves."""
        classes = self.classes
        logs, worth = (sample(curves, GAUSS_NODES)[..., classes] for curves in (trajectory.state, trajectory.costate))
        matters = np.abs(worth).max(1, keepdims=True) > _NEGLIGIBLE * abs(trajectory.objective)
        followed = np.maximum(logs, np.where(matters, _LOWEST, logs.max((0, 1)) + np.log(_NEGLIGIBLE)))
        mesh = subdivide(trajectory.mesh, np.minimum(np.ptp(followed, axis=1).max(1) // _CHANGE + 1, _MOST_PARTS))
        times = mesh[:-1, None] + np.diff(mesh)[:, None] * GAUSS_NODES
        states, costates = trajectory.state(times), trajectory.costate(times)
        states[..., classes] = self.sizes * np.exp(np.maximum(states[..., classes], _LOWEST))
        costates[..., classes] /= states[..., classes]
        states[..., classes] -= self._seeds_at(times)

        def curves(values: np.ndarray) -> PPoly:
            return piecewise(mesh, GAUSS_NODES, values)

        return replace(
            trajectory,
            state=curves(states),
            costate=curves(costates),
            control=curves(trajectory.control(times)),
            path_multiplier=curves(trajectory.path_multiplier(times)),
        )


def _exp(*summands: Expression) -> Expression:
    return Call("exp", (add(*summands),)) if summands else ONE


def _with_classes(classes: Collection[str], factors: Sequence[Expression], _: Sequence[list[Expression]]) -> list[bool]:
    return [not names(factor).isdisjoint(classes) for factor in factors]
