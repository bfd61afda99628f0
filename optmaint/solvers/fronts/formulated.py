"""The optimum or the front of a user's Pyomo model."""

from contextlib import suppress
from typing import cast

from optmaint import checks
from optmaint.errors import SolverError
from optmaint.numerics.minimize import INFEASIBLE
from optmaint.problem import Decisions, Metrics, Problem
from optmaint.problem.abilities import Formulated
from optmaint.problem.space.space import lacks_a_start
from optmaint.solvers.algebraic.answer import Answer
from optmaint.solvers.algebraic.plans import Engine
from optmaint.solvers.failures import AllFailedError
from optmaint.solvers.fronts.epsilon_constraint import EpsilonConstraint
from optmaint.solvers.fronts.measured import MOST_POINTS
from optmaint.solvers.fronts.methods import steps_for
from optmaint.solvers.heuristic.portfolio import portfolio
from optmaint.solvers.search import Outcome, OutOfBudgetError, Search

_MOST_SOLVES = 5_000
_CHALLENGE, _MOST_CHALLENGED = 400, 50  # evaluations, and decisions


class _TooManyError(Exception):
    """The front is too large to be found whole."""


def is_linear(problem: Problem) -> bool:
    return cast(Formulated, problem.model).is_linear(problem.objectives, problem.limits)


def _challenged(problem: Problem, policy: Decisions | None) -> Decisions | None:
    """A clearly better policy than SCIP's, if a short search finds one. Near a pole, its bounds do not hold."""
    started = problem.starting_from(policy)
    if len(started.space.searched) > _MOST_CHALLENGED or any(map(lacks_a_start, started.space.values())):
        return None
    search = Search(started, _CHALLENGE)
    score = problem.score_of(problem.evaluate(policy)) if policy else INFEASIBLE
    with suppress(AllFailedError, OutOfBudgetError):
        search.measure_all(
            [each for end in (1e-9, 1) if (each := started.space.from_cube([end] * len(started.space.searched)))]
        )
        portfolio(search)
    best = search.best
    return best.decisions if best and best.score < min(score - 1e-3 * max(abs(score), 1e-2), INFEASIBLE) else None


def solve_formulated(search: Search, engine: Engine, points: int) -> Outcome:
    """The engine makes no evaluations, so the budget does not bind it."""
    from optmaint.solvers.algebraic.formulation import Formulation

    problem, formulation = search.problem, Formulation(search.problem, engine)
    checks.whole("points", points, at_least=2, at_most=MOST_POINTS)
    findings: dict[str, object] = {"form": "MILP" if is_linear(problem) else "MINLP"}
    if len(problem.objectives) == 1:
        answer = formulation.solve({problem.objective.metric: problem.objective.sign}, formulation.limits)
        policies, search.doubt = [answer.policy] if answer.policy else [], answer.doubt
        if not is_linear(problem) and (better := _challenged(problem, answer.policy)):
            policies, search.doubt = (
                [better],
                "a search of our own beat SCIP's answer, whose bound is therefore unsound",
            )
        elif answer.policy and answer.gap is not None:
            findings["gap"] = answer.gap
    else:
        solved: list[Decisions] = []

        def metrics_of(policy: Decisions) -> Metrics:
            solved.append(policy)
            if len(solved) == _MOST_SOLVES:
                raise _TooManyError
            return dict(problem.evaluate(policy).metrics)

        steps = steps_for(problem, points)
        whole = sum(not formulation.is_discrete(each.metric) for each in problem.objectives) < 2
        try:
            method = EpsilonConstraint(formulation, metrics_of, None if whole else steps, formulation.is_discrete)
            policies, search.doubt, findings["whole"] = method.front(), method.doubt, whole
        except _TooManyError:
            policies = EpsilonConstraint(formulation, metrics_of, steps, formulation.is_discrete).front()
            search.doubt = f"the whole front takes more than {_MOST_SOLVES:,} solves, so these are some of its points"
    if not policies and search.doubt == Answer(None, None, timed_out=True).doubt:
        raise SolverError("the time limit ended the search before it found any solution; raise solver.time_limit")
    policies = policies or [formulation.nearest_miss()]
    search.measure(policies[0])
    return Outcome(policies[0], True, findings, policies if len(problem.objectives) > 1 else [])
