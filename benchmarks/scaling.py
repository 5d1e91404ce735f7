"""Time and peak memory with ten times the intervals, and with ten times the states."""

import re
from typing import Any

from common import RESULTS, measure, publish
from matplotlib.figure import Figure

import ocp


def in_age_groups(groups: int) -> dict[str, Any]:
    """The educated model in age groups that share contacts and age into one another, each with its own controls."""
    model = ocp.load("educated")
    own = re.compile(rf"\b({'|'.join([*model.states, *model.controls])})\b")
    tables: dict[str, Any] = {name: {} for name in ("states", "controls", "dynamics")}
    costs = []
    for g in range(groups):
        for name, state in model.states.items():
            rate = own.sub(rf"\1_{g}", model.tables["dynamics"][name])
            # Contacts are half within the group, and half with the whole population.
            rate = rate.replace(f"L_{g}", f"(L_{g} + mean_L)/2") if name in ("P1", "P2") else rate
            rate += f" + (beta1*P1_{g} + beta2*P2_{g})*(mean_L - L_{g})/2" if name == "L" else ""
            rate += (f" + ageing*{name}_{g - 1}" if g else "") + (f" - ageing*{name}_{g}" if g < groups - 1 else "")
            tables["dynamics"][f"{name}_{g}"] = rate
            tables["states"][f"{name}_{g}"] = state.initial * (0.7 + 0.6 * (g + 0.5) / groups)
        tables["controls"] |= {f"{name}_{g}": [0, 1] for name in model.controls}
        costs.append(own.sub(rf"\1_{g}", model.tables["objective"]["minimize"]))
    return tables | {
        "time": {"end": model.end[1]},
        "parameters": {name: parameter.value for name, parameter in model.parameters.items()} | {"ageing": 0.02},
        "definitions": {"mean_L": f"({' + '.join(f'L_{g}' for g in range(groups))})/{groups}"},
        "objective": {"minimize": " + ".join(costs)},
    }


def main() -> None:
    jobs = [("intervals", count, {"model": "educated", "options": {"intervals": count}}) for count in (20, 200, 2000)]
    jobs += [("states", 6 * groups, {"model": in_age_groups(groups), "method": "validate"}) for groups in (1, 3, 10)]
    rows = []
    for what, size, job in jobs:
        result = measure("timed.py", job)
        rows.append(
            {"growing": what, "size": size} | {key: result.get(key) for key in ("status", "seconds", "megabytes")}
        )
    frame, figure = publish("scaling", rows), Figure(figsize=(7, 5), layout="constrained")
    for (what, runs), column in zip(frame.groupby("growing"), figure.subplots(2, 2, sharex="col").T, strict=True):
        for axes, cost in zip(column, ("seconds", "megabytes"), strict=True):
            axes.loglog(runs["size"], runs[cost], "o-")
            axes.set(ylabel=cost)
            axes.set_xticks(runs["size"], labels=runs["size"])
            axes.tick_params(axis="x", which="minor", labelbottom=False)
        column[1].set_xlabel(what)
    figure.savefig(RESULTS / "scaling.png")


if __name__ == "__main__":
    main()
