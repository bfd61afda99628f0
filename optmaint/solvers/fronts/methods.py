"""Two ways to a Pareto front from a discretized space: sifting its tables, and the ε-constraint method."""

import math
from dataclasses import replace

import numpy as np

from optmaint import checks
from optmaint.numerics import dominance
from optmaint.numerics.tolerances import FORMULA_ERROR
from optmaint.problem import Decisions, Estimate, Limit, Problem
from optmaint.problem.structures import Calendars, Selection
from optmaint.solvers.algebraic.plans import Engine, Milp, milps_of
from optmaint.solvers.branches import branches_of
from optmaint.solvers.exact.counts import best_nearby_count, doubt_at_the_limit, skipped_around
from optmaint.solvers.exact.enumeration import scan_and_refine
from optmaint.solvers.fronts.discretization import Discretization, discretize
from optmaint.solvers.fronts.epsilon_constraint import EpsilonConstraint
from optmaint.solvers.fronts.measured import MOST_POINTS
from optmaint.solvers.search import Candidate, Outcome, Search

DEFAULT_POINTS = 100


def _discretized(search: Search, points: int) -> Discretization:
    checks.whole("points", points, at_least=2, at_most=MOST_POINTS)
    return discretize(search)


def steps_for(problem: Problem, points: int) -> int:
    """Levels for each held objective that give about so many points in all."""
    return math.ceil(points ** (1 / (len(problem.objectives) - 1)))


def by_discretization(search: Search, points: int, engine: Engine) -> Outcome:
    """Every efficient discrete policy, and about so many points along the continuous stretches."""
    known = _discretized(search, points)
    front, on_a_curve = known.efficient(), known.on_a_curve
    if len(front):
        front = front[dominance.spread_subset(known.objectives[front], points, ~on_a_curve[front])]
    # A simulated design that only just missed gets its chance when the front is measured again.
    front = np.union1d(front, np.flatnonzero(known.could_be_efficient() & ~on_a_curve))
    if search.problem.evaluator.counts_calls and not search.problem.is_noisy:
        for place in front.tolist():
            search.note(known.policy(place), Estimate.exact(known.options.metrics_at(place)))
    outcome = _with_structures(search, _undominated(search, known, front.tolist()), engine, points)
    is_as_tabulated = search.problem.is_noisy and len(outcome.front) == len(front)
    return replace(outcome, front_values=known.objectives[front].tolist()) if is_as_tabulated else outcome


def by_epsilon_constraint(search: Search, points: int, engine: Engine) -> Outcome:
    """The ε-constraint method, over the tables' efficient policies as the options of one row."""
    known, problem, places = _discretized(search, points), search.problem, []
    if len(usable := known.efficient()):
        amounts = {name: values[usable] for name, values in known.options.metrics.items()}
        options = Selection(np.zeros(len(usable), dtype=int), amounts, policy=lambda picks: {"place": usable[picks[0]]})
        steps = steps_for(problem, points) if known.on_a_curve[usable].any() else None
        milp = Milp(problem, {}, engine, options)
        method = EpsilonConstraint(milp, lambda pick: known.options.metrics_at(pick["place"]), steps)
        places = [pick["place"] for pick in method.front()]
        search.doubt = search.doubt or method.doubt
    return _with_structures(search, _undominated(search, known, places), engine, points)


def _undominated(search: Search, known: Discretization, places: list[int]) -> list[Decisions]:
    """The policies at the places; but where one between the tabulated ones beats it, that one instead."""
    search.doubt = search.doubt or doubt_at_the_limit(search.problem, map(known.policy, places))
    if search.problem.is_noisy or search.doubt:
        return [known.policy(place) for place in places]
    (first, *others), policies = search.problem.objectives, {}
    for place, tables in zip(places, known.tables_that_could_beat(places), strict=True):
        best = Candidate(float(known.objectives[place, 0]), known.policy(place))
        held = [Limit(each.metric, float(known.options.metrics[each.metric][place]), each.sign) for each in others]
        for table in tables:
            with search.allowing(math.inf), search.with_goals(first, held):
                found = scan_and_refine(search, table.branch)
                best = found if found.score < best.score - FORMULA_ERROR * abs(best.score) else best
        if skipped_around(search.problem, best.decisions):
            with search.allowing(math.inf), search.with_goals(first, held):
                best = best_nearby_count(search, best)
        policies[repr(best.decisions)] = best.decisions
    return list(policies.values())


def _with_structures(search: Search, policies: list[Decisions], engine: Engine, points: int) -> Outcome:
    """The front of these policies, and of the plans that the ε-constraint method finds in each structure."""
    problem = search.problem
    for milp in milps_of(problem, engine):
        # A calendar's interval is continuous, and each step is a large MILP.
        steps = steps_for(problem, points // 3 + 2) if isinstance(milp.structure, Calendars) else None
        method = EpsilonConstraint(milp, lambda policy: search.measure(policy).metrics, steps)
        policies += method.front() or [milp.nearest_miss()]
        search.doubt = search.doubt or method.doubt
        if steps and len(branches_of(problem)) > 1:
            search.doubt = search.doubt or "a plan between the steps of one schedule may beat another's"
    policies = policies or [search.best_seen()]
    return Outcome(policies[0], True, front=policies)
