"""Answers that a grid alone gets wrong. The right values are from brute force, or from a closed form."""

import json
import math

import numpy as np
import pyomo.environ as pyo
import pytest

import optmaint as om
from tests.known import JIA, JIA_COMPONENTS

TWINS = "name,shape,scale,cost_failure,cost_preventive\na,4,300,500,30\nb,4,300,500,30"
UNLIKE = "name,shape,scale,cost_failure,cost_preventive\na,2.1,40.0,16,1\nb,4.2,37.0,3,1"


def test_a_multiple_may_be_far_beyond_the_base():
    parts = [
        om.Component("filter", om.Weibull(3, 4), 500, 10),
        om.Component("gearbox", om.Weibull(4, 300), 50000, 3000),
    ]
    solution = om.solve(om.ComponentGroup(parts, 10), {"schedule": "multiples", "interval": 1})
    assert (solution.status, solution.decisions["multiples"]) == ("optimal", {"filter": 1, "gearbox": 113})
    assert solution.metrics["cost_rate"] == pytest.approx(63.284, abs=5e-4)


def unlike_pair(most):
    """Every split of the limit, finely."""
    models = om.AgeReplacement(om.Weibull(2.1, 40), 16, 1), om.AgeReplacement(om.Weibull(4.2, 37), 3, 1)
    first, second = (model.metrics({"age": np.geomspace(0.01, 40, 200_000)}) for model in models)
    left = most - first["failure_frequency"]
    rest = np.interp(left, second["failure_frequency"], np.minimum.accumulate(second["cost_rate"]), left=math.inf)
    return (first["cost_rate"] + rest).min()


@pytest.mark.parametrize("solver", ["auto", "exhaustive"])
@pytest.mark.parametrize(
    ("table", "most", "cost"), [(TWINS, 2e-5, 1.396183), (TWINS, 2e-8, 13.8672), (UNLIKE, 0.000625, None)]
)
def test_continuous_ages_under_a_limit(table, most, cost, solver, write):
    study = {"model": {"kind": "age", "lifetime": {"distribution": "weibull"}}, "solver": {"name": solver}}
    study |= {"fleet": {"table": write(table, "rows.csv")}, "constraints": {"failure_frequency": {"max": most}}}
    result, cost = om.run_study(study), cost or unlike_pair(most)
    assert ({each.status for each in result.solutions}, result["gap"] <= 1e-9) == ({"optimal"}, True)
    assert result["totals"]["cost_rate"] == pytest.approx(cost, rel=4e-6)


def test_a_lognormal_front_under_highs():
    model, names = om.AgeReplacement(om.Lognormal(300, 0.3), 500, 30), ["cost_rate", "failure_frequency"]
    front = om.pareto_front(model, minimize=names, solver="pyomo-highs", options={"points": 10}).solutions
    assert len(front) >= 10
    assert front[0].metrics == pytest.approx(om.solve(model).metrics)


def parts(*rows):
    return [dict(zip(("subsystem", "choice", "reliability", "cost"), row, strict=True)) for row in rows]


def test_a_whole_front_has_the_plans_that_gain_a_billionth():
    rows = parts((0, 0, 0.99873, 5), (0, 1, 0.98295, 5), (1, 0, 0.99953, 1), (1, 1, 0.8479, 3), (2, 0, 0.9999, 3))
    front = om.pareto_front(om.RedundancyAllocation(rows, 3, True), minimize="cost", maximize="reliability").solutions
    assert [each.metrics["cost"] for each in front[-3:]] == [23, 24, 27]
    assert 1 - front[-1].metrics["reliability"] == pytest.approx(0.00127**3 + 0.00047**3 + 1e-12, rel=1e-6)


@pytest.mark.parametrize("bar", [1e14, 1e20, 1e99])
@pytest.mark.parametrize(
    "goals",
    [{"constraints": {"cost": {"max": 9}}}, {"minimize": "cost", "constraints": {"reliability": {"min": 0.98}}}],
)
def test_a_barred_choice_is_as_good_as_absent(bar, goals):
    rows = parts(("a", "x", 0.9, 1), ("b", "x", 0.8, 2), ("b", "y", 0.7, 1))
    expected = om.solve(om.RedundancyAllocation(rows, 4, True), **goals).metrics
    problem = om.Problem(om.RedundancyAllocation([*rows, *parts(("a", "barred", 0.9999, bar))], 4, True), **goals)
    metric = problem.objective.metric
    for solver in ("auto", "pyomo-scip"):
        found = om.solve(problem, solver=solver)
        assert (found.status, found.metrics[metric]) == ("optimal", pytest.approx(expected[metric]))
    exported = om.to_pyomo(problem)
    exported.own = pyo.Constraint(expr=exported.cost <= 100)
    pyo.SolverFactory("highs").solve(exported)
    assert om.from_pyomo(exported).metrics[metric] == pytest.approx(expected[metric])


@pytest.mark.parametrize("schedule", ["groups", "multiples"])
def test_a_component_that_must_not_fail(schedule):
    model = om.ComponentGroup([om.Component("rope", om.Uniform(50, 90), 1e20, 10), *JIA_COMPONENTS], 5)
    solution = om.solve(model, {"schedule": schedule}, constraints={"visit_frequency": {"max": 0.05}})
    assert solution.metrics["cost_rate"] < om.solve(model).metrics["cost_rate"] * (1 + 1e-6) < 10


def test_a_limit_that_is_met_only_beyond_the_landmarks():
    early = om.solve(JIA, constraints={"failure_frequency": {"max": 1e-25}})
    assert (early.status, early.decisions["age"]) == ("optimal", pytest.approx((1e-25 * 300**4) ** (1 / 3)))
    # For Erlang-2 lives M(T) = T / 2 − 1 / 4 far out, so the visits are 1 / 2 + 3 / (4·T).
    late = om.solve(om.BlockReplacement(om.Gamma(2, 1), 50, 1), constraints={"visit_frequency": {"max": 0.501}})
    assert (late.status, late.decisions["interval"]) == ("optimal", pytest.approx(750))


def test_a_solver_that_misses_a_narrow_window_does_not_call_it_infeasible():
    window = {"cost_rate": {"max": 0.34967}}
    solution = om.solve(JIA, constraints=window, solver="random", budget=3)
    assert (solution.status, solution.metrics["cost_rate"] <= 0.34967) == ("feasible", True)
    assert "random found no policy" in solution.findings["warning"]


def test_a_users_function_is_proved_only_where_every_value_was_tried():
    def needle(x):
        return (x - 20) ** 2 - 1e9 * (x == 3333)

    ranges = om.Continuous(0, 9000), om.Integer(0, 9000)
    for solution in (om.solve(om.FunctionModel(needle, {"x": each})) for each in ranges):
        assert (solution.status, "between the points" in solution.findings["reason"]) == ("feasible", True)
    every = om.solve(om.FunctionModel(needle, {"x": ranges[1]}), solver="exhaustive")
    assert (every.status, every.decisions) == ("optimal", {"x": 3333})
    missed = om.solve(om.FunctionModel(needle, {"x": ranges[1]}), constraints={"value": {"max": -1}})
    assert "not proved that the limits cannot be met" in missed.findings["warning"]


@pytest.mark.parametrize("schedule", ["individual", "groups", "multiples"])
def test_a_plan_that_improves_down_to_zero_has_no_optimum(schedule):
    free = om.ComponentGroup([om.Component("a", om.Weibull(2, 10), 5, 0), om.Component("b", om.Weibull(3, 9), 5, 0)])
    solution = om.solve(free, {"schedule": schedule})
    assert (solution.status, "no optimum" in solution.findings["reason"]) == ("feasible", True)


def test_a_fleet_has_a_gap_only_if_its_rows_are_proved(write):
    study = {
        "model": {"kind": "age", "lifetime": {"distribution": "weibull"}},
        "fleet": {"table": write(TWINS, "a.csv")},
    }
    assert om.run_study(study | {"solver": {"name": "golden-section"}})["gap"] is None
    write(TWINS.removesuffix("30") + "0", "a.csv")
    result = om.run_study(study)
    assert ([each.status for each in result.solutions], result["gap"]) == (["optimal", "feasible"], None)


def test_draws_with_no_feasible_policy_are_counted_and_left_out(cli, write):
    lives = (om.Weibull(2.5, 100).quantile((np.arange(12) + 0.5) / 12)).round(1)
    write("time\n" + "\n".join(map(str, lives)), "lives.csv")
    draws = om.fit({"time": lives}, "weibull").draws(200)
    most = 1.02 * om.solve(om.AgeReplacement(om.fit({"time": lives}, "weibull").lifetime, 10, 1)).metrics["cost_rate"]
    study = f"""
        minimize = "failure_frequency"
        constraints.cost_rate.max = {most}
        [model]
        kind = "age"
        lifetime = {{ data = "lives.csv", distribution = "weibull" }}
        cost_failure = 10
        cost_preventive = 1
    """
    ran = cli("run", write(study), "--json")
    (entry,) = json.loads(ran.out)["solutions"]
    models, ages = [om.AgeReplacement(each, 10, 1) for each in draws], np.append(np.geomspace(1, 900, 9000), math.inf)
    earliest = [ages[allowed].min() for model in models if (allowed := model.cost_rate(ages) <= most).any()]
    breaks = sum(model.cost_rate(entry["decisions"]["age"]) > most for model in models)
    found = entry["findings"]["uncertainty"]
    assert 50 < 200 - len(earliest) == found["draws_with_no_feasible_policy"]
    assert found["draws_in_which_advice_breaks_a_limit"] == breaks
    assert found["decisions"]["age"] == pytest.approx(
        np.quantile(earliest, [0.025, 0.975], method="inverted_cdf"), 2e-3
    )
    assert f"breaks a limit in {breaks} of 200 draws; in {200 - len(earliest)} no policy" in ran.err


def test_a_base_may_be_shorter_than_any_life():
    lives = {"a": om.Uniform(17, 30), "b": om.Uniform(26, 40), "c": om.Uniform(85, 120)}
    model = om.ComponentGroup([om.Component(name, life, 5000, 40) for name, life in lives.items()], 1e-3)
    solution = om.solve(model, {"schedule": "multiples"})
    # With a stop at every whole time, each is replaced just before it can fail.
    assert solution.metrics["cost_rate"] <= (40 / 17 + 40 / 26 + 40 / 85 + 1e-3) * (1 + 1e-6)


def test_fixed_lives_are_grouped_just_before_they_end():
    parts = [om.Component(name, om.Fixed(life), 500, 10) for name, life in (("a", 7.3), ("b", 8.1), ("c", 61.7))]
    solution = om.solve(om.ComponentGroup(parts, 5), {"schedule": "groups"})
    assert solution.metrics["cost_rate"] == pytest.approx(25 / 7.3 + 15 / 61.7, rel=1e-6)


def test_multiples_of_very_many_listed_intervals_under_a_limit():
    model, goals = om.ComponentGroup(JIA_COMPONENTS, 2), {"constraints": {"failure_frequency": {"max": 5e-4}}}
    solution = om.solve(model, {"schedule": "multiples", "interval": om.Integer(5, 9000)}, **goals)
    assert (
        solution.metrics["cost_rate"] <= om.solve(model, {"interval": om.Integer(5, 90)}, **goals).metrics["cost_rate"]
    )


def test_a_fleet_whose_optimum_lies_between_two_ages_that_tie_at_the_limits_price(write):
    rows = [("gamma", 2.4980855429392146, 0.44434144830085887, 92.97657262661744, 17.879140250160933)]
    rows += [("gompertz", 0.48671273774485085, 1.1337612271150694, 198.64254894546505, 11.66690190746301)]
    table = "distribution,shape,scale,cost_failure,cost_preventive\n" + "\n".join(
        ",".join(map(str, each)) for each in rows
    )
    study = {"model": {"kind": "age"}, "fleet": {"table": write(table, "rows.csv")}}
    result = om.run_study(study | {"constraints": {"replacement_frequency": {"max": 1.898}}})
    first = om.AgeReplacement(om.Gamma(*rows[0][1:3]), *rows[0][3:]).metrics({"age": math.inf})
    second = om.AgeReplacement(om.Gompertz(*rows[1][1:3]), *rows[1][3:]).metrics({"age": np.linspace(1, 3, 200_000)})
    allowed = first["replacement_frequency"] + second["replacement_frequency"] <= 1.898
    assert result["totals"]["cost_rate"] == pytest.approx(first["cost_rate"] + second["cost_rate"][allowed].min(), 1e-5)


def test_a_limit_that_rules_out_only_the_very_bottom_of_a_dip():
    # The cost rate is T / 20 + 1 / T.
    model, least = om.AgeReplacement(om.Weibull(2, 10), 5, 1, on_failure="minimal-repair"), 2 / math.sqrt(20)
    found = om.solve(model, constraints={"cost_rate": {"min": least * (1 + 1e-8)}})
    assert (found.status, found.metrics["cost_rate"]) == ("optimal", pytest.approx(least * (1 + 1e-8), rel=1e-10))
