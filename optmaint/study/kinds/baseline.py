"""Setting a policy beside current practice."""

from optmaint.problem import Decisions, Problem
from optmaint.solvers.noisy.final_measurement import measure_precisely
from optmaint.solvers.solve import Settings
from optmaint.study.entries import Baseline, Entry

_STREAM = 1


def add_baseline(entry: Entry, problem: Problem, practice: Decisions | None, settings: Settings) -> Entry:
    if practice is not None:
        estimate = measure_precisely(problem, practice, settings.precision, settings.fresh_run(_STREAM))
        usual, sign = estimate.metrics[metric := problem.objective.metric], problem.objective.sign
        saving = sign * (usual - entry.metrics[metric]) if practice != entry.decisions else 0.0
        entry.baseline = Baseline(
            decisions=practice,
            metrics=estimate.metrics,
            stderr=estimate.stderr,
            runs_to_failure=practice == problem.run_to_failure,
            saving=saving,
            saving_share=saving / abs(usual) if usual else None,
        )
    return entry
