"""`ocp icer`: rank a table of costs and effects."""

import argparse
from collections.abc import Mapping
from typing import Any

import ocp
from ocp.cli import common
from ocp.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", metavar="TABLE.csv", help="a table with the columns strategy, cost and effect")
    parser.add_argument("--decimal", choices=".,", metavar="MARK", help="'.' or ',', where the table leaves it open")
    add_ranking_arguments(parser)
    parser.add_argument("--out", metavar="DIR", type=common.folder, help="write ranking.csv and plane.png")


def add_ranking_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--willingness-to-pay",
        "--wtp",
        metavar="AMOUNT",
        type=common.finite,
        help="the worth of one unit of effect; picks the strategy with the greatest net benefit",
    )
    parser.add_argument("--pairwise", action="store_true", help="also print the pairwise elimination")


def run(args: argparse.Namespace) -> int:
    ranking = ocp.icer(args.table, willingness_to_pay=args.willingness_to_pay, decimal=args.decimal)
    if args.out:
        if (target := args.out / "ranking.csv").exists() and target.samefile(args.table):
            raise InputError(f"--out: {target} is the table itself. Choose another folder.")
        ranking.save(args.out)
    result = ranking.to_dict()
    sections = [*ranking_sections(result, args.pairwise), "\n".join(f"Warning: {text}" for text in ranking.warnings)]
    common.emit(args, result, "\n\n".join(sections))
    return 0


def ranking_sections(result: Mapping[str, Any], pairwise: bool) -> list[str]:
    """The ranking in the JSON of `icer` or `compare`, for a person."""
    figures = {"cost": "cost", "effect": "effect", "acer": "ACER", "icer": "ICER"}
    if result["choice"] is not None:
        figures["net_benefit"] = "net benefit"
    ranked = sorted((row for row in result["strategies"] if row["standing"]), key=lambda row: row["effect"])
    rows = [[row["name"], *(row[key] for key in figures), _standing(row)] for row in ranked]
    sections = [common.table([["strategy", *figures.values(), "standing"], *rows])]
    if result["choice"] is not None:
        sections.append(f"At {result['willingness_to_pay']:g} for a unit of effect, choose {result['choice']}.")
    if pairwise:
        rounds = [step.values() for step in result["pairwise"]]
        steps = common.table([["first", "ICER", "second", "ICER", "dropped"], *map(list, rounds)], "  ")
        sections.append(
            f"Pairwise elimination, from no cost and no effect, leaves {result['pairwise_choice']}:\n{steps}"
        )
    return sections


def _standing(row: Mapping[str, Any]) -> str:
    words = [row["standing"] + (f" by {' and '.join(row['dominated_by'])}" if row["dominated_by"] else "")]
    words += ["cost-saving"] if row["cost_saving"] else []
    words += [f"tied with {', '.join(row['tied_with'])}"] if row["tied_with"] else []
    return "; ".join(words)
