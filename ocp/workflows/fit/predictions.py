"""What the model predicts of the observed columns, and its slopes by the unknowns.

For ordinary equations the slopes come from the sensitivity equations, which are integrated with the states. An unknown
that moves a jump, a series, a delay or the order has no such equation, and all slopes are then central differences.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from ocp.errors import InputError, OcpError
from ocp.expressions.horizon import initial_name, separate
from ocp.expressions.numeric import evaluate
from ocp.expressions.rates import compile_rates
from ocp.expressions.tangent import Tangent
from ocp.expressions.tree import ONE, Call, Expression, Name, Number, names, substitute, uses, walk
from ocp.model.loading import vary
from ocp.model.run_in import from_earlier
from ocp.model.schema import Model, Observed
from ocp.model.writing_out import constants_of, jump_arguments, written_out
from ocp.numerics.integrators import integrate, pieces
from ocp.numerics.quadrature import gauss_rule
from ocp.results import Solution
from ocp.results.assembly import curves_of
from ocp.workflows.simulate.controls import control_laws
from ocp.workflows.simulate.driver import simulate_once
from ocp.workflows.simulate.forcing import breakpoints

ROUGH, FINE = 1e-6, 1e-10  # the integrator's tolerance while searching, and at the end
_ABSOLUTE = 1e-4  # of the smallest initial value that is not 0: a state is followed relatively down to this
_MOST_STEPS = 3000  # between two observations; a trial that needs more is given up
_DIFFERENCE = 1e-4  # relative


class Predictor(Protocol):
    def values(self, unknowns: np.ndarray, times: np.ndarray, rtol: float) -> np.ndarray:
        """(times, columns); NaN where the equations cannot be followed."""

    def slopes(self, unknowns: np.ndarray, times: np.ndarray, rtol: float) -> np.ndarray:
        """(times, columns, unknowns)."""


def during_data(model: Model, end: float) -> Model:
    """From the time at which its initial values hold to the last observation, with nothing to optimise."""
    model = from_earlier(model)
    end = model.start + np.ceil((end - model.start) / model.step - 1e-9) * model.step if model.step else end
    decided = {name: replace(each, min=each.value, max=each.value) for name, each in model.decisions.items()}
    return replace(model, end=(end, end), objective=None, constraints={}, outcomes={}, decisions=decided, ending=None)


def predictor(model: Model, observed: Mapping[str, Observed], end: float) -> Predictor:
    """Raises InputError if an unknown has no say in what is observed, or that is no quantity at a time."""
    assert model.fit
    follows = {*model.fit.unknowns} - model.states.keys()
    while more := {name for name, p in model.parameters.items() if names(p.expression) & follows} - follows:
        follows |= more
    early = during_data(model, end)
    acting = [*model.dynamics.values(), *model.fit.controls.values(), *(each.expression for each in observed.values())]
    for column, each in observed.items():
        if (
            uses(written := model.inline(each.expression), "final", "at", "peak", "trough")
            or names(written) & model.outcomes.keys()
        ):
            raise InputError(f"fit.observed.{column}: a column observes a quantity at a time, or an integral() of one.")
    acting = [*map(model.inline, acting), *(state.expression for state in early.states.values())]
    acting += [p.expression for name, p in model.parameters.items() if name in follows]
    calls = [node for node in walk(*acting) if isinstance(node, Call) and node.op in ("delayed", "gamma")]
    fixed = [formula for place, formula in model.formulas.items() if place[0] in ("time", "series", "controls")]
    moved = names(*fixed, *(a for e in acting for a in jump_arguments(e)), *(call.args[-1] for call in calls))
    if idle := {*model.fit.unknowns} - model.states.keys() - moved - names(*acting, *model.history.values()):
        raise InputError(f"fit.unknowns: {min(idle)} has no part in the equations or in what is observed.")
    plain = model.kind == "ordinary" and model.since != "equilibrium" and follows.isdisjoint(moved)
    return Sensitivities(early, observed, follows) if plain else Differences(model, observed, end)


class Sensitivities:
    def __init__(self, model: Model, observed: Mapping[str, Observed], follows: set[str]) -> None:
        assert model.fit
        chosen = model.fit.unknowns
        self._unknowns = tuple(initial_name(name) if name in model.states else name for name in chosen)
        formulas = {name: model.parameters[name].expression for name in follows if name not in chosen}
        formulas |= {initial_name(name): s.expression for name, s in model.states.items() if name not in chosen}
        laws = {name: written_out(model, law) for name, law in control_laws(model, model.fit.controls, "all").items()}

        def spelt(expression: Expression) -> Expression:
            expression = substitute(expression, laws)
            while names(expression) & formulas.keys():
                expression = substitute(expression, formulas)
            return expression

        # An integral is one more state, and a column sees its change since the observation before.
        bodies, counts = [], dict[str, Expression]()
        for k, each in enumerate(observed.values()):
            body, terms = separate(spelt(written_out(model, each.expression)))
            bodies.append(substitute(body, {name: Name(f"{name} of {k}") for name in terms}))
            counts |= {f"{name} of {k}": term.argument for name, term in terms.items()}
        states = (*model.states, *counts)
        rates = [*(spelt(written_out(model, rate)) for rate in model.dynamics.values()), *counts.values()]
        initial = [*(spelt(Name(initial_name(name))) for name in model.states), *[Number(0.0)] * len(counts)]
        self._constants = {n: value for n, value in constants_of(model, {}).items() if n not in self._unknowns}
        self._states, self._rates, self._initial, self._bodies = list(states), list(rates), list(initial), list(bodies)
        for unknown in self._unknowns:
            slopes = [f"d {name}/d {unknown}" for name in states]
            tangent = Tangent({unknown: ONE} | dict(zip(states, map(Name, slopes), strict=True)))
            self._states += slopes
            for whole, own in ((self._rates, rates), (self._initial, initial), (self._bodies, bodies)):
                whole.extend(map(tangent, own))
        self._count, self._columns, self._is_count = len(states), len(bodies), np.isin(states, list(counts))
        sizes = (self._count, len(self._states))
        self._functions = {
            size: compile_rates(self._rates[:size], (tuple(self._states[:size]), self._unknowns), self._constants)
            for size in sizes
        }
        known = {name: value for name, value in self._constants.items() if name not in follows}
        self._breaks = breakpoints(rates, known, model.start, model.end[1])

    def values(self, unknowns: np.ndarray, times: np.ndarray, rtol: float) -> np.ndarray:
        return self._run(unknowns, times, rtol, 1)

    def slopes(self, unknowns: np.ndarray, times: np.ndarray, rtol: float) -> np.ndarray:
        found = self._run(unknowns, times, rtol, 1 + len(unknowns))
        return found.reshape(len(times), -1, self._columns)[:, 1:].swapaxes(1, 2)

    def _run(self, unknowns: np.ndarray, times: np.ndarray, rtol: float, copies: int) -> np.ndarray:
        size, constants, listed = copies * self._count, np.array([*self._constants.values()]), unknowns.tolist()
        groups, function = (self._unknowns, tuple(self._constants)), self._functions[size]
        y = evaluate(self._initial[:size], groups, self._breaks[0], unknowns, constants)
        first = np.abs(y[: self._count])
        # The slopes are held to the states' own steps, and need no tolerance as tight.
        atol = np.repeat([1.0, *(np.abs(unknowns) + 1e-300) ** -1 / _ABSOLUTE][:copies], self._count)
        atol = np.minimum(atol * rtol * _ABSOLUTE * min(first[first > 0], default=1.0), 1e100)
        grid, back = np.unique(np.r_[self._breaks[0], times], return_inverse=True)
        found = np.full((len(grid), size), np.nan)
        found[0] = y
        for left, right, rates in pieces(function, self._breaks.tolist(), listed):
            inside = (left < grid) & (grid <= right)
            stops = np.unique(np.r_[left, grid[inside], right])
            run = integrate(rates, y, stops, rtol=rtol, atol=atol, most_steps=_MOST_STEPS)
            found[inside], y = run.values[1 : 1 + inside.sum()], run.values[-1]
            if not run.complete:
                break
        counts = np.tile(self._is_count, copies)
        found[1:, counts] = np.diff(found[:, counts], axis=0)
        bodies = self._bodies[: copies * self._columns]
        return evaluate(bodies, (tuple(self._states[:size]), *groups), grid, found, unknowns, constants)[back[1:]]


class Differences:
    def __init__(self, model: Model, observed: Mapping[str, Observed], end: float) -> None:
        self._model, self._observed, self._end = model, observed, end

    def values(self, unknowns: np.ndarray, times: np.ndarray, rtol: float) -> np.ndarray:
        try:
            return observed_in(simulated(self._model, unknowns, self._end, rtol), self._observed, times)
        except OcpError:
            return np.full((len(times), len(self._observed)), np.nan)

    def slopes(self, unknowns: np.ndarray, times: np.ndarray, rtol: float) -> np.ndarray:
        assert self._model.fit
        columns, here = [], None
        for k, name in enumerate(self._model.fit.unknowns):
            low, high = (self._model.parameters.get(name) or self._model.states[name]).range or (0.0, 1.0)
            size = max(abs(unknowns[k]), _DIFFERENCE * min(high - low, 1.0))
            step = (
                max(_DIFFERENCE, rtol**0.5)
                * min(size, high - low if high - low < size else size)
                * np.eye(len(unknowns))[k]
            )
            up = self.values(unknowns + step, times, rtol)
            # A rough slope is one-sided, and so is one at the end of what the model allows, as an order of 1 is.
            central = rtol < ROUGH or not np.isfinite(up).all()
            down = self.values(unknowns - step, times, rtol) if central else up * np.nan
            if not np.isfinite(up + down).all():
                here = self.values(unknowns, times, rtol) if here is None else here
                up, down = (2 * here - down, down) if np.isfinite(down).all() else (up, 2 * here - up)
            columns.append((up - down) / (2 * step[k]))
        return np.stack(columns, -1)


def with_values(model: Model, unknowns: Sequence[float] | np.ndarray) -> Model:
    assert model.fit
    return vary(model, dict(zip(model.fit.unknowns, map(float, unknowns), strict=True)))


def simulated(model: Model, unknowns: np.ndarray, end: float, tol: float) -> Solution:
    assert model.fit
    return simulate_once(during_data(with_values(model, unknowns), end), model.fit.controls, tol)


def observed_in(solution: Solution, observed: Mapping[str, Observed], times: np.ndarray) -> np.ndarray:
    """(times, columns), from a simulation."""
    curves, model = curves_of(solution), solution.model
    grid, back = np.unique(np.r_[model.start, times], return_inverse=True)

    def since_last(integrand: Expression) -> np.ndarray:
        t, weights = (curves.mesh[:-1], 1.0) if model.step else gauss_rule(np.union1d(curves.mesh, grid))
        spans = np.searchsorted(grid, t + model.step / 2)
        return np.bincount(spans, weights * curves.function(integrand)(t), len(grid) + 1)[: len(grid)]

    columns = []
    for each in observed.values():
        body, terms = separate(model.inline(each.expression))
        values = {
            name: since_last(term.argument)
            if term.op == "integral"
            else np.full(len(grid), curves.figure(Call(term.op, (term.argument,))))
            for name, term in terms.items()
        }
        columns.append(curves.function(body, values)(grid))
    return np.column_stack(columns)[back[1:]]
