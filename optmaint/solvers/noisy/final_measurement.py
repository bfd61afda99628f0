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


def relative_error(estimate: Estimate) -> float:
    return max((estimate.stderr[name] / abs(value) for name, value in estimate.metrics.items() if value), default=0.0)


def measure_precisely(
    problem: Problem, decisions: Decisions, precision: float | None, run: Run, budget: float | None = None
) -> Estimate:
    """Simulate until every metric has a relative standard error of at most `precision`.

    A short run only sizes the next, and is then dropped: stopping at a run whose error happened to look small would
    make the errors dishonest, and averaging it in would keep its start-up bias. A black box may be dear, so
    unless a precision is asked for, its effort stays in proportion to the search's `budget`.
    """
    model = problem.model
    if not isinstance(model, Simulated) or model.is_exact(decisions):
        return problem.evaluate(decisions)
    effort, most = 8 * model.least_effort, min(model.most_effort, math.inf if precision else _MOST_UNASKED_EFFORT)
    # A short run of a user's function may miss its rare events, and would then vouch for itself.
    wary = isinstance(model, BlackBox) and math.isfinite(most)
    if isinstance(model, BlackBox) and budget and not precision:
        effort = most = min(most, max(math.ceil(model.confirming_share * budget), 4 * model.least_effort))
    for stage in itertools.count():
        estimate = problem.evaluate(decisions, replace(run, stream=(*run.stream, stage), effort=effort))
        shortfall = relative_error(estimate) / (precision or DEFAULT_PRECISION)
        shortfall = math.sqrt(most) if wary and not shortfall else shortfall
        if (stage and shortfall <= 1) or effort >= most or estimate.has_failed:
            break
        effort = min(math.ceil(effort * max(1.5 * shortfall**2, 1)), most)
    return estimate
