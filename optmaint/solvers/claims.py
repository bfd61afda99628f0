"""From a solver's outcome to a solution: what is proved, the status, and the reason where it is not."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from optmaint.errors import InputError
from optmaint.numerics.minimize import INFEASIBLE
from optmaint.numerics.tolerances import FORMULA_ERROR
from optmaint.problem import Choice, Continuous, Decisions, Estimate, Problem, Range, Solution, Status
from optmaint.problem.abilities import Explained, Independent, Separable
from optmaint.problem.goals import visible
from optmaint.problem.modular import Modular
from optmaint.problem.space.decision import is_open_ended
from optmaint.problem.space.scales import REACH
from optmaint.solvers.branches import Branch
from optmaint.solvers.exact.steps import doubt_at_the_last_step
from optmaint.solvers.search import NO_OPTIMUM, Outcome, Search, no_optimum
from optmaint.solvers.search.outcome import with_warning

OUT_OF_BUDGET = "the budget ended the search before it had covered every policy"
_SIMULATED_MARGIN = 1.1  # a simulated search finds an end only to within this factor


def with_claim_checked(search: Search, outcome: Outcome, solver: str) -> Outcome:
    """The one place where a proof is accepted or refused, whichever solver claims it."""
    problem, findings = search.problem, search.failures.added_to(outcome.findings)
    if name := _ends_at_the_reach(problem, outcome.decisions):
        findings = with_warning(findings, f"{name} has no bound, and seems to improve without end")
    reason = None if problem.is_noisy else _why_unproved(search, outcome, solver)
    proved = not (problem.is_noisy or reason)
    if reason and reason.endswith(NO_OPTIMUM):
        findings = with_warning(findings, f"{reason}; the search ends here")
    elif not proved and (warning := _at_a_default_end(search, outcome)):
        findings = with_warning(findings, warning)
    return replace(outcome, proved=proved, findings=findings | ({"reason": reason} if reason else {}))


def _why_unproved(search: Search, outcome: Outcome, solver: str) -> str | None:
    if not search.complete:
        return OUT_OF_BUDGET
    if outcome.proved and search.failures.count and search.problem.is_black_box:
        return "a policy whose evaluation failed may be better"
    if search.doubt or not outcome.proved:
        return search.doubt or f"{solver} does not cover every policy"
    if outcome.front:
        return doubt_at_the_last_step(search.problem, outcome.front)
    if search.problem.is_modular and "gap" in outcome.findings:  # that search has followed each time beyond its range
        return None
    return _without_an_optimum(search.problem, outcome.decisions)


def _ends_at_the_reach(problem: Problem, policy: Decisions) -> str | None:
    started = ((name, each) for name, each in problem.space.unbounded.items() if each.start is not None)
    far = (name for name, each in started if abs(policy.get(name, 0)) > 0.1 * REACH * each.unbounded_scale.unit)
    return None if problem.evaluator.is_pyomo else next(far, None)


def _without_an_optimum(problem: Problem, policy: Decisions) -> str | None:
    """The reason, if a time lies at an end of its default range or past it, and would do better still further out."""
    for name, variable in () if problem.is_black_box else Branch.of(problem, policy).free.items():
        request, time = problem.space.requests.get(name, {}), policy[name]
        if not (isinstance(variable, Continuous) and isinstance(request, Mapping) and 0 < time < math.inf):
            continue
        allowed = problem.model.decision(name, policy).allowed
        assert isinstance(allowed, Range)
        if not request.get("min") and time <= variable.low and 0 < allowed.low < time / 2:
            further, reason = time / 2, no_optimum(name)
        elif is_open_ended(request) and time >= variable.high and not variable.never and variable.beyond[1] > 2 * time:
            further, reason = 2 * time, f"a longer {name} {NO_OPTIMUM}"
        else:
            continue
        scores = problem.score(problem.along(policy, name, variable, np.array([time, further])))
        here, there = np.broadcast_to(scores, 2)  # a metric that ignores the time is one number
        if there < min(here - FORMULA_ERROR * abs(here), INFEASIBLE):
            return reason
    return None


def _at_a_default_end(search: Search, outcome: Outcome) -> str | None:
    """A warning, if an unproved answer lies where a range ends only because the user gave no bound."""
    problem = search.problem
    if problem.is_own or problem.is_modular or problem.is_structured or (outcome.front and not problem.is_noisy):
        return None
    for policy in outcome.front or [outcome.decisions]:
        if warning := next(filter(None, (_end_reached(search, policy, name) for name in policy)), None):
            return warning
    return None


def _end_reached(search: Search, policy: Decisions, name: str) -> str | None:
    problem, value = search.problem, policy[name]
    earlier = dict(itertools.takewhile(lambda pair: pair[0] != name, policy.items()))
    if not (isinstance(variable := problem.space.variable(name, earlier), Range) and math.isfinite(value)):
        return None
    is_simulated = problem.is_noisy and not problem.is_exact(policy)
    margin, (lowest, highest) = _SIMULATED_MARGIN if is_simulated else 1 + FORMULA_ERROR, variable.beyond
    allowed = problem.model.decision(name, earlier).allowed
    if is_simulated and isinstance(allowed, Continuous) and lowest == allowed.low and value <= margin * lowest:
        return f"{name} is about the shortest that can be simulated, and a shorter one may be better"
    if lowest < variable.low <= value <= margin * variable.low:
        went_on = any(policy.get(name, math.inf) < variable.low for policy, _ in search.measured())
        return (
            None if went_on else f"{name} is at the bottom of its default range; give it a lower min to search further"
        )
    # A simulated time's default range ends where the policy cannot be told from "never".
    if highest > variable.high and math.isclose(value, variable.high) and not problem.is_noisy:
        return f"{name} is at the top of its default range; give it a higher max to search further"
    return None


def status_of(problem: Problem, decisions: Decisions, estimate: Estimate, proved: bool) -> Status:
    if not problem.meets_limits(estimate):
        return "infeasible"
    derived = isinstance(problem.model, Separable) and problem.model.optimises_within(decisions)
    if problem.space.only_policy is not None and not derived:
        return "evaluated"
    return "estimated" if problem.is_noisy else "optimal" if proved else "feasible"


def solution_of(search: Search, outcome: Outcome, solver: str, estimate: Estimate) -> Solution:
    problem, decisions, findings = search.problem, outcome.decisions, {"method": search.method} | outcome.findings
    status = status_of(problem, decisions, estimate, outcome.proved)
    if status == "infeasible" and not outcome.proved:
        doubt = unproved(findings.get("reason"))
        findings = with_warning(findings | {"reason": doubt["reason"]}, doubt["warning"])
        if at_an_end := _at_a_default_end(search, replace(outcome, front=[])):
            findings = with_warning(findings, at_an_end)
    elif status != "infeasible" and (warning := _unused_request(problem, decisions)):
        findings = with_warning(findings, warning)
    return describe(problem, decisions, estimate, solver, status, findings, search)


def unproved(reason: str | None) -> dict[str, str]:
    """The findings of a search that met no policy within the limits, and cannot show that there is none."""
    reason = reason or "the search rests on simulation"
    return {"reason": reason, "warning": f"it is not proved that the limits cannot be met, since {reason}"}


def _unused_request(problem: Problem, decisions: Decisions) -> str | None:
    """A user who fixes `uses` and leaves `policy` out may not know that `policy` is then searched."""
    unused = [
        name for name, each in problem.space.requests.items() if name not in decisions and isinstance(each, int | float)
    ]
    for name in problem.space.searched if unused else ():
        if name not in problem.space.requests and isinstance(decisions.get(name), str):
            return f"the best {name} ignores decisions.{unused[0]}; fix decisions.{name} too, to keep it"
    return None


def _cautions(problem: Problem, estimate: Estimate, status: Status) -> Iterator[str]:
    if estimate.failures:
        yield f"{len(estimate.failures):,} replications of this policy failed, and its figures leave them out"
    if problem.is_modular and status != "infeasible" and not problem.meets_limits(estimate, -1):
        yield "the simulation cannot tell whether this policy meets the limits; ask for more precision"
    if not (problem.is_black_box and problem.is_noisy):
        return
    if not estimate.stderr[metric := problem.objective.metric]:
        yield f"{metric} was the same in all replications, so its error of zero cannot speak for rare events"
    if status != "infeasible" and not problem.meets_limits(estimate, 1):
        yield "this policy seems to break a limit, though by less than three standard errors; raise the budget"


def listed_numbers(problem: Problem) -> list[str]:
    """A black box's decisions with other choices than words and integers, which would not pass for discrete."""
    variables = problem.space.items() if problem.is_black_box else ()
    lists = ((name, each) for name, each in variables if isinstance(each, Choice) and each.count > 1)
    return [name for name, each in lists if not all(isinstance(value, int | str) for value in each.values)]


def describe(
    problem: Problem,
    decisions: Decisions,
    estimate: Estimate,
    solver: str,
    status: Status,
    findings: Mapping[str, Any],
    search: Search | None = None,
) -> Solution:
    decisions = problem.as_listed(decisions)
    if estimate.failures and estimate.has_failed:
        raise InputError(f"the evaluation at {decisions} failed: {estimate.failures[0]}")
    if isinstance(problem.model, Independent | Modular):
        decisions = {name: decisions[name] for name in problem.model.decision_names if name in decisions}
    judged = [each.metric for each in problem.objectives] if problem.is_black_box else estimate.metrics
    if endless := [name for name in judged if not math.isfinite(estimate.metrics[name])]:
        nowhere = ", and the search found no policy where it is" * bool(search and search.spent)
        raise InputError(f"{endless[0]} is not a finite number at {decisions}{nowhere}", "decisions")
    own = problem.model.findings(decisions) if isinstance(problem.model, Explained) else {}
    warnings = [findings.get("warning"), own.get("warning"), *_cautions(problem, estimate, status)]
    findings = own | dict(findings)
    if any(warnings):
        findings["warning"] = "; and ".join(map(str, filter(None, warnings)))
    if listed := listed_numbers(problem):
        findings["listed"] = listed
    advice = problem.model.advice(decisions, problem.labels)
    if status == "infeasible":
        broken = [str(limit) for limit in problem.limits if limit.excess(estimate.metrics[limit.metric]) > 0]
        findings["broken_limits"] = broken
        advice = f"No policy was found with {' and '.join(broken)}. The nearest: {advice}"
    return Solution(
        solver,
        status,
        decisions,
        visible(estimate.metrics),
        visible(estimate.stderr),
        findings,
        advice,
        evaluations=search.evaluations if search else 0,
        trials=search.trials if search else [],
        terms=(problem.objective, problem.limits, problem.labels),
        _has_plans=not problem.is_own or problem.is_structured,
    )
