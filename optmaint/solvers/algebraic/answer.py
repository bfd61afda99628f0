"""What a MILP found for a plan, and how much of that is proved."""

import math
from typing import Any, NamedTuple

from optmaint.errors import SolverError
from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.tolerances import OPTIMALITY_GAP, ROUNDING
from optmaint.problem import Decisions


class Answer(NamedTuple):
    """The best policy that was found, if any, with its relative optimality gap."""

    policy: Decisions | None
    gap: float | None  # no plan is better by more than this share; without a policy, 0 if it is proved that none exists
    timed_out: bool
    reason: str = ""  # why there is no gap

    @property
    def doubt(self) -> str | None:
        """Why a better plan may exist, or with no policy, any plan."""
        if self.timed_out:
            return "the time limit ended the search"
        if self.gap is None:
            return self.reason
        return f"the bound leaves a gap of {self.gap:.2g}" if self.gap > OPTIMALITY_GAP else None

    @property
    def findings(self) -> dict[str, Any]:
        findings: dict[str, Any] = {}
        if self.policy is not None and self.gap is not None:
            findings["gap"] = self.gap if self.gap > ROUNDING else 0.0
        if self.timed_out:
            findings["warning"] = "the time limit ended the search, and this is the best plan so far"
        return findings


class Ending(NamedTuple):
    """A minimisation's best value and valid bound. Both are infinite if it is proved infeasible."""

    value: float
    bound: float
    timed_out: bool

    @property
    def found(self) -> bool:
        return math.isfinite(self.value)


class Solved(NamedTuple):
    """How an engine ended, and its best solution if it found one."""

    ending: Ending
    point: FloatArray | None


class Effort(NamedTuple):
    """When an engine may stop: at a relative gap, at an absolute one, or after so many seconds."""

    gap: float = 0.0
    absolute_gap: float = 0.0
    seconds: float = math.inf


class UnboundedError(SolverError):
    """An engine found no limit to the objective. It may not have checked that there is a solution at all."""

    def __init__(self, engine: str = "the solver", or_infeasible: bool = False) -> None:
        super().__init__(f"{engine} found the model {'infeasible or ' * or_infeasible}unbounded")
        self.engine, self.or_infeasible = engine, or_infeasible

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.engine, self.or_infeasible)
