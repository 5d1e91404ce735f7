"""`ocp study`: solve many parameter sets."""

import argparse
import re
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

import ocp
from ocp.cli import common
from ocp.errors import InputError, OcpError
from ocp.presentation.terminal import table
from ocp.workflows.study.design import MOST_POINTS, check_whole

_GRID = "KEY=LO:HI:COUNT, KEY=LO:HI:COUNT:log or KEY=A,B,C"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model_arguments(parser)
    several: dict[str, Any] = {"action": "extend", "nargs": "+", "default": []}
    parser.add_argument("--vary", metavar="KEY=LO:HI:COUNT", help=f"an axis of the grid: {_GRID}", **several)
    parser.add_argument("--samples", metavar="N", type=common.count, help="draw a Latin hypercube from the ranges")
    parser.add_argument("--range", metavar="KEY=LO:HI", help="draw from these ranges, not the file's", **several)
    parser.add_argument("--seed", metavar="N", type=int, default=0, help="of the samples (0)")
    parser.add_argument("--strategy", metavar="NAME", action="append", help="'all' by default; may be repeated")
    parser.add_argument("--compare", action="store_true", help="solve every strategy, and count how often each is best")
    common.add_output(parser, "where to save, or to resume", required=True)
    common.add_workers(parser)
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.add_argument("--cold", action="store_true", help="start no point from its neighbour")
    parser.add_argument("--starts", metavar="N", type=common.count, help="first guesses to try at every point")
    parser.add_argument("--retry-failed", action="store_true", help="on resuming, solve the failed points again")
    parser.add_argument("--no-plots", action="store_true", help="write only the tables")
    common.add_accuracy(parser)


def run(args: argparse.Namespace) -> int:
    model = common.load_model(args)
    try:
        study = ocp.study(
            model,
            {key: _axis(text, f"--vary {key}={text}") for key, text in _each_once(args.vary, "--vary").items()},
            samples=args.samples,
            ranges={
                key: _range(text, f"--range {key}={text}") for key, text in _each_once(args.range, "--range").items()
            },
            seed=args.seed,
            strategy=args.strategy or "all",
            compare=args.compare,
            out=args.out,
            workers=args.workers,
            scheduler=args.scheduler,
            cold=args.cold,
            retry_failed=args.retry_failed,
            tol=args.tol,
            options=ocp.CollocationOptions(starts=args.starts),
            time_limit=args.time_limit,
            force=args.force,
        )
        study.save(plots=not args.no_plots, force=args.force)
    except KeyboardInterrupt:
        print(f"Finished rows are in {args.out}. The same command resumes.", file=sys.stderr)
        raise
    except InputError:
        raise
    except OcpError as error:  # the run broke off, and what it saved is still to be told
        print(error, file=sys.stderr)
        study = ocp.load_study(args.out)
    result = study.to_dict()
    common.emit(args, result, _summary(result))
    return 1 if study.failed or study.pending else 0


def _each_once(items: list[str], flag: str) -> dict[str, str]:
    pairs = common.assignments(items, flag)
    if len(pairs) < len(items):
        raise InputError(f"{flag}: a key is given twice. List all of its values in one place.")
    return pairs


def _numbers(words: list[str], place: str) -> list[float]:
    try:
        return [common.finite(word) for word in words]
    except argparse.ArgumentTypeError as error:
        hint = " Write decimals with a point." if any(re.search(r"\d,\d", word) for word in words) else ""
        raise InputError(f"{place}: {error}.{hint}") from None


def _range(text: str, place: str) -> tuple[float, float]:
    if text.count(":") != 1:
        raise InputError(f"{place}: expected KEY=LO:HI.")
    low, high = _numbers(text.split(":"), place)
    return low, high


def _axis(text: str, place: str) -> list[float]:
    if ":" not in text:
        return _numbers(text.split(","), place)
    words = text.removesuffix(":log").split(":")
    if len(words) != 3:
        raise InputError(f"{place}: expected {_GRID}. To draw from a range, use --samples with --range.")
    low, high, count = _numbers(words, place)
    check_whole(int(count) if count.is_integer() else count, f"{place}: COUNT", 1, MOST_POINTS)
    if text.endswith(":log") and not (min(low, high) > 0 or max(low, high) < 0):
        raise InputError(f"{place}: a logarithmic axis cannot reach or cross 0.")
    values = (np.geomspace if text.endswith(":log") else np.linspace)(low, high, int(count))
    # 0.3 is saved as 0.3, not as 0.30000000000000004.
    return [float(f"{value:.14g}") for value in values]


def _summary(result: Mapping[str, Any]) -> str:
    counts = f"{result['solved']} solved, {result['failed']} failed"
    counts += f", {result['infeasible']} infeasible" if result["infeasible"] else ""
    sections = [f"{result['model']}, {result['points']} points: {counts}. See results.csv in {result['folder']}."]
    if result["shares"]:
        rows = [[row["strategy"], row["count"], f"{row['share']:.0%}"] for row in result["shares"]]
        sections.append(f"How often each strategy is best:\n{table(rows, '  ')}")
    found = [row for row in result["prcc"] or () if row["figure"] == "objective" and row["prcc"] is not None]
    if strongest := sorted(found, key=lambda row: -abs(row["prcc"]))[:8]:
        named = ["strategy", "key"] if len(result["strategies"]) > 1 else ["key"]
        rows = [[*(row[k] for k in named), "{prcc:+.2f}  [{low:+.2f}, {high:+.2f}]".format(**row)] for row in strongest]
        sections.append(f"The objective's strongest PRCCs, with 95% intervals:\n{table(rows, '  ')}")
    return "\n\n".join([*sections, "\n".join(f"Warning: {text}" for text in result["warnings"])])
