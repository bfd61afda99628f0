"""Branch and bound for a knapsack in which a row may blend two options that are joined.

A row's options are then a special ordered set of type 2 (Beale and Tomlin, 1970). A MILP solver rules out one option at
a time, which gains nothing beside its neighbours. Halving a curve does. So each node solves the linear relaxation, and
where that spreads a row over options that cannot be blended, its children keep those before a cut, and those after it.
"""

import heapq
import itertools
import math
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from optmaint.errors import SolverError
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.solvers.algebraic.answer import Effort, Ending, Solved
from optmaint.solvers.algebraic.engines import HIGHS
from optmaint.solvers.algebraic.selection.knapsack import FINEST, SIZE
from optmaint.solvers.algebraic.selection.lagrangian import lagrangian_dual
from optmaint.solvers.algebraic.selection.scaling import Scaled

_INTEGRALITY = 1e-9  # a number of rows this close to an integer is that integer
# A size for the program and options for HiGHS, from the most accurate to the most forgiving.
_ATTEMPTS: list[tuple[float, dict[str, Any]]] = [
    (SIZE, FINEST),
    (1, dict.fromkeys(FINEST, 1e-9)),
    (1, {"solver": "ipm"}),
]


class _Subset(NamedTuple):
    """So many equal rows, which must take their options from these."""

    options: IntArray
    rows: int


def best_with_blends(problem: Scaled, options: IntArray, cutoff: float, gap: float, deadline: float) -> Solved:
    """The best plan that beats the `cutoff`, to within the absolute `gap`, for the rows that have these options.

    Its point has two rows: how many rows take each option, and how far those move on toward the next, in all.
    """
    by_row = np.split(options, np.flatnonzero(np.diff(problem.rows[options])) + 1)
    root = [_Subset(each, problem.counts[problem.rows[each[0]]]) for each in by_row]
    waiting, ties = [(-math.inf, 0, root)], itertools.count(1)
    best, value, bound = None, math.inf, math.inf
    while waiting and time.monotonic() < deadline:
        floor, _, node = heapq.heappop(waiting)
        while floor < min(value, cutoff) - gap:  # dive, so as to find a plan early
            floor, shares = _relaxation(problem, node)
            if floor >= min(value, cutoff) - gap:
                break
            if children := _children(problem, node, shares):
                node = children[0]
                heapq.heappush(waiting, (floor, next(ties), children[1]))
            else:
                best, value = _picks(problem, node, shares), floor
        bound = min(bound, floor)
    return Solved(Ending(value, min([bound, *(each[0] for each in waiting)]), bool(waiting)), best)


def _relaxation(problem: Scaled, node: list[_Subset]) -> tuple[float, list[FloatArray]]:
    """The value of the node's linear relaxation, and for each subset the rows' shares of its options."""
    lengths, counts = [len(each.options) for each in node], np.array([each.rows for each in node])
    rows, options = np.repeat(np.arange(len(node)), lengths), np.concatenate([each.options for each in node])
    relaxed = replace(problem.taking(options), rows=rows, counts=counts, is_linear=True)
    for size, settings in _ATTEMPTS:
        with suppress(SolverError):
            ending, point = replace(relaxed, size=size).solve(HIGHS, Effort(), [settings | {"presolve": "off"}])
            if point is None:
                return math.inf, []
            shares = np.split(np.maximum(point, 0), np.cumsum(lengths[:-1], dtype=int))
            return ending.value, [each * (count / each.sum()) for each, count in zip(shares, counts, strict=True)]
        # The simplex method may lose its way in an infeasible program, which the limits' duals then show.
        if lagrangian_dual(rows, counts, np.zeros(len(rows)), relaxed.uses, relaxed.rhs).bound > 0:
            return math.inf, []
    raise SolverError("HiGHS could not solve a linear program")


def _children(problem: Scaled, node: list[_Subset], shares: list[FloatArray]) -> list[list[_Subset]]:
    """Two nodes that part a row which is spread over options that cannot be blended; the likelier one first."""
    for place, ((options, rows), its_shares) in enumerate(zip(node, shares, strict=True)):
        # Equal rows fill the options in order. A cut after an option is inside a row if the sum so far is fractional.
        filled = np.cumsum(its_shares)
        inside = np.flatnonzero(np.abs(filled - np.round(filled)) > _INTEGRALITY)
        for rows_before in np.unique(np.floor(filled[inside])).astype(int).tolist():
            cuts = inside[np.floor(filled[inside]) == rows_before]
            joined = problem.joined[options[:-1]] & (np.diff(options) == 1)
            if len(cuts) == 1 and joined[cuts[0]]:
                continue
            # Either this row and all before it stay below the cut, or it and all after it stay above.
            cut = cuts[len(cuts) // 2]
            below = _Subset(options[: cut + 1], rows_before + 1)
            above = _Subset(options[cut + 1 - int(joined[cut]) :], rows - rows_before)
            children = []
            for held in (below, above) if filled[cut] - rows_before > 0.5 else (above, below):
                free = [_Subset(options, rows - held.rows)] if rows > held.rows else []
                children.append([held, *free, *node[:place], *node[place + 1 :]])
            return children
    return []


def _picks(problem: Scaled, node: list[_Subset], shares: list[FloatArray]) -> FloatArray:
    """From shares in which every row has one option, or blends two that are joined."""
    copies, moved = np.zeros((2, len(problem.rows)))
    for (options, _), its_shares in zip(node, shares, strict=True):
        filled = np.cumsum(its_shares)
        started = np.ceil(filled - _INTEGRALITY)
        copies[options] += np.diff(started, prepend=0)
        moved[options] += np.where(started - filled > _INTEGRALITY, started - filled, 0)
    return np.array([copies, moved])
