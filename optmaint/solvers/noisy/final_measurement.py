"""Measuring a chosen policy again, apart from the search, so that selection bias does not flatter it."""

import itertools
import math
from dataclasses import replace

from optmaint.problem import Decisions, Estimate, Problem, Run
from optmaint.problem.abilities import BlackBox, Simulated

DEFAULT_PRECISION = 2e-4
FINEST_PRECISION = 1e-6
# A heavy tail can take hours to reach the default, which nobody asked for. A precision that was asked for is reached.
_MOST_UNASKED_EFFORT = 2_000
_LONGEST_PART = 10_000  # some seconds' work, which is all that an interruption can then lose
_PARTS = 1_000  # a stream that no stage reaches


def relative_error(estimate: Estimate) -> float:
    """The largest standard error among the metrics, relative to its metric. Metrics of zero are left out."""
    return max((estimate.stderr[name] / abs(value) for name, value in estimate.metrics.items() if value), default=0.0)


def measure_precisely(
    problem: Problem,
    decisions: Decisions,
    precision: float | None,
    run: Run,
    budget: float | None = None,
    allowance: float = math.inf,
) -> Estimate:
    """Simulate until every metric has a relative standard error of at most `precision`.

    A short run only sizes the next, and is then dropped: stopping at a run whose error happened to look small would
    make the errors dishonest, and averaging it in would keep its start-up bias. Only long runs with well-known errors
    are pooled. A black box may be expensive, so unless a precision is asked for, its effort stays in proportion to the
    search's `budget`, and within the `allowance`.
    A standard error falls with the root of the effort, which gives each run's length.
    """
    model = problem.model
    if not isinstance(model, Simulated) or model.is_exact(decisions):
        return problem.evaluate(decisions)
    effort, most = 8 * model.least_effort, min(model.most_effort, math.inf if precision else _MOST_UNASKED_EFFORT)
    # A short run of a user's function may miss its rare events, and would then vouch for itself.
    distrusts_zero_error = isinstance(model, BlackBox) and math.isfinite(most)
    if isinstance(model, BlackBox) and budget and not precision:
        most = min(most, max(math.ceil(model.confirming_share * budget), 4 * model.least_effort))
        effort = most = max(min(most, allowance), model.least_effort)
    for stage in itertools.count():
        estimate = problem.evaluate(decisions, replace(run, stream=(*run.stream, stage), effort=effort))
        error_ratio = relative_error(estimate) / (precision or DEFAULT_PRECISION)
        error_ratio = math.sqrt(most) if distrusts_zero_error and not error_ratio else error_ratio
        if (stage and error_ratio <= 1) or effort >= most or estimate.has_failed:
            break
        needed = effort * error_ratio**2
        if getattr(model, "can_pool_runs", False) and 2 * effort < needed < most / 1.5:
            model.check_length(decisions, replace(run, effort=needed, horizon=problem.horizon))
            return _in_parts(problem, decisions, precision or DEFAULT_PRECISION, run, needed, most)
        effort = min(math.ceil(effort * max(1.5 * error_ratio**2, 1)), most)
    return estimate


def _in_parts(
    problem: Problem, decisions: Decisions, precision: float, run: Run, needed: float, most: float
) -> Estimate:
    """Pool runs until the `precision` is reached, or the `most` effort is spent.

    The first part is too short on purpose. It tells well how much more is `needed`, so little is done in excess.
    """
    parts: list[tuple[Estimate, float]] = []
    done, effort = 0.0, 0.7 * needed
    while True:
        effort = min(effort, _LONGEST_PART)

        def advance(share: float, done: float = done, effort: float = effort, needed: float = needed) -> None:
            run.advance(min((done + share * effort) / needed, 1))

        part = replace(run, stream=(*run.stream, _PARTS, len(parts)), effort=effort, advance=advance)
        parts.append((problem.evaluate(decisions, part), effort))
        done, estimate = done + effort, _pooled(parts)
        if (error_ratio := relative_error(estimate) / precision) <= 1 or done >= most:
            return estimate
        needed = min(1.02 * done * error_ratio**2, most)
        effort = max(needed - done, done / 20)


def _pooled(parts: list[tuple[Estimate, float]]) -> Estimate:
    """The mean of independent estimates, each weighted by its effort."""
    total, metrics, stderr = sum(effort for _, effort in parts), {}, {}
    for name, first in parts[0][0].metrics.items():
        # As a first value and departures from it, so that a constant keeps every digit.
        metrics[name] = first + sum((each.metrics[name] - first) * effort / total for each, effort in parts)
        stderr[name] = math.hypot(*(each.stderr[name] * effort / total for each, effort in parts))
    return Estimate(metrics, stderr)
