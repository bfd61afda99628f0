"""BLAS threads: one for our own linear algebra, and the user's own number for the user's code.

BLAS rounds differently on different numbers of threads, and our matrices are too small to gain by them. The number
belongs to the whole process, so the requests of all its threads are counted, and the user's code has the last word.
"""

import functools
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any


class _Requests:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._for_one_thread = self._for_users_threads = 0
        self._users_threads: dict[str, tuple[Any, int]] = {}  # of each library that is limited now, by its path

    def change(self, *, for_one_thread: int = 0, for_users_threads: int = 0) -> None:
        with self._lock:
            self._for_one_thread += for_one_thread
            self._for_users_threads += for_users_threads
            if self._for_one_thread and not self._for_users_threads:
                for library in _libraries("scipy.linalg" in sys.modules):
                    if (threads := library.num_threads or 1) > 1:
                        self._users_threads[library.filepath] = library, threads
                        library.set_num_threads(1)
            else:
                while self._users_threads:
                    library, threads = self._users_threads.popitem()[1]
                    library.set_num_threads(threads)


_REQUESTS = _Requests()


@functools.cache
def _libraries(with_scipy: bool) -> list[Any]:
    """The BLAS libraries that are loaded. SciPy brings one of its own, so they are sought again once it is there."""
    import threadpoolctl

    return threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit the BLAS libraries that are loaded by now, except while a user's code runs."""
    _REQUESTS.change(for_one_thread=1)
    try:
        yield
    finally:
        _REQUESTS.change(for_one_thread=-1)


class _UsersThreads:
    """A class, since a generator's context would cost more than a call of a cheap model."""

    def __enter__(self) -> None:
        _REQUESTS.change(for_users_threads=1)

    def __exit__(self, *_: object) -> None:
        _REQUESTS.change(for_users_threads=-1)


def users_blas_threads() -> AbstractContextManager[None]:
    """Lift `one_blas_thread`, to run a user's code."""
    return _UsersThreads()
