"""The solves behind a report. Each is done once, when a section first asks for it, and none raises if it fails."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

from ocp import progress
from ocp.analysis import Analysis, analyze
from ocp.analysis.system import FrozenDynamics
from ocp.analysis.transfers import Transfer, transfers
from ocp.expressions.tree import tables_in
from ocp.model.loading import vary
from ocp.model.schema import Model
from ocp.problem.conversion import leaves_numbers_open, standard_form, strategy_controls
from ocp.results import Solution
from ocp.workflows.answers import answer_of
from ocp.workflows.compare import Comparison, compare
from ocp.workflows.compare.candidates import usual_strategies
from ocp.workflows.fit import Fit, fit
from ocp.workflows.fit.data import data_path
from ocp.workflows.parallel.helpers import Task, submit
from ocp.workflows.reproduce import Reproduction, reproduce
from ocp.workflows.simulate import simulate
from ocp.workflows.solve import solve
from ocp.workflows.validate import Validation, judge, validate

MOST_SCENARIOS = 6  # each costs two solves, and a line of its own in every panel


@dataclass(frozen=True)
class JudgedSolution:
    """What came of one model: both methods' answers, or a simulation where there is nothing to optimise."""

    solution: Solution  # the one to show
    validation: Validation | None = None

    @classmethod
    def of(cls, validation: Validation) -> "JudgedSolution":
        return cls(answer_of(validation), validation)

    @property
    def verdict(self) -> str:
        return self.validation.verdict if self.validation else "simulated" if self.solution.converged else "failed"

    @property
    def trusted(self) -> bool:
        return self.verdict in ("agree", "simulated")

    @property
    def reason(self) -> str:
        """For the verdict. A simulation that succeeds needs none."""
        return self.validation.reason if self.validation else self.solution.message


@dataclass(frozen=True)
class Findings:
    """All that a report computes of one model."""

    model: Model
    strategy: str
    tol: float
    time_limit: float | None  # for each solve
    all_combinations: bool = False

    def begin(self) -> None:
        """Hand on what needs no other finding, so that helpers can start on it."""
        _ = self._scenarios, self._analysis

    @cached_property
    def optimised(self) -> bool:
        """Whether there is an objective, and something to choose."""
        return _has_choice(self.model, self.strategy)

    @cached_property
    def comparison(self) -> Comparison | None:
        if not (self.optimised and self.model.controls):
            return None
        names = [candidate.name for candidate in usual_strategies(self.model)]
        names += [] if self._same_strategy(names) else [self.strategy]
        return compare(
            self.model,
            names,
            all_combinations=self.all_combinations,
            validate=True,
            tol=self.tol,
            time_limit=self.time_limit,
        )

    @cached_property
    def main(self) -> JudgedSolution:
        if not (comparison := self.comparison):
            return self._run(self.model)
        name = self._same_strategy(list(comparison.solutions)) or self.strategy
        if name in comparison.validations:
            return JudgedSolution.of(comparison.validations[name])
        # A comparison does not sweep where collocation failed, or where every control is off.
        sweep = solve(self.model, "sweep", name, tol=self.tol, time_limit=self.time_limit, raise_on_failure=False)
        return JudgedSolution.of(judge(comparison.solutions[name], sweep))

    @cached_property
    def uncontrolled(self) -> Solution | None:
        """Doing nothing over the optimum's horizon, with each decision at its `off`, to set beside the optimum."""
        solution, model = self.main.solution, self.model
        if not (self.optimised and strategy_controls(model, self.strategy)):
            return None
        if model.end[0] < model.end[1] and solution.converged:
            model = vary(model, {"time.end": solution.final_time})
        return self.simulate(model)

    @cached_property
    def scenarios(self) -> dict[str, JudgedSolution]:
        """The file's scenarios, unless the report is on one of them."""
        results = {}
        for name, task in self._scenarios.items():
            progress.announce(f"Solving scenario {name}")
            results[name] = task.result()
        return results

    @cached_property
    def analysis(self) -> Analysis | None:
        """None unless the model names infected classes, or at least starts as a population would."""
        return self._analysis.result()

    @cached_property
    def _scenarios(self) -> dict[str, Task[JudgedSolution]]:
        names = islice(() if self.model.scenario else self.model.scenarios, MOST_SCENARIOS)
        return {name: submit(replace(self)._run, vary(self.model, scenario=name)) for name in names}

    @cached_property
    def _analysis(self) -> Task[Analysis | None]:
        return submit(_analysed, self.model)

    @cached_property
    def fit(self) -> Fit | None:
        """None without the file of data."""
        path = data_path(self.model)
        return fit(self.model, time_limit=self.time_limit, raise_on_failure=False) if path and path.is_file() else None

    @cached_property
    def transfers(self) -> list[Transfer]:
        return transfers(self.model)

    @cached_property
    def reproduction(self) -> Reproduction:
        optima = [
            validation.collocation for validation in self.validations.values() if validation.collocation.converged
        ]
        return reproduce(self.model, tol=self.tol, time_limit=self.time_limit, solutions=optima)

    @property
    def validations(self) -> dict[tuple[str | None, str], Validation]:
        """Every solve by both methods, by (scenario, strategy)."""
        found = [*(self.comparison.validations.values() if self.comparison else ())]
        found += [result.validation for result in (self.main, *self.scenarios.values()) if result.validation]
        return {(v.collocation.model.scenario, v.collocation.strategy): v for v in found}

    def found(self, name: str) -> Any:
        """A finding that a section has asked for, or None. One that raised has been shown, and is not tried again."""
        return vars(self).get(name)

    def simulate(self, model: Model, efforts: dict[str, float] | None = None) -> Solution:
        return simulate(model, efforts, tol=self.tol, time_limit=self.time_limit, raise_on_failure=False)

    def _run(self, model: Model) -> JudgedSolution:
        if not _has_choice(model, self.strategy):
            return JudgedSolution(self.simulate(model))
        return JudgedSolution.of(validate(model, self.strategy, tol=self.tol, time_limit=self.time_limit))

    def _same_strategy(self, names: list[str]) -> str | None:
        wanted = set(strategy_controls(self.model, self.strategy))
        return next((name for name in names if set(strategy_controls(self.model, name)) == wanted), None)


def _analysed(model: Model) -> Analysis | None:
    if not (model.analysis.infected or all(state.initial >= 0 for state in model.states.values())):
        return None
    found = analyze(model)
    stepped = found.R0 is None and tables_in(*FrozenDynamics(found.model).dynamics)
    return analyze(model, at=model.start) if stepped else found


def _has_choice(model: Model, strategy: str) -> bool:
    controls = standard_form(model, strategy).equations.controls
    return model.objective is not None and (bool(controls) or leaves_numbers_open(model))
