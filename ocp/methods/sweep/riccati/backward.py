"""The backward pass: the costates, and the Riccati matrix that carries their dependence on the states."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dposv

from ocp.methods.sweep.riccati.forward import Linearisation, apply
from ocp.methods.sweep.riccati.scheme import (
    BUTCHER,
    NODES,
    PATH_NODES,
    STAGES,
    TERMS,
    TO_END,
    TO_PATH,
    WEIGHTS,
    bernstein,
    recur,
)

_RUNAWAY = 3  # costates this many times those of the stabilised equation show unstable dynamics


@dataclass(frozen=True)
class Step:
    """Decisions should change by shifts + gains @ (the change in what is inherited)."""

    shifts: np.ndarray
    gains: np.ndarray


@lru_cache(maxsize=16)
def _direct_response(n: int, m: int, inputs: int, on_path: bool) -> np.ndarray:
    """How the controls and s at the stages, or at the path's nodes, answer to an interval's inputs."""
    nodes = PATH_NODES if on_path else NODES
    result = np.zeros((len(nodes), m + 1, inputs))
    result[:, :m, n + 1 : n + 1 + TERMS * m] = np.kron(bernstein(nodes), np.eye(m)).reshape(len(nodes), m, TERMS * m)
    result[:, m, n], result[:, m, -1] = 1 - nodes, nodes
    return result


class Expansion:
    """The Lagrangian to second order in each interval's inputs, about a trajectory.

    `multipliers` are the constraints'. Where the dynamics are unstable the costate equation would run away, and it
    gains the term gains' (dH/du + barrier_gradient), which vanishes at the optimum; `gains` are the last pass's. Where
    there are none yet, `guess` may give the costates at mesh points. With `closing`, a step also removes the defects.
    """

    def __init__(
        self,
        linear: Linearisation,
        multipliers: np.ndarray,
        gains: np.ndarray | None = None,
        barrier_gradient: np.ndarray | float = 0.0,
        guess: np.ndarray | None = None,
        closing: bool = False,
    ) -> None:
        self.nominal = nominal = linear.nominal
        self.linear, self.multipliers = linear, multipliers
        system, n = nominal.system, nominal.system.n
        count, _, inputs = linear.transition.shape
        path_multipliers, end_multipliers = nominal.split(multipliers)
        weights = nominal.widths[:, None] * WEIGHTS
        stage_response = linear.response.reshape(count, STAGES, n, inputs)
        response = self._complete(stage_response, False)
        widening = np.zeros(inputs)
        widening[n], widening[-1] = -1, 1

        # What the interval's own cost and constraints ask of its inputs, and of its stages.
        cost_slopes = weights[..., None] * linear.jacobian[:, :, n]
        own = _contract(cost_slopes, response) + np.outer(nominal.rates[..., n] @ WEIGHTS, widening)
        loads = cost_slopes[..., :n]
        self.hessian = np.zeros((count, inputs, inputs))
        self.normals = np.zeros((count, 0, inputs))
        offsets = np.zeros(nominal.stages.shape)
        if closing:
            offsets = apply(linear.inverse, nominal.defects.reshape(count, -1)).reshape(offsets.shape)
        self.drift = np.concatenate([TO_END @ offsets, np.zeros((count, 1))], axis=1)
        self.path_offsets = np.zeros((count, 0))
        if system.paths.count:
            slopes = system.paths.jacobian(nominal.path_points, system.constants)
            by_stage = TO_PATH[:, None, 1:, None] * slopes[..., None, :n]
            moves = (by_stage.reshape(count, -1, STAGES * n) @ linear.response).reshape(*slopes.shape[:3], inputs)
            moves += (TO_PATH[:, :1, None] * slopes[..., :n]) @ linear.first
            moves += slopes[..., n:] @ _direct_response(n, system.m, inputs, True)
            normals = nominal.hulls @ moves.transpose(0, 2, 1, 3)
            self.normals = normals.transpose(0, 2, 1, 3).reshape(count, -1, inputs)
            moved = apply(slopes[..., :n], TO_PATH[:, 1:] @ offsets)
            self.path_offsets = np.einsum("cin,knc->kic", nominal.hulls, moved).reshape(count, -1)
            own += _contract(path_multipliers, self.normals)
            atoms = nominal.atoms(multipliers)
            loads = loads + TO_PATH[:, 1:].T @ (atoms[..., None] * slopes[..., :n]).sum(2)
            if not system.paths.is_linear:
                states = TO_PATH[:, 1:] @ stage_response.reshape(count, STAGES, -1)
                states = states.reshape(count, len(PATH_NODES), n, inputs) + TO_PATH[:, :1, None] * linear.first
                curvature = system.paths.hessian(nominal.path_points, system.constants, atoms)
                self.hessian += _project(curvature, self._complete(states, True))

        last, end_weights = nominal.final_point, np.append(end_multipliers, 1.0)
        self.end_slopes = system.ends.jacobian(last, system.constants)[:, :n]
        self.end_hessian = system.ends.hessian(last, system.constants, end_weights)[:n, :n]
        costates = np.zeros((count + 1, n + 1))
        costates[-1, :n] = end_weights @ self.end_slopes

        def integrate(matrices: np.ndarray, sources: np.ndarray) -> None:
            sources = np.concatenate([sources[:-1], sources[-1:] + costates[-1] @ matrices[-1]])
            costates[:-1] = recur(matrices[::-1].transpose(0, 2, 1), sources[::-1])[::-1]

        carried, steered = linear.transition[..., : n + 1], linear.transition[..., n + 1 :]
        if guess is not None:
            costates[:-1, :n] = guess
        else:
            integrate(carried, own[:, : n + 1])
            if gains is not None:
                direct, sizes = costates.copy(), np.append(nominal.sizes, 0.0)
                integrate(
                    carried + steered @ gains, own[:, : n + 1] + _contract(own[:, n + 1 :] + barrier_gradient, gains)
                )
                if (np.abs(direct) @ sizes).max() <= _RUNAWAY * (np.abs(costates) @ sizes).max():
                    costates = direct
        self.costates = costates[:, :n]
        self.gradient = own + _contract(costates[1:], linear.transition)
        self.gradient[:, : n + 1] -= costates[:-1]

        loads = loads + TO_END[:, None] * self.costates[1:, None]
        self.defect_multipliers = _contract(loads, linear.inverse).reshape(count, STAGES, n)  # of the defects
        self.stage_costates = BUTCHER.T @ self.defect_multipliers / WEIGHTS[:, None]
        factors = np.concatenate([self.stage_costates, np.ones((count, STAGES, 1))], axis=-1)
        self.terms = factors[..., None] * linear.jacobian  # of H's gradient
        self.curvature = system.rates.hessian(nominal.points, system.constants, factors)
        self.hessian += _project(weights[..., None, None] * self.curvature, response)
        stretch = _contract(WEIGHTS[:, None] * self.terms.sum(2), response)[:, :, None] * widening
        self.hessian += stretch + stretch.transpose(0, 2, 1)

    def _complete(self, states: np.ndarray, on_path: bool) -> np.ndarray:
        """The response of whole points, (intervals, nodes, n + m + 1, inputs), from that of their states."""
        direct = _direct_response(states.shape[2], self.nominal.system.m, states.shape[3], on_path)
        return np.concatenate([states, np.broadcast_to(direct, (len(states), *direct.shape))], axis=2)

    def add_quadratic(self, hessian: np.ndarray) -> None:
        """Add the quadratic form in each interval's decisions that has this Hessian."""
        first = -hessian.shape[1]
        self.gradient[:, first:] += apply(hessian, self.nominal.decisions)
        self.hessian[:, first:, first:] += hessian

    def excess_change(self, change: np.ndarray) -> np.ndarray:
        """The constraints' change, to first order, for a change in every interval's inputs."""
        final = self.linear.transition[-1, :-1] @ change[-1] + self.drift[-1, :-1]
        return np.concatenate([(apply(self.normals, change) + self.path_offsets).ravel(), self.end_slopes[:-1] @ final])

    def sweep_backward(
        self,
        free: np.ndarray,
        barrier_gradient: np.ndarray,
        barrier_curvature: np.ndarray,
        penalty_gradient: np.ndarray,
        penalty_curvature: np.ndarray,
    ) -> Step | None:
        """Minimise the quadratic model, last interval first. None if it has no minimum, as near a saddle.

        The barrier's terms are by decision, of which only the `free` ones move, and the penalty's by constraint.
        Gradients ride along as a row and column of the matrices, ahead of the inputs.
        """
        count, size, inputs = self.linear.transition.shape
        (path_gradient, end_gradient), (path_curvature, end_curvature) = map(
            self.nominal.split, (penalty_gradient, penalty_curvature)
        )
        slopes = self.gradient.copy()
        slopes[:, size:] += barrier_gradient
        models = np.zeros((count, inputs + 1, inputs + 1))
        models[:, 1:, 1:] = self.hessian
        if path_gradient.size:
            slopes += _contract(
                path_gradient + path_curvature * self.path_offsets.reshape(path_gradient.shape), self.normals
            )
            models[:, 1:, 1:] += self.normals.transpose(0, 2, 1) * path_curvature.reshape(count, 1, -1) @ self.normals
        models[:, 0, 1:] = models[:, 1:, 0] = slopes
        maps = np.zeros((count, size + 1, inputs + 1))
        maps[:, 0, 0], maps[:, 1:, 0], maps[:, 1:, 1:] = 1.0, self.drift, self.linear.transition
        size += 1
        held, which = np.nonzero(~free)
        models[held, which + size] = models[held, :, which + size] = maps[held, :, which + size] = 0.0
        diagonal = np.arange(size, inputs + 1)
        models[:, diagonal, diagonal] += np.where(free, barrier_curvature, 1.0)

        normals = self.end_slopes[:-1]
        value = np.zeros((size, size))
        value[1:-1, 1:-1] = self.end_hessian + normals.T * end_curvature @ normals
        value[0, 1:-1] = value[1:-1, 0] = end_gradient @ normals
        laws = []
        for model, transition in zip(models[::-1], maps[::-1], strict=True):
            model += transition.T.dot(value.dot(transition))
            coupling = model[size:, :size]
            _, law, failed = dposv(model[size:, size:], coupling)
            if failed:
                return None
            value = model[:size, :size] - coupling.T.dot(law)
            value += value.T.copy()
            value *= 0.5
            laws.append(law)
        law = -np.array(laws[::-1])
        return Step(law[..., 0], law[..., 1:]) if np.isfinite(law.sum()) else None


def _contract(vectors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """On each interval, the sum over all but the matrices' last axis."""
    count = len(matrices)
    return (vectors.reshape(count, 1, -1) @ matrices.reshape(count, -1, matrices.shape[-1]))[:, 0]


def _project(hessians: np.ndarray, response: np.ndarray) -> np.ndarray:
    flat = response.reshape(len(response), -1, response.shape[-1])
    return flat.transpose(0, 2, 1) @ (hessians @ response).reshape(flat.shape)
