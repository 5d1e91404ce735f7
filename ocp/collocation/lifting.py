"""Kinks that attract the optimum, as abs(u) or max(I - cap, 0) in a cost do. Newton's method cannot settle on one.

Where a smaller max(a, b) is always better, a new control s with s >= a and s >= b takes its place exactly, and the
problem is smooth. The same goes for abs, and for a min that is better larger.
"""

from dataclasses import replace

import numpy as np
from scipy.interpolate import PPoly

from ocp.collocation.iterate import Iterate
from ocp.model.expression import Call, Expression, Name, add, names, negate, walk
from ocp.model.problem import PathConstraint, Problem
from ocp.optimality.hamiltonian import Points, hamiltonian_terms, hamiltonian_weights
from ocp.optimality.trajectory import Trajectory

LIFTED = "kink("  # how the new controls' and constraints' names start, which no user's can


def attracting_kinks(iterate: Iterate) -> list[Call]:
    """Those that H wants pressed against their branches all along an iterate."""
    problem, equations = iterate.problem, iterate.problem.equations
    unknowns = {*equations.states, *equations.controls}
    nodes = (node for term in hamiltonian_terms(problem) for node in walk(term))
    kinks = list(
        dict.fromkeys(n for n in nodes if isinstance(n, Call) and n.op in ("abs", "min", "max") and names(n) & unknowns)
    )
    if not kinks:
        return []
    x, u, costate, _ = (iterate.nodes[..., column] for column in iterate.columns)
    values = Points(problem, iterate.nodes[..., 0], x, u).values(kinks)
    lifted = lift(problem, kinks)
    slopes = Points(lifted, iterate.nodes[..., 0], x, np.concatenate([u, values], -1)).jacobian(
        hamiltonian_terms(lifted), "u"
    )
    slopes = (slopes * hamiltonian_weights(iterate.trajectory, costate)).sum(-1)[u.shape[-1] :]
    pressures = [-slope if kink.op == "min" else slope for kink, slope in zip(kinks, slopes, strict=True)]
    return [kink for kink, pressure in zip(kinks, pressures, strict=True) if (pressure > 0).mean() > 0.9]


def lift(problem: Problem, kinks: list[Call]) -> Problem:
    equations = problem.equations
    stand_ins = {kink: Name(f"{LIFTED}{i})") for i, kink in enumerate(kinks)}

    def smooth(node: Expression) -> Expression:
        if not isinstance(node, Call):
            return node
        return stand_ins.get(node) or Call(node.op, tuple(map(smooth, node.args)))

    paths = list(equations.paths)
    for kink, stand_in in stand_ins.items():
        for branch in (kink.args[0], negate(kink.args[0])) if kink.op == "abs" else kink.args:
            excess = add(smooth(branch), negate(stand_in))
            paths.append(PathConstraint(stand_in.name, negate(excess) if kink.op == "min" else excess, False))
    equations = replace(
        equations.with_terms(smooth),
        controls=(*equations.controls, *(stand_in.name for stand_in in stand_ins.values())),
        paths=tuple(paths),
    )
    unbounded = np.full(len(kinks), np.inf)
    return replace(
        problem, equations=equations, lower=np.r_[problem.lower, -unbounded], upper=np.r_[problem.upper, unbounded]
    )


def without_lifted(trajectory: Trajectory, problem: Problem) -> Trajectory:
    """The trajectory in the terms of the problem as it was given."""
    m, paths = len(problem.lower), len(problem.equations.paths)

    def first(polynomials: PPoly, count: int) -> PPoly:
        return PPoly.construct_fast(np.ascontiguousarray(polynomials.c[..., :count]), polynomials.x)

    return replace(
        trajectory,
        control=first(trajectory.control, m),
        path_multiplier=first(trajectory.path_multiplier, paths),
        path_totals=trajectory.path_totals[:paths],
    )
