"""Keys from a caller that may stand for a family, as in {"v": 0.1} or {"v[age]": "0.002*age"}."""

from collections.abc import Mapping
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
            entries |= dict.fromkeys(model.groups.members(key), value)
    faults.raise_any()
    return entries
