"""Searching a decision that has a `step` but no `max`, past the end of the list that its default range gives."""

import copy
import math
from collections.abc import Mapping
from typing import Any

from optmaint.numerics.minimize import INFEASIBLE
from optmaint.problem import Choice, Decisions, Problem, Range
from optmaint.problem.model import is_never
from optmaint.problem.space.box import space_of
from optmaint.problem.space.decision import is_open_ended
from optmaint.solvers.exact.counts import best_with_higher_counts
from optmaint.solvers.exact.enumeration import global_search
from optmaint.solvers.search import Candidate, Search

_NEIGHBOURS = 8  # steps that are tried on each side of the best value without steps


def best_with_further_steps(search: Search, decisions: Decisions) -> Decisions:
    """The best of a policy from the lists, and of the steps around the best value beyond each list."""
    problem = search.problem
    if problem.is_own or problem.is_noisy or problem.is_modular or problem.is_structured:
        return decisions
    for name, request in problem.space.requests.items():
        if isinstance(request, Mapping) and "step" in request and is_open_ended(request):
            decisions = _best_beyond_the_list(search, decisions, name, request["step"])
    return decisions


def _best_beyond_the_list(search: Search, decisions: Decisions, name: str, step: float) -> Decisions:
    problem = search.problem
    first = problem.space.first_design
    listed, usual = problem.space.variable(name, first), problem.model.decision(name, first).default
    finite = [each for each in listed.values if each < math.inf] if isinstance(listed, Choice) else []
    # A count that the model itself limits, such as the failures that trigger a visit, has no default end.
    if not (finite and isinstance(usual, Range) and usual.beyond[1] >= max(finite) + step):
        return decisions
    last = max(finite)
    best = Candidate(problem.score_of(problem.evaluate(decisions)), decisions)
    without_steps, doubt = _best_with(problem, name, {"min": last})
    value = without_steps.decisions.get(name, math.inf)
    if without_steps.score >= INFEASIBLE or not without_steps.improves_on(best) or is_never(value):
        return decisions
    nearest = round((value - last) / step)
    places = range(max(nearest - _NEIGHBOURS, 1), nearest + _NEIGHBOURS + 1)
    values = (float(f"{last + place * step:.14g}") for place in places)
    found = _best_with(problem, name, [each for each in values if each <= usual.beyond[1]])[0]
    if not found.improves_on(best):
        return decisions
    search.designs.append(found)
    search.doubt = search.doubt or doubt
    return found.decisions


def _best_with(problem: Problem, name: str, request: Any) -> tuple[Candidate, str | None]:
    """The global optimum if a decision is asked for in another way, and why it is not proved, if it is not."""
    other = copy.copy(problem)
    other.space = space_of(problem.model, problem.space.requests | {name: request}, None)
    search = Search(other)
    policy = best_with_higher_counts(search, global_search(search).decisions)
    return Candidate(search.score(policy), policy), search.doubt
