import math
from dataclasses import dataclass

import numpy as np
import pytest

import optmaint as om
from optmaint.problem import Decision, Model
from optmaint.solvers.catalogue import SOLVERS

LINE = {"x": om.Continuous(0, 1)}


def cliff(x, y=0.5, rng=None):
    if x < 0.4:
        raise ValueError("too low")
    return math.nan if x > 0.9 else (x - 0.6) ** 2 + (y - 0.5) ** 2 + (rng.normal(0, 0.002) if rng else 0)


@pytest.mark.parametrize(
    ("solver", "noisy"),
    [*((each, False) for each in SOLVERS), *((each, True) for each in sorted({*SOLVERS} - {"secant", "newton"}))],
)
def test_every_solver_survives_them(solver, noisy):
    solution = om.solve(om.FunctionModel(cliff, LINE, noisy=noisy), solver=solver, budget=120)
    assert solution.decisions["x"] == pytest.approx(0.6, abs=0.1)
    assert solution.status == ("estimated" if noisy else "feasible")
    failed = [each for each in solution.trials if "failure" in each]
    assert all(not 0.4 <= each["x"] <= 0.9 for each in failed)
    assert bool(failed) == ("failures" in solution.findings)


@pytest.mark.parametrize("noisy", [False, True])
def test_each_is_recorded_with_its_cause_and_costs_its_budget(noisy):
    calls = []

    def counted(**point):
        calls.append(point["x"])
        return cliff(**point)

    solution = om.solve(om.FunctionModel(counted, LINE | {"y": om.Continuous(0, 1)}, noisy=noisy), budget=200)
    assert solution.decisions == pytest.approx({"x": 0.6, "y": 0.5}, abs=0.03)
    assert solution.findings["failed_evaluations"] == sum(not 0.4 <= x <= 0.9 for x in calls) > 0
    assert len(calls) - solution.evaluations == (200 if noisy else 1)  # the winner is measured again
    causes = {each["cause"] for each in solution.findings["failures"]}
    assert causes == {
        f"ValueError: too low (test_failures.py, line {cliff.__code__.co_firstlineno + 2})",
        "returned NaN for value",
    }


def test_a_design_that_always_fails_is_not_the_end():
    model = om.FunctionModel(lambda x, fuel: x / (fuel == "oil"), LINE | {"fuel": ["gas", "oil"]})
    assert om.solve(model).decisions == {"fuel": "oil", "x": 0}


def test_a_flaky_simulator():
    def flaky(x, y, rng):
        if np.random.default_rng([rng.integers(2**31), hash((x, y)) % 2**31]).random() < 0.15:
            raise OSError("lost the licence server")
        return (x - 0.6) ** 2 + (y - 0.5) ** 2 + rng.normal(0, 0.01)

    for solver in ("auto", "optuna-tpe"):
        solution = om.solve(om.FunctionModel(flaky, LINE | {"y": om.Continuous(0, 1)}, noisy=True), solver=solver)
        assert solution.decisions == pytest.approx({"x": 0.6, "y": 0.5}, abs=0.1)
        assert "leave them out" in solution.findings["warning"]


def test_a_race_of_a_model_that_never_works_stops():
    with pytest.raises(om.InputError, match=r"first 10 evaluations all failed.*ZeroDivisionError"):
        om.compare(om.FunctionModel(lambda x: 1 / 0, LINE), ["auto", "random"])


@pytest.mark.filterwarnings("ignore:Conversion of an array")
def test_a_subclass_that_fails_on_arrays_and_in_places():
    @dataclass(frozen=True)
    class Rooted(Model):
        decision_names, metric_names = ("x",), ("cost",)

        def decision(self, name, earlier):
            return Decision(om.Continuous(-1, 1), om.Continuous(-1, 1))

        def metrics(self, decisions):
            return {"cost": decisions["x"] - math.sqrt(decisions["x"])}

    result = om.run_study(Rooted())
    assert result.solutions[0].decisions["x"] == pytest.approx(0.25)
    assert "math domain error" in result.solutions[0].findings["warning"]
    assert list(om.figures(result)) == ["curve"]


def test_the_warning_of_failures_stays_beside_that_of_an_endless_range():
    def cost(x):
        if x < 3:
            raise ValueError("too small")
        return -x

    solution = om.solve(om.FunctionModel(cost, {"x": om.Continuous(0, math.inf)}), start={"x": 4}, budget=300)
    assert "of the evaluations failed" in solution.findings["warning"]
    assert "x has no bound, and seems to improve without end" in solution.findings["warning"]


def test_the_warning_of_failures_stays_beside_those_of_unmet_limits_and_of_the_baseline():
    model = om.FunctionModel(lambda x: math.sqrt(x - 0.3), {"x": om.Continuous(0, 1)})
    study = {"model": model, "constraints": {"value": {"min": 5}}, "baseline": {"x": 0.1}}
    warning = om.run_study(study | {"solver": {"name": "random", "budget": 30}}).solutions[0].findings["warning"]
    assert "of the evaluations failed" in warning
    assert "it is not proved that the limits cannot be met" in warning
    assert "the baseline's evaluation failed" in warning
