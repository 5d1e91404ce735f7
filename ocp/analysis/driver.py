"""`analyze`: the steps in order, each of which may find that its quantity does not exist."""

import logging
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Real

import numpy as np

from ocp.analysis import seasonal
from ocp.analysis.branching import Branching, branching
from ocp.analysis.delay_scans import delay_scans
from ocp.analysis.diagnostics import Coverage, FrozenOutside, Reason, Seasonal, Undefined
from ocp.analysis.efforts import constant_controls
from ocp.analysis.equilibria import find_equilibria
from ocp.analysis.flows import Flows
from ocp.analysis.free import free_state
from ocp.analysis.interrupt import check_limit, within
from ocp.analysis.reproduction import next_generation
from ocp.analysis.result import Analysis, constant_name
from ocp.analysis.sensitivity import indices, infection_rate, seasonal_indices, threshold
from ocp.analysis.system import FrozenDynamics
from ocp.analysis.terms import MANY_CLASSES
from ocp.errors import InputError
from ocp.expressions.tree import JUMPS, uses
from ocp.model.freezing import frozen_at
from ocp.model.schema import Model, check_model
from ocp.progress import announce

logger = logging.getLogger(__name__)

_FEW_INFECTED = 4


def analyze(
    model: Model,
    controls: Mapping[str, float | str] | None = None,
    *,
    at: float | None = None,
    thresholds: str | Iterable[str] = (),
    bifurcation: str | None = None,
    symbolic_limit: float = 5.0,
) -> Analysis:
    """Find R0, its sensitivities, the equilibria with their stability, and whether the model is well posed.

    Args:
        model: From `ocp.load` or `ocp.build`. R0 needs its `analysis.infected`.
        controls: Constant efforts for any of the controls, as numbers or expressions in the parameters. The others
            are off.
        at: The time at which to freeze rates that change with time. Series then count as parameters, as decisions
            always do.
        thresholds: The parameters or controls whose value at R0 = 1 is wanted.
        bifurcation: The parameter or control in which to follow the endemic branch from R0 = 1. By default it is
            the rate of infection that raises R0 most, unless the model is large.
        symbolic_limit: Seconds of processor time for each symbolic step, after which numbers take over.
            With 0 there are no formulas, and the equilibria are searched for numerically. So it is
            for a model of more than 40 classes.

    Returns:
        An `Analysis`. An undefined R0 is a finding and no error: `R0` is then None, and `reason` and `message` say why.

    Raises:
        InputError: A name is unknown, an effort varies or is outside its bounds, or the limit is not a number.
    """
    check_model(model)
    check_limit(symbolic_limit)
    model = _with_constant_rates(model, at)
    system = FrozenDynamics(model, constant_controls(model, controls or {}))
    wanted = [thresholds] if isinstance(thresholds, str) else thresholds
    wanted = [constant_name(model, name, "threshold") for name in wanted]
    bifurcation = bifurcation and constant_name(model, bifurcation, "bifurcation")
    periodic = seasonal.applies(system)
    symbolic_limit *= len(system.states) <= MANY_CLASSES
    # With groups that mix, R0 and the equilibria are the roots of polynomials of high degree.
    solving_limit = 0 if model.groups.indices and system.infected.sum() > _FEW_INFECTED else symbolic_limit
    announce("Finding R0")
    from ocp.analysis import formula, posedness  # they load SymPy, which is not to count against the limit

    flows, generation, free, formulas, reason = Flows(system), None, None, None, None
    try:
        generation = seasonal.generation(system) if periodic else next_generation(flows, system)
        free = generation.free
    except Undefined as undefined:
        reason = undefined.reason
        with suppress(Undefined):
            system.require_autonomous()
            free = free_state(flows, system) if system.infected.any() else None
    logger.info("R0: %s", generation.R0 if generation else reason)
    if generation and not periodic and system.infected.sum() <= formula.MOST_CLASSES:
        formulas = within(solving_limit, formula.reproduction_formula, flows, generation)
    announce("Finding equilibria")
    coverage: Coverage | Reason
    try:
        system.require_autonomous()
        equilibria, coverage = find_equilibria(flows, free, solving_limit)
    except Undefined as undefined:
        equilibria, coverage = [], Seasonal() if periodic else undefined.reason
    if system.lags and len(system.states) <= MANY_CLASSES:
        announce("Varying the delays")
        equilibria = [replace(e, delay_scans=delay_scans(flows, np.array([*e.state.values()]))) for e in equilibria]
    logger.info("%d equilibria: %s", len(equilibria), coverage)
    announce("Finding sensitivities and bounds")
    sensitivity = {}
    if generation:
        sensitivity = seasonal_indices(flows, generation.R0) if periodic else indices(flows, generation)
    if generation and not (bifurcation or periodic) and len(system.states) <= MANY_CLASSES:
        bifurcation = infection_rate(flows, sensitivity)
    return Analysis(
        model=model,
        controls={name: system.values[name] for name in model.controls},
        R0=generation.R0 if generation else None,
        free_state=_free_classes(flows, free.x, periodic) if free else None,
        continuum=bool(free and free.conserved.size),
        sensitivity=sensitivity,
        thresholds={name: threshold(flows, name) if generation else None for name in wanted},
        equilibria=tuple(equilibria),
        well_posedness=posedness.well_posedness(flows, symbolic_limit),
        _given=system.controls,
        _formulas=formulas,
        _reason=reason,
        _caveats=(*(generation.warnings if generation else ()), *_frozen_outside(model, at)),
        _coverage=coverage,
        at=None if at is None else float(at),
        blocks=generation.blocks if generation else (),
        bifurcation=(branching(flows, bifurcation) if generation else Branching(bifurcation)) if bifurcation else None,
        period=system.value(model.analysis.period) if periodic and model.analysis.period else None,
    )


def _free_classes(flows: Flows, x: np.ndarray, periodic: bool) -> dict[str, float]:
    system = flows.system
    unsettled = flows.changing(x, system) & (system.sinks if periodic else True)
    return dict(zip(system.states, np.where(unsettled, np.nan, x).tolist(), strict=True))


def _frozen_outside(model: Model, at: float | None) -> list[FrozenOutside]:
    first = model.since if isinstance(model.since, float) else model.start
    return [] if at is None or first <= at <= model.end[1] else [FrozenOutside(at, (model.start, model.end[1]))]


def _with_constant_rates(model: Model, at: float | None) -> Model:
    if at is not None and not (isinstance(at, Real) and math.isfinite(at)):
        raise InputError(f"at: expected one finite time, not {at!r}.")
    if at is None and (model.series or any(uses(model.inline(f), *JUMPS) for f in model.dynamics.values())):
        system = FrozenDynamics(model)
        at = None if (system.timed() & ~system.sinks).any() else model.start  # nothing changes within the horizon
    return frozen_at(model, None if at is None else float(at))
