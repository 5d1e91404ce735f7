"""Random compartmental problems: 3 to 10 states, populations from 1 to 1e9, rates and weights over six orders."""

from typing import Any

import numpy as np


def random_tables(seed: int) -> dict[str, Any]:
    """The tables of a model, for `ocp.build`. Odd seeds have costs linear in effort, and even ones quadratic.

    X0 is susceptible and X1 infectious. Each later class is fed by an earlier one, and some flows run back.
    """
    random = np.random.default_rng(seed)

    def spread(low: float, high: float) -> float:
        return float(f"{10 ** random.uniform(low, high):.4g}")

    n, population, horizon = int(random.integers(3, 11)), spread(0, 9), spread(0, 3.5)
    states = [f"X{i}" for i in range(n)]
    parameters: dict[str, float] = {}

    def rate(low: float = -3, high: float = 3) -> str:
        """A new parameter, of 10^low to 10^high a horizon."""
        name = f"k{len(parameters)}"
        parameters[name] = float(f"{spread(low, high) / horizon:.4g}")
        return name

    shares = random.dirichlet(np.ones(n)) * 10 ** random.uniform(-2, 0, n)
    shares[0] += 1 - shares.sum()
    total = "(" + " + ".join(states) + ")" if random.random() < 0.3 else "N"
    flows = [[0, 1, f"{rate(0, 2)}*X0*X1/{total}"], [1, 2, f"{rate(-1, 1.5)}*X1"]]
    for target in range(3, n):
        source = int(random.integers(1, target))
        contact = f"*X{target}/N" if random.random() < 0.2 else ""
        flows.append([source, target, f"{rate(-1, 2) if contact else rate()}*X{source}{contact}"])
    for _ in range(random.integers(0, n)):
        source, target = random.choice(n, 2, replace=False)
        flows.append([source, target, f"{rate()}*X{source}"])

    harms = [1, *random.choice(np.arange(1, n - 1), random.integers(0, 3))]
    costs = [f"X{i}" if k == 0 else f"{spread(-3, 0)}*X{i}" for k, i in enumerate(harms)]
    controls = {}
    for j, kind in enumerate(random.permutation(4)[: random.integers(1, 4)]):
        u = f"u{j}"
        controls[u] = [0, round(float(random.uniform(0.3, 1)), 2)]
        if kind == 0:  # prevention
            flows[0][2] = f"(1 - {u})*{flows[0][2]}"
        else:  # vaccination, treatment of the infectious, or treatment of another class
            source = [0, 1, int(random.integers(1, n - 1))][kind - 1]
            flows.append([source, n - 1, f"{rate(-0.5, 2)}*{u}*X{source}"])
        parameters[f"c{j}"] = float(f"{population * spread(-6, 0):.4g}")
        costs.append(f"c{j}*{u}" if seed % 2 else f"c{j}/2*{u}^2")

    death = rate(-3, 1)
    dynamics = {state: f"- {death}*{state}" for state in states}
    dynamics["X0"] = f"{death}*N " + dynamics["X0"]
    for source, target, flow in flows:
        dynamics[f"X{source}"] += f" - {flow}"
        dynamics[f"X{target}"] += f" + {flow}"
    terminal = f" + {spread(-2, 0) * horizon:.4g}*final(X1)" if random.random() < 0.3 else ""
    return {
        "title": f"Random problem {seed}",
        "time": {"end": horizon},
        "parameters": {"N": population, **parameters},
        "states": {state: float(f"{population * share:.4g}") for state, share in zip(states, shares, strict=True)},
        "controls": controls,
        "dynamics": dynamics,
        "objective": {"minimize": f"integral({' + '.join(costs)}){terminal}"},
    }
