"""Running one solver on one problem, and turning its outcome into a solution."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from optmaint import checks
from optmaint.errors import InputError, under_key
from optmaint.models.own.function import FunctionModel
from optmaint.numerics.minimize import INFEASIBLE
from optmaint.problem import Decisions, Estimate, Model, Problem, Run, Solution
from optmaint.problem.solution import Status
from optmaint.solvers.catalogue import SOLVERS, solver_for
from optmaint.solvers.noisy.final_measurement import FINEST_PRECISION, measure_precisely
from optmaint.solvers.search import CONFIRMING, NO_OPTIMUM, Outcome, OutOfBudgetError, Search, no_optimum

MOST_BUDGET = 10_000_000
_MOST_FALLBACKS = 4

# Told the name of a stage of the work, and the fraction of it that is done.
Progress = Callable[[str, float], None]


def quiet(stage: str, fraction: float) -> None:
    """Show no progress."""


@dataclass(frozen=True)
class Settings:
    """How to solve a problem."""

    solver: str = "auto"
    budget: float | None = None
    seed: int = 0
    precision: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    threads: int | None = None

    def __post_init__(self) -> None:
        checks.native_fields(self, "seed", "precision", "budget", "options")
        checks.whole("seed", self.seed, at_least=0)
        if self.precision is not None:
            checks.number("simulation.precision", self.precision, at_least=FINEST_PRECISION, at_most=1)
        if self.budget is not None:
            checks.number("solver.budget", self.budget, at_least=1, at_most=MOST_BUDGET)

    def start(self, problem: Problem, repeat: int = 0, progress: Progress = quiet) -> tuple[Search, Callable[..., Any]]:
        """A fresh search, and the solver's function to run on it."""
        with under_key("solver"):
            solver = solver_for(self.solver, problem, self.options)
        budget = self.budget or solver.default_budget(problem)
        search = Search(
            problem,
            budget,
            int(self.seed),
            repeat,
            threads=self.threads,
            progress=lambda done: progress("searching", done),
        )
        return search, solver.run

    def fresh_run(self, *stream: int, progress: Progress = quiet) -> Run:
        return Run(
            int(self.seed),
            (CONFIRMING, *stream),
            threads=self.threads,
            advance=lambda done: progress("measuring", done),
        )


def run_search(
    problem: Problem, settings: Settings, repeat: int = 0, progress: Progress = quiet
) -> tuple[Search, Outcome]:
    search, run = settings.start(problem, repeat, progress)
    if problem.only_policy is not None:
        return search, Outcome(problem.only_policy, proved=True, front=[problem.only_policy])
    try:
        with under_key("solver"):
            outcome = run(search, **settings.options)
    except OutOfBudgetError:
        if search.best is None:
            raise InputError(f"is too small for {settings.solver} to evaluate anything", "solver.budget") from None
        search.complete, outcome = False, Outcome(search.best.decisions, front=[search.best.decisions])
    return search, _with_claim_checked(search, outcome, settings.solver)


def _with_claim_checked(search: Search, outcome: Outcome, solver: str) -> Outcome:
    """The one place where a proof is accepted or refused, whichever solver claims it."""
    problem, findings = search.problem, outcome.findings
    if problem.is_noisy:
        return replace(outcome, proved=False)
    if not search.complete:
        reason = "the budget ended the search before it had covered every policy"
    elif search.doubt or not outcome.proved:
        reason = search.doubt or f"{solver} does not cover every policy"
    elif not outcome.front and (name := problem.ends_at_the_shortest(outcome.decisions)):
        reason = no_optimum(name)
    else:
        return outcome
    warning = {"warning": f"{reason}; the search ends here"} if reason.endswith(NO_OPTIMUM) else {}
    return replace(outcome, proved=False, findings=findings | warning | {"reason": reason})


def search_until_settled(problem: Problem, settings: Settings, progress: Progress = quiet) -> tuple[Search, Outcome]:
    """As `run_search`. But a solver's failure to meet the limits proves nothing, so the global search then decides."""
    search, outcome = run_search(problem, settings, progress=progress)
    if outcome.proved or problem.is_noisy or not problem.limits or (search.best and search.best.score < INFEASIBLE):
        return search, outcome
    single = problem.aiming_at([problem.objective], problem.limits)
    # A user's function may be dear, and a plan has had its global search already.
    if isinstance(problem.model, FunctionModel) or problem.is_structured or SOLVERS["exhaustive"].objection(single):
        return search, outcome
    whole, settled = run_search(single, Settings(seed=settings.seed))
    if whole.best and whole.best.score < INFEASIBLE:
        reason = f"{settings.solver} found no policy within the limits; this one is from a global search, after it"
        return search, Outcome(settled.decisions, False, {"reason": reason, "warning": reason}, [settled.decisions])
    findings = {key: each for key, each in outcome.findings.items() if key != "reason" or not settled.proved}
    return search, replace(outcome, proved=settled.proved, findings=findings)


def status_of(problem: Problem, decisions: Decisions, estimate: Estimate, proved: bool) -> Status:
    if not problem.meets_limits(estimate):
        return "infeasible"
    if problem.only_policy is not None and not problem.model.optimises_within(decisions):
        return "evaluated"
    return "estimated" if problem.is_noisy else "optimal" if proved else "feasible"


def solution_of(search: Search, outcome: Outcome, settings: Settings, estimate: Estimate) -> Solution:
    problem, decisions, findings = search.problem, outcome.decisions, dict(outcome.findings)
    status = status_of(problem, decisions, estimate, outcome.proved)
    if status == "infeasible" and not outcome.proved:
        findings |= unproved(findings.get("reason", "the search rests on simulation"))
    elif status != "infeasible" and (warning := _unused_request(problem, decisions)):
        findings.setdefault("warning", warning)
    return describe(problem, decisions, estimate, settings.solver, status, findings, search)


def unproved(reason: str) -> dict[str, str]:
    """The findings of a search that met no policy within the limits, and cannot show that there is none."""
    return {"reason": reason, "warning": f"it is not proved that the limits cannot be met, since {reason}"}


def _unused_request(problem: Problem, decisions: Decisions) -> str | None:
    """A user who fixes `uses` and leaves `policy` out may not know that `policy` is then searched."""
    unused = [
        name for name, each in problem.requests.items() if name not in decisions and isinstance(each, int | float)
    ]
    for name in problem.searched_names if unused else ():
        if name not in problem.requests and isinstance(decisions.get(name), str):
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
    findings = problem.model.findings(decisions) | dict(findings)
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


def solve_with(problem: Problem, settings: Settings, progress: Progress = quiet) -> tuple[Solution, Search]:
    search, outcome = search_until_settled(problem, settings, progress)
    estimate = measure_precisely(problem, outcome.decisions, settings.precision, settings.fresh_run(progress=progress))
    if not problem.meets_limits(estimate):
        # The winner met a limit only by luck. The best policy that met it with room to spare is the next best answer.
        for attempt, policy in enumerate(search.safely_feasible()[:_MOST_FALLBACKS]):
            other = measure_precisely(
                problem, policy, settings.precision, settings.fresh_run(0, attempt, progress=progress)
            )
            if problem.meets_limits(other):
                outcome, estimate = Outcome(policy), other
                break
    return solution_of(search, outcome, settings, estimate), search


def as_problem(given: Problem | Model, decisions: Mapping[str, Any] | None, goals: Mapping[str, Any]) -> Problem:
    goals = {key: value for key, value in goals.items() if value is not None}
    if not isinstance(given, Problem):
        return Problem(given, decisions, **goals)
    if decisions or goals:
        raise InputError("a Problem already holds its decisions, objectives and constraints; give them to it instead")
    return given


def solve(
    problem: Problem | Model,
    decisions: Mapping[str, Any] | None = None,
    *,
    minimize: str | None = None,
    maximize: str | None = None,
    constraints: Mapping[str, Mapping[str, float]] | None = None,
    solver: str = "auto",
    budget: float | None = None,
    seed: int = 0,
    precision: float | None = None,
    options: Mapping[str, Any] | None = None,
) -> Solution:
    """The best policy for a model or a `Problem`. A simulated winner is measured afresh, to a relative `precision`.

    >>> from optmaint import AgeReplacement, Weibull
    >>> pump = AgeReplacement(Weibull(shape=4, scale=300), cost_failure=500, cost_preventive=30)
    >>> round(solve(pump).decisions["age"], 2)
    114.64
    """
    problem = as_problem(problem, decisions, {"minimize": minimize, "maximize": maximize, "constraints": constraints})
    if len(problem.objectives) > 1:
        raise InputError("several objectives have a front, not one solution; use optmaint.pareto_front", "minimize")
    return solve_with(problem, Settings(solver, budget, seed, precision, options or {}))[0]
