"""The way of every study: file, plan, job, tasks, result."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import Any

from optmaint.errors import in_place
from optmaint.problem.evaluation.calls import keeping_directory
from optmaint.problem.unused import warn_of
from optmaint.progress import Progress, quiet
from optmaint.study.file.plan import Plan
from optmaint.study.kinds import unused
from optmaint.study.kinds.catalogue import job_for
from optmaint.study.result import Result
from optmaint.study.running import store
from optmaint.study.running.workers import open_runner
from optmaint.study.sameness.survey import Survey
from optmaint.study.upgrade import adopt_earlier_work

_MOST_FITS_DRAWN = 6


def execute(
    study: str | Path | Mapping[str, Any],
    values: Mapping[str, Any],
    out: Path | None,
    finish: Callable[[Result], object],
    *,
    workers: int,
    scheduler: str | None,
    overwrite: bool,
    always_store: bool = False,
    progress: Progress = quiet,
) -> Result:
    """`finish` adds to the folder while it is still locked. `always_store` picks a folder if none is given."""
    with nullcontext() if isinstance(study, Mapping) else in_place(study), ExitStack() as stack:
        survey = stack.enter_context(Survey(plan := Plan.load(study, values)))
        with keeping_directory():
            survey.include((job := job_for(plan)).problems)
            warn_of(told := job.unused_inputs(plan) | unused.overrides(plan))
        text = plan.as_run(stored=always_store or out is not None)
        run = {"name": plan.study.name, "seed": plan.study.seed}
        out = out or (store.free_folder(Path(str(study)).stem, text, survey.objection) if always_store else None)
        kept = store.Store()
        if out:
            copies = plan.inputs.copies()
            kept = stack.enter_context(store.open_folder(out, text, run, copies, overwrite, survey.objection))
            adopt_earlier_work(kept, plan, job.problems)
            stack.enter_context(survey.recording(kept, text))
        with open_runner(kept, workers, scheduler, progress, own_models=job.runs_own_models) as runner:
            with keeping_directory():
                found = job.run(runner)
            warn_of(unused.in_a_finished_sweep(plan, found.solutions, told))
            if fits := list(plan.inputs.fits.values()):
                found.fits = [fit.report for fit in fits]
                found.details.fits = [fit.plot() for fit in fits[:_MOST_FITS_DRAWN]]
            result = Result.of(plan.study.name, found, job.problem if plan.study.model else None)
            result.run = run | {"study": text}
            if out:
                finish(result.write(out, found))
    return result
