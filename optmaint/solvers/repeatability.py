"""Checking that a user's model which is declared exact gives the same answer twice.

A search takes the luckiest draw of a random function for its optimum. One more call at the answer shows that.
"""

import math
from dataclasses import replace

from optmaint.problem import Decisions, Estimate, Problem
from optmaint.problem.evaluation.calls import CALLER, IS_RESUMED, in_turn
from optmaint.problem.output.columns import decision_in, metric_in
from optmaint.problem.output.labels import figure
from optmaint.solvers.search import Outcome, Search
from optmaint.solvers.search.outcome import with_warning

# Sums over several threads, and iterative solvers, differ in their last digits from one call to the next.
_ROUNDING = 1e-9


def is_checked(search: Search) -> bool:
    """Whether the search's model is a user's code that is declared exact."""
    problem = search.problem
    return problem.is_own and not problem.is_noisy and not problem.evaluator.is_pyomo and search.spent > 0


def with_repeat_checked(search: Search, outcome: Outcome) -> tuple[Outcome, Estimate | None]:
    """The outcome, without its claim if the model proves random; and the repeated evaluation, if one was made."""
    problem, policy = search.problem, outcome.decisions
    if not is_checked(search) or IS_RESUMED.get():  # a resumed search pays for no finished evaluation again
        return outcome, None
    if (first := _as_searched(search, policy)) is None or first.has_failed:
        return outcome, None
    if (second := _evaluated_anew(problem, policy)).has_failed:
        return outcome, None
    for metric in problem.goal_metrics:
        values = first.metrics[metric], second.metrics[metric]
        if not math.isclose(*values, rel_tol=_ROUNDING):
            reason = f"the same decisions gave a {metric} of {' and then '.join(figure(each, 10) for each in values)}"
            warning = f"{reason}, so the answer may be a lucky draw; if the model is random, declare it noisy"
            findings = with_warning(outcome.findings | {"reason": reason}, warning)
            return replace(outcome, proved=False, findings=findings), second
    return outcome, second


def _as_searched(search: Search, policy: Decisions) -> Estimate | None:
    """What the search got at a policy. Of a black box's scan it keeps only the best points, as trials."""
    if latest := search.latest(policy):
        return latest
    if not search.problem.is_black_box:  # a formula may round otherwise over an array, and is cheap to call again
        return search.problem.evaluate(policy)
    for row in reversed(search.trials):
        if all(decision_in(row, name) == value for name, value in policy.items()):
            return Estimate({name: metric_in(row, name) for name in search.problem.goal_metrics}, {})
    return None


def _evaluated_anew(problem: Problem, policy: Decisions) -> Estimate:
    """By a real call, where a study would serve the result that it has stored."""
    usual = CALLER.set(in_turn)
    try:
        return problem.evaluate(policy)
    finally:
        CALLER.reset(usual)
