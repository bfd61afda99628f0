"""The solvers that choose a method by the kind of problem."""

from optmaint.problem import Problem
from optmaint.solvers.algebraic.plans import Engine, solve_structured
from optmaint.solvers.algebraic.pyomo_search import solve_by_pyomo, too_large_to_tabulate
from optmaint.solvers.branches import TOO_MANY, continuous_count, has_few_designs
from optmaint.solvers.exact import enumeration, scipy_search
from optmaint.solvers.fronts.methods import DEFAULT_POINTS, by_discretization, by_epsilon_constraint
from optmaint.solvers.noisy.surrogate import surrogate
from optmaint.solvers.sampling import samplers
from optmaint.solvers.search import Outcome, Search


def too_many_designs(problem: Problem) -> str | None:
    narrowed = not problem.is_noisy and enumeration.has_long_outer_range(problem)
    return None if narrowed or has_few_designs(problem) else f"the discrete decisions {TOO_MANY}"


def front_too_large(problem: Problem) -> str | None:
    return (too_many_designs(problem) or too_large_to_tabulate(problem)) if len(problem.objectives) > 1 else None


def auto(search: Search, points: int = DEFAULT_POINTS, time_limit: float = Engine.time_limit) -> Outcome:
    """The method that does best on this kind of problem."""
    problem, engine = search.problem, Engine(time_limit=time_limit)
    if front_too_large(problem) or (problem.is_noisy and too_many_designs(problem)):
        search.limit_to(samplers.DEFAULT_BUDGET)
        return samplers.tpe(search)
    if len(problem.objectives) > 1:
        return by_discretization(search, points, engine)
    if problem.is_structured:
        return solve_structured(search, engine)
    if problem.is_noisy:
        return surrogate(search)
    if too_many_designs(problem):
        return scipy_search.mixed_integer_search(search)
    return scipy_search.scipy_search(search) if continuous_count(problem) > 1 else enumeration.global_search(search)


def exhaustive(search: Search, points: int = DEFAULT_POINTS) -> Outcome:
    several = len(search.problem.objectives) > 1
    return by_discretization(search, points, Engine()) if several else enumeration.exhaustive(search)


def highs(search: Search, time_limit: float = Engine.time_limit, points: int = DEFAULT_POINTS) -> Outcome:
    """A MILP over tabulated values, solved by HiGHS."""
    return _by_pyomo(search, Engine("highs", time_limit), points)


def scip(search: Search, time_limit: float = Engine.time_limit, points: int = DEFAULT_POINTS) -> Outcome:
    """A MINLP where the metrics are algebra and else the MILP, solved by SCIP."""
    return _by_pyomo(search, Engine("scip_direct", time_limit), points)


def _by_pyomo(search: Search, engine: Engine, points: int) -> Outcome:
    if len(search.problem.objectives) > 1:
        return by_epsilon_constraint(search, points, engine)
    return solve_structured(search, engine) if search.problem.is_structured else solve_by_pyomo(search, engine)
