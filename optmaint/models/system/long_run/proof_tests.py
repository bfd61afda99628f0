"""Hidden failures, found by tests at a fixed interval.

A block's units are tested together. So they are independent only at a given time since the last test, and the block's
unavailability is the average over that time.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from optmaint.lifetimes import Lifetime
from optmaint.lifetimes.base import distinct
from optmaint.models.system.block import Block, mean_of
from optmaint.models.system.design import Design, LongRun
from optmaint.models.system.long_run.chains import Chain, Move
from optmaint.models.system.voting import fewer_than
from optmaint.numerics import markov, panels
from optmaint.numerics.arrays import FloatArray, Numbers, with_limits

MOST_STATES = 300
_SUMMED = 256  # intervals of a life; the Euler–Maclaurin formula gives the rest
_NEAR_THE_TEST = np.array([0, 1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 0.1, 0.5, 1])


class _Delayed:
    """The time from the start of a repair to the next failure."""

    def __init__(self, life: Lifetime, repair: Lifetime) -> None:
        def failed(times: FloatArray) -> FloatArray:
            return repair.expect(lambda delay, row: life.cdf(times[row] - delay), times, times[:, None] - life.mesh)

        self.mean_life, self.kinks = life.mean_life + repair.mean_life, np.ravel(life.kinks[:, None] + repair.kinks[:4])
        edges = np.concatenate(
            [life.mesh + repair.kinks[0], repair.mesh, self.kinks, [life.mesh[-1] + repair.mesh[-1]]]
        )
        self.mesh = distinct(edges, self.kinks)
        self.cdf = panels.approximate(lambda times: panels.in_chunks(failed, times), self.mesh, 1e-11)
        self._density, self._failed_time = self.cdf.derivative(), self.cdf.antiderivative()

    def pdf(self, time: Numbers) -> Numbers:
        return self._density(time) * (time < self.mesh[-1])

    def sf(self, time: Numbers) -> Numbers:
        return (1 - self.cdf(time)) * (time < self.mesh[-1])

    def restricted_mean(self, time: float) -> float:
        return time - self._failed_time(time) if time < self.mesh[-1] else self.mean_life


_delayed = functools.lru_cache(maxsize=64)(_Delayed)


class _Cycle(NamedTuple):
    """From the test at which a unit is taken out, to the next such. Arrays are by the time since a test."""

    tests: Numbers
    down: Numbers  # the intervals in which it is down at that time
    failing: Numbers
    fails: Numbers


def _cycle(unit: Block, repair: Lifetime | None, interval: float, most: float, times: FloatArray) -> _Cycle:
    life: Any = _delayed(unit.lifetime, repair) if repair else unit.lifetime
    starts = interval * np.arange(int(min(most, _SUMMED, life.mesh[-1] / interval + 1)))
    beyond, end = len(starts) * interval, most * interval
    failed_later, bend = life.sf(beyond) - life.sf(end), life.pdf(beyond) - life.pdf(end)
    alive = life.sf(starts).sum() + (life.restricted_mean(end) - life.restricted_mean(beyond)) / interval
    alive += failed_later / 2 + interval * bend / 12

    def summed(starts: FloatArray, times: FloatArray) -> FloatArray:
        ages = starts[:, None] + times
        down = life.cdf(ages) - life.cdf(starts)[:, None] + (repair.sf(ages) if repair else 0)
        return np.array([down.sum(axis=0), life.pdf(ages).sum(axis=0)])

    # After the first interval the sums are smooth, so a few nodes serve.
    edges = distinct(np.concatenate([[0, interval / 2, interval], life.kinks[:8] % interval]), np.zeros(1))
    nodes = panels.nodes_between(edges[:-1], edges[1:])
    later = [panels.interpolate(edges, each.reshape(nodes.shape))(times) for each in summed(starts[1:], nodes.ravel())]
    (down, failing), share = summed(starts[:1], times) + later, times / interval
    down += failed_later * share + interval * bend * share * (1 - share) / 2
    failing += failed_later / interval + bend * (0.5 - share)
    if repair:
        down += (repair.mean_life - repair.restricted_mean(beyond + times)) / interval + repair.sf(beyond + times) / 2
    missed = (1 - unit.test_coverage) * (most - alive) if unit.test_coverage < 1 else 0.0
    return _Cycle(alive + missed, down + missed, failing, float(life.cdf(end)))


@functools.lru_cache(maxsize=2048)
@with_limits
def _between_tests(
    unit: Block, interval: float, most: float
) -> tuple[FloatArray, FloatArray, FloatArray, float, float]:
    """At some times since a test: their weights, and a unit's chance of being down and its rate of failing.

    And its failures and planned replacements in a unit of time.
    """
    life, repair = unit.lifetime, unit.repair
    assert life
    marks = [interval * _NEAR_THE_TEST, life.mesh, life.kinks[:16] % interval]
    marks += [repair.mesh, repair.kinks[:8] % interval] if repair else []
    edges = np.unique(np.minimum(np.concatenate(marks), interval))
    times = panels.nodes_between(edges[:-1], edges[1:]).ravel()
    cycle = _cycle(unit, repair, interval, most, times)
    if repair and most < math.inf:  # a planned replacement takes no time, so a cycle of another kind follows it
        fresh = _cycle(unit, None, interval, most, times)
        share = fresh.fails / (fresh.fails + 1 - cycle.fails)
        cycle = _Cycle(*(share * one + (1 - share) * other for one, other in zip(cycle, fresh, strict=True)))
    weights, cycles = np.outer(np.diff(edges) / interval, panels.WEIGHTS).ravel(), 1 / (cycle.tests * interval)
    down, failing = np.clip(cycle.down / cycle.tests, 0, 1), np.maximum(cycle.failing, 0) / cycle.tests
    return weights, down, failing, cycle.fails * cycles, (1 - cycle.fails) * cycles * (most < math.inf)


def outlasts_its_age(design: Design) -> bool:
    """Whether a repair may still go on when the unit is due again, which the formula leaves out."""
    repair = design.unit.repair
    return bool(repair and design.is_planned and repair.sf(design.tests_to_age * design.test_interval) > 1e-9)


def _case_by_case(method: Callable[[Design, Sequence[int]], LongRun]) -> Callable[[Design, Sequence[int]], LongRun]:
    def one(design: Design, needs: Sequence[int]) -> LongRun:
        if design.test_interval == math.inf or (design.unit.test_coverage < 1 and not design.is_planned):
            return LongRun([1.0] * len(needs), [0.0] * len(needs), 0.0, 0.0)  # in the end, every unit stays failed
        found = method(design, needs)
        return found._replace(failures=math.nan) if outlasts_its_age(design) else found

    @functools.wraps(method)
    def each(design: Design, needs: Sequence[int]) -> LongRun:
        ages, intervals = np.broadcast_arrays(design.age, design.test_interval)
        pairs = zip(ages.ravel().tolist(), intervals.ravel().tolist(), strict=True)
        found = [one(design._replace(age=age, test_interval=interval), needs) for age, interval in pairs]
        return LongRun(*(np.array(column).T for column in zip(*found, strict=True))) if ages.ndim else found[0]  # type: ignore[arg-type]

    return each


@_case_by_case
def by_renewal(design: Design, needs: Sequence[int]) -> LongRun:
    """Any lifetime and time to repair, with a crew for each unit and no common cause."""
    weights, down, failing, failures, planned = _between_tests(
        design.unit, design.test_interval, float(design.tests_to_age)
    )
    below, falls = (
        np.transpose([fewer_than(needed, design.units, down, failing) for needed in needs], (1, 0, 2)) @ weights
    )
    return LongRun(np.minimum(below, 1), falls, design.units * failures, design.units * planned)


def states_of(design: Design) -> float:
    return (design.units + 1) * (design.units / 2 + 1 if design.unit.repair else 1)


@_case_by_case
def by_chain(design: Design, needs: Sequence[int]) -> LongRun:
    """Exponential times. A state is the units that have failed unseen, and those that are known to be down."""
    unit, units = design.unit, design.units
    rate, common = unit.rate or 0.0, unit.common_cause

    def moves(state: tuple[int, int]) -> Iterator[Move]:
        unseen, known = state
        if working := units - unseen - known:
            yield (unseen + 1, known), working * rate * (1 - common), 0, 1
            yield (unseen + working, known), rate * common, 0, working
        if known:
            yield (unseen, known - 1), min(known, design.crews) / mean_of(unit.repair), 0, 0
        yield tested(state), 1e-300, 0, 0  # only so that the state is listed

    def tested(state: tuple[int, int]) -> tuple[int, int]:
        return 0, sum(state) * bool(unit.repair)

    chain = Chain.explored((0, 0), moves)
    chances, shares = markov.transient(chain.matrix, design.test_interval)
    test = np.array([[tested(state) == other for other in chain.states] for state in chain.states])
    after = markov.stationary(chances @ test)
    return chain.long_run(after @ shares, units - np.sum(chain.states, axis=1), needs)
