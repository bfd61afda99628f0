"""An exact problem as a function of coordinates."""

import functools
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Estimate
from optmaint.solvers.coordinates import Coordinates
from optmaint.solvers.search import Search

# SciPy and `cmaes` warn of overflows and clipped steps, which a search recovers from.
quietly = functools.partial(warnings.catch_warnings, action="ignore", category=RuntimeWarning)


class Point(NamedTuple):
    """A score, and the coordinates that have it."""

    score: float
    place: FloatArray


@dataclass
class Stage:
    """A part of the search, with the best point that it has seen."""

    best: Point


class Landscape:
    """Evaluates rows of coordinates, and keeps the best point of the whole search and of each stage that is open.

    A `listener` is told of the rows and their estimates.
    """

    def __init__(self, search: Search, listener: Callable[[FloatArray, list[Estimate]], None] | None = None) -> None:
        self._listener = listener
        self.search, self.coordinates = search, Coordinates(search.problem)
        self.rng = search.rng
        self._stages = [Stage(Point(math.inf, self.coordinates.start))]

    @property
    def best(self) -> Point:
        return self._stages[0].best

    @contextmanager
    def stage(self, allowance: float = math.inf) -> Iterator[Stage]:
        """Let the block spend at most the `allowance`. If it wants more it ends quietly, with its best point kept."""
        self._stages.append(stage := Stage(Point(math.inf, self.best.place)))
        try:
            with self.search.allowing(allowance):
                yield stage
        finally:
            self._stages.pop()

    def _measure(self, places: FloatArray) -> tuple[list[Estimate], FloatArray]:
        estimates = self.search.measure_all(self.coordinates.policies(places))
        if self._listener:
            self._listener(places, estimates)
        scores = np.array([self.search.problem.score_of(each) for each in estimates])
        for stage in self._stages:
            if scores[least := scores.argmin()] < stage.best.score:
                stage.best = Point(float(scores[least]), self.coordinates.snapped(places[least][None])[0])
        return estimates, scores

    def scores(self, places: FloatArray) -> FloatArray:
        """The one number to minimise at each row of `places`."""
        return self._measure(places)[1]

    def goals(self, places: FloatArray) -> FloatArray:
        """The objective and each limit's excess at each row of `places`; NaN where the model fails."""
        return self.coordinates.goals(self._measure(places)[0])
