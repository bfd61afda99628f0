"""A smooth response surface through noisy runs: Gaussian-process regression on the unit cube."""

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.solvers.noisy.common_random_numbers import CommonRandomNumbers

# The hyperparameters are chosen from a grid, which is quick, and cannot run away as a local optimizer can.
_LENGTHS = np.geomspace(0.04, 1.6, 11)
_USUAL_LENGTH, _LENGTH_SPREAD = 0.35, 0.7
_HEIGHTS = np.geomspace(0.4, 12, 7)  # in spreads of the values
_LEVEL_VARIANCE = 100.0  # nothing is assumed about the level
_NOISE_BANDWIDTH = 0.1


def _distances(first: FloatArray, second: FloatArray) -> FloatArray:
    return np.sqrt(((first[:, None, :] - second[None, :, :]) ** 2).sum(axis=-1))


def _matern(scaled: FloatArray) -> FloatArray:
    """Matérn 7/2: smooth enough to pin a minimum from its flanks, yet able to turn onto a plateau."""
    r = np.sqrt(7) * scaled
    return (1 + r * (1 + r * (2 / 5 + r / 15))) * np.exp(-r)


class GaussianProcess:
    """The posterior of a metric, given its `values` from runs of some `efforts` with standard `errors` at `points`.

    The errors are independent, except for what they have in common through `shared` random numbers.
    """

    def __init__(
        self,
        points: FloatArray,
        values: FloatArray,
        errors: FloatArray,
        efforts: FloatArray,
        shared: CommonRandomNumbers | None = None,
    ) -> None:
        self._points, self._level = points, values.mean()
        self._unit_variances = errors**2 * efforts
        self._floor = (1e-9 * np.abs(values).max() or 1e-100) ** 2
        noise = self.unit_variance(points) / efforts
        self.spread = float(np.sqrt(values.var() + noise.mean()))
        noises = shared.covariance(np.sqrt(noise)) if shared else np.diag(noise)
        scaled, scaled_noise = (values - self._level) / self.spread, noises / self.spread**2 + 1e-8 * np.eye(len(noise))

        shapes = _matern(_distances(points, points) / _LENGTHS[:, None, None])
        covariances = _HEIGHTS[:, None, None, None] ** 2 * shapes + _LEVEL_VARIANCE + scaled_noise
        factors = np.linalg.cholesky(covariances)
        fit = (np.linalg.solve(covariances, scaled[:, None])[..., 0] @ scaled) / 2
        complexity = np.log(np.diagonal(factors, axis1=-2, axis2=-1)).sum(axis=-1)
        surprise = (np.log(_LENGTHS / _USUAL_LENGTH) / _LENGTH_SPREAD) ** 2 / 2
        height, length = np.unravel_index((fit + complexity + surprise).argmin(), fit.shape)
        self._height, self._length = _HEIGHTS[height], _LENGTHS[length]
        self._whiten = np.linalg.inv(factors[height, length])
        self._weights = self._whiten @ scaled

    def unit_variance(self, points: FloatArray) -> FloatArray:
        """The variance of a run of effort 1. Single standard errors are noisy, so neighbours are pooled."""
        nearness = np.exp(-((_distances(points, self._points) / _NOISE_BANDWIDTH) ** 2) / 2) + 0.02
        return nearness @ self._unit_variances / nearness.sum(axis=1) + self._floor

    def _prior(self, first: FloatArray, second: FloatArray) -> FloatArray:
        return self._height**2 * _matern(_distances(first, second) / self._length) + _LEVEL_VARIANCE

    def _explained(self, points: FloatArray) -> FloatArray:
        return self._whiten @ self._prior(self._points, points)

    def mean(self, points: FloatArray) -> FloatArray:
        return self._level + self.spread * (self._weights @ self._explained(points))

    def sd(self, points: FloatArray) -> FloatArray:
        variance = self._height**2 + _LEVEL_VARIANCE - (self._explained(points) ** 2).sum(axis=0)
        return self.spread * np.sqrt(np.maximum(variance, 0))

    def covariance(self, first: FloatArray, second: FloatArray) -> FloatArray:
        return self.spread**2 * (self._prior(first, second) - self._explained(first).T @ self._explained(second))
