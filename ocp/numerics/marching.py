"""The states under delays, a fractional order or a map, step by step.

In continuous time each step's length is chosen by its own error. No method optimises with this scheme, so it can check
their answers.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.interpolate import PPoly

from ocp.numerics import complex_step
from ocp.numerics.polynomials import lagrange, piecewise
from ocp.numerics.volterra import NODES, WITH_START, Memory
from ocp.progress import check_time

_INSIDE = np.minimum(NODES, 1 - 1e-9)  # so that what jumps at a step's end is read on the step's own side
_TOP = np.linalg.inv(np.polynomial.legendre.legvander(2 * WITH_START - 1, len(NODES)))[-1]  # its last Legendre term
_FEWEST_STEPS, _MOST_STEPS = 16, 8000
_SHORTEST = 4e-15  # of the largest time: a step this short is taken whatever its error
_CHANGE = (0.1, 3.0)  # of the step's length, at least and at most
_ITERATIONS, _SOLVED = 9, 1e-3  # of Newton's method, and its error as a share of the tolerance
_EMPTY = 1e-6  # of the largest initial value: the least size of a class
_HUGE = 1e150


class Stalled(Exception):
    """The states cannot be followed past `time`. `steps` is given if it is their number that ended the run."""

    def __init__(self, time: float, x: np.ndarray, steps: int = 0) -> None:
        self.time, self.x, self.steps = time, x, steps


@dataclass(frozen=True)
class Recalled:
    """A delayed state."""

    state: int
    delay: float
    history: Callable[[np.ndarray], np.ndarray]


# From a step's start and the offsets of its nodes, to the rates (..., nodes, n) as a function of the states
# (..., nodes, n) and of the delayed ones (..., nodes, count).
Field = Callable[[float, np.ndarray], Callable[[np.ndarray, np.ndarray], np.ndarray]]


def march(
    field: Field, initial: np.ndarray, stops: np.ndarray, order: float, recalled: Sequence[Recalled], tol: float
) -> PPoly:
    """No step passes one of `stops`, which start and end the horizon. Raises Stalled."""
    run, horizon = _Run(field, initial, float(stops[0]), order, recalled, tol), float(np.ptp(stops))
    width, shortest = horizon / _FEWEST_STEPS, _SHORTEST * float(np.abs(stops).max())
    for left, stop in pairwise(stops.tolist()):
        while left < stop:
            check_time()
            right = stop if left + 1.1 * width > stop - shortest else min(left + width, (left + stop) / 2)
            found, error = run.attempt(left, right - left)
            # An error within a short step of a fractional equation is soon diluted.
            error *= ((right - left) / horizon) ** (1 - order) / tol
            last = right - left <= 2 * shortest
            if found and (error <= 1 or last):
                run.accept(right, *found)
            elif last:
                raise Stalled(left, run.x)
            change = float(np.clip(0.8 * max(error, 1e-300) ** (-1 / len(NODES)), *_CHANGE))
            # A step that a stop has cut short says nothing against a longer one.
            width = max((right - left) * change, width * (error <= 1 and right == stop), shortest)
            width, left = min(width, horizon / _FEWEST_STEPS), run.mesh[-1]
            if len(run.mesh) > _MOST_STEPS + len(stops):
                raise Stalled(left, run.x, len(run.mesh))
    return piecewise(np.array(run.mesh), WITH_START, run.values[: len(run.mesh) - 1])


def iterate(function: Callable[[int, np.ndarray], np.ndarray], initial: np.ndarray, times: np.ndarray) -> PPoly:
    """In discrete time, with straight lines between the steps. Raises Stalled."""
    states = [initial]
    for k, time in enumerate(times[:-1].tolist()):
        states.append(function(k, states[-1]))
        if not (np.abs(states[-1]) < _HUGE).all():
            raise Stalled(time, states[-2])
    return piecewise(times, np.array([0.0, 1.0]), np.stack([states[:-1], states[1:]], 1))


class _Run:
    def __init__(
        self, field: Field, initial: np.ndarray, start: float, order: float, recalled: Sequence[Recalled], tol: float
    ) -> None:
        self.field, self.initial, self.x, self.recalled, self.tol = field, initial, initial, recalled, tol
        self.memory, self.mesh = Memory(order, len(initial)), [start]
        self._edges, self.values = np.full(65, start), np.zeros((64, len(WITH_START), len(initial)))
        self.sizes = np.where(initial != 0, np.abs(initial), _EMPTY * (np.abs(initial).max() or 1.0))
        self._columns, self._delays = [each.state for each in recalled], np.array([each.delay for each in recalled])
        self._rates = np.zeros(len(initial))

    def attempt(self, left: float, width: float) -> tuple[tuple[np.ndarray, np.ndarray] | None, float]:
        """The states and rates at the nodes, and the step's relative error."""
        n, rates = len(self.x), self.field(left, width * _INSIDE)
        base, local = self.initial + self.memory.past(left, width), self.memory.local(width)
        known, within = self._recall(left, width)

        def at_nodes(x: np.ndarray) -> np.ndarray:
            return rates(x, known + np.einsum("ilj,...jl->...il", within, x[..., self._columns]))

        x, inverse = base + local.sum(1)[:, None] * self._rates, None
        for _ in range(_ITERATIONS):
            if inverse is None:
                # A state moves at all nodes at once, which is exact unless a delay is shorter than the step.
                slopes = np.nan_to_num(complex_step.jacobian(at_nodes, x), posinf=0, neginf=0)
                matrix = np.eye(x.size) - np.einsum("ij,bja->iajb", local, slopes).reshape(x.size, -1)
                try:
                    inverse = np.linalg.inv(matrix)
                except np.linalg.LinAlgError:
                    break
            found = at_nodes(x)
            step = (inverse @ (base + local @ found - x).ravel()).reshape(-1, n)
            x, sizes = x + step, np.maximum(self.sizes, np.abs(x).max(0))
            if not np.abs(x).max() < _HUGE:
                break
            if np.abs(step / sizes).max() <= max(_SOLVED * self.tol, 1e-14):
                found = np.linalg.solve(local, x - base) if np.abs(step / sizes).max() > 1e-15 else found
                return (x, found), float(np.abs(_TOP @ np.vstack([self.x, x]) / sizes).max())
        return None, np.inf

    def accept(self, right: float, x: np.ndarray, rates: np.ndarray) -> None:
        k = len(self.mesh) - 1
        if k == len(self.values):
            self.values, self._edges = np.concatenate([self.values] * 2), np.concatenate([self._edges] * 2)
        self.memory.add(right, right - self.mesh[-1], rates)
        self.values[k], self._edges[k + 1] = np.vstack([self.x, x]), right
        self.mesh.append(right)
        self.x, self._rates, self.sizes = x[-1], rates[-1], np.maximum(self.sizes, np.abs(x).max(0))

    def _recall(self, left: float, width: float) -> tuple[np.ndarray, np.ndarray]:
        """The delayed states as far as they are known (nodes, count), and their weights on this step's own nodes."""
        if not self.recalled:
            return np.zeros((len(NODES), 0)), np.zeros((len(NODES), 0, len(NODES)))
        count, then = len(self.mesh) - 1, left + width * _INSIDE[:, None] - self._delays
        cells = np.searchsorted(self._edges[: count + 1], then, "right") - 1
        before, current, cells = cells < 0, cells == count, cells.clip(0, max(count - 1, 0))
        widths = np.where(current | before, width, self._edges[cells + 1] - self._edges[cells])
        basis = lagrange(WITH_START, np.where(before, 0.0, then - np.where(current, left, self._edges[cells])) / widths)
        known = np.where(
            current, basis[..., 0] * self.x[self._columns], (basis * self.values[cells, :, self._columns]).sum(-1)
        )
        for k in np.flatnonzero(before.any(0)).tolist():
            known[:, k] = np.where(before[:, k], self.recalled[k].history(then[:, k]), known[:, k])
        return known, basis[..., 1:] * current[..., None]
