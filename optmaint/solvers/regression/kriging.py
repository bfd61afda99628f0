"""Gaussian-process regression by scikit-learn, with a correlation length for each feature.

The kernel is Matérn 5/2, plus a quadratic trend, plus noise. Its parameters maximise the marginal likelihood times a
log-normal prior on the lengths. Each fit takes only a few steps from where the last one ended.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy  # its parts are imported at their first use

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.tolerances import TINY
from optmaint.numerics.warping import damped_both_ways, without_penalties

# As shares of the values' variance. With less noise, the covariance may have no Cholesky factor. An exact function
# may seem to have some, where it has ripples or steps that are finer than the points' spacing.
_LEAST_NOISE, _MOST_ROUGHNESS, _MOST_NOISE = 1e-10, 0.2, 1.5
_LARGEST_SQUARED = 1e100  # values beyond it are scaled down first, since their squares would overflow
_LENGTHS = 0.03, 100.0
_TUNING_GROWTH = 1.25  # `update` tunes the parameters whenever the evaluations have grown by this factor
_TUNING_STEPS = 10
# Tuning takes a time that grows with the cube of the rows, so it sees only some. Noise needs more of them.
_MOST_TUNED_EXACT, _MOST_TUNED_NOISY = 130, 250


class Kriging:
    """A model of one or more columns of values, which share the kernel. The features should be about 1 in size."""

    def __init__(self, size: int, *, is_noisy: bool = False) -> None:
        from sklearn.gaussian_process import kernels

        matern = kernels.Matern(np.full(size, math.sqrt(size)), _LENGTHS, nu=2.5)
        smooth = kernels.ConstantKernel(1.0, (1e-4, 1e3)) * matern
        trend = kernels.ConstantKernel(0.1 / size**2, (1e-7, 1e2)) * kernels.DotProduct(math.sqrt(size), "fixed") ** 2
        noise = kernels.WhiteKernel(
            0.2 if is_noisy else 1e-3, (_LEAST_NOISE, _MOST_NOISE if is_noisy else _MOST_ROUGHNESS)
        )
        self._kernel, self._length_parameters = smooth + trend + noise, slice(1, 1 + size)
        self._most_tuned, self._tuned_at = _MOST_TUNED_NOISY if is_noisy else _MOST_TUNED_EXACT, 0

    @property
    def lengths(self) -> FloatArray:
        return np.array(self._matern.length_scale, ndmin=1)

    @lengths.setter
    def lengths(self, lengths: FloatArray) -> None:
        self._matern.length_scale = lengths.clip(*_LENGTHS)

    @property
    def _matern(self) -> Any:
        return self._kernel.k1.k1.k2

    def fit(self, features: FloatArray, values: FloatArray, steps: int = 0) -> None:
        """Condition on the rows, after evaluating the likelihood about so many times to tune the parameters."""
        values = values / (unit := np.maximum(np.abs(values).max(axis=0) / _LARGEST_SQUARED, 1))
        level, spread = values.mean(axis=0), values.std(axis=0) + TINY
        self._level, self._spread, scaled = unit * level, unit * spread, (values - level) / spread
        if steps and len(values) > self._most_tuned:
            rows = np.linspace(0, len(values) - 1, self._most_tuned).astype(int)
            self._condition(features[rows], scaled[rows], steps)
            steps = 0
        self._condition(features, scaled, steps)

    def update(self, features: FloatArray, values: FloatArray, evaluations: int) -> None:
        """As `fit`, but with tuning only if the search's `evaluations` have grown much since the last."""
        if is_due := evaluations >= _TUNING_GROWTH * self._tuned_at:
            self._tuned_at = evaluations
        self.fit(features, values, _TUNING_STEPS * is_due)

    def believe(self, features: FloatArray) -> None:
        """Take the prediction at these points for their value, so that the rest of a batch goes elsewhere."""
        process = self._process
        believed = self._kernel(features, process.X_train_) @ process.alpha_
        self._condition(np.vstack([process.X_train_, features]), np.concatenate([process.y_train_, believed]), 0)

    def _condition(self, features: FloatArray, scaled: FloatArray, steps: int) -> None:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.gaussian_process import GaussianProcessRegressor

        def tune(loss: Callable[..., Any], start: FloatArray, bounds: FloatArray) -> tuple[FloatArray, float]:
            def with_prior(logarithms: FloatArray) -> tuple[float, FloatArray]:
                """Each length's logarithm is normal around the mean of all, with a standard deviation of 1."""
                (value, gradient), lengths = loss(logarithms), logarithms[self._length_parameters]
                gradient[self._length_parameters] += (deviations := lengths - lengths.mean())
                return min(value, 1e12) + deviations @ deviations / 2, gradient  # the loss is infinite without a factor

            options = {"maxfun": steps, "maxls": 3}
            found = scipy.optimize.minimize(with_prior, start, jac=True, bounds=bounds, options=options)
            return found.x, found.fun

        for jitter in np.geomspace(_LEAST_NOISE, 100, 7):
            process = GaussianProcessRegressor(self._kernel, alpha=jitter, optimizer=tune if steps else None)
            try:
                with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # of a parameter's bound
                    self._process, self._kernel = process, process.fit(features, scaled).kernel_
                return
            except np.linalg.LinAlgError:
                steps = 0

    def mean(self, features: FloatArray) -> FloatArray:
        process = self._process
        return self._level + self._spread * (self._kernel(features, process.X_train_) @ process.alpha_)

    def mean_and_sd(self, features: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Of the function itself, without the noise that the library's own prediction would include."""
        process, signal = self._process, self._kernel.k1
        covariances = signal(features, process.X_train_)
        explained = scipy.linalg.solve_triangular(process.L_, covariances.T, lower=True, check_finite=False)
        variances = np.maximum(signal.diag(features) - (explained**2).sum(axis=0), _LEAST_NOISE**2)
        mean = self._level + self._spread * (covariances @ process.alpha_)
        return mean, np.maximum(np.multiply.outer(np.sqrt(variances), self._spread), TINY)

    def bound(self, features: FloatArray, sigmas: float) -> FloatArray:
        """The mean, plus so many standard deviations."""
        if not sigmas:
            return self.mean(features)
        mean, sd = self.mean_and_sd(features)
        return mean + sigmas * sd


class LimitModel:
    """One process for the excesses over all limits, if there are any. It keeps their signs, but not their unit."""

    def __init__(self, size: int, *, is_noisy: bool = False) -> None:
        self._process, self._is_noisy = Kriging(size, is_noisy=is_noisy), is_noisy
        self._columns = np.zeros(0, dtype=bool)  # those that vary, and so are modelled

    def update(self, features: FloatArray, excesses: FloatArray, evaluations: int, steps: int = 0) -> None:
        """As `Kriging.update`; or with `steps`, as its `fit`."""
        self._columns, self._constants = np.ptp(excesses, axis=0) > 0, np.sign(excesses[0])
        if not self._columns.any():
            return
        values = np.column_stack([without_penalties(each) for each in excesses.T[self._columns]])
        values = values / np.abs(values).max(axis=0) if self._is_noisy else damped_both_ways(values)
        if steps:
            self._process.fit(features, values, steps)
        else:
            self._process.update(features, values, evaluations)

    def excess(self, features: FloatArray, sigmas: float) -> FloatArray:
        """A column for each limit, which is positive unless it seems to hold by so many standard deviations."""
        excesses = np.tile(self._constants, (len(features), 1))
        if self._columns.any():
            excesses[:, self._columns] = self._process.bound(features, sigmas)
        return excesses

    def log_chance(self, features: FloatArray) -> FloatArray:
        """The logarithm of the probability that all limits hold."""
        if not self._columns.any():
            return np.zeros(len(features))
        mean, sd = self._process.mean_and_sd(features)
        return scipy.special.log_ndtr(np.clip(-mean / sd, -1e4, 1e4)).sum(axis=1)
