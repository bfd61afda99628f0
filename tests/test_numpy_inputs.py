"""NumPy's scalars and arrays, and ranges, serve wherever a number or a list does."""

import json

import numpy as np
import pandas as pd
import pytest

import optmaint as om
from tests.known import JIA

SCALARS = [np.uint8, np.int64, np.float32, np.longdouble, np.array]
LISTS = [np.array, pd.Series, lambda values: [np.array(values)[place] for place in range(len(values))]]


def models(n):
    life = om.Weibull(n(3), n(200))
    part = om.Component(n(1) if n is np.int64 else "1", om.Normal(n(200), n(30)), n(250), n(200))
    yield om.AgeReplacement(life, n(250), n(200), n(0)), {"age": {"min": n(100), "max": n(250), "step": n(50)}}
    yield om.BlockReplacement(om.Gamma(n(2), n(200)), n(250), n(20), n(200), om.Exponential(n(100))), {}
    yield om.OpportunisticReplacement(om.Uniform(n(2), n(9)), n(1), n(250), n(100), n(90)), {"opportunity_age": n(3)}
    yield (
        om.MFailureReplacement(life, n(2), n(200), n(200), n(200)),
        {"units": om.Integer(n(2), n(4)), "rule": "complete"},
    )
    yield om.ComponentGroup([part], n(200)), {"interval": om.Continuous(n(100), n(250))}
    yield (
        om.RedundancyAllocation([{"subsystem": 1, "choice": 1, "reliability": 0.5, "cost": n(200)}], n(3), np.True_),
        {},
    )


@pytest.mark.parametrize("number", SCALARS)
def test_scalars_in_models(number):
    for given, plain in zip(models(number), models(int), strict=True):
        found = om.solve(*given, seed=number(1), budget=number(250) if given[1] else None).to_dict()
        assert json.dumps(found) == json.dumps(om.solve(*plain, seed=1, budget=250 if plain[1] else None).to_dict())


@pytest.mark.parametrize("listed", LISTS)
def test_lists_in_models_and_problems(listed):
    assert om.PiecewiseLinear(listed([1, 2]), listed([0.5, 1])).cdf(1.5) == 0.75
    order = ["opportunity", "failure", "preventive"]
    assert om.OpportunisticReplacement(om.Discrete(listed([0.5, 0.5])), 0.1, 5, 1, 1, listed(order)).priority == tuple(
        order
    )
    for ages in (listed([60, 120]), om.Choice(listed([60, 120]))):
        front = om.pareto_front(JIA, {"age": ages}, minimize=listed(["cost_rate", "failure_frequency"]))
        assert [each.decisions["age"] for each in front.solutions] == [120, 60]
    best = om.solve(om.FunctionModel(lambda n: abs(n - 4), {"n": listed([1, 4, 9])})).decisions["n"]
    assert (best, type(best)) == (4, int)
    race = om.compare(
        JIA, listed(["auto", "random"]), budget=np.int64(9), repeats=np.int8(2), seed=np.int64(1), workers=np.int64(1)
    )
    assert len(json.loads("".join(race.json_pieces()))["solutions"]) == 4


@pytest.mark.parametrize("listed", [*LISTS, lambda values: range(values[0], values[-1] + 1, values[1] - values[0])])
def test_a_study_from_python_is_the_same_study(listed, tmp_path):
    def study(listed, number):
        life = {"distribution": "piecewise-linear", "ages": listed([100, 200]), "cdf": [number(0), number(1)]}
        return {
            "seed": number(3),
            "model": {"kind": "age", "lifetime": life, "cost_failure": 1, "cost_preventive": number(30)},
            "decisions": {"age": listed([50, 100, 150])},
            "sweep": {"model.cost_failure": listed([100, 500])},
        }

    found = om.run_study(study(listed, np.int32), tmp_path, values={"solver.budget": np.int64(9)})
    assert found["solutions"] == om.run_study(study(list, int), tmp_path, values={"solver.budget": 9})["solutions"]


def test_fits_and_registers():
    records = {"time": np.array([4, 6, 7, 9]), "state": np.array([1, 1, 0, 1])}
    fitted = om.fit(records, status="state", failed=np.int64(1), shape=np.float32(2))
    assert fitted.lifetime.scale == pytest.approx(np.sqrt((16 + 36 + 49 + 81) / 3))
    found = om.solve_register(
        {"shape": range(4, 6), "scale": np.array([300, 100])}, cost_failure=np.int64(500), cost_preventive=np.uint8(30)
    )
    assert found["age"][0] == pytest.approx(114.6377, abs=1e-4)


def test_a_series_serves_as_a_table_of_keys():
    assert om.solve(JIA, pd.Series({"age": 100})).decisions == {"age": 100}
