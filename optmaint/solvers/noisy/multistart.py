"""The solver for noisy problems of several decisions: trust regions from a few starts, of which the best goes on.

1. The leader starts at the user's point, or else at the best of a Latin hypercube.
2. If the budget allows, it is followed for a while, and then challenged by regions that start in other basins.
3. The winner gets the rest of the budget. Whenever it converges with much to spare, it is challenged again.
4. Successive halving picks among the leader's few finalists.

Runs come in blocks, each on common random numbers. The shares of the budget are tuning: they affect only how fast the
search gets there.
"""

import math

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.numerics.threads import one_blas_thread
from optmaint.problem import Decisions
from optmaint.solvers.coordinates import Coordinates
from optmaint.solvers.noisy.response_surface import ResponseSurface
from optmaint.solvers.noisy.runs import Runs
from optmaint.solvers.noisy.selection import select
from optmaint.solvers.noisy.trust_region import TrustRegion
from optmaint.solvers.search import Outcome, Search

_STEPS = 40  # about how many the leader takes in all; the budget sets their effort
_BLOCKS_TO_SPARE = 50  # a budget of fewer shortest blocks than this goes to one start alone
_SELECTION_SHARE = 0.03
_LAST_CAUTION = 0.8  # the standard errors by which the answer must meet a limit on a rare event
_MOST_BASINS = 4  # that are tested in one challenge
_WORST = 1e150  # stands for a failed run's goals in a ranking, and can still be summed


def trust_region(search: Search) -> Outcome:
    """A stochastic trust-region method, on common random numbers."""
    return _Multistart(search).run()


class _Multistart:
    """The regions of one search, and the runs that they share. The *leader* is the region that is recommended."""

    def __init__(self, search: Search) -> None:
        self.search, self.coordinates = search, Coordinates(search.problem)
        self.runs = Runs(search, self.coordinates)
        self.budget, self.least_effort = search.remaining, search.whole_effort(0)
        # A block grows with the decisions, but leaves a budget for twelve. It is even, since points come in pairs.
        size = min(1.6 * len(self.coordinates) + 4, self.budget / self.least_effort / 12, 80)
        self.block_size = int(max(size, 4)) // 2 * 2
        self._other_starts: list[FloatArray] = []  # the user's, which are the first to challenge the leader

    def run(self) -> Outcome:
        search, shortest_block = self.search, self.block_size * self.least_effort
        leader = self._recommend(self._region(self.coordinates.start))
        with search.allowing(math.inf):  # left quietly, if the budget runs out
            if search.problem.space.start is None:
                leader = self._recommend(self._region(self._sample(leader.centre, 0.05)[0]))
            elif len(starts := self.coordinates.starts) > 1:
                best, *self._other_starts = starts[self._ranks(starts, 0.05).argsort(kind="stable")]
                leader = self._recommend(self._region(best))
            # The reserve is for the final selection, which needs more if it must also tell whether limits hold.
            steps, reserve = _STEPS, _SELECTION_SHARE * self.budget * (4 if search.problem.limits else 1)
            if self.budget >= _BLOCKS_TO_SPARE * shortest_block:
                self._follow(leader, 0.2 * self.budget, 18, growth=3)
                # One short block cannot tell which of two basins has the rarer event.
                leader, steps = leader if self.runs.has_rare_event else self._challenged(leader), steps - 15
            if self.runs.has_rare_event:  # a few more runs of the finalists would tell less than the model knows
                self._follow(leader, search.remaining, steps, growth=3)
                search.fallbacks = self._fallbacks(leader.centre)
                return Outcome(self.coordinates.policy(leader.best_point(_LAST_CAUTION)))
            self._follow(leader, search.remaining - reserve, steps, growth=8)
            while leader.has_converged and search.remaining - reserve > 0.15 * self.budget + 10 * shortest_block:
                spent, leader = search.spent, self._challenged(leader)
                self._follow(leader, search.remaining - reserve, 20, growth=8)
                if search.spent == spent:
                    break
            policies = self.coordinates.policies(leader.finalists())
            search.fallbacks = self._fallbacks(leader.centre)
            return Outcome(select(search, policies))
        return Outcome(self.coordinates.policy(leader.centre))  # the budget ran out

    def _fallbacks(self, centre: FloatArray) -> list[Decisions]:
        """Policies to try in turn if the answer breaks a limit: ever safer ones, by a surface over the whole space."""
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
        points += [self.coordinates.with_choices_of(centre, centre + share * (worst - centre)) for share in (0.5, 0.9)]
        return self.coordinates.policies(np.array(points))

    def _region(self, centre: FloatArray) -> TrustRegion:
        return TrustRegion(self.search, self.coordinates, self.runs, centre)

    def _recommend(self, region: TrustRegion) -> TrustRegion:
        self.search.recommend(self.coordinates.policy(region.centre))
        return region

    def _follow(self, region: TrustRegion, allowance: float, steps: int, *, growth: float, leads: bool = True) -> None:
        """Spend the allowance in about so many steps, whose efforts rise geometrically by `growth` in all.

        The early steps are short, since they only show the way. The centre of a region that `leads` is recommended.
        """
        search, size, end = self.search, self.block_size, self.search.spent + allowance
        ratio, least = growth ** (1 / steps), max(3, size / 2) * self.least_effort
        while (left := min(end - search.spent, search.remaining)) >= least and not region.has_converged:
            # The first term of the geometric series that spends what is left; but never less than the last step's.
            effort = search.whole_effort(left / size * (ratio - 1) / (ratio ** max(steps, 1) - 1))
            effort = max(effort, min(region.effort, search.whole_effort(left / size)))
            region.advance(int(min(size, left / effort)), effort)
            steps -= 1
            if leads:
                self._recommend(region)
            if end - search.spent < effort * size / 3:
                break

    def _ranks(self, points: FloatArray, share: float) -> IntArray:
        """Each point's rank by violation and then by objective, from one block that takes a `share` of the budget."""
        distinct, places = np.unique(points, axis=0, return_inverse=True)
        effort = self.search.whole_effort(share * self.budget / len(distinct))
        goals = np.nan_to_num(self.runs.measure(distinct, effort), nan=_WORST)
        return np.lexsort([goals[:, 0], np.maximum(goals[:, 1:], 0).sum(axis=1)]).argsort()[places]

    def _sample(self, known: FloatArray, share: float) -> FloatArray:
        """A known point and a sample of the whole space, best first."""
        size = int(max(min(share * self.budget / self.least_effort, 30 * len(self.coordinates), 300) - 1, 1))
        points = np.vstack([known, self.coordinates.spread_out(size, self.search.rng)])
        return points[self._ranks(points, share).argsort(kind="stable")]

    def _other_basins(self, centre: FloatArray) -> list[FloatArray]:
        """Up to two good points elsewhere that beat the centre, or have a hill on the way to it.

        This is the hill-valley test of Ursem (1999). A point with other unordered choices always counts as elsewhere.
        """
        found = [centre]
        for point in [*self._other_starts, *self._sample(centre, 0.04)]:
            if len(found) <= _MOST_BASINS and all(np.sqrt(np.mean((point - other) ** 2)) > 0.5 for other in found):
                found.append(point)
        if len(found) == 1:
            return []
        ways = np.array([centre + share * (point - centre) for point in found[1:] for share in (0, 1 / 3, 2 / 3, 1)])
        # A row for each way: the ranks of the centre, of two points between, and of the far end.
        ranks = self._ranks(self.coordinates.snapped(ways), 0.02).reshape(-1, 4)
        differs = (np.array(found[1:]) != centre)[:, ~self.coordinates.ordered].any(axis=1)
        apart = (ranks[:, 3] < ranks[:, :3].max(axis=1)) | differs
        return [found[1 + place] for place in np.argsort(ranks[:, 3]) if apart[place]][:2]

    def _challenged(self, leader: TrustRegion) -> TrustRegion:
        """The best of the leader and of rivals from other basins, each of which is followed for a while first."""
        rivals = [self._region(each) for each in self._other_basins(leader.centre)]
        for rival in rivals:
            self._follow(rival, 0.1 * self.budget, 12, growth=3, leads=False)
        regions = [leader, *rivals]
        policies = self.coordinates.policies(np.array([each.centre for each in regions]))
        winner = select(self.search, policies, _SELECTION_SHARE * self.budget * len(rivals))
        return self._recommend(regions[policies.index(winner)])
