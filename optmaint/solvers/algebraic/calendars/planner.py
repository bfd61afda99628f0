"""Planning calendars: which intervals to offer to the MILP, and what its answer proves."""

import math
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from optmaint.errors import InputError
from optmaint.numerics import minimize
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem import Choice, Continuous, Limit, Variable
from optmaint.problem.structures import Calendars
from optmaint.solvers.algebraic import engines
from optmaint.solvers.algebraic.answer import Answer, Ending
from optmaint.solvers.algebraic.calendars.milp import SIZE, build, least_total, picked_pairs
from optmaint.solvers.algebraic.calendars.multiples import Multiples
from optmaint.solvers.algebraic.calendars.pairs import (
    Pairs,
    on_a_grid,
    on_one_calendar,
    on_separate_calendars,
    shortlisted,
)
from optmaint.solvers.algebraic.calendars.sites import Costs
from optmaint.solvers.algebraic.selection.scaling import CAP
from optmaint.solvers.search import no_optimum

MOST_PAIRS = 100_000
_MOST_NARROWINGS = 16
_ON_A_GRID = "under a limit that binds, only the replacement times on a grid around the plan are tried"


@dataclass(frozen=True)
class _Planner:
    costs: Costs
    variable: Variable
    engine: str
    gap: float
    deadline: float

    def solve(
        self, pairs: Pairs, limits: Sequence[Limit], gap: float, *, elastic: bool = False
    ) -> tuple[IntArray | None, Ending]:
        """The best plan among the pairs; or if `elastic`, the one that breaks the limits least."""
        if len(pairs.item) > MOST_PAIRS:
            raise InputError(
                f"leaves {len(pairs.item):,} ways to serve the components, and the limit is {MOST_PAIRS:,}; "
                "list fewer intervals, or drop the constraints",
                self.costs.calendars.decision,
            )
        size, margin, bound = least_total(pairs), 0.0, None
        while True:
            model = build(self.costs, pairs, limits, size, margin=margin, elastic=elastic)
            seconds = max(self.deadline - time.monotonic(), 2.0)
            ending = engines.minimise(model, self.engine, gap=gap, time_limit=seconds)
            if ending.found and ending.value > SIZE * CAP / 2 and not elastic:
                size *= ending.value / SIZE  # the plan holds a cost that was cut off
                continue
            bound = ending.bound * size / SIZE if bound is None else bound
            picked = picked_pairs(model) if ending.found else None
            if picked is None or elastic or not _breach(self.costs, pairs, picked, limits):
                return picked, ending._replace(bound=bound)
            margin = 30 * margin or 1e-8  # the plan met a limit by the solver's tolerance only

    def freely(self) -> tuple[Answer, float]:
        """The best plan without limits, and a bound that holds for every allowed interval."""
        costs, variable, bound = self.costs, self.variable, math.inf
        if costs.calendars.multiples:
            bases, bound = (multiples := Multiples(costs, variable)).best_base(self.gap / 2, self.deadline)
            pairs = on_one_calendar(costs, bases, multiples.dips)
        else:
            pairs, bound = shortlisted(costs, variable, self.gap, self.deadline)
        picked, ending = self.solve(pairs, [], self.gap / 2)
        if picked is None:
            return Answer(None, None, True), -math.inf
        intervals, multiples_, bound = pairs.calendar[picked], pairs.multiple[picked], min(bound, ending.bound)
        if isinstance(variable, Continuous) and not costs.calendars.multiples:
            intervals = _polished(costs, variable, intervals)
        policy, value = costs.calendars.policy(intervals, multiples_), costs.total(intervals, multiples_)
        if self._unbounded(intervals, multiples_, value):
            return Answer(policy, None, ending.timed_out, no_optimum("interval")), -math.inf
        if isinstance(variable, Continuous) and costs.calendars.jumps:
            reason = "the costs jump at whole periods, which the bound does not allow for"
            return Answer(policy, None, ending.timed_out, reason), -math.inf
        return Answer(policy, max(value - bound, 0) / (abs(value) or 1.0), ending.timed_out), bound

    def _unbounded(self, intervals: FloatArray, multiples: FloatArray, value: float) -> bool:
        """Whether the plan is at the start of the landmarks, and would do better still below them."""
        variable = self.variable
        if not isinstance(variable, Continuous) or variable.beyond[0] >= variable.low:
            return False
        first = (intervals * multiples <= 1.001 * variable.low) & (multiples == 1)
        if self.costs.calendars.multiples:
            shorter = self.costs.total(intervals / 2, np.where(first, 1, 2 * multiples))
        else:
            shorter = self.costs.total(np.where(first, intervals / 2, intervals), multiples)
        return bool(first.any()) and shorter < value - 1e-9 * abs(value)

    def under(self, limits: Sequence[Limit]) -> Answer:
        costs, variable = self.costs, self.variable
        pairs = on_a_grid(costs, variable, limits)
        picked, ending = self.solve(pairs, limits, self.gap / 2)
        if not costs.calendars.multiples and (
            isinstance(variable, Choice) or (len(pairs.sites) == variable.count - variable.never and not variable.tails)
        ):
            if picked is None:
                return Answer(None, 0.0 if ending.bound == math.inf else None, ending.timed_out, _ON_A_GRID)
            value = pairs.total(costs, picked)
            gap = max(value - ending.bound, 0) / (abs(value) or 1.0)
            return Answer(pairs.policy(costs, picked), gap, ending.timed_out)
        if picked is None and not ending.timed_out:
            if self._cannot_meet(limits):
                return Answer(None, 0.0, False)
            if (picked := self.solve(pairs, limits, 1e-3, elastic=True)[0]) is not None:
                pairs, picked = self._narrowed(pairs, picked, limits, elastic=True)
        if picked is None or _breach(costs, pairs, picked, limits):
            return Answer(None, None, ending.timed_out, _ON_A_GRID)
        pairs, picked = self._narrowed(pairs, picked, limits)
        return Answer(pairs.policy(costs, picked), None, ending.timed_out, _ON_A_GRID)

    def _cannot_meet(self, limits: Sequence[Limit]) -> bool:
        """Whether a bound shows that one limit, or their sum, is past reach on any intervals."""
        for some in [[limit] for limit in limits] + [list(limits)] * (len(limits) > 1):
            weights: dict[str, float] = defaultdict(float)
            for limit in some:
                weights[limit.metric] += limit.sign / (abs(limit.bound) or 1.0)
            room = sum(limit.sign * np.sign(limit.bound) for limit in some)
            if replace(self, costs=Costs(self.costs.calendars, weights)).freely()[1] > room + 1e-9:
                return True
        return False

    def _narrowed(
        self, pairs: Pairs, picked: IntArray, limits: Sequence[Limit], *, elastic: bool = False
    ) -> tuple[Pairs, IntArray]:
        """Solve again on grids around the plan. They hold the plan, so it can only improve.

        The steps are of many sizes, since a small move of one item may have to be made up by a large one of another.
        """
        costs, variable, stalls = self.costs, self.variable, 0

        def measure(pairs: Pairs, picked: IntArray) -> float:
            return _breach(costs, pairs, picked, limits) if elastic else pairs.total(costs, picked)

        reach = max((pairs.sites[-1] / pairs.sites[0]) ** (3 / len(pairs.sites)), 1.3) if len(pairs.sites) else 1.0
        for turn in range(_MOST_NARROWINGS):
            steps = 0.5 ** (np.arange(8) + turn * 0.382 % 1) / (1 + 7 * elastic * stalls)
            factors = reach ** np.concatenate([-steps, [0], steps])
            near = _allowed(variable, np.outer(pairs.calendar[picked], factors))
            before, sites = measure(pairs, picked), np.unique(near[np.isfinite(near)])
            if len(sites) == 0 or stalls == 3 or self.deadline - time.monotonic() < 1 or (elastic and not before):
                break
            if costs.calendars.multiples:
                served = (pairs.calendar * pairs.multiple)[picked]
                finer = on_one_calendar(costs, sites, [each * factors[np.isfinite(each * factors)] for each in served])
            else:
                useful = np.array([np.isin(sites, row) for row in near])
                finer = on_separate_calendars(costs, sites, costs.items(sites), useful)
            better, ending = self.solve(finer, limits, 1e-5, elastic=elastic)
            if better is None or ending.timed_out:
                break
            after = measure(finer, better)
            pairs, picked = (finer, better) if after < before else (pairs, picked)
            stalls += before - after < (0.01 if elastic else 1e-4) * abs(before)
        return pairs, picked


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
    planner = _Planner(Costs(calendars, weights), variable, engine, gap, time.monotonic() + time_limit)
    return planner.under(limits) if limits else planner.freely()[0]


def _allowed(variable: Variable, intervals: FloatArray) -> FloatArray:
    """The nearest intervals that may be used. "Never" stays as it is."""
    if isinstance(variable, Choice):
        listed = np.array(variable.values, dtype=float)
        nearest = listed[np.abs(np.log(listed / np.minimum(intervals, 1e300)[..., None])).argmin(axis=-1)]
    else:
        nearest = np.clip(intervals, min(variable.low, variable.beyond[0]), variable.high)
        nearest = nearest if isinstance(variable, Continuous) else np.round(nearest)
    return np.where(np.isinf(intervals), math.inf, nearest)


def _breach(costs: Costs, pairs: Pairs, picked: IntArray, limits: Sequence[Limit]) -> float:
    plan = pairs.calendar[picked], pairs.multiple[picked]
    return sum(max(each.excess(Costs(costs.calendars, {each.metric: 1}).total(*plan)), 0.0) for each in limits)


def _polished(costs: Costs, variable: Continuous, intervals: FloatArray) -> FloatArray:
    """Move each calendar from its site to the best interval nearby for its group."""
    moved = intervals.copy()
    for interval in np.unique(intervals[np.isfinite(intervals)]):
        members = np.flatnonzero(intervals == interval)

        def cost(points: FloatArray, members: IntArray = members) -> FloatArray:
            return sum((costs.item(int(item), points) for item in members), costs.opening(points))

        point, value = minimize.zoom(cost, max(interval / 1.05, variable.low), min(interval * 1.05, variable.high))
        moved[members] = point if value < cost(np.array([interval]))[0] else interval
    return moved
