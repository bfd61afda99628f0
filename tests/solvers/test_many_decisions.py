import math

import numpy as np
import pytest
from scipy import optimize, stats

import optmaint as om
from tests.known import STUDIES

PUBLISHED = {"series": 0.9316823879, "series-parallel": 0.9999766491, "bridge": 0.9998896376, "overspeed": 0.9999546747}


def vector_model(function, variables, **keys):
    names = [f"x{place}" for place in range(len(variables))]

    def call(rng=None, **x):
        return function(np.array([x[name] for name in names]), *[rng] * bool(rng))

    return om.FunctionModel(call, dict(zip(names, variables, strict=True)), **keys)


def vector(solution):
    return np.array([solution.decisions[f"x{place}"] for place in range(len(solution.decisions))])


@pytest.mark.parametrize("name", PUBLISHED)
def test_reliability_redundancy_allocation_meets_the_published_best(name):
    (solution,) = om.run_study(STUDIES / f"own/rrap-{name}.toml", values={"solver.budget": 8000, "seed": 7}).solutions
    assert (solution.status, solution.metrics["reliability"]) == ("feasible", pytest.approx(PUBLISHED[name], abs=1e-8))
    assert solution.metrics["cost"] <= (400 if name == "overspeed" else 175)


def test_a_curved_valley_without_a_budget():
    solution = om.solve(vector_model(optimize.rosen, [om.Continuous(-2, 3)] * 6))
    assert solution.metrics["value"] < 1e-7
    assert solution.evaluations <= 20_000


def test_a_small_budget():
    model = vector_model(lambda x: np.arange(1, 7) @ (x - 0.2) ** 2, [om.Continuous(-1, 1)] * 6)
    assert om.solve(model, budget=80).metrics["value"] < 1e-6


def test_it_refuses_no_size():
    targets = np.arange(150) % 7
    model = vector_model(lambda x: np.abs(x - targets).sum(), [om.Integer(0, 9)] * 149 + [om.Integer(0, 10**12)])
    solution = om.solve(model, budget=6000, start={"x149": 5})
    assert (solution.evaluations <= 6000, solution.metrics["value"]) == (True, 0)


def test_a_fixed_decision_between_ranges():
    model = vector_model(lambda x: ((x - 0.3) ** 2).sum(), [om.Continuous(0, 1)] * 3)
    assert vector(om.solve(model, {"x1": 0.9}, budget=100)) == pytest.approx([0.3, 0.9, 0.3], abs=1e-4)


def test_noise_with_a_skewed_slope():
    """Eight newsvendors, each best at the 80% quantile of its demand, and not where a single day would put it."""
    means = np.linspace(20, 200, 8)

    def cost(stock, rng):
        return np.sum(stock + 5 * np.maximum(rng.normal(means, 0.3 * means) - stock, 0))

    def expected(stock):
        z = (stock / means - 1) / 0.3
        return np.sum(stock + 1.5 * means * (stats.norm.pdf(z) - z * stats.norm.sf(z)))

    solution = om.solve(
        vector_model(cost, [om.Continuous(0, math.inf)] * 8, noisy=True),
        start={f"x{at}": 50 for at in range(8)},
        budget=3000,
    )
    assert expected(vector(solution)) < 1.025 * expected(means * (1 + 0.3 * stats.norm.ppf(0.8)))


def test_a_noisy_limit_is_met():
    def measure(x, rng):
        return {"value": ((x - 2) ** 2).sum() + rng.normal(0, 0.5), "load": x.sum() * rng.normal(1, 0.05)}

    model = vector_model(measure, [om.Continuous(-3, 3)] * 4, noisy=True, metrics=["value", "load"])
    found = vector(om.solve(model, constraints={"load": {"max": 4}}, budget=1500))
    assert 3.8 < found.sum() < 4.03
    assert found == pytest.approx([1] * 4, abs=0.15)


@pytest.mark.parametrize("solver", ["optuna-tpe", "optuna-cmaes", "random"])
def test_a_sampler_optimises_the_mean_and_not_one_replication(solver):
    def profit(x, rng):
        return 5 * min(x, rng.exponential(10)) - x

    model, losses = om.FunctionModel(profit, {"x": om.Continuous(0, 50)}, noisy=True), []
    for seed in range(5):
        x = om.solve(model, maximize="value", solver=solver, budget=500, seed=seed, precision=1).decisions["x"]
        losses.append(1 - (50 * (1 - math.exp(-x / 10)) - x) / (40 - 10 * math.log(5)))
    assert np.mean(losses) < 0.04


def test_a_gradient_is_followed_among_very_many_decisions():
    model = vector_model(lambda x: np.linspace(1, 3, 100) @ (x - 0.4) ** 2, [om.Continuous(-1, 1)] * 100)
    assert om.solve(model, budget=1000).metrics["value"] < 1e-2


def test_an_equation_and_a_bound_of_zero():
    model = vector_model(
        lambda x: {"value": x.sum(), "off": x @ x - 2}, [om.Continuous(-2, 2)] * 2, metrics=["value", "off"]
    )
    solution = om.solve(model, constraints={"off": {"min": 0, "max": 0}}, budget=1000)
    assert (solution.status, vector(solution)) == ("feasible", pytest.approx([-1, -1], abs=1e-4))


def test_a_rare_event_is_in_the_error():
    model = om.FunctionModel(lambda x, rng: x + 1000 * (rng.random() < 0.02), {"x": [1, 2]}, noisy=True)
    assert all(om.solve(model, seed=seed).stderr["value"] > 1 for seed in range(10))


@pytest.mark.parametrize("size", [1, 2])
def test_a_limit_on_a_chance(size):
    def measure(x, rng):
        return {"value": x.mean(), "short": rng.random() < 0.1 - 0.1 * x.mean()}

    model = vector_model(measure, [om.Continuous(0, 1)] * size, noisy=True, metrics=["value", "short"])
    solutions = [om.solve(model, constraints={"short": {"max": 0.02}}, budget=2000, seed=seed) for seed in range(4)]
    assert {each.status for each in solutions} == {"estimated"}
    assert np.mean([each.metrics["value"] for each in solutions]) == pytest.approx(0.8, abs=0.12)
