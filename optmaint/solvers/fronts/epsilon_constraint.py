"""The augmented ε-constraint method (Mavrotas, 2009), with the jumps of Zhang and Reimann (2014).

One objective is minimised while each of the others is held below a level. A level then jumps to just below the worst
value found under it, so a discrete front is found whole, including the points in its hollows that no weighted sum
reaches. A small weight on the other objectives keeps weakly efficient points out of a stepped front. It would also
hide the points that gain less than that, so a whole front goes without, and such points are sifted out afterwards.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import numpy as np

from optmaint.numerics import dominance
from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Decisions, Limit, Metrics, Objective, Problem
from optmaint.solvers.algebraic.answer import Answer

_LEAST_STEP = 1e-8  # of an objective's size: ten times the solvers' tolerance
_LEAST_SIZE = 1e-7  # of an objective's value, so that the least step is still more than its last digit
Point = tuple[Decisions, FloatArray]  # a policy, and its objectives as values to minimise


def held_at(objectives: Sequence[Objective], levels: FloatArray) -> list[Limit]:
    """The ε-constraints: each objective, as a value to minimise, at most its level, where that is finite."""
    pairs = zip(objectives, levels, strict=True)
    return [Limit(goal.metric, goal.sign * level, goal.sign) for goal, level in pairs if level < math.inf]


class Milp(Protocol):
    """What solves each subproblem: the least weighted sum of metrics under limits, in their `additive` form."""

    problem: Problem

    @property
    def limits(self) -> list[Limit]: ...

    def additive(self, metric: str, value: float) -> float: ...

    def solve(self, weights: Mapping[str, float], limits: Sequence[Limit]) -> Answer: ...


class EpsilonConstraint:
    """`steps` bounds the levels of each objective; None takes every step that there is.

    An objective that is not `discrete` has values as close as one likes, so it is minimised, and not stepped through.
    """

    augmentation = 1e-6  # the weight of the other objectives

    def __init__(
        self,
        milp: Milp,
        metrics_of: Callable[[Decisions], Metrics],
        steps: int | None,
        discrete: Callable[[str], bool] | None = None,
    ) -> None:
        self.milp, self._metrics_of, self._steps = milp, metrics_of, steps
        self._has_offsets = discrete is not None  # a user's objective may hold a large constant
        discrete = discrete or (lambda metric: milp.additive(metric, 1) != 0)  # all but a logarithm
        self._goals: list[Objective] = sorted(milp.problem.objectives, key=lambda each: discrete(each.metric))
        self._solved: list[tuple[FloatArray, Point | None]] = []
        self.doubt: str | None = None  # why some point may not be efficient

    def front(self) -> list[Decisions]:
        """The efficient policies, if any is feasible. The payoff table gives the scales and the ideal point."""
        count = len(self._goals)
        anchors = [self._anchor(objective) for objective in range(count)]
        if any(anchor is None for anchor in anchors):
            return []
        payoff = np.array([anchor[1] for anchor in anchors if anchor])
        self._spans = np.where(np.ptp(payoff, axis=0) > 0, np.ptp(payoff, axis=0), np.abs(payoff[0]) + (payoff[0] == 0))
        self._ideal = payoff.min(axis=0)
        points = self._sweep(count - 1, np.full(count, math.inf))
        points += filter(None, anchors)
        return [points[place][0] for place in dominance.efficient(self._compared(points))]

    def _anchor(self, objective: int) -> Point | None:
        """The best point for one objective alone."""
        count = len(self._goals)
        return self._solve(np.eye(count)[objective], np.full(count, math.inf))

    def _compared(self, points: list[Point]) -> FloatArray:
        """The values by which one point dominates another."""
        return np.array([values for _, values in points])

    def _sweep(self, objective: int, levels: FloatArray) -> list[Point]:
        """The points found as this objective's level falls to its ideal, with a sweep of the earlier ones at each."""
        if objective == 0:
            return list(filter(None, [self._efficient_under(levels)]))
        points, levels, step, stretch = [], levels.copy(), 0.0, 1
        while found := self._sweep(objective - 1, levels):
            points += found
            worst = min(max(values[objective] for _, values in found), levels[objective])
            if worst <= self._ideal[objective]:
                break
            step = step or ((worst - self._ideal[objective]) / self._steps if self._steps else 0.0)
            # A point that is over its level got in by the solver's tolerance, so the next step must be longer.
            stretch = 10 * stretch if worst == levels[objective] and not step else 1
            least = stretch * self._least_step(objective, worst, found)
            levels[objective] = self._level(objective, worst - max(step, least))
        return points

    def _least_step(self, objective: int, worst: float, found: list[Point]) -> float:
        """How far a level must lie below the `worst` value of the points `found`, to shut that one out."""
        size = (
            max(min(self._spans[objective], abs(worst)), _LEAST_SIZE * abs(worst)) if self._has_offsets else abs(worst)
        )
        return _LEAST_STEP * (size or self._spans[objective])

    def _level(self, objective: int, wanted: float) -> float:
        return max(wanted, self._ideal[objective])

    def _efficient_under(self, levels: FloatArray) -> Point | None:
        """The best point for the first objective with the others under their `levels`; None if there is none."""
        for earlier, point in reversed(self._solved):
            # The answer under looser levels still stands if it meets these.
            if (levels <= earlier).all() and (point is None or (point[1] <= levels).all()):
                return point
        weights = np.append(1.0, np.full(len(levels) - 1, self.augmentation if self._steps else 0.0)) / self._spans
        self._solved.append((levels.copy(), self._solve(weights, levels)))
        return self._solved[-1][1]

    def _solve(self, weights: FloatArray, levels: FloatArray) -> Point | None:
        weighted = {goal.metric: goal.sign * weight for goal, weight in zip(self._goals, weights, strict=True)}
        answer = self.milp.solve(weighted, self.milp.limits + held_at(self._goals, levels))
        self.doubt = self.doubt or answer.doubt
        return self._point(answer.policy)

    def _point(self, policy: Decisions | None) -> Point | None:
        if policy is None:
            return None
        metrics = self._metrics_of(policy)
        values = [goal.sign * self.milp.additive(goal.metric, metrics[goal.metric]) for goal in self._goals]
        return policy, np.array(values)
