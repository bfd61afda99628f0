"""The runs of a noisy search, which come in blocks on common random numbers."""

import math
from collections.abc import Sequence

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Estimate
from optmaint.solvers.coordinates import Coordinates
from optmaint.solvers.noisy.chance_model import Tally
from optmaint.solvers.search import INDEPENDENT, Search

_SMALL_BLOCK = 3  # runs, where a rare event needs many streams, and the objective common random numbers too


class Runs:
    """Every run of a search. A row of `goals` is as `Coordinates.goals` gives it, and `noises` has their variances.

    The `tallies` tell which limits are on rare events.
    """

    def __init__(self, search: Search, coordinates: Coordinates) -> None:
        self._search, self._coordinates, self._problem = search, coordinates, search.problem
        self.points: list[FloatArray] = []
        self.goals: list[FloatArray] = []
        self.noises: list[FloatArray] = []
        self.blocks: list[int] = []
        self.efforts: list[float] = []
        self.tallies = [Tally(each) for each in self._problem.limits]
        self._needs_common_numbers = True  # whether the objective's noise would hide its differences within a block
        self._last: dict[bytes, float] = {}  # the objective, by the point
        self._changes, self._spreads = list[float](), list[float]()

    @property
    def has_rare_event(self) -> bool:
        return any(each.ends for each in self.tallies)

    def measure(self, points: FloatArray, effort: float) -> FloatArray:
        """Run the points as one block, on common random numbers that are fresh, and give their goals.

        A rare event's chance can be told only from many streams. Each run then gets its own, or if the objective is
        too noisy for that, each few runs do.
        """
        search, policies = self._search, self._coordinates.policies(points)
        if self.has_rare_event and self._needs_common_numbers and len(points) >= 2 * _SMALL_BLOCK:
            # The first two stay together. The others are mixed, since opposite points alone would show no curvature.
            order = np.append([0, 1], 2 + search.rng.permutation(len(points) - 2))
            parts = np.array_split(order, len(points) // _SMALL_BLOCK)
            return np.vstack([self.measure(points[each], effort) for each in parts])[order.argsort()]
        stream, is_independent = search.fresh_stream(), self.has_rare_event and not self._needs_common_numbers
        estimates = search.measure_all(policies, effort, INDEPENDENT if is_independent else stream)
        goals = self.add(points, estimates, effort, stream)
        if self.has_rare_event:
            self._weigh_noise(points, goals[:, 0])
        return goals

    def _weigh_noise(self, points: FloatArray, values: FloatArray) -> None:
        """Set the objective's changes at policies that have run before beside its spread over a block."""
        for point, value in zip(points, values.tolist(), strict=True):
            self._changes += [abs(value - self._last[key])] if (key := point.tobytes()) in self._last else []
            self._last[key] = value
        self._spreads.append(float(np.std(values)))
        if self._changes:
            self._needs_common_numbers = not np.mean(self._changes[-6:]) < np.mean(self._spreads[-6:])

    def add(self, points: FloatArray, estimates: Sequence[Estimate], effort: float, block: int) -> FloatArray:
        """Take in runs that were made already, and give their goals."""
        goals, problem = self._coordinates.goals(estimates), self._problem
        # A limit's excess is relative to its bound, and so must its noise be.
        limits = (_noises(estimates, each.metric) / (abs(each.bound) or 1.0) ** 2 for each in problem.limits)
        self.noises += list(np.column_stack([_noises(estimates, problem.objective.metric), *limits]))
        self.points += list(points)
        self.goals += list(goals)
        self.blocks += [block] * len(points)
        self.efforts += [effort] * len(points)
        for tally in self.tallies if problem.evaluator.counts_calls else ():
            tally.add(estimates)
        return goals


def _noises(estimates: Sequence[Estimate], metric: str) -> FloatArray:
    """The variance of each run's difference from its block's mean, from their replications."""
    noises, rows = np.full(len(estimates), math.nan), [each.residuals.get(metric, np.zeros(0)) for each in estimates]
    count = max(map(len, rows))
    places = [at for at, row in enumerate(rows) if len(row) == count]
    if count > 1 and len(places) > 1:
        errors = np.array([rows[at] * estimates[at].stderr[metric] / (np.linalg.norm(rows[at]) or 1) for at in places])
        noises[places] = ((errors - errors.mean(axis=0)) ** 2).sum(axis=1)
    return noises
