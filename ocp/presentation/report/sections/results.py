"""The answer: controls, states, costates, arcs and constraints."""

from collections.abc import Iterator, Mapping

from ocp.expressions.notation import subscripted
from ocp.expressions.tree import Name, add, names
from ocp.model.groups.quantities import by_family
from ocp.model.lines import as_typed, constraint_lines
from ocp.model.schema import Model
from ocp.presentation import latex
from ocp.presentation.document import (
    Draft,
    Items,
    Math,
    Notice,
    Paragraph,
    Rows,
    Table,
    Text,
    joined,
    overall_name,
    symbol,
)
from ocp.presentation.numbers import Numeral
from ocp.presentation.pictures import picture
from ocp.presentation.plots import solution as plots
from ocp.presentation.plots import style
from ocp.presentation.plots.curves import active_controls
from ocp.presentation.report.findings import Findings
from ocp.presentation.report.sections.words import METHODS, J, at_end, formula, mark, named, tidied, timed, values_cell
from ocp.presentation.vocabulary import in_terms_of
from ocp.presentation.wording import family_arcs
from ocp.problem.conversion import standard_form, varies
from ocp.results import Solution
from ocp.results.periods import Period, plan_rows
from ocp.workflows.compare.figures import burdens

_MOST_TOTALS = 6
_MOST_ARCS = 12  # of one control
_KINDS = {
    "min": "at the lower bound",
    "max": "at the upper bound",
    "interior": "between the bounds",
    "singular": "singular",
    "constrained": "holds a constraint",
}


def controls(findings: Findings) -> Iterator[Draft]:
    solution, validation = _optimum(findings), findings.main.validation
    if not (solution and validation and active_controls(solution)):
        return
    caption = (
        "The optimal controls by collocation and by the sweep (left), and the size of their difference (right). "
        "The foot of the scale stands for anything smaller. Switches within a millionth of the horizon count as one."
    )
    if validation.verdict == "inconclusive":
        caption = f"The controls by {METHODS[solution.method]}. The other method failed, and gives no answer."
    yield picture("controls", caption, validation.plot)
    if validation.verdict != "agree":
        alone = f"The results are those of {METHODS[solution.method]} alone."
        yield Notice("caution", "Not confirmed.", alone, repeated_under=None)  # the summary opens with the verdict


def plan(findings: Findings) -> Iterator[Draft]:
    """The decisions, and the held controls period by period."""
    if not (solution := _optimum(findings)):
        return
    model = findings.model
    rows: Rows = [
        [symbol(each.name), values_cell(each, solution.decisions), model.decisions[each.members[0]].about]
        for each in by_family(model.groups, solution.decisions)
    ]
    if rows:
        yield tidied(Table("chosen", "The optimal decisions.", ["Decision", "Value", "Meaning"], rows))
    if solution.periods:
        yield plan_table(model, solution.periods)


def plan_table(model: Model, periods: Mapping[str, tuple[Period, ...]]) -> Table:
    held = by_family(model.groups, periods)
    header: list[Text] = [timed("From", model), timed("To", model), *(symbol(each.name) for each in held)]
    efforts: Rows = [
        [Numeral(start), Numeral(end), *(values_cell(q, dict(zip(periods, row, strict=True))) for q in held)]
        for start, end, *row in plan_rows(periods)
    ]
    return Table("plan", "The effort in each period.", header, efforts)


def states(findings: Findings) -> Iterator[Draft]:
    model, runs = findings.model, _runs(findings)
    idle = findings.uncontrolled
    if idle and not idle.converged:
        yield Notice("caution", "There is no run without control.", idle.message)
    if not runs:
        return
    yield picture("states", f"The states{_under(runs)}.", plots.plot_states, *runs.values())
    for warning in idle.warnings if idle else ():
        yield Notice("caution", "Without control:", warning)
    rows: Rows = [
        [at_end(each), *(Numeral(each.total(run.final_state)) for run in runs.values())]
        for each in by_family(model.groups, model.states)
    ]
    for each in by_family(model.groups, model.outcomes):
        rows.append([symbol(each.name), *(values_cell(each, run.outcomes, total=True) for run in runs.values())])
    caption = f"The final states{' and the outcomes' * bool(model.outcomes)}."
    yield Table("results", caption, ["Quantity", *(label.capitalize() or "Value" for label in runs)], rows)


def totals(findings: Findings) -> Iterator[Draft]:
    """Papers plot totals and incidences, which a model file has as definitions."""
    model, runs = findings.model, _runs(findings)
    moving = [name for name in model.definitions if not subscripted(name)[1] and varies(model, Name(name))]
    quantities = {style.symbol(name): model.definitions[name] for name in moving[:_MOST_TOTALS]}
    what: list = joined([symbol(name) for name in moving[:_MOST_TOTALS]])
    infected = model.analysis.infected
    if len(infected) > 1 and set(infected) not in map(names, quantities.values()):
        total = add(*map(Name, infected))
        classes = in_terms_of(model, "infected classes")
        quantities[style.mathematics(formula(total).code, classes, longest=40)] = total
        what += [" and " * bool(what), f"the total of the {classes}"]
    if runs and quantities:
        caption = ["The course of ", *what, f"{_under(runs)}."]
        yield picture("totals", caption, plots.plot_quantities, quantities, *runs.values())


def phase_plane(findings: Findings) -> Iterator[Draft]:
    """The first class that one wants small, against the first of the others."""
    model, runs = findings.model, _runs(findings)
    every, small = by_family(model.groups, model.states), burdens(model)
    if runs and len(every) > 1:
        up = next(each for each in every if small[0] in each.members) if len(small) < len(model.states) else every[1]
        across = min((each for each in every if each != up), key=lambda each: each.members[0] in small)
        caption = [
            "The phase plane: ",
            *(overall_name(up) if up.is_family else named(model, up.name)),
            " against ",
            *(overall_name(across) if across.is_family else named(model, across.name)),
            ", from the dot to the square.",
        ]
        yield picture("phase_plane", caption, plots.plot_phase, across, up, *runs.values())


def costates(findings: Findings) -> Iterator[Draft]:
    if solution := _optimum(findings):
        caption: Text = [
            "The costates. Each is the change in the optimal ",
            J,
            " per unit added to its state" + "'s right side" * (findings.model.order < 1) + " at that time.",
        ]
        yield picture("costates", caption, plots.plot_costates, solution)


def arcs(findings: Findings) -> Iterator[Draft]:
    if not (solution := _optimum(findings)) or not (active := active_controls(solution)):
        return
    model = findings.model
    bounds = ("lower", "upper") if model.sense == "minimize" else ("upper", "lower")
    caption = [
        "Each control with its arcs shaded (left), and its switching function (right). ",
        "Where that is positive the control is at its {} bound, and where it is negative at its {}".format(*bounds),
        ", unless a constraint holds it." if standard_form(model).equations.paths else ".",
        " For a held control, its integral over each period is what counts." * bool(solution.periods),
    ]
    yield picture("arcs", "".join(caption), plots.plot_arcs, solution)
    rows: Rows = []
    for each in by_family(model.groups, active):
        name, listed = each.name, solution.arcs[each.members[0]]
        if each.is_family:
            rows.append([symbol(name), family_arcs([solution.arcs[m] for m in each.members], each.members), "", ""])
            continue
        rows += [[symbol(name), _KINDS[a.kind], Numeral(a.start, 7), Numeral(a.end, 7)] for a in listed[:_MOST_ARCS]]
        if rest := listed[_MOST_ARCS:]:
            rows.append([symbol(name), f"{len(rest)} more", Numeral(rest[0].start, 7), Numeral(rest[-1].end, 7)])
    yield Table("arcs", "The arcs of each control.", ["Control", "Arc", timed("From", model), timed("To", model)], rows)
    outcomes = {True: "holds", False: "fails", None: "is undecided"}
    remarks: list[Text] = [
        [
            "On the singular arcs of ",
            symbol(name),
            ", the generalised Legendre-Clebsch condition ",
            mark(outcomes[met]),
            ".",
        ]
        for name, met in solution.legendre_clebsch.items()
    ]
    remarks += [[symbol(name), " chatters: it switches ever faster, past any mesh."] for name in solution.chattering]
    if remarks:
        yield Items(remarks)


def constraints(findings: Findings) -> Iterator[Draft]:
    model = findings.model
    if not (solution := _optimum(findings)) or not model.constraints:
        return
    paths = [path.name for path in standard_form(model, findings.strategy).equations.paths]
    rows: Rows = []
    for each in by_family(model.groups, model.constraints):
        constraint = constraint_lines(model).get(each.name, model.constraints[each.members[0]])
        left, right = (formula(as_typed(model, side)) for side in (constraint.left, constraint.right))
        relation = latex.RELATIONS[constraint.relation]
        stated = Math(f"{left.code} {relation} {right.code}", f"{left.text} {constraint.relation} {right.text}")
        sides = {m: solution.evaluate(model.constraints[m].left) for m in each.members if m not in paths}
        value = values_cell(each, sides) if len(sides) == len(each.members) else "at all times"
        rows.append([each.name, stated, value, values_cell(each, solution.shadow_prices)])
    yield Paragraph(["A shadow price is the change in the optimal ", J, " for each unit added to the right side."])
    header = ["Constraint", "Statement", "Left side", "Shadow price"]
    yield tidied(Table("constraints", "The constraints at the optimum.", header, rows))
    if paths:
        shown = by_family(model.groups, paths)[:_MOST_TOTALS]
        yield picture("constraints", "Constraints that hold at all times.", plots.plot_constraints, solution, shown)


def _optimum(findings: Findings) -> Solution | None:
    return findings.main.solution if findings.optimised and findings.main.solution.converged else None


def _runs(findings: Findings) -> dict[str, Solution]:
    """The solutions that there are to show, by label."""
    solution, idle = findings.main.solution, findings.uncontrolled
    label = "" if not findings.model.controls else "with optimal control" if idle else "without control"
    return {label: run for label, run in ((label, solution), ("without control", idle)) if run and run.converged}


def _under(runs: dict[str, Solution]) -> str:
    return f" {' and '.join(runs)}".rstrip()
