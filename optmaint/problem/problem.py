"""A model with a search space, objectives and constraints: all that a solver sees."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.errors import InputError
from optmaint.numerics.arrays import FloatArray, Numbers
from optmaint.numerics.minimize import INFEASIBLE
from optmaint.problem.abilities import Preventive, Separable, Simulated, Structured
from optmaint.problem.estimate import Estimate, Run
from optmaint.problem.goals import Limit, Objective, read_limits, read_objectives
from optmaint.problem.labels import Labels
from optmaint.problem.model import Metrics, Model
from optmaint.problem.space.decision import Decisions
from optmaint.problem.space.space import Space
from optmaint.problem.space.variables import Choice

# A search ends on the very edge of a limit, and the same formula may round otherwise when it is given one number.
_ROUNDING = 1e-13


class Problem:
    """A model, the decisions to search, and what to aim for.

    In `decisions`, a value fixes a decision, and a list or `{"min": ..., "max": ...}` is searched. A decision left out
    takes its default, else its natural range is searched. `constraints` maps a metric to `{"min": ..., "max": ...}`.
    `horizon` is the time that one evaluation simulates.
    """

    def __init__(
        self,
        model: Model,
        decisions: Mapping[str, Any] | None = None,
        *,
        minimize: str | Sequence[str] | None = None,
        maximize: str | Sequence[str] | None = None,
        constraints: Mapping[str, Mapping[str, float]] | None = None,
        horizon: float | None = None,
        labels: Labels | None = None,
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(f"must be a model, such as AgeReplacement(...), not {model!r}", "model")
        names = model.metric_names
        objectives = read_objectives(checks.native(minimize), checks.native(maximize), names)
        self.objectives = objectives or [Objective(*model.default_objective)]
        self.limits = read_limits(constraints or {}, names)
        self.horizon = None if horizon is None else checks.number("simulation.horizon", horizon, above=0)
        self.labels = labels or Labels()
        self.model = model
        if isinstance(model, Separable):
            self.model = model.for_goals(self.has_usual_goals)
        self.space = Space(self.model, {} if decisions is None else dict(decisions))

    @property
    def has_usual_goals(self) -> bool:
        return not self.limits and self.objectives == [Objective(*self.model.default_objective)]

    def with_goals(self, objectives: Sequence[Objective], limits: Sequence[Limit]) -> "Problem":
        other = copy.copy(self)
        other.objectives, other.limits = list(objectives), list(limits)
        if (
            isinstance(self.model, Separable)
            and (model := self.model.for_goals(other.has_usual_goals)) is not self.model
        ):
            other.model, other.space = model, Space(model, self.space.requests)
        return other

    def __repr__(self) -> str:
        return f"Problem({self.model!r}, {self.space.requests!r})"

    @property
    def objective(self) -> Objective:
        return self.objectives[0]

    @cached_property
    def is_noisy(self) -> bool:
        """Whether any policy in the space must be simulated."""
        simulates = isinstance(self.model, Simulated) and self.model.can_be_noisy
        return simulates and not all(map(self.is_exact, self.space.some_designs))

    @property
    def is_structured(self) -> bool:
        """Whether some design leaves a plan to make. A model declares that by its first decision."""
        if not isinstance(self.model, Structured):
            return False
        name, variable = self.space.next_variable({}) or ("", None)
        starts = [{name: value} for value in variable.values] if isinstance(variable, Choice) else [{}]
        return any(map(self.model.has_structure, starts))

    @property
    def least_effort(self) -> float:
        return self.model.least_effort if isinstance(self.model, Simulated) else Simulated.least_effort

    @property
    def run_to_failure(self) -> Decisions | None:
        return self.model.run_to_failure() if isinstance(self.model, Preventive) else None

    def is_exact(self, decisions: Decisions) -> bool:
        return not isinstance(self.model, Simulated) or self.model.is_exact(decisions)

    def goal_values(self, metrics: Metrics) -> FloatArray:
        """The objectives as values to minimise, along a last axis."""
        return np.stack(
            [each.sign * np.asarray(metrics[each.metric], dtype=float) for each in self.objectives], axis=-1
        )

    def evaluate(self, decisions: Decisions, run: Run | None = None) -> Estimate:
        """The metrics of a whole policy: exact where the model can, else from one simulation `run`."""
        if isinstance(self.model, Simulated) and not self.model.is_exact(decisions):
            return self.model.simulate(decisions, replace(run or Run(), horizon=self.horizon))
        return Estimate.exact(self.model.metrics(decisions))

    def excess(self, metrics: Metrics) -> Numbers:
        """The summed relative breach of the constraints; zero where they are met."""
        return sum((np.maximum(limit.excess(metrics[limit.metric]), 0.0) for limit in self.limits), 0.0)

    def meets_limits(self, estimate: Estimate, sigmas: float = 3) -> bool:
        """A simulated metric breaks a limit only if it is past it by more than so many standard errors."""
        allowances = ((limit, sigmas * np.nan_to_num(estimate.stderr[limit.metric])) for limit in self.limits)
        return all(
            limit.excess(estimate.metrics[limit.metric] - limit.sign * noise) <= _ROUNDING * bool(limit.bound)
            for limit, noise in allowances
        )

    def score(self, metrics: Metrics) -> Numbers:
        """One number to minimise. Any feasible policy beats any other, and a small breach beats a large one."""
        score = np.fmin(self.objective.sign * np.asarray(metrics[self.objective.metric], dtype=float), 1e300)
        if not self.limits:
            return score
        excess = np.fmin(self.excess(metrics), 1e90)
        return np.where(excess > 0, INFEASIBLE * (1 + excess), score)

    def value_of(self, score: float) -> float:
        """The objective that a score stands for; NaN if the policy is infeasible."""
        return self.objective.sign * score if score < INFEASIBLE else math.nan
