"""The variation operators. Each makes children of parents that are given as points, with their scaled objectives."""

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.solvers.coordinates import Coordinates

OPERATORS = ("mutation", "crossover", "interpolation", "difference", "consensus")  # methods of `Variation`
_REFLECTED_SHARE = 0.7
_REDRAWN_SHARE = 0.15  # of the mutations, which take any value in the range
_BRIDGING_SHARE = 0.25  # of the interpolations, which join any two parents, to find what lies in the front's gaps
_NEIGHBOURS = 3  # for each objective but one
_CROSSOVER_INDEX = 15  # η of simulated binary crossover: the higher, the nearer a child stays to a parent


class Variation:
    """`weights` are the parents' chances to be picked."""

    def __init__(
        self,
        coordinates: Coordinates,
        rng: np.random.Generator,
        parents: FloatArray,
        objectives: FloatArray,
        weights: FloatArray,
    ) -> None:
        from scipy.spatial import KDTree

        self._coordinates, self._rng, self._parents = coordinates, rng, parents
        self._chances = weights / weights.sum()
        count = min(_NEIGHBOURS * (objectives.shape[1] - 1) + 1, len(parents))
        self._neighbours = KDTree(objectives).query(objectives, [*range(min(2, count), count + 1)])[1]

    def children(self, operator: str, count: int) -> FloatArray:
        """Of those that pass a bound, some land on it, where optima often lie. The others are reflected."""
        coordinates, points = self._coordinates, getattr(self, operator)(count)
        inside = np.clip(points, coordinates.low, coordinates.high)
        is_reflected = self._rng.random((count, 1)) < _REFLECTED_SHARE
        return coordinates.snapped(np.where(is_reflected, inside + (inside - points) / 2, inside))

    def _picked(self, count: int) -> IntArray:
        return self._rng.choice(len(self._parents), count, p=self._chances)

    def _beside(self, places: IntArray) -> FloatArray:
        """For each parent, one of its neighbours in the objectives."""
        return self._parents[self._neighbours[places, self._rng.integers(self._neighbours.shape[1], size=len(places))]]

    def _mutated(self, points: FloatArray, changed: np.ndarray) -> FloatArray:
        """With steps on every scale, from a whole range down. A discrete decision moves by one value at least."""
        coordinates, rng = self._coordinates, self._rng
        # Long steps find other basins, and are the more common. An axis with two bounds is 4 long.
        sizes = 2 * 10 ** (-3 * rng.random(points.shape) ** 2)
        moved = points + sizes * rng.standard_normal(points.shape)
        is_drawn_anew = rng.random(points.shape) < _REDRAWN_SHARE
        moved = np.where(is_drawn_anew, coordinates.spread_out(len(points), rng), moved)
        for index in np.flatnonzero(coordinates.discrete & changed.any(axis=0)):
            axis, places = coordinates.axes[index], points[:, index]
            if axis.is_ordered:
                numbers = axis.numbers(places)
                beside = np.clip(numbers + rng.choice([-1, 1], len(places)), axis.variable.low, axis.variable.high)
                moved[:, index] = np.where(
                    axis.numbers(moved[:, index]) == numbers, axis.place(beside), moved[:, index]
                )
            else:
                moved[:, index] = axis.from_unit(rng.random(len(places)))
        return np.where(changed, moved, points)

    def _few(self, count: int, usual: float) -> np.ndarray:
        """For each child, a mask of about so many of the decisions."""
        size = self._parents.shape[1]
        return self._rng.random((count, size)) < min(usual / size, 0.5)

    def crossover(self, count: int) -> FloatArray:
        """Simulated binary crossover (Deb and Agrawal, 1995) on half of the decisions, and now and then a mutation."""
        rng, first, second = self._rng, self._parents[self._picked(count)], self._parents[self._picked(count)]
        draws = rng.random(first.shape)
        spread = np.where(draws < 0.5, 2 * draws, 1 / (2 - 2 * draws)) ** (1 / (_CROSSOVER_INDEX + 1))
        nearer = np.where(rng.random(first.shape) < 0.5, first, second)
        middle = (first + second) / 2
        crossed = np.where(self._coordinates.ordered, middle + spread * (nearer - middle), nearer)
        return self._mutated(np.where(rng.random(first.shape) < 0.7, crossed, first), self._few(count, 0.5))

    def mutation(self, count: int) -> FloatArray:
        """A change in one decision, and sometimes in more."""
        changed = self._few(count, 0.5)
        changed[np.arange(count), self._rng.integers(changed.shape[1], size=count)] = True
        return self._mutated(self._parents[self._picked(count)], changed)

    def interpolation(self, count: int) -> FloatArray:
        """A point on the line through two neighbours: efficient policies mostly lie on a smooth curve or surface."""
        places, rng = self._picked(count), self._rng
        first, is_bridging = self._parents[places], rng.random((count, 1)) < _BRIDGING_SHARE
        second = np.where(is_bridging, self._parents[self._picked(count)], self._beside(places))
        shares = np.where(rng.random(count) < 0.7, rng.uniform(0.2, 0.8, count), -rng.exponential(0.7, count))[:, None]
        either = np.where(rng.random(first.shape) < shares, second, first)
        return np.where(self._coordinates.ordered, first + shares * (second - first), either)

    def consensus(self, count: int) -> FloatArray:
        """A parent with some decisions near the median of several others': many are alike all along a front."""
        rng, first = self._rng, self._parents[self._picked(count)]
        others = self._parents[self._picked(5 * count)].reshape(5, count, -1)
        median = np.median(others, axis=0)
        deviations = np.median(np.abs(others - median), axis=0)
        near = np.where(
            self._coordinates.ordered, median + 0.7 * deviations * rng.standard_normal(first.shape), others[0]
        )
        # The decisions in which the parents differ most are those that move along the front, and are more often kept.
        spreads = self._parents.std(axis=0)
        is_kept = rng.random(first.shape) < 0.1 + 0.6 * (spreads / (spreads.max() or 1)) ** 2
        return np.where(is_kept, first, near)

    def difference(self, count: int) -> FloatArray:
        """Differential evolution's step: a share of the difference between two others, which follows narrow valleys."""
        places, rng = self._picked(count), self._rng
        others = np.where(rng.random(count) < 0.5, places, self._picked(count))
        far = np.where(rng.random((count, 1)) < 0.5, self._parents[self._picked(count)], self._beside(others))
        steps = rng.uniform(0.2, 1, (count, 1)) * (self._parents[others] - far) * rng.choice([-1, 1], (count, 1))
        jitter = 0.3 * np.abs(steps).mean(axis=1, keepdims=True) * rng.random((count, 1))
        moved = self._parents[places] + steps + jitter * rng.standard_normal(steps.shape)
        return np.where(self._coordinates.ordered, moved, self._parents[places])
