"""Choosing one of 30 designs for each of 10,000 rows under two limits, against the plain MILP of all of them."""

import multiprocessing
import resource

import numpy as np
import pyomo.environ as pyo
from timing import report, seconds, timed

from optmaint.problem.goals import Limit
from optmaint.problem.structures import Selection
from optmaint.solvers.algebraic.selection import select

DESIGNS, GAP = 30, 1e-4


def instance(rows):
    """Sites of many sizes, whose designs trade cost against energy and visits, unevenly."""
    random = np.random.default_rng(0)
    size, (energy, visits) = random.lognormal(0, 0.5, (rows, 1)), random.uniform(0.5, 1.5, (2, rows, DESIGNS))
    cost = size * (1 / energy + 0.7 / visits) * random.uniform(0.9, 1.1, (rows, DESIGNS))
    amounts = {"cost": cost, "energy": size * energy, "visits": size * visits}
    limits = [Limit(name, share * size.sum(), 1) for name, share in (("energy", 0.95), ("visits", 0.9))]
    return Selection(
        np.repeat(np.arange(rows), DESIGNS), {name: each.ravel() for name, each in amounts.items()}
    ), limits


def ours(rows):
    selection, limits = instance(rows)
    picked = select(selection, {"cost": 1}, limits, gap=GAP)
    assert picked.gap <= GAP
    return picked.value


def plain(rows):
    (selection, limits), model = instance(rows), pyo.ConcreteModel()
    model.pick = pyo.Var(range(rows * DESIGNS), domain=pyo.Binary)

    def total(name):
        return pyo.quicksum(amount * model.pick[place] for place, amount in enumerate(selection.amounts[name].tolist()))

    model.one = pyo.Constraint(
        range(rows), rule=lambda _, row: sum(model.pick[row * DESIGNS + each] for each in range(DESIGNS)) == 1
    )
    model.limits = pyo.Constraint(range(2), rule=lambda _, place: total(limits[place].metric) <= limits[place].bound)
    model.cost = pyo.Objective(expr=total("cost"))
    pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": GAP})
    return pyo.value(model.cost)


def megabytes(rows):
    ours(rows)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main():
    with multiprocessing.get_context("spawn").Pool(1) as fresh:
        report("peak memory of a whole process, 10,000 rows (MB)", fresh.apply(megabytes, [10_000]), at_most=500)
    small, large = (seconds(lambda rows=rows: ours(rows)) for rows in (1_000, 10_000))
    report("seconds for 10,000 rows", large)
    report("time for 10,000 rows over 1,000", large / small, at_most=12)
    theirs, value = timed(lambda: plain(10_000))
    report("the plain MILP's time over ours, both to a gap of 0.01%", theirs / large, at_least=10)
    report("our cost over the plain MILP's", ours(10_000) / value, at_most=1 + GAP)


if __name__ == "__main__":
    main()
