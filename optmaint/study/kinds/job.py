"""A checked study that is ready to run, and the series that a sweep makes of any such."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from optmaint.errors import in_place, under_key
from optmaint.problem import Problem
from optmaint.problem.output import columns
from optmaint.problem.unused import Unused, in_all
from optmaint.progress import progress_in_python
from optmaint.serialization import Json, flat, plain
from optmaint.study.entries import Details, StudyResult
from optmaint.study.file.plan import Plan
from optmaint.study.result import Result
from optmaint.study.running.store import Store
from optmaint.study.running.tasks import Runner
from optmaint.study.running.workers import open_runner


class Job(ABC):
    problem: Problem  # or one of them, for the objectives and labels

    @classmethod
    def of(cls, plan: Plan) -> "Job | None":
        """The job for a study of one case, or None if the study is of another kind."""
        return None

    def swept(self, plan: Plan, jobs: Sequence["Job"]) -> "Job":
        """The job for a sweep, from those of its cases, of which this is the first."""
        return Series(plan, jobs)

    @property
    def problems(self) -> list[Problem]:
        """One for each case."""
        return [self.problem]

    @property
    def runs_own_models(self) -> bool:
        return any(problem.is_own for problem in self.problems)

    def unused_inputs(self, plan: Plan) -> Unused:
        """The keys of the job's own `plan` that were given, and cannot change its result."""
        return {}

    def check_choices(self) -> None:
        """Refuse, before any work is done, a user's choices that could not be stored."""
        for problem in self.problems:
            if problem.is_own:
                with under_key("decisions"):
                    problem.space.stored_choices.check()

    @abstractmethod
    def run(self, runner: Runner) -> StudyResult: ...

    def in_memory(self, name: str, workers: int = 1, scheduler: str | None = None) -> Result:
        self.check_choices()
        with (
            progress_in_python() as progress,
            open_runner(Store(), workers, scheduler, progress, own_models=self.runs_own_models) as runner,
        ):
            return Result.of(name, self.run(runner), self.problem)


@dataclass(kw_only=True)
class SeriesDetails(Details):
    parts: list[Json] = field(default_factory=list)


@dataclass(kw_only=True)
class SeriesResult(StudyResult):
    kind = "series"
    parts: list[Json]  # each is the stored form of a result of its own kind, with its `case` and `count` of solutions
    details: SeriesDetails


class Series(Job):
    def __init__(self, plan: Plan, jobs: Sequence[Job]) -> None:
        self.plan, self.jobs, self.problem = plan, jobs, jobs[0].problem

    @property
    def problems(self) -> list[Problem]:
        return [job.problem for job in self.jobs]

    def unused_inputs(self, plan: Plan) -> Unused:
        return in_all(job.unused_inputs(case.plan) for case, job in zip(plan.cases, self.jobs, strict=True))

    def run(self, runner: Runner) -> StudyResult:
        solutions, trials, result = [], [], SeriesResult(parts=[], details=SeriesDetails())
        for case, job in zip(self.plan.cases, self.jobs, strict=True):
            with in_place(case.name):
                part = job.run(replace(runner, prefix=f"case-{case.key}-", label=f"{case.label}-"))
            values, (fields, details) = plain(case.values), part.to_json()
            solutions += [replace(entry, case=values | entry.case) for entry in part.solutions]
            trials += [columns.after(flat(values), row, job.problem.model.metric_names) for row in part.trials]
            result.parts.append({"case": values, "count": len(part.solutions), **fields})
            result.details.parts.append(details)
        return replace(result, solutions=solutions, trials=trials)
