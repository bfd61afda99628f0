"""The view of a space that the enumerating solvers take: each design, with the ranges that it leaves to search."""

from collections.abc import Iterable

from optmaint.errors import InputError
from optmaint.problem import Continuous, Decisions, Problem
from optmaint.problem.abilities import Planar
from optmaint.problem.space.branch import TOO_MANY, Branch
from optmaint.problem.space.product import Product


def branches_of(problem: Problem) -> list[Branch]:
    if not problem.space.has_few_designs:
        raise InputError(TOO_MANY, "decisions")
    return [Branch(design, problem.space.open_ranges(design) or {}) for design in problem.space.some_designs]


def plain_branches(problem: Problem) -> list[Branch]:
    return [branch for branch in branches_of(problem) if not problem.space.leaves_a_plan(branch.fixed)]


def policy_at(branch: Branch, positions: Iterable[float]) -> Decisions:
    """The branch's policy that lies so far along each of its ranges, from 0 to 1."""
    sides = zip(branch.free.items(), positions, strict=True)
    return branch.fixed | {name: variable.value(variable.at(side)) for (name, variable), side in sides}


def continuous_count(problem: Problem) -> int:
    """How many continuous decisions there are to search at once."""
    if isinstance(problem.space, Product):
        return problem.space.continuous_count
    space = problem.space
    designs = space.some_designs if isinstance(problem.model, Planar) else [space.first_design]
    return max(sum(isinstance(each, Continuous) for each in (space.open_ranges(its) or {}).values()) for its in designs)


def has_independent_parts(problem: Problem) -> bool:
    """Whether the model is made of parts that no shared decision couples, so that each can be tabulated alone."""
    return isinstance(problem.space, Product) and not problem.space.is_coupled
