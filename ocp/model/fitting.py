"""The tables [fit] and [uncertainty]."""

import math
from collections.abc import Mapping
from typing import Any

from ocp.model.faults import Place
from ocp.model.fields import BROKEN, KINDS, Fields
from ocp.model.frozen import UNREADABLE, FrozenDict
from ocp.model.groups.tables import spread
from ocp.model.schema import FitSettings, Observed, Uncertainty

NOISES = ("normal", "lognormal", "poisson", "negative_binomial")
_TEXTS = ("data", "time", "noise", "sheet", "decimal", "origin")
_SYMMETRY = 1e-6  # of the two standard deviations: how far a covariance may be from symmetric, or from definite


def read_fit(fields: Fields, table: Mapping[str, Any]) -> FitSettings:
    given = fields.keyed(("fit",), table, (*_TEXTS, "unknowns", "observed", "controls"))
    texts = {
        key: fields.text(("fit", key), given.get(key, {"time": "t", "noise": "normal"}.get(key, ""))) for key in _TEXTS
    }
    fields.choices(("fit", "noise"), texts["noise"], NOISES, "kind of noise")
    if texts["decimal"] not in ("", ".", ","):
        fields.faults.add(("fit", "decimal"), 'it must be "." or ",".')
    if not given.get("unknowns"):
        fields.faults.add(("fit", "unknowns"), 'name what is to be fitted, as unknowns = ["beta"].')
    unknowns = _numbers_named(fields, ("fit", "unknowns"), given.get("unknowns", ()))
    columns = fields.table(("fit", "observed"), given.get("observed", {}))
    observed = {column: _observed(fields, ("fit", "observed", column), value) for column, value in columns.items()}
    place, known = ("fit", "controls"), [name for name, kind in fields.kinds.items() if kind == KINDS["controls"]]
    laws = spread(fields.groups, place, fields.table(place, given.get("controls", {})), fields.faults)
    controls = {
        name: fields.expression((*place, name), law)
        for name, law in fields.keyed(place, laws, known, "control").items()
    }
    return FitSettings(unknowns=unknowns, observed=FrozenDict(observed), controls=FrozenDict(controls), **texts)


def _observed(fields: Fields, place: Place, value: Any) -> Observed:
    column = str(place[-1])
    if isinstance(value, str) and not fields.is_expression(value) and fields.is_expression(column):
        advice = f'If "{value}" is the column, it comes first: observed = {{ "{value}" = "{column}" }}.'
        fields.faults.add(place, f"the key is a column of the data, and its value is an expression. {advice}")
        return Observed(BROKEN)
    entry = (
        fields.keyed(place, value, ("value", "standard_error", "weight"))
        if isinstance(value, Mapping)
        else {"value": value}
    )
    if "value" not in entry:
        fields.faults.add(place, 'say what the column observes, as { value = "S", standard_error = "SE" }.')
    if "standard_error" in entry and "weight" in entry:
        fields.faults.add(place, "give a standard_error or a weight, not both.")
    columns = (fields.text((*place, key), entry.get(key, "")) for key in ("standard_error", "weight"))
    return Observed(fields.expression(place, entry.get("value", UNREADABLE)), *columns)


def _numbers_named(fields: Fields, place: Place, value: Any) -> tuple[str, ...]:
    known = [name for name, kind in fields.kinds.items() if kind in (KINDS["parameters"], KINDS["states"])]
    return fields.choices(place, value, known, "parameter or state")


def read_uncertainty(fields: Fields, table: Mapping[str, Any]) -> Uncertainty | None:
    import numpy as np

    given = fields.keyed(("uncertainty",), table, ("names", "logarithmic", "covariance"))
    listed = _numbers_named(fields, ("uncertainty", "names"), given.get("names", ()))
    logarithmic = fields.choices(("uncertainty", "logarithmic"), given.get("logarithmic", ()), listed, "name")
    rows, place = given.get("covariance"), ("uncertainty", "covariance")
    square = isinstance(rows, tuple) and all(
        isinstance(row, tuple) and len(row) == len(rows) == len(listed) for row in rows
    )
    if not (rows and square and all(type(x) in (int, float) for row in rows for x in row)):
        fields.faults.add(place, f"expected {len(listed)} rows of {len(listed)} numbers, in the order of `names`.")
        return None
    matrix = np.array(rows, float)
    spreads = np.sqrt(np.abs(matrix.diagonal())).clip(math.ulp(1.0) ** 9)
    matrix /= np.outer(spreads, spreads)
    if np.abs(matrix - matrix.T).max() > _SYMMETRY or np.linalg.eigvalsh(matrix).min() < -_SYMMETRY:
        fields.faults.add(place, "this is no covariance: it must be symmetric, and have no negative eigenvalue.")
    return Uncertainty(listed, tuple(name in logarithmic for name in listed), rows)
