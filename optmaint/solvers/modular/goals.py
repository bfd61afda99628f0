"""The problem that every search over the tables solves, and the plans that it compares.

    minimise    g₀(x₁, …, xₙ)
    subject to  gₖ(x₁, …, xₙ) ≤ rhsₖ     for each limit k

Here xᵢ are the features of the option that part i takes. Each goal g is a metric times a sign, so that less is better.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray, Numbers, with_limits
from optmaint.numerics.minimize import INFEASIBLE, beats, penalized
from optmaint.numerics.tolerances import FORMULA_ERROR, OPTIMALITY_GAP
from optmaint.problem import Limit, Objective
from optmaint.problem.modular import Features, Modular
from optmaint.solvers.modular.tables import PartTable

_LIMIT_ROUNDING = 4e-13  # relative: a plan that is exactly on a limit meets it, in whatever order it is summed
_COMPLEMENT_ROUNDING = 2e-16  # absolute: the rounding of 1 − bound

Box = tuple[list[FloatArray], list[FloatArray]]  # the least and the greatest features of each part


class Pick(NamedTuple):
    """The policy of one part: a point on one of its curves."""

    curve: int
    point: float
    features: list[float]

    @classmethod
    def of(cls, table: PartTable, option: int | np.integer) -> "Pick":
        return cls(int(table.curve[option]), float(table.point[option]), table.values[:, option].tolist())


class Plan(NamedTuple):
    """A pick for each part, and the values of the goals. `Goals.scores` explains the score."""

    picks: list[Pick]
    values: FloatArray
    score: float

    @property
    def is_feasible(self) -> bool:
        return self.score < INFEASIBLE

    def or_better(self, other: "Plan | None") -> "Plan":
        return other if other and beats(other.score, self.score) else self


def as_loss(model: Modular, goal: Objective) -> Objective:
    """The same goal on the metric that keeps its digits: the most availability becomes the least unavailability."""
    return Objective(model.complements[goal.metric], -goal.sign) if goal.metric in model.complements else goal


def box_of(tables: Sequence[PartTable]) -> Box:
    return [table.values.min(axis=1) for table in tables], [table.values.max(axis=1) for table in tables]


class Goals:
    """The first of the `objectives` is minimised, and each other is held to its right-hand side in `rhs`.

    `scales` has the magnitude of each limit, by which its violation is measured.
    """

    def __init__(self, model: Modular, objective: Objective, limits: Sequence[Limit] = ()) -> None:
        self.model = model
        limited = [as_loss(model, Objective(limit.metric, limit.sign)) for limit in limits]
        self.objectives = [as_loss(model, objective), *limited]
        is_complement = np.array([limit.metric in model.complements for limit in limits])
        bounds = np.where(is_complement, [1 - limit.bound for limit in limits], [limit.bound for limit in limits])
        signed = bounds * [goal.sign for goal in limited]
        self.rhs = signed + _LIMIT_ROUNDING * np.abs(bounds) + _COMPLEMENT_ROUNDING * is_complement
        self.scales = np.where(bounds == 0, 1.0, np.abs(bounds))

    def scales_at(self, plan: Plan | None) -> FloatArray:
        """The magnitude of every goal. That of the objective is its value at the plan."""
        return np.append((plan and abs(plan.values[0])) or 1.0, self.scales)

    def values(self, features: Sequence[Features], count: int = 1) -> FloatArray:
        """The goals, a row for each, in `count` cases, a column for each."""
        metrics, values = self.model.combined(features), np.empty((len(self.objectives), count))
        for row, goal in zip(values, self.objectives, strict=True):
            row[:] = goal.sign * metrics[goal.metric]
        return values

    @with_limits
    def scores(self, values: FloatArray) -> Numbers:
        """The objective of each feasible column. The others score above all those, by their total violation."""
        if not len(self.rhs):
            return values[0]
        violations = np.maximum(values[1:] - self.rhs[:, None], 0) / self.scales[:, None]
        return penalized(values[0], violations.sum(axis=0))

    def plan(self, picks: Sequence[Pick]) -> Plan:
        values = self.values([pick.features for pick in picks])
        return Plan(list(picks), values[:, 0], float(self.scores(values)[0]))

    def values_with(self, plan: Plan, changes: Mapping[int, FloatArray]) -> FloatArray:
        """The goals when some parts of a plan have other features. `changes` has those by part, each case a column."""
        features = [changes.get(part, pick.features) for part, pick in enumerate(plan.picks)]
        return self.values(features, next(iter(changes.values())).shape[1])

    def best_of(self, plan: Plan, tables: Sequence[PartTable], options: Mapping[int, IntArray]) -> Plan:
        """The best plan among all combinations of some parts' `options`; the very same plan if none beats it.

        Of equals the first is taken, where the first part in `options` varies fastest.
        """
        cases = np.arange(math.prod(map(len, options.values())))
        taken = {}
        for part, own in options.items():
            cases, digits = np.divmod(cases, len(own))
            taken[part] = own[digits]
        values = self.values_with(plan, {part: tables[part].values[:, own] for part, own in taken.items()})
        scores = self.scores(values)
        if not beats(scores[best := scores.argmin()], plan.score):
            return plan
        picks = [Pick.of(tables[at], taken[at][best]) if at in taken else pick for at, pick in enumerate(plan.picks)]
        return Plan(picks, values[:, best], float(scores[best]))

    def least_slopes(self, box: Box) -> list[FloatArray]:
        """For each part, the least that each goal (a row) rises with each feature (a column) within the box."""
        return self.model.planes(self.objectives, *box)[1]

    def greatest_slopes(self, box: Box) -> list[FloatArray]:
        """For each part, the most that each goal (a row) rises with each feature (a column) within the box."""
        negated = [Objective(goal.metric, -goal.sign) for goal in self.objectives]
        return [-slopes for slopes in self.model.planes(negated, *box)[1]]


class BoundedPlan(NamedTuple):
    """A search's best plan, and a lower `bound` on all feasible ones, which is infinite if there are none."""

    plan: Plan | None
    bound: float = -math.inf
    timed_out: bool = False

    @property
    def gap(self) -> float:
        if not (self.plan and self.plan.is_feasible):
            return 0.0 if self.bound == math.inf else math.inf
        return float(max(self.plan.score - self.bound, 0.0) / (abs(self.plan.score) or 1.0))


def target_gap(tables: Sequence[PartTable]) -> float:
    """The relative gap at which a search ends. Only a choice among single points can be closed all the way."""
    return OPTIMALITY_GAP / 2 if any(table.is_open.any() for table in tables) else FORMULA_ERROR


def cutoff(incumbent: Plan | None, gap: float) -> float:
    """The bound at and above which a node is pruned."""
    return incumbent.score - gap * abs(incumbent.score) if incumbent and incumbent.is_feasible else math.inf
