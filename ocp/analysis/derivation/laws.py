"""What the minimum principle says of each control."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import sympy

from ocp.analysis.derivation.grouping import grouped
from ocp.analysis.derivation.hamiltonian import Hamiltonian, Parts, symbol, total
from ocp.analysis.interrupt import declining, within
from ocp.expressions.printing import to_text
from ocp.expressions.tree import ZERO, Call, Expression, Number, divide

_MOST_STATES, _MOST_OPERATIONS = 8, 300  # for a singular control; a longer one is of no use on paper
_MOST_ROOT_OPERATIONS = 60  # likewise, for the zeros of dH/du


@dataclass(frozen=True)
class Singular:
    order: int
    control: Expression
    legendre_clebsch: Expression  # at least 0 on an optimal arc


@dataclass(frozen=True)
class ControlLaw:
    kind: str  # "clipped", "switching", "bounds" (H's curvature has the wrong sign), "implicit" or "absent" (from H)
    # or "held": the integral of the slope over each period is what counts
    slope: Expression  # dH/du
    law: Expression | None = None
    convexity: Expression | None = None  # what must be positive for the law to hold, unless it always is
    singular: Singular | None = None
    stationary: tuple[Expression, ...] = ()  # the zeros of an implicit law's slope, if they have a closed form
    bounds: tuple[Expression, Expression] | None = None  # the lower and upper values of a switching law

    def to_dict(self) -> dict[str, Any]:
        def text(value: Expression | None) -> str | None:
            return None if value is None else to_text(value)

        arc = self.singular
        singular = arc and {
            "order": arc.order,
            "control": text(arc.control),
            "legendre_clebsch": text(arc.legendre_clebsch),
        }
        return {
            "kind": self.kind,
            "dH_du": text(self.slope),
            "law": text(self.law),
            "convexity": text(self.convexity),
            "singular": singular,
            "stationary": list(map(to_text, self.stationary)),
        }


def control_law(h: Hamiltonian, name: str, limit: float) -> ControlLaw:
    u, bounds = symbol(name), h.model.controls[name]
    actual = {weight: _as_it_stands(h, part, u) for weight, part in h.parts.items()}
    parts = h.slopes(name, actual)
    slope, curvature = h.tidy(grouped(parts)), total(parts).diff(u)
    if not parts:
        return ControlLaw("absent", slope)
    if bounds.changes is not None:
        return ControlLaw("held", slope)
    if curvature == 0:
        # A series or a jump is a mere symbol here, whose own rate of change is not known.
        timed = any(str(x) in h.model.series or str(x) in h.jumps for x in total(actual).xreplace(h.kept).free_symbols)
        cheap = (
            len(h.costates) <= _MOST_STATES and not h.paths and not h.peaks and not timed and h.model.kind == "ordinary"
        )
        singular = within(limit, _singular, h, actual, u) if cheap else None
        return ControlLaw(
            "switching", slope, singular=singular, bounds=(_bound(h, name, "min"), _bound(h, name, "max"))
        )
    power = _power(curvature, u)
    if power is None or (power != 1 and (power <= 0 or bounds.min < 0)):
        return ControlLaw("implicit", slope, stationary=within(limit, _stationary, h, grouped(parts), u) or ())
    # dH/du = a u^power - b
    a = sympy.factor_terms(h.sign * curvature.xreplace({u: sympy.S.One}) / power)
    b = grouped({weight: -h.sign * part.xreplace({u: sympy.S.Zero}) for weight, part in parts.items()})
    convexity = a.xreplace(h.values)
    if convexity.is_nonpositive:  # in discrete time H need only be stationary
        return ControlLaw("implicit" if h.model.step else "bounds", slope)
    b = sympy.factor_terms(b, clear=False)
    law = divide(h.tidy(b), h.tidy(a)) if sympy.denom(a) == 1 else h.tidy(b / a)
    if power != 1:
        law = Call("max", (ZERO, law))
        law = Call("sqrt", (law,)) if power == 2 else Call("^", (law, h.tidy(1 / power)))
    if bounds.lower or (math.isfinite(bounds.min) and (power == 1 or bounds.min > 0)):
        law = Call("max", (_bound(h, name, "min"), law))
    if bounds.upper or math.isfinite(bounds.max):
        law = Call("min", (_bound(h, name, "max"), law))
    return ControlLaw("clipped", slope, law, None if convexity.is_positive else h.tidy(a))


def _bound(h: Hamiltonian, name: str, side: str) -> Expression:
    return h.model.formulas.get(("controls", name, side)) or Number(getattr(h.model.controls[name], side))


def _as_it_stands(h: Hamiltonian, part: sympy.Expr, u: sympy.Expr) -> sympy.Expr:
    """Put in the values that decide how u enters: its exponents, and a weight of 0 on its square."""
    exponents = {
        x: h.values[x] for p in part.atoms(sympy.Pow) if p.base.has(u) for x in p.exp.free_symbols & h.values.keys()
    }
    part = part.xreplace(exponents)
    curvature = part.diff(u, 2)
    if curvature == 0 or curvature.xreplace(h.values) != 0:
        return part
    zeros = {x: value for x, value in h.values.items() if curvature.xreplace({x: value}) == 0}
    return part.xreplace(zeros or {x: h.values[x] for x in curvature.free_symbols & h.values.keys()})


def _power(curvature: sympy.Expr, u: sympy.Expr) -> sympy.Expr | None:
    """k, if the curvature is a multiple of u^(k - 1)."""
    factor = sympy.factor_terms(curvature).as_independent(u, as_Add=False)[1]
    base, exponent = factor.as_base_exp()
    return sympy.S.One if factor == 1 else exponent + 1 if base == u and exponent.is_Rational else None


def _stationary(h: Hamiltonian, slope: sympy.Expr, u: sympy.Expr) -> tuple[Expression, ...]:
    """Solved with one symbol for each coefficient, which keeps the costates' differences whole."""
    if slope.has(sympy.sign, sympy.Heaviside):
        return ()
    coefficients: Parts = defaultdict(lambda: sympy.S.Zero)
    for term in sympy.Add.make_args(slope):
        coefficient, shape = term.as_independent(u, as_Add=False)
        coefficients[shape] += coefficient
    held = {sympy.Dummy(): coefficient for coefficient in coefficients.values()}
    free = sympy.Dummy()
    equation = sum(a * shape.xreplace({u: free}) for a, shape in zip(held, coefficients, strict=True))
    with declining(NotImplementedError, TypeError):  # no algorithm; or a comparison that it cannot decide, as in u^u
        roots = sympy.solve(equation, free, cubics=False, quartics=False, check=False, simplify=False)
    elementary = (sympy.exp, sympy.log)
    if any(root.has(sympy.I) or any(f.func not in elementary for f in root.atoms(sympy.Function)) for root in roots):
        return ()
    return (
        tuple(h.tidy(root.xreplace(held)) for root in roots) if sympy.count_ops(roots) <= _MOST_ROOT_OPERATIONS else ()
    )


def _singular(h: Hamiltonian, parts: Parts, u: sympy.Expr) -> Singular | None:
    """Differentiate the switching function in time until u appears. The other controls count as constant."""
    whole = total(parts).xreplace(h.kept)
    motion = {symbol("t"): sympy.S.One}
    for state, costate in h.costates.items():
        motion |= {symbol(state): whole.diff(costate), costate: -whole.diff(symbol(state))}

    def tidy(value: sympy.Expr) -> sympy.Expr:
        weighted = {weight: sympy.factor(value.diff(weight)) for weight in parts if weight != 1}
        rest = sympy.factor(value.xreplace(dict.fromkeys(weighted, sympy.S.Zero)))
        return sympy.factor_terms(grouped({sympy.S.One: rest} | weighted))

    value = whole.diff(u)
    for order in (1, 2):
        for _ in range(2):
            value = sympy.expand(sum(value.diff(x) * rate for x, rate in motion.items()))
        if (gain := sympy.factor(value.diff(u))) != 0:
            control = -tidy(value.xreplace({u: sympy.S.Zero})) / tidy(gain)
            if gain.has(u) or control.has(sympy.DiracDelta) or sympy.count_ops(control) > _MOST_OPERATIONS:
                return None
            return Singular(order, h.tidy(control), h.tidy(h.sign * (-1) ** order * tidy(gain)))
    return None
