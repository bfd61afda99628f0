import math

import numpy as np
import pandas as pd
import pytest

import optmaint as om
from optmaint import Gamma, Lognormal, Overhaul, Uniform, Weibull
from tests import plain


@pytest.mark.parametrize(
    ("restoration", "known"),
    [(0.9, (8, 423.2596, 0.7875388)), (0.7, (4, 427.2339, 1.092298)), (0.5, (2, 519.2382, 1.283932))],
)
@pytest.mark.parametrize("unit", [1, 1e-7])
def test_known_answers(restoration, known, unit):
    found = om.solve(Overhaul(Weibull(2.5, 1000 * unit), 500, 100, 1000, restoration))
    overhauls, interval = found.decisions.values()
    assert (overhauls, interval / unit, found.metrics["cost_rate"] * unit) == pytest.approx(known, rel=5e-7)
    assert found.status == "optimal"


def test_it_agrees_with_a_plain_simulation():
    life, random, rows = Gamma(3, 100), np.random.default_rng(1), []
    for _ in range(3000):
        start, failures = 0.0, 0
        for _ in range(4):
            age = start
            while (age := float(life.age_at(life.cumulative_hazard(age) + random.exponential()))) < start + 150:
                failures += 1
            start += 150 * 0.4
        rows.append((600, failures, 5 * failures + 3 * 2 + 9))
    metrics = Overhaul(life, 5, 2, 9, 0.6).metrics({"overhauls": 3, "interval": 150.0})
    plain.agree([metrics["failure_frequency"], metrics["cost_rate"]], plain.ratios(rows))


@pytest.mark.parametrize(
    ("life", "restoration"),
    [(Weibull(3, 100), 0.99), (Gamma(4, 25), 0.8), (Uniform(20, 150), 0.9), (Lognormal(100, 0.4), 0.7)],
)
def test_no_count_beats_the_optimum(life, restoration):
    model, intervals = Overhaul(life, 500, 30, 1000, restoration), np.geomspace(3, 3000, 300)
    rival = min(
        model.metrics({"overhauls": count, "interval": intervals})["cost_rate"].min() for count in range(0, 160, 3)
    )
    assert om.solve(model).metrics["cost_rate"] <= rival


def test_the_ends_of_restoration():
    def best(restoration):
        return om.solve(Overhaul(Weibull(2.5, 1000), 500, 100, 1000, restoration)).decisions

    def mended(cost):
        return om.solve(om.AgeReplacement(Weibull(2.5, 1000), 500, cost, on_failure="minimal-repair")).decisions["age"]

    assert best(0) == {"overhauls": 0, "interval": pytest.approx(mended(1000))}
    assert best(1) == {"overhauls": math.inf, "interval": pytest.approx(mended(100))}
    assert om.solve(Overhaul(Weibull(0.8, 1000), 500, 100, 1000, 0.5)).advice.startswith("Never overhaul")


def test_the_top_of_the_usual_range_is_no_proof():
    limits = {"replacement_frequency": {"max": 2e-5}}
    found = om.solve(Overhaul(Weibull(2.5, 1000), 500, 100, 1000, 0.7), constraints=limits)
    assert (found.status, "give it a max" in found.findings["reason"]) == ("feasible", True)


def test_a_log_of_repairs_leads_to_it(tmp_path):
    random = np.random.default_rng(2)
    ages = 1000 * np.cumsum(random.exponential(size=(30, 12)), axis=1) ** (1 / 2.5)
    pd.DataFrame({"asset": np.repeat([f"P{each}" for each in range(30)], 12), "hours": ages.ravel()}).to_csv(
        tmp_path / "log.csv", index=False
    )
    life = {"data": str(tmp_path / "log.csv"), "repair": "minimal", "asset": "asset", "time": "hours"}
    costs = {"cost_failure": 500, "cost_overhaul": 100, "cost_preventive": 1000, "restoration": 0.7}
    result = om.run_study({"model": {"kind": "overhaul", "lifetime": life, **costs}, "uncertainty": {"draws": 20}})
    assert result["solutions"][0]["decisions"]["interval"] == pytest.approx(427, rel=0.2)
    assert "overhaul" in " ".join(result["fits"][0]["notes"])


def test_a_failure_rate_that_dies_away_is_warned_of():
    assert 'repair = "minimal"' in om.solve(Overhaul(Weibull(0.8, 1000), 500, 100, 1000, 0.5)).findings["warning"]
