"""The standard form's Hamiltonian in SymPy, with parameters as symbols and the file's sign of the objective."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping

import sympy

from ocp.analysis.tidy import Tidier
from ocp.expressions.horizon import final_name, initial_name, separate
from ocp.expressions.printing import to_text
from ocp.expressions.symbolic import to_sympy
from ocp.expressions.tree import (
    JUMPS,
    ONE,
    TIME,
    ZERO,
    Call,
    Constraint,
    Expression,
    Name,
    Number,
    abridge,
    add,
    multiply,
    names,
    reached,
    substitute,
    uses,
)
from ocp.model.schema import Model
from ocp.model.writing_out import unknowns
from ocp.problem.conversion import pointwise_form, standard_form
from ocp.problem.form import Functional

Parts = dict[sympy.Expr, sympy.Expr]  # {1, a costate or a multiplier: what it multiplies}


def symbol(name: str) -> sympy.Expr:
    return sympy.Symbol(name, real=True)


def total(parts: Parts) -> sympy.Expr:
    return sympy.Add(*(weight * part for weight, part in parts.items()))


class Hamiltonian:
    """H is the total of `parts`, and the terminal cost, with the end constraints adjoined, that of `terminal`."""

    def __init__(self, model: Model, strategy: str) -> None:
        problem = standard_form(model, strategy, lower=False)
        self.model, self.sign, self.held = model, int(problem.sign), problem.held
        equations = problem.equations
        self.controls, self.policy = equations.controls, problem.policy
        self._unknown = {*model.states, *model.controls, *problem.policy.decisions, final_name("t")}
        self.constraints = dict(model.constraints)
        if model.ending:
            self.constraints["time.end"] = Constraint(Call("final", (TIME,)), "==", model.ending)
        self.values = {symbol(name): to_sympy(Number(p.value), {}) for name, p in model.parameters.items()}
        # A definition that is linear in the states, such as N, gets its name back, as in a paper.
        self._named: dict[Expression, str] = {}
        states = {symbol(name) for name in model.states}
        self.kept: Parts = {}
        self.jumps: set[str] = set()  # the symbols that `in_sympy` has made for jumps
        spelt = {name: self.in_sympy(model.inline(Name(name))) for name in _plain_definitions(model)}
        self.kept = {
            symbol(name): value
            for name, value in spelt.items()
            if not any(value.diff(x).free_symbols & states for x in value.free_symbols & states)
        }
        self._named = {model.inline(Name(name)): name for name in reversed(spelt) if symbol(name) in self.kept}
        self.costates = self._fresh(("lambda", "psi"), equations.states)
        self.paths = self._fresh(("eta", "zeta"), [path.name for path in equations.paths])
        self.ends = self._fresh(("nu", "kappa"), [end.name for end in equations.ends])
        running, terminal = self._functional(equations.objective)
        self.parts: Parts = {sympy.S.One: running}
        self.parts |= dict(zip(self.costates.values(), map(self.in_sympy, equations.dynamics), strict=True))
        self.terminal: Parts = {sympy.S.One: terminal}
        for path in equations.paths:
            self.parts[self.paths[path.name]] = self.sign * self.in_sympy(path.expression)
        for end in equations.ends:
            self.parts[self.ends[end.name]], self.terminal[self.ends[end.name]] = self._functional(end.functional)
        # A peak is a number that its argument may not pass, and so brings a path constraint.
        peaks = {label: term for label, term in self.policy.inner.items() if term.time is None}
        stems = [f"{term.op}{k if len(peaks) > 1 else ''}" for k, term in enumerate(peaks.values(), 1)]
        self.peaks = dict(zip(peaks, self._fresh(("omega", "rho"), stems).values(), strict=True))
        for label, term in peaks.items():
            excess = self.in_sympy(term.argument) - symbol(label)
            self.parts[self.peaks[label]] = self.sign * (excess if term.op == "max" else -excess)
        ends = [at_end(name) for at_end in (initial_name, final_name) for name in (*model.states, "t")]
        weights = [str(weight) for weight in self.parts]
        self.tidy = Tidier(
            [
                *model.parameters,
                *model.decisions,
                *model.series,
                "t",
                *model.controls,
                *model.states,
                *model.definitions,
                *ends,
                *weights,
            ]
        )

    def _fresh(self, stems: tuple[str, ...], suffixes: Iterable[str]) -> dict[str, sympy.Expr]:
        """stem_suffix for each suffix, with the first stem that makes none of the model's own names."""
        model, suffixes = self.model, list(suffixes)
        taken = {*model.parameters, *model.states, *model.controls, *model.definitions, *model.outcomes}
        taken |= {*model.series, *model.decisions}
        candidates = itertools.chain(stems, (f"{stems[0]}{k}" for k in itertools.count(1)))
        stem = next(stem for stem in candidates if not any(f"{stem}_{suffix}" in taken for suffix in suffixes))
        return {suffix: symbol(f"{stem}_{re.sub(r'[(.]', '_', suffix)}") for suffix in suffixes}

    def convert(self, expression: Expression) -> sympy.Expr:
        """Something that the file's [costates] evaluate at each time, in the symbols of `parts`."""
        return self.in_sympy(pointwise_form(self.model, expression, "costates", lower=False))

    def in_sympy(self, expression: Expression) -> sympy.Expr:
        """An expression of the standard form, with held controls as numbers."""
        tree = substitute(abridge(expression, self._named), {name: Number(x) for name, x in self.held.items()})
        named = _with_named_jumps(tree, self._unknown | {str(name) for name in self.kept})
        self.jumps |= names(named) - names(tree)
        return to_sympy(named, {name: symbol(name) for name in names(named) - {"pi"}})

    def _functional(self, functional: Functional) -> tuple[sympy.Expr, sympy.Expr]:
        """The integrand and the terminal part, with the file's sign."""
        at_end = {name: Name(final_name(name)) for name in ("t", *self.model.states)}
        terminal = self.in_sympy(substitute(functional.terminal, at_end))
        return self.sign * self.in_sympy(functional.running), self.sign * terminal

    def slopes(self, name: str, parts: Mapping[sympy.Expr, sympy.Expr] | None = None) -> Parts:
        """The derivative of each part by a state or control, through the definitions that keep their names."""
        x = symbol(name)
        inner = {x: sympy.S.One} | {kept: value.diff(x) for kept, value in self.kept.items() if value.has(x)}
        slopes = {
            weight: sympy.Add(*(part.diff(y) * inner[y] for y in part.free_symbols & inner.keys()))
            for weight, part in (self.parts if parts is None else parts).items()
        }
        return {weight: slope for weight, slope in slopes.items() if slope != 0}

    def costate_rate(self, state: str) -> Parts:
        return {weight: costate_sign(self.model) * slope for weight, slope in self.slopes(state).items()}


def costate_sign(model: Model) -> int:
    """Of dH/dx in a costate's equation, whose left side is a right-sided derivative or a value in two of the kinds."""
    return 1 if model.kind in ("fractional", "discrete") else -1


def _with_named_jumps(node: Expression, unknown: set[str]) -> Expression:
    """A jump is given in advance, so it is a symbol with its own text for a name, unless its branches are not."""
    if not isinstance(node, Call):
        return node
    if node.op in JUMPS and names(node).isdisjoint(unknown):
        return Name(to_text(node))
    if node.op != "if":
        return Call(node.op, tuple(_with_named_jumps(arg, unknown) for arg in node.args))
    one, other = (Name(to_text(Call("if", (node.args[0], *values)))) for values in ((ONE, ZERO), (ZERO, ONE)))
    branches = (_with_named_jumps(branch, unknown) for branch in node.args[1:])
    return add(*map(multiply, (one, other), branches))


def _plain_definitions(model: Model) -> Iterator[str]:
    """Those that the problem uses, and that are made of t, states and parameters alone."""
    direct = names(*model.dynamics.values(), *(c.excess for c in model.constraints.values()), model.objective or ZERO)
    used = reached(direct, {**model.definitions, **model.outcomes})
    for name in filter(used.__contains__, model.definitions):
        value = model.inline(Name(name))
        if (
            names(value).isdisjoint((*model.controls, *unknowns(model)))
            and not separate(value)[1]
            and not uses(value, "delayed")
        ):
            yield name
