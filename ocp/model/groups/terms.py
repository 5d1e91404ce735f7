"""An expression with subscripts and sums, written out for one member."""

from collections.abc import Mapping

from ocp import limits
from ocp.errors import InputError
from ocp.expressions.hints import nearest
from ocp.expressions.notation import subscripted
from ocp.expressions.numeric import evaluate_constant
from ocp.expressions.printing import to_text
from ocp.expressions.tree import COMPARISONS, EQUALITIES, ZERO, Call, Expression, Name, Number, add, names, negate
from ocp.model.groups.indices import Groups, label, number_of


def expand(
    node: Expression, groups: Groups, binding: Mapping[str, str], in_steps: bool = False, keyed: bool = True
) -> Expression:
    """`binding` gives the members that indices stand for. Raises InputError, which names no place.

    `in_steps` is for discrete time, where a sum without an index is the horizon's integral. `keyed` says that the
    expression stands under a key, which can take indices.
    """
    return _Expansion(groups, in_steps, keyed).visit(node, binding) or ZERO


class _Expansion:
    def __init__(self, groups: Groups, in_steps: bool, keyed: bool) -> None:
        self.groups, self.in_steps, self.keyed, self.terms = groups, in_steps, keyed, 0

    def visit(self, node: Expression, binding: Mapping[str, str]) -> Expression | None:
        """None for a term with a factor or a divisor that is shifted past the ends, so that 0/0 never arises."""
        if not isinstance(node, Call):
            return self.name(node, binding) if isinstance(node, Name) else node
        if node.op == "sum":
            return self.sum(node, binding)
        if node.op == "if" and (holds := self.decided(node.args[0], binding)) is not None:
            return self.visit(node.args[1 if holds else 2], binding)
        args = [self.visit(arg, binding) for arg in node.args]
        if node.op == "+":
            return add(*(arg for arg in args if arg)) if any(args) else None
        if args[0] is None if node.op in ("neg", "^", "delayed") else node.op in ("*", "/") and None in args:
            return None
        return Call(node.op, tuple(arg or ZERO for arg in args))

    def name(self, node: Name, binding: Mapping[str, str]) -> Expression | None:
        groups, (name, subscripts) = self.groups, subscripted(node.name)
        if name in groups.families and not self.keyed:
            self.check_one_member(name, subscripts, binding)
        if name in groups.families and subscripts:
            member = groups.resolve(name, subscripts, binding)
            return None if member is None else Name(member)
        if subscripts:
            near = nearest(name, groups.families)
            advice = f"Did you mean {near}[...]?" if near else f"For a product, write {name}*(...)."
            raise InputError(f"'{name}' is not defined with indices. {advice}")
        if name in groups.families:
            own = ", ".join(groups.families[name].indices)
            raise InputError(f"{name} has indices. Write {name}[{own}], or sum({own}, {name}[{own}]) for its total.")
        if name not in groups.indices:
            return node
        if name not in binding:
            raise InputError(f"{name} has no value here. Put it in the key, or write sum({name}, ...).")
        if (number := number_of(binding[name])) is None:
            raise InputError(f"the members of {name} are not numbers. Give each a value, in a parameter with [{name}].")
        return Number(number) if number >= 0 else negate(Number(-number))

    def check_one_member(self, name: str, subscripts: tuple[str, ...], binding: Mapping[str, str]) -> None:
        family = self.groups.families[name]
        if free := [
            each for each in subscripts or family.indices if each in self.groups.indices and each not in binding
        ]:
            general = f"{name}[{', '.join(subscripts or family.indices)}]"
            cause = f"{free[0]} has no value here" if subscripts else f"{name} has indices"
            advice = f"Name a member, as {family.members[0]}, or write sum({', '.join(free)}, {general}) for the total"
            raise InputError(f"{cause}. {advice}. A value for each member needs a line under [definitions].")

    def sum(self, node: Call, binding: Mapping[str, str]) -> Expression | None:
        if not (over := list(map(to_text, node.args[:-1]))):
            if self.in_steps:
                return Call("integral", (self.visit(node.args[0], binding) or ZERO,))
            raise InputError("sum() needs an index, as in sum(age, S[age]). Over time, write integral().")
        indices = [text for text in map(to_text, node.args[1:]) if text in self.groups.indices]
        if over[0] not in self.groups.indices and len(indices) == len(over):
            raise InputError(f"in sum() the index comes first. Write sum({', '.join(indices)}, {over[0]}).")
        for index in over:
            if index not in self.groups.indices:
                known = ", ".join(self.groups.indices) or "none, since it has no [indices]"
                raise InputError(f"sum() runs over indices, and '{index[:40]}' is not one. The model has {known}.")
        cells = self.groups.cells(over)
        self.terms += len(cells)
        if self.terms > limits.MEMBERS:
            raise InputError(f"its sums have more than the limit of {limits.MEMBERS:,} terms.")
        terms = [self.visit(node.args[-1], {**binding, **dict(zip(over, cell, strict=True))}) for cell in cells]
        return add(*(term for term in terms if term)) if any(terms) else None

    def decided(self, condition: Expression, binding: Mapping[str, str]) -> bool | None:
        """A condition on indices alone."""
        assert isinstance(condition, Call)
        if condition.op in COMPARISONS:
            if not names(condition) or not names(condition) <= binding.keys():
                return None
            return bool(evaluate_constant(self.visit(condition, binding) or ZERO, {}))
        assert condition.op in EQUALITIES
        texts = list(map(to_text, condition.args))
        if not (indices := [text for text in texts if text in binding]):
            raise InputError("== and != compare an index with a member or another index. Otherwise use < or >.")
        for text in (text for text in texts if text not in binding):
            if label(text) not in self.groups.indices[indices[0]]:
                raise InputError(f"'{text[:40]}' is not a member of {indices[0]}, nor an index that has a value here.")
        first, second = (binding.get(text) or label(text) for text in texts)
        return (first == second) == (condition.op == "==")
