"""Replicating a sampler's trials on a noisy problem, by racing them against the best so far, the leader.

All trials run on common random numbers, so their differences are sharp. A trial starts with one replication, and these
are doubled until a paired test shows it to be worse than the leader. So the budget goes to the policies that matter.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.minimize import INFEASIBLE
from optmaint.problem import Decisions, Estimate
from optmaint.solvers.noisy.selection import select
from optmaint.solvers.search import Search

_CLEARLY = 2.5  # the standard errors by which a trial must trail the leader to be dropped
_FINALISTS = 6


@dataclass
class _Trial:
    policy: Decisions
    values: FloatArray  # a row for each replication, and a column for each metric
    failures: list[str] = field(default_factory=list)
    has_failed: bool = False


class Replicator:
    """Gives each policy at most `most` replications; or exactly so many, unless it `races` them."""

    def __init__(self, search: Search, most: float, *, races: bool) -> None:
        self._search, self._problem, self._most, self._races = search, search.problem, most, races
        self.least = 1 if races else most
        self._names = list(self._problem.model.metric_names)
        self._known: dict[str, tuple[Decisions, Estimate]] = {}
        self._leader: _Trial | None = None
        self._leading_score = math.inf
        self._deviations: list[float] = []  # of one replication's difference from the leader, in the longer trials

    def knows(self, policy: Decisions) -> bool:
        """Whether asking for it again would tell nothing new."""
        return self._search.knows(policy) or repr(policy) in self._known

    def choose(self) -> Decisions:
        """The final choice among the best trial and others ever further down: the next best mostly lie beside it."""
        measured = self._known.values() if self._races else self._search.measured()
        worked = [(policy, estimate) for policy, estimate in measured if not estimate.has_failed]
        ranked = sorted(worked, key=lambda pair: self._problem.score_of(pair[1]))
        places = np.geomspace(1, max(len(ranked) / 2, _FINALISTS), _FINALISTS).round().astype(int) - 1
        finalists = [ranked[place] for place in np.maximum(places, np.arange(_FINALISTS)) if place < len(ranked)]
        earlier = [(estimate, self._most) for _, estimate in finalists]
        return select(self._search, [policy for policy, _ in finalists] or [self._search.best_seen()], earlier=earlier)

    def measure(self, policies: Sequence[Decisions]) -> list[Estimate]:
        if not self._races:
            return self._search.measure_all(policies, self._most)
        fresh = {repr(each): each for each in policies if not self.knows(each)}
        trials = [_Trial(each, np.empty((0, len(self._names)))) for each in fresh.values()]
        firsts = self._search.measure_all(list(fresh.values()), 1, 0)
        # The most promising goes first, since a good leader cuts the others short.
        for trial, first in sorted(zip(trials, firsts, strict=True), key=lambda pair: self._problem.score_of(pair[1])):
            self._add(trial, first, 1)
            for stream in itertools.count(1):
                effort = int(min(done := len(trial.values), self._most - done))
                if not 0 < effort <= self._search.remaining or trial.has_failed or self._is_beaten(trial):
                    break
                self._add(trial, self._search.measure(trial.policy, effort, stream), effort)
            self._finish(trial)
        return [self._known[repr(each)][1] for each in policies]

    def _add(self, trial: _Trial, estimate: Estimate, effort: int) -> None:
        trial.failures += estimate.failures
        columns = [estimate.metrics[name] + estimate.residuals.get(name, np.zeros(effort)) for name in self._names]
        trial.values = np.vstack([trial.values, np.column_stack(columns)])
        trial.has_failed = 2 * len(trial.failures) >= len(trial.values) or bool(np.isnan(trial.values).all())

    def _differences(self, trial: _Trial) -> FloatArray:
        """The trial's values less the leader's, on the replications that worked for both; none without a leader."""
        leading = self._leader.values if self._leader else trial.values[:0]
        differences = trial.values[: len(leading)] - leading[: len(trial.values)]
        return differences[~np.isnan(differences).any(axis=1)]

    def _is_beaten(self, trial: _Trial) -> bool:
        """Whether a trial clearly breaks a limit, or is worse than a feasible leader by a paired test."""
        differences = self._differences(trial)
        if not (count := len(differences)):
            return False
        objective, estimate = self._problem.objective, self._estimate(trial)
        if count >= 4 and not self._problem.meets_limits(estimate):
            return True
        if self._leading_score >= INFEASIBLE:
            return False
        differences = objective.sign * differences[:, self._names.index(objective.metric)]
        # Two or three replications say little of their own spread, so that of the earlier trials is pooled in.
        if not self._deviations and count < 2:
            return False
        usual = float(np.median(self._deviations[-30:])) if self._deviations else 0.0
        variance = (count * differences.var() + 2 * usual**2) / (count - 1 + 2 * bool(self._deviations))
        return bool(differences.mean() > _CLEARLY * math.sqrt(variance / count))

    def _estimate(self, trial: _Trial) -> Estimate:
        """A trial's means and errors. A short trial's luck is corrected by the leader's, as a control variate."""
        if trial.has_failed:
            return Estimate.failed(self._names, trial.failures)
        values = trial.values[~np.isnan(trial.values).any(axis=1)]
        means = values.mean(axis=0)
        if self._leader and len(values) < len(self._leader.values) and len(differences := self._differences(trial)):
            means = np.nanmean(self._leader.values, axis=0) + differences.mean(axis=0)
        errors = values.std(axis=0) / math.sqrt(max(len(values) - 1, 1))
        metrics, stderr = (dict(zip(self._names, each.tolist(), strict=True)) for each in (means, errors))
        return Estimate(metrics, stderr, failures=trial.failures)

    def _finish(self, trial: _Trial) -> None:
        """Record a trial. It becomes the leader if it is better, on at least as many replications."""
        estimate = self._estimate(trial)
        self._known[repr(trial.policy)] = trial.policy, estimate
        if trial.has_failed:
            return
        if len(differences := self._differences(trial)) >= min(4, self._most) > 1:
            column = self._names.index(self._problem.objective.metric)
            self._deviations.append(float(differences[:, column].std(ddof=1)))
        score = self._problem.score_of(estimate)
        if not self._leader or (len(trial.values) >= len(self._leader.values) and score < self._leading_score):
            self._leader, self._leading_score = trial, score
            self._search.recommend(trial.policy)
