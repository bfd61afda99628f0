"""Feasibility-based bound tightening: the bounds that a program's rows and operations imply for its terms.

See Belotti, Lee, Liberti, Margot and Wächter, "Branching and bounds tightening techniques for non-convex MINLP" (2009).
Pyomo's own has absolute tolerances. Here every result is rounded outward by its relative error, so no point is lost at
any scale, and an empty box proves that there is no solution.
"""

import math

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.problem.algebra.program import Box, Program, Rows
from optmaint.problem.algebra.tolerances import ROUNDINGS, WRITTEN

_MOST_PASSES = 30
_PROGRESS = 0.9  # another pass is made while some range shrinks to less than this share


def tightened(program: Program, box: Box, rows: Rows | None = None) -> Box | None:
    """A box within `box` that has all its points which meet the rows, by default the program's; None if none does."""
    rows, box = (program.rows if rows is None else rows) + program.definitions, box.copy()
    with np.errstate(all="ignore"):
        for _ in range(_MOST_PASSES):
            before = box.copy()
            forward(program, box)
            if not _by_rows(rows, box):
                return None
            _backward(program, box)
            _to_discrete_values(program, box)
            if (box.low > box.high).any():
                return None
            if not _has_shrunk(before, box):
                break
        forward(program, box)
    return None if (box.low > box.high).any() else box


def forward(program: Program, box: Box) -> None:
    """Narrow the results of the operations in `box` to what their arguments allow."""
    low, high = box
    with np.errstate(all="ignore"):
        for term, operation in program.operations.items():
            least, most = operation.interval(low, high)
            low[term], high[term] = max(low[term], least), min(high[term], most)  # NaN, coming second, is ignored


def _backward(program: Program, box: Box) -> None:
    low, high = box
    for term, operation in reversed(list(program.operations.items())):
        if low[term] > high[term]:
            return
        for argument, (least, most) in operation.narrowed((low[term], high[term]), low, high).items():
            low[argument], high[argument] = max(low[argument], least), min(high[argument], most)


def _by_rows(rows: Rows, box: Box) -> bool:
    """Narrow each term to the slack that the others in its rows leave. False if a row cannot be met."""
    least, most = rows.extremes(box)
    for sign, contributions, bound in ((1, least, rows.high), (-1, -most, -rows.low)):
        slack, is_met = _slack(rows, contributions, bound - sign * rows.constant)
        if not is_met:
            return False
        ends, is_upper = slack / (sign * rows.coefficient), sign * rows.coefficient > 0
        np.fmin.at(box.high, rows.term[is_upper], ends[is_upper])
        np.fmax.at(box.low, rows.term[~is_upper], ends[~is_upper])
    return True


def _slack(rows: Rows, least: FloatArray, limit: FloatArray) -> tuple[FloatArray, bool]:
    """The most that each entry can add to a sum of at most `limit`, and whether all the sums can stay within it."""
    is_infinite = ~np.isfinite(least)
    least = np.where(is_infinite, 0.0, least)
    magnitude = rows.sums(np.abs(least)) + np.abs(rows.constant) + rows.bound
    allowance = 2 * ROUNDINGS * rows.rounding * magnitude + WRITTEN * rows.right_hand_side
    spare, infinite_entries = limit - rows.sums(least) + allowance, rows.sums(is_infinite)
    slack = np.where(infinite_entries[rows.row] > is_infinite, math.inf, spare[rows.row] + least)
    return slack, not ((spare < 0) & (infinite_entries == 0)).any()


def _to_discrete_values(program: Program, box: Box) -> None:
    integer = program.integer
    box.low[integer], box.high[integer] = np.ceil(box.low[integer]), np.floor(box.high[integer])
    for term, values in program.choices.items():
        left = values[(values >= box.low[term]) & (values <= box.high[term])]
        box.low[term], box.high[term] = left.min(initial=math.inf), left.max(initial=-math.inf)


def _has_shrunk(before: Box, after: Box) -> bool:
    now_finite = (np.isinf(before) & np.isfinite(after)).any()
    return bool(now_finite or (after.high - after.low < _PROGRESS * (before.high - before.low)).any())
