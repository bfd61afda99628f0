"""Best-first search through the discrete decisions, with the continuous ones optimised for each design that it visits.

A priority queue holds the neighbours of the designs that were visited, by constraint violation and then by predicted
objective. A visit is a rough descent, which is costly, while ranking a neighbour takes one evaluation at most. Under
limits the prediction is the Lagrangian f + λ·g at the continuous decisions of the design that the neighbour came from:
to first order, that is what it would reach with its own.
"""

import heapq
import itertools
import math

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.numerics.minimize import INFEASIBLE, RULED_OUT, beats
from optmaint.numerics.tolerances import ROUNDING
from optmaint.solvers.heuristic.descent import Slice, by_gradients
from optmaint.solvers.heuristic.landscape import Landscape, Point

_ROUGH_TOLERANCE = 1e-5  # enough to rank designs; the best is polished afterwards
_LEAST_PAIRS, _MOST_PREDICTED = 60, 2_000
_Move = tuple[int, float]  # an axis, and a new place on it


class Neighbourhoods:
    """The state of the search, which lasts from one call of `explore` to the next."""

    def __init__(self, landscape: Landscape) -> None:
        self._landscape, self._coordinates = landscape, landscape.coordinates
        self._visited: dict[bytes, float] = {}
        self._queue: list[tuple[float, float, int, FloatArray]] = []  # violation, prediction, arrival, place
        self._order = itertools.count()

    def _design(self, place: FloatArray) -> bytes:
        return place[self._coordinates.discrete].round(9).tobytes()

    def explore(self, start: Point, allowance: float) -> None:
        """Search from a `start`, until the allowance is spent or no design is left in the queue."""
        if not self._coordinates.discrete.any():
            return
        landscape, idle = self._landscape, 0
        # Away from the best so far, a start has the queue to itself, until three visits in a row gain nothing.
        earlier, self._queue = self._queue, []
        per_visit = 30 * (1 + np.sum(~self._coordinates.discrete))
        with landscape.stage(allowance) as stage:
            self._expand(start)
            while (self._queue or earlier) and landscape.search.remaining >= 1:
                if earlier and (idle >= 3 or not self._queue):
                    self._queue, earlier = sorted([*self._queue, *earlier]), []
                if self._design(place := heapq.heappop(self._queue)[-1]) not in self._visited:
                    before = stage.best.score
                    self._expand(by_gradients(landscape, place, _ROUGH_TOLERANCE, per_visit))
                    self._visited.setdefault(self._design(place), math.inf)
                    idle = 0 if beats(stage.best.score, before) else idle + 1
        self._queue = sorted([*self._queue, *earlier])

    def _expand(self, point: Point) -> None:
        """Put a point's neighbours in the queue, unless it failed or its design has done as well before."""
        design = self._design(point.place)
        if point.score >= min(self._visited.get(design, math.inf), RULED_OUT):
            return
        self._visited[design] = point.score
        singles = self._moves(point.place)
        if not singles:
            return
        places = self._moved(point.place, singles, [[at] for at in range(len(singles))])
        if point.score >= INFEASIBLE or not self._landscape.search.problem.limits:
            self._expand_by_score(point, singles, places)
        else:
            self._expand_by_lagrangian(point, singles, places)

    def _enqueue(self, violation: float, prediction: float, place: FloatArray) -> None:
        if not math.isnan(violation + prediction) and self._design(place) not in self._visited:
            heapq.heappush(self._queue, (violation, prediction, next(self._order), place))

    def _enqueue_by_score(self, places: FloatArray) -> FloatArray:
        scores = self._landscape.scores(places) if len(places) else np.zeros(0)
        for place, score in zip(places, scores.tolist(), strict=True):
            if score < INFEASIBLE:
                self._enqueue(0, score, place)
            elif score < RULED_OUT:
                self._enqueue(score / INFEASIBLE, 0, place)
        return scores

    def _expand_by_lagrangian(self, point: Point, singles: list[_Move], places: FloatArray) -> None:
        """Under limits one decision must give way for another. A pair's effect is taken as the sum of its moves'."""
        section = Slice(self._landscape, point.place)
        here, multipliers = section.values(section.start), section.multipliers(section.start)
        # Only a limit that the continuous decisions cannot move counts as violated. The others are in the Lagrangian.
        is_stuck = ~section.jacobian(section.start)[1:].any(axis=1)
        effects, pairs = self._landscape.goals(places) - here, self._pairs(singles, _MOST_PREDICTED)
        goals = here + np.vstack([effects, effects[pairs].sum(axis=1)])
        places = np.vstack([places, self._moved(point.place, singles, pairs.tolist())])
        violations = np.maximum(goals[:, 1:][:, is_stuck], 0).sum(axis=1)
        lagrangians = goals[:, 0] + goals[:, 1:] @ multipliers
        for at in np.lexsort([lagrangians, violations])[: _LEAST_PAIRS + len(singles)].tolist():
            self._enqueue(float(violations[at]), float(lagrangians[at]), places[at])

    def _expand_by_score(self, point: Point, singles: list[_Move], places: FloatArray) -> None:
        """Also try all the axes' best moves at once, and the better half and quarter; or pairs, if no move gains."""
        scores, gaining = self._enqueue_by_score(places), dict[int, int]()  # each axis's best move, best first
        for at in np.argsort(scores):
            if scores[at] < point.score:
                gaining.setdefault(singles[at][0], at)
        counts = sorted({len(gaining) // share for share in (1, 2, 4)} - {0, 1})
        together = [list(gaining.values())[:count] for count in counts]
        if not gaining:
            together = self._pairs(singles, max(_LEAST_PAIRS, 2 * len(singles))).tolist()
        self._enqueue_by_score(self._moved(point.place, singles, together))

    def _moves(self, place: FloatArray) -> list[_Move]:
        """The moves along one axis each: to the next values and by random longer strides, or to other choices."""
        moves, rng = [], self._landscape.rng
        for index in np.flatnonzero(self._coordinates.discrete).tolist():
            axis = self._coordinates.axes[index]
            if not axis.is_ordered:
                targets = np.asarray(axis.place(rng.permutation(int(axis.variable.count))[:12]))
            else:
                # Strides are log-uniform, and scale with the range, or with the present value if that is far smaller.
                count = min(axis.variable.count, 4 * abs(axis.numbers(place[[index]])[0]) + 16)
                lengths = 1 + 2 * (count > 500)
                powers = 0.1 + 0.7 * (np.arange(lengths) + rng.random()) / lengths
                strides = np.append(1, np.round(count**powers) if count > 12 else [])
                targets = axis.stepped(place[index], np.append(-strides, strides))
            moves += [(index, each) for each in dict.fromkeys(targets.tolist()) if abs(each - place[index]) > ROUNDING]
        return moves

    def _pairs(self, singles: list[_Move], most: int) -> IntArray:
        """Rows of two indices into `singles`, along different axes: all such pairs, or a sample of the `most`."""
        if len(singles) ** 2 <= 2 * most:
            pairs = np.transpose(np.triu_indices(len(singles), 1))
        else:
            pairs = self._landscape.rng.integers(len(singles), size=(most, 2))
        axes = np.array([index for index, _ in singles])[pairs]
        return pairs[axes[:, 0] != axes[:, 1]]

    def _moved(self, place: FloatArray, singles: list[_Move], combinations: list[list[int]]) -> FloatArray:
        """A row for each combination of indices into `singles`: the place after those moves."""
        places = np.tile(place, (len(combinations), 1))
        for row, combination in zip(places, combinations, strict=True):
            for index, target in (singles[at] for at in combination):
                row[index] = target
        return places
