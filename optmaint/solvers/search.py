"""A solver's one way to evaluate policies: it keeps the budget, the random streams and the record."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from optmaint.numerics.arrays import FloatArray, latin_cells
from optmaint.numerics.minimize import INFEASIBLE, Curve, beats
from optmaint.problem import Decisions, Estimate, Limit, Metrics, Objective, Problem, Range, Run
from optmaint.problem.called import Called, calls_in
from optmaint.problem.calls import CALLER, Failure
from optmaint.problem.columns import columns_of
from optmaint.problem.goals import visible
from optmaint.solvers.branches import Branch
from optmaint.solvers.failures import MOST_AT_FIRST, Failures

# The first word of a random stream. What is reported or scored never shares numbers with the search that chose it.
SEARCHING, CONFIRMING, SCORING = range(3)

MOST_TRIALS_KEPT = 20_000
_BATCH = 256  # evaluations between two reports of progress
_FAILURES_BEFORE_PROBING = 2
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
    return list(decisions.values()).count(math.inf)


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
        self.fallbacks: list[Decisions] = []  # to try in turn, if a noisy answer breaks a limit after all
        self.runs: list[tuple[Decisions, Estimate, float]] = []  # every simulation, with its effort
        self.files: dict[str, str] = {}  # for the results folder
        self.failures, self.has_worked = Failures(), not problem.is_own
        self.probes = True  # whether to try elsewhere, if the solver's first policies fail
        self.paired = True  # whether runs must keep in step on their common random numbers
        self._progress = progress
        self._streams = itertools.count(2**30)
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

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.solver_seed())

    def fresh_stream(self) -> int:
        """A stream that no run has been on."""
        return next(self._streams)

    def whole_effort(self, effort: float) -> float:
        """Rounded down to whole calls of a user's function, or to a simulator's shortest runs; but at least one."""
        least = 1 if isinstance(self.problem.model, Called) else self.problem.least_effort
        return least * max(math.floor(effort / least + 1e-9), 1)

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
        return self.measure_all([decisions], effort, stream)[0]

    def measure_all(
        self, policies: Sequence[Decisions], effort: float = 1, stream: int | None = None
    ) -> list[Estimate]:
        """Independent evaluations. If the budget cannot pay for all, the first ones are made before it runs out."""
        estimates: list[Estimate] = []
        while len(estimates) < len(policies):
            batch = policies[len(estimates) : len(estimates) + (_BATCH if self.has_worked else 1)]
            estimates += self._measure_batch(batch, effort, stream)
            if not self.has_worked:
                self._stop_unless_it_works()
        return estimates

    def _measure_batch(self, policies: Sequence[Decisions], effort: float, stream: int | None) -> list[Estimate]:
        problem, keys, left = self.problem, list[str](), self.remaining + 1e-9
        requests: dict[str, tuple[Decisions, Run | None]] = {}
        for policy in policies:
            key, exact = repr(policy), problem.is_exact(policy)
            if key not in requests and not (exact and key in self._latest):
                if (left := left - (self._exact_cost if exact else effort)) < 0:
                    break
                requests[key] = policy, None if exact else self._next_run(key, effort, stream)
            keys.append(key)
        wary = not self.has_worked and isinstance(problem.model, Called)
        asked = list(requests.values())
        estimates = problem.model.estimates(asked, wary=True) if wary and asked else problem.evaluate_all(asked)  # type: ignore[attr-defined]
        for (key, (policy, run)), estimate in zip(requests.items(), estimates, strict=True):
            given_up = wary and estimate.has_failed and len(estimate.failures) < calls_in(effort) / 2
            self.spent += self._exact_cost if run is None else 1 if given_up else effort
            self._latest[key] = (policy, estimate)
            self.runs += [(policy, estimate, effort)] if run else []
            self._record(policy, estimate, problem.score_of(estimate))
        self._progress(self.spent / self.budget)
        if len(keys) < len(policies):
            raise OutOfBudgetError
        return [self._latest[key][1] for key in keys]

    def _next_run(self, key: str, effort: float, stream: int | None) -> Run:
        streams = (SEARCHING, self.repeat, self._runs[key] if stream is None else stream)
        self._runs[key] += 1
        return Run(self.seed, streams, effort, threads=self.threads, paired=self.paired)

    def _stop_unless_it_works(self) -> None:
        """A solver may just have begun in a bad corner. So most of the first evaluations are then spread out."""
        if self.probes and self.failures.count >= _FAILURES_BEFORE_PROBING:
            self.probes, space = False, self.problem.space
            count = max(MOST_AT_FIRST - self.failures.count, 1)
            cells = latin_cells(count, len(space.searched), self.rng)
            limit, self._limit = self._limit, self.budget
            try:
                for policy in filter(None, map(space.from_cube, (cells + 0.5) / count)):
                    if not self.has_worked:
                        self._measure_batch([policy], self.whole_effort(0), self.fresh_stream())
            finally:
                self._limit = limit
        if not self.has_worked and self.failures.count >= MOST_AT_FIRST:
            raise self.failures.as_error()

    def score(self, decisions: Decisions) -> float:
        return self.problem.score_of(self.measure(decisions))

    def along(self, fixed: Decisions, name: str, variable: Range, points: FloatArray) -> tuple[Metrics, FloatArray]:
        """The metrics and scores at many values of the last decision."""
        problem = self.problem
        if not self.is_free(fixed) and len(points) > self.remaining + 1e-9:
            if (affordable := math.floor(self.remaining + 1e-9)) > 0:
                self.along(fixed, name, variable, thinned(points, affordable))
            raise OutOfBudgetError
        if not problem.is_exact(fixed) or (metrics := problem.at_once(fixed, name, points)) is None:
            # A piece at a time, since holding a long scan's policies would keep the garbage collector busy.
            pieces = (points[start : start + _BATCH].tolist() for start in range(0, len(points), _BATCH))
            parts = [self._one_by_one([{**fixed, name: variable.value(each)} for each in piece]) for piece in pieces]
            return parts[0] if len(parts) == 1 else _joined(parts)
        self.pay(self._exact_cost * len(points))
        scores = problem.score(metrics)
        if scores.shape != points.shape:
            scores = np.broadcast_to(scores, points.shape)
        best = -1 if points[-1] == math.inf and not beats(scores.min(), scores[-1]) else scores.argmin()
        row = {metric: float(values[best] if np.ndim(values) else values) for metric, values in metrics.items()}
        self._record({**fixed, name: variable.value(points[best])}, Estimate(row, {}), float(scores[best]))
        return metrics, scores

    def across(self, policies: Decisions) -> FloatArray:
        """The scores of a `Planar` model's policies, whose last two decisions are arrays."""
        self.pay(self._exact_cost * np.broadcast(*policies.values()).size)
        return self.problem.score(self.problem.model.metrics(policies))

    def _one_by_one(self, policies: list[Decisions]) -> tuple[Metrics, FloatArray]:
        problem, model = self.problem, self.problem.model
        names = list(dict.fromkeys([*model.metric_names, *(limit.metric for limit in problem.limits)]))
        # Most functions are cheap, and an estimate for each point of a scan would cost more than the call.
        brief, rows = isinstance(model, Called) and not problem.is_noisy, list[Any]()
        while len(rows) < len(policies) and not (brief and self.has_worked):
            estimates = self.measure_all(policies[len(rows) : len(rows) + 1 if brief else None])
            rows += [[each.metrics.get(name, math.nan) for name in names] for each in estimates]
        if rest := policies[len(rows) :]:
            rows += self._scanned(rest, names)
        metrics: Metrics = dict(zip(names, np.array(rows).T, strict=True))
        scores = problem.score(metrics)
        if scores[best := scores.argmin()] < 1e300 and best >= len(policies) - len(rest):
            self._record(policies[best], Estimate(dict(zip(names, rows[best], strict=True)), {}), float(scores[best]))
        return metrics, scores

    def _scanned(self, policies: list[Decisions], names: list[str]) -> list[list[float]]:
        self.pay(len(policies))
        rows = CALLER.get()(self.problem.model, "call", [(each, None) for each in policies])
        for place in [place for place, row in enumerate(rows) if type(row) is Failure]:
            self._record(policies[place], Estimate.failed(names, [rows[place].cause]), 1e300)
            rows[place] = [math.nan] * len(names)
        return rows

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
                safe.append(Candidate(self.problem.score_of(estimate), decisions))
        return self.fallbacks or [each.decisions for each in sorted(safe, key=lambda each: each.score)]

    def best_seen(self) -> Decisions:
        if self.best is None:
            raise OutOfBudgetError
        return self.best.decisions

    def pay(self, cost: float, keeping: float = 0.0) -> None:
        """For evaluations that are made elsewhere. So much of the budget must be left after them."""
        if cost + keeping > self.remaining + 1e-9:
            raise OutOfBudgetError
        self.spent += cost
        self._progress(self.spent / self.budget)

    def report(self, share: float) -> None:
        """The progress of a search that has no budget to tell it by."""
        if math.isinf(self.budget):
            self._progress(share)

    def _record(self, decisions: Decisions, estimate: Estimate, score: float) -> None:
        if estimate.failures:
            self.failures.add(decisions, estimate.failures)
        self.has_worked = self.has_worked or not estimate.has_failed
        if improves := (candidate := Candidate(score, decisions)).improves_on(self.best):
            self.best = candidate
            if self._recommends_best:
                self.history.append((self.spent, decisions))
        if improves or len(self.trials) < MOST_TRIALS_KEPT:
            metrics = visible(estimate.metrics) if self.problem.limits else estimate.metrics
            row = {"evaluations": self.spent, **columns_of(decisions, metrics, ("evaluations", "stderr"))}
            row["stderr"] = estimate.stderr.get(self.problem.objective.metric, 0.0)
            if estimate.failures:
                row["failure_cause" if "failure" in row else "failure"] = estimate.failures[0]
            self.trials.append(row)


def _joined(parts: Sequence[tuple[Metrics, FloatArray]]) -> tuple[Metrics, FloatArray]:
    metrics: Metrics = {name: np.hstack([each[name] for each, _ in parts]) for name in parts[0][0]}
    return metrics, np.hstack([scores for _, scores in parts])


def thinned(points: FloatArray, count: int) -> FloatArray:
    """`count` of the points, evenly spread; with the ends if there is room for more than them."""
    if count >= len(points):
        return points
    places = np.linspace(0, 1, count) if count > 4 else np.linspace(0, 1, count + 2)[1:-1]
    return points[np.unique(np.round(places * (len(points) - 1)).astype(int))]
