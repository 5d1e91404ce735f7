"""`simulate`: integrate a model under given controls, and say where the result is in doubt."""

import logging
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import PPoly

from ocp import progress
from ocp.diagnostics import Caveat
from ocp.errors import SolveError
from ocp.expressions.tree import ZERO, Expression, substitute
from ocp.model.schema import Model
from ocp.model.writing_out import written_out
from ocp.numerics.tolerances import objective_limit
from ocp.problem.conversion import standard_form
from ocp.results import Solution, populations
from ocp.results.assembly import with_caveats, with_curves, with_failure
from ocp.results.curves import Curves, decided, undefined
from ocp.workflows.arguments import check_arguments
from ocp.workflows.simulate.checks import movement, outside_bounds, violations
from ocp.workflows.simulate.controls import Effort, control_arcs, control_laws
from ocp.workflows.simulate.diagnostics import LatestFinalTime, SimulationTimeLimit
from ocp.workflows.simulate.forcing import breakpoints, thresholds, with_breakpoints
from ocp.workflows.simulate.integration import InitialValueProblem, IntegrationError
from ocp.workflows.simulate.kinds import states_of
from ocp.workflows.simulate.replay import replayed
from ocp.workflows.simulate.tolerances import Tolerances

_LOW = 1e-5  # below this fraction of its size, a class that can grow back needs more care
_FLOOR = 1e-12  # and below this one it has vanished
_UNRESOLVED = 0.01  # a class whose peak is less than this of the size assumed for it has lost two digits

logger = logging.getLogger(__name__)


def simulate(
    model: Model,
    controls: Mapping[str, Effort] | Solution | None = None,
    *,
    strategy: str = "all",
    tol: float = 1e-8,
    time_limit: float | None = None,
    raise_on_failure: bool = True,
) -> Solution:
    """Integrate the model under given controls, twice, and compare the two results.

    Args:
        model: From `ocp.load` or `ocp.build`. It needs no objective. A free final time is taken at its latest,
            and a decision at its `off`.
        controls: For any of the controls, a number, a function of t, or an expression in t, parameters, states and
            definitions, or a plan from `Solution.periods`. A family's function may give a value for each member.
            Or a `Solution`, whose controls and decisions are then replayed on this model.
            The others are off. A value outside the bounds is used as given, with a warning. A window applies.
        strategy: Only the controls that it turns on may be given.
        tol: The relative error aimed at. The integrator follows it between 1e-9 and 1e-4.
        time_limit: Seconds after which the simulation fails.
        raise_on_failure: If false, a failure returns a solution whose status is "failed".

    Returns:
        A `Solution` without costates. Its `warnings` say where the result moves with the tolerance, a class goes
        negative or vanishes and can grow back, or a bound or constraint is broken.

    Raises:
        InputError: A control, the strategy or another argument is not valid.
        SolveError: An equation has no finite value, a state blows up or cannot be followed, or the time is up.
            Or `controls` is a solution that failed before it had a trajectory.
    """
    check_arguments(model, tol, time_limit)
    started = time.perf_counter()
    if isinstance(controls, Solution):
        model, controls = replayed(model, controls, strategy)
    laws = control_laws(model, controls or {}, strategy)
    fixed = decided(model, {name: each.value for name, each in model.decisions.items() if each.min < each.max})
    solution, tolerances = Solution(model, "simulation", strategy, tol), Tolerances.aiming_at(tol)
    try:
        with progress.time_limit(time_limit), np.errstate(all="ignore"):
            solution = _describe(solution, *_integrate(fixed, laws, tolerances, objective_limit(tol)))
    except progress.OutOfTime:
        solution = with_failure(solution, SimulationTimeLimit(tolerances.can_loosen))
    except IntegrationError as error:
        solution = with_failure(solution, error.failure)
    solution = replace(solution, seconds=time.perf_counter() - started)
    if raise_on_failure and not solution.converged:
        raise SolveError(solution.message, solution)
    return solution


def simulate_once(model: Model, controls: Mapping[str, Effort], tol: float) -> Solution:
    """With no second integration and no warnings, for a search that will check its own result. Raises SolveError."""
    laws = control_laws(model, controls, "all")
    try:
        with np.errstate(all="ignore"):
            if model.kind == "ordinary":
                ivp, _ = _initial_value_problem(model, laws, False)
                state = ivp.integrate(tol, _first_sizes(ivp))
            else:
                state = states_of(model, laws, tol)
    except IntegrationError as error:
        raise SolveError(error.failure.sentence()) from None
    return with_curves(Solution(model, "simulation", "all", tol), Curves(model, state, laws))


def _initial_value_problem(
    model: Model, laws: Mapping[str, Expression], can_loosen: bool
) -> tuple[InitialValueProblem, list[Expression]]:
    """With all the expressions that may change abruptly."""
    problem = standard_form(model, "none")  # each control is then a name, which its law replaces
    constants, initial = problem.constants, problem.initial
    rates = zip(problem.equations.states, problem.equations.dynamics, strict=True)
    stepped = {name: written_out(model, law) for name, law in laws.items()}
    dynamics = {name: substitute(rate, stepped) for name, rate in rates}
    figures = [substitute(written_out(model, e), stepped) for e in (*model.outcomes.values(), model.objective or ZERO)]
    expressions = [*stepped.values(), *dynamics.values(), *figures]
    times = breakpoints(expressions, constants, problem.start, problem.end[1])
    return InitialValueProblem(dynamics, stepped, constants, initial, times, can_loosen), expressions


def _first_sizes(ivp: InitialValueProblem) -> np.ndarray:
    """A class is measured against its first value, so that one case in a billion people still counts.

    One that starts empty is measured against the smallest other, until its own size is known.
    """
    initial = ivp.initial
    size = np.where(initial != 0, np.abs(initial), min(np.abs(initial[initial != 0]), default=1.0))
    return np.where(initial != 0, size, np.maximum(size, ivp.noise_sizes(ivp.breakpoints[:1], initial[None])))


def _integrate(
    model: Model, laws: Mapping[str, Expression], tolerances: Tolerances, limit: float
) -> tuple[Curves, Curves, list[Caveat]]:
    """The answer, a rougher one to hold it against, and the warnings about the states, which may move by `limit`."""
    if model.kind != "ordinary":
        curves, again = (
            Curves(model, states_of(model, laws, rtol), laws) for rtol in (tolerances.aim / 10, tolerances.aim)
        )
        negative = populations.negative(curves, populations.classes(model), limit)
        return curves, again, [*movement(curves, again, np.zeros(len(model.states)), limit, tolerances, []), *negative]
    runs = _rough_and_fine(model, laws, tolerances)
    watched = runs.ivp.initial >= 0
    since, regrows = populations.falls(Curves(model, runs.fine, laws), watched, _LOW * runs.size)
    if regrows.any():
        runs = _purely_relative(runs, since, tolerances)
    if runs.failure:
        raise runs.failure
    curves, again = Curves(model, runs.fine, laws), Curves(model, runs.rough, laws)
    warnings = populations.negative(curves, watched, tolerances.aim)
    warnings += populations.vanishing(curves, watched, max(_FLOOR, tolerances.fine) * runs.size)
    noise = runs.ivp.noise_sizes(curves.mesh, runs.fine(curves.mesh))
    return curves, again, [*movement(curves, again, noise, limit, tolerances, warnings), *warnings]


@dataclass(frozen=True)
class _Runs:
    """Two integrations of one problem. With a `failure`, both are the states as far as they were followed."""

    ivp: InitialValueProblem
    size: np.ndarray  # what each state is measured against
    rough: PPoly
    fine: PPoly
    failure: IntegrationError | None = None


def _rough_and_fine(model: Model, laws: Mapping[str, Expression], tolerances: Tolerances) -> _Runs:
    """A first run shows the classes' sizes and where thresholds are passed. If that is news, it is made again."""
    ivp, expressions = _initial_value_problem(model, laws, tolerances.can_loosen)
    size = _first_sizes(ivp)
    try:
        rough = ivp.integrate(tolerances.rough, size)
        peak = np.abs(rough(rough.x)).max(0)
        unresolved = (peak > 0) & (peak < _UNRESOLVED * size)
        if unresolved.any():
            unresolved &= ivp.noise_sizes(rough.x, rough(rough.x)) == 0
        passes = thresholds(expressions, Curves(model, rough, laws))
        if unresolved.any() or len(passes):
            logger.info("Again, with %d classes rescaled and %d thresholds passed", unresolved.sum(), len(passes))
            size = np.where(unresolved, peak, size)
            ivp = replace(ivp, breakpoints=with_breakpoints(ivp.breakpoints, passes))
            rough = ivp.integrate(tolerances.rough, size)
        return _Runs(ivp, size, rough, ivp.integrate(tolerances.fine, size))
    except IntegrationError as error:
        if error.partial is None:
            raise
        # A class that vanished may have grown back from an error below 0, which is no fault of the model's.
        return _Runs(ivp, size, error.partial, error.partial, error)


def _purely_relative(runs: _Runs, since: np.ndarray, tolerances: Tolerances) -> _Runs:
    """From each class's time in `since` on. That follows its decay, and times its rebound, as far as floats reach."""
    ivp = replace(runs.ivp, breakpoints=with_breakpoints(runs.ivp.breakpoints, since))
    try:
        rough, fine = (ivp.integrate(rtol, runs.size, relative_from=since) for rtol in tolerances.purely_relative)
    except IntegrationError as error:
        logger.info("A purely relative tolerance could not be met (%r), so the first result stands", error.failure)
        return runs
    return _Runs(ivp, runs.size, rough, fine)


def _describe(blank: Solution, curves: Curves, rough: Curves, warnings: list[Caveat]) -> Solution:
    model, limit = curves.model, objective_limit(blank.tol)
    objective, again = (c.figure(model.objective) if model.objective else math.nan for c in (curves, rough))
    violation, broken = violations(curves, limit)
    warnings = [*warnings, *outside_bounds(curves), *broken]
    if model.end[0] < model.end[1]:
        warnings.append(LatestFinalTime(model.end[1]))
    solution = replace(
        blank,
        objective=objective,
        arcs=control_arcs(curves),
        checks={**blank.checks, "resimulated_objective": again, "constraint_violation": violation},
        iterations=len(curves.mesh) - 1,
    )
    return with_caveats(with_curves(solution, curves), (*warnings, *undefined(curves)))
