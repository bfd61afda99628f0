"""The Gaussian processes that advise a search where to evaluate next, each by the expected improvement.

The global one sees the whole space, and finds basins. The local ones see only the points nearest to the centre, in a
metric that they learn, and stay within the nearest few: so their region shrinks as the points gather, and grows when
the centre moves on. One keeps to the axes, and the other turns with the good points, as in LABCAT (Visser, van Daalen
and Schoeman, 2023), to follow valleys that lie askew.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import scipy  # its parts are imported at their first use

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.numerics.tolerances import ROUNDING
from optmaint.numerics.warping import damped_above
from optmaint.problem.goals import narrowest_band
from optmaint.solvers.bayesian.region import Region
from optmaint.solvers.regression.archive import Archive
from optmaint.solvers.regression.kriging import Kriging, LimitModel

_CAUTION = 0.3  # the standard deviations by which a predicted limit must hold, in a local step
_LEAST_SPACING = 0.05  # for each feature, between the global model's points. A cluster would shorten its lengths
_MOST_GLOBAL_POINTS = 250
_MOST_CONDITION = 1e4  # of a local metric


class Evidence(NamedTuple):
    """The evaluations that worked, best first. The `centre` is the row around which local search goes on."""

    points: FloatArray
    features: FloatArray
    values: FloatArray
    excesses: FloatArray
    centre: int

    @property
    def is_feasible(self) -> np.ndarray:
        return np.asarray((self.excesses <= 0).all(axis=1))


def log_expected_improvement(best: float, mean: FloatArray, sd: FloatArray) -> FloatArray:
    """The logarithm keeps a slope where the improvement itself underflows (Ament and others, 2023)."""
    z = np.clip((best - mean) / np.maximum(sd, ROUNDING), -1e4, 1e4)
    below, above, peak = np.minimum(z, 0), np.maximum(z, 0), 1 / math.sqrt(2 * math.pi)
    # The improvement is sd·(φ(z) + z·Φ(z)). Where z is negative, exp(−z²/2) is taken out by the scaled error function.
    tail = np.log(peak + below / 2 * scipy.special.erfcx(-below / math.sqrt(2))) - below**2 / 2
    head = np.log(peak * np.exp(-(above**2) / 2) + above * scipy.special.ndtr(above))
    return np.log(np.maximum(sd, ROUNDING)) + np.where(z < 0, tail, head)


class Adviser(ABC):
    """A model of the objective and one of the limits, which are fitted anew for each `Evidence`."""

    _region: tuple[FloatArray, FloatArray]  # its centre and its basis
    _best: float | None  # the value to improve on, as the model sees it; None while nothing is feasible

    def __init__(self, archive: Archive) -> None:
        self._archive, self._ordered_count = archive, int(archive.coordinates.ordered.sum())
        self._objective, self._limits = Kriging(archive.feature_count), LimitModel(archive.feature_count)
        # Between two bounds, caution on both sides could leave no point at all.
        self._caution = _CAUTION * math.isinf(narrowest_band(archive.problem.limits))
        self._evidence: Evidence | None = None
        self._last: FloatArray | None = None  # its latest point in this batch

    @abstractmethod
    def _fit(self, evidence: Evidence) -> None:
        """Fit both models, and set the region and the best value."""

    @abstractmethod
    def _seen(self, features: FloatArray) -> FloatArray:
        """The features in the models' own frame."""

    @abstractmethod
    def _acquisition(self, points: FloatArray) -> FloatArray: ...

    def _learn(self, evidence: Evidence) -> None:
        if evidence is not self._evidence:
            self._fit(evidence)
            self._evidence, self._last = evidence, None

    def advice(self, evidence: Evidence, pending: FloatArray) -> FloatArray | None:
        """The point to add to those that are `pending` in the batch, if the region has a new one."""
        self._learn(evidence)
        if self._last is not None:
            self._objective.believe(self._seen(self._archive.features(self._last[None])))
        self._last = Region(self._archive, *self._region, pending).best(self._acquisition)
        return self._last

    def excess(self, evidence: Evidence, points: FloatArray) -> FloatArray:
        """The limits' predicted excesses."""
        if not self._archive.problem.limits:
            return np.empty((len(points), 0))
        self._learn(evidence)
        return self._limits.excess(self._seen(self._archive.features(points)), self._caution)


def _warped(values: FloatArray, quantile: float) -> FloatArray:
    """From 0 at the least to 1 at a quantile, and damped above that."""
    rises = values - values.min()
    return damped_above(rises / (np.quantile(rises, quantile) or rises.max() or 1.0), 1.0)


class GlobalAdviser(Adviser):
    def _seen(self, features: FloatArray) -> FloatArray:
        return features - self._middle

    def _fit(self, evidence: Evidence) -> None:
        rows = _spaced(evidence.features, _LEAST_SPACING * math.sqrt(self._archive.feature_count))
        self._middle = self._archive.features(self._archive.coordinates.start[None])
        features = self._seen(evidence.features[rows])
        self._objective.update(features, _warped(evidence.values[rows], 0.5), len(self._archive))
        self._limits.update(features, evidence.excesses[rows], len(self._archive))
        feasible = features[evidence.is_feasible[rows]]
        self._best = float(self._objective.mean(feasible).min()) if len(feasible) else None
        self._region = evidence.points[0], np.diag(self._archive.coordinates.reach)

    def _acquisition(self, points: FloatArray) -> FloatArray:
        features = self._seen(self._archive.features(points))
        worth = self._limits.log_chance(features)
        if self._best is not None:
            worth = worth + log_expected_improvement(self._best, *self._objective.mean_and_sd(features))
        return -worth[:, None]


def _spaced(features: FloatArray, spacing: float) -> IntArray:
    """The first rows that keep their distance from all before them."""
    distances, rows = scipy.spatial.distance.cdist(features, features), [0]
    for row in range(1, len(features)):
        if len(rows) < _MOST_GLOBAL_POINTS and distances[row, rows].min() > spacing:
            rows.append(row)
    return np.array(rows)


class LocalAdviser(Adviser):
    """`metric` maps a step in the features to a frame in which the objective is about as steep in every direction."""

    def __init__(self, archive: Archive, *, turns: bool) -> None:
        super().__init__(archive)
        self._turns, self.metric = turns, np.eye(archive.feature_count)

    def _seen(self, features: FloatArray) -> FloatArray:
        return (features - self._origin) @ self._frame

    def _fit(self, evidence: Evidence) -> None:
        size, ordered = self._archive.feature_count, slice(self._ordered_count)
        self._origin = evidence.features[evidence.centre]
        steps = evidence.features - self._origin
        distances = np.linalg.norm(steps @ self.metric, axis=1) / math.sqrt(size)
        rows = np.sort(distances.argsort(kind="stable")[: 5 * size + 5])
        if self._turns:
            self._turn(steps[rows] @ self.metric)
        self._frame = self.metric / (np.sqrt(np.mean(distances[rows] ** 2)) + ROUNDING)
        features, values = self._seen(evidence.features[rows]), _warped(evidence.values[rows], 0.7)
        self._objective.fit(features, values, steps=5 if self._turns else 3)
        self._limits.update(features, evidence.excesses[rows], len(self._archive), steps=3)
        self._best = float(values[rows == evidence.centre].sum()) if evidence.is_feasible[evidence.centre] else None
        self._stretch()
        # The region holds about one and a half points for each feature.
        distances = np.sort(np.linalg.norm(steps @ self.metric, axis=1)) / math.sqrt(size)
        radius = distances[min(3 * size // 2 + 1, len(distances) - 1)] or 1.0
        self._region = evidence.points[evidence.centre], radius * np.linalg.inv(self.metric[ordered, ordered])

    def _turn(self, steps: FloatArray) -> None:
        """Align the frame with the principal axes of the steps, which come best first and count less in that order."""
        count, lengths = self._ordered_count, self._objective.lengths
        weighted = steps[:, :count] * np.linspace(1, 0, len(steps))[:, None]
        self.metric[:, :count] = self.metric[:, :count] @ np.linalg.eigh(weighted.T @ weighted)[1]
        lengths[:count] = np.exp(np.log(lengths[:count]).mean())  # those of the old axes say nothing of the new
        self._objective.lengths = lengths

    def _stretch(self) -> None:
        """Take part of the model's lengths into the metric, for the next fit."""
        lengths = self._objective.lengths
        factors = (lengths / np.exp(np.log(lengths).mean())) ** (0.5 if self._turns else 0.3)
        if np.linalg.cond(self.metric / factors) < _MOST_CONDITION:
            self.metric = self.metric / factors

    def _acquisition(self, points: FloatArray) -> FloatArray:
        features = self._seen(self._archive.features(points))
        if self._best is None:
            return -self._limits.log_chance(features)[:, None]
        worth = log_expected_improvement(self._best, *self._objective.mean_and_sd(features))
        return np.column_stack([-worth, self._limits.excess(features, self._caution)])
