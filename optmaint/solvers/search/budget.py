"""The evaluation budget of a search, and the shares of it that its stages are allowed."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Costs are fractions, such as a quarter of a horizon, so their sum may pass the budget by a rounding error.
BUDGET_ROUNDING = 1e-9


class OutOfBudgetError(Exception):
    """The next evaluation would cost more than is left."""


class Budget:
    """Counts what a search has `spent` of its `budget`, and reports that share to `progress`."""

    def __init__(self, budget: float, progress: Callable[[float], None]) -> None:
        self.budget, self.spent = budget, 0.0
        self.complete = True  # until the budget cuts some part of the search short
        self._limit = budget  # lower within `allowing`
        self._progress = progress

    @property
    def remaining(self) -> float:
        """What the current stage may still spend."""
        return self._limit - self.spent

    @property
    def evaluations(self) -> float:
        """What has been spent, as an integer if it is one."""
        return int(self.spent) if self.spent.is_integer() else self.spent

    def limit_to(self, budget: float) -> None:
        """Give a search without a budget one, for a method that would never end by itself."""
        if math.isinf(self.budget):
            self.budget = self._limit = budget

    @contextmanager
    def allowing(self, allowance: float) -> Iterator[None]:
        """Let a stage spend at most `allowance`. If it wants more, it ends quietly and the search is incomplete."""
        limit, self._limit = self._limit, min(self._limit, self.spent + allowance)
        try:
            yield
        except OutOfBudgetError:
            self.complete = False
        finally:
            self._limit = limit

    def pay(self, cost: float, keeping: float = 0.0) -> None:
        """Charge for evaluations that a solver makes itself, if they leave at least `keeping` of the budget."""
        if cost + keeping > self.remaining + BUDGET_ROUNDING:
            raise OutOfBudgetError
        self.spent += cost
        self._progress(self.spent / self.budget)

    def report(self, share: float) -> None:
        """Report the progress of a search that has no budget to tell it by."""
        if math.isinf(self.budget):
            self._progress(share)
