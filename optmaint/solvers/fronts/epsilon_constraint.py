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

_AUGMENTATION = 1e-6
_HAIR = 1e-8
_Point = tuple[Decisions, FloatArray]


class Milp(Protocol):
    problem: Problem

    @property
    def limits(self) -> list[Limit]: ...

    def additive(self, metric: str, value: float) -> float: ...

    def solve(self, weights: Mapping[str, float], limits: Sequence[Limit]) -> Answer: ...


class EpsilonConstraint:
    """`steps` bounds the levels of each objective; None takes every step that there is.

    An objective that is not `discrete` has values as close as one likes, so it is minimised, and not stepped through.
    """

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
        self._solved: list[tuple[FloatArray, _Point | None]] = []
        self.doubt: str | None = None  # why some point may not be efficient

    def front(self) -> list[Decisions]:
        count = len(self._goals)
        anchors = [self._solve(weights, np.full(count, math.inf)) for weights in np.eye(count)]
        if any(anchor is None for anchor in anchors):
            return []
        payoff = np.array([anchor[1] for anchor in anchors if anchor])
        self._spans = np.where(np.ptp(payoff, axis=0) > 0, np.ptp(payoff, axis=0), np.abs(payoff[0]) + (payoff[0] == 0))
        self._ideal = payoff.min(axis=0)
        points = self._sweep(count - 1, np.full(count, math.inf))
        points += filter(None, anchors)
        return [points[place][0] for place in dominance.efficient(np.array([values for _, values in points]))]

    def _sweep(self, objective: int, levels: FloatArray) -> list[_Point]:
        if objective == 0:
            return list(filter(None, [self._efficient_under(levels)]))
        points, levels, step, hair = [], levels.copy(), 0.0, _HAIR
        while found := self._sweep(objective - 1, levels):
            points += found
            worst = min(max(values[objective] for _, values in found), levels[objective])
            if worst <= self._ideal[objective]:
                break
            step = step or ((worst - self._ideal[objective]) / self._steps if self._steps else 0.0)
            # A point that is over its level got in by the solver's tolerance, so the next step must be longer.
            hair = 10 * hair if worst == levels[objective] and not step else _HAIR
            size = max(min(self._spans[objective], abs(worst)), 1e-7 * abs(worst)) if self._has_offsets else abs(worst)
            levels[objective] = max(worst - max(step, hair * (size or self._spans[objective])), self._ideal[objective])
        return points

    def _efficient_under(self, levels: FloatArray) -> _Point | None:
        for earlier, point in reversed(self._solved):
            # The answer under looser levels still stands if it meets these.
            if (levels <= earlier).all() and (point is None or (point[1] <= levels).all()):
                return point
        weights = np.append(1.0, np.full(len(levels) - 1, _AUGMENTATION if self._steps else 0.0)) / self._spans
        self._solved.append((levels.copy(), self._solve(weights, levels)))
        return self._solved[-1][1]

    def _solve(self, weights: FloatArray, levels: FloatArray) -> _Point | None:
        goals = self._goals
        held = [
            Limit(goal.metric, goal.sign * level, goal.sign)
            for goal, level in zip(goals, levels, strict=True)
            if level < math.inf
        ]
        weighted = {goal.metric: goal.sign * weight for goal, weight in zip(goals, weights, strict=True)}
        answer = self.milp.solve(weighted, self.milp.limits + held)
        self.doubt = self.doubt or answer.doubt
        if answer.policy is None:
            return None
        metrics = self._metrics_of(answer.policy)
        return answer.policy, np.array(
            [goal.sign * self.milp.additive(goal.metric, metrics[goal.metric]) for goal in goals]
        )
