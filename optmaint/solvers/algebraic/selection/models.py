"""Selections as Pyomo models. Pyomo takes a second to import, so this file is imported only when one is needed."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from optmaint.errors import SolverError
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.solvers.algebraic import engines
from optmaint.solvers.algebraic.answer import Ending
from optmaint.solvers.algebraic.selection.curves import Plan
from optmaint.solvers.algebraic.selection.scaling import SIZE, Scaled


def best_of_free(
    problem: Scaled, free: IntArray, copies: FloatArray, engine: str, gap: float, seconds: float
) -> tuple[Plan | None, Ending]:
    """The best picks among the `free` options, beside the `copies` of the other rows."""
    rows, costs, uses = problem.rows, problem.costs, problem.uses
    settled, room, base = float(costs @ copies), problem.room - uses @ copies, problem.base / problem.unit
    model = one_a_row(rows[free], problem.counts)
    model.margin = pyo.Param(initialize=0.0, mutable=True)
    model.limits = pyo.Constraint(
        range(len(room)), rule=lambda _, at: total(model, SIZE * uses[at, free]) <= SIZE * (room[at] - model.margin)
    )
    model.objective = pyo.Objective(expr=total(model, SIZE * costs[free]) + SIZE * (settled + base))
    first = ending = engines.minimise(model, engine, gap=gap, time_limit=seconds)
    while ending.found:
        copies[free] = np.round([variable.value for variable in model.copies.values()])
        if (breach := (uses @ copies - problem.room).max(initial=0)) <= 0:
            return (copies, 0 * copies), Ending(float(costs @ copies), first.bound / SIZE - base, ending.timed_out)
        if model.margin.value > 1e-4:
            raise SolverError("the MILP's plans break a limit by more than rounding; try another Pyomo solver")
        model.margin = 4 * max(model.margin.value, breach, 1e-9)  # the plan met a limit by the solver's tolerance only
        ending = engines.minimise(model, engine, gap=gap, time_limit=seconds)
    return None, Ending(math.inf, first.bound / SIZE - base, ending.timed_out)


def total(model: Any, amounts: FloatArray) -> LinearExpression:
    return LinearExpression(linear_coefs=amounts.tolist(), linear_vars=list(model.copies.values()))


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
