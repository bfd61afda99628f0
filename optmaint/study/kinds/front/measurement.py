"""The tasks of a front: the search, and the measurement of its points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from optmaint.numerics import hypervolume
from optmaint.problem import Decisions, Estimate, Problem, Status
from optmaint.problem.evaluation.calls import counted_calls
from optmaint.progress import Progress
from optmaint.solvers.claims import describe, unproved
from optmaint.solvers.repeatability import is_checked, with_repeat_checked
from optmaint.solvers.solve import Settings, search_until_settled
from optmaint.study.entries import Entry
from optmaint.study.running.tasks import Traced

# A noisy black box's front keeps as many points as can each get so many calls, but at least a few.
_CALLS_OF_A_POINT, _LEAST_POINTS = 10, 5


@dataclass(kw_only=True)
class Searched(Traced):
    """The fields that have defaults are missing from work that an earlier version stored."""

    front: list[Decisions]
    proved: bool
    evaluations: float
    method: str | None = None
    reason: str | None = None
    warning: str | None = None
    values: list[list[float]] = field(default_factory=list)  # of a noisy front: the search's estimates, to minimise
    metrics: list[dict[str, float] | None] = field(default_factory=list)  # of an exact one, where they are paid for
    calls: int = 0  # outside the budget

    def at(self, places: Sequence[int]) -> Self:
        """With only some of the points."""
        metrics = [self.metrics[place] for place in places] if self.metrics else []
        return replace(self, front=[self.front[place] for place in places], metrics=metrics, values=[])


@dataclass
class Measured:
    entries: list[Entry]
    calls: int = 0


def search_front(problem: Problem, settings: Settings, label: str, *, progress: Progress) -> Searched:
    search, outcome = search_until_settled(problem, settings, progress)
    # The ends of an exact formula's front lie at the ends of its ranges, which is no cause for a warning.
    may_warn = problem.is_modular or problem.is_noisy or problem.is_black_box
    told = {"warning": outcome.findings.get("warning")} if may_warn else search.failures.added_to({})
    claimed = replace(outcome, findings=told | {"reason": outcome.findings.get("reason")})
    outcome = with_repeat_checked(search, claimed)[0]
    found = Searched(front=outcome.front, proved=outcome.proved, evaluations=search.spent, method=search.method)
    if problem.is_black_box and is_checked(search):
        if 1 <= search.remaining < math.inf:
            search.pay(1)
        else:
            found.calls = 1
        if outcome is claimed:  # the function has repeated its answer, so its points need no second call
            found.metrics = [latest.metrics if latest else None for latest in map(search.latest, outcome.front)]
    found.evaluations, found.values = search.evaluations, outcome.front_values * problem.is_noisy
    return replace(found, reason=outcome.findings["reason"], warning=outcome.findings.get("warning")).of(search, label)


def affordable_points(problem: Problem, found: Searched, settings: Settings, *, extra: int) -> tuple[list[int], float]:
    """The places of the points to measure, and the most effort for each, and for so many `extra` policies.

    Unless a precision is asked for, all of a noisy black box's together cost no more than the search did.
    """
    count, total = len(found.front), found.evaluations
    if not (problem.is_black_box and problem.is_noisy and settings.precision is None and total):
        return list(range(count)), math.inf
    least = problem.least_effort if problem.evaluator.counts_calls else 1
    kept = int(min(count, max(total / _CALLS_OF_A_POINT, min(total / least, _LEAST_POINTS), 1)))
    if found.values:
        places = hypervolume.thinned(np.array(found.values), kept)
    else:
        places = np.unique(np.linspace(0, count - 1, kept).round().astype(int))
    return places.tolist(), total // (len(places) + extra)


def measure_points(
    problem: Problem, settings: Settings, found: Searched, most_effort: float, *, progress: Progress
) -> Measured:
    status: Status = "estimated" if problem.is_noisy else "optimal" if found.proved else "feasible"
    known = zip(found.front, found.metrics or [None] * len(found.front), strict=True)
    with counted_calls() as calls:
        estimates = [
            Estimate.exact(metrics) if metrics else settings.measure(problem, policy, most_effort=most_effort)
            for policy, metrics in known
        ]
    entries = []
    for policy, estimate in zip(found.front, estimates, strict=True):
        if estimate.has_failed and len(found.front) > 1:
            continue
        its_status, findings = status, {"reason": found.reason} if found.reason else {}
        if not problem.meets_limits(estimate):
            its_status, findings = "infeasible", {} if found.proved else unproved(found.reason)
        findings = ({"method": found.method} if found.method else {}) | findings
        entries.append(Entry.of(describe(problem, policy, estimate, str(settings.solver), its_status, findings)))
    return Measured(entries, sum(calls))
