"""The three places where tasks can run: this process, local processes, and a Dask cluster."""

import os
import pickle
import signal
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

import optmaint
from optmaint import checks, pickling
from optmaint.errors import InputError
from optmaint.progress import Progress, quiet
from optmaint.serialization import Json
from optmaint.study.running.log import Log, append
from optmaint.study.running.store import Store
from optmaint.study.running.tasks import Executor, Runner, Task

MOST_WORKERS = 256
_CLUSTER_WINDOW = 2_000


@contextmanager
def open_runner(
    store: Store,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress = quiet,
    *,
    own_models: bool = False,
) -> Iterator[Runner]:
    checks.whole("--workers", workers, at_least=1, at_most=MOST_WORKERS)
    if scheduler and workers > 1:
        raise InputError("runs on this machine, and --scheduler on a cluster; give one of them", "--workers")
    if scheduler or workers > 1:
        with _cluster(scheduler) if scheduler else _processes(workers) as execute:
            yield Runner(store, execute, 1, progress, has_workers=True, runs_own_models=own_models)
    else:
        yield Runner(store, _in_turn, None, progress, runs_own_models=own_models)


def _in_turn(tasks: Sequence[Task], progress: Progress) -> Iterator[tuple[Task, Json]]:
    return ((task, task(progress)) for task in tasks)


@contextmanager
def _processes(workers: int) -> Iterator[Executor]:
    # Loky, unlike the standard pool, sends a user's lambdas, and needs no `if __name__ == "__main__"` in their script.
    import loky

    pool = loky.ProcessPoolExecutor(workers, initializer=_follow_parent, initargs=(os.getpid(),))

    def execute(tasks: Sequence[Task], progress: Progress) -> Iterator[tuple[Task, Json]]:
        waiting = iter(tasks)
        running: dict[futures.Future[Json], Task] = {}
        try:
            while True:
                for task in islice(waiting, 3 * workers - len(running)):
                    running[pool.submit(_run_pickled, pickling.dumps(task), os.getpid())] = task
                if not running:
                    return
                for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        except loky.BrokenProcessPool:
            raise ChildProcessError("a worker process was killed, perhaps for want of memory") from None

    try:
        yield execute
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    # Idle workers are let go, since killed ones would leave their libraries' semaphores behind.
    pool.shutdown()


def _run_pickled(task: bytes, parent: int) -> Json:
    return pickle.loads(task).on_worker(lambda: os.name == "posix" and os.getppid() != parent)


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C and standard output to the parent, and do not outlive it, even if it is killed."""
    signal.signal(signal.SIGINT, lambda *_: None)  # a user's programs would inherit SIG_IGN
    with suppress(OSError):
        os.dup2(2, 1)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        import distributed
    except ImportError:
        raise InputError('needs Dask: install optmaint with its extra "cluster"', "--scheduler") from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error})", "--scheduler") from None
    call, topics = _remote_call(optmaint.__version__), dict[Path, str]()

    def sent_home(log: Log | None) -> Log | None:
        """What a task stores on its way comes as events."""
        if not log or not (path := log.path):
            return log
        if path not in topics:
            topics[path] = f"optmaint-{uuid.uuid4()}"
            client.subscribe_topic(topics[path], lambda event: append(path, event[1]))
        return replace(log, topic=topics[path])

    def reporting(task: Task) -> Task:
        return replace(task, evaluations=sent_home(task.evaluations), steps=sent_home(task.steps))

    def execute(tasks: Sequence[Task], progress: Progress) -> Iterator[tuple[Task, Json]]:
        waiting, running, finishing = iter(tasks), {}, distributed.as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for task in islice(waiting, count):
                running[future := client.submit(call, pickling.dumps(reporting(task)), pure=False)] = task
                finishing.add(future)

        try:
            submit(_CLUSTER_WINDOW)
            for future in finishing:
                # If its worker has died since, the scheduler runs the task again.
                if isinstance(outcome := future.result(), str):
                    raise InputError(outcome, "--scheduler")
                yield running.pop(future), outcome
                submit(1)
        except (distributed.KilledWorker, futures.CancelledError) as error:
            raise ConnectionError(f"the cluster lost a task ({error})") from None

    with client:
        yield execute


def _remote_call(version: str) -> Callable[[bytes], Json | str]:
    """A function that gives a pickled task's outcome, or the reason why its worker cannot run it.

    Dask hangs on what it cannot unpickle. A nested function travels as code, and the task as bytes, so neither the
    scheduler nor a worker needs optmaint to receive them.
    """

    def call(pickled: bytes) -> Json | str:
        import pickle

        import distributed

        worker = distributed.get_worker()
        name = f"the worker at {worker.address}" + f" ({worker.name})" * (worker.name != worker.address)
        try:
            from optmaint import __version__ as installed
        except ImportError:
            return f"{name} has no optmaint; install version {version} there"
        if installed != version:
            return f"{name} has optmaint {installed}; install version {version} there"
        try:
            task = pickle.loads(pickled)
        except Exception as error:
            return f"{name} cannot load its task ({type(error).__name__}: {error})"
        # The scheduler cancels the tasks of a client that has gone, but a worker cannot stop a thread from outside.
        state = worker.state.tasks[worker.get_current_task()]
        return task.on_worker(lambda: state.state == "cancelled")

    return call
