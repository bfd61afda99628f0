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
from optmaint.solvers.modular import local, range_ends, ties
from optmaint.solvers.modular.aims import Aims, Found, Pick, Plan, tolerance
from optmaint.solvers.modular.branch_and_bound import BranchAndBound, slopes_above, without_the_dominated
from optmaint.solvers.modular.range_ends import End
from optmaint.solvers.modular.series import Series, series_forms
from optmaint.solvers.modular.simulated import Simulations
from optmaint.solvers.modular.tables import Curves, Source, Table, count_options, grid_of
from optmaint.solvers.search import SEARCHING, OutOfBudgetError, Search, no_optimum, thinned

_FIRST_NODES, _MOST_NODES = 20, 1_500
_PATIENCE = 6
_MOST_BRANCHED = 60  # parts
_FIRST_SHARE = 0.3  # of a budget of simulation
_STRIDE = 3  # between the points of a simulated curve that get a first run
# Shares of a time that is at the end of its range. If none is worse, the time is taken to have no optimum.
_EVER_SHORTER = np.array([0.5, 1e-3, 1e-6, 1e-12, 1e-24])
_RANGES_CUT_SHORT = "the budget or the time limit ended the search before it had gone beyond a default range"
_Runs = list[tuple[int, Simulations, int, int]]  # each a part, its simulations, a variant and a place in their grid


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
        self._expanded: set[tuple[int, int]] = set()  # the parts and curves around which variants were added
        # Where the simulated families should go on, in the next round.
        self._simulated_ends: dict[End, None] = {}
        self._simulated_curves: dict[tuple[int, int], None] = {}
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

    def _simulate(self, runs: _Runs, allowance: float) -> None:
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
        for stride in (_STRIDE, 4 * _STRIDE):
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
            for part in {part for part, _ in self._simulations()}:
                self._tabulate_again(part)
            if done < len(cautions):
                plans, allowance = choose(), self.search.remaining / (len(cautions) - done)
                runs = self._widen_simulated()
                runs += dict.fromkeys(run for plan in plans for run in self._runs_near(plan))
                with suppress(OutOfBudgetError):
                    self._simulate(runs, allowance)

    def _tabulate_again(self, part: int) -> None:
        curves = self._curves[part]
        self.tables[part] = Table.of(curves, list(map(grid_of, curves.families)))

    def _set_family(self, part: int, place: int, family: Family, source: Source) -> None:
        """In place of one, or after the last, so that every plan's curves keep their numbers."""
        families, sources = list(self._curves[part].families), list(self._curves[part].sources)
        families[place : place + 1], sources[place : place + 1] = [family], [source]
        self._curves[part] = Curves(families, sources)

    def _widen(self, end: End) -> tuple[Family, Source]:
        curves = self._curves[end.part]
        family = range_ends.widened(curves.families[end.family], is_upper=end.is_upper)
        self._set_family(end.part, end.family, family, curves.sources[end.family])
        return family, curves.sources[end.family]

    def _add_variants(self, part: int, curve: int) -> Source | None:
        """Those around a curve, as a new family; None if there are no more."""
        curves, place = self._curves[part], self._curves[part].place_of(curve)
        if (part, curve) in self._expanded or not (more := curves.family(curve).around(curve - curves.starts[place])):
            return None
        self._expanded.add((part, curve))
        self._set_family(part, len(curves.families), more, source := self._source(self.model.parts[part], more))
        return source

    def _widen_simulated(self) -> _Runs:
        """Go on where the last round's plans asked for it, if the budget allows. Returns the first runs to make."""
        runs: _Runs = []

        def is_affordable(family: Family) -> bool:
            most = len(runs) + family.count * len(grid_of(family)) // _STRIDE
            return most * self.search.problem.least_effort <= self.search.remaining / 2

        for part, curve in self._simulated_curves:
            if is_affordable(self._curves[part].family(curve)) and (source := self._add_variants(part, curve)):
                new = cast(Simulations, source)
                runs += [(part, new, each, at) for each in range(new.family.count) for at in new.first_places(_STRIDE)]
        # A place moves when points are added below it, so the lower end goes first.
        for end in sorted(self._simulated_ends):
            if is_affordable(self._curves[end.part].families[end.family]):
                family, source = self._widen(end)
                places = (simulations := cast(Simulations, source)).widen(family)[::_STRIDE]
                runs += [(end.part, simulations, each, at) for each in range(family.count) for at in places]
        self._simulated_ends, self._simulated_curves = {}, {}
        return runs

    def _go_on(self, aims: Aims, plan: Plan) -> bool:
        """Widen each exact family beyond whose default range a better plan may lie. Returns whether there was one.

        A simulated family is noted for the next round of simulation.
        """
        changed = set()
        has_no_optimum = self._endless(aims, plan) is not None
        for part, table in enumerate(self.tables):
            for end in range_ends.promising_ends(aims, plan, part, table):
                if not table.curves.families[end.family].is_exact:
                    self._simulated_ends[end] = None
                elif not has_no_optimum:
                    self._widen(end)
                    changed.add(part)
            narrowed = [plan.picks[part].curve] if self._thoroughness >= 1 else []
            for curve in (*range_ends.last_variants_in_the_lead(aims, plan, part, table), *narrowed):
                if not table.curves.family(curve).is_exact:
                    self._simulated_curves[part, curve] = None
                elif not has_no_optimum and self._add_variants(part, curve):
                    changed.add(part)
        for part in sorted(changed):
            self._tabulate_again(part)
        return bool(changed)

    def at_an_end(self, plan: Plan) -> str | None:
        """A warning, if a simulated decision rests at the end of the range that was searched."""
        for part, (curves, pick) in enumerate(zip(self._curves, plan.picks, strict=True)):
            family, place = curves.family(pick.curve), curves.place_of(pick.curve)
            if family.is_exact or not family.line:
                continue
            if any(range_ends.can_go_on(family, pick.point, is_upper=each) for each in (False, True)):
                return range_ends.rests_at_an_end(family.line[0])
            if pick.curve == curves.starts[place + 1] - 1 and (part, pick.curve) in self._simulated_curves:
                return range_ends.rests_at_an_end(next(iter(family.variants)))
        return None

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
            while found.plan and not self.is_thin and self._go_on(aims, found.plan):
                if time.monotonic() > deadline:
                    return found, False
                wider = self._in_the_tables(aims, deadline)
                found = wider._replace(plan=found.plan.or_better(wider.plan))
        except OutOfBudgetError:
            return found, False
        return found, True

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
