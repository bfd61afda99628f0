"""The calendars' MILP: a facility location problem, in which an interval is a site and an item is a customer."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem import Decisions, Limit, Variable
from optmaint.problem.structures import Calendars
from optmaint.solvers.algebraic.calendars.pairs import Pairs, on_a_grid
from optmaint.solvers.algebraic.calendars.sites import Costs
from optmaint.solvers.algebraic.selection.scaling import CAP

SIZE = 1e3


def least_total(pairs: Pairs) -> float:
    return float(np.abs(np.minimum.reduceat(pairs.cost, np.unique(pairs.item, return_index=True)[1])).sum()) or 1.0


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
    return model, lambda: pairs.policy(costs, picked_pairs(model))


def picked_pairs(model: Any) -> IntArray:
    return np.flatnonzero([variable.value > 0.5 for variable in model.serve.values()])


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
    """The model, with its objective in units of `size`, and its limits tighter by the share `margin`."""
    model, calendars = pyo.ConcreteModel(), costs.calendars
    model.serve = pyo.Var(range(len(pairs.item)), domain=pyo.Binary)
    model.open = pyo.Var(range(len(pairs.sites)), domain=pyo.Binary)
    serve, opened = list(model.serve.values()), list(model.open.values())
    of_item = np.split(np.arange(len(serve)), np.flatnonzero(np.diff(pairs.item)) + 1)

    def total(of_pairs: FloatArray, of_sites: FloatArray, size: float) -> LinearExpression:
        return LinearExpression(
            linear_coefs=(np.append(of_pairs, of_sites) * SIZE / size).tolist(), linear_vars=serve + opened
        )

    model.rules = pyo.ConstraintList()
    for places in of_item:
        model.rules.add(pyo.quicksum(serve[place] for place in places) == 1)
        for site in set(pairs.site[places].tolist()) - {-1}:
            model.rules.add(pyo.quicksum(serve[place] for place in places[pairs.site[places] == site]) <= opened[site])
    for site, variable in enumerate(opened):
        model.rules.add(variable <= pyo.quicksum(serve[place] for place in np.flatnonzero(pairs.site == site)))
    if calendars.multiples and opened:
        model.rules.add(pyo.quicksum(opened) <= 1)
    times = pairs.calendar * pairs.multiple

    def amounts(metric: str, most: float = math.inf) -> tuple[FloatArray, FloatArray]:
        used = Costs(calendars, {metric: 1})
        of_pairs = np.concatenate([used.item(item, times[places]) for item, places in enumerate(of_item)])
        return np.minimum(of_pairs, most), np.minimum(used.opening(pairs.sites), most)

    for metric in metrics:
        # The amount of a barred option is cut off, so that users' own constraints on the metric can be solved.
        usual = np.median(np.abs(amounts(metric)[0]))
        model.add_component(metric, pyo.Expression(expr=total(*amounts(metric, CAP * usual or math.inf), SIZE)))
    model.breach = pyo.Var(range(len(limits) * elastic), domain=pyo.NonNegativeReals)
    for place, limit in enumerate(limits):
        # An amount past the bound settles the limit however large it is, and a huge one would upset the solver.
        unit = abs(limit.bound) or _least_positive(np.concatenate(amounts(limit.metric)))
        used = total(*amounts(limit.metric, (CAP if elastic else 2) * unit), unit)
        room = SIZE * (limit.sign * limit.bound / unit - (1e-7 if elastic else margin))
        model.rules.add(limit.sign * used <= room + (model.breach[place] if elastic else 0))
    cost = total(np.minimum(pairs.cost, CAP * size), np.minimum(costs.opening(pairs.sites), CAP * size), size)
    model.objective = pyo.Objective(expr=pyo.quicksum(model.breach.values()) if elastic else cost)
    return model


def _least_positive(amounts: FloatArray) -> float:
    return float(amounts[amounts > 0].min()) if (amounts > 0).any() else 1.0
