"""The calendars' MILP: a facility location problem, in which an interval is a site and an item is a customer."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from optmaint.errors import InputError
from optmaint.numerics import minimize
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem import Continuous, Decisions, Variable
from optmaint.problem.goals import Limit
from optmaint.problem.structures import Calendars
from optmaint.solvers.algebraic import engines
from optmaint.solvers.calendar_sites import Costs, Multiples, first_sites, shortlist

MOST_PAIRS = 100_000
_SITES_UNDER_LIMITS = 120
_SIZE = 1e3


class Planned(NamedTuple):
    policy: Decisions | None
    bound: float | None  # valid for every allowed interval; None if only some were tried
    timed_out: bool


class _Pairs(NamedTuple):
    """The ways to serve the items. Site −1 is "no calendar"."""

    sites: FloatArray
    item: IntArray
    site: IntArray
    multiple: FloatArray
    cost: FloatArray

    @property
    def calendar(self) -> FloatArray:
        return np.append(self.sites, math.inf)[self.site]


def plan(
    calendars: Calendars,
    variable: Variable,
    weights: Mapping[str, float],
    limits: Sequence[Limit],
    *,
    engine: str,
    gap: float,
    time_limit: float,
) -> Planned:
    """Minimise the weighted metrics. Without limits the search covers every interval; with them, a grid."""
    costs, deadline = Costs(calendars, weights), time.monotonic() + time_limit
    pairs = (
        _multiples(costs, variable, bool(limits))
        if calendars.multiples
        else _separate(costs, variable, bool(limits), gap, deadline)
    )
    if len(pairs.item) > MOST_PAIRS:
        raise InputError(
            f"leaves {len(pairs.item):,} ways to serve the components, and the limit is {MOST_PAIRS:,}; "
            "list fewer intervals, or drop the constraints",
            calendars.decision,
        )
    picked, ending = _solve(costs, pairs, limits, engine, gap / 2, max(deadline - time.monotonic(), 2.0))
    if picked is None:
        return Planned(None, None, ending.timed_out)
    intervals = pairs.calendar[picked]
    if isinstance(variable, Continuous) and not limits and not calendars.multiples:
        intervals = _polished(costs, variable, intervals)
    complete = not limits or (not calendars.multiples and len(pairs.sites) >= variable.count - 1)
    return Planned(
        calendars.policy(intervals, pairs.multiple[picked]), ending.bound if complete else None, ending.timed_out
    )


def _with_no_calendar(
    sites: FloatArray, served: tuple[IntArray, IntArray, FloatArray, FloatArray], alone: FloatArray
) -> _Pairs:
    unserved = (np.arange(len(alone)), np.full(len(alone), -1), np.ones(len(alone)), alone)
    columns: list[Any] = [np.concatenate(pair) for pair in zip(served, unserved, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return _Pairs(sites, *(column[order] for column in columns))


def _separate(costs: Costs, variable: Variable, limited: bool, gap: float, deadline: float) -> _Pairs:
    if limited:
        sites = first_sites(costs, variable, _SITES_UNDER_LIMITS)
        table, alone = costs.items(sites), costs.items(np.array([math.inf]))[:, 0]
        useful = np.ones(table.shape, dtype=bool)
    else:
        found = shortlist(costs, variable, min(gap / 2, 1e-7), deadline)
        sites, table, useful, alone = found.sites, found.floors, found.useful, found.alone
    item, site = np.nonzero(useful)
    return _with_no_calendar(sites, (item, site, np.ones(len(item)), table[useful]), alone)


def _multiples(costs: Costs, variable: Variable, limited: bool) -> _Pairs:
    multiples = Multiples(costs, variable)
    sites = multiples.promising()
    if limited:
        sites = np.union1d(sites, first_sites(costs, variable, _SITES_UNDER_LIMITS // 2))
    columns = []
    for item in range(costs.calendars.items):
        options = multiples.of(item, sites)
        site, multiple = np.unique([np.repeat(np.arange(len(sites)), options.shape[1]), options.ravel()], axis=1)
        columns.append(
            (np.full(len(site), item), site.astype(int), multiple, costs.item(item, sites[site.astype(int)] * multiple))
        )
    item_of, site, multiple, cost = map(np.concatenate, zip(*columns, strict=True))
    return _with_no_calendar(sites, (item_of, site, multiple, cost), multiples.alone)


def _solve(
    costs: Costs, pairs: _Pairs, limits: Sequence[Limit], engine: str, gap: float, seconds: float
) -> tuple[IntArray | None, engines.Ending]:
    model, size = _build(costs, pairs, limits, [limit.metric for limit in limits])
    ending = engines.minimise(model, engine, gap=gap, time_limit=seconds)
    return _picked(model) if ending.found else None, ending._replace(bound=ending.bound * size / _SIZE)


def whole_model(
    calendars: Calendars,
    variable: Variable,
    weights: Mapping[str, float],
    limits: Sequence[Limit],
    metrics: Sequence[str],
) -> tuple[Any, Callable[[], Decisions]]:
    """The MILP with no option ruled out, for users to add to; and how to read its policy."""
    costs = Costs(calendars, weights)
    pairs = _multiples(costs, variable, True) if calendars.multiples else _separate(costs, variable, True, 0, math.inf)
    model = _build(costs, pairs, limits, metrics)[0]
    return model, lambda: calendars.policy(pairs.calendar[_picked(model)], pairs.multiple[_picked(model)])


def _picked(model: Any) -> IntArray:
    return np.flatnonzero([variable.value > 0.5 for variable in model.serve.values()])


def _build(costs: Costs, pairs: _Pairs, limits: Sequence[Limit], metrics: Sequence[str]) -> tuple[Any, float]:
    """The model, and the size of the objective that it scales by."""
    model, calendars = pyo.ConcreteModel(), costs.calendars
    model.serve = pyo.Var(range(len(pairs.item)), domain=pyo.Binary)
    model.open = pyo.Var(range(len(pairs.sites)), domain=pyo.Binary)
    serve, opened = list(model.serve.values()), list(model.open.values())
    of_item = np.split(np.arange(len(serve)), np.flatnonzero(np.diff(pairs.item)) + 1)

    def total(of_pairs: FloatArray, of_sites: FloatArray, size: float) -> LinearExpression:
        return LinearExpression(
            linear_coefs=(np.append(of_pairs, of_sites) * _SIZE / size).tolist(), linear_vars=serve + opened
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
    for metric in dict.fromkeys(metrics):
        used = Costs(calendars, {metric: 1})
        amounts = np.concatenate([used.item(item, times[places]) for item, places in enumerate(of_item)])
        model.add_component(metric, pyo.Expression(expr=total(amounts, used.opening(pairs.sites), _SIZE)))
    for limit in limits:
        scale = _SIZE * limit.sign / (abs(limit.bound) or 1)
        model.rules.add(scale * model.component(limit.metric) <= scale * limit.bound)
    size = sum(abs(pairs.cost[places].min()) for places in of_item) or 1.0
    model.objective = pyo.Objective(expr=total(pairs.cost, costs.opening(pairs.sites), size))
    return model, size


def _polished(costs: Costs, variable: Continuous, intervals: FloatArray) -> FloatArray:
    """Move each calendar from its site to the best interval nearby for its group."""
    moved = intervals.copy()
    for interval in np.unique(intervals[np.isfinite(intervals)]):
        members = np.flatnonzero(intervals == interval)

        def cost(points: FloatArray, members: IntArray = members) -> FloatArray:
            return sum((costs.item(int(item), points) for item in members), costs.opening(points))

        point, value = minimize.zoom(cost, max(interval / 1.05, variable.low), min(interval * 1.05, variable.high))
        moved[members] = point if value < cost(np.array([interval]))[0] else interval
    return moved
