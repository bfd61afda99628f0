"""A part's policies as a table of their features."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from optmaint.numerics import dominance, envelope
from optmaint.numerics.arrays import FloatArray, IntArray, Numbers
from optmaint.problem import Decisions
from optmaint.problem.modular import Family

_MOST_COMPARED = 24  # features; dominance in more of them is rare
_CHUNK = 20_000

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
        """That of its family."""
        return int(np.searchsorted(self.starts, curve, side="right")) - 1

    def family(self, curve: int) -> Family:
        return self.families[self.place_of(curve)]

    def policy(self, curve: int, point: float) -> Decisions:
        place = self.place_of(curve)
        return self.families[place].policy(curve - self.starts[place], point)

    def at(self, curves: IntArray, points: FloatArray) -> FloatArray:
        """The `curves` are in rising order."""
        ends = np.searchsorted(curves, self.starts).tolist()
        return np.hstack(
            [
                source(curves[low : min(low + _CHUNK, last)] - start, points[low : min(low + _CHUNK, last)])
                for source, start, first, last in zip(self.sources, self.starts, ends, ends[1:], strict=False)
                for low in range(first, last, _CHUNK)
            ]
        )


def grid_of(family: Family) -> FloatArray:
    if family.line is None:
        return np.zeros(1)
    line = family.line[1]
    return np.append(
        line.grid if family.is_exact or line.landmarks is None else line.landmarks, [math.inf] * line.never
    )


def count_options(families: Sequence[Sequence[Family]]) -> int:
    return sum(each.count * len(grid_of(each)) for its in families for each in its)


@dataclass(frozen=True)
class Table:
    """Options by curve, and then by point. A cell reaches from an option to the next, if that `is_open`."""

    curves: Curves
    curve: IntArray
    point: FloatArray
    features: FloatArray
    is_open: np.ndarray

    @classmethod
    def of(cls, curves: Curves, grids: Sequence[FloatArray], *, joined: bool = True) -> "Table":
        counts = [family.count for family in curves.families]
        curve = np.repeat(np.arange(sum(counts)), np.repeat(list(map(len, grids)), counts))
        point = np.concatenate([np.tile(grid, count) for grid, count in zip(grids, counts, strict=True)])
        features = curves.at(curve, point)
        is_open = np.append(np.diff(curve) == 0, False) & joined
        # Beyond the last landmark there is something to find only if the formulas still move.
        last = np.flatnonzero(is_open & np.isinf(np.roll(point, -1)))
        moves = ~np.isclose(features[:, last], features[:, last + 1], rtol=1e-12, atol=0).all(axis=0)
        is_open[last] = moves & np.array([curves.family(each).is_exact for each in curve[last]], dtype=bool)
        return cls(curves, curve, point, features, is_open).taking(np.isfinite(features).all(axis=0))

    def taking(self, kept: Numbers) -> "Table":
        is_open = self.is_open & np.roll(kept, -1)
        return Table(self.curves, self.curve[kept], self.point[kept], self.features[:, kept], is_open[kept])

    @cached_property
    def cells(self) -> IntArray:
        """By their first option. An option with no open cell beside it counts as one."""
        return np.flatnonzero(self.is_open | ~np.roll(self.is_open, 1))

    def floors(self, values: FloatArray) -> FloatArray:
        """Each row of values, lowered so that the straight lines between them lie below its curves."""
        if not (len(values) and self.is_open.any()):
            return values
        points, is_open = np.tile(self.point, len(values)), np.tile(self.is_open, len(values))
        return envelope.lower_envelope(points, values.ravel(), is_open).reshape(values.shape)

    def around(self, cells: IntArray) -> "Table":
        return self.taking(self.kept_around(cells))

    def kept_around(self, cells: IntArray) -> np.ndarray:
        """The cells, with a neighbour on each side, whose slopes bound how far a curve can sag."""
        kept = np.zeros(len(self.point), dtype=bool)
        kept[cells] = kept[cells + self.is_open[cells]] = True
        return kept | (np.roll(kept, -1) & self.is_open) | np.roll(kept & self.is_open, 1)

    def undominated(self, values: FloatArray) -> "Table":
        """Without what some option beats in every row of `values`."""
        if not 0 < len(values) <= _MOST_COMPARED:
            return self
        front, cells = dominance.efficient(values.T), np.flatnonzero(self.is_open)
        if len(cells) * len(front) > 3e7:
            return self
        floors = self.floors(values)
        beaten = np.ones((len(cells), len(front)), dtype=bool)
        for corners, best in zip(np.minimum(floors[:, cells], floors[:, cells + 1]), values[:, front], strict=True):
            beaten &= best <= corners[:, None]
        return self.around(np.union1d(front, cells[~beaten.any(axis=1)]))

    def split(self, cells: IntArray, *, twice: bool = False) -> "Table":
        """Each cell into four, or `twice` into sixteen."""
        if not len(cells):
            return self
        points = envelope.splits(self.point, cells)
        if twice:
            ends = np.column_stack([self.point[cells], points, self.point[cells + 1]])
            between = envelope.splits(ends.ravel(), np.arange(ends.size).reshape(ends.shape)[:, :-1].ravel())
            points = np.sort(np.hstack([points, between.reshape(len(cells), -1)]))
        points, places = points.ravel(), np.repeat(cells, points.size // len(cells)) + 1
        features = self.curves.at(curves := self.curve[places], points)
        finer = replace(
            self,
            curve=np.insert(self.curve, places, curves),
            point=np.insert(self.point, places, points),
            features=np.insert(self.features, places, features, axis=1),
            is_open=np.insert(self.is_open, places, True),
        )
        return finer.taking(np.isfinite(finer.features).all(axis=0))
