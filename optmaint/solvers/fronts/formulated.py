"""The optimum or the front of a user's Pyomo model."""

from contextlib import suppress
from typing import cast

from optmaint import checks
from optmaint.errors import SolverError
from optmaint.numerics.minimize import INFEASIBLE
from optmaint.problem import Decisions, Problem
from optmaint.problem.abilities import Formulated
from optmaint.problem.space.space import lacks_a_start
from optmaint.solvers.algebraic.answer import Answer
from optmaint.solvers.algebraic.formulation import Formulation
from optmaint.solvers.algebraic.plans import Engine
from optmaint.solvers.fronts.formulated_front import front_of
from optmaint.solvers.fronts.measured import MOST_POINTS
from optmaint.solvers.heuristic.portfolio import portfolio
from optmaint.solvers.search import Outcome, OutOfBudgetError, Search
from optmaint.solvers.search.failures import AllFailedError

# Up to so many points take no longer to evaluate than an engine takes: for one linear objective, and for anything else.
_FEW_POINTS, _MANY_POINTS = 2**14, 2**20
_CHALLENGE, _MOST_CHALLENGED = 400, 50  # evaluations, and decisions
# A challenger must win by more than the constraints' tolerances explain: shares of the optimum, and of a usual value.
_CLEARLY, _BY_TOLERANCE = 1e-3, 1e-5
_CORNERS = 1e-9, 1  # of the unit cube, where poles usually lie; the lower is just inside, since a pole has no value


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
        corners = (started.space.from_cube([end] * len(started.space.searched)) for end in _CORNERS)
        search.measure_all(list(filter(None, corners)))
        portfolio(search)
    if not (best := search.best) or best.score >= INFEASIBLE:
        return None
    # An optimum of zero has no size of its own, so it is set beside the values of the other policies.
    values = [abs(each.metrics[problem.objective.metric]) for _, each in search.measured() if not each.has_failed]
    margin = max(_CLEARLY * abs(score), _BY_TOLERANCE * sorted(values)[3 * len(values) // 4])
    return best.decisions if best.score < score - margin else None


def solve_formulated(search: Search, engine: Engine, points: int, *, may_enumerate: bool = False) -> Outcome:
    """The engine makes no evaluations, so the budget does not bind it."""
    problem, linear = search.problem, is_linear(search.problem)
    checks.whole("points", points, at_least=2, at_most=MOST_POINTS)
    is_front = len(problem.objectives) > 1
    enumerated = (_FEW_POINTS if linear and not is_front else _MANY_POINTS) if may_enumerate else 1
    formulation = Formulation(problem, engine, enumerated)
    if formulation.is_enumerated:
        search.method = "enumeration"
    findings: dict[str, object] = {"form": "MILP" if linear else "MINLP"}
    if is_front:
        policies, search.doubt, findings["whole"] = front_of(formulation, points)
    else:
        answer = formulation.solve({problem.objective.metric: problem.objective.sign}, formulation.limits)
        policies, search.doubt = [answer.policy] if answer.policy else [], answer.doubt
        if not linear and not formulation.is_enumerated and (better := _challenged(problem, answer.policy)):
            policies = [better]
            search.doubt = search.doubt or "a search of our own beat SCIP's answer, whose bound is therefore unsound"
        elif answer.policy and answer.gap is not None:
            findings["gap"] = answer.gap
    if not policies and search.doubt == Answer(None, None, timed_out=True).doubt:
        raise SolverError("the time limit ended the search before it found any solution; raise solver.time_limit")
    was_found, policies = bool(policies), policies or [formulation.nearest_miss()]
    if problem.meets_limits(search.measure(policies[0])) != was_found:
        search.doubt = search.doubt or "a constraint is met or missed by its tolerance alone"
    return Outcome(policies[0], True, findings, policies if is_front else [])
