"""Units that wait for nothing, by renewal-reward: any lifetime, and any time to repair."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optmaint.models.system.block import Block, mean_of
from optmaint.models.system.design import BlockDesign, LongRun
from optmaint.models.system.voting import fewer_than
from optmaint.numerics.arrays import Numbers


class Unit(NamedTuple):
    """One unit's share of time down, and its frequencies."""

    down: Numbers
    stops: Numbers  # those that take time
    failures: Numbers
    planned: Numbers


def one_life(unit: Block, age: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    """The chances that it ends in a failure and at `age`, and its mean length."""
    assert unit.lifetime
    if type(age) is float and age == math.inf:
        return 1.0, 0.0, unit.lifetime.mean_life
    survives = unit.lifetime.sf(age)
    # At the very start of life an integral of S is rounding noise, but there its bounds are tight.
    length = np.fmin(np.fmax(unit.lifetime.restricted_mean(age), np.minimum(age, 1e300) * survives), age)
    return unit.lifetime.cdf(age), survives, length


def alone(unit: Block, age: Numbers, wait: float = 0.0) -> Unit:
    """A unit that always runs when it can. Each stop lasts `wait` longer."""
    repair, preventive = mean_of(unit.repair) + wait, mean_of(unit.preventive) + wait
    if unit.lifetime is None:
        down = 1 - (1.0 if unit.availability is None else unit.availability)
        return Unit(down, repair and down / repair, repair and down / repair, 0.0)
    fails, survives, life = one_life(unit, age)
    stopped = fails * repair + survives * preventive
    cycles = 1 / (life + stopped)
    stops = fails * (repair > 0) + survives * (preventive > 0)
    return Unit(stopped * cycles, stops * cycles, fails * cycles, survives * cycles)


def independent(design: BlockDesign, needs: Sequence[int]) -> LongRun:
    """Hot units with a crew each. Their spares are always there, or always on order."""
    unit, units = design.unit, design.units
    down, stops, failures, planned = alone(unit, design.age, mean_of(unit.lead) if design.spares == 0 else 0.0)
    below, falls = zip(*[fewer_than(needed, units, down, stops) for needed in needs], strict=True)
    return LongRun(below, falls, units * failures, units * planned)


def never_down(design: BlockDesign, needs: Sequence[int]) -> LongRun:
    """Stops that take no time."""
    unit, wear = design.unit, design.wear(design.units)
    fails, survives, life = one_life(unit, design.age)
    struck_at_rest = unit.common_cause * (unit.rate or 0.0) * (design.units - wear)
    below = [float(needed > design.units) for needed in needs]
    return LongRun(below, [0.0] * len(needs), wear * fails / life + struck_at_rest, wear * survives / life)
