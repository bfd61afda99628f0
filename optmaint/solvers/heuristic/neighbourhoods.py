"""Best-first search through the discrete decisions, with the continuous ones optimised for each design that it visits.

A neighbour costs one evaluation to rank: its Lagrangian, at the continuous decisions of the design that it came from,
foretells what it would reach with its own.
"""

import heapq
import itertools
import math

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.minimize import INFEASIBLE, beats
from optmaint.solvers.heuristic.descent import Slice, descend
from optmaint.solvers.heuristic.landscape import Landscape, Point

_ROUGHLY = 1e-5
_LEAST_PAIRS = 60


class Neighbourhoods:
    def __init__(self, landscape: Landscape) -> None:
        self._landscape, self._coordinates = landscape, landscape.coordinates
        self._visited: dict[bytes, float] = {}
        self._waiting: list[tuple[float, float, int, FloatArray]] = []  # by breach, and then by promise
        self._order = itertools.count()

    def _design(self, place: FloatArray) -> bytes:
        return place[self._coordinates.discrete].round(9).tobytes()

    def explore(self, start: Point, allowance: float, patience: float = math.inf) -> None:
        """It ends after so many visits in a row that found nothing better. A later call goes on from there."""
        if not self._coordinates.discrete.any():
            return
        landscape, idle = self._landscape, 0
        # Away from the best so far, a start gets a climb of its own before it must compete with what is waiting.
        earlier, self._waiting = self._waiting, []
        with landscape.stage(allowance) as best:
            self._expand(start)
            while (self._waiting or earlier) and idle < patience and landscape.search.remaining >= 1:
                if earlier and (idle >= 3 or not self._waiting):
                    self._waiting, earlier = sorted([*self._waiting, *earlier]), []
                if self._design(place := heapq.heappop(self._waiting)[-1]) not in self._visited:
                    before = best[0].score
                    self._expand(descend(landscape, place, _ROUGHLY, 30 * (1 + np.sum(~self._coordinates.discrete))))
                    self._visited.setdefault(self._design(place), math.inf)
                    idle = 0 if beats(best[0].score, before) else idle + 1
        self._waiting = sorted([*self._waiting, *earlier])

    def _expand(self, point: Point) -> None:
        design = self._design(point.place)
        if point.score >= min(self._visited.get(design, math.inf), 1e299):
            return
        self._visited[design] = point.score
        line = Slice(self._landscape, point.place)
        prices, stuck = line.prices(line.start), ~line.slopes(line.start)[1:].any(axis=1)
        stuck |= point.score >= INFEASIBLE
        singles = self._moves(point.place)
        for paired in (False, True):
            places = self._moved(point.place, self._pairs(singles) if paired else [[each] for each in singles])
            for place, goals in zip(places, self._landscape.goals(places) if len(places) else (), strict=True):
                if not np.isnan(goals).any():
                    breach, promise = np.maximum(goals[1:][stuck], 0).sum(), goals[0] + prices @ goals[1:]
                    heapq.heappush(self._waiting, (breach, promise, next(self._order), place))
            # Without limits to trade under, pairs are needed only where no single move gains.
            if not len(prices) and self._waiting and self._waiting[0][1] < point.score:
                self._combine(point, singles)
                return

    def _combine(self, point: Point, singles: list[tuple[int, float]]) -> None:
        """Make each axis's best move at once, which among many decisions saves as many rounds."""
        places = self._moved(point.place, [[each] for each in singles], every=True)
        scores, moves = self._landscape.scores(places), dict[int, float]()
        for place in np.argsort(scores):
            if scores[place] < point.score:
                moves.setdefault(*singles[place])
        counts = {max(len(moves) >> halvings, 1) for halvings in range(3)}
        places = self._moved(point.place, [list(moves.items())[:count] for count in sorted(counts)], every=True)
        for place, score in zip(places, self._landscape.scores(places), strict=True):
            heapq.heappush(self._waiting, (0.0, score, next(self._order), place))

    def _moves(self, place: FloatArray) -> list[tuple[int, float]]:
        """Each is an axis and a new place on it: the next values, a longer stride, or other choices."""
        moves, rng = [], self._landscape.rng
        for index in np.flatnonzero(self._coordinates.discrete).tolist():
            axis = self._coordinates.axes[index]
            count = min(axis.variable.count, 4 * abs(axis.numbers(place[[index]])[0]) + 16)
            if not axis.is_ordered:
                count = int(axis.variable.count)
                targets = np.asarray(axis.place(rng.permutation(count)[:12]))
            else:
                stride = round(count ** rng.uniform(0.2, 0.8)) if count > 12 else 1
                targets = axis.stepped(place[index], np.array([-1, 1, -stride, stride]))
            moves += [(index, each) for each in dict.fromkeys(targets.tolist()) if abs(each - place[index]) > 1e-12]
        return moves

    def _pairs(self, singles: list[tuple[int, float]]) -> list[list[tuple[int, float]]]:
        most = max(_LEAST_PAIRS, 2 * len(singles))
        if len(singles) ** 2 <= 2 * most:
            pairs = list(itertools.combinations(range(len(singles)), 2))
        else:
            pairs = self._landscape.rng.integers(len(singles), size=(most, 2)).tolist()
        return [[singles[first], singles[second]] for first, second in pairs if singles[first][0] != singles[second][0]]

    def _moved(self, place: FloatArray, moves: list[list[tuple[int, float]]], *, every: bool = False) -> FloatArray:
        places = np.tile(place, (len(moves), 1))
        for row, steps in zip(places, moves, strict=True):
            for index, target in steps:
                row[index] = target
        return places[[every or self._design(row) not in self._visited for row in places]] if moves else places
