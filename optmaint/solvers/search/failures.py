"""The evaluations of a search that gave no result."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from optmaint.errors import InputError
from optmaint.problem import Decisions
from optmaint.solvers.search.outcome import with_warning

MOST_AT_FIRST = 10
_MOST_CAUSES = 10


class AllFailedError(InputError):
    """The model has not worked once, so going on would only waste the budget."""


@dataclass
class _Cause:
    count: int
    decisions: Decisions  # where it was first met


class Failures:
    def __init__(self) -> None:
        self.count, self._causes = 0, dict[str, _Cause]()

    def add(self, decisions: Decisions, causes: Sequence[str]) -> None:
        self.count += len(causes)
        for cause in causes:
            if cause in self._causes or len(self._causes) < _MOST_CAUSES:
                self._causes.setdefault(cause, _Cause(0, decisions)).count += 1

    @property
    def _first(self) -> str:
        cause, first = next(iter(self._causes.items()))
        policy = ", ".join(f"{name} = {value}" for name, value in first.decisions.items())
        return f"at {policy[:300]}: {cause}"

    def as_error(self) -> AllFailedError:
        count = (
            f"the first {self.count} evaluations all failed; the first" if self.count > 1 else "the evaluation failed"
        )
        return AllFailedError(f"{count} {self._first}")

    def added_to(self, findings: dict[str, Any]) -> dict[str, Any]:
        if not self.count:
            return findings
        warning = f"{self.count:,} of the evaluations failed, and counted as infeasible; the first {self._first}"
        causes = [{"cause": cause, **vars(each)} for cause, each in self._causes.items()]
        return with_warning(findings | {"failed_evaluations": self.count, "failures": causes}, warning)
