"""Which of several solutions of one problem is the answer."""

import math

from ocp.model.schema import objective_sign
from ocp.results import Solution
from ocp.workflows.validate import Validation


def loss(solution: Solution) -> float:
    """The objective, signed so that less is better; infinite without an answer."""
    return objective_sign(solution.model) * solution.objective if solution.converged else math.inf


def answer_of(validation: Validation) -> Solution:
    """The one to show: collocation's where the methods agree, and else the better one."""
    sides = validation.collocation, validation.sweep
    return validation.collocation if validation.verdict == "agree" else min(sides, key=loss)
