"""The parts of an optimality system beside the slopes, for a model with indices."""

import math

import sympy

from ocp.analysis.derivation.families import FamilyHamiltonian, NotByFamily, in_leaves
from ocp.analysis.derivation.hamiltonian import costate_sign
from ocp.analysis.derivation.laws import ControlLaw
from ocp.analysis.derivation.parts import Derivation, Multiplier
from ocp.analysis.tidy import Tidier
from ocp.expressions.notation import member_name, subscripted
from ocp.expressions.tree import (
    HORIZON_FUNCTIONS,
    ZERO,
    Call,
    Expression,
    Name,
    Number,
    add,
    multiply,
    negate,
    substitute,
    uses,
)
from ocp.model.groups.quantities import by_family
from ocp.model.lines import lines_of
from ocp.model.schema import Model
from ocp.problem.conversion import standard_form


def derive_by_family(model: Model, strategy: str) -> Derivation | None:
    """None where the model has more than this can state, or its lines are not regular enough."""
    problem = standard_form(model, strategy, lower=False)
    off = by_family(model.groups, problem.held)
    on = list(dict.fromkeys(subscripted(name)[0] for name in problem.equations.controls))
    partly = any(subscripted(each.name)[0] in on or len({problem.held[m] for m in each.members}) > 1 for each in off)
    if (
        partly
        or problem.policy.decisions
        or problem.policy.inner
        or problem.free_time
        or model.costates
        or model.delayed
    ):
        return None
    try:
        h = FamilyHamiltonian(model)
        rates = {state: h.slope(state, sign=costate_sign(model)) for state in h.states}
        ends = {state: h.slope(state, at_end=True) for state in h.states}
        laws = {(key := h.general(name)): _law(h, key) for name in on}
        h.check_value(hamiltonian := _hamiltonian(h))
    except NotByFamily:
        return None
    multipliers = {key: Multiplier(h.multipliers[key], each, key in h.paths) for key, each in h.constraints.items()}
    where = {f"f_{key}": line for key, line in lines_of(model, "dynamics").items()} | lines_of(model, "definitions")
    where |= {each.name: Number(problem.held[each.members[0]]) for each in off}
    return Derivation(
        model, where, hamiltonian, {x: f"lambda_{x}" for x in h.states}, rates, ends, None, multipliers, laws
    )


def _hamiltonian(h: FamilyHamiltonian) -> Expression:
    terms = [_integrand(h, lines_of(h.model, "objective")[h.model.sense])]
    terms += [_summed(h, f"lambda_{state}", Name(f"f_{state}")) for state in h.states]
    for key, constraint in h.constraints.items():
        part = constraint.excess if key in h.paths else _integrand(h, constraint.excess)
        terms.append(_summed(h, h.multipliers[key], part if h.sign > 0 else negate(part)))
    return add(*terms)


def _summed(h: FamilyHamiltonian, weight: str, part: Expression) -> Expression:
    over, term = [each for each in subscripted(weight)[1] if each in h.indices.members], multiply(Name(weight), part)
    return Call("sum", (*map(Name, over), term)) if over and term != ZERO else term


def _integrand(h: FamilyHamiltonian, node: Expression) -> Expression:
    """Integrals have constant coefficients, so each may be replaced by its integrand, and the rest by 0."""
    if isinstance(node, Name) and len(lines := h.lines.get(subscripted(node.name)[0], {})) == 1:
        ((key, line),) = lines.items()
        given = dict(zip(key, map(h.indices.read, subscripted(node.name)[1]), strict=True))
        return _integrand(h, h.indices.renamed(line, given))
    if not isinstance(node, Call) or node.op in HORIZON_FUNCTIONS:
        return node.args[0] if uses(node, "integral") and isinstance(node, Call) else ZERO
    parts = [_integrand(h, arg) for arg in node.args]
    if node.op == "+" or not any(part != ZERO for part in parts):
        return add(*parts)
    return Call(node.op, tuple(arg if part == ZERO else part for arg, part in zip(node.args, parts, strict=True)))


def _law(h: FamilyHamiltonian, key: str) -> ControlLaw:
    slope, leaves = h.slope(key), dict[Expression, sympy.Expr]()
    controls = [h.model.controls[member] for member in h.model.groups.members(subscripted(key)[0])]
    if slope == ZERO or controls[0].changes is not None:
        return ControlLaw("absent" if slope == ZERO else "held", slope)
    value, name = in_leaves(slope, leaves), subscripted(key)[0]
    u = leaves.get(Name(member_name(*subscripted(key)) if "[" in key else key), sympy.Dummy())
    if any(own != u and h.depends(leaf, name) for leaf, own in leaves.items()) or value.diff(u, 2) != 0:
        return ControlLaw("implicit", slope)

    def bound(side: str, moving: str) -> Expression:
        values = {getattr(control, side) for control in controls}
        same = len(values) == 1 and not getattr(controls[0], moving)
        return Number(values.pop()) if same else Name(f"{name}_{side}{key.removeprefix(name)}")

    lower, upper = bound("min", "lower"), bound("max", "upper")
    if (curvature := value.diff(u)) == 0:
        return ControlLaw("switching", slope, bounds=(lower, upper))
    back = {str(own): leaf for leaf, own in leaves.items()}
    rest, curvature = (h.sign * each for each in (-value.xreplace({u: sympy.S.Zero}), curvature))
    law, convexity = (
        substitute(Tidier(back)(each), back) for each in (sympy.factor_terms(rest) / curvature, curvature)
    )
    for op, limit in (("max", lower), ("min", upper)):
        law = law if isinstance(limit, Number) and math.isinf(limit.value) else Call(op, (limit, law))
    return ControlLaw("clipped", slope, law, None if curvature.is_positive else convexity)
