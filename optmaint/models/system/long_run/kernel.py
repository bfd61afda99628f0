"""The compiled event loop for blocks that have no formula.

It knows nothing of the structure. It only logs each change in the counts of working units: how often it came, and how
long the counts then stayed. `due` has the time of each unit's next event, then of each block's common cause, and then
of each spare on order.
"""

import math
from typing import Any

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.simulation.compiling import helper, uncounted
from optmaint.simulation.draws import GOLDEN, Table, draw, mix, uniform

RUNNING, RESTING, UNSEEN, WITHOUT_SPARE, QUEUED, IN_WORK, RENEWED = range(7)
NO_TIME = -1  # in place of a distribution's row in the table
_TRIES = 8  # lives among which one is taken by its length, as a moment taken at random would


def _record(whole: str, real: str, bits: str) -> np.dtype:
    kinds = ((whole, np.int64), (real, np.float64), (bits, np.uint64))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()])


PLANT = _record("crews idle queued change changes", "now", "digest")
BLOCK = _record(
    "first units running needed crews spares life repair preventive lead first_order "
    "stock busy active resting waiting renewed working logged failures planned turns",
    "dormancy start_failure stretch common_rate age interval coverage phase step control",
    "counter salt",
)
UNIT = _record("state is_planned turn", "since stopped span left expires", "lives times")


@helper
def _time(table: Table, row: int, counter: Any) -> float:
    return draw(counter, table[0], table[1], table[2], table[3][row])


@helper
def _chance(block: Any) -> float:
    block.counter += GOLDEN
    return uniform(block.counter)


@helper
def _next_test(block: Any, now: float) -> float:
    return max(block.phase + np.ceil((now - block.phase) / block.interval - 1e-9) * block.interval, now)


@helper
def _enter(block: Any, unit: Any, state: int, now: float) -> None:
    """Turns keep the order of what happens at one moment."""
    block.turns += 1
    unit.state, unit.since, unit.turn = state, now, block.turns


@helper
def _renew(block: Any, unit: Any, now: float, table: Table) -> None:
    unit.lives += GOLDEN
    life, age = block.stretch * _time(table, block.life, unit.lives), block.age
    if block.interval:
        unit.expires = _next_test(block, max(unit.stopped + block.age, now + 1e-6 * block.interval))
        age = unit.expires - now
    _enter(block, unit, RENEWED, now)
    unit.span, unit.left, unit.is_planned = min(life, age), min(life, age), age < life
    block.renewed += 1


@helper
def _leave(block: Any, unit: Any) -> None:
    block.active -= unit.state == RUNNING
    block.resting -= unit.state == RESTING


@helper
def _stop(block: Any, units: Any, place: int, now: float, due: FloatArray, table: Table) -> None:
    """Take the unit out, and order a spare."""
    unit = units[place]
    _leave(block, unit)
    _enter(block, unit, WITHOUT_SPARE, now)
    unit.stopped, due[place] = now, math.inf
    block.planned += unit.is_planned
    block.failures += 1 - unit.is_planned
    block.waiting += 1
    if block.lead == NO_TIME:
        block.stock += 1
    else:
        order = block.first_order
        while due[order] < math.inf:
            order += 1
        block.counter += GOLDEN
        due[order] = now + _time(table, block.lead, block.counter)


@helper
def _hide(block: Any, units: Any, place: int, now: float, due: FloatArray, is_found: bool) -> None:
    unit = units[place]
    _leave(block, unit)
    unit.state, unit.is_planned, due[place] = UNSEEN, 0, _next_test(block, now) if is_found else unit.expires


@helper
def _longest(block: Any, units: Any, state: int) -> int:
    """The block's unit that has been in this state for the longest."""
    found, turn = -1, block.turns + 1
    for place in range(block.first, block.first + block.units):
        if units[place].state == state and units[place].turn < turn:
            found, turn = place, units[place].turn
    return found


@helper
def _settle(plant: Any, block: Any, units: Any, due: FloatArray, table: Table) -> None:
    """All that follows an event at once: spares are handed out, and free positions are filled."""
    now = plant.now
    while True:
        if block.waiting and block.stock:
            unit = units[_longest(block, units, WITHOUT_SPARE)]
            block.waiting, block.stock = block.waiting - 1, block.stock - 1
            if (block.preventive if unit.is_planned else block.repair) == NO_TIME:
                _renew(block, unit, now, table)
            else:
                _enter(block, unit, QUEUED, now)
                plant.queued += 1
        elif block.renewed:
            place, block.renewed = _longest(block, units, RENEWED), block.renewed - 1
            unit = units[place]
            if block.active < block.running:
                unit.state, due[place], block.active = RUNNING, now + unit.left, block.active + 1
            else:
                _enter(block, unit, RESTING, now)
                block.resting += 1
                due[place] = now + unit.left / block.dormancy if block.dormancy else math.inf
        elif block.resting and block.active < block.running:
            place = _longest(block, units, RESTING)
            unit = units[place]
            if block.start_failure and _chance(block) < block.start_failure:
                unit.is_planned = 0
                _stop(block, units, place, now, due, table)
            else:
                unit.state, block.resting, block.active = RUNNING, block.resting - 1, block.active + 1
                due[place] = now + max(unit.left - block.dormancy * (now - unit.since), 0.0)
        else:
            return


@helper
def _add_control(block: Any, units: Any, due: FloatArray, now: float, work: float, expected: FloatArray) -> None:
    """See `control_variate.py`."""
    for place in range(block.first, block.first + block.units):
        if units[place].state == RUNNING:
            node = max(int(np.ceil((units[place].span - (due[place] - now)) / block.step - 1e-6)), 0)
            left = units[place].span - node * block.step
            if node < len(expected) and left > 0:
                block.control += max(work - left, 0.0) - expected[node]


@helper
def _dispatch(plant: Any, blocks: Any, units: Any, due: FloatArray, table: Table, overlaps: FloatArray) -> None:
    while plant.queued and plant.idle:
        place, owner, since = -1, 0, math.inf
        for at in range(len(blocks)):
            block = blocks[at]
            if block.busy < block.crews and block.working + block.busy < block.units:
                found = _longest(block, units, QUEUED)
                if found >= 0 and units[found].since < since:
                    place, owner, since = found, at, units[found].since
        if place < 0:
            return
        block, unit = blocks[owner], units[place]
        unit.state, unit.times = IN_WORK, unit.times + GOLDEN
        work = _time(table, block.preventive if unit.is_planned else block.repair, unit.times)
        due[place] = plant.now + work
        if block.step and block.working == block.needed:
            _add_control(block, units, due, plant.now, work, overlaps[owner, unit.is_planned])
        block.busy, plant.idle, plant.queued = block.busy + 1, plant.idle - 1, plant.queued - 1


@helper
def _has_more_at_once(block: Any, due: FloatArray, now: float) -> bool:
    """Only the net change at one moment counts, as at a test of several units."""
    soonest = math.inf
    for place in range(block.first, block.first + block.units):
        soonest = min(soonest, due[place])
    return soonest <= now * (1 + 1e-14)


@helper
def _note(plant: Any, blocks: Any, owner: int, before: int, log: Any) -> None:
    """Find the log's entry for the change that just happened, or make one."""
    cells, keys, working, changed = log[0], log[1], log[2], log[3]
    key = mix(plant.digest + mix(np.uint64(owner * 1024 + before + 1)))
    cell = np.int64(key >> np.uint64(32)) & (len(cells) - 1)
    while cells[cell] >= 0 and keys[cells[cell]] != key:
        cell = (cell + 1) & (len(cells) - 1)
    if cells[cell] < 0:
        entry, plant.changes = plant.changes, plant.changes + 1
        cells[cell], keys[entry], changed[entry, 0], changed[entry, 1] = entry, key, owner, before
        for at in range(len(blocks)):
            working[entry, at] = blocks[at].logged
    plant.change = cells[cell]


@uncounted
def begin(key: Any, plants: Any, blocks: Any, units: Any, due: FloatArray, table: Table) -> None:
    """All units work, and those that run are somewhere in their lives, so that they do not start in step."""
    plant = plants[0]
    plant.now, plant.idle, plant.queued, plant.digest = 0.0, plant.crews, 0, 0
    for slot in range(len(due)):
        due[slot] = math.inf
    for at in range(len(blocks)):
        block = blocks[at]
        stream = mix(key + block.salt)
        block.counter, block.stock, block.working, block.logged = mix(stream), block.spares, block.units, block.units
        block.busy, block.active, block.resting, block.waiting, block.renewed = 0, 0, 0, 0, 0
        block.phase = -block.interval * _chance(block)
        if block.common_rate:
            due[len(units) + at] = -math.log1p(-_chance(block)) / block.common_rate
        for place in range(block.first, block.first + block.units):
            unit, own = units[place], stream + GOLDEN * np.uint64(2 * (place - block.first) + 1)
            unit.lives, unit.times = mix(own), mix(own + GOLDEN)
            unit.stopped = -block.age * _chance(block) if block.age < math.inf else 0.0
            total, left, is_planned = 0.0, 0.0, 0
            for _ in range(1 if block.interval or place - block.first >= block.running else _TRIES):
                _renew(block, unit, 0.0, table)
                total += unit.left
                if _chance(block) * total <= unit.left:
                    left, is_planned = unit.left, unit.is_planned
            is_midway = not block.interval and place - block.first < block.running
            unit.left, unit.is_planned = left * (_chance(block) if is_midway else 1.0), is_planned
        block.renewed = block.units
        _settle(plant, block, units, due, table)


@uncounted
def advance(
    until: float,
    row: int,
    plants: Any,
    blocks: Any,
    units: Any,
    due: FloatArray,
    owners: Any,
    table: Table,
    overlaps: FloatArray,
    log: Any,
) -> bool:
    """Run on, and add to a `row` of the log's times and counts. False if the log is full before the time is up."""
    plant, times, counts = plants[0], log[4], log[5]
    _note(plant, blocks, 0, blocks[0].logged, log)
    while plant.changes < times.shape[1] - 1:
        slot, now = 0, due[0]
        for other in range(1, len(due)):
            if due[other] < now:
                slot, now = other, due[other]
        times[row, plant.change] += min(now, until) - plant.now
        plant.now = min(now, until)
        if now >= until:
            return True
        block = blocks[owners[slot]]
        if slot >= len(units) + len(blocks):
            due[slot], block.stock = math.inf, block.stock + 1
        elif slot >= len(units):
            due[slot], is_found = now - math.log1p(-_chance(block)) / block.common_rate, _chance(block) < block.coverage
            for place in range(block.first, block.first + block.units):
                if units[place].state <= RESTING and block.interval:
                    _hide(block, units, place, now, due, is_found)
                elif units[place].state <= RESTING:
                    units[place].is_planned = 0
                    _stop(block, units, place, now, due, table)
        elif units[slot].state == IN_WORK:
            block.busy, plant.idle = block.busy - 1, plant.idle + 1
            _renew(block, units[slot], now, table)
        elif block.interval and units[slot].state == RUNNING and not units[slot].is_planned:
            _hide(block, units, slot, now, due, _chance(block) < block.coverage)
        else:
            _stop(block, units, slot, now, due, table)
        _settle(plant, block, units, due, table)
        block.working = block.active + block.resting
        if block.working != block.logged and not _has_more_at_once(block, due, now):
            before, block.logged = block.logged, block.working
            plant.digest += block.salt * np.uint64(block.working) - block.salt * np.uint64(before)
            _note(plant, blocks, owners[slot], before, log)
            counts[row, plant.change] += 1
        _dispatch(plant, blocks, units, due, table, overlaps)
    return False
