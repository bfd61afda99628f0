"""The metamodel of one simulated design: its runs, and a Gaussian process for each metric over its free decisions.

A point is a row of positions in [0, 1], one for each free decision. Runs are made at a fixed set of points, the sites.
"""

import functools
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from optmaint.numerics.arrays import FloatArray, Numbers
from optmaint.numerics.minimize import RULED_OUT
from optmaint.problem import Decisions, Estimate, Integer, Problem, Range
from optmaint.solvers.branches import Branch
from optmaint.solvers.noisy.common_random_numbers import CommonRandomNumbers
from optmaint.solvers.noisy.gaussian_process import GaussianProcess
from optmaint.solvers.noisy.knowledge_gradient import knowledge_gradient

_SITES, _NONE = 41, np.zeros(1)
# A limit counts as met when it holds by this many standard deviations, so that a precise measurement will agree.
CAUTION = 2.5
_SAME_POINT = 1e-9  # positions this close differ only by the rounding of snapping them


@functools.lru_cache(maxsize=64)
def _places(landmarks: bytes, values: bytes) -> FloatArray:
    """The smoothed share of the landmarks below each value. Most designs have the same range, hence the cache."""
    grid = np.frombuffer(landmarks)
    order, reach = np.arange(len(grid)), len(grid) // 6
    widths = (grid[np.minimum(order + reach, len(grid) - 1)] - grid[np.maximum(order - reach, 0)]) / 2
    if grid[-1] - grid[0] < 50 * np.median(widths):
        widths = np.maximum(widths, np.median(widths))
    places = special.ndtr((np.frombuffer(values)[:, None] - grid) / widths).mean(axis=1)
    return (places - places[0]) / (places[-1] - places[0])


class _Axis:
    """A smooth map between a range and [0, 1], on which its landmarks are about evenly spaced."""

    def __init__(self, variable: Range) -> None:
        self.variable = variable
        grid = variable.grid
        self._values = variable.at(np.linspace(0, 1, 2049))
        self._places: FloatArray = np.linspace(0, 1, len(self._values))
        if variable.landmarks is not None and len(grid) >= 8 and not variable.given_scale:
            self._places = _places(np.asarray(grid, float).tobytes(), np.asarray(self._values, float).tobytes())

    def value(self, place: Numbers) -> Numbers:
        return np.interp(place, self._places, self._values)

    def place(self, value: float) -> float:
        return float(np.interp(value, self._values, self._places))

    def snapped(self, place: Numbers) -> Numbers:
        if not isinstance(self.variable, Integer):
            return np.minimum(np.maximum(place, 0.0), 1.0)
        return np.interp(np.round(self.value(place)), self._values, self._places)


class _Run(NamedTuple):
    point: FloatArray
    effort: float
    stream: int
    estimate: Estimate


class Metamodel:
    """The runs of one branch, pooled over its continuous decisions. With none, it is a plain average."""

    def __init__(self, problem: Problem, branch: Branch) -> None:
        self.problem, self.branch = problem, branch
        self._axes = [_Axis(variable) for variable in branch.free.values()]
        self._runs: list[_Run] = []
        self._failed: list[FloatArray] = []
        self._pairs: list[tuple[int, int]] = []  # each run, and the nearest earlier one on its stream
        self._processes: dict[str, GaussianProcess] = {}
        self._earlier: dict[str, GaussianProcess] = {}

    def spread_out(self, count: int) -> FloatArray:
        """Points that cover the branch evenly."""
        if len(self._axes) > 1:
            from scipy.stats import qmc

            return self.snapped(qmc.Halton(len(self._axes), rng=0).random(count))
        line = np.linspace(0, 1, count) if count > 2 else np.linspace(0, 1, count + 2)[1:-1]
        return self.snapped(line[:, None])

    def snapped(self, points: FloatArray) -> FloatArray:
        """The distinct points that remain within the cube and on the values of integer decisions, sorted."""
        if not self._axes:
            return np.zeros((1, 1))
        if len(self._axes) == 1:
            line = np.sort(self._axes[0].snapped(points[:, 0]))
            return np.concatenate([line[:1], line[1:][line[1:] > line[:-1]]])[:, None]
        snapped = np.column_stack([axis.snapped(column) for axis, column in zip(self._axes, points.T, strict=True)])
        return np.unique(snapped, axis=0)

    def around(self, centre: FloatArray, radius: float) -> FloatArray:
        """A fixed pattern of points within a `radius` of the `centre`, which is among them."""
        return self.snapped(centre + radius * self._pattern)

    @cached_property
    def _pattern(self) -> FloatArray:
        """Steps from a centre, the centre among them."""
        if (dimensions := len(self.sites[0])) == 1:
            return np.linspace(-1, 1, 33)[:, None]
        return np.vstack([np.zeros(dimensions), 2 * np.random.default_rng(0).random((48, dimensions)) - 1])

    @cached_property
    def sites(self) -> FloatArray:
        """The points at which runs are made."""
        return self.spread_out(_SITES if len(self._axes) < 2 else 160)

    def policy(self, point: FloatArray) -> Decisions:
        places = zip(self.branch.free, self._axes, point, strict=False)
        return self.branch.fixed | {name: axis.variable.value(axis.value(place)) for name, axis, place in places}

    def values(self, points: FloatArray) -> FloatArray:
        """The values of the last decision at points that are snapped."""
        if not self._axes:
            return np.zeros(1)
        values = np.asarray(self._axes[-1].value(points[:, -1]))
        return np.round(values) if isinstance(self._axes[-1].variable, Integer) else values

    def point(self, policy: Decisions) -> FloatArray:
        places = [axis.place(policy[name]) for name, axis in zip(self.branch.free, self._axes, strict=True)]
        return np.array(places or [0.0])

    @property
    def attempts(self) -> int:
        return len(self._runs) + len(self._failed)

    @property
    def has_runs(self) -> bool:
        return bool(self._runs)

    def runs_at(self, point: FloatArray, effort: float) -> int:
        """How many runs of this `effort` were made at a point, counting every failed one."""
        points, here = [*(run.point for run in self._runs if run.effort == effort), *self._failed], point.tolist()
        return sum(math.dist(each.tolist(), here) < _SAME_POINT for each in points)

    def add(self, point: FloatArray, estimate: Estimate, effort: float, stream: int) -> None:
        """Record a run. The processes are fitted again when they are next needed."""
        if estimate.has_failed:
            self._failed.append(point)
        else:
            if earlier := [place for place, run in enumerate(self._runs) if run.stream == stream]:
                here = point.tolist()
                nearest = min(earlier, key=lambda place: math.dist(self._runs[place].point.tolist(), here))
                self._pairs.append((len(self._runs), nearest))
            self._runs.append(_Run(point, effort, stream, estimate))
        self._earlier |= self._processes
        self._processes = {}
        vars(self).pop("posterior", None)

    def fails_at(self, points: FloatArray) -> np.ndarray:
        """Whether most of the runs at the nearest site failed."""
        if not self._failed:
            return np.zeros(len(points), dtype=bool)
        tried = np.array([*self._failed, *(run.point for run in self._runs)])
        distances = np.linalg.norm(points[:, None] - tried, axis=2)
        nearest = distances <= distances.min(axis=1, keepdims=True) + _SAME_POINT
        return 2 * nearest[:, : len(self._failed)].sum(axis=1) > nearest.sum(axis=1)

    def varies(self, metric: str) -> bool:
        """Whether a metric has noise. Some are constant even in a simulated design, such as energy in cold standby."""
        return any(run.estimate.stderr[metric] for run in self._runs)

    def process(self, metric: str) -> GaussianProcess:
        if metric not in self._processes:
            points, efforts, _, estimates = zip(*self._runs, strict=True)
            values, errors = np.array([(each.metrics[metric], each.stderr[metric]) for each in estimates]).T
            shared = CommonRandomNumbers(self._pairs, [each.residuals.get(metric, _NONE) for each in estimates])
            self._processes[metric] = GaussianProcess(
                np.array(points), values, errors, np.array(efforts), shared, self._earlier.get(metric)
            )
        return self._processes[metric]

    def scores(self, points: FloatArray, caution: float = CAUTION, means: FloatArray | None = None) -> FloatArray:
        """The expected scores, with each constrained metric `caution` standard deviations on its bad side.

        The objective's `means` at the points may be given, if they are known.
        """
        objective = self.problem.objective.metric
        metrics = {objective: self.process(objective).mean(points) if means is None else means}
        for limit in self.problem.limits:
            mean, sd = self.process(limit.metric).mean_and_sd(points)
            sides = sum(each.sign for each in self.problem.limits if each.metric == limit.metric)
            metrics[limit.metric] = mean + caution * sides * sd
        scores = np.asarray(self.problem.score(metrics))
        return np.where(self.fails_at(points), RULED_OUT, scores) if self._failed else scores

    def best_point(self, caution: float = CAUTION) -> FloatArray:
        """The point with the least of the `scores`, by ever finer patterns around the best site."""
        if not self._axes:
            return self.sites[0]
        points = np.concatenate([self.sites, [run.point for run in self._runs]])
        for radius in (0.04, 0.003) if len(self._axes) < 2 else (0.2, 0.1, 0.05, 0.02, 0.01, 0.004):
            points = self.around(points[self.scores(points, caution).argmin()], radius)
        return points[self.scores(points, caution).argmin()]

    @cached_property
    def posterior(self) -> "_Posterior":
        """What the runs say about the design. It is kept until the next run is added."""
        return _Posterior(self)


class _Posterior:
    """What the runs so far say about a design.

    Its best `point` has the expected `score`, with the standard deviation `sd`. No point is likely to score below the
    `lower_bound`, a confidence bound that gives each limit the benefit of its uncertainty too.
    """

    def __init__(self, metamodel: Metamodel) -> None:
        self._process = metamodel.process(metamodel.problem.objective.metric)
        self.point = point = metamodel.best_point()
        # Late in a search the optimum moves by little, so the options must be fine beside it.
        near = [metamodel.around(point, radius) for radius in (0.05, 0.008)]
        self._options = np.concatenate([point[None], metamodel.sites, *near])
        means, sds = self._process.mean_and_sd(self._options)
        self._scores = metamodel.scores(self._options, means=means)
        self.score, self.sd = float(self._scores[0]), float(sds[0])
        self.lower_bound = float((metamodel.scores(self._options, -3, means) - 3.5 * sds).min())
        self.sites = metamodel.sites if len(point) == 1 else np.vstack([metamodel.sites, metamodel.around(point, 0.2)])

    @cached_property
    def _variances(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The covariance of the options with the sites; and at the sites, the variance and that of a unit run."""
        process, sites = self._process, self.sites
        return process.covariance(self._options, sites), process.sd(sites) ** 2, process.unit_variance(sites)

    def knowledge_gradient(self, rival: float, effort: float) -> FloatArray:
        """The value of a run of this `effort` at each of the `sites`, if the best other design scores `rival`."""
        covariance, variance, noise = self._variances
        return knowledge_gradient(self._scores, covariance / np.sqrt(variance + noise / effort), rival)
