"""Words and table cells that several sections use."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

from ocp.expressions.printing import to_text
from ocp.expressions.tree import Expression
from ocp.methods.sweep.stages import stage_of_answer
from ocp.model.groups.quantities import Quantity, by_family, by_member
from ocp.model.schema import Model
from ocp.presentation import latex
from ocp.presentation.document import Inline, Mark, Math, Table, Text, Tone, symbol
from ocp.presentation.numbers import Numeral
from ocp.presentation.wording import values_text
from ocp.results import Solution

Gather = Callable[[Iterable[str]], list[Quantity]]  # names, into what has a row or a column

J = Math("J", "J")
R0 = Math("R_0", "R0")
METHODS = {"collocation": "collocation", "sweep": "the sweep"}
_MOST_COLUMNS = 7
_TONES: dict[Tone, tuple[str, ...]] = {
    "good": ("agree", "converged", "simulated", "matches", "holds", "hold", "established", "frontier"),
    "bad": ("disagree", "failed", "does not follow", "not computed", "fails", "fail"),
}


def mark(word: str) -> Mark:
    return Mark(word, next((tone for tone, words in _TONES.items() if word in words), "caution"))


def stage_name(solution: Solution) -> str:
    """Of the one that gave a converged answer."""
    kind = solution.model.kind
    if solution.method == "sweep":
        return stage_of_answer(kind, solution.stage)
    return solution.stage if kind == "ordinary" else "refinement"


def formula(expression: Expression) -> Math:
    return Math(latex.formula(expression), to_text(expression))


def at_end(state: Quantity) -> list[Inline]:
    return [*["total "] * state.is_family, Math(f"{latex.symbol(state.stem)}(t_f)", f"final({state.stem})")]


def values_cell(quantity: Quantity, values: Mapping[str, float | None], digits: int = 6) -> Text:
    """A number, or a family's values in a few words."""
    shown = partial(Numeral, digits=digits)
    return values_text(quantity, values, shown) if quantity.is_family else shown(values[quantity.name])


def with_members(model: Model, make: Callable[[Gather], Table]) -> Table:
    """A table that shows each family once, and whose CSV file has each member."""
    table = make(partial(by_family, model.groups))
    return replace(table, data=make(by_member)) if model.groups.indices and table.rows and not table.data else table


def timed(heading: str, model: Model) -> str:
    """The heading of a column of times."""
    return f"{heading} ({model.unit})" if model.unit else heading


def named(model: Model, name: str) -> list[Inline]:
    """A state's or control's symbol, with its description."""
    about = (model.states.get(name) or model.controls[name]).about
    return [symbol(name), f" ({about})"] if about else [symbol(name)]


def tidied(table: Table) -> Table:
    """The table without its empty columns, and turned on its side if it is wide and short."""
    rows: Sequence[Sequence[Text]] = [table.header, *table.rows]
    columns = [column for column in zip(*rows, strict=True) if not all(map(_empty, column[1:]))]
    header, *body = columns if len(columns) > max(_MOST_COLUMNS, len(rows)) else zip(*columns, strict=True)
    return replace(table, header=header, rows=body)


def _empty(cell: Text) -> bool:
    return not cell or getattr(cell, "missing", False)
