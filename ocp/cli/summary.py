"""A solution in a few lines, for a person."""

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ocp.presentation.terminal import WIDTH, number, table

if TYPE_CHECKING:
    from ocp.model.groups.indices import Groups
    from ocp.results import Solution

_MOST_ARCS = 8  # of one control
_MOST_PERIODS = 50  # --out and --json have them all


def heading(solution: "Solution") -> str:
    model = solution.model
    scenario = [f"scenario {model.scenario}"] if model.scenario else []
    strategy = [f"strategy {solution.strategy}"] if solution.strategy != "all" else []
    return ", ".join([model.name, *scenario, *(f"{key} = {value}" for key, value in model.changes.items()), *strategy])


def verdict_lines(solution: "Solution") -> list[str]:
    if not solution.converged:
        return [wrap(f"Failed ({solution.method}): {solution.message}")]
    model, checks, simulated = solution.model, solution.checks, solution.method == "simulation"
    work = f"{len(solution.mesh) - 1} {'steps' if simulated else 'intervals'}, {solution.seconds:.2f} s"
    rows = []
    if model.objective:
        afresh = "" if simulated else f" (integrated afresh: {number(checks['resimulated_objective'], 10)})"
        rows.append(["objective", number(solution.objective, 10) + afresh])
    if not simulated:
        rows.append(["optimality residual", f"{checks['optimality_residual']:.1e}"])
        rows.append(["objective could gain", f"{checks['objective_gain']:.1e}"])
    if model.constraints:
        rows.append(["constraint violation", f"{checks['constraint_violation']:.1e}"])
    if model.end[0] < model.end[1]:
        rows.append(["final time", number(solution.final_time, 10)])
    status = f"Integrated ({work})" if simulated else f"Converged by {method_name(solution)} ({work})"
    trust = [wrap(f"  {solution.trust.sentence()}")] if solution.trust else []
    return [status, *([table(rows, "  ")] if rows else []), *trust]


def method_name(solution: "Solution") -> str:
    return f"sweep, {solution.stage}" if solution.method == "sweep" and solution.stage else solution.method


def details(result: Mapping[str, Any], groups: "Groups") -> list[str]:
    """The sections of a summary, from the JSON of a solution."""
    from ocp.model.groups.quantities import by_family
    from ocp.presentation.wording import family_rows, values_words

    if result["status"] != "converged":
        return []
    at, totals = result["at"], result["final_state"]
    sections: dict[str, list[Any]] = {
        "Final state": family_rows(groups, totals, total=True),
        "Outcomes": family_rows(groups, result["outcomes"]),
        "Shadow prices (the change in the objective when a right-hand side rises by 1)": family_rows(
            groups, result["shadow_prices"]
        ),
        "At the times asked for": [
            [each.name, *(values_words(each, row, each.members[0] in totals) for row in at)]
            for each in by_family(groups, at[0] if at else ())
        ],
    }
    lines = policy_lines(result, groups) + _lines(sections)
    if any(None in row.values() for row in at):
        lines.append(f"  A dash: past the final time, {number(result['final_time'])}.")
    return lines + [line for warning in result["warnings"] for line in ("", wrap(f"Warning: {warning}"))]


def policy_lines(result: Mapping[str, Any], groups: "Groups") -> list[str]:
    from ocp.model.groups.quantities import by_family
    from ocp.presentation.wording import family_arcs, family_rows
    from ocp.problem.trajectory import Arc

    continuous = by_family(groups, (name for name in result["arcs"] if name not in result["periods"]))
    sections: dict[str, list[Any]] = {
        "Decisions": family_rows(groups, result["decisions"]),
        "Plan": _plan(result["periods"], groups),
        "Arcs": [
            [
                q.name,
                family_arcs([[Arc(**arc) for arc in result["arcs"][m]] for m in q.members], q.members)
                if q.is_family
                else _arcs(result, q.name),
            ]
            for q in continuous
        ],
    }
    return _lines(sections)


def _lines(sections: Mapping[str, list[Any]]) -> list[str]:
    return [line for title, rows in sections.items() if rows for line in ("", title, table(rows, "  "))]


def wrap(text: str) -> str:
    return textwrap.fill(text, WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)


def _plan(periods: Mapping[str, list[dict[str, float]]], groups: "Groups") -> list[list[Any]]:
    from ocp.model.groups.quantities import by_family, small_families_apart
    from ocp.presentation.wording import values_words
    from ocp.results.periods import Period, plan_rows

    shown = small_families_apart(by_family(groups, periods))
    plan = {name: [Period(**each) for each in own] for name, own in periods.items()}
    rows = [
        [start, end, *(values_words(each, dict(zip(periods, efforts, strict=True))) for each in shown)]
        for start, end, *efforts in plan_rows(plan)
    ]
    if len(rows) > _MOST_PERIODS:
        rows[_MOST_PERIODS - 2 : -1] = [["..."] * len(rows[0])]
    return [["from", "to", *(each.name for each in shown)], *rows] if rows else []


def _arcs(result: Mapping[str, Any], name: str) -> str:
    arcs = result["arcs"][name]
    parts = [f"{arc['kind']} to {number(arc['end'])}" for arc in arcs]
    if len(parts) > _MOST_ARCS:
        parts[_MOST_ARCS - 2 : -1] = [f"{len(parts) - _MOST_ARCS + 1} more arcs"]
    text = f"{arcs[0]['kind']} throughout" if len(arcs) == 1 else ", ".join(parts)
    if name in result["legendre_clebsch"]:
        outcome = {True: "holds", False: "fails", None: "is undecided"}[result["legendre_clebsch"][name]]
        text += f" (Legendre-Clebsch {outcome})"
    return text + (" (chatters)" if name in result["chattering"] else "")
