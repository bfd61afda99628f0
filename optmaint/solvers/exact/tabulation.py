"""A problem's search space as tables of options, one for each branch."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Decisions, Integer, Metrics
from optmaint.solvers.branches import Branch
from optmaint.solvers.exact.enumeration import affordable_grid, over_branches, scan_and_refine
from optmaint.solvers.options import CONTINUOUS, INTEGER, ISOLATED, OptionTable, matrix_of
from optmaint.solvers.search import Candidate, Search

_SHARE_FOR_OPTIMA = 0.6  # of a branch's budget, at most, for finding the objectives' best points


@dataclass(frozen=True, kw_only=True)
class BranchTable(OptionTable):
    """The options of one curve, which is a `branch`. A branch without a range has one option, at the point 0."""

    branch: Branch

    @classmethod
    def along(cls, branch: Branch, points: FloatArray, metrics: Metrics, **more: Any) -> "BranchTable":
        spacing = np.full(len(points), ISOLATED)
        for variable in branch.free.values():
            reaches_never = (variable.high, math.inf) in variable.tails
            spacing[np.isfinite(points) | reaches_never] = INTEGER if isinstance(variable, Integer) else CONTINUOUS
        names = tuple(metrics)
        return cls.of(points, matrix_of(metrics, names, points.shape), spacing, names=names, branch=branch, **more)

    def extended(self, search: Search, points: FloatArray) -> "BranchTable":
        """With these points of the branch evaluated too."""
        new = table_at(search, self.branch, points)
        metrics = {name: np.append(own, new.metrics[name]) for name, own in self.metrics.items()}
        return self.along(self.branch, np.append(self.point, new.point), metrics)

    def policy(self, point: float) -> Decisions:
        return self.branch.fixed | {name: variable.value(point) for name, variable in self.branch.free.items()}


def table_at(search: Search, branch: Branch, points: FloatArray) -> BranchTable:
    name, variable = branch.line
    return BranchTable.along(branch, points, search.along(branch.fixed, name, variable, points)[0])


def tabulate(search: Search, branches: list[Branch], share: float = 0.9) -> list[BranchTable]:
    """Each branch on its grid, with a `share` of its budget. An exact one also has each objective's best point."""
    tables: list[BranchTable] = []

    def solve(search: Search, branch: Branch) -> Candidate:
        name, variable = branch.line
        best, objectives = [math.inf] * variable.never, search.problem.objectives
        is_short = isinstance(variable, Integer) and variable.is_short
        grid_has_the_optima = is_short and not (variable.tails and search.problem.limits)
        if search.problem.is_exact(branch.fixed) and not grid_has_the_optima:
            for objective in objectives:
                allowance = _SHARE_FOR_OPTIMA * search.remaining / len(objectives) ** 2
                with search.allowing(allowance), search.with_goals(objective):
                    best.append(scan_and_refine(search, branch).decisions[name])
        tables.append(table := table_at(search, branch, np.union1d(affordable_grid(search, branch, share), best)))
        scores = search.problem.score(table.metrics)
        return Candidate(float(scores.min()), table.policy(table.point[scores.argmin()]))

    over_branches(search, solve, branches)
    points = ((branch, search.latest(branch.fixed)) for branch in branches if not branch.free)
    return [BranchTable.along(branch, np.zeros(1), found.metrics) for branch, found in points if found] + tables
