"""Moving bounds as a share of the room between them, a window as a step function, and a held control as a state.

Where a decision can close the room, as a capacity of 0 does, the bounds become constraints instead. A share of no room
has no say in J, and would make a false optimum of every such point.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from ocp.errors import InputError
from ocp.expressions.tree import ONE, ZERO, Expression, Name, Number, add, level, multiply, names, negate, tables_in
from ocp.problem.form import Problem, Schedule
from ocp.problem.hamiltonian import Points
from ocp.problem.reduction.draft import Draft, usual_value

_TIMES = 4001  # at which a moving bound is sampled, beside both sides of each break
_MOST_CORNERS = 64  # of the decisions' bounds
# Of the range: a constant bound that a constraint implies is moved out by this, or the two would bind as one.
_BEYOND = 1e-2
_ROUNDING = 1e-12  # of a bound


def apply_schedule(draft: Draft, name: str, schedule: Schedule) -> None:
    """The decisions must be states already. The new control or state keeps the name."""
    j = draft.problem.equations.controls.index(name)
    constant = float(draft.problem.lower[j]), float(draft.problem.upper[j])
    moving = [bound for bound in (schedule.lower, schedule.upper) if bound is not None]
    lower, upper = (
        (Number(constant[0]) if schedule.lower is None else schedule.lower),
        (Number(constant[1]) if schedule.upper is None else schedule.upper),
    )
    times, bounds = _sampled(draft.problem, (lower, upper), schedule)
    size = np.abs(np.nan_to_num(bounds, posinf=0, neginf=0)).max(initial=0.0)  # the window may miss the horizon
    crossed = bounds[..., 0] > bounds[..., 1] + _ROUNDING * size
    if np.isnan(bounds).any() or crossed.all(0).any():
        time = times[np.argmax(np.isnan(bounds).any((0, 2)) | crossed.all(0))]
        raise InputError(f"controls.{name}: at t = {time:g} there is no value between its bounds.")
    if constant[0] == constant[1]:  # the window alone decides it
        schedule = replace(schedule, changes=())
    open_ = level(schedule.window, [0, 1, 0]) if schedule.window else ONE
    timed, decided = "t" in names(*moving), not names(*moving).isdisjoint(draft.problem.equations.states)
    value: Expression = Name(name)
    limits, as_paths = constant, dict[str, Expression]()
    held_in_time = timed and schedule.changes is not None
    if decided and (held_in_time or (bounds[..., 0] >= bounds[..., 1]).any()):
        spare = level(schedule.window, [-1, 0, -1]) if schedule.window else ZERO
        for kind, bound in (("min", schedule.lower), ("max", schedule.upper)):
            if bound is not None:
                excess = add(value, negate(bound)) if kind == "max" else add(bound, negate(value))
                as_paths[kind] = add(multiply(open_, excess), spare)
        if schedule.changes is None and np.isfinite(beyond := _BEYOND * (limits[1] - limits[0])):
            limits = limits[0] - beyond * ("min" in as_paths), limits[1] + beyond * ("max" in as_paths)
    elif moving and not held_in_time:
        value, limits = _in_room(name, lower, upper)
    if schedule.window:
        value = add(multiply(open_, value), multiply(level(schedule.window, [1, 0, 1]), Number(schedule.off)))
    draft.substitute({name: value})
    for kind, excess in as_paths.items():
        draft.add_path(bound_name(name, kind), excess)
    if schedule.changes is None:
        _set_bounds(draft, j, *limits)
        if schedule.window and not np.isfinite(limits[1] - limits[0]):
            _keep_near(draft, name, schedule.window, usual_value(*limits))
        return
    starts = np.array([draft.problem.start, *(t for t in schedule.changes if t < draft.problem.end[1])])
    ranges = np.tile(limits, (len(starts), 1))
    periods = np.searchsorted(starts, times, "right") - 1
    for k in np.unique(periods) if timed else ():
        inside = bounds[:, periods == k]
        ranges[k] = inside[..., 0].min(0).max(), inside[..., 1].max(0).min()
        if ranges[k, 0] > ranges[k, 1]:
            raise InputError(f"controls.{name}: no one value keeps its bounds over the period from t = {starts[k]:g}.")
    usual = usual_value(*ranges[periods[np.argmax(np.diff(ranges)[periods])]]) if len(times) else 0.0
    ranges[~np.isin(np.arange(len(starts)), periods)] = usual  # outside the window
    _drop_control(draft, j)
    draft.add_hold(name, usual, starts, *ranges.T)


def bound_name(control: str, kind: str) -> str:
    """Of the path constraint that stands for a bound."""
    return f"the {kind} of {control}"


def _in_room(name: str, lower: Expression, upper: Expression) -> tuple[Expression, tuple[float, float]]:
    """The control in terms of a new one with constant bounds, and those."""
    if upper == Number(np.inf):
        return add(lower, Name(name)), (0.0, np.inf)
    if lower == Number(-np.inf):
        return add(upper, Name(name)), (-np.inf, 0.0)
    return add(lower, multiply(Name(name), add(upper, negate(lower)))), (0.0, 1.0)


def _sampled(
    problem: Problem, bounds: tuple[Expression, Expression], schedule: Schedule
) -> tuple[np.ndarray, np.ndarray]:
    """Times within the window, and the bounds (choices, times, 2) there, at the extremes of the decisions."""
    start, end = schedule.window or (-np.inf, np.inf)
    edges = np.r_[schedule.changes or [], schedule.window or [], *(table.breaks for table in tables_in(*bounds))]
    times = np.union1d(np.linspace(problem.start, problem.end[1], _TIMES), np.r_[edges, edges - problem.break_margin])
    times[-1 if times[-1] == problem.end[1] else np.searchsorted(times, problem.end[1])] -= problem.break_margin
    times = times[(max(start, problem.start) <= times) & (times < min(end, problem.end[1]))]
    used = [hold for hold in problem.holds if problem.equations.states[hold.state] in names(*bounds)]
    corners = product(*([hold.lower[0], hold.upper[0]] for hold in used))
    states = np.tile(problem.initial, (min(2 ** len(used), _MOST_CORNERS), 1))
    for row, corner in zip(states, corners, strict=False):
        row[[hold.state for hold in used]] = np.clip(corner, -1e100, 1e100)
    return times, Points(problem, times, states[:, None], np.zeros(len(problem.lower))).values(bounds)


def _set_bounds(draft: Draft, j: int, lower: float, upper: float) -> None:
    own = np.arange(len(draft.problem.lower)) == j
    problem = draft.problem
    draft.problem = replace(
        problem, lower=np.where(own, lower, problem.lower), upper=np.where(own, upper, problem.upper)
    )


def _drop_control(draft: Draft, j: int) -> None:
    controls = draft.problem.equations.controls
    draft.change(controls=controls[:j] + controls[j + 1 :])
    problem = draft.problem
    draft.problem = replace(problem, lower=np.delete(problem.lower, j), upper=np.delete(problem.upper, j))


def _keep_near(draft: Draft, name: str, window: tuple[float, float], usual: float) -> None:
    """Outside its window a control does nothing, and without two bounds it would run off. This cost is 0 in the end."""
    problem, cost = draft.problem, draft.problem.equations.objective
    controls = np.tile(np.clip(0.0, problem.lower, problem.upper), (2, 1))
    controls[:, problem.equations.controls.index(name)] = usual, usual + 1
    costs = Points(
        problem, np.array(np.mean(np.clip(window, problem.start, problem.end[1]))), problem.initial, controls
    )
    weight = float(np.nan_to_num(np.ptp(costs.values([cost.running])), posinf=0.0)) or 1.0
    distance = add(Name(name), Number(-usual))
    idle = multiply(level(window, [weight, 0, weight]), distance, distance)
    draft.change(objective=replace(cost, running=add(cost.running, idle)))
