"""The compiled event loops.

A kernel runs `LANES` independent chains side by side, each from a new system through a warm-up. Its `totals` are a
vector each of time, visits, failures and time spent failed, and its `tally` counts the units that were replaced.
Measuring starts and ends at a visit. A step takes every chain to its next visit with hardly a branch, since one on
random data is mispredicted half the time. Only the units that are replaced are then handled singly. A set of chains,
such as those that are still `running`, is a whole number with a bit for each.

Random numbers are a hash of (chain, renewal of the whole system, socket, life in that socket). So they depend on no
thread, and two policies that have drifted apart are in step again after their next complete renewals.
"""

import math
from typing import Any

import numpy as np

from optmaint.models.m_failure.control_variates import BANDS, Bands
from optmaint.numerics.arrays import FloatArray
from optmaint.simulation.compiling import compiled, helper
from optmaint.simulation.draws import GOLDEN, Table, draw_by_cell, mix
from optmaint.simulation.lanes import (
    LANES,
    among,
    bits,
    every,
    list_elements,
    load,
    maximum,
    minimum,
    scatter,
    store,
    where,
    whole_part,
)

# Units, burning, trigger; whether the rule is "renewing", whether the oldest rest, and whether failures can coincide.
Layout = tuple[int, int, int, bool, bool, bool]
Times = tuple[float, float, float, float]  # threshold, interval, warm-up, length

_SOCKET_STRIDE = np.uint64(0xD1B54A32D192ED03)
_ALL = 2**LANES - 1
_FIRST_ELEMENTS = np.arange(LANES, dtype=np.uint32)
_TALLY_STARTS = _FIRST_ELEMENTS * np.uint32(2 * BANDS)


@helper
def insert(least: FloatArray, first: int, end: int, value: Any) -> None:
    """Put a value among the sorted ones from `first` to `end`, and drop the largest."""
    for rank in range(first, end):
        held = load(least, rank)
        store(least, rank, minimum(held, value))
        value = maximum(held, value)


@helper
def _soonest(began: FloatArray, lives: FloatArray, first: int, end: int, count: int, least: FloatArray) -> None:
    """Put in `least`, in order, the first `count` times at which units from `first` to `end` fail."""
    for rank in range(4, count):
        store(least, rank, every(math.inf))
    one = two = three = four = every(math.inf)
    for unit in range(first, end):
        value = load(began, unit) + load(lives, unit)
        one, value = minimum(one, value), maximum(one, value)
        two, value = minimum(two, value), maximum(two, value)
        three, value = minimum(three, value), maximum(three, value)
        four, value = minimum(four, value), maximum(four, value)
        insert(least, 4, count, value)
    store(least, 0, one)
    store(least, 1, two)
    store(least, 2, three)
    store(least, 3, four)


@helper
def _censoring_class(life: Any, age: Any, bands: Bands) -> Any:
    """The place in its chain's tally, as `control_variates.py` reads it, of a unit that is removed at `age`."""
    origin, per_time = bands
    failed_in = whole_part(minimum(maximum((life - origin) * per_time, 0.0), BANDS - 1.0))
    seen_to = whole_part(minimum(maximum((age - origin) * per_time, 0.0), BANDS - 1.0))
    return load(_TALLY_STARTS, 0) + minimum(2 * failed_in, 2 * seen_to + 1)


@helper
def _record(
    totals: FloatArray, running: int, time: Any, now: Any, least: FloatArray, trigger: int, beyond: Any
) -> None:
    """Add a visit to the totals. The failures are the first ones in `least`, and so many `beyond` the trigger."""
    failures, failed_time = beyond, every(0.0)
    for rank in range(trigger):
        failures += where(load(least, rank) <= now, 1.0, 0.0)
        failed_time += maximum(now - load(least, rank), 0.0)
    store(totals, 0, time)
    store(totals, 1, load(totals, 1) + where(among(running), 1.0, 0.0))
    store(totals, 2, load(totals, 2) + where(among(running), failures, 0.0))
    store(totals, 3, load(totals, 3) + where(among(running), failed_time, 0.0))


@helper
def _beyond(began: FloatArray, lives: FloatArray, units: int, trigger: int, now: Any) -> Any:
    """The failures past the trigger, which there are only if some coincide."""
    failures = every(0.0)
    for unit in range(units):
        failures += where(load(began, unit) + load(lives, unit) <= now, 1.0, 0.0)
    return maximum(failures - trigger, 0.0)


@helper
def _clear(array: Any) -> None:
    for place in range(len(array)):
        array[place] = 0


@compiled
def hot(
    keys: Any,
    table: Table,
    cells: FloatArray,
    bands: Bands,
    layout: Layout,
    times: Times,
    totals: FloatArray,
    tally: Any,
) -> None:
    units, _, trigger, renewing, _, coinciding = layout
    threshold, interval, warm_up, length = times
    age_limit, size = math.inf if renewing else threshold, (units + 1) * LANES
    # The first visit, at time zero, installs every unit.
    born, lives, least = np.zeros(size), np.zeros(size), np.zeros(size + 4 * LANES)
    counters, classes, removed = np.zeros(size, np.uint64), np.zeros(size, np.uint32), np.zeros(size, np.uint32)
    cycle, now, renewed, patched = load(keys, 0), every(0.0), every(0.0), 0
    for span in (warm_up, length):
        _clear(totals)
        _clear(tally)
        start, running = now, _ALL
        while running:
            _soonest(born, lives, 0, units, trigger, least)
            now = where(among(running), minimum(load(least, trigger - 1), now + interval), now)
            beyond = _beyond(born, lives, units, trigger, now) if coinciding else every(0.0)
            _record(totals, running, now - start, now, least, trigger, beyond)
            cutoff = where(among(patched | bits(now - renewed >= threshold)), math.inf, now) if renewing else now
            cutoff, count, complete = where(among(running), cutoff, -1.0), 0, running
            for unit in range(units):
                since, life = load(born, unit), load(lives, unit)
                due = since + minimum(life, age_limit) <= cutoff
                store(classes, unit, _censoring_class(life, now - since, bands))
                store(born, unit, where(due, now, since))
                count, complete = list_elements(removed, count, unit, bits(due)), complete & bits(due)
            patched = (patched | running) & ~complete
            if complete:
                anew = among(complete)
                cycle, renewed = where(anew, cycle + GOLDEN, cycle), where(anew, now, renewed)
                counter = mix(cycle)
                for unit in range(units):
                    store(counters, unit, where(anew, counter, load(counters, unit)))
                    counter += _SOCKET_STRIDE
            for place in range(count):
                socket = removed[place]
                tally[classes[socket]] += 1
                counters[socket] = fresh = counters[socket] + GOLDEN
                lives[socket] = draw_by_cell(fresh, cells, table)
            running = bits(now - start < span)


@helper
def _oldest_first(ages: FloatArray, lives: FloatArray, units: int) -> None:
    """A bubble sort, since only the few units that rested can be out of order."""
    moved = _ALL
    while moved:
        age, life, moved = load(ages, 0), load(lives, 0), 0
        for unit in range(1, units):
            next_age, next_life = load(ages, unit), load(lives, unit)
            swap = age < next_age
            store(ages, unit - 1, maximum(age, next_age))
            store(lives, unit - 1, where(swap, next_life, life))
            age, life, moved = minimum(age, next_age), where(swap, life, next_life), moved | bits(swap)
        store(ages, units - 1, age)
        store(lives, units - 1, life)


@compiled
def cold(
    keys: Any,
    table: Table,
    cells: FloatArray,
    bands: Bands,
    layout: Layout,
    times: Times,
    totals: FloatArray,
    tally: Any,
) -> None:
    units, burning, trigger, renewing, rest_oldest, coinciding = layout
    threshold, interval, warm_up, length = times
    size, first = (units + 1) * LANES, units - burning if rest_oldest else 0
    ages, lives, left, lit = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    counters, classes, listed = np.zeros(size, np.uint64), np.zeros(size, np.uint32), np.zeros(size, np.uint32)
    least, counter = np.zeros(size + 4 * LANES), load(keys, 0)
    cycle, now, renewed, patched, complete = load(keys, 0), every(0.0), every(0.0), 0, _ALL
    # The units that outlast a visit move to the front, oldest first. The first element after them is `free`.
    free = load(_FIRST_ELEMENTS, 0)
    for span in (warm_up, length):
        _clear(totals)
        _clear(tally)
        start, running = now, _ALL
        while running:
            anew = among(complete)
            cycle, renewed = where(anew, cycle + GOLDEN, cycle), where(anew, now, renewed)
            counter, count = where(anew, mix(cycle), counter), 0
            for unit in range(units):
                empty = free < (unit + 1) * LANES
                counter = where(empty, counter + GOLDEN, counter)
                store(counters, unit, counter)
                store(ages, unit, where(empty, 0.0, load(ages, unit)))
                count = list_elements(listed, count, unit, bits(empty))
            for place in range(count):
                lives[listed[place]] = draw_by_cell(counters[listed[place]], cells, table)
            if rest_oldest:
                _oldest_first(ages, lives, units)

            # The oldest units burn, and the next oldest is the next spare; or the same from the young end.
            for unit in range(units):
                store(left, unit, load(lives, unit) - load(ages, unit))
                store(lit, unit, now if first <= unit < first + burning else every(math.inf))
            _soonest(lit, left, first, first + burning, trigger, least)
            for down in range(1, trigger):
                spare = first - down if rest_oldest else burning + down - 1
                store(lit, spare, load(least, down - 1))
                insert(least, down, trigger, load(lit, spare) + load(left, spare))
            now = where(among(running), minimum(load(least, trigger - 1), now + interval), now)
            beyond = _beyond(lit, left, units, trigger, now) if coinciding else every(0.0)
            _record(totals, running, now - start, now, least, trigger, beyond)

            renews = among(patched | bits(now - renewed >= threshold))
            age_limit = where(renews, 0.0, math.inf) if renewing else every(threshold)
            count, complete, free = 0, running, load(_FIRST_ELEMENTS, 0)
            for unit in range(units):
                since = load(lit, unit)
                age, life = load(ages, unit) + maximum(now - since, 0.0), load(lives, unit)
                due = running & (bits(since + load(left, unit) <= now) | bits(age >= age_limit))
                store(classes, unit, _censoring_class(life, age, bands))
                count, complete = list_elements(listed, count, unit, due), complete & due
                if due != _ALL:
                    scatter(ages, free, age)
                    scatter(lives, free, life)
                    free = where(among(due), free, free + LANES)
            for place in range(count):
                tally[classes[listed[place]]] += 1
            patched, running = (patched | running) & ~complete, bits(now - start < span)
