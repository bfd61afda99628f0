"""Parts in series, by branch and bound over MILPs, with a proved gap.

Let part i fail with chance qᵢ. Its hazard is hᵢ = −ln(1 − qᵢ), and hazards add up: some part fails with chance
1 − e^−H, where H = Σ hᵢ. A model may have several such chances, each with an H. Every goal is then

    g = Σ cᵢ  +  Σ weight · (1 − e^−H)  +  Σ weight · R · e^−H,        R = Σ rateᵢ / (1 − qᵢ)

where the last kind of term counts how often the system fails. Only the sums Σ cᵢ, H and R depend on the options.

1 − e^−H is concave, so on an interval of H its chord lies below it. With chords in place of the curves, a node is

    minimise    constant₀ + Σᵢⱼ a₀ᵢⱼ yᵢⱼ
    subject to  constantₖ + Σᵢⱼ aₖᵢⱼ yᵢⱼ ≤ rhsₖ     for each limit k
                Σⱼ yᵢⱼ = 1                          for each part i, where yᵢⱼ is 1 if it takes option j

which is a multiple-choice knapsack. Branching splits the interval of an H (Falk and Soland, 1969).

The knapsack does not hold H to the node's interval. Its optimum is still a bound for the node: the node's plans are
among those that it minimises over, and the chords understate each of them. The plan that it picks, inside the interval
or not, is evaluated exactly and tried as the incumbent. `Allocation` solves it, and covers the policies between the
tabulated options too.

The search ends when no node can beat the incumbent by more than the gap, or at a limit on nodes or time. Throughout,
`near` is the sums at the last plan that a node or its parent picked.
"""

import heapq
import itertools
import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from optmaint.numerics.arrays import FloatArray, with_limits
from optmaint.numerics.tolerances import OPTIMALITY_GAP, ROUNDING
from optmaint.problem import Limit, Objective
from optmaint.problem.modular import SeriesForm
from optmaint.solvers.algebraic.plans import Engine
from optmaint.solvers.algebraic.selection.allocation import Allocation
from optmaint.solvers.modular.goals import BoundedPlan, Goals, Pick, Plan, cutoff, target_gap
from optmaint.solvers.modular.local import polish
from optmaint.solvers.modular.tables import PartTable
from optmaint.solvers.options import OptionTable

_SURE_HAZARD, _LEAST_SURVIVAL = 40.0, 1e-17  # at which failure is certain, in double precision
_UNLIMITED_HAZARD = 1e6  # the right-hand side of a limit that even certain failure meets
_NARROW = 0.1  # the width of an interval of H below which a rate's term is tilted; see `Relaxation.linear`
# The least gap to aim for if a term has a rate, whose error falls with an interval's width and not with its square.
_GAP_WITH_RATES = OPTIMALITY_GAP / 5
_NEGLIGIBLE = 1e-3  # of the gap: a relaxation error that is not worth a branch
_BRANCH_MARGIN = 0.2  # of an interval: with rates, both children must be narrower by this much
_MOST_NODES, _LEAST_NODES = 150, 25  # the limit on nodes at a `thoroughness` of 1, and the lowest such limit
_FEW_PARTS = 6  # beyond which `Allocation.best_of_many` is quicker than `best`
_OBJECTIVE = Objective("0", 1)  # the allocation knows the goals by their numbers


def series_forms(goals: Goals) -> list[SeriesForm] | None:
    """The form of each goal. None unless the parts are in series, and no goal asks for more failures."""
    forms = [goals.model.series_form(goal.metric) for goal in goals.objectives]
    suit = all(form and (goal.sign > 0 or not form.terms) for goal, form in zip(goals.objectives, forms, strict=True))
    return list(filter(None, forms)) if suit else None


class _Term(NamedTuple):
    """One term of a goal: weight · (1 − e^−H), or with a rate, weight · R · e^−H."""

    goal: int
    weight: float
    hazard: int  # which H
    rate: int | None  # the place of its R among the sums, if it has one


class Relaxation:
    """Linear underestimates of the goals, in the sums over the parts: each goal's Σ c, then each H, then each R."""

    def __init__(self, goals: Goals, forms: Sequence[SeriesForm]) -> None:
        self._goals, self._forms = goals, forms
        terms = [(goal, term) for goal, form in enumerate(forms) for term in form.terms]
        self._chances = list(dict.fromkeys(tuple(term.chances) for _, term in terms))
        self._rates = [(term.rates, term.chances) for _, term in terms if term.rates is not None]
        self.has_rates = bool(self._rates)
        self.hazards = slice(len(forms), len(forms) + len(self._chances))
        rates = itertools.count(self.hazards.stop)
        self.terms = [
            _Term(goal, weight, self._chances.index(tuple(chances)), None if rate_rows is None else next(rates))
            for goal, (weight, chances, rate_rows) in terms
        ]
        # The weight of each goal that is one chance and nothing else. Its H stands in for it, with no error.
        self._lone_chances = {
            goal: form.terms[0].weight
            for goal, form in enumerate(forms)
            if form.row is None and len(form.terms) == 1 and form.terms[0].rates is None
        }
        self.nonlinear_terms = [term for term in self.terms if term.goal not in self._lone_chances]

    @with_limits
    def summands(self, part: int, features: FloatArray) -> FloatArray:
        """What a part adds to each sum (a row), for each column of features."""
        forms = zip(self._goals.objectives, self._forms, strict=True)
        costs = [0 * features[0] if form.row is None else goal.sign * features[form.row] for goal, form in forms]
        hazards = [np.fmin(-np.log1p(-features[rows[part]]), _SURE_HAZARD) for rows in self._chances]
        rates = [
            features[rate_rows[part]] / np.maximum(1 - features[chance_rows[part]], _LEAST_SURVIVAL)
            for rate_rows, chance_rows in self._rates
        ]
        return np.array([*costs, *hazards, *rates])

    def sums_of(self, plan: Plan) -> FloatArray:
        summands = (self.summands(part, np.array(pick.features)[:, None]) for part, pick in enumerate(plan.picks))
        return np.ravel(sum(summands))

    @with_limits
    def linear(self, low: FloatArray, high: FloatArray, near: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each goal's constant and slopes, and each limit's right-hand side less its constant.

        They are nowhere above the goals while each H is between its `low` and `high`. Where those two are equal, a
        chance gets its tangent, which lies above it at every other H.

        A rate's term is bounded by R e^−high, which no longer falls with H. On a narrow interval it is *tilted*: given
        the slope in H that the true term has at the R in `near`, at the price of a slightly lower value.
        """
        count = len(self._forms)
        constants, slopes, rhs = np.zeros(count), np.eye(count, len(near)), np.append(0.0, self._goals.rhs)
        for goal, weight, hazard, rate in self.terms:
            start, width, column = low[hazard], high[hazard] - low[hazard], self.hazards.start + hazard
            if goal in self._lone_chances:
                slopes[goal, column] = 1.0
                rhs[goal] = np.fmin(-np.log1p(-rhs[goal] / weight), _UNLIMITED_HAZARD)
            elif rate is None:  # the chord, or on an interval of no width the tangent
                slope = weight * math.exp(-start) * (-math.expm1(-width) / width if width > 0 else 1.0)
                constants[goal] -= weight * math.expm1(-start) + slope * start
                slopes[goal, column] += slope
            else:  # R e^−H ≥ R e^−high − tilt · (H − low), for any tilt that is not negative
                slope = weight * math.exp(-high[hazard])
                tilt = slope * near[rate] * (width < _NARROW)
                slopes[goal, rate] += slope
                slopes[goal, column] -= tilt
                constants[goal] += tilt * start
        return constants, slopes, (rhs - constants)[1:]

    def tangent(self, total: Any, plan: Plan) -> Any:
        """The objective as a linear expression that is exact at the plan, for the export to Pyomo.

        `total` is the objective as `linear` gives it. That is H, if the objective is one chance and nothing else.
        """
        if 0 not in self._lone_chances:
            return total
        hazard = float(self.sums_of(plan)[self.hazards][0])
        return self._lone_chances[0] * (math.exp(-hazard) * (total - hazard) - math.expm1(-hazard))

    def objective(self, total: float) -> float:
        """The objective's value, from the `total` that `linear` gives for it, which may be its H."""
        is_hazard = 0 in self._lone_chances and total < math.inf
        return -self._lone_chances[0] * math.expm1(-max(total, 0)) if is_hazard else total


class SeriesSearch:
    """Best-first branch and bound. A node is an interval from `low` to `high` for each H."""

    def __init__(
        self,
        goals: Goals,
        forms: Sequence[SeriesForm],
        tables: Sequence[PartTable],
        engine: Engine,
        thoroughness: float,
    ) -> None:
        relaxation = Relaxation(goals, forms)
        if not relaxation.has_rates:  # then every goal rises with every sum
            tables = [table.undominated(relaxation.summands(at, table.values)) for at, table in enumerate(tables)]
        self._goals, self._relaxation, self._tables, self._engine = goals, relaxation, tables, engine
        self._deadline, self._timed_out = time.monotonic() + engine.time_limit, False
        self._gap = max(target_gap(tables), _GAP_WITH_RATES * relaxation.has_rates)
        self._most_nodes = max(round(_MOST_NODES * thoroughness), _LEAST_NODES)
        self._summands = [relaxation.summands(part, table.values) for part, table in enumerate(tables)]
        self._least_sums = np.sum(list(map(_least, tables, self._summands)), axis=0)
        self._best: Plan | None = None
        self._last: Allocation | None = None
        by_part = zip(tables, self._summands, strict=True)
        self._options = OptionTable.stacked([replace(table, values=summands) for table, summands in by_part])

    def solve(self) -> BoundedPlan:
        """The best plan that is found, and a lower bound on all feasible ones."""
        low = self._least_sums[self._relaxation.hazards]
        # The tangents at the least hazards give a first incumbent. If no term is nonlinear, this node is exact.
        near, bound = self._solve_node(low, low, self._least_sums)
        if self._relaxation.nonlinear_terms:
            bound = self._branch_and_bound(low, self._highest_hazards(), self._least_sums if near is None else near)
        return BoundedPlan(self._best and polish(self._goals, self._tables, self._best), bound, self._timed_out)

    def _branch_and_bound(self, low: FloatArray, high: FloatArray, near: Any) -> float:
        """Search the tree from this root, and return the least bound of its leaves."""
        serials, pruned_bound = itertools.count(), math.inf
        queue = [(-math.inf, next(serials), low, high, near)]
        for _ in range(self._most_nodes):
            if not queue or queue[0][0] >= cutoff(self._best, self._gap) or self._timed_out:
                break
            bound, _, low, high, near = heapq.heappop(queue)
            if len(self._relaxation.nonlinear_terms) > 1:
                bound = max(bound, self._dual_bound(low, high, near))
            if bound < cutoff(self._best, self._gap):
                near, milp_bound = self._solve_node(low, high, near)
                bound = max(bound, milp_bound)
            if near is None or bound >= cutoff(self._best, self._gap) or not (cut := self._branching(low, high, near)):
                pruned_bound = min(pruned_bound, bound)
                continue
            is_split, point = np.arange(len(low)) == cut[0], cut[1]
            heapq.heappush(queue, (bound, next(serials), low, np.where(is_split, point, high), near))
            heapq.heappush(queue, (bound, next(serials), np.where(is_split, point, low), high, near))
        return min([pruned_bound, *(node[0] for node in queue)])

    @with_limits
    def _highest_hazards(self) -> FloatArray:
        """Bound tightening: no H is so large that its term alone uses up the slack of a limit, or of the incumbent."""
        hazards = self._relaxation.hazards
        by_part = zip(self._tables, self._summands, strict=True)
        high = np.sum([-table.floors(-summands[hazards]).min(axis=1) for table, summands in by_part], axis=0)
        low = self._least_sums[hazards]
        slack = np.append(cutoff(self._best, 0), self._goals.rhs) - self._least_sums[: hazards.start]
        chances = [term for term in self._relaxation.terms if term.rate is None]
        for goal, weight, hazard, _ in chances:
            slack[goal] += weight * math.expm1(-low[hazard])
        for goal, weight, hazard, _ in chances:
            greatest_chance = max(slack[goal], 0) / weight - math.expm1(-low[hazard])
            high[hazard] = np.fmin(high[hazard], -np.log1p(-greatest_chance))
        return np.maximum(high, low)

    def _branching(self, low: FloatArray, high: FloatArray, near: FloatArray) -> tuple[int, float] | None:
        """The H with the largest relaxation error at the node's plan, and where to split it. None if all are small."""
        errors, at_plan = np.zeros(len(low)), np.clip(near[self._relaxation.hazards], low, high)
        scales = self._goals.scales_at(self._best)
        for goal, weight, hazard, rate in self._relaxation.nonlinear_terms:
            start, end, here = low[hazard], high[hazard], at_plan[hazard]
            if rate is not None:
                errors[hazard] += weight * near[rate] * (math.exp(-start) - math.exp(-end)) / scales[goal]
            elif end > start:
                chord = math.expm1(start - end) * (here - start) / (end - start)
                errors[hazard] += weight * math.exp(-start) * (chord - math.expm1(start - here)) / scales[goal]
        if errors[worst := int(errors.argmax())] <= _NEGLIGIBLE * self._gap:
            return None
        if not self._relaxation.has_rates:  # a chord is exact at its ends, so both children are exact at the plan
            return worst, float(at_plan[worst])
        # A rate's error is largest where H is low, so a long interval is split near its start, and never at an end.
        start, end = low[worst], min(high[worst], 4 * low[worst] + 1)
        margin = (end - start) * _BRANCH_MARGIN
        return worst, float(np.clip(at_plan[worst], start + margin, end - margin))

    def _allocation(self, slopes: FloatArray) -> Allocation:
        """The knapsack whose goals are these slopes times the sums.

        Its table carries the summands too, so that the next one can begin with the points that this one adds.
        """

        def with_goals(summands: FloatArray) -> FloatArray:
            return np.vstack([slopes @ summands, summands])

        def evaluate(options: OptionTable, points: FloatArray) -> FloatArray:
            summands = []
            for part in np.unique(options.row):
                own = options.row == part
                features = self._tables[part].curves.evaluate(options.listing(own), points[own])
                summands.append(self._relaxation.summands(part, features))
            return with_goals(np.hstack(summands))

        table = self._last.table if self._last else self._options
        values = with_goals(table.values[-slopes.shape[1] :])
        options = replace(table, values=values, names=tuple(map(str, range(len(values)))))
        seconds, counts = max(self._deadline - time.monotonic(), 0.01), np.ones(len(self._tables), dtype=int)
        self._last = Allocation(options, counts, evaluate, self._engine.name, self._gap / 3, seconds)
        return self._last

    def _dual_bound(self, low: FloatArray, high: FloatArray, near: FloatArray) -> float:
        """A quick Lagrangian bound that also holds each H to its interval, which the MILP does not."""
        constants, slopes, rhs = self._relaxation.linear(low, high, near)
        hazards = np.eye(len(near))[self._relaxation.hazards]
        limits = _limits(np.append(rhs, [high * (1 + ROUNDING), -low * (1 - ROUNDING)]))
        allocation = self._allocation(np.vstack([slopes, hazards, -hazards]))
        bound = allocation.lagrangian(_OBJECTIVE, limits, allocation.gap).bound
        return self._relaxation.objective(constants[0] + bound)

    def _solve_node(self, low: FloatArray, high: FloatArray, near: FloatArray) -> tuple[FloatArray | None, float]:
        """Solve a node's MILP, and try its plan as the incumbent. Returns that plan's sums, if any, and the bound."""
        constants, slopes, rhs = self._relaxation.linear(low, high, near)
        is_hard = len(rhs) and len(self._tables) > _FEW_PARTS and self._options.is_open.any()
        allocation = self._allocation(slopes)
        found = (allocation.best_of_many if is_hard else allocation.best)(_OBJECTIVE, _limits(rhs))
        self._timed_out |= found.timed_out or time.monotonic() > self._deadline
        bound = self._relaxation.objective(constants[0] + found.bound)
        if found.options is None:
            return None, bound
        order = np.argsort(found.options.row)
        curves, points = found.options.curve[order], found.options.point[order]
        picks = [
            Pick(int(curve), float(point), table.curves.at(curve[None], point[None])[:, 0].tolist())
            for table, curve, point in zip(self._tables, curves, points, strict=True)
        ]
        plan = self._goals.plan(picks)
        near = self._relaxation.sums_of(plan)
        if plan.values[0] < cutoff(self._best, self._gap):
            plan = polish(self._goals, self._tables, plan) if len(rhs) else plan
            self._best = plan.or_better(self._best)
            # A chord understates, so its plan may break a limit. The tangent at that plan overstates, so try it too.
            if not plan.is_feasible and (high > low).any():
                self._solve_node(near[self._relaxation.hazards], near[self._relaxation.hazards], near)
        return near, bound


def _least(table: PartTable, summands: FloatArray) -> FloatArray:
    """A lower bound on each row along the table's curves. A row that is nowhere negative in the table stays so."""
    return np.maximum(table.floors(summands).min(axis=1), np.minimum(summands.min(axis=1), 0))


def _limits(rhs: FloatArray) -> list[Limit]:
    """Upper limits on an allocation's metrics "1", "2" and so on. Its metric "0" is the objective."""
    return [Limit(str(place), bound, 1) for place, bound in enumerate(rhs.tolist(), 1)]
