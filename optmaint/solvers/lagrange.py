"""The Lagrangian bound of a selection under shared limits."""

import math
from typing import NamedTuple

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray

_MOST_CUTS = 300
_DEAREST = 1e7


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
    from scipy.optimize import linprog

    starts = np.searchsorted(rows, np.arange(len(counts)))
    worst = float(counts @ np.maximum.reduceat(costs, starts))
    best, prices, ceiling = Dual(-math.inf, np.zeros(len(room)), costs), np.zeros(len(room)), 1.0
    slopes, levels = [], []
    for _ in range(_MOST_CUTS):
        priced = costs + prices @ uses
        least, picks = row_minima(priced, starts, rows)
        if (bound := float(counts @ least - prices @ room)) > best.bound:
            best = Dual(bound, prices, priced - least[rows])
        if bound > worst + 1e-9 * (1 + abs(worst) + prices.sum()):
            return best._replace(bound=math.inf)
        slopes.append(uses[:, picks] @ counts - room)
        levels.append(float(counts @ costs[picks]))
        if len(room) == 0:
            break
        cuts = np.column_stack([np.ones(len(slopes)), -np.array(slopes)])
        while True:
            top = linprog(-np.eye(len(room) + 1)[0], cuts, levels, bounds=[(None, None)] + [(0, ceiling)] * len(room))
            # The box on the prices grows only once the best within it is nearly known.
            settled = not top.success or top.x[0] - best.bound <= 1e-9 * (1 + abs(best.bound))
            if not top.success or ceiling >= _DEAREST or top.x[1:].max() < ceiling or top.x[0] - best.bound > 0.01:
                break
            ceiling *= 10
        if settled:
            break
        prices = top.x[1:]
    return best
