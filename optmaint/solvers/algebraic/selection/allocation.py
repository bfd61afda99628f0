"""Sharing limits among rows that choose from a table of options: a plan, and a bound on every other plan.

Two knapsacks are posed on the table. In one, a row may blend neighbouring options; the blend is then evaluated on the
curve itself, which gives a plan. The other has the curves' lower envelopes for amounts, so its optimum is a bound that
covers every policy in the open cells. The table is refined until the two agree: first where the Lagrangian duals show
that a cell could matter, which is cheap, and then around the options that the bound picks.

The bound holds because any policy in an open cell costs and uses at least as much as some blend of the floors at the
cell's two ends. So every true plan has a counterpart in the second knapsack that is feasible, and no more expensive.
`solvers/options.py` defines cells and floors, and `knapsack.py` blends.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from optmaint.numerics import envelope
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.numerics.tolerances import FORMULA_ERROR, OPTIMALITY_GAP, ROUNDING, TINY
from optmaint.problem import Limit, Objective
from optmaint.solvers.algebraic.answer import Effort, Ending
from optmaint.solvers.algebraic.engines import HIGHS
from optmaint.solvers.algebraic.selection.core import Picked, relative_gap, relaxed, select
from optmaint.solvers.algebraic.selection.knapsack import SIZE, Knapsack, right_hand_sides
from optmaint.solvers.algebraic.selection.lagrangian import row_starts
from optmaint.solvers.algebraic.selection.scaling import CAP
from optmaint.solvers.noisy.metamodel import CAUTION
from optmaint.solvers.options import CONTINUOUS, Evaluate, OptionTable

_ROUGH_GAP = 1e-6  # enough for a fleet of middling size, and for saying what a limit costs
_SMALL_FLEET, _LARGE_FLEET = 20, 200  # rows
# The last digits of a proof can take very long. Unless they were asked for, the gap that will do grows tenfold in each
# round, from the first of these to the second.
_FIRST_GAP, _SLOW_PROOF_GAP = 1e-13, 1e-5
_FINEST_GAP = 1e-11  # to which a table is refined; a sum over many rows has no more digits
_BREACH_BY_ROUNDING = 5e-13  # the share by which a plan may be past a limit
_MOST_ROUNDS = 40  # of bounding, and then refining the table
_MOST_REPAIRS = 4  # tries at a plan whose blends, once evaluated, keep within the limits
_MOST_CORES, _MOST_CORE_PASSES = 8, 4  # in `best_of_many`: ever wider cores, and the passes that refine each
_MOST_ADDED = 600  # options for each row, in refining for one Lagrangian bound
_NEAR = np.arange(-2, 4)  # from a cell's first option: its two ends, and two more on each side
# For `best_of_many`, in multiples of the absolute gap: the reduced cost up to which cells are looked at first, the
# envelope's error that is left in them, and the unit of cost.
_FIRST_REACH, _ENVELOPE_ERROR, _COST_UNIT = 30, 1 / 20, 1e4


@dataclass(frozen=True)
class Allotment:
    """A plan, as so many `copies` of each of the `options`, with its `value`; and a lower `bound` on all plans.

    `options` is None if no plan was found. A bound of +∞ proves that there is none, and one of −∞ says nothing.
    """

    options: OptionTable | None = None
    copies: IntArray | None = None
    value: float = math.inf
    bound: float = -math.inf
    duals: FloatArray | None = None  # the fall in the Lagrangian bound for each unit by which a limit is eased
    timed_out: bool = False

    @property
    def gap(self) -> float:
        return relative_gap(self.value, self.bound)

    def or_better(self, other: "Allotment") -> "Allotment":
        """With the other's plan, if that is better."""
        return replace(other, bound=self.bound, duals=self.duals) if other.value < self.value else self

    def raised_to(self, *bounds: float) -> "Allotment":
        return replace(self, bound=max([self.bound, *bounds]))

    def breaks(self, limit: Limit) -> bool:
        """Whether there is a plan, and it is past the limit."""
        total = _uses(self.options, limit) @ np.asarray(self.copies) if self.options else -math.inf
        return bool(total > limit.sign * limit.bound)


class Allocation:
    """Finds allotments for any goal and limits. The `table` keeps the points that each search adds.

    `counts` says how many equal rows each row of the table stands for. Without an `engine`, HiGHS is used, and picks
    simulated options in two stages. Without a `gap`, it is the usual one for so many rows.
    """

    def __init__(
        self,
        table: OptionTable,
        counts: IntArray,
        evaluate: Evaluate,
        engine: str | None,
        gap: float | None,
        time_limit: float,
    ) -> None:
        self.table, self._counts, self._evaluate, self._engine = table.finite(), counts, evaluate, engine
        self.simulated = any(sd.any() for sd in table.sd.values())
        # A small fleet is solved exactly; for a large one that could take very long, and gain next to nothing.
        # Nor are simulated metrics known to more digits than that.
        self.usual_gap = _ROUGH_GAP if counts.sum() > _SMALL_FLEET else FORMULA_ERROR
        if self.simulated or counts.sum() > _LARGE_FLEET:
            self.usual_gap = OPTIMALITY_GAP
        self.gap, self._gap_was_asked = self.usual_gap if gap is None else gap, gap is not None
        self._deadline = time.monotonic() + time_limit

    @property
    def has_open_cells(self) -> bool:
        return bool(self.table.is_open.any())

    @property
    def rough_gap(self) -> float:
        """The finest gap that is worth proving for a plan that only serves as a comparison."""
        return _ROUGH_GAP if self.has_open_cells else 0.0

    def best(self, goal: Objective, limits: Sequence[Limit], gap: float | None = None) -> Allotment:
        """The best plan, to within a relative gap."""
        gap = gap or self.gap
        if (found := self.lagrangian(goal, limits, gap)).bound == math.inf:
            return found
        # A limit that keeps the goal's own metric from getting better is itself a bound.
        on_the_goal = (each for each in limits if (each.metric, -each.sign) == (goal.metric, goal.sign))
        found = found.raised_to(*(goal.sign * each.bound for each in on_the_goal))
        plan, picked = self._plan(goal, limits, gap, np.ones(len(self.table), dtype=bool))
        found, is_late = found.or_better(plan), picked.timed_out
        if not self.has_open_cells:
            found = found.raised_to(picked.bound)
        for turn in range(_MOST_ROUNDS if self.has_open_cells else 0):
            enough = gap if self._gap_was_asked else max(gap, min(_FIRST_GAP * 10.0**turn, _SLOW_PROOF_GAP))
            if found.gap <= enough or is_late:
                break
            lowest = self._select(self._relaxation(goal, limits), enough)
            found = found.raised_to(lowest.bound)
            is_late = lowest.timed_out or time.monotonic() > self._deadline
            if lowest.copies is None or found.gap <= enough:
                break
            near = self._around(np.flatnonzero(lowest.copies))
            found = found.or_better(self._plan(goal, limits, gap, near)[0])
            if found.gap > enough and not self._split(near):
                break
        return replace(found, bound=min(found.bound, found.value), timed_out=is_late and found.gap > gap)

    def best_of_many(self, goal: Objective, limits: Sequence[Limit]) -> Allotment:
        """As `best`, for many unlike rows with several curves each. A curve that is not convex may leave a gap.

        The knapsack's relaxation by curves has no integer for a point, so a solver's cuts and heuristics work on what
        is hard: which curves fit the limits together. `best` then finds the points on those.

        Only a core is searched: the cells whose reduced cost is within `reach`. A plan with any other cell costs at
        least the Lagrangian bound plus `reach`, so the reach grows until that is no longer the weaker bound.
        """
        found = lagrangian = self.lagrangian(goal, limits, self.gap)
        if lagrangian.bound == math.inf or lagrangian.duals is None:
            return lagrangian
        allowed = self.gap * abs(lagrangian.bound) or TINY
        reach = _FIRST_REACH * allowed
        for _ in range(_MOST_CORES):
            core = self._core(goal, limits, lagrangian.duals, reach, _ENVELOPE_ERROR * allowed)
            seconds = max(self._deadline - time.monotonic(), 1.0)
            picked, ending = self._best_stretches(goal, limits, core, allowed / 2, seconds)
            outside = math.inf if core.all() else lagrangian.bound + reach
            found = found.raised_to(min(ending.bound, outside))
            if ending.found:
                table = self.table.taking(np.isin(self.table.stretch, picked))
                points = Allocation(table, self._counts, self._evaluate, self._engine, self.gap / 4, seconds)
                found = found.or_better(points.best(goal, limits))
            found = replace(found, timed_out=ending.timed_out)
            if ending.bound <= outside or ending.timed_out or found.gap <= self.gap:
                break
            # Just past the reach that would prove this plan, but in steps that keep the MILP small.
            reach = min(1.01 * (ending.value - lagrangian.bound), 10 * reach)
        return found

    def _core(
        self, goal: Objective, limits: Sequence[Limit], duals: FloatArray, reach: float, error: float
    ) -> np.ndarray:
        """The ends of the cells whose reduced cost is within `reach`, refined until the envelope is within `error`."""
        for turns_left in reversed(range(_MOST_CORE_PASSES)):
            table = self.table
            costs, floors = _penalised(table, _amounts(table, goal, limits), duals)
            near = floors <= np.minimum.reduceat(floors, row_starts(table.row))[table.row] + reach
            is_rough = np.minimum(costs, np.roll(costs, -1)) - floors > error
            if not turns_left or not self._split(near & is_rough):
                break
        return near | np.roll(near & table.is_open, 1)

    def _best_stretches(
        self, goal: Objective, limits: Sequence[Limit], core: np.ndarray, gap: float, seconds: float
    ) -> tuple[IntArray, Ending]:
        """The stretches that the relaxation by curves picks from the envelopes of a core, to an absolute `gap`."""
        relaxation = self._relaxation(goal, limits).taking(np.flatnonzero(core))
        rows, stretches = relaxation.rows, self.table.stretch[core]
        floors = np.vstack([relaxation.costs, relaxation.uses])
        least = np.minimum.reduceat(floors, row_starts(rows), axis=1)
        base = least.sum(axis=1)
        if ((rhs := relaxation.rhs - base[1:] + ROUNDING * np.abs(relaxation.rhs)) < 0).any():
            return stretches[:0], Ending(math.inf, math.inf, False)
        # As in `scaling.py`, each row's least amounts are set aside, and the rest is brought into the solver's range.
        sizes = np.maximum(np.append(_COST_UNIT * gap, rhs), TINY) / SIZE
        amounts = np.minimum((floors - least[:, rows]) / sizes[:, None], CAP)
        knapsack = Knapsack(rows, self._counts, amounts[0], amounts[1:], rhs / sizes[1:], curves=stretches, size=1)
        ending, shares = knapsack.solve(self._engine or HIGHS, Effort(0, gap / sizes[0], seconds))
        picked = stretches[:0] if shares is None else np.flatnonzero(np.bincount(stretches, shares) > 0.5)
        return picked, Ending(base[0] + sizes[0] * ending.value, base[0] + sizes[0] * ending.bound, ending.timed_out)

    def lagrangian(self, goal: Objective, limits: Sequence[Limit], gap: float) -> Allotment:
        """The Lagrangian bound and its duals, without a plan.

        The duals come from the tabulated options, and the bound from the floors at those duals. Cells are split until
        the floors fall short of the options by at most a quarter of the `gap`, in all.
        """
        rhs, best = right_hand_sides(limits), -math.inf
        most_options = len(self.table) + _MOST_ADDED * len(self._counts)
        for _ in range(_MOST_ROUNDS):
            table, amounts = self.table, _amounts(self.table, goal, limits)
            bound, duals = relaxed(Knapsack(table.row, self._counts, amounts[0], amounts[1:], rhs, table.is_open))
            if no_tabulated_plan := bound == math.inf and self.has_open_cells:  # one may still lie between the options
                bound, duals = relaxed(self._relaxation(goal, limits))
            if bound == math.inf or not self.has_open_cells:
                return Allotment(bound=bound, duals=duals)
            costs, floors = _penalised(table, amounts, duals)
            least_cost, least_floor = (np.minimum.reduceat(each, row_starts(table.row)) for each in (costs, floors))
            best = max(best, float(self._counts @ least_floor - duals @ rhs))
            allowed = max(gap, _FINEST_GAP) / 4 * abs(bound)
            if no_tabulated_plan or self._counts @ (least_cost - least_floor) <= allowed:
                break
            could_gain = floors < (least_cost - allowed / self._counts.sum())[table.row]
            if len(table) > most_options or time.monotonic() > self._deadline or not self._split(could_gain):
                break
        return Allotment(bound=float(best), duals=duals)

    def _plan(
        self, goal: Objective, limits: Sequence[Limit], gap: float, among: np.ndarray
    ) -> tuple[Allotment, Picked]:
        """The best plan among some options. Where a curve bulges, a blend uses more of a limit than its line shows.

        The limit is then tightened by twice the breach, and the options near the plan are tried again. Also returns
        what the last knapsack picked, whose bound holds for all plans only if no cell is open.
        """
        rhs, margin = right_hand_sides(limits), np.zeros(len(limits))
        is_stepped = self.simulated and not self.has_open_cells
        for _ in range(_MOST_REPAIRS):
            table = self.table.taking(among)
            joined = table.is_open & (table.spacing == CONTINUOUS)
            amounts = _amounts(table, goal, limits)
            knapsack = Knapsack(table.row, self._counts, amounts[0], amounts[1:], rhs - margin, joined)
            if (picked := self._select(knapsack, gap, table.curve if is_stepped else None)).copies is None:
                break
            places, taken = np.flatnonzero(among), np.flatnonzero(picked.copies)
            # Blends go last, since that is where `plus` puts the evaluated points that replace them.
            taken = taken[np.argsort(picked.blends[taken] > 0, kind="stable")]
            options = self.table.listing(places[taken])
            if len(blended := np.flatnonzero(picked.blends[taken] > 0)):
                points = envelope.between(table.point, taken[blended], picked.blends[taken[blended]])
                options = options.plus(blended, points[:, None], self._evaluate)
                options = options.listing(np.delete(np.arange(len(options)), blended))
            value, *uses = (each @ picked.copies[taken] for each in _amounts(options, goal, limits))
            if (breach := uses - rhs - _BREACH_BY_ROUNDING * np.abs(rhs)).max(initial=0) <= 0:
                return Allotment(options, picked.copies[taken], float(value)), picked
            margin += 2 * np.maximum(breach, 0) + (breach > 0) * _FINEST_GAP * np.abs(rhs)
            among = self._around(places[taken])
        return Allotment(), picked

    def _relaxation(self, goal: Objective, limits: Sequence[Limit]) -> Knapsack:
        """The knapsack on the lower envelopes."""
        table = self.table
        floors = np.array([table.floors(each) for each in _amounts(table, goal, limits)])
        return Knapsack(table.row, self._counts, floors[0], floors[1:], right_hand_sides(limits), table.is_open)

    def _select(self, knapsack: Knapsack, gap: float, stepped_curves: IntArray | None = None) -> Picked:
        """Solve a knapsack in the time that is left. `stepped_curves` are the options' curves, for `two_stage.py`."""
        seconds = self._deadline - time.monotonic()
        gap /= 2 if stepped_curves is None else 1  # the other half is left to the open cells
        return select(knapsack, self._engine or HIGHS, gap, seconds, None if self._engine else stepped_curves)

    def _around(self, options: IntArray) -> np.ndarray:
        """A mask of these options and their neighbours."""
        near = np.zeros(len(self.table), dtype=bool)
        near[np.clip(options[:, None] + _NEAR, 0, len(near) - 1)] = True
        return near

    def _split(self, cells: np.ndarray) -> bool:
        """Refine the open ones among the cells in a mask. Returns whether that gave any new option."""
        before = self.table
        self.table = before.split(np.flatnonzero(cells & before.is_open), self._evaluate)
        return len(self.table) > len(before)


def _uses(table: OptionTable, limit: Limit) -> FloatArray:
    """Each option's use of a limit. A simulated one is raised, so that the limit holds when the plan is measured."""
    return limit.sign * table.metrics[limit.metric] + CAUTION * table.sd.get(limit.metric, 0.0)


def _amounts(table: OptionTable, goal: Objective, limits: Sequence[Limit]) -> FloatArray:
    """A row of the options' costs, and one of their uses of each limit."""
    return np.array([goal.sign * table.metrics[goal.metric], *(_uses(table, each) for each in limits)])


def _penalised(table: OptionTable, amounts: FloatArray, duals: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each option's cost + duals · uses, and the least that this can be from there up to the next option."""
    terms = [weight * each for weight, each in zip([1, *duals], amounts, strict=True) if weight]
    costs = np.sum(terms, axis=0)
    floors = table.floors(costs)
    # In a cell far beyond the landmarks, only each term is known to be monotone, and not their sum.
    of_each_term = np.sum([np.minimum(each, np.roll(each, -1)) for each in terms], axis=0)
    least = np.where(envelope.is_wide(table.point), of_each_term, np.minimum(floors, np.roll(floors, -1)))
    return costs, np.where(table.is_open, least, costs)
