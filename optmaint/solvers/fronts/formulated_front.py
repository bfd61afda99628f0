"""The Pareto front of a user's Pyomo model, by enumeration or by the ε-constraint method.

Nothing here has an absolute size. Two values are equal if they differ by no more than their own errors, and a level
steps down by less than the smallest step that its objective can take.
"""

import math
from contextlib import suppress
from fractions import Fraction

import numpy as np

from optmaint.errors import SolverError
from optmaint.numerics import dominance
from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Decisions, Metrics, Objective
from optmaint.problem.algebra.operations import EPSILON
from optmaint.problem.algebra.propagation import tightened
from optmaint.problem.algebra.pyomo_model import tolerances_of
from optmaint.solvers.algebraic import enumeration
from optmaint.solvers.algebraic.formulation import Formulation
from optmaint.solvers.fronts.epsilon_constraint import EpsilonConstraint, Point, held_at
from optmaint.solvers.fronts.methods import steps_for

MOST_SOLVES = 5_000
_SOME = f"the whole front takes more than {MOST_SOLVES:,} solves, so these are some of its points"
# The error of a continuous objective: a share of its value, and for a value of zero a share of its span on the front.
_LINEAR_ERROR, _NONLINEAR_ERROR = (1e-9, 1e-12), (1e-6, 1e-15)
# The step of an objective whose values lie on no grid: a share of its largest coefficient or, if it is nonlinear, of
# its distance from its best value. Both are a hundred times what the engine can resolve.
_LINEAR_STEP, _NONLINEAR_STEP = 1e-7, 1e-6
_WIDEST = 1e9  # the reciprocal of the engines' finest tolerance
_LARGEST_DENOMINATOR = 10**6
_LAST_LEVEL = 1e-9  # a level within this share of the objective's span of its best value is that value


class _TooManyError(Exception):
    """The front is too large to be found whole."""


def front_of(formulation: Formulation, points: int) -> tuple[list[Decisions], str | None, bool]:
    """The efficient policies, why some may not be efficient or be missing, and whether the front is whole."""
    problem = formulation.problem
    if formulation.is_enumerated:
        return _enumerated(formulation, points)
    steps = steps_for(problem, points)
    if sum(not formulation.is_discrete(each.metric) for each in problem.objectives) > 1:
        return (method := _Levels(formulation, steps)).front(), method.doubt, False
    try:
        return (method := _Levels(formulation, None)).front(), method.doubt or _too_wide(formulation), True
    except _TooManyError:
        return _Levels(formulation, steps).front(), _SOME, False


def _too_wide(formulation: Formulation) -> str | None:
    """Why an engine may have passed over a point, if an objective's smallest steps are below its tolerance."""
    program = formulation.whole
    if enumeration.is_small(program, program.box, enumeration.VERY_FEW):
        return None
    for goal in formulation.problem.objectives:
        terms = formulation.model.form(goal.metric).terms
        steps = [abs(coefficient) for term, coefficient in terms.items() if program.integer[term]]
        if steps and max(steps) > _WIDEST * min(steps):
            return f"the coefficients of {goal.metric} are too far apart for the solver's tolerance"
    return None


def _ranks(values: FloatArray, errors: FloatArray) -> FloatArray:
    """Each value's rank in its column. Values that differ by no more than their errors share one."""
    order = np.argsort(values, axis=0, kind="stable")
    values, errors = (np.take_along_axis(each, order, axis=0) for each in (values, errors))
    is_new = np.diff(values, axis=0) > np.maximum(errors[1:], errors[:-1])
    ranks = np.zeros(values.shape)
    np.put_along_axis(ranks, order[1:], np.cumsum(is_new, axis=0), axis=0)
    return ranks


def _enumerated(formulation: Formulation, points: int) -> tuple[list[Decisions], str | None, bool]:
    program, count = formulation.whole, len(formulation.problem.objectives)
    tolerances, box = tolerances_of(program), tightened(program, program.box)
    most_missed = np.append(formulation.most_missed(formulation.limits), np.full(count, math.inf))
    kept, values, errors = np.zeros((len(program.integer), 0)), np.zeros((0, count)), np.zeros((0, count))
    for batch in enumeration.points_of(program, box) if box else ():
        batch, roundings = program.evaluated(batch)
        is_valid = (tolerances.excess(batch, roundings, most_missed) <= 0).all(axis=0)
        batch, roundings = batch[:, is_valid], roundings[:, is_valid]
        kept = np.hstack([kept, batch])
        values = np.vstack([values, program.rows.values(batch)[-count:].T])
        errors = np.vstack([errors, tolerances.at(batch, roundings)[-count:].T])
        if len(values):
            places = dominance.efficient(_ranks(values, errors))
            kept, values, errors = kept[:, places], values[places], errors[places]
    if len(values) <= MOST_SOLVES:
        return [formulation.policy(each) for each in kept.T], None, True
    places = dominance.spread_subset(values, points, np.zeros(len(values), dtype=bool))
    reason = f"the whole front has {len(values):,} points, and these are some of them"
    return [formulation.policy(each) for each in kept.T[places]], reason, False


class _Levels(EpsilonConstraint):
    """The ε-constraint method, with steps and ties that come from the model's own numbers."""

    # Any positive weights give an efficient point, and a nonlinear solve would not notice a smaller one.
    augmentation = 1e-3

    def __init__(self, formulation: Formulation, steps: int | None) -> None:
        super().__init__(formulation, self._metrics, steps, formulation.is_discrete)
        self._formulation, self._tolerances, self._count = formulation, tolerances_of(formulation.whole), 0
        self._grids = {goal.metric: _linear_step(formulation, goal) for goal in self._goals}
        self._goals.sort(key=self._coarseness)
        self._spans = np.zeros(len(self._goals))  # until the ends of the front are known

    def _coarseness(self, goal: Objective) -> float:
        """The objective with the finest steps is minimised, and the others are held at levels."""
        if not self._formulation.is_discrete(goal.metric):
            return -1.0
        largest = max(map(abs, self._formulation.model.form(goal.metric).terms.values()), default=1.0)
        return (self._grids[goal.metric] or 0.0) / largest

    def _metrics(self, policy: Decisions) -> Metrics:
        self._count += 1
        if self._count >= MOST_SOLVES and not self._steps:
            raise _TooManyError
        return self._formulation.model.metrics(policy)

    def _errors(self, point: Point) -> FloatArray:
        """How far each of a point's objectives may be from its true value."""
        program, objectives = self._formulation.whole, self._formulation.problem.objectives
        values = np.zeros(len(program.integer))
        values[[self._formulation.model.terms[name] for name in point[0]]] = list(point[0].values())
        rows = [len(program.rows) - len(objectives) + objectives.index(goal) for goal in self._goals]
        rounding = self._tolerances.at(*program.evaluated(values), share=0.0)[rows]
        ranges = self._tolerances.range[rows]
        sizes = np.min([abs(point[1]), abs(point[1] - program.rows.constant[rows]), ranges], axis=0)
        of_value, of_span = _NONLINEAR_ERROR if program.operations else _LINEAR_ERROR
        is_continuous = ranges > 0
        return rounding + is_continuous * (of_value * sizes + of_span * self._spans)

    def _compared(self, points: list[Point]) -> FloatArray:
        return _ranks(super()._compared(points), np.array([self._errors(each) for each in points]))

    def _anchor(self, objective: int) -> Point | None:
        if (point := super()._anchor(objective)) is None or not self._steps:
            return point
        levels = np.full(len(self._goals), math.inf)
        point = self._without_slack(point, objective, levels)
        levels[objective] = point[1][objective]
        if len(self._goals) == 2 and objective:  # it answers the last level too
            self._solved.append((levels, point))
        return point

    def _without_slack(self, point: Point, objective: int, levels: FloatArray) -> Point:
        """Of the points that tie with this one in an objective, one that is efficient in the others."""
        for other in range(len(levels)):
            if other == objective:
                continue
            exact, errors = np.minimum(levels, point[1]), self._errors(point)
            # Rounding may leave no point at the very levels of one that was found.
            better = self._best_under(other, exact) or self._best_under(other, np.minimum(levels, exact + errors / 2))
            if better is None and self._steps and not self._formulation.whole.operations:
                self.doubt = self.doubt or "an end of the front may be beaten by a policy that ties with it"
            if better and better[1][other] < point[1][other] - errors[other]:
                point = better
        return point

    def _best_under(self, objective: int, levels: FloatArray) -> Point | None:
        """A short search for the best point in one objective, with the others held at their levels."""
        goal, others = self._goals[objective], np.where(np.arange(len(levels)) == objective, math.inf, levels)
        limits = self._formulation.limits + held_at(self._goals, others)
        with suppress(SolverError):
            return self._point(self._formulation.solve({goal.metric: goal.sign}, limits, hasty=True).policy)
        return None

    def _solve(self, weights: FloatArray, levels: FloatArray) -> Point | None:
        doubt, point = self.doubt, super()._solve(weights, levels)
        if point is None and self._steps and np.isfinite(levels).any():
            self.doubt = doubt  # a level without a point takes nothing from the others
        if point is None or self._steps or not np.isfinite(levels).any():
            return point
        # Many points may tie in the minimised objective, and stepping through them all would be slow.
        earlier = next((each for _, each in reversed(self._solved) if each), None)
        if earlier and abs(earlier[1][0] - point[1][0]) <= self._errors(point)[0]:
            return self._without_slack(point, 0, levels)
        return point

    def _least_step(self, objective: int, worst: float, found: list[Point]) -> float:
        last = max(found, key=lambda point: point[1][objective])
        step = self._grids[self._goals[objective].metric]
        if step is None:
            step = _NONLINEAR_STEP * min(worst - self._ideal[objective], abs(worst) or math.inf)
        return max(step, 2 * self._errors(last)[objective], 4 * math.ulp(worst))

    def _level(self, objective: int, wanted: float) -> float:
        ideal = self._ideal[objective]
        is_last = self._steps and wanted - ideal < _LAST_LEVEL * self._spans[objective]
        return ideal if is_last else max(wanted, ideal)


def _linear_step(formulation: Formulation, goal: Objective) -> float | None:
    """A step that passes over no value of a linear objective of discrete variables; None for any other objective."""
    program, terms = formulation.whole, formulation.model.form(goal.metric).terms
    if not formulation.is_discrete(goal.metric) or not terms.keys().isdisjoint(program.operations):
        return None
    moves = {
        abs(coefficient * move)
        for term, coefficient in terms.items()
        if program.box.low[term] < program.box.high[term]
        for move in (np.diff(program.choices[term]) if term in program.choices else [1.0])
    }
    if not moves:
        return None
    sizes = sorted(moves)
    if grid := _common_divisor(sizes):
        return grid / 2
    gaps = np.diff([0.0, *sizes])
    return min(_LINEAR_STEP * sizes[-1], gaps[gaps > 8 * EPSILON * np.array(sizes)].min() / 4)


def _common_divisor(sizes: list[float]) -> float | None:
    """The largest number of which all the sorted sizes are multiples but for rounding, if that is plain to see."""
    if all(float(each).is_integer() and each < 2**53 for each in sizes):
        return float(math.gcd(*map(int, sizes)))
    denominator = 1
    for size in sizes[1:]:
        ratio = size / sizes[0]
        fraction = Fraction(ratio).limit_denominator(_LARGEST_DENOMINATOR)
        denominator = math.lcm(denominator, fraction.denominator)
        if abs(fraction - ratio) > 4 * EPSILON * ratio or denominator > _LARGEST_DENOMINATOR:
            return None
    return sizes[0] / denominator
