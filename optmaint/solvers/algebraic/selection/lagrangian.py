"""The Lagrangian bound of the knapsack in `knapsack.py`, which needs no MILP.

With a dual λ_i ≥ 0 for each limit, the rows are independent, and each takes its cheapest option:

    L(λ) = Σ_r n_r · min_{j in row r} (cost_j + Σ_i λ_i · use_ij) − Σ_i λ_i · rhs_i

No plan costs less than L(λ). L is concave, and each pass over the options gives a plane above it. Kelley's (1960)
cutting-plane method moves to the highest point below those planes, and finds the top of L in a few dozen passes.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from optmaint.errors import SolverError
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem.algebra.program import Box, Program
from optmaint.solvers.algebraic import engines
from optmaint.solvers.algebraic.answer import Effort
from optmaint.solvers.algebraic.selection.knapsack import FINEST, dense_rows

_MOST_CUTS = 300
_LARGEST_DUAL = 1e10
_NEARLY_KNOWN = 0.01  # the relative gap within the box on the duals, at which that box grows
_SUM_ERROR = 1e-11  # the rounding of a sum of about 1, over very many rows
_DUAL_ERROR = 1e-15  # the rounding that each unit of a dual adds to L


class Dual(NamedTuple):
    bound: float  # on the least cost; infinite if the limits cannot be met
    multipliers: FloatArray  # λ
    reduced_costs: FloatArray  # what picking each option adds to the bound


def row_starts(rows: IntArray) -> IntArray:
    """The place of each row's first option."""
    return np.searchsorted(rows, np.arange(rows[-1] + 1))


def row_minima(values: FloatArray, starts: IntArray, rows: IntArray) -> tuple[FloatArray, IntArray]:
    """The least value of each row, and the first place that has it."""
    least = np.minimum.reduceat(values, starts)
    places = np.flatnonzero(values == least[rows])
    return least, places[np.searchsorted(places, starts)]


def lagrangian_dual(rows: IntArray, counts: IntArray, costs: FloatArray, uses: FloatArray, rhs: FloatArray) -> Dual:
    """The highest L(λ). The arguments are a `Knapsack`'s, scaled so that totals are about 1."""
    starts = row_starts(rows)
    duals: FloatArray = np.zeros(len(rhs))
    best, ceiling = Dual(-math.inf, duals, costs), 1.0
    slopes, levels = [], []
    for _ in range(_MOST_CUTS):
        penalties = duals @ uses
        least, picks = row_minima(costs + penalties, starts, rows)
        if (bound := float(counts @ least - duals @ rhs)) > best.bound:
            best = Dual(bound, duals, costs + penalties - least[rows])
        if counts @ np.minimum.reduceat(penalties, starts) - duals @ rhs > _SUM_ERROR * duals.sum():
            return best._replace(bound=math.inf)  # even the limits' weighted sum cannot be met
        if len(rhs) == 0:
            break
        slopes.append(uses[:, picks] @ counts - rhs)
        levels.append(float(counts @ costs[picks]))
        size = 1 + abs(best.bound)
        while True:
            top, duals = _top_of_cuts(np.array(slopes), np.array(levels), ceiling)
            if ceiling >= _LARGEST_DUAL or duals.max() < ceiling or top - best.bound > _NEARLY_KNOWN * size:
                break
            ceiling *= 10
        if top - best.bound <= _SUM_ERROR * size + _DUAL_ERROR * duals.sum():
            break
    return best


def _top_of_cuts(slopes: FloatArray, levels: FloatArray, ceiling: float) -> tuple[float, FloatArray]:
    """Maximise t, with t ≤ level + slopes · λ for each cut, and 0 ≤ λ ≤ `ceiling`. Returns t and λ."""
    cuts, count = slopes.shape
    if count == 1:  # the top is at an end, or where a rising line crosses a falling one
        rising = slopes[:, 0] > 0
        crossings = (levels[~rising] - levels[rising, None]) / (slopes[rising] - slopes[~rising, 0])
        duals = np.clip(np.append([0, ceiling], crossings), 0, ceiling)
        heights = (levels[:, None] + slopes * duals).min(axis=0)
        return float(heights.max()), duals[[heights.argmax()]]
    box = Box(np.append(-math.inf, np.zeros(count)), np.append(math.inf, np.full(count, ceiling)))
    below_the_cuts = dense_rows(np.column_stack([np.ones(cuts), -slopes]), high=levels)
    program = Program(box, np.zeros(count + 1, dtype=bool), {}, below_the_cuts, dense_rows(-np.eye(1, count + 1)))
    with suppress(SolverError):
        if (top := engines.solve(program, engines.HIGHS, Effort(), [FINEST | {"presolve": "off"}]).point) is not None:
            duals = np.maximum(top[1:], 0)
            return float((levels + slopes @ duals).min()), duals
    return -math.inf, np.zeros(count)  # any duals give a valid bound, so the best so far stands
