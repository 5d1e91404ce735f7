"""A model's equations as its file has them: with indices, one line for a family."""

from collections.abc import Mapping
from dataclasses import replace

from ocp.expressions.notation import canonical, subscripted
from ocp.expressions.numeric import evaluate_constant
from ocp.expressions.tree import Call, Constraint, Expression, rewritten
from ocp.model.groups.quantities import Quantity
from ocp.model.schema import Model, State
from ocp.model.writing_out import constants_of


def lines_of(model: Model, section: str) -> dict[str, Expression]:
    """Of the dynamics, definitions, outcomes or objective. A line that lists its members' values is given by member."""
    members = (
        dict(getattr(model, section))
        if section != "objective"
        else {model.sense: model.objective}
        if model.objective
        else {}
    )
    return {key: line for key, line in _lines(model, section, members).items() if not isinstance(line, Constraint)}


def constraint_lines(model: Model) -> dict[str, Constraint]:
    found = _lines(model, "constraints", dict(model.constraints))
    return {key: line for key, line in found.items() if isinstance(line, Constraint)}


def _lines(model: Model, section: str, members: dict) -> dict[str, Expression | Constraint]:
    section = "next" if section == "dynamics" and model.step else section
    table, lines = model.tables.get(section, {}), {}
    if not model.written:
        return members
    for typed, value in table.items():
        name, subscripts = subscripted(key := canonical(typed))
        if isinstance(value, str) and (
            line := model.written.get((section, typed)) or model.written.get((section, key))
        ):
            family = model.groups.families.get(name)
            subscripts = subscripts or (family.indices if family else ())
            lines[f"{name}[{', '.join(subscripts)}]" if subscripts else name] = line
        else:
            lines |= {member: members[member] for member in model.groups.members(key) if member in members}
    return lines or members


def given_states(model: Model) -> Mapping[str, State]:
    """With the initial values of the file, where a run before the start has replaced them."""
    values = constants_of(model, {})
    return {
        name: replace(s, initial=evaluate_constant(s.earlier, values), expression=s.earlier, earlier=None)
        if s.earlier
        else s
        for name, s in model.states.items()
    }


def formula_of(model: Model, section: str, quantity: Quantity) -> Expression | None:
    """What parameters or initial values are worked out from. None for a family that no one formula gives."""
    if section == "states":
        used = [model.states[name].earlier or model.states[name].expression for name in quantity.members]
    else:
        used = [model.parameters[name].expression for name in quantity.members]
    if not quantity.is_family:
        return used[0]
    lines = {k: line for k, line in model.tables[section].items() if subscripted(canonical(k))[0] == quantity.stem}
    if len(lines) != 1 or used != [model.formulas[section, name] for name in quantity.members]:
        return None
    [(key, value)] = lines.items()
    text = value.get("initial" if section == "states" else "value") if isinstance(value, Mapping) else value
    line = model.written.get((section, key))
    return line if isinstance(text, str) and not isinstance(line, Constraint) else None


def as_typed(model: Model, expression: Expression) -> Expression:
    """In discrete time, a sum over the steps is kept as an integral."""
    return rewritten(expression, "integral", lambda inner: Call("sum", (inner,))) if model.step else expression


def constraint_as_typed(model: Model, given: Constraint) -> Constraint:
    return Constraint(as_typed(model, given.left), given.relation, as_typed(model, given.right))
