"""Checking that a user's model which is declared exact gives the same answer twice.

A search takes the luckiest draw of a random function for its optimum. One more call at the answer shows that.
"""

import math
from dataclasses import replace

from optmaint.problem import Decisions, Estimate, Problem
from optmaint.problem.abilities import Formulated
from optmaint.problem.calls import CALLER, in_turn
from optmaint.problem.labels import figure
from optmaint.solvers.search import Outcome, Search

# Sums over several threads, and iterative solvers, differ in their last digits from one call to the next.
_ROUNDING = 1e-9


def with_repeat_checked(search: Search, outcome: Outcome) -> tuple[Outcome, Estimate | None]:
    """The outcome, without its claim if the model proves random; and the repeated evaluation, if one was made."""
    problem, policy = search.problem, outcome.decisions
    if not problem.is_own or problem.is_noisy or isinstance(problem.model, Formulated) or not search.spent:
        return outcome, None
    first, second = search.latest(policy) or problem.evaluate(policy), _evaluated_anew(problem, policy)
    if first.has_failed or second.has_failed:
        return outcome, None
    for metric in problem.goal_metrics:
        values = first.metrics[metric], second.metrics[metric]
        if not math.isclose(*values, rel_tol=_ROUNDING):
            reason = f"the same decisions gave a {metric} of {' and then '.join(figure(each, 10) for each in values)}"
            warning = f"{reason}, so the answer may be a lucky draw; if the model is random, declare it noisy"
            warnings = "; and ".join(filter(None, [outcome.findings.get("warning"), warning]))
            findings = outcome.findings | {"reason": reason, "warning": warnings}
            return replace(outcome, proved=False, findings=findings), second
    return outcome, second


def _evaluated_anew(problem: Problem, policy: Decisions) -> Estimate:
    """By a real call, where a study would serve the result that it has stored."""
    usual = CALLER.set(in_turn)
    try:
        return problem.evaluate(policy)
    finally:
        CALLER.reset(usual)
