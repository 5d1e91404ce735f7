"""Well-posedness: that no class turns negative, and what each population's total does."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy

from ocp.analysis.exact import exact_constants
from ocp.analysis.flows import AT_REST, Flows
from ocp.analysis.interrupt import declining, within
from ocp.analysis.search import random_starts
from ocp.analysis.tidy import Tidier
from ocp.expressions.printing import to_text
from ocp.expressions.symbolic import to_sympy
from ocp.expressions.tree import ZERO, Expression, Name, Number, add, names, negate, substitute, tables_in
from ocp.model.kinds import WORDS
from ocp.problem.reduction.draft import usual_value

_WAVES = (sympy.sin, sympy.cos, sympy.tanh)
_SAMPLES = 40  # states at which to look for a drain; a proof is tried only if none shows one


@dataclass(frozen=True)
class Population:
    """Classes that flows join."""

    classes: tuple[str, ...]
    rate: Expression  # of their total
    constant: bool
    leaks: dict[str, Expression] = field(default_factory=dict)  # lost to no class, beyond what every class loses
    bound: float | None = None  # which the total never exceeds while no class is negative
    limit: float | None = None  # which it does not exceed in the long run
    control_leaks: dict[str, Expression] = field(default_factory=dict)  # what the controls that are off would add
    leaks_sought: bool = False  # not past the limits of symbolic work

    def to_dict(self) -> dict[str, Any]:
        leaks = {
            key: {name: to_text(x) for name, x in getattr(self, key).items()} for key in ("leaks", "control_leaks")
        }
        return vars(self) | {"classes": list(self.classes), "rate": to_text(self.rate), **leaks}


@dataclass(frozen=True)
class WellPosedness:
    invariant: bool | None  # the non-negative orthant; None if neither proved nor refuted
    drains: dict[str, Expression]  # {class: a term that can drain it when it is empty}
    populations: tuple[Population, ...]
    examined: bool = True  # not where the rates have jumps or corners in time
    kind: str = "ordinary"  # of the dynamics

    @property
    def message(self) -> str:
        if self.kind != "ordinary":
            return f"This is not examined with {WORDS[self.kind]}. A simulation warns of a class that turns negative."
        if not self.examined:
            return "This is examined only once the rates are frozen at one time."
        if self.drains:
            drains = (
                f"at {name} = 0 the term {to_text(term)} can still drain it" for name, term in self.drains.items()
            )
            return f"The non-negative orthant is not invariant: {'; '.join(drains)}."
        if self.invariant:
            return (
                "No class can turn negative: an empty class has no outflow, so the non-negative orthant is invariant."
            )
        return "No state was found at which an empty class is drained, but that there is none was not proved."

    def to_dict(self) -> dict[str, Any]:
        populations = [population.to_dict() for population in self.populations]
        return {"invariant": self.invariant, "message": self.message, "populations": populations}


def well_posedness(flows: Flows, limit: float) -> WellPosedness:
    system, populations = flows.system, []
    if tables_in(*system.dynamics) or system.model.kind != "ordinary":
        return WellPosedness(None, {}, (), False, system.model.kind)
    for members in flows.populations:
        classes, constant = system.listed(members), flows.is_closed(members)
        total = float(system.initial()[members].sum()) if constant else None
        plain = Population(classes, add(*itertools.compress(system.dynamics, members)), constant, {}, total, total)
        populations.append(within(limit, _balance, flows, members, plain) or plain)
    drains = _drains(flows)
    invariant = False if drains else within(limit, _inflows_only, flows) or None
    return WellPosedness(invariant, drains, tuple(populations))


def _drains(flows: Flows) -> dict[str, Expression]:
    """Look for an empty class with a negative rate, with the others large and small."""
    system, count = flows.system, len(flows.system.states)
    random = np.random.default_rng(0)
    x = random_starts(flows, system.initial(), [np.ones(count, bool)], _SAMPLES) * 10 ** random.uniform(
        -3, 4, (_SAMPLES, 1)
    )
    drains: dict[str, Expression] = {}
    for point in x * (random.random(x.shape) > 0.2):
        time = random.uniform(system.model.start, system.model.end[1])
        parts = flows.field(point * (1 - np.eye(count)), system.constants, time)
        own = np.where(flows.rows.T > 0, parts, 0)  # (emptied class, its parts)
        with np.errstate(invalid="ignore"):
            for i in np.flatnonzero(own.sum(axis=1) < -AT_REST * abs(own).sum(axis=1)):
                drains.setdefault(system.states[i], system.abridge(flows.parts[own[i].argmin()].expression))
    return drains


def _numbers(flows: Flows) -> dict[str, sympy.Expr]:
    """The constants' values, and symbols for the states and t."""
    time = sympy.Symbol("t", nonnegative=flows.system.model.start >= 0 or None, real=True)
    states = {name: sympy.Symbol(name, nonnegative=True) for name in flows.system.states}
    return exact_constants(flows.system) | states | {"t": time}


def _when_empty(rate: Expression, state: str, numbers: dict[str, sympy.Expr]) -> sympy.Expr:
    # Max and Min refuse what has no value, such as 1/0, and so does a comparison of its size.
    with declining(ValueError, TypeError):
        return to_sympy(rate, numbers | {state: sympy.S.Zero})


def _never_negative(value: sympy.Expr) -> bool:
    """A proof, for all positive states and hence, by continuity, for those on the boundary."""
    if value.is_number:
        return bool(value.is_nonnegative)
    inside = {x: sympy.Dummy(positive=True) for x in value.free_symbols if x.is_nonnegative}
    for wave in value.atoms(*_WAVES):
        size = sympy.Dummy(positive=True)
        inside[wave] = (size - 1) / (size + 1)  # anything between -1 and 1
    for decay in value.atoms(sympy.exp):
        if decay.args[0].xreplace(inside).is_nonpositive:
            inside[decay] = 1 / (1 + sympy.Dummy(positive=True))
    value = value.xreplace(inside)
    if value.is_nonnegative or all(sympy.factor(term).is_nonnegative for term in sympy.Add.make_args(value)):
        return True
    return bool(sympy.factor(value).is_nonnegative)


def _inflows_only(flows: Flows) -> bool:
    numbers = _numbers(flows)
    for i, name in enumerate(flows.system.states):
        own = [term.expression for term in flows.terms if term.row == i]
        if not _never_negative(_when_empty(add(*own), name, numbers)):
            return False
    return True


def _balance(flows: Flows, members: np.ndarray, plain: Population) -> Population:
    """The total's equation with the flows between classes cancelled, what is left over in it, and the bounds."""
    system = flows.system
    symbols = {name: sympy.Symbol(name) for name in ("t", *system.values, *system.states)}
    off = {name: to_sympy(Number(system.values[name]), {}) for name in system.model.controls}
    off = {name: value for name, value in off.items() if name not in system.controls}
    rest, common = _net_terms(flows, members, symbols | off)
    tidy, numbers = Tidier([*system.values, "t", "total of", *system.states]), _numbers(flows)
    whole = {"total of": add(*map(Name, plain.classes))}  # no user's name, and not multiplied out
    rate = substitute(tidy(sympy.Add(*rest, sympy.factor_terms(common) * sympy.Symbol("total of"))), whole)
    result = replace(plain, rate=rate, leaks=_leaks(map(tidy, rest), plain.classes, numbers), leaks_sought=True)
    if acting := {name: system.model.controls[name] for name in off.keys() & names(plain.rate)}:
        idle = {symbols[name]: off[name] for name in acting}
        added = (sympy.factor_terms(sympy.expand(x - x.xreplace(idle))) for x in _net_terms(flows, members, symbols)[0])
        on = {name: to_sympy(Number(usual_value(each.min, each.max)), {}) for name, each in acting.items()}
        result = replace(result, control_leaks=_leaks(map(tidy, added), plain.classes, numbers | on))
    if plain.constant:
        return result
    limit = _limit(to_sympy(rate, numbers), [numbers[name] for name in plain.classes])
    total = float(system.initial()[members].sum())
    return result if limit is None else replace(result, bound=max(total, limit), limit=limit if limit >= 0 else None)


def _net_terms(
    flows: Flows, members: np.ndarray, symbols: dict[str, sympy.Expr]
) -> tuple[list[sympy.Expr], sympy.Expr]:
    """The terms that do not cancel in the total's equation, and apart from them the coefficient of the total."""
    net = {}  # shape: coefficient
    for group in flows.alike.values():
        if own := [flows.terms[k] for k in group if members[flows.terms[k].row]]:
            coefficient = sympy.expand(to_sympy(add(*(term.coefficient for term in own)), symbols))
            if coefficient != 0 and sympy.cancel(coefficient) != 0:
                net[to_sympy(own[0].varying, symbols)] = sympy.factor_terms(coefficient)
    states = [symbols[name] for name in flows.system.listed(members)]
    # What every class loses or gains alike, such as natural death, is written in the total.
    shared = set.intersection(*(set(sympy.Add.make_args(sympy.expand(net.get(x, 0)))) for x in states))
    common = sum(shared, sympy.S.Zero) if len(states) > 1 else sympy.S.Zero
    rest = [sympy.factor_terms(sympy.expand(net.pop(x, 0) - common)) * x for x in states]
    return rest + [coefficient * shape for shape, coefficient in net.items()], common


def _leaks(
    terms: Iterable[Expression], classes: Sequence[str], numbers: dict[str, sympy.Expr]
) -> dict[str, Expression]:
    """The losses among the terms, each under the class that it needs."""
    leaks: dict[str, Expression] = {}
    for term in terms if len(classes) > 1 else ():
        if (value := to_sympy(term, numbers)) == 0:
            continue
        owners = [name for name in classes if _when_empty(term, name, numbers) == 0]
        if owners and _never_negative(-value):
            leaks[owners[0]] = add(leaks.get(owners[0], ZERO), negate(term))
    return leaks


def _limit(rate: sympy.Expr, states: list[sympy.Expr]) -> float | None:
    """The total N above which it cannot grow, from rate <= a + b N + c N^2. It is -inf if N never grows."""
    pairs = list(itertools.combinations_with_replacement(states, 2))
    allowed = {sympy.S.One, *states, *(x * y for x, y in pairs)}
    coefficients: dict[sympy.Expr, float] = {}
    for term in sympy.Add.make_args(sympy.expand(rate, power_exp=False, multinomial=False)):
        number, shape = term.as_coeff_Mul()
        if waves := [factor for factor in sympy.Mul.make_args(shape) if factor.func in _WAVES]:
            number, shape = abs(number), shape / sympy.Mul(*waves)
        if shape.is_number:
            number, shape = number * shape, sympy.S.One
        if shape in allowed:
            coefficients[shape] = coefficients.get(shape, 0) + float(number)
        elif not _never_negative(-term):
            return None
    a, b = max(coefficients.get(sympy.S.One, 0), 0), max(coefficients.get(x, 0) for x in states)
    c = max(coefficients.get(x * y, 0) / (1 if x == y else 2) for x, y in pairs)
    if c < 0:
        return 2 * a / (math.sqrt(b * b - 4 * a * c) - b) if b < 0 else (b + math.sqrt(b * b - 4 * a * c)) / (-2 * c)
    if c == 0 and b <= 0:
        return a / -b if b < 0 else None if a else -math.inf
    # Only some classes are crowded, as with logistic growth of the susceptible: rate <= a + peaks - decay N.
    crowded = [x for x in states if coefficients.get(x * x, 0) < 0]
    decay = min((-coefficients.get(x, 0) for x in states if x not in crowded), default=b)
    if c > 0 or decay <= 0:
        return None
    return (a + sum(max(coefficients.get(x, 0) + decay, 0) ** 2 / (-4 * coefficients[x * x]) for x in crowded)) / decay
