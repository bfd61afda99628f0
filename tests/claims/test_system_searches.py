"""A system's answer breaks its ties by cost, and does not rest at the end of a default range."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import optmaint as om
from optmaint import Block, Exponential, System, Weibull

STRUCTURES = {
    "series": {},
    "parallel": {"structure": "parallel(a, series(b, c))"},
    "crews": {"structure": "parallel(a, series(b, c))", "crews": 1},
}


def full_of_ties(seed, **keys):
    """Blocks that differ in little but their costs, with the metrics of every design."""
    random = np.random.default_rng(seed)

    def choice():
        life, price = Exponential(random.choice([100, 200])), int(random.integers(1, 3))
        return {"lifetime": life, "cost_ownership": random.uniform(1, 9), "resources": {"price": price}}

    blocks = {name: Block(repair_time=5, choices={"x": choice(), "y": choice()}) for name in "abc"}
    model = System(blocks, cost_downtime=30, **keys)
    own = [[{f"{name}.choice": kind, f"{name}.units": units} for kind in "xy" for units in (1, 2)] for name in "abc"]
    return model, [model.metrics(a | b | c) for a, b, c in itertools.product(*own)]


def least_cost(rows, levels):
    return min(row["cost_rate"] for row in rows if all(row[name] <= at * (1 + 1e-10) for name, at in levels.items()))


@pytest.mark.parametrize(
    ("structure", "solver", "seed"),
    [*itertools.product(STRUCTURES, ["auto"], range(2)), ("series", "exhaustive", 0), ("parallel", "heuristic", 0)],
)
def test_ties_go_by_cost(structure, solver, seed):
    model, rows = full_of_ties(seed, **STRUCTURES[structure])
    for objective, limited in itertools.permutations(["price", "unavailability"]):
        limit = float(np.median([row[limited] for row in rows])) * (1 + 1e-6)
        best = min(row[objective] for row in rows if row[limited] <= limit)
        goals = {"minimize": objective, "constraints": {limited: {"max": limit}}}
        found = om.solve(model, {"*.units": [1, 2]}, solver=solver, **goals).metrics
        assert found[objective] == pytest.approx(best, rel=1e-9)
        assert found["cost_rate"] == pytest.approx(least_cost(rows, {objective: best, limited: limit}), rel=1e-9)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_ties_on_a_front_go_by_cost(structure):
    model, rows = full_of_ties(0, **STRUCTURES[structure])
    front = om.pareto_front(model, {"*.units": [1, 2]}, minimize=["price", "unavailability"]).solutions
    risks = [min(row["unavailability"] for row in rows if row["price"] <= most) for most in range(6, 13)]
    assert min(each.metrics["unavailability"] for each in front) == pytest.approx(min(risks))
    for found in (each.metrics for each in front):
        levels = {name: found[name] for name in ("price", "unavailability")}
        assert found["cost_rate"] == pytest.approx(least_cost(rows, levels), rel=1e-9)


@pytest.mark.parametrize("cheap", "ab")
def test_a_tie_between_designs_whose_ages_matter(cheap):
    # Either block may have the second unit, for the same availability.
    blocks = {
        name: Block(Weibull(3, 100), 9, 1, 50, 5, cost_ownership=1 if name == cheap else 2, resources={"price": 1})
        for name in "ab"
    }
    found = om.solve(System(blocks), {"*.units": [1, 2]}, maximize="availability", constraints={"price": {"max": 3}})
    assert (found.status, found.decisions[f"{cheap}.units"]) == ("optimal", 2)


def cost_by_age(life, age, cost_failure, cost_preventive):
    """Of one running position whose stops take no time."""
    return (cost_failure * life.cdf(age) + cost_preventive * life.sf(age)) / integrate.quad(life.sf, 0, age)[0]


def least_on_a_log_scale(cost, low, high):
    return optimize.minimize_scalar(lambda log: cost(math.exp(log)), bounds=np.log([low, high])).fun


def test_a_tie_sets_the_ages_under_shared_crews():
    pump = Block(Weibull(3, 1000), 1, 0.5, 500, 50, resources={"price": 1})
    model = System({"a": pump, "b": pump}, crews=1)
    found = om.solve(model, {"*.units": [1, 2]}, minimize="price", budget=60, precision=0.1)
    best = least_on_a_log_scale(lambda age: cost_by_age(stats.weibull_min(3, scale=1000), age, 500, 50), 1, 3000)
    assert (found.metrics["price"], found.metrics["cost_rate"]) == (2, pytest.approx(2 * best, rel=0.02))


@pytest.mark.parametrize(
    ("shape", "location", "cost_failure", "crews"),
    [(4, 0, 5e5, None), (4, 0, 5e5, 1), (2, 0, 5e11, None), (3, 700, 5e9, None)],
)
def test_a_simulated_age_goes_below_any_likely_failure(shape, location, cost_failure, crews):
    model = System({"p": Block(Weibull(shape, 9000, location), 1, 0, cost_failure, 50)}, crews=crews)
    found = om.solve(model, {"p.units": 2, "p.standby": "cold"}, budget=60, precision=0.5)
    life = stats.weibull_min(shape, location, 9000)
    best = least_on_a_log_scale(lambda age: cost_by_age(life, age, cost_failure, 50), 1e-3, 2000)
    assert (found.status, found.metrics["cost_rate"]) == ("estimated", pytest.approx(best, rel=0.02))
    assert "warning" not in found.findings


def test_a_simulated_test_interval_goes_beyond_two_lives():
    # The lead time makes it simulated, and is too short to matter.
    model = System({"p": Block(Exponential(100), hidden=True, cost_test=1, lead_time=1e-3)}, cost_downtime=1)
    limit = {"maintenance_cost_rate": {"max": 1 / 900}}
    found = om.solve(model, {"p.spares": 1}, constraints=limit, budget=60, precision=0.5)
    assert found.decisions["p.test_interval"] == pytest.approx(900, rel=0.02)


@pytest.mark.parametrize("crews", [{}, {"crews": 1}])
def test_a_simulated_age_without_an_optimum_says_so(crews):
    model = System({"p": Block(Weibull(3, 100), 1, 0, 500, 0)}, **crews)
    found = om.solve(model, {"p.units": 2, "p.standby": "cold"}, budget=30, precision=0.5)
    assert "p.age is at the end of the range" in found.findings["warning"]


@pytest.mark.parametrize("limit", [1e-11, 1e-40])
@pytest.mark.parametrize("structure", [None, "parallel(p, q)"])
def test_a_limit_is_met_below_the_default_test_intervals(limit, structure):
    blocks = {"p": Block(Exponential(1e6), hidden=True, cost_test=5), "q": Block(availability=0.5 if structure else 1)}
    found = om.solve(System(blocks, structure), constraints={"unavailability": {"max": limit}})
    interval = 2e6 * limit * (2 if structure else 1)
    assert (found.status, found.decisions["p.test_interval"]) == ("optimal", pytest.approx(interval, rel=1e-3, abs=0))


def test_a_design_that_wins_only_below_the_default_range_is_found():
    model = System({"p": Block(Exponential(1e6), hidden=True, cost_test=1e-9, cost_ownership=1)})
    found = om.solve(model, {"p.units": [1, 2]}, constraints={"unavailability": {"max": 1e-12}})
    assert (found.status, found.metrics["cost_rate"]) == ("optimal", pytest.approx(1 + 1e-9 / 2e-6))


def test_an_optimum_below_the_default_range_is_an_optimum():
    found = om.solve(System({"p": Block(Exponential(1e6), hidden=True, cost_test=1e-12)}, cost_downtime=1e4))
    # The cost is c / T + d T / 2m.
    assert (found.status, found.metrics["cost_rate"]) == ("optimal", pytest.approx(math.sqrt(2e-14), rel=1e-6, abs=0))


def test_a_limit_is_met_below_the_default_ages():
    model = System({"p": Block(Weibull(1.2, 100), 0, 0, 50, 5)})
    found = om.solve(model, constraints={"failure_frequency": {"max": 1e-6}})
    assert (found.status, found.decisions["p.age"]) == ("optimal", pytest.approx(1e-18, rel=1e-3, abs=0))


@pytest.mark.parametrize("cost_test", [1, 1e-4])
def test_any_number_of_tests_fits_in_an_age(cost_test):
    unit = Block(Exponential(1e5), hidden=True, cost_test=cost_test, cost_preventive=500, test_coverage=0.99)
    model = System({"p": unit}, cost_downtime=1000)

    def cost(logs):
        tests, interval = round(math.exp(logs[0])), math.exp(logs[1])
        return model.metrics({"p.test_interval": interval, "p.age": tests * interval})["cost_rate"]

    start = np.log([3000 / (interval := math.sqrt(200 * cost_test)), interval])
    best = optimize.minimize(cost, start, method="Nelder-Mead", options={"xatol": 1e-2, "fatol": 1e-6}).fun
    assert om.solve(model).metrics["cost_rate"] <= best * (1 + 1e-4)


@pytest.mark.parametrize("objective", ["cost_rate", "price"])
def test_a_minimum_is_met_far_below_the_default_ages(objective):
    model = System({"p": Block(Weibull(8, 100), 0, 0, 50, 5, resources={"price": 1})})
    found = om.solve(model, minimize=objective, constraints={"replacement_frequency": {"min": 1e15}})
    assert (found.status, found.decisions["p.age"]) == ("optimal", pytest.approx(1e-15, rel=1e-3, abs=0))


def test_an_optimum_that_gains_little_below_the_default_range_is_within_the_gap():
    unit = Block(Exponential(1), hidden=True, cost_test=1e-20, cost_ownership=1, resources={"price": 1})
    for objective in ("cost_rate", "price"):
        found = om.solve(System({"p": unit}, cost_downtime=10), minimize=objective)
        assert (found.status, found.metrics["cost_rate"]) == ("optimal", pytest.approx(1))


def test_a_limit_of_zero_is_not_met_by_underflow():
    found = om.solve(System({"p": Block(Weibull(8, 100), 0, 0, 50, 5)}), constraints={"failure_frequency": {"max": 0}})
    assert found.status == "infeasible"


def ten_blocks():
    """A series system of 59,049 designs, with the cost and the unavailability of each."""
    lives = 100.0 * np.array([15, 16, 23, 28, 2, 6, 25, 28, 8, 10])
    costs = np.array([34.0, 83, 32, 46, 67, 58, 17, 12, 87, 77])
    blocks = {f"b{at}": Block(Exponential(lives[at]), 50, cost_ownership=costs[at]) for at in range(10)}
    units = np.array(list(itertools.product((1, 2, 3), repeat=10)))
    return System(blocks), units @ costs, 1 - (1 - (50 / (50 + lives)) ** units).prod(axis=1)


@pytest.mark.parametrize("points", [100, 5])
def test_a_large_discrete_front_is_complete_or_says_that_it_is_not(points):
    model, costs, down = ten_blocks()
    order = np.lexsort((down, costs))
    is_efficient = np.append(True, down[order][1:] < np.minimum.accumulate(down[order])[:-1] * (1 - 1e-9))
    goals = ["cost_rate", "unavailability"]
    front = om.pareto_front(model, {"*.units": [1, 2, 3]}, minimize=goals, options={"points": points}).solutions
    found, efficient = [round(each.metrics["cost_rate"]) for each in front], costs[order][is_efficient].tolist()
    if points == 100:
        assert (found, {each.status for each in front}) == (efficient, {"optimal"})
    else:
        assert set(found) < set(efficient)
        assert all(each.status == "feasible" and "too large" in each.findings["reason"] for each in front)


def test_a_control_variate_that_never_varies_spoils_no_simulated_age():
    pump = Block(Weibull(4, 1000), repair_time=1, preventive_time=1, cost_failure=1e6, cost_preventive=1)
    solution = om.solve(System({"a": pump}), {"a.units": 2, "a.standby": "cold", "a.crews": 1})
    # The standby is nearly always ready, so one unit runs at a time: (1 + 1e6·(t / 1000)⁴) / t is least at 24.03.
    assert solution.metrics["cost_rate"] == pytest.approx(4 / 3 / 24.03, rel=2e-3)


def test_the_counts_of_a_mix_need_no_total():
    kinds = {name: {"reliability": each, "resources": {"price": 1}} for name, each in (("p", 0.9), ("q", 0.8))}
    model, counts = System({"a": Block(mixing=True, choices=kinds)}), {"a.p.units": [0, 1], "a.q.units": range(3)}
    assert om.solve(model, counts).metrics["unreliability"] == pytest.approx(0.1 * 0.2**2)
    with pytest.warns(om.InputWarning, match=r"a\.q\.units: is held to a total of 1"):
        om.solve(model, {"a.q.units": range(3)})
