"""The view of a space that the enumerating solvers take: each design, with the ranges that it leaves to search."""

from dataclasses import dataclass
from itertools import islice
from weakref import WeakKeyDictionary

from optmaint.errors import InputError
from optmaint.problem import Continuous, Decisions, Problem, Range
from optmaint.problem.space.space import MOST_DESIGNS, Space

TOO_MANY = f"make more than {MOST_DESIGNS:,} combinations; fix a decision, or narrow a range"


@dataclass(frozen=True)
class Branch:
    fixed: Decisions
    free: dict[str, Range]

    @classmethod
    def at(cls, problem: Problem, design: Decisions) -> "Branch":
        return cls(design, dict(problem.space.remaining(design)))  # type: ignore[arg-type]

    @classmethod
    def of(cls, problem: Problem, policy: Decisions) -> "Branch":
        starts = (dict(islice(policy.items(), count)) for count in range(len(policy)))
        design = next(filter(problem.space.is_design, starts), None)
        return cls(policy, {}) if design is None else cls.at(problem, design)

    @property
    def line(self) -> tuple[str, Range]:
        """The name and range of the one decision that is left."""
        (only,) = self.free.items()
        return only


_KNOWN: WeakKeyDictionary[Space, list[Branch]] = WeakKeyDictionary()


def has_few_designs(problem: Problem) -> bool:
    return len(problem.space.some_designs) <= MOST_DESIGNS


def branches_of(problem: Problem) -> list[Branch]:
    if (space := problem.space) not in _KNOWN:
        if not has_few_designs(problem):
            raise InputError(TOO_MANY, "decisions")
        _KNOWN[space] = [Branch.at(problem, design) for design in space.some_designs]
    return _KNOWN[space]


def plain_branches(problem: Problem) -> list[Branch]:
    return [branch for branch in branches_of(problem) if not problem.space.leaves_a_plan(branch.fixed)]


def continuous_count(problem: Problem) -> int:
    """How many continuous decisions there are to search at once."""
    return sum(isinstance(each, Continuous) for _, each in problem.space.remaining(problem.space.first_design))
