"""The simulator against a plain Python event loop, on the modified rule with 15 lamps and m = 4."""

import math
import random
import resource
import statistics

from timing import report, timed

from optmaint.lifetimes import BoundedExponential
from optmaint.models import MFailureReplacement
from optmaint.problem import Run

A, LIMIT, UNITS, TRIGGER, THRESHOLD, YEARS = 0.049, 5, 15, 4, 3.02, 24_000
MODEL = MFailureReplacement(BoundedExponential(A, LIMIT), required=12, cost_visit=363, cost_unit=131.5)
POLICY = {"units": UNITS, "trigger": TRIGGER, "rule": "modified", "standby": "hot", "threshold": THRESHOLD}


def plain_loop(seed):
    """The cost rate over one run, written as one naturally would, and with no waste."""
    uniform, growth = random.Random(seed).random, math.log1p(1 / A) / LIMIT
    born = [0.0] * UNITS
    dies = [math.log1p(uniform() / A) / growth for _ in born]
    now = cost = 0.0
    while now < YEARS:
        now = sorted(dies)[TRIGGER - 1]
        cost += 363
        for unit in range(UNITS):
            if dies[unit] <= now or now - born[unit] >= THRESHOLD:
                born[unit], dies[unit] = now, now + math.log1p(uniform() / A) / growth
                cost += 131.5
    return cost / now


def simulate(effort, threads, seed=0):
    return MODEL.simulate(POLICY, Run(seed, effort=effort, horizon=YEARS, threads=threads)).metrics["cost_rate"]


def main():
    report("first call, with the compiler or its cache (s)", timed(lambda: simulate(1, 1))[0])
    # Time to a standard error e is (seconds × variance) / e². Both variances come from independent repeats.
    effort, plain, ours = 10, [], []
    for seed in range(600):
        plain.append(timed(lambda seed=seed: plain_loop(seed)))
        ours.append(timed(lambda seed=seed: simulate(effort, 1, seed)))
    (plain_times, plain_costs), (our_times, our_costs) = zip(*plain, strict=True), zip(*ours, strict=True)
    speed = statistics.median(plain_times) / (statistics.median(our_times) / effort)
    variance = statistics.variance(plain_costs) / (statistics.variance(our_costs) * effort)
    report("simulated years a second, over the plain loop's", speed)
    report("the plain loop's variance over ours (±8%)", variance)
    report("time to a given standard error, the plain loop's over ours", speed * variance, at_least=500)
    turns = [timed(lambda: simulate(500, 1))[0] / timed(lambda: simulate(500, 2))[0] for _ in range(31)]
    report("two threads over one", statistics.median(turns), at_least=1.7)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    simulate(10_000, 2)
    growth = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / before
    report("peak memory after 20 times the simulated time, over before", growth, at_most=1.01)


if __name__ == "__main__":
    main()
