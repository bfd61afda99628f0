"""The trust region's subproblem: fit the objective and each limit to the runs nearby, and find the best point by them.

Each gets a `MixedModel`, or a limit on a rare event a `ChanceModel`.
 The best point minimises the predicted objective plus a part of its standard deviation,
subject to an upper confidence bound on each limit's excess. It is found by SLSQP or L-BFGS-B along the ordered axes,
rounding, and then a local search among the discrete neighbours.
"""

import math
from typing import Any

import numpy as np
import scipy  # its parts are imported at their first use

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.tolerances import FORMULA_ERROR, TINY
from optmaint.numerics.warping import without_penalties
from optmaint.solvers.coordinates import Coordinates
from optmaint.solvers.noisy.chance_model import ChanceModel
from optmaint.solvers.noisy.mixed_model import ExperimentalDesign, MixedModel
from optmaint.solvers.noisy.runs import Runs
from optmaint.solvers.noisy.spikes import SpikyModel, has_spikes

CAUTION = 1.5  # in a step of the region, a limit must hold by this many standard errors
RISK_AVERSION = 0.3  # a point must beat the centre by this many standard deviations of their difference
CLEAR, _ROUGH = 7.0, 0.9  # the `signal_to_noise` and the `roughness` at which a region is as small as it should be
_WINDOW = 2.5  # runs within this many radii of the centre are fitted
_OUTLYING = 30  # times the upper quartile of the deviations within blocks, beyond which a value is an outlier
_UNSEEN = 0.55  # a slope is lost in the noise below this share of the useful visibility
# `_STEP` is the finite differences' step, in radii, and also the descent's tolerance, in a model's `scale`. The limits
# are tightened by `_BACK_OFF` of that scale, since SLSQP may end a little outside them.
_STEP, _BACK_OFF = 1e-5, 1e-4


def sampling_radius(dimensions: int) -> float:
    """How far from the centre the runs are made, in radii."""
    return 0.6 * math.sqrt(dimensions) + 0.4


class ResponseSurface:
    """The `models` of the objective and then of each limit, around a `centre`; none if too few runs nearby worked.

    The `earlier` models start the fit. If it `damps` outliers, no cliff can bend it, but rare events count for less.
    """

    def __init__(
        self,
        coordinates: Coordinates,
        runs: Runs,
        centre: FloatArray,
        radii: FloatArray,
        earlier: list[Any],
        most_runs: int | None = None,
        *,
        damps: bool = True,
    ) -> None:
        self._coordinates, self._centre, self._radii = coordinates, centre, radii
        reach = np.where(coordinates.ordered, radii, math.inf)
        self._low = np.maximum(centre - reach, coordinates.low)
        self._high = np.minimum(centre + reach, coordinates.high)
        points, goals, efforts = np.array(runs.points), np.array(runs.goals), np.array(runs.efforts)
        features, worked = self.features(points), ~np.isnan(goals[:, 0])
        distances = np.sqrt((features**2).mean(axis=1))
        self._tried, self._failed = features[distances < 2 * _WINDOW], ~worked[distances < 2 * _WINDOW]
        self.nearest_working = points[worked][distances[worked].argmin()] if worked.any() else centre
        # The fit's time grows with the cube of the runs, so the longest, nearest and latest are kept.
        near = np.flatnonzero(worked & (distances < _WINDOW))
        worth = efforts[near] / (1 + distances[near] ** 2) * (1 + near / len(points))
        worth[np.array(runs.blocks)[near] == runs.blocks[-1]] = math.inf
        near = near[np.argsort(-worth, kind="stable")[: most_runs or int(np.clip(25 * len(centre), 120, 350))]]
        self.models: list[Any] = []
        if len(near) > 1:
            design = ExperimentalDesign(features[near], np.array(runs.blocks)[near], efforts[near])
            noises = np.array(runs.noises)[near]
            for place, column in enumerate(goals[near].T):
                if place and (ends := runs.tallies[place - 1].ends):
                    rows = worked & (distances < 2 * _WINDOW)
                    self.models.append(ChanceModel(features[rows], goals[rows, place], efforts[rows], ends))
                    continue
                if not (place or damps) and has_spikes(column := without_penalties(column), design):
                    self.models.append(SpikyModel(design, column, earlier[0] if earlier else None))
                    continue
                variances = earlier[place].variances if earlier else None
                self.models.append(
                    MixedModel(
                        design,
                        _winsorized(column, design) if damps else without_penalties(column),
                        noises[:, place],
                        variances,
                    )
                )
                # Common random numbers can hide a limit's slope altogether.
                if place and not any(np.ptp(column[design.blocks == block]) for block in np.unique(design.blocks)):
                    self.models[-1].signal_to_noise = 0.0

    @property
    def visibility(self) -> float:
        """Above 1 if the objective would still show in a smaller region, or is too rough for this one."""
        return max(self.models[0].signal_to_noise / CLEAR, self.models[0].roughness / _ROUGH, TINY)

    @property
    def has_hidden_limit(self) -> bool:
        """Whether a limit may bind whose slope needs a wider region to show."""
        return any(each.may_bind and _slope_visibility(each) < 1 for each in self.models[1:])

    def features(self, points: FloatArray) -> FloatArray:
        """The points in radii from the centre. An unordered choice has an indicator for each value but the centre's."""
        ordered, columns = self._coordinates.ordered, []
        for index in np.flatnonzero(~ordered):
            axis = self._coordinates.axes[index]
            others = np.setdiff1d(np.arange(axis.variable.count), axis.numbers(self._centre[[index]]))
            columns.append(axis.numbers(points[:, index])[:, None] == others)
        return np.hstack([((points - self._centre) / self._radii)[:, ordered], *columns], dtype=float)

    def predicted(self, points: FloatArray, caution: float) -> FloatArray:
        """The objective up to a constant, and each limit's excess plus `caution` standard errors."""
        features, (objective, *limits) = self.features(points), self.models
        excesses = (each.bound(features, caution) for each in limits)
        return np.column_stack([objective.shape(features), *excesses])

    def _best_of(self, points: FloatArray, caution: float) -> FloatArray:
        """The point with the least predicted violation, and among those with the least risk-adjusted objective."""
        goals, features = self.predicted(points, caution), self.features(np.vstack([self._centre, points]))
        violation = np.maximum(goals[:, 1:] - FORMULA_ERROR, 0).sum(axis=1)
        if self._failed.any():
            # A point is taken to fail if most of the three nearest runs did.
            nearest = np.argsort(scipy.spatial.distance.cdist(features[1:], self._tried), axis=1)[:, :3]
            violation += 1e9 * (self._failed[nearest].mean(axis=1) > 0.5)
        return points[np.lexsort([goals[:, 0] + RISK_AVERSION * self.models[0].difference_sd(features), violation])[0]]

    def best_point(self, options: FloatArray, caution: float = CAUTION) -> FloatArray:
        """Within the trust region, by local search from the best of the `options`."""
        coordinates = self._coordinates
        options = coordinates.snapped(np.clip(options, self._low, self._high))
        violated = (each for each in self.models[1:] if each.level > 0.5 * caution * each.level_error > 0)
        if any(_slope_visibility(each) < _UNSEEN for each in violated):
            # A limit is broken, and its slope is lost in the noise, as a rare event's is. It binds because the
            # objective pulls against it, so the way back is uphill.
            worst = options[self.models[0].shape(self.features(options)).argmax()]
            return coordinates.snapped(coordinates.with_choices_of(self._centre, (self._centre + worst) / 2)[None])[0]
        best = self._best_of(options, caution)
        if coordinates.ordered.any():
            found = self._within_reach(self._descend(best, coordinates.ordered, caution))
            options = coordinates.snapped(best + np.linspace(0, 1, 5)[:, None] * (found - best))
            if coordinates.discrete.any() and not coordinates.discrete.all():
                options = np.vstack([options, self._descend(options[-1], ~coordinates.discrete, caution)])
            best = self._best_of(options, caution)
        return self._among_neighbours(best, caution) if coordinates.discrete.any() else best

    def _within_reach(self, point: FloatArray) -> FloatArray:
        """The point, drawn in to the sampling radius: among many decisions, the box's corners lie beyond every run."""
        ordered = self._coordinates.ordered
        length = np.linalg.norm(((point - self._centre) / self._radii)[ordered])
        share = min(sampling_radius(len(point)) / (length + TINY), 1)
        return np.where(ordered, self._centre + share * (point - self._centre), point)

    def _descend(self, point: FloatArray, free: np.ndarray, caution: float) -> FloatArray:
        """A local minimum of the predictions from a `point`, along the `free` axes and within the region."""
        radii, known = self._radii[free], dict[bytes, FloatArray]()
        scales = np.array([each.scale for each in self.models])

        def values(x: FloatArray) -> FloatArray:
            """The goals, and then their slopes."""
            if x.tobytes() not in known:
                points = np.tile(point, (len(x) + 1, 1))
                points[:, free] += (x + np.vstack([np.zeros(len(x)), _STEP * np.eye(len(x))])) * radii
                goals = self.predicted(points, caution) / scales
                known[x.tobytes()] = np.vstack([goals[0], (goals[1:] - goals[0]) / _STEP])
            return known[x.tobytes()]

        limits = {"type": "ineq", "fun": lambda x: -values(x)[0, 1:] - _BACK_OFF, "jac": lambda x: -values(x)[1:, 1:].T}
        low, high = np.minimum(self._low - point, 0)[free] / radii, np.maximum(self._high - point, 0)[free] / radii
        x = scipy.optimize.minimize(
            lambda x: (values(x)[0, 0], values(x)[1:, 0].copy()),
            np.zeros(len(radii)),
            jac=True,
            method="SLSQP" if len(scales) > 1 else "L-BFGS-B",
            bounds=scipy.optimize.Bounds(low, high),
            constraints=[limits] * (len(scales) > 1),
            options={"maxiter": 20, "ftol": _STEP},
        ).x
        found = point.copy()
        found[free] += np.clip(np.nan_to_num(x), low, high) * radii
        return found

    def _among_neighbours(self, best: FloatArray, caution: float) -> FloatArray:
        """Steepest descent on the predictions, changing one discrete decision at a time."""
        for _ in range(6):
            options = self._coordinates.neighbours(best)
            is_inside = ((options >= self._low) & (options <= self._high)) | (options == best)
            options = np.vstack([best, options[is_inside.all(axis=1)]])
            if np.array_equal(better := self._best_of(options, caution), best):
                break
            best = better
        return best


def _slope_visibility(limit: MixedModel | ChanceModel) -> float:
    """Above 1 if a limit's slope shows well enough above its noise."""
    return limit.spread if isinstance(limit, ChanceModel) else limit.signal_to_noise / (CLEAR / 2)


def _winsorized(values: FloatArray, design: ExperimentalDesign) -> FloatArray:
    """The values, with outliers above their blocks' medians damped by a logarithm, so that no cliff bends the fit."""
    medians = np.array([np.median(values[design.blocks == block]) for block in range(design.blocks.max() + 1)])
    rises = values - medians[design.blocks]
    if not (edge := _OUTLYING * np.quantile(np.abs(rises), 0.75)):
        return values
    return np.where(rises > edge, values - rises + edge * (1 + np.log(np.maximum(rises / edge, 1))), values)
