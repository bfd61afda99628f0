"""What every lifetime distribution offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar

import numpy as np

from optmaint.numerics import panels
from optmaint.numerics.arrays import FloatArray, IntArray, Numbers, with_limits

# Survival to this cumulative hazard is below double precision.
LAST_HAZARD = 37.0
# Grids stay between this age and its reciprocal, so that products of ages and rates neither overflow nor underflow.
LEAST_AGE, _MOST_AGE = 1e-200, 1e200

_MESH_HAZARDS = np.array([0, 1e-12, 1e-6, 1e-3, 0.05, 0.7, 3, 7, 14, 24, LAST_HAZARD])
_LANDMARK_HAZARDS = np.concatenate(
    [np.geomspace(1e-18, 1e-4, 16)[:-1], np.geomspace(1e-4, 0.02, 16)[:-1], np.geomspace(0.02, LAST_HAZARD, 56)]
)


class Lifetime(ABC):
    """The distribution of a positive duration, and the base of all lifetime families.

    Time may be in any unit, such as hours or kilometres. A model's ages and intervals are then in that unit, and its
    rates are per that unit. Every method takes numbers or arrays, infinity included.

    A family defines `cumulative_hazard`, `age_at`, `hazard` and `limiting_hazard`. The rest follows from those, and is
    overridden where a closed form is known.

    Attributes
    ----------
    distribution : str
        The family's name in a study file.

    Examples
    --------
    >>> import optmaint as om
    >>> life = om.Weibull(shape=2, scale=100)
    >>> isinstance(life, om.Lifetime), round(life.median_life, 2), life.wears_out
    (True, 83.26, True)
    """

    distribution: ClassVar[str]

    @abstractmethod
    def cumulative_hazard(self, age: Numbers) -> Numbers:
        """The cumulative hazard H(t) = −ln S(t).

        Parameters
        ----------
        age : float or array
            The age t, in the lifetime's unit of time.

        Returns
        -------
        float or array
            H at each age: the expected number of failures by then, under minimal repair.

        Examples
        --------
        >>> import optmaint as om
        >>> float(om.Weibull(shape=2, scale=100).cumulative_hazard(50))
        0.25
        """

    @abstractmethod
    def age_at(self, cumulative_hazard: Numbers) -> Numbers:
        """The inverse of the cumulative hazard: a quantile function that stays precise in both tails.

        Parameters
        ----------
        cumulative_hazard : float or array
            A value of H, from 0 to infinity.

        Returns
        -------
        float or array
            The age at which H reaches each value.

        Examples
        --------
        >>> import optmaint as om
        >>> float(om.Weibull(shape=2, scale=100).age_at(0.25))
        50.0
        """

    @abstractmethod
    def hazard(self, age: Numbers) -> Numbers:
        """The failure rate f(t) / S(t).

        Parameters
        ----------
        age : float or array
            The age t, in the lifetime's unit of time.

        Returns
        -------
        float or array
            The rate at each age, per unit of time.

        Examples
        --------
        >>> import optmaint as om
        >>> float(om.Weibull(shape=2, scale=100).hazard(50))
        0.01
        """

    @property
    @abstractmethod
    def limiting_hazard(self) -> float:
        """The failure rate at the end of life, which may be infinite."""

    def cdf(self, age: Numbers) -> Numbers:
        """The distribution function F(t).

        Parameters
        ----------
        age : float or array
            The age t, in the lifetime's unit of time.

        Returns
        -------
        float or array
            The probability of failing at or before each age.

        Examples
        --------
        >>> import optmaint as om
        >>> om.Weibull(shape=2, scale=100).cdf([50, 100]).round(4).tolist()
        [0.2212, 0.6321]
        """
        return -np.expm1(-self.cumulative_hazard(age))

    def sf(self, age: Numbers) -> Numbers:
        """The survival function S(t) = 1 − F(t), also called the reliability.

        Parameters
        ----------
        age : float or array
            The age t, in the lifetime's unit of time.

        Returns
        -------
        float or array
            The probability of surviving each age.

        Examples
        --------
        >>> import optmaint as om
        >>> round(float(om.Weibull(shape=2, scale=100).sf(100)), 4)
        0.3679
        """
        return np.exp(-self.cumulative_hazard(age))

    @with_limits
    def pdf(self, age: Numbers) -> Numbers:
        """The probability density f(t).

        Parameters
        ----------
        age : float or array
            The age t, in the lifetime's unit of time.

        Returns
        -------
        float or array
            The density at each age, per unit of time. If discrete, the probability of the period just ended.

        Examples
        --------
        >>> import optmaint as om
        >>> round(float(om.Exponential(mean=10).pdf(10)), 5)
        0.03679
        """
        survival = self.sf(age)
        return np.where(survival > 0, self.hazard(age) * survival, 0.0)

    @with_limits
    def quantile(self, probability: Numbers) -> Numbers:
        """The age by which a given fraction of units has failed.

        Parameters
        ----------
        probability : float or array
            The fraction, from 0 to 1.

        Returns
        -------
        float or array
            The age for each fraction.

        Examples
        --------
        >>> import optmaint as om
        >>> round(float(om.Weibull(shape=2, scale=100).quantile(0.1)), 2)  # the B10 life
        32.46
        """
        return self.age_at(-np.log1p(-np.asarray(probability, dtype=float)))

    def restricted_mean(self, age: Numbers) -> Numbers:
        """The restricted mean life E min(life, t), which is the integral of S from 0 to t.

        Parameters
        ----------
        age : float or array
            The age t, in the lifetime's unit of time.

        Returns
        -------
        float or array
            The mean time in service of a unit that is replaced at each age, or at failure if that comes first.

        Examples
        --------
        >>> import optmaint as om
        >>> round(float(om.Exponential(mean=10).restricted_mean(10)), 3)
        6.321
        """
        return self._survival_integral(age)

    @cached_property
    def mean_life(self) -> float:
        """The mean time to failure, which may be infinite."""
        return float(self.restricted_mean(math.inf))

    @cached_property
    def median_life(self) -> float:
        """The age by which half of the units have failed."""
        return float(self.age_at(math.log(2)))

    @cached_property
    def wears_out(self) -> bool:
        """Whether the failure rate never falls (IFR)."""
        rates = np.minimum(self.hazard(self.landmarks), 1e300)
        return bool((rates[1:] >= rates[:-1] * (1 - 1e-9)).all())

    @property
    def step(self) -> float | None:
        """For a lifetime that ends only at multiples of some time, that time."""
        return None

    @property
    def in_periods(self) -> bool:
        """Whether ages are whole periods, so that decisions about them are integers."""
        return False

    @cached_property
    def kinks(self) -> FloatArray:
        """The ages at which the density is not smooth: at least the ends of its support."""
        ends = np.asarray(self.age_at(np.array([0, math.inf])))
        return ends[np.isfinite(ends)]

    @cached_property
    def landmarks(self) -> FloatArray:
        """Ages that resolve the whole distribution, whatever the time unit: the grid of a global search."""
        ages = np.concatenate([self.age_at(_LANDMARK_HAZARDS), self.kinks])
        return distinct(ages[(ages > LEAST_AGE) & (ages < _MOST_AGE)], keep=self.kinks)

    @cached_property
    def mesh(self) -> FloatArray:
        """Panel edges from zero into the far tail, on which a Gauss rule integrates against the distribution."""
        edges = np.concatenate([[0.0], self.age_at(_MESH_HAZARDS), self.kinks])
        edges = distinct(edges[(edges == 0) | ((edges > LEAST_AGE) & (edges < _MOST_AGE))], keep=self.kinks)
        # A heavy tail adds to the mean long after it has stopped adding to the probability.
        tail = edges[-1] * 8.0 ** np.arange(60)
        tail = tail[1:][(tail * self.sf(tail) > 1e-13 * self.median_life)[:-1]]
        return panels.approximate(self.cdf, np.concatenate([edges, tail]), 1e-10).edges

    @cached_property
    def _survival_integral(self) -> panels.Piecewise:
        return panels.antiderivatives(self.sf, self.mesh)[0]

    @with_limits
    def rule(self, upper: FloatArray, cuts: FloatArray) -> tuple[IntArray, FloatArray, FloatArray]:
        """Nodes and weights that integrate against dF from 0 to each `upper`, for integrands smooth between `cuts`.

        Returns the row of `upper` that each interval serves, and the intervals' nodes and weights.
        """
        mesh = self.mesh[: np.searchsorted(self.mesh, upper.max()) + 1]
        cuts = np.hstack([np.broadcast_to(mesh, (len(upper), len(mesh))), cuts])
        rows, left, right = panels.intervals(np.clip(cuts, self.kinks[0], np.minimum(upper, mesh[-1])[:, None]))
        ages = panels.nodes_between(left, right)
        # Scaling each interval to its exact probability keeps the rule right beside a pole of the density.
        weights = np.clip(self.pdf(ages), 1e-300, 1e300) * panels.WEIGHTS
        entry = self.cumulative_hazard(left)
        mass = np.nan_to_num(np.exp(-entry) * -np.expm1(entry - self.cumulative_hazard(right)))
        return rows, ages, weights / weights.sum(axis=1, keepdims=True) * mass[:, None]

    def expect(
        self, function: Callable[[FloatArray, IntArray], Numbers], upper: FloatArray, cuts: FloatArray
    ) -> FloatArray:
        """The integral of `function(age, row)` against dF from 0 to each `upper`; see `rule`."""
        rows, ages, weights = self.rule(upper, cuts)
        return np.bincount(rows, (function(ages, rows[:, None]) * weights).sum(axis=1), len(upper)).astype(float)


def distinct(ages: FloatArray, keep: FloatArray) -> FloatArray:
    """Sort the ages, and drop those that differ from a neighbour by rounding alone, unless they are in `keep`."""
    ages = np.unique(ages)
    crowded = ages[1:] - ages[:-1] <= 1e-10 * ages[1:]
    if not crowded.any():
        return ages
    kept = np.isin(ages, keep)
    return ages[kept | ~(np.append(False, crowded) | np.append(crowded & kept[1:], False))]
