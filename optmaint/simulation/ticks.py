"""Lives as 32-bit integer counts of ticks, drawn in bulk. A processor handles twice as many of these as of doubles."""

from typing import Any, NamedTuple

import numpy as np

from optmaint.lifetimes import Lifetime
from optmaint.simulation.compiling import apart, helper
from optmaint.simulation.draws import Table, mix, quantile
from optmaint.simulation.lanes import LANES, bits, how_many, load, store
from optmaint.simulation.sampling import CELLS, sampler_of

MOST_TICKS = 2**29  # in a life; an age can be twice that
CHUNK = 4 * LANES  # lives are drawn in multiples of this
_RANDOMS = 2**32  # a life is the quantile in the middle of one of so many equal slices
_IN_A_CELL = np.uint64(_RANDOMS // CELLS)
_FRACTION = np.uint64(32)  # the bits of a line that stand for parts of a tick
_BENT = np.int32(-(2**31))  # the life that the line of a cell gives, if the cell is not straight


class TickTable(NamedTuple):
    """Each cell's intercept and slope, in fixed point. Lives count from the tick `origin`, so some are negative."""

    lines: np.ndarray
    ticks_per_time: float
    origin: int
    table: Table


def longest_life(lifetime: Lifetime) -> float:
    """That can be drawn."""
    sampler = sampler_of(lifetime)
    return float(np.interp(1 - 0.5 / _RANDOMS, sampler.starts[:-1], sampler.ages))


def chance_of_a_tie(lifetime: Lifetime, ticks_per_time: float) -> float:
    """That two lives are the same number of ticks."""
    sampler = sampler_of(lifetime)
    masses = np.diff(sampler.starts)
    return float(masses @ (masses / np.maximum(masses * sampler.slopes * ticks_per_time, 1)))


def tick_table(lifetime: Lifetime, ticks_per_time: float, origin: int) -> TickTable:
    sampler = sampler_of(lifetime)
    ages, slopes = sampler.cells.reshape(-1, 2).T * ticks_per_time
    straight, slopes = slopes >= 0, slopes * 2.0**53 / _RANDOMS
    # Half a slice more is its middle, and half a tick more rounds to the nearest.
    lines = np.where(straight, [ages - origin + slopes / 2 + 0.5, slopes], np.array([[_BENT], [0]]))
    firsts, slopes = np.round(lines * 2.0**_FRACTION).astype(np.int64).view(np.uint64)
    intercepts = firsts - slopes * (np.arange(CELLS, dtype=np.uint64) * _IN_A_CELL)  # these wrap around, and back again
    return TickTable(np.column_stack([intercepts, slopes]).ravel(), ticks_per_time, origin, sampler.table)


@helper
def seed(generator: Any, keys: Any) -> None:
    """A generator is two vectors of 64-bit words."""
    store(generator, 0, load(keys, 0))
    store(generator, 1, mix(load(keys, 0)))


@helper
def _rotated(words: Any, by: int) -> Any:
    return words << np.uint64(by) | words >> np.uint64(64 - by)


@helper
def _generate(generator: Any, words: Any, vectors: int) -> None:
    """By xoroshiro128+ (Blackman and Vigna, 2021), which needs no product. Its weak lowest bits are parts of a tick."""
    first, second = load(generator, 0), load(generator, 1)
    for vector in range(vectors):
        store(words, vector, first + second)
        both = first ^ second
        first, second = _rotated(first, 24) ^ both ^ both << np.uint64(16), _rotated(both, 37)
    store(generator, 0, first)
    store(generator, 1, second)


@apart
def draw_lives(lives: Any, count: int, generator: Any, ticks: TickTable, words: Any, randoms: Any) -> None:
    """Draw at least the first `count` lives afresh. Each of the `words` is two `randoms`, in the same memory."""
    (lines, ticks_per_time, origin, table), chunks = ticks, (count + CHUNK - 1) // CHUNK
    _generate(generator, words, chunks * CHUNK // (2 * LANES))
    for vector in range(chunks * CHUNK // LANES):
        for lane in range(LANES):
            place = np.uint64(vector * LANES + lane)
            random = np.uint64(randoms[place])
            line = random // _IN_A_CELL * np.uint64(2)
            lives[place] = (lines[line] + lines[line + np.uint64(1)] * random) >> _FRACTION
    for chunk in range(chunks):
        missing = 0
        for vector in range(CHUNK // LANES):
            missing |= bits(load(lives, chunk * (CHUNK // LANES) + vector) <= _BENT) << vector * LANES
        while missing:
            place, missing = np.uint64(chunk * CHUNK + how_many((missing - 1) & ~missing)), missing & (missing - 1)
            life = quantile((randoms[place] + 0.5) / _RANDOMS, table[0], table[1], table[2], table[3])
            lives[place] = int(life * ticks_per_time + 0.5) - origin
