"""The costs of items and calendars, and the first grid of sites.

A site is an interval at which a calendar may be opened, and a cell is the range between two neighbouring sites.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optmaint.numerics.arrays import FloatArray, Numbers
from optmaint.problem import Choice, Continuous, Limit, Variable
from optmaint.problem.structures import Calendars

_FIRST_SITES, MOST_SITES = 200, 700


@dataclass(frozen=True)
class Costs:
    """A weighted sum of the metrics of some calendars, such as the objective."""

    calendars: Calendars
    weights: Mapping[str, float]

    def of_metric(self, metric: str) -> "Costs":
        return Costs(self.calendars, {metric: 1})

    def _weighted(self, metrics: Mapping[str, Numbers], shape: tuple[int, ...]) -> FloatArray:
        return sum((weight * metrics[name] for name, weight in self.weights.items()), np.zeros(shape))

    def item(self, item: int, intervals: FloatArray) -> FloatArray:
        """An item's cost when it is served at each of these intervals."""
        return self._weighted(self.calendars.item_metrics(item, intervals), intervals.shape)

    def items(self, intervals: FloatArray) -> FloatArray:
        """The same for all items, a row for each."""
        return np.array([self.item(item, intervals) for item in range(self.calendars.items)])

    @cached_property
    def alone(self) -> FloatArray:
        """Each item's cost on no calendar."""
        return self.items(np.array([math.inf]))[:, 0]

    def opening(self, intervals: FloatArray) -> FloatArray:
        """The cost of keeping a calendar at each of these intervals, whatever is on it."""
        return self._weighted(self.calendars.calendar_metrics(intervals), intervals.shape)

    def group(self, members: Sequence[int], intervals: FloatArray) -> FloatArray:
        """The cost of one calendar with these items on it, at each of these intervals."""
        return sum((self.item(item, intervals) for item in members), self.opening(intervals))

    def standalone(self, sites: FloatArray, table: FloatArray) -> FloatArray:
        """Each item's least cost on a calendar of its own, or on none. It pays no more at a shared site of a best plan.

        `table` has the items' costs at the sites. The result is a column.
        """
        return np.minimum((table + np.maximum(self.opening(sites), 0)).min(axis=1), self.alone)[:, None]

    def total(self, intervals: FloatArray, multiples: FloatArray) -> float:
        """The cost of a plan, from the interval of each item's calendar and the item's multiple of it."""
        items = (self.item(item, time)[0] for item, time in enumerate((intervals * multiples)[:, None]))
        return float(sum(items) + self.opening(np.unique(intervals[np.isfinite(intervals)])).sum())


def split_cells(cells: FloatArray, pieces: int, is_integer: bool) -> FloatArray:
    """Each cell, a row of two ends, as so many that are equal on a log scale."""
    cuts = np.geomspace(cells[:, 0], cells[:, 1], pieces + 1).T
    cuts = np.round(cuts) if is_integer else cuts
    return np.unique(np.column_stack([cuts[:, :-1].ravel(), cuts[:, 1:].ravel()]), axis=0)


def first_sites(
    costs: Costs, variable: Variable, count: int = _FIRST_SITES, limits: Sequence[Limit] = ()
) -> FloatArray:
    """Every allowed interval if they are few; else an even spread, on the log scale, over those that could be good."""
    if isinstance(variable, Choice):
        return np.array(sorted(value for value in variable.values if value < math.inf), dtype=float)
    if variable.count - variable.never <= MOST_SITES:
        return variable.grid
    grid = variable.grid[:: len(variable.grid) // 150 + 1]
    # Below every item's first local minimum, a shorter interval only costs more.
    rising = np.append((np.diff(costs.items(grid), axis=1) >= 0).any(axis=0), True)
    low, floor = grid[max(int(rising.argmax()) - 1, 0)], variable.low
    if limits and isinstance(variable, Continuous) and variable.beyond[0] < variable.low:
        grid, floor = np.append(np.geomspace(variable.beyond[0], variable.low, 100)[:-1], grid), variable.beyond[0]
    for limit in limits:
        used = costs.of_metric(limit.metric)
        each, opening = used.items(grid), used.opening(grid)
        # But a limit, such as on failures, may be met only further down.
        is_met = limit.excess(each.sum(axis=0) + opening) <= 0
        if len(met := grid[is_met & (bool(limit.bound) | (grid >= variable.low))]):  # not a zero that is underflow
            low = min(low, met[-1] / 4)
        # And one on the cost rules out the intervals at which a single item breaks it.
        if limit.sign > 0:
            may_be_met = limit.excess(each.min(axis=0) + opening) <= 0
            floor = max(floor, grid[max(int(may_be_met.argmax()) - 1, 0)])
    sites = np.geomspace(max(low, floor), variable.high, count)
    return np.unique(sites if isinstance(variable, Continuous) else np.round(sites))
