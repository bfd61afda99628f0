"""The tables of all parts: filling them from formulas and simulations, and widening them beyond the default ranges."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import cast

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem import Decisions, Run
from optmaint.problem.modular import Family, Modular, Part, run_of
from optmaint.problem.space.product import Product
from optmaint.solvers.modular import range_ends
from optmaint.solvers.modular.aims import Aims, Plan
from optmaint.solvers.modular.range_ends import End
from optmaint.solvers.modular.simulated import Simulations
from optmaint.solvers.modular.tables import Curves, Source, Table, count_options, grid_of
from optmaint.solvers.search import SEARCHING, OutOfBudgetError, Search, thinned

_FIRST_SHARE = 0.3  # of a budget of simulation
_STRIDE = 3  # between the points of a simulated curve that get a first run
_Runs = list[tuple[int, Simulations, int, int]]  # each a part, its simulations, a variant and a place in their grid


class Tabulation:
    """One part's evaluation costs its share of one of the whole model."""

    def __init__(self, search: Search) -> None:
        self.search, self.model = search, cast(Modular, search.problem.model)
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

    def widen_for(self, aims: Aims, plan: Plan, *, has_no_optimum: bool, narrows: bool) -> bool:
        """Widen each exact family beyond whose default range a better plan may lie. Returns whether there was one.

        A simulated family is noted for the next round of simulation. If it `narrows`, variants are also added
        around those that the plan has.
        """
        changed = set()
        for part, table in enumerate(self.tables):
            for end in range_ends.promising_ends(aims, plan, part, table):
                if not table.curves.families[end.family].is_exact:
                    self._simulated_ends[end] = None
                elif not has_no_optimum:
                    self._widen(end)
                    changed.add(part)
            narrowed = [plan.picks[part].curve] if narrows else []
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
