"""A design, with the ranges that it leaves to search."""

from dataclasses import dataclass
from typing import Protocol

from optmaint.problem.space.decision import Decisions
from optmaint.problem.space.space import MOST_DESIGNS, Space
from optmaint.problem.space.variables import Range

TOO_MANY = f"make more than {MOST_DESIGNS:,} combinations; fix a decision, or narrow a range"


class _HasSpace(Protocol):
    space: Space


@dataclass(frozen=True)
class Branch:
    """The `fixed` values of the discrete decisions, and the `free` ranges of the others."""

    fixed: Decisions
    free: dict[str, Range]

    @classmethod
    def at(cls, problem: _HasSpace, earlier: Decisions) -> "Branch | None":
        """The branch that the `earlier` decisions fix, or None if discrete decisions remain after them."""
        return None if (free := problem.space.open_ranges(earlier)) is None else cls(earlier, free)

    @classmethod
    def of(cls, problem: _HasSpace, policy: Decisions) -> "Branch":
        """The branch that holds a whole policy."""
        design = problem.space.design_in(policy)
        return cls(design, (problem.space.open_ranges(design) or {}) if len(design) < len(policy) else {})

    @property
    def line(self) -> tuple[str, Range]:
        """The name and range of the one decision that is left."""
        (only,) = self.free.items()
        return only
