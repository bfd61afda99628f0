"""Choosing points by the hypervolume that they dominate, for any number of objectives.

Seen from the reference point, a set of points reaches some length along each ray. Its hypervolume is proportional to
the mean of those lengths to the power of the dimension (Deng and Zhang, 2019). A fixed bundle of rays so estimates the
gains of hundreds of points at once, where the exact sums take a time that is exponential in the objectives.

All values are to be minimised, and scaled by a `Frame`.
"""

import functools
from typing import NamedTuple

import numpy as np

from optmaint.numerics import dominance
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.numerics.tolerances import ROUNDING

MARGIN = 0.1  # the usual distance of the reference point beyond the front's worst values, as a share of its span
# A point that pays over a thousand times its gain, both as shares of the front's span, does not stretch the frame.
_LEAST_TRADE_OFF = 1e-3
_MOST_EXACT = 3  # objectives, for which exact contributions are quick
_ROWS_AT_ONCE = 256
_FARTHEST = 1e9  # frames. A penalty lies further out, where its distances would overflow


class Frame(NamedTuple):
    """The box between a front's best values and its reference point."""

    ideal: FloatArray
    reference: FloatArray

    @classmethod
    def around(cls, values: FloatArray, margin: float = MARGIN) -> "Frame":
        low, span = values.min(axis=0), np.ptp(values, axis=0)
        span = np.where(span > ROUNDING * np.abs(low), span, np.abs(low) + (low == 0))
        return cls(low, low + (1 + margin) * span)

    def scaled(self, values: FloatArray) -> FloatArray:
        """From 0 at the ideal to 1 at the reference point."""
        with np.errstate(over="ignore"):
            return np.clip((values - self.ideal) / (self.reference - self.ideal), -_FARTHEST, _FARTHEST)


def properly_efficient(front: FloatArray, least_trade_off: float = _LEAST_TRADE_OFF) -> IntArray:
    """The places of the points whose trade-offs are bounded: without those that gain next to nothing for much.

    Tilting the objectives towards their sum makes a point dominate those. They distort the scale, though, so all
    points are judged again on the scale of those that stayed.
    """
    places = np.arange(len(front))
    for _ in range(3 * (len(front) > 1)):
        scaled = Frame.around(front[places], margin=0).scaled(front)
        kept = dominance.efficient(scaled + least_trade_off * scaled.sum(axis=1, keepdims=True))
        if np.array_equal(kept, places) or len(kept) < 2:
            break
        places = kept
    return places


@functools.cache
def _rays(dimensions: int, count: int) -> FloatArray:
    """The reciprocals of unit vectors that are spread evenly over the positive part of the sphere, as columns."""
    from scipy.special import ndtri

    if dimensions == 2:
        angles = (np.arange(count) + 0.5) / count * np.pi / 2
        return (1 / np.array([np.cos(angles), np.sin(angles)])).astype(np.float32)
    root = 2.0
    for _ in range(40):  # the generalised golden ratio, whose powers give a sequence of low discrepancy
        root = (1 + root) ** (1 / (dimensions + 1))
    cube = (0.5 + np.outer(root ** -np.arange(1, dimensions + 1), np.arange(1, count + 1))) % 1
    normal = ndtri(0.5 + cube / 2) + 1e-9
    return (np.linalg.norm(normal, axis=0) / normal).astype(np.float32)


def _volumes(scaled: FloatArray, rays: FloatArray) -> FloatArray:
    """For each point and ray, the length that the point reaches, to the power of the dimension."""
    depths = np.clip(1 - scaled, 0, 10).astype(np.float32)
    lengths = np.multiply.outer(depths[:, 0], rays[0])
    for depth, ray in zip(depths.T[1:], rays[1:], strict=True):
        np.minimum(lengths, np.multiply.outer(depth, ray), out=lengths)
    volumes = lengths * lengths
    for _ in rays[2:]:
        volumes *= lengths
    return volumes


def _rays_for(dimensions: int, points: int) -> FloatArray:
    """Enough for each of so many points to have some of its own."""
    return _rays(dimensions, int(np.clip(points * (10 if dimensions == 2 else 20), 500, 6_000)))


def _two_best(volumes: FloatArray) -> tuple[IntArray, FloatArray, FloatArray]:
    """On each ray: the point that reaches furthest, its volume, and that of the next."""
    owners, rays = volumes.argmax(axis=0), np.arange(volumes.shape[1])
    first = volumes[owners, rays]
    volumes[owners, rays] = 0
    second = volumes.max(axis=0)
    volumes[owners, rays] = first
    return owners, first, second


class Coverage:
    """What a set of at most `size` points dominates, and what others would add."""

    def __init__(self, scaled: FloatArray, size: int) -> None:
        rays = _rays_for(scaled.shape[1], size)
        owners, first, second = _two_best(_volumes(scaled, rays))
        order = owners.argsort(kind="stable")
        self._rays, self._first, self._second = rays[:, order], first[order], second[order]
        self._starts = np.unique(owners[order], return_index=True)[1]  # of each point's own rays
        self._is_full = len(self._starts) >= size
        self.shares = np.bincount(owners, minlength=len(scaled)) / len(owners)  # of the rays that each point holds
        self.volume = float(first.mean())

    def gains(self, scaled: FloatArray) -> FloatArray:
        """What each point alone would add. In a full set it must make up for the point that would leave."""
        volumes = _volumes(scaled, self._rays)
        gains = np.maximum(volumes - self._first, 0).sum(axis=1)
        if self._is_full and (gaining := gains > 0).any():
            kept = np.maximum(self._first - np.maximum(volumes[gaining], self._second), 0)
            gains[gaining] -= np.add.reduceat(kept, self._starts, axis=1).min(axis=1)
        return np.maximum(gains, 0) / len(self._first)

    def best_additions(self, scaled: FloatArray, count: int) -> list[int]:
        """The places of up to `count` points, each of which adds most to the set and to those before it."""
        added, chosen = np.maximum(_volumes(scaled, self._rays) - self._first, 0), list[int]()
        while len(chosen) < count and len(added) and (gains := added.sum(axis=1)).max() > 0:
            chosen.append(int(gains.argmax()))
            changed = np.flatnonzero(added[chosen[-1]])
            added[:, changed] = np.maximum(added[:, changed] - added[chosen[-1], changed], 0)
        return chosen


def thinned_roughly(scaled: FloatArray, count: int, keep: IntArray) -> IntArray:
    """The places of `count` points, among them those to `keep`. The one that adds least leaves, in turn."""
    if len(scaled) <= count:
        return np.arange(len(scaled))
    rays, places = _rays_for(scaled.shape[1], count), np.arange(len(scaled))
    if len(scaled) > count + _ROWS_AT_ONCE:
        places = np.union1d(_owners(scaled, rays), [*keep, *np.linspace(0, len(scaled) - 1, count).astype(int)])
    volumes = _volumes(scaled[places], rays)
    owners, first, second = _two_best(volumes)
    barred = np.where(np.isin(places, keep), np.inf, 0.0)
    is_left = np.ones(len(places), dtype=bool)
    for _ in range(len(places) - count):
        leaving = int(np.lexsort([is_left == 0, np.bincount(owners, first - second, len(places)) + barred])[0])
        changed = np.flatnonzero((volumes[leaving] >= second) & (volumes[leaving] > 0))
        volumes[leaving], barred[leaving], is_left[leaving] = 0, np.inf, False
        owners[changed], first[changed], second[changed] = _two_best(volumes[:, changed])
    return places[is_left]


def _owners(scaled: FloatArray, rays: FloatArray) -> IntArray:
    """The points that reach furthest on some ray, found a few at a time so that they need little memory."""
    owners, best = np.zeros(rays.shape[1], dtype=int), np.zeros(rays.shape[1])
    for start in range(0, len(scaled), _ROWS_AT_ONCE):
        volumes = _volumes(scaled[start : start + _ROWS_AT_ONCE], rays)
        owners = np.where(volumes.max(axis=0) > best, start + volumes.argmax(axis=0), owners)
        best = np.maximum(best, volumes.max(axis=0))
    return np.unique(owners)


def thinned(front: FloatArray, count: int) -> IntArray:
    """The places of at most `count` points of a front: the best in each value, and those that keep most hypervolume."""
    import moocore

    if len(front) <= count:
        return np.arange(len(front))
    scaled, ends = Frame.around(front[properly_efficient(front)]).scaled(front), front.argmin(axis=0)[:count]
    if front.shape[1] > _MOST_EXACT:
        return thinned_roughly(scaled, count, ends)
    places = thinned_roughly(scaled, count + max(2 * count, 300), ends)
    while len(places) > count:
        contributions = moocore.hv_contributions(scaled[places], ref=np.ones(front.shape[1]))
        places = np.delete(places, np.where(np.isin(places, ends), np.inf, contributions).argmin())
    return places
