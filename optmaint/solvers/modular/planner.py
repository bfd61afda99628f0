"""The best plan for a model made of independent parts, and how much of that is proved.

1. Search the tables: by `series` where the parts are in series, and else, or if a gap is left, by `branch_and_bound`.
2. While a better plan may lie beyond a default range, widen the tables and search again.
3. Of the plans that tie, take the cheapest, and prefer "never" to a time that is no better.
4. Claim the gap only if the tables covered all that the user allows, and the optimum is attained.
"""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import cast

import numpy as np

from optmaint.errors import SolverError
from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.tolerances import FORMULA_ERROR, OPTIMALITY_GAP, TINY
from optmaint.problem import Limit, Objective
from optmaint.problem.space.product import Product
from optmaint.solvers.algebraic.answer import Answer
from optmaint.solvers.algebraic.plans import Engine
from optmaint.solvers.modular import local, ties
from optmaint.solvers.modular.branch_and_bound import BranchAndBound, without_the_dominated
from optmaint.solvers.modular.goals import BoundedPlan, Goals, Pick, Plan, box_of, target_gap
from optmaint.solvers.modular.series import SeriesSearch, series_forms
from optmaint.solvers.modular.tables import PartTable, grid_of
from optmaint.solvers.modular.tabulation import Tabulation
from optmaint.solvers.search import OutOfBudgetError, Search, no_optimum

QUICK = 0.05  # the thoroughness of a search that is one of many, or whose tables are noisy
_FIRST_NODES, _MOST_NODES = 20, 1_500  # before and after the local search; fewer where there are over 8 parts
_PATIENCE = 6  # restarts of the local search that gain nothing
_MOST_BRANCHED = 60  # parts
# Shares of a time that is at the end of its range. If none is worse, the time is taken to have no optimum.
_EVER_SHORTER = np.array([0.5, 1e-3, 1e-6, 1e-12, 1e-24])
_SCORE_ROUNDING = 1e-11  # relative: what a score loses in being summed over many parts
_RANGES_CUT_SHORT = "the budget or the time limit ended the search before it had gone beyond a default range"


def usual_budget(space: Product) -> float:
    """The default budget of simulation, in horizons of one part: five for each point that gets a first run."""
    simulated = (family for its in space.families for family in its if not family.is_exact)
    return max(4_000, 5 * sum(family.count * (len(grid_of(family)) // 3 + 1) for family in simulated))


def is_affordable(search: Search) -> bool:
    """Whether the budget pays for a few points on every curve."""
    problem, families = search.problem, cast(Product, search.problem.space).families
    charged = [family for own in families for family in own if not (problem.is_noisy and family.is_exact)]
    points = sum(family.count * min(len(grid_of(family)), 4) for family in charged)
    cost_of_a_point = problem.least_effort if problem.is_noisy else 1 / len(families)
    return points * cost_of_a_point + 1 <= 0.8 * search.remaining


class Planner(Tabulation):
    """Picks an option from each table. `thoroughness` scales the work on a proof; `form` names the last search."""

    def __init__(self, search: Search, engine: Engine, thoroughness: float = 1.0) -> None:
        super().__init__(search)
        self._engine, self.form = engine, ""
        self._thoroughness = QUICK if search.problem.is_noisy else thoroughness

    def solve(self, objective: Objective, limits: Sequence[Limit]) -> tuple[Plan, Answer]:
        """The best plan, or else the one nearest to feasible, and what may be claimed for it."""
        goals, deadline = Goals(self.model, objective, limits), time.monotonic() + self._engine.time_limit
        found, cut_short = self._best(goals, deadline)
        assert found.plan
        plan, form, gap, tie_breaker = found.plan, self.form, found.gap, goals
        if plan.is_feasible:
            if objective.metric in self.model.complements:  # the gap must hold for the loss and for its complement
                gap *= max(abs(plan.score) / max(1 - abs(plan.score), TINY), 1)
            plan = ties.cheapest(goals, limits, plan, self.tables, lambda tied: self._best(tied, deadline)[0].plan)
            plan, self.form = self._with_never(goals, plan), form
            tie_breaker = ties.by_cost(goals, limits, plan) or goals
        reason = "the budget paid for only a few points on each curve" if self.is_coarse else None
        reason = self.caveat or reason or self._unattained(goals, plan, tie_breaker) or cut_short
        reason = reason or ("no bound was found" if math.isinf(gap) else "")
        policy = self.policy(plan) if plan.is_feasible else None
        return plan, Answer(policy, None if reason else gap, found.timed_out and gap > OPTIMALITY_GAP, reason)

    def _best(self, goals: Goals, deadline: float) -> tuple[BoundedPlan, str | None]:
        """Search and widen the tables in turn. Also returns the reason, if that had to stop early."""
        found, adds_variants = self._in_the_tables(goals, deadline), self._thoroughness >= 1
        try:
            while found.plan and not self.is_coarse:
                has_optimum = not self._unattained(goals, found.plan)
                if not self.widen_for(goals, found.plan, has_optimum=has_optimum, adds_variants=adds_variants):
                    break
                if time.monotonic() > deadline:
                    return found, _RANGES_CUT_SHORT
                wider = self._in_the_tables(goals, deadline)
                found = wider._replace(plan=found.plan.or_better(wider.plan))
        except OutOfBudgetError:
            return found, _RANGES_CUT_SHORT
        return found, None

    def _in_the_tables(self, goals: Goals, deadline: float) -> BoundedPlan:
        found, self.form = BoundedPlan(None), "MILP"
        # On the very edge of feasibility HiGHS may fail; the search for any structure does not.
        with suppress(OutOfBudgetError, SolverError):
            if forms := series_forms(goals):
                found = SeriesSearch(goals, forms, self.tables, self._engine, self._thoroughness).solve()
        may_close_gap = found.gap > OPTIMALITY_GAP and not found.timed_out and len(self.tables) <= _MOST_BRANCHED
        return self._in_any_structure(goals, found, deadline) if may_close_gap or not found.plan else found

    def _in_any_structure(self, goals: Goals, known: BoundedPlan, deadline: float) -> BoundedPlan:
        """A few nodes of branch and bound, which often suffice; then local search for an incumbent, and more nodes."""
        tables, rng = without_the_dominated(goals, self.tables), self.search.rng
        plan = local.polish(goals, tables, _greedy_plan(goals, tables, deadline).or_better(known.plan))
        patience, nodes = math.ceil(_PATIENCE * self._thoroughness), math.ceil(_MOST_NODES * self._thoroughness)
        if known.bound == math.inf or len(tables) > _MOST_BRANCHED:
            return known._replace(plan=local.explore(goals, tables, plan, rng, patience // 3 + 1, deadline))
        found, self.form = known._replace(plan=plan), "branch and bound"
        with suppress(OutOfBudgetError):
            tree = BranchAndBound(goals, tables, plan)
            found = tree.search(_FIRST_NODES, deadline)
            if found.gap > target_gap(tables) or not tree.best.is_feasible:
                patience = 1 if found.bound == math.inf else patience
                tree.best = local.explore(goals, tables, tree.best, rng, patience, deadline)
                found = tree.search(nodes * 8 // max(len(tables), 8), deadline)
        return found._replace(bound=max(found.bound, known.bound))

    def _with_never(self, goals: Goals, plan: Plan) -> Plan:
        """The plan with "never" in place of each time that is no better, in the objective or in cost."""
        cost = self.model.usual_cost
        criteria = [goals, Goals(self.model, Objective(cost, 1))] if cost else [goals]
        for part, (table, pick) in enumerate(zip(self.tables, plan.picks, strict=True)):
            never = np.flatnonzero((table.curve == pick.curve) & np.isinf(table.point))
            if pick.point == math.inf or not len(never):
                continue
            # The part's own cost rules out most at once, and may be too small to show in that of the whole.
            costs_more = cost and table.values[0, never[0]] > pick.features[0] * (1 + FORMULA_ERROR)
            if not costs_more and all(_signs(each, plan, part, table.values[:, never])[0] <= 0 for each in criteria):
                plan = goals.plan([*plan.picks[:part], Pick.of(table, never[0]), *plan.picks[part + 1 :]])
        return plan

    def _unattained(self, goals: Goals, plan: Plan, tie_breaker: Goals | None = None) -> str | None:
        """A message if there is no optimum: where a replacement or a test is free, a shorter time is always better."""
        for part, (curves, pick) in enumerate(zip(self._curves, plan.picks, strict=True)):
            family = curves.family(pick.curve)
            if not (plan.is_feasible and family.line and family.is_exact and not self.is_coarse):
                continue
            name, line = family.line
            is_open_below, is_short = line.beyond[0] < line.low, pick.point <= line.grid[len(line.grid) // 8]
            if not (is_open_below and is_short):
                continue
            with suppress(OutOfBudgetError):
                points = np.maximum(pick.point * _EVER_SHORTER, line.beyond[0])
                shorter = curves.at(np.full(len(points), pick.curve), points)
                signs = _signs(goals, plan, part, shorter)
                if tie_breaker and not signs.any():
                    # The part's own cost shows a gain that is lost in the rounding of the whole, but outweighs no loss.
                    signs = _signs(tie_breaker, plan, part, shorter) - 0.5 * (shorter[0] < pick.features[0])
                if (signs <= 0).all() and signs.any():
                    return no_optimum(name)
        return None


def _greedy_plan(goals: Goals, tables: Sequence[PartTable], deadline: float) -> Plan:
    """The best of a descent for each goal, from the options that would be best for it if every part were critical."""
    slopes, plans = goals.greatest_slopes(box_of(tables)), []
    for goal in range(len(goals.objectives)):
        options = [(own[goal] @ table.values).argmin() for table, own in zip(tables, slopes, strict=True)]
        plans.append(local.descend(goals, tables, goals.plan(list(map(Pick.of, tables, options))), deadline))
    return min(plans, key=lambda plan: plan.score)


def _signs(goals: Goals, plan: Plan, part: int, features: FloatArray) -> FloatArray:
    """Whether the score rises (1), falls (−1) or stays (0), with each column of `features` for one part."""
    score = goals.plan(plan.picks).score
    changes = np.nan_to_num(goals.scores(goals.values_with(plan, {part: features})) - score)
    return np.sign(changes) * (np.abs(changes) > _SCORE_ROUNDING * abs(score))
