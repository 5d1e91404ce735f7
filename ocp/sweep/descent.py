"""Sweeps on one mesh: backward for a better control law, forward to try it, while the barrier shrinks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ocp.progress import check_time
from ocp.sweep.backward import Expansion, Step
from ocp.sweep.barrier import Bounds, Constraints, measure_scales
from ocp.sweep.forward import Policy, sweep_forward
from ocp.sweep.iterate import Iterate


class Failure(Exception):
    """This start leads nowhere. The message has the cause, and what to try."""


@dataclass(frozen=True)
class Guess:
    """Where a descent starts. The stages need only be near the control's own."""

    iterate: Iterate
    typical: np.ndarray  # the controls' sizes
    movable: np.ndarray  # see Bounds
    multipliers: np.ndarray
    costates: np.ndarray | None = None  # at each interval's left end
    trouble: str = ""  # why the stages are not the control's own, if they are far from it


class Descent:
    """`record` is told of each sweep: the iterate, mu, the residual and the step's length."""

    def __init__(self, guess: Guess, mu: float, record: Callable[[Iterate, float, float, float], None]) -> None:
        self.typical, self.record, self.damping = guess.typical, record, 0.0
        self.iterate = guess.iterate
        self.bounds, self.constraints = (
            Bounds(self.iterate, guess.movable),
            Constraints(self.iterate, guess.multipliers),
        )
        self.iterate.system.round_kinks(self.iterate.points, mu)
        self.expansion = Expansion(self.iterate, guess.multipliers, guess=guess.costates)
        self._weigh(mu)
        inherited = self.iterate.system.n + 1
        decisions = self.bounds.centre(self.iterate.decisions, self.expansion.gradient[:, inherited:])
        self.gains = self._direction().gains
        for gains in (self.gains, 0 * self.gains):
            policy = Policy(decisions, gains, *self.bounds.box(decisions, 0.5))
            if settled := sweep_forward(self.iterate, self.expansion.linear, policy, patience=15):
                self.iterate = settled
                self._expand()
                return
        raise Failure(guess.trouble or "the state equations could not be solved on the mesh")

    def _expand(self) -> None:
        self.expansion = Expansion(self.iterate, self.constraints.multipliers, self.gains, self.bounds.pull)

    def _weigh(self, mu: float) -> None:
        self.mu, self.scales = mu, measure_scales(self.expansion, self.typical)
        self.bounds.weigh(self.iterate, self.scales, mu)
        self.constraints.weigh(self.scales, mu, float(np.clip(mu, 1e-9, 1e-2)))

    def run(self, goal: float, limit: int) -> bool:
        """Sweep until the barrier's strength is `goal`. False if that takes over `limit` sweeps, or progress stops."""
        for _ in range(limit):
            check_time()
            residual = self._sweep()
            if residual is None:
                return False
            if residual <= (10 * self.mu if self.mu > goal else self.mu):
                if self.mu <= goal:
                    self._expand()
                    return True
                mu = max(goal, self.mu * float(np.clip(np.sqrt(residual), 0.01, 0.1)))
                self.iterate.system.round_kinks(self.iterate.points, mu)
                self.iterate = Iterate(self.iterate.system, self.iterate.stages, self.iterate.decisions)
                self._expand()
                self._weigh(mu)
            else:
                self._expand()
        return False

    def _direction(self) -> Step:
        """Newton's step, with a proximal term in H that is just large enough to give the model a minimum."""
        pull, firmness = self.bounds.model(self.iterate.decisions)
        slopes, stiffness = self.constraints.model(self.iterate.excess)
        force, proximal = slopes - self.expansion.multipliers, self.bounds.stakes / self.bounds.spans**2
        while self.damping < 1e30:
            firm = firmness + (self.damping + 1e-14) * proximal
            if step := self.expansion.sweep_backward(self.bounds.free, pull, firm, force, stiffness):
                return step
            self.damping = max(8 * self.damping, 0.1 * self.mu)
        raise Failure("the costates are not finite")

    def _merit(self, iterate: Iterate) -> float:
        # What is left of the defects is charged at its price, so that it does not blur the comparison.
        return (
            iterate.objective
            + float((self.expansion.prices * iterate.defects).sum())
            + self.bounds.value(iterate.decisions, self.iterate.decisions)
            + self.constraints.value(iterate.excess)
        )

    def _sweep(self) -> float | None:
        """One backward pass and a line search of forward passes. Returns the residual before it, None if stuck."""
        old, bounds, expansion = self.iterate, self.bounds, self.expansion
        step, inherited = self._direction(), old.system.n + 1
        change = expansion.linear.follow(step.shifts, step.gains)
        move = change[:, inherited:]
        slope = expansion.gradient[:, inherited:] + bounds.model(old.decisions)[0]
        wrong_sign = np.minimum(bounds.predict(old.decisions, move), 0).sum(0)
        local = np.abs(move * slope) / bounds.stakes + (wrong_sign * bounds.spans / bounds.stakes) ** 2
        residual = max(step.decrement / self.scales.objective, float(local.max(1).mean()))

        box = bounds.box(old.decisions, max(min(0.01, np.sqrt(self.mu)), 1e-3))
        merit = self._merit(old)
        noise = 1e-14 * (self.scales.objective + np.abs(expansion.prices * old.stages).sum())
        length = 1.0
        while True:
            new = sweep_forward(old, expansion.linear, Policy(old.decisions + length * step.shifts, step.gains, *box))
            if new and self._merit(new) <= merit - 1e-4 * length * step.decrement + noise:
                break
            length *= 0.4
            if length < 1e-4:
                self.damping = max(100 * self.damping, 1e-3)
                self.record(old, self.mu, residual, 0.0)
                return None if self.damping > 1e8 else np.inf
        slopes, stiffness = self.constraints.model(old.excess)
        multipliers = slopes + stiffness * expansion.excess_change(change)
        self.constraints.update(expansion.multipliers + length * (multipliers - expansion.multipliers))
        bounds.update(bounds.predict(old.decisions, new.decisions - old.decisions), new.decisions)
        self.iterate, self.gains = new, step.gains
        self.record(new, self.mu, residual, length)
        if length == 1:
            self.damping = self.damping / 5 if self.damping > 0.01 * self.mu else 0.0
        elif length < 0.1:
            self.damping = max(4 * self.damping, 0.1 * self.mu)
        return residual
