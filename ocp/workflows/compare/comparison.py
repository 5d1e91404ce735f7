"""`compare`: solve a model's strategies, and rank them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ocp import display, progress
from ocp.errors import InputError
from ocp.expressions.printing import to_text
from ocp.files import PathLike
from ocp.files.formats import csv_text, json_text, jsonable
from ocp.files.writing import write_files
from ocp.methods.collocation.options import CollocationOptions
from ocp.model.schema import Model
from ocp.numerics.tolerances import objective_limit
from ocp.results import Solution
from ocp.workflows.arguments import check_arguments
from ocp.workflows.compare import figures
from ocp.workflows.compare.candidates import (
    Candidate,
    Efforts,
    Hold,
    is_free,
    strategies_named,
    usual_strategies,
    with_combinations,
    with_holds,
    with_policies,
)
from ocp.workflows.compare.objective import objective_parts
from ocp.workflows.compare.ranking import Ranked, Ranking, check_willingness, rank, tabulate
from ocp.workflows.compare.solving import Settings, best_of, solve_each, statuses
from ocp.workflows.parallel.helpers import helping, submit
from ocp.workflows.simulate import simulate
from ocp.workflows.solve import load_method, solve
from ocp.workflows.validate import Validation, judge

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMAT = 1
Plot = Literal["trajectories", "plane", "efficacy"]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(display.Displayed):
    """What `ocp.compare` returns. Each mapping is keyed by the strategies' names."""

    model: Model
    best: str | None  # by the objective; None if no strategy has an answer
    solutions: Mapping[str, Solution]
    validations: Mapping[str, Validation]  # of the optimised strategies, if they were asked for
    ranking: Ranking | None  # of those that converged; None without an effect
    warnings: tuple[str, ...]
    _candidates: tuple[Candidate, ...]
    _baseline: Solution | None  # doing nothing, even if that breaks a constraint
    _own_warnings: tuple[str, ...]  # those of `warnings` that do not repeat a solution's

    @property
    def message(self) -> str:
        """Why the comparison cannot be trusted in full; empty if it can."""
        faults = [f"{name}: {self.solutions[name].message}" for name in self._failed]
        faults += [f"{name}: {v.verdict}. {v.reason}" for name, v in self._unconfirmed.items()]
        return "\n".join(faults)

    def efficacy(self, strategy: str, t: ArrayLike) -> np.ndarray:
        """1 - X(t)/X(0), of shape (..., states). NaN for a class that starts empty."""
        if strategy not in self.solutions:
            raise InputError(f"strategy: there is no '{strategy}'. The strategies are {', '.join(self.solutions)}.")
        return figures.efficacy(self.solutions[strategy], t)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        ranking, status = self.ranking or Ranking({}, (), None, None, None), statuses(self.solutions)
        return jsonable(
            {
                "model": self.model.name,
                "scenario": self.model.scenario,
                "set": self.model.changes,
                "status": "converged" if is_trusted(self) else "failed",
                "message": self.message or None,
                "best": self.best,
                **ranking.to_dict(),
                "strategies": [self._row(candidate, status[candidate.name]) for candidate in self._candidates],
                "warnings": self.warnings,
            }
        )

    def to_frame(self) -> "pd.DataFrame":
        """One row a strategy. Inner keys of the JSON are dotted, as in `outcomes.spent`."""
        import pandas as pd

        header, *rows = tabulate(self.to_dict())
        return pd.DataFrame(rows, columns=header)

    def plot(self, kind: Plot = "trajectories", *, ax: "Axes | None" = None) -> "Figure":
        """The states and controls overlaid, the "efficacy" curves, or the cost-effectiveness "plane" in `ax`."""
        return display.plot_comparison(self, kind, ax)

    def save(self, folder: PathLike, *, force: bool = False) -> Path:
        """Write comparison.json, strategies.csv and each plot.

        Returns the folder. InputError if a file that ocp did not write is in the way, unless `force` is given.
        """
        record = self.to_dict()
        populated = self.best and any(state.initial for state in self.model.states.values())
        kinds: dict[Plot, Any] = {"trajectories": self.best, "efficacy": populated, "plane": self.ranking}
        plots = {f"{kind}.png": display.render(self.plot(kind), "png") for kind, drawable in kinds.items() if drawable}
        tables = {
            "comparison.json": json_text({"format": FORMAT, **record}),
            "strategies.csv": csv_text(tabulate(record)),
        }
        return write_files(folder, {**tables, **plots}, force)

    def __repr__(self) -> str:
        return f"<Comparison of {self.model.name}: {', '.join(self.solutions)}; the best is {self.best}>"

    @property
    def _failed(self) -> list[str]:
        return [name for name, status in statuses(self.solutions).items() if status == "failed"]

    @property
    def _unconfirmed(self) -> dict[str, Validation]:
        return {name: validation for name, validation in self.validations.items() if validation.verdict != "agree"}

    def _benefit_kept(self, candidate: Candidate) -> float | None:
        """Of a strategy whose controls are held in one of the rows."""
        family = [c for c in self._candidates if c.efforts is None and c.strategy == candidate.strategy]
        if len(family) < 2 or not self._baseline:
            return None
        free = self.solutions[next((c for c in family if is_free(c.hold)), family[0]).name]
        own, idle = self.solutions[candidate.name], self._baseline.objective
        if not (free.converged and own.converged) or abs(idle - free.objective) <= objective_limit(own.tol) * abs(idle):
            return None
        return (idle - own.objective) / (idle - free.objective)

    def _row(self, candidate: Candidate, status: str) -> dict[str, Any]:
        name, baseline = candidate.name, self._baseline
        solution, validation = self.solutions[name], self.validations.get(name)
        row: dict[str, Any] = {"name": name, "controls": candidate.controls, "status": status, "objective": None}
        row |= {field.name: None for field in fields(Ranked)[1:]}
        row |= {key: getattr(validation, key, None) for key in ("verdict", "objective_gap", "control_gap")}
        row |= {"message": solution.message or None, "failure": solution.failure, "final_time": None}
        row |= {"constant": candidate.efforts or {}, "parts": {}, "outcomes": {}, "averted": {}, "peak_efficacy": {}}
        row |= {"hold": candidate.hold, "benefit_kept": self._benefit_kept(candidate), "decisions": {}}
        if not has_figures(solution):
            return row
        row["decisions"] = solution.decisions
        row["cost"], row["effect"] = figures.cost_and_effect(solution, baseline)
        for part in objective_parts(self.model):
            row["parts"][to_text(part)] = row["parts"].get(to_text(part), 0.0) + solution.evaluate(part)
        row |= {"objective": solution.objective, "final_time": solution.final_time, "outcomes": solution.outcomes}
        row["averted"] = figures.averted(solution, baseline) if baseline else {}
        row["peak_efficacy"] = figures.peak_efficacy(solution)
        return row | (vars(self.ranking.strategies[name]) if self.ranking and name in self.ranking.strategies else {})


def is_trusted(comparison: Comparison) -> bool:
    """Whether no strategy failed, and the methods agree on each that both solved."""
    return not (comparison._failed or comparison._unconfirmed)


def own_warnings(comparison: Comparison) -> tuple[str, ...]:
    """Those of the comparison itself, without those that it repeats from its solutions."""
    return comparison._own_warnings


def controls_of(comparison: Comparison) -> dict[str, tuple[str, ...]]:
    """Those that each strategy optimises."""
    return {c.name: c.controls if c.efforts is None else () for c in comparison._candidates}


def has_figures(solution: Solution) -> bool:
    """A simulation that breaks a constraint is no option, but its figures are right. A failed solve's are not."""
    return solution.converged or (solution.method == "simulation" and solution.mesh.size > 0)


def compare(
    model: Model,
    strategies: Iterable[str] | None = None,
    *,
    all_combinations: bool = False,
    constant: Mapping[str, Efforts] | Iterable[Efforts] = (),
    hold: Hold | Iterable[Hold] = (),
    willingness_to_pay: float | None = None,
    validate: bool = False,
    tol: float = 1e-8,
    options: CollocationOptions | None = None,
    time_limit: float | None = None,
    workers: int | None = 1,
) -> Comparison:
    """Solve "none" and each of `strategies` (by default the model's own), and rank them.

    Args:
        model: from `ocp.load` or `ocp.build`.
        strategies: names of strategies, or controls joined by "+".
        all_combinations: add every subset of the controls.
        constant: add constant-effort policies, as [{"u": 0.5}] or with names as {"half": {"u": 0.5}}.
        hold: add held plans, as [1, 5, "always"], of each of `strategies` or else of all controls together.
            Each row's `benefit_kept` is its share of what the free optimum gains over doing nothing.
        willingness_to_pay: the worth of one unit of effect, which picks the strategy with the greatest net benefit.
        validate: solve each strategy by the sweep too.
        tol, options, time_limit: as for each `solve` by collocation.
        workers: the number of processes, or None for one a core.

    Returns:
        A `Comparison`. A strategy that fails raises nothing: it keeps its row, and the result's `message` says why.

    Raises:
        InputError: an argument is wrong, or the model has no objective.
    """
    check_arguments(model, tol, time_limit)
    check_willingness(willingness_to_pay)
    load_method(model, "collocation", options)
    if willingness_to_pay is not None and not (model.analysis.harm or model.analysis.effect):
        raise InputError(f"willingness to pay: {model.name} has no effect to pay for. Set analysis.harm or .effect.")
    chosen = [strategies] if isinstance(strategies, str) else strategies
    candidates = usual_strategies(model) if chosen is None else strategies_named(model, ["none", *chosen])
    candidates = with_policies(
        model, with_combinations(model, candidates) if all_combinations else candidates, constant
    )

    holds = list(hold) if isinstance(hold, Iterable) and not isinstance(hold, str) else [hold]
    candidates = with_holds(model, candidates, holds, named=chosen is not None)
    run = partial(solve, method="sweep", tol=tol, time_limit=time_limit, raise_on_failure=False)
    with helping(workers):
        swept = [c for c in candidates if validate and c.controls and c.efforts is None]
        sweeps = {c.name: submit(run, c.applied_to(model), strategy=c.strategy) for c in swept}
        solutions, validations = solve_each(model, candidates, Settings(tol, options, time_limit)), {}
        for name in (name for name in sweeps if solutions[name].converged):
            progress.announce(f"Solving strategy {name} by the sweep")
            validations[name] = judge(solutions[name], replace(sweeps[name].result(), model=solutions[name].model))
    repeated = [f"{name}: {warning}" for name, solution in solutions.items() for warning in solution.warnings]
    warnings: list[str] = []
    idle = solutions["none"]
    if idle.method != "simulation" and not idle.converged:
        idle = simulate(model, strategy="none", tol=tol, time_limit=time_limit, raise_on_failure=False)
    baseline = idle if has_figures(idle) else None
    if baseline and model.end[0] < model.end[1]:
        warnings.append(
            "The final time is free, so each strategy's figures cover its own horizon. "
            f"What is averted is measured against doing nothing until t = {baseline.final_time:.6g}."
        )
    if any(decision.min < decision.max for decision in model.decisions.values()):
        warnings.append("The decisions are chosen anew under each strategy, and under 'none' too.")
    ranking = _rank(model, solutions, baseline, willingness_to_pay, warnings)
    best = best_of(candidates, solutions)
    return Comparison(
        model,
        best,
        solutions,
        validations,
        ranking,
        (*repeated, *warnings),
        tuple(candidates),
        baseline,
        tuple(warnings),
    )


def _rank(
    model: Model,
    solutions: Mapping[str, Solution],
    baseline: Solution | None,
    willingness_to_pay: float | None,
    warnings: list[str],
) -> Ranking | None:
    """Rank the strategies that converged. One that cannot be ranked adds to `warnings`."""
    if not (model.analysis.harm or model.analysis.effect):
        return None
    table = {name: figures.cost_and_effect(s, baseline) for name, s in solutions.items() if s.converged}
    for name in [name for name, point in table.items() if not all(map(math.isfinite, point))]:
        warnings.append(f"{name}: it is left out of the ranking, since its cost or effect has no finite value.")
        del table[name]
    if not table:
        return None
    origin = figures.cost_and_effect(baseline, baseline) if baseline else (math.nan, math.nan)
    return rank(
        table,
        willingness_to_pay,
        baseline=("none", origin) if all(map(math.isfinite, origin)) else None,
        resolution=objective_limit(solutions["none"].tol),
        effect_offset=baseline.outcomes[model.analysis.harm] if baseline and model.analysis.harm else 0.0,
    )
