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


def weibull_cost(shape, restoration, overhauls, interval, cost_preventive=1000):
    starts = np.arange(overhauls + 1) * (1 - restoration)
    failures = ((starts + 1) ** shape - starts**shape).sum() * (interval / 1000) ** shape
    return (500 * failures + 100 * overhauls + cost_preventive) / ((overhauls + 1) * interval)


@pytest.mark.parametrize("solver", ["auto", "exhaustive", "scipy", "pyomo-highs"])
@pytest.mark.parametrize("decisions", [{}, {"overhauls": {"min": 2}}, {"overhauls": {"min": 7, "max": "never"}}])
def test_a_limit_may_need_a_count_between_the_usual_ones_and_never(solver, decisions):
    model, limits = Overhaul(Weibull(4, 1000), 500, 100, 1000, 1), {"overhaul_frequency": {"max": 0.001}}
    found = om.solve(model, decisions, constraints=limits, solver=solver)
    assert (found.status, found.decisions) == ("optimal", {"overhauls": 9, "interval": pytest.approx(900)})
    assert found.metrics["cost_rate"] == pytest.approx(weibull_cost(4, 1, 9, 900))


def test_limits_that_only_such_a_count_meets():
    most = {"overhaul_frequency": 0.0019, "failure_frequency": 0.000354, "replacement_frequency": 0.0002}
    limits = {name: {"max": bound} for name, bound in most.items()}
    found = om.solve(Overhaul(Weibull(2.5, 1000), 500, 100, 1000, 1), constraints=limits)
    assert (found.status, found.decisions["overhauls"]) == ("optimal", 19)
    assert found.metrics["cost_rate"] == pytest.approx(weibull_cost(2.5, 1, 19, 1000 * 0.354 ** (1 / 1.5)))


@pytest.mark.parametrize(("restoration", "cost_preventive", "life"), [(0.7, 1000, 5e4), (1, 50, 1.5e6)])
def test_a_required_life_takes_hundreds_of_overhauls(restoration, cost_preventive, life):
    model = Overhaul(Weibull(2.5, 1000), 500, 100, cost_preventive, restoration)
    found = om.solve(model, constraints={"replacement_frequency": {"max": 1 / life}})
    costs = [weibull_cost(2.5, restoration, count, life / (count + 1), cost_preventive) for count in range(4000)]
    assert (found.status, found.metrics["cost_rate"]) == ("optimal", pytest.approx(min(costs), rel=1e-9))


def test_the_most_overhauls_that_can_be_searched_are_no_proof():
    model, long_life = Overhaul(Weibull(2.5, 1000), 500, 100, 1000, 0.7), {"replacement_frequency": {"max": 1e-7}}
    found = om.solve(model, constraints=long_life)
    assert (found.status, "more than 2,000 overhauls" in found.findings["reason"]) == ("feasible", True)
    bounded = om.solve(model, {"overhauls": {"max": 12}}, constraints=long_life)
    assert (bounded.status, bounded.decisions["overhauls"]) == ("optimal", 12)


def test_a_solver_that_stops_at_the_top_of_the_default_range_says_so():
    model, limits = Overhaul(Weibull(2.5, 1000), 500, 100, 1000, 0.7), {"replacement_frequency": {"max": 1e-4}}
    found = om.solve(model, constraints=limits, solver="golden-section")
    assert "overhauls is at the top of its default range" in found.findings["warning"]


def test_a_front_at_a_fixed_interval_has_every_efficient_count():
    model, names = Overhaul(Weibull(2.5, 1000), 500, 100, 1000, 0.7), ["cost_rate", "failure_frequency"]
    front = om.pareto_front(model, {"interval": 20}, minimize=names).solutions
    cheapest = np.argmin([weibull_cost(2.5, 0.7, count, 20) for count in range(500)])
    assert [each.decisions["overhauls"] for each in front] == list(range(cheapest, -1, -1))


@pytest.mark.parametrize(
    ("limit", "status"), [("overhaul_frequency", "optimal"), ("replacement_frequency", "feasible")]
)
def test_a_fleet_goes_past_the_default_range_too(limit, status, write):
    keys = {"kind": "overhaul", "lifetime": {"distribution": "weibull", "shape": 4, "scale": 1000}, "cost_failure": 500}
    table = write(
        f"name,restoration,cost_overhaul,cost_preventive\na,{1 if status == 'optimal' else 0.7},100,1000", "a.csv"
    )
    most = 0.001 if status == "optimal" else 2e-5
    result = om.run_study({"model": keys, "fleet": {"table": table}, "constraints": {limit: {"max": most}}})
    (row,) = result.solutions
    assert row.status == status
    if status == "optimal":
        assert row.metrics["cost_rate"] == pytest.approx(weibull_cost(4, 1, 9, 900), rel=1e-6)
    else:
        assert "give it a max" in result["reason"]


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
