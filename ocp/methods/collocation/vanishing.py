"""Tell when a first mesh has been exploited."""

import numpy as np

from ocp.methods.collocation.iterate import Iterate
from ocp.verification.resimulation import resimulate

_UNFAITHFUL = 0.05  # of a state's size: its mean error, beyond which the mesh's optimum is not the problem's
_RTOL = 1e-4


def is_exploited(first: Iterate) -> bool:
    """Whether a start failed, or led to states that its control does not give."""
    if first.status:
        return True
    true = resimulate(first.problem, first.trajectory, first.sizes, np.ones(1), _RTOL).states[:, -1]
    misses = first.layout.widths @ np.abs(first.nodes[:, -1, first.columns[0]] - true) / first.layout.horizon
    return not (misses <= _UNFAITHFUL * np.maximum(np.abs(true).max(0), first.sizes.states)).all()
