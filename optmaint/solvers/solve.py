"""Running one solver on one problem. From the outside in:

1. `solve` turns the user's arguments into a `Problem` and its `Settings`.
2. `solve_with` has the search run, measures its answer afresh, and lets `claims.py` give the status.
3. `search_until_settled` adds a global search, if the solver found no policy within the limits.
4. `run_search` takes the solver from `catalogue.py`, and runs it. `auto` picks its method in `routing/routes.py`.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from optmaint import checks
from optmaint.errors import InputError, under_key
from optmaint.numerics.minimize import INFEASIBLE
from optmaint.problem import Decisions, Estimate, Model, Problem, Run, Solution
from optmaint.problem.space.given import Start
from optmaint.problem.unused import Unused, no_effect, warn_of
from optmaint.progress import Progress, progress_in_python, quiet
from optmaint.solvers.catalogue import SOLVERS, Solver, solver_for
from optmaint.solvers.claims import solution_of, with_claim_checked
from optmaint.solvers.exact.counts import best_with_higher_counts
from optmaint.solvers.exact.steps import best_with_further_steps
from optmaint.solvers.noisy.final_measurement import FINEST_PRECISION, measure_precisely
from optmaint.solvers.own import as_solver
from optmaint.solvers.repeatability import with_repeat_checked
from optmaint.solvers.search import CONFIRMING, Outcome, OutOfBudgetError, Search
from optmaint.solvers.search.failures import AllFailedError

MOST_BUDGET = 10_000_000
_LEAST_FINAL_EFFORT = 8  # fewer replications would give no standard error to speak of
_MOST_FALLBACKS = 4  # policies that are measured in turn, when the answer turns out to break a limit


@dataclass(frozen=True)
class Settings:
    """How to solve a problem."""

    solver: str | Solver = "auto"
    budget: float | None = None
    seed: int = 0
    precision: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    threads: int | None = None

    def __post_init__(self) -> None:
        checks.native_fields(self, "precision", "budget", "options")
        object.__setattr__(self, "seed", checks.whole("seed", self.seed, at_least=0))
        if not isinstance(self.solver, Solver) and not (isinstance(self.solver, str) and self.solver in SOLVERS):
            with under_key("solver"), under_key("name"):
                object.__setattr__(self, "solver", as_solver(self.solver))
        if self.precision is not None:
            checks.number("simulation.precision", self.precision, at_least=FINEST_PRECISION, at_most=1)
        if self.budget is not None:
            checks.number("solver.budget", self.budget, at_least=1, at_most=MOST_BUDGET)

    def start(self, problem: Problem, repeat: int = 0, progress: Progress = quiet) -> tuple[Search, Solver]:
        """A fresh search, and the solver to run on it."""
        with under_key("solver"):
            solver = solver_for(self.solver, problem, self.options)
        budget = self.budget or solver.default_budget(problem)
        search = Search(
            problem,
            budget,
            self.seed,
            repeat,
            threads=self.threads,
            progress=lambda done: progress("searching", done),
        )
        search.method = solver.method or solver.name
        return search, solver

    def unused_on(self, problem: Problem) -> Unused:
        """The settings that were given, and cannot change the answer to the problem."""
        solver = self.solver if isinstance(self.solver, Solver) else SOLVERS[self.solver]
        unused = {f"solver.{key}": text for key, text in solver.unused_options(self.options, problem).items()}
        if self.precision is not None and not problem.is_noisy:
            unused["simulation.precision"] = no_effect("nothing is simulated")
        count = len(problem.space.starts)
        if count > (budget := self.budget or math.inf):
            unused["solver.start"] = f"lists {count} policies, and a budget of {budget:g} cannot try them all"
        # A Pyomo model's own values count as one start, though the user gave none.
        if count > problem.evaluator.is_pyomo and not solver.takes_a_start:
            has_x0 = "x0" in solver.option_names
            unused["solver.start"] = f"does not guide {solver}" + ", which begins from its option x0" * has_x0
        return unused

    def measure(
        self,
        problem: Problem,
        policy: Decisions,
        *stream: int,
        progress: Progress = quiet,
        most_effort: float = math.inf,
    ) -> Estimate:
        """A policy's metrics, outside any search's budget and on random numbers that no search has used.

        Unless a precision is asked for, a noisy black box gets no more than the `most_effort`.
        """
        is_expensive = problem.is_black_box and problem.is_noisy
        budget = (self.budget or SOLVERS["auto"].default_budget(problem)) if is_expensive else None
        run = replace(self.fresh_run(*stream, progress=progress), paired=False)
        return measure_precisely(problem, policy, self.precision, run, budget, most_effort)

    def fresh_run(self, *stream: int, progress: Progress = quiet) -> Run:
        return Run(
            self.seed,
            (CONFIRMING, *stream),
            threads=self.threads,
            advance=lambda done: progress("measuring", done),
        )


def run_search(
    problem: Problem, settings: Settings, repeat: int = 0, progress: Progress = quiet
) -> tuple[Search, Outcome]:
    """Run the solver once. If the budget ends it early, the outcome is the best policy so far."""
    search, solver = settings.start(problem, repeat, progress)
    if problem.space.only_policy is not None:
        search.method = "evaluation"
        return search, Outcome(problem.space.only_policy, proved=True, front=[problem.space.only_policy])
    try:
        outcome = _run_from_the_start(search, solver, settings.options)
        if outcome.proved and not outcome.front:  # the proof may cover only the default ranges, so look past them
            decisions = best_with_further_steps(search, best_with_higher_counts(search, outcome.decisions))
            outcome = replace(outcome, decisions=decisions)
    except OutOfBudgetError:
        if search.best is None:
            raise InputError(f"is too small for {solver} to evaluate anything", "solver.budget") from None
        search.complete, outcome = False, Outcome(search.best.decisions, front=[search.best.decisions])
    if search.failures.count and not search.has_worked:
        raise search.failures.as_error()
    if (last := search.latest(outcome.decisions)) and last.has_failed and not problem.is_noisy:
        outcome = replace(outcome, decisions=search.best_seen())
    return search, with_claim_checked(search, outcome, solver.name)


def _run(search: Search, solver: Solver, options: Mapping[str, Any]) -> Outcome:
    """Run the solver. For a model made of parts, a built-in one then also breaks the ties in its objective."""
    if not search.problem.is_modular or solver.is_own:
        return solver.run(search, **options)
    from optmaint.solvers.modular.whole_model import solve_with_ties

    return solve_with_ties(search, lambda each: solver.run(each, **options))


def _run_from_the_start(search: Search, solver: Solver, options: Mapping[str, Any]) -> Outcome:
    """Run the solver. On an exact problem, a built-in one answers with the user's best start if it finds only worse."""
    problem = search.problem
    may_compare = not (solver.is_own or problem.is_noisy or problem.evaluator.is_pyomo)
    starts = [each for each in problem.space.starts if may_compare and not problem.space.leaves_a_plan(each)]
    scores = [problem.score_of(each) for each in search.measure_all(starts)]
    if starts and search.remaining < 1:
        raise OutOfBudgetError
    try:
        with under_key("solver"):
            outcome = _run(search, solver, options)
    except AllFailedError as error:
        error.key = ""  # the model is at fault, and not the key `solver`
        raise
    if starts and not (outcome.proved or outcome.front):
        last = search.latest(outcome.decisions)
        if last and min(scores) < problem.score_of(last):
            return replace(outcome, decisions=starts[scores.index(min(scores))])
    return outcome


def search_until_settled(problem: Problem, settings: Settings, progress: Progress = quiet) -> tuple[Search, Outcome]:
    """As `run_search`. But a solver's failure to meet the limits proves nothing, so the global search then decides."""
    search, outcome = run_search(problem, settings, progress=progress)
    if outcome.proved or problem.is_noisy or not problem.limits or (search.best and search.best.score < INFEASIBLE):
        return search, outcome
    single = problem.with_goals([problem.objective], problem.limits)
    # A plan has had its global search already.
    if problem.is_black_box or problem.is_structured or SOLVERS["exhaustive"].objection(single):
        return search, outcome
    global_search, settled = run_search(single, Settings(seed=settings.seed))
    if global_search.best and global_search.best.score < INFEASIBLE:
        search.method = global_search.method
        reason = f"{settings.solver} found no policy within the limits; this one is from a global search, after it"
        findings = search.failures.added_to({"reason": reason, "warning": reason})
        return search, Outcome(settled.decisions, False, findings, [settled.decisions])
    findings = {key: each for key, each in outcome.findings.items() if key != "reason" or not settled.proved}
    return search, replace(outcome, proved=settled.proved, findings=findings)


def solve_with(problem: Problem, settings: Settings, progress: Progress = quiet) -> tuple[Solution, Search]:
    """The solution, with its metrics measured apart from the search; and the search that found it."""
    search, outcome = search_until_settled(problem, settings, progress)
    outcome, repeated = with_repeat_checked(search, outcome)
    most_effort = max(search.spent, min(search.budget, _LEAST_FINAL_EFFORT)) if search.spent else math.inf
    measure = functools.partial(settings.measure, problem, progress=progress, most_effort=most_effort)
    estimate = repeated or measure(outcome.decisions)
    if not problem.meets_limits(estimate):
        # The winner met a limit only by luck. The best policy that met it with a margin is the next best answer.
        for attempt, policy in enumerate(search.safely_feasible()[:_MOST_FALLBACKS]):
            if problem.meets_limits(other := measure(policy, 0, attempt)):
                outcome, estimate = Outcome(policy, findings=search.failures.added_to({})), other
                break
    return solution_of(search, outcome, str(settings.solver), estimate), search


def as_problem(given: Problem | Model, decisions: Mapping[str, Any] | None, goals: Mapping[str, Any]) -> Problem:
    goals = {key: value for key, value in goals.items() if value is not None}
    if not isinstance(given, Problem):
        return Problem(given, decisions, **goals)
    if (decisions is not None and len(decisions)) or goals:
        raise InputError("a Problem already holds its decisions, objectives and constraints; give them to it instead")
    return given


def solve(
    problem: Problem | Model,
    decisions: Mapping[str, Any] | None = None,
    *,
    minimize: str | None = None,
    maximize: str | None = None,
    constraints: Mapping[str, Mapping[str, float]] | None = None,
    solver: Any = "auto",
    budget: float | None = None,
    start: Start | None = None,
    seed: int = 0,
    precision: float | None = None,
    options: Mapping[str, Any] | None = None,
) -> Solution:
    """Find the best policy for one objective.

    Parameters
    ----------
    problem : Problem or Model
        A built-in model, one of your own, or a Pyomo `ConcreteModel`. Or a `Problem`, which already holds the next
        four arguments.
    decisions : dict, optional
        The values to search, by the decision's name. A single value fixes the decision. A list, a `range`, a
        `Choice`, an `Integer`, a `Continuous` or `{"min": ..., "max": ..., "step": ...}` is searched. "Never" is
        `math.inf`. A decision that is left out takes the model's default, or else its natural range is searched.
    minimize, maximize : str, optional
        The metric that is the objective; give at most one of the two. By default it is the model's own, which for most
        is to minimise `cost_rate`.
    constraints : dict, optional
        For any metric, `{"min": ...}`, `{"max": ...}` or both, in the metric's unit.
    solver : str, callable or Optuna sampler, default "auto"
        A solver's name, such as "exhaustive", "scipy" or "pyomo-highs"; a function of your own that takes
        a search; or an Optuna sampler. "auto" chooses the method that suits the problem.
    budget : float, optional
        The most evaluations to search with. One is an exact policy, a call of your own model, or a `horizon` of a
        built-in simulator. The default depends on the solver and the problem, and is unlimited for an enumeration.
    start : dict or list of dict, optional
        A policy to begin from, or several: a value for each of some decisions. An unbounded range needs one.
    seed : int, default 0
        The seed of all random numbers, in the search and in simulations.
    precision : float, optional
        The relative standard error, from 1e-6 to 1, to which a simulated answer is evaluated afresh, outside the
        budget. By default a built-in simulator aims at 0.0002 but stops at 2,000 horizons, and your own model gets no
        more calls than the search made.
    options : dict, optional
        The solver's own options, such as `{"time_limit": 60}` for the seconds that each MILP may take.

    Returns
    -------
    Solution
        The policy, its metrics, and a `status` that says what is claimed. If no policy meets the constraints, the
        status is "infeasible", and no error is raised.

    Raises
    ------
    InputError
        If an argument cannot be used, or the solver cannot handle the problem.

    Examples
    --------
    >>> import optmaint as om
    >>> pump = om.AgeReplacement(om.Weibull(shape=4, scale=300), cost_failure=500, cost_preventive=30)
    >>> round(om.solve(pump).decisions["age"], 2)
    114.64
    >>> om.solve(pump, {"age": [60, 90, 120]}, constraints={"failure_frequency": {"max": 1e-4}}).decisions
    {'age': 90.0}
    """
    goals = {"minimize": minimize, "maximize": maximize, "constraints": constraints}
    problem = as_problem(problem, decisions, goals).starting_from(start)
    if len(problem.objectives) > 1:
        raise InputError("several objectives have a front, not one solution; use optmaint.pareto_front", "minimize")
    settings = Settings(solver, budget, seed, precision, options or {})
    warn_of(problem.unused_inputs() | settings.unused_on(problem))
    with progress_in_python() as progress:
        return solve_with(problem, settings, progress)[0]
