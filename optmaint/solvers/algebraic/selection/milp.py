"""Picking one option a row under shared limits: the MILP of fleets, redundancy allocation and fronts.

The Lagrangian bound says what each option would cost beyond it. Nearly all are too dear to matter, so the MILP gets
only a core of the cheapest, which grows until the bound proves that no option outside it could close the gap.
"""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import moocore
import numpy as np

from optmaint.numerics import dominance
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem import Limit
from optmaint.problem.structures import Selection
from optmaint.solvers.algebraic.answer import Ending
from optmaint.solvers.algebraic.selection.curves import Plan, best_on_curves
from optmaint.solvers.algebraic.selection.lagrangian import row_minima
from optmaint.solvers.algebraic.selection.scaling import CAP, Scaled, scaled, weighted
from optmaint.solvers.algebraic.selection.small import best_by_design, best_copies

QUICKEST = "quickest"  # an engine: HiGHS, and without Pyomo where that is quicker
_FIRST_CORE, _FEW_BLENDS, _FEW = 150, 12, 30


class Picked(NamedTuple):
    """`copies` says how many rows take each option; it is None if no plan was found."""

    copies: IntArray | None
    blends: FloatArray  # how far the rows that take an option move on toward the next, from 0 to 1
    value: float
    bound: float  # infinite if there is no plan
    prices: FloatArray  # the fall in the bound for each unit by which a limit is eased
    timed_out: bool

    @property
    def gap(self) -> float:
        return max(self.value - self.bound, 0.0) / (abs(self.value) or 1.0) if self.copies is not None else math.inf


def _in_proportion(problem: Scaled) -> Scaled:
    """The problem in a unit of cost that is about the size of its optimum."""
    while 100 < problem.dual.bound < math.inf:
        problem = replace(problem, unit=problem.unit * problem.dual.bound)
    return problem


def relaxed(selection: Selection, weights: Mapping[str, float], limits: Sequence[Limit]) -> tuple[float, FloatArray]:
    """The Lagrangian bound and its prices. These say what easing a limit would gain, so options beyond it count."""
    if (problem := scaled(selection, weights, limits, leeway=1e3)) is None:
        return math.inf, np.zeros(len(limits))
    problem = _in_proportion(problem)
    return problem.base + problem.unit * problem.dual.bound, problem.prices


def select(
    selection: Selection,
    weights: Mapping[str, float],
    limits: Sequence[Limit],
    *,
    engine: str = "highs",
    gap: float = 1e-9,
    time_limit: float = math.inf,
    designs: IntArray | None = None,
) -> Picked:
    """Minimise the weighted sum of the amounts. The limits' bounds are on the sums of the amounts themselves.

    If the options are fine steps along `designs`, and none are joined, saying so is quicker.
    """
    deadline, count = time.monotonic() + time_limit, len(selection.rows)
    if (problem := scaled(selection, weights, limits)) is None:
        return Picked(None, np.zeros(count), math.inf, math.inf, np.zeros(len(limits)), False)
    while True:
        problem = _in_proportion(problem)
        plan, ending = _search(problem, engine, gap, deadline, designs)
        if plan is None or ending.value < CAP / 2 or ending.timed_out:
            break
        problem = replace(problem, unit=problem.unit * ending.value)  # the plan holds a cost that was cut off
    bound = problem.base + problem.unit * ending.bound
    if plan is None:
        return Picked(None, np.zeros(count), math.inf, bound, problem.prices, ending.timed_out)
    copies, moved = (np.bincount(problem.options, each, count) for each in plan)
    value = float(weighted(selection, weights) @ (copies - moved + np.roll(moved, 1)))
    # Where costs of both signs all but cancel, the solver's tolerance shows in what is left.
    bound -= 1e-10 * problem.unit * (problem.unit > 1e3 * abs(value) > 0)
    blends = moved / np.maximum(copies, 1)
    return Picked(copies.astype(int), blends, value, min(bound, value), problem.prices, ending.timed_out)


def _search(
    problem: Scaled, engine: str, gap: float, deadline: float, designs: IntArray | None
) -> tuple[Plan | None, Ending]:
    dual, rows, joined = problem.dual, problem.rows, problem.joined
    cheapest = row_minima(dual.reduced_costs, np.searchsorted(rows, np.arange(len(problem.counts))), rows)[1]
    order = np.argsort(np.where(np.isin(np.arange(len(rows)), cheapest), math.inf, dual.reduced_costs), kind="stable")
    order = order[: len(rows) - len(cheapest)]
    best, value, bound, timed_out = None, math.inf, dual.bound, False
    if designs is not None and engine == QUICKEST and len(problem.room) and bound < math.inf:
        allowed = gap * abs(problem.base / problem.unit + bound)
        copies, (value, bound, _) = best_by_design(problem, designs[problem.options], allowed, deadline)
        best = None if copies is None else (copies, 0 * copies)
        if best is not None and value - bound <= gap * abs(problem.base / problem.unit + value):
            return best, Ending(value, bound, False)
    # Along curves a few options nearly always hold the optimum, and many all but equal ones would only slow the MILP.
    size = 0 if len(problem.room) == 0 else _FEW_BLENDS if joined.any() else _FIRST_CORE
    while bound < math.inf:
        core = np.isin(np.arange(len(rows)), np.append(cheapest, order[:size]))
        # A blend outside the core must have both its ends among the dear options, or the bound would not cover it.
        seeds = np.flatnonzero(core & np.isin(rows, rows[order[:size]]))
        core[seeds[joined[seeds]] + 1] = core[seeds[joined[seeds - 1]] - 1] = True
        seconds = max(deadline - time.monotonic(), 1.0 if best is None else 0.0)
        plan, ending = _solve_core(
            problem, _undominated(problem, np.flatnonzero(core)), engine, value, gap / 2, seconds
        )
        if plan is not None and ending.value < value:
            best, value = plan, ending.value
        outside = dual.bound + dual.reduced_costs[order[size]] if size < len(order) else math.inf
        # But a row that has only its cheapest option in the core may move from there by as little as it likes.
        alone = ~np.isin(rows[cheapest], rows[order[:size]]) & (joined[cheapest] | joined[cheapest - 1])
        bound = max(bound, dual.bound if alone.any() else min(ending.bound, outside))
        whole = abs(problem.base / problem.unit + value)
        if (best is not None and value - bound <= gap * whole + 1e-14) or size >= len(order):
            timed_out = ending.timed_out
            break
        if timed_out := time.monotonic() > deadline and (best is not None or ending.timed_out):
            break
        needed = len(order) if alone.any() else np.searchsorted(dual.reduced_costs[order], value - dual.bound, "right")
        if needed <= size:
            break
        size = min(6 * size or _FIRST_CORE, int(needed))
    return best, Ending(value, bound, timed_out)


def _undominated(problem: Scaled, core: IntArray) -> IntArray:
    """The core less the options that another of their row beats in everything, together with their blends."""
    rows = problem.rows[core]
    crowded = np.flatnonzero(np.bincount(rows) > _FEW if len(problem.room) else [])
    kept = [core[~np.isin(rows, crowded)]]
    for options in (core[rows == row] for row in crowded):
        values = np.vstack([problem.costs[options], problem.uses[:, options]]).T
        best = np.flatnonzero(moocore.is_nondominated(values))
        blends = np.flatnonzero(problem.joined[options[:-1]] & (np.diff(options) == 1))
        blends = blends[~dominance.dominated(np.minimum(values[blends], values[blends + 1]), values[best])]
        kept.append(options[np.unique([*best, *blends, *(blends + 1)])])
    return np.sort(np.concatenate(kept))


def _solve_core(
    problem: Scaled, core: IntArray, engine: str, cutoff: float, gap: float, seconds: float
) -> tuple[Plan | None, Ending]:
    rows, costs, uses = problem.rows, problem.costs, problem.uses
    copies, is_free = np.zeros(len(rows)), np.bincount(rows[core])[rows[core]] > 1
    free, copies[core[~is_free]] = core[is_free], problem.counts[rows[core[~is_free]]]
    settled, room, base = float(costs @ copies), problem.room - uses @ copies, problem.base / problem.unit
    if len(free) == 0:
        value = settled if (room >= 0).all() else math.inf
        return (copies, 0 * copies) if value < math.inf else None, Ending(value, value, False)
    size, deadline = abs(base + problem.dual.bound), time.monotonic() + seconds
    if problem.joined[free].any():
        stretches = np.split(free, np.flatnonzero(np.diff(rows[free])) + 1)
        plan, ending = best_on_curves(problem, stretches, room, cutoff - settled, gap * size + 1e-13, deadline)
        return plan and (copies + plan[0], plan[1]), Ending(
            settled + ending.value, settled + ending.bound, ending.timed_out
        )

    if engine == QUICKEST:
        found, ending = best_copies(problem, free, rows[free], problem.counts, copies, gap * size, deadline)
        if found is not None:
            return (found, 0 * found), ending
        seconds = max(deadline - time.monotonic(), 0.0)
    from optmaint.solvers.algebraic.selection.models import best_of_free

    return best_of_free(problem, free, copies, "highs" if engine == QUICKEST else engine, gap, seconds)
