"""`scipy.stats` distributions as lifetimes."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from optmaint.errors import InputError, warn
from optmaint.lifetimes.base import Lifetime
from optmaint.lifetimes.families import Exponential, Gamma, Lognormal, Weibull
from optmaint.lifetimes.scipy_variables import Variable, as_frozen, is_variable
from optmaint.lifetimes.tabulated import MOST_PERIODS, Discrete
from optmaint.numerics import panels
from optmaint.numerics.arrays import FloatArray, Numbers, with_limits

# What a discrete distribution may have outside the periods that can be tabulated: SciPy's own rounding.
_NO_PROBABILITY = 1e-12


def as_lifetime(given: Any, key: str = "lifetime") -> Lifetime:
    """A lifetime as it is, or the one that a frozen distribution or a random variable of `scipy.stats` describes."""
    if isinstance(given, Lifetime):
        return given
    if is_variable(given):
        given = as_frozen(given)
    if not all(hasattr(given, method) for method in ("logsf", "support", "ppf")) or getattr(given, "numargs", None):
        raise InputError(
            f"must be a lifetime, or a frozen distribution or random variable of scipy.stats, not {given!r}", key
        )
    start = given.support()[0]
    if np.ndim(start) or np.isnan(start):
        raise InputError("the scipy.stats distribution must have one valid value for each parameter", key)
    if hasattr(given, "pmf"):
        return _discrete(given, key)
    if (negative := float(given.cdf(0))) > 1 - 1e-6:
        raise InputError("the distribution has next to no probability above zero", key)
    if negative > 1e-3:
        warn(f"{key}: {negative:.1%} of the distribution lies below zero, and is cut off")
    return _native(given) or ScipyLifetime(given)


def _native(frozen: Any) -> Lifetime | None:
    """The same distribution as one of our families, which are faster and have closed forms."""
    name = getattr(getattr(frozen, "dist", None), "name", None)
    if name not in ("weibull_min", "expon", "gamma", "erlang", "lognorm"):
        return None
    shapes = [frozen.dist.shapes] if frozen.dist.shapes else []
    given = {"loc": 0, "scale": 1, **dict(zip([*shapes, "loc", "scale"], frozen.args, strict=False)), **frozen.kwds}
    shape, location, scale = float(given[shapes[0]]) if shapes else 1.0, float(given["loc"]), float(given["scale"])
    if name == "weibull_min" and location >= 0:
        return Weibull(shape, scale, location)
    if location != 0:
        return None
    if name == "expon":
        return Exponential(scale)
    return Lognormal(scale, shape) if name == "lognorm" else Gamma(shape, scale)


def _discrete(frozen: Any, key: str) -> Discrete:
    if frozen.cdf(0) > _NO_PROBABILITY:
        raise InputError("a discrete lifetime must start at period 1; shift a frozen distribution with loc=1", key)
    if frozen.sf(MOST_PERIODS) > _NO_PROBABILITY:
        raise InputError(f"a discrete lifetime may last {MOST_PERIODS:,} periods at most; use longer periods", key)
    last = next(end for end in (10, 100, 1000, 10_000, MOST_PERIODS) if frozen.sf(end) < 1e-17 or end == MOST_PERIODS)
    pmf = frozen.pmf(np.arange(1, last + 1))
    return Discrete(pmf[np.cumsum(pmf[::-1])[::-1] > 1e-17])


@dataclass(frozen=True)
class ScipyLifetime(Lifetime):
    """Any continuous frozen distribution, truncated at zero."""

    frozen: Any

    distribution = "scipy"

    @cached_property
    def _below_zero(self) -> float:
        return float(self.frozen.cdf(0))

    @with_limits
    def cumulative_hazard(self, age: Numbers) -> Numbers:
        age = np.maximum(age, 0.0)
        failed = np.maximum(self.frozen.cdf(age) - self._below_zero, 0.0) / (1 - self._below_zero)
        late = math.log1p(-self._below_zero) - self.frozen.logsf(age)
        # Some distributions give NaN where their survival underflows.
        return np.where(failed < 0.5, -np.log1p(-failed), np.where(np.isnan(late), math.inf, late))

    @with_limits
    def age_at(self, cumulative_hazard: Numbers) -> Numbers:
        # Many of SciPy's own inverses find one root at a time, or fail in the tails. Positive floats are ordered
        # like their bits, so 63 halvings invert any H exactly, for all points at once.
        target = np.asarray(cumulative_hazard, dtype=float)
        start, end = (max(float(each), 0.0) for each in self.frozen.support())
        low = np.full(target.shape, start).view(np.int64)
        high = np.full(target.shape, min(end, self._far)).view(np.int64)
        for _ in range(63):
            middle = np.asarray(low + (high - low) // 2)
            reached = self.cumulative_hazard(middle.view(np.float64)) >= target
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return np.where(target <= 0, start, np.where(np.isinf(target), end, high.view(np.float64)))

    @cached_property
    def _far(self) -> float:
        """An age beyond all that matter, up to which the distribution's own functions can be trusted."""
        age, hazard = float(self.frozen.ppf((1 + self._below_zero) / 2)), 0.0
        while age < 1e150 and hazard < 100 and (further := float(self.cumulative_hazard(2 * age))) > hazard:
            age, hazard = 2 * age, further
        return age

    @with_limits
    def pdf(self, age: Numbers) -> Numbers:
        return np.nan_to_num(self.frozen.pdf(age)) / (1 - self._below_zero)

    @with_limits
    def hazard(self, age: Numbers) -> Numbers:
        return np.nan_to_num(np.exp(self.frozen.logpdf(age) - self.frozen.logsf(age)), nan=math.inf, posinf=math.inf)

    @cached_property
    @with_limits
    def limiting_hazard(self) -> float:
        """The limit of −d ln f / dt, which equals that of f / S, and which SciPy computes much further out."""
        if np.isfinite(self.frozen.support()[1]):
            return math.inf
        ages = self.age_at(8.0) * 1.5 ** np.arange(50)
        logs = self.frozen.logpdf(ages)
        usable = int(
            np.argmin(np.append(np.isfinite(logs) & ~((logs < -690) & (logs > -760) & ~np.isfinite(logs[-1])), False))
        )
        if usable < 3:
            return math.inf
        earlier, later = (-np.diff(logs[:usable]) / np.diff(ages[:usable]))[-2:]
        return math.inf if later > 1.002 * earlier else 0.0 if later < 0.998 * earlier else float(later)

    @cached_property
    def kinks(self) -> FloatArray:
        """SciPy does not say where a density bends, as Laplace's does. Refinement closes in on such places."""
        ends = super().kinks
        edges = panels.approximate(self.cdf, np.unique(self.age_at(np.array([1e-6, 0.05, 0.6, 3, 12]))), 1e-14).edges
        widths = np.diff(edges)
        inner = np.arange(1, len(widths) - 1)
        narrowest = inner[(widths[inner] <= widths[inner - 1] * 1.01) & (widths[inner] < widths[inner + 1] * 0.99)]
        sharp = narrowest[
            widths[narrowest] < 1e-5 * np.minimum(edges[narrowest] - ends[0], edges[-1] - edges[narrowest])
        ]
        return np.union1d(ends, edges[sharp][: 8 if len(sharp) <= 8 else 0])

    @cached_property
    @with_limits
    def mean_life(self) -> float:
        # A random variable may find its mean by quadrature, which gives a number even where the mean is infinite.
        if self._below_zero == 0 and not isinstance(self.frozen, Variable):
            return float(np.nan_to_num(self.frozen.mean(), nan=math.inf, posinf=math.inf))
        end = self.mesh[-1]
        return float(self._survival_integral(end)) if end * self.sf(end) < 1e-6 * self.median_life else math.inf

    def restricted_mean(self, age: Numbers) -> Numbers:
        return np.where(np.isinf(age), self.mean_life, self._survival_integral(age))
