"""The last digits of a front's points, where the budget is ample: a descent from each, by the ε-constraint method."""

import numpy as np

from optmaint.numerics import dominance
from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.minimize import INFEASIBLE
from optmaint.solvers.coordinates import Coordinates
from optmaint.solvers.fronts.epsilon_constraint import held_at
from optmaint.solvers.fronts.measured import efficient_among, front_among
from optmaint.solvers.heuristic.descent import by_gradients
from optmaint.solvers.heuristic.landscape import Landscape
from optmaint.solvers.search import Outcome, Search

_GRADIENTS = 10  # for each point
_MOST_SHARE = 0.3  # of the budget
_MOST_OBJECTIVES = 5  # for which the exact hypervolume is quick
_NEGLIGIBLE = 2e-3  # of the hypervolume


def polishing_cost(search: Search, points: int) -> float:
    """The evaluations to set aside; none if there is nothing continuous, or if the evolution needs them more."""
    continuous = int(np.sum(~Coordinates(search.problem).discrete))
    cost = points * _GRADIENTS * (continuous + 1)
    applies = continuous and not search.problem.is_noisy and len(search.problem.objectives) <= _MOST_OBJECTIVES
    return cost if applies and cost <= _MOST_SHARE * search.remaining else 0


def polished(search: Search, front: Outcome, allowance: float) -> FloatArray:
    """The objectives, to minimise, that a descent reaches from each point. It gains in one, and loses in no other."""
    problem, reached = search.problem, np.array(front.front_values)
    for place, policy in enumerate(front.front if len(reached) else ()):
        # The objective in which the point is worst has most to gain. Holding it instead could pin the point at an end.
        column = int(dominance.normalised(reached)[place].argmax())
        levels = np.where(np.arange(reached.shape[1]) == column, np.inf, reached[place])
        with search.with_goals(problem.objectives[column], held_at(problem.objectives, levels)):
            landscape = Landscape(search)
            best = by_gradients(landscape, landscape.coordinates.point(policy), allowance=allowance / len(reached))
        if best.score < INFEASIBLE and (estimate := search.latest(landscape.coordinates.policy(best.place))):
            reached[place] = problem.goal_values(estimate.metrics)
    return reached


def preferring(search: Search, reached: FloatArray, thinned: Outcome) -> Outcome:
    """The efficient policies that match or beat the polished values; unless the `thinned` front is clearly better."""
    policies, values = efficient_among(search)
    scaled = dominance.normalised(values)
    places = np.unique([(scaled - each).max(axis=1).argmin() for each in dominance.normalised(reached, values)])
    plain = np.array(thinned.front_values)
    if dominance.hypervolume(values[places], plain) < (1 - _NEGLIGIBLE) * dominance.hypervolume(plain, plain):
        return thinned
    return front_among(search.problem, [policies[each] for each in places], values[places], len(places))
