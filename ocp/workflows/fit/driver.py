"""`fit`: screen the ranges, descend from several starts, confirm the best, and profile each unknown."""

import math
import os
import time
import uuid
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import lsq_linear
from scipy.stats import chi2, qmc

from ocp import progress
from ocp.diagnostics import Caveat, Failure
from ocp.diagnostics.failures import TimeLimit
from ocp.errors import InputError, OcpError, SolveError
from ocp.expressions.hints import suggest
from ocp.model.decoding import decoding
from ocp.model.fitting import NOISES
from ocp.model.run_in import from_earlier
from ocp.model.schema import Model
from ocp.workflows.arguments import check_arguments, check_whole
from ocp.workflows.fit import diagnostics
from ocp.workflows.fit.data import read_data
from ocp.workflows.fit.noise import Noise
from ocp.workflows.fit.precision import joint_law, precision
from ocp.workflows.fit.predictions import FINE, Differences, during_data, observed_in, with_values
from ocp.workflows.fit.profiles import THRESHOLD, Side, profile_side
from ocp.workflows.fit.result import Estimate, Fit
from ocp.workflows.fit.scales import Scales
from ocp.workflows.fit.search import Job, Optimum, descend
from ocp.workflows.fit.writing import fitted_model
from ocp.workflows.parallel.mapping import Mapper, mapping
from ocp.workflows.simulate import simulate

if TYPE_CHECKING:
    import pandas as pd

_SCREENED = 8  # points drawn for each start, of which the best are used
_BATCH, _MOST_STARTS = 8, 48  # more batches follow until `_ENOUGH` starts have reached the best
_ENOUGH = 3
_SAME = 0.05  # in the deviance: two rough descents ended at one optimum
_BETTER, _RESTARTS = 1e-3, 3  # a profile that finds this much less starts the fit again from there
_ON_BOUND = 1e-6  # in the deviance: what it may cost to put an estimate on its bound
_CONFIRMED = 1e-6  # of a column's size
_EXACT = 1e-7  # of the observations: residuals below this are the integrator's, and data so exact have no noise
_STATIONARY = 1e-3  # in the deviance
_OFF_SCALE = 3  # a best fit that misses a column's size by this factor may be in other units
_RARE = 1e-3  # the chance of so large a misfit, below which it is told


def fit(
    model: Model,
    data: "str | os.PathLike[str] | pd.DataFrame | None" = None,
    *,
    noise: str | None = None,
    starts: int | None = None,
    seed: int = 0,
    encoding: str | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    time_limit: float | None = None,
    raise_on_failure: bool = True,
) -> Fit:
    """Estimate the unknowns of the model's [fit] table by maximum likelihood.

    Args:
        model: from `ocp.load` or `ocp.build`.
        data: a CSV or Excel file or a DataFrame, in place of the file that the model names.
        noise: "normal", "lognormal", "poisson" or "negative_binomial", in place of the model's.
        starts: how many descents to make. By default they go on until three have reached the best, up to 48.
        seed: of the starts.
        encoding: of a CSV file that is not UTF-8. By default it is detected.
        workers: the number of processes, or None for one a core.
        scheduler: the address of a Dask cluster, in place of `workers`.
        time_limit: seconds for all of it.
        raise_on_failure: if False, a failure is returned as a fit whose status is "failed".

    Returns:
        A `Fit`, whose `model` has the estimates and their joint uncertainty.

    Raises:
        InputError: the model has no [fit], an argument is wrong, or the data cannot be read.
        SolveError: no optimum was found, or it was not confirmed.
    """
    check_arguments(model, FINE, time_limit)
    check_whole(seed, "seed", 0, 2**63)
    if starts is not None:
        check_whole(starts, "starts", 1, 10_000)
    if not model.fit:
        raise InputError(f'fit: {model.name} has no [fit] table. Add one, with data = "FILE" and unknowns = ["beta"].')
    if (noise := noise or model.fit.noise) not in NOISES:
        raise InputError(f"noise: there is no '{noise}'. {suggest(str(noise), NOISES)}")
    started = time.perf_counter()
    with decoding(encoding) as guesses:
        table = read_data(from_earlier(model), model.fit, data)
    job = Job(uuid.uuid4().hex, model, table, Noise.of(noise, table), Scales.of(model))
    _check(job)
    result = Fit(model, noise, job, _caveats=(*map(diagnostics.Remark, guesses), *_after_horizon(job)))
    try:
        with progress.time_limit(time_limit), mapping(workers, scheduler) as mapper:
            result = _fitted(result, job, mapper, starts, seed)
    except progress.OutOfTime:
        result = replace(result, _failure=TimeLimit())
    result = replace(result, seconds=time.perf_counter() - started)
    if raise_on_failure and not result.converged:
        raise SolveError(result.message)
    return result


def _check(job: Job) -> None:
    count, unknowns, model = len(job.noise.observed), len(job.scales.names), from_earlier(job.model)
    if count < unknowns + job.noise.own_unknowns or job.data.times[-1] <= model.start:
        raise InputError(f"{job.data.source}: {count} observations are too few for {unknowns} unknowns and the noise.")
    steps = (job.data.times - model.start) / (model.step or 1.0)
    if model.step and (between := np.abs(steps - steps.round()) > 1e-6).any():
        raise InputError(f"{job.data.places[between.argmax()]}: in discrete time, an observation must fall on a step.")
    _ = job.predictor


def _after_horizon(job: Job) -> Iterator[Caveat]:
    model, (first, last) = from_earlier(job.model), job.data.times[[0, -1]].tolist()
    if first > model.end[1]:
        yield diagnostics.AfterHorizon((first, last), (model.start, model.end[1]))


def _off_scale(job: Job, predicted: np.ndarray) -> Iterator[Caveat]:
    columns = np.nonzero(job.data.present)[1]
    given, fitted = (np.bincount(columns, np.abs(x)) for x in (job.data.values[job.data.present], predicted))
    ratios = {name: float(a / b) for name, a, b in zip(job.data.observed, given, fitted, strict=False) if a and b}
    if far := tuple(name for name, ratio in ratios.items() if max(ratio, 1 / ratio) > _OFF_SCALE):
        yield diagnostics.OffScale(far, ratios[far[0]])


def _fitted(blank: Fit, job: Job, mapper: Mapper, starts: int | None, seed: int) -> Fit:
    optima = _multistart(job, mapper, starts, seed)
    best = min(optima, key=lambda each: each.squares)
    if not np.isfinite(best.squares):
        return replace(blank, starts=len(optima), _failure=diagnostics.NoStart())
    for _ in range(_RESTARTS):
        progress.announce("Refining the best fit")
        job, best = _polished(job, best)
        slopes = _weighted_slopes(job, best)
        at_bound = (best.values == job.scales.lower) | (best.values == job.scales.upper)
        found = precision(slopes, best.values, job.scales)
        wanted = [(k, sign) for k in np.flatnonzero(~found.undetermined).tolist() for sign in (-1, 1)]
        wanted *= not _is_exact(job, best)
        sides = dict(zip(wanted, mapper(partial(_side, job, best, found.covariance), wanted, "profiles"), strict=True))
        least = min((side.best for side in sides.values()), key=lambda each: each.squares, default=best)
        if job.noise.deviance(best.squares, least.squares) < _BETTER:
            break
        best = least
    spreads = np.sqrt(found.covariance.diagonal())
    estimates = {}
    for k, (name, value) in enumerate(zip(job.scales.names, best.values.tolist(), strict=True)):
        own = [sides[k, sign] for sign in (-1, 1) if (k, sign) in sides]
        low, high = [side.end for side in own] or [None if found.undetermined[k] else value] * 2
        vague = found.undetermined[k] or at_bound[k] or (low is None and high is None)
        points = sorted([(value, 0.0), *(point for side in own for point in side.points)])
        estimates[name] = Estimate(
            value, None if vague else float(spreads[k]), (low, high), bool(at_bound[k]), tuple(points)
        )
    # Without a lower limit, a logarithm's normal law would be far too wide above.
    limited = np.array([each.interval[0] is not None for each in estimates.values()]) | found.undetermined
    law = joint_law(slopes, best.values, job.scales, limited & (job.scales.lower >= 0) & (best.values > 0))
    predicted = job.predicted(best.values)
    result = replace(
        blank,
        model=fitted_model(changed := replace(with_values(job.model, best.values), uncertainty=law)),
        _changed=changed,
        _job=job,
        estimates=estimates,
        neg_log_likelihood=job.noise.neg_log_likelihood(predicted),
        starts=len(optima),
        reached=max(sum(_same(job, each, best) for each in optima), 1),
        _predicted=predicted,
        _covariance=found.covariance,
    )
    caveats = (
        *blank._caveats,
        *_off_scale(job, predicted),
        *filter(None, [found.finding]),
        *_caveats(result, job, best, optima, found.undetermined),
    )
    return replace(result, _caveats=caveats, _failure=_unconfirmed(job, best, predicted))


def _multistart(job: Job, mapper: Mapper, starts: int | None, seed: int) -> list[Optimum]:
    """Each batch has the best few of a screen, and some that are merely spread out, since a plateau screens well."""
    sampler, optima = qmc.Halton(len(job.scales.names), rng=seed), list[Optimum]()
    screened = _SCREENED // 2 if isinstance(job.predictor, Differences) else _SCREENED
    while len(optima) < (starts or _MOST_STARTS):
        count = starts or _BATCH
        points = job.scales.drawn(sampler.random(count * screened))
        squares = np.concatenate(mapper(partial(_screen, job), np.split(points, count), "screening"))
        finite = np.flatnonzero(np.isfinite(squares))
        chosen = dict.fromkeys([*np.argsort(squares)[: (count + 1) // 2], *finite, *range(len(points))])
        first = [job.scales.guess] * (not optima)
        optima += mapper(partial(descend, job), [*first, *points[list(chosen)]][:count], "starts")
        best = min(optima, key=lambda each: each.squares)
        reached = sum(_same(job, each, best) for each in optima)
        if (
            reached >= _ENOUGH
            and np.isfinite(best.squares)
            and not (_on_plateau(job, best) and len(optima) < _MOST_STARTS / 2)
        ):
            break
    return optima


def _screen(job: Job, points: np.ndarray) -> list[float]:
    return [job.squares(point) for point in points]


def _side(job: Job, best: Optimum, covariance: np.ndarray, side: tuple[int, int]) -> Side:
    return profile_side(job, best, covariance, *side)


def _same(job: Job, one: Optimum, best: Optimum) -> bool:
    return job.noise.deviance(one.squares, best.squares) < _SAME or _is_exact(job, one, _EXACT**0.5)


def _on_plateau(job: Job, best: Optimum) -> bool:
    """Whether the fit is hardly better than a constant for each column, as where an outbreak never takes off."""
    means = np.broadcast_to(np.nansum(job.data.values, 0) / job.data.present.sum(0).clip(1), job.data.values.shape)
    return bool(best.squares > (job.noise.residuals(means[job.data.present])[0] ** 2).sum() / 2)


def _is_exact(job: Job, best: Optimum, share: float = _EXACT) -> bool:
    size = (job.noise.residuals(job.noise.observed * (1 + share))[0] ** 2).sum()
    return job.noise.has_scale and bool(best.squares <= size)


def _polished(job: Job, best: Optimum) -> tuple[Job, Optimum]:
    """To full accuracy, with each estimate that only nears its bound put on it."""
    resolution = 1 / np.linalg.norm(_weighted_slopes(job, best), axis=0).clip(1e-300)
    job = replace(job, scales=job.scales.resolving(np.maximum(resolution, _EXACT * np.abs(best.values))))
    best = descend(job, best.values, FINE)
    for bounds in (job.scales.lower, job.scales.upper):
        distances = np.abs(job.scales.scaled(best.values) - job.scales.scaled(bounds))
        for k in np.flatnonzero(distances < _ON_BOUND**0.5):
            values = np.where(np.arange(len(bounds)) == k, bounds, best.values)
            trial = Optimum(job.squares(values, FINE), values)
            if job.noise.deviance(trial.squares, best.squares) < _ON_BOUND or _is_exact(job, trial):
                best = trial
    return job, best


def _weighted_slopes(job: Job, best: Optimum) -> np.ndarray:
    count = len(job.noise.observed)
    variance = max(best.squares / (count - len(best.values)), 1e-200) if job.noise.has_scale else 1.0
    return np.sqrt(job.noise.information(job.predicted(best.values)) / variance)[:, None] * job.slopes(best.values)


def _unconfirmed(job: Job, best: Optimum, predicted: np.ndarray) -> Failure | None:
    """By `simulate`, which shares no code with the sensitivities, and by what a Gauss-Newton step could gain."""
    assert job.model.fit
    data = job.data
    try:
        model = during_data(with_values(job.model, best.values), float(data.times[-1]))
        fresh = observed_in(simulate(model, job.model.fit.controls, tol=FINE * 10), data.observed, data.times)
    except OcpError:
        return diagnostics.NotConfirmed(math.inf)
    sizes = np.broadcast_to(np.abs(fresh).max(0).clip(1e-300), fresh.shape)[data.present]
    if not (gap := float(np.max(np.abs(fresh[data.present] - predicted) / sizes))) <= _CONFIRMED:
        return diagnostics.NotConfirmed(gap)
    residuals, factors = job.noise.residuals(predicted)
    point, slopes = (
        job.scales.scaled(best.values),
        factors[:, None] * job.slopes(best.values) * job.scales.slopes(best.values),
    )
    reach = [
        np.clip(job.scales.scaled(bound) - point, -_STATIONARY, _STATIONARY)
        for bound in (job.scales.lower, job.scales.upper)
    ]
    own = residuals[: len(slopes)]
    fall = own @ own - 2 * lsq_linear(slopes, -own, reach, method="bvls").cost
    gain = job.noise.deviance(best.squares, best.squares - fall)
    return diagnostics.NotStationary(gain) if gain > _STATIONARY and not _is_exact(job, best) else None


def _caveats(result: Fit, job: Job, best: Optimum, optima: list[Optimum], undetermined: np.ndarray) -> Iterator[Caveat]:
    rivals = [each.values for each in optima if job.noise.deviance(each.squares, best.squares) < THRESHOLD]
    for k, (name, estimate) in enumerate(result.estimates.items()):
        low, high = estimate.interval
        if estimate.at_bound and not undetermined[k]:
            yield diagnostics.OnBound(name, estimate.value)
        if not undetermined[k] and (low, high).count(None) > estimate.at_bound:
            yield diagnostics.OpenInterval(name, low is None, high is None)
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        if low < high and (
            outside := [x[k] for x in rivals if not low - (high - low) / 10 <= x[k] <= high + (high - low) / 10]
        ):
            yield diagnostics.RivalFit(name, outside[0])
            rivals = []
    if result.reached == 1 < result.starts:
        yield diagnostics.FoundOnce(result.starts)
    freedom = len(job.noise.observed) - len(best.values)
    if not job.noise.own_unknowns and freedom and chi2.sf(best.squares, freedom) < _RARE:
        yield diagnostics.Overdispersed(best.squares / freedom, job.noise.is_count)
