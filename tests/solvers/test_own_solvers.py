import math

import optuna
import pytest

import optmaint as om
from tests.known import JIA, LAMPS
from tests.own import WALK

exec(WALK, found := {})
walk = found["walk"]
SQUARE = {"x": om.Continuous(0, 1), "y": om.Continuous(0, 1)}
BOWL = om.FunctionModel(lambda x, y: (x - 0.3) ** 2 + (y - 0.6) ** 2, SQUARE, metrics=["cost"])


def test_a_function_is_a_solver():
    solution = om.solve(BOWL, solver=walk, budget=300)
    assert (solution.solver, solution.status, solution.evaluations) == ("walk", "feasible", 300)
    assert solution.metrics["cost"] == min(each["cost"] for each in solution.trials) < 0.01


def test_it_ends_even_where_evaluations_are_free():
    assert om.solve(om.FunctionModel(lambda n: -n, {"n": [1, 2]}, metrics=["cost"]), solver=walk).decisions == {"n": 2}


def test_the_budget_stops_it_at_its_last_recommendation():
    def endless(search, step=0.1):
        search.recommend({"x": step, "y": 1})
        while True:
            search.evaluate(search.space.sample(search.rng))

    solution = om.solve(BOWL, solver=endless, budget=9, options={"step": 0.25})
    assert (solution.decisions, solution.evaluations) == ({"x": 0.25, "y": 1}, 9)


def test_it_can_take_a_simulated_model_and_its_start():
    def timid(search):
        assert search.evaluate(search.start, replications=3).stderr["cost_rate"] > 0
        return search.start

    start = {"units": 15, "rule": "modified", "threshold": 3.0}
    solution = om.solve(LAMPS, {"units": [14, 15]}, solver=timid, start=start, precision=0.01)
    assert (solution.decisions.items() >= start.items(), solution.evaluations) == (True, 3)


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        (lambda search: {"x": 2, "y": 0}, "x: must be at most 1"),
        (lambda search: search.evaluate({"x": 0}), "y: is missing"),
        (lambda search: None, "returned no policy"),
        (lambda search: search.evalute, r"AttributeError.*test_own_solvers.py, line"),
        (optuna.samplers.GridSampler, "GridSampler raised TypeError"),
        (3, "must be a solver's name, a function"),
    ],
)
def test_its_mistakes_are_named(solver, message):
    with pytest.raises(om.InputError, match=message):
        om.solve(BOWL, solver=solver)


@pytest.mark.parametrize(
    "sampler", [optuna.samplers.QMCSampler, "optuna.samplers:CmaEsSampler", optuna.samplers.TPESampler(seed=1)]
)
def test_any_sampler(sampler):
    first, again = (om.solve(BOWL, solver=sampler, budget=64, seed=3) for _ in range(2))
    assert first == again
    assert (first != om.solve(BOWL, solver=sampler, budget=64, seed=4)) == (sampler is not optuna.samplers.QMCSampler)
    assert first.metrics["cost"] < 0.01


def test_a_sampler_that_ends_by_itself():
    model = om.FunctionModel(lambda a, b: abs(a - 2) + len(b), {"a": range(4), "b": ["x", "yy"]})
    solution = om.solve(model, solver=optuna.samplers.BruteForceSampler)
    assert (solution.decisions, solution.evaluations) == ({"b": "x", "a": 2}, 8)


def test_a_race_names_them_and_runs_them_on_workers():
    solvers = {
        "my/walk": walk,
        "Sobol": optuna.samplers.QMCSampler,
        "short": "optuna-tpe",
        "broken": lambda search: 1 / 0,
    }
    keys = {"budget": 16, "repeats": 2, "options": {"short": {"startup_trials": 3}, "Sobol": {"scramble": True}}}
    result = om.compare(BOWL, solvers, workers=2, **keys)
    assert {row["solver"]: row["failed"] for row in result["standings"]} == dict.fromkeys(solvers, 0) | {"broken": 2}
    assert result["solutions"][:6] == om.compare(BOWL, solvers, **keys)["solutions"][:6]
    assert "ZeroDivisionError" in result["solutions"][6]["findings"]["error"]


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("solver", ["auto", "optuna-tpe", "optuna-cmaes", "random"])
def test_a_search_begins_at_the_start_and_needs_no_bounds(solver, noisy):
    calls = []

    def cost(x, y, n, rng=None):
        calls.append((x, y, n))
        return (x - 9) ** 2 / 10 + (y + 3) ** 2 + abs(n - 7) + (rng.normal(0, 0.1) if noisy else 0)

    ranges = {"x": om.Continuous(0, math.inf), "y": om.Continuous(-math.inf, math.inf), "n": om.Integer(1, math.inf)}
    model = om.FunctionModel(cost, ranges, noisy=noisy)
    solution = om.solve(model, solver=solver, start={"x": 2, "y": 1, "n": 3}, budget=200)
    assert calls[0] == pytest.approx((2, 1, 3))
    assert all(x >= 0 and n >= 1 and type(n) is int for x, _, n in calls)
    assert solution.metrics["value"] < (0.1 if solver == "auto" else 8)  # from 25


def test_an_optimum_far_beyond_the_start():
    model = om.FunctionModel(lambda x: math.log(x / 3e7) ** 2, {"x": om.Continuous(1e-3, math.inf)})
    assert om.solve(model, start={"x": 1}).decisions["x"] == pytest.approx(3e7, rel=1e-4)
    endless = om.FunctionModel(lambda x: -x, model.variables)
    assert "without end" in om.solve(endless, start={"x": 1}).findings["warning"]


def test_a_bad_start_is_named():
    with pytest.raises(om.InputError, match=r"start\.x: must be at most 1"):
        om.solve(BOWL, start={"x": 3})
    with pytest.raises(om.InputError, match="start: x has no bound on a side"):
        om.solve(om.FunctionModel(abs, {"x": om.Continuous(0, math.inf)}))


def test_a_start_leaves_a_proof_as_it_is():
    solution = om.solve(JIA, start={"age": 20})
    assert (solution.status, solution.decisions["age"]) == ("optimal", pytest.approx(114.64, abs=0.01))
