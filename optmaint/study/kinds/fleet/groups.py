"""What the two ways of solving a fleet's rows have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem import Objective, Problem
from optmaint.solvers.options import Columns, OptionTable
from optmaint.study.entries import Entry
from optmaint.study.running.tasks import Runner


@dataclass(frozen=True)
class Plans:
    """The policies of a group's rows, in the order of its `places`."""

    metrics: Columns
    stderr: Columns
    entry: Callable[[int], Entry]  # a new one at each call
    practice: Columns | None  # the metrics under current practice
    last: FloatArray  # the last decision, where it is a number


class Group(ABC):
    """Some rows of a fleet. `kinds` says which of them are equal."""

    places: IntArray
    kinds: IntArray
    problem: Problem  # of one of the rows
    doubt: str | None = None  # why the answers or the options may lack a better policy
    gap = 0.0  # the widest of any row that is solved alone
    infeasible = 0  # rows that miss their own limits

    @cached_property
    def problems(self) -> list[Problem]:
        """The different problems that the rows pose. Rows that are solved as arrays are all like one."""
        return [self.problem]

    @abstractmethod
    def solve_alone(self, runner: Runner) -> Plans:
        """Each row's own optimum."""

    @abstractmethod
    def options(self, goals: Sequence[Objective], runner: Runner) -> OptionTable:
        """Options that cover the trade-offs between the goals. The table has a row for each kind."""

    @abstractmethod
    def evaluate(self, options: OptionTable, points: FloatArray) -> FloatArray:
        """The exact values at each option's row of `points`, as `OptionTable.split` asks for them."""

    @abstractmethod
    def adopt(self, curves: IntArray, points: FloatArray, runner: Runner) -> Plans:
        """The plans when each row takes the option at this curve and point."""


def doubt_of(groups: Sequence[Group]) -> str | None:
    return next((group.doubt for group in groups if group.doubt), None)
