"""A smooth response surface through noisy runs: Gaussian-process regression on the unit cube."""

import math

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.threads import one_blas_thread
from optmaint.solvers.noisy.common_random_numbers import CommonRandomNumbers

# The hyperparameters are chosen from a grid, which is quick, and cannot run away as a local optimizer can.
_LENGTHS = np.geomspace(0.04, 1.6, 11)
_LENGTH_SURPRISE = (np.log(_LENGTHS / 0.35) / 0.7) ** 2 / 2  # a lognormal prior
_HEIGHTS = np.geomspace(0.4, 12, 7)  # in spreads of the values
_LEVEL_VARIANCE = 100.0  # nothing is assumed about the level
_NOISE_BANDWIDTH = 0.1
_GROWTH = 1.25  # in the number of runs, after which the hyperparameters are chosen again


def _distances(first: FloatArray, second: FloatArray) -> FloatArray:
    if first.shape[1] == 1:
        return np.abs(first - second.T)
    return np.sqrt(((first[:, None, :] - second[None, :, :]) ** 2).sum(axis=-1))


def _matern(distances: FloatArray, length: float | FloatArray) -> FloatArray:
    """Matérn 7/2: smooth enough to pin a minimum from its flanks, yet able to turn onto a plateau."""
    r = distances * (math.sqrt(7) / length)
    return (1 + r * (1 + r * (2 / 5 + r / 15))) * np.exp(-r)


def _likeliest(distances: FloatArray, values: FloatArray, noise: FloatArray, near: float | None) -> tuple[float, float]:
    """The height, and the length: any, or one `near` an earlier one."""
    count, tried = len(values), np.abs(np.log(_LENGTHS / near)) < 0.8 if near else slice(None)
    lengths = _LENGTHS[tried]
    # With the values as a border, a Cholesky factor's last row is their whitened form.
    bordered = np.empty((len(_HEIGHTS), len(lengths), count + 1, count + 1))
    bordered[..., :count, :count] = (
        _HEIGHTS[:, None, None, None] ** 2 * _matern(distances, lengths[:, None, None]) + noise
    )
    bordered[..., count, :] = bordered[..., count] = np.append(values, 1e100)
    factors = np.linalg.cholesky(bordered)
    misfit = (factors[..., count, :count] ** 2).sum(axis=-1) / 2
    complexity = np.log(np.diagonal(factors, axis1=-2, axis2=-1)[..., :count]).sum(axis=-1)
    height, length = np.unravel_index((misfit + complexity + _LENGTH_SURPRISE[tried]).argmin(), misfit.shape)
    return float(_HEIGHTS[height]), float(lengths[length])


class GaussianProcess:
    """The posterior of a metric, given its `values` from runs of some `efforts` with standard `errors` at `points`.

    The errors are independent, except for what they have in common through `shared` random numbers. An `earlier`
    process, of most of the same runs, lends its hyperparameters.
    """

    def __init__(
        self,
        points: FloatArray,
        values: FloatArray,
        errors: FloatArray,
        efforts: FloatArray,
        shared: CommonRandomNumbers | None = None,
        earlier: "GaussianProcess | None" = None,
    ) -> None:
        from scipy.linalg import lapack

        self._points, self._level, count = points, values.mean(), len(values)
        self._unit_variances = errors**2 * efforts
        self._floor = (1e-9 * np.abs(values).max() or 1e-100) ** 2
        noise, centred = self.unit_variance(points) / efforts, values - self._level
        self.spread = math.sqrt((centred @ centred + noise.sum()) / count)
        rest = (shared.covariance(np.sqrt(noise)) if shared else np.diag(noise)) / self.spread**2
        rest += _LEVEL_VARIANCE + 1e-8 * np.eye(count)
        scaled, distances = centred / self.spread, _distances(points, points)

        if earlier and count < _GROWTH * earlier._chosen_at:
            self._chosen_at: int = earlier._chosen_at
            self._height: float = earlier._height * earlier.spread / self.spread
            self._length: float = earlier._length
        else:
            self._chosen_at, (self._height, self._length) = (
                count,
                _likeliest(distances, scaled, rest, earlier._length if earlier else None),
            )
        factor = np.linalg.cholesky(self._height**2 * _matern(distances, self._length) + rest)
        with one_blas_thread():  # SciPy's BLAS may have been loaded only now
            self._whiten = lapack.dtrtri(factor, lower=True)[0]
        self._weights = self._whiten @ scaled
        self._last: tuple[FloatArray | None, FloatArray] = None, scaled

    def unit_variance(self, points: FloatArray) -> FloatArray:
        """The variance of a run of effort 1. Single standard errors are noisy, so neighbours are pooled."""
        nearness = np.exp(_distances(points, self._points) ** 2 / (-2 * _NOISE_BANDWIDTH**2)) + 0.02
        return nearness @ self._unit_variances / nearness.sum(axis=1) + self._floor

    def _prior(self, first: FloatArray, second: FloatArray) -> FloatArray:
        return self._height**2 * _matern(_distances(first, second), self._length) + _LEVEL_VARIANCE

    def _explained(self, points: FloatArray) -> FloatArray:
        if points is not self._last[0]:  # several questions in a row are usually about the same points
            self._last = points, self._whiten @ self._prior(self._points, points)
        return self._last[1]

    def mean(self, points: FloatArray) -> FloatArray:
        return self._level + self.spread * (self._weights @ self._explained(points))

    def mean_and_sd(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        explained = self._explained(points)
        variance = self._height**2 + _LEVEL_VARIANCE - np.einsum("ij,ij->j", explained, explained)
        return self._level + self.spread * (self._weights @ explained), self.spread * np.sqrt(np.maximum(variance, 0))

    def sd(self, points: FloatArray) -> FloatArray:
        return self.mean_and_sd(points)[1]

    def covariance(self, first: FloatArray, second: FloatArray) -> FloatArray:
        return self.spread**2 * (self._prior(first, second) - self._explained(first).T @ self._explained(second))
