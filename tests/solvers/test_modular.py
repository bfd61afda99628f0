"""Systems' optima against known answers and brute force."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize

import optmaint as om
from optmaint import Block, Exponential, System, Weibull
from optmaint.problem import Run
from tests.known import STUDIES
from tests.models.system.plants import PUMP, PUMP_AND_VALVE, VALVE, bridge

UP_TO_FOUR = {"*.units": {"min": 1, "max": 4}}


def ages(solution):
    return [value for name, value in solution.decisions.items() if name.endswith(".age")]


def test_the_bridges_five_ages():
    found = om.solve(bridge())
    assert ages(found) == pytest.approx([472.963, 472.963, 1002.88, 704.955, 704.955], rel=5e-6)
    assert (found.status, found.metrics["cost_rate"]) == ("optimal", pytest.approx(4.9325631))


@pytest.mark.parametrize("solver", ["auto", "pyomo-highs", "pyomo-scip"])
def test_units_and_ages_together(solver):
    found = om.solve(PUMP_AND_VALVE, UP_TO_FOUR, solver=solver)
    assert (found.status, found.decisions["pump.units"], found.decisions["valve.units"]) == ("optimal", 2, 1)
    assert [*ages(found), found.metrics["cost_rate"]] == pytest.approx([4973.67, 9392.95, 6.7383876], rel=1e-6)
    assert found.findings["gap"] <= 1e-4
    assert (
        found.advice == "pump: Fit two units, both running. Replace each at age 4,974. valve: Replace it at age 9,393."
    )


@pytest.mark.parametrize(("standby", "known"), [(["hot", "cold"], 0.9874179), ("cold", 0.9862014), ("hot", 0.9700481)])
def test_coit(standby, known):
    (found,) = om.run_study(STUDIES / "systems/coit.toml", values={"decisions.*.standby": standby})["solutions"]
    assert (found["status"], found["metrics"]["reliability"]) == ("optimal", pytest.approx(known, abs=6e-8))


def test_levitin():
    found = om.run_study(STUDIES / "systems/levitin.toml")["solutions"]
    assert [each["metrics"]["cost"] for each in found] == pytest.approx([5.423, 7.009, 8.180])
    assert {each["status"] for each in found} == {"optimal"}


def test_a_redundancy_allocation_is_a_system():
    rows = [("a", "x", 0.9, 2), ("a", "y", 0.7, 1), ("b", "x", 0.8, 3), ("b", "y", 0.95, 5)]
    old = [
        {"subsystem": name, "choice": choice, "reliability": chance, "cost": cost}
        for name, choice, chance, cost in rows
    ]
    new = [
        {"block": name, "choice": choice, "mixing": True, "reliability": chance, "resources": {"cost": cost}}
        for name, choice, chance, cost in rows
    ]
    limit = {"cost": {"max": 13}}
    one, other = (
        om.solve(om.RedundancyAllocation(old, 4, True), constraints=limit),
        om.solve(System(new), UP_TO_FOUR, constraints=limit),
    )
    assert other.metrics["reliability"] == pytest.approx(one.metrics["reliability"], rel=1e-12)


def random_plant(seed, count, **keys):
    random = np.random.default_rng(seed)
    blocks = {
        name: Block(
            Weibull(random.uniform(1.5, 4), random.uniform(300, 2000)),
            *random.uniform([10, 1, 500, 50], [80, 9, 2000, 300]),
            cost_ownership=random.uniform(0.1, 1),
            resources={"weight": random.uniform(1, 9)},
            capacity=random.choice([40, 60, 100]) if "demand" in keys else None,
        )
        for name in (f"b{place}" for place in range(count))
    }
    return System(blocks, cost_downtime=10 ** random.uniform(1.5, 3), **keys)


def by_brute_force(problem):
    """Every count of units, with its ages by SLSQP."""
    model, best = problem.model, math.inf
    for counts in itertools.product([1, 2], repeat=len(model.blocks)):

        def metrics(logs, counts=counts):
            pairs = zip(model.blocks, counts, np.exp(logs).tolist(), strict=True)
            return model.metrics(
                {
                    key: each
                    for name, units, age in pairs
                    for key, each in ((f"{name}.units", units), (f"{name}.age", age))
                }
            )

        limits = [
            {"type": "ineq", "fun": lambda x, each=each: -each.excess(metrics(x)[each.metric]) - 1e-6}
            for each in problem.limits
        ]
        start = np.log([block.lifetime.scale / 2 for block in model.blocks.values()])
        found = optimize.minimize(
            lambda x: metrics(x)["cost_rate"],
            start,
            method="SLSQP",
            tol=1e-9,
            constraints=limits,
            bounds=[(2, 10)] * len(start),
        )
        best = min(best, float(problem.score(metrics(found.x))))
    return best


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"cost_outage": 3000},
        {"demand": [{"level": 100, "share": 0.4}, {"level": 50, "share": 0.6}]},
        {"structure": "series(b0, parallel(b1, b2))", "cost_outage": 500},
        {"structure": "at_least(2, b0, b1, b2)"},
        {"structure": "parallel(b0, series(b1, b2))", "demand": 120},
    ],
)
def test_brute_force_beats_no_gap(keys):
    model, decisions = random_plant(len(str(keys)), 3, **keys), {"*.units": [1, 2]}
    free = om.solve(model, decisions)
    tighter = {
        "failure_frequency": {"max": 0.7 * free.metrics["failure_frequency"]},
        "weight": {"max": free.metrics["weight"] + 2},
    }
    for problem in (om.Problem(model, decisions), om.Problem(model, decisions, constraints=tighter)):
        found, rival = om.solve(problem), by_brute_force(problem)
        assert found.status == "optimal"
        assert found.metrics["cost_rate"] * (1 - found.findings["gap"]) <= rival * (1 + 1e-9)
        assert found.metrics["cost_rate"] == pytest.approx(rival, rel=1e-4)


def test_many_blocks_under_a_limit():
    model = random_plant(3, 12)
    free = om.solve(model, UP_TO_FOUR)
    limit = {"unavailability": {"max": free.metrics["unavailability"] / 3}}
    found = om.solve(model, UP_TO_FOUR, constraints=limit)
    assert found.status == "optimal"
    assert found.metrics["unavailability"] <= limit["unavailability"]["max"]
    # A dearer hour of downtime leads to a design that meets the limit too, and that cannot be cheaper.
    dearer = om.solve(System(model.blocks, cost_downtime=12 * model.cost_downtime), UP_TO_FOUR)
    assert dearer.metrics["unavailability"] <= limit["unavailability"]["max"]
    assert free.metrics["cost_rate"] < found.metrics["cost_rate"] <= model.metrics(dearer.decisions)["cost_rate"]


@pytest.mark.parametrize("model", [PUMP_AND_VALVE, bridge()])
def test_a_limit_that_cannot_be_met_is_proved_so(model):
    found = om.solve(model, constraints={"unavailability": {"max": 1e-4}})
    assert found.status == "infeasible"
    assert "warning" not in found.findings
    assert found.metrics["unavailability"] == pytest.approx(
        om.solve(model, minimize="unavailability").metrics["unavailability"], rel=1e-3
    )


def test_what_the_objective_leaves_open_goes_by_cost():
    found = om.solve(PUMP_AND_VALVE, UP_TO_FOUR, minimize="weight", constraints={"availability": {"min": 0.999}})
    assert found.metrics["weight"] == 270
    assert ages(found) == pytest.approx([4973.67, 9392.95], rel=1e-3)


def test_never_and_no_optimum():
    assert ages(om.solve(System({"p": Block(Weibull(0.8, 100), 5, 1, 100, 10)}, cost_downtime=9))) == [math.inf]
    free = om.solve(System({"p": Block(Weibull(3, 100), 5, 0, 100, 0), "valve": VALVE}))
    assert (free.status, free.findings["reason"]) == (
        "feasible",
        "a shorter p.age is always better, so there is no optimum",
    )


def test_ages_before_the_first_failure_are_searched():
    model = System({"p": Block(om.Uniform(30, 150), 10, cost_failure=5, cost_preventive=1)})
    found = om.solve(model, constraints={"replacement_frequency": {"min": 0.05}})
    assert (found.status, ages(found)) == ("optimal", [pytest.approx(20)])


def test_a_test_interval_at_its_limit():
    # One unit's unavailability is about λτ / 2.
    found = om.solve(
        System({"p": Block(Exponential(1e6), hidden=True, cost_test=5)}), constraints={"unavailability": {"max": 1e-4}}
    )
    assert (found.status, found.decisions["p.test_interval"]) == ("optimal", pytest.approx(200, rel=1e-3))


def test_a_simulated_block_is_optimised():
    found = om.solve(PUMP_AND_VALVE, UP_TO_FOUR | {"pump.standby": ["hot", "cold"]}, budget=600, precision=0.01)
    assert (found.status, found.decisions["pump.standby"], found.decisions["pump.units"]) == ("estimated", "cold", 2)
    # A cold pair is hardly ever down, so it costs what one running unit does.
    alone = om.solve(om.AgeReplacement(PUMP.lifetime, 12000, 3000))
    assert found.decisions["pump.age"] == pytest.approx(alone.decisions["age"], rel=0.03)
    assert found.evaluations <= 600


def test_shared_crews_are_chosen():
    blocks = {name: Block(Exponential(100), 30, cost_ownership=0.5) for name in "ab"}
    model, decisions = System(blocks, cost_downtime=40, cost_crew=2), {"*.units": [1, 2, 3], "crews": [1, 2, 3]}
    policies = [{"crews": crews, "a.units": a, "b.units": b} for crews, a, b in itertools.product([1, 2, 3], repeat=3)]
    found = om.solve(model, decisions)
    assert (found.status, found.metrics["cost_rate"]) == (
        "optimal",
        min(model.metrics(each)["cost_rate"] for each in policies),
    )


def test_shared_crews_with_ages():
    model = System({"pump": PUMP, "valve": VALVE}, cost_downtime=2000, crews=1)
    found = om.solve(model, {"*.units": [1, 2]}, budget=150, precision=0.02)
    rival = model.simulate(om.solve(PUMP_AND_VALVE, {"*.units": [1, 2]}).decisions, Run(effort=100))
    assert found.status == "estimated"
    assert found.metrics["cost_rate"] <= 1.05 * rival.metrics["cost_rate"]


def test_a_discrete_front_is_whole():
    model, decisions = (
        random_plant(1, 3, structure="series(b0, parallel(b1, b2))"),
        {"*.units": [1, 2, 3], "*.age": "never"},
    )
    rows = [
        model.metrics({f"b{at}.units": each for at, each in enumerate(counts)})
        for counts in itertools.product([1, 2, 3], repeat=3)
    ]
    values = np.array([[row["cost_rate"], row["unavailability"], row["weight"]] for row in rows])
    expected = sorted(cost for cost, *_ in (each for each in values if (values <= each).all(axis=1).sum() == 1))
    front = om.pareto_front(model, decisions, minimize=["cost_rate", "weight"], maximize="availability")
    assert [each["metrics"]["cost_rate"] for each in front["solutions"]] == pytest.approx(expected)


def test_each_point_of_a_curved_front_is_an_optimum():
    front = om.pareto_front(
        PUMP_AND_VALVE, {"*.units": [1, 2]}, minimize=["cost_rate", "unavailability"], options={"points": 12}
    )
    assert len(front["solutions"]) >= 3
    for each in (entry["metrics"] for entry in front["solutions"]):
        best = om.solve(
            PUMP_AND_VALVE,
            {"*.units": [1, 2]},
            constraints={"unavailability": {"max": each["unavailability"] * (1 + 1e-9)}},
        )
        assert each["cost_rate"] == pytest.approx(best.metrics["cost_rate"], rel=2e-4)


def test_a_stepped_front_misses_no_design():
    valve = Block(Exponential(20000), 24, cost_failure=500, cost_ownership=0.4, resources={"weight": 20})
    model, counts = (
        System({"pump": PUMP, "valve": valve}, cost_downtime=2000),
        list(itertools.product([1, 2, 3], repeat=2)),
    )
    goals = ["cost_rate", "weight", "unavailability"]
    alone = np.array(
        [[om.solve(model, {"pump.units": a, "valve.units": b}).metrics[name] for name in goals] for a, b in counts]
    )
    front = om.pareto_front(model, {"*.units": [1, 2, 3]}, minimize=goals, options={"points": 9})
    designs = {(each["decisions"]["pump.units"], each["decisions"]["valve.units"]) for each in front["solutions"]}
    assert designs >= {its for its, each in zip(counts, alone, strict=True) if (alone <= each).all(axis=1).sum() == 1}


def test_a_race_keeps_to_its_budget():
    race = om.compare(
        om.Problem(PUMP_AND_VALVE, UP_TO_FOUR), ["auto", "random", "heuristic", "pyomo-highs"], budget=80, repeats=2
    )
    assert max(each["evaluations"] for each in race["solutions"]) <= 80
    assert race["reference"]["metrics"]["cost_rate"] == pytest.approx(6.7383876)
    assert max(each["regret"] for each in race["solutions"] if each["solver"] == "auto") < 1e-3


def test_a_series_goes_to_pyomo_and_back():
    model = om.to_pyomo(PUMP_AND_VALVE, UP_TO_FOUR)
    pyo.SolverFactory("highs").solve(model)
    assert om.from_pyomo(model).metrics["cost_rate"] == pytest.approx(6.7383876, rel=1e-4)
    assert pyo.value(model.availability) == pytest.approx(0.9993368, abs=1e-6)
    model.own = pyo.Constraint(expr=model.component("valve.units") >= 2)
    pyo.SolverFactory("highs").solve(model)
    assert om.from_pyomo(model).metrics["cost_rate"] == pytest.approx(6.9874103, rel=1e-3)


def test_so_does_any_other_structure():
    model = om.to_pyomo(bridge(), {"*.age": [450, 700, 1000]})
    pyo.SolverFactory("scip_direct").solve(model)
    assert (model.form, ages(om.from_pyomo(model))) == ("MINLP", [450, 450, 1000, 700, 700])
