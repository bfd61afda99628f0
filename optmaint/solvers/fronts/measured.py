"""Fronts of black boxes: the efficient ones among the policies that a search measured."""

import itertools
import math

import numpy as np

from optmaint import checks
from optmaint.numerics import dominance
from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.minimize import INFEASIBLE
from optmaint.problem import Decisions
from optmaint.solvers.fronts.epsilon_constraint import held_at
from optmaint.solvers.heuristic.portfolio import NO_PROOF, Portfolio, usual_budget
from optmaint.solvers.search import Outcome, Search

MOST_POINTS = 2_000
_ANCHORS_SHARE = 0.4


def _efficient(search: Search) -> tuple[list[Decisions], FloatArray]:
    """The feasible policies that were measured and that none dominates, with their objectives as values to minimise."""
    problem = search.problem
    feasible = [pair for pair in search.measured() if problem.score_of(pair[1]) < INFEASIBLE]
    values = np.array([[goal.sign * each.metrics[goal.metric] for goal in problem.objectives] for _, each in feasible])
    places = dominance.efficient(np.nan_to_num(values)) if feasible else np.zeros(0, dtype=int)
    return [feasible[place][0] for place in places], values[places]


def efficient_measured(search: Search) -> Outcome:
    """The front of all that a search has measured; or its best policy, if none is feasible."""
    policies = _efficient(search)[0] or [search.best_seen()]
    return Outcome(policies[0], front=policies)


def by_local_search(search: Search, points: int) -> Outcome:
    """The ε-constraint method, with the portfolio for each end of the front and local search for each level between."""
    checks.whole("points", points, at_least=2, at_most=MOST_POINTS)
    search.limit_to(usual_budget(search.problem))
    (first, *others), size, optima = search.problem.objectives, len(search.problem.space.searched), []
    for objective in (first, *others):
        with search.allowing(max(_ANCHORS_SHARE * search.budget / (len(others) + 1), 1)), search.with_goals(objective):
            Portfolio(search).run(patience=3)
    count = int(min(points, search.remaining / (25 * size + 25)) + 1)
    for done in range(count):
        policies, values = _efficient(search)
        if len(policies) < 2:
            break
        levels = _levels(values, done, count)
        meeting = np.flatnonzero((values[:, 1:] <= levels).all(axis=1))
        if len(meeting):
            with search.allowing(search.remaining / (count - done)), search.with_goals(first, held_at(others, levels)):
                Portfolio(search).improve(policies[meeting[values[meeting, 0].argmin()]])
                optima += [search.best.decisions] if search.best else []
    policies, values = _efficient(search)
    search.complete, search.doubt = True, NO_PROOF
    if not policies:
        return efficient_measured(search)
    # Differences leave crowds of points a hair apart, and points on a descent's way that only no level has beaten.
    settled = np.array([each in optima for each in policies]) | (values == values.min(axis=0)).any(axis=1)
    if search.problem.space.searched and any(math.isinf(each.count) for each in search.problem.space.values()):
        policies, values = list(itertools.compress(policies, settled)), values[settled]
    kept = dominance.spread_subset(values, points, np.zeros(len(values), dtype=bool))
    return Outcome(policies[kept[0]], front=[policies[place] for place in kept])


def _levels(values: FloatArray, place: int, count: int) -> FloatArray:
    """For all objectives but the first, evenly over their spans on the front so far."""
    # The second objective's levels rise in order. The others' step by irrational shares, and so fill their spans.
    shares = (place + 0.5) * np.array([1 / count, *np.sqrt(np.arange(2, values.shape[1]) * 3.0 - 4)]) % 1
    return values[:, 1:].min(axis=0) + shares * np.ptp(values[:, 1:], axis=0)
