"""Scoring fronts by the hypervolume that their points dominate when they are measured afresh."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optmaint.numerics import dominance
from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Decisions, Estimate, Problem, Run
from optmaint.problem.abilities import BlackBox
from optmaint.problem.goals import visible
from optmaint.progress import Progress
from optmaint.solvers.search import SCORING
from optmaint.solvers.solve import MOST_BUDGET, Settings, run_search
from optmaint.study.entries import Entry, FrontPoint
from optmaint.study.kinds.race.post_replication import REFERENCE_REPEAT, Final, Reference
from optmaint.study.running.tasks import Runner, Task, batches, digest

DEFAULT_SCORING = 4
_REFERENCE_BUDGET, _REFERENCE_POINTS = 5, 400


@dataclass
class _Found:
    front: list[Decisions]


@dataclass
class _Scores:
    scores: list[Estimate]


def _reference_budget(problem: Problem, budget: float) -> float:
    least = problem.model.usual_evaluations if isinstance(problem.model, BlackBox) and not problem.is_noisy else 0
    return min(max(_REFERENCE_BUDGET * budget, least), MOST_BUDGET)


def _find_reference(problem: Problem, settings: Settings, *, progress: Progress) -> _Found:
    budget = _reference_budget(problem, settings.budget or 0) if problem.is_noisy or problem.is_black_box else None
    settings = replace(settings, budget=budget, options={"points": _REFERENCE_POINTS})
    return _Found(run_search(problem, settings, REFERENCE_REPEAT, progress)[1].front)


def _score(problem: Problem, settings: Settings, policies: list[Any], effort: float, *, progress: Progress) -> _Scores:
    run = Run(settings.seed, (SCORING,), max(effort, 4 * problem.least_effort), threads=settings.threads)
    return _Scores(problem.evaluate_all([(policy, run) for policy in policies]))


class HypervolumeScoring:
    """Regret is the share of the best known front's hypervolume that a front misses."""

    size = 1.0

    def __init__(self, problem: Problem, settings: Settings, scoring: float, runner: Runner) -> None:
        self.problem, self._settings, self._scoring, self._runner = problem, settings, scoring, runner
        self._scores: dict[str, Estimate] = {}
        self.reference: Reference | None = None

    def most_evaluations(self, finals: int, interim: int) -> float | None:
        """Only a black box is worth a warning, and its front has at most a point for each evaluation."""
        if not self.problem.is_black_box:
            return None
        budget, noisy = self._settings.budget or 0, self.problem.is_noisy
        each = max(self._scoring, 4 * self.problem.least_effort) if noisy else 1
        points = finals * max(budget, _REFERENCE_POINTS) + _REFERENCE_POINTS
        return _reference_budget(self.problem, budget) + each * points

    def score(self, finals: Sequence[Final], interim: Sequence[Any]) -> None:
        """The best known front is the best of all that any solver found, and of a long search besides."""
        task = Task("reference", _find_reference, (self.problem, self._settings))
        (found,) = self._runner.run("finding the front", _Found, [task])
        fronts = (found.front, *(each.answer for each in finals))
        policies = list({digest(policy): policy for front in fronts for policy in front}.values())
        tasks = [
            Task(f"score-{digest(batch)}", _score, (self.problem, self._settings, batch, self._scoring))
            for _, batch in batches(policies, 50)
        ]
        outcomes = self._runner.run("measuring the fronts", _Scores, tasks)
        scores = [score for outcome in outcomes for score in outcome.scores]
        self._scores = {digest(policy): score for policy, score in zip(policies, scores, strict=True)}
        values = self._values(policies)
        self._frame = values[dominance.efficient(values)]
        hypervolume = self._hypervolume(policies)
        self.reference = Reference(points=len(self._frame), hypervolume=hypervolume, source="best found")

    def _values(self, front: Sequence[Any]) -> FloatArray:
        estimates = filter(self.problem.meets_limits, (self._scores[digest(policy)] for policy in front))
        rows = [self.problem.goal_values(each.metrics) for each in estimates]
        values = np.array(rows).reshape(-1, len(self.problem.objectives))
        return values[np.isfinite(values).all(axis=1)]

    def _hypervolume(self, front: Sequence[Any]) -> float:
        return dominance.hypervolume(self._values(front), self._frame)

    def regret(self, front: Any) -> float:
        whole = self.reference and self.reference.hypervolume
        return max(1 - self._hypervolume(front) / whole, 0.0) if whole and len(self._values(front)) else math.nan

    def scored(self, entry: Entry, front: Any) -> Entry:
        points = [FrontPoint(policy, visible(self._scores[digest(policy)].metrics)) for policy in front]
        return replace(entry, metrics={"hypervolume": self._hypervolume(front)}, front=points)
