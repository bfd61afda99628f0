"""Expected failures when replacement must wait for the end of a use, for any lifetime and any use duration."""

import functools
import math
from collections.abc import Callable

import numpy as np

from optmaint.lifetimes.base import Lifetime
from optmaint.lifetimes.renewal import ContinuousRenewals, LatticeRenewals, renewals_of
from optmaint.lifetimes.tabulated import Fixed
from optmaint.numerics import panels
from optmaint.numerics.arrays import FloatArray, Numbers, with_limits

_LATTICE_POINTS = (2**13, 2**18)
# Damping by e^−7 over a quarter of the transform's length leaves e^−28 to wrap around, and costs three digits.
_DAMPING, _PADDING = 7.0, 4


def swing_time(lifetime: Lifetime) -> float:
    """A time by which the renewal function has made the swings that an optimum could exploit."""
    return 20 * min(lifetime.mean_life, float(lifetime.quantile(0.99)))


def _doubled_to(time: float, unit: float) -> float:
    """The least unit·2^k that reaches `time`, so that one table serves many times."""
    return unit * 2.0 ** math.ceil(math.log2(time / unit))


@functools.lru_cache(maxsize=65_536)
def failures_in_uses(lifetime: Lifetime, use: Lifetime, uses: int) -> float:
    """E M(X₁ + … + X_N): Yoo's eq. 1."""
    mean = uses * use.mean_life
    if isinstance(use, Fixed):
        return float(renewals_of(lifetime)(mean))
    if uses == 1:
        return float(_failures_in_next_use(lifetime, use, np.zeros(1))[0])
    wide, longest = use.age_at(np.array([7.0, 28.0]))
    if (shortest := mean - 1.5 * math.sqrt(uses) * wide) > swing_time(lifetime) and not lifetime.step:
        times = np.linspace(shortest, 2 * mean, 9)
        offsets = renewals_of(lifetime)(times) - times / lifetime.mean_life
        if np.ptp(offsets) <= 1e-10 * mean / lifetime.mean_life:  # M is straight wherever the sum can end
            return mean / lifetime.mean_life + float(offsets[4])
    # Beyond `reach` there is either no probability, or M runs parallel to t / mean life.
    reach = min(uses * longest, mean + 5 * math.sqrt(uses) * wide + longest, max(2 * swing_time(lifetime), 4 * mean))
    reach = _doubled_to(reach, use.step or lifetime.step or use.mean_life)
    if use.step and reach / use.step <= _LATTICE_POINTS[1]:
        offset = _offset_after_uses(lifetime, use, reach, max(round(reach / use.step), 1))(uses)
    else:
        points = round(np.clip(_doubled_to(16 * reach / use.mean_life, 1), *_LATTICE_POINTS))
        fine, coarse = (_offset_after_uses(lifetime, use, reach, each)(uses) for each in (points, points // 2))
        offset = fine + (fine - coarse) / 3
    return max(mean / lifetime.mean_life + offset, 0.0)


@functools.lru_cache(maxsize=64)
@with_limits
def _offset_after_uses(lifetime: Lifetime, use: Lifetime, reach: float, points: int) -> Callable[[int], float]:
    """E[M(S) − S / mean life] for the sum S of N uses, each rounded at random to a lattice so as to keep its mean.

    The rounding adds an error in the square of the spacing, which the caller extrapolates away.
    """
    spacing = reach / points
    times = spacing * np.arange(points + 1)
    surviving = np.diff(use.restricted_mean(np.append(times, reach + spacing))) / spacing
    masses = -np.diff(surviving, prepend=1.0)
    renewals = renewals_of(lifetime)
    # A continuous sum that was rounded onto a jump of M lay as often before it as after.
    failures = renewals(times) if use.step else (renewals(times * (1 - 1e-11)) + renewals(times * (1 + 1e-11))) / 2
    offsets = failures - times / lifetime.mean_life
    # M − t / mean life keeps swinging within each period of a discrete lifetime.
    beyond = offsets[3 * points // 4 :].mean() if lifetime.step else offsets[-1]
    damping, size = np.exp(-_DAMPING * times / reach), _PADDING * points
    logs = np.log(np.fft.rfft(masses * damping, size))
    weights = np.conj(np.fft.rfft((offsets - beyond) / damping, size)) / size
    weights[1:-1] *= 2

    def offset(uses: int) -> float:
        significant = logs.real > -45 / uses
        return float(beyond + (weights[significant] @ np.exp(uses * logs[significant])).real)

    return offset


def _failures_in_next_use(lifetime: Lifetime, use: Lifetime, start: FloatArray) -> FloatArray:
    """E M(start + X) − M(start)."""
    renewals = renewals_of(lifetime)
    # M is as good as straight beyond this, so only the mean of a longer use matters.
    longest = min(float(use.mesh[-1]), 50 * swing_time(lifetime))
    excess = (use.mean_life - float(use.restricted_mean(longest))) / lifetime.mean_life
    if isinstance(renewals, LatticeRenewals) and not use.step:
        step = renewals.lifetime.step
        later = (renewals.lifetime.steps_in(start)[:, None] + 1 + np.arange(math.ceil(longest / step))).astype(int)
        return (renewals.chances(later.max())[later] * use.sf(later * step - start[:, None])).sum(axis=1) + excess
    upper = np.full(len(start), longest)
    cuts = renewals.edges(start.max() + longest) - start[:, None] if not use.step else np.empty((len(start), 0))
    within = use.expect(lambda length, row: renewals(start[row] + length), upper, cuts)
    return within + use.sf(longest) * renewals(start + longest) + excess - renewals(start)


def uses_and_failures_past(lifetime: Lifetime, use: Lifetime, time: Numbers) -> tuple[Numbers, Numbers]:
    """The expected uses and failures until the first use that ends at or after a finite `time`: Yoo's eq. 9 and 10.

    Every use that starts before `time` is finished, so both are integrals against the renewal function of the uses.
    """
    if isinstance(use, Fixed):
        uses = np.maximum(np.ceil(np.divide(time, use.value) * (1 - 1e-12)), 1)
        return uses, renewals_of(lifetime)(uses * use.value)
    reach = _doubled_to(max(np.max(time), swing_time(lifetime)), swing_time(lifetime))
    return _started_before(lifetime, use, reach)(time)


@functools.lru_cache(maxsize=256)
def _started_before(lifetime: Lifetime, use: Lifetime, reach: float) -> Callable[[Numbers], tuple[Numbers, Numbers]]:
    starts = renewals_of(use)
    gains = functools.partial(panels.in_chunks, functools.partial(_failures_in_next_use, lifetime, use))
    if isinstance(starts, LatticeRenewals):
        times = starts.lifetime.step * np.arange(math.ceil(reach / starts.lifetime.step) + 1)
        chances = starts.chances(len(times) - 1)
        totals = np.cumsum([chances, chances * gains(times)], axis=1)
        return lambda time: tuple(totals[:, np.maximum(np.searchsorted(times, np.multiply(time, 1 - 1e-12)) - 1, 0)])
    return _started_before_continuous(starts, renewals_of(lifetime).edges(reach), gains)


def _started_before_continuous(
    starts: ContinuousRenewals, edges: FloatArray, gains: Callable[[FloatArray], FloatArray]
) -> Callable[[Numbers], tuple[Numbers, Numbers]]:
    def integrands(time: FloatArray) -> FloatArray:
        density = starts.density(time)
        return np.stack([density, density * gains(time)])

    edges = np.union1d(edges, starts.edges(edges[-1]))
    uses, failures = panels.antiderivatives(integrands, edges, tolerance=1e-9, floor=1e-2)
    first = gains(np.zeros(1))[0]
    return lambda time: (1 + uses(time), first + failures(time))
