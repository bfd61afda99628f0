"""Gaussian-process regression of one metric on the unit cube, from runs whose noise differs: stochastic kriging.

The prior covariance is k(x, x′) = amplitude² · Matérn(|x − x′| / length) + a large constant, which leaves the level
free. With K the prior covariance of the runs, N that of their errors, and y their centred values, the posterior has

    mean(x) = k(x)ᵀ (K + N)⁻¹ y,        covariance(x, x′) = k(x, x′) − k(x)ᵀ (K + N)⁻¹ k(x′).

The amplitude and the length maximise the marginal likelihood times a prior on the length. See Rasmussen and Williams
(2006), Gaussian Processes for Machine Learning, chapters 2 and 5.
"""

import math

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.threads import one_blas_thread
from optmaint.numerics.tolerances import FORMULA_ERROR
from optmaint.solvers.noisy.common_random_numbers import CommonRandomNumbers

# The hyperparameters are chosen from a grid, which is quick, and cannot run away as a local optimizer can.
_LENGTHS = np.geomspace(0.04, 1.6, 11)
_LENGTH_PENALTY = (np.log(_LENGTHS / 0.35) / 0.7) ** 2 / 2  # minus the logarithm of a lognormal prior
_AMPLITUDES = np.geomspace(0.4, 12, 7)  # in standard deviations of the values
_LEVEL_VARIANCE = 100.0  # nothing is assumed about the level
_NOISE_BANDWIDTH = 0.1
_GROWTH = 1.25  # in the number of runs, after which the hyperparameters are chosen again
_JITTER = 1e-8  # on the diagonal, so that two runs at one point without noise still have a Cholesky factor


def _distances(first: FloatArray, second: FloatArray) -> FloatArray:
    if first.shape[1] == 1:  # the usual case, and much quicker
        return np.abs(first - second.T)
    return np.sqrt(((first[:, None, :] - second[None, :, :]) ** 2).sum(axis=-1))


def _matern(distances: FloatArray, length: float | FloatArray) -> FloatArray:
    """Matérn 7/2: smooth enough to pin a minimum from its flanks, yet able to turn onto a plateau."""
    r = distances * (math.sqrt(7) / length)
    return (1 + r * (1 + r * (2 / 5 + r / 15))) * np.exp(-r)


def _likeliest(distances: FloatArray, values: FloatArray, noise: FloatArray, near: float | None) -> tuple[float, float]:
    """The amplitude and the length with the highest posterior density. Only lengths `near` a given one are tried."""
    count = len(values)
    tried = np.abs(np.log(_LENGTHS / near)) < 0.8 if near else slice(None)
    kernels = _matern(distances, _LENGTHS[tried, None, None])
    # With the values y as a border, the last row of the Cholesky factor L is L⁻¹y. Any large corner will do.
    bordered = np.empty((len(_AMPLITUDES), len(kernels), count + 1, count + 1))
    bordered[..., :count, :count] = _AMPLITUDES[:, None, None, None] ** 2 * kernels + noise
    bordered[..., count, :] = bordered[..., count] = np.append(values, 1e100)
    factors = np.linalg.cholesky(bordered)
    misfit = (factors[..., count, :count] ** 2).sum(axis=-1) / 2
    complexity = np.log(np.diagonal(factors, axis1=-2, axis2=-1)[..., :count]).sum(axis=-1)
    row, column = np.unravel_index((misfit + complexity + _LENGTH_PENALTY[tried]).argmin(), misfit.shape)
    return float(_AMPLITUDES[row]), float(_LENGTHS[tried][column])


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
        self._floor = (FORMULA_ERROR * np.abs(values).max() or 1e-100) ** 2  # so that a constant has a spread too
        noise, centred = self.unit_variance(points) / efforts, values - self._level
        self.spread = math.sqrt((centred @ centred + noise.sum()) / count)
        rest = (shared.covariance(np.sqrt(noise)) if shared else np.diag(noise)) / self.spread**2
        rest += _LEVEL_VARIANCE + _JITTER * np.eye(count)
        scaled, distances = centred / self.spread, _distances(points, points)

        if earlier and count < _GROWTH * earlier._chosen_at:
            self._chosen_at: int = earlier._chosen_at
            self._amplitude: float = earlier._amplitude * earlier.spread / self.spread
            self._length: float = earlier._length
        else:
            self._chosen_at = count
            self._amplitude, self._length = _likeliest(distances, scaled, rest, earlier._length if earlier else None)
        factor = np.linalg.cholesky(self._amplitude**2 * _matern(distances, self._length) + rest)
        with one_blas_thread():  # SciPy's BLAS may have been loaded only now
            self._inverse_factor = lapack.dtrtri(factor, lower=True)[0]
        self._weights = self._inverse_factor @ scaled
        self._last: tuple[FloatArray | None, FloatArray] = None, scaled

    def unit_variance(self, points: FloatArray) -> FloatArray:
        """The variance of a run of effort 1. Single standard errors are noisy, so neighbours are pooled."""
        nearness = np.exp(_distances(points, self._points) ** 2 / (-2 * _NOISE_BANDWIDTH**2)) + 0.02
        return nearness @ self._unit_variances / nearness.sum(axis=1) + self._floor

    def _prior(self, first: FloatArray, second: FloatArray) -> FloatArray:
        return self._amplitude**2 * _matern(_distances(first, second), self._length) + _LEVEL_VARIANCE

    def _whitened_prior(self, points: FloatArray) -> FloatArray:
        """L⁻¹ k(x) for each point x, as columns, where L Lᵀ = K + N."""
        if points is not self._last[0]:  # several questions in a row are usually about the same points
            self._last = points, self._inverse_factor @ self._prior(self._points, points)
        return self._last[1]

    def mean(self, points: FloatArray) -> FloatArray:
        """The posterior mean at each row of `points`."""
        return self._level + self.spread * (self._weights @ self._whitened_prior(points))

    def mean_and_sd(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The posterior mean and standard deviation of the metric itself, without the noise of a further run."""
        whitened = self._whitened_prior(points)
        variance = self._amplitude**2 + _LEVEL_VARIANCE - np.einsum("ij,ij->j", whitened, whitened)
        return self._level + self.spread * (self._weights @ whitened), self.spread * np.sqrt(np.maximum(variance, 0))

    def sd(self, points: FloatArray) -> FloatArray:
        return self.mean_and_sd(points)[1]

    def covariance(self, first: FloatArray, second: FloatArray) -> FloatArray:
        """The posterior covariance, with a row for each of the `first` points and a column for each of the `second`."""
        return self.spread**2 * (
            self._prior(first, second) - self._whitened_prior(first).T @ self._whitened_prior(second)
        )
