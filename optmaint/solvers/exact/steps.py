"""Searching a decision that has a `step` but no `max`, past the end of the list that its default range gives."""

import copy
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from optmaint.numerics.minimize import INFEASIBLE
from optmaint.problem import Choice, Decisions, Problem, Range
from optmaint.problem.model import is_never
from optmaint.problem.space.box import space_of
from optmaint.problem.space.decision import is_open_ended
from optmaint.solvers.exact.counts import best_with_higher_counts
from optmaint.solvers.exact.enumeration import global_search
from optmaint.solvers.search import Candidate, Search

_NEIGHBOURS = 8  # steps that are tried on each side of the best value without steps


class _OpenList(NamedTuple):
    """A list of steps that could go on past its `last` value, up to the `highest` that the model allows."""

    last: float
    step: float
    highest: float


def _open_lists(problem: Problem) -> dict[str, _OpenList]:
    """The decisions whose list of steps ends only because the default range does."""
    if problem.is_own or problem.is_modular or problem.is_structured:
        return {}
    found, first = {}, problem.space.first_design
    for name, request in problem.space.requests.items():
        if isinstance(request, Mapping) and "step" in request and is_open_ended(request):
            listed, usual = problem.space.variable(name, first), problem.model.decision(name, first).default
            finite = [each for each in listed.values if each < math.inf] if isinstance(listed, Choice) else []
            # A count that the model itself limits, such as the failures that trigger a visit, cannot go on.
            if finite and isinstance(usual, Range) and usual.beyond[1] >= max(finite) + request["step"]:
                found[name] = _OpenList(max(finite), request["step"], usual.beyond[1])
    return found


def best_with_further_steps(search: Search, decisions: Decisions) -> Decisions:
    """The best of an exact policy from the lists, and of the steps around the best value beyond each list."""
    for name, steps in () if search.problem.is_noisy else _open_lists(search.problem).items():
        decisions = _best_beyond_the_list(search, decisions, name, steps)
    return decisions


def doubt_at_the_last_step(problem: Problem, policies: Iterable[Decisions]) -> str | None:
    """Why policies that were picked from the lists alone are not proved, if one is at the end of its list."""
    ends = _open_lists(problem)
    reached = (name for policy in policies if ends for name, (last, _, _) in ends.items() if policy.get(name) == last)
    name = next(reached, None)
    return name and f"{name} is at the top of its default range; give it a higher max to search further"


def _best_beyond_the_list(search: Search, decisions: Decisions, name: str, steps: _OpenList) -> Decisions:
    """Solve the relaxation without steps above the list. If that gains, try the steps around its optimum."""
    problem, (last, step, highest) = search.problem, steps
    best = Candidate(problem.score_of(problem.evaluate(decisions)), decisions)
    relaxed, doubt = _best_with(problem, name, {"min": last})
    value = relaxed.decisions.get(name, math.inf)
    if relaxed.score >= INFEASIBLE or not relaxed.improves_on(best) or is_never(value):
        return decisions
    nearest = round((value - last) / step)
    places = range(max(nearest - _NEIGHBOURS, 1), nearest + _NEIGHBOURS + 1)
    values = (float(f"{last + place * step:.14g}") for place in places)
    found = _best_with(problem, name, [each for each in values if each <= highest])[0]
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
