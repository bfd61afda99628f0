"""Picking one option a row under shared limits: the MILP of fleets, redundancy allocation and fronts.

The Lagrangian bound says what each option would cost beyond it. Nearly all are too dear to matter, so the MILP gets
only a core of the cheapest, which grows until the bound proves that no option outside it could close the gap.
"""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem.goals import Limit
from optmaint.problem.structures import Selection
from optmaint.solvers.algebraic import engines
from optmaint.solvers.lagrange import lagrangian_dual, row_minima

_FIRST_CORE = 150
# Totals are scaled to this, so that the solvers' absolute tolerances are relative ones of 1e-12.
_SIZE = 1e3


class Picked(NamedTuple):
    """`copies` says how many rows take each option; it is None if no plan was found."""

    copies: IntArray | None
    value: float
    bound: float
    prices: FloatArray  # the fall in the bound for each unit by which a limit is eased
    timed_out: bool

    @property
    def gap(self) -> float:
        return max(self.value - self.bound, 0.0) / (abs(self.value) or 1.0) if self.copies is not None else math.inf


def select(
    selection: Selection,
    weights: Mapping[str, float],
    limits: Sequence[Limit],
    *,
    engine: str = engines.HIGHS,
    gap: float = 1e-9,
    time_limit: float = math.inf,
) -> Picked:
    """Minimise the weighted sum of the amounts. The limits' bounds are on the sums of the amounts themselves."""
    deadline, rows = time.monotonic() + time_limit, selection.rows
    counts = np.ones(rows[-1] + 1, dtype=int) if selection.counts is None else selection.counts
    starts = np.searchsorted(rows, np.arange(len(counts)))
    costs = sum((weight * selection.amounts[metric] for metric, weight in weights.items()), np.zeros(len(rows)))
    unit = _typical_total(costs, starts, counts)
    sizes = np.array(
        [abs(each.bound) or _typical_total(selection.amounts[each.metric], starts, counts) for each in limits]
    )
    uses = (
        np.array([each.sign * selection.amounts[each.metric] for each in limits]).reshape(-1, len(rows))
        / sizes[:, None]
    )
    room = np.array([each.sign * each.bound for each in limits]) / sizes + 1e-13
    costs = costs / unit

    dual = lagrangian_dual(rows, counts, costs, uses, room)
    cheapest = row_minima(dual.reduced_costs, starts, rows)[1]
    order = np.argsort(np.where(np.isin(np.arange(len(rows)), cheapest), math.inf, dual.reduced_costs), kind="stable")
    order = order[: len(rows) - len(cheapest)]
    best, value, bound, size, timed_out = None, math.inf, dual.bound, _FIRST_CORE, False
    while bound < math.inf:
        core = np.union1d(cheapest, order[:size])
        seconds = max(deadline - time.monotonic(), 1.0 if best is None else 0.0)
        copies, ending = _solve_core(rows[core], counts, costs[core], uses[:, core], room, engine, gap / 2, seconds)
        if copies is not None and costs[core] @ copies < value:
            best, value = np.bincount(core, copies, len(rows)).astype(int), float(costs[core] @ copies)
        outside = dual.bound + dual.reduced_costs[order[size]] if size < len(order) else math.inf
        bound = max(bound, min(ending.bound, outside))
        if (best is not None and value - bound <= gap * abs(value) + 1e-14) or size >= len(order):
            timed_out = ending.timed_out
            break
        if timed_out := time.monotonic() > deadline and (best is not None or ending.timed_out):
            break
        needed = np.searchsorted(dual.reduced_costs[order], value - dual.bound, side="right")
        if needed <= size:
            break
        size = min(6 * size, int(needed))
    return Picked(best, value * unit, min(bound, value) * unit, dual.prices * unit / sizes, timed_out)


def _typical_total(amounts: FloatArray, starts: IntArray, counts: IntArray) -> float:
    """The size of the total at its best; or at its worst, if the best is next to nothing."""
    best, worst = (float(counts @ np.abs(pick.reduceat(amounts, starts))) for pick in (np.minimum, np.maximum))
    return max(best, 1e-3 * min(worst, 1e6 * best or worst)) or 1.0


def _solve_core(
    rows: IntArray,
    counts: IntArray,
    costs: FloatArray,
    uses: FloatArray,
    room: FloatArray,
    engine: str,
    gap: float,
    seconds: float,
) -> tuple[FloatArray | None, engines.Ending]:
    copies = counts[rows].astype(float)
    free = np.flatnonzero(np.bincount(rows)[rows] > 1)
    copies[free] = 0
    settled, room = float(costs @ copies), room - uses @ copies
    if len(free) == 0:
        value = settled if (room >= 0).all() else math.inf
        return copies if value < math.inf else None, engines.Ending(value, value, False)

    model = one_a_row(rows[free], counts)
    model.limits = pyo.Constraint(
        range(len(room)), rule=lambda _, limit: total(model, _SIZE * uses[limit, free]) <= _SIZE * room[limit]
    )
    model.objective = pyo.Objective(expr=total(model, _SIZE * costs[free]) + _SIZE * settled)
    ending = engines.minimise(model, engine, gap=gap, time_limit=seconds)
    if ending.found:
        copies[free] = np.round([variable.value for variable in model.copies.values()])
    return copies if ending.found else None, engines.Ending(
        ending.value / _SIZE, ending.bound / _SIZE, ending.timed_out
    )


def one_a_row(rows: IntArray, counts: IntArray) -> Any:
    """A model in which each row's `copies` of its options add up to its count."""
    model = pyo.ConcreteModel()
    model.copies = pyo.Var(range(len(rows)), domain=pyo.Integers, bounds=lambda _, place: (0, int(counts[rows[place]])))
    model.one_a_row = pyo.ConstraintList()
    for places in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(rows)) + 1):
        model.one_a_row.add(
            pyo.quicksum(model.copies[place] for place in places.tolist()) == int(counts[rows[places[0]]])
        )
    return model


def total(model: Any, amounts: FloatArray) -> Any:
    return LinearExpression(linear_coefs=amounts.tolist(), linear_vars=list(model.copies.values()))


def whole_model(
    selection: Selection, weights: Mapping[str, float], limits: Sequence[Limit]
) -> tuple[Any, Callable[[], Any]]:
    """The MILP with no option ruled out, for users to add to; and how to read its policy."""
    model, sums = one_a_row(selection.rows, np.ones(selection.rows[-1] + 1, dtype=int)), {}
    for metric, amounts in selection.amounts.items():
        name = f"log_{metric}" if metric in selection.logarithmic else metric
        sums[metric] = pyo.Expression(expr=total(model, amounts))
        model.add_component(name + "_" * hasattr(model, name), sums[metric])
    model.limits = pyo.ConstraintList()
    for limit in limits:
        model.limits.add(limit.sign * sums[limit.metric] <= limit.sign * limit.bound)
    model.objective = pyo.Objective(expr=_SIZE * sum(weight * sums[metric] for metric, weight in weights.items()))
    policy = selection.policy
    assert policy
    return model, lambda: policy(np.flatnonzero([variable.value > 0.5 for variable in model.copies.values()]))
