"""Why a solver cannot take a problem. Each objection gives its reason as a clause, or None."""

from collections.abc import Callable
from typing import cast

from optmaint.problem import Problem
from optmaint.problem.abilities import Formulated
from optmaint.problem.space.space import lacks_a_start
from optmaint.solvers.algebraic.pyomo_search import too_large_to_tabulate
from optmaint.solvers.branches import TOO_MANY, has_independent_parts
from optmaint.solvers.exact import enumeration
from optmaint.solvers.fronts.formulated import is_linear

Objection = Callable[[Problem], str | None]


def several_objectives(problem: Problem) -> str | None:
    return "it takes one objective" if len(problem.objectives) > 1 else None


def no_derivatives(problem: Problem) -> str | None:
    return "it needs the derivatives of an exact objective, and this one is simulated" if problem.is_noisy else None


def a_whole_plan(problem: Problem) -> str | None:
    return "its decision is a whole plan, which only a MILP can search" if problem.is_structured else None


def not_a_black_box(problem: Problem) -> str | None:
    """Why no solver that only evaluates policies can take the problem."""
    if problem.evaluator.is_pyomo and cast(Formulated, problem.model).has_equations:
        return "the Pyomo model has equations in continuous variables, which a black-box search cannot meet"
    unstarted = (name for name, each in problem.space.unbounded.items() if lacks_a_start(each))
    return f"{name} has no bound on a side, and no start" if (name := next(unstarted, None)) else None


def nowhere_to_start(problem: Problem) -> str | None:
    return None if problem.evaluator.is_pyomo else not_a_black_box(problem)


def unbounded(problem: Problem) -> str | None:
    return f"{name} has no bound on a side" if (name := next(iter(problem.space.unbounded), None)) else None


def too_many_to_list(problem: Problem) -> str | None:
    return None if problem.space.has_few_designs else f"the discrete decisions {TOO_MANY}"


def too_many_designs(problem: Problem) -> str | None:
    """As `too_many_to_list`, but an exact search can narrow down a long range of integers without listing it."""
    return None if not problem.is_noisy and enumeration.has_long_outer_range(problem) else too_many_to_list(problem)


def front_too_large(problem: Problem) -> str | None:
    return (too_many_designs(problem) or too_large_to_tabulate(problem)) if len(problem.objectives) > 1 else None


def front_of_pyomo(problem: Problem) -> str | None:
    is_one = problem.evaluator.is_pyomo and len(problem.objectives) > 1
    return "the front of a Pyomo model is for Pyomo's solvers and the samplers" if is_one else None


def no_table(problem: Problem) -> str | None:
    """Why no mathematical program can be made of the problem."""
    if problem.evaluator.is_pyomo or has_independent_parts(problem):
        return None
    return unbounded(problem) or too_many_designs(problem) or too_large_to_tabulate(problem)


def nonlinear(problem: Problem) -> str | None:
    return "the Pyomo model is not linear" if problem.evaluator.is_pyomo and not is_linear(problem) else None
