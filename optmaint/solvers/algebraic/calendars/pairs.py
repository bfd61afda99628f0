"""The options of the calendars' MILP: which item may be served at which interval, and at what cost."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem import Continuous, Decisions, Limit, Variable
from optmaint.solvers.algebraic.calendars.multiples import Multiples, next_to
from optmaint.solvers.algebraic.calendars.sites import Costs, first_sites, shortlist
from optmaint.solvers.search import thinned

_SITES_UNDER_LIMITS, _PAIRS_UNDER_LIMITS = 120, 2_000


class Pairs(NamedTuple):
    """The ways to serve the items. Site −1 is "no calendar"."""

    sites: FloatArray
    item: IntArray
    site: IntArray
    multiple: FloatArray
    cost: FloatArray

    @property
    def calendar(self) -> FloatArray:
        return np.append(self.sites, math.inf)[self.site]

    def policy(self, costs: Costs, picked: IntArray) -> Decisions:
        return costs.calendars.policy(self.calendar[picked], self.multiple[picked])

    def total(self, costs: Costs, picked: IntArray) -> float:
        return self.cost[picked].sum() + costs.opening(self.sites[np.setdiff1d(self.site[picked], [-1])]).sum()


def _with_no_calendar(
    sites: FloatArray, served: tuple[IntArray, IntArray, FloatArray, FloatArray], alone: FloatArray
) -> Pairs:
    unserved = (np.arange(len(alone)), np.full(len(alone), -1), np.ones(len(alone)), alone)
    columns: list[Any] = [np.concatenate(pair) for pair in zip(served, unserved, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return Pairs(sites, *(column[order] for column in columns))


def on_separate_calendars(costs: Costs, sites: FloatArray, table: FloatArray, useful: np.ndarray) -> Pairs:
    item, site = np.nonzero(useful)
    return _with_no_calendar(sites, (item, site, np.ones(len(item)), table[useful]), costs.alone)


def shortlisted(costs: Costs, variable: Variable, gap: float, deadline: float) -> tuple[Pairs, float]:
    """And a bound on all plans, which is infinite if the best plan among the pairs is one."""
    if costs.calendars.jumps and isinstance(variable, Continuous):  # the best intervals lie just before the jumps
        dips = np.concatenate([*Multiples(costs, variable).dips, first_sites(costs, variable)])
        table = costs.items(sites := np.unique(dips[(dips >= variable.low) & (dips <= variable.high)]))
        own = np.minimum((table + np.maximum(costs.opening(sites), 0)).min(axis=1), costs.alone)
        return on_separate_calendars(costs, sites, table, table <= own[:, None]), math.inf
    found = shortlist(costs, variable, min(gap / 2, 1e-7), deadline)
    return on_separate_calendars(costs, found.sites, found.floors, found.useful), found.bound


def on_a_grid(costs: Costs, variable: Variable, limits: Sequence[Limit]) -> Pairs:
    if not costs.calendars.multiples:
        table = costs.items(sites := first_sites(costs, variable, _SITES_UNDER_LIMITS, limits))
        return on_separate_calendars(costs, sites, table, np.ones(table.shape, dtype=bool))
    multiples, sites = Multiples(costs, variable), first_sites(costs, variable, _SITES_UNDER_LIMITS // 2, limits)
    sites = np.union1d(thinned(sites, _SITES_UNDER_LIMITS // 2), multiples.best_base(1e-4, math.inf)[0])
    count = int(np.clip(_PAIRS_UNDER_LIMITS // (costs.calendars.items * max(len(sites), 1)), 8, 200))
    times = []
    for item, dips in enumerate(multiples.dips):
        marks = multiples.landmarks(item)
        usual = dips[0] if len(dips) else marks[-1] / 10
        times.append(np.concatenate([dips, usual * np.geomspace(0.1, 3, count), [marks[-1]]]))
    return on_one_calendar(costs, sites, times)


def on_one_calendar(costs: Costs, sites: FloatArray, times: Sequence[FloatArray]) -> Pairs:
    """Each item may take the multiples of each site that lie next to one of its `times`."""
    columns = []
    for item, its in enumerate(times):
        options = next_to(its, sites)
        site, multiple = np.unique([np.repeat(np.arange(len(sites)), options.shape[1]), options.ravel()], axis=1)
        site = site.astype(int)
        columns.append((np.full(len(site), item), site, multiple, costs.item(item, sites[site] * multiple)))
    item_of, site, multiple, cost = map(np.concatenate, zip(*columns, strict=True))
    return _with_no_calendar(sites, (item_of, site, multiple, cost), costs.alone)
