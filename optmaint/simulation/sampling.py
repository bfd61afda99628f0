"""Any lifetime as a table that compiled code can draw from."""

import functools
from dataclasses import dataclass

import numpy as np

from optmaint.lifetimes import Lifetime
from optmaint.numerics.arrays import FloatArray, IntArray

CELLS = 4096
_TAIL_POINTS = 1500
_STRAIGHT = 1e-8  # a cell counts as one piece if that moves the mean life by less than this share
_CLOSE = 1e-7  # a piece is split if it could move the mean life by more than this share
_MOST_SPLITS = 30


@dataclass(frozen=True)
class Sampler:
    """A quantile function as straight pieces. Piece k starts at probability `starts[k]` and age `ages[k]`.

    `guide[c]` is the piece that holds probability c / CELLS, so most draws need no search.
    """

    starts: FloatArray
    ages: FloatArray
    slopes: FloatArray
    guide: IntArray

    @property
    def table(self) -> tuple[FloatArray, FloatArray, FloatArray, IntArray]:
        """For compiled code."""
        return self.starts, self.ages, self.slopes, self.guide

    @functools.cached_property
    def cells(self) -> FloatArray:
        """Each cell's first age, and its slope for a step of 2⁻⁵³; or −1 for the slope if the cell is bent."""
        edges, piece = np.arange(CELLS + 1) / CELLS, self.guide[:-1]
        ages = self.ages[piece] + self.slopes[piece] * (edges[:-1] - self.starts[piece])
        slopes = np.where(self.starts[piece + 1] >= edges[1:], self.slopes[piece], -1)
        if not self.has_atoms:
            chords, cell = np.diff(ages, append=self.ages[-1]) * CELLS, (self.starts[:-1] * CELLS).astype(int)
            bends = np.abs(ages[cell] + chords[cell] * (self.starts[:-1] - edges[cell]) - self.ages)
            bent = np.isin(np.arange(CELLS), [0, CELLS - 1, *cell[bends / CELLS > _STRAIGHT * ages.mean()]])
            slopes = np.where((slopes < 0) & ~bent, chords, slopes)
        return np.column_stack([ages, np.where(slopes < 0, -1, slopes * 2.0**-53)]).ravel()

    @functools.cached_property
    def has_atoms(self) -> bool:
        """Whether some single ages have a chance of their own, so that failures can coincide."""
        return bool(np.diff(self.starts)[self.slopes == 0].sum() > 1e-9)

    @functools.cached_property
    def squared_variation(self) -> float:
        """The variance over the squared mean."""
        masses = np.diff(self.starts)
        middles = self.ages + self.slopes * masses / 2
        return float(masses @ (middles / (masses @ middles) - 1) ** 2)


@functools.lru_cache(maxsize=64)
def sampler_of(lifetime: Lifetime) -> Sampler:
    if lifetime.step:
        ages = lifetime.kinks
        starts, slopes = np.append(0.0, lifetime.cdf(ages)), np.zeros(len(ages))
    else:
        # The tails bend too much for even cells, and a gap in the support is a jump that no piece may straddle.
        tail = np.geomspace(2.0**-53, 32 / CELLS, _TAIL_POINTS)
        kinks = np.clip(lifetime.cdf(lifetime.kinks)[:, None] + [0, 1e-15, -1e-15], 0, 1 - tail[0]).ravel()
        starts = np.unique(np.concatenate([np.arange(CELLS) / CELLS, tail, 1 - tail, kinks]))
        starts, ages = _refined(lifetime, starts, np.maximum.accumulate(lifetime.quantile(starts)))
        starts = np.append(starts, 1.0)
        slopes = np.diff(ages, append=ages[-1]) / np.diff(starts)
    guide = np.minimum(np.searchsorted(starts, np.arange(CELLS + 1) / CELLS, side="right") - 1, len(ages) - 1)
    return Sampler(starts, np.ascontiguousarray(ages, dtype=float), slopes, guide.astype(np.int64))


def _refined(lifetime: Lifetime, starts: FloatArray, ages: FloatArray) -> tuple[FloatArray, FloatArray]:
    """With more pieces where a straight one is far off, as between the parts of a mixture."""
    allowed, thirds = _CLOSE * np.trapezoid(ages, starts), np.array([[1 / 3], [2 / 3]])
    for _ in range(_MOST_SPLITS):
        pieces = np.flatnonzero((np.diff(starts) * np.diff(ages) > allowed) & (np.diff(starts) > 1e-14))
        (low, high), (young, old) = ((each[pieces], each[pieces + 1]) for each in (starts, ages))
        inside = young + thirds * (old - young)
        chances = np.clip(lifetime.cdf(inside.ravel()).reshape(2, -1), np.nextafter(low, 1), np.nextafter(high, 0))
        rough = np.abs(chances - low - thirds * (high - low)).max(axis=0) * (old - young) > allowed
        if not rough.any():
            break
        # Where there is next to no chance of failure, both ages have one probability, and the pair makes a jump.
        chances[1] = np.maximum(chances[1], np.nextafter(chances[0], 1))
        starts, kept = np.unique(np.append(starts, chances[:, rough]), return_index=True)
        ages = np.append(ages, inside[:, rough])[kept]
    return starts, ages


@functools.lru_cache(maxsize=64)
def stacked(lifetimes: tuple[Lifetime, ...]) -> tuple[FloatArray, FloatArray, FloatArray, IntArray]:
    """The fields of several samplers, end to end. The guide has a row for each."""
    samplers = [sampler_of(each) for each in lifetimes]
    firsts = np.cumsum([0, *(len(each.starts) for each in samplers)])
    return (
        np.concatenate([each.starts for each in samplers]),
        np.concatenate([np.append(each.ages, 0.0) for each in samplers]),
        np.concatenate([np.append(each.slopes, 0.0) for each in samplers]),
        np.array([each.guide + first for each, first in zip(samplers, firsts, strict=False)]),
    )
