"""An analysis in prose, equations and tables."""

from dataclasses import replace
from math import isnan
from typing import TYPE_CHECKING

from ocp.analysis.diagnostics import TimeDependent
from ocp.analysis.equilibria import Equilibrium
from ocp.analysis.result import Analysis, Formulas, formulas_of, sought_equilibria
from ocp.expressions import tree
from ocp.expressions.notation import subscripted
from ocp.expressions.printing import to_text
from ocp.model.groups.quantities import by_family, family_totals
from ocp.model.schema import Model
from ocp.presentation import latex
from ocp.presentation.document import Document, Rows, Section, Table, as_text, overall_name
from ocp.presentation.equations import Equation, named
from ocp.presentation.numbers import Numeral
from ocp.presentation.terminal import number, table
from ocp.presentation.theory import section
from ocp.presentation.wording import family_rows, members_words, names_words
from ocp.presentation.writers import tex, text

if TYPE_CHECKING:
    from ocp.analysis.posedness import Population

_DIGITS = 7  # of R0 and of the equilibria
_MOST_EIGENVALUES = 10  # in the terminal; the JSON has them all
_MOST_COLUMNS = 4  # equilibria that fit side by side on a page
_MOST_LEAKS = 4  # of one family
_METHODS = {
    "ordinary": "By the next-generation matrix",
    "delay": "By the next-generation matrix, in which each delayed term is at rest",
    "fractional": "By the next-generation matrix, whose threshold does not depend on the order",
    "discrete": "By the next-generation matrix of the map",
}
_SEASONAL = "The factor by which new infections must be divided for their growth over a period of {:g} to be 1"
_RULES = {
    "delay": "One is stable if all its characteristic roots have negative real parts. The rightmost are listed.",
    "fractional": "By Matignon's rule, one is stable if every eigenvalue's argument exceeds {:.4g} degrees in size.",
    "discrete": "One is stable if all the eigenvalues of the map lie inside the unit circle.",
}


def analysis_sections(analysis: Analysis) -> list[Section]:
    """All but the sensitivities and the equilibria, which each kind of output lays out in its own way."""
    return [*reproduction_sections(analysis), *posedness_sections(analysis)]


def reproduction_sections(analysis: Analysis) -> list[Section]:
    """R0 first, and then what it rests on."""
    formulas = formulas_of(analysis)
    sections = [_reproduction(analysis, formulas)]
    if analysis.blocks:
        sections.append(_blocks(analysis))
    if analysis.bifurcation and analysis.R0 is not None:
        sections.append(section(analysis.model, "Bifurcation at R0 = 1", branching_words(analysis)))
    if analysis.free_state is not None:
        sections.append(_free_state(analysis, analysis.free_state, formulas))
    if formulas.new_infections:
        sections.append(_new_infections(analysis.model, formulas))
    return sections


def posedness_sections(analysis: Analysis) -> list[Section]:
    model, found = analysis.model, analysis.well_posedness
    sections = [section(model, "Well-posedness", found.message), *(_population(model, p) for p in found.populations)]
    if any(len(each.classes) > 1 and not each.leaks_sought for each in found.populations):
        prose = "Flows that leave a class and enter none were not sought, since that needs symbolic work."
        sections.append(section(model, "", prose))
    return sections


def analysis_latex(analysis: Analysis) -> str:
    return tex.to_latex(Document(analysis.model.title or analysis.model.name, "", all_sections(analysis)))


def all_sections(analysis: Analysis) -> list[Section]:
    model, sections = analysis.model, analysis_sections(analysis)
    indices = [
        named(name, _rounded(x), math=r"\Upsilon_{%s}")
        for name, x in family_totals(model.groups, analysis.sensitivity).items()
        if x
    ]
    if indices:
        sections.append(
            section(model, "Sensitivity", f"The normalised indices of R0 that are not 0. {family_note(model)}", indices)
        )
    sections.append(section(model, "Equilibria", " ".join([equilibria_words(analysis), *_scans(analysis)])))
    for first in range(0, len(analysis.equilibria), _MOST_COLUMNS):
        shown = analysis.equilibria[first : first + _MOST_COLUMNS]
        rows: Rows = [
            [overall_name(each), *(Numeral(each.total(e.state), _DIGITS, general=True) for e in shown)]
            for each in by_family(model.groups, model.states)
        ]
        sections.append(Section("", [Table(header=["", *(e.stability for e in shown)], rows=rows)]))
    return sections


def analysis_text(analysis: Analysis) -> str:
    """The summary for a terminal, with the figures before the reasoning."""
    first, *rest = analysis_sections(analysis)
    blocks = [_text(first)]
    if analysis.thresholds:
        lines = [
            f"  no value of {name} was found" if value is None else f"  {name} = {number(value, _DIGITS)}"
            for name, value in analysis.thresholds.items()
        ]
        blocks.append("\n".join(["R0 = 1 at", *lines]))
    indices = family_totals(analysis.model.groups, analysis.sensitivity)
    if ranked := sorted((item for item in indices.items() if item[1]), key=lambda item: -abs(item[1])):
        rows = [(name, f"{index:+.5g}") for name, index in ranked]
        blocks.append(f"Sensitivity of R0, (p/R0) dR0/dp, where it is not 0\n{table(rows, '  ')}")
        blocks += [f"  {note}"] if (note := family_note(analysis.model)) else []
    return "\n\n".join([*blocks, _equilibria_text(analysis), _text(*rest)])


def equilibria_words(analysis: Analysis) -> str:
    """What the list covers, and the rule of stability if it is not the ordinary one."""
    rule = _RULES.get(analysis.model.kind, "").format(90 * analysis.model.order) if analysis.equilibria else ""
    if analysis.reason == TimeDependent.code:
        return "None can be sought, for the same reason that R0 is undefined."
    return f"{analysis.equilibria_message} {rule}".strip()


def delay_words(equilibrium: Equilibrium) -> list[str]:
    """A sentence for each delay."""
    sentences = []
    for scan in equilibrium.delay_scans:
        what = f"the delay in {scan.name}" if "(" in scan.name else scan.name
        state = "stable" if scan.stable_at_first else "unstable"
        events = [f"it is {state} at first" if scan.switches else f"it stays {state}"]
        for each in scan.switches:
            swing = f" (a Hopf point, with a period of {each.period:.5g})" if each.period else ""
            events.append(f"{'loses' if each.becomes == 'unstable' else 'gains'} stability at {each.delay:.7g}{swing}")
        sentences.append(f"As {what} grows from {scan.span[0]:.3g} to {scan.span[1]:.3g}, {', then '.join(events)}.")
    return sentences


def branching_words(analysis: Analysis) -> str:
    if not (found := analysis.bifurcation):
        return ""
    if found.threshold is None:
        return f"No value of {found.parameter} was found at which R0 = 1."
    where = f"R0 = 1 at {found.parameter} = {found.threshold:.7g}."
    if found.direction is None:
        return f"{where} No endemic branch could be followed from there."
    if found.direction == "forward":
        return f"{where} The bifurcation there is forward: the endemic branch leaves toward R0 above 1."
    words = f"{where} The bifurcation there is backward, so bringing R0 below 1 is not enough."
    if found.fold is None:
        return f"{words} The endemic branch goes on below 1 as far as it could be followed, without a fold."
    fold = f"a fold at R0 = {found.fold_R0:.7g}, where {found.parameter} = {found.fold:.7g}"
    return f"{words} The endemic branch reaches down to {fold}."


def _blocks(analysis: Analysis) -> Section:
    model, prose = (
        analysis.model,
        "R0 is the greatest of these, each for classes that sustain an infection of their own.",
    )
    rows: Rows = [
        [members_words(names_words(model.groups, block.classes)), Numeral(block.R0, _DIGITS)]
        for block in analysis.blocks
    ]
    return Section("", [*section(model, "", prose).blocks, Table(header=["Classes", "R0"], rows=rows)])


def family_note(model: Model) -> str:
    families = any(each.is_family for each in by_family(model.groups, model.parameters))
    return "A family's index is for a change in all its members together." * families


def _text(*sections: Section) -> str:
    return text.to_text(Document("", "", sections))


def _equilibria_text(analysis: Analysis) -> str:
    found = analysis.equilibria
    tally = (len(found) or "none") if sought_equilibria(analysis) else "not sought"
    heading = _text(section(analysis.model, f"Equilibria: {tally}", equilibria_words(analysis)))
    if not found:
        return heading
    rows = [["", *(e.kind for e in found)], ["", *(e.stability for e in found)]]
    for each in by_family(analysis.model.groups, analysis.model.states):
        rows.append([as_text(overall_name(each)), *(number(each.total(e.state), _DIGITS) for e in found)])
    count = max(len(e.eigenvalues) for e in found)
    for k in range(min(count, _MOST_EIGENVALUES)):
        values = (_complex(e.eigenvalues[k]) if k < len(e.eigenvalues) else "-" for e in found)
        rows.append(["" if k else "roots" if analysis.model.kind == "delay" else "eigenvalues", *values])
    rows += [["", *(f"{count - _MOST_EIGENVALUES} more" for _ in found)]] * (count > _MOST_EIGENVALUES)
    scans = [f"  {_text(section(analysis.model, '', words))}" for words in _scans(analysis)]
    return "\n".join([heading, table([row for row in rows if any(row)], "    "), *scans])


def _scans(analysis: Analysis) -> list[str]:
    return [
        f"Equilibrium {k}{f' ({e.kind})' * bool(e.kind)}: {' '.join(delay_words(e))}"
        for k, e in enumerate(analysis.equilibria, 1)
        if e.delay_scans
    ]


def _complex(value: complex) -> str:
    return number(value.real, 5) + (f"{value.imag:+.5g}i" if value.imag else "")


def _rounded(value: float) -> tree.Number:
    return tree.Number(float(f"{value:.{_DIGITS}g}"))


def _reproduction(analysis: Analysis, formulas: Formulas) -> Section:
    model, heading = analysis.model, "Reproduction number"
    if analysis.R0 is None:
        return section(model, heading, f"R0 is undefined. {analysis.message}")
    held = ", ".join(f"{name} = {words}" for name, words in family_rows(model.groups, analysis.controls))
    if analysis.at is not None:
        held += f"{' and ' * bool(held)}the rates as they are at t = {analysis.at:g}"
    method = _METHODS[model.kind] if analysis.period is None else _SEASONAL.format(analysis.period)
    prose = f"{method}{f', with {held}' if held else ''}. {analysis.message}".strip()
    if formulas.R0 is None and analysis.period is None:
        prose += " No formula of a useful size was found."
    values = dict.fromkeys(value for value in (formulas.R0, _rounded(analysis.R0)) if value is not None)
    return section(model, heading, prose, (named("R0", value) for value in values))


def _free_state(analysis: Analysis, state: dict[str, float], formulas: Formulas) -> Section:
    prose = f"The classes that are not listed are empty{' or keep growing' * any(map(isnan, state.values()))}."
    if analysis.period is not None:
        prose = f"In a seasonal model it may be a cycle, of which this is the state at the start. {prose}"
    elif analysis.model.analysis.free_state:
        prose = f"As analysis.free_state gives it. {prose}"
    elif analysis.continuum:
        prose = f"There is a continuum of them; this is the one with the initial population wholly susceptible. {prose}"
    equations = []
    for each in by_family(analysis.model.groups, state):
        name, value = each.name, each.total(state) or 0.0
        formula, shown = formulas.free_state.get(name), _rounded(value)
        if each.is_family:
            total = tree.Call("sum", (*map(tree.Name, subscripted(name)[1]), tree.Name(name)))
            equations += [Equation(latex.formula(total), shown, label=to_text(total))] * (abs(value) > 0)
        elif formula is not None and not isinstance(formula, tree.Number):
            equations.append(
                replace(named(name, formula), condition=f"= {latex.formula(shown)}", proviso=f"= {to_text(shown)}")
            )
        elif abs(value) > 0:  # not the NaN of a running count
            equations.append(named(name, shown))
    return section(analysis.model, "Infection-free equilibrium", prose, equations)


def _new_infections(model: Model, formulas: Formulas) -> Section:
    def listed(rates: dict[str, tree.Expression], label: str) -> list[Equation]:
        return [named(name, rate, f"{label}[%s]", rf"\mathrm{{{label}}}_{{%s}}") for name, rate in rates.items()]

    if model.groups.indices:
        gaining = [name for name, rate in formulas.new_infections.items() if rate != tree.ZERO]
        classes = members_words(names_words(model.groups, gaining))
        prose = f"They enter {classes}. The command ocp analyze --json lists their terms."
        return section(model, "New infections", prose if gaining else "None was found.")

    new = listed({name: rate for name, rate in formulas.new_infections.items() if rate != tree.ZERO}, "new")
    if model.analysis.new_infections:
        return section(model, "New infections", "As analysis.new_infections gives them. All else is transition.", new)
    prose = (
        "The equation of each infected class is the sum of its new infections, which come from outside these classes, "
    )
    prose += "and of its transitions." + " Together they are its change over one step." * bool(model.step)
    if inflows := ", ".join(map(to_text, formulas.outside_inflows)):
        prose += f" What comes from no class counts as transition, unless analysis.new_infections has it: {inflows}."
    return section(model, "New infections", prose, new + listed(formulas.transitions, "transitions"))


def _leak_words(model: Model, leaks: dict[str, tree.Expression]) -> str:
    """A large family has its first member's."""
    parts = []
    for each in by_family(model.groups, leaks):
        shown = each.members if len(each.members) <= _MOST_LEAKS else each.members[:1]
        parts += [f"{to_text(leaks[name])} from {name}" for name in shown]
        parts += [f"others from {len(each.members) - 1} more members of {each.stem}"] * (shown != each.members)
    return "; ".join(parts)


def _population(model: Model, population: "Population") -> Section:
    prose = f"The total of {', '.join(names_words(model.groups, population.classes))}"
    bound, limit = number(population.bound, _DIGITS), number(population.limit, _DIGITS)
    if population.constant:
        prose += f" is constant, at {bound}."
    elif population.bound is None:
        prose += " has no bound that could be shown."
    else:
        prose += f" never exceeds {bound} while no class is negative"
        prose += (
            "." if population.limit is None or limit == bound else f", and in the long run it does not exceed {limit}."
        )
    if population.leaks:
        leaks = _leak_words(model, population.leaks)
        prose += f" These flows leave a class and enter none, as only deaths and departures do: {leaks}."
    if population.control_leaks:
        leaks, also = _leak_words(model, population.control_leaks), "also " * bool(population.leaks)
        prose += f" With the controls on, these flows {also}leave a class and enter none: {leaks}."
    if model.groups.indices:
        return section(model, "", prose)
    return section(model, "", prose, [Equation(r"\frac{d}{dt}\mathrm{total}", population.rate, label="d(total)/dt")])
