"""The knapsack of `knapsack.py` as a Pyomo model, for `to_pyomo`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Limit
from optmaint.problem.algebra.program import Rows
from optmaint.problem.structures import Selection
from optmaint.solvers.algebraic.selection.core import select
from optmaint.solvers.algebraic.selection.knapsack import Knapsack
from optmaint.solvers.algebraic.selection.lagrangian import row_starts
from optmaint.solvers.algebraic.selection.scaling import CAP, weighted

# An amount this many times the usual one of its metric is meant to bar its option.
_BARRED = 1e9
# The objective is divided by its optimum, for which a rough solve will do; but no cost is left above this.
_LARGEST_COST = 1e12
_ROUGH_GAP, _ROUGH_SECONDS = 1e-3, 10


def pyomo_model(knapsack: Knapsack) -> Any:
    """Its integers are `copies`, and each family of constraints has its own name."""
    model, program = pyo.ConcreteModel(), knapsack.program()
    most = program.box.high.astype(int).tolist()
    model.copies = pyo.Var(range(len(most)), domain=pyo.Integers, bounds=lambda _, place: (0, most[place]))
    for name, rows in knapsack.constraints().items():
        model.add_component(name, family := pyo.ConstraintList())
        for body, low, high in zip(_bodies(model, rows), rows.low.tolist(), rows.high.tolist(), strict=True):
            family.add(body == high if low == high else body <= high)
    model.objective = pyo.Objective(expr=_bodies(model, program.objective)[0])
    return model


def _bodies(model: Any, rows: Rows) -> list[LinearExpression]:
    """Each row's sum. One without terms gets a term of zero, since Pyomo refuses a constraint with no variable."""
    ends = np.searchsorted(rows.row, np.arange(len(rows) + 1))
    spans = (slice(*ends[place : place + 2]) for place in range(len(rows)))
    return [_total(model, rows.coefficient[its].tolist() or [0.0], rows.term[its].tolist() or [0]) for its in spans]


def _total(model: Any, amounts: list[float], options: Sequence[int]) -> LinearExpression:
    return LinearExpression(linear_coefs=amounts, linear_vars=[model.copies[each] for each in options])


def selection_model(
    selection: Selection, weights: Mapping[str, float], limits: Sequence[Limit]
) -> tuple[Any, Callable[[], Any]]:
    """The MILP with every option that is not barred, for users to add to; and how to read its policy."""
    policy = selection.policy
    assert policy
    for options in (np.flatnonzero(~_barred(selection)), np.arange(len(selection.rows))):
        amounts = {name: each[options] for name, each in selection.amounts.items()}
        usable = Selection(selection.rows[options], amounts, selection.counts)
        if (best := select(usable, weights, limits, gap=_ROUGH_GAP, time_limit=_ROUGH_SECONDS)).copies is not None:
            break
    uses: FloatArray = np.reshape([each.sign * amounts[each.metric] for each in limits], (len(limits), len(options)))
    rhs = np.array([each.sign * each.bound for each in limits])
    sizes = np.where(rhs != 0, np.abs(rhs), np.abs(uses).min(axis=1, where=uses != 0, initial=1.0))
    uses = np.clip(uses / sizes[:, None], -CAP, CAP)
    costs = weighted(usable, weights)
    unit = max(abs(best.value) if best.copies is not None else 0.0, float(np.abs(costs).max()) / _LARGEST_COST) or 1.0
    model = pyomo_model(Knapsack(usable.rows, usable.row_counts, costs / unit, uses, rhs / sizes))
    for metric, its in amounts.items():
        name = f"log_{metric}" if metric in selection.logarithmic else metric
        total = pyo.Expression(expr=_total(model, its.tolist(), range(len(options))))
        model.add_component(name + "_" * hasattr(model, name), total)
    return model, lambda: policy(options[[variable.value > 0.5 for variable in model.copies.values()]])


def _barred(selection: Selection) -> np.ndarray:
    """The options with an amount that dwarfs the least of their row, unless that would leave the row none."""
    rows = selection.rows
    starts, barred = row_starts(rows), np.zeros(len(rows), dtype=bool)
    for metric in selection.amounts.keys() - selection.logarithmic:
        if (sizes := np.abs(selection.amounts[metric])).any():
            barred |= sizes > _BARRED * np.maximum(np.minimum.reduceat(sizes, starts), sizes[sizes > 0].min())[rows]
    return barred & ~np.logical_and.reduceat(barred, starts)[rows]
