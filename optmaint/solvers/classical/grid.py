"""What a careful person would write: a coarse grid to find the dip, and a polynomial through a fine one around it.

Every branch gets a coarse grid, and the best few get a fine one. Under noise, successive halving then picks among them.
"""

import itertools
import math

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.tolerances import TINY
from optmaint.problem import Estimate, Integer, Problem
from optmaint.solvers.branches import Branch, branches_of, policy_at
from optmaint.solvers.exact.enumeration import over_branches, scan_and_refine
from optmaint.solvers.noisy.selection import select
from optmaint.solvers.search import Candidate, Outcome, Search
from optmaint.solvers.search.budget import BUDGET_ROUNDING

_COARSE, _FINE = 16, 8  # points along one decision
_COARSE_SHARE, _SELECTION_SHARE = 0.4, 0.2
_FINALISTS = 3
_MOST_RANGES = 6
_FINEST_REACH = 1e-9  # as a share of each range; values alone cannot place a smooth minimum more closely


def too_many_ranges(problem: Problem) -> str | None:
    many = len(problem.space.open_ranges(problem.space.first_design) or {}) > _MOST_RANGES
    return f"a grid takes at most {_MOST_RANGES} continuous decisions" if many else None


def grid_polynomial(search: Search) -> Outcome:
    """Each grid has common random numbers. One polynomial through a whole range would fit its plateaus, not its dip."""
    problem, branches = search.problem, branches_of(search.problem)
    exact = over_branches(search, scan_and_refine, [each for each in branches if search.is_free(each.fixed)])
    grids = [_Grid(search, each) for each in branches if not search.is_free(each.fixed)]
    for grid, left in zip(grids, range(len(grids), 0, -1), strict=True):
        with search.allowing(math.inf):
            grid.coarse((search.remaining - (1 - _COARSE_SHARE) * search.budget) / left)
    grids = sorted((each for each in grids if each.best), key=lambda each: each.best.score if each.best else 0)
    finalists = grids[:_FINALISTS]
    reserve = _SELECTION_SHARE * search.budget * (problem.is_noisy and len(finalists) + bool(exact) > 1)
    for grid, left in zip(finalists, range(len(finalists), 0, -1), strict=True):
        with search.allowing((search.remaining - reserve) / left):
            grid.fine()
    if not problem.is_noisy:
        return Outcome(search.best_seen())
    found = [each.best.decisions for each in finalists if each.best] + ([exact.decisions] if exact else [])
    return Outcome(select(search, found or [search.best_seen()]))


class _Grid:
    """The grids of one branch. A point holds the fraction of the way along each of its ranges."""

    def __init__(self, search: Search, branch: Branch) -> None:
        self.search, self.branch, self.size = search, branch, len(branch.free)
        self.best: Candidate | None = None
        self._centre, self._reach = np.full(self.size, 0.5), 0.5

    def _lattice(self, side: FloatArray) -> FloatArray:
        return np.array(list(itertools.product(side, repeat=self.size)))

    def _side(self, usual: int, allowance: float, least: int) -> int:
        """The points along each range: `usual` for one range, fewer for several, and as the allowance affords."""
        affordable = allowance / self.search.whole_effort(0) if self.search.problem.is_noisy else allowance
        most = int(max(affordable + BUDGET_ROUNDING, 0) ** (1 / self.size))
        return max(min(round(usual ** (1 / self.size**0.6)), most), least)

    def _measure(self, points: FloatArray, allowance: float, stream: int) -> list[Estimate]:
        effort = self.search.whole_effort(allowance / len(points))
        return self.search.measure_all([policy_at(self.branch, each) for each in points], effort, stream)

    def coarse(self, allowance: float) -> None:
        """Measure the centres of even cells over the whole branch, and centre the fine grid on the best."""
        side = self._side(_COARSE, allowance, 1) if self.size else 1
        points = self._lattice((np.arange(side) + 0.5) / side)
        estimates = self._measure(points, allowance if self.size else allowance / 4, 0)
        best = int(np.argmin(scores := [self.search.problem.score_of(each) for each in estimates]))
        self.best, self._centre = Candidate(scores[best], policy_at(self.branch, points[best])), points[best]
        self._reach = (2 if self.size == 1 else 1) / side

    def fine(self) -> None:
        """Fit a grid around the centre. An exact objective's is narrowed again for as long as the budget lasts."""
        search, noisy = self.search, self.search.problem.is_noisy
        while self.size and self._reach > _FINEST_REACH:
            side = self._side(_FINE, search.remaining - (not noisy), 3)
            low, high = np.clip([self._centre - self._reach, self._centre + self._reach], 0, 1)
            points = low + (high - low) * self._lattice(np.linspace(0, 1, side))
            estimates = self._measure(points, search.remaining, 1)
            self._centre, self._reach = self._fitted(points, estimates, side), 2 * self._reach / (side - 1)
            self.best = Candidate(math.nan, policy_at(self.branch, self._centre))
            if noisy or search.knows(self.best.decisions):
                return
            search.measure(self.best.decisions)

    def _fitted(self, points: FloatArray, estimates: list[Estimate], side: int) -> FloatArray:
        """The best point of a cubic, or among several decisions of a quadratic, in the decisions' own units."""
        problem, low, high = self.search.problem, points.min(axis=0), points.max(axis=0)
        names = [problem.objective.metric, *(limit.metric for limit in problem.limits)]
        values = np.array([[each.metrics.get(name, math.nan) for name in names] for each in estimates])
        if not np.isfinite(values).all():
            return points[np.argmin([problem.score_of(each) for each in estimates])]
        rng, ranges = np.random.default_rng(0), self.branch.free.values()
        shares = np.linspace(0, 1, 1001)[:, None] if self.size == 1 else rng.random((4000, self.size))
        options = np.vstack([points, low + (high - low) * shares])
        numbers = np.column_stack([each.at(column) for each, column in zip(ranges, options.T, strict=True)])
        numbers = np.where([isinstance(each, Integer) for each in ranges], numbers.round(), numbers)
        scaled = (numbers - numbers.mean(axis=0)) / (np.ptp(numbers, axis=0) + TINY)
        degree = min(3 if self.size == 1 else 2, side - 1)
        powers = [each for each in itertools.product(range(degree + 1), repeat=self.size) if sum(each) <= degree]
        terms = (scaled[:, None] ** np.array(powers)).prod(axis=2)
        fitted = terms @ np.linalg.lstsq(terms[: len(points)], values, rcond=None)[0]
        return options[problem.score(dict(zip(names, fitted.T, strict=True))).argmin()]
