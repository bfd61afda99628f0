"""The compiled event loops.

A kernel runs independent chains, each from a new system through a warm-up, and writes a row of `totals` for each:
time, visits, replacements, failures and time spent failed. Measuring starts and ends at a visit.

Random numbers are a hash of (chain, renewal of the whole system, socket, life in that socket). So they depend on no
thread, and two policies that have drifted apart are in step again after their next complete renewals.
"""

import math
from typing import Any

import numpy as np

from optmaint.models.m_failure.control_variates import BANDS
from optmaint.numerics.arrays import FloatArray
from optmaint.simulation.compiling import compiled, inlined
from optmaint.simulation.draws import GOLDEN, Table, draw, mix

Bands = tuple[float, float]  # the age at which the bands start, and bands per unit of time
Layout = tuple[int, int, int, bool, bool]  # units, burning, trigger, the renewing rule?, the oldest rest?
Times = tuple[float, float, float, float]  # threshold, interval, warm-up, length

_SOCKET_STRIDE = np.uint64(0xD1B54A32D192ED03)
_BATCH = 256


@inlined
def _nth_smallest(values: FloatArray, rank: int, least: FloatArray) -> float:
    """Selection by minima and maxima alone: a branch on random data is mispredicted half the time."""
    if rank <= 4:
        first = second = third = fourth = math.inf
        for place in range(len(values)):
            value = values[place]
            first, value = min(first, value), max(first, value)
            second, value = min(second, value), max(second, value)
            third, value = min(third, value), max(third, value)
            fourth = min(fourth, value)
        return (first, second, third, fourth)[rank - 1]
    least[:] = math.inf
    for place in range(len(values)):
        value = values[place]
        if rank <= 12 or value < least[rank - 1]:
            for slot in range(rank):
                least[slot], value = min(least[slot], value), max(least[slot], value)
    return least[rank - 1]


@inlined
def _fate(life: float, age: float, bands: Bands) -> Any:
    """The column in which `controls.py` counts a unit that is removed at `age`."""
    origin, per_time = bands
    died_in = np.int64(min(max((life - origin) * per_time, 0.0), BANDS - 1.0))
    seen_to = np.int64(min(max((age - origin) * per_time, 0.0), BANDS - 1.0))
    return np.uint64(min(2 * died_in, 2 * seen_to + 1))


@inlined
def _count_fates(
    lives: FloatArray, ages: FloatArray, count: int, bands: Bands, columns: Any, tally: FloatArray
) -> None:
    """In batches, since in the event loop every later load would wait for the address of each count."""
    for place in range(count):
        columns[place] = _fate(lives[place], ages[place], bands)
    for place in range(count):
        tally[columns[place]] += 1


@compiled
def hot(
    keys: Any, table: Table, bands: Bands, layout: Layout, times: Times, totals: FloatArray, fates: FloatArray
) -> None:
    units, _, trigger, renewing, _ = layout
    threshold, interval, warm_up, length = times
    starts, ages, slopes, guide = table
    age_limit = math.inf if renewing else threshold
    born, lives, dies, due = np.empty(units), np.empty(units), np.empty(units), np.empty(units)
    counters, chosen, least = np.empty(units, np.uint64), np.empty(units + 1, np.uint64), np.empty(trigger)
    room = _BATCH + units
    ended_lives, ended_ages, columns = np.empty(room), np.empty(room), np.empty(room, np.uint64)
    for chain in range(len(keys)):
        # The first visit, at time zero, installs every unit.
        born[:], lives[:], dies[:], due[:] = 0.0, 0.0, 0.0, 0.0
        cycle, now, renewed, count, tally = keys[chain], 0.0, 0.0, units, fates[chain]
        for span in (warm_up, length):
            start, visits, replacements, failures, failed_time, ended = now, 0, 0, 0, 0.0, 0
            tally[:] = 0.0
            while visits == 0 or now - start < span:
                now = min(_nth_smallest(dies, trigger, least), now + interval)
                cutoff = math.inf if renewing and (count < units or now - renewed >= threshold) else now
                count = 0
                for unit in range(units):
                    chosen[np.uint64(count)] = unit
                    count += due[unit] <= cutoff
                if count == units:
                    cycle += GOLDEN
                    renewed, counter = now, mix(cycle)
                    for unit in range(units):
                        counters[unit] = counter + np.uint64(unit) * _SOCKET_STRIDE
                for place in range(count):
                    socket = chosen[place]
                    failures += dies[socket] <= now
                    failed_time += max(now - dies[socket], 0.0)
                    slot = np.uint64(ended + place)
                    ended_lives[slot], ended_ages[slot] = lives[socket], now - born[socket]
                    counters[socket] += GOLDEN
                    life = draw(counters[socket], starts, ages, slopes, guide)
                    born[socket], lives[socket] = now, life
                    dies[socket], due[socket] = now + life, now + min(life, age_limit)
                visits, replacements, ended = visits + 1, replacements + count, ended + count
                if ended >= _BATCH or now - start >= span:
                    _count_fates(ended_lives, ended_ages, ended, bands, columns, tally)
                    ended = 0
            row = totals[chain]
            row[0], row[1], row[2], row[3], row[4] = now - start, visits, replacements, failures, failed_time


@compiled
def cold(
    keys: Any, table: Table, bands: Bands, layout: Layout, times: Times, totals: FloatArray, fates: FloatArray
) -> None:
    units, burning, trigger, renewing, rest_oldest = layout
    threshold, interval, warm_up, length = times
    starts, ages, slopes, guide = table
    # The units that outlast a visit are kept in order of age, oldest first.
    age, life, lit, dies, failed = np.empty(units), np.empty(units), np.empty(units), np.empty(units), np.empty(units)
    for chain in range(len(keys)):
        cycle, now, kept, tally = keys[chain], 0.0, 0, fates[chain]
        for span in (warm_up, length):
            start, visits, replacements, failures, failed_time = now, 0, 0, 0, 0.0
            tally[:] = 0.0
            while visits == 0 or now - start < span:
                patched = kept > 0
                if not patched:
                    cycle += GOLDEN
                    renewed, counter = now, mix(cycle)
                for unit in range(kept, units):
                    counter += GOLDEN
                    age[unit], life[unit] = 0.0, draw(counter, starts, ages, slopes, guide)

                # The oldest units burn, and the next oldest is the next spare; or the same from the young end.
                lit[:], dies[:], failed[:] = math.inf, math.inf, math.inf
                switched_on, down, latest = 0, 0, now + interval
                while down < trigger and now < latest:
                    while switched_on < burning + down:
                        unit = units - 1 - switched_on if rest_oldest else switched_on
                        lit[unit], dies[unit] = now, now + (life[unit] - age[unit])
                        switched_on += 1
                    now = latest
                    for unit in range(units):
                        now = min(now, dies[unit])
                    for unit in range(units):
                        if dies[unit] <= now:
                            dies[unit], failed[unit], down = math.inf, now, down + 1

                age_limit = threshold
                if renewing:
                    age_limit = 0.0 if patched or now - renewed >= threshold else math.inf
                kept = 0
                for unit in range(units):
                    its_age, its_life = age[unit] + max(now - lit[unit], 0.0), life[unit]
                    if failed[unit] <= now or its_age >= age_limit:
                        failed_time += max(now - failed[unit], 0.0)
                        tally[_fate(its_life, its_age, bands)] += 1
                        continue
                    place = kept
                    while place > 0 and age[place - 1] < its_age:
                        age[place], life[place] = age[place - 1], life[place - 1]
                        place -= 1
                    age[place], life[place], kept = its_age, its_life, kept + 1
                visits, replacements, failures = visits + 1, replacements + units - kept, failures + down
            row = totals[chain]
            row[0], row[1], row[2], row[3], row[4] = now - start, visits, replacements, failures, failed_time
