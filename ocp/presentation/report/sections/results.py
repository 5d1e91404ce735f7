"""The answer: controls, states, costates, arcs and constraints."""

from collections.abc import Iterator, Mapping
from functools import partial

from ocp.expressions.tree import Expression, Name, add, names
from ocp.model.groups.quantities import Quantity, by_family, small_families_apart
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
from ocp.presentation.report.sections.words import (
    METHODS,
    Gather,
    J,
    at_end,
    formula,
    mark,
    named,
    tidied,
    timed,
    values_cell,
    with_members,
)
from ocp.presentation.vocabulary import in_terms_of
from ocp.presentation.wording import family_arcs
from ocp.problem.conversion import standard_form, varies
from ocp.results import Solution
from ocp.results.periods import Period, plan_rows
from ocp.workflows.compare.figures import burdens

_MOST_TOTALS = 6
_MOST_DRAWN = 300  # members of a definition, each of which is evaluated by itself
_MEMBER_DIGITS = 3  # of a plan with a column for each member, so that it fits a phone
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

    def chosen(gather: Gather) -> Table:
        rows: Rows = [
            [symbol(each.name), values_cell(each, solution.decisions), model.decisions[each.members[0]].about]
            for each in gather(solution.decisions)
        ]
        return tidied(Table("chosen", "The optimal decisions.", ["Decision", "Value", "Meaning"], rows))

    if solution.decisions:
        yield with_members(model, chosen)
    if solution.periods:
        yield plan_table(model, solution.periods)


def plan_table(model: Model, periods: Mapping[str, tuple[Period, ...]]) -> Table:
    digits = _MEMBER_DIGITS if model.groups.indices else Numeral.digits

    def table(gather: Gather) -> Table:
        held, rows = small_families_apart(gather(periods)), Rows()
        for start, end, *row in plan_rows(periods):
            efforts = dict(zip(periods, row, strict=True))
            rows.append([Numeral(start), Numeral(end), *(values_cell(each, efforts, digits) for each in held)])
        header: list[Text] = [timed("From", model), timed("To", model), *(symbol(each.name) for each in held)]
        return Table("plan", "The effort in each period.", header, rows)

    return with_members(model, table)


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
    yield with_members(model, partial(_results, model, runs))


def _results(model: Model, runs: Mapping[str, Solution], gather: Gather) -> Table:
    rows: Rows = [
        [at_end(each), *(Numeral(each.total(run.final_state)) for run in runs.values())]
        for each in by_family(model.groups, model.states)
    ]
    for each in small_families_apart(gather(model.outcomes)):
        rows.append([symbol(each.name), *(values_cell(each, run.outcomes) for run in runs.values())])
    caption = f"The final states{' and the outcomes' * bool(model.outcomes)}."
    return Table("results", caption, ["Quantity", *(label.capitalize() or "Value" for label in runs)], rows)


def totals(findings: Findings) -> Iterator[Draft]:
    """Papers plot totals and incidences, which a model file has as definitions."""
    model, runs = findings.model, _runs(findings)
    drawable = (each for each in by_family(model.groups, model.definitions) if len(each.members) <= _MOST_DRAWN)
    moving = [each for each in drawable if any(varies(model, Name(name)) for name in each.members)][:_MOST_TOTALS]
    quantities: dict[str, Expression | Quantity] = {
        style.symbol(each.name): each if each.is_family else model.definitions[each.name] for each in moving
    }
    what: list = joined([symbol(each.name) for each in moving])
    infected = model.analysis.infected
    if len(infected) > 1 and set(infected) not in (names(model.definitions[q.name]) for q in moving if not q.is_family):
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
    yield picture("arcs", _switching_caption(solution, active), plots.plot_arcs, solution)
    yield with_members(model, lambda gather: _arcs_table(solution, gather(active)))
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


def _switching_caption(solution: Solution, active: list[str]) -> str:
    model, held = solution.model, [name in solution.periods for name in active]
    bounds = ("lower", "upper") if model.sense == "minimize" else ("upper", "lower")
    rule = "is positive the control is at its {} bound, and where it is negative at its {}".format(*bounds)
    rule += ", unless a constraint holds it." if standard_form(model).equations.paths else "."
    shaded = " with its arcs shaded" * (not any(each.is_family for each in by_family(model.groups, active)))
    sentences = [f"Each control{shaded} (left), and its switching function (right)."]
    if all(held):
        sentences.append(f"The controls are held, so where that function's integral over a period {rule}")
    else:
        sentences.append(f"Where that {rule}")
        sentences += ["For a held control, this is true only of its integral over each period."] * any(held)
    sentences += ["Between the bounds the integral is 0, though the function is not."] * any(held)
    return " ".join(sentences)


def _arcs_table(solution: Solution, controls: list[Quantity]) -> Table:
    rows: Rows = []
    for each in controls:
        name, listed = symbol(each.name), solution.arcs[each.members[0]]
        if each.is_family:
            rows.append(
                [name, family_arcs([solution.arcs[m] for m in each.members], each.members, _KINDS.__getitem__), "", ""]
            )
            continue
        rows += [[name, _KINDS[a.kind], Numeral(a.start, 7), Numeral(a.end, 7)] for a in listed[:_MOST_ARCS]]
        if rest := listed[_MOST_ARCS:]:
            rows.append([name, f"{len(rest)} more", Numeral(rest[0].start, 7), Numeral(rest[-1].end, 7)])
    header = ["Control", "Arc", timed("From", solution.model), timed("To", solution.model)]
    return Table("arcs", "The arcs of each control.", header, rows)


def constraints(findings: Findings) -> Iterator[Draft]:
    model = findings.model
    if not (solution := _optimum(findings)) or not model.constraints:
        return
    paths = [path.name for path in standard_form(model, findings.strategy).equations.paths]
    yield Paragraph(["A shadow price is the change in the optimal ", J, " for each unit added to the right side."])
    yield with_members(model, lambda gather: _constraints_table(solution, paths, gather(model.constraints)))
    if paths:
        shown = by_family(model.groups, paths)[:_MOST_TOTALS]
        yield picture("constraints", "Constraints that hold at all times.", plots.plot_constraints, solution, shown)


def _constraints_table(solution: Solution, paths: list[str], quantities: list[Quantity]) -> Table:
    model, rows = solution.model, Rows()
    for each in quantities:
        constraint = constraint_lines(model).get(each.name, model.constraints[each.members[0]])
        left, right = (formula(as_typed(model, side)) for side in (constraint.left, constraint.right))
        relation = latex.RELATIONS[constraint.relation]
        stated = Math(f"{left.code} {relation} {right.code}", f"{left.text} {constraint.relation} {right.text}")
        sides = {m: solution.evaluate(model.constraints[m].left) for m in each.members if m not in paths}
        value = values_cell(each, sides) if len(sides) == len(each.members) else "at all times"
        rows.append([each.name, stated, value, values_cell(each, solution.shadow_prices)])
    header = ["Constraint", "Statement", "Left side", "Shadow price"]
    return tidied(Table("constraints", "The constraints at the optimum.", header, rows))


def _optimum(findings: Findings) -> Solution | None:
    return findings.main.solution if findings.optimised and findings.main.solution.converged else None


def _runs(findings: Findings) -> dict[str, Solution]:
    """The solutions that there are to show, by label."""
    solution, idle = findings.main.solution, findings.uncontrolled
    label = "" if not findings.model.controls else "with optimal control" if idle else "without control"
    return {label: run for label, run in ((label, solution), ("without control", idle)) if run and run.converged}


def _under(runs: dict[str, Solution]) -> str:
    return f" {' and '.join(runs)}".rstrip()
