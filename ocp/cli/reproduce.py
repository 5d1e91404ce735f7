"""`ocp reproduce`."""

import argparse
import textwrap
from itertools import groupby
from typing import TYPE_CHECKING

import ocp
from ocp.cli import common
from ocp.presentation.terminal import WIDTH, table

if TYPE_CHECKING:
    from ocp.workflows.reproduce import Claim, Reproduction


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model_arguments(parser)
    parser.add_argument(
        "--method", choices=("collocation", "sweep"), default="collocation", help="default: collocation"
    )
    common.add_accuracy(parser)


def run(args: argparse.Namespace) -> int:
    model = common.load_model(args)
    with common.progress():
        result = ocp.reproduce(model, method=args.method, tol=args.tol, time_limit=args.time_limit)
    common.emit(args, result.to_dict(), _summary(result))
    return 1 if result.counts["not computed"] else 0


def _summary(result: "Reproduction") -> str:
    """A block for each place in the paper, with its remarks under it."""
    model = result.model
    blocks = [textwrap.fill(f"{model.name}: {result.summary}", WIDTH)]
    if result.claims and (model.scenario or model.changes):
        blocks.append("Computed with --scenario or --set, so not at the values of the file.")
    for heading, claims in groupby(result.claims, lambda claim: ": ".join(filter(None, (claim.where, claim.about)))):
        blocks.append(f"{textwrap.fill(heading, WIDTH)}\n{_block(list(claims))}")
    return "\n\n".join(blocks)


def _block(claims: list["Claim"]) -> str:
    remarks = list(dict.fromkeys(filter(None, (c.remark for claim in claims for c in (claim, claim.instead) if c))))

    def row(claim: "Claim", label: str = "") -> tuple[str, ...]:
        mark = f" [{remarks.index(claim.remark) + 1}]" if claim.remark else ""
        return (
            claim.printed * (not label),
            claim.shown or "-",
            _percent(claim.gap),
            claim.standing + mark,
            label + claim.recipe,
        )

    rows: list[tuple[str, ...]] = [("printed", "computed", "gap", "standing", "from")]
    for claim in claims:
        rows += [row(claim), row(claim.instead, "instead: ")] if claim.instead else [row(claim)]
    notes = [
        textwrap.fill(text, WIDTH, initial_indent=f"  [{n}] ", subsequent_indent=" " * 6)
        for n, text in enumerate(remarks, 1)
    ]
    return "\n".join([table(rows, "  "), *notes])


def _percent(gap: float | None) -> str:
    if gap is None:
        return ""
    return "0%" if abs(gap) < 1e-6 else f"{100 * gap:+.2g}%" if abs(gap) < 0.1 else f"{gap:+.0%}"
