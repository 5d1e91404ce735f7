"""`ocp compare`: solve every strategy, and rank them."""

import argparse
import re
from collections.abc import Mapping
from typing import Any

import ocp
from ocp.cli import common
from ocp.cli.icer import add_ranking_arguments
from ocp.expressions.notation import subscripted
from ocp.model.groups.indices import Groups
from ocp.presentation.ranking import ranking_sections
from ocp.presentation.terminal import number, table
from ocp.presentation.wording import names_words


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model_arguments(parser, hold=False)
    parser.add_argument(
        "--strategy", metavar="NAME", action="append", help="compare only this with 'none'; may be repeated"
    )
    parser.add_argument("--all-combinations", action="store_true", help="add every subset of the controls")
    common.add_assignments(parser, "--constant", "u=VALUE[,v=VALUE...]", "add a policy of constant effort")
    parser.add_argument(
        "--hold",
        dest="holds",
        metavar="PERIOD",
        type=common.period,
        action="append",
        default=[],
        help=f"add a plan that holds every control: {common.HOLDS}; may be repeated",
    )
    add_ranking_arguments(parser)
    parser.add_argument("--validate", action="store_true", help="solve each strategy by the sweep too")
    parser.add_argument("--starts", metavar="N", type=common.count, help="first guesses to try for local optima")
    common.add_accuracy(parser)
    common.add_workers(parser)
    common.add_output(parser, "write the table, the JSON and the plots")


def run(args: argparse.Namespace) -> int:
    model = common.load_model(args)
    policies = [
        common.assignments(re.split(r"[,;](?![^\[]*\])(?=(?:[^,;\[]|\[.*?\])*=)", policy), "--constant")
        for policy in args.constant
    ]
    common.check_output(args, "comparison.json", "strategies.csv", "trajectories.png")
    with common.progress():
        comparison = ocp.compare(
            model,
            args.strategy,
            all_combinations=args.all_combinations,
            constant=policies,
            hold=args.holds,
            willingness_to_pay=args.willingness_to_pay,
            validate=args.validate,
            tol=args.tol,
            options=ocp.CollocationOptions(starts=args.starts),
            time_limit=args.time_limit,
            workers=args.workers,
        )
        if args.out:
            comparison.save(args.out, force=args.force)
    result = comparison.to_dict()
    sections = [_objectives(result, model.groups)]
    if comparison.ranking:
        sections += ranking_sections(result, args.pairwise)
    elif not (model.analysis.harm or model.analysis.effect):
        sections.append("To rank by cost-effectiveness, name an outcome as `harm` or `effect` under [analysis].")
    notes = [f"{row['name']}: {row['message']}" for row in result["strategies"] if row["status"] == "infeasible"]
    notes += [*comparison.message.splitlines(), *(f"Warning: {text}" for text in comparison.warnings)]
    common.emit(args, result, "\n\n".join([*sections, "\n".join(notes)]))
    return 0 if result["status"] == "converged" else 1


def _objectives(result: Mapping[str, Any], groups: Groups) -> str:
    rows = result["strategies"]
    outcomes = list(dict.fromkeys(name for row in rows for name in row["outcomes"] if not subscripted(name)[1]))
    decisions = list(dict.fromkeys(name for row in rows for name in row["decisions"]))
    held = any(row["hold"] is not None for row in rows)
    lines = [["strategy", "controls", "objective", *["benefit kept"] * held, *decisions, *outcomes, "status"]]
    for row in rows:
        kept = "-" if row["benefit_kept"] is None else f"{row['benefit_kept']:.2%}"
        figures = [number(row["objective"], 9), *[kept] * held, *map(row["decisions"].get, decisions)]
        figures += map(row["outcomes"].get, outcomes)
        controls = "constant" if row["constant"] else ", ".join(names_words(groups, row["controls"])) or "-"
        lines.append([row["name"], controls, *figures, row["verdict"] or row["status"]])
    verdict = f"{result['best']} has the best objective." if result["best"] else "no strategy has an answer."
    if result["best"] and any(row["status"] == "failed" for row in rows):
        verdict += " Not every strategy has an answer, so another may be better."
    return f"{result['model']}: {verdict}\n\n{table(lines)}"
