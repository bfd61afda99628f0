"""The calendars' MILP: a facility location problem, in which an interval is a site and an item is a customer.

`serve` xₚ is 1 if pair p is taken, and `open` yₛ is 1 if site s has a calendar. P(i, s) are item i's pairs at site s.

    minimise    Σₚ costₚ xₚ + Σₛ openingₛ yₛ                    `objective`
    subject to  Σ xₚ over item i's pairs = 1                    `assignment`, for each item i,
                Σ xₚ over P(i, s) ≤ yₛ                          and for each of its sites s
                yₛ ≤ Σ xₚ over the pairs at s                   `open_only_if_used`, for each site s
                Σₛ yₛ ≤ 1                                       `one_calendar`, where items take multiples of it
                Σₚ useₖₚ xₚ + Σₛ useₖₛ yₛ ≤ boundₖ + vₖ         `limits`, for each limit k

The `violation` v is 0, except in the elastic model. That minimises Σ vₖ instead, to find a feasible plan or come near.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem import Decisions, Limit, Variable
from optmaint.problem.structures import Calendars
from optmaint.solvers.algebraic.calendars.candidates import Pairs, on_a_grid
from optmaint.solvers.algebraic.calendars.sites import Costs
from optmaint.solvers.algebraic.selection.knapsack import SIZE
from optmaint.solvers.algebraic.selection.scaling import CAP

_ELASTIC_MARGIN = 1e-7  # of a limit: no violation in the elastic model must mean none after rounding too


def least_total(pairs: Pairs) -> float:
    """The magnitude of the objective: the sum of each item's least cost."""
    _, firsts = np.unique(pairs.item, return_index=True)
    return float(np.abs(np.minimum.reduceat(pairs.cost, firsts)).sum()) or 1.0


def whole_model(
    calendars: Calendars,
    variable: Variable,
    weights: Mapping[str, float],
    limits: Sequence[Limit],
    metrics: Sequence[str],
) -> tuple[Any, Callable[[], Decisions]]:
    """The MILP with no option ruled out, for users to add to; and how to read its policy."""
    costs = Costs(calendars, weights)
    pairs = on_a_grid(costs, variable, limits)
    model = build(costs, pairs, limits, least_total(pairs), metrics)
    return model, lambda: plan_of(model, pairs).policy(costs)


def plan_of(model: Any, pairs: Pairs) -> Pairs:
    """The pairs that a solved model takes."""
    return pairs.taking(np.flatnonzero([variable.value > 0.5 for variable in model.serve.values()]))


def build(
    costs: Costs,
    pairs: Pairs,
    limits: Sequence[Limit],
    size: float,
    metrics: Sequence[str] = (),
    *,
    margin: float = 0.0,
    elastic: bool = False,
) -> Any:
    """The model, with its objective in units of `size`, and its limits tighter by the share `margin`.

    Each of the `metrics` gets an expression of its name.
    """
    model = pyo.ConcreteModel()
    model.serve = pyo.Var(range(len(pairs.item)), domain=pyo.Binary)
    model.open = pyo.Var(range(len(pairs.sites)), domain=pyo.Binary)
    serve, opened = list(model.serve.values()), list(model.open.values())
    of_item = np.split(np.arange(len(serve)), np.flatnonzero(np.diff(pairs.item)) + 1)

    def served(places: IntArray) -> Any:
        return pyo.quicksum(serve[place] for place in places)

    def total(of_pairs: FloatArray, of_sites: FloatArray, size: float) -> LinearExpression:
        coefficients = np.append(of_pairs, of_sites) * SIZE / size
        return LinearExpression(linear_coefs=coefficients.tolist(), linear_vars=serve + opened)

    model.assignment = pyo.ConstraintList()
    for places in of_item:
        model.assignment.add(served(places) == 1)
        for site in set(pairs.site[places].tolist()) - {-1}:
            model.assignment.add(served(places[pairs.site[places] == site]) <= opened[site])
    model.open_only_if_used = pyo.ConstraintList()
    for site, is_open in enumerate(opened):
        model.open_only_if_used.add(is_open <= served(np.flatnonzero(pairs.site == site)))
    if costs.calendars.multiples and opened:
        model.one_calendar = pyo.Constraint(expr=pyo.quicksum(opened) <= 1)
    times = pairs.calendar * pairs.multiple

    def amounts(metric: str, most: float = math.inf) -> tuple[FloatArray, FloatArray]:
        """What each pair and each site adds to a metric, cut off at `most`."""
        used = costs.of_metric(metric)
        of_pairs = np.concatenate([used.item(item, times[places]) for item, places in enumerate(of_item)])
        return np.minimum(of_pairs, most), np.minimum(used.opening(pairs.sites), most)

    for metric in metrics:
        # The amount of a barred option is cut off, so that users' own constraints on the metric can be solved.
        usual = np.median(np.abs(amounts(metric)[0]))
        model.add_component(metric, pyo.Expression(expr=total(*amounts(metric, CAP * usual or math.inf), SIZE)))
    model.violation = pyo.Var(range(len(limits) * elastic), domain=pyo.NonNegativeReals)
    model.limits = pyo.ConstraintList()
    for place, limit in enumerate(limits):
        # An amount past the bound settles the limit however large it is, and a huge one would upset the solver.
        unit = abs(limit.bound) or _least_positive(np.concatenate(amounts(limit.metric)))
        used = total(*amounts(limit.metric, (CAP if elastic else 2) * unit), unit)
        rhs = SIZE * (limit.sign * limit.bound / unit - (_ELASTIC_MARGIN if elastic else margin))
        model.limits.add(limit.sign * used <= rhs + (model.violation[place] if elastic else 0))
    cost = total(np.minimum(pairs.cost, CAP * size), np.minimum(costs.opening(pairs.sites), CAP * size), size)
    model.objective = pyo.Objective(expr=pyo.quicksum(model.violation.values()) if elastic else cost)
    return model


def _least_positive(amounts: FloatArray) -> float:
    return float(amounts[amounts > 0].min()) if (amounts > 0).any() else 1.0
