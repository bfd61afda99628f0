"""Sharing limits among a fleet's rows: the plan, a bound on every other plan, and why there may be none.

A continuous decision is a curve of tabulated options. Plans blend neighbouring options, and are then measured on the
curve itself. The bound comes from the curves' lower envelopes, so it covers every value in between. The tables are
refined where the two differ: first by the Lagrangian prices, which is cheap, and then around the MILPs' choices.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from optmaint.numerics import envelope
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem import Limit, Objective
from optmaint.problem.labels import figure
from optmaint.problem.structures import Selection
from optmaint.solvers.algebraic.selection.milp import Picked, relaxed, select
from optmaint.solvers.algebraic.selection.options import Columns, LimitReport, Options
from optmaint.solvers.noisy.metamodel import CAUTION

EASING = 0.01
_MOST_ROUNDS = 40
_MOST_REPAIRS = 4
_ROUGH, _ENOUGH = 1e-6, 1e-5  # the gaps for a limit's worth, and for a proof that is slow to close
_MOST_ADDED = 600  # options for each row, in one pricing
_Posed = tuple[Selection, dict[str, float], list[Limit]]


@dataclass(frozen=True)
class Allotment:
    """So many `copies` of each of the `options`, if a plan was found. The `bound` is infinite if there is none."""

    options: Options | None = None
    copies: IntArray | None = None
    value: float = math.inf
    bound: float = -math.inf
    prices: FloatArray | None = None
    timed_out: bool = False

    @property
    def gap(self) -> float:
        return max(self.value - self.bound, 0.0) / (abs(self.value) or 1.0) if self.options else math.inf


class Allocation:
    """`counts` is the number of rows of each kind, and `evaluate` gives exact metrics between a table's options."""

    def __init__(
        self,
        table: Options,
        counts: IntArray,
        evaluate: Callable[[Options, FloatArray], Columns],
        engine: str,
        gap: float | None,
        time_limit: float,
    ) -> None:
        self.table, self._counts, self._evaluate, self._engine = table.usable(), counts, evaluate, engine
        # A small fleet is solved exactly; for a large one that could take very long, and gain next to nothing.
        # Nor are simulated metrics known to more digits than that.
        self.simulated = any(sd.any() for sd in table.sd.values())
        self._usual = 1e-4 if self.simulated or counts.sum() > 200 else 1e-6 if counts.sum() > 20 else 1e-9
        self.gap, self._asked = self._usual if gap is None else gap, gap is not None
        self._deadline = time.monotonic() + time_limit

    def best(self, goal: Objective, limits: Sequence[Limit], gap: float | None = None) -> Allotment:
        gap = gap or self.gap
        found = self._priced(goal, limits, gap)
        if found.bound == math.inf:
            return found
        own = [goal.sign * each.bound for each in limits if (each.metric, -each.sign) == (goal.metric, goal.sign)]
        found = replace(found, bound=max([found.bound, *own]))
        plan, picked = self._plan(goal, limits, gap, np.arange(len(self.table.point)))
        found, late = _better(found, plan), picked.timed_out
        if not self.table.open_cells.any():
            found = replace(found, bound=max(found.bound, picked.bound))
        for turn in range(_MOST_ROUNDS if self.table.open_cells.any() else 0):
            # The last digits of a proof can take very long, and are worth that only if they were asked for.
            enough = gap if self._asked else max(gap, min(10.0 ** (turn - 13), _ENOUGH))
            if found.gap <= enough or late:
                break
            lowest = self._select(self._relaxation(goal, limits), enough)
            found = replace(found, bound=max(found.bound, lowest.bound))
            late = lowest.timed_out or time.monotonic() > self._deadline
            if lowest.copies is None or found.gap <= enough:
                break
            near = _around(np.flatnonzero(lowest.copies), len(self.table.point))
            found = _better(found, self._plan(goal, limits, gap, near)[0])
            if found.gap > enough and not self._split(near[self.table.open_cells[near]]):
                break
        return replace(found, bound=min(found.bound, found.value), timed_out=late and found.gap > gap)

    def best_of_many(self, goal: Objective, limits: Sequence[Limit]) -> Allotment:
        """As `best`, for many unlike rows with several curves each. A curve that is not convex may leave a gap."""
        from optmaint.solvers.algebraic.selection.hulls import best_curves

        priced, room = self._priced(goal, limits, self.gap), _room(limits)
        if priced.bound == math.inf or priced.prices is None:
            return priced
        found, allowed = priced, self.gap * abs(priced.bound) or 1e-300
        reach = 30 * allowed  # how far above the bound a cell may be, to be looked at
        for _ in range(_MOST_REPAIRS * 2):
            near = self._within(goal, limits, priced.prices, reach, allowed / 20)
            table, floors = self.table, np.array(list(self._relaxation(goal, limits)[0].amounts.values()))
            seconds = max(self._deadline - time.monotonic(), 1.0)
            designs, ending = best_curves(
                table.kind[near], table.design[near], floors[:, near], room, self._engine, allowed / 2, seconds
            )
            outside = math.inf if near.all() else priced.bound + reach
            found = replace(found, bound=max(found.bound, min(ending.bound, outside)), timed_out=ending.timed_out)
            if ending.found:
                alone = table.taking(np.isin(table.design, designs))
                plan = Allocation(alone, self._counts, self._evaluate, self._engine, self.gap / 4, seconds).best(
                    goal, limits
                )
                found = replace(_better(found, plan), timed_out=ending.timed_out)
            if ending.bound <= outside or ending.timed_out or found.gap <= self.gap:
                break
            reach = min(1.01 * (ending.value - priced.bound), 10 * reach)
        return found

    def _within(
        self, goal: Objective, limits: Sequence[Limit], prices: FloatArray, reach: float, sag: float
    ) -> np.ndarray:
        """The ends of the cells that cost at most `reach` more than their row's best, once none sags by more."""
        for turns_left in range(_MOST_REPAIRS)[::-1]:
            table = self.table
            true, floors = _priced_cells(table, self._amounts(table, goal, limits), prices)
            near = (
                floors
                <= np.minimum.reduceat(floors, np.searchsorted(table.kind, np.arange(len(self._counts))))[table.kind]
                + reach
            )
            rough = near & table.open_cells & (np.minimum(true, np.roll(true, -1)) - floors > sag)
            if not turns_left or not self._split(np.flatnonzero(rough)):
                break
        return near | np.roll(near & table.open_cells, 1)

    def bound(self, goal: Objective, limits: Sequence[Limit]) -> float:
        """The Lagrangian one alone, which takes no MILP."""
        return self._priced(goal, limits, self.gap).bound

    def _amounts(self, table: Options, goal: Objective, limits: Sequence[Limit]) -> list[FloatArray]:
        """To be minimised. A simulated metric is planned on its bad side, so that its limit holds when measured."""
        uses = (each.sign * table.metrics[each.metric] + CAUTION * table.sd[each.metric] for each in limits)
        return [goal.sign * table.metrics[goal.metric], *uses]

    def _posed(self, table: Options, amounts: list[FloatArray], room: FloatArray, joined: np.ndarray) -> _Posed:
        named = {str(place): each for place, each in enumerate(amounts)}
        held = [Limit(str(place), each, 1) for place, each in enumerate(room, 1)]
        return Selection(table.kind, named, self._counts, joined=joined), {"0": 1}, held

    def _relaxation(self, goal: Objective, limits: Sequence[Limit]) -> _Posed:
        table = self.table
        floors = [
            envelope.lower_envelope(table.point, each, table.open_cells) for each in self._amounts(table, goal, limits)
        ]
        return self._posed(table, floors, _room(limits), table.open_cells)

    def _select(self, posed: _Posed, gap: float, designs: IntArray | None = None) -> Picked:
        seconds = self._deadline - time.monotonic()
        # Curves leave half of the gap to the cells between their options.
        gap /= 2 if designs is None else 1
        return select(*posed, engine=self._engine, gap=gap, time_limit=seconds, designs=designs)

    def _priced(self, goal: Objective, limits: Sequence[Limit], gap: float) -> Allotment:
        """The Lagrangian bound, with the tables refined until no row could do much better at its prices."""
        room, best, most = _room(limits), -math.inf, len(self.table.point) + _MOST_ADDED * len(self._counts)
        for _ in range(_MOST_ROUNDS):
            table, amounts = self.table, self._amounts(self.table, goal, limits)
            bound, prices = relaxed(*self._posed(table, amounts, room, table.open_cells))
            if not table.open_cells.any():
                return Allotment(bound=bound, prices=prices)
            if tabulated_only := bound == math.inf:  # a plan may still lie between the options
                bound, prices = relaxed(*self._relaxation(goal, limits))
                if bound == math.inf:
                    return Allotment(bound=bound, prices=prices)
            true, floors = _priced_cells(table, amounts, prices)
            starts = np.searchsorted(table.kind, np.arange(len(self._counts)))
            least, lowest = (np.minimum.reduceat(each, starts) for each in (true, floors))
            best = max(best, float(self._counts @ lowest - prices @ room))
            allowed = max(gap, 1e-11) / 4 * abs(bound)
            if tabulated_only or self._counts @ (least - lowest) <= allowed:
                break
            doubtful = table.open_cells & (floors < (least - allowed / self._counts.sum())[table.kind])
            if (
                len(table.point) > most
                or time.monotonic() > self._deadline
                or not self._split(np.flatnonzero(doubtful))
            ):
                break
        return Allotment(bound=float(best), prices=prices)

    def _plan(self, goal: Objective, limits: Sequence[Limit], gap: float, among: IntArray) -> tuple[Allotment, Picked]:
        """The best plan among some options. Where a curve bulges, a blend needs more room than its line shows."""
        room, margin, joined = _room(limits), np.zeros(len(limits)), self.table.open_cells & ~self.table.whole
        for _ in range(_MOST_REPAIRS):
            table, adjacent = self.table.taking(among), np.append(np.diff(among) == 1, False)
            posed = self._posed(table, self._amounts(table, goal, limits), room - margin, joined[among] & adjacent)
            stepped = self.simulated and not self.table.open_cells.any()
            if (picked := self._select(posed, gap, table.design if stepped else None)).copies is None:
                break
            plain, blended = (
                np.flatnonzero((picked.copies > 0) & each) for each in (picked.blends == 0, picked.blends > 0)
            )
            points = envelope.between(table.point, blended, picked.blends[blended])
            options = Options.joined([table.taking(plain), *self._at(among[blended], points[:, None])], in_order=False)
            copies = picked.copies[np.append(plain, blended)]
            value, *uses = (each @ copies for each in self._amounts(options, goal, limits))
            if (breach := uses - room - 5e-13 * np.abs(room)).max(initial=0) <= 0:
                return Allotment(options, copies, float(value)), picked
            margin += 2 * np.maximum(breach, 0) + (breach > 0) * 1e-11 * np.abs(room)
            among = _around(among[picked.copies > 0], len(joined))
        return Allotment(), picked

    def _at(self, places: IntArray, points: FloatArray) -> list[Options]:
        """New options: at a row of `points` on the curve of each of these options."""
        if len(places) == 0:
            return []
        metrics = {name: values.ravel() for name, values in self._evaluate(self.table.taking(places), points).items()}
        return [replace(self.table.taking(np.repeat(places, points.shape[1])), point=points.ravel(), metrics=metrics)]

    def _split(self, cells: IntArray) -> bool:
        """Whether that gave any new option."""
        table, points = self.table, envelope.splits(self.table.point, cells)
        points = np.where(table.whole[cells, None], np.round(points), points)
        self.table = Options.joined([table, *self._at(cells, points)]).usable()
        return len(self.table.point) > len(table.point)

    @property
    def _rough(self) -> float:
        return max(self.gap, _ROUGH * self.table.open_cells.any())

    def price_limits(self, goal: Objective, limits: Sequence[Limit], found: Allotment) -> list[LimitReport]:
        """For each limit, what the plan would gain if that one were eased by 1%, or dropped."""
        assert found.prices is not None
        rows, fine = [], min(self.gap, self._usual)
        gap = max(min(self._rough, found.gap), fine, _ROUGH * self.table.open_cells.any())
        for limit, price in zip(limits, found.prices, strict=True):
            others = [each for each in limits if each is not limit]
            eased = replace(limit, bound=limit.bound + limit.sign * EASING * abs(limit.bound))
            gains: list[float] = []
            for each in (others, [*others, eased]):
                plan = self.best(goal, each, gap) if all(gains) else found
                # A gain within a loose gap is still the limit's doing, if it takes a plan that breaks the limit.
                least = fine if self._breaks(plan, goal, limit) else self.gap
                gains.append(gain if (gain := found.value - plan.value) > least * abs(found.value) else 0.0)
            savings = {"saving_if_eased": gains[1], "saving_if_dropped": gains[0]}
            rows.append(LimitReport.of(limit, binding=gains[0] > 0, price=float(price), **savings))
        return rows

    def _breaks(self, plan: Allotment, goal: Objective, limit: Limit) -> bool:
        if plan.options is None or plan.copies is None:
            return False
        return bool(self._amounts(plan.options, goal, [limit])[1] @ plan.copies > limit.sign * limit.bound)

    def diagnose(self, limits: Sequence[Limit]) -> tuple[Allotment, list[LimitReport], str]:
        """The nearest plan, and each limit's nearest value that can be met: with the others held, if they can be."""
        rows: list[LimitReport] = []
        plans = []
        for limit in limits:
            goal, others = Objective(limit.metric, limit.sign), [each for each in limits if each is not limit]
            alone = self.best(goal, [])
            hopeless = bool(limit.excess(limit.sign * alone.value) > 0)
            found = self.best(goal, others, self._rough) if others else alone
            held = found.options is not None
            found = found if held else alone
            nearest = limit.sign * found.value
            binding = bool(limit.excess(nearest) > 0)
            rows.append(LimitReport.of(limit, binding=binding, nearest=nearest, with_the_others=held and bool(others)))
            plans.append(((not hopeless, not held, not binding), found, limit, rows[-1]))
        _, found, limit, row = min(plans, key=lambda plan: plan[0])
        company = " while the other limits hold" * bool(row.with_the_others)
        # Ever shorter times come ever nearer to a limit of zero, so there no total is the nearest.
        which = "that can" if limit.bound or not self.table.open_cells.any() else "that was found"
        sentence = f"The limit {limit} cannot be met{company}: the nearest total {which} is {figure(row.nearest, 8)}."
        if not row.binding:
            sentence = "No two of the limits can be met together with the rest; ease more than one."
        return found, rows, sentence


def _better(found: Allotment, plan: Allotment) -> Allotment:
    return replace(plan, bound=found.bound, prices=found.prices) if plan.value < found.value else found


def _around(places: IntArray, count: int) -> IntArray:
    return np.unique(np.clip(places[:, None] + np.arange(-2, 4), 0, count - 1))


def _priced_cells(table: Options, amounts: list[FloatArray], prices: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each option's cost with the limits priced in, and the least that it can be from there up to the next option."""

    def floors(values: FloatArray) -> FloatArray:
        return envelope.lower_envelope(table.point, values, table.open_cells)

    terms = [price * each for price, each in zip([1, *prices], amounts, strict=True) if price]
    true, wide = np.sum(terms, axis=0), envelope.is_wide(table.point)
    together = floors(true)
    apart = np.sum([np.minimum(each, np.roll(each, -1)) for each in terms], axis=0)
    return true, np.where(table.open_cells, np.where(wide, apart, np.minimum(together, np.roll(together, -1))), true)


def _room(limits: Sequence[Limit]) -> FloatArray:
    return np.array([each.sign * each.bound for each in limits], dtype=float)
