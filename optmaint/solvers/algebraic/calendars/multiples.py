"""One calendar, on which each item is served at every k-th stop: the best base interval, by branch and bound.

    minimise over T    opening(T) + Σᵢ min(aloneᵢ, min over k = 1, 2, … of costᵢ(k T))

An item's best k is 1, or puts k T next to a local minimum of its cost. So those minima, found once, give the total at
any T, and a lower bound on any cell of T's range. Cells are split until their bounds reach the incumbent.
"""

import math
import time

import numpy as np

from optmaint.numerics import minimize
from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.tolerances import ROUNDING
from optmaint.problem import Choice, Continuous, Variable
from optmaint.solvers.algebraic.calendars.sites import Costs, split_cells

_FIRST_CELLS, _SPLITS, _MOST_CELLS = 100, 4, 20_000
_MOST_PERIODS, _MOST_MINIMA = 20_000, 200  # that are looked at, and kept, where a cost jumps at the end of each period
_JUST_BEFORE = 1 - 1e-9  # times the end of a period: the last interval before its jump, safe from rounding
_SHORTEST_BASE = 1e-9  # of the default range's lower end; its multiples fit any interval to that precision


def next_to(times: FloatArray, bases: FloatArray) -> FloatArray:
    """For each base a row of multiples: 1, and those on both sides of each time."""
    ratios = times / bases[:, None]
    return np.maximum(np.hstack([np.ones((len(bases), 1)), np.floor(ratios), np.ceil(ratios)]), 1)


class Multiples:
    """The search for the best base. `minima` has the local minima of each item's cost."""

    def __init__(self, costs: Costs, variable: Variable) -> None:
        self.costs, self._variable = costs, variable
        self.minima = [self._local_minima(item) for item in range(costs.calendars.items)]
        self._least_costs = [costs.item(item, minima) for item, minima in enumerate(self.minima)]

    def landmarks(self, item: int) -> FloatArray:
        """Intervals that are close enough together to show every local minimum of an item's cost."""
        if self.costs.calendars.item_landmarks:
            return self.costs.calendars.item_landmarks(item)
        allowed = np.array(self._variable.values if isinstance(self._variable, Choice) else self._variable.grid)
        return np.geomspace(allowed.min(), 1e4 * allowed[np.isfinite(allowed)].max(), 1000)

    def _local_minima(self, item: int) -> FloatArray:
        """The intervals at which the item's cost has a local minimum that beats having no calendar."""
        times = self.landmarks(item)
        if self.costs.calendars.jumps:
            times = np.union1d(times, np.arange(1.0, min(times[-1], _MOST_PERIODS)))
            times = np.union1d(times, times * _JUST_BEFORE)
        values = self.costs.item(item, times)
        before, after = np.append(values[0], values[:-1]), np.append(values[1:], -math.inf)
        optimistic = 2 * values - np.maximum(before, after)  # how far the cost may fall between the landmarks
        places = np.flatnonzero((values <= before) & (values < after) & (optimistic < self.costs.alone[item]))
        if self.costs.calendars.jumps:
            return np.sort(times[places[np.argsort(values[places])[:_MOST_MINIMA]]])
        brackets = zip(times[np.maximum(places - 1, 0)], times[places + 1], strict=True)
        return np.array([minimize.zoom(lambda each: self.costs.item(item, each), *bracket)[0] for bracket in brackets])

    def _least(self, item: int, bases: FloatArray) -> FloatArray:
        """An item's cost at each base, with its best multiple or on no calendar."""
        costs = self.costs.item(item, bases[:, None] * next_to(self.minima[item], bases))
        return np.minimum(costs.min(axis=1), self.costs.alone[item])

    def total(self, bases: FloatArray) -> FloatArray:
        """The cost of each base when every item takes its best multiple, or none."""
        return sum((self._least(item, bases) for item in range(len(self.minima))), self.costs.opening(bases))

    def _bounded(self, cells: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The cells' ends, the totals there, and a bound for each cell.

        Within a cell an item is cheapest at an end, unless some multiple passes through one of its minima.
        """
        bases = np.unique(cells)
        left, right = np.searchsorted(bases, cells.T)
        totals = self.costs.opening(bases)
        bounds = np.minimum(totals[left], totals[right])
        for item, (minima, least_costs) in enumerate(zip(self.minima, self._least_costs, strict=True)):
            at_ends = self._least(item, bases)
            totals += at_ends
            is_passed = np.floor(minima / cells[:, :1]) >= np.ceil(minima / cells[:, 1:])
            inside = np.where(is_passed, least_costs, math.inf).min(axis=1, initial=math.inf)
            bounds += np.minimum(np.minimum(at_ends[left], at_ends[right]), inside)
        return bases, totals, bounds

    def best_base(self, gap: float, deadline: float) -> tuple[FloatArray, float]:
        """The best base, if any is allowed, and a bound on the total at every allowed base."""
        variable, is_integer = self._variable, not isinstance(self._variable, Continuous)
        if isinstance(variable, Choice):
            cells = np.array([[each, each] for each in variable.values if each < math.inf], dtype=float).reshape(-1, 2)
        else:
            # A base far below every life is no waste: its multiples fit the minima all the better.
            lowest = max(min(variable.beyond[0], variable.low), _SHORTEST_BASE * variable.low)
            spans = np.array([[lowest, variable.low], [variable.low, variable.high]], dtype=float)
            cells = split_cells(spans, _FIRST_CELLS, is_integer)
        unplanned = float(self.costs.alone.sum())
        base, incumbent, bound, step = math.nan, math.inf, unplanned, 1.0
        while len(cells):
            bases, totals, bounds = self._bounded(cells)
            # Of bases that are as good as equal, the longest has the fewest stops.
            place = np.flatnonzero(totals <= totals.min() + gap / 4 * abs(totals.min()))[-1]
            if totals[place] < incumbent - gap / 4 * abs(totals[place]) or math.isnan(base):
                base, incumbent, step = bases[place], totals[place], float((cells[:, 1] / cells[:, 0]).max())
            has_interior = np.diff(cells)[:, 0] > (1 if is_integer else ROUNDING * cells[:, 1])
            alive = has_interior & (bounds < min(incumbent, unplanned) - gap * abs(incumbent))
            alive &= alive.sum() <= _MOST_CELLS and time.monotonic() < deadline
            bound = min(bound, totals.min(), bounds[has_interior & ~alive].min(initial=math.inf))
            cells = split_cells(cells[alive], _SPLITS, is_integer)
        if isinstance(variable, Continuous):  # polish, within about the width of the incumbent's cell
            step = min(max(step, 1.005), 1.05)
            point, value = minimize.zoom(self.total, max(base / step, lowest), min(base * step, variable.high))
            base = point if value < incumbent else base
        return np.array([] if math.isnan(base) else [base]), bound
