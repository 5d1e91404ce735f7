"""The `ocp` command. Each subcommand is a module here with `add_arguments(parser)` and `run(args) -> int`."""

from ocp.cli.frame import main

__all__ = ["main"]
