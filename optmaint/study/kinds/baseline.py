"""Setting a policy beside current practice."""

from optmaint.problem import Decisions, Problem
from optmaint.problem.goals import visible
from optmaint.solvers.solve import Settings
from optmaint.study.entries import Baseline, Entry

_STREAM = 1


def add_baseline(entry: Entry, problem: Problem, practice: Decisions | None, settings: Settings) -> Entry:
    if practice is not None:
        estimate = settings.measure(problem, practice, _STREAM)
        if estimate.has_failed:
            entry.findings["warning"] = f"the baseline's evaluation failed: {next(iter(estimate.failures), 'NaN')}"
            return entry
        usual, sign = estimate.metrics[metric := problem.objective.metric], problem.objective.sign
        saving = sign * (usual - entry.metrics[metric]) if practice != entry.decisions else 0.0
        entry.baseline = Baseline(
            decisions=practice,
            metrics=visible(estimate.metrics),
            stderr=visible(estimate.stderr),
            runs_to_failure=practice == problem.run_to_failure,
            saving=saving,
            saving_share=saving / abs(usual) if usual else None,
        )
    return entry
