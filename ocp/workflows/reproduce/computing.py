"""Following recipes. Each optimum, simulation and analysis is computed once, however many figures need it."""

import math
from collections.abc import Iterable
from typing import Any

from ocp.analysis import Analysis, Equilibrium, analyze
from ocp.errors import SolveError
from ocp.expressions.numeric import evaluate_constant
from ocp.expressions.tree import Number, substitute
from ocp.model.writing_out import constants_of
from ocp.problem.conversion import strategy_controls
from ocp.progress import announce
from ocp.results import Solution
from ocp.workflows.compare.figures import cost_and_effect
from ocp.workflows.compare.ranking import rank
from ocp.workflows.reproduce.events import time_of
from ocp.workflows.reproduce.recipes import Absent, Case, Point, Recipe, built_in
from ocp.workflows.simulate import simulate
from ocp.workflows.simulate.controls import control_laws
from ocp.workflows.solve import solve


class Calculator:
    """A figure that the equations do not have raises Absent, and one that could not be found raises SolveError."""

    def __init__(self, method: str, tol: float, solutions: Iterable[Solution]) -> None:
        self.method, self.tol = method, tol
        self.warnings: list[str] = []  # those of each solution used, until the caller clears them
        self._analyses: dict[Any, Analysis] = {}
        self._solutions = {
            _key(Case(solution.model, solution.strategy, {})): solution
            for solution in solutions
            if solution.method == method and solution.tol <= tol
        }

    def figure(self, recipe: Recipe, case: Case) -> float:
        """The recipe's figure, under its own case or one of those that it ranks."""
        value = self._figure(recipe, case)
        if not math.isfinite(value):
            raise SolveError("It has no finite value. Look for a division by 0, or a log or root of a negative number.")
        return value

    def _figure(self, recipe: Recipe, case: Case) -> float:
        if recipe.kind == "icer":
            return self._icer(recipe)
        if recipe.kind == "sensitivity":
            self._reproduction_number(case)
            return self._analysis(case).sensitivity.get(recipe.subject, math.nan)
        if recipe.kind == "eigenvalue" and recipe.at:
            eigenvalues = self._equilibrium(case, recipe.at).eigenvalues
            if len(eigenvalues) < recipe.subject:
                raise SolveError(f"The analysis has {len(eigenvalues)} eigenvalue(s) there. `ocp analyze` says why.")
            eigenvalue = sorted(eigenvalues, key=lambda z: (-z.real, -z.imag))[recipe.subject - 1]
            return eigenvalue.imag if recipe.imaginary else eigenvalue.real
        value = self._value(recipe, case)
        if not isinstance(recipe.against, Case):
            return value
        baseline = self._value(recipe, recipe.against)
        return baseline - value if recipe.kind == "averted" else _ratio(baseline - value, baseline)

    def _value(self, recipe: Recipe, case: Case) -> float:
        model, expression, at = case.model, recipe.subject, recipe.at
        used = built_in(model, expression)
        if "R0" in used:
            time = at.subject if at and at.kind == "time" else None  # of rates that change
            expression = substitute(expression, {"R0": Number(self._reproduction_number(case, time))})
        if recipe.follows_trajectory:
            solution = self._solution(case)
            if "objective" in used:
                expression = substitute(expression, {"objective": Number(solution.objective)})
            when = time_of(at, solution) if at else solution.final_time
            return math.nan if math.isnan(when) else float(solution.evaluate(expression, when))
        values = constants_of(model, {})
        if at:
            values |= self._analysis(case).controls | self._equilibrium(case, at).state
        return evaluate_constant(model.inline(expression), values)

    def _solution(self, case: Case) -> Solution:
        if (key := _key(case)) not in self._solutions:
            if case.strategy is None:
                announce("Simulating")
                solution = simulate(case.model, case.controls, tol=self.tol, raise_on_failure=False)
            else:
                announce(f"Solving strategy {case.strategy}")
                solution = solve(case.model, self.method, case.strategy, tol=self.tol, raise_on_failure=False)
            self._solutions[key] = solution
        solution = self._solutions[key]
        if not solution.converged:
            raise SolveError(solution.message, solution)
        self.warnings += solution.warnings
        return solution

    def _analysis(self, case: Case, time: float | None = None) -> Analysis:
        if (key := (_key(Case(case.model, None, case.controls)), time)) not in self._analyses:
            self._analyses[key] = analyze(case.model, case.controls, at=time)
        return self._analyses[key]

    def _reproduction_number(self, case: Case, time: float | None = None) -> float:
        analysis = self._analysis(case, time)
        if analysis.R0 is None:
            raise SolveError(analysis.message)
        self.warnings.append(analysis.message)
        return analysis.R0

    def _equilibrium(self, case: Case, at: Point) -> Equilibrium:
        analysis = self._analysis(case)
        found = [equilibrium for equilibrium in analysis.equilibria if equilibrium.kind == at.subject]
        if len(found) < (at.number or 1):
            count = f"only {len(found)}" if found else "no"
            lacking = f"{count} {at.subject} {'equilibria' if len(found) > 1 else 'equilibrium'}"
            if analysis.complete:
                raise Absent(f"The equations have {lacking} at these values.")
            raise SolveError(f"The search found {lacking}. {analysis.equilibria_message}")
        if at.number:
            return found[at.number - 1]
        chosen = found if len(found) == 1 else [equilibrium for equilibrium in found if equilibrium.stable]
        if len(chosen) != 1:
            raise SolveError(f"There are {len(found)} {at.subject} equilibria. Choose one with at.number.")
        return chosen[0]

    def _icer(self, recipe: Recipe) -> float:
        name, against = recipe.subject, recipe.against
        table = recipe.table or {name: self._cost_and_effect(case) for name, case in recipe.among.items()}
        if against is not None:
            cost, effect = table[against] if isinstance(against, str) else self._cost_and_effect(against)
            return _ratio(table[name][0] - cost, table[name][1] - effect)
        rounds = rank(table).pairwise
        for step in rounds if recipe.round is None else rounds[recipe.round - 1 : recipe.round]:
            if name in (step.first, step.second):
                icer = step.first_icer if name == step.first else step.second_icer
                return math.nan if icer is None else icer
        pairs = "; ".join(f"{step.first} with {step.second}" for step in rounds) or "no strategies"
        raise Absent(f"The elimination has no such step. It compares {pairs}.")

    def _cost_and_effect(self, case: Case) -> tuple[float, float]:
        baseline = self._solution(Case(case.model, None, {})) if case.model.analysis.harm else None
        return cost_and_effect(self._solution(case), baseline)


def _key(case: Case) -> tuple[Any, ...]:
    """Equal for cases that pose the same problem, whether through a scenario or through set."""
    model = case.model
    values: tuple[Any, ...] = (
        *(p.value for p in model.parameters.values()),
        *(s.initial for s in model.states.values()),
        model.end,
    )
    values += (*model.decisions.values(), *(control.changes for control in model.controls.values()))
    if case.strategy is None:
        return values, tuple(control_laws(model, case.controls, "all").items())
    return values, frozenset(strategy_controls(model, case.strategy))


def _ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else math.nan
