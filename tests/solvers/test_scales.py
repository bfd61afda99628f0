"""The scale of a range: the one that the user names, and the one that is guessed."""

import dataclasses
import math

import numpy as np
import pytest

import optmaint as om
from optmaint.solvers.coordinates import Coordinates
from tests.known import JIA


def values_tried(variable, solver, budget=60, noisy=False):
    """Every `x` that a solver asks for, on a bowl whose bottom is the geometric middle of the range."""
    tried, middle = [], math.sqrt(variable.low * variable.high)

    def bowl(x, y, rng=None):
        tried.append(x)
        return math.log(x / middle) ** 2 + y + (rng.normal(0, 0.01) if noisy else 0)

    others = om.Continuous(0, 1) if solver in ("heuristic", "optuna-cmaes") else [0]
    function = bowl if noisy else lambda x, y: bowl(x, y)
    om.solve(om.FunctionModel(function, {"x": variable, "y": others}, noisy=noisy), solver=solver, budget=budget)
    return np.array(tried)


def sampling(search):
    while search.remaining >= 1:
        search.evaluate(search.space.sample(search.rng))


@pytest.mark.parametrize(
    "solver",
    [
        *("auto", "heuristic", "exhaustive", "scipy", "golden-section", "grid-polynomial"),
        *("random", "optuna-tpe", "optuna-cmaes", "optuna-nsga2", sampling),
    ],
)
def test_every_solver_samples_on_a_log_scale(solver):
    # The middle is 1e-6. Even draws would lie below 1e-4 once in 10,000 times, and logarithmic ones twice in three.
    tried = values_tried(om.Continuous(1e-12, 1, scale="log"), solver, budget=18 if solver == "golden-section" else 60)
    assert np.mean(tried < 1e-4) > 0.4


@pytest.mark.parametrize("solver", ["auto", "heuristic"])
def test_a_noisy_search_samples_on_a_log_scale(solver):
    assert np.mean(values_tried(om.Continuous(1e-12, 1, scale="log"), solver, noisy=True) < 1e-4) > 0.4


@pytest.mark.parametrize("solver", ["random", sampling])
def test_integers_are_drawn_on_a_log_scale(solver):
    tried = values_tried(om.Integer(1, 2000, scale="log"), solver, budget=40)
    assert tried.dtype == int
    assert np.median(tried) < 400  # that of even draws is 1,000


@pytest.mark.parametrize(
    ("variable", "quartiles"),
    [
        (om.Continuous(1e-4, 1e4, scale="log"), [1e-2, 1, 1e2]),
        (om.Continuous(1, 16, scale="log"), [2, 4, 8]),
        (om.Continuous(1, 4001, scale="linear"), [1001, 2001, 3001]),
        (om.Integer(1, 40_001, scale="linear"), [10_001, 20_001, 30_001]),
    ],
)
def test_the_space_and_the_coordinates_follow_the_scale(variable, quartiles):
    problem, positions = om.Problem(om.FunctionModel(lambda x: x, {"x": variable})), np.array([[0.25], [0.5], [0.75]])
    coordinates = Coordinates(problem)
    assert [each["x"] for each in coordinates.policies(coordinates.from_unit(positions))] == pytest.approx(quartiles)
    assert [problem.space.from_cube(each)["x"] for each in positions] == pytest.approx(quartiles)
    assert [variable.position_of(each) for each in quartiles] == pytest.approx(positions[:, 0])


def test_a_scale_is_given_in_a_table_and_kept_in_a_narrower_range():
    model = om.CommandModel(["simulate"], {"x": {"min": 1e-6, "max": 1, "scale": "log"}})
    assert model.variables["x"] == om.Continuous(1e-6, 1, scale="log") != om.Continuous(1e-6, 1)
    assert om.Problem(model, {"x": {"min": 1e-2}}).space.from_cube([0.5])["x"] == pytest.approx(0.1)
    assert om.Problem(model, {"x": om.Continuous(0.5, 1, scale="linear")}).space.from_cube([0.5])["x"] == 0.75


def test_a_built_in_model_takes_a_scale_and_keeps_its_optimum():
    problem = om.Problem(JIA, {"age": {"min": 1, "max": 1e4, "scale": "log"}})
    assert problem.space.from_cube([0.5])["age"] == pytest.approx(100)
    assert om.solve(problem).decisions == pytest.approx(om.solve(JIA).decisions)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: om.Continuous(0, 1, scale="log"), 'scale: can be "log" only if the minimum is above zero'),
        (lambda: om.Integer(1, 9, scale="logg"), "scale: unknown value 'logg'; did you mean 'log'"),
        (lambda: om.Continuous(1, math.inf, scale="log"), "scale: needs both a minimum and a maximum"),
        (lambda: om.CommandModel(["a"], {"x": {"min": -1, "max": 1, "scale": "log"}}), "variables.x.scale: can be"),
        (lambda: om.Problem(JIA, {"age": {"max": 9, "step": 1, "scale": "log"}}), "age.scale: has no effect"),
    ],
)
def test_a_scale_that_cannot_be_used_is_refused(make, message):
    with pytest.raises(om.InputError, match=message):
        make()


def test_a_range_without_a_given_scale_is_as_in_the_last_release():
    assert repr(om.Continuous(0, 1)) == "Continuous(low=0, high=1, never=False)"
    assert repr(om.Integer(1, 9, scale="log")) == "Integer(low=1, high=9, never=False, scale='log')"
    started = om.Continuous(0, math.inf, start=80)
    assert (started.scale.unit, dataclasses.replace(started, start=8).scale.unit) == (10, 1)
    assert started == om.Continuous(0, math.inf)


@pytest.mark.parametrize(
    ("size", "budget", "noisy"), [(10, 15, False), (10, 2000, False), (100, 150, False), (10, 60, True)]
)
@pytest.mark.parametrize("passes", [lambda x: x.min() > 1e-5 and x.mean() > 0.25, lambda x: np.median(x) > 0.2])
def test_a_guessed_scale_does_not_hide_a_feasible_region(size, budget, noisy, passes):
    # Over 98% of each box passes, and the constraint has no slope that could lead there.
    def plant(rng=None, **named):
        x = np.array(list(named.values()))
        return {"cost": x.sum() + (rng.normal(0, 0.1) if noisy else 0), "passes": float(passes(x))}

    ranges = {f"x{place}": om.Continuous(1e-6, 1) for place in range(size)}
    function = plant if noisy else lambda **named: plant(**named)
    model = om.FunctionModel(function, ranges, metrics=["cost", "passes"], noisy=noisy)
    assert om.solve(model, constraints={"passes": {"min": 1}}, budget=budget).status != "infeasible"


def test_a_guessed_scale_still_finds_optima_that_lie_decades_apart():
    best = {"a": 3e-5, "b": 0.02, "c": 700.0}

    def cost(**x):
        return sum(best[name] / x[name] + x[name] / best[name] for name in best)

    model = om.FunctionModel(cost, dict.fromkeys(best, om.Continuous(1e-6, 1e4)))
    assert om.solve(model, budget=200).decisions == pytest.approx(best, rel=1e-2)


@pytest.mark.parametrize("variable", [om.Continuous(1e-6, 1), om.Continuous(1e-90, 1e90), om.Integer(1, 10**6)])
def test_a_guessed_axis_is_the_mean_of_the_two_scales(variable):
    coordinates = Coordinates(om.Problem(om.FunctionModel(lambda x: x, {"x": variable})))
    low, high = variable.low, variable.high
    for x in map(variable.value, np.geomspace(low, high, 13)):
        point = coordinates.point({"x": x})
        assert point[0] == pytest.approx(2 * (x - low) / (high - low) + 2 * math.log(x / low) / math.log(high / low))
        assert coordinates.policy(point)["x"] == pytest.approx(x, rel=1e-12, abs=0)
    assert coordinates.policies(np.array([coordinates.low, coordinates.high])) == [{"x": low}, {"x": high}]
