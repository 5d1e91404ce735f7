"""`ocp fit`."""

import argparse
import sys
from typing import TYPE_CHECKING

import ocp
from ocp.cli import common
from ocp.cli.summary import wrap
from ocp.presentation.terminal import number, table

if TYPE_CHECKING:
    from ocp.workflows.fit import Fit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model_arguments(parser, hold=False)
    parser.add_argument("data", metavar="DATA", nargs="?", help="a CSV or Excel file, in place of the model's own")
    parser.add_argument("--noise", metavar="NAME", help="normal, lognormal, poisson or negative_binomial")
    parser.add_argument("--starts", metavar="N", type=common.count, help="descents to make (default: as needed)")
    parser.add_argument("--seed", metavar="N", type=int, default=0, help="of the starts (0)")
    parser.add_argument("--time-limit", metavar="SECONDS", type=common.positive, help="give up after this long")
    common.add_workers(parser)
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    common.add_output(parser, "write fitted.toml, the tables and the plots here")


def run(args: argparse.Namespace) -> int:
    from ocp.presentation.wording import fit_rows, fit_words
    from ocp.workflows.fit.result import FILES

    model = common.load_model(args)
    common.check_output(args, *FILES)
    keys = ("noise", "starts", "seed", "encoding", "workers", "scheduler", "time_limit")
    with common.progress():
        fit = ocp.fit(model, args.data, raise_on_failure=False, **{key: getattr(args, key) for key in keys})
        if args.out and fit.converged:
            fit.save(args.out, force=args.force)
    lines = [model.name, *map(wrap, fit.rows), ""]
    if fit.converged:
        lines += [wrap(fit_words(fit)), "", table(fit_rows(fit), "  "), "", table(_figures(fit), "  ")]
    else:
        lines.append(wrap(f"Failed: {fit.message}"))
    lines += [line for warning in fit.warnings for line in ("", wrap(f"Warning: {warning}"))]
    lines += ["", f"Saved in {args.out}: {', '.join(FILES)}"] * bool(args.out and fit.converged)
    common.emit(args, fit.to_dict(), "\n".join(lines))
    if args.json and not fit.converged:
        print(fit.message, file=sys.stderr)
    return 0 if fit.converged else 1


def _figures(fit: "Fit") -> list[list[str]]:
    figures = {
        "sum of squares": fit.ssr,
        "dispersion": fit.dispersion,
        "-log likelihood": fit.neg_log_likelihood,
        "AIC": fit.aic,
    }
    rows = [[name, number(value, 7)] for name, value in figures.items() if value is not None]
    pairs = [(abs(r), r, a, b) for a, row in fit.correlations.items() for b, r in row.items() if a < b]
    return rows + [["strongest correlation", "{1:+.3f}, of {2} and {3}".format(*max(pairs))]] if pairs else rows
