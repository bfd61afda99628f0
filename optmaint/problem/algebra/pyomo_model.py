"""A user's Pyomo model, taken wherever a model is. Pyomo is imported only if there is one."""

import math
import sys
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from optmaint.errors import InputError
from optmaint.problem.abilities import Formulated
from optmaint.problem.algebra.graph import Form
from optmaint.problem.algebra.program import Program, Row, Rows
from optmaint.problem.algebra.propagation import tightened
from optmaint.problem.algebra.sizes import natural_sizes
from optmaint.problem.algebra.tolerances import Tolerances
from optmaint.problem.goals import HIDDEN, Limit, Objective
from optmaint.problem.model import Metrics, Model
from optmaint.problem.space.decision import Decisions
from optmaint.problem.space.variables import Choice, Continuous, Integer, Variable

# More constraints than this are shown to solvers as one: the worst of them.
_MOST_APART = 50
_REMEDIES = {
    "Disjunction": "apply TransformationFactory('gdp.bigm') first",
    "LogicalConstraint": "apply TransformationFactory('core.logical_to_linear') first",
    "SOSConstraint": "write it with binary variables, as Piecewise does with pw_repn='INC'",
    "Complementarity": "apply TransformationFactory('mpec.simple_disjunction') and then 'gdp.bigm' first",
    "DerivativeVar": "discretize it first, as with TransformationFactory('dae.collocation')",
}
# Pyomo evaluates an expression at the values that its variables hold, so two threads must not set them at once.
_EVALUATING = threading.RLock()


def is_model(given: Any) -> bool:
    return isinstance(given, Model) or (
        "pyomo.core" in sys.modules and isinstance(given, getattr(sys.modules["pyomo.core"], "Model", ()))
    )


def as_model(given: Any) -> Model:
    if not is_model(given):
        raise InputError(f"must be a model, such as AgeReplacement(...) or a Pyomo model, not {given!r:.80}", "model")
    return given if isinstance(given, Model) else PyomoModel(given)


class PyomoModel(Formulated):
    """Its variables are the decisions. Its objectives and scalar expressions are the metrics.

    What a deactivated Block holds counts only where the rest of the model refers to it. It works on a copy, so the
    user's own model never changes.
    """

    def __init__(self, given: Any) -> None:
        import pyomo.environ as pyo

        from optmaint.problem.algebra.reading import Reader

        _refuse_untransformed(given)
        self.formulation = model = given.clone()
        reader = Reader()
        for each in model.component_data_objects(pyo.Var, active=True):
            reader.term(each)
        self._constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        self._rows = Rows.of([reader.row(each) for each in self._constraints])
        self._metrics, self._default = _metrics_of(model)
        self._forms: dict[str, Form] = {}
        self._faults: dict[str, str] = {}  # of the metrics that cannot be read, which matters only in a goal
        for name, each in self._metrics.items():
            try:
                self._forms[name] = reader.form(each.expr, each)
            except InputError as error:
                self._faults[name] = error.cause
        if not reader.variables:
            raise InputError("the Pyomo model has no variable")
        self._graph, self._unsupported = reader.graph, reader.unsupported
        self.terms = {_name_in(model, each): term for term, each in reader.variables.items()}
        self._held = {name: reader.variables[term] for name, term in self.terms.items()}
        self.variables = {name: self._variable(name) for name in self.terms}
        self.usual_start = {
            name: round(each.value) if each.is_integer() else each.value
            for name, each in self._held.items()
            if each.value is not None and math.isfinite(each.value)
        }
        apart = len(self._constraints) <= _MOST_APART
        names = [each.name for each in self._constraints] if apart else ["all the model's constraints"]
        self._own_limits = [Limit(HIDDEN + name, 0.0, 1) for name in names]

    def __repr__(self) -> str:
        return f"<Pyomo model {self.formulation.name!r}, {len(self.variables):,} variables>"

    @property
    def metric_names(self) -> Sequence[str]:
        return tuple(self._metrics)

    @property
    def default_objective(self) -> tuple[str, int]:
        return self._default

    @property
    def has_equations(self) -> bool:
        rows = self._rows
        return bool(((rows.low == rows.high)[rows.row] & ~self._own_program.is_discrete[rows.term]).any())

    @property
    def constraint_count(self) -> int:
        return len(self._rows)

    def form(self, metric: str) -> Form:
        if metric in self._faults:
            raise InputError(self._faults[metric])
        return self._forms[metric]

    def program(
        self, objective: Form, limits: Sequence[Limit], requested: Mapping[str, Variable], more: Sequence[Row] = ()
    ) -> Program:
        """Its rows are the constraints, the `limits` and `more`. The `requested` decisions replace the model's own."""
        rows = self._rows + Rows.of([*map(self._row, limits), *more])
        program = Program.of(self._graph, rows, Rows.of([Row(objective)]))
        choices = {}
        for name, variable in (self._listed | dict(requested)).items():
            term = self.terms[name]
            if isinstance(variable, Choice):
                choices[term] = values = np.unique(np.array(variable.values, dtype=float))
                program.box.low[term], program.box.high[term], program.integer[term] = values[0], values[-1], False
            else:
                choices.pop(term, None)
                program.box.low[term], program.box.high[term] = variable.low, variable.high
                program.integer[term] = isinstance(variable, Integer)
        return replace(program, choices={term: values for term, values in choices.items() if len(values) > 1})

    def unsupported_in(self, program: Program) -> str | None:
        """An expression in the program that neither HiGHS nor SCIP can take."""
        return next((f"{node!s:.80}" for term, node in self._unsupported.items() if program.is_used[term]), None)

    def is_linear(self, objectives: Sequence[Objective], limits: Sequence[Limit]) -> bool:
        named = {each.metric for each in objectives} | {each.metric for each in limits}
        terms = [term for name in named & {*self._metrics} for term in self.form(name).terms]
        return not np.isin([*self._graph.operations, *self._unsupported], [*self._rows.term, *terms]).any()

    def all_limits(self, objectives: Sequence[Objective], limits: Sequence[Limit]) -> list[Limit]:
        for each in objectives:
            self.form(each.metric)
        if not limits:
            return list(self._own_limits)
        allowances = tolerances_of(self.program(Form(), limits, {})).anywhere()[len(self._rows) :]
        shares = (allowance / (abs(each.bound) or 1.0) for each, allowance in zip(limits, allowances, strict=True))
        return [*map(lambda each, share: replace(each, tolerance=float(share)), limits, shares), *self._own_limits]

    def metrics(self, decisions: Decisions) -> Metrics:
        program, point, found = self._own_program, np.zeros(len(self._graph.low)), Metrics()
        with _EVALUATING:
            for name, each in decisions.items():
                self._held[name].set_value(each, skip_validation=True)
                point[self.terms[name]] = each
            for term, node in self._unsupported.items():
                point[term] = _value(node) if program.is_used[term] else 0.0
            # One may be undefined, such as a share of nothing. That matters only in a goal.
            found |= {name: each for name in self._forms if not math.isnan(each := _value(self._metrics[name]))}
        excess = self._tolerances.excess(*program.evaluated(point))
        excess = excess if len(excess) == len(self._own_limits) else excess.max(keepdims=True)
        return found | {limit.metric: each for limit, each in zip(self._own_limits, excess.tolist(), strict=True)}

    @cached_property
    def _own_program(self) -> Program:
        return self.program(Form(), [], {})

    @cached_property
    def _tolerances(self) -> Tolerances:
        return tolerances_of(self._own_program)

    @cached_property
    def _listed(self) -> dict[str, Variable]:
        """The variables whose domain is a set of numbers."""
        return {name: each for name, each in self.variables.items() if isinstance(each, Choice)}

    def _row(self, limit: Limit) -> Row:
        form = self.form(limit.metric)
        return Row(form, high=limit.bound) if limit.sign > 0 else Row(form, low=limit.bound)

    def _variable(self, name: str) -> Variable:
        held, low, high = self._held[name], self._graph.low[self.terms[name]], self._graph.high[self.terms[name]]
        if held.fixed:
            return Choice([held.value])
        if held.is_integer():
            low, high = _integer_bounds(low, high)
            self._graph.low[self.terms[name]], self._graph.high[self.terms[name]] = low, high
        elif not held.is_continuous():
            if not held.domain.isfinite():
                raise InputError(f"the Pyomo variable {name} needs an interval, the integers or a finite set as domain")
            if values := [each for each in held.domain if low <= each <= high]:
                return Choice(values)
            low = math.inf
        if low > high or low == math.inf or high == -math.inf:
            raise InputError(f"the Pyomo variable {name} has no value between its bounds")
        return Choice([low]) if low == high else (Integer if held.is_integer() else Continuous)(low, high)


def _integer_bounds(low: float, high: float) -> tuple[float, float]:
    """A bound such as 0.3 / 0.1 misses its integer by rounding alone."""
    low, high = (end - sign * min(4 * math.ulp(end), 1e-3) for end, sign in ((low, 1), (high, -1)))
    return (math.ceil(low) if math.isfinite(low) else low), (math.floor(high) if math.isfinite(high) else high)


@np.errstate(all="ignore")  # bounds are often infinite
def tolerances_of(program: Program) -> Tolerances:
    """Those of its rows, within the tightest box that is not empty."""
    box = tightened(program, program.box) or tightened(program, program.box, Rows.of([])) or program.box
    return Tolerances(program, box, natural_sizes(program, box))


def _value(expression: Any) -> float:
    with suppress(ArithmeticError, ValueError, TypeError):
        return float(expression())
    return math.nan


def _name_in(model: Any, variable: Any) -> str:
    if variable.model() is not model:
        raise InputError(f"the Pyomo variable {variable.name} is used in the model, but is no part of it")
    return variable.name


def _metrics_of(model: Any) -> tuple[dict[str, Any], tuple[str, int]]:
    """The metrics by name, and the default objective. An objective that is itself deactivated is still a metric."""
    import pyomo.environ as pyo

    blocks = list(model.block_data_objects(active=True))
    objectives = [each for block in blocks for each in block.component_data_objects(pyo.Objective, descend_into=False)]
    expressions = [each for block in blocks for each in block.component_objects(pyo.Expression, descend_into=False)]
    scalars = [each for each in expressions if not each.is_indexed() and len(each)]
    metrics = {each.name: each for each in (*objectives, *scalars) if each.expr is not None}
    if not metrics:
        raise InputError("the Pyomo model has no Objective or Expression outside deactivated Blocks")
    first = next((each for each in objectives if each.active and each.name in metrics), next(iter(metrics.values())))
    return metrics, (first.name, int(getattr(first, "sense", 1)))


def _refuse_untransformed(model: Any) -> None:
    if not model.is_constructed():
        raise InputError("the Pyomo model is abstract; give the result of its create_instance(data)")
    for component in model.component_objects(active=True):
        remedy = _REMEDIES.get(kind := component.ctype.__name__)
        if remedy and any(getattr(each, "active", True) for each in component.values()):
            raise InputError(f"the Pyomo model's {component.name} is a {kind}; {remedy}")
