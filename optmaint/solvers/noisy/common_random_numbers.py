"""The covariance of the errors of runs on common random numbers, estimated from their replications.

A full sample covariance of many runs with few replications would be singular. So each run is paired with the nearest
earlier run on its stream, and only the pairs' correlations are estimated, which are the strong ones. Any other is the
product of those along the path between the two runs. That is a Markov tree, and so is sure to be positive definite.
"""

import math
from collections.abc import Sequence

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.tolerances import TINY

_CLOSE = 0.01  # a correlation is close when it leaves less than this share of the variance unexplained
_HIGHEST = 1 - 1e-9  # a correlation of 1 would make the covariance singular


class CommonRandomNumbers:
    """`pairs` holds each run with its earlier neighbour, and `residuals` each run's replications less their mean."""

    def __init__(self, pairs: Sequence[tuple[int, int]], residuals: Sequence[FloatArray]) -> None:
        self._pairs = pairs
        self._norms = [math.sqrt(each.dot(each)) + math.sqrt(TINY) for each in residuals]
        products = np.array([residuals[run].dot(residuals[other]) for run, other in pairs])
        norms = np.array([self._norms[run] * self._norms[other] for run, other in pairs])
        # Shrinkage: a pair with many replications speaks for itself, and one with two or three follows the pooled rest.
        weights = np.array([(len(residuals[run]) - 1) ** 2 - 1 for run, _ in pairs])
        correlations = (weights * products + products.sum()) / (weights * norms + norms.sum() + TINY)
        self._correlations = correlations.clip(0, _HIGHEST)

    def covariance(self, rough: FloatArray) -> FloatArray:
        """The covariance of the runs' errors, given a `rough` standard error of each."""
        errors, matrix = rough.tolist(), np.eye(len(rough))
        for (run, other), correlation in zip(self._pairs, self._correlations.tolist(), strict=True):
            matrix[run, :run] = matrix[:run, run] = correlation * matrix[other, :run]
            # A close correlation also fixes the ratio of the two errors. With a rough one, noise would seem a slope.
            implied = min(errors[other] * self._norms[run] / self._norms[other], 4 * errors[run])
            errors[run] += (implied - errors[run]) * _CLOSE / (_CLOSE + 1 - correlation**2)
        return np.outer(errors, errors) * matrix
