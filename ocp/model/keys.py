"""Keys from a caller that may stand for a family, as in {"v": 0.1} or {"v[age]": "0.002*age"}."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ocp.expressions.tree import Expression
from ocp.model.faults import Faults
from ocp.model.frozen import freeze
from ocp.model.groups.tables import spread
from ocp.model.lists import as_list
from ocp.model.schema import Model


def spread_keys(model: Model, place: str, given: Mapping[str, Any]) -> Mapping[str, Any]:
    """Raises InputError."""
    if not model.groups.indices:
        return given
    faults = Faults()
    whole = {key: value for key, value in given.items() if callable(value) or isinstance(value, Expression)}
    plain = {key: as_list(value) for key, value in given.items() if key not in whole}
    entries = spread(model.groups, (place,), freeze(plain, faults, (place,)), faults, section="set")
    for key, value in whole.items():
        with faults.noting((place, key)):
            members = model.groups.members(key)
            for k, member in enumerate(members):
                entries[member] = partial(_own_value, value, k, len(members)) if callable(value) else value
    faults.raise_any()
    return entries


def _own_value(function: Callable[[float], Any], k: int, count: int, t: float) -> Any:
    """A family's function gives one value for all its members, or one for each."""
    value = function(t)
    listed = isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1
    return value[k] if listed and len(value) == count else value
