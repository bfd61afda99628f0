"""The defaults that every model had in version 0.1, for programs that call them. mypy hides them from our own code."""

import inspect
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from optmaint.problem.evaluation.estimate import Estimate


class _Yielding:
    """A member that gives way to a subclass's field of its name. A dataclass would take it for the field's default."""

    def __init__(self, name: str, member: Any) -> None:
        self._name, self._member = name, member

    def __get__(self, instance: Any, owner: type) -> Any:
        if instance is None and self._name in inspect.get_annotations(owner):
            raise AttributeError(self._name)
        return self._member.__get__(instance, owner)


class ReleasedDefaults:
    if not TYPE_CHECKING:
        can_be_noisy, least_effort, most_effort, runaway_metric = False, 0.25, math.inf, None
        unbounded_metric = property(lambda self: self.runaway_metric)
        algebra = slope = structure = run_to_failure = lambda self, *_, **__: None
        has_structure = optimises_within = lambda self, *_, **__: False
        is_exact = lambda self, decisions: True
        simplest = lambda self, decisions: decisions
        findings = lambda self, decisions: {}
        for_goals = lambda self, usual: self
        evaluate_exactly = simulate = lambda self, decisions, run=None: Estimate.exact(self.metrics(decisions))


def defines(model: type, name: str, method: Callable[..., Any]) -> bool:
    """Whether a class has a method that can be called as `method` is. A field or a property of that name is none."""
    owner = next((base for base in model.__mro__ if name in vars(base)), ReleasedDefaults)
    if owner is ReleasedDefaults or any(name in inspect.get_annotations(base) for base in model.__mro__):
        return False
    # Looked up on the class, a static or class method takes no `self`.
    count = len(inspect.signature(method).parameters) - isinstance(vars(owner)[name], staticmethod | classmethod)
    try:
        inspect.signature(getattr(model, name)).bind(*range(count))
    except (TypeError, ValueError):
        return False
    return True


for _name, _member in list(vars(ReleasedDefaults).items()):
    if inspect.isfunction(_member):
        setattr(ReleasedDefaults, _name, _Yielding(_name, _member))
