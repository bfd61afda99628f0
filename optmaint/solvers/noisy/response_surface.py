"""What the runs near a trust region say of the objective and the limits, and the best point by them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy  # its parts are imported at their first use

from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Estimate
from optmaint.solvers.coordinates import Coordinates
from optmaint.solvers.noisy.mixed_model import Design, MixedModel
from optmaint.solvers.search import Search

CAUTION = 1.5  # a limit must hold by this many standard errors
_WARINESS = 0.3  # a point must beat the centre by this many
_WINDOW = 2.5  # radii
_OUTLYING = 30
_UNSEEN = 2.0  # standard errors


@dataclass
class Runs:
    """Every run of a search. A row of `goals` is NaN where one failed."""

    points: list[FloatArray] = field(default_factory=list)
    goals: list[FloatArray] = field(default_factory=list)
    noises: list[FloatArray] = field(default_factory=list)
    blocks: list[int] = field(default_factory=list)
    efforts: list[float] = field(default_factory=list)

    def measure(self, search: Search, coordinates: Coordinates, points: FloatArray, effort: float) -> FloatArray:
        """One block, on random numbers of its own."""
        stream = search.fresh_stream()
        goals = coordinates.goals(estimates := search.measure_all(coordinates.policies(points), effort, stream))
        scales = [
            (search.problem.objective.metric, 1.0),
            *((each.metric, abs(each.bound) or 1.0) for each in search.problem.limits),
        ]
        self.noises += list(np.column_stack([_noises(estimates, metric) / scale**2 for metric, scale in scales]))
        self.points += list(points)
        self.goals += list(goals)
        self.blocks += [stream] * len(points)
        self.efforts += [effort] * len(points)
        return goals


def _noises(estimates: Sequence[Estimate], metric: str) -> FloatArray:
    """The variance of each run's difference from its block's mean, from their replications."""
    noises, rows = np.full(len(estimates), math.nan), [each.residuals.get(metric, np.zeros(0)) for each in estimates]
    if (count := max(map(len, rows))) > 1 and len(
        places := [at for at, row in enumerate(rows) if len(row) == count]
    ) > 1:
        errors = np.array([rows[at] * estimates[at].stderr[metric] / (np.linalg.norm(rows[at]) or 1) for at in places])
        noises[places] = ((errors - errors.mean(axis=0)) ** 2).sum(axis=1)
    return noises


def spread(dimensions: int) -> float:
    """How far from the centre the runs are made, in radii."""
    return 0.6 * math.sqrt(dimensions) + 0.4


class ResponseSurface:
    """It has no `models` if too few runs nearby worked. An `earlier` one starts the fit."""

    def __init__(
        self, coordinates: Coordinates, runs: Runs, centre: FloatArray, radii: FloatArray, earlier: list[MixedModel]
    ) -> None:
        self._coordinates, self._centre, self._radii = coordinates, centre, radii
        reach = np.where(coordinates.ordered, radii, math.inf)
        self._low, self._high = (
            np.maximum(centre - reach, coordinates.low),
            np.minimum(centre + reach, coordinates.high),
        )
        points, goals, efforts = np.array(runs.points), np.array(runs.goals), np.array(runs.efforts)
        features, worked = self.features(points), ~np.isnan(goals[:, 0])
        distances = np.sqrt((features**2).mean(axis=1))
        self._tried, self._failed = features[distances < 2 * _WINDOW], ~worked[distances < 2 * _WINDOW]
        self.nearest_working = points[worked][distances[worked].argmin()] if worked.any() else centre
        # The fit's time grows with the cube of the runs, so the longest, nearest and latest are kept.
        near = np.flatnonzero(worked & (distances < _WINDOW))
        worth = efforts[near] / (1 + distances[near] ** 2) * (1 + near / len(points))
        worth[np.array(runs.blocks)[near] == runs.blocks[-1]] = math.inf
        near = near[np.argsort(-worth, kind="stable")[: int(np.clip(25 * len(centre), 120, 350))]]
        self.models: list[MixedModel] = []
        if len(near) > 1:
            design = Design(features[near], np.array(runs.blocks)[near], efforts[near])
            noises = np.array(runs.noises)[near]
            for place, column in enumerate(goals[near].T):
                variances = earlier[place].variances if earlier else None
                self.models.append(MixedModel(design, _tamed(column, design), noises[:, place], variances))
            # Common random numbers hide a rare event's slope altogether, and a slope that no run showed is not clear.
            for model, column in zip(self.models[1:], goals[near].T[1:], strict=True):
                if not any(np.ptp(column[design.blocks == block]) for block in range(design.blocks.max() + 1)):
                    model.clarity = 0.0

    def features(self, points: FloatArray) -> FloatArray:
        """In radii from the centre. A choice without an order has a column for each value but the centre's."""
        ordered, columns = self._coordinates.ordered, []
        for index in np.flatnonzero(~ordered):
            axis = self._coordinates.axes[index]
            others = np.setdiff1d(np.arange(axis.variable.count), axis.numbers(self._centre[[index]]))
            columns.append(axis.numbers(points[:, index])[:, None] == others)
        return np.hstack([((points - self._centre) / self._radii)[:, ordered], *columns], dtype=float)

    def _predicted(self, points: FloatArray, caution: float) -> FloatArray:
        """As the `goals`: the objective up to a constant, and each limit's excess with a margin for its doubt."""
        features, (objective, *limits) = self.features(points), self.models
        excesses = (each.shape(features) + each.level + caution * each.level_error for each in limits)
        return np.column_stack([objective.shape(features), *excesses])

    def _best_of(self, points: FloatArray, caution: float) -> FloatArray:
        goals, features = self._predicted(points, caution), self.features(np.vstack([self._centre, points]))
        breach = np.maximum(goals[:, 1:] - 1e-9, 0).sum(axis=1)
        if self._failed.any():
            # A point is taken to fail if most of the three nearest runs did.
            nearest = np.argsort(scipy.spatial.distance.cdist(features[1:], self._tried), axis=1)[:, :3]
            breach += 1e9 * (self._failed[nearest].mean(axis=1) > 0.5)
        return points[np.lexsort([goals[:, 0] + _WARINESS * self.models[0].doubts(features), breach])[0]]

    def best_point(self, options: FloatArray, caution: float = CAUTION) -> FloatArray:
        """Within the trust region, by local search from the best of the `options`."""
        coordinates = self._coordinates
        best = self._best_of(coordinates.snapped(np.clip(options, self._low, self._high)), caution)
        if any(
            each.level > 0.5 * caution * each.level_error > 0 and each.clarity < _UNSEEN for each in self.models[1:]
        ):
            # A limit is broken, and its slope is lost in the noise, as a rare event's is. It binds because the
            # objective pulls against it, so the way back is uphill.
            options = coordinates.snapped(np.clip(options, self._low, self._high))
            worst = options[self.models[0].shape(self.features(options)).argmax()]
            return coordinates.snapped(np.where(coordinates.ordered, (self._centre + worst) / 2, self._centre)[None])[0]
        if coordinates.ordered.any():
            found = self._within_reach(self._descend(best, coordinates.ordered, caution))
            options = coordinates.snapped(best + np.linspace(0, 1, 5)[:, None] * (found - best))
            if coordinates.discrete.any() and not coordinates.discrete.all():
                options = np.vstack([options, self._descend(options[-1], ~coordinates.discrete, caution)])
            best = self._best_of(options, caution)
        return self._among_neighbours(best, caution) if coordinates.discrete.any() else best

    def _within_reach(self, point: FloatArray) -> FloatArray:
        """Among many decisions, the region's corners lie far beyond every run."""
        ordered = self._coordinates.ordered
        length = np.linalg.norm(((point - self._centre) / self._radii)[ordered])
        share = min(spread(len(point)) / (length + 1e-300), 1)
        return np.where(ordered, self._centre + share * (point - self._centre), point)

    def _descend(self, point: FloatArray, free: np.ndarray, caution: float) -> FloatArray:
        radii, known = self._radii[free], dict[bytes, FloatArray]()
        sizes = np.array([each.size for each in self.models])

        def values(x: FloatArray) -> FloatArray:
            """The goals, and then their slopes."""
            if x.tobytes() not in known:
                points = np.tile(point, (len(x) + 1, 1))
                points[:, free] += (x + np.vstack([np.zeros(len(x)), 1e-5 * np.eye(len(x))])) * radii
                goals = self._predicted(points, caution) / sizes
                known[x.tobytes()] = np.vstack([goals[0], (goals[1:] - goals[0]) / 1e-5])
            return known[x.tobytes()]

        limits = {"type": "ineq", "fun": lambda x: -values(x)[0, 1:] - 1e-4, "jac": lambda x: -values(x)[1:, 1:].T}
        low, high = np.minimum(self._low - point, 0)[free] / radii, np.maximum(self._high - point, 0)[free] / radii
        x = scipy.optimize.minimize(
            lambda x: (values(x)[0, 0], values(x)[1:, 0].copy()),
            np.zeros(len(radii)),
            jac=True,
            method="SLSQP" if len(sizes) > 1 else "L-BFGS-B",
            bounds=scipy.optimize.Bounds(low, high),
            constraints=[limits] * (len(sizes) > 1),
            options={"maxiter": 20, "ftol": 1e-5},
        ).x
        found = point.copy()
        found[free] += np.clip(np.nan_to_num(x), low, high) * radii
        return found

    def _among_neighbours(self, best: FloatArray, caution: float) -> FloatArray:
        for _ in range(6):
            options = [best]
            for index in np.flatnonzero(self._coordinates.discrete):
                axis = self._coordinates.axes[index]
                steps = np.array([-1, 1]) if axis.is_ordered else np.arange(-axis.variable.count, axis.variable.count)
                for place in np.unique(axis.stepped(best[index], steps)):
                    if self._low[index] <= place <= self._high[index]:
                        options.append(np.where(np.arange(len(best)) == index, place, best))
            if np.array_equal(better := self._best_of(np.array(options), caution), best):
                break
            best = better
        return best


def _tamed(values: FloatArray, design: Design) -> FloatArray:
    """With the few values that lie very far above their blocks' drawn in, so that a cliff cannot bend the surface."""
    medians = np.array([np.median(values[design.blocks == block]) for block in range(design.blocks.max() + 1)])
    rises = values - medians[design.blocks]
    if not (edge := _OUTLYING * np.quantile(np.abs(rises), 0.75)):
        return values
    return np.where(rises > edge, values - rises + edge * (1 + np.log(np.maximum(rises / edge, 1))), values)
