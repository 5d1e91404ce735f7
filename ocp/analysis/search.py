"""Equilibria by Newton's method from many starts, on each face of the orthant that the dynamics cannot leave.

The equations solved are log(gains) = log(losses), in the logarithms of the classes. They are nearly linear, keep
every class positive, and are the same for populations of 1 and of 1e9.
"""

from collections.abc import Sequence

import numpy as np

from ocp.analysis.flows import Flows
from ocp.analysis.system import System

_MOST_FACES = 32
_BATCH = 2_000_000  # numbers held at once


def faces(flows: Flows, system: System) -> list[np.ndarray]:
    """The sets of classes that can be the only ones occupied, each (states,): no flow leads out of them."""
    core = ~system.sinks
    sizes = np.random.default_rng(0).uniform(1e-3, 2e-3, len(core))

    def closure(seeds: np.ndarray) -> dict[bytes, np.ndarray]:
        while not np.array_equal(wider := (seeds | (system.rates(seeds * sizes) > 0)) & core, seeds):
            seeds = wider
        return {face.tobytes(): face for face in seeds}

    single = closure(np.vstack([np.zeros_like(core), core, np.diag(core)]))
    found = dict(single)
    while len(found) < _MOST_FACES:
        unions = closure(np.array([a | b for a in found.values() for b in single.values()]))
        if unions.keys() <= found.keys():
            break
        found |= unions
    return list(found.values())[:_MOST_FACES]


def random_starts(flows: Flows, anchor: np.ndarray, on: Sequence[np.ndarray], count: int, seed: int = 0) -> np.ndarray:
    """`count` starts on each of the faces `on`, over several orders of magnitude, (starts, states)."""
    scale = np.ones(len(anchor))
    for members in flows.populations:
        scale[members] = max(abs(anchor[members]).sum(), abs(flows.system.initial()[members]).sum()) or 1
    random = np.random.default_rng(seed)
    depth = random.uniform(0, 6, (count, 1, 1)) * (np.arange(count) > 0)[:, None, None]
    factors = 10 ** (-depth * random.random((count, len(on), len(anchor))) ** 2) / len(anchor)
    factors[2::3] *= 10 ** random.uniform(0, 3, (count // 3, 1, 1))  # the initial population may be a small one
    return (scale * factors * np.array(on)).reshape(-1, len(anchor))


def search(
    flows: Flows, systems: Sequence[System], starts: Sequence[np.ndarray], pinned: Sequence[np.ndarray]
) -> list[list[np.ndarray]]:
    """For each system, which differ in their constants only, the distinct equilibria reached from its starts."""
    count = len(flows.system.states)
    owner = np.repeat(np.arange(len(systems)), [len(x) for x in starts])
    sums = np.array(pinned, float).reshape(-1, count)
    constants = np.array([system.constants for system in systems])[owner]
    totals = np.array([sums @ system.initial() for system in systems])[owner]
    x, size = np.vstack(starts), max(1, _BATCH // (count * len(flows.parts) + 1))
    found: list[list[np.ndarray]] = [[] for _ in systems]
    for k in range(0, len(x), size):
        batch = slice(k, k + size)
        with np.errstate(all="ignore"):
            points, settled = _newton(flows, x[batch].copy(), constants[batch], sums, totals[batch])
        for point, i in zip(points[settled], owner[batch][settled], strict=True):
            found[i].append(point)
    return [distinct(sorted(points, key=np.count_nonzero)) for points in found]


def distinct(points: Sequence[np.ndarray]) -> list[np.ndarray]:
    kept: list[np.ndarray] = []
    for x in points:
        if not any(np.allclose(x, other, rtol=1e-6, atol=1e-11 * abs(x).max()) for other in kept):
            kept.append(x)
    return kept


def _newton(
    flows: Flows, x: np.ndarray, constants: np.ndarray, sums: np.ndarray, totals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where each of x (starts, states) ends, and whether that is an equilibrium."""
    rows, step = flows.rows[:, ~flows.system.sinks], 1e-30
    settled, active = np.zeros(len(x), bool), np.arange(len(x))
    # Far enough out, fast exchanges between classes would hide any imbalance in rounding error.
    ceiling = 1e9 * x.max(axis=1)
    for _ in range(60):
        here = x[active]
        stepped = here[:, None, :] * (1 + 1j * step * np.eye(x.shape[1]))
        terms = flows.field(stepped, constants[active, None], flows.system.model.start)
        values, slopes = terms.real[:, :1], terms.imag / step  # (starts, 1 or states, terms)
        gains, losses = np.maximum(values, 0) @ rows, np.maximum(-values, 0) @ rows
        idle = (gains == 0) & (losses == 0)
        gains, losses, held = gains + idle, losses + idle, (here @ sums.T)[:, None]
        residual = np.concatenate([np.log(gains / losses), np.log(held / totals[active, None])], axis=2)
        balance = (slopes * (values > 0)) @ rows / gains + (slopes * (values < 0)) @ rows / losses
        jacobian = np.concatenate([balance, here[:, :, None] * sums.T / held], axis=2)
        alive = np.isfinite(residual).all(axis=(1, 2)) & np.isfinite(jacobian).all(axis=(1, 2))
        active, residual = active[alive], residual[alive]
        change = -(residual @ np.linalg.pinv(jacobian[alive], rcond=1e-13))[:, 0]
        length, error = abs(change).max(axis=1), abs(residual).max(axis=(1, 2))
        x[active] *= np.exp(change / np.maximum(1, length / 2)[:, None])
        settled[active] = (length < 1e-8) & (error < 1e-11)
        active = active[~settled[active] & (length > 1e-14) & (x[active].max(axis=1) < ceiling[active])]
        if not active.size:
            break
    return x, settled
