"""Slow, plain simulations of every policy, which share nothing with the formulas but the lifetimes' quantiles.

Each gives the mean and the standard error of a set of rates.
"""

import math

import numpy as np


def draws(lifetime, seed):
    random = np.random.default_rng(seed)
    while True:
        yield from lifetime.quantile(random.random(4096)).tolist()


def ratios(rows):
    """From rows of (time, *amounts), independent or nearly, to each amount's rate and its standard error."""
    time, *amounts = np.array(rows, dtype=float).T
    rates = [each.sum() / time.sum() for each in amounts]
    errors = [
        np.std(each - rate * time) * math.sqrt(len(time)) / time.sum()
        for each, rate in zip(amounts, rates, strict=True)
    ]
    return list(zip(rates, errors, strict=True))


def agree(values, simulated, sigmas=4):
    for value, (rate, error) in zip(values, simulated, strict=True):
        assert abs(value - rate) <= sigmas * error + 1e-9 * abs(rate), (value, rate, error)
        assert error <= 0.03 * abs(rate), "the simulation is too short to test anything"


def failures_by(lives, time):
    count, clock = 0, next(lives)
    while clock <= time:
        count, clock = count + 1, clock + next(lives)
    return count


def age(lifetime, at, cost_failure, cost_preventive, cycles=40_000):
    lives = draws(lifetime, 1)
    cycle = lambda life: (life, cost_failure, 1, 1) if life <= at else (at, cost_preventive, 0, 1)  # noqa: E731
    return ratios([cycle(next(lives)) for _ in range(cycles)])


def block(lifetime, use, uses=None, interval=None, cycles=30_000):
    """Failures and block replacements."""
    lives, durations, rows = draws(lifetime, 1), draws(use, 2) if use else None, []
    for _ in range(cycles):
        length, count = (0.0, 0) if use else (interval, 0)
        while use and (count < uses if uses else count == 0 or length < interval):
            length, count = length + next(durations), count + 1
        rows.append((length, failures_by(lives, length), 1))
    return ratios(rows)


def opportunistic(model, start, at, cycles=40_000):
    lives, random, rows = draws(model.lifetime, 1), np.random.default_rng(2), []
    for chance in random.geometric(model.opportunity_probability, cycles):
        times = {"failure": math.ceil(next(lives)), "preventive": at, "opportunity": start + chance}
        option = min(model.priority, key=times.get)
        rows.append((times[option], getattr(model, f"cost_{option}"), option == "failure"))
    return ratios(rows)


def group(model, interval, cycles=30_000):
    """Cost, failures, replacements and stops."""
    parts, rows = [(each, draws(each.lifetime, seed)) for seed, each in enumerate(model.components)], []
    for _ in range(cycles):
        if model.on_failure == "renew-all":
            lives = [next(source) for _, source in parts]
            length = min(*lives, interval)
            failed = [life <= length for life in lives]
            cost = sum(
                each.cost_failure if dead else each.cost_preventive
                for (each, _), dead in zip(parts, failed, strict=True)
            )
            rows.append((length, cost + model.cost_setup, sum(failed), len(parts), 1))
        else:
            failed = [failures_by(source, interval) for _, source in parts]
            cost = sum(
                each.cost_failure * count + each.cost_preventive for (each, _), count in zip(parts, failed, strict=True)
            )
            stops = 1 + sum(failed)
            rows.append((interval, cost + model.cost_setup * stops, sum(failed), len(parts) + sum(failed), stops))
    return ratios(rows)


def m_failure(lifetime, required, policy, batches=60, visits=150):
    """Visits, replacements, failures, burning units and failed units."""
    lives, count, threshold = draws(lifetime, 1), policy["units"], policy.get("threshold")
    units = [[0.0, next(lives)] for _ in range(count)]  # age, life
    system_age, patched, rows = 0.0, False, []
    for _ in range(batches + 1):
        row = np.zeros(6)
        for _ in range(visits):
            units.sort(key=lambda unit: unit[0], reverse=policy.get("resting") != "oldest")
            left = policy.get("interval", math.inf)
            while count - len(units) < policy["trigger"] and left > 0:
                burning = units[: required if policy["standby"] == "cold" else count]
                step = min(left, *(life - age for age, life in burning))
                left -= step
                row += [step, 0, 0, 0, step * len(burning), step * (count - len(units))]
                system_age += step
                for unit in burning:
                    unit[0] = math.inf if unit[1] - unit[0] <= step else unit[0] + step
                units = [unit for unit in units if unit[0] < math.inf]
            failed = count - len(units)
            if policy["rule"] == "complete" or (policy["rule"] == "renewing" and (patched or system_age >= threshold)):
                units = []
            elif policy["rule"] == "modified":
                units = [unit for unit in units if unit[0] < threshold]
            patched, system_age = bool(units), system_age if units else 0.0
            row += [0, 1, count - len(units), failed, 0, 0]
            units += [[0.0, next(lives)] for _ in range(count - len(units))]
        rows.append(row)
    return ratios(rows[1:])
