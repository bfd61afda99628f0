"""The best plan for a model made of independent parts, and how much of that is proved."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import cast

import numpy as np

from optmaint.errors import SolverError
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem import Decisions, Limit, Objective, Run
from optmaint.problem.modular import Family, Modular, Part, run_of
from optmaint.problem.space.product import Product
from optmaint.solvers.algebraic.answer import PROVED, Answer
from optmaint.solvers.algebraic.plans import Engine
from optmaint.solvers.modular import local
from optmaint.solvers.modular.aims import Aims, Found, Pick, Plan, tolerance
from optmaint.solvers.modular.branch_and_bound import BranchAndBound, slopes_above, without_the_dominated
from optmaint.solvers.modular.series import Series, series_forms
from optmaint.solvers.modular.simulated import Simulations
from optmaint.solvers.modular.tables import Curves, Source, Table, count_options, grid_of
from optmaint.solvers.search import SEARCHING, OutOfBudgetError, Search, no_optimum, thinned

_FIRST_NODES, _MOST_NODES = 20, 1_500
_PATIENCE = 6
_MOST_BRANCHED = 60  # parts
_FIRST_SHARE = 0.3  # of a budget of simulation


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


class Planner:
    """One part's evaluation costs its share of one of the whole model. `thoroughness` scales the work on a proof."""

    def __init__(self, search: Search, engine: Engine, thoroughness: float = 1.0) -> None:
        self.search, self.model, self._engine = search, cast(Modular, search.problem.model), engine
        self._thoroughness = 0.05 if search.problem.is_noisy else thoroughness
        families = cast(Product, search.problem.space).families
        self.doubt = next((family.doubt for its in families for family in its if family.doubt), None)
        self._share = 0 if search.problem.is_noisy else 1 / len(families)
        self._curves = [
            Curves(its, [self._source(part, each) for each in its])
            for part, its in zip(self.model.parts, families, strict=True)
        ]
        self.is_thin = 3 * count_options(families) * self._share + 1 > search.remaining
        self._streams = 0
        self._simulate_all()
        self.tables = self._tabulated()
        self.form = ""

    def _source(self, part: Part, family: Family) -> Source:
        def exact(variants: IntArray, points: FloatArray) -> FloatArray:
            self.search.pay(len(points) * self._share, keeping=self._share and 1)
            rows = part.features(family.decisions(variants, points))
            features = np.empty((len(rows), len(points)))
            for place, row in enumerate(rows):
                features[place] = row
            return features

        return exact if family.is_exact else Simulations(part, family)

    def _tabulated(self) -> list[Table]:
        most = math.inf
        if self.is_thin:
            lines = sum(each.count for its in self._curves for each in its.families if each.line)
            others = sum(its.starts[-1] for its in self._curves) - lines
            most = max(((0.6 * self.search.remaining - 1) / self._share - others) // max(lines, 1), 4)

        def grid(family: Family) -> FloatArray:
            points = grid_of(family)
            # The lowest landmarks are there for a proof, and seldom hold an optimum.
            return (
                points
                if len(points) <= most
                else np.append(thinned(points[len(points) // 4 : -1], int(most) - 1), points[-1])
            )

        tables = []
        for done, curves in enumerate(self._curves):
            tables.append(Table.of(curves, list(map(grid, curves.families)), joined=not self.is_thin))
            self.search.report(done / len(self._curves))
        self.is_thin &= any(
            table.curves.family(0).line or len(table.point) > table.curves.starts[-1] for table in tables
        )
        return tables

    def _simulations(self) -> Iterator[tuple[int, Simulations]]:
        return (
            (at, each)
            for at, curves in enumerate(self._curves)
            for each in curves.sources
            if isinstance(each, Simulations)
        )

    def _simulate(self, runs: Sequence[tuple[int, Simulations, int, int]], allowance: float) -> None:
        """On common random numbers."""
        if not runs:
            return
        search, self._streams = self.search, self._streams + 1
        effort = search.whole_effort(allowance / len(runs))
        run = Run(search.seed, (SEARCHING, search.repeat, self._streams), effort, search.problem.horizon)
        for part, simulations, variant, place in runs:
            search.pay(effort)
            simulations.add(variant, place, cast(Run, run_of(run, part)))

    def _simulate_all(self) -> None:
        for stride in (3, 12):
            runs = [
                (part, each, variant, place)
                for part, each in self._simulations()
                for variant in range(each.family.count)
                for place in each.first_places(stride)
            ]
            if len(runs) * self.search.problem.least_effort <= 0.6 * self.search.remaining:
                break
        self._simulate(runs, _FIRST_SHARE * self.search.remaining)

    def with_simulation(self, choose: Callable[[], Sequence[Plan]], cautions: Sequence[float]) -> None:
        """In each round, simulate further what is chosen when every estimate is moved by so many standard errors.

        The tables are left as the last caution says.
        """
        for done, caution in enumerate(cautions if any(self._simulations()) else (), 1):
            for _, simulations in self._simulations():
                simulations.caution = caution
            parts = {part for part, _ in self._simulations()}
            self.tables = [
                Table.of(each.curves, list(map(grid_of, each.curves.families))) if at in parts else each
                for at, each in enumerate(self.tables)
            ]
            if done < len(cautions):
                runs = list(
                    {
                        run[0:1] + run[2:] + (id(run[1]),): run for plan in choose() for run in self._runs_near(plan)
                    }.values()
                )
                with suppress(OutOfBudgetError):
                    self._simulate(runs, self.search.remaining / (len(cautions) - done))

    def _runs_near(self, plan: Plan) -> Iterator[tuple[int, Simulations, int, int]]:
        for part, (curves, pick) in enumerate(zip(self._curves, plan.picks, strict=True)):
            place = curves.place_of(pick.curve)
            if isinstance(source := curves.sources[place], Simulations):
                yield from (
                    (part, source, pick.curve - curves.starts[place], at) for at in source.places_near(pick.point)
                )

    def policy(self, plan: Plan) -> Decisions:
        own = {
            name: each
            for curves, pick in zip(self._curves, plan.picks, strict=True)
            for name, each in curves.policy(*pick[:2]).items()
        }
        return {name: own[name] for name in self.search.problem.space.names if name in own}

    def solve(self, objective: Objective, limits: Sequence[Limit]) -> tuple[Plan, Answer]:
        """The best plan or else the nearest miss, and the claim for it."""
        aims, deadline = Aims(self.model, objective, limits), time.monotonic() + self._engine.time_limit
        found, self.form = Found(None), "MILP"
        # On the very edge of what can be met, HiGHS may lose its way; the search for any structure does not.
        with suppress(OutOfBudgetError, SolverError):
            if forms := series_forms(aims):
                found = Series(aims, forms, self.tables, self._engine, self._thoroughness).solve()
        if not found.plan or (found.gap > PROVED and not found.timed_out and len(self.tables) <= _MOST_BRANCHED):
            found = self._in_any_structure(aims, found, deadline)
        assert found.plan
        plan = self._tidied(aims, objective, limits, found.plan) if found.plan.is_feasible else found.plan
        reason = self.doubt or ("the budget paid for only a few points on each curve" if self.is_thin else None)
        reason = reason or self._endless(aims, plan) or ("no bound was found" if math.isinf(found.gap) else None)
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

    def _tidied(self, aims: Aims, objective: Objective, limits: Sequence[Limit], plan: Plan) -> Plan:
        """What the objective leaves open goes by cost; and "never" takes the place of a time that is no better."""
        cost, goal = self.model.usual_cost, aims.goals[0]
        if cost and objective != Objective(cost, 1):
            second = Aims(
                self.model, Objective(cost, 1), [*limits, Limit(goal.metric, goal.sign * plan.score, goal.sign)]
            )
            if (start := second.plan(plan.picks)).values[0]:
                plan = aims.plan(local.polish(second, self.tables, local.descend(second, self.tables, start)).picks)
        for place, (table, pick) in enumerate(zip(self.tables, plan.picks, strict=True)):
            never = np.flatnonzero((table.curve == pick.curve) & np.isinf(table.point))
            if pick.point < math.inf and len(never) and self._is_as_good(aims, plan, place, table.features[:, never]):
                plan = aims.plan([*plan.picks[:place], Pick.of(table, never[0]), *plan.picks[place + 1 :]])
        return plan

    def _is_as_good(self, aims: Aims, plan: Plan, place: int, features: FloatArray) -> bool:
        """In the objective, and in cost."""
        cost = self.model.usual_cost
        if cost and features[0, 0] > plan.picks[place].features[0] * (1 + 1e-9):
            return False
        return bool(aims.scores(aims.varied(plan, {place: features}))[0] <= plan.score + 1e-11 * abs(plan.score))

    def _endless(self, aims: Aims, plan: Plan) -> str | None:
        """Where a replacement or a test is free, an ever shorter time is ever better."""
        for place, (curves, pick) in enumerate(zip(self._curves, plan.picks, strict=True)):
            family = curves.family(pick.curve)
            if plan.is_feasible and family.line and family.is_exact and not self.is_thin:
                name, line = family.line
                if line.beyond[0] < line.low and pick.point <= line.grid[len(line.grid) // 8]:
                    shorter = curves.at(np.array([pick.curve]), np.array([pick.point / 2]))
                    if aims.scores(aims.varied(plan, {place: shorter}))[0] <= plan.score + 1e-11 * abs(plan.score):
                        return no_optimum(name)
        return None
