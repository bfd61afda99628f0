import math

import numpy as np
import pytest

import optmaint as om
from tests.known import DOHI, LAMPS

SPACE = om.Problem(LAMPS, {"units": [11, 13, 14], "rule": ["complete", "modified"]}).space


def test_it_maps_names_to_variables():
    assert list(SPACE) == ["units", "trigger", "rule", "standby", "threshold"]
    assert (SPACE["units"], SPACE.searched) == (om.Choice([13, 14]), ["units", "rule", "threshold"])


def test_its_designs_can_be_enumerated():
    assert [(each["units"], each["trigger"], each["rule"]) for each in SPACE.designs()] == [
        (units, units - 11, rule) for units in (13, 14) for rule in ("complete", "modified")
    ]


def test_the_corners_of_the_cube():
    assert SPACE.from_cube([0, 0, 0]) == {"units": 13, "trigger": 2, "rule": "complete", "standby": "hot"}
    assert SPACE.from_cube([1, 1, 1])["threshold"] == math.inf


def test_samples_cover_a_conditional_space_and_keep_within_it():
    space, rng = om.Problem(DOHI, {"opportunity_age": range(5), "age": range(1, 4)}).space, np.random.default_rng(0)
    drawn = {tuple(space.sample(rng).values()) for _ in range(300)}
    assert drawn == {(start, age) for age in range(1, 4) for start in range(age)}


def test_auto_takes_a_space_with_too_many_designs_to_enumerate():
    def cost(x, **counts):
        return (x - 0.3) ** 2 + sum((count - place) ** 2 for place, count in enumerate(counts.values(), 2))

    model = om.FunctionModel(cost, {"x": om.Continuous(0, 1)} | {name: om.Integer(1, 10) for name in "abcde"})
    solution = om.solve(model)
    assert solution.decisions == {"a": 2, "b": 3, "c": 4, "d": 5, "e": 6, "x": pytest.approx(0.3, abs=1e-4)}
    assert (solution.status, solution.evaluations <= 20_000) == ("feasible", True)
    with pytest.raises(om.InputError, match="more than 20,000 combinations"):
        om.solve(model, solver="exhaustive")
