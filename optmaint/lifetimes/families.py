"""The parametric lifetime families."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from optmaint import checks
from optmaint.errors import InputError
from optmaint.lifetimes.base import Lifetime
from optmaint.numerics.arrays import Numbers, with_limits

# A gamma's survival function loses digits below this, so its tail comes from a continued fraction.
_UNDERFLOW = 1e-280


def _normal_hazard(z: Numbers) -> Numbers:
    return math.sqrt(2 / math.pi) / special.erfcx(z / math.sqrt(2))


def _area_beside(age: Numbers, survival: Numbers) -> Numbers:
    """t·S(t), which vanishes at infinity."""
    return np.where(survival > 0, age * survival, 0.0)


@dataclass(frozen=True)
class Weibull(Lifetime):
    """The Weibull distribution: S(t) = exp(−((t − location) / scale)^shape).

    Parameters
    ----------
    shape : float
        From 0.05 to 10,000. The failure rate rises with age if it is above 1, and falls if it is below.
    scale : float
        The characteristic life: the time after `location` by which 63.2% of units have failed.
    location : float, default 0
        The age before which no unit fails.

    Examples
    --------
    >>> import optmaint as om
    >>> round(om.Weibull(shape=2, scale=100).mean_life, 2)
    88.62
    """

    shape: float
    scale: float
    location: float = 0.0

    distribution = "weibull"

    def __post_init__(self) -> None:
        checks.positive(self, "shape", "scale")
        checks.number("shape", self.shape, at_least=0.05, at_most=1e4)
        checks.not_negative(self, "location")

    def _scaled(self, age: Numbers) -> Numbers:
        return np.maximum(np.subtract(age, self.location), 0.0) / self.scale

    @with_limits
    def cumulative_hazard(self, age: Numbers) -> Numbers:
        return self._scaled(age) ** self.shape

    @with_limits
    def age_at(self, cumulative_hazard: Numbers) -> Numbers:
        return self.location + self.scale * np.power(cumulative_hazard, 1 / self.shape)

    @with_limits
    def hazard(self, age: Numbers) -> Numbers:
        rate = self.shape / self.scale * self._scaled(age) ** (self.shape - 1)
        return np.where(np.less(age, self.location), 0.0, rate)

    @property
    def limiting_hazard(self) -> float:
        return float(self.hazard(math.inf))

    def restricted_mean(self, age: Numbers) -> Numbers:
        hazard = self.cumulative_hazard(age)
        beyond = self.scale * special.gamma(1 + 1 / self.shape) * special.gammainc(1 / self.shape, hazard)
        # With a large shape, H underflows at ages that are far from zero.
        return np.where(hazard < 1e-17, age, self.location + beyond)


@dataclass(frozen=True)
class Exponential(Lifetime):
    """The exponential distribution, whose failure rate is constant.

    Parameters
    ----------
    mean : float
        The mean time to failure. The failure rate is its reciprocal.

    Examples
    --------
    >>> import optmaint as om
    >>> float(om.Exponential(mean=500).hazard(100))
    0.002
    """

    mean: float

    distribution = "exponential"

    def __post_init__(self) -> None:
        checks.positive(self, "mean")

    def cumulative_hazard(self, age: Numbers) -> Numbers:
        return np.maximum(age, 0.0) / self.mean

    def age_at(self, cumulative_hazard: Numbers) -> Numbers:
        return np.multiply(cumulative_hazard, self.mean)

    def hazard(self, age: Numbers) -> Numbers:
        return np.ones_like(age, dtype=float) / self.mean

    @property
    def limiting_hazard(self) -> float:
        return 1 / self.mean

    def restricted_mean(self, age: Numbers) -> Numbers:
        return self.mean * self.cdf(age)


@dataclass(frozen=True)
class Gamma(Lifetime):
    """The gamma distribution. Erlang-k with rate ρ has shape k and scale 1/ρ.

    Parameters
    ----------
    shape : float
        At least 0.05. The failure rate rises with age if it is above 1, and falls if it is below.
    scale : float
        A time. The mean life is `shape` × `scale`.

    Examples
    --------
    >>> import optmaint as om
    >>> om.Gamma(shape=2, scale=50).mean_life
    100.0
    """

    shape: float
    scale: float

    distribution = "gamma"

    def __post_init__(self) -> None:
        checks.positive(self, "shape", "scale")
        checks.number("shape", self.shape, at_least=0.05)

    def _scaled(self, age: Numbers) -> Numbers:
        return np.maximum(age, 0.0) / self.scale

    def _log_density(self, x: Numbers) -> Numbers:
        return special.xlogy(self.shape - 1, x) - x - special.gammaln(self.shape)

    def _tail_ratio(self, x: Numbers) -> Numbers:
        """S / f by Legendre's continued fraction, for where S itself underflows."""
        fraction = 0.0
        for term in range(12, 0, -1):
            fraction = term * (self.shape - term) / (x + 2 * term + 1 - self.shape + fraction)
        return np.where(np.isinf(x), 1.0, x / (x + 1 - self.shape + fraction))

    def cdf(self, age: Numbers) -> Numbers:
        return special.gammainc(self.shape, self._scaled(age))

    def sf(self, age: Numbers) -> Numbers:
        return special.gammaincc(self.shape, self._scaled(age))

    @with_limits
    def pdf(self, age: Numbers) -> Numbers:
        return np.where(np.isinf(age), 0.0, np.exp(self._log_density(self._scaled(age)))) / self.scale

    @with_limits
    def cumulative_hazard(self, age: Numbers) -> Numbers:
        survival = self.sf(age)
        hazard = np.where(survival > 0.5, -np.log1p(-self.cdf(age)), -np.log(survival))
        if np.any(far := (survival < _UNDERFLOW) & np.isfinite(age)):
            x = self._scaled(age)
            return np.where(far, -self._log_density(x) - np.log(self._tail_ratio(x)), hazard)
        return hazard

    def age_at(self, cumulative_hazard: Numbers) -> Numbers:
        hazard = np.asarray(cumulative_hazard, dtype=float)
        early = special.gammaincinv(self.shape, -np.expm1(-hazard))
        return self.scale * np.where(hazard < 1, early, special.gammainccinv(self.shape, np.exp(-hazard)))

    @with_limits
    def hazard(self, age: Numbers) -> Numbers:
        survival = self.sf(age)
        return np.where(
            survival < _UNDERFLOW, 1 / (self.scale * self._tail_ratio(self._scaled(age))), self.pdf(age) / survival
        )

    @property
    def limiting_hazard(self) -> float:
        return 1 / self.scale

    @with_limits
    def restricted_mean(self, age: Numbers) -> Numbers:
        failed = self.shape * self.scale * special.gammainc(self.shape + 1, self._scaled(age))
        return failed + _area_beside(age, self.sf(age))


@dataclass(frozen=True)
class Lognormal(Lifetime):
    """The lognormal distribution: the logarithm of the life is normal.

    Parameters
    ----------
    median : float
        The age by which half of the units have failed. Its natural logarithm is the mean of that of the life.
    sigma : float
        The standard deviation of the life's natural logarithm, from 0.0001 to 10.

    Examples
    --------
    >>> import optmaint as om
    >>> round(om.Lognormal(median=100, sigma=0.5).mean_life, 2)
    113.31
    """

    median: float
    sigma: float

    distribution = "lognormal"
    limiting_hazard = 0.0

    def __post_init__(self) -> None:
        checks.positive(self, "median", "sigma")
        checks.number("sigma", self.sigma, at_least=1e-4, at_most=10)

    def _score(self, age: Numbers) -> Numbers:
        return np.log(np.maximum(age, 0.0) / self.median) / self.sigma

    @with_limits
    def cumulative_hazard(self, age: Numbers) -> Numbers:
        return -special.log_ndtr(-self._score(age))

    @with_limits
    def age_at(self, cumulative_hazard: Numbers) -> Numbers:
        return self.median * np.exp(-self.sigma * special.ndtri_exp(np.negative(cumulative_hazard)))

    @with_limits
    def hazard(self, age: Numbers) -> Numbers:
        return np.nan_to_num(_normal_hazard(self._score(age)) / np.multiply(self.sigma, age))

    @with_limits
    def restricted_mean(self, age: Numbers) -> Numbers:
        score = self._score(age)
        failed = self.median * np.exp(self.sigma**2 / 2) * special.ndtr(score - self.sigma)
        return failed + _area_beside(age, special.ndtr(-score))


@dataclass(frozen=True)
class LogLogistic(Lifetime):
    """The log-logistic distribution: S(t) = 1 / (1 + (t / scale)^shape).

    Parameters
    ----------
    shape : float
        From 0.1 to 10,000. The mean life is infinite unless it is above 1.
    scale : float
        The median life.

    Examples
    --------
    >>> import optmaint as om
    >>> round(float(om.LogLogistic(shape=2, scale=100).sf(300)), 6)
    0.1
    """

    shape: float
    scale: float

    distribution = "loglogistic"
    limiting_hazard = 0.0

    def __post_init__(self) -> None:
        checks.positive(self, "shape", "scale")
        checks.number("shape", self.shape, at_least=0.1, at_most=1e4)

    def _log_odds(self, age: Numbers) -> Numbers:
        return self.shape * np.log(np.maximum(age, 0.0) / self.scale)

    @with_limits
    def cumulative_hazard(self, age: Numbers) -> Numbers:
        return np.logaddexp(0.0, self._log_odds(age))

    @with_limits
    def age_at(self, cumulative_hazard: Numbers) -> Numbers:
        return self.scale * np.expm1(cumulative_hazard) ** (1 / self.shape)

    @with_limits
    def hazard(self, age: Numbers) -> Numbers:
        x = np.maximum(age, 0.0) / self.scale
        return self.shape / self.scale / (x + x ** (1 - self.shape))

    @with_limits
    def restricted_mean(self, age: Numbers) -> Numbers:
        if np.any(self.shape <= 1):
            return np.where(np.isinf(age), math.inf, super().restricted_mean(age))
        power, log_odds = 1 / self.shape, self._log_odds(age)
        early = special.betainc(power, 1 - power, special.expit(log_odds))
        late = 1 - special.betainc(1 - power, power, special.expit(-log_odds))
        return np.where(log_odds < -40, age, self.scale / np.sinc(power) * np.where(log_odds < 0, early, late))


@dataclass(frozen=True)
class Gompertz(Lifetime):
    """The Gompertz distribution: S(t) = exp(−shape·(e^(t / scale) − 1)).

    Parameters
    ----------
    shape : float
        A positive number. The failure rate of a new unit is `shape` / `scale`.
    scale : float
        The time in which the failure rate grows by the factor e.

    Examples
    --------
    >>> import optmaint as om
    >>> float(om.Gompertz(shape=0.5, scale=100).hazard(0))
    0.005
    """

    shape: float
    scale: float

    distribution = "gompertz"
    limiting_hazard = math.inf

    def __post_init__(self) -> None:
        checks.positive(self, "shape", "scale")

    @with_limits
    def cumulative_hazard(self, age: Numbers) -> Numbers:
        return self.shape * np.expm1(np.maximum(age, 0.0) / self.scale)

    def age_at(self, cumulative_hazard: Numbers) -> Numbers:
        return self.scale * np.log1p(np.divide(cumulative_hazard, self.shape))

    @with_limits
    def hazard(self, age: Numbers) -> Numbers:
        return self.shape / self.scale * np.exp(np.divide(age, self.scale))


@dataclass(frozen=True)
class Normal(Lifetime):
    """A normal distribution, truncated at zero.

    Parameters
    ----------
    mean : float
        The mean life before truncation, from −5 to 1,000,000 times `sd`.
    sd : float
        The standard deviation of the life before truncation, in the same unit of time.

    Examples
    --------
    >>> import optmaint as om
    >>> round(float(om.Normal(mean=100, sd=10).cdf(110)), 4)
    0.8413
    """

    mean: float
    sd: float

    distribution = "normal"
    limiting_hazard = math.inf

    def __post_init__(self) -> None:
        checks.positive(self, "sd")
        checks.native_fields(self, "mean")
        checks.number("mean", self.mean, at_least=-5 * self.sd, at_most=1e6 * self.sd)

    def cumulative_hazard(self, age: Numbers) -> Numbers:
        start, span = -self.mean / self.sd, np.maximum(age, 0.0) / self.sd
        # The difference of two logarithms has no digits left near zero; the midpoint rule has them all.
        near_zero = _normal_hazard(start + np.minimum(span, 1e-5) / 2) * np.minimum(span, 1e-5)
        return np.where(span < 1e-5, near_zero, special.log_ndtr(-start) - special.log_ndtr(-start - span))

    @with_limits
    def age_at(self, cumulative_hazard: Numbers) -> Numbers:
        age = self.mean - self.sd * special.ndtri_exp(special.log_ndtr(self.mean / self.sd) - cumulative_hazard)
        near_zero = np.nan_to_num(np.divide(cumulative_hazard, self.hazard(0.0)), posinf=math.inf)
        return np.where(near_zero < 1e-8 * self.sd, near_zero, age)

    @with_limits
    def hazard(self, age: Numbers) -> Numbers:
        return _normal_hazard(np.subtract(age, self.mean) / self.sd) / self.sd


class BoundedLifetime(Lifetime):
    """A lifetime that ends by a known age, and is most simply given by its F, S and f."""

    limiting_hazard = math.inf

    @with_limits
    def cumulative_hazard(self, age: Numbers) -> Numbers:
        failed = self.cdf(age)
        return np.where(failed < 0.5, -np.log1p(-failed), -np.log(self.sf(age)))

    @with_limits
    def hazard(self, age: Numbers) -> Numbers:
        survival = self.sf(age)
        return np.where(survival > 0, self.pdf(age) / survival, math.inf)


@dataclass(frozen=True)
class Uniform(BoundedLifetime):
    """The uniform distribution: a unit is equally likely to fail at any age between two.

    Parameters
    ----------
    low : float
        The earliest age of failure, zero or more.
    high : float
        The age by which every unit has failed. It must be above `low`.

    Examples
    --------
    >>> import optmaint as om
    >>> float(om.Uniform(low=10, high=30).cdf(15))
    0.25
    """

    low: float
    high: float

    distribution = "uniform"

    def __post_init__(self) -> None:
        checks.not_negative(self, "low", "high")
        if self.high <= self.low:
            raise InputError(f"must be above low ({self.low:g}), not {self.high:g}", "high")

    def cdf(self, age: Numbers) -> Numbers:
        return np.clip(np.subtract(age, self.low) / (self.high - self.low), 0.0, 1.0)

    def sf(self, age: Numbers) -> Numbers:
        return np.clip(np.subtract(self.high, age) / (self.high - self.low), 0.0, 1.0)

    def pdf(self, age: Numbers) -> Numbers:
        return (np.greater_equal(age, self.low) & np.less(age, self.high)) / (self.high - self.low)

    def age_at(self, cumulative_hazard: Numbers) -> Numbers:
        return self.low - (self.high - self.low) * np.expm1(np.negative(cumulative_hazard))

    def restricted_mean(self, age: Numbers) -> Numbers:
        return np.minimum(age, self.high) - (self.high - self.low) * self.cdf(age) ** 2 / 2


@dataclass(frozen=True)
class BoundedExponential(BoundedLifetime):
    """Dekker's smoothed lamp life F_s: F(t) = a·((1 + 1/a)^(t / limit) − 1), up to `limit`.

    Parameters
    ----------
    a : float
        A positive number. The smaller it is, the more the failures gather just before `limit`.
    limit : float
        The age by which every unit has failed.

    Examples
    --------
    >>> import optmaint as om
    >>> om.BoundedExponential(a=0.125, limit=4).cdf([2, 4]).round(6).tolist()
    [0.25, 1.0]
    """

    a: float
    limit: float

    distribution = "bounded-exponential"

    def __post_init__(self) -> None:
        checks.positive(self, "a", "limit")

    @property
    def _growth(self) -> Numbers:
        return np.log1p(1 / self.a) / self.limit

    def cdf(self, age: Numbers) -> Numbers:
        failed = self.a * np.expm1(self._growth * np.clip(age, 0.0, self.limit))
        return np.where(np.less(age, self.limit), np.minimum(failed, 1.0), 1.0)

    def sf(self, age: Numbers) -> Numbers:
        left = self.limit - np.clip(age, 0.0, self.limit)
        return np.minimum((1 + self.a) * np.abs(np.expm1(-self._growth * left)), 1.0)

    def pdf(self, age: Numbers) -> Numbers:
        return np.where(np.less(age, self.limit), self._growth * (self.a + self.cdf(age)), 0.0)

    def age_at(self, cumulative_hazard: Numbers) -> Numbers:
        failed = -np.expm1(np.negative(cumulative_hazard))
        return self.limit * np.log1p(failed / self.a) / np.log1p(1 / self.a)
