"""A Pareto front over two continuous decisions: the ε-constraint method, with a global search at each level."""

from collections.abc import Mapping, Sequence

import numpy as np

from optmaint import checks
from optmaint.numerics.minimize import INFEASIBLE
from optmaint.problem import Limit, Objective
from optmaint.solvers.algebraic.answer import Answer
from optmaint.solvers.exact.enumeration import over_branches, scan_and_refine
from optmaint.solvers.fronts.epsilon_constraint import EpsilonConstraint
from optmaint.solvers.fronts.measured import MOST_POINTS
from optmaint.solvers.fronts.methods import steps_for
from optmaint.solvers.search import Outcome, Search


class _Searches:
    """Stands in for the ε-constraint method's MILP: each subproblem is a global search for its first objective."""

    def __init__(self, search: Search) -> None:
        self._search, self.problem = search, search.problem
        self.limits: list[Limit] = []  # a search keeps the problem's own

    def additive(self, metric: str, value: float) -> float:
        return value

    def solve(self, weights: Mapping[str, float], limits: Sequence[Limit]) -> Answer:
        metric, weight = next(pair for pair in weights.items() if pair[1])
        with self._search.with_goals(Objective(metric, int(np.sign(weight))), limits):
            best = over_branches(self._search, scan_and_refine)
        return Answer(best.decisions if best and best.score < INFEASIBLE else None, 0.0, False)


def by_global_searches(search: Search, points: int) -> Outcome:
    checks.whole("points", points, at_least=2, at_most=MOST_POINTS)
    steps = steps_for(search.problem, points // 3 + 2)
    method = EpsilonConstraint(_Searches(search), lambda policy: search.measure(policy).metrics, steps, lambda _: False)
    policies = method.front() or [search.best_seen()]
    return Outcome(policies[0], True, front=policies)
