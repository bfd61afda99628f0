"""Solving a user's own Pyomo model, under the problem's decisions and goals."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, cast

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from optmaint.errors import InputError, SolverError, cause_of
from optmaint.numerics.minimize import INFEASIBLE
from optmaint.problem import Choice, Decisions, Integer, Limit, Problem, Variable
from optmaint.problem.abilities import Formulated
from optmaint.problem.goals import HIDDEN
from optmaint.solvers.algebraic import conditioning, engines
from optmaint.solvers.algebraic.answer import Answer, Ending
from optmaint.solvers.algebraic.plans import Engine

_NONLINEAR_GAP = 1e-7


class UntakenError(InputError):
    """The engine cannot read the model."""


class Formulation:
    """A copy of the model, solved for any weighted sum of its metrics, under any limits on them."""

    def __init__(self, problem: Problem, engine: Engine) -> None:
        self.problem, self.engine, self._model = problem, engine, cast(Formulated, problem.model)
        self.pyomo = model = self._model.formulation.clone()
        self.limits = [limit for limit in problem.limits if not limit.metric.startswith(HIDDEN)]
        self._held = {each.name: each for each in model.component_data_objects(pyo.Var)}
        self._metrics = {name: self._model.expression(model, name) for name in self._model.metric_names}
        for objective in model.component_data_objects(pyo.Objective):
            objective.deactivate()
        model.optmaint = self._added = pyo.Block()
        self._added.picks, self._added.links = pyo.VarList(domain=pyo.Binary), pyo.ConstraintList()
        for name in problem.space.requests:
            self._narrow(self._held[name], problem.space[name])
        self._doubt = self._conditioned()

    def _conditioned(self) -> str | None:
        """Rescale the constraints that need it, and say if that is not enough for a proof."""
        constraints, doubt = list(self.pyomo.component_data_objects(pyo.Constraint, active=True)), None
        for each in constraints:
            sizes = conditioning.coefficients(each.body)[0]
            if conditioning.too_wide(sizes):
                doubt = f"the coefficients of {each.name} are too far apart for the solver's tolerance"
            elif (factor := conditioning.factor(sizes) if sizes else 1 / min(abs(each.ub or each.lb or 1), 1)) != 1:
                low, high = (None if end is None else factor * end for end in (each.lb, each.ub))
                each.set_value(factor * each.body == low if each.equality else (low, factor * each.body, high))
        goals = [self._metrics[each.metric] for each in self.problem.objectives] + [
            self._metrics[each.metric] for each in self.limits
        ]
        linear = self._model.is_linear(self.problem.objectives, self.limits)
        if not linear and conditioning.nears_a_pole([*goals, *(each.body for each in constraints)]):
            return "a logarithm or a quotient has an argument that SCIP cannot tell from zero"
        wide = any(conditioning.too_wide(conditioning.coefficients(each)[0]) for each in goals)
        return "the coefficients of a goal are too far apart for the solver's tolerance" if wide else doubt

    def _narrow(self, held: Any, variable: Variable) -> None:
        if variable.count == 1:
            held.fix(variable.first, skip_validation=True)
        elif isinstance(variable, Choice):
            picks = [self._added.picks.add() for _ in variable.values]
            self._added.links.add(sum(picks) == 1)
            self._added.links.add(held == sum(each * pick for each, pick in zip(variable.values, picks, strict=True)))
            held.bounds = min(variable.values), max(variable.values)
        else:
            held.bounds = tuple(end if math.isfinite(end) else None for end in (variable.low, variable.high))

    def additive(self, metric: str, value: float) -> float:
        return value

    def is_discrete(self, metric: str) -> bool:
        """Whether the metric moves in steps."""
        names = (each.name for each in identify_variables(self._metrics[metric], include_fixed=False))
        return all(isinstance(self.problem.space[name], Choice | Integer) for name in names)

    def pose(self, weights: Mapping[str, float], limits: Sequence[Limit]) -> None:
        added = self._added
        for name in ("goal", "limits", "breach"):
            added.del_component(name)
        # The first term is there so that a metric which is constant still makes a constraint.
        added.breach, added.limits = pyo.Var(range(len(limits) + 1), bounds=(0, 0)), pyo.ConstraintList()
        for place, limit in enumerate(limits):
            sizes = conditioning.coefficients(self._metrics[limit.metric])[0]
            size = limit.sign * (conditioning.factor(sizes) if sizes else 1 / min(abs(limit.bound) or 1.0, 1.0))
            added.limits.add(size * self._metrics[limit.metric] - added.breach[place] <= size * limit.bound)
        largest = max(map(abs, weights.values()))
        terms = (weight / largest * self._metrics[name] for name, weight in weights.items() if weight)
        sizes, constant = conditioning.coefficients(goal := sum(terms))
        # A constant would widen a relative gap, and hide what the decisions change.
        added.goal = pyo.Objective(expr=added.breach[len(limits)] + conditioning.factor(sizes) * (goal - constant))

    def solve(self, weights: Mapping[str, float], limits: Sequence[Limit]) -> Answer:
        self.pose(weights, limits)
        ending = self._minimise(self.pyomo)
        if ending.found and 0 < abs(ending.value) < 1e-2:
            # The engines' tolerances are absolute, so they could not tell this objective from a better one.
            self._added.goal.expr = self._added.goal.expr / abs(ending.value) ** (1 if abs(ending.value) > 1e-12 else 0)
            ending = self._minimise(self.pyomo)
        if not ending.found:
            if not ending.timed_out and self._has_a_solution():
                name = max(weights, key=lambda name: abs(weights[name]))
                raise InputError(
                    f"{name} improves without end, or passes 1e20, which solvers take for infinity; bound it"
                )
            return Answer(None, None if ending.timed_out or self._doubt else 0.0, ending.timed_out, self._doubt or "")
        gap = max(ending.value - ending.bound - 1e-9, 0) / (abs(ending.value) or 1.0)
        policy = self._settled(self.policy())
        if (estimate := self.problem.evaluate(policy)).has_failed or self.problem.score_of(estimate) >= INFEASIBLE:
            return Answer(
                policy, None, False, "the solver's answer breaks a constraint, whose numbers may be too large"
            )
        if self._doubt:
            return Answer(policy, None, ending.timed_out, self._doubt)
        for name, value in policy.items():
            self._held[name].set_value(value, skip_validation=True)
        worse = pyo.value(self._added.goal) - ending.value > 1e-4 * max(abs(ending.value), 1e-2)
        reason = "the solver's answer leaned on its tolerance for whole numbers; a big-M may be too large" * worse
        return Answer(
            policy, None if worse or math.isinf(gap) else gap, ending.timed_out, reason or "there is no bound"
        )

    def _has_a_solution(self) -> bool:
        """The engines may not tell a model without solutions from one without an optimum."""
        self._added.goal.expr = self._added.breach[len(self._added.breach) - 1]
        return self._minimise(self.pyomo).found

    def _settled(self, policy: Decisions) -> Decisions:
        """Rounding a binary variable of 1e-9 can break a big-M constraint, so the others are then solved for again."""
        whole = [
            self._held[name] for name, each in policy.items() if isinstance(each, int) and not self._held[name].fixed
        ]
        if all(each.value == policy[each.name] for each in whole) or self.problem.meets_limits(
            self.problem.evaluate(policy)
        ):
            return policy
        for each in whole:
            each.fix(policy[each.name])
        found = self._minimise(self.pyomo).found
        for each in whole:
            each.unfix()
        return self.policy() if found else policy

    def _minimise(self, model: Any) -> Ending:
        linear = self._model.is_linear(self.problem.objectives, self.limits)
        try:
            with _silenced():
                return engines.minimise(
                    model,
                    self.engine.name,
                    gap=0 if linear else _NONLINEAR_GAP,
                    time_limit=self.engine.time_limit,
                    linear=linear or self._model.tolerance < Formulated.tolerance,
                    bounded=False,
                )
        except (SolverError, MemoryError):
            raise
        except Exception as error:
            name = "HiGHS" if self.engine.name == engines.HIGHS else "SCIP"
            raise UntakenError(f"{name} cannot take the Pyomo model: {cause_of(error)}") from error

    def policy(self, model: Any = None) -> Decisions:
        held = self._held if model is None else {each.name: each for each in model.component_data_objects(pyo.Var)}
        return self.problem.space.policy(lambda name, variable: _nearest(variable, held[name].value)) or {}

    def nearest_miss(self) -> Decisions:
        """What breaks the limits least; or if the model's own constraints cannot be met, what breaks those least."""
        self.pose({self.problem.objective.metric: 1}, self.limits)
        breaches = [self._added.breach[place] for place in range(len(self.limits))]
        for each in breaches:
            each.setub(None)
        sizes = (max(abs(limit.bound), 1.0) for limit in self.limits)
        self._added.goal.expr = self._added.breach[len(breaches)] + sum(map(lambda a, b: a / b, breaches, sizes))
        if self._minimise(self.pyomo).found:
            return self.policy()
        elastic = pyo.TransformationFactory("core.add_slack_variables").create_using(self.pyomo)
        self._minimise(elastic)
        return self.policy(elastic)


def _nearest(variable: Variable, value: float | None) -> Any:
    """A variable that nothing depends on has no value."""
    if isinstance(variable, Choice):
        return min(variable.values, key=lambda each: abs(each - (value or 0)))
    return variable.value(min(max(value or 0.0, variable.low), variable.high) + 0.0)


@contextmanager
def _silenced() -> Iterator[None]:
    """Pyomo logs to standard output, and of values that miss a bound by the engine's rounding."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
