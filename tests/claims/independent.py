"""The metrics of `overhaul`, `inspection` and `degradation`, by methods that share nothing with the models' own."""

import math

import numpy as np
from scipy import integrate, linalg, special


def overhaul(cumulative_hazard, costs, restoration, most, intervals):
    """A row for each count from 0 to `most`, by adding up the failures of one stretch after another."""
    counts = np.arange(most + 1)[:, None]
    starts = counts * (1 - restoration) * intervals
    with np.errstate(invalid="ignore", over="ignore"):
        failures = np.cumsum(cumulative_hazard(starts + intervals) - cumulative_hazard(starts), axis=0)
        failures = np.where(np.isnan(failures), math.inf, failures)
        cost = costs["cost_failure"] * failures + costs["cost_overhaul"] * counts + costs["cost_preventive"]
    length = (counts + 1) * intervals
    return {
        "cost_rate": cost / length,
        "failure_frequency": failures / length,
        "replacement_frequency": 1 / length,
        "visit_frequency": (failures + counts + 1) / length,
        "overhaul_frequency": counts / length,
    }


def inspection(sound, defective, costs, detection, policy, waits):
    """The unit as a Markov chain that passes through exponential phases: at the rates `sound`, and then `defective`."""
    rates = np.array([*sound, *defective])
    size, has_defect = len(rates), np.arange(len(rates)) >= len(sound)
    generator = np.diag(-rates) + np.diag(rates[:-1], 1)
    # Van Loan's block matrix gives the chances of each phase after a wait, and the mean time in each during it.
    blocks = np.zeros((len(waits), 2 * size, 2 * size))
    blocks[:, :size, :size], blocks[:, :size, size:] = generator * waits[:, None, None], np.eye(size)
    exponentials = linalg.expm(blocks)
    after, during = exponentials[:, :size, :size], exponentials[:, :size, size:] * waits[:, None, None]
    replaced = np.ones(size) if policy == "age" else detection * has_defect
    # One less the chain from each inspection to the next, written so that a short wait loses no digits.
    leaving = -generator @ during + after * replaced
    starts = np.linalg.inv(leaving)[:, :1]  # the mean number of waits that start in each phase
    length, fails = (starts @ during)[:, 0].sum(axis=1), (starts @ during)[:, 0, -1] * rates[-1]
    looks = (starts @ after)[:, 0].sum(axis=1) * (policy != "age")
    cost = costs["cost_failure"] * fails + costs["cost_preventive"] * (1 - fails) + costs["cost_inspection"] * looks
    return {
        "cost_rate": cost / length,
        "failure_frequency": fails / length,
        "replacement_frequency": 1 / length,
        "visit_frequency": (1 if policy == "age" else fails + looks) / length,
        "inspection_frequency": looks / length,
    }


def degradation(keys, interval, threshold):
    """One policy, by adaptive quadrature over the wear that each inspection finds below the threshold."""
    scale = keys["variance_rate"] / keys["mean_rate"]
    step, limit = interval * keys["mean_rate"] / scale, keys["limit"] / scale
    threshold = min(threshold / scale, limit)
    shapes = step * np.arange(1, (limit + 10 * math.sqrt(limit) + 30) / step + 1)
    nodes, weights = special.roots_legendre(200)

    def next_wait(wear):
        """The chance of a failure before the next inspection, and the mean share of the wait that follows it."""
        reach = min(step, limit + 10 * math.sqrt(limit) + 30)
        failed = special.gammaincc(reach * (nodes + 1) / 2, limit - wear) @ weights * reach / 2 + step - reach
        return np.array([special.gammaincc(step, limit - wear), failed / step])

    def found_at(wear):
        density = np.exp((shapes - 1) * math.log(wear) - wear - special.gammaln(shapes)).sum()
        return density * (next_wait(wear) - when_new)

    when_new, looks = next_wait(0.0), 1 + special.gammainc(shapes, threshold).sum()
    fails, down = looks * when_new + (integrate.quad_vec(found_at, 0, threshold, epsrel=1e-8)[0] if threshold else 0)
    length = looks * interval
    replacing = keys["cost_failure"] * fails + keys["cost_preventive"] * (1 - fails)
    return {
        "cost_rate": (keys["cost_inspection"] * looks + replacing) / length + keys["cost_downtime"] * down / looks,
        "replacement_frequency": 1 / length,
        "availability": 1 - down / looks,
    }
