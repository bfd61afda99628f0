"""Planning calendars: which intervals to offer to the MILP, and what its answer proves.

Without limits, `shortlist` or `Multiples` narrows all the allowed intervals down to a few, with a bound that holds
for the others too. The MILP picks among those few, and the answer has a proved gap.

Under limits an interval cannot be ruled out by its cost alone, so the MILP gets a grid.

1. If the grid has every allowed interval, the MILP's answer is proved.
2. If the grid has no feasible plan, a bound on the limits may prove that there is none. Otherwise the elastic MILP
   finds the least violation, and a local search tries to bring that to zero.
3. The same local search then lowers the cost. It solves the MILP on grids around the plan, and proves nothing.
"""

import functools
import math
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from optmaint.errors import InputError
from optmaint.numerics import minimize
from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.tolerances import FORMULA_ERROR, OPTIMALITY_GAP, TINY
from optmaint.problem import Choice, Continuous, Limit, Variable
from optmaint.problem.structures import Calendars
from optmaint.solvers.algebraic import engines
from optmaint.solvers.algebraic.answer import Answer, Ending
from optmaint.solvers.algebraic.calendars import candidates
from optmaint.solvers.algebraic.calendars.candidates import Pairs
from optmaint.solvers.algebraic.calendars.milp import build, least_total, plan_of
from optmaint.solvers.algebraic.calendars.multiples import Multiples
from optmaint.solvers.algebraic.calendars.sites import Costs
from optmaint.solvers.algebraic.selection.knapsack import SIZE
from optmaint.solvers.algebraic.selection.scaling import CAP
from optmaint.solvers.search import no_optimum

MOST_PAIRS = 100_000
_LEAST_SECONDS = 2.0  # for a MILP, even past the deadline, so that there is a plan to report
_FIRST_MARGIN, _MARGIN_GROWTH = 1e-8, 30  # by which limits are tightened, from well below the solver's tolerance
_ELASTIC_GAP = 1e-3  # the least violation on the first grid is only a start
_AT_THE_END = 1.001  # times the shortest interval of the default range, which a search reaches only nearly
_POLISH_REACH = 1.05  # the factor by which a calendar may move from its site

# The local search. Its steps are powers of a reach, which spans a few cells of the first grid.
_MOST_ROUNDS, _MOST_STALLS = 16, 3
_ROUND_GAP = OPTIMALITY_GAP / 10  # of its MILPs: finer than the gain below which a round has stalled
_LEAST_ELASTIC_GAIN = 0.01  # a violation that falls more slowly will not reach zero
_CELLS_REACHED, _LEAST_REACH = 3, 1.3
_STEP_SIZES = 8  # each half the last
_GOLDEN_SECTION = 0.382  # shifts the sizes in each round, so that no round repeats another's
_ZOOM = 7  # a feasible region that the steps keep missing is narrow, so each stall divides them by this much more
_ON_A_GRID = "under a limit that binds, only the replacement times on a grid around the plan are tried"


@dataclass(frozen=True)
class _Planner:
    """Minimises the `costs` under the `limits`, over the intervals that the `variable` allows."""

    costs: Costs
    variable: Variable
    limits: Sequence[Limit]
    engine: str
    gap: float
    deadline: float

    def without_limits(self) -> tuple[Answer, float]:
        """The best plan, and a bound that holds for every allowed interval. Half the gap is the MILP's."""
        costs, variable = self.costs, self.variable
        if costs.calendars.multiples:
            search = Multiples(costs, variable)
            bases, bound = search.best_base(self.gap / 2, self.deadline)
            pairs = candidates.on_one_calendar(costs, bases, search.minima)
        else:
            pairs, bound = candidates.shortlist(costs, variable, self.gap, self.deadline)
        plan, ending = self._solve(pairs, self.gap / 2)
        if plan is None:
            return Answer(None, None, True), -math.inf
        intervals, bound = plan.calendar, min(bound, ending.bound)
        if isinstance(variable, Continuous) and not costs.calendars.multiples:
            intervals = _polished(costs, variable, intervals)
        policy, value = costs.calendars.policy(intervals, plan.multiple), costs.total(intervals, plan.multiple)
        if isinstance(variable, Continuous) and _is_unattained(costs, variable, intervals, plan.multiple):
            return Answer(policy, None, ending.timed_out, no_optimum("interval")), -math.inf
        if isinstance(variable, Continuous) and costs.calendars.jumps:
            reason = "the costs jump at whole periods, which the bound does not allow for"
            return Answer(policy, None, ending.timed_out, reason), -math.inf
        return Answer(policy, _gap(value, bound), ending.timed_out), bound

    def under_limits(self) -> Answer:
        costs, variable = self.costs, self.variable
        pairs = candidates.on_a_grid(costs, variable, self.limits)
        plan, ending = self._solve(pairs, self.gap / 2)
        if not costs.calendars.multiples and _has_every_interval(variable, pairs.sites):
            if plan is None:
                return Answer(None, 0.0 if ending.bound == math.inf else None, ending.timed_out, _ON_A_GRID)
            return Answer(plan.policy(costs), _gap(plan.total(costs), ending.bound), ending.timed_out)
        if plan is None and not ending.timed_out:
            if self._is_proved_infeasible():
                return Answer(None, 0.0, False)
            nearest, _ = self._solve(pairs, _ELASTIC_GAP, elastic=True)
            plan = nearest and self._local_search(nearest, elastic=True)
        if plan is None or self._violation(plan):
            return Answer(None, None, ending.timed_out, _ON_A_GRID)
        return Answer(self._local_search(plan).policy(costs), None, ending.timed_out, _ON_A_GRID)

    def _solve(self, pairs: Pairs, gap: float, *, elastic: bool = False) -> tuple[Pairs | None, Ending]:
        """The best plan among the pairs; or if `elastic`, the one that violates the limits least."""
        if len(pairs.item) > MOST_PAIRS:
            raise InputError(
                f"leaves {len(pairs.item):,} ways to serve the components, and the limit is {MOST_PAIRS:,}; "
                "list fewer intervals, or drop the constraints",
                self.costs.calendars.decision,
            )
        size, margin, bound = least_total(pairs), 0.0, None
        while True:
            model = build(self.costs, pairs, self.limits, size, margin=margin, elastic=elastic)
            seconds = max(self.deadline - time.monotonic(), _LEAST_SECONDS)
            ending = engines.minimise(model, self.engine, gap=gap, time_limit=seconds)
            if ending.found and ending.value > SIZE * CAP / 2 and not elastic:
                size *= ending.value / SIZE  # the plan holds a cost that was cut off, so scale to it
                continue
            if bound is None:  # only that without a margin holds for the limits as they were given
                bound = ending.bound * size / SIZE
            plan = plan_of(model, pairs) if ending.found else None
            if plan is None or elastic or not self._violation(plan):
                return plan, ending._replace(bound=bound)
            margin = _MARGIN_GROWTH * margin or _FIRST_MARGIN  # the plan met a limit by the solver's tolerance only

    def _violation(self, plan: Pairs) -> float:
        """The sum of the limits' relative excesses, from the model's own formulas."""
        totals = (self.costs.of_metric(limit.metric).total(plan.calendar, plan.multiple) for limit in self.limits)
        return sum(max(limit.excess(total), 0.0) for limit, total in zip(self.limits, totals, strict=True))

    def _is_proved_infeasible(self) -> bool:
        """Whether no intervals meet some one limit, or the surrogate constraint that is the scaled sum of all."""
        singles = [[limit] for limit in self.limits]
        for limits in [*singles, self.limits] if len(singles) > 1 else singles:
            weights: dict[str, float] = defaultdict(float)
            for limit in limits:
                weights[limit.metric] += limit.sign / (abs(limit.bound) or 1.0)
            rhs = sum(limit.sign * np.sign(limit.bound) for limit in limits)
            _, least = replace(self, costs=Costs(self.costs.calendars, weights), limits=()).without_limits()
            if least > rhs + FORMULA_ERROR:
                return True
        return False

    def _local_search(self, plan: Pairs, *, elastic: bool = False) -> Pairs:
        """Lower a plan's cost, or if `elastic` its violation, by solving the MILP on grids around it.

        The steps are of many sizes, since a small move of one item may have to be made up by a large one of another.
        """
        value_of = self._violation if elastic else lambda plan: plan.total(self.costs)
        least_gain = _LEAST_ELASTIC_GAIN if elastic else OPTIMALITY_GAP
        grid, stalls = plan.sites, 0
        for turn in range(_MOST_ROUNDS):
            before = value_of(plan)
            is_done = stalls == _MOST_STALLS or (elastic and not before) or np.isinf(plan.calendar).all()
            if is_done or self.deadline - time.monotonic() < 1:
                break
            reach = max((grid[-1] / grid[0]) ** (_CELLS_REACHED / len(grid)), _LEAST_REACH)
            halvings = np.arange(_STEP_SIZES) + turn * _GOLDEN_SECTION % 1
            steps = 0.5**halvings / (1 + _ZOOM * stalls if elastic else 1)
            pairs = self._neighbourhood(plan, reach ** np.concatenate([-steps, [0], steps]))
            found, ending = self._solve(pairs, _ROUND_GAP, elastic=elastic)
            if found is None or ending.timed_out:
                break
            after = value_of(found)
            plan = found if after < before else plan
            stalls += before - after < least_gain * abs(before)
        return plan

    def _neighbourhood(self, plan: Pairs, factors: FloatArray) -> Pairs:
        """The pairs that move each item's calendar, and its own interval, by one of these factors."""
        costs, moved = self.costs, _nearest_allowed(self.variable, np.outer(plan.calendar, factors))
        sites = np.unique(moved[np.isfinite(moved)])
        if costs.calendars.multiples:
            times = np.outer(plan.calendar * plan.multiple, factors)
            return candidates.on_one_calendar(costs, sites, [own[np.isfinite(own)] for own in times])
        useful = np.array([np.isin(sites, own) for own in moved])
        return candidates.on_separate_calendars(costs, sites, costs.items(sites), useful)


def plan(
    calendars: Calendars,
    variable: Variable,
    weights: Mapping[str, float],
    limits: Sequence[Limit],
    *,
    engine: str,
    gap: float,
    time_limit: float,
) -> Answer:
    """Minimise the weighted metrics. Without limits the search covers every interval; with them, a grid."""
    planner = _Planner(Costs(calendars, weights), variable, limits, engine, gap, time.monotonic() + time_limit)
    return planner.under_limits() if limits else planner.without_limits()[0]


def _gap(value: float, bound: float) -> float:
    return max(value - bound, 0) / (abs(value) or 1.0)


def _has_every_interval(variable: Variable, sites: FloatArray) -> bool:
    return isinstance(variable, Choice) or (len(sites) == variable.count - variable.never and not variable.tails)


def _nearest_allowed(variable: Variable, intervals: FloatArray) -> FloatArray:
    """The nearest intervals that may be used. "Never" stays as it is."""
    if isinstance(variable, Choice):
        listed = np.array(variable.values, dtype=float)
        nearest = listed[np.abs(np.log(listed / np.minimum(intervals, 1 / TINY)[..., None])).argmin(axis=-1)]
    else:
        nearest = np.clip(intervals, min(variable.low, variable.beyond[0]), variable.high)
        nearest = nearest if isinstance(variable, Continuous) else np.round(nearest)
    return np.where(np.isinf(intervals), math.inf, nearest)


def _is_unattained(costs: Costs, variable: Continuous, intervals: FloatArray, multiples: FloatArray) -> bool:
    """Whether some items are at the lower end of a range that is open there, and half their intervals cost less."""
    at_the_end = (intervals * multiples <= _AT_THE_END * variable.low) & (multiples == 1)
    if variable.beyond[0] >= variable.low or not at_the_end.any():
        return False
    if costs.calendars.multiples:
        shorter = costs.total(intervals / 2, np.where(at_the_end, 1, 2 * multiples))
    else:
        shorter = costs.total(np.where(at_the_end, intervals / 2, intervals), multiples)
    value = costs.total(intervals, multiples)
    return shorter < value - FORMULA_ERROR * abs(value)


def _polished(costs: Costs, variable: Continuous, intervals: FloatArray) -> FloatArray:
    """Move each calendar from its site to the best interval nearby for its group."""
    moved = intervals.copy()
    for interval in np.unique(intervals[np.isfinite(intervals)]):
        members = np.flatnonzero(intervals == interval)
        cost = functools.partial(costs.group, members.tolist())
        low, high = max(interval / _POLISH_REACH, variable.low), min(interval * _POLISH_REACH, variable.high)
        point, value = minimize.zoom(cost, low, high)
        moved[members] = point if value < cost(np.array([interval]))[0] else interval
    return moved
