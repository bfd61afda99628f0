"""Dekker's smoothing of a manufacturer's table."""

import numpy as np

from optmaint.lifetimes.families import BoundedExponential
from optmaint.lifetimes.tabulated import PiecewiseLinear
from optmaint.numerics import minimize
from optmaint.numerics.arrays import FloatArray

# The paper compares the curves every tenth of a year, over five years.
_STEPS = 50


def smoothed(table: PiecewiseLinear) -> BoundedExponential:
    """The bounded exponential nearest to the table, by least squares."""
    limit = float(table.kinks[-1])
    ages = np.linspace(0, limit, _STEPS + 1)

    def squares(logs: FloatArray) -> FloatArray:
        return np.array(
            [((BoundedExponential(np.exp(each), limit).cdf(ages) - table.cdf(ages)) ** 2).sum() for each in logs]
        )

    return BoundedExponential(
        float(np.exp(minimize.global_minimum(squares, np.linspace(-60, 14, 75), minimize.zoom)[0])), limit
    )
