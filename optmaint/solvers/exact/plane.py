"""The global optimum over two continuous decisions: a search along the outer one, of the best that the inner can do.

That is min over x of the profile p(x) = min over y of f(x, y). Each minimum is a scan of a grid, with its dips refined.
The inner ones are found for many values of x at once.
"""

import math

import numpy as np

from optmaint.numerics import minimize
from optmaint.numerics.arrays import FloatArray
from optmaint.solvers.branches import Branch
from optmaint.solvers.exact.tails import extended_grid
from optmaint.solvers.search import Candidate, Search, no_optimum

_DIPS = 2  # along the inner decision, that are refined for each value of the outer one
_MOST_AT_ONCE = 20_000  # policies
_INNER_ERROR = 1e-7  # a smaller relative gain may come from the inner search's own error


def is_affordable(search: Search, branch: Branch) -> bool:
    """Whether the budget covers both grids, with a generous count of the points that refining adds to each."""
    outer, inner = (len(each.grid) for each in branch.free.values())
    return (outer + 300) * (inner + 150 * _DIPS) <= search.remaining


class Plane:
    """The search of one branch with two ranges."""

    def __init__(self, search: Search, branch: Branch) -> None:
        self._search, self._fixed = search, branch.fixed
        (self._outer_name, self._outer), (self._inner_name, self._inner) = branch.free.items()

    def _scores(self, outer: FloatArray, inner: FloatArray) -> FloatArray:
        """The scores at pairs of values. `inner` has a row for each outer value, or one row for all."""
        outer = outer.reshape(-1, *[1] * (inner.ndim - 1))
        return self._search.across(self._fixed | {self._outer_name: outer, self._inner_name: inner})

    def best_inner(self, outer: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For each outer value, the best inner one and its score. "Never" wins a tie."""
        grid, never = self._inner.grid, self._inner.never
        if len(outer) * len(grid) > _MOST_AT_ONCE and len(outer) > 1:
            points, scores = np.hstack([self.best_inner(half) for half in np.array_split(outer, 2)])
            return points, scores
        scanned = self._scores(outer, np.append(grid, [math.inf] * never)[None])
        on_grid = scanned[:, : len(grid)]
        padded = np.pad(on_grid, ((0, 0), (1, 1)), constant_values=math.inf)
        is_dip = (on_grid < padded[:, :-2]) & (on_grid <= padded[:, 2:])
        count = min(is_dip.sum(axis=1).max(), _DIPS)
        dips = np.argsort(np.where(is_dip, on_grid, math.inf), axis=1, kind="stable")[:, :count]
        # A row with fewer dips than that refines its lowest again.
        dips = np.where(np.take_along_axis(is_dip, dips, 1), dips, dips[:, :1])
        brackets = grid[np.maximum(dips - 1, 0)], grid[np.minimum(dips + 1, len(grid) - 1)]
        points, scores = minimize.narrow(lambda inner: self._scores(outer, inner), *brackets)
        points, scores = np.column_stack([grid[dips[:, 0]], points]), np.column_stack([on_grid.min(axis=1), scores])
        best = np.arange(len(outer)), scores.argmin(axis=1)
        wins = never & (scanned[:, -1] <= scores[best] + minimize.TIE * np.abs(scores[best]))
        return np.where(wins, math.inf, points[best]), np.where(wins, scanned[:, -1], scores[best])

    def best(self) -> Candidate:
        def refine(curve: minimize.Curve, low: float, high: float) -> tuple[float, float]:
            point, score = minimize.narrow(curve, np.array(low), np.array(high))
            return float(point), float(score)

        def profile(outer: FloatArray) -> FloatArray:
            return self.best_inner(outer)[1]

        grid = extended_grid(profile, self._outer)
        outer, score = minimize.global_minimum(profile, grid, refine, never=self._outer.never)
        # The inner decision may have to move too, to keep to a limit, so only this profile shows that there is no end.
        is_shortest = self._outer.beyond[0] < outer / 2 and outer < grid[min(1, len(grid) - 1)]
        if is_shortest and profile(np.array([outer / 2]))[0] < min(
            score - _INNER_ERROR * abs(score), minimize.INFEASIBLE
        ):
            self._search.doubt = self._search.doubt or no_optimum(self._outer_name)
        inner = float(self.best_inner(np.array([outer]))[0][0])
        policy = self._fixed | {self._outer_name: outer, self._inner_name: inner}
        return Candidate(self._search.score(policy), policy)


def lines_through(search: Search, branch: Branch) -> list[Branch]:
    """For a table: the plane as lines along its inner decision, of which one holds the optimum."""
    if len(branch.free) < 2:
        return [branch]
    (name, outer), inner = branch.free.items()
    values = np.union1d(outer.grid, [Plane(search, branch).best().decisions[name], *[math.inf] * outer.never])
    return [Branch(branch.fixed | {name: value}, dict([inner])) for value in values.tolist()]
