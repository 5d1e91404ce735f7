"""The optimality system of a model with indices, with each family once.

The lines of the file are differentiated as they stand. Where S[age - 1] occurs under the index age, the slope by S[age]
is that term with age + 1 in place of age, and the indices that this does not fix are summed over. The slopes and H
itself are held against those of the model as written out, and are given up if they differ.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy

from ocp.analysis.derivation.grouping import grouped
from ocp.analysis.derivation.hamiltonian import Parts, symbol
from ocp.analysis.derivation.subscripts import Indices, Subscript
from ocp.analysis.tidy import Tidier
from ocp.errors import InputError
from ocp.expressions.graph import Evaluated
from ocp.expressions.notation import member_name, subscripted
from ocp.expressions.printing import to_text
from ocp.expressions.symbolic import to_sympy
from ocp.expressions.tree import (
    HORIZON_FUNCTIONS,
    JUMPS,
    ONE,
    ZERO,
    Call,
    Expression,
    Name,
    Number,
    add,
    multiply,
    names,
    negate,
    substitute,
)
from ocp.model.groups.indices import Family, Groups
from ocp.model.groups.terms import expand
from ocp.model.lines import constraint_lines, lines_of
from ocp.model.schema import Model, objective_sign
from ocp.model.writing_out import written_out
from ocp.problem.conversion import standard_form, varies
from ocp.problem.form import Equations

_CHECKED = 8  # members at each end of a family, and as many between
_ROUNDING = 1e-9
_RANDOM = (0.2, 0.8)  # the range of the values at which the result is checked


class NotByFamily(Exception):
    """The system must be derived member by member."""


@dataclass(frozen=True)
class _Term:
    """`weight` times `factor`, summed over the indices `over`."""

    weight: Expression  # 1, a costate or a multiplier
    factor: Expression
    over: tuple[str, ...] = ()

    def times(self, factor: Expression) -> "_Term":
        return replace(self, factor=multiply(self.factor, factor))


@dataclass(frozen=True)
class _RandomPoint:
    """Where what is derived by family is held against the standard form. H is the sum of `factors` times `parts`."""

    equations: Equations
    values: dict[str, float]
    factors: list[float]

    @classmethod
    def of(cls, model: Model) -> "_RandomPoint":
        random = np.random.default_rng(0)
        free = {name: replace(control, min=0, max=1) for name, control in model.controls.items()}
        problem = standard_form(replace(model, controls=free))
        equations = problem.equations
        costates = [f"lambda_{x}" for x in model.states]
        multipliers = [*(f"eta_{p.name}" for p in equations.paths), *(f"nu_{e.name}" for e in equations.ends)]
        drawn = sorted((*equations.states, *equations.controls, *costates, *multipliers))
        values = {name: random.uniform(*_RANDOM) for name in drawn}
        values |= problem.constants | {"t": random.uniform(problem.start, problem.end[0])}
        signed = [problem.sign * values[name] for name in multipliers]
        return cls(equations, values, [problem.sign, *(values[name] for name in costates), *signed])

    def parts(self, at_end: bool, rates: Sequence[Expression]) -> list[Expression]:
        """Of H, or `at_end` of the terminal cost with the constraints."""
        equations = self.equations
        functionals = [equations.objective, *(end.functional for end in equations.ends)]
        own, *ends = (each.terminal if at_end else each.running for each in functionals)
        return [own, *(ZERO if at_end else e for e in (*rates, *(p.expression for p in equations.paths))), *ends]


class FamilyHamiltonian:
    def __init__(self, model: Model) -> None:
        self.model, self.sign = model, objective_sign(model)
        self.constraints = constraint_lines(model)
        states = dict.fromkeys(subscripted(name)[0] for name in model.states)
        own = {name: family.indices for name, family in model.groups.families.items()}
        self.multipliers, self.paths = {}, set[str]()  # the latter has the constraints that hold at all times
        for key in self.constraints:
            member = next(name for name in model.constraints if subscripted(name)[0] == subscripted(key)[0])
            if varies(model, model.constraints[member].excess):
                self.paths.add(key)
            self.multipliers[key] = f"{'eta' if key in self.paths else 'nu'}_{key}"
        weights = {f"lambda_{name}": own.get(name, ()) for name in states}
        weights |= dict(map(subscripted, self.multipliers.values()))
        if any(name in own or name in model.parameters or not name.isidentifier() for name in weights):
            raise NotByFamily
        self.weights, self.indices = weights, Indices(model.groups.indices, own | weights)
        self.lines: dict[str, dict[tuple[str, ...], Expression]] = defaultdict(dict)
        for section in ("definitions", "outcomes"):
            for key, line in lines_of(model, section).items():
                self.lines[subscripted(key)[0]][subscripted(key)[1]] = line
        for key, line in lines_of(model, "dynamics").items():
            self.lines[f"lambda_{subscripted(key)[0]}"][subscripted(key)[1]] = line
        self.states = [self.general(name) for name in states]
        self.order = [
            *dict.fromkeys(
                subscripted(name)[0]
                for name in (*model.parameters, *model.series, "t", *model.controls, *model.states, *model.definitions)
            ),
            *weights,
        ]

    def general(self, name: str) -> str:
        return f"{name}[{', '.join(indices)}]" if (indices := self.indices.families.get(name)) else name

    def slope(self, key: str, at_end: bool = False, sign: int = 1) -> Expression:
        """`sign` times H's by a family or a name, or `at_end` that of the terminal cost with the constraints."""
        target, goal = subscripted(key), "final" if at_end else "integral"
        found = list(self._terms(lines_of(self.model, "objective")[self.model.sense], _Term(ONE, ONE), target, goal))
        for name, constraint in self.constraints.items():
            given, is_path = self._fresh(subscripted(name)[1]), name in self.paths
            weight, excess = (self._renamed(e, given) for e in (Name(self.multipliers[name]), constraint.excess))
            term = _Term(weight, Number(self.sign), tuple(each.base for each in given.values()))
            found += () if is_path and at_end else self._terms(excess, term, target, None if is_path else goal)
        for state in () if at_end else self.states:
            name, own = subscripted(f"lambda_{state}")
            over = tuple(map(self.indices.fresh, own))
            weight = Name(member_name(name, over) if over else name)
            found += self._through(weight, _Term(weight, ONE, over), target, None)
        result = self._summed([term.times(Number(sign)) for term in found], set(target[1]))
        if at_end:
            moving = (*self.model.states, *self.model.definitions)
            stems = {subscripted(name)[0] for name in moving}
            result = _outside(
                result, {name: Call("final", (Name(name),)) for name in names(result) if subscripted(name)[0] in stems}
            )
        self._check_slope(key, result, at_end, sign)
        return result

    def _terms(
        self, line: Expression, term: _Term, target: tuple[str, tuple[str, ...]], goal: str | None
    ) -> Iterator[_Term]:
        """Those of `term` times the line's slope. With a `goal`, only through that horizon term."""
        leaves: dict[Expression, sympy.Expr] = {}
        value = in_leaves(line, leaves)
        back = {str(name): leaf for leaf, name in leaves.items()}
        for leaf, name in leaves.items():
            if not self.depends(leaf, target[0]) or (partial := value.diff(name)) == 0:
                continue
            inner = term.times(substitute(Tidier(back)(partial), back))
            if isinstance(leaf, Name) and subscripted(leaf.name)[0] == target[0]:
                yield from () if goal else self._fixed(inner, subscripted(leaf.name)[1], target[1])
            elif not isinstance(leaf, Call):
                yield from self._through(leaf, inner, target, goal)
            elif leaf.op == "sum":
                yield from self._within_sum(leaf, inner, target, goal)
            elif leaf.op == "if":
                for branch, values in zip(leaf.args[1:], ((ONE, ZERO), (ZERO, ONE)), strict=True):
                    yield from self._terms(branch, inner.times(Call("if", (leaf.args[0], *values))), target, goal)
            elif leaf.op == goal:
                yield from self._terms(leaf.args[0], inner, target, None)

    def _within_sum(
        self, node: Call, term: _Term, target: tuple[str, tuple[str, ...]], goal: str | None
    ) -> Iterator[_Term]:
        given = self._fresh(tuple(map(to_text, node.args[:-1])))
        over = (*term.over, *(each.base for each in given.values()))
        return self._terms(self._renamed(node.args[-1], given), replace(term, over=over), target, goal)

    def _through(
        self, leaf: Expression, term: _Term, target: tuple[str, tuple[str, ...]], goal: str | None
    ) -> Iterator[_Term]:
        """Into the lines of a definition or an equation. A member's own line counts by how it differs."""
        name, texts = subscripted(to_text(leaf))
        wanted, lines, own = list(map(self.indices.read, texts)), self.lines[name], self.indices.families.get(name, ())
        general = next(
            (
                key
                for key in lines
                if all(self.indices.members.get(a) == self.indices.members[b] for a, b in zip(key, own, strict=True))
            ),
            None,
        )
        for key, line in lines.items():
            inner = self._pinned(term, wanted, key)
            at = [each if k in self.indices.members else Subscript(k) for k, each in zip(key, wanted, strict=True)]
            given = dict(zip(own, at, strict=True))
            line = self._renamed(
                line, given | {k: a for k, a in zip(key, at, strict=True) if k in self.indices.members}
            )
            if general is not None and key != general:
                line = add(line, negate(self._renamed(lines[general], given | dict(zip(general, at, strict=True)))))
            yield from self._terms(line, inner, target, goal) if inner.factor != ZERO else ()

    def _pinned(self, term: _Term, wanted: list[Subscript], key: tuple[str, ...]) -> _Term:
        """Only that part of the term in which the subscripts are the members that a line's key names."""
        for k, member in enumerate(key):
            base, shift = wanted[k]
            if member in self.indices.members:
                continue
            if base in term.over and not any(s.base == base for s in wanted[:k] + wanted[k + 1 :]):
                pinned = self.indices.moved(member, -shift, base)
                term = self._given(term, base, Subscript(pinned)) if pinned else term.times(ZERO)
            else:
                term = term.times(self.indices.equal(wanted[k], member))
        return term

    def _given(self, term: _Term, index: str, subscript: Subscript) -> _Term:
        """No longer summed over the index, which is this subscript."""
        weight, factor = (self.indices.renamed(part, {index: subscript}) for part in (term.weight, term.factor))
        return _Term(weight, factor, tuple(each for each in term.over if each != index))

    def _fixed(self, term: _Term, texts: tuple[str, ...], free: tuple[str, ...]) -> Iterator[_Term]:
        """With the occurrence's subscripts made those of the target."""
        subscripts = list(map(self.indices.read, texts))
        for k, index in enumerate(free):
            base, shift = subscripts[k]
            if base in term.over:
                term = self._given(term, base, Subscript(index, -shift))
                subscripts = [Subscript(index, s.shift - shift) if s.base == base else s for s in subscripts]
            else:
                term = term.times(self.indices.equal(Subscript(index), base))
        yield term

    def _summed(self, terms: list[_Term], free: set[str]) -> Expression:
        sums: dict[tuple[str, ...], Parts] = defaultdict(lambda: defaultdict(lambda: sympy.S.Zero))
        leaves: dict[Expression, sympy.Expr] = {}
        for term in terms:
            given, taken = {}, set(free)
            for index in term.over:
                given[index] = Subscript(name := self.indices.free(index, taken))
                taken.add(name)
            weight, factor = (
                self.indices.renamed(e, given, self.indices.free, frozenset(taken)) for e in (term.weight, term.factor)
            )
            sums[tuple(sorted(taken - free))][in_leaves(weight, leaves)] += in_leaves(factor, leaves)
        back = {str(name): leaf for leaf, name in leaves.items()}

        def rank(name: str) -> int:
            stem = subscripted(to_text(back[name]))[0]
            return self.order.index(stem) if stem in self.order else len(self.order) - len(self.weights) - 1

        tidy = Tidier(sorted(back, key=rank))
        parts = {
            over: substitute(tidy(grouped(own)), back)
            for over, own in sorted(sums.items(), key=lambda item: len(item[0]))
        }
        return add(
            *(Call("sum", (*map(Name, over), part)) if over else part for over, part in parts.items() if part != ZERO)
        )

    def _fresh(self, subscripts: tuple[str, ...]) -> dict[str, Subscript]:
        return {each: Subscript(self.indices.fresh(each)) for each in subscripts if each in self.indices.members}

    def _renamed(self, line: Expression, given: Mapping[str, Subscript]) -> Expression:
        return self.indices.renamed(line, given, lambda index, _: self.indices.fresh(index))

    def depends(self, node: Expression, target: str) -> bool:
        stems = {subscripted(name)[0] for name in names(node)}
        return target in stems or any(
            self.depends(line, target)
            for stem in stems - self.weights.keys()
            for line in self.lines.get(stem, {}).values()
        )

    def check_value(self, hamiltonian: Expression) -> None:
        """H as it is printed, with f_x for the rate of x. Raises NotByFamily."""
        point, random = self._point, np.random.default_rng(1)
        rates = {f"f_{x}": random.uniform(*_RANDOM) for x in self.model.states}
        if not rates.keys().isdisjoint(point.values):
            raise NotByFamily
        parts = point.parts(False, list(map(Name, rates)))
        values = point.values | rates
        with np.errstate(all="ignore"):
            terms = np.multiply(point.factors, Evaluated(parts, values).results)
            found = Evaluated([written_out(self.model, self._expanded(hamiltonian, {}))], values).results[0]
        if not abs(found - terms.sum()) <= _ROUNDING * np.abs(terms).sum():
            raise NotByFamily

    def _check_slope(self, key: str, slope: Expression, at_end: bool, sign: int) -> None:
        """For the members at the ends of the family, and some between."""
        model, point, groups, name = self.model, self._point, self._groups, subscripted(key)[0]
        every = groups.covered(key) if name in groups.families else [()]
        chosen = {*every[:_CHECKED], *every[-_CHECKED:], *every[:: len(every) // _CHECKED + 1]}
        with np.errstate(all="ignore"):
            parts = point.parts(at_end, point.equations.dynamics)
            true = Evaluated(parts, point.values).gradient(point.factors, model.groups.members(name))
            for cell in chosen:
                tree = _without_final(self._expanded(slope, groups.binding(key, cell) if cell else {}))
                found = Evaluated([written_out(model, tree)], point.values).results[0]
                wanted = sign * true.get(member_name(name, cell) if cell else name, 0.0)
                if not abs(found - wanted) <= _ROUNDING * (abs(wanted) + max(map(abs, true.values()), default=0.0)):
                    raise NotByFamily

    def _expanded(self, line: Expression, binding: Mapping[str, str]) -> Expression:
        try:
            return expand(line, self._groups, binding)
        except (InputError, ValueError):
            raise NotByFamily from None

    @cached_property
    def _groups(self) -> Groups:
        """With the families of the costates, the multipliers and the rates."""
        rates = dict(subscripted(f"f_{state}") for state in self.states)
        cells = Groups(self.indices.members).cells
        families = {
            name: Family(own, tuple(member_name(name, cell) for cell in cells(own)))
            for name, own in (rates | self.weights).items()
            if own
        }
        return Groups(self.indices.members, {**families, **self.model.groups.families})

    @cached_property
    def _point(self) -> _RandomPoint:
        return _RandomPoint.of(self.model)


def in_leaves(node: Expression, leaves: dict[Expression, sympy.Expr]) -> sympy.Expr:
    """With a symbol for each name, sum, jump and horizon term."""

    def named(part: Expression) -> Expression:
        if isinstance(part, Number):
            return part
        if isinstance(part, Call) and part.op not in ("sum", *JUMPS, *HORIZON_FUNCTIONS):
            return Call(part.op, tuple(map(named, part.args)))
        return Name(str(leaves.setdefault(part, symbol(f"#{len(leaves)}"))))

    tree = named(node)
    return to_sympy(tree, {name: symbol(name) for name in names(tree)})


def _outside(node: Expression, replacements: Mapping[str, Expression]) -> Expression:
    """With names replaced, but not within horizon terms."""
    if isinstance(node, Call):
        return (
            node if node.op in HORIZON_FUNCTIONS else Call(node.op, tuple(_outside(a, replacements) for a in node.args))
        )
    return substitute(node, replacements)


def _without_final(node: Expression) -> Expression:
    if not isinstance(node, Call):
        return node
    return node.args[0] if node.op == "final" else Call(node.op, tuple(map(_without_final, node.args)))
