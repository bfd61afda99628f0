"""Best-first search through the discrete decisions, with the continuous ones optimised for each design that it visits.

A neighbour costs one evaluation to rank: its Lagrangian, at the continuous decisions of the design that it came from,
foretells what it would reach with its own.
"""

import heapq
import itertools
import math

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.numerics.minimize import INFEASIBLE, beats
from optmaint.solvers.heuristic.descent import Slice, descend
from optmaint.solvers.heuristic.landscape import Landscape, Point

_ROUGHLY = 1e-5
_LEAST_PAIRS, _MOST_FORETOLD = 60, 2_000
_Move = tuple[int, float]  # an axis, and a new place on it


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
        singles = self._moves(point.place)
        places = self._moved(point.place, [[each] for each in singles])
        if not len(places):
            return
        if point.score >= INFEASIBLE or not self._landscape.search.problem.limits:
            self._climb(point, singles, places)
        else:
            self._trade(point, singles, places)

    def _wait(self, breach: float, promise: float, place: FloatArray) -> None:
        if not math.isnan(breach + promise) and self._design(place) not in self._visited:
            heapq.heappush(self._waiting, (breach, promise, next(self._order), place))

    def _wait_as_scored(self, places: FloatArray) -> FloatArray:
        scores = self._landscape.scores(places) if len(places) else np.zeros(0)
        for place, score in zip(places, scores.tolist(), strict=True):
            if score < 1e300:
                self._wait(score / INFEASIBLE * (score >= INFEASIBLE), score * (score < INFEASIBLE), place)
        return scores

    def _trade(self, point: Point, singles: list[_Move], places: FloatArray) -> None:
        """Under limits one decision must give way for another. A pair's effect is foretold by the sum of its moves'."""
        line = Slice(self._landscape, point.place)
        here, prices, stuck = line.values(line.start), line.prices(line.start), ~line.slopes(line.start)[1:].any(axis=1)
        effects, pairs = self._landscape.goals(places) - here, self._pairs(singles, _MOST_FORETOLD)
        goals = here + np.vstack([effects, effects[pairs].sum(axis=1)])
        places = np.vstack(
            [places, self._moved(point.place, [[singles[at] for at in pair] for pair in pairs.tolist()])]
        )
        breaches, promises = np.maximum(goals[:, 1:][:, stuck], 0).sum(axis=1), goals[:, 0] + goals[:, 1:] @ prices
        for at in np.lexsort([promises, breaches])[: _LEAST_PAIRS + len(singles)].tolist():
            self._wait(float(breaches[at]), float(promises[at]), places[at])

    def _climb(self, point: Point, singles: list[_Move], places: FloatArray) -> None:
        """Make each axis's best move at once, which saves as many rounds. Pairs are tried only where none gains."""
        scores, moves = self._wait_as_scored(places), dict[int, float]()
        for at in np.argsort(scores):
            if scores[at] < point.score:
                moves.setdefault(*singles[at])
        counts = sorted({len(moves) >> halvings for halvings in range(3)} - {0, 1})
        together = [list(moves.items())[:count] for count in counts]
        if not moves:
            pairs = self._pairs(singles, max(_LEAST_PAIRS, 2 * len(singles)))
            together = [[singles[at] for at in pair] for pair in pairs.tolist()]
        self._wait_as_scored(self._moved(point.place, together))

    def _moves(self, place: FloatArray) -> list[_Move]:
        """To the next values, a longer stride, or other choices."""
        moves, rng = [], self._landscape.rng
        for index in np.flatnonzero(self._coordinates.discrete).tolist():
            axis = self._coordinates.axes[index]
            count = min(axis.variable.count, 4 * abs(axis.numbers(place[[index]])[0]) + 16)
            if not axis.is_ordered:
                count = int(axis.variable.count)
                targets = np.asarray(axis.place(rng.permutation(count)[:12]))
            else:
                lengths = 1 + 2 * (count > 500)
                powers = 0.1 + 0.7 * (np.arange(lengths) + rng.random()) / lengths
                strides = np.append(1, np.round(count**powers) if count > 12 else [])
                targets = axis.stepped(place[index], np.append(-strides, strides))
            moves += [(index, each) for each in dict.fromkeys(targets.tolist()) if abs(each - place[index]) > 1e-12]
        return moves

    def _pairs(self, singles: list[_Move], most: int) -> IntArray:
        """A row for each, with the places of two moves along different axes."""
        if len(singles) ** 2 <= 2 * most:
            pairs = np.transpose(np.triu_indices(len(singles), 1))
        else:
            pairs = self._landscape.rng.integers(len(singles), size=(most, 2))
        axes = np.array([index for index, _ in singles])[pairs]
        return pairs[axes[:, 0] != axes[:, 1]]

    def _moved(self, place: FloatArray, moves: list[list[_Move]]) -> FloatArray:
        places = np.tile(place, (len(moves), 1))
        for row, steps in zip(places, moves, strict=True):
            for index, target in steps:
                row[index] = target
        return places
