import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import integrate, optimize, special

import optmaint as om
from tests import plain

KEYS = {
    "limit": 15,
    "mean_rate": 1,
    "variance_rate": 3,
    "cost_inspection": 5,
    "cost_preventive": 50,
    "cost_failure": 100,
    "cost_downtime": 25,
}


def model(**keys):
    return om.Degradation(**KEYS | keys)


@pytest.mark.parametrize(("time", "wear"), [(1, 1), (1e6, 1e-4)])
@pytest.mark.parametrize("solver", ["auto", "exhaustive", "pyomo-highs"])
def test_known_answers(time, wear, solver):
    scaled = model(limit=15 * wear, mean_rate=wear / time, variance_rate=3 * wear**2 / time, cost_downtime=25 / time)
    assert scaled.metrics({"interval": 5 * time, "threshold": 10 * wear})["cost_rate"] * time == pytest.approx(
        6.551585, rel=1e-7
    )
    found = om.solve(scaled, solver=solver)
    assert (found.decisions["interval"] / time, found.decisions["threshold"] / wear) == pytest.approx(
        (4.7208, 8.7920), abs=6e-5
    )
    assert (found.status, found.metrics["cost_rate"] * time) == ("optimal", pytest.approx(6.427328, rel=1e-7))


@pytest.mark.parametrize(
    ("variance", "interval", "threshold"), [(3, 5, 10), (3, 0.5, 14), (0.05, 4, 12.5), (60, 6, math.inf)]
)
def test_it_agrees_with_a_plain_simulation(variance, interval, threshold):
    """Wear is drawn up to a random moment between two inspections, and then on to the next."""
    random, count = np.random.default_rng(1), 60_000
    wear, looks, down = np.zeros((3, count))
    while (going := np.flatnonzero(wear < min(threshold, 15))).size:
        share = random.random(len(going))
        wear[going] += random.gamma(share * interval / variance, variance)
        down[going] += interval * (wear[going] >= 15)
        wear[going] += random.gamma((1 - share) * interval / variance, variance)
        looks[going] += 1
    metrics = model(variance_rate=variance).metrics({"interval": interval, "threshold": threshold})
    expected = plain.ratios(np.column_stack([looks * interval, wear >= 15, np.ones(count), down]))
    plain.agree([metrics[name] for name in ("failure_frequency", "replacement_frequency", "unavailability")], expected)


@pytest.mark.parametrize(
    ("variance", "interval"), [(3, 0.03), (3, 2.9), (3, 3.1), (0.1, 0.5), (0.004, 2.4), (3000, 100)]
)
def test_the_inspections_in_a_cycle_are_a_plain_sum(variance, interval):
    looks = 1 + special.gammainc(interval / variance * np.arange(1, 20_000), 9.7 / variance).sum()
    metrics = model(variance_rate=variance).metrics({"interval": interval, "threshold": 9.7})
    assert 1 / metrics["replacement_frequency"] == pytest.approx(looks * interval, rel=2e-7)


@pytest.mark.parametrize("variance", [0.02, 3, 200])
def test_without_a_threshold_it_is_up_until_it_fails(variance):
    life = integrate.quad(
        lambda time: special.gammainc(time / variance, 15 / variance), 0, 100 + 30 * variance, points=[15], limit=200
    )[0]
    metrics = model(variance_rate=variance).metrics({"interval": 4.0, "threshold": math.inf})
    assert metrics["availability"] / metrics["failure_frequency"] == pytest.approx(life, rel=2e-7)


@pytest.mark.parametrize("seed", range(6))
def test_brute_force_does_not_beat_it(seed):
    variance, inspection, failure, downtime = 10 ** np.random.default_rng(seed).uniform(
        [-1.5, -1, 1.8, 1.2], [1.3, 1.3, 3, 2.5]
    )
    wearing = model(variance_rate=variance, cost_inspection=inspection, cost_failure=failure, cost_downtime=downtime)
    problem = om.Problem(wearing, constraints={"availability": {"min": 0.999}} if seed % 2 else {})

    def score(interval, threshold):
        return problem.score(wearing.metrics({"interval": np.abs(interval), "threshold": np.abs(threshold)}))

    intervals, thresholds = np.geomspace(0.05, 60, 150)[:, None], np.linspace(0, 15, 150)
    row, column = np.unravel_index(score(intervals, thresholds).argmin(), (150, 150))
    rival = optimize.minimize(lambda x: score(*x), [intervals[row, 0], thresholds[column]], method="Nelder-Mead")
    found = om.solve(problem)
    assert found.status == "optimal"
    assert found.metrics["cost_rate"] <= rival.fun * (1 + 1e-9)


def test_either_decision_can_be_fixed_and_never_can_win():
    assert om.solve(model(), {"threshold": 8.792}).decisions["interval"] == pytest.approx(4.7208, rel=1e-4)
    assert om.solve(model(), {"interval": [1, 4.7208]}).decisions["threshold"] == pytest.approx(8.792, rel=1e-4)
    assert om.solve(model(cost_preventive=200)).advice.endswith("only when it is found failed.")
    assert "leaves the unit failed 100%" in om.solve(model(cost_downtime=1)).findings["warning"]


def test_a_front_a_race_and_pyomo():
    front = om.pareto_front(model(), minimize="cost_rate", maximize="availability", options={"points": 6})["solutions"]
    middle = front[len(front) // 2]["metrics"]
    best = om.solve(model(), constraints={"availability": {"min": middle["availability"]}}).metrics["cost_rate"]
    assert (front[0]["metrics"]["cost_rate"], middle["cost_rate"]) == pytest.approx((6.427328, best))
    assert len(front) > 3
    race = om.compare(model(), ["auto", "random"], budget=60, repeats=2)
    assert race["reference"]["metrics"]["cost_rate"] == pytest.approx(6.427328)
    formulation = om.to_pyomo(model())
    formulation.own = pyo.Constraint(expr=formulation.threshold <= 6)
    pyo.SolverFactory("highs").solve(formulation)
    assert om.from_pyomo(formulation).metrics["cost_rate"] == pytest.approx(
        om.solve(model(), {"threshold": 6}).metrics["cost_rate"], rel=5e-3
    )


def test_a_fleet_and_its_figures(write):
    sites = write("name,limit (mm),cost_downtime\na,15,25\nb,30,90\n", "sites.csv")
    study = {"model": {"kind": "degradation", **KEYS}, "labels": {"time": "week"}}
    fleet = om.run_study(study | {"fleet": {"table": str(sites)}})
    assert fleet["solutions"][0]["metrics"]["cost_rate"] == pytest.approx(6.427328)
    assert fleet["solutions"][1]["decisions"]["threshold"] > 15
    axes = om.figures(om.run_study(study))["heat-map"].axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("interval (week)", "threshold")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mean_rate": None}, "mean_rate: is missing"),
        ({"variance_rate": 1e-9}, "needs only the model age"),
        ({"limit": -1}, "limit: must be above 0"),
    ],
)
def test_bad_keys(keys, message):
    with pytest.raises(om.InputError, match=message):
        model(**keys)
