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
    from ocp.analysis import exact

    system, pinned = flows.system, pinned_populations(flows)
    core, anchor = ~system.sinks, system.initial() if free is None else free.x
    roots = None
    if 0 < core.sum() <= exact.MOST_CLASSES:
        guesses = [anchor, system.initial(), *random_starts(flows, anchor, [core], 12)]
        roots = within(limit, exact.exact_equilibria, system, flows.populations, pinned, guesses)
    points = [] if roots is None else roots.points
    if roots is None or not roots.complete:
        on = faces(flows, system)
        starts = random_starts(flows, anchor, on, int(np.clip(2000 / (len(on) * len(core)), 3, 40)))
        known = [free.x * core] if free is not None and free.steady else []
        points = [*known, *points, *search(flows, [system], [starts], pinned)[0]] if core.any() else [anchor * core]
    found = [classify(flows, system, x) for x in distinct(points) if _at_rest(flows, x)]
    equilibria = [equilibrium for equilibrium in found if equilibrium is not None]
    notes, complete = [], roots is not None and roots.complete
    if complete:
        notes.append("These are all the equilibria" + (" with the initial total." if pinned else "."))
    else:
        equilibria, continuum = one_of_each_continuum(flows, equilibria)
        if roots is None:
            notes.append("These were found by a numerical search, so there may be others.")
        if continuum:
            notes.append("An equilibrium with an eigenvalue of 0 may be one of a continuum, for which it then stands.")
        elif roots is not None:
            notes.append("A continuum of further equilibria is not ruled out.")
    for members in pinned:
        notes.append(
            f"The total of {system.named(members)} is constant, and each other total has equilibria of its own. "
            "Stability is judged at this total."
        )
    if system.sinks.any():
        notes.append(
            f"Nothing depends on {system.named(system.sinks)}, which has no part in stability, may rest at any "
            "value, and is given none where it keeps changing."
        )
    equilibria.sort(key=lambda e: [(e.state[name] > 0, e.state[name]) for name in system.listed(system.infected)[::-1]])
    return equilibria, complete and not pinned and not system.sinks.any(), " ".join(notes)


def _at_rest(flows: Flows, x: np.ndarray) -> bool:
    system = flows.system
    return bool((x >= 0).all() and (abs(system.rates(x)) <= 1e-8 * flows.gross(x, system))[~system.sinks].all())


def one_of_each_continuum(flows: Flows, equilibria: Sequence[Equilibrium]) -> tuple[list[Equilibrium], bool]:
    """Of those with a zero eigenvalue of their own and the same infected classes present, keep the first."""
    system, kept, seen = flows.system, [], set()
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
    changing = system.sinks & (~(abs(system.rates(x)) <= 1e-8 * flows.gross(x, system)) | system.timed())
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
