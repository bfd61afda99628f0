"""A user's Pyomo model, taken wherever a model is. Pyomo is imported only if there is one."""

import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

from optmaint.errors import InputError
from optmaint.problem.abilities import Formulated
from optmaint.problem.goals import HIDDEN, Limit, Objective
from optmaint.problem.model import Metrics, Model
from optmaint.problem.space.decision import Decisions
from optmaint.problem.space.variables import Choice, Continuous, Integer, Variable

# More constraints than this are shown to solvers as one: the worst of them.
_MOST_APART = 50
_UNTAKEN = {
    "Disjunction": "apply TransformationFactory('gdp.bigm') first",
    "LogicalConstraint": "apply TransformationFactory('core.logical_to_linear') first",
    "SOSConstraint": "write it with binary variables, as Piecewise does with pw_repn='INC'",
    "Complementarity": "apply TransformationFactory('mpec.simple_disjunction') and then 'gdp.bigm' first",
    "DerivativeVar": "discretize it first, as with TransformationFactory('dae.collocation')",
}


def is_model(given: Any) -> bool:
    return isinstance(given, Model) or (
        "pyomo.core" in sys.modules and isinstance(given, sys.modules["pyomo.core"].Model)
    )


def as_model(given: Any) -> Model:
    if not is_model(given):
        raise InputError(f"must be a model, such as AgeReplacement(...) or a Pyomo model, not {given!r:.80}", "model")
    return given if isinstance(given, Model) else PyomoModel(given)


class PyomoModel(Formulated):
    """Its variables are the decisions. Its objectives and scalar expressions are the metrics.

    It works on a copy, so the user's own model never changes.
    """

    def __init__(self, given: Any) -> None:
        import pyomo.environ as pyo

        _refuse_untaken(given)
        self.formulation = model = given.clone()
        self._held = {each.name: each for each in model.component_data_objects(pyo.Var)}
        objectives = list(model.component_data_objects(pyo.Objective))
        expressions = [each for each in model.component_objects(pyo.Expression, active=True) if not each.is_indexed()]
        self._metrics = {each.name: each for each in (*objectives, *expressions) if each.expr is not None}
        if not self._held or not self._metrics:
            raise InputError(f"the Pyomo model has no {'Objective or Expression' if self._held else 'variable'}")
        first = next((each for each in objectives if each.active), next(iter(self._metrics.values())))
        self._default = first.name, int(getattr(first, "sense", 1))
        self.variables = {name: _variable(each) for name, each in self._held.items()}
        if not any(isinstance(each, Continuous) for each in self.variables.values()):
            self.tolerance = 2e-9
        self.usual_start = {
            name: round(each.value) if each.is_integer() else each.value
            for name, each in self._held.items()
            if each.value is not None
        }
        self._constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        self.has_equations = any(each.equality and not _is_discrete(each) for each in self._constraints)
        apart = len(self._constraints) <= _MOST_APART
        names = [each.name for each in self._constraints] if apart else ["all the model's constraints"]
        self.own_limits = [Limit(HIDDEN + name, 0.0, 1, self.tolerance) for name in names]

    def __repr__(self) -> str:
        return f"<Pyomo model {self.formulation.name!r}, {len(self.variables):,} variables>"

    @property
    def metric_names(self) -> Sequence[str]:
        return tuple(self._metrics)

    @property
    def default_objective(self) -> tuple[str, int]:
        return self._default

    def expression(self, formulation: Any, metric: str) -> Any:
        return formulation.find_component(self._metrics[metric]).expr

    def is_linear(self, objectives: Sequence[Objective], limits: Sequence[Limit]) -> bool:
        named = {each.metric for each in objectives} | {each.metric for each in limits}
        return all(self._linear_rows) and all(_is_linear(self._metrics[name]) for name in named & {*self._metrics})

    @cached_property
    def _linear_rows(self) -> list[bool]:
        return [_is_linear(each.body) for each in self._constraints]

    def metrics(self, decisions: Decisions) -> Metrics:
        for name, each in decisions.items():
            self._held[name].set_value(each, skip_validation=True)
        breaches = list(self._breaches())
        breaches = breaches if len(breaches) == len(self.own_limits) else [max(breaches)]
        hidden = {limit.metric: breach for limit, breach in zip(self.own_limits, breaches, strict=True)}
        found: Metrics = {}
        for name, expression in self._metrics.items():
            with suppress(ArithmeticError, ValueError, TypeError):  # as a share of nothing; it matters only in a goal
                found[name] = float(expression())
        return found | hidden

    def _breaches(self) -> Iterator[float]:
        """How far each constraint is broken, as a share of its bound; a linear one's, only if that is above 1."""
        for constraint, linear in zip(self._constraints, self._linear_rows, strict=True):
            body, sides = float(constraint(exception=True)), ((constraint.lb, -1), (constraint.ub, 1))
            breaches = (sign * (body - end) / (max(abs(end), linear) or 1) for end, sign in sides if end is not None)
            yield max(breaches, default=-1.0)


def _refuse_untaken(model: Any) -> None:
    if not model.is_constructed():
        raise InputError("the Pyomo model is abstract; give the result of its create_instance(data)")
    for component in model.component_objects(active=True):
        if (remedy := _UNTAKEN.get(component.ctype.__name__)) and len(component):
            raise InputError(f"the Pyomo model's {component.name} is a {component.ctype.__name__}; {remedy}")


def _is_linear(expression: Any) -> bool:
    from pyomo.core.expr import polynomial_degree

    return polynomial_degree(expression) in (0, 1)


def _is_discrete(constraint: Any) -> bool:
    from pyomo.core.expr import identify_variables

    return all(each.is_integer() for each in identify_variables(constraint.body, include_fixed=False))


def _variable(held: Any) -> Variable:
    if held.fixed:
        return Choice([held.value])
    low, high = (sign * math.inf if end is None else end for end, sign in zip(held.bounds, (-1, 1), strict=True))
    if held.is_integer():
        low, high = (math.ceil(low) if low > -math.inf else low), (math.floor(high) if high < math.inf else high)
    if low > high:
        raise InputError(f"the Pyomo variable {held.name} has no value between its bounds")
    if not held.is_integer() and not held.is_continuous():
        return Choice(list(held.domain))
    return Choice([low]) if low == high else (Integer if held.is_integer() else Continuous)(low, high)
