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
from optmaint.solvers.calendar_pairs import Pairs, on_a_grid, on_one_calendar, on_separate_calendars, shortlisted
from optmaint.solvers.calendar_sites import Costs, Multiples

MOST_PAIRS = 100_000
_MOST_NARROWINGS = 16
_SIZE = 1e3


class Planned(NamedTuple):
    policy: Decisions | None
    bound: float | None  # valid for every allowed interval; None if only some were tried
    timed_out: bool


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
    if limits:
        pairs = on_a_grid(costs, variable, limits)
    elif calendars.multiples:
        pairs = on_one_calendar(multiples := Multiples(costs, variable), multiples.promising())
    else:
        pairs = shortlisted(costs, variable, gap, deadline)
    if len(pairs.item) > MOST_PAIRS:
        raise InputError(
            f"leaves {len(pairs.item):,} ways to serve the components, and the limit is {MOST_PAIRS:,}; "
            "list fewer intervals, or drop the constraints",
            calendars.decision,
        )
    picked, ending = _solve(costs, pairs, limits, engine, gap / 2, max(deadline - time.monotonic(), 2.0))
    if picked is None:
        return Planned(None, None, ending.timed_out)
    complete = not limits or (not calendars.multiples and len(pairs.sites) >= variable.count - 1)
    if limits and isinstance(variable, Continuous):
        pairs, picked = _narrowed(costs, variable, pairs, picked, limits, engine, deadline)
    intervals = pairs.calendar[picked]
    if isinstance(variable, Continuous) and not limits and not calendars.multiples:
        intervals = _polished(costs, variable, intervals)
    return Planned(
        calendars.policy(intervals, pairs.multiple[picked]), ending.bound if complete else None, ending.timed_out
    )


def _narrowed(
    costs: Costs,
    variable: Continuous,
    pairs: Pairs,
    picked: IntArray,
    limits: Sequence[Limit],
    engine: str,
    deadline: float,
) -> tuple[Pairs, IntArray]:
    """Solve again on grids around the plan. They hold the plan, so it can only improve.

    The steps are of many sizes, since a small move of one item may have to be made up by a large one of another.
    """
    reach = (pairs.sites[-1] / pairs.sites[0]) ** (3 / len(pairs.sites))
    multiples = Multiples(costs, variable) if costs.calendars.multiples else None
    stalls = 0
    for turn in range(_MOST_NARROWINGS):
        steps = 0.5 ** (np.arange(8) + turn * 0.382 % 1)
        near = np.outer(pairs.calendar[picked], reach ** np.concatenate([-steps, [0], steps]))
        sites = np.unique(near[(near >= variable.low) & (near <= variable.high)])
        if len(sites) == 0 or stalls == 3 or (seconds := deadline - time.monotonic()) < 1:
            break
        if multiples:
            finer = on_one_calendar(multiples, sites)
        else:
            finer = on_separate_calendars(
                costs, sites, costs.items(sites), np.array([np.isin(sites, row) for row in near])
            )
        better, ending = _solve(costs, finer, limits, engine, 1e-5, seconds)
        if better is None or ending.timed_out:
            break
        before, after = pairs.total(costs, picked), finer.total(costs, better)
        pairs, picked = (finer, better) if after < before else (pairs, picked)
        stalls += before - after < 1e-4 * abs(before)
    return pairs, picked


def _solve(
    costs: Costs, pairs: Pairs, limits: Sequence[Limit], engine: str, gap: float, seconds: float
) -> tuple[IntArray | None, engines.Ending]:
    model, size = _build(costs, pairs, limits, [])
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
    pairs = on_a_grid(costs, variable, limits)
    model = _build(costs, pairs, limits, metrics)[0]
    return model, lambda: calendars.policy(pairs.calendar[_picked(model)], pairs.multiple[_picked(model)])


def _picked(model: Any) -> IntArray:
    return np.flatnonzero([variable.value > 0.5 for variable in model.serve.values()])


def _build(costs: Costs, pairs: Pairs, limits: Sequence[Limit], metrics: Sequence[str]) -> tuple[Any, float]:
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

    def amounts(metric: str, most: float = math.inf) -> tuple[FloatArray, FloatArray]:
        used = Costs(calendars, {metric: 1})
        of_pairs = np.concatenate([used.item(item, times[places]) for item, places in enumerate(of_item)])
        return np.minimum(of_pairs, most), np.minimum(used.opening(pairs.sites), most)

    for metric in metrics:
        model.add_component(metric, pyo.Expression(expr=total(*amounts(metric), _SIZE)))
    for limit in limits:
        # An amount past the bound settles the limit however large it is, and a huge one would upset the solver.
        unit = abs(limit.bound) or 1
        used = total(*amounts(limit.metric, 2 * unit), unit)
        model.rules.add(limit.sign * used <= limit.sign * _SIZE * limit.bound / unit)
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
