"""The defaults that every model had in version 0.1, for programs that call them. mypy hides them from our own code."""

import math
from typing import TYPE_CHECKING

from optmaint.problem.estimate import Estimate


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
