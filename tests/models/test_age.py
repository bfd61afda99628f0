import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import optmaint as om
from tests import plain
from tests.known import JIA


@pytest.mark.parametrize(
    ("lifetime", "costs", "age", "rate"),
    [
        (om.Weibull(4, 300), (500, 30), "114.637742", "0.34966785"),  # Jia et al., Tables 1 and 2
        (om.Weibull(5, 100), (500, 50), "48.85851", "1.28216375"),
        (om.Weibull(4, 150), (600, 60), "65.86458", "1.21911439"),
        (om.Weibull(2.5, 1000), (5, 1), "493.047", "0.0034620427"),  # ReliaWiki's inputs
        (om.Uniform(0, 40000), (200, 100), "29282.03", "0.009330127"),  # Jardine and Tsang
        (om.Weibull(4, 300), (1e6, 1), "7.208", None),
        (om.Weibull(4, 1e-3), (500, 30), "0.000382126", None),
        (om.Weibull(4, 1), (500, 30), "0.382126", None),
        (om.Weibull(4, 1e7), (500, 30), "3821258", None),
        (om.Lognormal(300, 1), (500, 30), "62.96", "0.936"),
        (om.Weibull(4, 300, 100), (500, 30), "191.53", None),
        (om.Weibull(1, 300, 100), (500, 30), "100.000000", None),
        (om.Weibull(0.8, 300, 100), (500, 30), "100.000000", None),
        (om.Weibull(0.8, 300), (500, 30), "inf", None),
        (om.Weibull(1, 300), (500, 30), "inf", None),
        (om.Weibull(4, 300), (30, 30), "inf", None),
        (om.LogLogistic(1.5, 300), (500, 30), "inf", "0.689"),
        (stats.fisk(1.5, scale=300), (500, 30), "inf", "0.689"),
    ],
)
@pytest.mark.parametrize("solver", ["auto", "scipy"])
def test_known_optima_to_their_digits(lifetime, costs, age, rate, solver):
    solution = om.solve(om.AgeReplacement(lifetime, *costs), solver=solver)
    assert solution.status == "optimal"
    for value, expected in ((solution.decisions["age"], age), (solution.metrics["cost_rate"], rate)):
        if expected:
            assert f"{value:.{len(expected.partition('.')[2])}f}" == expected


@pytest.mark.parametrize(("lifetime", "age"), [(om.Gompertz(0.05, 3), 6), (om.Discrete([0.1, 0.2, 0.3, 0.4]), 2)])
def test_the_formula_matches_a_plain_simulation(lifetime, age):
    metrics = om.solve(om.AgeReplacement(lifetime, 9, 2), {"age": age}).metrics
    plain.agree(list(metrics.values())[:3], plain.age(lifetime, age, 9, 2))


@pytest.mark.parametrize(("cost_failure", "finite"), [(1.9, False), (2.4, True)])
def test_theorem_1_says_when_never_is_best(cost_failure, finite):
    # For Erlang-2, λ(∞) = 1 and μ = 2, so the border is at C₁ = 2·C₂.
    solution = om.solve(om.AgeReplacement(om.Gamma(2, 1), cost_failure, 1))
    assert solution.findings["theorem_1"]["finite_optimum"] is finite
    assert math.isfinite(solution.decisions["age"]) is finite


def test_theorem_1_is_not_claimed_for_a_falling_failure_rate():
    theorem = om.solve(om.AgeReplacement(om.Lognormal(300, 1), 500, 30)).findings["theorem_1"]
    assert (theorem["applies"], theorem["finite_optimum"]) == (False, None)


@pytest.mark.parametrize(("shape", "cost_preventive"), [(4, 30), (1.1, 50_000)])
def test_minimal_repair_has_barlow_and_hunters_optimum(shape, cost_preventive):
    model = om.AgeReplacement(om.Weibull(shape, 300), 500, cost_preventive, on_failure="minimal-repair")
    assert om.solve(model).decisions["age"] == pytest.approx(300 * (cost_preventive / 500 / (shape - 1)) ** (1 / shape))


def test_minimal_repair_without_wear_is_never_replaced():
    solution = om.solve(om.AgeReplacement(om.Exponential(300), 500, 30, on_failure="minimal-repair"))
    assert (solution.decisions["age"], solution.metrics["cost_rate"]) == (math.inf, pytest.approx(500 / 300))


@pytest.mark.parametrize(("rate", "age", "cost"), [(0, 47.53186, 0.09022843), (0.04, 59.19751, 0.03502316)])
def test_discounting_on_the_power_transformer(rate, age, cost):
    solution = om.solve(om.AgeReplacement(om.Weibull(3.465974, 81.44319), 11, 3, discount_rate=rate))
    assert solution.decisions["age"] == pytest.approx(age, abs=1e-5)
    assert solution.metrics["cost_rate"] == pytest.approx(cost, abs=1e-8)


def test_discounted_minimal_repair_against_quadrature():
    model = replace(JIA, discount_rate=0.01, on_failure="minimal-repair")
    repairs = integrate.quad(lambda age: math.exp(-0.01 * age) * 4 / 300 * (age / 300) ** 3, 0, 150)[0]
    assert model.cost_rate(150) == pytest.approx(0.01 * (500 * repairs + 30 * math.exp(-1.5)) / -math.expm1(-1.5))


SHAPES = st.floats(0.6, 9)
FAMILIES = st.sampled_from([om.Weibull, om.Gamma, om.LogLogistic, lambda shape, scale: om.Lognormal(scale, 1 / shape)])


@given(FAMILIES, SHAPES, st.floats(1.1, 1e4), st.floats(-6, 8), st.floats(-4, 6), st.sampled_from([0, 0.3]))
def test_other_units_only_rescale_the_answer(family, shape, ratio, time, money, discount):
    time, money = 10**time, 10**money
    base = om.solve(om.AgeReplacement(family(shape, 1), ratio, 1, discount))
    other = om.solve(om.AgeReplacement(family(shape, time), ratio * money, money, discount / time))
    assert other.metrics["cost_rate"] == pytest.approx(base.metrics["cost_rate"] * money / time, rel=1e-9)
    assert other.decisions["age"] == pytest.approx(base.decisions["age"] * time, rel=1e-3)


@given(FAMILIES, SHAPES, st.floats(1.1, 1e4), st.sampled_from([0, 0.3]))
def test_no_grid_point_beats_the_optimum(family, shape, ratio, discount):
    model = om.AgeReplacement(family(shape, 1), ratio, 1, discount)
    grid = model.cost_rate(np.append(np.geomspace(1e-4, 1e4, 5000), math.inf))
    assert om.solve(model).metrics["cost_rate"] <= grid.min() * (1 + 1e-10)


@pytest.mark.parametrize("lifetime", [om.Weibull(0.3, 10), om.Gamma(0.2, 1000)])
def test_discounting_beside_a_pole_of_the_density(lifetime):
    assert om.solve(om.AgeReplacement(lifetime, 10, 1, 0.05)).decisions["age"] == math.inf


@pytest.mark.parametrize(
    ("frozen", "native"),
    [
        (stats.chi2(6, scale=5), om.Gamma(3, 10)),
        (stats.exponweib(1, 1.1, scale=10), om.Weibull(1.1, 10)),
        (stats.exponweib(1, 0.9, scale=10), om.Weibull(0.9, 10)),
    ],
)
def test_minimal_repair_knows_the_far_tail_of_a_scipy_distribution(frozen, native):
    found, expected = (
        om.solve(om.AgeReplacement(each, 1, 5, on_failure="minimal-repair")) for each in (frozen, native)
    )
    assert found.decisions == pytest.approx(expected.decisions, rel=1e-5)


def test_minimal_repair_goes_on_where_scipys_tail_underflows():
    model = om.AgeReplacement(stats.laplace(10, 1), 10, 1, 0.05, "minimal-repair")
    repairs = integrate.quad(lambda age: math.exp(-0.05 * age) * model.lifetime.hazard(age), 0, 10)[0]
    assert model.cost_rate(math.inf) == pytest.approx(0.05 * 10 * (repairs + math.exp(-0.5) / 0.05))
