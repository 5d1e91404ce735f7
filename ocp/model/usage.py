"""What a model's expressions use: their size when written out, what may stand where, and what is never used."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from ocp import limits
from ocp.expressions import horizon
from ocp.expressions.notation import respelt, subscripted
from ocp.expressions.numeric import evaluate_constant
from ocp.expressions.parser import NAME
from ocp.expressions.printing import WRITTEN
from ocp.expressions.tree import HORIZON_FUNCTIONS, JUMPS, TIME, Call, Expression, Name, names, reached, uses, walk
from ocp.model.faults import Faults, Place
from ocp.model.schema import Model
from ocp.model.writing_out import constants_of, jump_arguments, unknowns, written_out


def expressions(model: Model) -> Iterator[tuple[Place, Expression]]:
    """Every expression with its place, but for the formulas of the model's numbers."""
    tables: dict[Place, Mapping[str, Expression]] = {
        ("definitions",): model.definitions,
        ("outcomes",): model.outcomes,
        ("next" if ("time", "step") in model.formulas else "dynamics",): model.dynamics,
        ("objective",): {model.sense: model.objective} if model.objective else {},
        ("constraints",): {name: Call("+", (c.left, c.right)) for name, c in model.constraints.items()},
        ("analysis", "new_infections"): model.analysis.new_infections,
        ("analysis", "free_state"): model.analysis.free_state,
        ("costates",): model.costates,
        ("history",): model.history,
        ("fit", "observed"): {name: each.expression for name, each in model.fit.observed.items()} if model.fit else {},
        ("fit", "controls"): model.fit.controls if model.fit else {},
    }
    return (((*place, key), expression) for place, table in tables.items() for key, expression in table.items())


class _Summary(NamedTuple):
    """Of an expression with its definitions written out. Each text is the first example found, or empty."""

    size: int = 1
    depth: int = 1
    varying: str = ""  # a state, a control or t, outside integral(), initial() and final()
    control: str = ""  # a control outside those
    end_control: str = ""  # a control inside initial() or final()
    horizon: str = ""  # a function such as "integral", where that is not known until the problem is solved


class Usage:
    """Summarises each definition once, so that one which would be huge when written out costs nothing to refuse."""

    def __init__(self, model: Model, faults: Faults) -> None:
        self.model, self.faults = model, faults
        self.known = {name: _Summary(varying=name) for name in ("t", *model.states, *model.series)}
        self.known |= {name: _Summary(varying=name, control=name) for name in model.controls}
        self.total = 0

    def measure(self, place: Place, expression: Expression) -> _Summary:
        summary = self.visit(place, expression, 0)
        is_definition = place[0] == "definitions"  # these count where they are used
        self.total += 0 if is_definition else summary.size
        if max(self.total, summary.size) > limits.EXPANDED_SIZE:
            cause = (
                f"with definitions written out, the model is larger than the limit of {limits.EXPANDED_SIZE:,} terms."
            )
            self.faults.stop(place, cause)
        return summary

    def visit(self, place: Place, node: Expression, level: int) -> _Summary:
        summary = self.known.get(node.name) if isinstance(node, Name) else None
        if level + (summary.depth if summary else 1) > limits.DEPTH:
            self.faults.stop(
                place, f"with definitions written out, this is nested deeper than the limit of {limits.DEPTH}."
            )
        if isinstance(node, Call):
            return self.combine(place, node, [self.visit(place, arg, level + 1) for arg in node.args])
        if isinstance(node, Name) and not summary:
            summary = _Summary()
            for section, table in (("definitions", self.model.definitions), ("outcomes", self.model.outcomes)):
                if node.name in table:
                    summary = self.visit((section, node.name), table[node.name], level + 1)
                    summary = summary._replace(depth=summary.depth + 1)
            self.known[node.name] = summary
        return summary or _Summary()

    def combine(self, place: Place, node: Call, parts: list[_Summary]) -> _Summary:
        sizes, depths, *examples = zip(*parts, strict=True)
        summary = _Summary(sum(sizes) + 1, max(depths) + 1, *(next(filter(None, found), "") for found in examples))
        if node.op not in HORIZON_FUNCTIONS:
            return summary
        written = WRITTEN.get(node.op, node.op)
        if node.op != "integral":
            if summary.horizon:
                self.faults.add(place, f"{summary.horizon}() cannot stand inside {written}(). Take it outside.")
            if node.op not in ("peak", "trough"):
                summary = summary._replace(end_control=summary.end_control or summary.control)
        is_known = node.op == "initial" or node == Call("final", (TIME,))
        return summary._replace(varying="", control="", horizon="" if is_known else written)


def check_usage(model: Model, faults: Faults) -> list[Place]:
    """Check sizes and what stands where. Returns the objective and constraints that `check_integrals` must see."""
    usage, with_integrals = Usage(model, faults), []
    for place, expression in expressions(model):
        summary, section = usage.measure(place, expression), place[0]
        varying, unknown = summary.varying, summary.horizon
        if section in ("objective", "outcomes") and varying:
            advice = f"Put it inside integral(...) or final(...){', or use [definitions]' * (section == 'outcomes')}."
            faults.add(place, f"this must be one number, but {varying} varies with time. {advice}")
        elif section not in ("definitions", "outcomes") and summary.end_control:
            cause = f"the control {summary.end_control} cannot stand inside initial(), final() or at()"
            faults.add(place, f"{cause}: its value at one instant has no effect. Use integral().")
        elif section == "constraints" and varying and unknown:
            cause = f"{varying} makes this hold at all times, and then {unknown}() cannot stand in it"
            faults.add(place, f"{cause}. Put {varying} inside integral(...) or final(...).")
        elif section in ("dynamics", "next", "analysis", "costates", "history") and unknown:
            advice = " For a running total, add a state." if unknown == "integral" else ""
            faults.add(place, f"{unknown}() cannot stand in what is evaluated at each time.{advice}")
        elif section in ("objective", "constraints") and unknown:
            with_integrals.append(place)
    return with_integrals


def check_integrals(model: Model, places: list[Place], faults: Faults) -> None:
    """That the integrals at `places` have constant coefficients, as the standard form needs."""
    constants = constants_of(model, {name: c.min for name, c in model.controls.items() if c.is_fixed})
    for place, expression in expressions(model):
        if place in places:
            with faults.located(place):
                named = horizon.name_inner_terms(model.inline(expression), {})
                horizon.split_functional(written_out(model, named, lower=False), constants)


def check_jump_times(model: Model, placed: Sequence[tuple[Place, Expression]], faults: Faults) -> None:
    """That each jump and each at() happens at a time that is known before solving."""
    if faults.any:
        return
    constants, unknown = constants_of(model, {}), {*model.states, *model.controls, *unknowns(model)}
    for place, expression in placed:
        if not uses(expression, *JUMPS, "at"):
            continue
        deciding = [model.inline(argument) for argument in jump_arguments(expression)]
        if stray := sorted(names(*deciding) & unknown):
            smooth = f"1/(1 + exp(-({stray[0]} - c)/width))"
            cause = f"a jump must happen at a time that is known in advance, and this one depends on {stray[0]}"
            faults.add(place, f"{cause}. For a switch where {stray[0]} passes c, write the smooth {smooth}.")
        elif any(uses(argument, *HORIZON_FUNCTIONS) for argument in deciding):
            faults.add(place, "a jump may depend only on t, series and parameters.")
        for node in walk(expression):
            if isinstance(node, Call) and node.op == "at":
                time = model.inline(node.args[1])
                known = names(time) <= constants.keys() - unknown and not uses(time, *HORIZON_FUNCTIONS)
                if not known or not model.start <= evaluate_constant(time, constants) <= model.end[0]:
                    span = f"from {model.start:g} to {model.end[0]:g}"
                    faults.add(place, f"the time in at() must be a constant {span}, which every horizon covers.")
    for place, expression in placed if not faults.any else ():
        if uses(expression, *JUMPS):
            with faults.located(place):
                written_out(model, expression)


def find_unused(model: Model) -> Iterator[tuple[Place, str]]:
    """Names that have no effect: often a sign of a term left out."""
    used = names(*model.formulas.values(), *(expression for _, expression in expressions(model)))
    texts = repr([[list(table.values()) for table in tables] for tables in (model.claims, model.scenarios.values())])
    used = {subscripted(name)[0] for name in used} | set(re.findall(NAME, respelt(texts)))
    for section, table in (
        ("parameters", model.parameters),
        ("definitions", model.definitions),
        ("series", model.series),
        ("decisions", model.decisions),
    ):
        unused = {subscripted(name)[0]: name for name in table if subscripted(name)[0] not in used}
        yield from (((section, member), f"{name} is never used.") for name, member in unused.items())
    sides = (side for each in model.constraints.values() for side in (each.left, each.right))
    acting = reached(names(*model.dynamics.values(), *sides), {**model.definitions, **model.outcomes})
    for name in model.controls:
        if name not in acting:
            yield ("controls", name), f"{name} does nothing to the states: it is in no equation under [dynamics]."
