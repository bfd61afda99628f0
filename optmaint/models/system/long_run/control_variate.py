"""A control variate for the downtime of a block: a quantity whose true mean is zero, and whose error follows its own.

When work starts on a unit while the block has none to spare, an outage follows if a running unit stops first. The
control adds the time by which the work then outlasts each running unit, and takes away what that time is on average.
A unit is taken from the next age on a grid, if it lives to that age, so the average is exact.
"""

import numpy as np

from optmaint.lifetimes import Lifetime
from optmaint.models.system.design import BlockDesign
from optmaint.numerics.arrays import FloatArray, with_limits

AGES = 128


def grid_step(design: BlockDesign) -> float:
    """Zero where the control does not apply."""
    unit = design.unit
    if unit.lifetime is None or unit.lifetime.step or unit.hidden or unit.common_cause:
        return 0.0
    return min(design.age, float(unit.lifetime.quantile(0.999))) / AGES


@with_limits
def expected_overlaps(design: BlockDesign, work: Lifetime | None) -> FloatArray:
    """E (work − the running time that is left)⁺, at each age of the grid."""
    life, ages = design.unit.lifetime, grid_step(design) * np.arange(AGES)
    if not (work and life and ages.any()):
        return np.zeros(AGES)
    lived, surviving = life.restricted_mean(ages), life.sf(ages)
    cuts = np.concatenate([life.kinks[:8], life.quantile(np.array([0.01, 0.5, 0.99])), [design.age]]) - ages[:, None]

    def overlap(time: FloatArray, row: np.ndarray) -> FloatArray:
        return time - (life.restricted_mean(np.minimum(ages[row] + time, design.age)) - lived[row]) / surviving[row]

    return work.expect(overlap, np.full(AGES, np.inf), cuts)
