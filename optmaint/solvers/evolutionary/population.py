"""The points that breed, chosen as in SMS-EMOA (Beume, Naujoks and Emmerich, 2007): by rank, then by hypervolume."""

import numpy as np

from optmaint.numerics import dominance, hypervolume
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.numerics.hypervolume import Coverage, Frame
from optmaint.numerics.tolerances import TINY
from optmaint.solvers.regression.archive import Archive

_NEGLIGIBLE = 1e-3  # of the hypervolume
_INFEASIBLE_SHARE = 0.25  # of the least size: points just past a limit, whose children may land on it
_BY_SPARSITY = 0.3  # the part of an elite point's weight that comes from the gap around it; the rest is its hypervolume
_OTHERS_WEIGHT = 0.5  # of a member outside the elite, against the elite's mean


class Population:
    """The `members`, as places in the archive, with their `goals`, and the `weights` by which they become parents.

    The `elite` are the first of them: at most `elite_size` feasible points that none dominates. Points of later ranks
    fill up to `least_size`, so that a front of few points does not lose the other basins.
    """

    def __init__(self, archive: Archive, pool: IntArray, goals: FloatArray, elite_size: int, least_size: int) -> None:
        """Select from the `pool` of places, which have these `goals`."""
        self._archive, count = archive, archive.objective_count
        values, violations = goals[:, :count], archive.violations(goals)
        order = _best_first(values, violations)
        front = np.flatnonzero(violations == 0)
        front = front[dominance.efficient(values[front])]
        self.frame = _frame(values, front, order)
        scaled = self.frame.scaled(values)
        if len(front):
            elite = front[hypervolume.thinned_roughly(scaled[front], elite_size, values[front].argmin(axis=0))]
            others = order[~np.isin(order, front)][: max(least_size - len(elite), 0)]
            outside = order[violations[order] > 0]
            outside = outside[~dominance.dominated(values[outside], values[elite])]
            chosen = np.append(elite, np.union1d(others, outside[: int(_INFEASIBLE_SHARE * least_size)]))
            self.coverage = Coverage(scaled[elite], elite_size)
            self.weights = np.append(self._weights(scaled[elite]), np.full(len(chosen) - len(elite), _OTHERS_WEIGHT))
        else:
            elite, chosen = front, order[:least_size]
            self.weights = np.linspace(1, 0.1, len(chosen))
        self.members, self.elite = pool[chosen], pool[elite]
        self.goals, self.scaled = goals[chosen], scaled[chosen]

    def _weights(self, elite: FloatArray) -> FloatArray:
        """They average 1. The best point in each objective gets more, since only there can the front grow longer."""
        from scipy.spatial import KDTree

        inside = elite.clip(0, 1)
        gaps = KDTree(inside).query(inside, [min(3, len(elite))])[0][:, 0] + TINY
        weights = _BY_SPARSITY * gaps / gaps.mean() + (1 - _BY_SPARSITY) * len(elite) * self.coverage.shares
        weights[elite.argmin(axis=0)] += max(1, len(elite) / 20)
        return weights

    def has_grown_since(self, earlier: FloatArray) -> bool:
        """Whether the elite dominate noticeably more than an `earlier` elite's objectives did, or either is empty."""
        if not (len(self.elite) and len(earlier)):
            return True
        now, then = (
            Coverage(each, len(self.elite)) for each in (self.scaled[: len(self.elite)], self.frame.scaled(earlier))
        )
        return now.volume > (1 + _NEGLIGIBLE) * then.volume

    def gains(self, goals: FloatArray) -> FloatArray:
        """What each new row would add to the hypervolume; or without a feasible point, take off the least violation."""
        violations, count = self._archive.violations(goals), self._archive.objective_count
        if not len(self.elite):
            return np.maximum(self._archive.violations(self.goals).min() - violations, 0)
        gains = np.zeros(len(goals))
        gains[violations == 0] = self.coverage.gains(self.frame.scaled(goals[violations == 0, :count]))
        return gains


def _best_first(values: FloatArray, violations: FloatArray) -> IntArray:
    """The rows that worked: the feasible ones by their Pareto rank, and then the others by their violation."""
    import moocore

    ranks, feasible = np.full(len(values), len(values)), violations == 0
    if feasible.any():
        ranks[feasible] = moocore.pareto_rank(values[feasible])
    order = np.lexsort([violations, ranks])
    return order[np.isfinite(violations[order])]


def _frame(values: FloatArray, front: IntArray, order: IntArray) -> Frame:
    """Around the front. One of very few points has no extent to speak of, so the next best points are counted in."""
    core, least = front[hypervolume.properly_efficient(values[front])], 2 * values.shape[1] + 1
    return Frame.around(values[core if len(core) >= least else np.union1d(core, order[:least])])
