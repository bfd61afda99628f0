"""One family fitted to records: the estimate, its confidence intervals, and lifetimes that the records also allow."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from scipy import special

from optmaint import checks
from optmaint.errors import InputError
from optmaint.lifetimes import FAMILIES, Lifetime
from optmaint.numerics.arrays import FloatArray, Numbers
from optmaint.records import surpyval_backend
from optmaint.records.records import Records

CONFIDENCE = 0.95
_TIMES = ("scale", "mean", "median", "sd")
_PROPOSALS, _TAIL_FREEDOM = 8_000, 4
# With so many failures the likelihood is as good as normal in the logarithms.
_MANY_FAILURES = 300


@dataclass(frozen=True)
class _LogLikelihood:
    """The log-likelihood over the logarithms of the free parameters, with the oldest age as the unit of time."""

    family: str
    records: Records
    fixed: Mapping[str, float]

    @property
    def free(self) -> list[str]:
        return [
            key for key, required in checks.keys_of(FAMILIES[self.family]).items() if required and key not in self.fixed
        ]

    def __call__(self, points: FloatArray) -> FloatArray:
        chunks = np.array_split(points, math.ceil(len(points) * len(self.records.count) / 2e6))
        with np.errstate(over="ignore"):
            columns = (
                {key: np.exp(column)[:, None] for key, column in zip(self.free, chunk.T, strict=True)}
                for chunk in chunks
            )
            return np.concatenate(
                [
                    self.records.log_likelihood(checks.unchecked(FAMILIES[self.family], {**each, **self.fixed}))
                    for each in columns
                ]
            )

    def derivatives(self, point: FloatArray, steps: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The gradient and the Hessian in the coordinates whose unit vectors are the rows of `steps`."""
        pairs = [
            point + one * first + other * second
            for first in steps
            for second in steps
            for one in (1, -1)
            for other in (1, -1)
        ]
        corners = self(np.array(pairs)).reshape(len(steps), len(steps), 4)
        with np.errstate(invalid="ignore"):
            return np.diagonal(corners[..., 0] - corners[..., 3]) / 4, corners @ [1, -1, -1, 1] / 4

    def peak(self, point: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Newton's method, for the last digits and the covariance. It fails where there is no peak."""
        steps = 1e-4 * np.eye(len(point))
        for _ in range(40):
            gradient, hessian = self.derivatives(point, steps)
            if not np.isfinite(hessian).all() or np.linalg.eigvalsh(hessian).max() >= 0:
                break
            covariance = steps.T @ np.linalg.inv(-hessian) @ steps
            move = np.linalg.solve(-hessian, gradient)
            if np.diagonal(covariance).max() > 400:
                break
            if move @ gradient < 1e-12 + 1e-16 * self.records.count.sum():
                return point + move @ steps, covariance
            tries = point + np.array([1, 0.5, 0.2, 0.05, 0.01])[:, None] * (move @ steps)
            point = tries[0] if move @ gradient < 1e-6 else tries[self(tries).argmax()]
            # Steps along the likelihood's own axes stay accurate when the parameters are strongly correlated.
            steps = 1e-4 * math.sqrt(self.records.failures) * np.linalg.cholesky(covariance).T
        raise ValueError("its likelihood has no peak, so there is no finite estimate")


class FamilyFit:
    """Raises `ValueError` if the family has no estimate."""

    def __init__(self, family: str, records: Records, fixed: Mapping[str, float]) -> None:
        self.family, self._unit, self._fixed = family, records.oldest, dict(fixed)
        self._likelihood = _LogLikelihood(family, records.informative.in_units_of(self._unit), fixed)
        self._point, self._covariance = self._estimate()
        self.keys = self._keys_at(self._point)
        try:
            self.lifetime: Lifetime = FAMILIES[family](**self.keys)
        except InputError as error:
            raise ValueError(f"its estimate is out of range: {error}") from None
        self.log_likelihood = float(records.informative.log_likelihood(self.lifetime))
        self.aic = 2 * len(self._point) - 2 * self.log_likelihood

    def _estimate(self) -> tuple[FloatArray, FloatArray]:
        likelihood, start = self._likelihood, np.zeros(len(self._likelihood.free))
        with suppress(ValueError):
            found = surpyval_backend.maximum_likelihood(self.family, likelihood.records, self._fixed)
            start = np.array([math.log(found[key]) for key in likelihood.free])
            return likelihood.peak(start)
        # SurPyval refuses a single failure time even with a fixed shape, and its normal is not truncated at zero.
        from scipy import optimize

        def depth(point: FloatArray) -> float:
            return min(-likelihood(point[None])[0], 1e300)

        simplex = start + np.vstack([np.zeros(len(start)), np.eye(len(start))])
        return likelihood.peak(
            optimize.minimize(depth, start, method="Nelder-Mead", options={"initial_simplex": simplex}).x
        )

    def _keys_at(self, point: Numbers) -> dict[str, float]:
        free = {
            key: float(np.exp(each)) * (self._unit if key in _TIMES else 1)
            for key, each in zip(self._likelihood.free, point, strict=True)
        }
        return {
            key: (free | self._fixed)[key] for key in checks.keys_of(FAMILIES[self.family]) if key in free | self._fixed
        }

    @property
    def intervals(self) -> dict[str, list[float]]:
        """Wald's intervals on the logarithms."""
        reach = NormalDist().inv_cdf((1 + CONFIDENCE) / 2) * np.sqrt(np.diagonal(self._covariance))
        low, high = self._keys_at(self._point - reach), self._keys_at(self._point + reach)
        return {key: [low[key], high[key]] for key in self._likelihood.free}

    def draws(self, count: int, random: np.random.Generator) -> list[Lifetime]:
        """Lifetimes from the posterior under a flat prior on the logarithms, by importance resampling."""
        few = self._likelihood.records.failures < _MANY_FAILURES
        proposals = max(_PROPOSALS if few else 0, 10 * count)
        if few and proposals * len(self._likelihood.records.count) > 1e8:
            proposals = 10 * count
        scores, weights = random.standard_normal((proposals, len(self._point))), np.zeros(proposals)
        if few:
            scores *= 1.3 * np.sqrt(_TAIL_FREEDOM / random.chisquare(_TAIL_FREEDOM, (proposals, 1)))
        points = self._point + scores @ np.linalg.cholesky(self._covariance).T
        if few:
            distances = (scores**2).sum(axis=1) / (1.3**2 * _TAIL_FREEDOM)
            weights = self._likelihood(points) + (_TAIL_FREEDOM + len(self._point)) / 2 * np.log1p(distances)
        # Even quantiles of the first parameter cover its range better than independent picks do.
        order = np.argsort(points[:, 0])
        picks = order[np.searchsorted(np.cumsum(special.softmax(weights[order])), (np.arange(count) + 0.5) / count)]
        return [self._lifetime_at(point) for point in points[random.permutation(picks)]]

    def _lifetime_at(self, point: FloatArray) -> Lifetime:
        """A draw outside the family's range is drawn in, until it is a lifetime with a mean."""
        for share in 0.8 ** np.arange(30):
            with suppress(InputError), np.errstate(over="ignore"):
                lifetime = FAMILIES[self.family](**self._keys_at(self._point + share * (point - self._point)))
                if math.isfinite(lifetime.mean_life) or math.isinf(self.lifetime.mean_life):
                    return lifetime
        return self.lifetime
