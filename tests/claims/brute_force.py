"""Random problems over many scales, with every policy on a grid that is far finer and wider than any solver's."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import stats

import optmaint as om
from tests.claims import independent

RATES = ("cost_rate", "failure_frequency", "replacement_frequency", "visit_frequency")
AIMED_AT = (*RATES, "overhaul_frequency", "inspection_frequency", "unavailability", "reliability", "cost", "weight")
# The formulas' own error.
ROUNDING = 1e-7


def log_uniform(random, low, high):
    return float(np.exp(random.uniform(math.log(low), math.log(high))))


def lifetime(random, scale):
    """The keys of a continuous lifetime of about this size."""
    families = [
        {"distribution": "weibull", "shape": log_uniform(random, 0.7, 9), "scale": scale},
        {"distribution": "weibull", "shape": log_uniform(random, 1.5, 6), "scale": scale},
        {"distribution": "weibull", "shape": log_uniform(random, 0.8, 4), "scale": scale, "location": 0.4 * scale},
        {"distribution": "lognormal", "median": scale, "sigma": log_uniform(random, 0.15, 1.2)},
        {"distribution": "gamma", "shape": log_uniform(random, 0.8, 12), "scale": scale / 4},
        {"distribution": "loglogistic", "shape": log_uniform(random, 2.5, 7), "scale": scale},
        {"distribution": "gompertz", "shape": log_uniform(random, 0.005, 0.5), "scale": scale / 3},
        {"distribution": "uniform", "low": scale * random.choice([0, 0.6]), "high": 1.5 * scale},
        {
            "distribution": "piecewise-linear",
            "ages": [0.2 * scale, 0.3 * scale, scale, 1.2 * scale],
            "cdf": [0.01, 0.2, 0.22, 1],
        },
    ]
    return families[random.integers(len(families))]


def built(keys):
    from optmaint.lifetimes import FAMILIES

    return FAMILIES[keys["distribution"]](**{key: value for key, value in keys.items() if key != "distribution"})


def costs(random, money):
    return {"cost_failure": money * log_uniform(random, 1.2, 300), "cost_preventive": money * random.uniform(0.5, 1.5)}


def times(scale, count=6000):
    within = np.geomspace(0.02, 8, count)
    return np.append(
        scale * np.unique([*np.geomspace(1e-14, 0.02, count // 8), *within, *np.geomspace(8, 400, count // 10)]),
        math.inf,
    )


def stacked(tables):
    return {name: np.concatenate([np.ravel(each[name]) for each in tables]) for name in tables[0]}


def along(model, fixed, name, points):
    return {key: np.broadcast_to(each, points.shape) for key, each in model.metrics({**fixed, name: points}).items()}


def summed(tables):
    """Every way to take one policy from each table."""
    return {name: sum(np.ix_(*(each[name] for each in tables))).ravel() for name in tables[0]}


@dataclass
class Case:
    model: object
    decisions: dict
    every: dict  # each metric, for every policy


def age(random, scale, money):
    more = [{}, {}, {"discount_rate": log_uniform(random, 0.02, 2) / scale}][random.integers(3)]
    model, ages = om.AgeReplacement(built(lifetime(random, scale)), **costs(random, money), **more), times(scale)
    bounds = [{}, {}, {"min": 0.3 * scale}, {"max": 0.7 * scale}, {"min": 0, "max": 50 * scale}][random.integers(5)]
    ages = ages[(ages >= bounds.get("min", 0)) & (ages <= bounds.get("max", math.inf))]
    return Case(model, {"age": bounds} if bounds else {}, along(model, {}, "age", ages))


def minimal_repair(random, scale, money):
    life = om.Weibull(log_uniform(random, 1.1, 6), scale)
    model = om.AgeReplacement(life, **costs(random, money), on_failure="minimal-repair")
    return Case(model, {}, along(model, {}, "age", times(scale)[:-1]))


def block(random, scale, money):
    model = om.BlockReplacement(
        built(lifetime(random, scale)), **costs(random, money), units=int(random.integers(1, 9))
    )
    return Case(model, {}, along(model, {"policy": "time"}, "interval", times(scale)))


def block_between_uses(random, scale, money):
    use = om.Exponential(scale * log_uniform(random, 0.03, 2))
    model = om.BlockReplacement(om.Gamma(2, scale), **costs(random, money), use_duration=use)
    by_count = along(model, {"policy": "uses"}, "uses", np.append(np.arange(1.0, 30_000), math.inf))
    return Case(model, {}, stacked([by_count, along(model, {"policy": "time"}, "interval", times(scale))]))


def in_periods(random, scale, money):
    life = om.Discrete(random.dirichlet(np.linspace(0.2, 2, random.integers(3, 30))))
    maker = [om.AgeReplacement, om.BlockReplacement][random.integers(2)]
    model, name = maker(life, **costs(random, money)), "age" if maker is om.AgeReplacement else "interval"
    return Case(model, {}, along(model, {"policy": "time"}, name, np.append(np.arange(1.0, 20_000), math.inf)))


def opportunistic(random, scale, money):
    life, prices = om.Weibull(log_uniform(random, 1.5, 6), random.uniform(4, 14)), costs(random, money)
    priority = random.permutation(["failure", "preventive", "opportunity"]).tolist()
    model = om.OpportunisticReplacement(life, random.uniform(0.02, 0.8), *prices.values(), 0.6 * money, priority)
    tables = [
        along(model, {"opportunity_age": start}, "age", np.append(np.arange(start + 1.0, 170), math.inf))
        for start in range(160)
    ]
    return Case(model, {}, stacked([*tables, model.metrics(model.run_to_failure())]))


def m_failure(random, scale, money):
    life = om.Weibull(log_uniform(random, 1.5, 5), scale)
    model = om.MFailureReplacement(
        life, 3, money * log_uniform(random, 0.5, 30), money, cost_socket=0.3 * money / scale
    )
    tables = []
    for units in (3, 4, 5):
        design = {"units": units, "trigger": units - 2, "standby": "hot"}
        tables += [
            model.metrics(design | {"rule": "complete"}),
            along(model, design | {"rule": "renewing"}, "threshold", np.append(0, times(scale, 1500))),
        ]
    return Case(model, {"units": [3, 4, 5], "rule": ["complete", "renewing"]}, stacked(tables))


def overhaul(random, scale, money):
    shape, restoration = log_uniform(random, 1.5, 6), random.choice([0, 0.4, 0.7, 0.9, 0.98, 1, 1, 1])
    sizes = np.array([0.1, 1.5]) * scale
    life, cumulative_hazard = [
        (om.Weibull(shape, scale), lambda age: (age / scale) ** shape),
        (om.Weibull(shape, scale, scale / 2), lambda age: np.maximum(age / scale - 0.5, 0) ** shape),
        (om.Gamma(2, scale), lambda age: -stats.gamma.logsf(np.minimum(age / scale, 600), 2) / (age < 600 * scale)),
        (om.Uniform(*sizes), lambda age: -stats.uniform.logsf(age, sizes[0], np.diff(sizes))),
        (
            om.Competing([om.Weibull(0.5, 30 * scale), om.Weibull(shape, scale)]),
            lambda age: (age / 30 / scale) ** 0.5 + (age / scale) ** shape,
        ),
    ][random.integers(5)]
    prices = costs(random, money) | {"cost_overhaul": money * log_uniform(random, 0.03, 1.5)}
    intervals = scale * np.geomspace(1e-4, 30, 1200)
    listed = random.choice(intervals[500:900], 2) if random.random() < 0.2 else None
    with np.errstate(divide="ignore"):
        table = independent.overhaul(
            cumulative_hazard, prices, restoration, 250, intervals if listed is None else listed
        )
    is_finite = np.isfinite(table["cost_rate"])
    every = {name: values[is_finite] for name, values in table.items()}
    decisions = {} if listed is None else {"interval": listed.tolist()}
    return Case(om.Overhaul(life, restoration=restoration, **prices), decisions, every)


def inspection_costs(random, money):
    return costs(random, money) | {
        "cost_inspection": money * log_uniform(random, 1e-9 if random.random() < 0.2 else 1e-3, 1)
    }


def inspection(random, scale, money):
    """Erlang times to a defect and to a failure."""
    (sound, defective), delay = random.integers(1, 4, 2).tolist(), scale * log_uniform(random, 0.01, 3)
    prices, detection = inspection_costs(random, money), random.choice([1, 0.9, 0.3])
    model = om.Inspection(om.Gamma(sound, scale), om.Gamma(defective, delay), **prices, detection=detection)
    policies, waits = [["inspection"], ["age", "inspection"]][random.integers(2)], scale * np.geomspace(1e-7, 100, 1500)
    rates = [1 / scale] * sound, [1 / delay] * defective
    tables = [independent.inspection(*rates, prices, detection, policy, waits) for policy in policies]
    return Case(model, {"policy": policies}, stacked(tables))


def degradation_keys(random, scale, money):
    limit, steadiness = log_uniform(random, 1e-9, 1e9), log_uniform(random, 0.3, 300)
    rates = {"limit": limit, "mean_rate": limit / scale, "variance_rate": limit**2 / scale / steadiness}
    return rates | inspection_costs(random, money) | {"cost_downtime": money / scale * log_uniform(random, 1, 1000)}


def degradation(random, scale, money):
    model = om.Degradation(**degradation_keys(random, scale, money))
    intervals = scale * np.unique([*np.geomspace(1e-10, 1e7, 120), *np.geomspace(0.01, 3, 300), math.inf])
    thresholds = model.limit * np.append(np.linspace(0, 1, 200), 1 - np.geomspace(1e-6, 0.01, 20))
    table = model.metrics({"interval": intervals[:, None], "threshold": thresholds})
    # Chances below the formulas' absolute error would make limits that rounding alone decides.
    is_resolved = (table["unavailability"] > 1e-9) & (
        table["failure_frequency"] > 1e-9 * table["replacement_frequency"]
    )
    return Case(model, {}, {name: values[is_resolved] for name, values in table.items()})


def group(random, scale, money, count, **keys):
    sizes = [scale * log_uniform(random, 1, 60) for _ in range(count - 1)]
    parts = [
        om.Component(f"c{place}", built(lifetime(random, size)), **costs(random, money * size / scale))
        for place, size in enumerate([scale, *sizes])
    ]
    return om.ComponentGroup(parts, money * log_uniform(random, 0.02, 30), **keys), [scale, *sizes]


def common_interval(random, scale, money):
    model, _ = group(random, scale, money, 3, on_failure=random.choice(["replace-one", "renew-all"]))
    return Case(model, {}, along(model, {"schedule": "common"}, "interval", times(scale * 3, 9000)))


def alone(model, component, points, kind):
    """One component's share of a group's metrics. On a calendar, the planned stops are left out."""
    setup = model.cost_setup
    if kind == "age":
        own = om.AgeReplacement(component.lifetime, component.cost_failure + setup, component.cost_preventive + setup)
        return along(own, {}, "age", points)
    own = om.BlockReplacement(component.lifetime, component.cost_failure + setup, component.cost_preventive)
    table = along(own, {"policy": "time"}, "interval", points)
    return table | {"visit_frequency": table["failure_frequency"]}


def with_stops(model, table, stops):
    return table | {
        "cost_rate": table["cost_rate"] + model.cost_setup * stops,
        "visit_frequency": table["visit_frequency"] + stops,
    }


def own_ages(random, scale, money):
    model, sizes = group(random, scale, money, 2)
    tables = [
        alone(model, *pair, "age") for pair in zip(model.components, (times(each, 700) for each in sizes), strict=True)
    ]
    return Case(model, {"schedule": "individual"}, summed(tables))


def groups(random, scale, money):
    model, sizes = group(random, scale, money, 2)
    listed = scale * np.array([0.1, 0.3, 0.5, 1, 2, 5, 12, 30, math.inf]) if random.random() < 0.4 else None
    points = [times(each, 700) if listed is None else listed for each in sizes]
    apart = [
        with_stops(model, alone(model, part, its, "block"), 1 / its)
        for part, its in zip(model.components, points, strict=True)
    ]
    shared = np.union1d(*points)
    together = along(model, {"schedule": "common"}, "interval", shared)
    decisions = {"schedule": "groups"} | ({} if listed is None else {"interval": listed.tolist()})
    return Case(model, decisions, stacked([summed(apart), together]))


def multiples(random, scale, money):
    model, _ = group(random, scale, money, 2)
    listed = random.random() < 0.5
    bases = scale * (np.array([log_uniform(random, 0.03, 2)]) if listed else np.geomspace(0.05, 40, 250))
    tables = []
    for base in bases:
        counts = [np.append(np.arange(1.0, most), math.inf) for most in ((80, 3000) if listed else (7, 300))]
        parts = [alone(model, part, base * its, "block") for part, its in zip(model.components, counts, strict=True)]
        tables.append(with_stops(model, summed(parts), 1 / base))
    tables.append(model.metrics(model.run_to_failure()))
    return Case(model, {"schedule": "multiples"} | ({"interval": float(bases[0])} if listed else {}), stacked(tables))


def redundancy(random, scale, money):
    rows = [
        {
            "subsystem": subsystem,
            "choice": choice,
            "reliability": 1 - log_uniform(random, 1e-5, 0.3),
            "cost": money * int(random.integers(1, 9)) * (1e16 if choice and random.random() < 0.12 else 1),
            "weight": scale * log_uniform(random, 1, 10),
        }
        for subsystem, choice in itertools.product(range(3), range(2))
    ]
    tables = []
    for first, second in zip(rows[::2], rows[1::2], strict=True):
        one, other = np.array([each for each in itertools.product(range(4), repeat=2) if 0 < sum(each) <= 3]).T
        lost = (1 - first["reliability"]) ** one * (1 - second["reliability"]) ** other
        tables.append(
            {"reliability": np.log1p(-lost)}
            | {key: one * first[key] + other * second[key] for key in ("cost", "weight")}
        )
    every = summed(tables)
    return Case(
        om.RedundancyAllocation(rows, 3, mixing=True), {}, every | {"reliability": np.exp(every["reliability"])}
    )


LINES = [age, minimal_repair, block, block_between_uses, in_periods, opportunistic, m_failure, common_interval]
CONDITIONS = [overhaul, inspection, degradation]
PLANS = [own_ages, groups, multiples, redundancy]


def case_of(maker, seed):
    random = np.random.default_rng([seed, *maker.__name__.encode()])
    return maker(random, log_uniform(random, 1e-9, 1e9), log_uniform(random, 1e-9, 1e9)), random


def sign_of(metric):
    return -1 if metric == "reliability" else 1


def goals(random, every):
    """An objective, and limits that a random policy just meets, or that are a little beyond it."""
    names = [name for name in every if name in AIMED_AT]
    objective = names[0] if random.random() < 0.7 else names[random.integers(len(names))]
    values = sign_of(objective) * every[objective]
    usual = (
        np.flatnonzero(np.abs(values) <= 1e4 * np.abs(values.min()))
        if random.random() < 0.8
        else np.arange(len(values))
    )
    place, constraints = random.choice(usual if len(usual) else len(values)), {}
    for name in random.choice(names, random.integers(3), replace=False).tolist():
        value = float(
            every[name][place] if random.random() < 0.8 else sign_of(name) * (sign_of(name) * every[name]).min()
        )
        side = "min" if (name == "reliability") != (random.random() < 0.12) else "max"
        ease = random.choice([1e-6, 1e-6, 0.01, -0.01]) * (1 if side == "max" else -1)
        bound = value + ease * (1 - value if name == "reliability" else value)
        constraints[name] = {side: min(bound, 1.0) if name == "unavailability" else bound}
    return objective, constraints


def meets(every, constraints, slack=ROUNDING):
    """The policies that clearly meet the limits."""
    allowed = np.ones(len(next(iter(every.values()))), dtype=bool)
    for name, sides in constraints.items():
        for side, bound in sides.items():
            room = slack * (1 - bound if name == "reliability" else abs(bound)) + 1e-15 * (
                name == "reliability"
            ) * np.sign(slack)
            allowed &= every[name] <= bound - room if side == "max" else every[name] >= bound + room
    return allowed


def check_claim(every, objective, constraints, status, metrics, gap, reason):
    """Try to beat an optimum or a gap, and to meet limits that are said to be past reach."""
    allowed = meets(every, constraints)
    if status == "infeasible":
        assert not allowed.any(), f"infeasible, but can be met ({reason})"
        return
    assert meets({name: np.array([value]) for name, value in metrics.items()}, constraints, -1e-9).all()
    assert status == "optimal" or reason, f"{status} needs a reason"
    if allowed.any() and (status == "optimal" or gap is not None):
        value, best = sign_of(objective) * metrics[objective], (sign_of(objective) * every[objective][allowed]).min()
        size = 1 + value if objective == "reliability" else abs(value)
        assert best >= value - ((gap or 0) + ROUNDING) * size - 1e-15 * (objective == "reliability") - 1e-300
        assert status != "optimal" or (gap or 0) <= 1e-4
