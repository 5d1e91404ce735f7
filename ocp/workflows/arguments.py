"""The arguments that several workflows share."""

from numbers import Integral, Real
from typing import Any

from ocp.errors import InputError
from ocp.model.schema import Model, check_model

TOL_RANGE = (1e-13, 0.1)


def check_arguments(model: Model, tol: float, time_limit: float | None) -> None:
    check_model(model)
    if not isinstance(tol, Real) or not TOL_RANGE[0] <= tol <= TOL_RANGE[1]:
        raise InputError(f"tol: expected a number from {TOL_RANGE[0]:g} to {TOL_RANGE[1]:g}, not {tol!r}.")
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit > 0):
        raise InputError(f"time_limit: expected a number of seconds above 0, not {time_limit!r}.")


def check_whole(value: Any, place: str, least: int, most: int) -> None:
    if not (isinstance(value, Integral) and least <= int(value) <= most):
        raise InputError(f"{place}: expected a whole number from {least} to {most:,}, not {value!r}.")
