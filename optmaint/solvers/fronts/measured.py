"""Fronts of black boxes: the efficient ones among the policies that a search measured, without their near-twins."""

import itertools

import numpy as np

from optmaint.numerics import dominance, hypervolume
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.numerics.minimize import INFEASIBLE
from optmaint.problem import Continuous, Decisions, Problem
from optmaint.solvers.search import Outcome, Search

MOST_POINTS = 2_000
# As shares of a front's span. Points that differ by less than the first in every objective are one point. A gain below
# the second is none: a search leaves such points by chance, and their exchange rates would be absurd.
_TWINS, LEAST_GAIN = 1e-4, 1e-6
_AT_ONCE = 2_000  # policies, since a long search's would not all fit in memory


def efficient_among(search: Search) -> tuple[list[Decisions], FloatArray]:
    """The feasible policies that were measured and that none dominates, with their objectives as values to minimise."""
    problem, policies = search.problem, list[Decisions]()
    values = np.empty((0, len(problem.objectives)))
    feasible = (pair for pair in search.measured() if problem.score_of(pair[1]) < INFEASIBLE)
    while part := list(itertools.islice(feasible, _AT_ONCE)):
        rows = [[goal.sign * each.metrics[goal.metric] for goal in problem.objectives] for _, each in part]
        policies, values = policies + [policy for policy, _ in part], np.vstack([values, rows])
        places = np.flatnonzero(np.isfinite(values).all(axis=1))
        places = places[dominance.efficient(values[places])]
        policies, values = [policies[place] for place in places], values[places]
    return policies, values


def efficient_measured(search: Search, points: int = MOST_POINTS) -> Outcome:
    """The front of all that a search has measured; or its best policy, if none is feasible."""
    policies, values = efficient_among(search)
    if not policies:
        return Outcome(search.best_seen(), front=[search.best_seen()])
    return front_among(search.problem, policies, values, points)


def front_among(problem: Problem, policies: list[Decisions], values: FloatArray, points: int) -> Outcome:
    """At most so many `points` of the policies, whose objectives to minimise are the `values`, by hypervolume."""
    places = dominance.efficient(values)
    if has_a_continuum(problem):
        places = places[_distinct(values[places])]
    places = places[hypervolume.thinned(values[places], points)]
    places = places[np.lexsort(values[places].T[::-1])]
    front = [policies[place] for place in places]
    return Outcome(front[0], front=front, front_values=values[places].tolist())


def has_a_continuum(problem: Problem) -> bool:
    """Whether policies can be as close to each other as one likes."""
    variables = (each for its in problem.space.all_variables.values() for each in its)
    return any(isinstance(each, Continuous) and each.low < each.high for each in variables)


def _distinct(front: FloatArray) -> IntArray:
    """The places of the points that have no twin before them, and gain something on every other point."""
    from scipy.spatial import KDTree

    places = hypervolume.properly_efficient(front, LEAST_GAIN)
    scaled = hypervolume.Frame.around(front[places], margin=0).scaled(front[places])
    tree, is_open, kept = KDTree(scaled), np.ones(len(places), dtype=bool), []
    for place in [*scaled.argmin(axis=0), *scaled.sum(axis=1).argsort(kind="stable")]:
        if is_open[place]:
            kept.append(place)
            is_open[tree.query_ball_point(scaled[place], _TWINS, p=np.inf)] = False
    return places[np.sort(kept)]
