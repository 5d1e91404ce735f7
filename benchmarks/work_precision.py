"""Error against time for collocation, the sweep, and the papers' plain RK4 sweep."""

import sys

import numpy as np
from common import OPTIMA, RESULTS, measure, publish
from matplotlib.figure import Figure

TOLERANCES = (1e-4, 1e-6, 1e-8)
STEPS = (125, 250, 500, 1000, 2000)
WEIGHTS = {"pang2019": 0.1}  # the plain sweep's averaging oscillates on this model at the usual 0.5


def main(names: list[str]) -> None:
    rows = []
    for name in names:
        exact = np.array(measure("timed.py", {"model": name, "tol": 1e-10})["controls"])
        jobs = [(m, f"tol {tol:g}", {"method": m, "tol": tol}) for m in ("collocation", "sweep") for tol in TOLERANCES]
        for steps in STEPS:
            options = {"plain": True, "steps": steps, "weight": WEIGHTS.get(name, 0.5), "max_sweeps": 150}
            jobs.append(("plain RK4", f"{steps} steps", {"method": "sweep", "tol": 1e-6, "options": options}))
        for method, setting, job in jobs:
            result = measure("timed.py", {"model": name, **job}, limit=30)
            gaps = np.abs(np.array(result.get("controls", np.nan)) - exact).mean(0) / np.abs(exact).max(0)
            error = abs(result.get("objective", np.nan) / OPTIMA[name] - 1)
            row = {"model": name, "method": method, "setting": setting, "status": result["status"]}
            rows.append(row | {"objective_error": error, "control_error": gaps.max(), "seconds": result["seconds"]})
            if method == "plain RK4" and error <= 1e-6 and gaps.max() <= 1e-3:
                break
    frame = publish("work_precision", rows)

    figure = Figure(figsize=(3.2 * len(names), 6), layout="constrained")
    panels = figure.subplots(2, len(names), squeeze=False, sharex="col")
    for (name, runs), column in zip(frame.groupby("model", sort=False), panels.T, strict=True):
        for axes, error in zip(column, ("objective_error", "control_error"), strict=True):
            for (method, line), style in zip(runs.groupby("method", sort=False), ("o-", "s--", "^:"), strict=True):
                axes.loglog(line.seconds, line[error].clip(1e-12), style, label=method)
            axes.set_ylabel(error.replace("_", " "))
        column[0].set_title(name)
        column[1].set(xlabel="seconds", xlim=(0.03, 30))
        accurate = runs[(runs.objective_error <= 1e-6) & (runs.control_error <= 1e-3)]
        print(
            f"{name}, seconds to 1e-6 in J and 1e-3 in the controls:",
            accurate.groupby("method").seconds.min().to_dict(),
        )
    panels[0, 0].legend()
    figure.savefig(RESULTS / "work_precision.png")


if __name__ == "__main__":
    main(sys.argv[1:] or list(OPTIMA))
