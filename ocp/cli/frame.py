"""Choose the command, parse its arguments, and turn what goes wrong into a message and an exit status."""

import argparse
import io
import logging
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import NoReturn

from ocp import __version__
from ocp.cli.common import OutputError, write_out
from ocp.diagnostics.advice import naming_flags
from ocp.errors import InputError, OcpError
from ocp.expressions.hints import nearest
from ocp.workflows.parallel.threads import THREAD_VARIABLES

COMMANDS = {
    "list": "list the catalogue's models",
    "show": "print a model's equations, parameters and strategies",
    "new": "write a commented model file to start from",
    "simulate": "integrate a model, with its controls off unless given",
    "solve": "find the optimal controls by one method",
    "validate": "solve by both methods, and say whether they agree",
    "analyze": "find R0, the equilibria and their stability",
    "derive": "derive the Hamiltonian, costate equations and control law",
    "compare": "solve every strategy, and rank them",
    "icer": "rank a table of costs and effects",
    "study": "solve many parameter sets",
    "fit": "estimate rates and initial values from data",
    "robust": "find one policy for many scenarios or samples",
    "reproduce": "compute each figure that a paper prints",
    "report": "write a report to hand to a co-author",
}


class _Parser(argparse.ArgumentParser):
    def _print_message(self, message: str, file: object = None) -> None:
        """The help and the version. argparse itself would ignore a failure to write them."""
        write_out(message)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{self.prog}: {message}\nSee '{self.prog} --help'.")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 for a trustworthy answer, 1 for none, 2 for bad input and 130 after Ctrl-C."""
    # The matrices are small, so threads only cost time. This must come before NumPy loads.
    for variable in THREAD_VARIABLES:
        os.environ.setdefault(variable, os.environ.get("OMP_NUM_THREADS", "1"))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with naming_flags():
            status = _run(list(sys.argv[1:] if arguments is None else arguments))
    except OcpError as error:
        with suppress(OSError):
            print(error, file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    except OutputError as error:
        # Python flushes standard output again as it exits.
        with suppress(OSError, AttributeError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error.__cause__, BrokenPipeError):
            return 141
        with suppress(OSError):
            print(f"Cannot write to standard output: {error}.", file=sys.stderr)
        return 1
    return status


def _run(arguments: list[str]) -> int:
    if not arguments or arguments[0] not in COMMANDS:
        return _overview(arguments)
    name = arguments[0]
    command = import_module(f"ocp.cli.{name}")
    summary = COMMANDS[name]
    parser = _Parser(f"ocp {name}", description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False)
    parser._negative_number_matcher = re.compile(r"-[\d.]")  # so that -1,0 and -1e3 are values, not options
    command.add_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of a summary")
    parser.add_argument("--verbose", action="count", default=0, help="log each step on standard error; twice for more")
    flags = list(parser._option_string_actions)
    for word in arguments[1 : arguments.index("--") if "--" in arguments else None]:
        if word.startswith("--") and (flag := word.partition("=")[0]) not in flags:
            parser.error(f"there is no option {flag}.{_nearest(flag, flags)}")
    args = parser.parse_args(arguments[1:])
    with _logged(args.verbose):
        return command.run(args)


@contextmanager
def _logged(verbosity: int) -> Iterator[None]:
    if not verbosity:
        yield
        return
    logger, handler = logging.getLogger("ocp"), logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("%(relativeCreated)7.0f ms  %(name)s: %(message)s"))
    level = logger.level
    logger.setLevel(logging.INFO if verbosity == 1 else logging.DEBUG)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _overview(arguments: list[str]) -> int:
    """What `ocp` does without a command: the help, the version, or the nearest command."""
    parser = _Parser(
        "ocp",
        usage="ocp COMMAND [options]",
        description="Optimal control of compartmental models, solved two ways and cross-checked.\n\ncommands:\n"
        + "\n".join(f"  {name:<11}{summary}" for name, summary in COMMANDS.items()),
        epilog="'ocp COMMAND --help' gives a command's options. Try 'ocp validate educated'.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"ocp {__version__}")
    if arguments and arguments[0] not in ("-h", "--help", "--version", "help"):
        if arguments[0].startswith("-"):
            parser.error(f"the command comes first, before {arguments[0]}.")
        parser.error(f"there is no command '{arguments[0]}'.{_nearest(arguments[0], list(COMMANDS))}")
    parser.parse_args(["--version"] if arguments[:1] == ["--version"] else [])
    parser.print_help()
    return 0


def _nearest(word: str, known: list[str]) -> str:
    near = next((name for name in known if name.startswith(word)), None) or nearest(word, known)
    return f" Did you mean '{near}'?" if near else ""
