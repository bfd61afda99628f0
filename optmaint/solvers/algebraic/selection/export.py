"""The knapsack of `knapsack.py` as a Pyomo model, for `to_pyomo`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem import Limit
from optmaint.problem.structures import Selection
from optmaint.solvers.algebraic.policies import add_named
from optmaint.solvers.algebraic.selection.core import select
from optmaint.solvers.algebraic.selection.knapsack import Knapsack
from optmaint.solvers.algebraic.selection.lagrangian import row_starts
from optmaint.solvers.algebraic.selection.scaling import CAP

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
        ends = np.searchsorted(rows.row, np.arange(len(rows) + 1))
        for start, end, low, high in zip(ends, ends[1:], rows.low.tolist(), rows.high.tolist(), strict=False):
            body = total(model, rows.coefficient[start:end], rows.term[start:end])
            family.add(body == high if low == high else body <= high)
    model.objective = pyo.Objective(expr=total(model, program.objective.coefficient, program.objective.term))
    return model


def total(model: Any, amounts: FloatArray, options: IntArray | None = None) -> LinearExpression:
    """Σ amount · copies, over some options or all. An empty sum has a term of zero, so that Pyomo sees a variable."""
    places = range(len(amounts)) if options is None else options.tolist()
    variables = [model.copies[each] for each in places or [0]]
    return LinearExpression(linear_coefs=amounts.tolist() or [0.0], linear_vars=variables)


def selection_model(
    selection: Selection, weights: Mapping[str, float], limits: Sequence[Limit]
) -> tuple[Any, Callable[[], Any]]:
    """The MILP with every option that is not barred, for users to add to; and how to read its policy."""
    policy, full = selection.policy, Knapsack.of(selection, weights, limits)
    assert policy
    for options in (np.flatnonzero(~_barred(selection)), np.arange(len(selection.rows))):
        if (best := select(usable := full.taking(options), gap=_ROUGH_GAP, seconds=_ROUGH_SECONDS)).copies is not None:
            break
    costs, uses, rhs = usable.costs, usable.uses, usable.rhs
    unit = max(abs(best.value) if best.copies is not None else 0.0, float(np.abs(costs).max()) / _LARGEST_COST) or 1.0
    sizes = np.where(rhs != 0, np.abs(rhs), np.abs(uses).min(axis=1, where=uses != 0, initial=1.0))
    uses = np.clip(uses / sizes[:, None], -CAP, CAP)
    model = pyomo_model(Knapsack(usable.rows, usable.counts, costs / unit, uses, rhs / sizes))
    for metric, amounts in selection.amounts.items():
        name = f"log_{metric}" if metric in selection.logarithmic else metric
        add_named(model, name, pyo.Expression(expr=total(model, amounts[options])))
    return model, lambda: policy(options[[variable.value > 0.5 for variable in model.copies.values()]])


def _barred(selection: Selection) -> np.ndarray:
    """The options with an amount that dwarfs the least of their row, unless that would leave the row none."""
    rows = selection.rows
    starts, barred = row_starts(rows), np.zeros(len(rows), dtype=bool)
    for metric in selection.amounts.keys() - selection.logarithmic:
        if (sizes := np.abs(selection.amounts[metric])).any():
            barred |= sizes > _BARRED * np.maximum(np.minimum.reduceat(sizes, starts), sizes[sizes > 0].min())[rows]
    return barred & ~np.logical_and.reduceat(barred, starts)[rows]
