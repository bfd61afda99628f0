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
from optmaint.numerics.minimize import INFEASIBLE, LARGEST_VIOLATION, RULED_OUT, penalized
from optmaint.problem.abilities import (
    Formulated,
    Planar,
    Preventive,
    Separable,
    Simulated,
    Structured,
    shares_of,
)
from optmaint.problem.algebra.pyomo_model import as_model
from optmaint.problem.evaluation.estimate import Estimate, Run
from optmaint.problem.evaluation.evaluators import evaluator_for
from optmaint.problem.goals import Limit, Objective, read_limits, read_objectives
from optmaint.problem.model import Metrics, Model, check_methods
from optmaint.problem.output.labels import Labels
from optmaint.problem.released.problem import ReleasedProblem
from optmaint.problem.space.box import space_of
from optmaint.problem.space.decision import Decisions
from optmaint.problem.space.given import Start
from optmaint.problem.space.product import Product
from optmaint.problem.space.variables import Choice, Range
from optmaint.problem.unused import Conditional, Question, Unused, no_effect

# A search ends on the very edge of a limit, and the same formula may round otherwise when it is given one number.
_ROUNDING = 1e-13


class Problem(ReleasedProblem):
    """A model with the decisions to search, the objectives and the constraints: all that a solver sees.

    Parameters
    ----------
    model : Model
        A built-in model, one of your own, or a Pyomo `ConcreteModel`.
    decisions : dict, optional
        The values to search, by the decision's name. A single value fixes the decision. A list, a `range`, a
        `Choice`, an `Integer`, a `Continuous` or `{"min": ..., "max": ..., "step": ...}` is searched. "Never" is
        `math.inf`. A decision that is left out takes the model's default, or else its natural range is searched.
    minimize, maximize : str or sequence of str, optional
        The metrics that are objectives. By default it is the model's own, which for most is to minimise `cost_rate`.
        Several objectives need `pareto_front`.
    constraints : dict, optional
        For any metric, `{"min": ...}`, `{"max": ...}` or both, in the metric's unit.
    horizon : float, optional
        The time that one evaluation of a built-in simulator covers, in the lifetime's unit. By default it is 6,000
        mean lives for `MFailureReplacement`, and about 10,000 stops for `System`.
    labels : Labels, optional
        The names of your units, for the advice and the report.
    start : dict or list of dict, optional
        A policy to begin from, or several: a value for each of some decisions. An unbounded range needs one.

    Examples
    --------
    >>> import optmaint as om
    >>> pump = om.AgeReplacement(om.Weibull(4, 300), cost_failure=500, cost_preventive=30)
    >>> problem = om.Problem(pump, {"age": [60, 90, 120]}, constraints={"failure_frequency": {"max": 1e-4}})
    >>> om.solve(problem).decisions
    {'age': 90.0}
    >>> round(problem.evaluate({"age": 90}).metrics["cost_rate"], 4)
    0.3761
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
        start: Start | None = None,
    ) -> None:
        check_methods(model := as_model(model))
        names = model.metric_names
        objectives = read_objectives(checks.native(minimize), checks.native(maximize), names)
        self.objectives = objectives or [Objective(*model.default_objective)]
        self.limits = read_limits(constraints or {}, names)
        for limit in self.limits:
            if limit.metric in shares_of(model) and not 0 <= limit.bound <= 1:
                raise InputError(
                    f"is a share from 0 to 1, so it cannot be {limit.bound:g}", f"constraints.{limit.metric}"
                )
        self.evaluator = evaluator_for(model)
        self.is_own, self.is_black_box = self.evaluator.is_own, self.evaluator.is_black_box
        self.limits = self.evaluator.limits(model, self.objectives, self.limits)
        self.horizon = None if horizon is None else checks.number("simulation.horizon", horizon, above=0)
        untimed = None if self.is_black_box else getattr(model, "untimed", None)
        self.labels = replace(labels or Labels(), untimed=untimed)
        self.model = model
        if isinstance(model, Separable):
            self.model = model.for_goals(self.has_usual_goals)
        self._simulated = self.model if isinstance(self.model, Simulated) else None
        self._plane = self.model.plane if isinstance(self.model, Planar) else None
        self._set_space({} if decisions is None else dict(decisions), start)

    def _set_space(self, requests: Mapping[str, Any], start: Start | None) -> None:
        self.space = space_of(self.model, requests, start)
        if isinstance(self.model, Formulated):
            usual = {name: each for name, each in self.model.usual_start.items() if each in self.space[name]}
            starts = [usual | each for each in self.space.given_starts or [{}]]
            self.space = space_of(self.model, requests, starts) if usual else self.space

    def starting_from(self, start: Start | None) -> "Problem":
        if start is None:
            return self
        other = copy.copy(self)
        other._set_space(self.space.requests, start)
        return other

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
            other._simulated = model if isinstance(model, Simulated) else None
            other.model, other.space = model, space_of(model, self.space.requests, self.space.given_starts or None)
        return other

    def __repr__(self) -> str:
        return f"Problem({self.model!r}, {self.space.requests!r})"

    @property
    def objective(self) -> Objective:
        return self.objectives[0]

    @property
    def goal_metrics(self) -> list[str]:
        """The metrics that are objectives, or constrained."""
        return [*(each.metric for each in self.objectives), *(each.metric for each in self.limits)]

    @cached_property
    def is_noisy(self) -> bool:
        """Whether any policy in the space must be simulated."""
        if isinstance(space := self.space, Product):
            if not all(family.is_exact for its in space.families for family in its):
                return True
            if not (space.is_coupled and space.has_few_designs):
                ends = (space.from_cube([end] * len(space.searched)) for end in (0.1, 0.5, 0.95) if space.is_coupled)
                return not all(map(self.is_exact, filter(None, ends)))
        if self._simulated is None or not self._simulated.can_be_noisy:
            return False
        return self.evaluator.counts_calls or not all(map(self.is_exact, self.space.some_designs))

    @property
    def is_structured(self) -> bool:
        """Whether some design leaves a plan to make. A model declares that by its first decision."""
        if not isinstance(self.model, Structured):
            return False
        name, variable = self.space.next_variable({}) or ("", None)
        starts = [{name: value} for value in variable.values] if isinstance(variable, Choice) else [{}]
        return any(map(self.model.has_structure, starts))

    @property
    def is_modular(self) -> bool:
        return isinstance(self.space, Product)

    @property
    def least_effort(self) -> float:
        return (Simulated if self._simulated is None else self._simulated).least_effort

    @property
    def run_to_failure(self) -> Decisions | None:
        return self.model.run_to_failure() if isinstance(self.model, Preventive) else None

    def unused_inputs(self) -> Unused:
        """The decisions, keys of the model and horizon that were given, and cannot change the answer."""
        space, unused = self.space, Unused()
        if self.horizon is not None and (not self.is_noisy or self.evaluator.counts_calls):
            cause = "one call of your model is one evaluation" if self.is_noisy else "nothing is simulated"
            unused["simulation.horizon"] = no_effect(cause)
        if not (space.requests or isinstance(self.model, Conditional)) or not space.knows_all_variables:
            return unused
        for name in space.inactive_requests():
            unused[f"decisions.{name}"] = no_effect("no policy that the other decisions allow makes use of it")
        if isinstance(self.model, Conditional):
            unused |= self.model.unused_keys(Question(space.all_variables, space.requests, self.goal_metrics))
        return unused

    def is_exact(self, decisions: Decisions) -> bool:
        """A decision of the plane that is asked for, and not yet made, counts as some finite value."""
        if self._plane and self._plane[1] in self.space.requests:
            decisions = {self._plane[1]: 1.0} | decisions
        return self._simulated is None or self._simulated.is_exact(decisions)

    def goal_values(self, metrics: Metrics) -> FloatArray:
        """The objectives as values to minimise, along a last axis."""
        return np.stack(
            [each.sign * np.asarray(metrics[each.metric], dtype=float) for each in self.objectives], axis=-1
        )

    def as_listed(self, decisions: Decisions) -> Decisions:
        """A policy that may have been stored, with each choice as a user's model listed it."""
        return self.space.stored_choices.original(decisions) if self.is_own else decisions

    def evaluate(self, decisions: Decisions, run: Run | None = None) -> Estimate:
        """The metrics of a whole policy: exact where the model can, else from one simulation `run`."""
        return self.evaluator.evaluate_all(self, [(decisions, run)])[0]

    def evaluate_all(self, requests: Sequence[tuple[Decisions, Run | None]]) -> list[Estimate]:
        """Independent evaluations, which a study's workers can share."""
        return self.evaluator.evaluate_all(self, requests)

    def at_once(self, fixed: Decisions, name: str, points: FloatArray) -> Metrics | None:
        """The exact metrics at many values of the last decision, if one call of the model gives them all."""
        return self.evaluator.at_once(self, {**fixed, name: points}, name)

    def along(self, fixed: Decisions, name: str, variable: Range, points: FloatArray) -> Metrics:
        """As `at_once`, or else one by one, with NaN where the model fails."""
        if (metrics := self.at_once(fixed, name, points)) is not None:
            return metrics
        rows = self.evaluate_all([({**fixed, name: variable.value(each)}, None) for each in points])
        return {
            metric: np.array([row.metrics.get(metric, math.nan) for row in rows]) for metric in self.model.metric_names
        }

    def excess(self, metrics: Metrics) -> Numbers:
        """The summed relative breach of the constraints; zero where they are met."""
        return sum((np.maximum(limit.excess(metrics[limit.metric]), 0.0) for limit in self.limits), 0.0)

    def meets_limits(self, estimate: Estimate, sigmas: float = 3) -> bool:
        """A simulated metric breaks a limit only if it is past it by more than so many standard errors."""
        allowances = ((limit, sigmas * np.nan_to_num(estimate.stderr[limit.metric])) for limit in self.limits)
        return not estimate.has_failed and all(
            limit.excess(estimate.metrics[limit.metric] - limit.sign * noise) <= _ROUNDING * bool(limit.bound)
            for limit, noise in allowances
        )

    def score(self, metrics: Metrics) -> Numbers:
        """One number to minimise. Any feasible policy beats any other, and a small breach beats a large one."""
        score = np.fmin(self.objective.sign * np.asarray(metrics[self.objective.metric], dtype=float), RULED_OUT)
        if self.is_own:  # infinity rules a policy out, even under maximisation
            score = np.where(score == -math.inf, RULED_OUT, score)
        if not self.limits:
            return score
        with_penalty = penalized(score, self.excess(metrics))
        return np.where(score < RULED_OUT, with_penalty, score) if self.is_own else with_penalty

    def score_of(self, estimate: Estimate) -> float:
        """As `score`, for one policy, and without the cost of arrays."""
        metrics, excess, objective = estimate.metrics, 0.0, self.objectives[0]
        if estimate.failures and estimate.has_failed:
            return RULED_OUT
        for limit in self.limits:
            if not (part := float(limit.excess(metrics[limit.metric]))) <= 0:
                excess += part
        if excess and not (self.is_own and math.isinf(metrics[objective.metric])):
            return INFEASIBLE * (1 + (excess if excess < LARGEST_VIOLATION else LARGEST_VIOLATION))
        return value if -math.inf < (value := objective.sign * metrics[objective.metric]) < RULED_OUT else RULED_OUT

    def value_of(self, score: float) -> float:
        """The objective that a score stands for; NaN if the policy is infeasible."""
        return self.objective.sign * score if score < INFEASIBLE else math.nan
