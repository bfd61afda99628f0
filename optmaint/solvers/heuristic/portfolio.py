"""The solver for an exact objective that cannot be enumerated: a portfolio of heuristics.

No one method is best on every shape, so several take turns, the quick local ones first.

1. Local search from each of the user's starts, and from the best of a Latin hypercube.
2. Turns of global search: CMA-ES near the best point, differential evolution, and CMA-ES restarted elsewhere with a
   larger population. A budget that is too short for populations goes to random jumps instead.
3. After each turn, local search from that turn's best point: a descent in the continuous decisions, and then a
   best-first search of the discrete ones.

The shares of the budget are tuning: they affect only how fast the search gets there.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.minimize import INFEASIBLE, beats
from optmaint.numerics.tolerances import FORMULA_ERROR, ROUNDING
from optmaint.problem import Decisions, Problem
from optmaint.problem.abilities import BlackBox
from optmaint.solvers.heuristic.descent import by_gradients, by_quadratic_models
from optmaint.solvers.heuristic.evolution import cma_es, differential_evolution, usual_population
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
    """The evaluations that a heuristic gets if the user sets no budget."""
    each = problem.model.usual_evaluations if isinstance(problem.model, BlackBox) else BlackBox.usual_evaluations
    return min(each * max(len(problem.space.searched), 10), _MOST_USUAL)


def usual_patience(search: Search) -> float:
    """The turns without a gain after which a search ends: no number, if the user has set a budget."""
    return _PATIENCE * (1 + (len(search.problem.space.searched) > 3)) if math.isinf(search.budget) else math.inf


def portfolio(search: Search) -> Outcome:
    """Local descent, CMA-ES, differential evolution and a search of the discrete neighbours, in turns."""
    patience = usual_patience(search)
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

    def run(self, patience: float, after: Decisions | None = None) -> None:
        """Search until the budget is spent, or `patience` turns in a row have gained nothing.

        The best policy of an earlier search, that this one comes `after`, takes the place of the starts and the sample.
        """
        search, idle, costless = self.search, 0, 0
        if after is None:
            self._first_descents(self.coordinates.start)
        else:
            self._local_search(Point(math.inf, self.coordinates.point(after)), 0.6)
        turns = self._jumps() if self.is_scarce or self.budget < 30 * len(self.coordinates) else self._evolutions()
        while search.remaining >= 1 and idle < patience and costless < 8:
            before, spent = self.landscape.best.score, search.spent
            self._local_search(next(turns))
            gain = before - self.landscape.best.score
            idle = 0 if gain > FORMULA_ERROR * abs(before) + ROUNDING * self._spread else idle + 1
            costless = (
                0 if search.spent > spent else costless + 1
            )  # in a small space, every policy may be known already

    def _first_descents(self, start: FloatArray) -> None:
        """The user's starts are trusted with the first descents. Without one, the best of a sample is."""
        landscape, given, size = self.landscape, self.search.problem.space.start is not None, len(self.coordinates)
        # The shorter the budget is for so many decisions, the more of it goes to that one descent.
        share = float(np.clip(150 * size / self.budget, 0.3, 0.6 if size < 3 else 1))
        with landscape.stage():
            landscape.scores(start[None])
        for each in (starts := self.coordinates.starts):
            self._local_search(Point(math.inf, each), (0.4 if size < 3 else share) / len(starts))
        # Among very many decisions a short sample shows nothing, and the middle is the better guess.
        sample_share = 0.3 if size < 3 else 0.1 if self.budget > 20 * size else 0.02
        count = math.ceil(min(sample_share * self.budget, max(10 * size, 64)))
        with landscape.stage() as stage:
            sample = self.coordinates.spread_out(count, landscape.rng)
            scores = landscape.scores(sample if given else np.vstack([start, sample]))
            if len(feasible := scores[scores < INFEASIBLE]):
                self._spread = float(np.quantile(feasible, 0.25) - feasible.min())
        self._local_search(stage.best, share)

    def _local_search(self, point: Point, share: float = 0.15) -> None:
        """Local search from a point, with about a share of the budget."""
        landscape, allowance, mixed = self.landscape, share * self.budget, self.coordinates.discrete.any()
        # Whatever else is cut short, the best point must still be polished.
        reserve = min(40 * self.continuous, 0.08 * self.budget) * mixed
        for_descent = allowance / 3 if mixed else allowance if self.budget < 1e4 else 2 * allowance
        with landscape.stage() as stage:
            if self.is_scarce:
                by_quadratic_models(landscape, point.place, min(0.6, 0.15 * self.continuous), for_descent)
            else:
                by_gradients(landscape, point.place, allowance=for_descent)
            before = landscape.best.score
            self.neighbourhoods.explore(stage.best, min(allowance, self.search.remaining - reserve))
            if mixed and (beats(landscape.best.score, before) or self.search.remaining <= reserve + 1):
                by_gradients(landscape, landscape.best.place, allowance=max(allowance / 3, reserve))

    def _jumps(self) -> Iterator[Point]:
        """Each turn's best point: by turns of long random jumps with a fresh sample, and of short jumps."""
        landscape, size = self.landscape, len(self.coordinates)
        for is_long in itertools.cycle((True, False)):
            with landscape.stage() as stage:
                steps = (1.0 if is_long else 0.3) * landscape.rng.standard_normal((size + 2, size))
                landscape.scores(self.coordinates.snapped(landscape.best.place + steps))
                if is_long:
                    landscape.scores(self.coordinates.spread_out(size + 2, landscape.rng))
            yield stage.best

    def _evolutions(self) -> Iterator[Point]:
        """Each turn's best point, from the evolutionary methods."""
        landscape, coordinates, size = self.landscape, self.coordinates, len(self.coordinates)
        population = usual_population(size)
        de_population = int(np.clip(self.budget / 800, 10, 30 + 2 * size))

        def share(fraction: float, cycle: int) -> float:
            """Of the budget; or of what so few decisions can use, which grows with each cycle."""
            usable = min(self.budget, 300 * size**2 * 1.5 ** min(cycle + 1, 50))
            return max(min(fraction * usable, 0.9 * self.search.remaining), 1)

        for cycle in itertools.count():
            yield cma_es(landscape, landscape.best.place, 0.5 if cycle else 0.2, population, share(0.2, cycle))
            yield differential_evolution(
                landscape, de_population, share(0.3 if cycle else 0.35, cycle), separable=cycle % 2 == 0
            )
            # Each restart doubles the population, as in IPOP-CMA-ES, while the budget leaves it enough generations.
            larger = int(min(population * 4 * 2 ** min(cycle, 4), max(self.budget / 250, population)))
            yield cma_es(landscape, coordinates.spread_out(1, landscape.rng)[0], 1.2, larger, share(0.35, cycle))
