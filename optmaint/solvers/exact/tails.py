"""The stretches of a range that lie beyond its landmarks.

Every metric only rises or falls there, so the two ends of a tail say whether it could hold a better policy. Mostly it
cannot. But a tight limit may be met only below any likely failure, or only after a hundred lives.
"""

import math

import numpy as np

from optmaint.numerics import minimize
from optmaint.problem import Integer, Metrics, Problem
from optmaint.solvers.branches import Branch
from optmaint.solvers.search import Search

# Far out, a model may have to follow its renewal function all the way, so the steps up stay short.
_STEP_UP = 8


def best_with_tails(search: Search, branch: Branch, point: float, score: float) -> tuple[float, float]:
    """The best of a `point` within the landmarks, and of all that lies beyond them."""
    (name, variable), problem = branch.line, search.problem
    refine = minimize.zoom_whole if isinstance(variable, Integer) else minimize.zoom
    for edge, end in variable.tails:
        if not (problem.limits or point == edge) or not problem.is_exact(branch.fixed):
            continue
        far, step = search.along(branch.fixed, name, variable, np.array([end]))[0], 4.0
        # With nothing to stop it, there is no best policy to find, and the first that leads will do.
        unbounded = end < edge and problem.score(far) < minimize.INFEASIBLE
        while not (unbounded and point <= edge and score < minimize.INFEASIBLE):
            near = search.along(branch.fixed, name, variable, np.array([edge]))[0]
            best = _best_conceivable(problem, near, far)
            if best >= minimize.INFEASIBLE or not minimize.beats(best, score) or edge == end:
                break
            further = max(edge / step, end) if end < edge else edge * _STEP_UP
            if further > variable.beyond[1]:
                break
            found = refine(search.curve(branch), *sorted((edge, further)))
            point, score = found if minimize.beats(found[1], score) else (point, score)
            edge, step = further, min(step**2, 1e6)
    return point, score


def _best_conceivable(problem: Problem, near: Metrics, far: Metrics) -> float:
    """The score if the objective and every limit each had the better of the two ends."""
    for limit in problem.limits:
        # A rate that is above zero at the landmarks' end reaches zero beyond it only by underflow.
        if all(limit.excess(end[limit.metric]) > 0 for end in ((near, far) if limit.bound else (near,))):
            return math.inf
    objective = problem.objective
    return float(np.min([objective.sign * np.min(end[objective.metric]) for end in (near, far)]))
