"""The local model of a limit on a rare event, such as a chance constraint: logistic regression, by scikit-learn.

Most replications of such a metric have one and the same value. A linear model sees no slope in them, and common random
numbers hide what there is, since the event hits all of a block or none. The log-odds, though, are nearly linear.
"""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Estimate, Limit

_AT_THE_ENDS = 0.6  # the least share of a rare event's replications that have its lowest or its highest value
_SURELY_EXACT = 150  # replications that agree with their run's first, after which a metric is taken not to be random
# The standard deviations of the normal priors on a slope and on a curvature, in log-odds over a radius.
_SLOPE_SD, _CURVATURE_SD = 3.0, 0.4
_MOST_CROSSED = 6  # features, whose products are modelled too
_BANDWIDTH = 1.5  # in radii. Runs near the centre count for most, since the log-odds are quadratic only so far
_USEFUL_SPREAD = 0.9  # of the log-odds over the region. With less, the slope is lost in the noise


class Tally:
    """The values that the replications of a limit's excess have taken."""

    def __init__(self, limit: Limit) -> None:
        self._limit, self._values = limit, np.empty(0)
        self._repeats, self._has_varied = 0, False  # within runs

    def add(self, estimates: Sequence[Estimate]) -> None:
        metric = self._limit.metric
        rows = [
            each.metrics[metric] + each.residuals.get(metric, np.zeros(1)) for each in estimates if not each.has_failed
        ]
        self._values = np.concatenate([self._values[-5_000:], *(self._limit.excess(each).round(9) for each in rows)])
        self._repeats += sum(len(each) - 1 for each in rows)
        self._has_varied |= any(np.ptp(each) > 0 for each in rows)

    @property
    def ends(self) -> tuple[float, float] | None:
        """The lowest and the highest excess, if this is a rare event's, on both sides of its bound."""
        if not len(self._values) or (self._repeats > _SURELY_EXACT and not self._has_varied):
            return None
        low, high = self._values.min(), self._values.max()
        is_rare = low < 0 < high and np.isin(self._values, [low, high]).mean() >= _AT_THE_ENDS
        return (low, high) if is_rare else None


class ChanceModel:
    """Serves as a `MixedModel` of a limit does, but its excess is in log-odds.

    The `points` are in radii from the region's centre, and their `excesses` lie between the `ends`.
    `spread` is by how much the log-odds vary over the region, as a share of what is useful.
    """

    scale, variances = 1.0, None

    def __init__(
        self, points: FloatArray, excesses: FloatArray, efforts: FloatArray, ends: tuple[float, float]
    ) -> None:
        from sklearn.linear_model import LogisticRegression

        low, high = ends
        shares, terms = np.clip((excesses - low) / (high - low), 0, 1), _terms(points)
        weights = efforts * np.exp(-(points**2).mean(axis=1) / (2 * _BANDWIDTH**2))
        # Half a replication at the centre, and on the bound, keeps the fit finite if no run or every run has the event.
        rows, counts = np.vstack([terms, 0 * terms[:1]]), np.append(weights, 0.5)
        hits = np.append(weights * shares, 0.5 * -low / (high - low))
        with warnings.catch_warnings(action="ignore"):  # of a solver that falls back on another
            fit = LogisticRegression(solver="newton-cholesky").fit(
                np.vstack([rows, rows]), np.repeat([1, 0], len(rows)), np.append(hits, counts - hits)
            )
        self._coefficients = fit.coef_[0]
        self.level = float(fit.intercept_[0]) - math.log(-low / high)
        # The sandwich covariance, since the weights are no counts, and an amount varies less than an indicator does.
        design, chances = np.column_stack([np.ones(len(rows)), rows]), fit.predict_proba(rows)[:, 1]
        prior = np.diag(np.append(0.0, np.ones(rows.shape[1])))
        bread = np.linalg.pinv(design.T * (counts * chances * (1 - chances)) @ design + prior)
        meat = design.T * (hits - counts * chances) ** 2 @ design + prior
        self._covariance = bread @ meat @ bread
        self.level_error = math.sqrt(self._covariance[0, 0])
        # Noise alone would give a slope, so twice its variance is taken off.
        slopes = slice(1, 1 + points.shape[1])
        squared = np.sum(self._coefficients[: points.shape[1]] ** 2) - 2 * np.trace(self._covariance[slopes, slopes])
        self.spread = math.sqrt(max(squared, 0)) * _SLOPE_SD / _USEFUL_SPREAD

    @property
    def may_bind(self) -> bool:
        return self.level + 3 * self.level_error + self.spread > -1

    def shape(self, points: FloatArray) -> FloatArray:
        return _terms(points) @ self._coefficients

    def bound(self, points: FloatArray, caution: float) -> FloatArray:
        """The excess, plus so many standard errors."""
        design = np.column_stack([np.ones(len(points)), _terms(points)])
        errors = np.sqrt(np.einsum("ij,jk,ik->i", design, self._covariance, design))
        return self.level + self.shape(points) + caution * errors


def _terms(points: FloatArray) -> FloatArray:
    """The linear and the quadratic terms, each scaled so that its coefficient's prior is standard normal."""
    size = points.shape[1]
    rows, columns = np.triu_indices(size) if size <= _MOST_CROSSED else np.diag_indices(size)
    return np.hstack([_SLOPE_SD * points, _CURVATURE_SD * points[:, rows] * points[:, columns]])
