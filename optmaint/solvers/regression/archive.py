"""Every point that a search has evaluated, as arrays."""

import math

import numpy as np

from optmaint.numerics import dominance
from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.warping import last_before_a_gap
from optmaint.problem import Estimate
from optmaint.solvers.coordinates import Coordinates
from optmaint.solvers.search import INDEPENDENT, Search

_DIGITS = 11  # of a place. Points that agree in so many differ by rounding alone
_RECENT = 1_000
_CLIFF = 50  # times the range of the values before it
_CLOSE = 1e-6  # more than the step of a finite difference


class Archive:
    """The `points`, with a row of `goals` for each: the objectives to minimise, and then each limit's excess.

    The goals are NaN where the model failed, or ruled the policy out.
    """

    def __init__(self, search: Search) -> None:
        self.search, self.problem, self.coordinates = search, search.problem, Coordinates(search.problem)
        self.objective_count = len(self.problem.objectives)
        self.feature_count = self.features(self.coordinates.start[None]).shape[1]
        self.points: FloatArray = np.empty((0, len(self.coordinates)))
        self.goals: FloatArray = np.empty((0, self.objective_count + len(self.problem.limits)))
        self.is_exact = np.empty(0, dtype=bool)  # for each point: whether its goals have no error
        self._keys: set[int] = set()

    def __len__(self) -> int:
        return len(self.points)

    @property
    def worked(self) -> np.ndarray:
        return ~np.isnan(self.goals[:, 0])

    def violations(self, goals: FloatArray) -> FloatArray:
        """The summed excess over the limits, for each row; infinite where it failed."""
        excess = np.maximum(goals[:, self.objective_count :], 0).sum(axis=1)
        return np.where(np.isnan(goals[:, 0]), math.inf, excess)

    def first_points(self, count: int) -> FloatArray:
        """The user's starts, or else the middle; and then a Latin hypercube of so many points."""
        coordinates = self.coordinates
        return np.vstack([coordinates.start, coordinates.starts, coordinates.spread_out(count, self.search.rng)])

    def new_among(self, points: FloatArray, besides: FloatArray | None = None) -> FloatArray:
        """The points that are neither in the archive nor among those `besides`, each once."""
        seen, places = set(_keys(besides)) if besides is not None else set(), []
        for place, key in enumerate(_keys(points)):
            if key not in self._keys and key not in seen:
                places.append(place)
                seen.add(key)
        return points[places]

    def is_close_to_any(self, point: FloatArray) -> bool:
        """Among the latest points, which a local descent would have made."""
        return _keys(point[None])[0] in self._keys or bool(
            (np.abs(self.points[-50:] - point).max(axis=1) < _CLOSE).any()
        )

    def measure(self, points: FloatArray, effort: float = 1, *, again: bool = False) -> FloatArray:
        """Evaluate points side by side, as far as the budget goes, and give their goals. Known ones only if `again`."""
        points = (points if again else self.new_among(points))[: int(self.search.remaining / effort)]
        return self.add(points, self.search.measure_all(self.coordinates.policies(points), effort, INDEPENDENT))

    def add(self, points: FloatArray, estimates: list[Estimate]) -> FloatArray:
        """Take in evaluations that were made already, and give their goals."""
        goals = self.coordinates.goals(estimates) if estimates else self.goals[:0]
        self.points, self.goals = np.vstack([self.points, points]), np.vstack([self.goals, goals])
        is_exact = (
            list(map(self.problem.is_exact, self.coordinates.policies(points))) if self.problem.is_noisy else True
        )
        self.is_exact = np.append(self.is_exact, np.full(len(points), is_exact, dtype=bool))
        self._keys.update(_keys(points))
        return goals

    def features(self, points: FloatArray) -> FloatArray:
        """The points as a model reads them: the ordered axes, and then an indicator for each unordered choice."""
        coordinates = self.coordinates
        if coordinates.ordered.all():
            return points
        columns = [points[:, coordinates.ordered]]
        for index in np.flatnonzero(~coordinates.ordered):
            axis = coordinates.axes[index]
            columns.append(axis.numbers(points[:, index])[:, None] == np.arange(axis.variable.count))
        return np.hstack(columns, dtype=float)

    @property
    def ordinary(self) -> np.ndarray:
        """Whether each point worked, and lies before any cliff in the objectives. Under noise, that may be an event."""
        ordinary, objectives = self.worked, self.goals[:, : self.objective_count]
        latest = objectives[-_RECENT:][ordinary[-_RECENT:]]
        if self.problem.is_noisy or not len(latest):
            return ordinary
        edges = np.array([last_before_a_gap(values, _CLIFF) for values in latest.T])
        # A cluster at an objective's best value has a gap after it too, but the front goes on beyond that.
        is_cliff = (edges < latest.max(axis=0)) & (edges >= latest[dominance.efficient(latest)].max(axis=0))
        return ordinary & ~(objectives[:, is_cliff] > edges[is_cliff]).any(axis=1)

    def seems_to_fail(self, points: FloatArray, worked: np.ndarray | None = None) -> np.ndarray:
        """Whether the recent point that is nearest to each has failed, or else is not among those that `worked`."""
        from scipy.spatial.distance import cdist

        if (worked := (self.worked if worked is None else worked)[-_RECENT:]).all():
            return np.zeros(len(points), dtype=bool)
        return ~worked[cdist(self.features(points), self.features(self.points[-_RECENT:])).argmin(axis=1)]


def _keys(points: FloatArray) -> list[int]:
    return [hash(row.tobytes()) for row in points.round(_DIGITS) + 0.0]  # the sum turns −0 into 0
