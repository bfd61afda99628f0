import math

import numpy as np
import pytest

import optmaint as om
from optmaint.problem.evaluation.calls import counted_calls
from optmaint.solvers.bayesian.advisers import log_expected_improvement
from optmaint.solvers.bayesian.trend import best_trend

CENTRE = np.array([1.3, -2.1, 0.6, 3.2])
BOX = {"x": om.Continuous(-5, 5, size=4)}


def solve(function, decisions, **keys):
    solution = om.solve(om.FunctionModel(function, decisions, metrics=keys.pop("metrics", ["value"])), **keys)
    assert solution.findings["method"] == "bayesian"
    return solution


def test_the_expected_improvement_is_its_integral_and_keeps_a_slope_far_out():
    draws = np.linspace(-12, 12, 200_001)
    weights, means = np.exp(-(draws**2) / 2), np.array([-1.0, 0.5, 3.0])
    expected = [np.average(np.maximum(0.2 - (mean + 0.7 * draws), 0), weights=weights) for mean in means]
    assert np.exp(log_expected_improvement(0.2, means, np.full(3, 0.7))) == pytest.approx(expected, rel=1e-5)
    # Far out, it tends to φ(z) / z².
    far = log_expected_improvement(0, np.array([100.0]), np.ones(1))
    assert far == pytest.approx(-5000 - math.log(1e4 * math.sqrt(2 * math.pi)), abs=1e-3)


@pytest.mark.parametrize(("function", "terms"), [(lambda x: x @ [1, 2, 3], 4), (lambda x: x[:, 0] * x[:, 1], 10)])
def test_a_trend_takes_only_the_terms_that_it_needs(function, terms):
    points = np.random.default_rng(0).random((30, 3))
    trend = best_trend(points, function(points), np.ones(30))
    assert (len(trend.coefficients), trend.error) == (terms, pytest.approx(0, abs=1e-20))


def test_a_plain_bowl_takes_a_handful_of_calls():
    assert solve(lambda x: np.sum((x - CENTRE) ** 2), BOX, budget=12).metrics["value"] < 1e-12


def test_a_staircase_with_integers():
    def stairs(n, x):
        return np.sum(np.round(np.append(n - [7, 2, 11], x - CENTRE[:2])) ** 2 * [1, 3, 9, 27, 81])

    decisions = {"n": om.Integer(0, 15, size=3), "x": om.Continuous(-5, 5, size=2)}
    assert solve(stairs, decisions, budget=80).metrics["value"] == 0


def test_a_rippled_bowl_is_seen_through_and_seeds_differ():
    def rippled(x):
        return np.sum((x - CENTRE) ** 2 + 0.5 - 0.5 * np.cos(4 * np.pi * (x - CENTRE)))

    values = [solve(rippled, BOX, budget=60, seed=seed).metrics["value"] for seed in range(3)]
    assert len(set(values)) == 3
    assert max(values) < 1.5  # the middle has 19, and a descent from there hardly less


def test_a_curved_limit_is_met_on_its_edge():
    def disc(x, y):
        return {"value": x + 2 * y, "radius": math.hypot(x - 3, y - 3)}

    keys = {"metrics": ["value", "radius"], "constraints": {"radius": {"max": 0.5}}, "budget": 45}
    solution = solve(disc, dict.fromkeys("xy", om.Continuous(-5, 5)), **keys)
    assert (solution.status, solution.metrics["value"]) == ("feasible", pytest.approx(9 - math.sqrt(5) / 2, abs=1e-3))


def test_choices_and_a_region_that_fails():
    def plant(fuel, x, y):
        if x + y < 0:
            raise ValueError("no draught")
        return (x - 1) ** 2 + (y - {"gas": 2, "oil": 0, "coal": 1}[fuel]) ** 2 + (fuel != "coal")

    solution = solve(plant, {"fuel": ["gas", "oil", "coal"]} | dict.fromkeys("xy", om.Continuous(-3, 3)), budget=60)
    assert solution.metrics["value"] < 1e-3
    assert solution.findings["failed_evaluations"] < 20


@pytest.mark.parametrize(("options", "size"), [({}, 4), ({"batch": 6}, 6)])
def test_the_calls_come_in_batches(options, size):
    with counted_calls() as batches:
        solution = solve(lambda x: np.abs(x - CENTRE).sum(), BOX, budget=58, options=options)
    assert solution.evaluations == sum(batches) == 58
    assert set(batches[3:-1]) == {size}  # after a first call alone, and the sample


def test_a_batch_without_effect_and_an_untried_choice_are_told():
    pump = om.AgeReplacement(om.Weibull(4, 300), 500, 30)
    assert "batch has no effect on the method enumeration" in om.solve(pump, options={"batch": 4}).findings["warning"]
    decisions = {"make": [f"make {each}" for each in range(30)], "x": om.Continuous(0, 1)}
    tried = set()
    solution = solve(lambda make, x: tried.add(make) or x, decisions, budget=10)
    assert f"{30 - len(tried)} of the 30 choices of make were never tried" in solution.findings["warning"]


@pytest.mark.parametrize(("low", "high"), [(2, 2), (1.99, 2.01), (-0.01, 0.01)])
def test_an_equation_or_a_narrow_band_is_met(low, high):
    shift = 2 * (low < 0)
    model = om.FunctionModel(
        lambda x, y: {"f": x * x + 2 * y * y, "g": x + y - shift},
        dict.fromkeys("xy", om.Continuous(-3, 3)),
        metrics=["f", "g"],
    )
    solution = om.solve(model, budget=50, constraints={"g": {"min": low, "max": high}})
    assert (solution.status, solution.metrics["f"]) == ("feasible", pytest.approx(2 / 3 * (low + shift) ** 2, rel=1e-3))
