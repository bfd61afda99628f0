"""Scoring fronts by the hypervolume that their points dominate when they are measured afresh."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optmaint.numerics import dominance
from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Decisions, Estimate, Problem, Run
from optmaint.solvers.search import SCORING
from optmaint.solvers.solve import Progress, Settings, run_search
from optmaint.study.entries import Entry, FrontPoint
from optmaint.study.kinds.race.post_replication import REFERENCE_REPEAT, Reference
from optmaint.study.running.tasks import Runner, Task, batches, digest

DEFAULT_SCORING = 4
_REFERENCE_BUDGET, _REFERENCE_POINTS = 5, 400


@dataclass
class _Found:
    front: list[Decisions]


@dataclass
class _Scores:
    scores: list[Estimate]


def _find_reference(problem: Problem, settings: Settings, *, progress: Progress) -> _Found:
    budget = _REFERENCE_BUDGET * settings.budget if problem.is_noisy and settings.budget else None
    settings = replace(settings, budget=budget, options={"points": _REFERENCE_POINTS})
    return _Found(run_search(problem, settings, REFERENCE_REPEAT, progress)[1].front)


def _score(problem: Problem, settings: Settings, policies: list[Any], effort: float, *, progress: Progress) -> _Scores:
    run = Run(settings.seed, (SCORING,), max(effort, 4 * problem.least_effort), threads=settings.threads)
    return _Scores([problem.evaluate(policy, run) for policy in policies])


class HypervolumeScoring:
    """Regret is the share of the best known front's hypervolume that a front misses."""

    size = 1.0

    def __init__(self, problem: Problem, settings: Settings, scoring: float, runner: Runner) -> None:
        self.problem, self._settings, self._scoring, self._runner = problem, settings, scoring, runner
        self._scores: dict[str, Estimate] = {}
        self.reference: Reference | None = None

    def score(self, finals: Sequence[Any], interim: Sequence[Any]) -> None:
        """The best known front is the best of all that any solver found, and of a long search besides."""
        task = Task("reference", _find_reference, (self.problem, self._settings))
        (found,) = self._runner.run("finding the front", _Found, [task])
        policies = list({digest(policy): policy for front in (found.front, *finals) for policy in front}.values())
        tasks = [
            Task(f"score-{digest(batch)}", _score, (self.problem, self._settings, batch, self._scoring))
            for _, batch in batches(policies, 50)
        ]
        scores = [
            score for outcome in self._runner.run("measuring the fronts", _Scores, tasks) for score in outcome.scores
        ]
        self._scores = {digest(policy): score for policy, score in zip(policies, scores, strict=True)}
        values = self._values(policies)
        self._frame = values[dominance.efficient(values)]
        self.reference = Reference(points=len(self._frame), hypervolume=self._hypervolume(policies))

    def _values(self, front: Sequence[Any]) -> FloatArray:
        estimates = filter(self.problem.meets_limits, (self._scores[digest(policy)] for policy in front))
        values = np.array([self.problem.goal_values(each.metrics) for each in estimates]).reshape(
            -1, len(self.problem.objectives)
        )
        return values[np.isfinite(values).all(axis=1)]

    def _hypervolume(self, front: Sequence[Any]) -> float:
        return dominance.hypervolume(self._values(front), self._frame)

    def regret(self, front: Any) -> float:
        whole = self.reference and self.reference.hypervolume
        return max(1 - self._hypervolume(front) / whole, 0.0) if whole and len(self._values(front)) else math.nan

    def scored(self, entry: Entry, front: Any) -> Entry:
        points = [FrontPoint(policy, self._scores[digest(policy)].metrics) for policy in front]
        return replace(entry, metrics={"hypervolume": self._hypervolume(front)}, front=points)
