"""Brute force tries to beat every `optimal` and gap, and to meet every `infeasible`."""

import math
import re

import numpy as np
import pandas as pd
import pytest

import optmaint as om
from tests.claims import brute_force as brute
from tests.claims import independent
from tests.claims.brute_force import CONDITIONS, LINES, PLANS, ROUNDING, case_of, check_claim, goals, sign_of


def name(value):
    return getattr(value, "__name__", None)


def aims(objective):
    return {"maximize" if objective == "reliability" else "minimize": objective}


def check_solution(case, objective, constraints, solution):
    gap, reason = (solution.findings.get(key) for key in ("gap", "reason"))
    check_claim(case.every, objective, constraints, solution.status, solution.metrics, gap, reason)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("maker", LINES + PLANS, ids=name)
def test_a_plain_study(maker, seed):
    case, random = case_of(maker, seed)
    for _ in range(6 if maker in LINES else 2):
        objective, constraints = goals(random, case.every)
        solution = om.solve(case.model, case.decisions, constraints=constraints, **aims(objective))
        check_solution(case, objective, constraints, solution)
        if maker in LINES and solution.status == "feasible":
            assert "no optimum" in solution.findings["reason"]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("maker", CONDITIONS, ids=name)
def test_overhauls_inspections_and_wear(maker, seed):
    case, random = case_of(maker, seed)
    for _ in range(4):
        objective, constraints = goals(random, case.every)
        solution = om.solve(case.model, case.decisions, constraints=constraints, **aims(objective))
        check_solution(case, objective, constraints, solution)
        if solution.status == "feasible":
            assert re.search("no optimum|more than 2,000 overhauls", solution.findings["reason"])


@pytest.mark.parametrize(("scale", "money"), [(1e-9, 1e9), (1e9, 1e-9), (1e-9, 1e-9), (1e9, 1e9)])
def test_the_optimum_of_wear_has_the_value_of_plain_quadrature(scale, money):
    keys = brute.degradation_keys(np.random.default_rng(round(math.log10(scale * money**2)) + 27), scale, money)
    model = om.Degradation(**keys | {"cost_inspection": money / 20})
    solution = om.solve(model, constraints={"availability": {"min": 0.99}})
    expected = independent.degradation(vars(model), **solution.decisions)
    assert {name: solution.metrics[name] for name in expected} == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("maker", [brute.age, brute.block, brute.block_between_uses], ids=name)
@pytest.mark.parametrize("solver", ["exhaustive", "scipy", "pyomo-highs", "pyomo-scip", "golden-section", "random"])
def test_any_solver(solver, maker, seed):
    case, random = case_of(maker, seed + 100)
    objective, constraints = goals(random, case.every)
    budget = 15 if solver == "random" else None
    solution = om.solve(
        case.model, case.decisions, constraints=constraints, solver=solver, budget=budget, **aims(objective)
    )
    check_solution(case, objective, constraints, solution)


def check_efficient(front, every, names):
    assert {each.status for each in front} == {"optimal"}
    first, second = (sign_of(each) * every[each] for each in names)
    for point in front:
        one, other = (sign_of(each) * point.metrics[each] for each in names)
        assert not ((first < one - ROUNDING * abs(one)) & (second <= other - 1e-9 * abs(other))).any()


@pytest.mark.parametrize(
    ("restoration", "metric", "scale", "money"),
    [(1, "overhaul_frequency", 1e-9, 1e9), (0.8, "replacement_frequency", 1e9, 1e-9), (0.9, "failure_frequency", 1, 1)],
)
def test_a_front_of_overhauls(restoration, metric, scale, money):
    prices = {"cost_failure": 5 * money, "cost_overhaul": money, "cost_preventive": 10 * money}
    model, names = om.Overhaul(om.Weibull(2.5, scale), restoration=restoration, **prices), ["cost_rate", metric]
    intervals = scale * np.geomspace(0.01, 30, 3000)
    every = independent.overhaul(lambda age: (age / scale) ** 2.5, prices, restoration, 300, intervals)
    check_efficient(om.pareto_front(model, minimize=names, options={"points": 12}).solutions, every, names)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("maker", [*LINES, brute.inspection, brute.degradation, brute.redundancy], ids=name)
def test_a_front(maker, seed):
    case, random = case_of(maker, seed + 200)
    names = ["cost", "reliability"] if "cost" in case.every else ["cost_rate", brute.RATES[random.integers(1, 4)]]
    keys = {"minimize": "cost", "maximize": "reliability"} if "cost" in names else {"minimize": names}
    solver = ["auto", "pyomo-highs"][seed % 2]
    front = om.pareto_front(case.model, case.decisions, solver=solver, options={"points": 25}, **keys).solutions
    check_efficient(front, case.every, names)
    if maker is brute.redundancy:  # and it is whole, but for the costs that differ by rounding alone
        found = np.array([[each.metrics[key] for key in names] for each in front])
        for cost, reliability in zip(*(case.every[each] for each in names), strict=True):
            assert ((found[:, 0] <= cost * (1 + 2e-8)) & (found[:, 1] >= reliability - 2e-15)).any()


def fleet_of(kind, rows, seed):
    random = np.random.default_rng([seed, rows, *kind.encode()])
    scale, money = brute.log_uniform(random, 1e-3, 1e6), brute.log_uniform(random, 1e-3, 1e7)
    table, curves = [], []
    for row in range(rows):
        if not row or random.random() < 0.75:
            size = scale * brute.log_uniform(random, 0.3, 3)
            while (life := brute.lifetime(random, size))["distribution"] == "piecewise-linear" or "location" in life:
                pass
            prices = brute.costs(random, money)
        model = (om.AgeReplacement if kind == "age" else om.BlockReplacement)(brute.built(life), **prices)
        points = brute.times(size, {1: 6000, 2: 1200, 3: 100}[rows])
        curves.append(brute.along(model, {"policy": "time"}, "age" if kind == "age" else "interval", points))
        table.append(life | prices)
    return pd.DataFrame(table), brute.summed(curves), random


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("kind", "rows"), [("age", 1), ("age", 2), ("age", 3), ("block", 2)])
def test_a_fleet(kind, rows, seed, tmp_path):
    table, every, random = fleet_of(kind, rows, seed)
    table.to_csv(path := tmp_path / "rows.csv", index=False)
    objective, constraints = goals(random, every)
    study = {"model": {"kind": kind}, "fleet": {"table": str(path), "decimal": "."}, "minimize": objective}
    result = om.run_study(study | {"constraints": constraints})
    statuses, reason = {each["status"] for each in result["solutions"]}, result.fields.get("reason")
    status = "feasible" if "feasible" in statuses else statuses.pop()
    check_claim(every, objective, constraints, status, result["totals"], result["gap"], reason)
    assert not reason or "no optimum" in reason


@pytest.mark.parametrize("seed", range(3))
def test_a_sweep_and_a_race(seed):
    random = np.random.default_rng(seed)
    scale = brute.log_uniform(random, 1e-3, 1e6)
    life, prices = brute.lifetime(random, scale), brute.costs(random, 1)
    every = brute.along(
        om.BlockReplacement(brute.built(life), **prices), {"policy": "time"}, "interval", brute.times(scale)
    )
    least = every["visit_frequency"].min()
    bounds = [least * share for share in (0.9, 1.004, 1.3, 30)]
    study = {
        "model": {"kind": "block", "lifetime": life, **prices},
        "sweep": {"constraints.visit_frequency.max": bounds},
    }
    race = {"compare": {"solvers": ["auto", "golden-section"], "budget": 3000, "repeats": 1}}
    for entry in [*om.run_study(study)["solutions"], *om.run_study(study | race)["solutions"]]:
        constraints = {"visit_frequency": {"max": entry["case"]["constraints.visit_frequency.max"]}}
        if entry["solver"] == "auto" or entry["status"] != "infeasible":  # in a race that word is the solver's failure
            reason = entry["findings"].get("reason")
            check_claim(every, "cost_rate", constraints, entry["status"], entry["metrics"], None, reason)
