"""No search rests at the end of a default range without going on, or saying so."""

import math

import numpy as np
import pytest
from scipy import stats

import optmaint as om
from tests.claims import independent

WEAR = {"limit": 15, "mean_rate": 1, "variance_rate": 3, "cost_preventive": 50, "cost_failure": 100}


def test_a_tiny_cost_of_replacement_has_an_optimum_below_the_landmarks():
    # So early, the cost rate is c_p / T + c_f·T / scale².
    found = om.solve(om.AgeReplacement(om.Weibull(2, 10), 1e22, 1))
    assert (found.status, found.decisions["age"]) == ("optimal", pytest.approx(1e-10, rel=1e-6, abs=0))


def test_so_has_a_nearly_free_inspection():
    prices = {"cost_inspection": 1e-9, "cost_preventive": 100, "cost_failure": 1000}
    found = om.solve(om.Inspection(om.Exponential(10), om.Exponential(2), **prices))
    every = independent.inspection([0.1], [0.5], prices, 1, "inspection", np.geomspace(1e-7, 1e-3, 3000))
    assert (found.status, found.metrics["cost_rate"]) == ("optimal", pytest.approx(every["cost_rate"].min(), rel=1e-9))


def test_a_repaired_unit_may_be_kept_for_any_time():
    model = om.AgeReplacement(om.Weibull(9, 10), 5, 1, on_failure="minimal-repair")
    found = om.solve(model, constraints={"replacement_frequency": {"max": 1e-6}})
    assert (found.status, found.decisions["age"]) == ("optimal", pytest.approx(1e6))
    endless = om.solve(model, minimize="replacement_frequency")
    assert (endless.status, "a longer age is always better" in endless.findings["warning"]) == ("feasible", True)


def test_but_not_past_its_last_age():
    model = om.AgeReplacement(om.Uniform(1, 10), 5, 1, on_failure="minimal-repair")
    assert om.solve(model, constraints={"replacement_frequency": {"max": 0.01}}).status == "infeasible"


@pytest.mark.parametrize(("side", "frequency"), [("max", 1e-6), ("min", 1e8)])
def test_wear_may_be_inspected_at_any_interval(side, frequency):
    model = om.Degradation(**WEAR, cost_inspection=5, cost_downtime=25)
    found = om.solve(model, constraints={"inspection_frequency": {side: frequency}})
    assert (found.status, found.decisions["interval"] * frequency) == ("optimal", pytest.approx(1))


def test_free_inspections_of_wear_have_no_best_interval():
    found = om.solve(om.Degradation(**WEAR, cost_inspection=0, cost_downtime=25))
    assert (found.status, "a shorter interval is always better" in found.findings["warning"]) == ("feasible", True)


def test_nor_has_the_least_downtime_for_so_many_replacements():
    model, limits = om.Degradation(**WEAR, cost_inspection=5, cost_downtime=25), {"replacement_frequency": {"max": 0.1}}
    found = om.solve(model, minimize="unavailability", constraints=limits)
    assert (found.status, "a shorter interval is always better" in found.findings["warning"]) == ("feasible", True)


def test_a_step_without_a_max_goes_on(cli, write):
    # For Erlang-2 lives M(T) = T / 2 − 1 / 4 far out, so the visits are 1 / 2 + 3 / (4·T), and T must be 750 or more.
    study = """
        decisions.interval = { step = 7 }
        constraints.visit_frequency.max = 0.501
        [model]
        kind = "block"
        lifetime = { distribution = "gamma", shape = 2, scale = 1 }
        cost_failure = 50
        cost_preventive = 1
    """
    assert "at intervals of 756," in " ".join(cli("run", write(study)).out.split())


def test_so_does_a_step_of_a_count():
    model, limits = om.Overhaul(om.Weibull(4, 1000), 500, 100, 1000, 1), {"overhaul_frequency": {"max": 0.001}}
    counts = np.arange(2, 100, 2)
    intervals = 1000 * counts / (counts + 1)
    costs = 500 * intervals**3 / 1000**4 + (100 * counts + 1000) / ((counts + 1) * intervals)
    found = om.solve(model, {"overhauls": {"min": 0, "step": 2}}, constraints=limits)
    assert (found.decisions["overhauls"], found.status) == (counts[costs.argmin()], "optimal")


@pytest.mark.parametrize(("shortest", "most_visits"), [(3010, 1), (0, 0.01008)])
def test_a_narrow_life_swings_past_the_landmarks(shortest, most_visits):
    intervals = np.linspace(shortest or 1, 9000, 30_000)
    renewals = sum(stats.norm.cdf(intervals, 100 * lives, 2 * math.sqrt(lives)) for lives in range(1, 100))
    costs = ((5 * renewals + 1) / intervals)[(renewals + 1) / intervals <= most_visits]
    model, limits = om.BlockReplacement(om.Normal(100, 2), 5, 1), {"visit_frequency": {"max": most_visits}}
    found = om.solve(model, {"interval": {"min": shortest}}, constraints=limits)
    assert (found.status, found.metrics["cost_rate"]) == ("optimal", pytest.approx(costs.min(), rel=1e-4))


VISITED = om.MFailureReplacement(om.Weibull(2.5, 10), 2, cost_visit=0.05, cost_unit=1)
# With a threshold of zero the modified rule is simulated, but it is the complete rule, which has a formula.
SIMULATED = {"units": 4, "rule": "modified", "threshold": 0, "interval": {"min": 0}}


def test_a_simulated_interval_goes_below_its_default_range():
    limits = {"failure_frequency": {"max": 0.005}}
    exact = om.solve(VISITED, {"units": 4, "rule": "complete", "interval": {"min": 0}}, constraints=limits)
    assert exact.decisions["interval"] < 0.9 * om.Problem(VISITED, SIMULATED).space["interval"].low
    found = om.solve(VISITED, SIMULATED, constraints=limits, budget=40, precision=0.01)
    assert (found.status, "warning" in found.findings) == ("estimated", False)
    assert found.metrics["cost_rate"] == pytest.approx(exact.metrics["cost_rate"], rel=0.1)


def test_or_the_user_is_told():
    told = om.solve(VISITED, SIMULATED, minimize="failure_frequency", solver="golden-section", precision=0.05)
    assert "interval is at the bottom of its default range" in told.findings["warning"]
    names = ["cost_rate", "failure_frequency"]
    front = om.pareto_front(VISITED, SIMULATED, minimize=names, budget=10, precision=0.05, options={"points": 5})
    assert "interval is at the bottom of its default range" in front["warning"]


def test_a_system_with_cold_spares_may_be_renewed_after_several_lives():
    model = om.MFailureReplacement(om.Weibull(5, 10), 1, 20, 1)
    problem = om.Problem(model, {"units": 8, "trigger": 5, "rule": "renewing", "standby": "cold"})
    fifth_failures = 10 * np.random.default_rng(0).weibull(5, (10_000, 5)).sum(axis=1)
    assert problem.space["threshold"].high > fifth_failures.max()


def test_a_front_that_runs_to_ever_longer_ages_is_cut_off():
    model = om.AgeReplacement(om.Weibull(2, 10), 5, 1, on_failure="minimal-repair")
    front = om.pareto_front(model, minimize=["cost_rate", "replacement_frequency"], options={"points": 5})
    # The cost rate is T / 20 + 1 / T.
    assert front["ends_at"] == {"cost_rate": pytest.approx(10 * 2 / math.sqrt(20))}


def test_a_front_that_reaches_the_last_step_is_not_proved():
    model, names = om.Overhaul(om.Weibull(4, 1000), 500, 100, 1000, 1), ["cost_rate", "overhaul_frequency"]
    for asked, status in (({"min": 0, "step": 2}, "feasible"), ({"min": 0, "max": 4, "step": 2}, "optimal")):
        front = om.pareto_front(model, {"overhauls": asked}, minimize=names, options={"points": 30})
        assert {each.status for each in front.solutions} == {status}


def test_a_component_whose_best_age_is_below_the_landmarks_is_not_called_optimal():
    parts = [om.Component("a", om.Weibull(2, 10), 1e22, 1), om.Component("b", om.Weibull(3, 9), 5, 1)]
    assert om.solve(om.ComponentGroup(parts), {"schedule": "individual"}).status == "feasible"


def test_steps_without_a_min_cover_a_range_below_zero():
    model = om.Degradation(**WEAR | {"initial": 0, "limit": -3}, cost_inspection=5, cost_downtime=25)
    assert om.Problem(model, {"threshold": {"step": 1}}).space["threshold"].values == [-3, -2, -1, 0, math.inf]
