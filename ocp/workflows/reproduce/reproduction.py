"""`reproduce`: compute each figure that a model file says its paper prints, and judge it."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, fields, replace
from typing import TYPE_CHECKING, Any, get_args

from ocp import display, progress
from ocp.diagnostics.failures import TimeLimit
from ocp.errors import SolveError
from ocp.files.formats import jsonable
from ocp.model.schema import Model
from ocp.numerics.tolerances import objective_limit
from ocp.results import Solution
from ocp.workflows.arguments import check_arguments
from ocp.workflows.reproduce.computing import Calculator
from ocp.workflows.reproduce.printed import CLOSE, Amount, Order, Standing
from ocp.workflows.reproduce.reading import read_claims
from ocp.workflows.reproduce.recipes import Absent, Entry, Recipe
from ocp.workflows.solve import load_method

if TYPE_CHECKING:
    import pandas as pd

_GAPS = ("close", "does not follow")  # the standings that a cause explains
# How a count of each standing is put, for one and for several.
_COUNTED = {
    "matches": ("matches to the printed digits", "match to the printed digits"),
    "close": ("is close", "are close"),
    "does not follow": ("does not follow from the equations", "do not follow from the equations"),
    "not computed": ("could not be computed", "could not be computed"),
    "no recipe": ("has no recipe", "have no recipe"),
}


@dataclass(frozen=True)
class Claim:
    """One printed figure, and what became of it."""

    where: str
    about: str
    recipe: str  # how it is computed, in words
    printed: str
    standing: Standing
    computed: float | str | None = None  # text for a ranking
    shown: str = ""  # `computed` in the printed figure's notation
    gap: float | None = None  # (computed - printed) / |printed|
    remark: str = ""  # the cause of a gap, or why there is no figure; and the solver's warnings
    instead: "Claim | None" = None  # the same figure under the reading that the cause speaks of


@dataclass(frozen=True, eq=False, repr=False)
class Reproduction(display.Displayed):
    """What `ocp.reproduce` returns. `claims` has the file's order."""

    model: Model
    method: str
    tol: float
    claims: tuple[Claim, ...]

    @property
    def counts(self) -> dict[str, int]:
        """How many claims have each standing."""
        return {name: sum(claim.standing == name for claim in self.claims) for name in get_args(Standing)}

    @property
    def summary(self) -> str:
        if not self.claims:
            return "The model lists no printed figures. Add them to its file as [[claims]]."
        *parts, last = (f"{count} {_COUNTED[name][count > 1]}" for name, count in self.counts.items() if count)
        total = f"{len(self.claims)} printed figure{'s' * (len(self.claims) > 1)}"
        return f"Of {total}, {', '.join(parts)}{' and ' * bool(parts)}{last}."

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return jsonable(
            {
                "model": self.model.name,
                "scenario": self.model.scenario,
                "set": self.model.changes,
                "method": self.method,
                "tol": self.tol,
                "close_within": CLOSE,
                "counts": self.counts,
                "claims": [asdict(claim) for claim in self.claims],
            }
        )

    def to_frame(self) -> "pd.DataFrame":
        """One row a claim, with the other reading's figure and standing where it has one."""
        import pandas as pd

        columns = [field.name for field in fields(Claim) if field.name != "instead"]
        rows = [
            [
                *(getattr(claim, name) for name in columns),
                *(getattr(claim.instead, name, None) for name in ("computed", "standing")),
            ]
            for claim in self.claims
        ]
        return pd.DataFrame(rows, columns=[*columns, "instead.computed", "instead.standing"])

    def __repr__(self) -> str:
        return f"<Reproduction of {self.model.name}: {self.summary}>"


def reproduce(
    model: Model,
    *,
    method: str = "collocation",
    tol: float = 1e-8,
    time_limit: float | None = None,
    solutions: Iterable[Solution] = (),
) -> Reproduction:
    """Compute each of the model's [[claims]], and say how it stands against the printed figure.

    Args:
        model: from `ocp.load` or `ocp.build`.
        method, tol: as for `solve`.
        time_limit: seconds for all claims together.
        solutions: optima of this model that need no second solve.

    Returns:
        A `Reproduction`. A solve that fails, or that would end too late, leaves its claims "not computed".

    Raises:
        InputError: an argument or a claim is wrong. Nothing has been solved then.
    """
    check_arguments(model, tol, time_limit)
    if model.objective:
        load_method(model, method, None)
    entries = read_claims(model)
    calculator = Calculator(method, tol, [solution for solution in solutions if solution.model.tables == model.tables])
    with progress.time_limit(time_limit):
        return Reproduction(model, method, tol, tuple(_audit(entry, calculator) for entry in entries))


def _audit(entry: Entry, calculator: Calculator) -> Claim:
    blank = Claim(entry.where, entry.about, "", entry.printed, "no recipe")
    if entry.figure is None or entry.recipe is None:
        return replace(blank, remark=entry.cause)
    claim = _follow(blank, entry.figure, entry.recipe, entry.cause, calculator)
    if entry.instead and claim.standing in _GAPS:
        return replace(claim, instead=_follow(blank, entry.figure, entry.instead, "", calculator))
    return claim


def _follow(blank: Claim, printed: Amount | Order, recipe: Recipe, cause: str, calculator: Calculator) -> Claim:
    calculator.warnings.clear()
    claim = replace(blank, recipe=recipe.text)
    try:
        claim = _judge(claim, printed, recipe, calculator)
    except Absent as absence:
        claim = replace(claim, standing="does not follow", remark=str(absence))
    except SolveError as error:
        return replace(claim, standing="not computed", remark=str(error))
    except progress.OutOfTime:
        return replace(claim, standing="not computed", remark=TimeLimit().sentence())
    remarks = dict.fromkeys([claim.remark, cause if claim.standing in _GAPS else "", *calculator.warnings])
    return replace(claim, remark=" ".join(filter(None, remarks)))


def _judge(claim: Claim, printed: Amount | Order, recipe: Recipe, calculator: Calculator) -> Claim:
    if isinstance(printed, Amount):
        value = calculator.figure(recipe, recipe.case)
        standing, gap = printed.judge(value)
        return replace(claim, standing=standing, computed=value, shown=printed.show(value), gap=gap)
    values = {name: calculator.figure(recipe, case) for name, case in recipe.among.items()}
    standing, order = printed.judge(values, objective_limit(calculator.tol)), printed.show(values)
    figures = ", ".join(f"{name} = {value:.7g}" for name, value in values.items())
    return replace(claim, standing=standing, computed=order, shown=order, remark=f"The figures are {figures}.")
