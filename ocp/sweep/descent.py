"""Sweeps on one mesh: backward for a better control law, forward to try it, while the barrier shrinks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ocp.optimality.trajectory import Attempt
from ocp.progress import check_time
from ocp.sweep.backward import Expansion, Step
from ocp.sweep.barrier import Bounds, Constraints, measure_scales
from ocp.sweep.forward import Policy, apply, sweep_forward
from ocp.sweep.iterate import Iterate

ADVICE = "Check the equation, or bound the controls so that it stays defined."


class Failure(Exception):
    """This start leads nowhere, or if `final`, none can. The message has the cause, and what to try."""

    def __init__(self, message: str, attempt: Attempt | None = None, final: bool = False) -> None:
        super().__init__(message)
        self.attempt, self.final = attempt or Attempt(None, None), final


class Infeasible(Failure):
    def __init__(self, name: str, violation: float) -> None:
        super().__init__(
            f"the problem seems infeasible: the constraint '{name}' is still missed by {violation:.2g} of its size "
            "under the best control found. Loosen it, widen the controls' bounds, or lengthen the horizon."
        )
        self.violation = violation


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
        self.iterate, self.stuck = guess.iterate, False
        self.obstacle = ""  # the equation that the last step would have left without a value
        self._shortfall = self._residual = np.inf
        self.bounds, self.constraints = (
            Bounds(self.iterate, guess.movable),
            Constraints(self.iterate, guess.multipliers),
        )
        self.iterate.system.round_kinks(self.iterate.points, mu)
        self.expansion = Expansion(self.iterate, guess.multipliers, guess=guess.costates)
        self._weigh(mu)
        self._abyss = self.iterate.objective - 1e13 * self.scales.objective
        inherited = self.iterate.system.n + 1
        decisions = self.bounds.centre(self.iterate.decisions, self.expansion.gradient[:, inherited:])
        self.gains = self._direction().gains
        self._settle(self.iterate, decisions, guess.trouble)

    def _settle(self, near: Iterate, decisions: np.ndarray, trouble: str = "") -> None:
        """Make the states obey their equations, with feedback if it helps."""
        for gains in (self.gains, 0 * self.gains):
            policy = Policy(decisions, gains, *self.bounds.box(decisions, 0.5))
            if settled := sweep_forward(near, self.expansion.linear, policy, patience=15):
                self.iterate = settled
                self._expand()
                return
        raise Failure(f"{trouble or 'the state equations could not be solved on the mesh'}. {ADVICE}")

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
            if self._residual <= 10 * self.mu and self.mu > goal:
                self._weaken(max(goal, self.mu * float(np.clip(np.sqrt(self._residual), 0.01, 0.1))))
            self._residual = self._sweep()
            if self.stuck:
                return False
            self._expand()
            if self.iterate.objective < self._abyss:
                raise Failure(
                    "the objective is unbounded: it improves without limit. Bound the controls, or give effort a cost "
                    "that outgrows its benefit.",
                    final=self.violation() < 1e-6,
                )
            if self._residual <= self.mu <= goal:
                return True
        return False

    def violation(self) -> float:
        return float(self.constraints.violations(self.iterate.excess).max(initial=0.0))

    def _weaken(self, mu: float) -> None:
        """Go on to a weaker barrier and a stiffer penalty, unless stiffening has stopped helping."""
        system, violation = self.iterate.system, self.violation()
        if violation > max(1e-6, 0.8 * self._shortfall, 10 * self.mu):
            worst = self.constraints.which[self.constraints.violations(self.iterate.excess).argmax()]
            raise Infeasible((*system.problem.equations.paths, *system.problem.equations.ends)[worst].name, violation)
        self._shortfall = violation if violation > self.mu else np.inf
        if system.derived.kinks.count:
            system.round_kinks(self.iterate.points, mu)
            self._settle(Iterate(system, self.iterate.stages, self.iterate.decisions), self.iterate.decisions)
        self._weigh(mu)

    def pressing(self) -> tuple[np.ndarray, np.ndarray]:
        """Which bounds and which constraints hold the answer back: their gaps would close if the barrier went."""
        iterate, bounds, constraints = self.iterate, self.bounds, self.constraints
        with_barrier, without = (self._direction(barrier) for barrier in (1.0, 0.0))
        change = self.expansion.linear.follow(without.shifts - with_barrier.shifts, without.gains)
        gaps = bounds.gaps(iterate.decisions)
        closing = bounds.gaps(iterate.decisions + change[:, iterate.system.n + 1 :]) < 0.7 * gaps
        tight = constraints.equality | (self.expansion.excess_change(change) > -0.3 * iterate.excess)
        tight |= constraints.multipliers * constraints.sizes**2 > -iterate.excess * self.scales.objective
        return closing & (gaps < 0.1 * bounds.spans) | (gaps < self.mu * bounds.spans), tight

    def _direction(self, barrier: float = 1.0, missed: np.ndarray | float = 0.0) -> Step:
        """Newton's step, with a proximal term in H that is just large enough to give the model a minimum."""
        pull, firmness = self.bounds.model(self.iterate.decisions)
        slopes, stiffness = self.constraints.model(self.iterate.excess)
        pull, slopes = barrier * pull, slopes - (1 - barrier) * self.constraints.push(stiffness) + stiffness * missed
        force, proximal = slopes - self.expansion.multipliers, self.bounds.stakes / self.bounds.spans**2
        while self.damping < 1e30:
            firm = firmness + (self.damping + 1e-14) * proximal
            if step := self.expansion.sweep_backward(self.bounds.free, pull, firm, force, stiffness):
                return step
            self.damping = max(8 * self.damping, 0.1 * self.mu)
        raise Failure(f"the costates overflow. {ADVICE}")

    def _merit(self, iterate: Iterate) -> float:
        # What is left of the defects is charged at its price, so that it does not blur the comparison.
        return (
            iterate.objective
            + float((self.expansion.prices * iterate.defects).sum())
            + self.bounds.value(iterate.decisions, self.iterate.decisions)
            + self.constraints.value(iterate.excess)
        )

    def _sweep(self) -> float:
        """One backward pass and a line search of forward passes. Returns the residual before it."""
        old, bounds, expansion = self.iterate, self.bounds, self.expansion
        step, inherited = self._direction(), old.system.n + 1
        change = expansion.linear.follow(step.shifts, step.gains)
        move = change[:, inherited:]
        slope = expansion.gradient[:, inherited:] + bounds.model(old.decisions)[0]
        wrong_sign = np.minimum(bounds.predict(old.decisions, move), 0).sum(0)
        local = np.abs(move * slope) / bounds.stakes + (wrong_sign * bounds.spans / bounds.stakes) ** 2
        residual = max(step.decrement / self.scales.objective, float(local.max(1).mean())) * max(1, self.damping)

        box = bounds.box(old.decisions, max(min(0.01, np.sqrt(self.mu)), 1e-3))
        merit = self._merit(old)
        noise = 1e-14 * (self.scales.objective + np.abs(expansion.prices * old.stages).sum())

        def attempt(shifts: np.ndarray) -> Iterate | None:
            return sweep_forward(old, expansion.linear, Policy(old.decisions + shifts, step.gains, *box))

        length, expected = 1.0, expansion.excess_change(change)
        while True:
            enough = merit - 1e-4 * length * step.decrement + noise
            new = attempt(length * step.shifts)
            if new and expected.size and length > 0.1 and not self._merit(new) <= enough:
                # The constraints' curvature alone can spoil a good step, so aim again with that allowed for.
                missed = new.excess - old.excess - length * expected
                new = attempt(self._direction(missed=missed).shifts - (1 - length) * step.shifts)
            if new and self._merit(new) <= enough:
                break
            length *= 0.4
            if length < 1e-4:
                self.damping = max(100 * self.damping, 1e-3)
                self.record(old, self.mu, residual, 0.0)
                stages = old.stages + apply(expansion.linear.response, change).reshape(old.stages.shape)
                self.obstacle = Iterate(old.system, stages, np.clip(old.decisions + move, *box)).undefined()
                self.stuck = self.damping > 1e8
                return np.inf
        slopes, stiffness = self.constraints.model(old.excess)
        multipliers = slopes + stiffness * expected
        self.constraints.update(expansion.multipliers + length * (multipliers - expansion.multipliers))
        # A bound that cut the step short learns from the whole step, or it would cut the next one short too.
        duals = (bounds.predict(old.decisions, each) for each in (move, new.decisions - old.decisions))
        bounds.update(np.maximum(*duals), new.decisions)
        self.iterate, self.gains = new, step.gains
        self.record(new, self.mu, residual, length)
        if length == 1:
            self.obstacle = ""
            self.damping = self.damping / 5 if self.damping > 0.01 * self.mu else 0.0
        elif length < 0.1:
            self.damping = max(4 * self.damping, 0.1 * self.mu)
        return residual
