"""The equilibrium at which the infected classes are empty."""

from dataclasses import dataclass

import numpy as np

from ocp.analysis.flows import Flows
from ocp.analysis.system import System, Undefined
from ocp.model.expression import ZERO, Expression, add, divide, multiply

_HINT = "Give the state at which to take R0 in analysis.free_state."


@dataclass(frozen=True)
class FreeState:
    x: np.ndarray  # (states,); a sink that keeps growing has an arbitrary value
    start: list[Expression]  # where the search began, in parameters
    solved: np.ndarray  # (states,): the classes that were solved for; the others are as in `start`
    conserved: np.ndarray  # (count, solved): the sums that stay as in `start`; any at all mean a continuum
    steady: bool  # False if the file's free_state is not an equilibrium


def free_state(flows: Flows, system: System) -> FreeState:
    """Where the dynamics lead from the initial population made wholly susceptible."""
    given = system.model.analysis.free_state
    start = _wholly_susceptible(flows)
    moving = ~system.infected & ~np.isin(system.states, list(given))
    x = _settle(flows, system, np.array([system.value(value) for value in start]), moving)
    unsteady = ~(abs(system.rates(x)) <= 1e-9 * flows.gross(x, system)) & ~system.sinks
    if (fed := unsteady & system.infected).any():
        if not np.isfinite(system.rates(x)[fed]).all():
            raise Undefined(f"The equation for {system.named(fed)} has no value once the infected are gone. {_HINT}")
        raise Undefined(
            f"There is no infection-free equilibrium: {system.named(fed)} fills even when every infected class is empty."
        )
    solved = moving & ~system.sinks
    return FreeState(x, start, solved, _conserved(flows, system, x, solved), not unsteady.any())


def _wholly_susceptible(flows: Flows) -> list[Expression]:
    """Each population's initial total, shared among its susceptible classes in their initial proportions."""
    system = flows.system
    initial = [state.expression for state in system.model.states.values()]
    start = [ZERO if infected else value for infected, value in zip(system.infected, initial, strict=True)]
    # The recovered and the vaccinated may be open to infection too, but nobody starts there.
    later = flows.links[:, system.infected | flows.susceptible].any(axis=1)
    for members in flows.populations:
        if candidates := np.flatnonzero(members & flows.susceptible).tolist():
            first = [i for i in candidates if not later[i]]
            first = [i for i in sorted({candidates[0], *first}) if system.value(initial[i]) > 0] or candidates[:1]
            total, share = (add(*(initial[i] for i in chosen)) for chosen in (np.flatnonzero(members), first))
            for i in np.flatnonzero(members):
                part = total if len(first) == 1 else divide(multiply(total, initial[i]), share)
                start[i] = part if i in first else ZERO
    given = system.model.analysis.free_state
    return [system.prepare(given[name]) if name in given else x for name, x in zip(system.states, start, strict=True)]


def _settle(flows: Flows, system: System, x: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """Long implicit Euler steps. Unlike Newton's, they keep conserved totals and follow the flow to where it rests."""
    active, peak = moving & ~system.sinks, abs(x)
    for _ in range(300):
        rates = system.rates(x)
        if (abs(rates) <= 1e-14 * flows.gross(x, system))[active].all():
            return x
        jacobian = system.jacobian(x)[np.ix_(moving, moving)]
        if not np.isfinite(jacobian).all() or not np.isfinite(rates[moving]).all():
            break
        eigenvalues = np.linalg.eigvals(jacobian)
        speeds = abs(eigenvalues)[abs(eigenvalues) > 1e-12 * abs(eigenvalues).max()]
        if not speeds.size:
            break
        shift = max(1e-3 * speeds.min(), 1e-13 * speeds.max(), 2 * eigenvalues.real.max())  # 1 / the time step
        for _ in range(60):
            step = np.linalg.solve(shift * np.eye(len(jacobian)) - jacobian, rates[moving])
            if ((x[moving] + step >= -1e-13 * abs(step).max()) | (x[moving] < 0)).all():
                break
            shift *= 4
        x = x.copy()
        x[moving] += step
        peak = np.maximum(peak, abs(x))
        x[moving & (abs(x) < 1e-20 * peak.max())] = 0
    raise Undefined(
        f"No infection-free equilibrium was found: without infection, {system.named(active)} did not settle. {_HINT}"
    )


def _conserved(flows: Flows, system: System, x: np.ndarray, solved: np.ndarray) -> np.ndarray:
    """The left null space of the Jacobian of the classes solved for."""
    terms = np.nan_to_num(flows.field.jacobian(x, system.constants, system.model.start)[:, solved])
    rows = flows.rows[:, solved].T
    sizes = (abs(rows) @ abs(terms)).max(axis=0, initial=0)
    left, values, _ = np.linalg.svd(rows @ terms / np.where(sizes > 0, sizes, 1))
    return left[:, values < 1e-13].T


def shifted(free: FreeState, system: System, changed: System) -> np.ndarray:
    """The free state after a small change of a constant, to first order."""
    before, after = (np.array([one.value(value) for value in free.start]) for one in (system, changed))
    x = np.where(free.solved, free.x, free.x + after - before)
    jacobian = np.nan_to_num(changed.jacobian(x)[np.ix_(free.solved, free.solved)])
    sizes = abs(jacobian).max(axis=1, initial=0)
    sizes[sizes == 0] = np.inf
    # Where the change breaks a balance of births and deaths, the conserved totals prevail.
    matrix = np.vstack([jacobian / sizes[:, None], 1e6 * free.conserved])
    target = np.r_[-changed.rates(x)[free.solved] / sizes, 1e6 * free.conserved @ (after - before)[free.solved]]
    x[free.solved] += np.linalg.lstsq(matrix, target, rcond=1e-15)[0]
    return np.where((free.x == 0) & free.solved, 0, x)
