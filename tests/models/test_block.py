import math

import pytest

import optmaint as om
from tests import plain

PMF = om.Discrete([0.03, 0.07, 0.20, 0.40, 0.15, 0.15])


@pytest.mark.parametrize(
    ("rate", "uses", "uses_cost", "interval", "time_cost"),
    [
        (1.0, 3, 24.320988, 1.074890, 24.029085),  # Yoo's Table 1, from his eq. 6 and 14
        (1.5, 4, 24.220637, 1.147077, 23.919500),
        (2.0, 4, 24.140625, 1.198638, 23.862932),
        (2.5, 5, 24.080763, 1.237131, 23.830208),
    ],
)
@pytest.mark.parametrize("use", [om.Exponential, lambda mean: om.Weibull(1, mean)], ids=["closed form", "general"])
def test_yoos_table(use, rate, uses, uses_cost, interval, time_cost):
    model = om.BlockReplacement(om.Gamma(2, 1), 50, 10, use_duration=use(1 / rate))
    by_uses, by_time = om.solve(model, {"policy": "uses"}), om.solve(model)
    assert by_uses.decisions == {"policy": "uses", "uses": uses}
    assert by_time.decisions == {"policy": "time", "interval": pytest.approx(interval, abs=5e-7)}
    assert (by_uses.metrics["cost_rate"], by_time.metrics["cost_rate"]) == pytest.approx(
        (uses_cost, time_cost), abs=5e-7
    )


@pytest.mark.parametrize("mean", [1e-4, 0.05, 1, 30])
@pytest.mark.parametrize("cost_failure", [30, 40, 42, 50, 5000])
def test_the_theorems_give_what_the_search_finds(mean, cost_failure):
    model = om.BlockReplacement(om.Gamma(2, 1), cost_failure, 10, use_duration=om.Exponential(mean))
    by_uses, by_time = om.solve(model, {"policy": "uses"}), om.solve(model, {"policy": "time"})
    assert by_uses.findings["theorem_1"] == {"finite_optimum": cost_failure > 40, "uses": by_uses.decisions["uses"]}
    assert by_time.findings["theorem_2"]["interval"] == pytest.approx(by_time.decisions["interval"], rel=1e-5)
    if cost_failure <= 40:
        assert (by_time.decisions["interval"], by_time.metrics["cost_rate"]) == (math.inf, cost_failure / 2)


def test_classical_block_replacement():
    weibull = om.solve(om.BlockReplacement(om.Weibull(2.5, 1000), 5, 1))
    assert weibull.decisions["interval"] == pytest.approx(478.41, abs=5e-3)
    assert weibull.metrics["cost_rate"] == pytest.approx(0.00364352, abs=5e-9)
    bulbs = om.solve(om.BlockReplacement(PMF, 1, 0.35, units=10_000))
    assert bulbs.decisions == {"policy": "time", "interval": 3}
    assert bulbs.metrics["cost_rate"] == pytest.approx(2183.757, abs=5e-4)


@pytest.mark.parametrize("lifetime", [om.Weibull(3, 2), om.Weibull(0.7, 2), PMF])
@pytest.mark.parametrize("use", [om.Lognormal(0.5, 1), om.Weibull(0.5, 0.4), om.Fixed(0.75), om.Discrete([0.6, 0.4])])
@pytest.mark.parametrize("wait", [{"uses": 3}, {"interval": 3}])
def test_any_use_duration_matches_a_plain_simulation(lifetime, use, wait):
    decisions = {"policy": "uses" if "uses" in wait else "time", **wait}
    metrics = om.solve(om.BlockReplacement(lifetime, 5, 1, use_duration=use), decisions).metrics
    failures = metrics["failure_frequency"]
    plain.agree([failures, metrics["visit_frequency"] - failures], plain.block(lifetime, use, **wait))


def test_counting_uses_needs_a_use_duration():
    with pytest.raises(om.InputError, match=r"decisions\.policy: .*no use_duration"):
        om.solve(om.BlockReplacement(PMF, 5, 1), {"policy": "uses"})
