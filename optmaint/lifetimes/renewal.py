"""The renewal function M(t): the expected failures by time t of a unit that is replaced whenever it fails."""

import bisect
import functools
import math
import threading
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from optmaint.errors import InputError
from optmaint.lifetimes.base import Lifetime, distinct
from optmaint.lifetimes.from_scipy import as_lifetime
from optmaint.lifetimes.tabulated import Lattice
from optmaint.numerics.arrays import FloatArray, Numbers, with_limits
from optmaint.numerics.panels import LOBATTO_BASIS, LOBATTO_NODES, ORDER, Piecewise

_MOST_PANELS = 20_000
_MOST_KINKS = 150
# In median lives. Further out, rounding would cost more digits than the asymptote does.
_FARTHEST = 1e7
_MOST_STEPS = 2**20
# The solutions are cached, and so shared between threads.
_GROWING = threading.Lock()


def renewal_function(lifetime: Any, time: Numbers) -> Numbers:
    """The renewal function M(t): the expected number of failures of a unit that is replaced whenever it fails.

    Parameters
    ----------
    lifetime : Lifetime
        The time to failure of a new unit. A `scipy.stats` distribution is accepted too.
    time : float or array
        The time t since the first unit was new, in the lifetime's unit. It must be zero or more.

    Returns
    -------
    float or array
        The expected number of failures in (0, t], for each time.

    Examples
    --------
    >>> import optmaint as om
    >>> round(float(om.renewal_function(om.Weibull(shape=2, scale=1), 20)), 6)
    22.204203
    """
    time = np.asarray(time, dtype=float)
    if not (time >= 0).all():
        raise InputError("must be zero or more", "time")
    return renewals_of(as_lifetime(lifetime))(time)[()]


@functools.lru_cache(maxsize=1024)
def renewals_of(lifetime: Lifetime) -> "ContinuousRenewals | LatticeRenewals":
    return LatticeRenewals(lifetime) if isinstance(lifetime, Lattice) else ContinuousRenewals(lifetime)


def first_and_later(failed: Numbers, later: Numbers) -> Numbers:
    """M = F + R. The second failure needs two lives of at most t, and so on: R ≤ F² / S keeps tiny values precise."""
    return failed + np.clip(later, 0.0, failed**2 / (1 - failed))


class ContinuousRenewals:
    """Solves the renewal equation panel by panel, as far as it is asked.

    The unknown is R = M − F, the failures after the first, which is smoother than M and obeys
    R(t) = ∫ (F + R)(t − x) dF(x). On each panel R is the polynomial that meets this equation at the Chebyshev points.
    A panel shrinks until its last terms are below `tolerance`·(1 + M), and the next one tries to grow, so a pole of the
    density at zero and a long tail both take logarithmically many panels. The panels do not depend on the times asked.
    """

    def __init__(self, lifetime: Lifetime) -> None:
        self.lifetime = lifetime
        self._kinks, all_known = _sums_of(lifetime.kinks)
        self.tolerance = 1e-11 if all_known else 1e-7
        start = 2 * float(lifetime.kinks[0])
        # R is zero until two failures are possible; the first panel holds that stretch.
        self._later = Piecewise(np.array([start - lifetime.median_life, start]), np.zeros((ORDER + 1, 1)))
        self._width = lifetime.median_life
        self._offset, self._steady_since = math.nan, 0.0
        self._settled = False

    @property
    def _end(self) -> float:
        return float(self._later.edges[-1])

    @with_limits
    def __call__(self, time: Numbers) -> Numbers:
        time = np.asarray(time, dtype=float)
        self._extend(np.max(time, where=np.isfinite(time), initial=0.0))
        end = self._end
        within = np.minimum(time, end)
        renewals = first_and_later(self.lifetime.cdf(within), self._later(within))
        if self._settled:
            return renewals + (time - within) / self.lifetime.mean_life
        if (time <= end).all():
            return renewals
        # Under a heavy tail M grows like t / E min(life, t) (Erickson, 1970).
        growth = time / self.lifetime.restricted_mean(time) / (end / self.lifetime.restricted_mean(end))
        return np.where(np.isinf(time), math.inf, np.where(time > end, renewals * growth, renewals))

    def density(self, time: FloatArray) -> FloatArray:
        """The derivative of M."""
        self._extend(time.max())
        within = self.lifetime.pdf(time) + self._later.derivative()(time)
        return np.where(time <= self._end, within, 1 / self.lifetime.mean_life)

    def edges(self, time: float) -> FloatArray:
        """Times from zero to `time` between which M is smooth."""
        self._extend(time)
        edges = np.concatenate([self.lifetime.mesh, self._later.edges[1:]])
        return np.append(distinct(edges[edges < time * (1 - 1e-9)], keep=self.lifetime.kinks), time)

    def _extend(self, time: float) -> None:
        while not self._settled and self._end < min(time, _FARTHEST * self.lifetime.median_life):
            if len(self._later.edges) > _MOST_PANELS:
                raise InputError(
                    f"is so nearly fixed that its renewal function still swings at time {self._end:g}, "
                    f"and cannot be followed to {time:g}",
                    "lifetime",
                )
            with _GROWING:
                self._add_panel()

    def _add_panel(self) -> None:
        left = self._end
        next_kink = self._kinks[bisect.bisect_right(self._kinks, left * (1 + 1e-11))]
        while True:
            right = min(left + self._width, next_kink)
            series = self._collocate(left, right)
            # Digits are lost to rounding when a panel holds very many lives, or is very short beside its place.
            lives, shortness = (right - left) / self.lifetime.median_life, right / (right - left)
            rounding = 1e-15 * (lives * abs(series[0]) + 10 * shortness * abs(series[1]))
            excess = np.abs(series[-2:]).max() / (self.tolerance * (1 + abs(series[0])) + rounding)
            if excess <= 1 or right - left <= max(1e-12 * right, 1e-190):
                break
            self._width = (right - left) / (2 if excess < 1e4 else 4)
        if right < next_kink:
            self._width *= 3 if excess < 1e-3 else 2 if excess < 0.05 else 1.25
        self._later = Piecewise(np.append(self._later.edges, right), np.column_stack([self._later.series, series]))
        self._watch_asymptote(left + (right - left) * LOBATTO_NODES, LOBATTO_BASIS @ series)

    def _collocate(self, left: float, right: float) -> FloatArray:
        lifetime, width = self.lifetime, right - left
        times = left + width * LOBATTO_NODES[1:]
        rough = np.concatenate([lifetime.mesh, self._later.edges[1:]])
        rough = rough[(rough < right) & (rough >= max(left - lifetime.mesh[-1], 1e-14 * right))]
        rows, lives, weights = lifetime.rule(times, times[:, None] - np.append(rough, left))
        earlier = times[rows, None] - lives
        middle = earlier[:, ORDER // 2]
        known = middle < left
        values = lifetime.cdf(earlier)
        values[known] += self._later.on(self._later.panel_of(middle[known])[:, None], earlier[known])
        basis = chebyshev.chebvander(2 * (earlier[~known] - left) / width - 1, ORDER)
        system = LOBATTO_BASIS.copy()
        np.subtract.at(system, rows[~known] + 1, np.einsum("ij,ijk->ik", weights[~known], basis))
        sources = np.bincount(rows, (values * weights).sum(axis=1), ORDER)
        return np.linalg.solve(system, np.append(self._later.series[:, -1].sum(), sources))

    def _watch_asymptote(self, times: FloatArray, later: FloatArray) -> None:
        """M has settled once M − t / mean has stood still for two lives and a third of the time."""
        mean = self.lifetime.mean_life
        offsets = self.lifetime.cdf(times) + later - times / mean
        if not np.abs(offsets - self._offset).max() <= 10 * self.tolerance * (1 + later[-1]):
            self._offset, self._steady_since = offsets[-1], times[-1]
        self._settled = times[-1] > 1.5 * self._steady_since + 2 * mean


def _sums_of(kinks: FloatArray) -> tuple[list[float], bool]:
    """Where R has kinks of its own, as many as are worth a panel edge; and whether the sharpest are all among them."""
    sums = found = kinks
    for lives in range(2, 6):
        sums = distinct(np.add.outer(sums, kinks).ravel(), keep=kinks)
        if len(sums) > _MOST_KINKS:
            return [*(np.unique(found) if lives > 2 else []), math.inf], lives > 2
        found = np.append(found, sums)
    return [*np.unique(found), math.inf], True


class LatticeRenewals:
    """The renewal function of a lifetime that ends at whole steps, by the exact recursion."""

    def __init__(self, lifetime: Lattice) -> None:
        self.lifetime = lifetime
        self._chances = np.ones(1)
        self._totals = np.zeros(1)
        # If every possible life is a multiple of some period, the chances repeat with it and never level out.
        self._period = int(np.gcd.reduce(np.flatnonzero(lifetime.masses)))

    def chances(self, steps: int) -> FloatArray:
        """The probability of a renewal at each of 0, 1, ... `steps` steps."""
        with _GROWING:
            self._extend(steps)
        return self._chances[: steps + 1]

    def _extend(self, steps: int) -> None:
        if steps >= (known := len(self._chances)):
            backwards = self.lifetime.masses[:0:-1]
            padded = np.concatenate([np.zeros(len(backwards)), self._chances, np.zeros(steps + 1 - known)])
            for step in range(known, steps + 1):
                padded[len(backwards) + step] = padded[step : len(backwards) + step] @ backwards
            self._chances = padded[len(backwards) :]
            self._totals = np.cumsum(np.append(0.0, self._chances[1:]))

    @with_limits
    def __call__(self, time: Numbers) -> Numbers:
        periods = np.floor(self.lifetime.steps_in(time) / self._period)
        within = np.minimum(periods, 1 if len(self.lifetime.kinks) == 1 else _MOST_STEPS // self._period)
        steps = (np.where(np.isinf(periods), 0, within) * self._period).astype(int)
        self.chances(int(np.max(steps, initial=0)))
        return self._totals[steps] + (periods - within) * self._period * self.lifetime.step / self.lifetime.mean_life

    def edges(self, time: float) -> FloatArray:
        """Times from zero to `time` between which M is constant."""
        return np.append(np.arange(0, time * (1 - 1e-9), self._period * self.lifetime.step), time)
