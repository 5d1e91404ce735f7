"""The non-negative equilibria and their stability."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ocp.analysis.flows import Flows
from ocp.analysis.free import FreeState
from ocp.analysis.interrupt import within
from ocp.analysis.search import distinct, faces, random_starts, search
from ocp.analysis.system import System


@dataclass(frozen=True)
class Equilibrium:
    state: dict[str, float]  # NaN for a running count that keeps growing
    kind: str  # "free" or "endemic"; empty if the model names no infected classes
    stability: str  # "stable", "unstable", "non-hyperbolic" or "not differentiable"
    eigenvalues: tuple[complex, ...]  # by falling real part

    @property
    def stable(self) -> bool | None:
        """Whether it is locally asymptotically stable. None where the linearisation cannot tell."""
        return {"stable": True, "unstable": False}.get(self.stability)

    def to_dict(self) -> dict[str, Any]:
        return {
            "state": {name: None if math.isnan(value) else value for name, value in self.state.items()},
            "kind": self.kind or None,
            "stable": self.stable,
            "stability": self.stability,
            "eigenvalues": [[value.real, value.imag] for value in self.eigenvalues],
        }


def pinned_populations(flows: Flows) -> list[np.ndarray]:
    """The populations whose total is held at its initial value. One with a sink can lose any part to the sink."""
    return [members for members in flows.closed if not flows.system.sinks[members].any()]


def find_equilibria(flows: Flows, free: FreeState | None, limit: float) -> tuple[list[Equilibrium], bool, str]:
    """The equilibria, whether the list is known to be complete, and how it was made."""
    system, pinned = flows.system, pinned_populations(flows)
    points, exact, complete = _points(flows, free, pinned, limit)
    equilibria = list(filter(None, (classify(flows, system, x) for x in points)))
    alone = not pinned and not system.sinks.any()
    notes = ["These are all the equilibria." if alone else "The list is complete but for what follows."]
    if not complete:
        equilibria, continuum = one_of_each_continuum(flows, equilibria)
        notes = ["There may be others." if exact else "These were found by a numerical search, so there may be others."]
        if continuum:
            notes.append("One with an eigenvalue of 0 may lie in a continuum, for which it then stands.")
    for members in pinned:
        notes.append(
            f"The total of {system.named(members)} is constant, and each other total has equilibria of its own. "
            "Stability is judged at this total."
        )
    if system.sinks.any():
        notes.append(
            f"Nothing depends on {system.named(system.sinks)}: such a class has no part in stability, could rest at "
            "other values, and is given none where it keeps changing."
        )
    order = system.listed(system.infected)[::-1] + system.listed(~system.infected & ~system.sinks)[::-1]
    equilibria.sort(key=lambda e: [e.state[name] for name in order])
    return equilibria, complete and alone, " ".join(notes)


def _points(
    flows: Flows, free: FreeState | None, pinned: Sequence[np.ndarray], limit: float
) -> tuple[list[np.ndarray], bool, bool]:
    """The equilibria of all but the sinks, whether they were solved for exactly, and whether that leaves no others."""
    from ocp.analysis import exact

    system = flows.system
    core, anchor = ~system.sinks, system.initial() if free is None else free.x
    if not core.any():
        return [anchor * core], True, True
    roots = None
    if core.sum() <= exact.MOST_CLASSES:
        guesses = [anchor, system.initial(), *random_starts(flows, anchor, [core], 12)]
        roots = within(limit, exact.exact_equilibria, system, flows.populations, pinned, guesses)
    points = [x for x in roots.points if np.isfinite(system.rates(x)[core]).all()] if roots else []
    if roots and roots.complete and all(_at_rest(flows, x) for x in points):
        return list({tuple(x): x for x in points}.values()), True, True
    on = faces(flows, system)
    starts = random_starts(flows, anchor, on, int(np.clip(2000 / (len(on) * len(core)), 3, 40)))
    known = [free.x * core] if free is not None and free.steady else []
    points = [*known, *points, *search(flows, [system], [starts], pinned)[0]]
    return [x for x in distinct(points) if _at_rest(flows, x)], roots is not None, False


def _at_rest(flows: Flows, x: np.ndarray) -> bool:
    return bool((x >= 0).all() and not (flows.changing(x, flows.system) & ~flows.system.sinks).any())


def one_of_each_continuum(flows: Flows, equilibria: Sequence[Equilibrium]) -> tuple[list[Equilibrium], bool]:
    """Of those with a zero eigenvalue of their own and the same infected classes present, keep the first."""
    system, kept = flows.system, []
    seen: set[tuple[bool, ...]] = set()
    expected = len(pinned_populations(flows)) + system.sinks.sum()
    for equilibrium in equilibria:
        present = tuple(equilibrium.state[name] > 0 for name in system.listed(system.infected))
        if equilibrium.eigenvalues.count(0) > expected or (not equilibrium.eigenvalues and not any(present)):
            if present in seen:
                continue
            seen.add(present)
        kept.append(equilibrium)
    return kept, bool(seen)


def classify(flows: Flows, system: System, x: np.ndarray) -> Equilibrium | None:
    """The equilibrium at x, whose sinks are filled in. None if it needs more individuals than there are."""
    x, initial = x.copy(), system.initial()
    changing = system.sinks & flows.changing(x, system)
    x[system.sinks] = initial[system.sinks]
    for members in flows.closed:
        if (sinks := np.flatnonzero(members & system.sinks)).size:
            x[sinks] = 0
            rest = (initial - x)[members].sum()
            x[sinks[0]] = rest if abs(rest) > 1e-12 * initial[members].sum() else 0
            if x[sinks[0]] < 0 and (members & ~system.sinks).any():
                return None
    eigenvalues, stability = _stability(flows, system, x)
    x[changing] = np.nan
    kind = "" if not system.infected.any() else "endemic" if x[system.infected].any() else "free"
    return Equilibrium(dict(zip(system.states, x.tolist(), strict=True)), kind, stability, eigenvalues)


def _stability(flows: Flows, system: System, x: np.ndarray) -> tuple[tuple[complex, ...], str]:
    """Sinks and constant totals each give an eigenvalue of 0, which is listed but decides nothing."""
    terms = flows.field.jacobian(x, system.constants, system.model.start)
    kept = ~system.sinks
    jacobian = system.jacobian(x)
    if not np.isfinite(jacobian[kept]).all():
        return (), "not differentiable"
    for members in pinned_populations(flows):
        largest = np.argmax(np.where(members, x, -np.inf))
        jacobian[:, members] -= jacobian[:, [largest]]
        kept[largest] = False
    values = np.linalg.eigvals(jacobian[np.ix_(kept, kept)]).astype(complex)
    speed = max(np.nansum(abs(terms) * flows.rows, axis=0).max(), abs(values).max(initial=0))
    values.real[abs(values.real) <= 1e-13 * speed] = 0
    growth = values.real.max() if values.size else 0
    listed = sorted([*values.tolist(), *[0j] * int((~kept).sum())], key=lambda z: (-z.real, -z.imag))
    return tuple(listed), "unstable" if growth > 0 else "stable" if growth < 0 else "non-hyperbolic"
