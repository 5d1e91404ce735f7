"""What a simulation warns of, besides its classes."""

import numpy as np

from ocp.model.expression import Call, Expression, terms
from ocp.solution.curves import Curves, varies


def movement(curves: Curves, rough: Curves, limit: float) -> list[str]:
    """A warning if a state moves by more than `limit` of its size between two tolerances."""
    t = curves.samples()
    x = curves.state(t)
    moves = np.abs(x - rough.state(t)) / np.maximum(np.abs(x).max(0), 1e-300)
    if moves.max() <= limit:
        return []
    worst = moves.max(0).argmax()
    return [
        f"The result moves under a tighter tolerance, from t = {t[(moves > limit).any(1).argmax()]:.4g} on: "
        f"{list(curves.model.states)[worst]} by {moves.max():.1e} of its size. "
        "Trust no digit beyond that. Tighten --tol, or shorten the horizon."
    ]


def outside_bounds(curves: Curves) -> list[str]:
    t = curves.samples()
    warnings = []
    for (name, control), u in zip(curves.model.controls.items(), curves.control(t).T, strict=True):
        excess = np.maximum(control.min - u, u - control.max)
        if excess.max() > 1e-12 * np.abs(u).max() and (u != control.off).any():
            warnings.append(
                f"{name} is {u[excess.argmax()]:.4g} at t = {t[excess.argmax()]:.4g}, outside its bounds "
                f"[{control.min:g}, {control.max:g}]. It was used as given."
            )
    return warnings


def violations(curves: Curves, limit: float) -> tuple[float, list[str]]:
    """The worst violation, relative to its constraint's largest term, and a warning for each that is above `limit`."""
    model, t = curves.model, curves.samples()
    worst, warnings = 0.0, []
    for name, constraint in model.constraints.items():
        sides = (constraint.left, constraint.right)
        left, right = (curves.along(side, t) for side in sides)
        excess = {"<=": left - right, ">=": right - left, "==": np.abs(left - right)}[constraint.relation]
        at = excess.argmax()
        violation = excess[at] / (max(_size(curves, side, t) for side in sides) or 1.0)
        worst = max(worst, float(violation))
        if not violation <= limit:
            when = f" at t = {t[at]:.4g}" if any(varies(model, side) for side in sides) else ""
            warnings.append(
                f"constraints.{name} does not hold{when}: its left side is {left[at]:.6g}, "
                f"and should be {constraint.relation} {right[at]:.6g}."
            )
    return worst, warnings


def _size(curves: Curves, side: Expression, t: np.ndarray) -> float:
    """The largest term. That of final(x) is the largest x, since x may well end at 0."""
    parts = terms(curves.model.inline(side))
    parts = [part.args[0] if isinstance(part, Call) and part.op == "final" else part for part in parts]
    return max((np.abs(curves.along(part, t)).max() for part in parts), default=0.0)
