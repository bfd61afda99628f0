"""A warm solve of each further policy, over one of age replacement. Each solve has a model that is new to it."""

import itertools

from timing import report, seconds

import optmaint as om

NUDGES = (1 + 1e-6 * count for count in itertools.count())


def life(shape, scale):
    return om.Weibull(shape, scale * next(NUDGES))


def degradation():
    costs = {"cost_inspection": 5, "cost_preventive": 50, "cost_failure": 100, "cost_downtime": 25}
    return om.solve(om.Degradation(limit=15 * next(NUDGES), mean_rate=1, variance_rate=3, **costs))


def count_or_time():
    model = om.MFailureReplacement(life(2.5, 10), 8, 200, 30, cost_failed_unit=150)
    return om.solve(model, {"units": 10, "rule": "complete", "interval": {"min": 0}})


SOLVES = {
    "inspection": lambda: om.solve(om.Inspection(life(2.5, 10), om.Exponential(2), 15, 100, 1000)),
    "inspection, with a detection of 0.8": lambda: om.solve(
        om.Inspection(life(2.5, 10), life(1.5, 2), 15, 100, 1000, 0.8)
    ),
    "degradation": degradation,
    "overhaul": lambda: om.solve(om.Overhaul(life(2.5, 1000), 500, 100, 1000, 0.9)),
    "(m, T)": count_or_time,
}


def main():
    for name, solve in SOLVES.items():
        age, own = seconds(lambda: om.solve(om.AgeReplacement(life(4, 300), 500, 30)), 100), seconds(solve, 10)
        report(f"{name}: {1e3 * own:.1f} ms over the {1e3 * age:.2f} ms of age", own / age, at_most=100)


if __name__ == "__main__":
    main()
