"""Long-run rates and their covariance, from independent chains and control variates."""

import functools
import math
import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from optmaint.errors import InputError
from optmaint.lifetimes import Lifetime
from optmaint.models.m_failure import kernels
from optmaint.models.m_failure.control_variates import BANDS, CONTROLS, controls_for
from optmaint.models.m_failure.system import Rates, System
from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Run
from optmaint.simulation.sampling import sampler_of

# In mean lives. The paper's 24,000 years are about as many lamp lives.
DEFAULT_HORIZON = 6_000
MOST_LIVES = 2e11

# Chains are run and folded into the regression a block at a time, so memory does not grow with the time simulated.
_BLOCK = 64
_LIVES_IN_A_CHAIN = 100_000  # of all its units; more time than that goes into more chains
_LIVES_WORTH_A_THREAD = 200_000
_TOTALS = 1 + len(Rates._fields)


def simulate(lifetime: Lifetime, system: System, threshold: float, run: Run) -> tuple[Rates, FloatArray, FloatArray]:
    """The rates, their covariance, and how far each chain of the last block fell from them."""
    mean = lifetime.mean_life
    time = run.effort * (run.horizon or DEFAULT_HORIZON * mean)
    lives = time / mean * system.units
    if lives > MOST_LIVES:
        raise InputError(
            f"would take {lives:.1e} simulated lives, and the limit is {MOST_LIVES:.0e}; "
            "shorten the horizon or ask for less precision",
            "simulation",
        )
    warm_up = _warm_up(lifetime, system)
    longest = max(_LIVES_IN_A_CHAIN / system.units * mean, 20 * warm_up)
    blocks = math.ceil(time / (_BLOCK * longest))
    length = time / (_BLOCK * blocks)
    # A share of a long chain goes to its warm-up too, so that any bias shrinks faster than the standard error.
    warm_up = max(warm_up, length / 50) if warm_up else 0.0

    sampler = sampler_of(lifetime)
    controls = controls_for(lifetime, system.burning, system.trigger)
    table = (sampler.starts, sampler.ages, sampler.slopes, sampler.guide)
    layout = (system.units, system.burning, system.trigger, system.rule == "renewing", system.rest_oldest)
    threshold = {"standard": math.inf, "complete": 0.0}.get(system.rule, float(threshold))
    # An age of just so many steps has reached that threshold, however their sum was rounded.
    threshold = max(threshold - 1e-6 * (lifetime.step or 0), 0.0)
    bands, times = (controls.origin, controls.bands_per_time), (threshold, warm_up, length)
    kernel = kernels.cold if system.cold else kernels.hot
    threads = min(run.threads or _cores(), math.ceil(lives / blocks / _LIVES_WORTH_A_THREAD), _BLOCK)

    regression = _Regression()
    totals, fates = np.empty((_BLOCK, _TOTALS)), np.empty((_BLOCK, 2 * BANDS))
    for block in range(blocks):
        keys = np.random.SeedSequence(run.seed, spawn_key=(*run.stream, block)).generate_state(_BLOCK, np.uint64)

        def work(chains: slice, keys: np.ndarray = keys) -> None:
            kernel(keys[chains], table, bands, layout, times, totals[chains], fates[chains])

        if threads == 1:
            work(slice(None))
        else:
            share = max(_BLOCK // (8 * threads), 1)
            list(_pool(threads, os.getpid()).map(work, (slice(at, at + share) for at in range(0, _BLOCK, share))))
        regression.add(totals, fates @ controls.values)
        run.advance((block + 1) / blocks)
    return regression.rates()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """A forked process inherits a pool without its threads, so each process has its own."""
    return ThreadPoolExecutor(threads)


def _warm_up(lifetime: Lifetime, system: System) -> float:
    """The time that a new system takes to forget that its units started together.

    Their ages drift apart like a random walk, so the time goes with 1 / cv² lives, and is longer for units that are
    replaced in batches. A widely spread lifetime is slow in another way: its long lives take cv² lives to show.
    """
    spread = sampler_of(lifetime).squared_variation
    if system.rule == "complete" or spread < 1e-12:
        return 0.0
    batch = system.trigger if system.rule == "standard" else math.sqrt(system.trigger)
    lives = min(max(20, batch / spread, 10 * spread), 20_000)
    return lives * lifetime.mean_life


class _Regression:
    """Least squares of the chains' totals on the controls, whose true means are zero, kept as a QR factor."""

    def __init__(self) -> None:
        self._factor: Any = np.empty((0, 1 + _TOTALS + CONTROLS))
        self._chains, self._last_block = 0, self._factor

    def add(self, totals: FloatArray, controls: FloatArray) -> None:
        rows = np.hstack([np.ones((len(totals), 1)), totals, controls])
        self._factor = np.linalg.qr(np.vstack([self._factor, rows]), mode="r")
        self._chains, self._last_block = self._chains + len(totals), rows

    def rates(self) -> tuple[Rates, FloatArray, FloatArray]:
        outcomes, controls = np.split(self._factor[:, 1:], [_TOTALS], axis=1)
        # A control that is constant, or a copy of another, as with a discrete lifetime, is left out.
        directions, sizes, _ = np.linalg.svd(controls, full_matrices=False)
        directions = directions[:, sizes > 1e-6 * max(sizes[0], 1)]
        ones, outcomes = (each - directions @ (directions.T @ each) for each in (self._factor[:, 0], outcomes))
        means = ones @ outcomes / (ones @ ones)
        rates = means[1:] / means[0]
        residuals = (outcomes[:, 1:] - np.outer(outcomes[:, 0], rates)) / means[0]
        # Two degrees of freedom fewer widen the error by as much as Student's t would.
        freedom = self._chains - directions.shape[1] - 3
        covariance = residuals.T @ residuals / (freedom * (ones @ ones))
        return Rates(*rates), covariance, self._luck(rates)

    def _luck(self, rates: FloatArray) -> FloatArray:
        _, time, counts, controls = np.split(self._last_block, [1, 2, 1 + _TOTALS], axis=1)
        deviations = counts - time * rates
        return deviations - controls @ np.linalg.lstsq(controls, deviations, rcond=1e-6)[0]
