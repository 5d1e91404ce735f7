"""Cost against effect as a weight is varied.

A weight is a parameter that the dynamics and the initial values do not depend on. It steers the optimum, but all the
optima are priced at the model's own weights: else the costs at two points would be in different currencies.
"""

from collections.abc import Iterable

from ocp.expressions.tree import ZERO, Expression, add, names, negate, reached
from ocp.model.schema import Model
from ocp.workflows.compare.objective import objective_parts


def weights_among(model: Model, keys: Iterable[str]) -> tuple[str, ...]:
    """Empty if the model has no cost, or nothing to set against it."""
    used = names(*map(model.inline, model.dynamics.values()), *(state.expression for state in model.states.values()))
    used |= names(*(formula for place, formula in model.formulas.items() if place[0] == "series"))
    used = reached(used, {name: parameter.expression for name, parameter in model.parameters.items()})
    (cost, harm), analysis = cost_and_harm(model), model.analysis
    traded = (analysis.cost or cost != ZERO) and (analysis.harm or analysis.effect or harm != ZERO)
    return tuple(key for key in keys if traded and key in model.parameters and key not in used)


def cost_and_harm(model: Model) -> tuple[Expression, Expression]:
    """The objective's terms with a control, and the rest. They stand in for what [analysis] leaves open."""
    parts = [negate(part) if model.sense == "maximize" else part for part in objective_parts(model)]
    charged = [part for part in parts if names(model.inline(part)) & set(model.controls)]
    return add(*charged), add(*(part for part in parts if part not in charged))
