"""The event loop for measuring one policy in hot standby, in half the time of the general one in `kernels.py`.

Time is in whole ticks, and the chains take their lives from one pool, in the order in which they need them. So no unit
is ever handled singly, but two policies do not give the same life to the same unit. All chains make the same number of
visits. Ages count from the origin of the control variates' bands, which are a power of two wide.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from optmaint.lifetimes import Lifetime
from optmaint.models.m_failure.control_variates import BANDS, Bands
from optmaint.models.m_failure.kernels import insert
from optmaint.numerics.arrays import FloatArray
from optmaint.simulation.compiling import apart, compiled, helper
from optmaint.simulation.lanes import (
    LANES,
    as_real,
    bits,
    compress,
    every,
    expand,
    how_many,
    load,
    maximum,
    minimum,
    store,
    where,
)
from optmaint.simulation.ticks import (
    CHUNK,
    MOST_TICKS,
    TickTable,
    chance_of_a_tie,
    draw_lives,
    longest_life,
    seed,
    tick_table,
)

# Two failures in one tick share a visit. The bias is about half the chance of that, so under the finest precision.
_MOST_TIES = 1e-6
_BATCH = 1024  # lives that are used before the pool is filled again
_IN_REGISTERS = 5  # of the soonest failures
_NEVER = np.int32(2**31 - 1)
_ALL = 2**LANES - 1


class Clock(NamedTuple):
    ticks: TickTable
    shift: int  # half a band is two to this power


@functools.lru_cache(maxsize=64)
def clock_for(lifetime: Lifetime, bands: Bands, units: int) -> Clock | None:
    """The finest that holds the longest life; or None if that is too coarse, as under a long tail or with atoms."""
    if not bands.per_time:
        return None
    shift = math.floor(math.log2(MOST_TICKS / longest_life(lifetime) / bands.per_time)) - 1
    ticks_per_time = bands.per_time * 2.0 ** (shift + 1)
    if 2**shift < LANES or units * chance_of_a_tie(lifetime, ticks_per_time) > _MOST_TIES:
        return None
    return Clock(tick_table(lifetime, ticks_per_time, round(bands.origin * ticks_per_time)), shift)


@helper
def _visit(
    state: Any, least: Any, pool: Any, codes: Any, used: int, wait: Any, rule: Any, marks: Any, depth: int
) -> int:
    """After a `wait`, replace the units that are due, and put the soonest failures in `least`. Give the lives `used`.

    The `depth` is at least the trigger, and a constant, so that each depth is compiled to a loop of its own.
    """
    (units, trigger, threshold, origin), (whole_bands, half_band, lane) = rule, marks
    one = two = three = four = five = every(_NEVER)
    for rank in range(_IN_REGISTERS, min(trigger, depth)):
        store(least, rank, one)
    for unit in range(units):
        life, age = load(state, 2 * unit), load(state, 2 * unit + 1) + wait
        kept = age < minimum(life, threshold)
        due = bits(kept) ^ _ALL
        compress(codes, used, minimum(life & whole_bands, maximum(age, 0) & whole_bands | half_band) | lane, due)
        life, age = where(kept, life, expand(pool, used, due)), where(kept, age, -origin)
        store(state, 2 * unit, life)
        store(state, 2 * unit + 1, age)
        used, left = used + how_many(due), life - age
        one, left = minimum(one, left), maximum(one, left)
        if depth > 1:
            two, left = minimum(two, left), maximum(two, left)
            three, left = minimum(three, left), maximum(three, left)
        if depth > 3:
            four, left = minimum(four, left), maximum(four, left)
            five, left = minimum(five, left), maximum(five, left)
        insert(least, _IN_REGISTERS, min(trigger, depth), left)
    store(least, 0, one)
    store(least, 1, two)
    store(least, 2, three)
    store(least, 3, four)
    store(least, 4, five)
    return used


@apart
def _batch(state: Any, least: Any, pool: Any, codes: Any, rule: Any, shift: int, lanes: Any, totals: FloatArray) -> int:
    """Visit until a batch of lives is used, and give their number."""
    trigger, used, visits = rule[1], 0, 0
    marks = every(np.int32(-2 << shift)), every(np.int32(1 << shift)), load(lanes, 0)
    while used < _BATCH:
        wait, visits = load(least, trigger - 1), visits + 1
        store(totals, 0, load(totals, 0) + as_real(wait))
        for rank in range(trigger - 1):
            store(totals, 3, load(totals, 3) + as_real(wait - load(least, rank)))
        if trigger == 1:
            used = _visit(state, least, pool, codes, used, wait, rule, marks, 1)
        elif trigger <= 3:
            used = _visit(state, least, pool, codes, used, wait, rule, marks, 3)
        elif trigger <= _IN_REGISTERS:
            used = _visit(state, least, pool, codes, used, wait, rule, marks, _IN_REGISTERS)
        else:
            used = _visit(state, least, pool, codes, used, wait, rule, marks, _NEVER)
    store(totals, 1, load(totals, 1) + visits)
    store(totals, 2, load(totals, 2) + visits * trigger)
    return used


@apart
def _count(codes: Any, count: int, shift: int, tally: Any) -> None:
    """Tally the removed units by censoring class.

    A unit's code is its age in half bands, with its chain in the lowest bits. No unit outlives the last band.
    """
    for vector in range(count // LANES + 1):
        code = load(codes, vector)
        store(codes, vector, (code & LANES - 1) * (2 * BANDS) + minimum(maximum(code >> shift, 0), 2 * BANDS - 2))
    for place in range(np.uint64(count)):
        tally[np.uint32(codes[place])] += np.uint32(1)


@compiled
def hot(
    keys: Any, clock: Clock, layout: tuple[int, int], times: tuple[float, float, float], totals: FloatArray, tally: Any
) -> None:
    (ticks, shift), (units, trigger), (threshold, warm_up, length) = clock, layout, times
    limit = np.int32(min(threshold * ticks.ticks_per_time + 0.5, 2 * MOST_TICKS) - ticks.origin)
    rule, size = (units, trigger, limit, np.int32(ticks.origin)), _BATCH + (units + 1) * LANES
    pool, codes = np.zeros(size + CHUNK, np.int32), np.zeros(size, np.int32)
    words, generator = np.zeros(len(pool) // 2, np.uint64), np.zeros(2 * LANES, np.uint64)
    seed(generator, keys)
    # The first visit, at time zero, installs every unit.
    state, least = np.zeros(2 * units * LANES, np.int32), np.zeros((units + _IN_REGISTERS) * LANES, np.int32)
    randoms, used, lanes = words.view(np.uint32), size, np.arange(LANES).astype(np.int32)
    for span in (warm_up, length):
        totals[:], tally[:] = 0, 0
        while totals[:LANES].sum() <= LANES * span * ticks.ticks_per_time:
            draw_lives(pool, used, generator, ticks, words, randoms)
            used = _batch(state, least, pool, codes, rule, shift, lanes, totals)
            _count(codes, used, shift, tally)
    for total in (0, 3):
        store(totals, total, load(totals, total) * (1 / ticks.ticks_per_time))
