"""Simulating one system: how many chains to run, and how long to warm each up."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from optmaint.errors import InputError
from optmaint.lifetimes import Lifetime
from optmaint.models.m_failure import kernels, tick_kernel
from optmaint.models.m_failure.control_variates import BANDS, Bands, controls_for
from optmaint.models.m_failure.system import Rates, System
from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Run
from optmaint.simulation.estimator import RatioEstimator, cores, in_threads
from optmaint.simulation.lanes import LANES
from optmaint.simulation.sampling import sampler_of

# In mean lives. The paper's 24,000 years are about as many lamp lives.
DEFAULT_HORIZON = 6_000
MOST_LIVES = 2e11
_VISITS_IN_A_LIFE = 50  # with more, a horizon is shorter, so that it takes no longer

# Chains are run and folded into the regression a block at a time, so memory does not grow with the time simulated.
_BLOCK = 64
_GROUPS = _BLOCK // LANES
_FEW_BLOCKS = 8
_BLOCKS_AT_ONCE = 8  # that threads share
_LIVES_IN_A_CHAIN = 100_000  # of all its units; more time than that goes into more chains
_LIVES_WORTH_A_THREAD = 1_500_000
_TOTALS = 1 + len(Rates._fields)


def time_and_lives(lifetime: Lifetime, system: System, interval: float, run: Run) -> tuple[float, float]:
    """Of a run, which is refused if it is past the limit."""
    mean = lifetime.mean_life
    time = run.effort * (run.horizon or DEFAULT_HORIZON * min(mean, _VISITS_IN_A_LIFE * interval))
    lives = time / min(mean, interval) * system.units  # a visit takes about as long as a life of each unit
    if lives > MOST_LIVES:
        raise InputError(
            f"would take {lives:.1e} simulated lives, and the limit is {MOST_LIVES:.0e}; "
            "shorten the horizon or ask for less precision",
            "simulation",
        )
    return time, lives


def simulate(
    lifetime: Lifetime, system: System, threshold: float, interval: float, run: Run
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The rates, their covariance, and how far each chain of the last block fell from them."""
    mean, (time, lives) = lifetime.mean_life, time_and_lives(lifetime, system, interval, run)
    warm_up = _warm_up(lifetime, system)
    longest = max(_LIVES_IN_A_CHAIN / system.units * mean, 20 * warm_up)
    # More chains tell the standard error better, so long as their warm-ups are a small part of the work.
    blocks = max(math.ceil(time / (_BLOCK * longest)), min(int(time / (_BLOCK * 30 * max(warm_up, mean))), _FEW_BLOCKS))
    length = time / (_BLOCK * blocks)
    # A share of a long chain goes to its warm-up too, so that any bias shrinks faster than the standard error.
    warm_up = max(warm_up, length / 50) if warm_up else 0.0

    controls = controls_for(lifetime, system.burning, system.trigger)
    threshold = {"standard": math.inf, "complete": 0.0}.get(system.rule, float(threshold))
    # An age of just so many steps or intervals has reached that threshold, however their sum was rounded.
    threshold = max(threshold - 1e-6 * (lifetime.step or (interval if interval < math.inf else 0)), 0.0)
    controls = controls.knowing(threshold) if blocks > 1 and system.rule == "modified" else controls
    times = threshold, float(interval), warm_up, length
    kernel, arguments = _kernel(lifetime, system, controls.bands, times, paired=run.paired)
    threads = min(run.threads or cores(), math.ceil(lives / _LIVES_WORTH_A_THREAD), _BLOCK)

    estimator = RatioEstimator(_TOTALS, controls.values.shape[1])
    for first in range(0, blocks, _BLOCKS_AT_ONCE):
        last = min(first + _BLOCKS_AT_ONCE, blocks)
        keys = np.concatenate([_keys(run.seed, (*run.stream, block)) for block in range(first, last)])
        totals, tallies = np.empty((len(keys), 4 * LANES)), np.empty((len(keys), LANES * 2 * BANDS), np.uint32)

        in_threads(
            [functools.partial(kernel, key, *arguments, *its) for key, *its in zip(keys, totals, tallies, strict=True)],
            threads,
        )
        for block in range(0, len(keys), _GROUPS):
            estimator.add(*_chains(totals[block : block + _GROUPS], tallies[block : block + _GROUPS], controls.values))
        run.advance(last / blocks)
    return estimator.rates()


def _kernel(
    lifetime: Lifetime, system: System, bands: Bands, times: kernels.Times, *, paired: bool
) -> tuple[Callable[..., None], tuple[Any, ...]]:
    """The quickest one that can do the work, and its arguments between the keys and the totals."""
    (threshold, interval, *spans), renewing = times, system.rule == "renewing"
    plain = not (paired or system.cold or renewing or interval < math.inf)
    if plain and (clock := tick_kernel.clock_for(lifetime, bands, system.units)):
        return tick_kernel.hot, (clock, (system.units, system.trigger), (threshold, *spans))
    sampler = sampler_of(lifetime)
    layout = (system.units, system.burning, system.trigger, renewing, system.rest_oldest, sampler.has_atoms)
    return kernels.cold if system.cold else kernels.hot, (sampler.table, sampler.cells, bands, layout, times)


@functools.lru_cache(maxsize=256)
def _keys(seed: int, stream: tuple[int, ...]) -> np.ndarray:
    """Of a block's chains, with a row for each group that runs side by side."""
    return np.random.SeedSequence(seed, spawn_key=stream).generate_state(_BLOCK, np.uint64).reshape(_GROUPS, LANES)


def _chains(totals: FloatArray, tallies: np.ndarray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """From the groups of a block: each chain's time and totals, in the order of `Rates`, and its controls."""
    fates = tallies.reshape(_BLOCK, -1).astype(float)
    time, visits, failures, failed_time = totals.reshape(_GROUPS, -1, LANES).swapaxes(0, 1).reshape(-1, _BLOCK)
    return np.array([time, visits, fates.sum(axis=1), failures, failed_time]).T, fates @ values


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
