"""Standby, crews and spares with exponential times, as a Markov chain: of one block, or of all that share crews.

Jobs are taken in the order in which they became ready, and a job is ready once it has its spare.
"""

import functools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from optmaint.errors import InputError
from optmaint.models.system.block import mean_of
from optmaint.models.system.design import BlockDesign, LongRun, calls
from optmaint.numerics import markov
from optmaint.numerics.arrays import FloatArray, IntArray

MOST_STATES = 3_000
Move = tuple[Any, float, int, int]  # the next state, the rate, and the block of which so many units fail


class Chain(NamedTuple):
    states: list[Any]
    sources: IntArray
    targets: IntArray
    rates: FloatArray
    blocks: IntArray
    failures: IntArray

    @classmethod
    def explored(cls, first: Hashable, moves: Callable[[Any], Iterator[Move]]) -> "Chain":
        numbers, states, rows = {first: 0}, [first], []
        for source, state in enumerate(states):
            for target, rate, block, failures in moves(state):
                if rate > 0:
                    if numbers.setdefault(target, len(states)) == len(states):
                        states.append(target)
                    rows.append((source, numbers[target], rate, block, failures))
        return cls(states, *map(np.array, zip(*rows, strict=True)))

    @property
    def matrix(self) -> FloatArray:
        matrix = np.zeros((len(self.states), len(self.states)))
        np.add.at(matrix, (self.sources, self.targets), self.rates * (self.sources != self.targets))
        return matrix

    def long_run(self, shares: FloatArray, working: IntArray, needs: Sequence[int]) -> LongRun:
        """Of one block, from the share of time in each state."""
        flows, short = shares[self.sources] * self.rates, working < np.array(needs)[:, None]
        falls = (short[:, self.targets] & ~short[:, self.sources]) @ flows
        return LongRun(np.minimum(short @ shares, 1).tolist(), falls.tolist(), float(self.failures @ flows), 0.0)


class _State(NamedTuple):
    busy: tuple[int, ...]  # each block's units under repair
    queue: tuple[int, ...]  # the blocks of the jobs that wait for a crew
    orders: tuple[int, ...]  # each block's spares on their way


def _changed(counts: tuple[int, ...], place: int, by: int) -> tuple[int, ...]:
    return (*counts[:place], counts[place] + by, *counts[place + 1 :])


class Workshop:
    """Blocks that share `crews`."""

    def __init__(self, designs: Sequence[BlockDesign], crews: float) -> None:
        self._designs, self._crews, idle = designs, crews, (0,) * len(designs)
        self.chain = Chain.explored(_State(idle, (), idle), self._moves)
        blocks = range(len(designs))
        self.working = np.array([[self._working(state, at) for at in blocks] for state in self.chain.states])
        self.shares = markov.stationary(self.chain.matrix)

    def _working(self, state: _State, block: int) -> int:
        design = self._designs[block]
        awaiting_spares = int(max(state.orders[block] - design.spares, 0))
        return design.units - state.busy[block] - state.queue.count(block) - awaiting_spares

    def _dispatched(self, busy: tuple[int, ...], queue: tuple[int, ...], orders: tuple[int, ...]) -> _State:
        left = []
        for block in queue if sum(busy) < self._crews else ():
            if sum(busy) < self._crews and busy[block] < self._designs[block].crews:
                busy = _changed(busy, block, 1)
            else:
                left.append(block)
            queue = tuple(left)
        return _State(busy, queue, orders)

    def _failing(self, state: _State, block: int, count: int, rate: float) -> Move:
        design, ready, orders = self._designs[block], count, state.orders
        if design.waits:
            ready, orders = int(min(max(design.spares - orders[block], 0), count)), _changed(orders, block, count)
        jobs = (block,) * ready * bool(design.unit.repair)
        return self._dispatched(state.busy, state.queue + jobs, orders), rate, block, count

    def _moves(self, state: _State) -> Iterator[Move]:
        for block, design in enumerate(self._designs):
            unit, working = design.unit, self._working(state, block)
            assert unit.rate
            own_rate, resting = unit.rate * (1 - unit.common_cause), max(working - design.running, 0)
            if working:
                for failed, chance in enumerate(calls(resting if unit.start_failure else 0, unit.start_failure)):
                    yield self._failing(state, block, 1 + failed, (working - resting) * own_rate * chance)
            if resting and design.dormancy:
                yield self._failing(state, block, 1, resting * design.dormancy * own_rate)
            if working and unit.common_cause:
                yield self._failing(state, block, working, unit.rate * unit.common_cause)
            if busy := state.busy[block]:
                repaired = self._dispatched(_changed(state.busy, block, -1), *state[1:])
                yield repaired, busy / mean_of(unit.repair), block, 0
            if orders := state.orders[block]:
                jobs = (block,) * bool(orders > design.spares and unit.repair)
                arrived = self._dispatched(state.busy, state.queue + jobs, _changed(state.orders, block, -1))
                yield arrived, orders / mean_of(unit.lead), block, 0


def most_states(designs: Sequence[BlockDesign]) -> float:
    """Every order of the jobs, with every count of spares on their way. For one block, that is the number itself."""
    orders, queues = 1.0, [1.0]  # the queues of each length
    for design in designs:
        jobs = design.units * bool(design.unit.repair)
        if design.waits:
            orders *= design.spares + 1 + (design.units / 2 if jobs and len(designs) == 1 else design.units)
        longer = [0.0] * (len(queues) + jobs)
        for own in range(jobs + 1):
            for others, count in enumerate(queues):
                longer[own + others] += math.comb(own + others, own) * count
        queues = longer
        if orders * sum(queues) > MOST_STATES and len(designs) > 1:
            return math.inf
    return orders * sum(queues)


def refuse_beyond(states: float, most: int) -> None:
    if states > most:
        cause = f"would need a Markov chain of {states:,.0f} states, and the limit is {most:,}"
        raise InputError(f"{cause}; allow fewer units or spares")


@functools.lru_cache(maxsize=4096)
def by_chain(design: BlockDesign, needs: Sequence[int]) -> LongRun:
    workshop = Workshop([design], math.inf)
    return workshop.chain.long_run(workshop.shares, workshop.working[:, 0], needs)
