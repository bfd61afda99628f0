"""A selection in numbers that a solver can take, however far apart its own are.

A choice may be barred by a cost of 1e20, beside unreliabilities of 1e-15. So options that cannot fit are taken out,
and what is common to a row is set aside. Each limit is then divided by what is left of its right-hand side, and the
costs by about the optimum.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem import Limit
from optmaint.problem.structures import Selection
from optmaint.solvers.algebraic.selection.knapsack import Knapsack
from optmaint.solvers.algebraic.selection.lagrangian import Dual, lagrangian_dual, row_starts

# Amounts are cut off at this many times the total that matters. That only relaxes the problem.
CAP = 1e6
_MOST_RELIEF = 1e3  # the same, for a negative use of a limit
_LARGEST_BOUND = 100  # in units of cost; beyond it the unit is too small
_ROUNDING_OF_A_TOTAL = 2e-13  # by this share a limit is eased, so that a plan which meets it exactly stays in


@dataclass(frozen=True)
class Scaled:
    """Minimise `base` + `unit`·Σ costs, with Σ uses ≤ rhs. `options` are the places in the selection."""

    options: IntArray
    rows: IntArray
    counts: IntArray
    joined: np.ndarray
    extra: FloatArray  # each option's cost above the least of its row
    base: float
    unit: float
    uses: FloatArray  # one row for each limit that can bind
    rhs: FloatArray
    sizes: FloatArray  # by which each limit was divided; infinite for one that cannot bind

    @cached_property
    def costs(self) -> FloatArray:
        return np.minimum(self.extra / self.unit, CAP)

    @cached_property
    def dual(self) -> Dual:
        return lagrangian_dual(self.rows, self.counts, self.costs, self.uses, self.rhs)

    @property
    def duals(self) -> FloatArray:
        """The fall in the bound for each unit by which a limit is eased, in the selection's own units."""
        duals = np.zeros(len(self.sizes))
        duals[np.isfinite(self.sizes)] = self.dual.multipliers
        return duals * self.unit / self.sizes

    def magnitude(self, cost: float) -> float:
        """The size of the whole objective at a sum of `costs`. A relative gap is a share of this."""
        return abs(self.base / self.unit + cost)

    def in_proportion(self) -> "Scaled":
        """The problem in a unit of cost that is about the size of its optimum."""
        problem = self
        while _LARGEST_BOUND < problem.dual.bound < math.inf:
            problem = replace(problem, unit=problem.unit * problem.dual.bound)
        return problem

    def knapsack(self, options: IntArray) -> Knapsack:
        """The problem with only these options."""
        return Knapsack(self.rows[options], self.counts, self.costs[options], self.uses[:, options], self.rhs)


def weighted(selection: Selection, weights: Mapping[str, float]) -> FloatArray:
    return sum((weight * selection.amounts[name] for name, weight in weights.items()), np.zeros(len(selection.rows)))


def _fitting(selection: Selection, limits: Sequence[Limit]) -> np.ndarray:
    """Whether each option, or a blend with it, leaves enough of every limit for the least that the other rows use."""
    rows, starts = selection.rows, row_starts(selection.rows)
    fits = np.ones(len(rows), dtype=bool)
    blend_fits = ~fits if selection.joined is None else selection.joined.copy()
    for limit in limits:
        uses = limit.sign * selection.amounts[limit.metric]
        left = _rhs(limit) - _of_the_others(np.minimum.reduceat(uses, starts), selection.row_counts)
        within = uses <= left[rows]
        fits &= within
        blend_fits &= within | np.roll(within, -1)
    return fits | blend_fits | np.roll(blend_fits, 1)


def _rhs(limit: Limit) -> float:
    return limit.sign * limit.bound + _ROUNDING_OF_A_TOTAL * abs(limit.bound)


def _of_the_others(amounts: FloatArray, counts: IntArray) -> FloatArray:
    """The total less one of each row; summed anew, since one amount may drown all the others."""
    totals = counts * amounts
    before, after = np.cumsum(np.append(0, totals[:-1])), np.cumsum(np.append(0, totals[:0:-1]))[::-1]
    return before + after + (counts - 1) * amounts


def scaled(
    selection: Selection, weights: Mapping[str, float], limits: Sequence[Limit], leeway: float = 0.0
) -> Scaled | None:
    """None if some row has no option that fits. One that is past a limit by at most the share `leeway` stays in."""
    options = np.flatnonzero(_fitting(selection, [eased(each, leeway) for each in limits]))
    rows, counts = selection.rows[options], selection.row_counts
    if not np.bincount(rows, minlength=len(counts)).all():
        return None
    starts, uses, rhs, sizes = row_starts(rows), [], [], []
    for limit in limits:
        amounts = limit.sign * selection.amounts[limit.metric][options]
        least, most = np.minimum.reduceat(amounts, starts), np.maximum.reduceat(amounts, starts)
        if counts @ most <= _rhs(limit):
            sizes.append(np.inf)
            continue
        common = np.clip(0, least, most)
        amounts, left = amounts - common[rows], _rhs(limit) - counts @ common
        # Amounts of both signs can cancel, so there the right-hand side says nothing of their size.
        mixed = float(counts @ (most - common)) if (least < common).any() and (most > common).any() else 0.0
        usual = np.abs(amounts[amounts != 0]).min() if mixed and not left else abs(left)
        sizes.append(size := max(usual, mixed / CAP) or float(np.abs(amounts).max()) or 1.0)
        uses.append(np.clip(amounts, -_MOST_RELIEF * max(size, mixed), CAP * size) / size)
        rhs.append(left / size)
    costs = weighted(selection, weights)[options]
    least = np.minimum.reduceat(costs, starts)
    base, extra = float(counts @ least), costs - least[rows]
    unit = float(counts @ np.abs(least)) or float(extra[extra > 0].min(initial=1.0))
    joined = np.zeros(len(rows), dtype=bool)
    if selection.joined is not None:
        joined[:-1] = selection.joined[options[:-1]] & (np.diff(options) == 1)
    matrix = np.reshape(uses, (-1, len(rows)))
    return Scaled(options, rows, counts, joined, extra, base, unit, matrix, np.array(rhs), np.array(sizes))


def eased(limit: Limit, share: float) -> Limit:
    """The limit, looser by a share of its bound."""
    return replace(limit, bound=limit.bound + limit.sign * share * abs(limit.bound))
