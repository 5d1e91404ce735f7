"""`ocp simulate`."""

import argparse

import ocp
from ocp.cli import common, runs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_assignments(parser, "--control", "NAME=EXPR", "give a control, in t, parameters and states")
    runs.add_single_run_arguments(parser)


def run(args: argparse.Namespace) -> int:
    controls = common.assignments(args.control, "--control")
    model = runs.prepare(args)
    with common.progress():
        solution = ocp.simulate(
            model, controls, strategy=args.strategy, tol=args.tol, time_limit=args.time_limit, raise_on_failure=False
        )
    return runs.finish(args, solution)
