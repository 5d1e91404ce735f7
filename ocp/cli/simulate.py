"""`ocp simulate`."""

import argparse
import os
from pathlib import Path
from typing import TYPE_CHECKING

import ocp
from ocp.cli import common, runs
from ocp.errors import InputError
from ocp.files.ownership import SOLUTION

if TYPE_CHECKING:
    from ocp.results import Solution


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_assignments(
        parser,
        "--control",
        "NAME=EXPR",
        "give a control in t, parameters and states, or name a saved solution's folder",
    )
    runs.add_single_run_arguments(parser)


def run(args: argparse.Namespace) -> int:
    controls = _saved(args.control) or common.assignments(args.control, "--control")
    model = runs.prepare(args)
    with common.progress():
        solution = ocp.simulate(
            model, controls, strategy=args.strategy, tol=args.tol, time_limit=args.time_limit, raise_on_failure=False
        )
    return runs.finish(args, solution)


def _saved(items: list[str]) -> "Solution | None":
    """The solution to replay, if an item is the path of one."""
    for item in items:
        path = Path(item)
        if os.path.isfile(path / SOLUTION) or (path.name == SOLUTION and os.path.isfile(path)):
            if len(items) > 1:
                raise InputError(f"--control {item}: a saved solution gives all the controls. Leave out the others.")
            return ocp.load_solution(path)
        if "=" not in item and os.path.isfile(path):
            where = path.parent if os.path.isfile(path.parent / SOLUTION) else "DIR"
            raise InputError(
                f"--control {item}: a table is not read here. To replay what solve --out saved, name its folder, as "
                f"--control {where}. A plan of your own goes under [series], and then --control NAME=SERIES."
            )
    return None
