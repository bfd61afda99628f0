"""The stretches of a range that lie beyond its landmarks, called tails.

A metric has at most one turn there, and then only if it is still improving at the landmarks' end. So the two ends of a
tail say whether it could hold a better policy. Mostly it cannot. But a tight limit may be met only below any likely
failure or after a hundred lives, and an inspection that is nearly free is best made very often.

The exception is a narrow lifetime on a calendar, whose metrics go on swinging once a life. Such a tail is scanned.
"""

import math
from collections.abc import Iterator

import numpy as np

from optmaint.numerics import minimize
from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.tolerances import FORMULA_ERROR
from optmaint.problem import Integer, Metrics, Problem, Range
from optmaint.solvers.branches import Branch
from optmaint.solvers.search import Search

# Far out, a model may have to follow its renewal function all the way, so the steps up stay short.
_STEP_UP = 8
_FIRST_STEP_DOWN, _LONGEST_STEP_DOWN = 4.0, 1e6
_POINTS_IN_A_SWING = 8  # at the spacing of the last landmarks
_MOST_SCANNED = 8_192  # points in one step up a tail that swings


def tails_of(variable: Range) -> list[tuple[float, float]]:
    """Each tail's edge and far end, also where the range goes on upward without "never"."""
    goes_on = not variable.never and variable.beyond[1] > variable.high
    return [*variable.tails, *[(variable.high, variable.beyond[1])] * goes_on]


def _steps(variable: Range, edge: float, end: float) -> Iterator[float]:
    """Points that lead from a tail's edge toward its far end."""
    step = _FIRST_STEP_DOWN
    while edge > end:
        yield (edge := max(edge / step, end))
        step = min(step**2, _LONGEST_STEP_DOWN)
    while edge < end and edge * _STEP_UP <= variable.beyond[1]:
        yield (edge := edge * _STEP_UP)


def _improves_to_the_end(score: float, at_the_end: float) -> bool:
    """Whether nothing stops a feasible policy from improving all the way along a tail."""
    return score < minimize.INFEASIBLE and at_the_end <= score + FORMULA_ERROR * abs(score)


def best_with_tails(search: Search, branch: Branch, point: float, score: float) -> tuple[float, float]:
    """The best of a `point` within the landmarks, and of all that lies beyond them."""
    (name, variable), problem = branch.line, search.problem
    refine = minimize.zoom_integers if isinstance(variable, Integer) else minimize.zoom
    curve = search.curve(branch)

    def metrics_at(value: float) -> Metrics:
        return search.along(branch.fixed, name, variable, np.array([value]))[0]

    for edge, end in tails_of(variable):
        is_unscanned = end > edge and variable.landmarks is not None and 2 * variable.low > variable.landmarks[-1]
        if not (problem.limits or point == edge or is_unscanned) or not problem.is_exact(branch.fixed):
            continue
        far = metrics_at(end)
        far_score = float(np.min(problem.score(far)))
        for further in _steps(variable, edge, end):
            # There is then no best policy to find, and the first that leads will do.
            is_outermost = point <= edge if end < edge else point >= edge
            if is_outermost and end < math.inf and _improves_to_the_end(score, far_score):
                break
            swing = _last_swing(problem, branch, edge) if end > edge else None
            bound = _lower_bound(problem, swing or metrics_at(edge), far)
            if bound >= minimize.INFEASIBLE or not (point == edge or minimize.beats(bound, score)):
                break
            if swing:
                count = min(math.ceil((further - edge) / _spacing(variable)), _MOST_SCANNED)
                found = minimize.global_minimum(curve, _evenly(variable, edge, further, count), refine)
            else:
                found = refine(curve, *sorted((edge, further)))
            is_better = minimize.beats(found[1], score)
            if is_better and _is_finite(problem.along(branch.fixed, name, variable, np.array(found[:1]))):
                point, score = found
            edge = further
    return point, score


def _is_finite(metrics: Metrics) -> bool:
    return all(np.isfinite(values).all() for values in metrics.values())


def _spacing(variable: Range) -> float:
    """The widest gap among the last few landmarks."""
    assert variable.landmarks is not None
    return float(np.diff(variable.landmarks[-4:]).max(initial=0))


def _evenly(variable: Range, low: float, high: float, steps: int) -> FloatArray:
    points = np.linspace(low, high, steps + 1)
    return np.unique(np.round(points)) if isinstance(variable, Integer) else points


def _last_swing(problem: Problem, branch: Branch, edge: float) -> Metrics | None:
    """The metrics at some points just below a tail's edge, if one of them both rises and falls there."""
    name, variable = branch.line
    if problem.is_own or variable.landmarks is None:
        return None
    start = edge - (_POINTS_IN_A_SWING + 1) * _spacing(variable)
    if not edge / 2 < start < edge:
        return None
    metrics = problem.along(branch.fixed, name, variable, _evenly(variable, start, edge, 2 * _POINTS_IN_A_SWING))
    if not _is_finite(metrics):
        return None
    for values in map(np.atleast_1d, metrics.values()):
        changes, rounding = np.diff(values), FORMULA_ERROR * np.abs(values).max()
        if (changes > rounding).any() and (changes < -rounding).any():
            return metrics
    return None


def extended_grid(curve: minimize.Curve, variable: Range) -> FloatArray:
    """A range's grid, with points along each tail for as long as the `curve` falls."""
    grid, added = variable.grid, []
    for edge, end in tails_of(variable):
        inner = grid[min(1, len(grid) - 1)] if end < edge else grid[max(len(grid) - 2, 0)]
        before, score, at_the_end = curve(np.array([inner, edge, end]))
        for further in _steps(variable, edge, end):
            if _improves_to_the_end(score, at_the_end) or not (score < before or inner == edge):
                break
            added.append(edge := further)
            before, score = score, curve(np.array([edge]))[0]
    return np.union1d(grid, added)


def _lower_bound(problem: Problem, near: Metrics, far: Metrics) -> float:
    """A bound on the score in a tail: the objective and every limit each take the better of its two ends."""
    for limit in problem.limits:
        # A rate that is above zero at the landmarks' end reaches zero beyond it only by underflow.
        if all(np.all(limit.excess(end[limit.metric]) > 0) for end in ((near, far) if limit.bound else (near,))):
            return math.inf
    objective = problem.objective
    return float(np.min([np.min(objective.sign * end[objective.metric]) for end in (near, far)]))
