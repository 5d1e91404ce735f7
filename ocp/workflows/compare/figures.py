"""What is reported of one strategy: its cost, effect, cases averted and efficacy."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ocp.expressions.tree import Call, Expression, Name, Number, names, substitute
from ocp.model.schema import Model, objective_sign
from ocp.results import Solution
from ocp.results.assembly import curves_of


def cost_and_effect(
    solution: Solution, baseline: Solution | None, cost: Expression | None = None, harm: Expression | None = None
) -> tuple[float, float]:
    """As the model's [analysis] defines them. `baseline` is doing nothing, and its model's weights set the prices.

    `cost` and `harm` stand in for what [analysis] leaves open. Else the cost is J, and the effect NaN.
    """
    model = (baseline or solution).model
    analysis, own = model.analysis, solution.model.parameters
    prices = {name: Number(p.value) for name, p in model.parameters.items() if p.value != own[name].value}

    def priced(figure: Expression) -> float:
        return solution.evaluate(substitute(model.inline(figure), prices))

    cost, harm = Name(analysis.cost) if analysis.cost else cost, Name(analysis.harm) if analysis.harm else harm
    spent = priced(cost) if cost else objective_sign(model) * solution.objective  # a gain is a negative cost
    if analysis.effect:
        return spent, priced(Name(analysis.effect))
    return spent, baseline.evaluate(harm) - priced(harm) if harm and baseline else math.nan


def burdens(model: Model) -> tuple[str, ...]:
    """The classes that one wants small: the infected ones and those in the objective, or else all."""
    charged = names(model.inline(model.objective)) if model.objective and model.sense == "minimize" else set()
    return tuple(name for name in model.states if name in charged or name in model.analysis.infected) or tuple(
        model.states
    )


def averted(solution: Solution, baseline: Solution) -> dict[str, float]:
    """The time spent in each class when doing nothing, less that under the strategy."""
    totals = {name: Call("integral", (Name(name),)) for name in burdens(solution.model)}
    step = solution.model.step or 1.0
    return {name: step * (baseline.evaluate(total) - solution.evaluate(total)) for name, total in totals.items()}


def efficacy(solution: Solution, t: ArrayLike) -> np.ndarray:
    """1 - X(t)/X(0), of shape (..., states). NaN for a class that starts empty."""
    initial = np.array([state.initial or math.nan for state in curves_of(solution).model.states.values()])
    return 1 - solution.state(t) / initial


def peak_efficacy(solution: Solution) -> dict[str, float]:
    t = np.union1d(solution.mesh, np.linspace(solution.model.start, solution.final_time, 2001))
    peaks = dict(zip(solution.model.states, efficacy(solution, t).max(0).tolist(), strict=True))
    return {name: peaks[name] for name in burdens(solution.model)}
