"""Finishing a search that evaluated a modular model only as a whole, as for shared crews or with a named solver.

Ties in the objectives are broken by cost, and a time that rests at the end of its default range is pointed out.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import cast

import numpy as np

from optmaint.errors import InputError
from optmaint.numerics.minimize import INFEASIBLE
from optmaint.problem import Choice, Continuous, Decisions, Estimate, Limit, Objective, Problem, Run
from optmaint.problem.modular import Modular
from optmaint.problem.space.product import Product
from optmaint.solvers.modular.goals import as_loss
from optmaint.solvers.modular.methods import Planned
from optmaint.solvers.modular.range_ends import rests_at_an_end
from optmaint.solvers.modular.ties import TIED
from optmaint.solvers.noisy.multistart import trust_region
from optmaint.solvers.search import SEARCHING, Candidate, Outcome, OutOfBudgetError, Search
from optmaint.solvers.search.outcome import with_warning

Solve = Callable[[Search], Outcome]
_FIRST_SHARE = 0.5  # of the budget, where the objective leaves every time to the second search
_METAMODEL_SHARE, _FEWEST_RUNS = 0.7, 20  # of the budget; and what must be left of it for a trust region


def solve_with_ties(search: Search, solve: Solve) -> Outcome:
    """The outcome of `solve`, with each policy replaced by the cheapest that is found to tie with it."""
    problem, budget = search.problem, search.budget
    space, cost = cast(Product, problem.space), cast(Modular, problem.model).usual_cost
    has_ties = cost is not None and all(goal.metric != cost for goal in problem.objectives)
    outcome = None
    if has_ties and space.is_coupled and space.continuous_count and _ignores_times(problem):
        with search.allowing(max(_FIRST_SHARE * search.remaining, 1)):
            outcome = solve(search)
        outcome = outcome or Outcome(search.best_seen(), front=[search.best_seen()] * (len(problem.objectives) > 1))
    else:
        outcome = solve(search)
    if isinstance(outcome, Planned):
        return outcome
    if has_ties:
        policies = _Ties(search, solve, budget).cheapest(outcome.front or [outcome.decisions])
        if policies[0] != outcome.decisions and not outcome.front:
            search.recommend(policies[0])
            # What the first search found about its own answer's neighbours no longer holds.
            kept = {key: each for key, each in outcome.findings.items() if key not in ("ties", "near_optimal")}
            outcome = replace(outcome, findings=kept)
        outcome = replace(outcome, decisions=policies[0], front=policies if outcome.front else [])
    if not (outcome.proved or outcome.front) and (name := next(_at_an_end(space, outcome.decisions), None)):
        search.doubt = rests_at_an_end(name)
        outcome = replace(outcome, findings=with_warning(outcome.findings, search.doubt) | {"reason": search.doubt})
    return outcome


def with_short_time_refined(search: Search, solve: Solve) -> Outcome:
    """`solve` fits a metamodel along one simulated time, and a trust region goes on from there if the time is short.

    The lower half of a default range spans many orders of magnitude, and a metamodel of the whole blurs it.
    """
    problem, outcome = search.problem, None
    with search.allowing(_METAMODEL_SHARE * search.remaining):
        outcome = solve(search)
    outcome = outcome or Outcome(search.best_seen())
    policy = outcome.decisions
    lines = ((value, problem.space.variable(name, policy)) for name, value in policy.items())
    is_short = any(
        isinstance(times, Continuous) and times.beyond[0] < times.low and value < times.at(0.5)
        for value, times in lines
    )
    if not is_short or problem.is_exact(policy) or search.remaining < _FEWEST_RUNS * problem.least_effort:
        return outcome
    search.problem = problem.starting_from(policy)
    return trust_region(search)


def _ignores_times(problem: Problem) -> bool:
    """Whether the discrete decisions alone set every objective."""
    return not any(cast(Modular, problem.model).depends_on_times(goal.metric) for goal in problem.objectives)


def _at_an_end(space: Product, policy: Decisions) -> Iterator[str]:
    """The times that lie in the outermost cell of a range that the user left open."""
    for name, value in policy.items():
        if isinstance(times := space.variable(name, policy), Continuous) and value < math.inf:
            is_shortest = times.beyond[0] < times.low and value <= times.grid[1]
            is_longest = times.beyond[1] > times.high and value >= times.high
            if is_shortest or is_longest:
                yield name


class _Ties:
    """The second stage of a lexicographic optimum: the least cost, with the objectives held where they are.

    It spends what the first stage has left of the `budget`.
    """

    def __init__(self, search: Search, solve: Solve, budget: float) -> None:
        self._search, self._solve, self._budget, self._problem = search, solve, budget, search.problem
        self._model, self._space = cast(Modular, search.problem.model), cast(Product, search.problem.space)
        self._cost = Objective(cast(str, self._model.usual_cost), 1)
        self._known = {repr(policy): (policy, estimate) for policy, estimate in search.measured()}

    def cheapest(self, policies: Sequence[Decisions]) -> list[Decisions]:
        """Each policy's cheapest tie that the budget finds, without repeats."""
        found = list(policies)
        with suppress(OutOfBudgetError):
            for place, policy in enumerate(policies):
                for better in self._ever_cheaper(policy, len(policies) - place, is_alone=len(policies) == 1):
                    found[place] = better
        return list({repr(each): each for each in found}.values())

    def _ever_cheaper(self, policy: Decisions, waiting: int, *, is_alone: bool) -> Iterator[Decisions]:
        """Ever cheaper policies that tie with this one: from those already seen, a new search, and its neighbours.

        The search takes an equal share of the budget with the other policies that are `waiting`.
        """
        problem, space, estimate = self._problem, self._space, self._estimate(policy)
        is_noisy = any(estimate.stderr.get(goal.metric) for goal in problem.objectives)
        if is_noisy or not problem.meets_limits(estimate) or not estimate.metrics[self._cost.metric]:
            return
        goals = [as_loss(self._model, goal) for goal in problem.objectives]
        levels = [estimate.metrics[goal.metric] for goal in goals]
        held = [
            Limit(goal.metric, level + goal.sign * TIED * abs(level), goal.sign)
            for goal, level in zip(goals, levels, strict=True)
        ]
        tied = problem.with_goals([self._cost], [*problem.limits, *held])
        best = Candidate(tied.score_of(estimate), policy)
        for other, its in self._known.values():
            if not any(its.stderr.values()) and (rival := Candidate(tied.score_of(its), other)).improves_on(best):
                yield (best := rival).decisions
        is_finite = not (problem.is_noisy or space.continuous_count) and space.has_few_designs
        if is_finite and len(self._known) >= len(space.some_designs):
            return
        allowance = (self._budget - self._search.spent) / waiting
        if (is_alone or _ignores_times(problem)) and (answer := self._searched(tied, allowance)):
            its = self._estimate(answer)
            # A simulated answer is trusted, since one short run says less than the search that found it.
            is_trusted = any(its.stderr.values()) and tied.meets_limits(its)
            if (rival := Candidate(tied.score_of(its), answer)).improves_on(best) or is_trusted:
                self._search.fallbacks = [best.decisions, *self._search.safely_feasible()]
                yield (best := rival).decisions
        if not problem.is_noisy and best.score < INFEASIBLE:
            for name in space.searched:
                for other in self._with_another(name, best.decisions):
                    if (rival := Candidate(tied.score_of(self._estimate(other)), other)).improves_on(best):
                        yield (best := rival).decisions

    def _estimate(self, policy: Decisions) -> Estimate:
        """A policy's metrics, which are paid for only once."""
        if (key := repr(policy)) not in self._known:
            search = self._search
            cost = search.whole_effort(0) if self._problem.is_noisy else 1
            if search.spent + cost > self._budget:
                raise OutOfBudgetError
            search.spent += cost
            run = Run(search.seed, (SEARCHING, search.repeat, search.fresh_stream()), cost, threads=search.threads)
            self._known[key] = policy, self._problem.evaluate(policy, run)
        return self._known[key][1]

    def _searched(self, tied: Problem, allowance: float) -> Decisions | None:
        """The same solver's answer to the problem of the least cost."""
        first = self._search
        # One more evaluation checks the answer.
        allowance = np.floor(allowance - (first.whole_effort(0) if tied.is_noisy else 1))
        if allowance < 1:
            return None
        second = Search(tied, float(allowance), first.seed, first.repeat, threads=first.threads)
        try:
            return self._solve(second).decisions
        except OutOfBudgetError:
            return second.best and second.best.decisions
        finally:
            first.trials += [row | {"evaluations": first.spent + row["evaluations"]} for row in second.trials]
            first.spent += second.spent

    def _with_another(self, name: str, policy: Decisions) -> Iterator[Decisions]:
        """The policy with each other value of a decision that is a word, since two such may differ in cost alone."""
        variable = self._space.variable(name, policy)
        if isinstance(variable, Choice) and isinstance(policy.get(name), str):
            for value in (each for each in variable.values if each != policy[name]):
                with suppress(InputError):  # the later decisions do not suit that value
                    yield self._space.checked(policy | {name: value})
