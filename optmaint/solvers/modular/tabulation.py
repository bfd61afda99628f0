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
from optmaint.solvers.modular.goals import Goals, Plan
from optmaint.solvers.modular.range_ends import End
from optmaint.solvers.modular.simulated import Simulations
from optmaint.solvers.modular.tables import Curves, PartTable, Source, count_options, grid_of
from optmaint.solvers.search import SEARCHING, OutOfBudgetError, Search, thinned

_FIRST_SHARE = 0.3  # of a budget of simulation, for the first runs
_STRIDE = 3  # between the points of a simulated curve that get a first run
_MOST_SHARE = 0.6  # of a budget, that the first tables may take when it is too small for full ones
_Site = tuple[int, Simulations, int, int]  # of a run: a part, its simulations, a variant and a place in their grid


class Tabulation:
    """The `tables` of a model's parts, paid for from a search's budget.

    Evaluating one part of n costs 1/n of an evaluation; beside simulations, formulas are free. The tables are
    `is_coarse` if the budget pays for only a few points of each curve. `caveat` says what else they leave out.
    """

    def __init__(self, search: Search) -> None:
        self.search, self.model = search, cast(Modular, search.problem.model)
        families = cast(Product, search.problem.space).families
        self.caveat = next((family.caveat for its in families for family in its if family.caveat), None)
        self._cost_of_a_point = 0 if search.problem.is_noisy else 1 / len(families)
        self._curves = [
            Curves(its, [self._source(part, each) for each in its])
            for part, its in zip(self.model.parts, families, strict=True)
        ]
        self.is_coarse = 3 * count_options(families) * self._cost_of_a_point + 1 > search.remaining
        self._streams = 0
        self._expanded: set[tuple[int, int]] = set()  # the parts and curves around which variants were added
        # Where the simulated families should go on, in the next round.
        self._simulated_ends: dict[End, None] = {}
        self._simulated_curves: dict[tuple[int, int], None] = {}
        self._simulate_all()
        self.tables = self._tabulated()

    def _source(self, part: Part, family: Family) -> Source:
        """What gives a family's features: its formulas, or its smoothed simulations."""

        def exact(variants: IntArray, points: FloatArray) -> FloatArray:
            # One evaluation is kept back, to score the answer.
            self.search.pay(len(points) * self._cost_of_a_point, keeping=self._cost_of_a_point and 1)
            rows = part.features(family.decisions(variants, points))
            features = np.empty((len(rows), len(points)))
            for place, row in enumerate(rows):
                features[place] = row
            return features

        return exact if family.is_exact else Simulations(part, family)

    def _tabulated(self) -> list[PartTable]:
        """The first tables, with the grids thinned out if they must be coarse."""
        most = math.inf
        if self.is_coarse:
            lines = sum(each.count for its in self._curves for each in its.families if each.line)
            others = sum(its.starts[-1] for its in self._curves) - lines
            affordable = (_MOST_SHARE * self.search.remaining - 1) / self._cost_of_a_point
            most = max((affordable - others) // max(lines, 1), 4)

        def grid(family: Family) -> FloatArray:
            points = grid_of(family)
            if len(points) <= most:
                return points
            # The lowest landmarks are there for a proof, and seldom hold an optimum.
            return np.append(thinned(points[len(points) // 4 : -1], int(most) - 1), points[-1])

        tables = []
        for done, curves in enumerate(self._curves):
            tables.append(PartTable.on_grids(curves, list(map(grid, curves.families)), joined=not self.is_coarse))
            self.search.report(done / len(self._curves))
        self.is_coarse &= any(
            table.curves.family(0).line or len(table.point) > table.curves.starts[-1] for table in tables
        )
        return tables

    def _simulations(self) -> Iterator[tuple[int, Simulations]]:
        """Those of every simulated family, each with its part."""
        for part, curves in enumerate(self._curves):
            yield from ((part, source) for source in curves.sources if isinstance(source, Simulations))

    def _simulate(self, runs: list[_Site], allowance: float) -> None:
        """Share an `allowance` equally among some runs, which use common random numbers."""
        if not runs:
            return
        search, self._streams = self.search, self._streams + 1
        effort = search.whole_effort(allowance / len(runs))
        run = Run(search.seed, (SEARCHING, search.repeat, self._streams), effort, search.problem.horizon)
        for part, simulations, variant, place in runs:
            search.pay(effort)
            simulations.add(variant, place, cast(Run, run_of(run, part)))

    def _simulate_all(self) -> None:
        """The first runs of every simulated family, further apart if the budget is small."""
        for stride in (_STRIDE, 4 * _STRIDE):
            runs = [run for part, each in self._simulations() for run in _sites(part, each, each.first_places(stride))]
            if len(runs) * self.search.problem.least_effort <= _MOST_SHARE * self.search.remaining:
                break
        self._simulate(runs, _FIRST_SHARE * self.search.remaining)

    def simulate_in_rounds(self, choose: Callable[[], Sequence[Plan]], shifts: Sequence[float]) -> None:
        """In each round, shift every estimate by so many standard errors, and simulate around the plans then chosen.

        The last shift has no round of its own: the tables are left with it.
        """
        for done, shift in enumerate(shifts if any(self._simulations()) else (), 1):
            for _, simulations in self._simulations():
                simulations.shift = shift
            for part in {part for part, _ in self._simulations()}:
                self._tabulate_again(part)
            if done < len(shifts):
                plans, allowance = choose(), self.search.remaining / (len(shifts) - done)
                runs = self._widen_simulated()
                runs += dict.fromkeys(run for plan in plans for run in self._runs_near(plan))
                with suppress(OutOfBudgetError):
                    self._simulate(runs, allowance)

    def _tabulate_again(self, part: int) -> None:
        curves = self._curves[part]
        self.tables[part] = PartTable.on_grids(curves, list(map(grid_of, curves.families)))

    def _set_family(self, part: int, place: int, family: Family, source: Source) -> None:
        """Replace a family, or add one after the last, so that every plan's curves keep their numbers."""
        families, sources = list(self._curves[part].families), list(self._curves[part].sources)
        families[place : place + 1], sources[place : place + 1] = [family], [source]
        self._curves[part] = Curves(families, sources)

    def _widen(self, end: End) -> tuple[Family, Source]:
        curves = self._curves[end.part]
        family = range_ends.widened(curves.families[end.family], is_upper=end.is_upper)
        self._set_family(end.part, end.family, family, curves.sources[end.family])
        return family, curves.sources[end.family]

    def _add_variants(self, part: int, curve: int) -> Source | None:
        """Add the variants around a curve as a new family, and return its source. None if there are no more."""
        curves, place = self._curves[part], self._curves[part].place_of(curve)
        if (part, curve) in self._expanded or not (more := curves.family(curve).around(curve - curves.starts[place])):
            return None
        self._expanded.add((part, curve))
        self._set_family(part, len(curves.families), more, source := self._source(self.model.parts[part], more))
        return source

    def _widen_simulated(self) -> list[_Site]:
        """Go on where the last round's plans asked for it, if the budget allows. Returns the first runs to make."""
        runs: list[_Site] = []

        def is_affordable(family: Family) -> bool:
            most = len(runs) + family.count * len(grid_of(family)) // _STRIDE
            return most * self.search.problem.least_effort <= self.search.remaining / 2

        for part, curve in self._simulated_curves:
            if is_affordable(self._curves[part].family(curve)) and (source := self._add_variants(part, curve)):
                new = cast(Simulations, source)
                runs += _sites(part, new, new.first_places(_STRIDE))
        # A place moves when points are added below it, so the lower end goes first.
        for end in sorted(self._simulated_ends):
            if is_affordable(self._curves[end.part].families[end.family]):
                family, source = self._widen(end)
                simulations = cast(Simulations, source)
                runs += _sites(end.part, simulations, simulations.widen(family)[::_STRIDE])
        self._simulated_ends, self._simulated_curves = {}, {}
        return runs

    def widen_for(self, goals: Goals, plan: Plan, *, has_optimum: bool, adds_variants: bool) -> bool:
        """Widen each exact family beyond whose default range a better plan may lie. Returns whether there was one.

        A simulated family is noted for the next round of simulation. With `adds_variants`, the variants around the
        plan's own are added too. Where it is known that no optimum exists, widening would never end.
        """
        changed = set()
        for part, table in enumerate(self.tables):
            for end in range_ends.promising_ends(goals, plan, part, table):
                if not table.curves.families[end.family].is_exact:
                    self._simulated_ends[end] = None
                elif has_optimum:
                    self._widen(end)
                    changed.add(part)
            chosen = [plan.picks[part].curve] if adds_variants else []
            for curve in (*range_ends.leading_last_variants(goals, plan, part, table), *chosen):
                if not table.curves.family(curve).is_exact:
                    self._simulated_curves[part, curve] = None
                elif has_optimum and self._add_variants(part, curve):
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
            if any(range_ends.can_widen(family, pick.point, is_upper=each) for each in (False, True)):
                return range_ends.rests_at_an_end(family.line[0])
            if pick.curve == curves.starts[place + 1] - 1 and (part, pick.curve) in self._simulated_curves:
                return range_ends.rests_at_an_end(next(iter(family.variants)))
        return None

    def _runs_near(self, plan: Plan) -> Iterator[_Site]:
        """The runs that would sharpen the estimates of a plan's simulated picks."""
        for part, (curves, pick) in enumerate(zip(self._curves, plan.picks, strict=True)):
            place = curves.place_of(pick.curve)
            if isinstance(source := curves.sources[place], Simulations):
                variant = pick.curve - curves.starts[place]
                yield from ((part, source, variant, at) for at in source.places_near(pick.point))

    def policy(self, plan: Plan) -> Decisions:
        """A plan as the user's decisions."""
        own: Decisions = {}
        for curves, pick in zip(self._curves, plan.picks, strict=True):
            own |= curves.policy(pick.curve, pick.point)
        return {name: own[name] for name in self.search.problem.space.names if name in own}


def _sites(part: int, simulations: Simulations, places: Sequence[int]) -> list[_Site]:
    """A run for each variant of a family at each of these places."""
    return [(part, simulations, variant, place) for variant in range(simulations.family.count) for place in places]
