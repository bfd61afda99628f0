"""The view of a space that the enumerating solvers take: each design, with the ranges that it leaves to search."""

from dataclasses import dataclass

from optmaint.errors import InputError
from optmaint.problem import Continuous, Decisions, Problem, Range
from optmaint.problem.abilities import Planar
from optmaint.problem.space.product import Product
from optmaint.problem.space.space import MOST_DESIGNS

TOO_MANY = f"make more than {MOST_DESIGNS:,} combinations; fix a decision, or narrow a range"


@dataclass(frozen=True)
class Branch:
    fixed: Decisions
    free: dict[str, Range]

    @classmethod
    def at(cls, problem: Problem, earlier: Decisions) -> "Branch | None":
        """None if discrete decisions remain after the `earlier` ones."""
        return None if (free := problem.space.open_ranges(earlier)) is None else cls(earlier, free)

    @classmethod
    def of(cls, problem: Problem, policy: Decisions) -> "Branch":
        design = problem.space.design_in(policy)
        return cls(design, (problem.space.open_ranges(design) or {}) if len(design) < len(policy) else {})

    @property
    def line(self) -> tuple[str, Range]:
        """The name and range of the one decision that is left."""
        (only,) = self.free.items()
        return only


def branches_of(problem: Problem) -> list[Branch]:
    if not problem.space.has_few_designs:
        raise InputError(TOO_MANY, "decisions")
    return [Branch(design, problem.space.open_ranges(design) or {}) for design in problem.space.some_designs]


def plain_branches(problem: Problem) -> list[Branch]:
    return [branch for branch in branches_of(problem) if not problem.space.leaves_a_plan(branch.fixed)]


def continuous_count(problem: Problem) -> int:
    """How many continuous decisions there are to search at once."""
    if isinstance(problem.space, Product):
        return problem.space.continuous_count
    space = problem.space
    designs = space.some_designs if isinstance(problem.model, Planar) else [space.first_design]
    return max(sum(isinstance(each, Continuous) for each in (space.open_ranges(its) or {}).values()) for its in designs)
