"""Units of work. A task's outcome depends on its arguments alone."""

import hashlib
import json
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Self, TypeVar

from optmaint.errors import in_place
from optmaint.numerics.threads import one_blas_thread
from optmaint.problem import Problem
from optmaint.problem.evaluation.calls import (
    IS_ABANDONED,
    Arguments,
    keeping_directory,
    stop_if_abandoned,
)
from optmaint.progress import Progress, quiet
from optmaint.serialization import Json, flat, plain, read
from optmaint.solvers.search import Search
from optmaint.study.entries import Row
from optmaint.study.running.journal import Journal, Sharing, read_call, timed_call
from optmaint.study.running.log import Log
from optmaint.study.running.store import Store

T = TypeVar("T")

# Pyomo and the solvers behind it keep global state, so a worker with several threads takes one task at a time.
_ONE_AT_A_TIME = threading.RLock()


def digest(value: Any) -> str:
    """A short name for any value that can be stored."""
    return hashlib.sha256(json.dumps(plain(value)).encode()).hexdigest()[:20]


def batches(items: Sequence[T], size: int) -> list[tuple[int, list[T]]]:
    """The items so many at a time, each batch with the place of its first."""
    return [(start, list(items[start : start + size])) for start in range(0, len(items), size)]


@dataclass(frozen=True)
class Task(Generic[T]):
    key: str
    function: Callable[..., T]  # takes the arguments, and `progress`
    arguments: tuple[Any, ...]
    place: str = ""  # names the task in an error
    evaluations: Log | None = None  # if it runs a user's model
    steps: Log | None = None  # if there is a folder to keep them in

    def __call__(self, progress: Progress = quiet) -> Json:
        with _ONE_AT_A_TIME:
            return self.run(progress)

    @property
    def has_one_model(self) -> bool:
        """Whether its first argument is its only problem."""
        first, *others = self.arguments or (None,)
        listed = (item for each in others for item in (each if isinstance(each, list) else [each]))
        return isinstance(first, Problem) and not any(isinstance(each, Problem) for each in listed)

    def on_worker(self, is_abandoned: Callable[[], bool]) -> Json:
        """Run until nobody waits for the outcome any more."""
        usual = IS_ABANDONED.set(is_abandoned)
        try:
            stop_if_abandoned()
            return self(lambda stage, fraction: stop_if_abandoned())
        finally:
            IS_ABANDONED.reset(usual)

    def run(self, progress: Progress, sharing: Sharing | None = None) -> Json:
        journal = Journal(self.evaluations, self.steps, sharing, has_one_model=self.has_one_model)
        with journal.recording(), one_blas_thread(), keeping_directory(), in_place(self.place):
            return plain(self.function(*self.arguments, progress=progress))


@dataclass(kw_only=True)
class Traced:
    """The outcome of a task that ran a search."""

    trials: list[Row] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)  # for the results folder

    def of(self, search: Search, label: str) -> Self:
        self.trials = [flat(row) for row in search.trials]
        self.files = {pattern.format(task=label): text for pattern, text in search.files.items()}
        return self


def _wrapped_call(*arguments: Any, progress: Progress) -> dict[str, str]:
    return {"call": timed_call(*arguments)}


Executor = Callable[[Sequence[Task], Progress], Iterator[tuple[Task, Json]]]


@dataclass(frozen=True)
class Runner:
    """Runs the tasks that the store does not hold yet, and stores each as it ends."""

    store: Store
    execute: Executor
    threads: int | None  # for the simulator within one task
    progress: Progress = quiet
    prefix: str = ""  # keeps the tasks of a sweep's cases apart
    label: str = ""  # the same for their files, by the case's number
    has_workers: bool = False
    runs_own_models: bool = False

    def _share(self, model: Any, method: str, calls: Sequence[Arguments]) -> Iterator[tuple[int, float, Any]]:
        tasks = [Task(str(place), _wrapped_call, (model, method, each)) for place, each in enumerate(calls)]
        return ((int(task.key), *read_call(outcome["call"])) for task, outcome in self.execute(tasks, quiet))

    def run(self, stage: str, kind: type[T], tasks: Sequence[Task[T]], *, here: bool = False) -> list[T]:
        """Outcomes pass through their stored form in any case, so an unbroken run sees what a resumed one does.

        Tasks that cannot be sent to a worker are run `here`.
        """
        tasks = [replace(task, key=self.prefix + task.key) for task in tasks]
        waiting = list({task.key: task for task in tasks if task.key not in self.store.finished}.values())
        done = len(tasks) - len(waiting)

        def progress(its_stage: str, fraction: float) -> None:
            self.progress(its_stage if len(tasks) == 1 else stage, (done + fraction) / len(tasks))

        if waiting:
            progress(stage, 0)
            waiting = [replace(task, steps=self.store.steps(task.key)) for task in waiting]
            if self.runs_own_models:
                waiting = [replace(task, evaluations=self.store.evaluations(task.key)) for task in waiting]
            if here:
                finishing: Iterator[tuple[Task, Json]] = ((task, task(progress)) for task in waiting)
            elif self.runs_own_models and self.has_workers and len(waiting) == 1:
                # One task would keep only one worker busy, so it runs here, and its evaluations there.
                finishing = iter([(waiting[0], waiting[0].run(progress, self._share))])
            else:
                finishing = self.execute(waiting, progress)
            for task, outcome in finishing:
                self.store.keep(task.key, outcome)
                done += 1
                progress(stage, 0)
        return [read(kind, self.store.finished[task.key]) for task in tasks]
