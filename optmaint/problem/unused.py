"""Inputs that can have no effect on a problem, and the warnings that say so.

An input counts as unused if no value of it could change the result, as a standby's start failures where nothing is in
standby. One that merely happens not to matter, such as a limit that does not bind, is used.
"""

import math
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from optmaint.errors import warn
from optmaint.problem.model import Model
from optmaint.problem.space.variables import Choice, Variable

# What to tell the user of each key, such as {"model.energy_price": "has no effect, since ..."}.
Unused = dict[str, str]

_MOST_NAMED = 3


def no_effect(reason: str) -> str:
    return f"has no effect, since {reason}"


@dataclass(frozen=True)
class Question:
    """What a problem asks of its model."""

    variables: Mapping[str, Sequence[Variable]]  # each active decision's values, under any earlier decisions
    given: Collection[str]  # the decisions that the user named
    goals: Collection[str]  # the metrics that are objectives, or constrained

    def allows(self, name: str, *values: Any) -> bool:
        """Whether some policy gives the decision one of the values."""
        return any(value in variable for variable in self.variables.get(name, ()) for value in values)

    def largest(self, name: str) -> float:
        """The largest finite value of a numeric decision; −∞ if it is inactive, or always "never"."""
        ends = (its.values if isinstance(its, Choice) else [its.high] for its in self.variables.get(name, ()))
        return max((each for values in ends for each in values if each < math.inf), default=-math.inf)


class Conditional(Model):
    """Some of the model's keys matter only under certain decisions, or beside other keys. Inherit it."""

    @abstractmethod
    def unused_keys(self, question: Question) -> Unused:
        """The keys that were given and cannot change the answer to the question, as a study file names them."""


def in_all(cases: Iterable[Unused]) -> Unused:
    """What is unused in every case of a sweep, or row of a fleet. It stops at the first that leaves nothing."""
    common: Unused | None = None
    for unused in cases:
        common = unused if common is None else {key: text for key, text in common.items() if key in unused}
        if not common:
            break
    return common or {}


def warn_of(unused: Unused) -> None:
    """One warning for each cause, which names the first few keys that have it."""
    keys_by_text = defaultdict(list)
    for key, text in unused.items():
        keys_by_text[text].append(key)
    for text, keys in keys_by_text.items():
        more = f" and {len(keys) - _MOST_NAMED:,} more" * (len(keys) > _MOST_NAMED)
        warn(f"{', '.join(keys[:_MOST_NAMED])}{more}: {'each ' * (len(keys) > 1)}{text}")
