"""Several starting policies."""

import math

import numpy as np
import pytest

import optmaint as om
from optmaint.solvers.coordinates import Coordinates
from tests.known import JIA

WELL = np.array([0.9, 0.1, 0.8, 0.2, 0.7])
# The second start is worse than the first, but lies on the slope of the deep well.
STARTS = [{"x": 0.4}, {"x": WELL + 0.02}, {"x": 0.6}]


def two_wells(x):
    """A wide bowl with a bottom of 0, and a well with a bottom of −1 that is too narrow to find by chance."""
    return min(((x - 0.4) ** 2).sum(), 600 * ((x - WELL) ** 2).sum() - 1)


WELLS = om.FunctionModel(two_wells, {"x": om.Continuous(0, 1, size=5)})


def test_the_search_descends_from_each_start():
    assert om.solve(WELLS, start=STARTS[0], budget=900).metrics["value"] == pytest.approx(0, abs=1e-6)
    assert om.solve(WELLS, start=STARTS, budget=900).metrics["value"] == pytest.approx(-1)


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize(
    "solver", ["auto", "heuristic", "surrogate", "random", "optuna-tpe", "optuna-cmaes", "optuna-nsga2"]
)
def test_every_start_is_tried(solver, noisy):
    tried, starts = [], [0.123, 0.877, 0.456]

    def bowl(x, rng=None):
        tried.append(x)
        return (x - 0.3) ** 2 + (rng.normal(0, 0.01) if noisy else 0)

    model = om.FunctionModel(bowl if noisy else lambda x: bowl(x), {"x": om.Continuous(0, 1)}, noisy=noisy)
    om.solve(model, solver=solver, start=[{"x": each} for each in starts], budget=30)
    assert [min(abs(x - each) for x in tried) for each in starts] == pytest.approx([0, 0, 0], abs=1e-9)


def test_a_noisy_search_follows_the_best_start():
    def plant(x, rng):
        return min(((x - 0.4) ** 2).sum(), 8 * ((x - WELL) ** 2).sum() - 1) + rng.normal(0, 0.01)

    model = om.FunctionModel(plant, {"x": om.Continuous(0, 1, size=5)}, noisy=True)
    assert om.solve(model, start=STARTS, budget=200).metrics["value"] < -0.9


def test_the_starts_are_whole_policies_in_order():
    model = om.FunctionModel(lambda x, y: x + y, {"x": om.Continuous(0, 4), "y": om.Continuous(0, 8)})
    problem, seen = om.Problem(model, start=[{"x": 1}, {"y": 6}]), []
    om.solve(problem, solver=lambda search: seen.append((search.start, search.starts)) or search.start)
    assert seen == [({"x": 1, "y": 4}, [{"x": 1, "y": 4}, {"x": 2, "y": 6}])]
    assert Coordinates(problem).starts.tolist() == [[1, 2], [2, 3]]
    assert (om.Problem(model).space.starts, Coordinates(om.Problem(model)).starts.shape) == ([], (0, 2))


def test_any_start_gives_an_unbounded_range_its_scale():
    model = om.FunctionModel(lambda x, n: (x - 250) ** 2 + n, {"x": om.Continuous(0, math.inf), "n": [1, 2]})
    assert om.solve(model, start=[{"n": 2}, {"x": 100}], budget=200).decisions == pytest.approx({"n": 1, "x": 250})


def test_a_study_and_a_race_take_several_starts(tmp_path):
    study = {"model": WELLS, "solver": {"start": STARTS, "budget": 900}}
    assert om.run_study(study, tmp_path).solutions[0].metrics["value"] == pytest.approx(-1)
    race = om.run_study(
        {"model": WELLS, "compare": {"solvers": ["auto"], "start": STARTS, "budget": 900, "repeats": 1}}
    )
    assert race.solutions[0].metrics["value"] == pytest.approx(-1)


def test_a_start_without_effect_is_told():
    with pytest.warns(om.InputWarning, match="start: lists 3 policies, and a budget of 2"):
        assert om.solve(WELLS, start=STARTS, budget=2).metrics["value"] == 0
    with pytest.warns(om.InputWarning, match="does not guide exhaustive"):
        om.solve(JIA, start=[{"age": 50}, {"age": 90}], solver="exhaustive")
    study = {"model": WELLS, "decisions": {"x[0]": 0.4}, "solver": {"start": STARTS[:2], "budget": 5}}
    with pytest.warns(om.InputWarning, match=r"solver.start.2.x\[0\]: has no effect"):
        om.run_study(study)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ([], "start: must be a table of decisions"),
        (80, "start: must be a table of decisions"),
        ([{"age": 50}, 80], "start.2: must be a table"),
        ([{"age": 50}, {"age": -1}], "start.2.age: must be"),
        ([{"aeg": 50}, {"age": 60}], "start.1.aeg: unknown key"),
    ],
)
def test_a_bad_start_is_named(start, message):
    with pytest.raises(om.InputError, match=message):
        om.solve(JIA, start=start)
    with pytest.raises(om.InputError, match=f"solver.{message}"):
        om.run_study({"model": JIA, "solver": {"start": start}})
