import math

import numpy as np
import pytest

import optmaint as om
from tests.known import LAMPS


def noisy(function, decisions, sd):
    return om.FunctionModel(lambda rng, **point: function(**point) + rng.normal(0, sd), decisions, noisy=True)


def test_it_finds_a_dip_between_two_plateaus():
    model = noisy(
        lambda x: 100 - 3 * math.exp(-(((x - 6.2) / 0.8) ** 2)) + 2 * math.tanh(4 - x), {"x": om.Continuous(0, 10)}, 0.3
    )
    found = [om.solve(model, budget=200, seed=seed).decisions["x"] for seed in range(5)]
    assert found == pytest.approx([6.21] * 5, abs=0.1)


def test_it_spends_little_on_designs_that_are_clearly_worse_and_names_the_ties():
    levels = {"best": 0, "twin": 0, "bad": 5, "worse": 9}
    model = noisy(
        lambda design, x: 50 + levels[design] + (x - 1) ** 2, {"design": list(levels), "x": om.Continuous(0, 3)}, 0.2
    )
    solution = om.solve(model, budget=600)
    spent = np.diff([0, *(trial["evaluations"] for trial in solution.trials)])
    assert sum(cost for cost, trial in zip(spent, solution.trials, strict=True) if levels[trial["design"]]) < 0.2 * 600
    assert {solution.decisions["design"], *(tie["decisions"]["design"] for tie in solution.findings["ties"])} == {
        "best",
        "twin",
    }
    assert solution.findings["near_optimal"]["x"] == pytest.approx([1 - 0.05**0.5, 1 + 0.05**0.5], abs=0.05)


def test_an_optimum_on_the_plateau_gives_the_rule_without_a_threshold():
    solution = om.solve(om.MFailureReplacement(om.Exponential(5), 12, 363, 131.5), {"units": 15}, budget=60)
    assert solution.decisions["rule"] == "standard"


def test_it_ends_at_the_edge_of_a_noisy_constraint():
    solution = om.solve(LAMPS, {"units": 15}, constraints={"visit_frequency": {"max": 24}}, budget=60)
    assert solution.status == "estimated"
    assert solution.metrics["visit_frequency"] == pytest.approx(24, abs=0.1)


def test_two_continuous_decisions():
    ranges = {"x": om.Continuous(0, 1), "y": om.Continuous(0, 10)}
    solution = om.solve(noisy(lambda x, y: (x - 0.3) ** 2 + (y / 10 - 0.8) ** 2, ranges, 0.01), budget=200)
    assert solution.decisions == pytest.approx({"x": 0.3, "y": 8}, rel=0.1)


def test_shared_random_numbers_reveal_a_dip_far_below_the_noise():
    model = noisy(lambda x: 100 - 0.1 * math.exp(-((x - 6.2) ** 2)), {"x": om.Continuous(0, 10)}, 3)
    found = [om.solve(model, budget=120, seed=seed).decisions["x"] for seed in range(5)]
    assert found == pytest.approx([6.2] * 5, abs=0.2)


def test_noise_that_is_not_shared_is_not_taken_for_a_dip():
    def cost(rng, x):
        return (x - 3) ** 2 + np.random.default_rng([rng.integers(2**32), round(x * 1e6)]).normal(0, 1)

    model = om.FunctionModel(cost, {"x": om.Continuous(0, 10)}, noisy=True)
    found = [om.solve(model, budget=400, seed=seed).decisions["x"] for seed in range(5)]
    assert found == pytest.approx([3] * 5, abs=0.25)
