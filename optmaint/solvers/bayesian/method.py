"""The solver for an exact black box on a small budget: Bayesian optimization by several advisers, in batches.

1. The user's starts or the middle are evaluated, with a Latin hypercube of about two points for each decision.
2. Each further batch is filled by advisers: a global Gaussian process, two local ones, and a polynomial trend. They
   take turns by the credit that their points have earned. The global ones get fewer turns as the budget runs out.
3. Once local search has converged, it moves on to the best point outside that basin.

The size of a batch does not depend on the workers, so neither does the answer. The shares and sizes are tuning: they
affect how good an answer a budget buys, and no claim rests on them.
"""

import math

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.threads import one_blas_thread
from optmaint.numerics.tolerances import TINY
from optmaint.solvers.bayesian.advisers import Evidence, GlobalAdviser, LocalAdviser
from optmaint.solvers.bayesian.region import Region
from optmaint.solvers.bayesian.trend import best_trend
from optmaint.solvers.heuristic.landscape import quietly
from optmaint.solvers.heuristic.portfolio import NO_PROOF, Portfolio, usual_budget, usual_patience
from optmaint.solvers.regression.archive import Archive
from optmaint.solvers.regression.credit import Credit
from optmaint.solvers.search import Outcome, Search

SMALL_BUDGET = 40  # evaluations for each decision. After so many, the models gain too little for their time
_WORTH_HANDING_ON = 1.25  # times that; a shorter rest would not see the portfolio's first descent through
_FIRST_SPREAD = 0.6  # the sample is drawn in by this towards the start: points at the bounds tell a model less
# The shares of the values' variance that a trend may fail to predict: to be tried at once, and to be tried at all.
_EXACT_TREND, _USEFUL_TREND = 1e-6, 0.8
_ROUGH_PLANE, _ROUGH_PLANES_REACH = 0.01, 0.2  # such a plane shows the way, but not how far to go
_BATCHES = (48, 2), (400, 4), (math.inf, 8)  # the size for a budget below so many
_USUAL_SHARES = {"axes": 0.6, "turning": 0.7, "global": 0.8, "trend": 0.6}  # of the turns, at the start
_LEAST_CREDIT = 0.15
_LAST_GLOBAL = 0.85  # the share of the budget after which a new basin could no longer be followed up
# Local search has converged when the nearest points lie within this distance, and their values agree in so many digits.
_CONVERGED_DISTANCE, _CONVERGED_VALUES = 1e-3, 1e-10
_BASIN_RADIUS = 0.4  # for each feature; an axis with two bounds is 4 long


def bayesian(search: Search) -> Outcome:
    """Gaussian processes and a trend advise on the points. What they leave of the budget goes to the portfolio."""
    patience = usual_patience(search)
    search.limit_to(usual_budget(search.problem))
    advised = SMALL_BUDGET * len(search.problem.space.searched)
    with search.allowing(advised if search.remaining > _WORTH_HANDING_ON * advised else math.inf):
        _Advised(search).run()
    if search.remaining >= 1:
        Portfolio(search).run(patience, after=search.best_seen())
    search.complete, search.doubt = True, NO_PROOF
    return Outcome(search.best_seen())


class _Advised:
    def __init__(self, search: Search) -> None:
        self._search, self._archive, self._budget = search, Archive(search), search.remaining
        archive = self._archive
        self._batch = search.batch or next(size for below, size in _BATCHES if self._budget < below)
        self._axes = LocalAdviser(archive, turns=False)
        self._advisers = {
            "axes": self._axes,
            "turning": LocalAdviser(archive, turns=True),
            "global": GlobalAdviser(archive),
        }
        self._credit = Credit([*self._advisers, "trend"])
        self._owed = dict.fromkeys(self._credit, 0.0)  # turns, so that the shares hold over few batches
        self._basins: list[FloatArray] = []  # the features of the points at which local search has converged
        self._exact_terms = 0  # of the last trend that fitted exactly

    def run(self) -> None:
        archive, search = self._archive, self._search
        self._sample()
        while search.remaining >= 1:
            spent = search.spent
            if archive.worked.sum() > 2:
                self._advance()
            if search.spent == spent:  # no adviser knows a new policy
                archive.measure(archive.new_among(archive.coordinates.spread_out(100, search.rng))[: self._batch])
            if search.spent == spent:
                return

    def _sample(self) -> None:
        """In two batches. The first is just enough to show that an objective is linear."""
        archive, coordinates = self._archive, self._archive.coordinates
        size = len(coordinates)
        count = int(min(2 * size + 1, self._budget / 2))
        points = archive.first_points(count)
        sample, start = points[len(points) - count :], coordinates.start
        drawn_in = coordinates.snapped(np.where(coordinates.ordered, start + _FIRST_SPREAD * (sample - start), sample))
        # A feasible region may lie anywhere.
        sample[:] = sample if archive.problem.limits else drawn_in
        first = len(points) - count // 2
        archive.measure(points[:first])
        with one_blas_thread(), quietly():
            exact = self._exact_trend(self._evidence()) if archive.worked.any() else None
        archive.measure(points[first:] if exact is None else np.vstack([exact, points[first:]]))

    def _advance(self) -> None:
        """Evaluate a batch, and reward its advisers by their gains against the lead of the best point."""
        archive = self._archive
        with one_blas_thread(), quietly():
            evidence = self._evidence()
            points, sources = self._batch_for(evidence)
        goals = archive.measure(points)
        violations = archive.violations(goals)
        if evidence.is_feasible[0]:
            known, found = evidence.values[evidence.is_feasible], np.where(violations == 0, goals[:, 0], np.inf)
        else:
            known, found = np.maximum(evidence.excesses, 0).sum(axis=1), violations
        lead = known[min(len(archive.coordinates), len(known) - 1)] - known[0] + TINY
        self._credit.earn(sources, np.sqrt(np.clip(known[0] - found, 0, lead) / lead), rate=0.25)

    def _evidence(self) -> Evidence:
        archive = self._archive
        order = np.lexsort([archive.goals[:, 0], archive.violations(archive.goals)])[: archive.worked.sum()]
        points, goals = archive.points[order], archive.goals[order]
        features = archive.features(points)
        centre = self._open_centre(features, goals[:, 0])
        return Evidence(points, features, goals[:, 0], goals[:, 1:], centre)

    def _open_centre(self, features: FloatArray, values: FloatArray) -> int:
        """The first row outside the basins in which local search has converged; or the very first, if there is none."""
        is_open = np.ones(len(values), dtype=bool)
        for basin in self._basins:
            is_open &= _is_outside(features, basin)
        while is_open.any() and _has_converged(features, values, centre := int(is_open.argmax())):
            self._basins.append(features[centre])
            is_open &= _is_outside(features, features[centre])
        return int(is_open.argmax())

    def _batch_for(self, evidence: Evidence) -> tuple[FloatArray, list[str]]:
        """The next points, and the adviser of each."""
        points, sources = evidence.points[:0], list[str]()
        if (exact := self._exact_trend(evidence)) is not None:
            points, sources = exact[None], ["trend"]
        size, declined = min(self._batch, self._search.remaining), {"trend"} if sources else set()
        while len(sources) < size and (source := self._next_turn(declined)):
            if source == "trend":
                point = self._trend(evidence, points, _USEFUL_TREND)
                declined.add(source)  # it has only one point to give
            else:
                point = self._advisers[source].advice(evidence, points)
            if point is None:
                declined.add(source)
                self._credit.earn([source], np.zeros(1), rate=0.2)
            else:
                points, sources = np.vstack([points, point]), [*sources, source]
        return points, sources

    def _next_turn(self, declined: set[str]) -> str | None:
        """The adviser that is owed most. Each is owed its usual share, times its credit."""
        done = 1 - self._search.remaining / self._budget
        factors = {
            "turning": self._archive.coordinates.ordered.sum() > 1,
            "global": (1 - done) * (done < _LAST_GLOBAL),
            "trend": 1 - done,
        }
        names = [name for name in _USUAL_SHARES if name not in declined]
        shares = {it: _USUAL_SHARES[it] * factors.get(it, 1) * (_LEAST_CREDIT + self._credit[it]) for it in names}
        if not (total := sum(shares.values())):
            return None
        for name, share in shares.items():
            self._owed[name] += share / total
        source = max(filter(shares.get, shares), key=self._owed.__getitem__)
        self._owed[source] -= 1
        return source

    def _exact_trend(self, evidence: Evidence) -> FloatArray | None:
        return self._trend(evidence, evidence.points[:0], _EXACT_TREND)

    def _trend(self, evidence: Evidence, pending: FloatArray, most_error: float) -> FloatArray | None:
        """The trend's best point, if it predicts well enough. The better points count more."""
        archive, origin = self._archive, evidence.features[0]
        trend = best_trend(evidence.features - origin, evidence.values, np.linspace(1, 0.2, len(evidence.values)))
        if trend is None or trend.error > most_error:
            return None
        terms, is_exact = len(trend.coefficients), trend.error < _EXACT_TREND
        if is_exact and not archive.problem.limits:  # then its best point needs to be tried only once
            if terms == self._exact_terms:
                return None
            self._exact_terms = terms

        def acquisition(points: FloatArray) -> FloatArray:
            values = trend.predict(archive.features(points) - origin)
            return np.column_stack([values, self._axes.excess(evidence, points)])

        is_rough_plane = terms == archive.feature_count + 1 and trend.error > _ROUGH_PLANE
        basis = np.diag(archive.coordinates.reach * (_ROUGH_PLANES_REACH if is_rough_plane else 1))
        return Region(archive, evidence.points[0], basis, pending).best(acquisition, is_fine=True)


def _is_outside(features: FloatArray, basin: FloatArray) -> np.ndarray:
    return np.linalg.norm(features - basin, axis=1) > _BASIN_RADIUS * math.sqrt(len(basin))


def _has_converged(features: FloatArray, values: FloatArray, centre: int) -> bool:
    """Whether a few more points than features lie close to the centre, and have nearly its value."""
    distances = np.linalg.norm(features - features[centre], axis=1)
    near = distances.argsort()[: features.shape[1] + 2]
    size = abs(values[centre]) + 1e-4 * np.ptp(values)  # an optimum of zero has no size of its own
    is_flat = np.ptp(values[near]) <= _CONVERGED_VALUES * size
    return bool(len(near) < len(values) and is_flat and distances[near].max() < _CONVERGED_DISTANCE)
