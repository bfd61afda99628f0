"""The solver for noisy problems of several decisions: trust regions from a few starts, of which the best goes on."""

import math

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.numerics.threads import one_blas_thread
from optmaint.problem import Decisions
from optmaint.solvers.coordinates import Coordinates
from optmaint.solvers.noisy.rare_limits import edge_between
from optmaint.solvers.noisy.response_surface import ResponseSurface, Runs
from optmaint.solvers.noisy.selection import select
from optmaint.solvers.noisy.trust_region import TrustRegion
from optmaint.solvers.search import Outcome, Search

_STEPS = 40
_BLOCKS_TO_SPARE = 50  # a budget of fewer shortest blocks than this goes to one start alone
_SELECTION_SHARE = 0.03
_FEW = (1, 2)  # decisions


def trust_region(search: Search) -> Outcome:
    """A stochastic trust-region method, on common random numbers."""
    return _Multistart(search).run()


class _Multistart:
    def __init__(self, search: Search) -> None:
        self.search, self.coordinates, self.runs = search, Coordinates(search.problem), Runs()
        self.least = search.whole_effort(0)
        self.budget, size = search.remaining, len(self.coordinates)
        self.size = int(max(min(max(1.6 * size + 4, 5), self.budget / self.least / 12, 80), 4)) // 2 * 2

    def run(self) -> Outcome:
        search, given = self.search, self.search.problem.space.start is not None
        leader = self._region(self.coordinates.start)
        self._recommend(leader)
        with search.allowing(math.inf):
            if not given:
                leader = self._region(self._sample(leader.centre, 0.05)[0])
                self._recommend(leader)
            steps, final = _STEPS, _SELECTION_SHARE * self.budget * (4 if search.problem.limits else 1)
            if self.budget >= _BLOCKS_TO_SPARE * self.size * self.least:
                self._follow(leader, 0.2 * self.budget, 18, growth=3, lead=True)
                leader, steps = self._challenged(leader), steps - 15
                if leader.has_hidden_limit and (edge := self._edge_of_the_limit(leader)):
                    return Outcome(edge)
            self._follow(leader, search.remaining - final, steps, growth=8, lead=True)
            while leader.has_converged and search.remaining - final > 0.15 * self.budget + 10 * self.size * self.least:
                spent, leader = search.spent, self._challenged(leader)
                self._follow(leader, search.remaining - final, 20, growth=8, lead=True)
                if search.spent == spent:
                    break
            policies = self.coordinates.policies(leader.finalists())
            search.fallbacks = self._fallbacks(leader.centre)
            return Outcome(select(search, policies))
        return Outcome(self.coordinates.policies(leader.centre[None])[0])

    def _edge_of_the_limit(self, leader: TrustRegion) -> Decisions | None:
        """None if the limit comes into sight with further runs. Among many decisions, one line is too little."""
        if np.sum(self.coordinates.ordered) not in _FEW:
            return None
        self._follow(leader, 0.15 * self.search.remaining, 6, growth=1.5, lead=True)
        if not leader.has_hidden_limit:
            return None
        edge = edge_between(self.search, self.coordinates, *leader.across(), self.search.remaining)
        self.search.fallbacks = self._fallbacks(edge)
        return self.coordinates.policies(edge[None])[0]

    def _fallbacks(self, centre: FloatArray) -> list[Decisions]:
        """Points with ever wider margins at the limits, by a surface through the whole space."""
        if not self.search.problem.limits or not self.runs.points:
            return []
        with one_blas_thread():
            surface = ResponseSurface(self.coordinates, self.runs, centre, np.full(len(centre), 2.0), [])
            options = np.vstack([centre, self.coordinates.spread_out(60, self.search.rng)])
            if not surface.models:
                return []
            points = [surface.best_point(options, caution) for caution in (3, 12)]
            worst = options[surface.models[0].shape(surface.features(options)).argmax()]
        # A limit binds because the objective pulls against it, so the last resort is to go uphill.
        points += [
            np.where(self.coordinates.ordered, centre + share * (worst - centre), centre) for share in (0.5, 0.9)
        ]
        return self.coordinates.policies(np.array(points))

    def _region(self, centre: FloatArray) -> TrustRegion:
        return TrustRegion(self.search, self.coordinates, self.runs, centre)

    def _recommend(self, region: TrustRegion) -> None:
        self.search.recommend(self.coordinates.policies(region.centre[None])[0])

    def _follow(self, region: TrustRegion, allowance: float, steps: int, *, growth: float, lead: bool = False) -> None:
        """Spend the allowance in about so many steps. The early ones are short, since they only show the way."""
        search, end = self.search, self.search.spent + allowance
        growth, step = growth ** (1 / steps), 0
        while (left := min(end - search.spent, search.remaining)) >= max(
            3, self.size / 2
        ) * self.least and not region.has_converged:
            effort = search.whole_effort(left / self.size * (growth - 1) / (growth ** max(steps - step, 1) - 1))
            effort = max(effort, min(region.effort, search.whole_effort(left / self.size)))
            region.advance(int(min(self.size, left / effort)), effort)
            step += 1
            if lead:
                self._recommend(region)
            if end - search.spent < effort * self.size / 3:
                break

    def _scores(self, points: FloatArray, share: float) -> IntArray:
        """Ranks, from one block with a share of the budget."""
        distinct, places = np.unique(points, axis=0, return_inverse=True)
        effort = self.search.whole_effort(share * self.budget / len(distinct))
        goals = np.nan_to_num(self.runs.measure(self.search, self.coordinates, distinct, effort), nan=1e150)
        return np.lexsort([goals[:, 0], np.maximum(goals[:, 1:], 0).sum(axis=1)]).argsort()[places]

    def _sample(self, known: FloatArray, share: float) -> FloatArray:
        """A known point and a sample of the whole space, best first."""
        size = int(max(min(share * self.budget / self.least, 30 * len(self.coordinates), 300) - 1, 1))
        points = np.vstack([known, self.coordinates.spread_out(size, self.search.rng)])
        return points[self._scores(points, share).argsort(kind="stable")]

    def _other_basins(self, centre: FloatArray) -> list[FloatArray]:
        """Good points elsewhere that beat the centre, or have a hill on the way to it (Ursem, 1999)."""
        found = [centre]
        for point in self._sample(centre, 0.04):
            if len(found) <= 4 and all(np.sqrt(np.mean((point - other) ** 2)) > 0.5 for other in found):
                found.append(point)
        if len(found) == 1:
            return []
        ways = np.array([centre + share * (point - centre) for point in found[1:] for share in (0, 1 / 3, 2 / 3, 1)])
        ranks = self._scores(self.coordinates.snapped(ways), 0.02).reshape(-1, 4)
        differs = (np.array(found[1:]) != centre)[:, ~self.coordinates.ordered].any(axis=1)
        apart = (ranks[:, 3] < ranks[:, :3].max(axis=1)) | differs
        return [found[1 + place] for place in np.argsort(ranks[:, 3]) if apart[place]][:2]

    def _challenged(self, leader: TrustRegion) -> TrustRegion:
        rivals = [self._region(each) for each in self._other_basins(leader.centre)]
        for rival in rivals:
            self._follow(rival, 0.1 * self.budget, 12, growth=3)
        return self._better([leader, *rivals], 0.03 * self.budget * len(rivals))

    def _better(self, regions: list[TrustRegion], allowance: float) -> TrustRegion:
        policies = self.coordinates.policies(np.array([each.centre for each in regions]))
        best = regions[policies.index(select(self.search, policies, allowance))]
        self._recommend(best)
        return best
