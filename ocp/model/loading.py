"""From a file or from Python's tables to a model."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ocp import limits
from ocp.errors import InputError
from ocp.expressions.hints import suggest
from ocp.expressions.tree import Expression
from ocp.model import doubts
from ocp.model.arithmetic import check_arithmetic
from ocp.model.catalogue import find_model
from ocp.model.data.embedding import with_data
from ocp.model.decoding import decoding, read_text
from ocp.model.faults import Faults, Place
from ocp.model.fields import KINDS, Fields
from ocp.model.frozen import FrozenDict, freeze
from ocp.model.groups.tables import read_groups
from ocp.model.kinds import check_delays, with_kind
from ocp.model.reading import read_model
from ocp.model.schema import Model, check_model
from ocp.model.spellings import in_standard_spelling
from ocp.model.toml import read_tables
from ocp.model.usage import Usage, check_integrals, check_jump_times, check_usage, expressions
from ocp.model.values import HOLD, flatten_changes, read_changes, settle


def load(
    name_or_path: str | os.PathLike[str],
    scenario: str | None = None,
    set: Mapping[str, Any] | None = None,
    *,
    encoding: str | None = None,
) -> Model:
    """Read a catalogue model or a model file.

    Args:
        name_or_path: a name from `catalogue`, or the path of a model file.
        scenario: one of the file's.
        set: goes on top of the scenario, and maps parameters, states (their initial values), decisions (which it
            fixes) and "time.end" to numbers or expressions.
        encoding: of the file, and of its data files that are not UTF-8. By default it is detected.

    Returns:
        A frozen `Model`.

    Raises:
        InputError: the file cannot be read, or has errors. The message lists them all, each with its line.
    """
    path = find_model(name_or_path)
    faults = Faults(str(path))
    with decoding(encoding) as guesses:
        tables = read_tables(read_text(path, limits.FILE_BYTES, encoding), faults)
        model = _checked(tables, path.stem, path.parent, faults)
    model = replace(model, file=path.absolute(), warnings=(*guesses, *model.warnings))
    return model if scenario is None and set is None else vary(model, set, scenario)


def build(tables: Mapping[str, Any] | None = None, /, **more: Any) -> Model:
    """Make a model from the tables of a model file, given as one dict, as keywords, or both.

    A series' file is sought from the working folder.
    Returns a frozen `Model`. InputError lists all that is wrong with the tables.
    """
    if not isinstance(tables, Mapping | None):
        raise InputError(f"build: expected a dict of tables, not a {type(tables).__name__}. ocp.load reads a file.")
    return _checked({**(tables or {}), **more}, "model", Path(), Faults())


def vary(
    model: Model,
    set: Mapping[str, Any] | None = None,
    scenario: str | None = None,
    *,
    hold: float | str | Sequence[float] | None = None,
) -> Model:
    """The model with more changes on top of its own, and under another scenario if one is named.

    Whatever is given in terms of a changed parameter follows it. `set` and `scenario` are as for `load`.
    `hold` holds every control: over periods of this length, between these times, "always" or "never".
    Returns a new `Model`. InputError if a key or the scenario is unknown, or a changed value is not valid.
    """
    check_model(model)
    scenario = model.scenario if scenario is None else scenario
    fields = _fields(model)
    faults = fields.faults
    if scenario is not None and scenario not in model.scenarios:
        faults.add(("scenario",), f"there is no '{scenario}'. {suggest(str(scenario), model.scenarios)}")
    if not isinstance(set, Mapping | None):
        faults.stop(("set",), f"expected a dict such as {{'beta': 0.3}}, not a {type(set).__name__}.")
    set = set if hold is None else {**(set or {}), HOLD: hold}
    changes = FrozenDict({**model.changes, **flatten_changes(fields, ("set",), freeze(set or {}, faults, ("set",)))})
    preset = {} if scenario is None else model.scenarios.get(scenario, {})
    formulas = read_changes(fields, ("set",), preset) | read_changes(fields, ("set",), changes)
    faults.raise_any()
    # The model was sound before, so any fault now is due to what was changed.
    causes = [f"scenario {scenario}"] * (scenario is not None) + [f"{key} = {value}" for key, value in changes.items()]
    faults.file = f"{model.name} with {', '.join(causes)[:200]}"
    outdated = doubts.of_the_times(model)
    model = _settled(replace(model, scenario=scenario, changes=changes), formulas, faults)
    faults.raise_any()
    kept = (warning for warning in model.warnings if warning not in outdated)
    return replace(model, warnings=(*kept, *doubts.of_the_times(model)))


def parse_in(model: Model, text: str | float, place: str, extra_names: Iterable[str] = ()) -> Expression:
    """Parse an expression in the model's names and `extra_names`, within the limits. Errors begin with `place`."""
    fields = _fields(model, extra_names)
    expression = fields.expression((place,), freeze(text, fields.faults, (place,)))
    Usage(model, fields.faults).measure((place,), expression)
    check_arithmetic(model, (place,), expression, fields.faults)
    check_jump_times(model, [((place,), expression)], fields.faults)
    check_delays(model, [((place,), expression)], fields.faults)
    fields.faults.raise_any()
    return expression


def fingerprint(model: Model) -> str:
    """A SHA-256 hash of the tables, scenario and changes. Comments, layout and encoding do not count."""
    return hashlib.sha256(
        json.dumps([model.tables, model.scenario, sorted(model.changes.items())]).encode()
    ).hexdigest()


def _checked(tables: Mapping[str, Any], name: str, folder: Path, faults: Faults) -> Model:
    groups = read_groups(tables := in_standard_spelling(freeze(tables, faults), faults), faults)
    model = read_model(freeze(with_data(tables, groups, folder, faults), faults), name, groups, faults)
    with_integrals = check_usage(model, faults)
    model = _settled(model, {}, faults)
    check_integrals(model, with_integrals, faults)
    faults.raise_any()
    of_the_text = (faults.describe(place, cause) for place, cause in doubts.of_the_text(model))
    return replace(model, warnings=(*of_the_text, *doubts.of_the_times(model)))


def _settled(model: Model, changed: Mapping[Place, Expression], faults: Faults) -> Model:
    model = with_kind(settle(model, changed, faults), faults)
    check_jump_times(model, _timed(model), faults)
    if model.since is None:
        return model
    from ocp.model.run_in import after_run_in  # late, since it loads SciPy

    return after_run_in(model, faults)


def _timed(model: Model) -> list[tuple[Place, Expression]]:
    """All that may hold a jump."""
    numbers = [(("parameters", name), parameter.expression) for name, parameter in model.parameters.items()]
    return [
        *expressions(model),
        *numbers,
        *((("states", name), state.expression) for name, state in model.states.items()),
    ]


def _fields(model: Model, extra_names: Iterable[str] = ()) -> Fields:
    kinds = {name: kind for section, kind in KINDS.items() for name in getattr(model, section)}
    return Fields(Faults(), dict.fromkeys(extra_names, "not a parameter") | kinds, model.groups, bool(model.step))
