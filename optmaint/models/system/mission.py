"""A block in a mission: from new, with no repair, the chance that fewer units work at its end than are needed."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from optmaint.models.system.block import Block
from optmaint.models.system.design import BlockDesign, calls
from optmaint.models.system.sums_of_lives import sums_within
from optmaint.models.system.voting import fewer_than
from optmaint.numerics import markov
from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Run
from optmaint.simulation.jackknife import BATCHES, replicates

_MISSIONS_IN_A_HORIZON = 2_000
_MOST_AT_ONCE = 200_000  # lives


def chance_to_fail(unit: Block, time: float) -> float:
    return float(unit.lifetime.cdf(time)) if unit.lifetime else 1 - (unit.reliability or 0.0)


def has_formula(design: BlockDesign) -> bool:
    is_cold = not design.dormancy and design.running == design.unit.required
    return design.running == design.units or bool(design.unit.rate) or is_cold


def lost(design: BlockDesign, needs: Sequence[int], time: float) -> Sequence[float]:
    return _lost(BlockDesign(*design[:4]), needs, time)


@functools.lru_cache(maxsize=4096)
def _lost(design: BlockDesign, needs: Sequence[int], time: float) -> Sequence[float]:
    unit = design.unit
    if design.running == design.units and not unit.common_cause:
        return [float(fewer_than(needed, design.units, chance_to_fail(unit, time), 0.0)[0]) for needed in needs]
    if unit.rate:
        chances = _working_at(design, time)
        return [min(float(chances[:needed].sum()), 1.0) for needed in needs]
    return [_cold(design, time)] * len(needs)


def _working_at(design: BlockDesign, time: float) -> FloatArray:
    """Exponential lives: the chance of each count of working units, from a chain that only falls."""
    unit, rates = design.unit, np.zeros((design.units + 1, design.units + 1))
    assert unit.rate
    own_rate = unit.rate * (1 - unit.common_cause)
    for working in range(1, design.units + 1):
        resting = max(working - design.running, 0)
        stopping, chances = (working - resting) * own_rate, calls(resting, unit.start_failure, unit.switch_reliability)
        rates[working, working - 1 - np.arange(resting + 1)] += stopping * np.array(chances)
        rates[working, working - 1] += resting * design.dormancy * own_rate
        attempts = sum((unit.switch_reliability * unit.start_failure) ** failed for failed in range(resting))
        rates[working, 0] += unit.rate * unit.common_cause + stopping * attempts * (1 - unit.switch_reliability)
    return markov.transient(rates, time)[0][-1]


def _cold(design: BlockDesign, time: float) -> float:
    """Each running position is a renewal process, and together they may call on no more units than rest."""
    unit, resting = design.unit, design.units - design.running
    assert unit.lifetime
    if design.running == 1 and unit.switch_reliability == 1 and not unit.start_failure:
        return float(sums_within(unit.lifetime, time, range(design.units, design.units + 1))[0])
    tails = np.append(1.0, sums_within(unit.lifetime, time, range(1, resting + 2)))
    one, failures = np.maximum(-np.diff(tails, append=0), 0), np.ones(1)  # the last chance is of that many or more
    for _ in range(design.running):
        failures = np.convolve(failures, one)
        failures = np.append(failures[: resting + 1], failures[resting + 1 :].sum())
    # The chance that so many failures cannot all be covered, with one more resting unit each time round.
    uncovered, switch = np.append(0.0, np.ones(resting + 1)), unit.switch_reliability
    for _ in range(resting):
        called = unit.start_failure * uncovered[1:] + (1 - unit.start_failure) * uncovered[:-1]
        uncovered[1:] = 1 - switch + switch * called
    return min(float(failures @ uncovered), 1.0)


def simulated(design: BlockDesign, needs: Sequence[int], time: float, run: Run) -> FloatArray:
    """The `replicates` of each chance."""
    missions, size = math.ceil(run.effort * _MISSIONS_IN_A_HORIZON / BATCHES), _MOST_AT_ONCE // design.units
    counts = np.zeros((BATCHES, len(needs)))
    for batch in range(BATCHES):
        rng = np.random.default_rng(np.random.SeedSequence(run.seed, spawn_key=(*run.stream, batch)))
        for start in range(0, missions, size):
            working = _fly(design, time, min(size, missions - start), rng)
            counts[batch] += (working[:, None] < needs).sum(axis=0)
    return np.minimum(replicates(counts / missions, np.full(len(needs), 1 / missions)), 1)


def _fly(design: BlockDesign, time: float, missions: int, rng: np.random.Generator) -> np.ndarray:
    """The units that work at the end of each mission. Resting ones are called in order, as a position falls free."""
    unit = design.unit
    assert unit.lifetime
    lives = unit.lifetime.age_at(rng.standard_exponential((design.units, missions)))
    ends, every = lives[: design.running].T.copy(), np.arange(missions)
    resting, is_lost = np.zeros(missions, dtype=int), np.zeros(missions, dtype=bool)
    for life in lives[design.running :]:
        first = ends.argmin(axis=1)
        needed_at = ends[every, first]
        left = life - design.dormancy * np.minimum(needed_at, time)
        is_called = (needed_at <= time) & (left > 0)
        resting += (needed_at > time) & (left > 0)
        is_lost |= is_called & (rng.random(missions) >= unit.switch_reliability)
        ends[every, first] += left * (is_called & (rng.random(missions) >= unit.start_failure))
    return ((ends > time).sum(axis=1) + resting) * ~is_lost
