"""Of the plans that tie in the objective, the one that costs least: the second stage of a lexicographic optimum."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from optmaint.problem import Limit, Objective
from optmaint.solvers.modular import local
from optmaint.solvers.modular.goals import Goals, Plan
from optmaint.solvers.modular.tables import PartTable
from optmaint.solvers.search import OutOfBudgetError

TIED = 1e-10  # the relative difference up to which two values of an objective count as the same
_MOST_PAIRS, _MOST_PAIRED_OPTIONS, _MOST_TIMES = 500, 100, 6  # pairs of parts; options and times of one part


def by_cost(goals: Goals, limits: Sequence[Limit], plan: Plan, slack: float = 0.0) -> Goals | None:
    """The second stage: the least cost with the objective no worse than the plan's, but for a relative `slack`.

    None if cost is the objective, or if the model has no cost.
    """
    cost, goal = goals.model.usual_cost, goals.objectives[0]
    if not cost or goal.metric == cost:
        return None
    held = Limit(goal.metric, goal.sign * (plan.score + slack * abs(plan.score)), goal.sign)
    return Goals(goals.model, Objective(cost, 1), [*limits, held])


def cheapest(
    goals: Goals, limits: Sequence[Limit], plan: Plan, tables: list[PartTable], best_for: Callable[[Goals], Plan | None]
) -> Plan:
    """The cheapest plan that ties with a feasible one. `best_for` is a global search."""
    if not (tied := by_cost(goals, limits, plan)) or not tied.plan(plan.picks).values[0]:
        return plan
    nearly_tied = by_cost(goals, limits, plan, TIED) or tied
    if not _parts_whose_times_matter(goals, tables, plan):
        rival = best_for(nearly_tied)
        return goals.plan(local.descend(tied, tables, tied.plan(plan.picks)).or_better(rival).picks)
    # Only single points of the curves tie, and a global search for those is far slower than that for the optimum.
    with suppress(OutOfBudgetError):
        plan = goals.plan(_exchanged(nearly_tied, tables, plan).picks)
    tied = by_cost(goals, limits, plan) or tied
    best = local.descend(tied, tables, tied.plan(plan.picks))
    return goals.plan(local.polish(tied, tables, best, _parts_whose_times_matter(goals, tables, best)).picks)


def _exchanged(tied: Goals, tables: Sequence[PartTable], plan: Plan) -> Plan:
    """The cheapest plan that is reached by giving one part another design, or two parts each other's.

    Designs that tie along a curve have the same lifetime, so they do so at the times that the plan already has.
    """
    alike: dict[tuple[float, float] | None, list[int]] = defaultdict(list)  # the parts, by the range of their times
    for part, (table, pick) in enumerate(zip(tables, plan.picks, strict=True)):
        line = table.curves.family(pick.curve).line
        alike[line and (line[1].low, line[1].high)].append(part)
    own = list(tables)
    for parts in alike.values():
        for part in parts:
            own[part] = _at_points(tables[part], [plan.picks[each].point for each in (part, *parts)])
    sizes = [len(table.point) for table in own]
    few = [[part for part in parts if 1 < sizes[part] <= _MOST_PAIRED_OPTIONS] for parts in alike.values()]
    pairs = list(itertools.islice((pair for parts in few for pair in itertools.combinations(parts, 2)), _MOST_PAIRS))
    best, before = tied.plan(plan.picks), None
    while best is not before:
        before, best = best, local.descend(tied, own, best)
        for pair in pairs:
            best = tied.best_of(best, own, {part: np.arange(sizes[part]) for part in pair})
    return best


def _at_points(table: PartTable, times: Sequence[float]) -> PartTable:
    """Every exact design of a part at the first few of these times that it allows, or as it is if it has no time."""
    curves, distinct = table.curves, dict[str, float]()
    for time in times:
        distinct.setdefault(f"{time:.5g}", time)  # an optimum is so flat that closer times tie
    kept = sorted(list(distinct.values())[:_MOST_TIMES])
    grids = [
        np.array([time for time in kept if family.is_exact and time in family.line[1]]) if family.line else np.zeros(1)
        for family in curves.families
    ]
    return PartTable.on_grids(curves, grids, joined=False) if any(map(len, grids)) else table


def _parts_whose_times_matter(goals: Goals, tables: Sequence[PartTable], plan: Plan) -> set[int]:
    """The parts along whose own curves the objective varies."""
    parts = set()
    for part, (table, pick) in enumerate(zip(tables, plan.picks, strict=True)):
        if (own := table.values[:, table.curve == pick.curve]).shape[1] > 1:
            values = goals.values_with(plan, {part: own})[0]
            if np.ptp(values) > TIED * np.abs(values).min():
                parts.add(part)
    return parts
