"""Picking in two stages, where the options are fine steps along a few curves.

A MILP solver is slow to rule out the many plans that differ by a step here and there. So the first stage is the
knapsack's relaxation by curves, in which a row may mix the steps of one curve. That bounds the cost, and says how many
rows take each curve. The second stage picks a step for each of them, near the mixtures.

It is a short cut: a problem that is too large for it, or that gives HiGHS trouble, gets no plan here.
"""

import math
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from optmaint.errors import SolverError
from optmaint.numerics.arrays import FloatArray, IntArray, Numbers
from optmaint.numerics.tolerances import SOLVER_TOLERANCE
from optmaint.solvers.algebraic.answer import Effort, Ending, Solved
from optmaint.solvers.algebraic.engines import HIGHS, linear_attempts
from optmaint.solvers.algebraic.selection.knapsack import FINEST, Knapsack
from optmaint.solvers.algebraic.selection.scaling import Scaled

_MOST_ROWS, _MOST_OPTIONS, _MOST_NODES = 60, 2_000, 2_000
_FIRST_REACH = 10  # times the gap: the reduced cost up to which options are looked at
_NEAR = np.arange(-2, 3)  # the steps around a mixture's
# The first stage has so few integers that HiGHS's heuristics cost more than they save.
_BRANCHING_ALONE = {"mip_allow_restart": False} | {
    f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}


def best_in_two_stages(problem: Scaled, curves: IntArray, gap: float, deadline: float) -> Solved:
    """A plan in the form of `best_with_blends`, if one was found, and a bound on every plan. The `gap` is absolute."""
    dual, reach = problem.dual, _FIRST_REACH * gap
    curves = np.cumsum(np.append(False, (np.diff(problem.rows) != 0) | (np.diff(curves) != 0)))

    def solved(options: IntArray, knapsack: Knapsack) -> tuple[Numbers, float]:
        point, bound = _quickly(knapsack, gap / 2, deadline)
        return None if point is None else np.bincount(options, point, len(curves)), bound

    def mixtures(reach: float) -> tuple[FloatArray | None, float]:
        core = np.flatnonzero(dual.reduced_costs <= reach)
        return solved(core, replace(problem.taking(core), curves=curves[core]))

    shares, bound = mixtures(reach)
    if shares is not None and (excess := float(problem.costs @ shares) - dual.bound) > reach:
        shares, bound = mixtures(reach := excess)
    if shares is None:
        return Solved(Ending(math.inf, dual.bound, False), None)
    bound = max(min(bound, dual.bound + reach), dual.bound)

    counts = np.round(np.bincount(curves, shares)).astype(int)
    near = np.unique(np.clip(np.flatnonzero(shares > SOLVER_TOLERANCE)[:, None] + _NEAR, 0, len(shares) - 1))
    near = near[counts[curves[near]] > 0]
    copies = solved(near, replace(problem.taking(near), rows=curves[near], counts=counts))[0]
    if copies is None or (problem.uses @ (copies := np.round(copies)) > problem.rhs).any():
        return Solved(Ending(math.inf, bound, False), None)
    return Solved(Ending(float(problem.costs @ copies), bound, False), np.array([copies, np.zeros(len(copies))]))


def _quickly(knapsack: Knapsack, gap: float, deadline: float) -> tuple[FloatArray | None, float]:
    """The optimum and its bound, if that takes few nodes. Half of the time is kept for the search that follows."""
    if len(knapsack.rows) <= _MOST_OPTIONS and len(np.unique(knapsack.rows)) <= _MOST_ROWS:
        settings = linear_attempts(HIGHS)[0] | FINEST | {"mip_max_nodes": _MOST_NODES}
        settings |= {} if knapsack.curves is None else _BRANCHING_ALONE
        with suppress(SolverError):
            ending, point = knapsack.solve(HIGHS, Effort(0, gap, (deadline - time.monotonic()) / 2), [settings])
            return None if ending.timed_out else point, ending.bound
    return None, -math.inf
