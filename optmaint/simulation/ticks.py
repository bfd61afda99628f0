"""Lives as 32-bit whole numbers of ticks, drawn in bulk. A processor handles twice as many of these as of doubles."""

import functools
from typing import Any, NamedTuple

import numpy as np

from optmaint.lifetimes import Lifetime
from optmaint.simulation.compiling import apart
from optmaint.simulation.draws import GOLDEN, Table, mix, quantile
from optmaint.simulation.lanes import LANES, bits, how_many, load, store
from optmaint.simulation.sampling import CELLS, sampler_of

MOST_TICKS = 2**29  # in a life; an age can be twice that
CHUNK = 4 * LANES  # lives are drawn in multiples of this
_RANDOMS = 2**32  # a life is the quantile in the middle of one of so many equal slices
_IN_A_CELL = np.uint64(_RANDOMS // CELLS)
_FRACTION = np.uint64(32)  # the bits of a line that stand for parts of a tick


class TickTable(NamedTuple):
    """Each cell's intercept, and then each cell's slope, in fixed point. Both are zero if the cell is bent."""

    lines: np.ndarray
    ticks_per_time: float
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


@functools.lru_cache(maxsize=64)
def tick_table(lifetime: Lifetime, ticks_per_time: float) -> TickTable:
    sampler = sampler_of(lifetime)
    ages, slopes = sampler.cells.reshape(-1, 2).T * ticks_per_time
    straight, slopes = slopes >= 0, slopes * 2.0**53 / _RANDOMS
    # Half a slice more is its middle, and half a tick more rounds to the nearest.
    firsts, slopes = (
        np.round(each * straight * 2.0**_FRACTION).astype(np.uint64) for each in (ages + slopes / 2 + 0.5, slopes)
    )
    intercepts = firsts - slopes * (np.arange(CELLS, dtype=np.uint64) * _IN_A_CELL)  # these wrap around, and back again
    return TickTable(np.concatenate([intercepts, slopes]), ticks_per_time, sampler.table)


@apart
def draw_lives(lives: Any, count: int, counters: Any, ticks: TickTable, hashes: Any, randoms: Any) -> None:
    """Draw at least the first `count` lives afresh. Each of the `hashes` is two `randoms`, in the same memory."""
    (lines, ticks_per_time, table), counter = ticks, load(counters, 0)
    chunks = (count + CHUNK - 1) // CHUNK
    for vector in range(chunks * CHUNK // (2 * LANES)):
        counter += GOLDEN
        store(hashes, vector, mix(counter))
    store(counters, 0, counter)
    for vector in range(chunks * CHUNK // LANES):
        for lane in range(LANES):
            place = np.uint64(vector * LANES + lane)
            random = np.uint64(randoms[place])
            cell = random // _IN_A_CELL
            lives[place] = (lines[cell] + lines[cell + np.uint64(CELLS)] * random) >> _FRACTION
    for chunk in range(chunks):
        missing = 0
        for vector in range(CHUNK // LANES):
            missing |= bits(load(lives, chunk * (CHUNK // LANES) + vector) <= 0) << vector * LANES
        while missing:
            place, missing = np.uint64(chunk * CHUNK + how_many((missing - 1) & ~missing)), missing & (missing - 1)
            life = quantile((randoms[place] + 0.5) / _RANDOMS, table[0], table[1], table[2], table[3])
            lives[place] = life * ticks_per_time + 0.5
