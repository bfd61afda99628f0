"""The options of the calendars' MILP: which item may be served at which interval, and at what cost.

Without limits, a few sites can stand for all intervals. Within a cell an item's cost is at least its chord less a
relaxation error, and a sum of chords is least at an end, so it is enough to lower the costs at the sites by those
errors. `shortlist` bounds the plans through each site by a shortest path, drops the cells that cannot hold the best
plan, and splits the others, until the gap is closed.
"""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.numerics.tolerances import OPTIMALITY_GAP, ROUNDING
from optmaint.problem import Choice, Continuous, Decisions, Limit, Variable
from optmaint.solvers.algebraic.calendars.multiples import Multiples, next_to
from optmaint.solvers.algebraic.calendars.sites import MOST_SITES, Costs, first_sites, split_cells
from optmaint.solvers.search import thinned

_SITES_UNDER_LIMITS, _PAIRS_UNDER_LIMITS = 120, 2_000  # few enough for the MILP to be solved many times
_SHORTLIST_GAP = 1e-7  # rounds of the shortlist cost far less than the MILP that they may save
_SPLITS, _MOST_ROUNDS = 4, 12  # the pieces of a cell, and the rounds of splitting
# A cell's relaxation error is sampled at its middle, where a kink off the middle shows at least half of its own.
_SAFETY = 2.0


class Pairs(NamedTuple):
    """Ways to serve the items, in the order of the items. With just one for each item, they are a plan.

    A pair serves an `item` at a `multiple` of the interval `sites[site]`, at a `cost`. Site −1 is "no calendar".
    """

    sites: FloatArray
    item: IntArray
    site: IntArray
    multiple: FloatArray
    cost: FloatArray

    @property
    def calendar(self) -> FloatArray:
        """The interval of each pair's calendar, which is infinite if it has none."""
        return np.append(self.sites, math.inf)[self.site]

    def taking(self, picked: IntArray) -> "Pairs":
        return Pairs(self.sites, self.item[picked], self.site[picked], self.multiple[picked], self.cost[picked])

    def policy(self, costs: Costs) -> Decisions:
        """A plan as the user's decisions."""
        return costs.calendars.policy(self.calendar, self.multiple)

    def total(self, costs: Costs) -> float:
        """A plan's cost, with that of the calendars that it opens."""
        return self.cost.sum() + costs.opening(self.sites[np.setdiff1d(self.site, [-1])]).sum()


def _with_no_calendar(costs: Costs, sites: FloatArray, *served: np.ndarray) -> Pairs:
    """The pairs whose columns are `served`, and for each item one more that leaves it on no calendar."""
    count = len(costs.alone)
    unserved = (np.arange(count), np.full(count, -1), np.ones(count), costs.alone)
    pairs = Pairs(sites, *map(np.append, served, unserved))
    return pairs.taking(np.argsort(pairs.item, kind="stable"))


def on_separate_calendars(costs: Costs, sites: FloatArray, table: FloatArray, useful: np.ndarray) -> Pairs:
    """Each item (a row) may take the sites (columns) that are `useful` to it, at the costs in the `table`."""
    item, site = np.nonzero(useful)
    return _with_no_calendar(costs, sites, item, site, np.ones(len(item)), table[useful])


def on_a_grid(costs: Costs, variable: Variable, limits: Sequence[Limit]) -> Pairs:
    """Pairs that are spread over all the intervals, since under limits an expensive one may be needed."""
    if not costs.calendars.multiples:
        table = costs.items(sites := first_sites(costs, variable, _SITES_UNDER_LIMITS, limits))
        return on_separate_calendars(costs, sites, table, np.ones(table.shape, dtype=bool))
    multiples, sites = Multiples(costs, variable), first_sites(costs, variable, _SITES_UNDER_LIMITS // 2, limits)
    sites = np.union1d(thinned(sites, _SITES_UNDER_LIMITS // 2), multiples.best_base(OPTIMALITY_GAP, math.inf)[0])
    count = int(np.clip(_PAIRS_UNDER_LIMITS // (costs.calendars.items * max(len(sites), 1)), 8, 200))
    times = []
    for item, minima in enumerate(multiples.minima):
        marks = multiples.landmarks(item)
        usual = minima[0] if len(minima) else marks[-1] / 10
        times.append(np.concatenate([minima, usual * np.geomspace(0.1, 3, count), [marks[-1]]]))
    return on_one_calendar(costs, sites, times)


def on_one_calendar(costs: Costs, sites: FloatArray, times: Sequence[FloatArray]) -> Pairs:
    """Each item may take the multiples of each site that lie next to one of its `times`."""
    columns = []
    for item, its in enumerate(times):
        options = next_to(its, sites)
        site, multiple = np.unique([np.repeat(np.arange(len(sites)), options.shape[1]), options.ravel()], axis=1)
        site = site.astype(int)
        columns.append((np.full(len(site), item), site, multiple, costs.item(item, sites[site] * multiple)))
    return _with_no_calendar(costs, sites, *map(np.concatenate, zip(*columns, strict=True)))


def shortlist(costs: Costs, variable: Variable, gap: float, deadline: float) -> tuple[Pairs, float]:
    """The pairs that may be in a best plan of separate calendars without limits, and a bound on all plans.

    If the shortest path proves its plan within the `gap`, only that plan is listed, at its true costs. Otherwise the
    costs are lowered so that the MILP's own bound over the pairs holds for all plans, and the bound here is infinite.
    """
    sites, alone, is_integer = first_sites(costs, variable), costs.alone, not isinstance(variable, Continuous)
    if costs.calendars.jumps and isinstance(variable, Continuous):  # the best intervals lie just before the jumps
        minima = np.concatenate([*Multiples(costs, variable).minima, sites])
        table = costs.items(sites := np.unique(minima[(minima >= variable.low) & (minima <= variable.high)]))
        return on_separate_calendars(costs, sites, table, table <= costs.standalone(sites, table)), math.inf
    if len(sites) == 0:
        return on_separate_calendars(costs, sites, *np.empty((2, len(alone), 0), dtype=bool)), math.inf
    cells = np.column_stack([sites[:-1], sites[1:]] if len(sites) > 1 else [sites, sites])
    for _ in range(_MOST_ROUNDS):
        # Relax. Opening costs are linear in 1 / interval, so that is the scale of the chords and of their middles.
        sites = np.unique(cells)
        left, right = np.searchsorted(sites, cells.T)
        middles = 2 / (1 / cells).sum(axis=1)
        table, at_middles = np.split(costs.items(np.append(sites, middles)), [len(sites)], axis=1)
        has_interior = ~(isinstance(variable, Choice) | (is_integer & (np.diff(cells)[:, 0] <= 1)))
        errors = _SAFETY * np.maximum((table[:, left] + table[:, right]) / 2 - at_middles, 0) * has_interior
        floors = table.copy()
        floors[:, left] -= errors
        floors[:, right] = np.minimum(floors[:, right], table[:, right] - errors)

        # Bound. The relaxation's own plan, at its true costs, is the incumbent.
        opening = costs.opening(sites)
        site_bounds, opened = _shortest_path(floors, opening, alone)
        bound = float(min(site_bounds.min(), alone.sum()))
        least = table[:, opened].min(axis=1, initial=math.inf)
        incumbent = opening[opened].sum() + np.minimum(least, alone).sum()
        if incumbent - bound <= min(gap / 2, _SHORTLIST_GAP) * abs(incumbent):
            opened.reverse()
            return on_separate_calendars(
                costs, sites[opened], table[:, opened], table[:, opened] == least[:, None]
            ), bound

        # Prune, and split the cells with the largest errors.
        useful = floors <= costs.standalone(sites, table)
        alive = (site_bounds <= incumbent + ROUNDING * abs(incumbent)) & useful.any(axis=0)
        kept = alive[left] | alive[right]
        cells, cell_errors = cells[kept], (errors * (useful[:, left] | useful[:, right])).sum(axis=0)[kept]
        count = min((MOST_SITES - len(cells)) // (_SPLITS - 1), int(np.count_nonzero(cell_errors)))
        if count <= 0 or time.monotonic() > deadline:
            break
        worst = np.argsort(-cell_errors)[:count]
        pieces = split_cells(cells[worst], _SPLITS, is_integer)
        cells = np.unique(np.vstack([np.delete(cells, worst, axis=0), pieces]), axis=0)
    return on_separate_calendars(costs, sites[alive], floors[:, alive], useful[:, alive]), math.inf


def _shortest_path(costs: FloatArray, opening: FloatArray, alone: FloatArray) -> tuple[FloatArray, list[int]]:
    """A lower bound on the plans that open each site, and the sites of the relaxation's best plan, longest first.

    Each item's costs are lowered to be unimodal, so it goes to one of the two open sites around its minimum. An arc
    from one open site to the next then has a cost of its own: opening the second, and serving the items whose minima
    lie between them. The best plan is the shortest path from end to end.
    """
    count = costs.shape[1]
    # The two added ends stand for "no calendar on this side".
    arcs = np.tile(np.concatenate([[0.0], opening, [0.0]]), (count + 2, 1))
    for row, never in zip(np.minimum(costs, alone[:, None]), alone, strict=True):
        minimum_at = int(row.argmin())
        falling = np.append(never, np.minimum.accumulate(row[: minimum_at + 1]))
        rising = np.append(np.minimum.accumulate(row[:minimum_at:-1])[::-1], never)
        arcs[: minimum_at + 2, minimum_at + 2 :] += np.minimum.outer(falling, rising)
    before, after = np.zeros((2, count + 2))  # the shortest paths to each site, and from it
    for site in range(1, count + 2):
        before[site] = (before[:site] + arcs[:site, site]).min()
        after[-1 - site] = (after[-site:] + arcs[-1 - site, -site:]).min()
    opened, site = [], count + 1
    while site := int((before[:site] + arcs[:site, site]).argmin()):
        opened.append(site - 1)
    return (before + after)[1:-1], opened
