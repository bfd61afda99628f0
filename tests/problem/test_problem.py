import math

import pytest

import optmaint as om
from optmaint.solvers.branches import branches_of
from tests.known import JIA, LAMPS


def test_inactive_decisions_are_neither_searched_nor_reported():
    problem = om.Problem(LAMPS, {"units": 15, "rule": ["complete", "modified"], "threshold": {"min": 1, "max": 4}})
    assert [list(branch.free) for branch in branches_of(problem)] == [[], ["threshold"]]
    assert om.solve(LAMPS, {"units": 15, "rule": "complete", "threshold": 3}).decisions == {
        "units": 15,
        "trigger": 4,
        "rule": "complete",
        "standby": "hot",
    }


def test_combinations_that_the_model_cannot_take_are_skipped():
    problem = om.Problem(LAMPS, {"units": range(10, 14), "trigger": [1, 2], "rule": "complete"})
    assert [(each.fixed["units"], each.fixed["trigger"]) for each in branches_of(problem)] == [
        (12, 1),
        (13, 1),
        (13, 2),
    ]


@pytest.mark.parametrize(
    ("request_", "age", "status"),
    [
        (100, 100, "evaluated"),
        ("never", math.inf, "evaluated"),
        ([50, 120, "never"], 120, "optimal"),
        ({"min": 0, "max": 90}, 90, "optimal"),
        ({"min": 200}, 200, "optimal"),
        ({"min": 10, "max": 1e9}, 114.637742, "optimal"),
        ({"max": 300, "step": 25}, 125, "optimal"),
        (om.Continuous(10, 100), 100, "optimal"),
    ],
)
def test_ways_to_ask_for_a_decision(request_, age, status):
    solution = om.solve(JIA, {"age": request_})
    assert (solution.decisions["age"], solution.status) == (pytest.approx(age), status)


def test_a_closed_range_leaves_never_out():
    solution = om.solve(om.AgeReplacement(om.Exponential(1), 5, 1), {"age": {"min": 1, "max": 3}})
    assert solution.decisions["age"] == 3


def test_a_constraint_is_met_at_its_edge():
    solution = om.solve(JIA, constraints={"failure_frequency": {"max": 1e-4}})
    assert solution.metrics["failure_frequency"] == pytest.approx(1e-4, rel=1e-9)


def test_a_window_narrower_than_the_grid_is_found():
    solution = om.solve(JIA, constraints={"visit_frequency": {"min": 0.005, "max": 0.005001}})
    assert (solution.status, solution.metrics["visit_frequency"]) == ("optimal", pytest.approx(0.005001))


def test_an_impossible_constraint_gives_the_nearest_miss():
    solution = om.solve(JIA, constraints={"visit_frequency": {"max": 1e-3}})
    assert (solution.status, solution.decisions["age"]) == ("infeasible", math.inf)


def test_a_solution_prints_and_turns_into_a_frame():
    solution = om.solve(JIA)
    assert "Replace the unit at age 114.6" in str(solution)
    assert solution.to_frame().loc[0, "age"] == solution.decisions["age"]
