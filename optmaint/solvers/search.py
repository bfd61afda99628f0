"""A solver's one way to evaluate policies: it keeps the budget, the random streams and the record."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.minimize import INFEASIBLE, Curve, beats
from optmaint.problem import Decisions, Estimate, Limit, Metrics, Objective, Problem, Range, Run
from optmaint.solvers.branches import Branch

# The first word of a random stream. What is reported or scored never shares numbers with the search that chose it.
SEARCHING, CONFIRMING, SCORING = range(3)

MOST_TRIALS_KEPT = 20_000
NO_OPTIMUM = "is always better, so there is no optimum"


def no_optimum(decision: str) -> str:
    return f"a shorter {decision} {NO_OPTIMUM}"


class OutOfBudgetError(Exception):
    """The next evaluation would cost more than is left."""


class Candidate(NamedTuple):
    score: float
    decisions: Decisions

    def improves_on(self, other: "Candidate | None") -> bool:
        """Of two policies that tie, the one that leaves more to "never" is simpler."""
        if other is None or beats(self.score, other.score):
            return True
        return not beats(other.score, self.score) and _nevers(self.decisions) > _nevers(other.decisions)


def _nevers(decisions: Decisions) -> int:
    return sum(value == math.inf for value in decisions.values())


@dataclass(frozen=True)
class Outcome:
    """What a solver recommends.

    `proved` claims that nothing in the whole space is better: a global optimum of an exact objective, or, if the
    decisions break a limit, that no policy meets them all. Otherwise the finding `reason` says why not.
    """

    decisions: Decisions
    proved: bool = False
    findings: dict[str, Any] = field(default_factory=dict)
    front: list[Decisions] = field(default_factory=list)  # for several objectives; `decisions` is then its first


class Search:
    """One solver's run on one problem.

    In an exact problem each policy evaluated costs 1. In a noisy one the budget is simulated time, in horizons, and
    the policies that have a formula are free. The k-th run of any policy is on stream k, so different policies are
    compared on common random numbers.
    """

    def __init__(
        self,
        problem: Problem,
        budget: float = math.inf,
        seed: int = 0,
        repeat: int = 0,
        *,
        threads: int | None = None,
        progress: Callable[[float], None] = lambda fraction: None,
    ) -> None:
        self.problem, self.budget, self.seed, self.repeat, self.threads = problem, budget, seed, repeat, threads
        self.spent = 0.0
        self.complete = True  # until the budget cuts some part of the search short
        self.doubt: str | None = None  # why else some part of the space may hold a better policy
        self.best: Candidate | None = None
        self.trials: list[dict[str, Any]] = []
        self.history: list[tuple[float, Decisions]] = []  # what would have been recommended, and from when
        self.designs: list[Candidate] = []  # the best policy of each branch, where the solver has one
        self.runs: list[tuple[Decisions, Estimate, float]] = []  # every simulation, with its effort
        self.files: dict[str, str] = {}  # for the results folder
        self._progress = progress
        self._limit = budget
        self._exact_cost = 0 if problem.is_noisy else 1
        self._latest: dict[str, tuple[Decisions, Estimate]] = {}
        self._runs: Counter[str] = Counter()
        self._recommends_best = True

    @property
    def remaining(self) -> float:
        return self._limit - self.spent

    @property
    def evaluations(self) -> float:
        return int(self.spent) if self.spent.is_integer() else self.spent

    def limit_to(self, budget: float) -> None:
        """Give a search without a budget one, for a method that would never end by itself."""
        if math.isinf(self.budget):
            self.budget = self._limit = budget

    def solver_seed(self) -> int:
        """A seed for the solver's own random choices."""
        return int(np.random.SeedSequence(self.seed, spawn_key=(SEARCHING, self.repeat)).generate_state(1)[0] >> 1)

    @contextmanager
    def with_goals(self, objective: Objective, limits: Sequence[Limit] = ()) -> Iterator[None]:
        """Score by one of the objectives for a while, perhaps under further limits."""
        problem, best = self.problem, self.best
        self.problem, self.best = problem.with_goals([objective], [*problem.limits, *limits]), None
        try:
            yield
        finally:
            self.problem, self.best = problem, best or self.best

    @contextmanager
    def allowing(self, allowance: float) -> Iterator[None]:
        """Let the block spend so much, and end it quietly if it wants more."""
        limit, self._limit = self._limit, min(self._limit, self.spent + allowance)
        try:
            yield
        except OutOfBudgetError:
            self.complete = False
        finally:
            self._limit = limit

    def is_free(self, fixed: Decisions) -> bool:
        return not self._exact_cost and self.problem.is_exact(fixed)

    def knows(self, decisions: Decisions) -> bool:
        """Whether this exact policy was evaluated before, so that asking again costs nothing."""
        return repr(decisions) in self._latest and self.problem.is_exact(decisions)

    def latest(self, decisions: Decisions) -> Estimate | None:
        """The last measurement of a policy, if there was one."""
        return self._latest.get(repr(decisions), (None, None))[1]

    def measured(self) -> list[tuple[Decisions, Estimate]]:
        """Every policy that was measured singly, with its last measurement."""
        return list(self._latest.values())

    def measure(self, decisions: Decisions, effort: float = 1, stream: int | None = None) -> Estimate:
        key = repr(decisions)
        if self.knows(decisions):
            return self._latest[key][1]
        exact = self.problem.is_exact(decisions)
        self._pay(self._exact_cost if exact else effort)
        if exact:
            estimate = self.problem.evaluate(decisions)
        else:
            streams = (SEARCHING, self.repeat, self._runs[key] if stream is None else stream)
            estimate = self.problem.evaluate(decisions, Run(self.seed, streams, effort, threads=self.threads))
            self._runs[key] += 1
            self.runs.append((decisions, estimate, effort))
        self._latest[key] = (decisions, estimate)
        self._record(decisions, estimate.metrics, float(self.problem.score(estimate.metrics)), estimate.stderr)
        return estimate

    def score(self, decisions: Decisions) -> float:
        return float(self.problem.score(self.measure(decisions).metrics))

    def along(self, fixed: Decisions, name: str, variable: Range, points: FloatArray) -> tuple[Metrics, FloatArray]:
        """The metrics and scores at many values of the last decision."""
        if not self.is_free(fixed) and len(points) > self.remaining + 1e-9:
            if (affordable := math.floor(self.remaining + 1e-9)) > 0:
                self.along(fixed, name, variable, thinned(points, affordable))
            raise OutOfBudgetError
        if not self.problem.is_exact(fixed):
            rows = [self.measure({**fixed, name: variable.value(point)}).metrics for point in points]
            metrics: Metrics = {metric: np.array([row[metric] for row in rows]) for metric in rows[0]}
            return metrics, self.problem.score(metrics)
        self._pay(self._exact_cost * len(points))
        metrics = self.problem.model.metrics({**fixed, name: points})
        scores = self.problem.score(metrics)
        if scores.shape != points.shape:
            scores = np.broadcast_to(scores, points.shape)
        best = -1 if points[-1] == math.inf and not beats(scores.min(), scores[-1]) else scores.argmin()
        row = {metric: float(values[best] if np.ndim(values) else values) for metric, values in metrics.items()}
        self._record({**fixed, name: variable.value(points[best])}, row, float(scores[best]), {})
        return metrics, scores

    def curve(self, branch: Branch) -> Curve:
        """The score along a branch's one range."""
        name, variable = branch.line
        return lambda points: self.along(branch.fixed, name, variable, points)[1]

    def recommend(self, decisions: Decisions) -> None:
        """Note the solver's current answer. Until it first does, that is the best policy seen."""
        self._recommends_best = False
        self.history.append((self.spent, decisions))

    def answer_at(self, share: float) -> Decisions | None:
        """What the solver would have recommended after spending a share of its budget."""
        return next((answer for spent, answer in reversed(self.history) if spent <= share * self.budget + 1e-9), None)

    def safely_feasible(self) -> list[Decisions]:
        """The policies seen to meet every limit by two standard errors, best first."""
        safe = [each for each in self.designs if self.problem.is_exact(each.decisions) and each.score < INFEASIBLE]
        for decisions, estimate, _ in self.runs:
            if self.problem.meets_limits(estimate, -2):
                safe.append(Candidate(float(self.problem.score(estimate.metrics)), decisions))
        return [each.decisions for each in sorted(safe, key=lambda each: each.score)]

    def best_seen(self) -> Decisions:
        if self.best is None:
            raise OutOfBudgetError
        return self.best.decisions

    def _pay(self, cost: float) -> None:
        if cost > self.remaining + 1e-9:
            raise OutOfBudgetError
        self.spent += cost
        self._progress(self.spent / self.budget)

    def _record(self, decisions: Decisions, metrics: Metrics, score: float, stderr: dict[str, float]) -> None:
        if len(self.trials) < MOST_TRIALS_KEPT:
            error = stderr.get(self.problem.objective.metric, 0.0)
            self.trials.append({"evaluations": self.spent, **decisions, **metrics, "stderr": error})
        if (candidate := Candidate(score, decisions)).improves_on(self.best):
            self.best = candidate
            if self._recommends_best:
                self.history.append((self.spent, decisions))


def thinned(points: FloatArray, count: int) -> FloatArray:
    """`count` of the points, evenly spread; with the ends if there is room for more than them."""
    if count >= len(points):
        return points
    places = np.linspace(0, 1, count) if count > 4 else np.linspace(0, 1, count + 2)[1:-1]
    return points[np.unique(np.round(places * (len(points) - 1)).astype(int))]
