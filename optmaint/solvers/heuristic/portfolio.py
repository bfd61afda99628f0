"""The solver for an exact objective that cannot be enumerated.

No one method is best on every shape, so several take turns, the quick local ones first. Whatever an evolutionary method
finds is finished by local search.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.minimize import INFEASIBLE, beats
from optmaint.problem import Decisions, Problem
from optmaint.problem.abilities import BlackBox
from optmaint.solvers.heuristic.descent import descend, interpolate
from optmaint.solvers.heuristic.evolution import adapt, evolve, usual_population
from optmaint.solvers.heuristic.landscape import Landscape, Point
from optmaint.solvers.heuristic.neighbourhoods import Neighbourhoods
from optmaint.solvers.search import Outcome, Search

NO_PROOF = "a heuristic searches many decisions widely, but proves nothing"
_MOST_USUAL = 100_000
# With fewer evaluations than this for each decision, differences cost too much.
_SCARCE = 120
_MOST_INTERPOLATED = 25
# Without a budget from the user, the search ends after so many turns in a row that gained nothing; twice as many
# among more than three decisions.
_PATIENCE = 3


def usual_budget(problem: Problem) -> int:
    each = problem.model.usual_evaluations if isinstance(problem.model, BlackBox) else BlackBox.usual_evaluations
    return min(each * max(len(problem.space.searched), 10), _MOST_USUAL)


def portfolio(search: Search) -> Outcome:
    """Local descent, CMA-ES, differential evolution and a search of the discrete neighbours, in turns."""
    patience = _PATIENCE * (1 + (len(search.problem.space.searched) > 3)) if math.isinf(search.budget) else math.inf
    search.limit_to(usual_budget(search.problem))
    Portfolio(search).run(patience)
    search.complete, search.doubt = True, NO_PROOF
    return Outcome(search.best_seen())


class Portfolio:
    def __init__(self, search: Search) -> None:
        self.search, self.landscape, self.budget = search, Landscape(search), search.remaining
        self.coordinates, self.neighbourhoods = self.landscape.coordinates, Neighbourhoods(self.landscape)
        self.continuous = int(np.sum(~self.coordinates.discrete))
        self._spread = 0.0  # of the better scores in the first sample
        # With discrete decisions too, each of many designs needs a descent, and differences give those sooner.
        each = _SCARCE / 4 if self.coordinates.discrete.any() else _SCARCE
        self.is_scarce = self.budget < each * self.continuous and self.continuous <= _MOST_INTERPOLATED

    def improve(self, policy: Decisions) -> None:
        """Local search alone."""
        self.is_scarce = False
        self._finish(Point(math.inf, self.coordinates.point(policy)), 1.0)

    def run(self, patience: float) -> None:
        search, idle, free = self.search, 0, 0
        self._open(self.coordinates.start)
        turns = self._turns()
        while search.remaining >= 1 and idle < patience and free < 8:
            before, spent = self.landscape.best.score, search.spent
            self._finish(next(turns))
            gain = before - self.landscape.best.score
            idle = 0 if gain > 1e-9 * abs(before) + 1e-12 * self._spread else idle + 1
            free = 0 if search.spent > spent else free + 1  # in a small space, every policy may be known already

    def _open(self, start: FloatArray) -> None:
        """A user's start is trusted with the first descent. Without one, the best of a sample is."""
        landscape, given, size = self.landscape, self.search.problem.space.start is not None, len(self.coordinates)
        # The shorter the budget is for so many decisions, the more of it goes to that one descent.
        share = float(np.clip(150 * size / self.budget, 0.3, 0.6 if size < 3 else 1))
        with landscape.stage():
            landscape.scores(start[None])
        if given:
            self._finish(landscape.best, 0.4 if size < 3 else share)
        # Among very many decisions a short sample shows nothing, and the middle is the better guess.
        sample_share = 0.3 if size < 3 else 0.1 if self.budget > 20 * size else 0.02
        count = math.ceil(min(sample_share * self.budget, max(10 * size, 64)))
        with landscape.stage() as best:
            sample = self.coordinates.spread_out(count, landscape.rng)
            scores = landscape.scores(sample if given else np.vstack([start, sample]))
            if len(feasible := scores[scores < INFEASIBLE]):
                self._spread = float(np.quantile(feasible, 0.25) - feasible.min())
        self._finish(best[0], share)

    def _descend(self, place: FloatArray, allowance: float) -> Point:
        if self.is_scarce:
            return interpolate(self.landscape, place, min(0.6, 0.15 * self.continuous), allowance)
        return descend(self.landscape, place, allowance=allowance)

    def _finish(self, point: Point, share: float = 0.15) -> None:
        """Local search from a point, with about a share of the budget."""
        landscape, allowance, mixed = self.landscape, share * self.budget, self.coordinates.discrete.any()
        # Whatever else is cut short, the best point must still be polished.
        reserve = min(40 * self.continuous, 0.08 * self.budget) * mixed
        with landscape.stage() as best:
            self._descend(point.place, allowance / 3 if mixed else allowance if self.budget < 1e4 else 2 * allowance)
            before = landscape.best.score
            self.neighbourhoods.explore(best[0], min(allowance, self.search.remaining - reserve))
            if mixed and (beats(landscape.best.score, before) or self.search.remaining <= reserve + 1):
                descend(landscape, landscape.best.place, allowance=max(allowance / 3, reserve))

    def _turns(self) -> Iterator[Point]:
        """The best point of each attempt to find another dip."""
        size = len(self.coordinates)
        return self._jumps() if self.is_scarce or self.budget < 30 * size else self._evolutions()

    def _jumps(self) -> Iterator[Point]:
        """For a budget too short for any population: long jumps with a fresh sample, and short ones, by turns."""
        landscape, size = self.landscape, len(self.coordinates)
        for is_long in itertools.cycle((True, False)):
            with landscape.stage() as best:
                steps = (1.0 if is_long else 0.3) * landscape.rng.standard_normal((size + 2, size))
                landscape.scores(self.coordinates.snapped(landscape.best.place + steps))
                if is_long:
                    landscape.scores(self.coordinates.spread_out(size + 2, landscape.rng))
            yield best[0]

    def _evolutions(self) -> Iterator[Point]:
        landscape, coordinates, size = self.landscape, self.coordinates, len(self.coordinates)
        population, crowd = usual_population(size), int(np.clip(self.budget / 800, 10, 30 + 2 * size))

        def share(fraction: float, cycle: int) -> float:
            """Of the budget; or of what so few decisions can use, which grows with each cycle."""
            whole = min(self.budget, 300 * size**2 * 1.5 ** min(cycle + 1, 50))
            return max(min(fraction * whole, 0.9 * self.search.remaining), 1)

        for cycle in itertools.count():
            yield adapt(landscape, landscape.best.place, 0.5 if cycle else 0.2, population, share(0.2, cycle))
            yield evolve(landscape, crowd, share(0.3 if cycle else 0.35, cycle), separable=cycle % 2 == 0)
            larger = int(min(population * 4 * 2 ** min(cycle, 4), max(self.budget / 250, population)))
            yield adapt(landscape, coordinates.spread_out(1, landscape.rng)[0], 1.2, larger, share(0.35, cycle))
