"""Which intervals are worth offering to the calendars' MILP, and a bound that holds for all the others too."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optmaint.numerics.arrays import FloatArray, Numbers
from optmaint.problem import Choice, Continuous, Limit, Variable
from optmaint.problem.structures import Calendars

_FIRST_SITES, _MOST_SITES = 200, 700
_SPLITS, _MOST_ROUNDS = 4, 12
# A cell's sag is sampled at its middle, where a kink off the middle shows at least half of its own.
_SAFETY = 2.0


@dataclass(frozen=True)
class Costs:
    """A structure's weighted objective."""

    calendars: Calendars
    weights: Mapping[str, float]

    def _weighted(self, metrics: Mapping[str, Numbers], shape: tuple[int, ...]) -> FloatArray:
        return sum((weight * metrics[name] for name, weight in self.weights.items()), np.zeros(shape))

    def item(self, item: int, intervals: FloatArray) -> FloatArray:
        return self._weighted(self.calendars.item_metrics(item, intervals), intervals.shape)

    def items(self, intervals: FloatArray) -> FloatArray:
        return np.array([self.item(item, intervals) for item in range(self.calendars.items)])

    @cached_property
    def alone(self) -> FloatArray:
        """Each item's cost on no calendar."""
        return self.items(np.array([math.inf]))[:, 0]

    def opening(self, intervals: FloatArray) -> FloatArray:
        return self._weighted(self.calendars.calendar_metrics(intervals), intervals.shape)

    def total(self, intervals: FloatArray, multiples: FloatArray) -> float:
        """Of a plan: the interval of each item's calendar, and the item's multiple of it."""
        items = (self.item(item, time) for item, time in enumerate((intervals * multiples)[:, None]))
        return float(sum(items)[0] + self.opening(np.unique(intervals[np.isfinite(intervals)])).sum())  # type: ignore[index]


def first_sites(
    costs: Costs, variable: Variable, count: int = _FIRST_SITES, limits: Sequence[Limit] = ()
) -> FloatArray:
    """Every allowed interval if they are few; else an even spread, on the log scale, over those that could be good."""
    if isinstance(variable, Choice):
        return np.array(sorted(value for value in variable.values if value < math.inf), dtype=float)
    if variable.count - variable.never <= _MOST_SITES:
        return variable.grid
    grid = variable.grid[:: len(variable.grid) // 150 + 1]
    # Below every item's first dip, a calendar is only dearer.
    rising = np.append((np.diff(costs.items(grid), axis=1) >= 0).any(axis=0), True)
    low, floor = grid[max(int(rising.argmax()) - 1, 0)], variable.low
    if limits and isinstance(variable, Continuous) and variable.beyond[0] < variable.low:
        grid, floor = np.append(np.geomspace(variable.beyond[0], variable.low, 100)[:-1], grid), variable.beyond[0]
    for limit in limits:
        used = Costs(costs.calendars, {limit.metric: 1})
        each, opening = used.items(grid), used.opening(grid)
        # But a limit, such as on failures, may be met only further down.
        if len(
            met := grid[(limit.excess(each.sum(axis=0) + opening) <= 0) & (bool(limit.bound) | (grid >= variable.low))]
        ):
            low = min(low, met[-1] / 4)
        # And one on the cost rules out the intervals at which a single item breaks it.
        if limit.sign > 0:
            floor = max(floor, grid[max(int(np.argmax(limit.excess(each.min(axis=0) + opening) <= 0)) - 1, 0)])
    sites = np.geomspace(max(low, floor), variable.high, count)
    return np.unique(sites if isinstance(variable, Continuous) else np.round(sites))


@dataclass(frozen=True)
class Shortlist:
    """Intervals for separate calendars. Any plan on any intervals costs at least the best plan at these `floors`."""

    sites: FloatArray
    floors: FloatArray  # one row an item
    useful: np.ndarray  # whether the item could be at the site in a best plan
    # If the shortest path has proved its plan, the bound that did. Only that plan is then listed, at its true costs.
    bound: float = math.inf


def shortlist(costs: Costs, variable: Variable, gap: float, deadline: float) -> Shortlist:
    """Split the cells between intervals that could hold a calendar of the best plan, and drop the others.

    In a cell an item's cost is at least its chord, less its sag, and a group's chord is least at an end. So the sites,
    with costs lowered by the sag, stand for all intervals.
    """
    sites, alone = first_sites(costs, variable), costs.alone
    whole, listed = not isinstance(variable, Continuous), isinstance(variable, Choice)
    cells = np.column_stack([sites[:-1], sites[1:]]) if len(sites) > 1 else np.column_stack([sites, sites])
    if len(sites) == 0:
        return Shortlist(sites, np.empty((len(alone), 0)), np.empty((len(alone), 0), dtype=bool))
    for _ in range(_MOST_ROUNDS):
        sites = np.unique(cells)
        left, right = np.searchsorted(sites, cells.T)
        # Opening costs are straight in 1 / interval, so that is the scale for the chords.
        true, middles = np.split(costs.items(np.append(sites, 2 / (1 / cells).sum(axis=1))), [len(sites)], axis=1)
        has_inside = ~(listed | (whole & (np.diff(cells)[:, 0] <= 1)))
        sag = _SAFETY * np.maximum((true[:, left] + true[:, right]) / 2 - middles, 0) * has_inside
        floors = true.copy()
        floors[:, left] -= sag
        floors[:, right] = np.minimum(floors[:, right], true[:, right] - sag)
        opening = costs.opening(sites)
        through, opened = _best_through(floors, opening, alone)
        upper = opening[opened].sum() + np.minimum(true[:, opened].min(axis=1, initial=math.inf), alone).sum()
        # No item pays more at a shared site than it would at one opened for it alone, or at none.
        useful = floors <= np.minimum((true + np.maximum(opening, 0)).min(axis=1), alone)[:, None]
        alive = (through <= upper + 1e-12 * abs(upper)) & useful.any(axis=0)
        kept = alive[left] | alive[right]
        doubt = (sag * (useful[:, left] | useful[:, right])).sum(axis=0)[kept]
        cells, room = cells[kept], (_MOST_SITES - kept.sum()) // (_SPLITS - 1)
        split = np.argsort(-doubt)[: max(min(room, np.count_nonzero(doubt)), 0)]
        if upper - (bound := min(through.min(), alone.sum())) <= gap * abs(upper):
            its = true[:, opened[::-1]]
            return Shortlist(
                sites[opened[::-1]], its, its == its.min(axis=1, keepdims=True, initial=math.inf), float(bound)
            )
        if len(split) == 0 or time.monotonic() > deadline:
            break
        cuts = np.geomspace(cells[split, 0], cells[split, 1], _SPLITS + 1).T
        cuts = np.round(cuts) if whole else cuts
        cells = np.unique(
            np.vstack([np.delete(cells, split, axis=0), np.column_stack([cuts[:, :-1].ravel(), cuts[:, 1:].ravel()])]),
            axis=0,
        )
    return Shortlist(sites[alive], floors[:, alive], useful[:, alive])


def _best_through(costs: FloatArray, opening: FloatArray, alone: FloatArray) -> tuple[FloatArray, list[int]]:
    """A bound on the plans that open each site, and the sites of the best plan.

    With each item's costs lowered to have one dip, an item goes to one of the two open sites around its dip. The cost
    between neighbouring open sites is then their own affair, and the best plan is a shortest path.
    """
    count = costs.shape[1]
    # The two added ends stand for "no calendar on this side".
    steps = np.tile(np.concatenate([[0.0], opening, [0.0]]), (count + 2, 1))
    for row, never in zip(np.minimum(costs, alone[:, None]), alone, strict=True):
        dip = int(row.argmin())
        falling = np.append(never, np.minimum.accumulate(row[: dip + 1]))
        rising = np.append(np.minimum.accumulate(row[:dip:-1])[::-1], never)
        steps[: dip + 2, dip + 2 :] += np.minimum.outer(falling, rising)
    before, after = np.zeros(count + 2), np.zeros(count + 2)
    for site in range(1, count + 2):
        before[site] = (before[:site] + steps[:site, site]).min()
        after[-1 - site] = (after[-site:] + steps[-1 - site, -site:]).min()
    opened, site = [], count + 1
    while site := int((before[:site] + steps[:site, site]).argmin()):
        opened.append(site - 1)
    return (before + after)[1:-1], opened
