"""A selection in numbers that a solver can take, however far apart its own are.

A choice may be barred by a cost of 1e20, beside unreliabilities of 1e-15. So options that cannot fit are taken out,
what is common to a row is set aside, and what is left is measured against the room and the total that matter.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem import Limit
from optmaint.problem.structures import Selection
from optmaint.solvers.algebraic.selection.lagrangian import Dual, lagrangian_dual

# Amounts are cut off at this many times the total that matters. That only relaxes the problem.
CAP = 1e6
# Totals are scaled to this, so that the solvers' absolute tolerances are relative ones of 1e-12.
SIZE = 1e3
_ROUNDING = 2e-13


@dataclass(frozen=True)
class Scaled:
    """Minimise `base` + `unit`·Σ costs, with Σ uses ≤ room. `options` are the places in the selection."""

    options: IntArray
    rows: IntArray
    counts: IntArray
    joined: np.ndarray
    extra: FloatArray  # each option's cost above the least of its row
    base: float
    unit: float
    uses: FloatArray  # one row for each limit that can bind
    room: FloatArray
    sizes: FloatArray  # of every limit; infinite for one that cannot bind

    @cached_property
    def costs(self) -> FloatArray:
        return np.minimum(self.extra / self.unit, CAP)

    @cached_property
    def dual(self) -> Dual:
        return lagrangian_dual(self.rows, self.counts, self.costs, self.uses, self.room)

    @property
    def prices(self) -> FloatArray:
        """The fall in the bound for each unit by which a limit is eased."""
        prices = np.zeros(len(self.sizes))
        prices[np.isfinite(self.sizes)] = self.dual.prices
        return prices * self.unit / self.sizes


def weighted(selection: Selection, weights: Mapping[str, float]) -> FloatArray:
    return sum((weight * selection.amounts[name] for name, weight in weights.items()), np.zeros(len(selection.rows)))


def _fitting(selection: Selection, limits: Sequence[Limit]) -> np.ndarray:
    """Whether each option, or a blend with it, leaves enough of every limit for the least that the other rows use."""
    rows, counts = selection.rows, selection.row_counts
    starts = np.searchsorted(rows, np.arange(len(counts)))
    fits = np.ones(len(rows), dtype=bool)
    blend_fits = ~fits if selection.joined is None else selection.joined.copy()
    for limit in limits:
        uses = limit.sign * selection.amounts[limit.metric]
        within = uses <= (_room(limit) - _of_the_others(np.minimum.reduceat(uses, starts), counts))[rows]
        fits &= within
        blend_fits &= within | np.roll(within, -1)
    return fits | blend_fits | np.roll(blend_fits, 1)


def _room(limit: Limit) -> float:
    return limit.sign * limit.bound + _ROUNDING * abs(limit.bound)


def _of_the_others(amounts: FloatArray, counts: IntArray) -> FloatArray:
    """The total less one of each row; summed anew, since one amount may drown all the others."""
    totals = counts * amounts
    before, after = np.cumsum(np.append(0, totals[:-1])), np.cumsum(np.append(0, totals[:0:-1]))[::-1]
    return before + after + (counts - 1) * amounts


def scaled(
    selection: Selection, weights: Mapping[str, float], limits: Sequence[Limit], leeway: float = 0.0
) -> Scaled | None:
    """None if some row has no option that fits. One that is past a limit by at most the share `leeway` stays in."""
    eased = [replace(each, bound=each.bound + each.sign * leeway * abs(each.bound)) for each in limits]
    options, counts = np.flatnonzero(_fitting(selection, eased)), selection.row_counts
    rows = selection.rows[options]
    if not np.bincount(rows, minlength=len(counts)).all():
        return None
    starts, uses, room, sizes = np.searchsorted(rows, np.arange(len(counts))), [], [], []
    for limit in limits:
        amounts = limit.sign * selection.amounts[limit.metric][options]
        least, most = np.minimum.reduceat(amounts, starts), np.maximum.reduceat(amounts, starts)
        if counts @ most <= _room(limit):
            sizes.append(np.inf)
            continue
        common = np.clip(0, least, most)
        amounts, left = amounts - common[rows], _room(limit) - counts @ common
        # Amounts of both signs can cancel, so there the room says nothing of their size.
        mixed = float(counts @ (most - common)) if (least < common).any() and (most > common).any() else 0.0
        sizes.append(size := max(abs(left), mixed / CAP) or float(np.abs(amounts).max()) or 1.0)
        uses.append(np.clip(amounts, -1e3 * max(size, mixed), CAP * size) / size)
        room.append(left / size)
    costs = weighted(selection, weights)[options]
    least = np.minimum.reduceat(costs, starts)
    extra = costs - least[rows]
    unit = float(counts @ np.abs(least)) or float(extra[extra > 0].min(initial=1.0))
    joined = np.zeros(len(rows), dtype=bool)
    if selection.joined is not None:
        joined[:-1] = selection.joined[options[:-1]] & (np.diff(options) == 1)
    shaped = np.reshape(uses, (-1, len(rows)))
    return Scaled(
        options, rows, counts, joined, extra, float(counts @ least), unit, shaped, *map(np.array, (room, sizes))
    )
