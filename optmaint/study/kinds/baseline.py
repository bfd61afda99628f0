"""Setting a policy beside current practice."""

import math

from optmaint.problem import Decisions, Problem
from optmaint.problem.goals import visible
from optmaint.solvers.search.outcome import with_warning
from optmaint.solvers.solve import Settings
from optmaint.study.entries import Baseline, Entry

_STREAM = 1


def add_baseline(
    entry: Entry, problem: Problem, practice: Decisions | None, settings: Settings, most_effort: float = math.inf
) -> Entry:
    if practice is not None:
        estimate = settings.measure(problem, practice, _STREAM, most_effort=most_effort)
        if estimate.has_failed:
            cause = next(iter(estimate.failures), "NaN")
            entry.findings = with_warning(entry.findings, f"the baseline's evaluation failed: {cause}")
            return entry
        metrics, stderr, unplanned = visible(estimate.metrics), visible(estimate.stderr), problem.run_to_failure
        entry.baseline = Baseline.beside(entry, practice, metrics, stderr, problem.objective, practice == unplanned)
    return entry
