"""From a file or Python tables to a model."""

import copy
import hashlib
import json
import math
import tomllib
from pathlib import Path

from ocp.errors import InputError
from ocp.model.catalogue import catalogue
from ocp.model.decoding import read_text
from ocp.model.expression import Number, names
from ocp.model.numeric import evaluate_constant
from ocp.model.parser import parse, parse_constraint
from ocp.model.schema import AnalysisSettings, Control, Model, Parameter, State


def load(name_or_path, scenario=None, set=None):
    path = catalogue().get(str(name_or_path), Path(name_or_path))
    return _make(tomllib.loads(read_text(path)), path.stem, scenario, set or {})


def build(tables=None, **more):
    return _make(copy.deepcopy({**(tables or {}), **more}), "model", None, {})


def vary(model, set=None, scenario=None):
    return _make(model.tables, model.name, scenario or model.scenario, {**model.changes, **(set or {})})


def parse_in(model, text, place, extra_names=()):
    expression = parse(text)
    known = {"t", "pi", *extra_names, *model.parameters, *model.states, *model.controls}
    if unknown := names(expression) - known - {*model.definitions, *model.outcomes}:
        raise InputError(f"{place}: '{min(unknown)}' is not defined.")
    return expression


def fingerprint(model):
    return hashlib.sha256(json.dumps([model.tables, model.scenario, model.changes]).encode()).hexdigest()


def _tree(value):
    return parse(value) if isinstance(value, str) else Number(float(value))


def _make(tables, name, scenario, changes):
    def table(key):
        return tables.get(key, {})

    def entries(key, field):
        return {k: v if isinstance(v, dict) else {field: v} for k, v in table(key).items()}

    def trees(entries):
        return {k: _tree(v) for k, v in entries.items()}

    def value(given):
        tree = _tree(given)
        return evaluate_constant(tree, {n: value(new.get(n, ps[n]["value"])) for n in names(tree) - {"pi"}})

    new = {**(table("scenarios")[scenario] if scenario else {}), **changes}
    ps, controls = entries("parameters", "value"), {}
    for k, c in table("controls").items():
        c = c if isinstance(c, dict) else {"min": c[0], "max": c[1]}
        low, high = value(c.get("min", -math.inf)), value(c.get("max", math.inf))
        controls[k] = Control(low, high, value(c.get("off", min(max(0.0, low), high))), c.get("about", ""))
    end = new.get("time.end", table("time")["end"])
    sense, objective = next(iter(table("objective").items()), ("minimize", None))
    a = table("analysis")
    return Model(
        name,
        *(tables.get(k, "") for k in ("title", "source", "about")),
        tuple(tables.get("notes", ())),
        value(table("time").get("start", 0)),
        tuple(map(value, end if isinstance(end, list | tuple) else [end, end])),
        table("time").get("unit", ""),
        {
            k: Parameter(
                value(v := new.get(k, p["value"])),
                _tree(v),
                p.get("about", ""),
                tuple(map(value, p.get("range", ()))) or None,
            )
            for k, p in ps.items()
        },
        {
            k: State(value(v := new.get(k, s["initial"])), _tree(v), s.get("about", ""))
            for k, s in entries("states", "initial").items()
        },
        controls,
        trees(table("definitions")),
        {k: _tree(table("dynamics")[k]) for k in table("states")},
        sense,
        objective and _tree(objective),
        {k: parse_constraint(v) for k, v in table("constraints").items()},
        trees(table("outcomes")),
        {k: tuple(v) for k, v in table("strategies").items()},
        table("scenarios"),
        AnalysisSettings(
            tuple(a.get("infected", ())),
            trees(a.get("new_infections", {})),
            trees(a.get("free_state", {})),
            a.get("cost"),
            a.get("harm"),
            a.get("effect"),
        ),
        trees(table("costates")),
        tuple(tables.get("claims", ())),
        tables,
        scenario,
        changes,
    )
