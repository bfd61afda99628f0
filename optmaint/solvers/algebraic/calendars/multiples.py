"""One calendar, on which each item is served at every k-th stop: the best base interval, by branch and bound."""

import math
import time

import numpy as np

from optmaint.numerics import minimize
from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Choice, Continuous, Variable
from optmaint.solvers.algebraic.calendars.sites import Costs

_FIRST_CELLS, _SPLITS, _MOST_CELLS = 100, 4, 20_000
_MOST_PERIODS, _FINEST = 20_000, 1e-9


def next_to(times: FloatArray, bases: FloatArray) -> FloatArray:
    """For each base a row of multiples: 1, and those on both sides of each time."""
    ratios = times / bases[:, None]
    return np.maximum(np.hstack([np.ones((len(bases), 1)), np.floor(ratios), np.ceil(ratios)]), 1)


class Multiples:
    """An item's best multiple of any base is 1, or lies next to a dip of the item's cost. So the dips stand for all."""

    def __init__(self, costs: Costs, variable: Variable) -> None:
        self.costs, self._variable = costs, variable
        self.dips = [self._dips(item) for item in range(costs.calendars.items)]
        self._depths = [costs.item(item, dips) for item, dips in enumerate(self.dips)]

    def landmarks(self, item: int) -> FloatArray:
        if self.costs.calendars.item_landmarks:
            return self.costs.calendars.item_landmarks(item)
        allowed = np.array(self._variable.values if isinstance(self._variable, Choice) else self._variable.grid)
        return np.geomspace(allowed.min(), 1e4 * allowed[np.isfinite(allowed)].max(), 1000)

    def _dips(self, item: int) -> FloatArray:
        """The intervals at which the item's cost has a local minimum that beats having no calendar."""
        times = self.landmarks(item)
        if self.costs.calendars.jumps:
            times = np.union1d(times, np.arange(1.0, min(times[-1], _MOST_PERIODS)))
            times = np.union1d(times, times * (1 - 1e-9))
        values = self.costs.item(item, times)
        before, after = np.append(values[0], values[:-1]), np.append(values[1:], -math.inf)
        hopes = 2 * values - np.maximum(before, after)
        places = np.flatnonzero((values <= before) & (values < after) & (hopes < self.costs.alone[item]))
        if self.costs.calendars.jumps:
            return np.sort(times[places[np.argsort(values[places])[:200]]])
        return np.array(
            [
                minimize.zoom(lambda each: self.costs.item(item, each), times[max(place - 1, 0)], times[place + 1])[0]
                for place in places.tolist()
            ]
        )

    def _least(self, item: int, bases: FloatArray) -> FloatArray:
        costs = self.costs.item(item, bases[:, None] * next_to(self.dips[item], bases))
        return np.minimum(costs.min(axis=1), self.costs.alone[item])

    def total(self, bases: FloatArray) -> FloatArray:
        """The cost of each base when every item takes its best multiple, or none."""
        return sum((self._least(item, bases) for item in range(len(self.dips))), self.costs.opening(bases))

    def _bounded(self, cells: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The cells' ends, the totals there, and a bound for each cell.

        Within a cell an item is cheapest at an end, unless some multiple passes through one of its dips.
        """
        bases = np.unique(cells)
        left, right = np.searchsorted(bases, cells.T)
        totals = self.costs.opening(bases)
        floors = np.minimum(totals[left], totals[right])
        for item, (dips, depths) in enumerate(zip(self.dips, self._depths, strict=True)):
            totals += (least := self._least(item, bases))
            passed = np.floor(dips / cells[:, :1]) >= np.ceil(dips / cells[:, 1:])
            inside = np.where(passed, depths, math.inf).min(axis=1, initial=math.inf)
            floors += np.minimum(np.minimum(least[left], least[right]), inside)
        return bases, totals, floors

    def best_base(self, gap: float, deadline: float) -> tuple[FloatArray, float]:
        """The best base, if any is allowed, and a bound on the total at every allowed base."""
        variable, whole = self._variable, not isinstance(self._variable, Continuous)
        if isinstance(variable, Choice):
            cells = np.array([[each, each] for each in variable.values if each < math.inf], dtype=float).reshape(-1, 2)
        else:
            # A base far below every life is no waste: its multiples fit the dips all the better.
            lowest = max(min(variable.beyond[0], variable.low), _FINEST * variable.low)
            spans = np.array([[lowest, variable.low], [variable.low, variable.high]], dtype=float)
            cells = _split(spans, _FIRST_CELLS, whole)
        unplanned = float(self.costs.alone.sum())
        base, least, bound, step = math.nan, math.inf, unplanned, 1.0
        while len(cells):
            bases, totals, floors = self._bounded(cells)
            # Of bases that are as good as equal, the longest has the fewest stops.
            place = np.flatnonzero(totals <= totals.min() + gap / 4 * abs(totals.min()))[-1]
            if totals[place] < least - gap / 4 * abs(totals[place]) or math.isnan(base):
                base, least, step = bases[place], totals[place], float((cells[:, 1] / cells[:, 0]).max())
            inside = np.diff(cells)[:, 0] > (1 if whole else 1e-12 * cells[:, 1])
            alive = inside & (floors < min(least, unplanned) - gap * abs(least))
            alive &= alive.sum() <= _MOST_CELLS and time.monotonic() < deadline
            bound = min(bound, totals.min(), floors[inside & ~alive].min(initial=math.inf))
            cells = _split(cells[alive], _SPLITS, whole)
        if isinstance(variable, Continuous):
            step = min(max(step, 1.005), 1.05)
            point, value = minimize.zoom(self.total, max(base / step, lowest), min(base * step, variable.high))
            base = point if value < least else base
        return np.array([base] * (not math.isnan(base))), bound


def _split(cells: FloatArray, parts: int, whole: bool) -> FloatArray:
    cuts = np.geomspace(cells[:, 0], cells[:, 1], parts + 1).T
    cuts = np.round(cuts) if whole else cuts
    return np.unique(np.column_stack([cuts[:, :-1].ravel(), cuts[:, 1:].ravel()]), axis=0)
