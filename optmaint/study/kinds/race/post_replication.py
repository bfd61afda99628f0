"""Post-replication: scoring recommendations afresh, apart from any solver's budget and random numbers."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from optmaint.problem import Decisions, Estimate, Problem, Run
from optmaint.problem.goals import visible
from optmaint.progress import Progress
from optmaint.solvers.branches import Branch
from optmaint.solvers.noisy.gaussian_process import GaussianProcess
from optmaint.solvers.noisy.metamodel import Metamodel
from optmaint.solvers.routing.objections import too_many_designs
from optmaint.solvers.search import SCORING
from optmaint.solvers.solve import Settings, run_search
from optmaint.study.entries import Entry, Measured
from optmaint.study.running.tasks import Runner, Task, batches, digest

# The reference search is a repeat that no race has, with this many times the scoring effort as its budget.
REFERENCE_REPEAT, _REFERENCE_BUDGET = 2**31, 10
# Its error is common to every regret, so it is measured this many times longer than a recommendation.
_REFERENCE_EFFORT = 8
_PILOT_SHARE = 1 / 16
# A recommendation is scored until its regret is this many standard errors, or the scoring effort is used up.
_CLEAR = 8
_BINS = 200
_ROUNDED = 1e-6  # a given optimum may be out by this share of itself


@dataclass(kw_only=True)
class Measurement(Measured):
    effort: float

    @classmethod
    def of(cls, policy: Decisions, estimate: Estimate, effort: float) -> "Measurement":
        return cls(decisions=policy, metrics=estimate.metrics, stderr=estimate.stderr, effort=effort)


@dataclass
class Reference:
    """The best that is known: a policy, or for several objectives the size of a front."""

    decisions: Decisions | None = None
    metrics: dict[str, float] | None = None
    stderr: dict[str, float] | None = None
    points: int | None = None
    hypervolume: float | None = None
    source: str | None = None  # "proved", "given" or "best found"
    regret_stderr: float | None = None  # about how precisely a regret is measured
    warning: str | None = None


@dataclass
class _Found:
    reference: Measurement
    runs: list[Measurement]
    proved: bool = False


@dataclass
class Scores:
    scores: list[Measurement]


def _measure(problem: Problem, settings: Settings, policy: Decisions, stage: int, effort: float) -> Measurement:
    """Every policy has its own streams, so that scoring errors average out over the repeats."""
    stream = (SCORING, int(digest(policy), 16), stage)
    effort = max(effort, 4 * problem.least_effort)
    run = Run(settings.seed, stream, effort, threads=settings.threads)
    return Measurement.of(policy, problem.evaluate(policy, run), effort)


def _find_reference(problem: Problem, settings: Settings, scoring: float, *, progress: Progress) -> _Found:
    enumerable = not too_many_designs(problem) and not problem.space.unbounded
    budget = _REFERENCE_BUDGET * scoring if problem.is_noisy else None
    search, outcome = run_search(problem, replace(settings, budget=budget), REFERENCE_REPEAT, progress)
    runs = [Measurement.of(*run) for run in search.runs] if enumerable else []
    return _Found(_measure(problem, settings, outcome.decisions, 0, _REFERENCE_EFFORT * scoring), runs, outcome.proved)


def _score(
    problem: Problem, settings: Settings, policies: list[Any], best: float, scoring: float, *, progress: Progress
) -> Scores:
    """A pilot run sizes the effort and is then dropped, so that the score is unbiased."""
    metric, scores = problem.objective.metric, []
    for policy in policies:
        score = _measure(problem, settings, policy, 1, _PILOT_SHARE * scoring)
        if (error := score.stderr[metric]) > 0:
            regret = max(problem.objective.sign * (score.metrics[metric] - best), error)
            effort = np.clip(score.effort * (_CLEAR * error / regret) ** 2, _PILOT_SHARE * scoring, scoring)
            score = _measure(problem, settings, policy, 2, float(effort))
        scores.append(score)
    return Scores(scores)


def _pooled(problem: Problem, scores: Sequence[Measurement], runs: Sequence[Measurement]) -> dict[str, float]:
    """The objective of each scored policy, read from a smooth curve through all fresh runs of its design.

    Good recommendations differ by less than any affordable score's error, so alone their regret would be noise.
    A score that contradicts the curve stands by itself.
    """
    metric, designs = problem.objective.metric, defaultdict(list)
    values = {digest(score.decisions): score.metrics[metric] for score in scores}
    for record in [*scores, *runs]:
        policy = record.decisions
        if record.stderr[metric] > 0 and math.inf not in policy.values() and not problem.is_modular:
            branch = Branch.of(problem, policy)
            if len(branch.free) == 1:
                designs[repr(branch.fixed)].append((branch, policy, record))
    for design in designs.values():
        metamodel = Metamodel(problem, design[0][0])
        places = np.array([metamodel.point(policy)[0] for _, policy, _ in design])
        measured = [(each.metrics[metric], each.stderr[metric], each.effort) for *_, each in design]
        own, errors, efforts = np.array(measured).T
        # Close runs are averaged first, which keeps the fit small however many repeats there are.
        bins = np.unique(np.round(places * _BINS), return_inverse=True)[1]
        total = np.bincount(bins, efforts).astype(float)
        centres, means = (np.bincount(bins, efforts * each) / total for each in (places, own))
        pooled_errors = np.sqrt(np.bincount(bins, (efforts * errors) ** 2)) / total
        smooth = GaussianProcess(centres[:, None], means, pooled_errors, total)
        for (*_, record), value, mine, error in zip(design, smooth.mean(places[:, None]), own, errors, strict=True):
            if values.get(name := digest(record.decisions)) == mine and abs(value - mine) <= 4 * error:
                values[name] = float(value)
    return values


class Final(NamedTuple):
    """What one repeat of a solver recommended in the end."""

    answer: Any
    settings: Settings
    proved: bool


class PostReplication:
    """Regret is how much worse a recommendation's true objective is than the best known.

    The best known is the best of a long search, of every solver's answers, and of an `optimum` that the user gives,
    as a value or as a policy.
    """

    def __init__(self, problem: Problem, settings: Settings, scoring: float, runner: Runner, optimum: Any) -> None:
        self.problem, self._settings, self._scoring, self._runner = problem, settings, scoring, runner
        self._metric, self._sign = problem.objective.metric, problem.objective.sign
        self._given_policy: Any = optimum if isinstance(optimum, dict) else None
        self._given_value: Any = None if self._given_policy else optimum
        self._scores: dict[str, Measurement] = {}
        self._values: dict[str, float] = {}
        self._best: Any = None
        self._proved, self._error = False, 0.0

    def most_evaluations(self, finals: int, interim: int) -> float | None:
        """For scoring so many answers; None where that is cheap."""
        if not self.problem.is_noisy:
            return None
        return self._scoring * (_REFERENCE_BUDGET + _REFERENCE_EFFORT + (1 + _PILOT_SHARE) * (finals + interim / 8))

    def score(self, finals: Sequence[Final], interim: Sequence[Any]) -> None:
        task = Task("reference", _find_reference, (self.problem, replace(self._settings, threads=None), self._scoring))
        (found,) = self._runner.run("finding the optimum", _Found, [task])
        reference, metric = found.reference, self._metric
        answers = [*filter(None, [self._given_policy]), *(each.answer for each in finals)]
        self._score_all("interim", interim, reference.metrics[metric], self._scoring / 8)
        self._score_all("final", answers, reference.metrics[metric], self._scoring)
        self._best, self._proved = reference.decisions, found.proved or any(each.proved for each in finals)
        self._scores[digest(self._best)] = reference
        self._values = _pooled(self.problem, list(self._scores.values()), found.runs)
        # The search for the reference is a solver too, and may be beaten; but not by scoring noise.
        for policy in filter(self._is_feasible, answers):
            margin = 4 * math.hypot(*(self._scores[digest(each)].stderr[metric] for each in (policy, self._best)))
            if self._gap(policy) < -margin or not self._is_feasible(self._best):
                self._best = policy

    def _score_all(self, kind: str, policies: Sequence[Any], best: float, effort: float) -> None:
        distinct = list({digest(policy): policy for policy in policies}.values())
        tasks = [
            Task(f"{kind}-{digest(batch)}", _score, (self.problem, self._settings, batch, best, effort))
            for _, batch in batches(distinct, 4 if self.problem.is_noisy else 200)
        ]
        for outcome in self._runner.run(f"scoring {kind} answers", Scores, tasks):
            self._scores |= {digest(score.decisions): score for score in outcome.scores}

    def _is_feasible(self, policy: Any) -> bool:
        score = self._scores[name := digest(policy)]
        return math.isfinite(self._values[name]) and self.problem.meets_limits(Estimate(score.metrics, score.stderr))

    def _gap(self, policy: Any) -> float:
        """From the best policy found."""
        return self._sign * (self._values[digest(policy)] - self._values[digest(self._best)])

    @property
    def _level(self) -> Measurement:
        """The best policy's most precise measurement."""
        return self._scores[digest(self._best)]

    @property
    def _shortfall(self) -> float | None:
        """Of the best policy found from the given value; None if there is none, or if it is clearly beaten."""
        if self._given_value is None:
            return None
        short = self._sign * (self._level.metrics[self._metric] - self._given_value)
        margin = 4 * self._level.stderr[self._metric] + _ROUNDED * abs(self._given_value)
        return short if short >= -margin or not self._is_feasible(self._best) else None

    @property
    def reference(self) -> Reference | None:
        if self._best is None:
            return None
        if self._shortfall is not None:
            return Reference(None, {self._metric: self._given_value}, {self._metric: 0.0}, source="given")
        found = Reference(self._best, visible(self._level.metrics), visible(self._level.stderr))
        found.source, found.regret_stderr = "proved" if self._proved else "best found", self._error or None
        if given := self._given_policy:
            margin = 4 * max(self._error, self._scores[digest(given)].stderr[self._metric] * (not self._error))
            if self._is_feasible(given) and self._gap(given) <= margin + _ROUNDED * self.size:
                return replace(found, source="proved" if self._proved else "given")
        if given or self._given_value is not None:
            flaw = "breaks a constraint" if given and not self._is_feasible(given) else "is not the best policy known"
            found.warning = f"the given optimum {flaw}, so regret is measured from the best that was found"
        return found

    @property
    def size(self) -> float:
        """What the tolerance is a share of."""
        return abs(self._values[digest(self._best)] if self._shortfall is None else self._given_value) or 1.0

    def regret(self, policy: Any) -> float:
        """NaN for a policy that is infeasible. Scoring noise cannot make it negative."""
        return max(0.0, self._gap(policy) + (self._shortfall or 0)) if self._is_feasible(policy) else math.nan

    def scored(self, entry: Entry, policy: Any) -> Entry:
        score = self._scores[digest(policy)]
        return replace(entry, decisions=policy, metrics=visible(score.metrics), stderr=visible(score.stderr))
