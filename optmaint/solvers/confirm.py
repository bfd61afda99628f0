"""Measuring a chosen policy again, apart from the search, so that the luck that chose it does not flatter it."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

from optmaint.problem import Decisions, Estimate, Problem, Run

DEFAULT_PRECISION = 2e-4
FINEST_PRECISION = 1e-6


def measure_until(problem: Problem, decisions: Decisions, shortfall: Callable[[Estimate], float], run: Run) -> Estimate:
    """Simulate until `shortfall`, the standard error over the one wanted, is at most 1.

    A short run only sizes the next, and is then dropped: stopping at a run whose error happened to look small would
    make the errors dishonest, and averaging it in would keep its start-up bias.
    """
    model = problem.model
    effort = max(run.effort, 16 * model.least_effort if math.isfinite(model.most_effort) else 1)
    for stage in itertools.count():
        estimate = problem.evaluate(decisions, replace(run, stream=(*run.stream, stage), effort=effort))
        needed = shortfall(estimate)
        if model.is_exact(decisions) or (stage and needed <= 1) or effort >= model.most_effort:
            break
        effort = min(math.ceil(effort * max(1.5 * needed**2, 1)), model.most_effort)
    return estimate


def measure_precisely(problem: Problem, decisions: Decisions, precision: float, run: Run) -> Estimate:
    """Simulate until every metric has a relative standard error of at most `precision`."""

    def shortfall(estimate: Estimate) -> float:
        errors = (estimate.stderr[name] / abs(value) for name, value in estimate.metrics.items() if value)
        return max(errors, default=0.0) / precision

    return measure_until(problem, decisions, shortfall, run)
