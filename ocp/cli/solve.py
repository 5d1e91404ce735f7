"""`ocp solve`."""

import argparse

import ocp
from ocp.cli import runs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--method", choices=("collocation", "sweep"), default="collocation", help="default: collocation"
    )
    runs.add_single_run_arguments(parser)
    runs.add_method_arguments(parser)


def run(args: argparse.Namespace) -> int:
    (options,) = runs.method_options(args, args.method)
    model = runs.prepare(args)
    with runs.solving():
        solution = ocp.solve(
            model,
            args.method,
            args.strategy,
            tol=args.tol,
            options=options,
            time_limit=args.time_limit,
            raise_on_failure=False,
        )
    return runs.finish(args, solution)
