"""Going beyond the parts' default ranges.

A user who gives a time no range allows any time, but a table covers only a default range. If a goal still falls over a
curve's outermost step, a better plan may lie beyond, and the family's grid gets more points at that end. Variants
without a last one, such as counts, are extended likewise.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.numerics.tolerances import SOLVER_TOLERANCE
from optmaint.problem.modular import Family
from optmaint.solvers.modular.goals import Goals, Plan
from optmaint.solvers.modular.tables import PartTable, grid_of

# What a curve's outermost step must gain, as a share of a goal, for the search to go on. All that lies beyond gains
# some ten times as much at most, which is still within the gap of a proof, or the noise of a simulation.
_EXACT_GAIN, _SIMULATED_GAIN = 1e-6, 1e-3
_EXACT_POINTS, _SIMULATED_POINTS = 24, 12  # that are added at a time
_EXACT_RATIO = 2.0  # between neighbours
# A simulated curve is smoothed along its points, so their steps may grow only slowly. Both are on a log scale.
_STEP_GROWTH, _LONGEST_STEP = 1.1, 0.4
_ZERO_LIMIT = 1e-15  # of its scale: a right-hand side that is zero but for rounding


class End(NamedTuple):
    """One end of the line of a part's family."""

    part: int
    family: int
    is_upper: bool


def rests_at_an_end(decision: str) -> str:
    """The warning for a decision whose best value is the last that was searched."""
    return f"{decision} is at the end of the range that was searched, and may be better beyond; give it a min and max"


def finite_grid(family: Family) -> FloatArray:
    """The points of a family's grid, without "never"."""
    return (grid := grid_of(family))[grid < math.inf]


def _furthest(family: Family, is_upper: bool) -> float:
    """The longest or shortest time that the user allows. Above the line's own range, "never" stands for every time."""
    assert family.line
    line = family.line[1]
    return line.high if is_upper else min(line.low, line.beyond[0])


def can_widen(family: Family, point: float, *, is_upper: bool) -> bool:
    """Whether a point is at that end of the family's grid, and the user allows more."""
    if not family.line or math.isinf(point):
        return False
    grid, furthest = finite_grid(family), _furthest(family, is_upper)
    if is_upper:
        return bool(grid[-1] * (1 - SOLVER_TOLERANCE) <= point and grid[-1] < furthest)
    return bool(grid[0] * (1 + SOLVER_TOLERANCE) >= point and grid[0] > furthest)


def promising_ends(goals: Goals, plan: Plan, part: int, table: PartTable) -> Iterator[End]:
    """The ends toward which some curve of a part still gains, with the other parts as in the plan."""
    # The first and the last option of each curve that has two finite points or more.
    has_step = (np.diff(table.curve) == 0) & np.isfinite(table.point[1:])
    firsts = np.flatnonzero(has_step & ~np.append(False, has_step[:-1]))
    lasts = np.flatnonzero(has_step & ~np.append(has_step[1:], False)) + 1
    is_exact = np.array([family.is_exact for family in table.curves.families])
    # An exact curve's last cell is open up to "never", so the search covers it anyway.
    for is_upper, outer in ((False, firsts), (True, lasts[~is_exact[_families(table, lasts)]])):
        inner, families = outer - 1 if is_upper else outer + 1, _families(table, outer)
        least_gain = np.where(is_exact[families], _EXACT_GAIN, _SIMULATED_GAIN)
        # Every goal is linear in the features, so it gains no greater share than they do. This saves most of the work.
        falls = table.values[:, inner] - table.values[:, outer]
        falls = falls if all(goal.sign > 0 for goal in goals.objectives) else np.abs(falls)
        moves = (falls > least_gain * np.array(plan.picks[part].features)[:, None]).any(axis=0)
        if not moves.any():
            continue
        at_end, before = (goals.values_with(plan, {part: table.values[:, each]}) for each in (outer, inner))
        gains = moves & _gains(goals, plan, at_end, before, least_gain)
        for family, point in dict(zip(families[gains].tolist(), table.point[outer[gains]], strict=True)).items():
            if can_widen(table.curves.families[family], point, is_upper=is_upper):
                yield End(part, family, is_upper)


def _families(table: PartTable, options: IntArray) -> IntArray:
    """The place of each option's family."""
    return np.searchsorted(table.curves.starts, table.curve[options], side="right") - 1


def _gains(goals: Goals, plan: Plan, at_end: FloatArray, before: FloatArray, least_gain: FloatArray) -> np.ndarray:
    """Whether each step to an end gains in some goal, without taking another out of reach.

    `before` and `at_end` have the goals at the two ends of the steps, a column for each step.
    """
    targets = np.append(plan.values[0], goals.rhs)[:, None]
    scales = np.append(abs(plan.values[0]), goals.scales)[:, None]
    # The other parts cannot make up for twice the target, and nothing is gained by meeting a limit twice over.
    is_out_of_reach = (at_end > before) & (at_end > targets + scales)
    # A value that is still far below a minimum gains by its own size.
    gains = before - at_end > least_gain * np.where(at_end > targets, np.minimum(scales, np.abs(at_end)), scales)
    gains[1:] &= at_end[1:] > targets[1:] - 1.5 * scales[1:]
    # A metric that is above zero at the end of a range reaches a limit of zero beyond it only by underflow.
    gains[1:] &= np.abs(targets[1:]) > _ZERO_LIMIT * scales[1:]
    first = 0 if plan.is_feasible else 1  # the objective counts only once the limits are met
    return gains[first:].any(axis=0) & ~is_out_of_reach[first:].any(axis=0)


def widened(family: Family, *, is_upper: bool) -> Family:
    """The family with more points beyond one end of its line."""
    assert family.line
    (name, line), grid = family.line, finite_grid(family)
    outer, inner = grid[[-1, -2]] if is_upper else grid[:2]
    if family.is_exact:
        # Each widening is longer than the last, so that a few reach any time.
        steps = np.full(max(len(grid) // 3, _EXACT_POINTS), math.log(_EXACT_RATIO))
    else:
        last_step = abs(math.log(outer / inner))
        steps = np.minimum(last_step * _STEP_GROWTH ** np.arange(_SIMULATED_POINTS), max(last_step, _LONGEST_STEP))
    furthest = _furthest(family, is_upper)
    beyond = outer * np.exp(np.cumsum(steps) * (1 if is_upper else -1))
    points = np.union1d(grid, np.minimum(beyond, furthest) if is_upper else np.maximum(beyond, furthest))
    return replace(family, line=(name, replace(line, low=min(line.low, points[0]), landmarks=points)))


def leading_last_variants(goals: Goals, plan: Plan, part: int, table: PartTable) -> Iterator[int]:
    """The last curve of each family that has more variants than it lists, if its last ones are its best."""
    curves = table.curves
    for place in (place for place, family in enumerate(curves.families) if family.is_open_ended):
        own = np.flatnonzero((table.curve >= curves.starts[place]) & (table.curve < curves.starts[place + 1]))
        last = int(curves.starts[place + 1]) - 1
        # The points of two variants are not at the same ages, so the last but one may seem better than it is.
        is_last = table.curve[own] >= last - 1
        if is_last.any() and not is_last.all():
            scores = goals.scores(goals.values_with(plan, {part: table.values[:, own]}))
            others = scores[~is_last].min()
            least_gain = _EXACT_GAIN if curves.families[place].is_exact else _SIMULATED_GAIN
            if scores[is_last].min() < others - least_gain * abs(others):
                yield last
