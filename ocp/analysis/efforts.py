"""Constant efforts, as a caller gives them."""

import math
from collections.abc import Mapping

from ocp.analysis.system import FrozenDynamics
from ocp.diagnostics.advice import names_flags, setting
from ocp.errors import InputError
from ocp.expressions.hints import suggest
from ocp.expressions.notation import canonical
from ocp.expressions.tree import names
from ocp.model.keys import spread_keys
from ocp.model.loading import parse_in
from ocp.model.schema import Model


def constant_controls(model: Model, given: Mapping[str, float | str]) -> dict[str, float]:
    """The values of efforts given as numbers or as text in the parameters, checked against the bounds."""
    values, system = {}, FrozenDynamics(model)
    constants = {"pi", *system.model.parameters}
    for typed, text in spread_keys(model, "controls", given).items():
        name = canonical(str(typed))
        if name not in model.controls:
            means = setting("set") if names_flags() else "ocp.vary"
            hint = f"It is a parameter: change it with {means}." if name in model.parameters else ""
            raise InputError(
                f"controls.{typed}: the model has no such control. {hint or suggest(name, model.controls)}"
            )
        expression = system.prepare(
            parse_in(model, text if isinstance(text, str) else str(text), f"controls.{name}"), f"controls.{name}"
        )
        if varying := names(expression) - constants:
            raise InputError(f"controls.{name}: the effort must be constant, but depends on {min(varying)}.")
        values[name], control = system.value(expression), model.controls[name]
        if (
            not (control.min <= values[name] <= control.max or values[name] == control.off)
            or abs(values[name]) == math.inf
        ):
            raise InputError(
                f"controls.{name}: {values[name]:g} is outside its bounds, [{control.min:g}, {control.max:g}]."
            )
    return values
