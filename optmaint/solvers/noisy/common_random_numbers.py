"""How far runs on common random numbers err together, judged from their replications."""

from collections.abc import Sequence

import numpy as np

from optmaint.numerics.arrays import FloatArray

_CLOSE = 0.01  # a tie is close when it leaves less than this share of the variance unexplained


class CommonRandomNumbers:
    """The ties between runs, given each one's stream and the deviations of its replications.

    Each run is tied to the nearest earlier one on its stream, and to the others through that. Only neighbours'
    correlations are then estimated, which are the strong ones, and the covariance is sure to be positive definite.
    """

    def __init__(self, points: FloatArray, streams: Sequence[int], residuals: Sequence[FloatArray]) -> None:
        self._pairs = []
        for run, stream in enumerate(streams):
            if earlier := [other for other in range(run) if streams[other] == stream]:
                self._pairs.append((run, earlier[np.linalg.norm(points[earlier] - points[run], axis=1).argmin()]))
        self._sizes = np.array([np.linalg.norm(each) for each in residuals]) + 1e-150
        together = np.array([residuals[run] @ residuals[other] for run, other in self._pairs])
        most = np.array([self._sizes[run] * self._sizes[other] for run, other in self._pairs])
        # A pair with many replications speaks for itself, and one with two or three mostly follows the rest.
        own = np.array([(len(residuals[run]) - 1) ** 2 - 1 for run, _ in self._pairs])
        self._ties = ((own * together + together.sum()) / (own * most + most.sum() + 1e-300)).clip(0, 1 - 1e-9)

    def covariance(self, errors: FloatArray) -> FloatArray:
        """The covariance of the runs' errors, given a rough standard error of each."""
        errors, correlations = errors.copy(), np.eye(len(errors))
        for (run, other), tie in zip(self._pairs, self._ties, strict=True):
            correlations[run, :run] = correlations[:run, run] = tie * correlations[other, :run]
            # A close tie also fixes the ratio of the two errors. With a rough one, chance would pass for a slope.
            implied = np.clip(errors[other] * self._sizes[run] / self._sizes[other], 0, 4 * errors[run])
            errors[run] += (implied - errors[run]) * _CLOSE / (_CLOSE + 1 - tie**2)
        return np.outer(errors, errors) * correlations
