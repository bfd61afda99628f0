"""Long-run rates from independent chains: a ratio estimator with control variates, and the threads that run them."""

import functools
import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from optmaint.numerics.arrays import FloatArray


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def pool(threads: int, process: int) -> ThreadPoolExecutor:
    """A forked process inherits a pool without its threads, so each process has its own."""
    return ThreadPoolExecutor(threads)


def in_threads(jobs: Sequence[Callable[[], None]], threads: int) -> None:
    """This thread is one of them. Each takes the next job itself, since waking one costs as much as a short job."""
    waiting = iter(jobs)

    def work() -> None:
        for job in waiting:
            job()

    others = [pool(threads - 1, os.getpid()).submit(work) for _ in range(threads - 1)]
    try:
        work()
    finally:
        deque(waiting, 0)  # after an interruption, start no more
    for other in others:
        other.result()


class RatioEstimator:
    """Least squares of the chains' totals on the controls, whose true means are zero, kept as a QR factor.

    The first of a chain's `totals` is its time, and the rates are the others over that.
    """

    def __init__(self, totals: int, controls: int) -> None:
        self._factor: Any = np.empty((0, 1 + totals + controls))
        self._totals, self._chains, self._last_block = totals, 0, self._factor

    def add(self, totals: FloatArray, controls: FloatArray) -> None:
        rows = np.hstack([np.ones((len(totals), 1)), totals, controls])
        self._factor = np.linalg.qr(np.vstack([self._factor, rows]), mode="r")
        self._chains, self._last_block = self._chains + len(totals), rows

    def rates(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The rates, their covariance, and how far each chain of the last block fell from them."""
        plain, controls = self._factor[:, : 1 + self._totals], self._factor[:, 1 + self._totals :]
        # A control that is constant, or a copy of another, as with a discrete lifetime, is left out.
        directions, sizes, mixes = np.linalg.svd(controls, full_matrices=False)
        rank = int((sizes > 1e-6 * max(sizes[0], 1)).sum())
        along = directions[:, :rank].T @ plain
        controlled = plain - directions[:, :rank] @ along
        ones, outcomes = controlled[:, 0], controlled[:, 1:]
        means = ones @ outcomes / (ones @ ones)
        rates = means[1:] / means[0]
        residuals = (outcomes[:, 1:] - outcomes[:, :1] * rates) / means[0]
        # Two degrees of freedom fewer widen the error by as much as Student's t would.
        freedom = self._chains - rank - 3
        slopes, block = mixes[:rank].T / sizes[:rank] @ along[:, 1:], self._last_block
        last = block[:, 1 : 1 + self._totals] - block[:, 1 + self._totals :] @ slopes
        return rates, residuals.T @ residuals / (freedom * (ones @ ones)), last[:, 1:] - last[:, :1] * rates
