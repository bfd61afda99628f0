"""The peak of a likelihood, its confidence intervals, and lifetimes that the records also allow."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
from scipy import special

from optmaint.errors import InputError
from optmaint.lifetimes import COMBINATIONS, FAMILIES, Lifetime
from optmaint.numerics.arrays import FloatArray, Numbers
from optmaint.records.records import Records
from optmaint.records.summary import LifetimeKeys

CONFIDENCE = 0.95
_PROPOSALS, _TAIL_FREEDOM = 8_000, 4
# With so many failures the likelihood is as good as normal in the logarithms.
_MANY_FAILURES = 300
Values = Mapping[str, Any]


def lifetime_of(keys: LifetimeKeys) -> Lifetime:
    members = {key: list(map(lifetime_of, keys[key])) for key in ("modes", "parts") if key in keys}
    given = {key: value for key, value in keys.items() if key != "distribution"}
    return (FAMILIES | COMBINATIONS)[keys["distribution"]](**given | members)


class Estimate(ABC):
    keys: LifetimeKeys
    log_likelihood: float
    intervals: dict[str, list[float]]
    parameters: int  # how many were free

    @cached_property
    def lifetime(self) -> Lifetime:
        return lifetime_of(self.keys)

    @property
    def aic(self) -> float:
        return 2 * self.parameters - 2 * self.log_likelihood

    @abstractmethod
    def draws(self, count: int, random: np.random.Generator) -> list[Lifetime]: ...


def positive(unit: float = 1.0) -> Callable[[Numbers], Numbers]:
    return lambda free: unit * np.exp(free)


def up_to(most: float = 1.0) -> Callable[[Numbers], Numbers]:
    return lambda free: most * special.expit(free)


@dataclass(frozen=True)
class Likelihood:
    """A log-likelihood over free coordinates, each of which gives one parameter by a rising function."""

    records: Records
    transforms: Mapping[str, Callable[[Numbers], Numbers]]
    function: Callable[[Records, Values], Numbers]  # the parameters come as columns
    keys: Callable[[Values], LifetimeKeys]
    bounded: Sequence[str] = field(default=())  # parameters whose prior is flat on their range, not on the coordinate

    def values(self, point: FloatArray) -> dict[str, float]:
        return {key: float(each(free)) for (key, each), free in zip(self.transforms.items(), point, strict=True)}

    def __call__(self, points: FloatArray, records: Records | None = None) -> FloatArray:
        records, found = records or self.records, []
        size = max(int(5e5 // len(records.count)), 1)
        with np.errstate(all="ignore"):
            for first in range(0, len(points), size):
                columns = zip(self.transforms.items(), points[first : first + size].T, strict=True)
                found.append(self.function(records, {key: each(free)[:, None] for (key, each), free in columns}))
        return np.concatenate(found)

    def climb(self, start: FloatArray) -> FloatArray:
        """Nelder and Mead's search, on thinned records, to the foot of a peak."""
        from scipy import optimize

        def depth(point: FloatArray) -> float:
            return min(-self(point[None], self.records.thinned)[0], 1e300)

        simplex = start + np.vstack([np.zeros(len(start)), 0.5 * np.eye(len(start))])
        settings = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-3, "adaptive": len(start) > 3}
        return optimize.minimize(depth, start, method="Nelder-Mead", options=settings).x

    def _derivatives(self, point: FloatArray, steps: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The gradient and the Hessian in the coordinates whose unit vectors are the rows of `steps`."""
        size, pairs = len(steps), list(itertools.combinations(range(len(steps)), 2))
        moves = np.array([*steps, *(steps[one] + steps[other] for one, other in pairs)])
        found = self(np.vstack([point, point + moves, point - moves]))
        with np.errstate(invalid="ignore"):
            up, down = (found[1:] - found[0]).reshape(2, -1)
            hessian = np.diag((bends := up + down)[:size])
            for bend, (one, other) in zip(bends[size:], pairs, strict=True):
                hessian[one, other] = hessian[other, one] = (bend - bends[one] - bends[other]) / 2
            return (up - down)[:size] / 2, hessian

    def peak(self, point: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Newton's method, for the last digits and the covariance. It fails where there is no peak."""
        steps = 2e-4 * np.eye(len(point))
        for round_ in range(40):
            gradient, hessian = self._derivatives(point, steps)
            if not np.isfinite(hessian).all() or np.linalg.eigvalsh(hessian).max() >= 0:
                break
            covariance = steps.T @ np.linalg.inv(-hessian) @ steps
            move = np.linalg.solve(-hessian, gradient)
            if np.diagonal(covariance).max() > 400:
                break
            if round_ and move @ gradient < 1e-12 + 1e-12 * self.records.count.sum():
                return point + move @ steps, covariance
            tries = point + np.array([1, 0.5, 0.2, 0.05, 0.01])[:, None] * (move @ steps)
            gain = move @ gradient
            is_near = gain < 1e-6 or (len(self.records.count) > 1e4 and gain < 1e-3 * self.records.failures)
            point = tries[0] if is_near else tries[self(tries).argmax()]
            # Steps along the likelihood's own axes stay accurate when the parameters are strongly correlated.
            steps = 1e-4 * math.sqrt(self.records.failures) * np.linalg.cholesky(covariance).T
        raise ValueError("its likelihood has no peak, so there is no finite estimate")


class MaximumLikelihood(Estimate):
    """The peak that is reached from `start`. Raises `ValueError` if there is none."""

    def __init__(self, likelihood: Likelihood, start: FloatArray) -> None:
        self._likelihood, self.parameters = likelihood, len(start)
        try:
            self._point, self._covariance = likelihood.peak(start := likelihood.climb(start))
        except ValueError:  # a simplex can collapse in a narrow valley
            self._point, self._covariance = likelihood.peak(likelihood.climb(start))
        self.values = likelihood.values(self._point)
        self.keys, self.log_likelihood = likelihood.keys(self.values), float(likelihood(self._point[None])[0])
        try:
            self.lifetime  # noqa: B018
        except InputError as error:
            raise ValueError(f"its estimate is out of range: {error}") from None
        # Wald's intervals, on the free coordinates.
        reach = NormalDist().inv_cdf((1 + CONFIDENCE) / 2) * np.sqrt(np.diagonal(self._covariance))
        low, high = likelihood.values(self._point - reach), likelihood.values(self._point + reach)
        self.intervals = {key: [low[key], high[key]] for key in low}

    def draws(self, count: int, random: np.random.Generator) -> list[Lifetime]:
        """Lifetimes from the posterior under a flat prior on the logarithms, by importance resampling."""
        likelihood = self._likelihood
        few = likelihood.records.failures < _MANY_FAILURES
        proposals = max(_PROPOSALS if few else 0, 10 * count)
        if few and proposals * len(likelihood.records.count) > 1e8:
            proposals = 10 * count
        scores, weights = random.standard_normal((proposals, len(self._point))), np.zeros(proposals)
        if few:
            scores *= 1.3 * np.sqrt(_TAIL_FREEDOM / random.chisquare(_TAIL_FREEDOM, (proposals, 1)))
        points = self._point + scores @ np.linalg.cholesky(self._covariance).T
        if few:
            distances = (scores**2).sum(axis=1) / (1.3**2 * _TAIL_FREEDOM)
            records = likelihood.records.thinned if len(likelihood.records.count) > 50_000 else None
            weights = likelihood(points, records) + (_TAIL_FREEDOM + len(self._point)) / 2 * np.log1p(distances)
            for key in likelihood.bounded:
                free = points[:, list(likelihood.transforms).index(key)]
                weights += special.log_expit(free) + special.log_expit(-free)
        # Even quantiles of the first parameter cover its range better than independent picks do.
        order = np.argsort(points[:, 0])
        picks = order[np.searchsorted(np.cumsum(special.softmax(weights[order])), (np.arange(count) + 0.5) / count)]
        return [self._lifetime_at(point) for point in points[random.permutation(picks)]]

    def _lifetime_at(self, point: FloatArray) -> Lifetime:
        """A draw outside the family's range is drawn in, until it is a lifetime with a mean."""
        for share in 0.8 ** np.arange(30):
            with suppress(InputError), np.errstate(over="ignore"):
                values = self._likelihood.values(self._point + share * (point - self._point))
                lifetime = lifetime_of(self._likelihood.keys(values))
                if math.isfinite(lifetime.mean_life) or math.isinf(self.lifetime.mean_life):
                    return lifetime
        return self.lifetime
