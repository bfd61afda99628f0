"""What every model offers. What only some can do is in `abilities`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import islice
from typing import TypeVar

from optmaint.errors import InputError
from optmaint.numerics.arrays import Numbers
from optmaint.problem.labels import Labels, figure
from optmaint.problem.released.model import ReleasedDefaults
from optmaint.problem.space.decision import Decision, Decisions

Metrics = dict[str, Numbers]

MAINTENANCE_METRICS = ("cost_rate", "failure_frequency", "replacement_frequency", "visit_frequency")
_MOST_ADVISED = 20
_BUILT_IN: set[type] = set()
M = TypeVar("M", bound=type)


class Model(ReleasedDefaults, ABC):
    """Turns decisions into metrics. A model knows formulas, and no solver."""

    @property
    @abstractmethod
    def decision_names(self) -> Sequence[str]:
        """In the order in which they are made: discrete ones first, and each may depend on those before it."""

    @property
    def metric_names(self) -> Sequence[str]:
        return MAINTENANCE_METRICS

    @property
    def default_objective(self) -> tuple[str, int]:
        """The metric to optimise unless the user names another, with 1 to minimise it or −1 to maximise it."""
        return self.metric_names[0], 1

    @abstractmethod
    def decision(self, name: str, earlier: Decisions) -> Decision: ...

    @abstractmethod
    def metrics(self, decisions: Decisions) -> Metrics:
        """The exact metrics. The last active decision, if it is a number, may be an array of them."""

    def advice(self, decisions: Decisions, labels: Labels) -> str:
        """The policy as a plain instruction."""
        named = [f"{name} = {figure(value)}" for name, value in islice(decisions.items(), _MOST_ADVISED)]
        more = len(decisions) - len(named)
        return f"Choose {', '.join(named)}{f', and {more:,} more as listed' * bool(more)}."


def built_in(model: M) -> M:
    """Declare a class as one of optmaint's own models, whose formulas are trusted. Its subclasses are a user's."""
    _BUILT_IN.add(model)
    return model


def is_built_in(model: Model) -> bool:
    return type(model) in _BUILT_IN


def check_methods(model: Model) -> None:
    """Refuse a model with a field of its own that hides one of the methods that every model needs."""
    for name in ("decision", "metrics", "advice"):
        if not callable(member := getattr(model, name)):
            cause = f"{type(model).__name__}.{name} must be a method, not {member!r:.80}; give the field another name"
            raise InputError(cause, "model")


def is_never(time: float) -> bool:
    return time == math.inf
