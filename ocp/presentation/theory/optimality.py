"""An optimality system in prose and equations."""

from collections.abc import Iterable
from dataclasses import replace

from ocp.analysis.derivation.parts import Derivation
from ocp.expressions.notation import subscripted
from ocp.expressions.printing import to_text
from ocp.expressions.tree import ZERO, Expression, Name, multiply, names
from ocp.model.lines import as_typed
from ocp.model.schema import Model
from ocp.presentation import latex
from ocp.presentation.document import Document, EquationList, Section
from ocp.presentation.equations import Equation, constraint, model_equations, named, order_of, rate
from ocp.presentation.theory import section
from ocp.presentation.writers import tex, text

_LAWS = {
    "clipped": "H is {best} where its derivative by {u} is 0, or else at the nearer bound.",
    "switching": "H is linear in {u}, so its derivative is a switching function. While that is 0, the arc is singular.",
    "bounds": "H has no {best} value strictly within {span}, so {u} is at the bound at which H is better.",
    "implicit": "Among the zeros of this derivative and the ends of {span}, {u} is the one at which H is {best}.",
    "held": "{u} is held, so in each period the integral of this derivative is 0, unless {u} is at a bound there.",
    "absent": "H does not depend on {u}, so any value in {span} serves.",
}
_STATIONARY = "This derivative is 0 at {u}, unless {u} is at an end of {span} toward which H improves."
_COSTATES = {
    "ordinary": "Each costate's rate is minus the derivative of H by its state.",
    "delay": (
        "Each costate's rate is minus the derivative of H by its state, and of H a delay later by its delayed state. "
        "The step, which is 1 from 0 on, drops such an advanced term where it would pass the final time."
    ),
    "fractional": "Each costate's right-sided Riemann-Liouville derivative is the derivative of H by its state.",
    "discrete": "Each costate is the derivative of H by its state, and so follows from those of the next step.",
}
_POINTWISE = "The optimal controls{free} {verb} H at each time."
_HELD = "A held control has one value for each period, so its condition is on the integral over that period."
_MEANING = {
    "ordinary": "A costate is the derivative of the optimal objective by its state.",
    "fractional": "A costate is the derivative of the optimal objective by its state's right side at that time.",
}
_PRINCIPLE = {
    "ordinary": _POINTWISE,
    "delay": (
        "Each optimal control{one_free} must {verb} the sum of H now and at each later time at which it stands as a "
        "delayed term. Its derivative below is of that sum."
    ),
    "fractional": _POINTWISE,
    "discrete": "At each step H is stationary in the controls{free}, within their bounds. It need not be at its best.",
}


def optimality_sections(derivation: Derivation) -> list[Section]:
    model, costates = derivation.model, derivation.costates
    rates = [_costate_equation(model, costates[state], value) for state, value in derivation.costate_rates.items()]
    return [
        _hamiltonian(derivation),
        section(model, "Costate equations", _COSTATES[model.kind], rates),
        _transversality(derivation),
        *_constraints(derivation),
        *(part for name in derivation.laws for part in _control(derivation, name)),
        *(_decision(derivation, name) for name in derivation.decisions),
        *(_inner_term(derivation, label) for label in derivation.inner_terms),
        *(_costate_checks(derivation) if derivation.costate_checks else ()),
    ]


def optimality_text(derivation: Derivation) -> str:
    return text.to_text(Document("", "", optimality_sections(derivation)))


def optimality_latex(derivation: Derivation) -> str:
    model = derivation.model
    stated = [Section(heading, [EquationList(listed)]) for heading, listed in model_equations(model).items()]
    return tex.to_latex(Document(model.title or model.name, "", [*stated, *optimality_sections(derivation)]))


def _costate_equation(model: Model, name: str, right: Expression) -> Equation:
    if model.order < 1:
        order = order_of(model)
        return named(
            name, right, f"right D^({to_text(order)}) %s", rf"\mathrm{{D}}_{{t_f}}^{{{latex.formula(order)}}} %s"
        )
    return named(name, right, "%s(t)", "%s(t)") if model.step else rate(name, right)


def _hamiltonian(derivation: Derivation) -> Section:
    model, value = derivation.model, derivation.hamiltonian
    held = [law.kind == "held" for law in derivation.laws.values()]
    principle = _PRINCIPLE[model.kind].format(
        verb="maximise" if model.sense == "maximize" else "minimise",
        free=" that are not held" * any(held),
        one_free=" that is not held" * any(held),
    )
    sentences = [principle * (not held or not all(held)), _HELD * any(held), _MEANING.get(model.kind, "")]
    prose = " ".join(filter(None, sentences))
    if any(subscripted(state)[1] and state not in model.states for state in derivation.costates):
        prose += " A term with an index that is shifted past the first or last member is 0."
    where = [named(*each) for each in derivation.where.items()]
    return section(model, "Hamiltonian", prose, [Equation(r"\mathcal{H}", value, label="H"), *where])


def _transversality(derivation: Derivation) -> Section:
    model, ends = derivation.model, derivation.final_costates
    equations = [named(derivation.costates[state], value, "final(%s)", "%s(t_f)") for state, value in ends.items()]
    prose = "The states start at their initial values, and the costates end at these."
    if model.order < 1:
        order = order_of(model)
        forms = f"final(I^(1 - {to_text(order)}) %s)", rf"\mathrm{{I}}_{{t_f}}^{{1-{latex.formula(order)}}} %s(t_f)"
        equations = [named(derivation.costates[state], value, *forms) for state, value in ends.items()]
        prose = (
            "The states start at their initial values, and the costates' right-sided fractional integrals end at "
            "these. Where one is not 0, the costate itself is infinite at the end."
        )
    if derivation.final_hamiltonian is not None:
        equations.append(Equation(r"\mathcal{H}(t_f)", derivation.final_hamiltonian, label="final(H)"))
        prose += " The condition on H holds if the final time is strictly between {:g} and {:g}.".format(*model.end)
    return section(model, "Transversality conditions", prose, equations)


def _constraints(derivation: Derivation) -> list[Section]:
    model = derivation.model
    sections: list[Section] = []
    for name, multiplier in derivation.multipliers.items():
        prose = f"The multiplier of {name} {'varies with time' if multiplier.of_path else 'is a constant'}"
        equations, excess = [constraint(model, multiplier.constraint)], multiplier.constraint.excess
        if multiplier.constraint.relation == "==":
            prose += ", and may have either sign."
        else:
            prose += ", and is 0 unless the constraint binds."
            equations.append(replace(named(multiplier.name, ZERO), relation=r"\geq"))
            equations.append(Equation("0", multiply(Name(multiplier.name), as_typed(model, excess)), label="0"))
        if multiplier.of_path and _stems(names(model.inline(excess))).isdisjoint(_stems(derivation.laws)):
            prose += (
                " It holds at the last step too, where its multiplier adds to the final costates."
                if model.step
                else " Where it starts or ceases to bind, and at the end, the costates may jump along its gradient."
            )
        sections.append(section(model, "" if sections else "Constraints and multipliers", prose, equations))
    return sections


def _stems(listed: Iterable[str]) -> set[str]:
    return {subscripted(name)[0] for name in listed}


def _control(derivation: Derivation, name: str) -> list[Section]:
    model, law = derivation.model, derivation.laws[name]
    bounds, maximised = model.controls[model.groups.members(name)[0]], model.sense == "maximize"
    partial = rf"\frac{{\partial\mathcal{{H}}}}{{\partial {latex.symbol(name)}}}"
    equations = [Equation(partial, law.slope, label=f"dH/d{name}"), *(named(name, root) for root in law.stationary)]
    ends = (to_text(x) if x else f"{end:g}" for x, end in ((bounds.lower, bounds.min), (bounds.upper, bounds.max)))
    prose = (_STATIONARY if model.step and law.kind == "implicit" else _LAWS[law.kind]).format(
        u=name, best="greatest" if maximised else "least", span=f"[{', '.join(ends)}]"
    )
    if bounds.window:
        prose += " This holds from t = {:g} to {:g}. Outside that window it is {:g}.".format(*bounds.window, bounds.off)
    if law.law is not None:
        equations.append(named(name, law.law, "%s*", "%s^{*}"))
        if coupled := sorted(names(law.law) & set(derivation.laws)):
            prose += f" This holds together with the law for {', '.join(coupled)}."
    if law.convexity is not None:
        elsewhere = "" if model.step else f"; elsewhere {name} is at a bound"
        prose += f" The law holds where {to_text(law.convexity)} > 0{elsewhere}."
    if law.bounds is not None:
        for bound, relation in zip(reversed(law.bounds), "><" if maximised else "<>", strict=True):
            condition, proviso = rf"\mathrm{{if}}\ {partial} {relation} 0", f"if dH/d{name} {relation} 0"
            equations.append(replace(named(name, bound, "%s*", "%s^{*}"), condition=condition, proviso=proviso))
    sections = [section(model, f"Control {name}", prose, equations)]
    if arc := law.singular:
        others = ", while the other controls are constant" if len(derivation.laws) > 1 else ""
        prose = f"On a singular arc, of order {arc.order}{others}, the control and the Legendre-Clebsch condition are:"
        control = named(name, arc.control, "%s_singular", r"%s^{\mathrm{sing}}")
        sections.append(section(model, "", prose, [control, Equation("0", arc.legendre_clebsch, r"\leq", label="0")]))
    return sections


def _decision(derivation: Derivation, name: str) -> Section:
    model, condition = derivation.model, derivation.decisions[name]
    bounds = model.decisions[name]
    prose = f"This derivative of the objective is 0, unless {name} is at an end of [{bounds.min:g}, {bounds.max:g}]."
    equations = [named(name, condition.slope, "dJ/d%s", r"\frac{dJ}{d%s}")]
    for (control, side), integrand in condition.on_bounds.items():
        where = "upper" if side == "max" else "lower"
        prose += (
            f" It gains the integral of the term for {control} over the times at which that is at its {where} bound."
        )
        equations.append(
            named(control, integrand, f"term for %s at {side}", rf"\mathrm{{term}}_{{%s,\mathrm{{{side}}}}}")
        )
    return section(model, f"Decision {name}", prose, equations)


def _inner_term(derivation: Derivation, label: str) -> Section:
    model, condition = derivation.model, derivation.inner_terms[label]
    if condition.multiplier and condition.integral:
        prose = "Its multiplier in H is at least 0, and is 0 wherever that value is not reached. Its integral is known."
        equations = [named(condition.multiplier, condition.integral, "integral(%s)", r"\int_{t_0}^{t_f} %s\,dt")]
    else:
        prose = f"At t = {condition.time:g} these costates jump. Each is greater just before than just after, by:"
        jumps = (condition.jumps or {}).items()
        equations = [named(derivation.costates[x], jump, "jump(%s)", r"\Delta %s") for x, jump in jumps]
    return section(model, f"The term {label}", prose, equations)


def _costate_checks(derivation: Derivation) -> list[Section]:
    model, checks = derivation.model, derivation.costate_checks
    right = [state for state, check in checks.items() if check.verdict == "right"]
    prose = f"Right as written: {', '.join(right) or 'none'}."
    if absent := [state for state in derivation.costates if state not in checks]:
        prose += f" Not given: {', '.join(absent)}."
    if derivation.multipliers:
        prose += " Terms in the constraints' multipliers are not compared."
    sections = [section(model, "The file's costate equations", prose)]
    for state, check in checks.items():
        if state in right:
            continue
        equations = []
        for slip in check.slips:
            labels = ("written", "derived") if slip.kind == "differs" else (slip.kind, slip.kind)
            for label, term in zip(labels, (slip.written, slip.derived), strict=True):
                equations += [Equation(rf"\mathrm{{{label}}}", term, ":", label=label)] if term else []
        wrong = check.verdict == "wrong"
        fault = "is wrong in these terms" if wrong else "holds only at the parameters' present values"
        sections.append(section(model, "", f"The equation for the costate of {state} {fault}:", equations))
    return sections
