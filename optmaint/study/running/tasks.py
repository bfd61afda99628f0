"""Units of work. A task's outcome depends on its arguments alone."""

import functools
import hashlib
import json
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import threadpoolctl

from optmaint.errors import in_place
from optmaint.solvers.solve import Progress, quiet
from optmaint.study.running.store import Store

Outcome = dict[str, Any]

# Pyomo and the solvers behind it keep global state, so a worker with several threads takes one task at a time.
_ONE_AT_A_TIME = threading.RLock()


def digest(value: Any) -> str:
    """A short name for any JSON value."""
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:20]


@dataclass(frozen=True)
class Task:
    key: str
    function: Callable[..., Outcome]  # takes the arguments, and `progress`
    arguments: tuple[Any, ...]
    place: str = ""  # names the task in an error

    def __call__(self, progress: Progress = quiet) -> Outcome:
        # BLAS rounds differently on different numbers of threads, and these matrices are too small to gain from them.
        with _ONE_AT_A_TIME, _blas().limit(limits=1), in_place(self.place):
            return self.function(*self.arguments, progress=progress)


@functools.cache
def _blas() -> threadpoolctl.ThreadpoolController:
    return threadpoolctl.ThreadpoolController()


Executor = Callable[[Sequence[Task], Progress], Iterator[tuple[Task, Outcome]]]


@dataclass(frozen=True)
class Runner:
    """Runs the tasks that the store does not hold yet, and stores each as it ends."""

    store: Store
    execute: Executor
    threads: int | None  # for the simulator within one task
    progress: Progress = quiet
    prefix: str = ""  # keeps the tasks of a sweep's cases apart
    label: str = ""  # the same for their files, by the case's number

    def run(self, stage: str, tasks: Sequence[Task]) -> list[Outcome]:
        tasks = [replace(task, key=self.prefix + task.key) for task in tasks]
        waiting = list({task.key: task for task in tasks if task.key not in self.store.finished}.values())
        if waiting:
            self.progress(stage, 1 - len(waiting) / len(tasks))
            finishing = self.execute(waiting, self.progress if len(tasks) == 1 else quiet)
            for done, (task, outcome) in enumerate(finishing, len(tasks) - len(waiting) + 1):
                self.store.keep(task.key, outcome)
                self.progress(stage, done / len(tasks))
        return [self.store.finished[task.key] for task in tasks]
