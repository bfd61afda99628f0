"""A sampler's noisy trials: their measurements, what a response surface makes of them, and the best."""

import math

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.numerics.threads import one_blas_thread
from optmaint.numerics.tolerances import TINY
from optmaint.solvers.coordinates import Coordinates
from optmaint.solvers.noisy.response_surface import CAUTION, RISK_AVERSION, ResponseSurface
from optmaint.solvers.noisy.runs import Runs
from optmaint.solvers.search import Search

BEST_FEW = 8
_MOST_RUNS = 350  # that a surface is fitted to
_WIDEST, _NARROWEST = 1.2, 1e-6  # the surface's radius; an axis with two bounds is 4 long
_WINDOW = 2.0  # the surface is believed within so many radii of the leader
_FAR_SHARE = 0.7  # of the rivals, if there are rare events


class Standings:
    """Each trial has a row in `points`, and a row of goals in `measured` and in `believed`.

    The measured goals are chained through the leaders of their blocks, so that only their differences mean anything.
    The `leader` is the trial that is believed best; there is none until one has worked.
    """

    def __init__(self, search: Search) -> None:
        self.coordinates, self._rng = Coordinates(search.problem), search.rng
        self.runs = Runs(search, self.coordinates)
        self.points: FloatArray = np.empty((0, len(self.coordinates)))
        self.measured: FloatArray = np.empty((0, 1 + len(search.problem.limits)))
        self.believed: FloatArray = self.measured
        self.leader: int | None = None
        self._errors: FloatArray = np.empty(0)  # of each difference from the leader; infinite outside the window
        self._surface: ResponseSurface | None = None
        self._radius = _WIDEST

    def add(self, points: FloatArray, goals: FloatArray) -> None:
        self.points, self.measured = np.vstack([self.points, points]), np.vstack([self.measured, goals])
        if self.leader is None and len(working := best_first(self.measured)):
            self.leader = int(working[0])

    def followers(self) -> IntArray:
        """The trials that have worked, but for the leader, best first by their measurements."""
        working = best_first(self.measured)
        return working[working != self.leader]

    def rivals(self, count: int, *, has_rare_events: bool) -> list[int]:
        """Trials to run beside the leader: at random, by their chance to be better and by their error."""
        rng, others = self._rng, self.followers()
        judged = others[np.isin(others, np.flatnonzero(np.isfinite(self._errors)))]
        if not len(judged):
            return rng.permutation(others[:BEST_FEW])[:count].tolist()
        gaps, errors = self.believed[judged, 0] - self.believed[self.leader, 0], self._errors[judged] + TINY
        log_weights = 1.5 * np.log(errors) - np.clip(gaps / errors, 0, 1e3) ** 2 / 4
        # The surface is too sure of itself until an event tells two trials apart, which distance makes likelier.
        if has_rare_events and rng.random() < _FAR_SHARE:
            log_weights = 3 * np.log(np.linalg.norm(self.points[judged] - self.points[self.leader], axis=1) + TINY)
        # Adding Gumbel noise, and taking the highest, draws by the weights without replacement.
        return judged[np.argsort(-log_weights - rng.gumbel(size=len(judged)))[:count]].tolist()

    def believe_measurements(self) -> None:
        self.believed, self._errors = self.measured.copy(), np.full(len(self.points), math.inf)
        self.leader = next(iter(best_first(self.measured).tolist()), None)

    @one_blas_thread()
    def believe_surface(self, *, has_rare_events: bool) -> None:
        """Within the window around the leader, of which the best trial leads next. Elsewhere, the measurements."""
        leader = self.leader
        self.believe_measurements()
        if leader is None or not (surface := self._fitted(leader)):
            return
        # The window narrows as far as the noise still lets the surface be seen. But in a narrow one, a rare event
        # would hit all policies alike.
        growth = np.clip(surface.visibility**-0.3, 0.85, 1.1)
        self._radius = _WIDEST if has_rare_events else min(self._radius * growth, _WIDEST)
        features = surface.features(self.points)
        inside = np.flatnonzero((np.sqrt((features**2).mean(axis=1)) < _WINDOW) & ~np.isnan(self.measured[:, 0]))
        predicted = surface.predicted(self.points[[leader, *inside]], CAUTION)
        self.believed[inside] = predicted[1:]
        self.believed[inside, 0] += self.measured[leader, 0] - predicted[0, 0]
        self._errors[inside] = surface.models[0].difference_sd(features[[leader, *inside]])
        cautious = self.believed[inside]
        cautious[:, 0] += RISK_AVERSION * self._errors[inside]
        self.leader = int(inside[best_first(cautious)[0]])

    def _fitted(self, leader: int) -> ResponseSurface | None:
        """The window always holds a few more trials than a slope and a curvature for each decision need."""
        centre, size = self.points[leader], len(self.coordinates)
        distances = np.sqrt(((self.points - centre)[:, self.coordinates.ordered] ** 2).sum(axis=1) / size)
        needed = np.sort(distances)[min(2 * size + 8, len(distances) - 1)]
        self._radius = max(self._radius, needed / 1.5, _NARROWEST)
        earlier, radii = self._surface.models if self._surface else [], np.full(size, self._radius)
        surface = ResponseSurface(self.coordinates, self.runs, centre, radii, earlier, _MOST_RUNS, damps=False)
        self._surface = surface if surface.models else self._surface
        return surface if surface.models else None


def best_first(goals: FloatArray) -> IntArray:
    """The rows that worked, by their violation, and then by their objective."""
    order = np.lexsort([goals[:, 0], np.maximum(goals[:, 1:], 0).sum(axis=1)])
    return order[~np.isnan(goals[order, 0])]
