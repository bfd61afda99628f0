"""A local response surface through runs that come in blocks, each on its own common random numbers.

It is a linear mixed model: the values have the covariance V = Σ θᵢ Vᵢ, and a free level for each block. Each Vᵢ is a
known matrix, and θᵢ its variance component. The signal's components are a quadratic and two rougher Matérn terms. The
noise's are what a block's random numbers add to the slope and to the shape, and what each run has to itself.

The components are estimated by the minorize-maximize (MM) algorithm of Zhou, Hu, Zhou and Lange (2019),

    θᵢ ← θᵢ · √(yᵀ V⁻¹ Vᵢ V⁻¹ y / tr(V⁻¹ Vᵢ)),

so the model learns how smooth the response is, and how much the common random numbers help. The surface is then the
best linear unbiased predictor k(x)ᵀ V⁻¹ y, where k(x) is the signal's covariance between x and the runs.
"""

import numpy as np
import scipy  # its parts are imported at their first use

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.numerics.threads import one_blas_thread

# The components in order: the signal's, which are the quadratic's and the rough ones; the noise's; the lack of fit.
_SIGNAL, _QUADRATIC, _ROUGH, _NOISE = slice(7), slice(5), slice(5, 7), slice(7, 10)
_LEVEL = 1e3  # the variance of a block's level, which says nothing of the shape
# Bounds on a component, in the values' variance: a multiplicative update could never bring one back from zero.
_LEAST, _MOST = 1e-8, 1e3
_START_RANGE = 1e-6, 30  # narrower, so that the few steps from an earlier fit can still reach any value
_PRIOR_WEIGHT = 0.05  # of a pseudo-observation that keeps a component from drifting if the runs say nothing of it
_NO_NOISE = 1e-30  # keeps the ratios to the noise finite where there is none
_NO_SPREAD = 1e-9  # keeps the least slope finite if no run left the centre
_JITTERS = (1e-9, 1e-6, 1e-3, 1)  # added to the diagonal in turn, until a covariance has a Cholesky factor


def _signals(first: FloatArray, second: FloatArray) -> list[FloatArray]:
    """The covariance between two sets of points under each of the signal's components, at unit variance."""
    size = first.shape[1]
    linear = first @ second.T / size
    distances = scipy.spatial.distance.cdist(first, second) / np.sqrt(size)
    squares = first**2, second**2
    return [
        linear,  # a slope for each decision
        squares[0] @ squares[1].T / size,  # a curvature for each
        linear**2,  # all products of two
        # One slope and one curvature that all decisions share, since many decisions are often alike.
        np.outer(first.sum(axis=1), second.sum(axis=1)) / size,
        np.outer(squares[0].mean(axis=1), squares[1].mean(axis=1)),
        # Matérn 5/2, with a long and a short correlation length.
        *((1 + r * (1 + r / 3)) * np.exp(-r) for r in (distances * 1.2, distances * 3.5)),
    ]


class ExperimentalDesign:
    """Each run's point, in radii from the trust region's centre, with its block and its effort."""

    def __init__(self, points: FloatArray, blocks: IntArray, efforts: FloatArray) -> None:
        self.points, self.efforts = points, efforts
        self.blocks = np.unique(blocks, return_inverse=True)[1]
        self.same_block = (self.blocks[:, None] == self.blocks).astype(float)
        signals, shared = _signals(points, points), self.same_block / efforts
        distances = scipy.spatial.distance.cdist(points, points) / np.sqrt(points.shape[1])
        # The further from the centre, the less a quadratic holds, and the less a run counts in averages.
        lack_of_fit = (points**2).mean(axis=1) ** 3
        self.weights = 1 / (1 + lack_of_fit)
        noises = [shared * signals[0], shared * np.exp(-distances), np.diag(1 / efforts)]
        self.components = np.array([*signals, *noises, np.diag(lack_of_fit)])
        # What a unit of each component adds to the variance of a run's difference from its block's mean.
        counts = self.same_block.sum(axis=1)
        means = (self.components * self.same_block).sum(axis=2) / counts
        self.within = np.diagonal(self.components, axis1=1, axis2=2) - 2 * means + means @ self.same_block / counts
        self.mean_within = self.within @ self.weights / self.weights.sum()
        # The runs, counted in blocks of 2d + 3: a little more than a slope and a curvature for d decisions take.
        self.effective_blocks = float(self.weights.sum()) / (2 * points.shape[1] + 3)

    def block_means(self, values: FloatArray) -> FloatArray:
        return np.bincount(self.blocks, values) / np.bincount(self.blocks)


class MixedModel:
    """The posterior of one metric. The `variances` of an earlier fit, in the metric's own units, can `start` this one.

    `noises` are the runs' variances within their blocks, where replications show them, and else NaN. The noise's
    components are held to that total, since among many decisions the values alone cannot tell noise from roughness.

    The metric is predicted by `shape` plus `level`, which has the standard error `level_error`. `signal_to_noise` is
    by how many standard errors the response varies over the region, and `roughness` the same for the part of it that
    is no quadratic. `run_error` is the standard deviation within its block of a run of effort 1; it is on the high
    side where the runs' efforts differ.
    """

    def __init__(
        self, design: ExperimentalDesign, values: FloatArray, noises: FloatArray, start: FloatArray | None
    ) -> None:
        self._design = design
        centred = values - design.block_means(values)[design.blocks]
        self.scale = float(np.sqrt(np.mean(centred**2))) or 1.0
        shares = self._fit(centred / self.scale, noises, start)
        self._shares, self.variances = shares[_SIGNAL], shares * self.scale**2

        within = shares * design.mean_within
        rough = within[_ROUGH].sum() + within[-1]
        noise = within[_NOISE].sum() / design.effective_blocks
        self.signal_to_noise = np.sqrt((within[_QUADRATIC].sum() + rough) / (noise + _NO_NOISE))
        self.roughness = np.sqrt(rough / (noise + _NO_NOISE))
        mean_effort = np.average(design.efforts, weights=design.weights)
        self.run_error = self.scale * np.sqrt(noise * design.effective_blocks * mean_effort)

        levels, weights = design.block_means(values - self.shape(design.points)), design.block_means(design.efforts)
        self.level = float(np.average(levels, weights=weights))
        self.level_error = np.sqrt(weights @ (levels - self.level) ** 2 / max(len(levels) - 1, 1) / weights.sum())

    def _fit(self, scaled: FloatArray, noises: FloatArray, start: FloatArray | None) -> FloatArray:
        """The components θ, or `shares`, of the `scaled` values y, by a few MM steps. Keeps V⁻¹ and V⁻¹y to predict."""
        design = self._design
        flat = design.components.reshape(len(design.components), -1)
        shares = np.repeat([0.1, 0.02], [7, 4]) if start is None else np.clip(start / self.scale**2, *_START_RANGE)
        replicated = np.where(np.isnan(noises), 0, design.weights * design.efforts)
        unit_noises = design.within[_NOISE] @ replicated
        measured_noise = np.nan_to_num(noises) @ replicated / self.scale**2
        for step in range(steps := 12 if start is None else 4, -1, -1):
            if np.count_nonzero(replicated) > len(replicated) / 5 and unit_noises.sum() > 0:
                shares[_NOISE] = np.maximum(shares[_NOISE] * measured_noise / (shares[_NOISE] @ unit_noises), _LEAST)
            # A slope that is too faint to show must not be taken for none, or the search would come to rest early.
            noise = shares[_NOISE] @ design.mean_within[_NOISE] / design.effective_blocks
            faint = 0.3 * (noise / design.points.shape[1] ** 0.5)
            shares[0] = max(shares[0], faint / (design.mean_within[0] + _NO_SPREAD))
            self._precision = _inverse((shares @ flat).reshape(design.same_block.shape) + _LEVEL * design.same_block)
            self._weights = self._precision @ scaled
            if step:
                observed = shares * (flat @ np.outer(self._weights, self._weights).ravel())
                expected = np.maximum(shares * (flat @ self._precision.ravel()), 0)
                ratios = np.clip((observed + _PRIOR_WEIGHT) / (expected + _PRIOR_WEIGHT), 0.05, 20)
                # After the first step, a higher power than the algorithm's root makes the few steps go further.
                shares = np.clip(shares * ratios ** (0.5 if step == steps else 0.8), _LEAST, _MOST)
        return shares

    @property
    def may_bind(self) -> bool:
        """Whether a limit may be active, if this is the model of its excess."""
        return self.level + 3 * self.level_error > 0

    def _prior(self, first: FloatArray, second: FloatArray) -> FloatArray:
        return np.tensordot(self._shares, _signals(first, second), 1)

    def shape(self, points: FloatArray) -> FloatArray:
        """The posterior mean, up to a constant."""
        return self.scale * (self._prior(points, self._design.points) @ self._weights)

    def bound(self, points: FloatArray, caution: float) -> FloatArray:
        """The metric, plus so many standard errors of its level."""
        return self.shape(points) + self.level + caution * self.level_error

    def difference_sd(self, points: FloatArray) -> FloatArray:
        """The posterior standard deviation of each later point's difference from the first."""
        prior, across = self._prior(points, points), self._prior(points, self._design.points)
        across = across[1:] - across[0]
        variances = np.diag(prior)[1:] + prior[0, 0] - 2 * prior[0, 1:] - ((across @ self._precision) * across).sum(1)
        return self.scale * np.sqrt(np.maximum(variances, 1e-16))  # rounding may leave a variance below zero


@one_blas_thread()  # SciPy's BLAS may have been loaded since the caller limited the threads
def _inverse(covariance: FloatArray) -> FloatArray:
    for jitter in _JITTERS:
        factor, failed = scipy.linalg.lapack.dpotrf(covariance + jitter * np.eye(len(covariance)), lower=True)
        if not failed:
            break
    half = scipy.linalg.lapack.dpotri(factor, lower=True)[0]
    return half + np.tril(half, -1).T
