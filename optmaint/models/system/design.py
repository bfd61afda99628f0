"""One block with its decisions made, and what it does in the long run."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optmaint.models.system.block import Block
from optmaint.numerics.arrays import Numbers, with_limits


class BlockDesign(NamedTuple):
    """A block with a value for each of its decisions. The two times may be arrays, for many policies at once."""

    unit: Block
    units: int
    running: int  # while there are that many; the others rest
    dormancy: float = 0.0  # how fast a resting unit ages, as a share of a running one
    crews: float = math.inf
    spares: float = math.inf
    age: Numbers = math.inf
    test_interval: Numbers = math.inf

    @property
    def is_planned(self) -> bool:
        """Whether units are replaced by age."""
        return self.age != math.inf if type(self.age) is float else bool(np.any(self.age != math.inf))

    @property
    def lives_run_their_course(self) -> bool:
        """Whether each unit stops just when its life ends, or it reaches its age."""
        return not (self.unit.hidden or self.unit.common_cause or self.unit.start_failure)

    @property
    def needs_crews(self) -> bool:
        return bool(self.unit.repair or (self.unit.preventive and self.is_planned))

    @property
    def queues(self) -> bool:
        """Whether a unit may have to wait for one of the block's crews."""
        return self.crews < self.units and self.needs_crews

    @property
    def waits(self) -> bool:
        """Whether a unit may have to wait for a spare."""
        return self.spares < math.inf and self.unit.lead is not None

    @property
    @with_limits
    def tests_to_age(self) -> Numbers:
        """A tested unit is replaced at the last test before it would pass its age."""
        tests = np.maximum(np.floor(np.divide(self.age, self.test_interval) * (1 + 1e-9)), 1)
        return np.where(np.isinf(self.age), math.inf, tests)

    def wear(self, working: Numbers) -> Numbers:
        """The running time that so many working units use up together in a unit of time."""
        running = np.minimum(working, self.running)
        return running + self.dormancy * (working - running)


class LongRun(NamedTuple):
    """For each count of units that is needed: the share of time with fewer working, and how often that begins."""

    below: Sequence[Numbers]
    falls: Sequence[Numbers]
    failures: Numbers
    planned: Numbers  # replacements


def calls(resting: int, start_failure: float, switch: float = 1.0) -> list[float]:
    """When a running unit stops: the chance that just 0, 1, ... `resting` of those called fail to start.

    What is missing from 1 is the chance that a switch-over fails.
    """
    again = switch * start_failure
    return [again**failed * (switch - again) for failed in range(resting)] + [again**resting]
