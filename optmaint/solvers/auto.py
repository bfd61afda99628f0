"""The solvers that choose a method by the kind of problem."""

import math

from optmaint.errors import InputError
from optmaint.problem import Choice, Integer, Problem
from optmaint.problem.abilities import Formulated
from optmaint.problem.space.product import Product
from optmaint.problem.space.space import lacks_a_start
from optmaint.solvers.algebraic.formulation import UntakenError
from optmaint.solvers.algebraic.plans import Engine, solve_structured
from optmaint.solvers.algebraic.pyomo_search import solve_by_pyomo, too_large_to_tabulate
from optmaint.solvers.branches import TOO_MANY, branches_of, continuous_count
from optmaint.solvers.exact import enumeration, plane
from optmaint.solvers.fronts.formulated import is_linear, solve_formulated
from optmaint.solvers.fronts.measured import by_local_search
from optmaint.solvers.fronts.methods import DEFAULT_POINTS, by_discretization, by_epsilon_constraint
from optmaint.solvers.fronts.planar import by_global_searches
from optmaint.solvers.heuristic.portfolio import portfolio, usual_budget
from optmaint.solvers.noisy import surrogate as metamodels
from optmaint.solvers.noisy.multistart import trust_region
from optmaint.solvers.sampling import samplers
from optmaint.solvers.search import Outcome, Search

_SCAN = 150  # about the evaluations with which a continuous decision is scanned and refined
# A black box's finite space is enumerated, for the proof, if that takes at most so many times the usual budget.
_WORTH_A_PROOF = 5
_FEW_DESIGNS = 12
_MOST_COUPLED = 2_000  # evaluations of parts that depend on each other, each of which may be a large Markov chain


def not_a_black_box(problem: Problem) -> str | None:
    """Why no solver that only evaluates policies can take the problem."""
    if isinstance(problem.model, Formulated) and problem.model.has_equations:
        return "the Pyomo model has equations in continuous variables, which a black-box search cannot meet"
    unstarted = (name for name, each in problem.space.unbounded.items() if lacks_a_start(each))
    return f"{name} has no bound on a side, and no start" if (name := next(unstarted, None)) else None


def has_no_bound(problem: Problem) -> str | None:
    return f"{name} has no bound on a side" if (name := next(iter(problem.space.unbounded), None)) else None


def too_many_designs(problem: Problem) -> str | None:
    narrowed = not problem.is_noisy and enumeration.has_long_outer_range(problem)
    return None if narrowed or problem.space.has_few_designs else f"the discrete decisions {TOO_MANY}"


def front_too_large(problem: Problem) -> str | None:
    return (too_many_designs(problem) or too_large_to_tabulate(problem)) if len(problem.objectives) > 1 else None


def can_enumerate(problem: Problem, budget: float = math.inf) -> bool:
    """Whether to go through the designs one by one. A black box must also be affordable that way."""
    space = problem.space
    if space.unbounded or too_many_designs(problem) or front_too_large(problem):
        return False
    if not problem.is_own:
        return not (problem.is_noisy and len(problem.objectives) > 1 and continuous_count(problem) > 1)
    if continuous_count(problem) > 1 or isinstance(problem.model, Formulated):
        return False
    if not problem.is_black_box:
        return True
    if not problem.space.has_few_designs:
        return False
    designs, last = len(space.some_designs), next(iter((space.open_ranges(space.first_design) or {}).values()), None)
    if problem.is_noisy:
        if last and problem.limits:  # a metamodel takes runs without a rare event for runs without noise
            return False
        unordered = all(isinstance(each, Choice) or each is last for each in space.values())
        return designs * (8 if last else 4) <= budget and (designs <= _FEW_DESIGNS or unordered)
    whole = last is None or (isinstance(last, Integer) and last.is_short)
    cost = designs * (last.count if last and whole else _SCAN if last else 1)
    return cost <= (usual_budget(problem) * (_WORTH_A_PROOF if whole else 1) if math.isinf(budget) else budget)


def auto(search: Search, points: int = DEFAULT_POINTS, time_limit: float = Engine.time_limit) -> Outcome:
    """The method that does best on this kind of problem."""
    problem, engine = search.problem, Engine(time_limit=time_limit)
    if isinstance(problem.model, Formulated):
        return _formulated(search, points, time_limit)
    if isinstance(problem.space, Product):
        return _modular(search, points, engine)
    if problem.is_structured and len(problem.objectives) == 1:
        return solve_structured(search, engine)
    if problem.is_structured or can_enumerate(problem, search.budget):
        return surrogate(search, points, time_limit)
    return _black_box(search, points)


def has_independent_parts(problem: Problem) -> bool:
    return isinstance(problem.space, Product) and not problem.space.is_coupled


def _part_by_part(search: Search, points: int, engine: Engine) -> Outcome:
    from optmaint.solvers.modular import methods, planner

    if not planner.is_affordable(search):
        raise InputError("is too small to tabulate every design of every block", "budget")
    several = len(search.problem.objectives) > 1
    return methods.front(search, points, engine) if several else methods.best_policy(search, engine)


def _modular(search: Search, points: int, engine: Engine) -> Outcome:
    from optmaint.solvers.modular import methods, planner, whole_model

    problem, space = search.problem, search.problem.space
    if has_independent_parts(problem):
        return _part_by_part(search, points, engine) if planner.is_affordable(search) else _black_box(search, points)
    count = continuous_count(problem)
    most = _FEW_DESIGNS if count else _MOST_COUPLED / (10 if problem.is_noisy else 1)
    if count < 2 and space.has_few_designs and len(space.some_designs) <= most:
        if count and problem.is_noisy and len(problem.objectives) == 1:
            return whole_model.with_short_time_refined(search, metamodels.surrogate)
        return surrogate(search, points, engine.time_limit)
    # The best policy for parts that never wait for each other is a good place to begin.
    if not space.start and len(problem.objectives) == 1:
        with search.allowing(search.remaining / 4):
            if planner.is_affordable(search):
                search.problem = problem.starting_from(methods.best_apart(search, engine))
    search.limit_to(search.spent + _MOST_COUPLED)
    return _black_box(search, points)


def _black_box(search: Search, points: int) -> Outcome:
    if len(search.problem.objectives) > 1:
        return samplers.tpe(search) if search.problem.is_noisy else by_local_search(search, points)
    return heuristic(search)


def heuristic(search: Search) -> Outcome:
    """What `auto` does with many decisions, on any problem."""
    return trust_region(search) if search.problem.is_noisy else portfolio(search)


def _formulated(search: Search, points: int, time_limit: float) -> Outcome:
    try:
        engine = Engine("highs" if is_linear(search.problem) else "scip_direct", time_limit)
        return solve_formulated(search, engine, points, may_enumerate=True)
    except UntakenError as error:
        if reason := not_a_black_box(search.problem):
            raise InputError(f"{error.cause}; and {reason}") from error
        return _black_box(search, points)


def surrogate(search: Search, points: int = DEFAULT_POINTS, time_limit: float = Engine.time_limit) -> Outcome:
    """With nothing to simulate there is no metamodel to fit, and the designs are enumerated."""
    problem = search.problem
    if enumeration.is_planar(problem):
        return exhaustive(search, points) if _can_search_planes(search) else _black_box(search, points)
    if len(problem.objectives) > 1 and continuous_count(problem) > 1:
        return _black_box(search, points)
    if len(problem.objectives) > 1:
        return by_discretization(search, points, Engine(time_limit=time_limit))
    if problem.is_noisy:
        return metamodels.surrogate(search)
    return portfolio(search) if continuous_count(problem) > 1 else enumeration.global_search(search)


def _can_search_planes(search: Search) -> bool:
    return math.isinf(search.budget) or (
        len(search.problem.objectives) == 1
        and all(plane.is_affordable(search, each) for each in branches_of(search.problem))
    )


def exhaustive(search: Search, points: int = DEFAULT_POINTS) -> Outcome:
    several = len(search.problem.objectives) > 1
    if enumeration.is_planar(search.problem):
        if not _can_search_planes(search):
            raise InputError("is too small to scan two continuous decisions", "budget")
        return by_global_searches(search, points) if several else enumeration.global_search(search)
    return by_discretization(search, points, Engine()) if several else enumeration.exhaustive(search)


def highs(search: Search, time_limit: float = Engine.time_limit, points: int = DEFAULT_POINTS) -> Outcome:
    """A MILP over tabulated values, solved by HiGHS."""
    return _by_pyomo(search, Engine("highs", time_limit), points)


def scip(search: Search, time_limit: float = Engine.time_limit, points: int = DEFAULT_POINTS) -> Outcome:
    """A MINLP where the metrics are algebra and else the MILP, solved by SCIP."""
    return _by_pyomo(search, Engine("scip_direct", time_limit), points)


def _by_pyomo(search: Search, engine: Engine, points: int) -> Outcome:
    if isinstance(search.problem.model, Formulated):
        return solve_formulated(search, engine, points)
    if has_independent_parts(search.problem):
        return _part_by_part(search, points, engine)
    if enumeration.is_planar(search.problem) and (len(search.problem.objectives) > 1 or not _can_search_planes(search)):
        return exhaustive(search, points)
    if len(search.problem.objectives) > 1:
        return by_epsilon_constraint(search, points, engine)
    return solve_structured(search, engine) if search.problem.is_structured else solve_by_pyomo(search, engine)
