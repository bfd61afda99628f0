import itertools
from dataclasses import replace

import numpy as np
import pytest

import optmaint as om
from tests.known import DOHI, JIA, LAMPS

THREE = ["maintenance_cost_rate", "energy_rate", "replacement_frequency"]


def efficient(points):
    points = np.unique(np.array(points).round(9), axis=0)
    return np.array([point for point in points if (points <= point).all(axis=1).sum() == 1])


def values(result, names):
    return np.array([[entry["metrics"][name] for name in names] for entry in result["solutions"]])


@pytest.mark.parametrize("solver", ["auto", "exhaustive", "pyomo-highs", "pyomo-scip"])
def test_a_front_of_three_equals_brute_force(solver):
    thresholds, policies = [2.0, 2.6, 3.2, 4.0], []
    for units, trigger in itertools.product(range(12, 17), range(1, 4)):
        design = {"units": units, "trigger": trigger, "standby": "hot"}
        if trigger <= units - 11:
            policies += [
                design | {"rule": "complete"},
                *(design | {"rule": "renewing", "threshold": each} for each in thresholds),
            ]
    expected = efficient([[LAMPS.metrics(policy)[name] for name in THREE] for policy in policies])
    decisions = {
        "units": range(12, 17),
        "trigger": [1, 2, 3],
        "rule": ["complete", "renewing"],
        "threshold": thresholds,
    }
    result = om.pareto_front(LAMPS, decisions, minimize=THREE, solver=solver)
    assert len(expected) > 5
    assert values(result, THREE) == pytest.approx(expected)
    assert {entry["status"] for entry in result["solutions"]} == {"optimal"}


@pytest.mark.parametrize("solver", ["auto", "pyomo-highs"])
def test_an_integer_front_equals_brute_force(solver):
    names = ["cost_rate", "failure_frequency"]
    every = [
        DOHI.metrics({"opportunity_age": start, "age": age}) for start in range(10) for age in range(start + 1, 13)
    ]
    result = om.pareto_front(DOHI, {"opportunity_age": range(10), "age": range(1, 13)}, minimize=names, solver=solver)
    assert values(result, names) == pytest.approx(
        efficient([[each[name] for name in names] for each in every]), abs=1e-9
    )


def test_the_epsilon_constraint_finds_what_a_weighted_sum_misses():
    points = {"left": (0, 10), "hollow": (6, 6), "right": (10, 0), "weak": (10, 3), "bad": (7, 7)}
    model = om.FunctionModel(
        lambda pick: dict(zip("ab", points[pick], strict=True)), {"pick": list(points)}, metrics="ab"
    )
    result = om.pareto_front(model, minimize=["a", "b"], solver="pyomo-highs")
    assert [each.decisions["pick"] for each in result.solutions] == ["left", "hollow", "right"]


def test_the_knee_and_the_exchange_rates():
    points = [(0, 100), (1, 20), (5, 10), (10, 0)]
    model = om.FunctionModel(
        lambda n: {"cost": points[n][0], "good": -points[n][1]}, {"n": range(4)}, metrics=["cost", "good"]
    )
    result = om.pareto_front(model, minimize="cost", maximize="good")
    assert result["knee"] == 1
    rates = [each.findings["exchange_rates"] for each in result.solutions]
    assert rates == [
        {"good": {"to": 1, "rate": 1 / 80}},
        {"good": {"to": 2, "rate": 0.4}},
        {"good": {"to": 3, "rate": 0.5}},
        {},
    ]


def test_a_continuous_front_runs_between_the_two_optima():
    result = om.pareto_front(JIA, minimize=["cost_rate", "visit_frequency"], options={"points": 30})
    ages = [each.decisions["age"] for each in result.solutions]
    assert (ages[0], ages[-1]) == (pytest.approx(114.637742), np.inf)
    assert ages == sorted(ages)
    assert 25 <= len(ages) <= 32


def test_noise_puts_no_dominated_design_on_the_front_and_ties_are_marked():
    points = {"cheap": (1, 9), "lean": (9, 1), "twin": (9, 1), "dominated": (1, 9.5), "also": (9.5, 1)}

    def measure(pick, rng):
        return dict(zip("ab", points[pick] + rng.normal(0, 0.5, (5, 2))[list(points).index(pick)], strict=True))

    model = om.FunctionModel(measure, {"pick": list(points)}, noisy=True, metrics="ab")
    for seed in range(4):
        cheap, lean = om.pareto_front(model, minimize=["a", "b"], budget=400, seed=seed).solutions
        assert cheap.decisions == {"pick": "cheap"}
        assert {lean.decisions["pick"], lean.findings["ties"][0]["decisions"]["pick"]} == {"lean", "twin"}


def test_cold_standby_ends_the_trade_with_energy():
    decisions = {"units": [13, 14], "rule": ["complete", "modified"], "standby": ["hot", "cold"]}
    result = om.pareto_front(LAMPS, decisions, minimize=THREE, budget=60, precision=2e-3, options={"points": 8})
    assert {each.decisions["standby"] for each in result.solutions} == {"cold"}


def test_fronts_are_raced_by_hypervolume():
    problem = om.Problem(
        replace(LAMPS, systems=1), {"units": range(12, 16), "rule": ["complete", "modified"]}, minimize=THREE
    )
    result = om.compare(problem, ["optuna-nsga2", "optuna-tpe", "auto", "scipy"], budget=30, repeats=2, scoring=1)
    regrets = {row["solver"]: row["mean_regret"] for row in result["standings"]}
    assert regrets["auto"] < min(regrets["optuna-nsga2"], regrets["optuna-tpe"]) < 1
    assert regrets["scipy"] is None


def test_a_front_that_no_policy_can_enter():
    result = om.pareto_front(JIA, minimize=["cost_rate", "visit_frequency"], constraints={"cost_rate": {"max": 0.1}})
    assert [each.status for each in result.solutions] == ["infeasible"]


@pytest.mark.parametrize("solver", ["auto", "pyomo-highs"])
def test_a_front_without_an_end_is_cut_off_and_says_so(solver):
    front = om.pareto_front(JIA, minimize=["cost_rate", "failure_frequency"], solver=solver, options={"points": 20})
    costs = values(front, ["cost_rate"])
    assert front["ends_at"] == {"cost_rate": pytest.approx(10 * 0.349668, rel=1e-5)}
    assert 0.8 * 3.49668 < costs.max() <= 3.49669
    assert 20 < front["solutions"][front["knee"]]["decisions"]["age"] < 80


def test_a_limit_on_the_cost_is_the_end_of_the_front():
    front = om.pareto_front(JIA, minimize=["cost_rate", "failure_frequency"], constraints={"cost_rate": {"max": 9}})
    assert "ends_at" not in front.fields
    assert values(front, ["cost_rate"]).max() == pytest.approx(9, rel=0.02)


@pytest.mark.parametrize(
    ("life", "ages", "shortest"),
    [
        (om.Weibull(2, 100), {"min": 1e-3}, 1e-3),
        (om.Weibull(2, 100), [1e-4, 1, 30], 1e-4),
        (om.Weibull(2, 100, 1e-3), {}, 1e-3),
    ],
)
def test_a_front_with_an_end_of_its_own_is_not_cut_off(life, ages, shortest):
    goals = ["cost_rate", "failure_frequency"]
    front = om.pareto_front(om.AgeReplacement(life, 500, 30), {"age": ages}, minimize=goals, options={"points": 10})
    assert "ends_at" not in front.fields
    assert values(front, ["cost_rate"]).max() == pytest.approx(30 / shortest, rel=1e-3)


@pytest.mark.parametrize("life", [om.Normal(100, 30), om.Gompertz(0.01, 30)])
def test_a_front_is_endless_where_only_rounding_ends_it(life):
    goals = ["cost_rate", "failure_frequency"]
    assert "ends_at" in om.pareto_front(om.AgeReplacement(life, 500, 30), minimize=goals, options={"points": 5}).fields


@pytest.mark.filterwarnings("ignore:.*never replaced early")
@pytest.mark.parametrize("life", [om.Exponential(100), om.Weibull(2, 100)])
def test_a_systems_front_keeps_its_designs_however_far_apart_their_costs(life):
    model = om.System({"p": om.Block(life, 10, 1, 500, 30, resources={"price": 1})}, cost_downtime=1e9)
    front = om.pareto_front(model, {"p.units": [1, 2, 3, 4]}, minimize=["price", "unavailability"])
    assert "ends_at" not in front.fields
    assert values(front, ["price"]).ravel().tolist() == [1, 2, 3, 4]
