"""Grouping 500 components, and how the time grows from 50."""

from functools import partial

import numpy as np
from timing import report, timed

import optmaint


def group(count, cost_setup, seed):
    random = np.random.default_rng(seed)
    lifetimes = (optmaint.Weibull(random.uniform(1.5, 5), 10 ** random.uniform(2, 4)) for _ in range(count))
    components = [
        optmaint.Component(str(place), each, random.uniform(300, 2000), random.uniform(20, 100))
        for place, each in enumerate(lifetimes)
    ]
    return optmaint.solve(optmaint.ComponentGroup(components, cost_setup), {"schedule": "groups"})


def main():
    group(5, 100, 0)
    # Each run has its own seed, so that none finds its renewal functions in the cache.
    for seed, cost_setup in enumerate((10, 1000), 1):
        # Ten small groups have as many components as the large one, which evens out their luck.
        small = np.mean([timed(partial(group, 50, cost_setup, 100 * seed + each))[0] for each in range(10)])
        large, solution = timed(partial(group, 500, cost_setup, seed))
        report(
            f"set-up cost {cost_setup}: seconds for 500 components ({len(solution.decisions['groups'])} groups)", large
        )
        report(f"set-up cost {cost_setup}: gap", solution.findings["gap"], at_most=1e-3)
        report(f"set-up cost {cost_setup}: time for 500 over 50", large / small, at_most=11)


if __name__ == "__main__":
    main()
