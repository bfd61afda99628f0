"""What every model offers. What only some can do is in `abilities`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import islice
from typing import TypeVar

from optmaint.errors import InputError
from optmaint.numerics.arrays import Numbers
from optmaint.problem.output.labels import Labels, figure
from optmaint.problem.released.model import ReleasedDefaults
from optmaint.problem.space.decision import Decision, Decisions

Metrics = dict[str, Numbers]

MAINTENANCE_METRICS = ("cost_rate", "failure_frequency", "replacement_frequency", "visit_frequency")
_MOST_ADVISED = 20
_BUILT_IN: set[type] = set()
M = TypeVar("M", bound=type)


class Model(ReleasedDefaults, ABC):
    """The base of all models. A model turns decisions into metrics: it knows formulas, and no solver.

    A subclass names its `decision_names` and `metric_names`, and defines `decision` and `metrics`. If it is a frozen
    dataclass, its fields are the keys of a study. What only some models can do is in `optmaint.problem.abilities`.
    For a plain function, `FunctionModel` is shorter.

    Examples
    --------
    >>> import optmaint as om
    >>> from optmaint.problem import Decision, Model
    >>> class Patrol(Model):
    ...     decision_names = ("interval",)
    ...     metric_names = ("cost_rate",)
    ...
    ...     def decision(self, name, earlier):
    ...         return Decision(allowed=om.Continuous(1e-6, 1e6), default=om.Continuous(0.1, 100))
    ...
    ...     def metrics(self, decisions):
    ...         return {"cost_rate": 50 / decisions["interval"] + 2 * decisions["interval"]}
    >>> round(om.solve(Patrol()).decisions["interval"], 3)
    5.0
    """

    @property
    @abstractmethod
    def decision_names(self) -> Sequence[str]:
        """The decisions in the order in which they are made: discrete ones first. Each may depend on those before."""

    @property
    def metric_names(self) -> Sequence[str]:
        """The keys of what `metrics` returns. By default they are the cost rate and three frequencies."""
        return MAINTENANCE_METRICS

    @property
    def default_objective(self) -> tuple[str, int]:
        """The metric to optimise unless the user names another, with 1 to minimise it or −1 to maximise it."""
        return self.metric_names[0], 1

    @abstractmethod
    def decision(self, name: str, earlier: Decisions) -> Decision:
        """Say which values a decision may take, and which are searched by default.

        Parameters
        ----------
        name : str
            One of `decision_names`.
        earlier : dict
            The values of the active decisions before it, which may narrow it or make it inactive.

        Returns
        -------
        Decision
            The `allowed` values, the `default` ones, and whether the decision is `active`.

        Examples
        --------
        >>> import optmaint as om
        >>> mast = om.MFailureReplacement(om.Weibull(2.5, 10), required=8, cost_visit=200, cost_unit=30)
        >>> mast.decision("trigger", {"units": 10}).default
        Choice(values=[3])
        """

    @abstractmethod
    def metrics(self, decisions: Decisions) -> Metrics:
        """Compute the exact metrics of a policy.

        Parameters
        ----------
        decisions : dict
            The value of each active decision. The last, if it is a number, may be an array of them.

        Returns
        -------
        dict
            A number for each of `metric_names`, or an array if the last decision is one.

        Examples
        --------
        >>> import math
        >>> import optmaint as om
        >>> fuse = om.AgeReplacement(om.Exponential(250), cost_failure=500, cost_preventive=30)
        >>> float(fuse.metrics({"age": math.inf})["cost_rate"])
        2.0
        """

    def advice(self, decisions: Decisions, labels: Labels) -> str:
        """Word a policy as a plain instruction.

        Parameters
        ----------
        decisions : dict
            The value of each active decision.
        labels : Labels
            The names of the user's units.

        Returns
        -------
        str
            The `advice` of a solution. By default it lists the decisions.

        Examples
        --------
        >>> import optmaint as om
        >>> pump = om.AgeReplacement(om.Weibull(4, 300), cost_failure=500, cost_preventive=30)
        >>> pump.advice({"age": 90}, om.Labels(time="day"))
        'Replace the unit at age 90 days, or at failure if that comes first.'
        """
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
