"""Sums of a function over whole intervals: Σᵢ f((i + s)·T), for many T at once and as functions of the share s."""

from collections.abc import Callable

import numpy as np

from optmaint.numerics import panels
from optmaint.numerics.arrays import FloatArray, IntArray

# What the last five terms count for when the rest of a sum is taken as an integral from the first of them (Gregory).
END_WEIGHTS = np.array([965, -462, 336, -146, 27]) / 1440
_MOST_AT_ONCE = 20_000  # terms, each at the nodes of a panel


def folded(
    terms: Callable[[FloatArray, IntArray, IntArray], FloatArray],
    intervals: FloatArray,
    counts: IntArray,
    cuts: FloatArray,
) -> Callable[[IntArray, FloatArray], FloatArray]:
    """The sums from i = 1 to each row's count, of functions that are smooth between that row's `cuts` of the share.

    `terms(times, i, row)` stacks its functions along a first axis. The result takes rows and shares.
    """
    rows, left, right = panels.intervals(np.column_stack([0 * intervals, cuts, 0 * intervals + 1]).round(12))
    shares, starts = panels.nodes_between(left, right), np.cumsum([0, *counts[rows]])
    sums: FloatArray | None = None
    for first in range(0, max(starts[-1], 1), _MOST_AT_ONCE):
        places = np.arange(first, min(first + _MOST_AT_ONCE, starts[-1]))
        panel = np.searchsorted(starts, places, side="right") - 1
        index, row = (places - starts[panel] + 1)[:, None], rows[panel, None]
        values = terms((index + shares[panel]) * intervals[row], index, row)
        sums = np.zeros((len(values), *shares.shape)) if sums is None else sums
        if len(firsts := np.flatnonzero(np.diff(panel, prepend=-1))):
            sums[:, panel[firsts]] += np.add.reduceat(values, firsts, axis=1)
    assert sums is not None
    curves = [panels.interpolate(np.append(rows + left, len(intervals)), each) for each in sums]

    def at(row: IntArray, share: FloatArray) -> FloatArray:
        """Each row of shares lies within one panel."""
        panel = curves[0].panel_of(np.minimum(row + share.mean(axis=1), row + 1 - 1e-12))[:, None]
        return np.array([each.on(panel, row[:, None] + share) for each in curves])

    return at
