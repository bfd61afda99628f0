"""An exact problem as a function of coordinates."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Estimate
from optmaint.solvers.coordinates import Coordinates
from optmaint.solvers.search import Search


class Point(NamedTuple):
    score: float
    place: FloatArray


class Landscape:
    """It keeps the best point of all, and of each stage of the search."""

    def __init__(self, search: Search) -> None:
        self.search, self.coordinates = search, Coordinates(search.problem)
        self.rng = search.rng
        self._bests = [[Point(math.inf, self.coordinates.start)]]

    @property
    def best(self) -> Point:
        return self._bests[0][0]

    @contextmanager
    def stage(self, allowance: float = math.inf) -> Iterator[list[Point]]:
        """Let the block spend so much. The list then holds the best point that it saw."""
        self._bests.append(best := [Point(math.inf, self.best.place)])
        try:
            with self.search.allowing(allowance):
                yield best
        finally:
            self._bests.pop()

    def _measure(self, places: FloatArray) -> tuple[list[Estimate], FloatArray]:
        estimates = self.search.measure_all(self.coordinates.policies(places))
        scores = np.array([self.search.problem.score_of(each) for each in estimates])
        for best in self._bests:
            if scores[least := scores.argmin()] < best[0].score:
                best[0] = Point(float(scores[least]), self.coordinates.snapped(places[least][None])[0])
        return estimates, scores

    def scores(self, places: FloatArray) -> FloatArray:
        return self._measure(places)[1]

    def goals(self, places: FloatArray) -> FloatArray:
        return self.coordinates.goals(self._measure(places)[0])
