"""What a search finds: candidates on the way, and an outcome at the end."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from optmaint.numerics.minimize import beats
from optmaint.problem import Decisions

NO_OPTIMUM = "is always better, so there is no optimum"


def no_optimum(decision: str) -> str:
    """The reason to give where the objective keeps improving as a time shrinks to zero."""
    return f"a shorter {decision} {NO_OPTIMUM}"


def with_warning(findings: dict[str, Any], warning: str) -> dict[str, Any]:
    """The findings with one more warning, after any that they hold. One that they hold already is not repeated."""
    if warning in (findings.get("warning") or ""):
        return findings
    return findings | {"warning": "; and ".join(filter(None, [findings.get("warning"), warning]))}


class Candidate(NamedTuple):
    """A policy and its score, which is to be minimised: see `Problem.score`."""

    score: float
    decisions: Decisions

    def improves_on(self, other: "Candidate | None") -> bool:
        """Whether this candidate is better. Of two that tie, the one that leaves more to "never" is simpler."""
        if other is None or beats(self.score, other.score):
            return True
        return not beats(other.score, self.score) and _nevers(self.decisions) > _nevers(other.decisions)


def _nevers(decisions: Decisions) -> int:
    return list(decisions.values()).count(math.inf)


@dataclass(frozen=True)
class Outcome:
    """What a solver recommends.

    `proved` claims that nothing in the whole space is better: a global optimum of an exact objective, or, if the
    decisions break a limit, that no policy meets them all. Otherwise the finding `reason` says why not.
    """

    decisions: Decisions
    proved: bool = False
    findings: dict[str, Any] = field(default_factory=dict)
    front: list[Decisions] = field(default_factory=list)  # for several objectives; `decisions` is then its first
    front_values: list[list[float]] = field(default_factory=list)  # its objectives to minimise, if they are known
