"""A solver's one way to evaluate policies, singly or along a line. Each is charged to the budget and recorded."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from optmaint.numerics.arrays import FloatArray, latin_cells
from optmaint.numerics.minimize import RULED_OUT, Curve, beats
from optmaint.problem import Decisions, Estimate, Limit, Metrics, Objective, Problem, Range, Run
from optmaint.problem.evaluation.called import calls_in
from optmaint.problem.evaluation.calls import Failure
from optmaint.problem.evaluation.evaluators import ByCalls
from optmaint.solvers.branches import Branch
from optmaint.solvers.search.budget import BUDGET_ROUNDING, Budget, OutOfBudgetError
from optmaint.solvers.search.failures import MOST_AT_FIRST
from optmaint.solvers.search.record import Record
from optmaint.solvers.search.streams import Streams

_BATCH = 256  # evaluations between two reports of progress
_FAILURES_BEFORE_PROBING = 2


class Search(Budget, Streams, Record):
    """One solver's run on one problem.

    In an exact problem each policy evaluated costs 1, and a repeated one nothing. In a noisy problem the budget is
    simulation effort, in horizons or in calls of a user's function, and the policies that have a formula are free.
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
        Budget.__init__(self, budget, progress)
        Streams.__init__(self, seed, repeat, threads)
        Record.__init__(self, problem)
        self.probes = True  # whether to try elsewhere, if the solver's first policies fail
        self.batch: int | None = None  # the policies to evaluate side by side, if the user says
        self._exact_cost = 0 if problem.is_noisy else 1

    def whole_effort(self, effort: float) -> float:
        """Rounded down to whole calls of a user's function, or to a simulator's shortest runs; but at least one."""
        step = 1 if self.problem.evaluator.counts_calls else self.problem.least_effort
        return step * max(math.floor(effort / step + BUDGET_ROUNDING), 1)

    @contextmanager
    def with_goals(self, objective: Objective, limits: Sequence[Limit] = ()) -> Iterator[None]:
        """Score by one of the objectives for a while, perhaps under further limits."""
        problem, best = self.problem, self.best
        self.problem, self.best = problem.with_goals([objective], [*problem.limits, *limits]), None
        try:
            yield
        finally:
            self.problem, self.best = problem, best or self.best

    def is_free(self, fixed: Decisions) -> bool:
        """Whether the policies of a design cost nothing: they have a formula, in a problem that is noisy."""
        return not self._exact_cost and self.problem.is_exact(fixed)

    def score(self, decisions: Decisions) -> float:
        """Measure a policy, and give the one number that is to be minimised."""
        return self.problem.score_of(self.measure(decisions))

    def measure(self, decisions: Decisions, effort: float = 1, stream: int | None = None) -> Estimate:
        """A policy's metrics. If it must be simulated: with this `effort`, on its next stream or on the given one."""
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
        problem = self.problem
        keys, requests = self._affordable(policies, effort, stream)
        asked = list(requests.values())
        # A model that has never worked gets one request at a time, which is given up if its first call fails.
        is_on_trial = bool(asked) and not self.has_worked and problem.evaluator.counts_calls
        estimates = ByCalls.try_out(problem, asked) if is_on_trial else problem.evaluate_all(asked)
        for (key, (policy, run)), estimate in zip(requests.items(), estimates, strict=True):
            was_given_up = is_on_trial and estimate.has_failed and len(estimate.failures) < calls_in(effort) / 2
            self.spent += self._exact_cost if run is None else 1 if was_given_up else effort
            self._remember(key, estimate)
            if run:
                self.runs.append((policy, estimate, effort))
            self._record(policy, estimate, problem.score_of(estimate))
        self._progress(self.spent / self.budget)
        if len(keys) < len(policies):
            raise OutOfBudgetError
        fresh = dict(zip(requests, estimates, strict=True))
        return [fresh.get(key) or self._recalled(key) for key in keys]

    def _affordable(
        self, policies: Sequence[Decisions], effort: float, stream: int | None
    ) -> tuple[list[bytes], dict[bytes, tuple[Decisions, Run | None]]]:
        """The keys of the first policies that the budget covers, and the evaluations that are needed for them."""
        keys, requests, left = [], {}, self.remaining + BUDGET_ROUNDING
        for policy in policies:
            key, is_exact = self._keys.key_of(policy), self.problem.is_exact(policy)
            if key not in requests and not (is_exact and key in self._latest):
                if (left := left - (self._exact_cost if is_exact else effort)) < 0:
                    break
                requests[key] = policy, None if is_exact else self._next_run(key, effort, stream)
            keys.append(key)
        return keys, requests

    def _stop_unless_it_works(self) -> None:
        """A solver may just have begun in a bad corner, so probe a Latin hypercube before giving up on the model."""
        if self.probes and self.failures.count >= _FAILURES_BEFORE_PROBING:
            self.probes, space = False, self.problem.space
            count = max(MOST_AT_FIRST - self.failures.count, 1)
            centres = (latin_cells(count, len(space.searched), self.rng) + 0.5) / count
            limit, self._limit = self._limit, self.budget
            try:
                for policy in filter(None, map(space.from_cube, centres)):
                    if not self.has_worked:
                        self._measure_batch([policy], self.whole_effort(0), self.fresh_stream())
            finally:
                self._limit = limit
        if not self.has_worked and self.failures.count >= MOST_AT_FIRST:
            raise self.failures.as_error()

    def curve(self, branch: Branch) -> Curve:
        """The score as a function of a branch's one range."""
        name, variable = branch.line
        return lambda points: self.along(branch.fixed, name, variable, points)[1]

    def along(self, fixed: Decisions, name: str, variable: Range, points: FloatArray) -> tuple[Metrics, FloatArray]:
        """The metrics and scores at many values of the last decision. Only the best of them becomes a trial."""
        problem, affordable = self.problem, self.remaining + BUDGET_ROUNDING
        if not self.is_free(fixed) and len(points) > affordable:
            if affordable >= 1:
                self.along(fixed, name, variable, thinned(points, math.floor(affordable)))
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
        never_ties = points[-1] == math.inf and not beats(scores.min(), scores[-1])
        best = -1 if never_ties else scores.argmin()
        row = {metric: float(values[best] if np.ndim(values) else values) for metric, values in metrics.items()}
        self._record({**fixed, name: variable.value(points[best])}, Estimate(row, {}), float(scores[best]))
        return metrics, scores

    def across(self, policies: Decisions) -> FloatArray:
        """The scores of a `Planar` model's policies, whose last two decisions are arrays."""
        self.pay(self._exact_cost * np.broadcast(*policies.values()).size)
        return self.problem.score(self.problem.model.metrics(policies))

    def _one_by_one(self, policies: list[Decisions]) -> tuple[Metrics, FloatArray]:
        """As `along`, for a model that takes no array."""
        problem = self.problem
        names = list(dict.fromkeys([*problem.model.metric_names, *(limit.metric for limit in problem.limits)]))
        # Most functions are cheap, and an `Estimate` for each point of a scan would cost more than the call.
        # So once such a function is known to work, it is called directly.
        can_call, rows = problem.evaluator.counts_calls and not problem.is_noisy, list[Any]()
        while len(rows) < len(policies) and not (can_call and self.has_worked):
            estimates = self.measure_all(policies[len(rows) : len(rows) + 1 if can_call else None])
            rows += [[each.metrics.get(name, math.nan) for name in names] for each in estimates]
        measured = len(rows)
        if measured < len(policies):
            rows += self._called(policies[measured:], names)
        metrics: Metrics = dict(zip(names, np.array(rows).T, strict=True))
        scores = problem.score(metrics)
        if scores[best := scores.argmin()] < RULED_OUT and best >= measured:
            self._record(policies[best], Estimate(dict(zip(names, rows[best], strict=True)), {}), float(scores[best]))
        return metrics, scores

    def _called(self, policies: list[Decisions], names: list[str]) -> list[list[float]]:
        """A row of metrics for each policy, with NaN where the call failed. Only the failures are recorded."""
        self.pay(len(policies))
        rows = ByCalls.call_all(self.problem, policies)
        for place in [place for place, row in enumerate(rows) if type(row) is Failure]:
            self._record(policies[place], Estimate.failed(names, [rows[place].cause]), RULED_OUT)
            rows[place] = [math.nan] * len(names)
        return rows


def _joined(parts: Sequence[tuple[Metrics, FloatArray]]) -> tuple[Metrics, FloatArray]:
    metrics: Metrics = {name: np.hstack([each[name] for each, _ in parts]) for name in parts[0][0]}
    return metrics, np.hstack([scores for _, scores in parts])


def thinned(points: FloatArray, count: int) -> FloatArray:
    """`count` of the points, evenly spread. Up to four are all inner points, since an optimum is seldom at an end."""
    if count >= len(points):
        return points
    places = np.linspace(0, 1, count) if count > 4 else np.linspace(0, 1, count + 2)[1:-1]
    return points[np.unique(np.round(places * (len(points) - 1)).astype(int))]
