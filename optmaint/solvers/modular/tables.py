"""A part's policies as a table of options, whose values are the part's features.

The *features* are the numbers of a part from which the model combines the system's metrics, such as its cost rate and
its chance of being down. A `Family` is some designs of a part, its *variants*, that are evaluated together.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optmaint.numerics import dominance
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem import Decisions
from optmaint.problem.modular import Family
from optmaint.solvers.options import CONTINUOUS, ISOLATED, OptionTable

_MOST_COMPARED = 24  # features; dominance in more of them is rare
_MOST_COMPARISONS = 3e7  # of cells with efficient options
_CHUNK = 20_000  # points that are evaluated at once

# The features of a family's variants at some points: a row for each feature.
Source = Callable[[IntArray, FloatArray], FloatArray]


@dataclass(frozen=True)
class Curves:
    """All the variants of a part's families, numbered through. Each is a curve, or without a line, one point."""

    families: Sequence[Family]
    sources: Sequence[Source]

    @cached_property
    def starts(self) -> IntArray:
        return np.cumsum([0, *(family.count for family in self.families)])

    def place_of(self, curve: int) -> int:
        """The place of a curve's family."""
        return int(np.searchsorted(self.starts, curve, side="right")) - 1

    def family(self, curve: int) -> Family:
        return self.families[self.place_of(curve)]

    def policy(self, curve: int, point: float) -> Decisions:
        place = self.place_of(curve)
        return self.families[place].policy(curve - self.starts[place], point)

    def at(self, curves: IntArray, points: FloatArray) -> FloatArray:
        """The features at a point on each of the `curves`, which are in rising order."""
        ends = np.searchsorted(curves, self.starts).tolist()
        return np.hstack(
            [
                source(curves[low : min(low + _CHUNK, last)] - start, points[low : min(low + _CHUNK, last)])
                for source, start, first, last in zip(self.sources, self.starts, ends, ends[1:], strict=False)
                for low in range(first, last, _CHUNK)
            ]
        )

    def evaluate(self, options: OptionTable, points: FloatArray) -> FloatArray:
        """The features at each option's row of `points`."""
        return self.at(np.repeat(options.curve, points.shape[1]), points.ravel())


def grid_of(family: Family) -> FloatArray:
    """The points at which each of a family's curves is first tabulated."""
    if family.line is None:
        return np.zeros(1)
    line = family.line[1]
    return np.append(
        line.grid if family.is_exact or line.landmarks is None else line.landmarks, [math.inf] * line.never
    )


def count_options(families: Sequence[Sequence[Family]]) -> int:
    return sum(each.count * len(grid_of(each)) for its in families for each in its)


@dataclass(frozen=True, kw_only=True)
class PartTable(OptionTable):
    """The options of one row, which is a part with these `curves`."""

    curves: Curves

    @classmethod
    def on_grids(cls, curves: Curves, grids: Sequence[FloatArray], *, joined: bool = True) -> "PartTable":
        """Each family on its grid. Unless they are `joined`, only these points count, and no cell is open."""
        counts = [family.count for family in curves.families]
        curve = np.repeat(np.arange(sum(counts)), np.repeat(list(map(len, grids)), counts))
        point = np.concatenate([np.tile(grid, count) for grid, count in zip(grids, counts, strict=True)])
        # Nothing is known of a simulated curve beyond its last landmark.
        is_exact = np.repeat([family.is_exact for family in curves.families], counts)[curve]
        spacing = np.where(joined & (is_exact | np.isfinite(point)), CONTINUOUS, ISOLATED)
        return cls.of(point, curves.at(curve, point), spacing, curve=curve, curves=curves).finite()

    @cached_property
    def cells(self) -> IntArray:
        """The open cells, each by its first option. An option with no open cell beside it counts as one."""
        return np.flatnonzero(self.is_open | ~np.roll(self.is_open, 1))

    def around(self, cells: IntArray) -> "PartTable":
        """The table of only these cells and their neighbours."""
        return self.taking(self.kept_around(cells))

    def kept_around(self, cells: IntArray) -> np.ndarray:
        """The cells, with a neighbour on each side, whose slopes bound the envelope."""
        kept = np.zeros(len(self.point), dtype=bool)
        kept[cells] = kept[cells + self.is_open[cells]] = True
        return kept | (np.roll(kept, -1) & self.is_open) | np.roll(kept & self.is_open, 1)

    def undominated(self, values: FloatArray) -> "PartTable":
        """Without what some option beats in every row of `values`."""
        if not 0 < len(values) <= _MOST_COMPARED:
            return self
        front, cells = dominance.efficient(values.T), np.flatnonzero(self.is_open)
        if len(cells) * len(front) > _MOST_COMPARISONS:
            return self
        floors = self.floors(values)
        beaten = np.ones((len(cells), len(front)), dtype=bool)
        for corners, best in zip(np.minimum(floors[:, cells], floors[:, cells + 1]), values[:, front], strict=True):
            beaten &= best <= corners[:, None]
        return self.around(np.union1d(front, cells[~beaten.any(axis=1)]))
