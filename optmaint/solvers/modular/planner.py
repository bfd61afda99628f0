"""The best plan for a model made of independent parts, and how much of that is proved."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import cast

import numpy as np

from optmaint.errors import SolverError
from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Limit, Objective
from optmaint.problem.modular import Modular
from optmaint.problem.space.product import Product
from optmaint.solvers.algebraic.answer import PROVED, Answer
from optmaint.solvers.algebraic.plans import Engine
from optmaint.solvers.modular import local, ties
from optmaint.solvers.modular.aims import Aims, Found, Pick, Plan, tolerance
from optmaint.solvers.modular.branch_and_bound import BranchAndBound, slopes_above, without_the_dominated
from optmaint.solvers.modular.series import Series, series_forms
from optmaint.solvers.modular.tables import Table, grid_of
from optmaint.solvers.modular.tabulation import Tabulation
from optmaint.solvers.search import OutOfBudgetError, Search, no_optimum

_FIRST_NODES, _MOST_NODES = 20, 1_500
_PATIENCE = 6
_MOST_BRANCHED = 60  # parts
# Shares of a time that is at the end of its range. If none is worse, the time is taken to have no optimum.
_EVER_SHORTER = np.array([0.5, 1e-3, 1e-6, 1e-12, 1e-24])
_RANGES_CUT_SHORT = "the budget or the time limit ended the search before it had gone beyond a default range"


def usual_budget(space: Product) -> float:
    """Of simulation, in horizons of one part."""
    simulated = (family for its in space.families for family in its if not family.is_exact)
    return max(4_000, 5 * sum(family.count * (len(grid_of(family)) // 3 + 1) for family in simulated))


def is_affordable(search: Search) -> bool:
    """Whether the budget pays for a few points on every curve."""
    families = [family for its in cast(Product, search.problem.space).families for family in its]
    points = [
        family.count * min(len(grid_of(family)), 4)
        for family in families
        if not (search.problem.is_noisy and family.is_exact)
    ]
    each = (
        search.problem.least_effort if search.problem.is_noisy else 1 / len(cast(Modular, search.problem.model).parts)
    )
    return sum(points) * each + 1 <= 0.8 * search.remaining


class Planner(Tabulation):
    """Picks from the tables. `thoroughness` scales the work on a proof."""

    def __init__(self, search: Search, engine: Engine, thoroughness: float = 1.0) -> None:
        super().__init__(search)
        self._engine, self.form = engine, ""
        self._thoroughness = 0.05 if search.problem.is_noisy else thoroughness

    def solve(self, objective: Objective, limits: Sequence[Limit]) -> tuple[Plan, Answer]:
        """The best plan or else the nearest miss, and the claim for it."""
        aims, deadline = Aims(self.model, objective, limits), time.monotonic() + self._engine.time_limit
        found, is_whole = self._best(aims, deadline)
        assert found.plan
        plan, form, last_aims = found.plan, self.form, aims
        if plan.is_feasible:
            cheapest = ties.cheapest(aims, limits, plan, self.tables, lambda tied: self._best(tied, deadline)[0].plan)
            plan, self.form = self._with_never(aims, cheapest), form
            last_aims = ties.by_cost(aims, limits, plan) or aims
        reason = self.doubt or ("the budget paid for only a few points on each curve" if self.is_thin else None)
        reason = reason or self._endless(aims, plan, last_aims) or (None if is_whole else _RANGES_CUT_SHORT)
        reason = reason or ("no bound was found" if math.isinf(found.gap) else None)
        gap = (
            found.gap * max(abs(found.plan.score) / max(1 - abs(found.plan.score), 1e-300), 1)
            if objective.metric in self.model.complements and plan.is_feasible
            else found.gap
        )
        answer = Answer(
            self.policy(plan) if plan.is_feasible else None,
            None if reason else gap,
            found.timed_out and gap > PROVED,
            reason or "",
        )
        return plan, answer

    def _best(self, aims: Aims, deadline: float) -> tuple[Found, bool]:
        """With whether the search went as far beyond the default ranges as it had to."""
        found = self._in_the_tables(aims, deadline)
        try:
            while found.plan and not self.is_thin and self._goes_on(aims, found.plan):
                if time.monotonic() > deadline:
                    return found, False
                wider = self._in_the_tables(aims, deadline)
                found = wider._replace(plan=found.plan.or_better(wider.plan))
        except OutOfBudgetError:
            return found, False
        return found, True

    def _goes_on(self, aims: Aims, plan: Plan) -> bool:
        has_no_optimum = self._endless(aims, plan) is not None
        return self.widen_for(aims, plan, has_no_optimum=has_no_optimum, narrows=self._thoroughness >= 1)

    def _in_the_tables(self, aims: Aims, deadline: float) -> Found:
        found, self.form = Found(None), "MILP"
        # On the very edge of what can be met, HiGHS may lose its way; the search for any structure does not.
        with suppress(OutOfBudgetError, SolverError):
            if forms := series_forms(aims):
                found = Series(aims, forms, self.tables, self._engine, self._thoroughness).solve()
        if not found.plan or (found.gap > PROVED and not found.timed_out and len(self.tables) <= _MOST_BRANCHED):
            found = self._in_any_structure(aims, found, deadline)
        return found

    def _in_any_structure(self, aims: Aims, known: Found, deadline: float) -> Found:
        tables = without_the_dominated(aims, self.tables)
        plan = min(self._starts(aims, tables, deadline), key=lambda each: each.score).or_better(known.plan)
        found = known._replace(plan=local.polish(aims, tables, plan))
        patience, nodes = math.ceil(_PATIENCE * self._thoroughness), math.ceil(_MOST_NODES * self._thoroughness)
        assert found.plan
        if known.bound == math.inf or len(tables) > _MOST_BRANCHED:
            return found._replace(
                plan=local.explore(aims, tables, found.plan, self.search.rng, patience // 3 + 1, deadline)
            )
        self.form = "branch and bound"
        with suppress(OutOfBudgetError):
            tree = BranchAndBound(aims, tables, found.plan)
            if (found := tree.search(_FIRST_NODES, deadline)).gap > tolerance(tables) or not tree.best.is_feasible:
                patience = 1 if found.bound == math.inf else patience
                tree.best = local.explore(aims, tables, tree.best, self.search.rng, patience, deadline)
                found = tree.search(nodes * 8 // max(len(tables), 8), deadline)
        return found._replace(bound=max(found.bound, known.bound))

    def _starts(self, aims: Aims, tables: Sequence[Table], deadline: float) -> Iterator[Plan]:
        """For each goal, the plan that would be best for it if every part were vital."""
        above = slopes_above(aims, *([end(table.features, axis=1) for table in tables] for end in (np.min, np.max)))
        for goal in range(len(aims.goals)):
            picks = [
                Pick.of(table, int((its[goal] @ table.features).argmin()))
                for table, its in zip(tables, above, strict=True)
            ]
            yield local.descend(aims, tables, aims.plan(picks), deadline)

    def _with_never(self, aims: Aims, plan: Plan) -> Plan:
        """The plan with "never" in place of each time that is no better."""
        for place, (table, pick) in enumerate(zip(self.tables, plan.picks, strict=True)):
            never = np.flatnonzero((table.curve == pick.curve) & np.isinf(table.point))
            if pick.point == math.inf or not len(never):
                continue
            # The part's own cost rules out most at once, and may be too small to show in that of the whole.
            costs_more = self.model.usual_cost and table.features[0, never[0]] > pick.features[0] * (1 + 1e-9)
            if not costs_more and self._is_as_good(aims, plan, place, table.features[:, never]):
                plan = aims.plan([*plan.picks[:place], Pick.of(table, never[0]), *plan.picks[place + 1 :]])
        return plan

    def _is_as_good(self, aims: Aims, plan: Plan, place: int, features: FloatArray) -> bool:
        """In the objective, and in cost."""
        cost = [Aims(self.model, Objective(self.model.usual_cost, 1), [])] if self.model.usual_cost else []
        return all(_changes(each, plan, place, features)[0] <= 0 for each in (aims, *cost))

    def _endless(self, aims: Aims, plan: Plan, then: Aims | None = None) -> str | None:
        """Where a replacement or a test is free, an ever shorter time is ever better. Ties go by the aims `then`."""
        for place, (curves, pick) in enumerate(zip(self._curves, plan.picks, strict=True)):
            family = curves.family(pick.curve)
            if not (plan.is_feasible and family.line and family.is_exact and not self.is_thin):
                continue
            name, line = family.line
            if line.beyond[0] >= line.low or pick.point > line.grid[len(line.grid) // 8]:
                continue
            with suppress(OutOfBudgetError):
                points = np.maximum(pick.point * _EVER_SHORTER, line.beyond[0])
                shorter = curves.at(np.full(len(points), pick.curve), points)
                changes = _changes(aims, plan, place, shorter)
                if then and not changes.any():
                    # The part's own cost shows a gain that is lost in the rounding of the whole.
                    changes = _changes(then, plan, place, shorter) - 0.5 * (shorter[0] < pick.features[0])
                if (changes <= 0).all() and changes.any():
                    return no_optimum(name)
        return None


def _changes(aims: Aims, plan: Plan, place: int, features: FloatArray) -> FloatArray:
    """Whether the score rises (1), falls (−1) or stays (0), with each column of `features` for one part."""
    score = aims.plan(plan.picks).score
    changes = np.nan_to_num(aims.scores(aims.varied(plan, {place: features})) - score)
    return np.sign(changes) * (np.abs(changes) > 1e-11 * abs(score))
