"""The defaults that every model had in version 0.1, for programs that call them. mypy hides them from our own code."""

import inspect
import math
from typing import TYPE_CHECKING, Any

from optmaint.problem.estimate import Estimate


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


for _name, _member in list(vars(ReleasedDefaults).items()):
    if inspect.isfunction(_member):
        setattr(ReleasedDefaults, _name, _Yielding(_name, _member))
