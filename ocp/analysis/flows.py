"""Who loses what to whom: the flows between classes, the populations that they join, and the new infections."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator
from functools import cached_property

import numpy as np

from ocp.analysis.conservation import CANCELLED, conserved_totals, is_weighted
from ocp.analysis.system import CompiledExpressions, FrozenDynamics, components, reachable
from ocp.analysis.terms import MANY_CLASSES, split_terms
from ocp.expressions.tree import ONE, ZERO, Call, Expression, add, names, walk

AT_REST = 1e-9  # a rate below this fraction of its terms is 0: above the error of any solve here, below any real drift
_SLIGHT = 1e-9  # stands for a constant of 0
_NUDGE = (0.998, 0.999)  # each constant is shrunk by such a factor, so that no bracket such as (1 - p) is 0 by chance
_SLACK = 1.01  # a loss covers a gain this much larger, since the nudge moves derived parameters apart
_GENERIC_TIME = 0.371  # of the horizon: no round number, so that no rate is 0 there by chance
_SEASONS = 499  # times at which seasonal rates are averaged
_LEAST_SHARE = 0.05  # of a gain; a class that supplies less only makes up for the nudge


class Flows:
    """The structure of a system. A parameter or control at 0 counts as slightly positive, so its flow is still seen.

    Terms are referred to by their index in `terms`.
    """

    def __init__(self, system: FrozenDynamics) -> None:
        self.system, count = system, len(system.states)
        self.terms, self.parts = split_terms(system.dynamics, system.states)
        self.field = CompiledExpressions([part.expression for part in self.parts], system)
        self.rows = np.eye(count)[[part.row for part in self.parts]]  # (parts, states): sums parts into equations
        coefficients = CompiledExpressions([term.coefficient for term in self.terms], system)
        time = system.model.start + _GENERIC_TIME * (system.model.end[1] - system.model.start)
        random = np.random.default_rng(0)
        shrink = random.uniform(*_NUDGE, len(system.constants))
        nudged = np.where(system.constants == 0, _SLIGHT, system.constants) * shrink
        self.weights = coefficients(np.ones(count), nudged, time)
        self.actual = coefficients(np.ones(count), system.constants, time)
        if system.model.analysis.period and "t" in names(*system.dynamics):  # a flow may stop for a season
            times = np.linspace(system.model.start, system.model.end[1], _SEASONS, endpoint=False)
            time = times[(coefficients(np.ones(count), nudged, times) != 0).sum(1).argmax()]
            self.weights, self.actual = (
                coefficients(np.ones(count), each, times).mean(0) for each in (nudged, system.constants)
            )
        self.alike: dict[Hashable, list[int]] = defaultdict(list)
        for k, term in enumerate(self.terms):
            self.alike[term.shape].append(k)
        emptied = random.uniform(0.1, 0.2, count) * (1 - np.eye(count))
        values = CompiledExpressions([term.expression for term in self.terms], system)
        self.needs = values(emptied, nudged, time).T == 0  # (terms, states): it is 0 without that class
        # (terms,): it is 0 without infection, though a sum over many infected classes may need none of them alone.
        self.by_contact = self.needs[:, system.infected].any(1)
        if count > MANY_CLASSES:
            self.by_contact |= values(emptied.max(0) * ~system.infected, nudged, time) == 0

    def gross(self, x: np.ndarray, system: FrozenDynamics) -> np.ndarray:
        """Each equation's terms summed without their signs: the size against which its rate is small or not."""
        return abs(self.field(x, system.constants, system.model.start)) @ self.rows

    def changing(self, x: np.ndarray, system: FrozenDynamics) -> np.ndarray:
        """The classes that are not at rest at x, (states,)."""
        return ~(abs(system.rates(x)) <= AT_REST * self.gross(x, system)) | system.timed()

    def losses(self, k: int) -> list[int]:
        """The terms of the same shape as `k` that other classes lose."""
        term = self.terms[k]
        return [j for j in self.alike[term.shape] if self.weights[j] < 0 and self.terms[j].row != term.row]

    @cached_property
    def links(self) -> np.ndarray:
        """[i, j] says whether individuals move from class j to class i."""
        return self._links(self.weights > 0)

    def _links(self, gains: np.ndarray) -> np.ndarray:
        links = np.zeros((len(self.system.states),) * 2, bool)
        for gain, loss in self.matches(gains):
            links[self.terms[gain].row, self.terms[loss].row] = True
        return links

    def matches(self, gains: np.ndarray) -> Iterator[tuple[int, int]]:
        """Each of the terms marked in `gains`, with each loss that supplies it."""
        unmatched = np.maximum(-self.weights, 0) * _SLACK
        # Sinks come last: one that gains what is already spoken for only counts the flow.
        for k in sorted(np.flatnonzero(gains).tolist(), key=lambda k: self.system.sinks[self.terms[k].row]):
            # Shedding into the environment has the shape of recovery, but shares no parameter with it.
            balanced = self._cancel(self.alike[self.terms[k].shape])
            sources = [j for j in self.losses(k) if balanced or self._likeness(k, j)]
            wanted = self.weights[k]
            if unmatched[sources].sum() >= wanted:
                for j in sorted(sources, key=lambda j: -self._likeness(k, j)):
                    matched = min(wanted, unmatched[j])
                    wanted, unmatched[j] = wanted - matched, unmatched[j] - matched
                    if matched > _LEAST_SHARE * self.weights[k]:
                        yield k, j

    def _likeness(self, k: int, j: int) -> float:
        """From 0 to 1: the share of parameters and numbers that two terms' coefficients have in common."""
        a, b = (
            {node for node in walk(self.system.spell_out(self.terms[i].coefficient)) if not isinstance(node, Call)}
            for i in (k, j)
        )
        if not self.terms[k].constants | self.terms[j].constants:
            return 1.0 if a == b else 0.5
        return len((a & b) - {ONE}) / len((a | b) - {ONE})

    def _cancel(self, group: list[int]) -> bool:
        return abs(self.actual[group].sum()) <= CANCELLED * abs(self.actual[group]).sum()

    @cached_property
    def populations(self) -> list[np.ndarray]:
        """The groups of classes that flows join, such as hosts and vectors. Each is a mask, (states,)."""
        return components(self.links | self.links.T)

    @cached_property
    def subpopulations(self) -> list[np.ndarray]:
        """The same without the flows whose rate is 0 now, as two patches without migration."""
        links = self._links((self.weights > 0) & (self.actual != 0))
        return components(links | links.T)

    @cached_property
    def totals(self) -> np.ndarray:
        """The weights (totals, states) of the sums that stay at their initial values.

        Unequal weights count where the classes all feed each other, as with patches of unequal size in proportions.
        Otherwise they only reckon the dead as a share of the recovered, and make no population's total.
        """
        totals, feeds = conserved_totals(self.system, self.parts), np.zeros_like(self.links)
        for k in np.flatnonzero(self.actual > 0):
            feeds[self.terms[k].row] |= self.needs[k]
        kept = [not is_weighted(w) or reachable(feeds[np.ix_(w > 0, w > 0)]).all() for w in totals]
        return totals[np.array(kept, bool)]

    @cached_property
    def idle(self) -> np.ndarray:
        """The classes whose every term has a rate of 0 now, (states,)."""
        active = [term.row for term, rate in zip(self.terms, self.actual, strict=True) if rate != 0]
        return ~np.isin(np.arange(len(self.system.states)), active)

    @cached_property
    def closed(self) -> list[np.ndarray]:
        """The populations whose total is constant."""
        return list(filter(self.is_closed, self.populations))

    def is_closed(self, members: np.ndarray) -> bool:
        return all(self._cancel([k for k in group if members[self.terms[k].row]]) for group in self.alike.values())

    @cached_property
    def infections(self) -> list[int]:
        """The terms that carry individuals from outside the infected classes into them."""
        inside = [k for k, term in enumerate(self.terms) if self.system.infected[term.row]]
        gains = [k for k in inside if self.weights[k] > 0 and self._comes_from_outside(k)]
        cuts = [k for k in inside if self.weights[k] < 0 and any(self._reduces(k, gain) for gain in gains)]
        return sorted(gains + cuts)

    def _comes_from_outside(self, k: int) -> bool:
        """Where classes both outside and inside lose terms of its shape, the parameters tell whose it is."""
        infected = self.system.infected
        if self.system.lags and self.by_contact[k] and self.needs[k, ~infected].any():
            return True  # a contact that is felt after a latent time
        inside, outside = (
            max((self._likeness(k, j) for j in self.losses(k) if infected[self.terms[j].row] == side), default=0)
            for side in (True, False)
        )
        implied = self.terms[k].remainder and self.needs[k, infected].sum() < 2  # a susceptible class without a line
        return outside >= inside if self.needs[k, ~infected].any() or implied else outside > inside

    def _reduces(self, k: int, gain: int) -> bool:
        """In beta*S*I - u*beta*S*I, or - c*M*S*I, the second term is part of the incidence, and no way out of I."""
        if self.terms[k].row != self.terms[gain].row or (self.needs[gain] & ~self.needs[k]).any():
            return False
        outside, more = (self.needs[i, ~self.system.infected].sum() for i in (gain, k))
        return outside > 0 and (more > outside or self.terms[gain].constants <= self.terms[k].constants)

    @cached_property
    def new_infections(self) -> dict[str, Expression]:
        """For each infected class. What the file gives replaces the whole automatic split."""
        system = self.system
        given = {name: system.prepare(rate) for name, rate in system.model.analysis.new_infections.items()}
        found = {name: self._sum(name, self.infections) for name in system.states}
        return {name: (given or found).get(name, ZERO) for name in system.listed(system.infected)}

    def transitions(self) -> dict[str, Expression]:
        """The rest of each infected class's equation, by the automatic split."""
        others = sorted({*range(len(self.terms))} - {*self.infections})
        return {name: self._sum(name, others) for name in self.new_infections}

    def unmatched_gains(self, classes: Collection[str]) -> list[Expression]:
        """The transitions into these infected classes that no class loses, such as infected births or shedding."""
        return [
            term.expression
            for k, term in enumerate(self.terms)
            if self.system.states[term.row] in classes and self.weights[k] > 0 and k not in self.infections
            if not self.links[term.row, self.needs[k]].any() and (self.needs[k] & self.system.infected).any()
        ]

    def _sum(self, state: str, chosen: list[int]) -> Expression:
        return add(*(self.terms[k].expression for k in chosen if self.system.states[self.terms[k].row] == state))

    @cached_property
    def incidence(self) -> CompiledExpressions:
        return CompiledExpressions(list(self.new_infections.values()), self.system)

    @cached_property
    def susceptible(self) -> np.ndarray:
        """The classes that new infections are drawn from, (states,)."""
        drawn = np.zeros(len(self.system.states), bool)
        for k in self.infections:
            if self.by_contact[k]:  # unlike relapse
                outside = self.needs[k] & ~self.system.infected
                losers = [self.terms[j].row for j in self.losses(k) if outside[self.terms[j].row]]
                drawn[losers or outside] = True
        return drawn
