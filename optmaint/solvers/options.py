"""The table of options: tabulated points along curves, from which exact methods choose and prove their bounds.

An *option* is a policy with its values. A *curve* is a design whose last decision is left free, and an option lies at
one *point* of it. A design without a free decision is a curve of one point. A *row* is whoever picks one option: a
fleet's asset, or a system's part.

A *cell* reaches from an option to the next. It is *open* if it holds policies that the table does not list. What is
proved about the options holds for the whole problem only once it also holds in every open cell, where `floors` bounds
the values from below. `split` tightens that bound.

For example, ages 2 and 3 have an open cell between them, and 2 and 3 units do not. The floors come from the slopes of
the neighbouring cells (see `numerics/envelope.py`). So every bound assumes that the points resolve the curve: that no
dip hides within a cell without showing in those slopes. A model's landmarks vouch for that.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from optmaint.numerics import envelope
from optmaint.numerics.arrays import FloatArray, IntArray, Numbers, with_limits
from optmaint.numerics.tolerances import ROUNDING

Columns = dict[str, FloatArray]
# The exact values at new points. Each of some options has a row of points on its own curve. The result has a row for
# each of the table's values, and a column for each point, in the order of `points.ravel()`.
Evaluate = Callable[["OptionTable", FloatArray], FloatArray]

# The spacings: how far apart the policies on a curve are.
CONTINUOUS, INTEGER, ISOLATED = 0.0, 1.0, math.inf


@dataclass(frozen=True)
class OptionTable:
    """Options in the order of row, curve and point. Every array has an entry for each option. "Never" is infinity."""

    row: IntArray
    curve: IntArray
    point: FloatArray
    spacing: FloatArray  # of the policies from this option to the next
    values: FloatArray  # a row for each metric or feature
    names: tuple[str, ...] = ()  # of those rows, if they are metrics
    sd: Columns = field(default_factory=dict)  # the standard deviations of the metrics that are simulated

    @classmethod
    def of(
        cls, point: FloatArray, values: FloatArray, spacing: Numbers, row: Numbers = 0, curve: Numbers = 0, **more: Any
    ) -> Self:
        """A table of options that come in any order, and perhaps twice. `more` are the other fields.

        The cells on both sides of an option whose `spacing` is `ISOLATED` are closed. So is the cell from a curve's
        last finite point to "never", if its two ends have the same values.
        """
        rows, curves, spacings = (np.full(len(point), each) for each in (row, curve, spacing))
        table = cls(rows, curves, point, spacings, values, **more)._in_order()
        spacings = np.maximum(table.spacing, np.append(table.spacing[1:], CONTINUOUS))
        tails = np.flatnonzero(np.isinf(table.point[1:]))
        is_flat = np.isclose(table.values[:, tails], table.values[:, tails + 1], rtol=ROUNDING, atol=0).all(axis=0)
        spacings[tails[is_flat]] = ISOLATED
        return replace(table, spacing=spacings)

    @staticmethod
    def stacked(tables: Sequence["OptionTable"], names: Sequence[str] = ()) -> "OptionTable":
        """The tables' rows, numbered through. With `names`, only those metrics are kept."""

        def joined(parts: Sequence[Any]) -> Any:
            return np.concatenate([np.zeros(0, dtype=int), *parts])

        firsts = np.cumsum([0, *(table.row[-1] + 1 for table in tables)])
        metrics = [joined([table.metrics[name] for table in tables]) for name in names]
        simulated = [name for name in names if any(name in table.sd for table in tables)]
        return OptionTable(
            joined([table.row + first for table, first in zip(tables, firsts, strict=False)]),
            joined([table.curve for table in tables]),
            joined([table.point for table in tables]),
            joined([table.spacing for table in tables]),
            np.array(metrics) if names else np.hstack([table.values for table in tables]),
            tuple(names),
            {name: joined([table.sd.get(name, np.zeros(len(table))) for table in tables]) for name in simulated},
        )

    def __len__(self) -> int:
        return len(self.point)

    @cached_property
    def metrics(self) -> Columns:
        return dict(zip(self.names, self.values, strict=True))

    def metrics_at(self, option: int) -> dict[str, float]:
        return dict(zip(self.names, self.values[:, option].tolist(), strict=True))

    @cached_property
    @with_limits
    def is_open(self) -> np.ndarray:
        """Whether there are policies between each option and the next. Every proof rests on this definition."""
        least_width = np.maximum(self.spacing, ROUNDING * np.abs(self.point))
        return self._curve_goes_on & (np.diff(self.point, append=math.nan) > least_width)

    @property
    def _curve_goes_on(self) -> np.ndarray:
        """Whether the next option is on the same curve."""
        return (np.diff(self.row, append=-1) == 0) & (np.diff(self.curve, append=-1) == 0)

    @cached_property
    def stretch(self) -> IntArray:
        """Each option's stretch, numbered from 0. A stretch is a run of options with open cells between them."""
        return np.cumsum(~np.roll(self.is_open, 1)) - 1

    def floors(self, values: FloatArray) -> FloatArray:
        """One or more rows of values, lowered until the straight line across each open cell is below the curve."""
        if not (values.size and self.is_open.any()):
            return values
        points, is_open = (np.tile(each, values.size // len(self)) for each in (self.point, self.is_open))
        return envelope.lower_envelope(points, values.ravel(), is_open).reshape(values.shape)

    def listing(self, options: np.ndarray) -> Self:
        """Only these options, by index or mask. `is_open` is then meaningless; `taking` and `without` keep it true."""
        options = np.flatnonzero(options) if options.dtype == bool else options
        arrays = {
            name: getattr(self, name).take(options, -1) for name in ("row", "curve", "point", "spacing", "values")
        }
        return replace(self, **arrays, sd={name: each[options] for name, each in self.sd.items()})

    def taking(self, kept: np.ndarray) -> Self:
        """The options in a mask, and only the cells between two of them. The other policies are ruled out."""
        return replace(self, spacing=np.where(np.roll(kept, -1), self.spacing, ISOLATED)).listing(kept)

    def without(self, dropped: Numbers) -> Self:
        """Less the options in a mask. The policies around them still count, so the cells beside them merge."""
        if not dropped.any():
            return self
        kept = np.flatnonzero(~dropped)
        return replace(self.listing(kept), spacing=np.maximum.reduceat(self.spacing, kept))

    def finite(self) -> Self:
        """Less the options at which some value is infinite or undefined."""
        return self.without(~np.isfinite(self.values).all(axis=0))

    def _in_order(self) -> Self:
        """Sorted, with each option once."""
        table = self.listing(np.lexsort((self.point, self.curve, self.row)))
        return table.without(np.roll(table._curve_goes_on & (table.point == np.roll(table.point, -1)), 1))

    def plus(self, options: IntArray, points: FloatArray, evaluate: Evaluate) -> Self:
        """With a row of new `points` on the curve of each of these options. They come last, so out of order."""
        if not len(options):
            return self
        return replace(
            self.listing(np.append(np.arange(len(self)), np.repeat(options, points.shape[1]))),
            point=np.append(self.point, points),
            values=np.hstack([self.values, evaluate(self.listing(options), points)]),
        )

    def split(self, cells: IntArray, evaluate: Evaluate, *, twice: bool = False) -> Self:
        """With each of some open cells, given by its first option, cut into four; or `twice`, into sixteen."""
        if not len(cells):
            return self
        points = envelope.splits(self.point, cells)
        if twice:
            ends = np.column_stack([self.point[cells], points, self.point[cells + 1]])
            quarters = np.arange(ends.size).reshape(ends.shape)[:, :-1].ravel()
            points = np.sort(np.hstack([points, envelope.splits(ends.ravel(), quarters).reshape(len(cells), -1)]))
        points = np.where(self.spacing[cells, None] == INTEGER, np.round(points), points)
        return self.plus(cells, points, evaluate)._in_order().finite()


def matrix_of(metrics: Mapping[str, Numbers], names: Sequence[str], shape: tuple[int, ...]) -> FloatArray:
    """A table's `values`, from metrics that broadcast to the `shape` of its points."""
    values = np.empty((len(names), *shape))
    for place, name in enumerate(names):
        values[place] = metrics[name]
    return values.reshape(len(names), -1)
