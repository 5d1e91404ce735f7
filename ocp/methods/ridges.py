"""A sign that an optimum has a rival far away, as when an outbreak may be suppressed or let run."""

import numpy as np

from ocp.numerics.polynomials import sample
from ocp.numerics.quadrature import GAUSS_NODES, GAUSS_WEIGHTS
from ocp.problem.form import Problem
from ocp.problem.sizes import Sizes
from ocp.problem.trajectory import Trajectory
from ocp.verification.resimulation import effect_of

_SHARES = np.linspace(0, 1, 5)  # of the way
_RTOL = 1e-4
_CLEAR, _NOISE = 0.02, 5 * _RTOL  # of J's largest change on the way, and of J: the least second difference that counts


def bends_down(problem: Problem, optimum: Trajectory, sizes: Sizes) -> bool:
    """Whether J's slope falls on the way from the optimum to no effort, or to the greatest."""
    u = GAUSS_WEIGHTS @ sample(optimum.control, GAUSS_NODES)
    for far in (np.clip(0.0, problem.lower, problem.upper), problem.upper):
        if np.isfinite(far).all():
            rises = [0.0, *(effect_of(problem, optimum, sizes, u + share * (far - u), _RTOL) for share in _SHARES[1:])]
            if (np.diff(rises, 2) < -max(_CLEAR * np.abs(rises).max(), _NOISE * sizes.objective)).any():
                return True
    return False
