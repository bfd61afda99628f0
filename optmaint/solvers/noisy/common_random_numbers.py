"""How far runs on common random numbers err together, judged from their replications."""

import math
from collections.abc import Sequence

import numpy as np

from optmaint.numerics.arrays import FloatArray

_CLOSE = 0.01  # a tie is close when it leaves less than this share of the variance unexplained


class CommonRandomNumbers:
    """The ties between runs, given the deviations of each one's replications.

    Each run is tied to the nearest earlier one on its stream, and to the others through that: these are the `pairs`.
    Only neighbours' correlations are then estimated, which are the strong ones, and the covariance is sure to be
    positive definite.
    """

    def __init__(self, pairs: Sequence[tuple[int, int]], residuals: Sequence[FloatArray]) -> None:
        self._pairs = pairs
        self._sizes = [math.sqrt(each.dot(each)) + 1e-150 for each in residuals]
        together = np.array([residuals[run].dot(residuals[other]) for run, other in pairs])
        most = np.array([self._sizes[run] * self._sizes[other] for run, other in pairs])
        # A pair with many replications speaks for itself, and one with two or three mostly follows the rest.
        own = np.array([(len(residuals[run]) - 1) ** 2 - 1 for run, _ in pairs])
        self._ties = ((own * together + together.sum()) / (own * most + most.sum() + 1e-300)).clip(0, 1 - 1e-9)

    def covariance(self, rough: FloatArray) -> FloatArray:
        """The covariance of the runs' errors, given a `rough` standard error of each."""
        errors, correlations = rough.tolist(), np.eye(len(rough))
        for (run, other), tie in zip(self._pairs, self._ties.tolist(), strict=True):
            correlations[run, :run] = correlations[:run, run] = tie * correlations[other, :run]
            # A close tie also fixes the ratio of the two errors. With a rough one, chance would pass for a slope.
            implied = min(errors[other] * self._sizes[run] / self._sizes[other], 4 * errors[run])
            errors[run] += (implied - errors[run]) * _CLOSE / (_CLOSE + 1 - tie**2)
        return np.outer(errors, errors) * correlations
