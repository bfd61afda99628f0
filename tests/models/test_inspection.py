import math

import numpy as np
import pytest

import optmaint as om
from optmaint import Discrete, Exponential, Fixed, Gamma, Inspection, Lognormal, Normal, Uniform, Weibull
from tests import plain

PAIRS = [
    (Weibull(2.5, 10), Weibull(1.5, 2), 0.7, 1.3),
    (Weibull(0.6, 10), Lognormal(1, 1), 0.2, 0.4),
    (Normal(10, 0.3), Uniform(0.5, 1.5), 0.9, 1.7),
    (Fixed(5), Gamma(2, 1), 0.5, 2.0),
    (Uniform(2, 9), Fixed(1.5), 0.6, 1.0),
    (Discrete([0.1, 0.2, 0.3, 0.4]), Discrete([0.5, 0.3, 0.2]), 0.8, 2),
]


def simulated(life, delay, detection, interval, cycles=300_000):
    random = np.random.default_rng(1)
    defect, lasts = (each.quantile(random.random(cycles)) for each in (life, delay))
    found_at = interval * (np.ceil(defect / interval) + random.geometric(detection, cycles) - 1)
    fails = defect + lasts <= found_at
    inspections = np.where(fails, np.ceil((defect + lasts) / interval) - 1, found_at / interval)
    return plain.ratios(np.column_stack([np.minimum(found_at, defect + lasts), fails, np.ones(cycles), inspections]))


def test_known_answers():
    model = Inspection(Exponential(10), Exponential(2), 15, 100, 1000)
    assert model.metrics({"interval": np.array([2, math.inf])})["cost_rate"] == pytest.approx(
        [48.10704, 83.33333], rel=1e-7
    )
    for life, known in ((Exponential(10), (1.004539, 43.04455)), (Weibull(2.5, 10), (0.958351, 46.12758))):
        found = om.solve(Inspection(life, Exponential(2), 15, 100, 1000))
        assert (found.decisions["interval"], found.metrics["cost_rate"]) == pytest.approx(known, rel=1e-6)
        assert found.status == "optimal"


@pytest.mark.parametrize(("life", "delay", "detection", "interval"), PAIRS)
def test_it_agrees_with_a_plain_simulation(life, delay, detection, interval):
    metrics = Inspection(life, delay, 1, 1, 1, detection).metrics({"interval": interval})
    names = ("failure_frequency", "replacement_frequency", "inspection_frequency")
    plain.agree([metrics[name] for name in names], simulated(life, delay, detection, interval))


@pytest.mark.parametrize("interval", [1e-3, 0.1, 3, 200])
def test_exponential_times_have_a_closed_form(interval):
    # The wait w has the density λ·e^(λw) / (e^(λT) − 1), and the defect is found if the delay outlasts it.
    early, late, missed = 0.1, 0.5, 0.4
    outlasts = early * math.expm1((early - late) * interval) / (early - late) / math.expm1(early * interval)
    fails = 1 - outlasts * (1 - missed) / (1 - missed * math.exp(-late * interval))
    metrics = Inspection(Exponential(10), Exponential(2), 1, 1, 1, 1 - missed).metrics({"interval": interval})
    assert metrics["failure_frequency"] == pytest.approx(fails / (10 + 2 * fails), rel=1e-7)


@pytest.mark.parametrize(("life", "delay", "detection"), [each[:3] for each in PAIRS[1:5]])
def test_no_interval_beats_the_optimum(life, delay, detection):
    model = Inspection(life, delay, 15, 100, 1000, detection)
    assert om.solve(model).metrics["cost_rate"] <= model.metrics({"interval": np.geomspace(0.1, 30, 900)})[
        "cost_rate"
    ].min() * (1 + 1e-9)


def test_the_unit_of_time_does_not_matter_and_never_can_win():
    small, large = (
        om.solve(Inspection(Weibull(2, 10 * unit), Gamma(2, unit), 15, 100, 1000, 0.8)) for unit in (1e-6, 1e7)
    )
    assert large.decisions["interval"] / small.decisions["interval"] == pytest.approx(1e13, rel=1e-6)
    assert om.solve(Inspection(Exponential(10), Exponential(0.1), 15, 100, 1000)).advice.startswith("Never inspect")


def test_the_policy_age_is_that_of_the_whole_life():
    model = Inspection(Gamma(3, 2), Gamma(2, 2), 500, 100, 1000)
    found, whole = (
        om.solve(model, {"policy": ["inspection", "age", "run-to-failure"]}),
        om.solve(om.AgeReplacement(Gamma(5, 2), 1000, 100)),
    )
    assert found.decisions == {"policy": "age", "age": pytest.approx(whole.decisions["age"], rel=1e-6)}
    assert found.metrics == pytest.approx(whole.metrics | {"inspection_frequency": 0}, rel=1e-5)


@pytest.mark.parametrize(
    ("model", "rival"),
    [
        (Inspection(Discrete([0.2] * 5), Weibull(2, 0.05), 0.3, 100, 1000, 0.8), 0.0158736),
        (Inspection(Fixed(10), Weibull(2, 0.3), 1, 100, 1000, 0.8), 0.133376),
    ],
)
def test_a_jagged_cost_is_searched_tooth_by_tooth(model, rival):
    assert om.solve(model).metrics["cost_rate"] <= model.metrics({"interval": rival})["cost_rate"]


@pytest.mark.parametrize("interval", [2, 40])
def test_a_mixture_is_the_sum_of_its_parts(interval):
    def inspections(life):
        metrics = Inspection(life, Weibull(2, 3), 1, 1, 1).metrics({"interval": interval})
        return metrics["inspection_frequency"] / metrics["replacement_frequency"]

    parts = [Weibull(40, 2), Weibull(0.8, 30), Normal(150, 0.2)]
    assert inspections(om.Mixture(parts, [0.4, 0.4, 0.2])) == pytest.approx(
        np.dot([0.4, 0.4, 0.2], [*map(inspections, parts)]), rel=1e-6
    )


def test_the_switch_to_never_is_where_inspecting_stops_paying():
    keys = {
        "kind": "inspection",
        "lifetime": Exponential(10),
        "delay": Exponential(2),
        "cost_preventive": 100,
        "cost_failure": 1000,
    }
    (switch,) = om.run_study({"model": keys, "sweep": {"model.cost_inspection": [15, 5000]}, "switches": True})[
        "switches"
    ]
    intervals = [
        om.solve(Inspection(Exponential(10), Exponential(2), switch["at"] * each, 100, 1000)).decisions["interval"]
        for each in (0.999, 1.001)
    ]
    assert intervals[0] < intervals[1] == math.inf
