"""The one thread in which HiGHS and SCIP run.

HiGHS fixes its number of workers at the first solve in each thread, and then refuses any other. In a thread of our own
we can ask for one worker, so that a plan does not depend on the cores, and the user's own solves stay free to choose.
SCIP's automatic differentiation serves only a limited number of threads in a process, so the thread is kept. Meanwhile
the caller waits where Ctrl-C reaches it, and callers from several threads take turns.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")

# A solver forgets a request to stop that comes before it starts, so the request is repeated after so many seconds.
_POLL = 0.05
_queues: dict[int, SimpleQueue[tuple[Callable[[], Any], Future[Any]]]] = {}  # by process, as a fork copies no thread


def run(work: Callable[[], T], stop: Callable[[], object] = lambda: None) -> T:
    """The result of `work`. If the wait is interrupted, `stop` is called until the work has ended."""
    future: Future[T] = Future()
    try:
        _queue().put((work, future))
        while not wait([future], _POLL).done:  # an endless wait cannot be interrupted on Windows
            pass
    except BaseException:
        while not future.cancel() and not future.done():
            with suppress(KeyboardInterrupt):
                stop()
                wait([future], _POLL)
        raise
    return future.result()


def _queue() -> SimpleQueue[tuple[Callable[[], Any], Future[Any]]]:
    new: SimpleQueue[Any] = SimpleQueue()
    if (queue := _queues.setdefault(os.getpid(), new)) is new:
        threading.Thread(target=_serve, args=(queue,), name="optmaint-solver", daemon=True).start()
    return queue


def _serve(queue: SimpleQueue[tuple[Callable[[], Any], Future[Any]]]) -> None:
    while True:
        _do(*queue.get())


def _do(work: Callable[[], T], future: Future[T]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)
