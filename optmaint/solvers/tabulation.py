"""A problem's search space as tables of metrics, one for each branch."""

import math
from dataclasses import dataclass

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Branch, Decisions, Integer
from optmaint.solvers.enumeration import affordable_grid, over_branches, scan_and_refine
from optmaint.solvers.search import Candidate, Search


@dataclass(frozen=True)
class Table:
    """A branch's metrics at rising values of its range, "never" last. Without a range there is one row."""

    branch: Branch
    points: FloatArray
    metrics: dict[str, FloatArray]

    def policy(self, point: float) -> Decisions:
        return self.branch.fixed | {name: variable.value(point) for name, variable in self.branch.free.items()}

    def row(self, place: int) -> dict[str, float]:
        return {name: float(values[place]) for name, values in self.metrics.items()}


def table_at(search: Search, branch: Branch, points: FloatArray) -> Table:
    ((name, variable),) = branch.free.items()
    metrics = search.along(branch.fixed, name, variable, points)[0]
    return Table(branch, points, {metric: np.broadcast_to(values, points.shape) for metric, values in metrics.items()})


def tabulate(search: Search, branches: list[Branch]) -> list[Table]:
    """Each branch on its grid. An exact one's best point is refined and added, so the table holds the optimum."""
    tables: list[Table] = []

    def solve(search: Search, branch: Branch) -> Candidate:
        ((name, variable),) = branch.free.items()
        refined: list[float] = []
        if search.problem.model.is_exact(branch.fixed) and not (isinstance(variable, Integer) and variable.is_short):
            with search.allowing(0.6 * search.remaining):
                refined.append(scan_and_refine(search, branch).decisions[name])
        points = np.union1d(affordable_grid(search, branch, 0.9), refined + [math.inf] * variable.never)
        tables.append(table := table_at(search, branch, points))
        scores = search.problem.score(table.metrics)
        return Candidate(float(scores.min()), table.policy(points[scores.argmin()]))

    over_branches(search, solve, branches)
    for branch in branches:
        if not branch.free and (estimate := search.latest(branch.fixed)):
            tables.append(
                Table(branch, np.zeros(1), {name: np.array([value]) for name, value in estimate.metrics.items()})
            )
    return tables
