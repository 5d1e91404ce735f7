"""What a simulation warns of, besides its classes."""

import numpy as np

from ocp.diagnostics import Caveat
from ocp.problem.conversion import varies
from ocp.results.caveats import VanishingClasses
from ocp.results.constraints import excess
from ocp.results.curves import Curves
from ocp.workflows.simulate.diagnostics import NotHeld, OutsideBounds, ToleranceSensitive, ViolatedConstraint
from ocp.workflows.simulate.tolerances import TIGHTEST, Tolerances

_USEFUL_ERROR = 1e-3  # a tighter tolerance is advised only if it could bring a state's relative error below this
_USEFUL_GAIN = 2  # and cut it by this factor
_ROUNDING = 1e-12  # of a control's size; by less than this it is on its bound
_CONSTANT = 1e-9  # of its size: a held control that comes as a function is followed only so closely
_SAME_TIME = 1e-9  # of the horizon: a sample this near a change may belong to either period


def movement(
    curves: Curves, rough: Curves, least: np.ndarray, limit: float, tolerances: Tolerances, caveats: list[Caveat]
) -> list[Caveat]:
    """A warning if a state moves by more than `limit` of its size between two tolerances.

    A state's size is at `least` this, (states,). `caveats` are those about the classes: no tolerance brings back one
    that has vanished altogether.
    """
    t = curves.samples()
    x = curves.state(t)
    moves = np.abs(x - rough.state(t)) / np.maximum(np.abs(x).max(0), least + np.finfo(float).tiny)
    if moves.max() <= limit:
        return []
    state, since = list(curves.model.states)[moves.max(0).argmax()], t[(moves > limit).any(1).argmax()]
    helps = tolerances.headroom >= _USEFUL_GAIN and moves.max() < _USEFUL_ERROR * tolerances.headroom
    for caveat in caveats:
        if isinstance(caveat, VanishingClasses):
            before = x[np.ix_((caveat.time <= t) & (t <= since), np.isin(list(curves.model.states), caveat.states))]
            helps &= bool((before > 0).all())
    return [ToleranceSensitive(state, float(since), float(moves.max()), TIGHTEST if helps else None)]


def outside_bounds(curves: Curves) -> list[Caveat]:
    """A warning for each control that leaves its bounds, or changes while it should be held."""
    t = curves.samples()
    warnings: list[Caveat] = []
    for (name, control), u in zip(curves.model.controls.items(), curves.control(t).T, strict=True):
        lower, upper = curves.bounds(name, t)
        beyond, rounding = np.maximum(lower - u, u - upper), _ROUNDING * np.abs(u).max()
        opens, closes = control.window or (-np.inf, np.inf)
        on = (opens <= t) & (t < closes)
        if (beyond[on] > rounding).any() and (u != control.off).any():
            worst = np.where(on, beyond, -np.inf).argmax()
            warnings.append(OutsideBounds(name, float(u[worst]), float(t[worst]), (lower[worst], upper[worst])))
        if control.changes is not None:
            edges = np.sort([t[0], *control.changes, *(control.window or ()), t[-1]])
            near = _SAME_TIME * np.ptp(t)
            periods = np.searchsorted(edges, t)
            if curves.model.step:  # each sample is a step, and belongs to the period that it opens
                periods, on = np.searchsorted(edges, t + near), on & (t < t[-1])
            else:
                on &= np.searchsorted(edges, t - near) == np.searchsorted(edges, t + near)
            moves = (np.abs(np.diff(u[on])) > _CONSTANT * np.abs(u).max()) & (np.diff(periods[on]) == 0)
            warnings += [NotHeld(name, float(t[on][moves.argmax() + 1]))] if moves.any() else []
    return warnings


def violations(curves: Curves, limit: float) -> tuple[float, list[Caveat]]:
    """The worst violation of a constraint, and a warning for each that is above `limit`."""
    worst = 0.0
    warnings: list[Caveat] = []
    for name, constraint in curves.model.constraints.items():
        violation, t = excess(curves, constraint)
        worst = float(np.maximum(worst, violation))
        if not violation <= limit:
            sides = (constraint.left, constraint.right)
            left, right = (curves.along(side, np.array(t)) for side in sides)
            when = t if any(varies(curves.model, side) for side in sides) else None
            warnings.append(ViolatedConstraint(name, when, float(left), constraint.relation, float(right)))
    return worst, warnings
