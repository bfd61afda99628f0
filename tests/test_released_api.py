"""Every name, member, argument and flag of every release still works."""

import csv
import json
import math
from pathlib import Path

import pytest

import optmaint as om
from optmaint.problem import Estimate
from tests.known import JIA, LAMPS
from tests.public_api import public_api

RECORDS = sorted((Path(__file__).parent / "released").glob("api-*.json"))
# The argument in the old place has a new name, and takes the old value. The tests below show that.
STILL_BY_POSITION = ("Result.write moved trials", "problem.Estimate.() moved luck")


def broken_calls(old, new):
    """The ways in which a call that suited the `old` parameters fails on the `new` ones, or means something else."""
    if old is None or any(each.startswith("_") and "=" not in each for each in old):
        return  # an attribute, or a constructor that needed a private argument
    if new is None:
        yield "is no longer a method"
        return
    if any(each.startswith("**") for each in new) and any(each[:1] == "*" != each[1:2] != "" for each in new):
        return  # it takes anything
    old_names, new_names = ([each.partition("=")[0] for each in its] for its in (old, new))
    by_position = old_names[: old_names.index("*")] if "*" in old_names else old_names
    for place, (name, described) in enumerate(zip(old_names, old, strict=True)):
        if name == "*" or name.startswith("_"):
            continue
        if name not in new_names:
            yield f"lost {name}"
        elif name in by_position and new_names.index(name) != place:
            yield f"moved {name}"
        elif "=" in described and described not in new:
            yield f"changed the default of {name}"
    yield from (f"needs {each}" for each in new if "=" not in each and each[0] != "*" and each not in old_names)


@pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.stem)
def test_the_api_of_a_release_is_kept(record):
    released, today = json.loads(record.read_bytes()), public_api()
    assert [name for name in released if name not in today] == []
    broken = [f"{name} {how}" for name, old in released.items() for how in broken_calls(old, today[name])]
    assert [each for each in broken if each not in STILL_BY_POSITION] == []


@pytest.mark.parametrize(
    ("new", "fault"),
    [
        (["a", "*", "c=2"], "lost b"),
        (["b=1", "a=0", "*", "c=2"], "moved a"),
        (["a", "*", "b=1", "c=2"], "moved b"),
        (["a", "b=3", "*", "c=2"], "changed the default of b"),
        (["a", "b=1", "*", "c=2", "d"], "needs d"),
        (["a", "b=1", "d=0", "*", "e=0", "c=2"], None),
    ],
)
def test_the_comparison_sees_each_kind_of_break(new, fault):
    assert next(broken_calls(["a", "b=1", "*", "c=2"], new), None) == fault


@pytest.mark.parametrize("by_keyword", [False, True])
def test_a_result_writes_itself(by_keyword, tmp_path):
    result, trials = om.run_study(JIA), [{"evaluations": 1, "age": 90.0}, {"evaluations": 2, "age": 110.0}]
    result.write(tmp_path, trials=trials) if by_keyword else result.write(tmp_path, trials)
    assert om.load_result(tmp_path).solutions == result.solutions
    assert [row["age"] for row in csv.DictReader((tmp_path / "trials.csv").open())] == ["90.0", "110.0"]
    assert om.write_report(tmp_path).is_file()


def test_an_estimate_takes_its_luck_by_position_or_by_name():
    tables = {"cost": 1.0}, {"cost": 0.1}
    for estimate in (Estimate(*tables, {"cost": [0.2]}), Estimate(*tables, luck={"cost": [0.2]})):
        assert (estimate.luck, estimate.to_dict()) == ({"cost": [0.2]}, {"metrics": tables[0], "stderr": tables[1]})


def test_a_problem_shows_its_space_as_in_the_first_release():
    problem = om.Problem(LAMPS, {"units": [14, 15], "rule": ["complete", "modified"]})
    assert problem.requests == {"units": [14, 15], "rule": ["complete", "modified"]}
    assert (problem.searched_names, problem.only_policy) == (["units", "rule", "threshold"], None)
    assert [(each.fixed["units"], list(each.free)) for each in problem.branches] == [
        (14, []),
        (14, ["threshold"]),
        (15, []),
        (15, ["threshold"]),
    ]
    assert problem.first_branch == problem.some_branches[0] == next(problem.iterate_branches({}))
    assert problem.next_variable({}) == ("units", problem.variable("units", {})) == ("units", om.Choice([14, 15]))
    assert (problem.branch_at({}), problem.continuous_count) == (None, 0)
    assert problem.branch_of(problem.branches[1].fixed | {"threshold": 3.0}) == problem.branches[1]


def test_a_problem_knows_when_shorter_is_always_better():
    costs = om.Problem(JIA)
    failures = costs.aiming_at(om.Problem(JIA, minimize="failure_frequency").objectives, [])
    shortest = {"age": costs.variable("age", {}).low}
    assert [each.ends_at_the_shortest(shortest) for each in (costs, failures)] == [None, "age"]
    assert failures.ends_at_the_shortest({"age": math.inf}) is None


def test_a_range_gives_the_fraction_of_a_number():
    assert om.Continuous(2, 10).fraction_of(4) == om.Integer(0, 8).fraction_of(2) == pytest.approx(0.25)
