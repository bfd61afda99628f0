"""What a model must offer."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from optmaint.numerics.arrays import Numbers
from optmaint.problem.estimate import Estimate, Run
from optmaint.problem.labels import Labels, figure
from optmaint.problem.structures import Structure
from optmaint.problem.variables import Choice, Variable

Decisions = dict[str, Any]
Metrics = dict[str, Numbers]

MAINTENANCE_METRICS = ("cost_rate", "failure_frequency", "replacement_frequency", "visit_frequency")


@dataclass(frozen=True)
class Decision:
    """A model's terms for one decision, given the decisions before it."""

    allowed: Variable  # a value outside is bad input
    default: Variable | None  # what is searched when the user gives nothing; None if it must be given
    active: bool = True
    # What suits the earlier decisions and the model's keys, and why. A value outside is skipped.
    fits: Variable | None = None
    because: str = ""

    @classmethod
    def among(cls, values: Sequence[str], default: str | None = None, active: bool = True) -> "Decision":
        return cls(Choice(values), Choice([default] if default else values), active)


class Model(ABC):
    """Turns decisions into metrics. A model knows formulas, and no solver."""

    can_be_noisy = False  # whether `is_exact` is ever false
    # The shortest run that has a standard error, and the longest that is worth waiting for, in horizons.
    least_effort = 0.25
    most_effort = math.inf
    runaway_metric: ClassVar[str | None] = None  # one that grows without bound as a time to wait shrinks to zero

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

    def algebra(self, decisions: Decisions, exp: Callable[[Any], Any]) -> Metrics | None:
        """The metrics in arithmetic and `exp` alone, so the last decision can be a symbol; or None."""
        return None

    def slope(self, decisions: Decisions) -> Numbers | None:
        """Something with the sign of the default objective's derivative in the last decision, if the model has it."""
        return None

    def has_structure(self, earlier: Decisions) -> bool:
        """Whether the decisions that remain after `earlier` are given by `structure`, and not one by one."""
        return False

    def structure(self, earlier: Decisions) -> Structure | None:
        return None

    def is_exact(self, decisions: Decisions) -> bool:
        """Whether `metrics` can be used. It may depend on the discrete decisions only."""
        return True

    def simulate(self, decisions: Decisions, run: Run) -> Estimate:
        """An estimate of the metrics. A model that is always exact has nothing to simulate."""
        return self.evaluate_exactly(decisions)

    def evaluate_exactly(self, decisions: Decisions) -> Estimate:
        return Estimate.exact({name: float(value) for name, value in self.metrics(decisions).items()})

    def simplest(self, decisions: Decisions) -> Decisions:
        """The plainest decisions that describe the same policy."""
        return decisions

    def optimises_within(self, decisions: Decisions) -> bool:
        """Whether these decisions hold an optimum that the model derived itself."""
        return False

    def for_goals(self, usual: bool) -> "Model":
        """The model to search. It may derive an optimum only for the `usual` goals: its objective, and no limits."""
        return self

    def findings(self, decisions: Decisions) -> dict[str, Any]:
        """What the model's theory says about the chosen policy."""
        return {}

    def run_to_failure(self) -> Decisions | None:
        """The decisions that do no preventive work, if there are such."""
        return None

    def advice(self, decisions: Decisions, labels: Labels) -> str:
        """The policy as a plain instruction."""
        return "Choose " + ", ".join(f"{name} = {figure(value)}" for name, value in decisions.items()) + "."


def is_never(time: float) -> bool:
    return time == math.inf
