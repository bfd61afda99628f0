"""The Lagrangian bound of a selection under shared limits."""

import math
from typing import NamedTuple

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.solvers.algebraic.selection import direct

_MOST_CUTS = 300
_DEAREST = 1e10


class Dual(NamedTuple):
    bound: float  # on the least cost; infinite if the limits cannot be met
    prices: FloatArray
    reduced_costs: FloatArray  # what picking each option adds to the bound


def row_minima(values: FloatArray, starts: IntArray, rows: IntArray) -> tuple[FloatArray, IntArray]:
    """The least value of each row, and the first place that has it."""
    least = np.minimum.reduceat(values, starts)
    places = np.flatnonzero(values == least[rows])
    return least, places[np.searchsorted(places, starts)]


def lagrangian_dual(rows: IntArray, counts: IntArray, costs: FloatArray, uses: FloatArray, room: FloatArray) -> Dual:
    """Minimise the costs with `uses` (one row a limit) within `room`, all scaled so that totals are about 1.

    At any prices the rows part, and each takes its cheapest option. That gives a bound, which is concave in the prices,
    and Kelley's cutting planes find its top in a few dozen passes over the options.
    """
    starts = np.searchsorted(rows, np.arange(len(counts)))
    prices: FloatArray = np.zeros(len(room))
    best, ceiling = Dual(-math.inf, prices, costs), 1.0
    slopes, levels = [], []
    for _ in range(_MOST_CUTS):
        used = prices @ uses
        least, picks = row_minima(costs + used, starts, rows)
        if (bound := float(counts @ least - prices @ room)) > best.bound:
            best = Dual(bound, prices, costs + used - least[rows])
        if counts @ np.minimum.reduceat(used, starts) - prices @ room > 1e-11 * prices.sum():
            return best._replace(bound=math.inf)  # even the limits' weighted sum cannot be met
        slopes.append(uses[:, picks] @ counts - room)
        levels.append(float(counts @ costs[picks]))
        if len(room) == 0:
            break
        while True:
            top, prices = _top_of_cuts(np.array(slopes), np.array(levels), ceiling)
            # The box on the prices grows only once the best within it is nearly known.
            if ceiling >= _DEAREST or prices.max() < ceiling or top - best.bound > 0.01 * (1 + abs(best.bound)):
                break
            ceiling *= 10
        if top - best.bound <= 1e-11 * (1 + abs(best.bound)) + 1e-15 * prices.sum():
            break
    return best


def _top_of_cuts(slopes: FloatArray, levels: FloatArray, ceiling: float) -> tuple[float, FloatArray]:
    """The highest point below all the planes, with prices from 0 to `ceiling`."""
    if slopes.shape[1] == 1:
        rising = slopes[:, 0] > 0
        crossings = (levels[~rising] - levels[rising, None]) / (slopes[rising] - slopes[~rising, 0])
        prices = np.clip(np.append([0, ceiling], crossings), 0, ceiling)
        heights = (levels[:, None] + slopes * prices).min(axis=0)
        return float(heights.max()), prices[[heights.argmax()]]
    cuts, count = slopes.shape
    box = np.append(-math.inf, np.zeros(count)), np.append(math.inf, np.full(count, ceiling))
    planes, below = np.column_stack([np.ones(cuts), -slopes]), (np.full(cuts, -math.inf), levels)
    if (top := direct.minimum(-np.eye(count + 1)[0], box, planes, below, presolve="off")[0]) is None:
        return -math.inf, np.zeros(count)  # any prices give a valid bound, so the best so far stands
    prices = np.maximum(top[1:], 0)
    return float((levels + slopes @ prices).min()), prices
