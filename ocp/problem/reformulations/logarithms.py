"""Classes that fall by orders of magnitude, as their logarithms.

A long implicit step damps what should grow, and lets a class that has all but gone turn negative. An optimiser uses
both to be rid of an infection for nothing. A logarithm grows and falls in straight lines, which the coarsest mesh
follows, and has no sign to lose. A class that starts empty has no logarithm, so a seed that soon fades is added to it
first. The change is exact.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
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


def in_logarithms(problem: Problem, chosen: np.ndarray, sizes: np.ndarray, state: PPoly) -> Reformulation | None:
    """The `chosen` classes, which must be unable to go negative. A rough `state` gives the seeds. None without any."""
    if not (classes := np.setdiff1d(np.flatnonzero(chosen), problem.held_states).tolist()):
        return None
    early = np.maximum(state(state.x[0] + _SEED_LIFE * np.ptp(state.x)), _LEAST_SEED * sizes)
    seeds = {i: float(early[i]) for i in classes if not problem.initial[i]}
    return _in_logarithms(problem, {i: float(sizes[i]) for i in classes}, seeds)


def _in_logarithms(problem: Problem, sizes: Mapping[int, float], seeds: Mapping[int, float]) -> Reformulation:
    """`sizes` has the classes by their positions, and `seeds` those of them that start empty."""
    equations, fading = problem.equations, 1 / (_SEED_LIFE * (problem.end[1] - problem.start))
    fade = multiply(Number(-fading), add(Name("t"), Number(-problem.start)))
    # Each keeps its class's name. The class is the power of `logs` times what the seed leaves of that.
    logs = {equations.states[i]: add(Name(equations.states[i]), Number(math.log(size))) for i, size in sizes.items()}
    seeded = {
        (name := equations.states[i]): _exp(fade, Number(math.log(seed)), negate(logs[name]))
        for i, seed in seeds.items()
    }
    left = {name: add(ONE, negate(seeded[name])) if name in seeded else ONE for name in logs}
    powers = {name: multiply(_exp(log), left[name]) for name, log in logs.items()}

    def relative_rate(name: str, rate: Expression) -> Expression:
        """Factors cancel in the exponent, since both sides of a quotient may underflow."""
        parts = [multiply(Number(-fading), seeded[name])] if name in seeded else []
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
    classes, initial = list(sizes), problem.initial.copy()
    scales, first = np.array([*sizes.values()]), np.array([seeds.get(i, 0.0) for i in classes])
    initial[classes] = np.log((initial[classes] + first) / scales)
    other = replace(equations.with_all(lambda expression: substitute(expression, powers)), dynamics=dynamics)
    return Reformulation(
        replace(problem, equations=other, initial=initial), partial(_back, classes, scales, first, fading)
    )


def _exp(*summands: Expression) -> Expression:
    return Call("exp", (add(*summands),)) if summands else ONE


def _with_classes(classes: Collection[str], factors: Sequence[Expression], _: Sequence[list[Expression]]) -> list[bool]:
    return [not names(factor).isdisjoint(classes) for factor in factors]


def _back(
    classes: list[int], sizes: np.ndarray, seeds: np.ndarray, fading: float, trajectory: Trajectory
) -> Trajectory:
    """On a mesh that is fine enough for polynomials in the classes themselves."""
    logs, worth = (sample(curves, GAUSS_NODES)[..., classes] for curves in (trajectory.state, trajectory.costate))
    matters = np.abs(worth).max(1, keepdims=True) > _NEGLIGIBLE * abs(trajectory.objective)
    followed = np.maximum(logs, np.where(matters, _LOWEST, logs.max((0, 1)) + np.log(_NEGLIGIBLE)))
    mesh = subdivide(trajectory.mesh, np.minimum(np.ptp(followed, axis=1).max(1) // _CHANGE + 1, _MOST_PARTS))
    times = mesh[:-1, None] + np.diff(mesh)[:, None] * GAUSS_NODES
    states, costates = trajectory.state(times), trajectory.costate(times)
    states[..., classes] = sizes * np.exp(np.maximum(states[..., classes], _LOWEST))
    costates[..., classes] /= states[..., classes]
    states[..., classes] -= seeds * np.exp(fading * (mesh[0] - times[..., None]))

    def curves(values: np.ndarray) -> PPoly:
        return piecewise(mesh, GAUSS_NODES, values)

    return replace(
        trajectory,
        state=curves(states),
        costate=curves(costates),
        control=curves(trajectory.control(times)),
        path_multiplier=curves(trajectory.path_multiplier(times)),
    )
