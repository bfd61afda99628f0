"""What only some models can do. Whoever needs an ability asks for it by name: `isinstance(model, Algebraic)`."""

import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, ClassVar

from optmaint.numerics.arrays import FloatArray, Numbers
from optmaint.problem.evaluation.estimate import Estimate, Run
from optmaint.problem.goals import Limit, Objective
from optmaint.problem.model import Metrics, Model
from optmaint.problem.released.model import defines
from optmaint.problem.space.decision import Decision, Decisions
from optmaint.problem.space.variables import Variable
from optmaint.problem.structures import Structure


class Ability(Model):
    """A model inherits its abilities. One written for version 0.1 has those whose abstract methods it defines."""

    @classmethod
    def __subclasshook__(cls, other: type) -> Any:
        if Ability not in cls.__bases__ or Model not in other.__mro__:
            return NotImplemented
        asked = cls.__abstractmethods__ - Model.__abstractmethods__
        return any(defines(other, name, getattr(cls, name)) for name in asked) or NotImplemented


class Simulated(Ability):
    """Some policies have no formula."""

    can_be_noisy = True
    # The shortest run that has a standard error, and the longest that is worth waiting for, in horizons.
    least_effort = 0.25
    most_effort = math.inf
    # Whether its runs' errors are so well known that a measurement may be made in parts, and end when it is precise.
    can_pool_runs = False

    @abstractmethod
    def is_exact(self, decisions: Decisions) -> bool:
        """Whether `metrics` can be used. It may depend on the discrete decisions only."""

    @abstractmethod
    def simulate(self, decisions: Decisions, run: Run) -> Estimate: ...

    def check_length(self, decisions: Decisions, run: Run) -> None:
        """Refuse a run that is too long to make, before it is begun in parts."""

    def simplest(self, decisions: Decisions) -> Decisions:
        """The plainest decisions that describe the same policy, so that it is not simulated twice."""
        return decisions


class Algebraic(Ability):
    @abstractmethod
    def algebra(self, decisions: Decisions, exp: Callable[[Any], Any]) -> Metrics | None:
        """The metrics in arithmetic and `exp` alone, so the last decision can be a symbol; or None."""


class Differentiable(Ability):
    @abstractmethod
    def slope(self, decisions: Decisions) -> Numbers:
        """Something with the sign of the default objective's derivative in the last decision."""


class Structured(Ability):
    """Some decisions are whole plans, which a MILP can search."""

    @abstractmethod
    def has_structure(self, earlier: Decisions) -> bool:
        """Whether the decisions that remain after `earlier` are given by `structure`, and not one by one."""

    @abstractmethod
    def structure(self, earlier: Decisions) -> Structure: ...


class Separable(Ability):
    """For its usual goals, the model can optimise some of its parts by itself."""

    @abstractmethod
    def for_goals(self, usual: bool) -> Model:
        """The model to search. The `usual` goals are its default objective, and no limits."""

    @abstractmethod
    def optimises_within(self, decisions: Decisions) -> bool:
        """Whether these decisions hold an optimum that the model derived itself."""


class Preventive(Ability):
    """A maintenance policy, which can be set beside doing nothing."""

    unbounded_metric: ClassVar[str | None] = None  # one that grows without bound as a time to wait shrinks to zero

    shares: ClassVar[Collection[str]] = ()  # metrics from 0 to 1, which make no sense as totals over a fleet

    @abstractmethod
    def run_to_failure(self) -> Decisions | None:
        """The decisions that do no preventive work, if there are such."""


def shares_of(model: Model) -> Collection[str]:
    return model.shares if Preventive in type(model).__mro__ else ()  # type: ignore[attr-defined]


class Planar(Model):
    """Inherit it. Its last two decisions, the `plane`, are independent, and `metrics` broadcasts over both."""

    plane: ClassVar[tuple[str, str]]


class Counted(Model):
    """Inherit it. Its decisions are a count without a natural end, such as of overhauls, and then a time.

    The count's default range holds the usual values, and its `beyond` says how far a search may go on.
    """

    @abstractmethod
    def bounds_from(self, count: int, times: FloatArray) -> tuple[Metrics, Metrics]:
        """A lower and an upper bound on each metric at the `times`, which hold for `count` and every higher count."""


class Explained(Ability):
    @abstractmethod
    def findings(self, decisions: Decisions) -> dict[str, Any]:
        """What the model's theory says about the chosen policy."""


class BlackBox(Ability):
    """Evaluations may be expensive, so none is made beyond what the chosen solver asks for."""

    # Without a budget, a search makes this many evaluations for each decision, but no fewer than ten decisions get.
    usual_evaluations = 2_000
    # Unless a precision is asked for, a noisy winner is measured with this many times the search's budget.
    confirming_share = 2.0


class Independent(Model):
    """No decision depends on another. Inherit it, and set `variables`."""

    variables: Mapping[str, Variable]

    @property
    def decision_names(self) -> Sequence[str]:
        return tuple(self.variables)

    def decision(self, name: str, earlier: Decisions) -> Decision:
        return Decision(self.variables[name], self.variables[name])


class Formulated(Independent, BlackBox):
    """The model is a Pyomo `formulation`, with constraints of its own."""

    formulation: Any
    usual_start: Decisions

    @property
    @abstractmethod
    def has_equations(self) -> bool:
        """Whether some constraint is an equation in continuous variables."""

    @abstractmethod
    def all_limits(self, objectives: Sequence[Objective], limits: Sequence[Limit]) -> list[Limit]:
        """The `limits` with their tolerances, and then the model's own, on metrics that are `HIDDEN`."""

    @abstractmethod
    def is_linear(self, objectives: Sequence[Objective], limits: Sequence[Limit]) -> bool: ...
