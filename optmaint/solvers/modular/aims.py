"""What one search over the tables aims for, and the plans that it compares."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from optmaint.numerics.arrays import FloatArray, Numbers, with_limits
from optmaint.numerics.minimize import INFEASIBLE, beats
from optmaint.problem import Limit, Objective
from optmaint.problem.modular import Features, Modular
from optmaint.solvers.modular.tables import Table


class Pick(NamedTuple):
    curve: int
    point: float
    features: list[float]

    @classmethod
    def of(cls, table: Table, option: int | np.integer) -> "Pick":
        return cls(int(table.curve[option]), float(table.point[option]), table.features[:, option].tolist())


class Plan(NamedTuple):
    picks: list[Pick]  # one for each part
    values: FloatArray  # of the goals
    score: float

    @property
    def is_feasible(self) -> bool:
        return self.score < INFEASIBLE

    def or_better(self, other: "Plan | None") -> "Plan":
        return other if other and beats(other.score, self.score) else self


def as_loss(model: Modular, goal: Objective) -> Objective:
    """An availability as its unavailability, which keeps its digits."""
    return Objective(model.complements[goal.metric], -goal.sign) if goal.metric in model.complements else goal


class Aims:
    """The first of the `goals` is to be minimised, and each other must stay within its `room`. All are signed so."""

    def __init__(self, model: Modular, objective: Objective, limits: Sequence[Limit]) -> None:
        self.model = model
        self.goals = [
            as_loss(model, each) for each in (objective, *(Objective(its.metric, its.sign) for its in limits))
        ]
        bounds = np.array([1 - each.bound if each.metric in model.complements else each.bound for each in limits])
        rounding = np.array([2e-16 * (each.metric in model.complements) for each in limits])
        self.room = bounds * [goal.sign for goal in self.goals[1:]] + 4e-13 * np.abs(bounds) + rounding
        self.sizes = np.where(bounds == 0, 1.0, np.abs(bounds))

    def values(self, features: Sequence[Features], count: int = 1) -> FloatArray:
        """A row for each goal, and a column for each of so many cases."""
        metrics, values = self.model.combined(features), np.empty((len(self.goals), count))
        for row, goal in zip(values, self.goals, strict=True):
            row[:] = goal.sign * metrics[goal.metric]
        return values

    @with_limits
    def scores(self, values: FloatArray) -> Numbers:
        if not len(self.room):
            return values[0]
        excess = np.fmin((np.maximum(values[1:] - self.room[:, None], 0) / self.sizes[:, None]).sum(axis=0), 1e90)
        return np.where(excess > 0, INFEASIBLE * (1 + excess), values[0])

    def plan(self, picks: Sequence[Pick]) -> Plan:
        values = self.values([each.features for each in picks])
        return Plan(list(picks), values[:, 0], float(self.scores(values)[0]))

    def varied(self, plan: Plan, changes: Mapping[int, FloatArray]) -> FloatArray:
        """The values with some parts' features changed together, each case a column."""
        features = [changes.get(place, pick.features) for place, pick in enumerate(plan.picks)]
        return self.values(features, next(iter(changes.values())).shape[1])

    def best_of(self, plan: Plan, tables: Sequence[Table], options: Mapping[int, np.ndarray]) -> Plan:
        """Or the plan itself, if none of these changes beats it."""
        values = self.varied(plan, {place: tables[place].features[:, its] for place, its in options.items()})
        scores = self.scores(values)
        if not beats(scores[best := scores.argmin()], plan.score):
            return plan
        picks = [
            Pick.of(tables[at], options[at][best]) if at in options else each for at, each in enumerate(plan.picks)
        ]
        return Plan(picks, values[:, best], float(scores[best]))


class Found(NamedTuple):
    """No plan within the limits is better than the `bound`, which is infinite if there is none."""

    plan: Plan | None
    bound: float = -math.inf
    timed_out: bool = False

    @property
    def gap(self) -> float:
        if not (self.plan and self.plan.is_feasible):
            return 0.0 if self.bound == math.inf else math.inf
        return float(max(self.plan.score - self.bound, 0.0) / (abs(self.plan.score) or 1.0))


def tolerance(tables: Sequence[Table]) -> float:
    """The gap at which a search ends."""
    return 5e-5 if any(table.is_open.any() for table in tables) else 1e-9


def cutoff(plan: Plan | None, gap: float) -> float:
    """What a bound must be below to be worth following."""
    return plan.score - gap * abs(plan.score) if plan and plan.is_feasible else math.inf
