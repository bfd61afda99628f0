"""A problem's search space as tables of metrics, one for each branch."""

import math
from dataclasses import dataclass

import numpy as np

from optmaint.numerics.arrays import FloatArray, with_limits
from optmaint.numerics.minimize import TIE
from optmaint.problem import Decisions, Integer
from optmaint.solvers.branches import Branch
from optmaint.solvers.exact.enumeration import affordable_grid, over_branches, scan_and_refine
from optmaint.solvers.search import Candidate, Search


@dataclass(frozen=True)
class Table:
    """A branch's metrics at rising values of its range, "never" last. Without a range there is one row."""

    branch: Branch
    points: FloatArray
    metrics: dict[str, FloatArray]

    @classmethod
    def of_one(cls, branch: Branch, metrics: dict[str, float]) -> "Table":
        return cls(branch, np.zeros(1), {name: np.array([value]) for name, value in metrics.items()})

    def merged(self, other: "Table") -> "Table":
        order = np.argsort(points := np.append(self.points, other.points))
        return Table(
            self.branch,
            points[order],
            {name: np.append(own, other.metrics[name])[order] for name, own in self.metrics.items()},
        )

    @property
    @with_limits
    def open_cells(self) -> np.ndarray:
        """Whether there are policies between each row and the next. The last row has no next."""
        if not self.branch.free:
            return np.zeros(1, dtype=bool)
        variable = self.branch.line[1]
        inside = np.diff(self.points) > isinstance(variable, Integer)
        if len(inside) and self.points[-1] == math.inf:
            moves = any(not math.isclose(*values[-2:], rel_tol=TIE) for values in self.metrics.values())
            inside[-1] = moves and (variable.high, math.inf) in variable.tails
        return np.append(inside, False)

    def policy(self, point: float) -> Decisions:
        return self.branch.fixed | {name: variable.value(point) for name, variable in self.branch.free.items()}

    def row(self, place: int) -> dict[str, float]:
        return {name: float(values[place]) for name, values in self.metrics.items()}


def table_at(search: Search, branch: Branch, points: FloatArray) -> Table:
    name, variable = branch.line
    metrics = search.along(branch.fixed, name, variable, points)[0]
    return Table(branch, points, {metric: np.broadcast_to(values, points.shape) for metric, values in metrics.items()})


def tabulate(search: Search, branches: list[Branch], share: float = 0.9) -> list[Table]:
    """Each branch on its grid, with a `share` of its budget. An exact one also has each objective's best point."""
    tables: list[Table] = []

    def solve(search: Search, branch: Branch) -> Candidate:
        name, variable = branch.line
        best, objectives = [math.inf] * variable.never, search.problem.objectives
        whole = isinstance(variable, Integer) and variable.is_short and not (variable.tails and search.problem.limits)
        if search.problem.is_exact(branch.fixed) and not whole:
            for objective in objectives:
                with search.allowing(0.6 * search.remaining / len(objectives) ** 2), search.with_goals(objective):
                    best.append(scan_and_refine(search, branch).decisions[name])
        tables.append(table := table_at(search, branch, np.union1d(affordable_grid(search, branch, share), best)))
        scores = search.problem.score(table.metrics)
        return Candidate(float(scores.min()), table.policy(table.points[scores.argmin()]))

    over_branches(search, solve, branches)
    points = ((branch, search.latest(branch.fixed)) for branch in branches if not branch.free)
    return [Table.of_one(branch, estimate.metrics) for branch, estimate in points if estimate] + tables
