"""Who loses what to whom: the flows between classes, the populations that they join, and the new infections."""

from collections import defaultdict
from collections.abc import Hashable
from functools import cached_property

import numpy as np

from ocp.analysis.system import Field, System, reachable
from ocp.analysis.terms import split_terms
from ocp.model.expression import ZERO, Expression, add


class Flows:
    """The structure of a system. A parameter or control at 0 counts as slightly positive, so its flow is still seen.

    Terms are referred to by their index in `terms`.
    """

    def __init__(self, system: System) -> None:
        self.system, count = system, len(system.states)
        self.terms = split_terms(system.dynamics, system.states)
        self.field = Field([term.expression for term in self.terms], system)
        self.rows = np.eye(count)[[term.row for term in self.terms]]  # (terms, states): sums terms into equations
        self._coefficients = Field([term.coefficient for term in self.terms], system)
        self._time = system.model.start + 0.371 * (system.model.end[1] - system.model.start)
        random = np.random.default_rng(0)
        shrink = random.uniform(0.998, 0.999, len(system.constants))
        self.nudged = np.where(system.constants == 0, 1e-9, system.constants) * shrink
        self.weights = self._coefficients(np.ones(count), self.nudged, self._time)
        self.alike: dict[Hashable, list[int]] = defaultdict(list)
        for k, term in enumerate(self.terms):
            self.alike[term.shape].append(k)
        emptied = random.uniform(0.1, 0.2, count) * (1 - np.eye(count))
        self.needs = self.field(emptied, self.nudged, self._time).T == 0  # (terms, states): it is 0 without that class

    def gross(self, x: np.ndarray, system: System) -> np.ndarray:
        """Each equation's terms summed without their signs: the size against which its rate is small or not."""
        return abs(self.field(x, system.constants, system.model.start)) @ self.rows

    def losses(self, k: int) -> list[int]:
        """The terms of the same shape as `k` that other classes lose."""
        term = self.terms[k]
        return [j for j in self.alike[term.shape] if self.weights[j] < 0 and self.terms[j].row != term.row]

    @cached_property
    def links(self) -> np.ndarray:
        """[i, j] says whether individuals move from class j to class i."""
        links = np.zeros((len(self.system.states),) * 2, bool)
        for group in self.alike.values():
            spare = np.maximum(-self.weights, 0) * 1.01  # the nudge moves derived parameters apart
            # Sinks come last: one that gains what is already spoken for only counts the flow.
            gains = sorted(
                (k for k in group if self.weights[k] > 0), key=lambda k: self.system.sinks[self.terms[k].row]
            )
            for k in gains:
                gain = self.terms[k]
                # Shedding into the environment has the shape of recovery, but shares no parameter with it.
                payers = [
                    j
                    for j in self.losses(k)
                    if gain.constants & self.terms[j].constants or not (gain.constants and self.terms[j].constants)
                ]
                total = spare[payers].sum()
                if total >= self.weights[k]:
                    spare[payers] *= 1 - self.weights[k] / total
                    links[gain.row, [self.terms[j].row for j in payers]] = True
        return links

    @cached_property
    def populations(self) -> list[np.ndarray]:
        """The groups of classes that flows join, such as hosts and vectors. Each is a mask, (states,)."""
        joined = reachable(self.links | self.links.T)
        return [members for i, members in enumerate(joined) if members.argmax() == i]

    @cached_property
    def closed(self) -> list[np.ndarray]:
        """The populations whose total is constant."""
        weights = self._coefficients(np.ones(len(self.system.states)), self.system.constants, self._time)

        def balanced(members: np.ndarray) -> bool:
            own = weights * (self.rows @ members)
            return all(abs(own[group].sum()) <= 1e-13 * abs(own[group]).sum() for group in self.alike.values())

        return list(filter(balanced, self.populations))

    @cached_property
    def infections(self) -> list[int]:
        """The terms that carry individuals from outside the infected classes into them."""
        inside = [k for k, term in enumerate(self.terms) if self.system.infected[term.row]]
        gains = [k for k in inside if self.weights[k] > 0 and self._comes_from_outside(k)]
        # In beta*S*I - u*beta*S*I the second term is part of the incidence, not a way out of I.
        cuts = [
            k
            for k in inside
            for gain in (self.terms[j] for j in self.alike[self.terms[k].shape] if j in gains)
            if self.weights[k] < 0
            and gain.row == self.terms[k].row
            and self.needs[k, ~self.system.infected].any()
            and gain.constants <= self.terms[k].constants
        ]
        return sorted({*gains, *cuts})

    def _comes_from_outside(self, k: int) -> bool:
        infected, term = self.system.infected, self.terms[k]
        lost_inside = [j for j in self.losses(k) if infected[self.terms[j].row]]
        lost_outside = [j for j in self.losses(k) if not infected[self.terms[j].row]]
        if self.needs[k, ~infected].any() or term.remainder:
            if not (lost_inside and lost_outside):
                return not lost_inside
        elif not lost_outside:
            return False

        def likeness(j: int) -> float:
            other = self.terms[j].constants
            return len(term.constants & other) / len(term.constants | other) if other else float(not term.constants)

        # Both sides lose terms of this shape, or it needs no outside class: the parameters tell whose it is.
        return max(map(likeness, lost_outside)) > max(map(likeness, lost_inside), default=0)

    @cached_property
    def new_infections(self) -> dict[str, Expression]:
        """For each infected class. What the file gives replaces the whole automatic split."""
        system = self.system
        given = {name: system.prepare(rate) for name, rate in system.model.analysis.new_infections.items()}
        found = {name: self._sum(name, self.infections) for name in system.states}
        return {name: (given or found).get(name, ZERO) for name in system.listed(system.infected)}

    def transitions(self) -> dict[str, Expression]:
        """The rest of each infected class's equation, by the automatic split."""
        others = [k for k in range(len(self.terms)) if k not in self.infections]
        return {name: self._sum(name, others) for name in self.new_infections}

    def _sum(self, state: str, chosen: list[int]) -> Expression:
        return add(*(self.terms[k].expression for k in chosen if self.system.states[self.terms[k].row] == state))

    @cached_property
    def incidence(self) -> Field:
        return Field(list(self.new_infections.values()), self.system)

    @cached_property
    def susceptible(self) -> np.ndarray:
        """The classes that new infections are drawn from, (states,)."""
        drawn = np.zeros(len(self.system.states), bool)
        for k in self.infections:
            if self.needs[k, self.system.infected].any():  # by contact, unlike relapse
                losers = self.rows[self.losses(k)].any(axis=0) & self.needs[k] & ~self.system.infected
                drawn |= losers if losers.any() else self.needs[k]
        return drawn & ~self.system.infected
