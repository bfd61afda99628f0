"""Local searches from points of an exact front, which take turns with the evolution.

Descents find a smooth front's ends to the last digits, and reach the front among many decisions long before an
evolution does. Hops lead out of a local front: a mutation that lands in a better basin is mostly dominated, until it
has slid to the bottom.
"""

from abc import ABC, abstractmethod

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.tolerances import TINY
from optmaint.problem import Estimate
from optmaint.problem.goals import NARROW, narrowest_band
from optmaint.solvers.evolutionary.population import Population
from optmaint.solvers.fronts.epsilon_constraint import held_at
from optmaint.solvers.heuristic.descent import by_gradients
from optmaint.solvers.heuristic.landscape import Landscape, quietly
from optmaint.solvers.regression.archive import Archive

_EARLIEST, _LATEST = 0.05, 0.85  # the shares of the budget between which local searches are made
_MOST_CREDIT = 4  # a rare large gain pays for a few more turns, though a rate takes no more credit than 1
_LEAST_RATE = 0.02  # evaluations for each of the evolution's
# A gradient takes an evaluation for each continuous decision, and one more. Descents need a budget of so many; fewer
# if the decisions are too many for the models to do better.
_LEAST_GRADIENTS, _LEAST_GRADIENTS_IF_MANY, _MANY = 100, 15, 15
_GRADIENTS_IN_A_DESCENT, _TOLERANCE = 15, 1e-8
_RATE_IN_A_BAND = 4
_HOPS_AT_ONCE, _LEAST_HOP_BUDGET = 6, 800
_FIRST_STEP, _LAST_STEP = 0.03, 1e-3  # of the search for a basin's bottom; an axis with two bounds is 4 long
_WORST = 1e9  # a hop's score where the model fails; the frame's size is 1


class LocalSearch(ABC):
    """It earns evaluations as the evolution spends its own, at a rate that follows how well it has paid."""

    _credit = 0.0

    def __init__(self, archive: Archive, budget: float) -> None:
        self._archive, self._search, self._budget = archive, archive.search, budget
        self._continuous = np.flatnonzero(~archive.coordinates.discrete)
        self._owed = 0.0

    @abstractmethod
    def _rate(self, population: Population, stagnation: float) -> float:
        """The evaluations that it earns for each of the evolution's. Zero if it does not apply."""

    @abstractmethod
    def _run(self, population: Population) -> None:
        """Search, and put the points into the archive."""

    def take_turn(self, population: Population, batch: int, usual_gain: float, stagnation: float) -> bool:
        """Run if it is owed a turn after another `batch`, and say so. `usual_gain` is that of one child."""
        archive, search, before = self._archive, self._search, self._search.spent
        if not (len(self._continuous) and _EARLIEST < before / self._budget < _LATEST):
            return False
        if not (rate := self._rate(population, stagnation)):
            return False
        self._owed += batch * rate
        if self._owed <= 0:
            return False
        known = len(archive)
        self._run(population)
        cost = max(search.spent - before, 1)
        gain = population.gains(archive.goals[known:]).max(initial=0) / cost
        self._credit += (min(gain / (usual_gain + TINY), _MOST_CREDIT) - self._credit) / 2
        self._owed -= cost
        return True


class Descents(LocalSearch):
    """The ε-constraint method on finite differences. The first descents go to the best of each objective."""

    _credit, _count = 1.0, 0

    def _rate(self, population: Population, stagnation: float) -> float:
        if self._is_in_a_band:  # nearly every child then breaks a limit
            return _RATE_IN_A_BAND
        least = _LEAST_GRADIENTS_IF_MANY if len(self._continuous) > _MANY else _LEAST_GRADIENTS
        applies = len(population.elite) > 0 and self._budget >= least * (len(self._continuous) + 1)
        return (_LEAST_RATE + min(self._credit, 1)) * applies

    @property
    def _is_in_a_band(self) -> bool:
        return narrowest_band(self._archive.problem.limits) <= NARROW

    def _run(self, population: Population) -> None:
        archive, search, objectives = self._archive, self._search, self._archive.problem.objectives
        column, members = self._count % len(objectives), population.members[: len(population.elite) or 1]
        values, is_to_an_end = archive.goals[members, : len(objectives)], self._count < len(objectives)
        start = values[:, column].argmin() if is_to_an_end else search.rng.integers(len(values))
        levels = np.where(is_to_an_end | (np.arange(len(objectives)) == column), np.inf, values[start])
        if self._is_in_a_band:  # the descents must then fill the gaps too
            other = values[search.rng.integers(len(values))]
            levels = (levels + other) / 2 if len(values) > 1 else levels + np.inf
        gradient_cost = len(self._continuous) + 1
        gradients = min(_GRADIENTS_IN_A_DESCENT, max(self._budget / 10 / gradient_cost, 3.5 + 4 * self._is_in_a_band))
        allowance, self._count = gradients * gradient_cost, self._count + 1
        with search.with_goals(objectives[column], held_at(objectives, levels)):
            by_gradients(Landscape(search, self._keep), archive.points[members[start]], _TOLERANCE, allowance)

    def _keep(self, points: FloatArray, estimates: list[Estimate]) -> None:
        """A finite difference lies too close to another point to tell a model anything. A band may need it."""
        if len(points) == 1 and (self._is_in_a_band or not self._archive.is_close_to_any(points[0])):
            self._archive.add(points, estimates)


class Hops(LocalSearch):
    """Basin hopping along single axes: a long jump, and then a line search for the least sum of the objectives."""

    def _rate(self, population: Population, stagnation: float) -> float:
        return (
            2
            * max(min(self._credit, 1), stagnation)
            * (len(population.elite) > 0 and self._budget >= _LEAST_HOP_BUDGET)
        )

    def _run(self, population: Population) -> None:
        from scipy.optimize import elementwise

        archive, rng, coordinates = self._archive, self._search.rng, self._archive.coordinates
        elite = archive.points[population.elite]
        # The decisions in which the elite agree are those that may be stuck. The others only move along the front.
        chances = 1 / (0.1 + elite[:, self._continuous].std(axis=0))
        axes = rng.choice(self._continuous, _HOPS_AT_ONCE, p=chances / chances.sum())
        origins, hops = elite[rng.integers(len(elite), size=_HOPS_AT_ONCE)], np.arange(_HOPS_AT_ONCE)
        low, high = coordinates.low[axes], coordinates.high[axes]
        jumps = rng.choice([-1, 1], len(hops)) * 2 * 10 ** -rng.uniform(0, 1.2, len(hops))
        anywhere = coordinates.spread_out(len(hops), rng)[hops, axes]
        starts = np.clip(
            np.where(hops % 3, origins[hops, axes] + jumps, anywhere), low + 2 * _FIRST_STEP, high - 2 * _FIRST_STEP
        )
        best: dict[int, tuple[float, FloatArray, Estimate]] = {}

        def scores(places: FloatArray, which: np.ndarray) -> FloatArray:
            points, which = origins[which.ravel().astype(int)], which.ravel().astype(int)
            points[np.arange(len(points)), axes[which]] = np.clip(places.ravel(), low[which], high[which])
            goals = coordinates.goals(estimates := self._search.measure_all(coordinates.policies(points)))
            sums = population.frame.scaled(goals[:, : archive.objective_count]).sum(axis=1)
            found = np.nan_to_num(sums + 10 * archive.violations(goals), nan=_WORST, posinf=_WORST)
            for hop, score, point, estimate in zip(which.tolist(), found.tolist(), points, estimates, strict=True):
                if hop not in best or score < best[hop][0]:
                    best[hop] = score, point, estimate
            return found.reshape(places.shape)

        with self._search.allowing(self._budget / 10), quietly():
            ends = {"xl0": starts - _FIRST_STEP, "xr0": starts + _FIRST_STEP}
            bracket = elementwise.bracket_minimum(scores, starts, **ends, args=(hops,), maxiter=3)
            if (closed := bracket.success).any():
                triple = [each[closed] for each in bracket.bracket]
                elementwise.find_minimum(
                    scores, triple, args=(hops[closed],), tolerances={"xatol": _LAST_STEP}, maxiter=4
                )
        # Only the bottoms are kept: the points on the way would crowd the others out of the models.
        for _, point, estimate in best.values():
            if not archive.is_close_to_any(point):
                archive.add(point[None], [estimate])
