"""Direct collocation from start to finish: explore, refine, check, and explain a failure."""

import numpy as np

from ocp.collocation.derivatives import derivatives_of
from ocp.collocation.exploration import DEGREE, Exploration, distinct
from ocp.collocation.options import CollocationOptions
from ocp.collocation.refinement import Answer, Refinement
from ocp.collocation.singular import examine
from ocp.collocation.structure import reported_arcs
from ocp.collocation.transcription import Journal
from ocp.model.problem import Problem
from ocp.optimality.trajectory import Attempt


def solve(problem: Problem, tol: float, options: CollocationOptions, restart: object = None) -> Attempt:
    journal = Journal(options.ipopt)
    refinement = Refinement(tol, options.degree or DEGREE, journal)
    with np.errstate(all="ignore"):
        exploration = Exploration(problem, derivatives_of(problem.equations), options, journal, 1)
        candidates = exploration.candidates()
        if len(candidates) > 1:
            candidates = distinct([refinement.roughly(c, 1e-4)[0] for c in candidates])
        answers = [refinement.finish(c) for c in candidates[:3]]
        if not answers:
            return Attempt(None, None, "no start", history=tuple(journal.rows))
        answers.sort(key=lambda a: (bool(a.checks.faults), a.iterate.objective))
        return _attempt(answers, journal)


def _attempt(answers: list[Answer], journal: Journal) -> Attempt:
    best = answers[0]
    names = best.iterate.problem.equations.controls
    arcs = reported_arcs(best.iterate, best.sharp)
    singular = {
        names[j]: examine(best.iterate, j, own) for j, own in enumerate(arcs) if any(a.kind == "singular" for a in own)
    }
    return Attempt(
        best.iterate.trajectory,
        best.checks,
        "; ".join(best.checks.faults),
        arcs={name: tuple(own) for name, own in zip(names, arcs, strict=True)},
        iterations=sum(row["iterations"] for row in journal.rows),
        history=tuple(journal.rows),
        local_optima=tuple(a.iterate.objective for a in answers if not a.checks.faults),
        chattering=tuple(name for name, (_, chatters) in singular.items() if chatters),
        legendre_clebsch={name: holds for name, (holds, _) in singular.items()},
    )
