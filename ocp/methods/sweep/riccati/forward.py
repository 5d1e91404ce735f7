"""The forward pass: the states under a control law, by Newton's method on the whole horizon at once."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetri

from ocp.methods.sweep.riccati.nominal import Nominal
from ocp.methods.sweep.riccati.scheme import BASIS, BUTCHER, NODES, STAGES, TERMS, TO_END, recur

# Steps are measured against each state's size.
_ITERATIONS, _LINEARISATIONS = 40, 6  # the most in one pass
_ACCURACY = 1e-6  # of the first step, or of _LARGE if that is less: the last step that is needed,
_LARGE, _ROUNDING = 0.1, 1e-12  # but none below rounding
_NOISE, _STALLED = 1e-9, 0.5  # a step this small that keeps this share of the last is rounding too
_SLOW, _FAR = 0.25, 0.5  # the equations are linearised afresh if a step keeps this share of the last, or is this long
_DIVERGED = 1e12
_NONLINEAR, _LEAST_SHARE = 1e-3, 0.1  # beyond this step, a positive class is first guessed to keep this share of itself


class Linearisation:
    """How the stages answer to an interval's inputs: what it inherits (n + 1), then its decisions.

    jacobian (intervals, STAGES, n + 1, n + m + 1) is the rates', inverse (intervals, STAGES n, STAGES n) that of the
    stage equations, response (intervals, STAGES n, inputs) the stages', and transition (intervals, n + 1, inputs) that
    of what the next interval inherits.
    """

    def __init__(self, nominal: Nominal) -> None:
        self.nominal, system, n = nominal, nominal.system, nominal.system.n
        count, inputs = len(nominal.stages), n + 1 + nominal.decisions.shape[1]
        self.jacobian = system.rates.jacobian(nominal.points, system.constants)
        slopes = nominal.widths[:, None, None, None] * self.jacobian[:, :, :n]

        # Pivots are chosen in each class's own present size, or a large class's rounding would swamp a small one.
        present = np.abs(nominal.first_and_stages).max(1)
        present = np.where(present > 0, present, nominal.widths[:, None] * np.abs(nominal.rates[..., :n]).max(1))
        present = np.where(present > 0, present, present.max(1, keepdims=True))
        sizes = np.maximum(present, 1e-100 * nominal.sizes)
        ratios = sizes[:, None, :] / sizes[:, :, None]
        by_stage = (slopes[..., :n] * ratios[:, None]).transpose(0, 2, 1, 3).reshape(count, 1, n, STAGES * n)
        matrices = (-np.repeat(BUTCHER, n, axis=1)[:, None] * by_stage).reshape(count, STAGES * n, STAGES * n)
        matrices.reshape(count, -1)[:, :: STAGES * n + 1] += 1
        self.inverse = _inverted(matrices)
        self.inverse.reshape(count, STAGES, n, -1)[:] *= np.tile(1 / ratios, STAGES)[:, None]

        sources = np.zeros((count, STAGES, n, inputs))
        by_control = BASIS[:, None, :, None] * slopes[:, :, :, None, system.controls]
        sources[..., n + 1 : n + 1 + TERMS * system.m] = by_control.reshape(count, STAGES, n, TERMS * system.m)
        sources[..., n] = slopes[..., -1] * (1 - NODES[:, None]) - nominal.rates[..., :n]
        sources[..., -1] = slopes[..., -1] * NODES[:, None] + nominal.rates[..., :n]
        sources = (BUTCHER @ sources.reshape(count, STAGES, -1)).reshape(sources.shape)
        self.first = np.tile(np.eye(n, inputs), (count, 1, 1, 1))  # the first state's response
        self.first[..., -1, -2] += system.problem.free_time
        for q, i in enumerate(system.problem.held_states):
            self.first[nominal.resets[:, q], 0, i] = np.eye(inputs)[n + 1 + nominal.held.start + q]
        self.response = self.inverse @ (sources + self.first).reshape(count, STAGES * n, inputs)
        self.transition = np.zeros((count, n + 1, inputs))
        self.transition[:, :n], self.transition[:, n, -1] = (
            (TO_END @ self.response.reshape(count, STAGES, -1)).reshape(count, n, inputs),
            1.0,
        )

    def follow(self, shifts: np.ndarray, gains: np.ndarray, drift: np.ndarray | float = 0.0) -> np.ndarray:
        """The change in each interval's inputs when decisions change by shifts + gains @ (the inherited change)."""
        size = gains.shape[-1]
        steer = self.transition[..., size:]
        handed = recur(self.transition[..., :size] + steer @ gains, apply(steer, shifts) + drift)
        inherited = np.concatenate([np.zeros((1, size)), handed[:-1]])
        return np.concatenate([inherited, shifts + apply(gains, inherited)], axis=1)


def _inverted(matrices: np.ndarray) -> np.ndarray:
    """In place, which takes half the time of NumPy's `inv`."""
    for matrix in matrices:
        factors, pivots, singular = dgetrf(matrix.T, overwrite_a=True)
        if singular:
            raise np.linalg.LinAlgError
        dgetri(factors, pivots, overwrite_lu=True)
    return matrices


def apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


@dataclass(frozen=True)
class Policy:
    """decisions = clip(target + gains @ (the change in what is inherited), lower, upper).

    The feedback keeps unstable dynamics near the last trajectory, and constraints near where they were aimed.
    """

    target: np.ndarray
    gains: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def sweep_forward(
    start: Nominal,
    linear: Linearisation,
    policy: Policy,
    sizes: np.ndarray,
    patience: int = _LINEARISATIONS,
    remaining: np.ndarray | float = 0.0,
) -> Nominal | None:
    """The trajectory under `policy`, or None if `patience` fresh linearisations do not find it.

    `sizes` are the states'. The defects are brought to `remaining`.
    """
    n = start.system.n
    nominal, sizes, last, goal = start, np.maximum(sizes, start.sizes), np.inf, 0.0
    drift = np.zeros((len(start.stages), n + 1))
    for attempt in range(_ITERATIONS):
        wanted = policy.target + apply(policy.gains, nominal.inherited - start.inherited)
        allowed = np.minimum(np.maximum(wanted, policy.lower), policy.upper)
        correction = apply(linear.inverse, (nominal.defects - remaining).reshape(len(drift), -1))
        drift[:, :n] = TO_END @ correction.reshape(nominal.stages.shape)
        change = linear.follow(allowed - nominal.decisions, policy.gains * (wanted == allowed)[..., None], drift)
        step = (correction + apply(linear.response, change)).reshape(nominal.stages.shape)
        stages = nominal.stages + step
        decisions = np.minimum(np.maximum(nominal.decisions + change[:, n + 1 :], policy.lower), policy.upper)
        size = (np.abs(step).max((0, 1)) / np.maximum(sizes, nominal.sizes)).max()
        if not size < _DIVERGED:
            return None
        if not attempt:
            goal = max(_ROUNDING, _ACCURACY * min(size, _LARGE))
        previous, nominal = nominal, replace(start, stages=stages, decisions=decisions)
        if size > _NONLINEAR and (not attempt or not np.isfinite(nominal.rates.sum())):
            # A class that decays faster than before is predicted to turn negative, which is a poor guess.
            floor = np.where(previous.stages.min((0, 1)) > 0, _LEAST_SHARE * previous.stages, -np.inf)
            nominal = replace(nominal, stages=np.maximum(stages, floor))
        if not np.isfinite(nominal.rates.sum()):
            return None
        if size <= goal or _STALLED * last < size < _NOISE:
            return nominal
        if size > _SLOW * last or size > _FAR:
            if not (patience := patience - 1):
                return None
            try:
                linear = Linearisation(nominal)
            except np.linalg.LinAlgError:
                return None
        last = size
    return None
