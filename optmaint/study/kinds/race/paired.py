"""Post-replication for a black box, whose evaluations may be expensive.

Every answer is scored on the same random numbers, so that a few replications tell the differences. The reference is the
best of all answers, and of longer searches from there by `auto` and by the best other solver of the race.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from optmaint.errors import InputError
from optmaint.numerics.minimize import INFEASIBLE
from optmaint.problem import Decisions, Estimate, Problem, Run
from optmaint.problem.abilities import BlackBox
from optmaint.progress import Progress
from optmaint.solvers.search import SCORING
from optmaint.solvers.solve import MOST_BUDGET, Settings, run_search
from optmaint.study.kinds.race.post_replication import REFERENCE_REPEAT, Final, Measurement, PostReplication, Scores
from optmaint.study.running.tasks import Task, batches, digest

_INTERIM_SHARE = 0.25
_CONTENDERS, _PLAYOFF_EFFORT = 4, 2  # the best few are measured again, on other streams and so many times longer
_LONGEST = 4  # budgets, for a search for the reference


def default_scoring(problem: Problem, budget: float) -> float:
    return max(math.ceil(budget / 4), 50 * cast(BlackBox, problem.model).confirming_share // 1)


@dataclass
class _Searched:
    policy: Decisions | None
    proved: bool = False


@dataclass
class _PlayedOff(Scores):
    deviation: float  # of the difference between two policies in one replication


def _estimates(problem: Problem, settings: Settings, policies: list[Any], stream: int, effort: float) -> list[Estimate]:
    run = Run(settings.seed, (SCORING, stream), max(math.ceil(effort), 2), threads=settings.threads)
    return problem.evaluate_all([(policy, run) for policy in policies])


def _score(problem: Problem, settings: Settings, policies: list[Any], effort: float, *, progress: Progress) -> Scores:
    estimates = _estimates(problem, settings, policies, 0, effort)
    return Scores([Measurement.of(*pair, effort) for pair in zip(policies, estimates, strict=True)])


def _play_off(
    problem: Problem, settings: Settings, policies: list[Any], effort: float, *, progress: Progress
) -> _PlayedOff:
    estimates = _estimates(problem, settings, policies, 1, effort)
    residuals = [each.residuals[metric] for each in estimates if (metric := problem.objective.metric) in each.residuals]
    deviation = float(np.sqrt(2 * np.var(residuals, axis=0, ddof=1).mean())) if len(residuals) > 1 else 0.0
    return _PlayedOff([Measurement.of(*pair, effort) for pair in zip(policies, estimates, strict=True)], deviation)


def _search(problem: Problem, settings: Settings, *, progress: Progress) -> _Searched:
    with suppress(InputError):  # the other candidates remain
        outcome = run_search(problem, settings, REFERENCE_REPEAT, progress)[1]
        return _Searched(outcome.decisions, outcome.proved)
    return _Searched(None)


class PairedScoring(PostReplication):
    _playoff: dict[str, Measurement]
    _early: dict[str, Measurement]  # the interim answers, and the reference on their shorter runs

    def _long_budget(self, finals: int) -> float:
        """No search is needed if the optimum is given. A short race does not pay for a long one."""
        if self._given_policy or self._given_value is not None:
            return 0
        budget = min(max(finals / 8, 1), _LONGEST) * (self._settings.budget or 0)
        least = 0 if self.problem.is_noisy else cast(BlackBox, self.problem.model).usual_evaluations / 2
        return min(max(math.ceil(budget), least), MOST_BUDGET)

    def most_evaluations(self, finals: int, interim: int) -> float:
        if not self.problem.is_noisy:
            return 2 * self._long_budget(finals) + finals + interim + 3
        short = max(math.ceil(_INTERIM_SHARE * self._scoring), 2)
        long = max(math.ceil(self._scoring), 2) * (finals + 3 + _PLAYOFF_EFFORT * min(_CONTENDERS, finals + 2))
        return 2 * self._long_budget(finals) + long + short * (interim + 1)

    def score(self, finals: Sequence[Final], interim: Sequence[Any]) -> None:
        given, noisy = list(filter(None, [self._given_policy])), self.problem.is_noisy
        self._scores = self._measured("final", [*given, *(each.answer for each in finals)], self._scoring)
        self._proved = any(each.proved for each in finals)
        searched = [] if self._proved else self._longer_searches(finals)
        unscored = [each for each in searched if digest(each) not in self._scores]
        self._scores |= self._measured("final", unscored, self._scoring)
        early = [each for each in interim if digest(each) not in self._scores]
        self._scores |= {} if noisy else self._measured("interim", early, 1)
        ranked = [each.decisions for each in sorted(self._scores.values(), key=self._rank)]
        self._best, self._playoff, self._early = ranked[0], {}, {}
        if noisy:
            contenders = {digest(each): each for each in (ranked[0], *given, *searched, *ranked)}
            self._hold_a_playoff(list(contenders.values()))
            self._early = self._measured("interim", [self._best, *early], _INTERIM_SHARE * self._scoring)
        self._values = {name: each.metrics[self._metric] for name, each in self._scores.items()}
        for name, each in self._early.items():
            shift = self._values[digest(self._best)] - self._early[digest(self._best)].metrics[self._metric]
            self._scores.setdefault(name, each)
            self._values.setdefault(name, each.metrics[self._metric] + shift)

    def _rank(self, score: Measurement) -> float:
        estimate = Estimate(score.metrics, score.stderr)
        if self.problem.meets_limits(estimate, 0):
            return self._sign * score.metrics[self._metric]
        return 1e300 if estimate.has_failed else max(self.problem.score_of(estimate), INFEASIBLE)

    def _measured(self, kind: str, policies: Sequence[Any], effort: float) -> dict[str, Measurement]:
        distinct = list({digest(policy): policy for policy in policies}.values())
        tasks = [
            Task(f"paired-{kind}-{digest(batch)}", _score, (self.problem, self._settings, batch, effort))
            for _, batch in batches(distinct, 8)
        ]
        outcomes = self._runner.run(f"scoring {kind} answers", Scores, tasks)
        return {digest(score.decisions): score for outcome in outcomes for score in outcome.scores}

    def _longer_searches(self, finals: Sequence[Final]) -> list[Decisions]:
        if not (budget := self._long_budget(len(finals))):
            return []
        ranks, entrants = defaultdict(list), {str(each.settings.solver): each.settings for each in finals}
        for each in finals:
            ranks[str(each.settings.solver)].append(self._rank(self._scores[digest(each.answer)]))
        others = sorted(ranks.keys() - {"auto"}, key=lambda name: (np.median(ranks[name]), name))
        leader = min(self._scores.values(), key=self._rank)
        problem = self.problem.starting_from(leader.decisions if self._rank(leader) < INFEASIBLE else None)
        searches = [replace(self._settings, budget=budget)]
        # A sampler takes milliseconds a trial, so it keeps to the scale of the race however short that is.
        shorter = min(budget, _LONGEST * (self._settings.budget or budget))
        searches += [replace(entrants[name], budget=shorter) for name in others[:1]]
        tasks = [Task(f"reference-{place}", _search, (problem, each)) for place, each in enumerate(searches, 1)]
        found = self._runner.run("finding the optimum", _Searched, tasks)
        self._proved = any(each.proved for each in found)
        return [each.policy for each in found if each.policy]

    def _hold_a_playoff(self, contenders: list[Decisions]) -> None:
        """The best of many scores is partly the luckiest, which would add to every regret."""
        arguments = (self.problem, self._settings, contenders[:_CONTENDERS], _PLAYOFF_EFFORT * self._scoring)
        task = Task(f"playoff-{digest(contenders[:_CONTENDERS])}", _play_off, arguments)
        (found,) = self._runner.run("confirming the best", _PlayedOff, [task])
        self._playoff = {digest(each.decisions): each for each in found.scores}
        self._best = min(found.scores, key=self._rank).decisions
        self._error = found.deviation / math.sqrt(self._scoring)

    @property
    def _level(self) -> Measurement:
        return self._playoff.get(digest(self._best)) or super()._level
