"""The chance that so many lives, one after another, all end within a time: the convolution powers of a lifetime.

A life is put on a lattice, and the power is taken by Fourier transform. That alone would lose the small chances. So the
life is first tilted by e^−θx, until the sum's mean is the time in question (Esscher, 1932), and the lattice covers only
the ages that are likely after the tilt. The lattice is refined until Richardson's extrapolation settles.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from optmaint.lifetimes import Gamma, Lifetime
from optmaint.numerics.arrays import FloatArray, with_limits

_CELLS = (2**10, 2**12, 2**14, 2**16, 2**18)  # of the lattices that are tried in turn
_MOST_TRANSFORMED = 2**22  # points
# The change from one extrapolation to the next, relative to the chance. The error of the later is several times less.
_SETTLED = 1e-7
_NEGLIGIBLE = 1e-15  # a probability under the tilt
_UNDERFLOW = 1e-300
_LEFT_TAIL = np.geomspace(_UNDERFLOW, 1e-3, 150)  # cumulative hazards
_NEAR_THE_START = np.append(np.geomspace(1e-9, 0.02, 80), np.linspace(0, 1, 51))  # shares of the possible ages
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def sums_within(life: Lifetime, time: float, counts: range) -> FloatArray:
    """For each of the `counts`, the chance that so many lives all end within `time`."""
    if isinstance(life, Gamma):
        return special.gammainc(life.shape * np.array(counts), time / life.scale)
    if time > counts[-1] * life.mesh[-1]:
        return np.ones(len(counts))
    if life.step:
        return _in_steps(life, life.step, time, counts[-1])[counts[0] - 1 :]
    chances = np.zeros(len(counts))
    for place, count in enumerate(counts):
        chances[place] = _sum_within(life, time, count)
        if not chances[place]:
            break
    return chances


def _in_steps(life: Lifetime, step: float, time: float, count: int) -> FloatArray:
    """The chances for 1 to `count` lives. A life that is on a lattice already is convolved directly."""
    times = step * np.arange(math.floor(time / step * (1 + 1e-14)) + 1)
    masses, ends_in_time = np.append(np.trim_zeros(life.pdf(times), "b"), 0), life.cdf(time - times)
    chances, earlier = [ends_in_time[0]], np.ones(1)
    for _ in range(count - 1):
        earlier = np.convolve(earlier, masses)[: len(times)]
        chances.append(earlier @ ends_in_time[: len(earlier)])
    return np.array(chances)


class _Tilt(NamedTuple):
    """The rate θ, and under it the windows in which one life and the sum of all are likely."""

    rate: float
    shortest: float
    longest: float
    least_sum: float
    most_sum: float


class _Rounded(NamedTuple):
    """The chance when each life is rounded to a lattice, at random so as to keep its mean."""

    chance: float
    variance: float  # that the rounding adds to the sum, to which the error is nearly proportional

    def extrapolated(self, coarser: "_Rounded") -> float:
        return self.chance + (self.chance - coarser.chance) * self.variance / (coarser.variance - self.variance)


@functools.lru_cache(maxsize=16_384)
@with_limits
def _sum_within(life: Lifetime, time: float, count: int) -> float:
    if count == 1:
        return float(life.cdf(time))
    # The shortest of the lives must end within its share of the time, and it is enough that all do.
    if life.cdf(time / count) < _UNDERFLOW:
        return 0.0
    if count * life.sf(time / count) < _NEGLIGIBLE:
        return 1.0
    tilt = _tilt(life, time, count)
    span = (tilt.most_sum - tilt.least_sum) / (tilt.longest - tilt.shortest)
    for cells in _CELLS:
        fine, middle, coarse = _on_nested_lattices(life, time, count, tilt, cells)
        chance, earlier = fine.extrapolated(middle), middle.extrapolated(coarse)
        if abs(chance - earlier) <= _SETTLED * chance + _UNDERFLOW or 4 * cells * span > _MOST_TRANSFORMED:
            break
    return min(max(chance, 0.0), 1.0)


def _tilt(life: Lifetime, time: float, count: int) -> _Tilt:
    """From a histogram of the life, which is fine enough to place the windows."""
    from scipy.optimize import brentq

    start = life.kinks[0]
    end = min(life.mesh[-1], time - (count - 1) * start)
    near_the_start = start + (end - start) * _NEAR_THE_START
    marks = np.concatenate([life.mesh, life.landmarks, life.age_at(_LEFT_TAIL), near_the_start])
    edges = np.unique(np.clip(np.append(marks, time / count), start, end))
    ages, logs = (edges[:-1] + edges[1:]) / 2, np.log(np.maximum(np.diff(life.cdf(edges)), 0))

    def tilted(rate: float) -> FloatArray:
        exponents = logs - rate * (ages - start)
        masses = np.exp(exponents - exponents.max())
        return masses / masses.sum()

    def excess(log_rate: float) -> float:
        return tilted(math.exp(log_rate)) @ ages - time / count

    gentlest, steepest = np.log(np.array([1e-3, 1e12]) / (end - start))
    rate = math.exp(brentq(excess, gentlest, steepest, xtol=1e-3)) if excess(gentlest) > 0 > excess(steepest) else 0.0
    masses = tilted(rate)
    is_likely = (np.cumsum(masses) > _NEGLIGIBLE) & (np.cumsum(masses[::-1])[::-1] > _NEGLIGIBLE)
    first, last = np.flatnonzero(is_likely)[[0, -1]]
    shortest, longest = edges[first], edges[last + 1]

    # Chernoff's bounds on the sum, with each bar of the histogram at its further edge.
    slopes = np.geomspace(1e-2, 1e4, 25) / (longest - shortest)

    def most(values: FloatArray) -> float:
        exponents = np.log(masses[is_likely]) + slopes[:, None] * (values - values.max())
        bounds = (count * special.logsumexp(exponents, axis=1) - math.log(_NEGLIGIBLE)) / slopes
        return count * values.max() + min(bounds.min(), 0)

    return _Tilt(rate, shortest, longest, -most(-edges[:-1][is_likely]), most(edges[1:][is_likely]))


def _on_nested_lattices(life: Lifetime, time: float, count: int, tilt: _Tilt, cells: int) -> Iterator[_Rounded]:
    """On a lattice of about so many cells, and on those of twice and four times its spacing."""
    # With the time itself on every lattice, a kink at the start of life does not upset the extrapolation.
    slack, width = time - count * tilt.shortest, tilt.longest - tilt.shortest
    spacing = width / cells
    if slack > 4 * spacing:
        spacing = slack / (4 * math.ceil(slack / (4 * spacing)))
    steps = np.arange(4 * math.ceil(width / (4 * spacing)) + 1.0)
    edges = np.union1d(steps, np.clip((life.mesh - tilt.shortest) / spacing, 0, steps[-1]))
    widths, firsts = np.diff(edges)[:, None], np.searchsorted(edges, steps[:-1])
    within_cell = (edges[:-1, None] % 1) + widths * (_NODES + 1) / 2
    areas = life.cdf(tilt.shortest + spacing * (np.floor(edges[:-1, None]) + within_cell)) * widths * _WEIGHTS / 2
    # Over each cell, the mean of F, and its first moment about the cell's middle.
    means, moments = (np.add.reduceat(each.sum(axis=1), firsts) for each in (areas, areas * (within_cell - 0.5)))
    ends = life.cdf(tilt.shortest + spacing * steps[[0, -1]])
    for stride in (1, 2, 4):
        decay = tilt.rate * spacing * stride  # for each step of this lattice
        masses = np.maximum(np.diff(means, prepend=ends[0], append=ends[1]), 0)
        exponents = np.log(masses) - decay * np.arange(len(masses))
        log_total = special.logsumexp(exponents)
        chance = _by_transform(np.exp(exponents - log_total), log_total, time, count, tilt, stride * spacing)
        # By parts, rounding within a cell adds twice that moment to the variance. Summing the masses adds a sixth.
        added = np.exp(np.log(np.maximum(2 * moments, 0)) - decay * (np.arange(len(moments)) + 0.5) - log_total).sum()
        yield _Rounded(chance, (count * added + 1 / 6) * stride**2)
        if stride < 4:
            moments = (moments[::2] + moments[1::2]) / 4 + (means[1::2] - means[::2]) / 8
            means = (means[::2] + means[1::2]) / 2


def _by_transform(tilted: FloatArray, log_total: float, time: float, count: int, tilt: _Tilt, spacing: float) -> float:
    """The chance for lives with these `tilted` masses, which added up to e^`log_total` before they were normalised."""
    from scipy import fft

    # The sum's window, in steps, with a margin for the rounding. What lies outside it wraps round, and is negligible.
    origin, margin = count * tilt.shortest, 8 * math.sqrt(count)
    first = max(math.floor((tilt.least_sum - origin) / spacing - margin), 0)
    last, limit = math.ceil((tilt.most_sum - origin) / spacing + margin), (time - origin) / spacing
    size = fft.next_fast_len(max(last - first + 1, len(tilted)), real=True)
    sums = fft.irfft(fft.rfft(tilted, size) ** count, size)
    steps = np.arange(first, min(last, math.ceil(limit)) + 1)
    in_time = np.clip(limit - steps + 0.5, 0, 1)
    return float(sums[steps % size] @ (in_time * np.exp(tilt.rate * spacing * steps + count * log_total)))
