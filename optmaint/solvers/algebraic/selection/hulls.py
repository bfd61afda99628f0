"""Picking one curve in each of many rows, with each curve relaxed to its convex hull.

That needs a binary for a curve and none for its points, so a MILP solver's cuts and heuristics work on what is hard:
which designs fit the limits together.
"""

import math

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.solvers.algebraic import engines
from optmaint.solvers.algebraic.answer import Ending
from optmaint.solvers.algebraic.selection.scaling import CAP, SIZE


def best_curves(
    rows: IntArray, curves: IntArray, amounts: FloatArray, room: FloatArray, engine: str, gap: float, seconds: float
) -> tuple[IntArray, Ending]:
    """The first row of `amounts` is minimised, to an absolute `gap`, with the others within `room`."""
    starts = np.flatnonzero(np.diff(rows, prepend=-1))
    least = np.minimum.reduceat(amounts, starts, axis=1)
    extra, base = amounts - np.repeat(least, np.diff(starts, append=len(rows)), axis=1), least.sum(axis=1)
    if ((room := room - base[1:] + 1e-12 * np.abs(room)) < 0).any():
        return curves[:0], Ending(math.inf, math.inf, False)
    sizes = np.maximum(np.append(1e4 * gap, room), 1e-300) / SIZE
    model, members = pyo.ConcreteModel(), np.split(np.arange(len(rows)), np.flatnonzero(np.diff(curves)) + 1)
    model.share, model.picked = (
        pyo.Var(range(len(rows)), bounds=(0, 1)),
        pyo.Var(range(len(members)), domain=pyo.Binary),
    )
    model.links, shares = pyo.ConstraintList(), list(model.share.values())
    for curve, its in enumerate(members):
        model.links.add(pyo.quicksum(shares[each] for each in its) == model.picked[curve])
    for its in np.split(np.arange(len(rows)), starts[1:]):
        model.links.add(pyo.quicksum(shares[each] for each in its) == 1)
    cost, *uses = (
        LinearExpression(linear_coefs=np.minimum(each / size, CAP).tolist(), linear_vars=shares)
        for each, size in zip(extra, sizes, strict=True)
    )
    for total, left in zip(uses, room / sizes[1:], strict=True):
        model.links.add(total <= left)
    model.objective = pyo.Objective(expr=cost)
    ending = engines.minimise(model, engine, absolute_gap=gap / sizes[0], time_limit=seconds)
    picked = [curves[its[0]] for curve, its in enumerate(members) if ending.found and model.picked[curve].value > 0.5]
    return np.array(picked, dtype=int), Ending(
        base[0] + sizes[0] * ending.value, base[0] + sizes[0] * ending.bound, ending.timed_out
    )
