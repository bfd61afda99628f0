"""Reliability-redundancy allocation: how many units to fit in each subsystem, and how reliable to make them.

The four benchmarks are those of Tillman, Hwang and Kuo (series), Hikita and others (series-parallel, bridge) and
Dhingra (the overspeed protection of a gas turbine). The solvers see only a black box.
"""

import math

import optmaint

MISSION = 1000

# For each subsystem: the factor of its cost, and of its volume and weight.
_FIVE = [(2.33e-5, 1, 7), (1.45e-5, 2, 8), (5.41e-6, 3, 8), (8.05e-5, 4, 6), (1.95e-5, 2, 9)]
SUBSYSTEMS = {
    "series": _FIVE,
    "series-parallel": [(2.5e-5, 2, 3.5), (1.45e-5, 4, 4), (5.41e-6, 5, 4), (5.41e-6, 8, 3.5), (2.1e-5, 4, 4.5)],
    "bridge": _FIVE,
    "overspeed": [(1e-5, 1, 6), (2.3e-5, 2, 6), (3e-6, 3, 8), (2.3e-5, 2, 7)],
}


def either(first, second):
    return 1 - (1 - first) * (1 - second)


def system_reliability(structure, works):
    if structure == "series-parallel":
        a, b, c, d, e = works
        return either(a * b, either(c, d) * e)
    if structure == "bridge":
        a, b, c, d, e = works
        return e * either(a, c) * either(b, d) + (1 - e) * either(a * b, c * d)
    return math.prod(works)


def build(structure):
    subsystems = dict(enumerate(SUBSYSTEMS[structure], 1))

    def measure(**decisions):
        works, totals = [], {"volume": 0.0, "cost": 0.0, "weight": 0.0}
        for place, (alpha, volume, weight) in subsystems.items():
            n, r = decisions[f"n{place}"], decisions[f"r{place}"]
            works.append(1 - (1 - r) ** n)
            totals["volume"] += volume * n**2
            totals["cost"] += alpha * (-MISSION / math.log(r)) ** 1.5 * (n + math.exp(n / 4))
            totals["weight"] += weight * n * math.exp(n / 4)
        return {"reliability": system_reliability(structure, works), **totals}

    counts = {f"n{place}": optmaint.Integer(1, 10) for place in subsystems}
    reliabilities = {f"r{place}": optmaint.Continuous(0.5, 1 - 1e-6) for place in subsystems}
    return optmaint.FunctionModel(measure, counts | reliabilities, metrics=["reliability", "volume", "cost", "weight"])
