"""Scoring fronts by the hypervolume that their points dominate when they are measured afresh."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from optmaint.numerics import dominance
from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Estimate, Problem, Run
from optmaint.problem.solution import plain, restored
from optmaint.solvers.search import SCORING
from optmaint.solvers.solve import Progress, Settings, run_search
from optmaint.study.kinds.race.post_replication import REFERENCE_REPEAT
from optmaint.study.running.tasks import Outcome, Runner, Task, digest

DEFAULT_SCORING = 4
_REFERENCE_BUDGET, _REFERENCE_POINTS = 5, 400


def _find_reference(problem: Problem, settings: Settings, *, progress: Progress) -> Outcome:
    budget = _REFERENCE_BUDGET * settings.budget if problem.is_noisy and settings.budget else None
    settings = replace(settings, budget=budget, options={"points": _REFERENCE_POINTS})
    return {"front": plain(run_search(problem, settings, REFERENCE_REPEAT, progress)[1].front)}


def _score(problem: Problem, settings: Settings, policies: list[Any], effort: float, *, progress: Progress) -> Outcome:
    run = Run(settings.seed, (SCORING,), max(effort, 4 * problem.model.least_effort), threads=settings.threads)
    return {"scores": [problem.evaluate(restored(policy), run).to_dict() for policy in policies]}


class FrontJudge:
    """Regret is the share of the best known front's hypervolume that a front misses."""

    size = 1.0

    def __init__(self, problem: Problem, settings: Settings, scoring: float, runner: Runner) -> None:
        self.problem, self._settings, self._scoring, self._runner = problem, settings, scoring, runner
        self._scores: dict[str, Estimate] = {}
        self.reference: dict[str, Any] | None = None

    def judge(self, finals: Sequence[Any], interim: Sequence[Any]) -> None:
        """The best known front is the best of all that any solver found, and of a long search besides."""
        (found,) = self._runner.run(
            "finding the front", [Task("reference", _find_reference, (self.problem, self._settings))]
        )
        policies = list(
            {digest(policy): policy for front in (found["front"], *finals, *interim) for policy in front}.values()
        )
        batches = [policies[start : start + 50] for start in range(0, len(policies), 50)]
        tasks = [
            Task(f"score-{digest(batch)}", _score, (self.problem, self._settings, batch, self._scoring))
            for batch in batches
        ]
        scores = [score for outcome in self._runner.run("measuring the fronts", tasks) for score in outcome["scores"]]
        self._scores = {digest(policy): Estimate(**score) for policy, score in zip(policies, scores, strict=True)}
        values = self._values(policies)
        self._frame = values[dominance.efficient(values)]
        self.reference = {"points": len(self._frame), "hypervolume": self._hypervolume(policies)}

    def _values(self, front: Sequence[Any]) -> FloatArray:
        estimates = filter(self.problem.meets_limits, (self._scores[digest(policy)] for policy in front))
        values = np.array([self.problem.goal_values(each.metrics) for each in estimates]).reshape(
            -1, len(self.problem.objectives)
        )
        return values[np.isfinite(values).all(axis=1)]

    def _hypervolume(self, front: Sequence[Any]) -> float:
        return dominance.hypervolume(self._values(front), self._frame)

    def regret(self, front: Any) -> float | None:
        assert self.reference
        return (
            max(1 - self._hypervolume(front) / self.reference["hypervolume"], 0.0) if len(self._values(front)) else None
        )

    def entry(self, front: Any) -> dict[str, Any]:
        points = [{"decisions": policy, "metrics": self._scores[digest(policy)].metrics} for policy in front]
        return {"decisions": {}, "metrics": {"hypervolume": self._hypervolume(front)}, "stderr": {}, "front": points}
