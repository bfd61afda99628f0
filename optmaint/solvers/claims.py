"""From a solver's outcome to a solution: what is proved, the status, and the reason where it is not."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from optmaint.errors import InputError
from optmaint.problem import Continuous, Decisions, Estimate, Problem, Solution, Status
from optmaint.problem.abilities import Explained, Separable
from optmaint.solvers.branches import Branch
from optmaint.solvers.search import NO_OPTIMUM, Outcome, Search, no_optimum

OUT_OF_BUDGET = "the budget ended the search before it had covered every policy"


def with_claim_checked(search: Search, outcome: Outcome, solver: str) -> Outcome:
    """The one place where a proof is accepted or refused, whichever solver claims it."""
    problem, findings = search.problem, outcome.findings
    if problem.is_noisy:
        return replace(outcome, proved=False)
    if not search.complete:
        reason = OUT_OF_BUDGET
    elif search.doubt or not outcome.proved:
        reason = search.doubt or f"{solver} does not cover every policy"
    elif not outcome.front and (name := _ends_at_the_shortest(problem, outcome.decisions)):
        reason = no_optimum(name)
    else:
        return outcome
    warning = {"warning": f"{reason}; the search ends here"} if reason.endswith(NO_OPTIMUM) else {}
    return replace(outcome, proved=False, findings=findings | warning | {"reason": reason})


def _ends_at_the_shortest(problem: Problem, policy: Decisions) -> str | None:
    """The decision, if any, that lies at the start of its natural range, and would do better still below it."""
    for name, variable in Branch.of(problem, policy).free.items():
        request = problem.space.requests.get(name, {})
        bottomless = isinstance(request, Mapping) and not request.get("min")
        if bottomless and isinstance(variable, Continuous) and 0 < policy[name] <= variable.low:
            allowed = problem.model.decision(name, policy).allowed
            if isinstance(allowed, Continuous) and 0 < allowed.low < variable.low / 2:
                here, below = problem.score(problem.model.metrics({**policy, name: policy[name] / np.array([1, 2])}))
                return name if below < here - 1e-9 * abs(here) else None
    return None


def status_of(problem: Problem, decisions: Decisions, estimate: Estimate, proved: bool) -> Status:
    if not problem.meets_limits(estimate):
        return "infeasible"
    derived = isinstance(problem.model, Separable) and problem.model.optimises_within(decisions)
    if problem.space.only_policy is not None and not derived:
        return "evaluated"
    return "estimated" if problem.is_noisy else "optimal" if proved else "feasible"


def solution_of(search: Search, outcome: Outcome, solver: str, estimate: Estimate) -> Solution:
    problem, decisions, findings = search.problem, outcome.decisions, dict(outcome.findings)
    status = status_of(problem, decisions, estimate, outcome.proved)
    if status == "infeasible" and not outcome.proved:
        findings |= unproved(findings.get("reason"))
    elif status != "infeasible" and (warning := _unused_request(problem, decisions)):
        findings.setdefault("warning", warning)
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


def describe(
    problem: Problem,
    decisions: Decisions,
    estimate: Estimate,
    solver: str,
    status: Status,
    findings: Mapping[str, Any],
    search: Search | None = None,
) -> Solution:
    if endless := [name for name, value in estimate.metrics.items() if not math.isfinite(value)]:
        raise InputError(f"{endless[0]} is not a finite number at {decisions}", "decisions")
    findings = (problem.model.findings(decisions) if isinstance(problem.model, Explained) else {}) | dict(findings)
    advice = problem.model.advice(decisions, problem.labels)
    if status == "infeasible":
        broken = [str(limit) for limit in problem.limits if limit.excess(estimate.metrics[limit.metric]) > 0]
        findings["broken_limits"] = broken
        advice = f"No policy was found with {' and '.join(broken)}. The nearest: {advice}"
    return Solution(
        solver,
        status,
        decisions,
        estimate.metrics,
        estimate.stderr,
        findings,
        advice,
        evaluations=search.evaluations if search else 0,
        trials=search.trials if search else [],
    )
