"""Solving a `Knapsack` of any size and scale, on a core of its options.

An option's reduced cost is what a plan with it must cost beyond the Lagrangian bound. Nearly all options are too
expensive to matter, so the MILP gets only a core of the cheapest (Balas and Zemel, 1980). The core grows until the
bound proves that no option outside it could close the gap.
"""

import math
import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from optmaint.errors import SolverError
from optmaint.numerics import dominance
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.numerics.tolerances import FORMULA_ERROR
from optmaint.solvers.algebraic.answer import Effort, Ending, Solved
from optmaint.solvers.algebraic.engines import HIGHS
from optmaint.solvers.algebraic.selection.curves import best_with_blends
from optmaint.solvers.algebraic.selection.knapsack import NO_SOLUTION, Knapsack
from optmaint.solvers.algebraic.selection.lagrangian import row_minima, row_starts
from optmaint.solvers.algebraic.selection.scaling import CAP, Scaled, scaled
from optmaint.solvers.algebraic.selection.two_stage import best_in_two_stages

# The options in the first core, beside each row's cheapest. Along curves a few nearly always hold the optimum, and many
# all but equal ones would only slow the search.
_FIRST_CORE, _FIRST_CORE_OF_BLENDS = 150, 12
_CORE_GROWTH = 6
_CROWDED = 30  # options of one row in the core, beyond which the dominated ones are taken out
_LEEWAY = 1e3  # times a limit: how far past it an option may be, and still shape the duals
_CANCELLING = 1e3  # costs cancel if their sum is this many times smaller than they are
# In units of cost: the error of a solver's bound, of a linear program's value, and of a sum.
_BOUND_ERROR, _LINEAR_ERROR, _SUM_ERROR = 1e-10, 1e-13, 1e-14
# Shares by which the limits are tightened, when a plan has met one only by the solver's tolerance.
_LEAST_MARGIN, _MOST_MARGIN = 1e-9, 1e-4


class Picked(NamedTuple):
    """`copies` says how many rows take each option; it is None if no plan was found."""

    copies: IntArray | None
    blends: FloatArray  # how far the rows that take an option move on toward the next, from 0 to 1
    value: float
    bound: float  # infinite if there is no plan
    timed_out: bool

    @property
    def gap(self) -> float:
        return relative_gap(self.value, self.bound)


def relative_gap(value: float, bound: float) -> float:
    """Infinite if there is no plan, and so no value."""
    return max(value - bound, 0.0) / (abs(value) or 1.0) if value < math.inf else math.inf


def relaxed(knapsack: Knapsack) -> tuple[float, FloatArray]:
    """The Lagrangian bound and its duals.

    The duals should say what easing a limit would gain, so options that are past a limit are kept, up to `_LEEWAY`.
    """
    if (problem := scaled(knapsack, _LEEWAY)) is None:
        return math.inf, np.zeros(len(knapsack.rhs))
    problem = problem.in_proportion()
    return problem.base + problem.unit * problem.dual.bound, problem.duals


def select(
    knapsack: Knapsack, engine: str = HIGHS, gap: float = FORMULA_ERROR, seconds: float = math.inf, curves: Any = None
) -> Picked:
    """The best plan, to a relative `gap`.

    If the options are fine steps along `curves`, and none are joined, saying so lets HiGHS try two stages first.
    """
    deadline, count = time.monotonic() + seconds, len(knapsack.rows)
    if (problem := scaled(knapsack)) is None:
        return Picked(None, np.zeros(count), math.inf, math.inf, False)
    while True:
        problem = problem.in_proportion()
        ending, picks = _search(problem, engine, gap, deadline, curves)
        if picks is None or ending.value < CAP / 2 or ending.timed_out:
            break
        problem = problem.in_unit(problem.unit * ending.value)  # the plan holds a cost that was cut off
    bound = problem.base + problem.unit * ending.bound
    if picks is None:
        return Picked(None, np.zeros(count), math.inf, bound, ending.timed_out)
    copies, moved = (np.bincount(problem.options, each, count) for each in picks)
    value = float(knapsack.costs @ (copies - moved + np.roll(moved, 1)))
    if problem.unit > _CANCELLING * abs(value) > 0:  # the solver's tolerance shows in what is left
        bound -= _BOUND_ERROR * problem.unit
    return Picked(copies.astype(int), moved / np.maximum(copies, 1), value, min(bound, value), ending.timed_out)


def _search(problem: Scaled, engine: str, gap: float, deadline: float, curves: IntArray | None) -> Solved:
    """Solve growing cores, until the bound on the core and that on the options outside it both close the gap.

    Here and below, a plan is two arrays: how many rows take each option, and how far in all they blend toward the next.
    """
    dual, rows, joined = problem.dual, problem.rows, problem.joined
    best, value, bound, timed_out = None, math.inf, dual.bound, False
    if curves is not None and len(problem.rhs) and bound < math.inf:
        allowed = gap * problem.magnitude(bound)
        (value, bound, _), best = found = best_in_two_stages(problem, curves[problem.options], allowed, deadline)
        if best is not None and value - bound <= gap * problem.magnitude(value):
            return found

    cheapest = row_minima(dual.reduced_costs, row_starts(rows), rows)[1]
    others = np.delete(np.arange(len(rows)), cheapest)
    others = others[np.argsort(dual.reduced_costs[others], kind="stable")]
    size = 0 if len(problem.rhs) == 0 else _FIRST_CORE_OF_BLENDS if joined.any() else _FIRST_CORE
    while bound < math.inf:
        core = np.isin(np.arange(len(rows)), np.append(cheapest, others[:size]))
        has_a_choice = np.isin(rows, rows[others[:size]])
        # A blend outside the core must have both its ends among the expensive options, or the bound would not cover it.
        seeds = np.flatnonzero(core & has_a_choice)
        core[seeds[joined[seeds]] + 1] = core[seeds[joined[seeds - 1]] - 1] = True
        # But a row that has only its cheapest option in the core may move from there by as little as it likes.
        may_creep = (~has_a_choice[cheapest] & (joined[cheapest] | joined[cheapest - 1])).any()

        effort = Effort(gap / 2, seconds=max(deadline - time.monotonic(), 1.0 if best is None else 0.0))
        ending, picks = _solve_core(problem, _undominated(problem, np.flatnonzero(core)), engine, value, effort)
        if picks is not None and ending.value < value:
            best, value = picks, ending.value
        outside = dual.bound + dual.reduced_costs[others[size]] if size < len(others) else math.inf
        bound = max(bound, dual.bound if may_creep else min(ending.bound, outside))
        if (best is not None and value - bound <= gap * problem.magnitude(value) + _SUM_ERROR) or size >= len(others):
            timed_out = ending.timed_out
            break
        if timed_out := time.monotonic() > deadline and (best is not None or ending.timed_out):
            break
        could_improve = int(np.searchsorted(dual.reduced_costs[others], value - dual.bound, "right"))
        if (needed := len(others) if may_creep else could_improve) <= size:
            break
        size = min(_CORE_GROWTH * size or _FIRST_CORE, needed)
    return Solved(Ending(value, bound, timed_out), best)


def _undominated(problem: Scaled, core: IntArray) -> IntArray:
    """The core less the options that another of their row beats in everything, together with their blends."""
    import moocore

    rows = problem.rows[core]
    crowded = np.flatnonzero(np.bincount(rows) > _CROWDED if len(problem.rhs) else [])
    kept = [core[~np.isin(rows, crowded)]]
    for options in (core[rows == row] for row in crowded):
        values = np.vstack([problem.costs[options], problem.uses[:, options]]).T
        best = np.flatnonzero(moocore.is_nondominated(values))
        blends = np.flatnonzero(problem.joined[options[:-1]] & (np.diff(options) == 1))
        blends = blends[~dominance.dominated(np.minimum(values[blends], values[blends + 1]), values[best])]
        kept.append(options[np.unique([*best, *blends, *(blends + 1)])])
    return np.sort(np.concatenate(kept))


def _solve_core(problem: Scaled, core: IntArray, engine: str, cutoff: float, effort: Effort) -> Solved:
    """A row with one option in the core is settled. The others share what it leaves of the limits."""
    rows, picks = problem.rows, np.zeros((2, len(problem.rows)))
    is_free = np.bincount(rows[core])[rows[core]] > 1
    free, settled = core[is_free], core[~is_free]
    picks[0, settled] = problem.counts[rows[settled]]
    spent, left = float(problem.costs @ picks[0]), problem.rhs - problem.uses @ picks[0]
    if len(free) == 0:
        return Solved(Ending(spent, spent, False), picks) if (left >= 0).all() else NO_SOLUTION
    if problem.joined[free].any():
        gap = effort.gap * problem.magnitude(problem.dual.bound) + _LINEAR_ERROR
        deadline = time.monotonic() + effort.seconds
        ending, more = best_with_blends(replace(problem, rhs=left), free, cutoff - spent, gap, deadline)
        ending = Ending(spent + ending.value, spent + ending.bound, ending.timed_out)
        return Solved(ending, None if more is None else picks + more)

    base, margin = problem.base / problem.unit, 0.0
    milp = replace(problem.taking(free), rhs=left, constant=spent + base)
    ending, point = milp.solve(engine, effort)
    bound = ending.bound - base
    while point is not None:
        picks[0, free] = np.round(point)
        if (breach := (problem.uses @ picks[0] - problem.rhs).max(initial=0)) <= 0:
            return Solved(Ending(float(problem.costs @ picks[0]), bound, ending.timed_out), picks)
        # The plan meets a limit only by the solver's tolerance, so solve again with tighter ones. The bound stands.
        if margin > _MOST_MARGIN:
            raise SolverError("the MILP's plans break a limit by more than rounding; try another Pyomo solver")
        margin = 4 * max(margin, breach, _LEAST_MARGIN)
        ending, point = replace(milp, rhs=left - margin).solve(engine, effort)
    return Solved(Ending(math.inf, bound, ending.timed_out), None)
