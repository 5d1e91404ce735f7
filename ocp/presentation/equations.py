"""An equation that can be written as text and as mathematics."""

from dataclasses import dataclass

from ocp.expressions.printing import to_text
from ocp.expressions.tree import Constraint, Expression, Number
from ocp.model.lines import as_typed, constraint_as_typed, constraint_lines, lines_of
from ocp.model.schema import Model
from ocp.presentation import latex

_TEXT_RELATIONS = {r"\leq": " <=", r"\geq": " >=", "=": " ="}

DYNAMICS = "Dynamics"  # the first heading of `model_equations`


@dataclass(frozen=True)
class Equation:
    """`left`, `relation` and `condition` are LaTeX. `label` and `proviso` are `left` and `condition` as text.

    `str()` gives one line in the notation of a model file.
    """

    left: str
    right: Expression
    relation: str = "="
    condition: str = ""
    label: str = ""
    proviso: str = ""

    def __str__(self) -> str:
        relation = _TEXT_RELATIONS.get(self.relation, self.relation)
        return f"{self.label}{relation} {to_text(self.right)}   {self.proviso}".strip()

    def lines(self, width: float = latex.WIDTH) -> list[str]:
        """The right side and the condition in LaTeX, in lines of `width` characters less room for the left side."""
        room = max(width - latex.width_of(self.left) - 3, width / 2)
        result = latex.lines(self.right, room)
        if self.condition and latex.width_of(result[-1]) + latex.width_of(self.condition) > room:
            return [*result, self.condition]
        return [*result[:-1], rf"{result[-1]} \quad {self.condition}"] if self.condition else result

    def rows(self, width: float = latex.WIDTH) -> str:
        """The equation as rows of an `aligned` or `align*` block that is `width` characters wide."""
        return f"{self.left} &{self.relation} " + " \\\\\n&\\quad {} ".join(self.lines(width))


def named(name: str, right: Expression, text: str = "%s", math: str = "%s") -> Equation:
    """name = right, with the name put into a template for each form."""
    return Equation(math.replace("%s", latex.symbol(name)), right, label=text.replace("%s", name))


def rate(name: str, right: Expression) -> Equation:
    return Equation(rf"\frac{{d{latex.symbol(name)}}}{{dt}}", right, label=f"d{name}/dt")


def order_of(model: Model) -> Expression:
    return model.formulas.get(("time", "order")) or Number(model.order)


def dynamics(model: Model, name: str, right: Expression) -> Equation:
    """A state's equation, in the notation of the model's kind."""
    if model.step:
        return named(name, right, f"%s(t + {model.step:g})", f"%s(t + {latex.number(model.step)})")
    if model.order < 1:
        order = order_of(model)
        return named(name, right, f"D^({to_text(order)}) %s", rf"\mathrm{{D}}^{{{latex.formula(order)}}} %s")
    return rate(name, right)


def constraint(model: Model, given: Constraint) -> Equation:
    given = constraint_as_typed(model, given)
    return Equation(latex.formula(given.left), given.right, latex.RELATIONS[given.relation], label=to_text(given.left))


def model_equations(model: Model) -> dict[str, list[Equation]]:
    """The model as typed, under the headings of its tables, where it has them."""

    def lines(section: str) -> list[tuple[str, Expression]]:
        return [(key, as_typed(model, line)) for key, line in lines_of(model, section).items()]

    goal = rf"\mathrm{{{model.sense}}}\quad J"
    listed = {
        DYNAMICS: [dynamics(model, *line) for line in lines("dynamics")],
        "History": [named(*line, "%s(t)", "%s(t)") for line in lines("history")],
        "Definitions": [named(*line) for line in lines("definitions")],
        "Objective": [Equation(goal, line, label=f"{sense} J") for sense, line in lines("objective")],
        "Constraints": [constraint(model, each) for each in constraint_lines(model).values()],
        "Outcomes": [named(*line) for line in lines("outcomes")],
    }
    return {heading: equations for heading, equations in listed.items() if equations}
