"""One run of a stochastic trust-region method.

Each step simulates a block of policies around the centre, on random numbers that are common within the block and fresh
for it. All the blocks nearby go into one response surface, so no run is wasted, and no one stream is over-fitted. The
centre moves to the surface's best point. The region grows while the centre keeps moving one way, and shrinks as far as
the noise still lets the surface be seen.

Unlike the textbook method, it has no test of the actual against the predicted gain. Every step is taken. The next block
holds both the new centre and the old, and the step is taken back if the new one is clearly worse.

The factors and counts here are tuning. They affect how good an answer a budget buys, and no claim rests on them.
"""

import math

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.threads import one_blas_thread
from optmaint.solvers.coordinates import Coordinates
from optmaint.solvers.noisy.mixed_model import MixedModel
from optmaint.solvers.noisy.response_surface import CAUTION, CLEAR, ResponseSurface, sampling_radius
from optmaint.solvers.noisy.runs import Runs
from optmaint.solvers.search import Search

_FIRST_RADIUS, _CONVERGED_RADIUS = 0.7, 1e-4  # an axis with two bounds is 4 long
_WIDEST, _NARROWEST = 1.5, 1e-6  # the bounds on a radius


class TrustRegion:
    """A box with a radius for each axis around a `centre`. The `runs` are shared with the search's other regions."""

    def __init__(self, search: Search, coordinates: Coordinates, runs: Runs, centre: FloatArray) -> None:
        self._search, self._coordinates, self._runs, self.centre = search, coordinates, runs, centre
        self._radii, self._step = np.full(len(centre), _FIRST_RADIUS), np.zeros(len(centre))
        self._path = [centre]  # the centres so far
        self._pair: FloatArray = np.empty((0, len(centre)))  # two opposite points of the last block
        self._surface: ResponseSurface | None = None
        self._models: list[MixedModel] = []  # the surface's: of the objective, and then of each limit
        self._steps, self._steps_at_rest, self.effort = 0, 0, 0.0  # the effort is that of each run in the last block

    @property
    def has_converged(self) -> bool:
        """Whether the region is tiny, or the centre has long rested on a corner or on integers, far above the noise."""
        # With a limit, resting shows nothing: a rare event that breaks it may not have been seen yet.
        sure = len(self._models) == 1 and self._models[0].signal_to_noise > 5 * CLEAR
        return bool(self._radii.max() < _CONVERGED_RADIUS or (self._steps_at_rest >= 8 and sure))

    def advance(self, size: int, effort: float) -> None:
        """Simulate a block of at most `size` policies, and move."""
        goals = self._runs.measure(points := self._block(size), effort)
        self._steps, self.effort = self._steps + 1, effort
        with one_blas_thread():
            self._move(points, goals)

    def _move(self, points: FloatArray, goals: FloatArray) -> None:
        """Take back the last step if this block shows it to be bad; then fit the surface, move, and resize.

        The block's first point is the centre, and after a step its second is the centre before.
        """
        if self._models and self._step.any() and _is_worse(goals[0], goals[1], self._models, self.effort):
            self._retreat(points[1], 0.7)
        surface = ResponseSurface(self._coordinates, self._runs, self.centre, self._radii, self._models)
        if not surface.models:
            self._retreat(surface.nearest_working, 0.5)
            return
        self._surface, self._models = surface, surface.models
        best = surface.best_point(np.vstack([points, self._around(60)]))
        radii = self._radii * self._growth(surface, best)
        self._steps_at_rest = self._steps_at_rest + 1 if np.array_equal(best, self.centre) else 0
        self._path[-1:] = self.centre, best  # a retreat may have replaced the last centre
        self._step, self.centre = best - self.centre, best
        self._radii = np.maximum(np.minimum(radii, _WIDEST), self._least_radii())

    def _retreat(self, centre: FloatArray, shrinkage: float) -> None:
        self.centre, self._step = centre, 0 * self._step
        self._radii = np.maximum(shrinkage * self._radii, self._least_radii())

    def best_point(self, caution: float) -> FloatArray:
        """By the last surface, with the limits holding by so many standard errors."""
        options = np.vstack([self.centre, self._around(60)])
        return self._surface.best_point(options, caution) if self._surface else self.centre

    def finalists(self) -> FloatArray:
        """The centre; the median of the last few, in case a step misled; and points further inside the limits."""
        recent = np.array(self._path[-min(len(self._path) // 4 + 1, 7) :])
        points = [self.centre, self._coordinates.with_choices_of(self.centre, np.median(recent, axis=0))]
        if self._surface and len(self._surface.models) > 1:
            options = np.vstack([self.centre, self._around(60)])
            points += [self._surface.best_point(options, CAUTION * each) for each in (2, 4)]
        return self._coordinates.snapped(np.array(points))

    def _least_radii(self) -> FloatArray:
        """The smallest radius on each axis. On a discrete one the region must reach the next value."""
        finest = np.full(len(self.centre), _NARROWEST)
        for index in np.flatnonzero(self._coordinates.discrete):
            beside = self._coordinates.axes[index].stepped(self.centre[index], np.array([-1, 1]))
            finest[index] = np.abs(beside - self.centre[index]).max() * 1.001
        return finest

    def _block(self, size: int) -> FloatArray:
        """The points of the next block: the centre, the centre before it, and fresh ones around it.

        Now and then two points of the last block come again, which tells noise from a rough response.
        """
        again = [self._path[-2]] if self._step.any() else []
        again += list(self._pair) * (size > 6 and (self._steps < 4 or self._steps % 3 == 0))
        fresh = self._around(max(size - 1 - len(again), 0))
        points, self._pair = self._coordinates.snapped(np.vstack([self.centre, *again, fresh])), fresh[:2]
        return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]

    def _around(self, count: int) -> FloatArray:
        """Random points in antithetic pairs, along orthogonal directions. Unordered choices change ever more seldom."""
        coordinates, size, rng = self._coordinates, len(self.centre), self._search.rng
        pairs = max(math.ceil(count / 2), 1)
        frames = [np.linalg.qr(rng.standard_normal((size, min(size, pairs))))[0].T for _ in range(0, pairs, size)]
        lengths = rng.uniform(0.5, 1, (pairs, 1)) * rng.choice([-1, 1], (pairs, 1)) * sampling_radius(size)
        steps = np.vstack(frames)[:pairs] * lengths * self._radii
        points: FloatArray = self.centre + np.stack([steps, -steps], axis=1).reshape(-1, size)[:count]
        # At a bound, half of the points would fall onto it and show little.
        inside = np.clip(points, coordinates.low, coordinates.high)
        points = np.where(rng.random(points.shape) < 0.5, inside + (inside - points) / 2, inside)
        unordered = np.flatnonzero(~coordinates.ordered)
        for index in unordered:
            changed = rng.random(count) < max(0.5 * 0.9**self._steps, 0.15) / math.sqrt(len(unordered))
            drawn = coordinates.axes[index].from_unit(rng.random(count))
            points[:, index] = np.where(changed, drawn, self.centre[index])
        return points

    def _growth(self, surface: ResponseSurface, best: FloatArray) -> FloatArray:
        """The factor for each radius, on moving to `best`. Its powers and clips damp the change that one step makes."""
        model, coordinates = surface.models[0], self._coordinates
        probes = np.vstack([best, best + np.diag(self._radii), best - np.diag(self._radii)])
        features = surface.features(np.clip(probes, coordinates.low, coordinates.high))
        shape = model.shape(features)
        # How much the objective changes, or might, over one radius along each axis.
        effects = np.hypot(shape[1:] - shape[0], model.difference_sd(features)).reshape(2, -1).max(axis=0)
        # A limit that may bind, and whose slope is lost in the noise, needs a wider region than the objective does.
        overall = 1.1 if surface.has_hidden_limit else np.clip(surface.visibility**-0.3, 0.75, 1.05)
        if self._runs.has_rare_event and any(each.may_bind for each in surface.models[1:]):
            overall = max(overall, 0.9)  # events come so seldom that a model needs those of many steps
        # The region takes on the shape of the response, so that each decision matters about as much across it.
        factors = overall * np.clip(np.exp(np.log(effects).mean()) / effects, 0.25, 4) ** 0.15
        # Along an axis on which the step nears the boundary, the radius grows; or shrinks, if the step turns back.
        step = (best - self.centre) / self._radii
        onward = np.sign(step * self._step)
        travelling = np.where(onward < 0, np.minimum(factors, 1) * 0.85, np.maximum(factors, 1) * 1.3**onward)
        return np.where(np.abs(step) > 0.7, travelling, factors)


def _is_worse(new: FloatArray, old: FloatArray, models: list[MixedModel], effort: float) -> bool:
    """Whether the goals at the `new` centre show a failed run, or an objective three errors above that at the `old`.

    A rise is excused if a limit may bind or was broken at the old centre, since the step may have been made for it.
    """
    margin = math.inf if any(each.may_bind for each in models[1:]) else 3 * models[0].run_error / math.sqrt(effort)
    return not np.isnan(old[0]) and bool(np.isnan(new[0]) or (new[0] > old[0] + margin and (old[1:] <= 0).all()))
