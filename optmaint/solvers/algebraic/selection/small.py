"""Small selections, without Pyomo. One that is too large or gives trouble gets no plan here.

Where the options are fine steps along a few designs, a MILP solver is slow to rule out the many plans that differ by a
step here and there. So at first only the number of rows on each design is whole, and a row may mix that design's steps.
That bounds the cost. Whole steps are then picked near the mixtures.
"""

import math
import time
from typing import Any

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.solvers.algebraic.answer import Ending
from optmaint.solvers.algebraic.selection import direct
from optmaint.solvers.algebraic.selection.scaling import SIZE, Scaled

_MOST_ROWS = 60
_FIRST_REACH = 10  # times the gap: the reduced cost up to which options are looked at
_NEAR = np.arange(-2, 3)
_BRANCHING_ALONE = {"mip_allow_restart": False} | {
    f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}


def best_copies(
    problem: Scaled,
    free: IntArray,
    groups: IntArray,
    counts: IntArray,
    settled: FloatArray,
    gap: float,
    deadline: float,
) -> tuple[FloatArray | None, Ending]:
    """The `settled` copies, and `counts` more in each of the `free` options' `groups`. The `gap` is absolute."""
    none = None, Ending(math.inf, -math.inf, False)
    if len(free) > direct.MOST_COLUMNS or len(used := np.unique(groups)) > _MOST_ROWS:
        return none
    room = SIZE * (problem.room - problem.uses @ settled)
    matrix = np.vstack([used[:, None] == groups, SIZE * problem.uses[:, free]])
    totals = counts[used].astype(float)
    sides = np.append(totals, room - math.inf), np.append(totals, room)
    columns = 0.0 * groups, 1.0 * counts[groups]
    best, bound = direct.minimum(
        SIZE * problem.costs[free], columns, matrix, sides, whole=True, **_within(gap, deadline)
    )
    if best is None:
        return none
    copies = settled + np.bincount(free, np.round(best), len(settled))
    if (problem.uses @ copies > problem.room).any():
        return none
    return copies, Ending(float(problem.costs @ copies), float(problem.costs @ settled) + bound / SIZE, False)


def _within(gap: float, deadline: float) -> dict[str, Any]:
    """Half of the time is kept for Pyomo, which gives its best plan so far when that runs out."""
    seconds = max(deadline - time.monotonic(), 0.0) / 2
    return {"mip_rel_gap": 0.0, "mip_abs_gap": SIZE * gap, "mip_feasibility_tolerance": 1e-9, "time_limit": seconds}


def best_by_design(problem: Scaled, designs: IntArray, gap: float, deadline: float) -> tuple[FloatArray | None, Ending]:
    """The copies of each option, if a plan was found. The bound holds for every plan."""
    dual, reach = problem.dual, _FIRST_REACH * gap
    curves = np.cumsum(np.append(False, (np.diff(problem.rows) != 0) | (np.diff(designs) != 0)))
    shares, bound = _mixtures(problem, curves, dual.reduced_costs <= reach, gap / 2, deadline)
    if shares is not None and (excess := float(problem.costs @ shares) - dual.bound) > reach:
        shares, bound = _mixtures(problem, curves, dual.reduced_costs <= (reach := excess), gap / 2, deadline)
    if shares is None:
        return None, Ending(math.inf, dual.bound, False)
    counts = np.round(np.bincount(curves, shares)).astype(int)
    near = np.unique(np.clip(np.flatnonzero(shares > 1e-6)[:, None] + _NEAR, 0, len(shares) - 1))
    near = near[counts[curves[near]] > 0]
    copies, ending = best_copies(problem, near, curves[near], counts, 0 * shares, gap / 2, deadline)
    return copies, Ending(ending.value, max(min(bound, dual.bound + reach), dual.bound), False)


def _mixtures(
    problem: Scaled, curves: IntArray, core: np.ndarray, gap: float, deadline: float
) -> tuple[FloatArray | None, float]:
    """The columns are the options' shares, and then the number of rows on each curve."""
    if (count := int(core.sum())) > direct.MOST_COLUMNS or len(problem.counts) > _MOST_ROWS:
        return None, -math.inf
    used, firsts = np.unique(curves[core], return_index=True)
    rows, counts = problem.rows[core], problem.counts.astype(float)
    on_curves = np.hstack([used[:, None] == curves[core], -np.eye(len(used))])
    in_rows = np.hstack([np.zeros((len(counts), count)), np.arange(len(counts))[:, None] == rows[firsts]])
    uses = np.pad(SIZE * problem.uses[:, core], ((0, 0), (0, len(used))))
    totals, most = np.append(np.zeros(len(used)), counts), counts[np.append(rows, rows[firsts])]
    best, bound = direct.minimum(
        np.pad(SIZE * problem.costs[core], (0, len(used))),
        (0 * most, most),
        np.vstack([on_curves, in_rows, uses]),
        (np.append(totals, problem.room - math.inf), np.append(totals, SIZE * problem.room)),
        whole=np.arange(len(most)) >= count,
        **_within(gap, deadline) | _BRANCHING_ALONE,
    )
    if best is None:
        return None, -math.inf
    shares = np.zeros(len(core))
    shares[core] = best[:count]
    return shares, bound / SIZE
