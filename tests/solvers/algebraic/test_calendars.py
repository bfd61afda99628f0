import functools
import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

import optmaint as om
from tests.known import JIA_COMPONENTS

TIMES = np.geomspace(2, 4000, 20_000)


def components(seed, count):
    random = np.random.default_rng(seed)
    lifetimes = [om.Weibull(random.uniform(1.5, 6), 10 ** random.uniform(1.5, 2.7)) for _ in range(count - 2)]
    lifetimes += [om.Exponential(300), om.Uniform(40, 90)]
    return [
        om.Component(f"c{place}", each, random.uniform(200, 900), random.uniform(10, 60))
        for place, each in enumerate(lifetimes)
    ]


def cost(component, setup, times):
    failures = om.renewal_function(component.lifetime, times)
    return ((component.cost_failure + setup) * failures + component.cost_preventive) / times


def to_failure(component, setup):
    return (component.cost_failure + setup) / component.lifetime.mean_life


def best_partition(parts, setup, times):
    curves = {part: cost(part, setup, times) for part in parts}

    @functools.cache
    def best(left):
        if not left:
            return 0
        first, *others = left
        groups = ((first, *company) for size in range(len(left)) for company in itertools.combinations(others, size))
        plans = (
            (setup / times + sum(map(curves.get, group))).min()
            + best(tuple(each for each in left if each not in group))
            for group in groups
        )
        return min(to_failure(first, setup) + best(tuple(others)), *plans)

    return best(tuple(parts))


@pytest.mark.parametrize(("seed", "setup"), [(0, 0), (1, 5), (2, 30), (3, 200), (4, 1e5)])
def test_groups_equal_brute_force(seed, setup):
    parts = components(seed, 6)
    solution = om.solve(om.ComponentGroup(parts, setup), {"schedule": "groups"})
    expected = best_partition(parts, setup, np.append(TIMES, 40))
    assert (solution.status, solution.metrics["cost_rate"]) == ("optimal", pytest.approx(expected, rel=1e-6))
    assert solution.metrics["cost_rate"] * (1 - solution.findings["gap"]) <= expected * (1 + 1e-12)
    assert solution.decisions["groups"][-1]["interval"] == math.inf
    assert sorted(name for group in solution.decisions["groups"] for name in group["components"]) == [
        each.name for each in parts
    ]


def test_groups_on_listed_intervals():
    parts, allowed = components(5, 6), [14, 30, 91, 182]
    solution = om.solve(om.ComponentGroup(parts, 20), {"schedule": "groups", "interval": allowed}, solver="pyomo-scip")
    assert solution.metrics["cost_rate"] == pytest.approx(best_partition(parts, 20, np.array(allowed, dtype=float)))


def test_groups_of_discrete_lifetimes_have_whole_intervals():
    pmfs = [[0.02, 0.08, 0.5, 0.4], [0] * 6 + [0.1, 0.9], [0.01] * 10 + [0.9]]
    parts = [om.Component(str(place), om.Discrete(pmf), 50, 2) for place, pmf in enumerate(pmfs)]
    solution = om.solve(om.ComponentGroup(parts, 1), {"schedule": "groups"})
    assert solution.metrics["cost_rate"] == pytest.approx(best_partition(parts, 1, np.arange(1.0, 100)))
    assert all(type(group["interval"]) is int for group in solution.decisions["groups"])


@pytest.mark.parametrize(("seed", "setup"), [(1, 2), (2, 30), (3, 200)])
def test_multiples_equal_brute_force(seed, setup):
    parts, bases = components(seed, 5), np.append(TIMES[:14_000:2], 40 / np.arange(1, 9))
    best = (
        np.minimum(cost(part, setup, np.outer(np.arange(1, 41), bases)).min(axis=0), to_failure(part, setup))
        for part in parts
    )
    solution = om.solve(om.ComponentGroup(parts, setup), {"schedule": "multiples"})
    assert solution.metrics["cost_rate"] == pytest.approx((setup / bases + sum(best)).min(), rel=1e-6)


def test_the_savings_against_the_papers_schedules():
    model = om.ComponentGroup(JIA_COMPONENTS, 10)
    costs = {name: om.solve(model, {"schedule": name}) for name in ("common", "individual", "multiples")}
    for name in ("common", "individual"):
        saving = costs[name].metrics["cost_rate"] - costs["multiples"].metrics["cost_rate"]
        assert costs["multiples"].findings[f"saving_against_{name}"] == pytest.approx(saving)
    assert costs["multiples"].decisions["multiples"] == {"a": 2, "b": 1, "c": 1}


@pytest.mark.parametrize("schedule", ["groups", "multiples"])
def test_a_limit_on_the_stops(schedule):
    model = om.ComponentGroup(JIA_COMPONENTS, 2)
    solution = om.solve(model, {"schedule": schedule}, constraints={"visit_frequency": {"max": 0.018}})
    assert solution.status == "feasible"
    assert 0.01799 < solution.metrics["visit_frequency"] <= 0.018

    exported = om.to_pyomo(model, {"schedule": schedule})
    exported.few_stops = pyo.Constraint(expr=1e3 * exported.visit_frequency <= 18)
    pyo.SolverFactory("highs").solve(exported)
    # The exported model has the first grid, which the solver goes on to narrow.
    on_the_grid = om.from_pyomo(exported).metrics
    assert on_the_grid["visit_frequency"] <= 0.018
    assert solution.metrics["cost_rate"] < on_the_grid["cost_rate"] < 1.05 * solution.metrics["cost_rate"]


@pytest.mark.parametrize("schedule", ["groups", "multiples"])
def test_on_listed_intervals_the_exported_model_gives_the_solvers_plan(schedule):
    model, decisions = om.ComponentGroup(JIA_COMPONENTS, 2), {"schedule": schedule, "interval": [*range(40, 200, 4)]}
    solution = om.solve(model, decisions, constraints={"visit_frequency": {"max": 0.018}})
    exported = om.to_pyomo(model, decisions)
    exported.few_stops = pyo.Constraint(expr=1e3 * exported.visit_frequency <= 18)
    pyo.SolverFactory("highs").solve(exported)
    assert om.from_pyomo(exported).metrics == pytest.approx(solution.metrics, rel=1e-3)


def test_these_schedules_need_replace_one():
    with pytest.raises(om.InputError, match=r'decisions\.schedule: must be "common" or "individual"'):
        om.solve(om.ComponentGroup(JIA_COMPONENTS, 2, "renew-all"), {"schedule": "groups"})


@pytest.mark.parametrize("schedule", ["individual", "groups"])
@pytest.mark.parametrize(("metric", "share"), [("failure_frequency", 0.02), ("replacement_frequency", 0.8)])
def test_own_times_under_a_limit_equal_brute_force(schedule, metric, share):
    parts = [om.Component("a", om.Weibull(3, 10), 900, 50), om.Component("b", om.Weibull(4, 400), 3000, 400)]
    group, alone = om.ComponentGroup(parts), om.AgeReplacement if schedule == "individual" else om.BlockReplacement
    most = share * om.solve(group, {"schedule": schedule}).metrics[metric]
    times = [each.lifetime.scale * np.geomspace(0.01, 2, 3000) for each in parts]
    first, second = (
        alone(each.lifetime, each.cost_failure, each.cost_preventive).metrics(
            {"age": its, "policy": "time", "interval": its}
        )
        for each, its in zip(parts, times, strict=True)
    )
    costs, used = (np.add.outer(first[name], second[name]) for name in ("cost_rate", metric))
    found = om.solve(group, {"schedule": schedule}, constraints={metric: {"max": most}})
    assert found.metrics[metric] <= most
    assert found.metrics["cost_rate"] == pytest.approx(costs[used <= most].min(), rel=2e-3)


def test_a_limit_that_does_not_bind_leaves_the_optimum_proved():
    group = om.ComponentGroup(JIA_COMPONENTS, 20)
    free = om.solve(group, {"schedule": "individual"})
    found = om.solve(group, {"schedule": "individual"}, constraints={"visit_frequency": {"max": 5}})
    assert found.status == "optimal"
    assert found.decisions["ages"] == pytest.approx(free.decisions["ages"], rel=1e-5)
