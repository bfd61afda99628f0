"""A whole selection as a Pyomo model, for `to_pyomo`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from optmaint.problem import Limit
from optmaint.problem.structures import Selection
from optmaint.solvers.algebraic.selection.milp import select
from optmaint.solvers.algebraic.selection.models import one_a_row, total
from optmaint.solvers.algebraic.selection.scaling import CAP, SIZE, weighted

# An amount this many times the usual one of its metric is meant to bar its option.
_BARRED = 1e9


def whole_model(
    selection: Selection, weights: Mapping[str, float], limits: Sequence[Limit]
) -> tuple[Any, Callable[[], Any]]:
    """The MILP with every option that is not barred, for users to add to; and how to read its policy."""
    policy = selection.policy
    assert policy
    for options in (np.flatnonzero(~_barred(selection)), np.arange(len(selection.rows))):
        usable = Selection(selection.rows[options], {name: each[options] for name, each in selection.amounts.items()})
        if (best := select(usable, weights, limits, gap=1e-3, time_limit=10)).copies is not None:
            break
    model = one_a_row(selection.rows[options], selection.row_counts)
    for metric, amounts in selection.amounts.items():
        name = f"log_{metric}" if metric in selection.logarithmic else metric
        model.add_component(name + "_" * hasattr(model, name), pyo.Expression(expr=total(model, amounts[options])))
    model.limits = pyo.ConstraintList()
    for limit in limits:
        uses = limit.sign * selection.amounts[limit.metric][options]
        size = abs(limit.bound) or float(np.abs(uses[uses != 0]).min(initial=1.0))
        model.limits.add(total(model, SIZE * np.clip(uses / size, -CAP, CAP)) <= SIZE * limit.sign * limit.bound / size)
    costs = weighted(selection, weights)[options]
    size = max(abs(best.value) if best.copies is not None else 0.0, float(np.abs(costs).max()) / 1e12) or 1.0
    model.objective = pyo.Objective(expr=total(model, SIZE * costs / size))
    return model, lambda: policy(options[[variable.value > 0.5 for variable in model.copies.values()]])


def _barred(selection: Selection) -> np.ndarray:
    """The options with an amount that dwarfs the least of their row, unless that would leave the row none."""
    rows = selection.rows
    starts, barred = np.searchsorted(rows, np.arange(rows[-1] + 1)), np.zeros(len(rows), dtype=bool)
    for metric in selection.amounts.keys() - selection.logarithmic:
        if (sizes := np.abs(selection.amounts[metric])).any():
            barred |= sizes > _BARRED * np.maximum(np.minimum.reduceat(sizes, starts), sizes[sizes > 0].min())[rows]
    return barred & ~np.logical_and.reduceat(barred, starts)[rows]
