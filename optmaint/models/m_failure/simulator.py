"""The long-run rates of one system under m-failure replacement, by steady-state simulation.

The method is independent replications with a deleted warm-up. A replication, here a chain, starts with new units. Each
rate is the ratio of a total to the time over all chains, corrected by regression on the control variates of
`control_variates.py`. This module decides how many chains to run and how long to warm them up, and feeds their totals
to the estimator. The event loops are in `kernels.py` and `tick_kernel.py`.

Chains come in blocks of 64, and a block in groups of `LANES`, which a kernel runs side by side in vector registers. A
block's random numbers depend only on the run's seed and stream and on its own number, so threads change no result.
"""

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
from optmaint.numerics.tolerances import ROUNDING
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
_FEW_BLOCKS = 8  # that tell a standard error well enough
_BLOCKS_AT_ONCE = 8  # that threads share
_LIVES_IN_A_CHAIN = 100_000  # of all its units; more time than that goes into more chains
_LIVES_WORTH_A_THREAD = 1_500_000
_STEP_ROUNDING = 1e-6  # of a period or an interval: far more than a sum of them is off by, and far less than one


def time_and_lives(lifetime: Lifetime, system: System, interval: float, run: Run) -> tuple[float, float]:
    """The time that a run simulates, and its work in lives of a unit. A run that is past the limit is refused."""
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
    """The `Rates` as an array, their covariance, and the residuals of the last block's chains.

    `threshold` is the age from which the rule replaces what still works, and `interval` the longest time from one
    visit to the next. Either may be infinite.
    """
    time, lives = time_and_lives(lifetime, system, interval, run)
    blocks, warm_up, length = _replications(lifetime, system, time)
    threshold = _replacement_age(lifetime, system, threshold, interval)
    controls = controls_for(lifetime, system.burning, system.trigger)
    if blocks > 1 and system.rule == "modified":
        controls = controls.knowing(threshold)
    times = threshold, float(interval), warm_up, length
    kernel, arguments = _kernel(lifetime, system, controls.bands, times, paired=run.paired)
    threads = min(run.threads or cores(), math.ceil(lives / _LIVES_WORTH_A_THREAD), _BLOCK)

    estimator = RatioEstimator(1 + len(Rates._fields), controls.values.shape[1])  # the time, and each total
    for first in range(0, blocks, _BLOCKS_AT_ONCE):
        last = min(first + _BLOCKS_AT_ONCE, blocks)
        keys = np.concatenate([_keys(run.seed, (*run.stream, block)) for block in range(first, last)])
        totals, tallies = np.empty((len(keys), 4 * LANES)), np.empty((len(keys), LANES * 2 * BANDS), np.uint32)
        groups = zip(keys, totals, tallies, strict=True)
        in_threads([functools.partial(kernel, key, *arguments, *outputs) for key, *outputs in groups], threads)
        for block in zip(np.split(totals, last - first), np.split(tallies, last - first), strict=True):
            estimator.add(*_observations(*block, controls.values))
        run.advance(last / blocks)
    return estimator.rates()


def _replications(lifetime: Lifetime, system: System, time: float) -> tuple[int, float, float]:
    """How to share the `time` among chains: the number of blocks, and each chain's warm-up and measured length."""
    warm_up, mean = _warm_up(lifetime, system), lifetime.mean_life
    longest = max(_LIVES_IN_A_CHAIN / system.units * mean, 20 * warm_up)
    needed = math.ceil(time / (_BLOCK * longest))
    # More chains tell the standard error better, so long as their warm-ups are at most a thirtieth of the work.
    affordable = int(time / (_BLOCK * 30 * max(warm_up, mean)))
    blocks = max(needed, min(affordable, _FEW_BLOCKS))
    length = time / (_BLOCK * blocks)
    # A long chain has a long warm-up too, so that any bias shrinks faster than the standard error.
    return blocks, max(warm_up, length / 50) if warm_up else 0.0, length


def _replacement_age(lifetime: Lifetime, system: System, threshold: float, interval: float) -> float:
    """The threshold as the kernels take it. The standard and complete rules are the modified rule's two extremes."""
    age = {"standard": math.inf, "complete": 0.0}.get(system.rule, float(threshold))
    # An age of just so many periods or intervals has reached the threshold, however their sum was rounded.
    step = lifetime.step or (interval if interval < math.inf else 0)
    return max(age - _STEP_ROUNDING * step, 0.0)


def _kernel(
    lifetime: Lifetime, system: System, bands: Bands, times: kernels.Times, *, paired: bool
) -> tuple[Callable[..., None], tuple[Any, ...]]:
    """The quickest kernel that can do the work, and its arguments between the keys and the totals.

    A `paired` run is compared with others on common random numbers, which the tick kernel does not keep in step.
    """
    (threshold, interval, *spans), renewing = times, system.rule == "renewing"
    plain = not (paired or system.cold or renewing or interval < math.inf)
    if plain and (clock := tick_kernel.clock_for(lifetime, bands, system.units)):
        return tick_kernel.hot, (clock, (system.units, system.trigger), (threshold, *spans))
    sampler = sampler_of(lifetime)
    layout = (system.units, system.burning, system.trigger, renewing, system.rest_oldest, sampler.has_atoms)
    return kernels.cold if system.cold else kernels.hot, (sampler.table, sampler.cells, bands, layout, times)


@functools.lru_cache(maxsize=256)
def _keys(seed: int, stream: tuple[int, ...]) -> np.ndarray:
    """The random keys of a block's chains, with a row for each group."""
    return np.random.SeedSequence(seed, spawn_key=stream).generate_state(_BLOCK, np.uint64).reshape(_GROUPS, LANES)


def _observations(totals: FloatArray, tallies: np.ndarray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """What the estimator takes of a block, a row for each chain: its time and totals as in `Rates`, and its controls.

    `tallies` counts the replaced units by censoring class, and `values` has what each class adds to each control.
    """
    counts = tallies.reshape(_BLOCK, -1).astype(float)
    time, visits, failures, failed_time = totals.reshape(_GROUPS, -1, LANES).swapaxes(0, 1).reshape(-1, _BLOCK)
    return np.array([time, visits, counts.sum(axis=1), failures, failed_time]).T, counts @ values


def _warm_up(lifetime: Lifetime, system: System) -> float:
    """The time that a new system takes to forget that its units started together.

    Their ages drift apart like a random walk, so the time goes with 1 / cv² lives, and is longer for units that are
    replaced in batches. A widely spread lifetime is slow in another way: its long lives take cv² lives to show.
    Here cv is the lifetime's coefficient of variation. Under the complete rule each visit renews the system, and with a
    fixed lifetime the ages never drift, so neither needs a warm-up.
    """
    cv_squared = sampler_of(lifetime).squared_variation
    if system.rule == "complete" or cv_squared < ROUNDING:
        return 0.0
    batch = system.trigger if system.rule == "standard" else math.sqrt(system.trigger)
    lives = min(max(20, batch / cv_squared, 10 * cv_squared), 20_000)
    return lives * lifetime.mean_life
