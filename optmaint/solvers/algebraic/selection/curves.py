"""Branch and bound for a selection whose options lie on curves, as on special ordered sets (Beale and Tomlin, 1970).

A MILP solver rules out one option at a time, which gains nothing beside its neighbours. Halving a curve does.
"""

import heapq
import itertools
import math
import time
from typing import NamedTuple

import numpy as np
import scipy  # its parts are imported at their first use

from optmaint.errors import SolverError
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.solvers.algebraic.answer import Ending
from optmaint.solvers.algebraic.selection.lagrangian import lagrangian_dual
from optmaint.solvers.algebraic.selection.scaling import SIZE, Scaled

# The copies of each option, and how many of them are moved on to the next.
Plan = tuple[FloatArray, FloatArray]
_WHOLE = 1e-9


class _Stretch(NamedTuple):
    """So many equal rows, which must take their options from these."""

    options: IntArray
    rows: int


def best_on_curves(
    problem: Scaled, stretches: list[IntArray], room: FloatArray, cutoff: float, gap: float, deadline: float
) -> tuple[Plan | None, Ending]:
    """The best plan that beats the `cutoff`, to within the absolute `gap`. Each row has one of the `stretches`."""
    root = [_Stretch(each, problem.counts[problem.rows[each[0]]]) for each in stretches]
    waiting, ties, best, value, bound = [(-math.inf, 0, root)], itertools.count(1), None, math.inf, math.inf
    while waiting and time.monotonic() < deadline:
        floor, _, node = heapq.heappop(waiting)
        while floor < min(value, cutoff) - gap:  # dive, so as to find a plan early
            floor, shares = _relaxation(problem, node, room)
            if floor >= min(value, cutoff) - gap:
                break
            if children := _children(problem, node, shares):
                node = children[0]
                heapq.heappush(waiting, (floor, next(ties), children[1]))
            else:
                best, value = _plan(problem, node, shares), floor
        bound = min(bound, floor)
    return best, Ending(value, min([bound, *(each[0] for each in waiting)]), bool(waiting))


def _relaxation(problem: Scaled, node: list[_Stretch], room: FloatArray) -> tuple[float, list[FloatArray]]:
    options, ends = (
        np.concatenate([each.options for each in node]),
        np.cumsum([0, *(len(each.options) for each in node)]),
    )
    one_each = scipy.sparse.csr_array((np.ones(len(options)), np.arange(len(options)), ends))
    costs, uses, counts = problem.costs[options], problem.uses[:, options], np.array([each.rows for each in node])
    for size, tolerance, method in ((SIZE, 1e-10, "highs-ds"), (1, 1e-9, "highs-ds"), (1, 1e-7, "highs-ipm")):
        fine = {"primal_feasibility_tolerance": tolerance, "dual_feasibility_tolerance": tolerance, "presolve": False}
        found = scipy.optimize.linprog(
            size * costs, size * uses, size * room, one_each, counts, method=method, options=fine
        )
        if found.success:
            shares = np.split(np.maximum(found.x, 0), ends[1:-1])
            return found.fun / size, [each * (count / each.sum()) for each, count in zip(shares, counts, strict=True)]
        rows = np.repeat(np.arange(len(node)), np.diff(ends))
        # The simplex method may lose its way in an infeasible program, which the limits' prices then show.
        if found.status == 2 or lagrangian_dual(rows, counts, 0 * costs, uses, room).bound > 0:
            return math.inf, []
    raise SolverError(f"HiGHS could not solve a linear program ({found.message})")


def _children(problem: Scaled, node: list[_Stretch], shares: list[FloatArray]) -> list[list[_Stretch]]:
    """Two nodes that part a row which is spread over options that cannot be blended; the likelier one first."""
    for place, ((options, rows), its) in enumerate(zip(node, shares, strict=True)):
        before = np.cumsum(its)
        # Each run of cuts that fall inside one and the same row is the span that this row is spread over.
        inside = np.flatnonzero(np.abs(before - np.round(before)) > _WHOLE)
        for whole in np.unique(np.floor(before[inside])).astype(int).tolist():
            cuts = inside[np.floor(before[inside]) == whole]
            joined = problem.joined[options[:-1]] & (np.diff(options) == 1)
            if len(cuts) > 1 or not joined[cuts[0]]:
                cut = cuts[len(cuts) // 2]
                parts = (options[: cut + 1], whole + 1), (options[cut + 1 - int(joined[cut]) :], rows - whole)
                rest = [[_Stretch(options, rows - count)] if rows > count else [] for _, count in parts]
                others = node[:place] + node[place + 1 :]
                children = [[_Stretch(*part), *its_rest, *others] for part, its_rest in zip(parts, rest, strict=True)]
                return children[:: 1 if before[cut] - whole > 0.5 else -1]
    return []


def _plan(problem: Scaled, node: list[_Stretch], shares: list[FloatArray]) -> Plan:
    copies, moved = np.zeros((2, len(problem.rows)))
    for (options, _), its in zip(node, shares, strict=True):
        started = np.ceil((before := np.cumsum(its)) - _WHOLE)
        copies[options] += np.diff(started, prepend=0)
        moved[options] += np.where(started - before > _WHOLE, started - before, 0)
    return copies, moved
