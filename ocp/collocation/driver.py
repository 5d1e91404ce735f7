"""Direct collocation from start to finish: explore, refine, check, and explain a failure."""

from dataclasses import replace

import numpy as np

from ocp.collocation import diagnosis
from ocp.collocation.continuation import Restart, continue_from
from ocp.collocation.exploration import DEGREE, Exploration, distinct
from ocp.collocation.iterate import Iterate
from ocp.collocation.layout import Shape
from ocp.collocation.lifting import attracting_kinks, lift, without_lifted
from ocp.collocation.options import CollocationOptions
from ocp.collocation.refinement import Answer, Refinement
from ocp.collocation.relaxation import concave_controls, with_chords
from ocp.collocation.singular import examine
from ocp.collocation.structure import reported_arcs
from ocp.collocation.transcription import Journal
from ocp.model.problem import Problem
from ocp.optimality.checks import objective_limit, verify
from ocp.optimality.trajectory import Attempt

_MOST_OPTIMA = 3  # refined to the end, unless more starts are asked for


def solve(problem: Problem, tol: float, options: CollocationOptions, restart: Restart | None = None) -> Attempt:
    """`restart` is from the Attempt at a nearby problem, which may have other controls."""
    search = _Search(problem, tol, options)
    with np.errstate(all="ignore"):
        if cause := diagnosis.violated_at_start(problem):
            return Attempt(None, None, cause)
        if restart and (continued := continue_from(restart, problem, options, search.refinement)):
            return replace(search.attempt([continued.answer]), restart=continued)
        return search.run(restart.answer.iterate if restart else None)


class _Search:
    def __init__(self, problem: Problem, tol: float, options: CollocationOptions) -> None:
        self.problem, self.tol, self.options = problem, tol, options
        self.journal = Journal(options.ipopt)
        self.refinement = Refinement(tol, options.degree or DEGREE, self.journal)

    def run(self, extra: Iterate | None) -> Attempt:
        problem, options, journal = self.problem, self.options, self.journal
        exploration = Exploration(problem, options, journal)
        smoother = _reformulated(exploration.guesses[0])
        candidates = [] if smoother else exploration.candidates(extra)
        # Whether a kink in the dynamics attracts shows only once there are costates.
        if (tried := candidates + exploration.failures) and (kinks := attracting_kinks(tried[0])):
            smoother = lift(problem, kinks)
        answers = self._by_way_of(smoother) if smoother else []
        if not _passed(answers):
            answers += self._answers(candidates)
        if _passed(answers) or (answers and (options.intervals or smoother)):
            return self.attempt(answers)

        if cause := diagnosis.unbounded(exploration) or ("" if answers else diagnosis.undefined(exploration)):
            return self.attempt([], cause)
        if problem.equations.paths or problem.equations.ends:
            extra, cause = diagnosis.nearest_to_feasible(exploration, journal)
            if cause:
                return self.attempt([], cause)
        if tried := [answer.iterate for answer in answers] + exploration.failures:
            journal.renew()
            smoother = _reformulated(tried[0])
            answers += self._by_way_of(smoother) if smoother else []
        if not _passed(answers) and not options.intervals:
            journal.renew()
            exploration = Exploration(problem, options, journal, fineness=4)
            answers += self._answers(exploration.candidates(extra))
        if answers:
            return self.attempt(answers)
        status = exploration.failures[0].status.replace("_", " ").lower() if exploration.failures else "no progress"
        return self.attempt(
            [],
            diagnosis.unbounded(exploration)
            or f"IPOPT found no optimum from any start ({status}). Check that the model simulates, give every control "
            "bounds, and try more starts (--starts) or the other method (--method sweep).",
        )

    def _answers(self, candidates: list[Iterate]) -> list[Answer]:
        refinement = self.refinement
        if self.options.intervals:
            return [refinement.on_its_mesh(candidate) for candidate in candidates]
        if len(candidates) > 1:
            # A coarse mesh has false optima of its own, which merge with true ones on a finer.
            candidates = distinct([refinement.roughly(candidate, 1e-4)[0] for candidate in candidates])
        answers: list[Answer] = []
        for candidate in candidates[: max(_MOST_OPTIMA, self.options.starts or 0)]:
            if not (answers and self.journal.spent > 1):
                answers.append(refinement.finish(candidate))
        return answers

    def _by_way_of(self, other: Problem) -> list[Answer]:
        """Solve a reformulation, and hold its answers to the problem as it was given."""
        answers = []
        for answer in self._answers(Exploration(other, self.options, self.journal).candidates()):
            trajectory = without_lifted(answer.iterate.trajectory, self.problem)
            smooth = answer.checks if _is_lifted(answer, self.problem) else None
            answers.append(replace(answer, checks=verify(self.problem, trajectory, self.tol, smooth)))
        return answers

    def attempt(self, answers: list[Answer], cause: str = "") -> Attempt:
        rows = self.journal.rows
        blank = Attempt(None, None, cause, iterations=sum(row["iterations"] for row in rows), history=tuple(rows))
        if not answers:
            return blank
        passed = sorted(_passed(answers), key=lambda answer: answer.iterate.objective)
        best = passed[0] if passed else min(answers, key=lambda answer: len(answer.checks.faults))
        margin = 3 * objective_limit(self.tol) * best.checks.objective_scale
        optima: list[float] = []
        for answer in passed:
            if not optima or answer.iterate.objective > optima[-1] + margin:
                optima.append(answer.iterate.objective)

        names = self.problem.equations.controls
        arcs = dict(zip(names, map(tuple, reported_arcs(best.iterate, best.sharp)), strict=False))
        singular = {
            name: examine(best.iterate, j, arcs[name])
            for j, name in enumerate(names)
            if any(arc.kind == "singular" for arc in arcs[name])
        }
        attempt = replace(
            blank,
            trajectory=without_lifted(best.iterate.trajectory, self.problem),
            checks=best.checks,
            arcs=arcs,
            local_optima=tuple(optima),
            chattering=tuple(name for name, (_, chatters) in singular.items() if chatters),
            legendre_clebsch={name: holds for name, (holds, _) in singular.items()},
        )
        if failure := self._failure(attempt, best, answers, margin):
            return replace(attempt, failure=failure)
        restart = Restart(best, self.problem if len(optima) == 1 else None)
        return replace(attempt, warnings=self._warnings(attempt, best), restart=restart)

    def _failure(self, attempt: Attempt, best: Answer, answers: list[Answer], margin: float) -> str:
        if best.checks.faults:
            if (
                best.iterate.problem is not self.problem
                and attempt.legendre_clebsch
                and not _is_lifted(best, self.problem)
            ):
                return (
                    f"There is no optimum: H is concave in {', '.join(attempt.legendre_clebsch)}, and switching ever faster "
                    "between the bounds does ever better. Make the control's cost linear or convex."
                )
            advice = (
                "Use more intervals, or leave the mesh to be chosen (drop --intervals)."
                if self.options.intervals
                else "Try a looser tolerance (--tol), more starts (--starts) or the other method (--method sweep)."
            )
            return f"The answer failed its checks: {'; '.join(best.checks.faults)}. {advice}"
        for name, holds in attempt.legendre_clebsch.items():
            if holds is False:
                return f"A singular arc of {name} breaks the Legendre-Clebsch condition, so it is no optimum. Try more starts (--starts)."
        for checks in (answer.checks for answer in answers):
            if (
                checks.constraint_violation <= 0
                and checks.resimulated_objective < best.iterate.objective - 100 * margin
            ):
                return (
                    "The answer is only a local optimum: another control does better, but could not be refined to pass the "
                    "checks. Try a looser tolerance (--tol) or the other method (--method sweep)."
                )
        return ""

    def _warnings(self, attempt: Attempt, best: Answer) -> tuple[str, ...]:
        warnings = []
        if not best.sharp and not best.iterate.layout.where(Shape.FREE).all() and not attempt.chattering:
            warnings.append(
                "The junctions were not solved for as unknowns, so their times are only as fine as the mesh."
            )
        if best.error > objective_limit(self.tol):
            warnings.append(
                f"The objective's relative error may be as large as {best.error:.0e}: refining stopped short."
            )
        return tuple(warnings)


def _reformulated(iterate: Iterate) -> Problem | None:
    """A problem with the same optimum that suits Newton's method better, if what the iterate shows calls for one."""
    problem, controls, kinks = iterate.problem, concave_controls(iterate), attracting_kinks(iterate)
    return lift(problem, kinks) if kinks else with_chords(problem, controls) if controls else None


def _is_lifted(answer: Answer, problem: Problem) -> bool:
    return len(answer.iterate.problem.lower) > len(problem.lower)


def _passed(answers: list[Answer]) -> list[Answer]:
    return [answer for answer in answers if not answer.checks.faults]
