"""A knapsack in numbers that a solver can take, however far apart its own are.

A choice may be barred by a cost of 1e20, beside unreliabilities of 1e-15. So options that cannot fit are taken out,
and what is common to a row is set aside. Each limit is then divided by what is left of its right-hand side, and the
costs by about the optimum.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.solvers.algebraic.selection.knapsack import Knapsack
from optmaint.solvers.algebraic.selection.lagrangian import Dual, lagrangian_dual, row_starts

# Amounts are cut off at this many times the total that matters. That only relaxes the problem.
CAP = 1e6
_MOST_RELIEF = 1e3  # the same, for a negative use of a limit
_LARGEST_BOUND = 100  # in units of cost; beyond it the unit is too small
_ROUNDING_OF_A_TOTAL = 2e-13  # by this share a limit is eased, so that a plan which meets it exactly stays in


@dataclass(frozen=True, kw_only=True)
class Scaled(Knapsack):
    """The knapsack as it is solved, with only the limits that can bind. The true cost is `base` + `unit`·Σ costs."""

    options: IntArray  # their places in the original
    extra: FloatArray  # each option's true cost above the least of its row
    base: float
    unit: float
    sizes: FloatArray  # by which each of the original limits was divided; infinite for one that cannot bind

    @cached_property
    def dual(self) -> Dual:
        return lagrangian_dual(self.rows, self.counts, self.costs, self.uses, self.rhs)

    @property
    def duals(self) -> FloatArray:
        """The fall in the bound for each unit by which a limit is eased, in the original units."""
        duals = np.zeros(len(self.sizes))
        duals[np.isfinite(self.sizes)] = self.dual.multipliers
        return duals * self.unit / self.sizes

    def magnitude(self, cost: float) -> float:
        """The size of the whole objective at a sum of `costs`. A relative gap is a share of this."""
        return abs(self.base / self.unit + cost)

    def in_unit(self, unit: float) -> "Scaled":
        return replace(self, unit=unit, costs=np.minimum(self.extra / unit, CAP))

    def in_proportion(self) -> "Scaled":
        """The problem in a unit of cost that is about the size of its optimum."""
        problem = self
        while _LARGEST_BOUND < problem.dual.bound < math.inf:
            problem = problem.in_unit(problem.unit * problem.dual.bound)
        return problem


def _with_rounding(rhs: FloatArray) -> FloatArray:
    return rhs + _ROUNDING_OF_A_TOTAL * np.abs(rhs)


def _fitting(knapsack: Knapsack, leeway: float) -> np.ndarray:
    """Whether each option, or a blend with it, leaves enough of every limit for the least that the other rows use."""
    rows, starts = knapsack.rows, row_starts(knapsack.rows)
    fits, blend_fits = np.ones(len(rows), dtype=bool), np.full(len(rows), knapsack.joined)
    for uses, rhs in zip(knapsack.uses, _with_rounding(knapsack.rhs + leeway * np.abs(knapsack.rhs)), strict=True):
        within = uses <= (rhs - _of_the_others(np.minimum.reduceat(uses, starts), knapsack.counts))[rows]
        fits &= within
        blend_fits &= within | np.roll(within, -1)
    return fits | blend_fits | np.roll(blend_fits, 1)


def _of_the_others(amounts: FloatArray, counts: IntArray) -> FloatArray:
    """For each row, the total of all rows but one copy of it. Subtracting would lose the rest beside a huge amount."""
    totals = counts * amounts
    before, after = np.cumsum(np.append(0, totals[:-1])), np.cumsum(np.append(0, totals[:0:-1]))[::-1]
    return before + after + (counts - 1) * amounts


def scaled(knapsack: Knapsack, leeway: float = 0.0) -> Scaled | None:
    """None if some row has no option that fits. One that is past a limit by at most the share `leeway` stays in."""
    options = np.flatnonzero(_fitting(knapsack, leeway))
    rows, counts = knapsack.rows[options], knapsack.counts
    if not np.bincount(rows, minlength=len(counts)).all():
        return None
    starts, uses, rhs, sizes = row_starts(rows), [], [], []
    for amounts, most_in_all in zip(knapsack.uses.take(options, 1), _with_rounding(knapsack.rhs), strict=True):
        least, most = np.minimum.reduceat(amounts, starts), np.maximum.reduceat(amounts, starts)
        if counts @ most <= most_in_all:
            sizes.append(np.inf)
            continue
        common = np.clip(0, least, most)  # what a row uses whichever option it takes: its amount nearest to zero
        amounts, left = amounts - common[rows], most_in_all - counts @ common
        # Amounts of both signs can cancel, so there the right-hand side says nothing of their size.
        mixed = float(counts @ (most - common)) if (least < common).any() and (most > common).any() else 0.0
        usual = np.abs(amounts[amounts != 0]).min() if mixed and not left else abs(left)
        sizes.append(size := max(usual, mixed / CAP) or float(np.abs(amounts).max()) or 1.0)
        uses.append(np.clip(amounts, -_MOST_RELIEF * max(size, mixed), CAP * size) / size)
        rhs.append(left / size)
    least = np.minimum.reduceat(knapsack.costs[options], starts)
    base, extra = float(counts @ least), knapsack.costs[options] - least[rows]
    unit = float(counts @ np.abs(least)) or float(extra[extra > 0].min(initial=1.0))
    joined = np.full(len(knapsack.rows), knapsack.joined)[options] & (np.diff(options, append=-1) == 1)
    fitting = rows, counts, extra, np.reshape(uses, (-1, len(rows))), np.array(rhs), joined
    return Scaled(*fitting, options=options, extra=extra, base=base, unit=1.0, sizes=np.array(sizes)).in_unit(unit)
