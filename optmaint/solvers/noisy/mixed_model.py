"""A local response surface through runs that come in blocks, each on its own common random numbers.

It is a linear mixed model. The signal is a quadratic with rougher terms. The noise is what a block's random numbers add
to the level, the slope and the shape, and what each run has to itself. The size of each part is estimated, by the
minorize-maximize algorithm of Zhou, Hu, Zhou and Lange (2019), so the model learns how smooth the response is, and how
much the common random numbers help.
"""

import numpy as np
import scipy  # its parts are imported at their first use

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.numerics.threads import one_blas_thread

# Of the parts: the signals come first, and of those the quadratic's. The last is the misfit far from the centre.
_QUADRATICS, _SIGNALS, _NOISES = 5, 7, 4
_LEVEL = 1e3  # the variance of a block's level, which says nothing of the shape
_LEAST = 1e-8


def _signals(first: FloatArray, second: FloatArray) -> list[FloatArray]:
    size = first.shape[1]
    linear = first @ second.T / size
    distances = scipy.spatial.distance.cdist(first, second) / np.sqrt(size)
    squares = first**2, second**2
    return [
        linear,
        squares[0] @ squares[1].T / size,
        linear**2,
        # Among many decisions, most often have a like slope and a like curvature.
        np.outer(first.sum(axis=1), second.sum(axis=1)) / size,
        np.outer(squares[0].mean(axis=1), squares[1].mean(axis=1)),
        *((1 + r * (1 + r / 3)) * np.exp(-r) for r in (distances * 1.2, distances * 3.5)),
    ]


class Design:
    """Where the runs were made, in radii of the trust region from its centre."""

    def __init__(self, points: FloatArray, blocks: IntArray, efforts: FloatArray) -> None:
        self.points, self.efforts = points, efforts
        self.blocks = np.unique(blocks, return_inverse=True)[1]
        self.together = (self.blocks[:, None] == self.blocks).astype(float)
        signals, shared = _signals(points, points), self.together / efforts
        distances = scipy.spatial.distance.cdist(points, points) / np.sqrt(points.shape[1])
        # The further from the centre, the less a quadratic holds.
        misfit = (points**2).mean(axis=1) ** 3
        noises = [shared * signals[0], shared * np.exp(-distances), np.diag(1 / efforts), np.diag(misfit)]
        self.parts = np.array([*signals, *noises])
        # What a unit of each part adds to the variance within a block: at each run, and on average near the centre.
        self.weights = weights = 1 / (1 + misfit)
        means = (self.parts * self.together).sum(axis=2) / (counts := self.together.sum(axis=1))
        self.within = np.diagonal(self.parts, axis1=1, axis2=2) - 2 * means + means @ self.together / counts
        self.spreads = self.within @ weights / weights.sum()
        self.count = float(weights.sum()) / (2 * points.shape[1] + 3)  # how many blocks the runs are worth


class MixedModel:
    """The posterior of one metric. `variances` from an earlier fit, in the metric's own units, start this one.

    `noises` are the runs' variances within their blocks, where replications show them, and else NaN. The noise's parts
    are held to that total, since among many decisions the values alone cannot tell noise from a rough response.
    """

    def __init__(self, design: Design, values: FloatArray, noises: FloatArray, variances: FloatArray | None) -> None:
        self._design, counts = design, np.bincount(design.blocks)
        centred = values - (np.bincount(design.blocks, values) / counts)[design.blocks]
        self.size = float(np.sqrt(np.mean(centred**2))) or 1.0
        scaled, flat = centred / self.size, design.parts.reshape(len(design.parts), -1)
        shares = (
            np.repeat([0.1, 0.02], [_SIGNALS, _NOISES])
            if variances is None
            else np.clip(variances / self.size**2, 1e-6, 30)
        )
        shown = np.where(np.isnan(noises), 0, design.weights * design.efforts)
        noise_parts, noise = design.within[_SIGNALS:-1] @ shown, np.nan_to_num(noises) @ shown / self.size**2
        for step in range(steps := 12 if variances is None else 4, -1, -1):
            if np.count_nonzero(shown) > len(shown) / 5 and noise_parts.sum() > 0:
                shares[_SIGNALS:-1] = np.maximum(
                    shares[_SIGNALS:-1] * noise / (shares[_SIGNALS:-1] @ noise_parts), _LEAST
                )
            # A slope that is too faint to show must not be taken for none, or the search would come to rest early.
            faint = shares[_SIGNALS:-1] @ design.spreads[_SIGNALS:-1] / design.count / design.points.shape[1] ** 0.5
            shares[0] = max(shares[0], 0.3 * faint / (design.spreads[0] + 1e-9))
            covariance = (shares @ flat).reshape(design.together.shape) + _LEVEL * design.together
            self._precision = _inverse(covariance)
            self._weights = self._precision @ scaled
            if step:
                fits = flat @ np.outer(self._weights, self._weights).ravel()
                # One pseudo-observation keeps a part that the runs say nothing about from drifting.
                expected = flat @ self._precision.ravel()
                ratios = (shares * fits + 0.05) / (np.maximum(shares * expected, 0) + 0.05)
                shares = np.clip(shares * np.clip(ratios, 0.05, 20) ** (0.5 if step == steps else 0.8), _LEAST, 1e3)
        self._shares, self.variances = shares[:_SIGNALS], shares * self.size**2
        spreads = shares * design.spreads
        # How many standard errors the whole response stands out by, and the part of it that is no quadratic.
        rough, noise = spreads[_QUADRATICS:_SIGNALS].sum() + spreads[-1], spreads[_SIGNALS:-1].sum() / design.count
        self.clarity, self.roughness = np.sqrt(np.array([spreads[:_QUADRATICS].sum() + rough, rough]) / (noise + 1e-30))
        self.run_error = self.size * np.sqrt(noise * design.count * np.average(design.efforts, weights=design.weights))
        self.level, self.level_error = self._level(values, counts)

    @property
    def may_bind(self) -> bool:
        """If the metric is a limit's excess."""
        return self.level + 3 * self.level_error > 0

    def _level(self, values: FloatArray, counts: IntArray) -> tuple[float, float]:
        """Of the metric above `shape`, from each block's own."""
        design = self._design
        levels = np.bincount(design.blocks, values - self.shape(design.points)) / counts
        weights = np.bincount(design.blocks, design.efforts) / counts
        level = float(np.average(levels, weights=weights))
        return level, float(np.sqrt(weights @ (levels - level) ** 2 / max(len(levels) - 1, 1) / weights.sum()))

    def _prior(self, first: FloatArray, second: FloatArray) -> FloatArray:
        return np.tensordot(self._shares, _signals(first, second), 1)

    def shape(self, points: FloatArray) -> FloatArray:
        """The posterior mean, up to a constant."""
        return self.size * (self._prior(points, self._design.points) @ self._weights)

    def doubts(self, points: FloatArray) -> FloatArray:
        """The standard deviation of each later point's difference from the first."""
        prior, across = self._prior(points, points), self._prior(points, self._design.points)
        across = across[1:] - across[0]
        variances = np.diag(prior)[1:] + prior[0, 0] - 2 * prior[0, 1:] - ((across @ self._precision) * across).sum(1)
        return self.size * np.sqrt(np.maximum(variances, 1e-16))


@one_blas_thread()  # SciPy's BLAS may have been loaded since the caller limited the threads
def _inverse(covariance: FloatArray) -> FloatArray:
    for jitter in (1e-9, 1e-6, 1e-3, 1):
        factor, failed = scipy.linalg.lapack.dpotrf(covariance + jitter * np.eye(len(covariance)), lower=True)
        if not failed:
            break
    half = scipy.linalg.lapack.dpotri(factor, lower=True)[0]
    return half + np.tril(half, -1).T
