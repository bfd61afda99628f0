import numpy as np
import pytest

import optmaint as om
from optmaint.study.kinds.race.significance import differences
from optmaint.study.kinds.suite.solvability import Solvability
from tests.known import AGE_STUDY
from tests.own import BOWL, BOWL_STUDY

SUITE = '[compare]\nproblems = ["races/*.toml"]\nsolvers = ["random", "auto"]\nrepeats = 4\n'


@pytest.fixture
def races(write, tmp_path):
    (tmp_path / "races").mkdir()
    write(BOWL, "races/bowl.py")
    write(
        'name = "Bowl"\n' + BOWL_STUDY + '[compare]\nsolvers = ["newton"]\nbudget = 50\ntolerance = 1e-6',
        "races/a.toml",
    )
    write(AGE_STUDY + "[solver]\nbudget = 70", "races/age.toml")


def test_its_solvers_and_repeats_replace_the_problems_own(races, cli, write, tmp_path):
    result = cli("run", write(SUITE), "--out", "out", "--json").json
    assert (result["kind"], [(each["name"], each["budget"]) for each in result["problems"]]) == (
        "suite",
        [("Bowl", 50), ("Pump", 70)],
    )
    assert [each["case"] for each in result["solutions"][7:9]] == [
        {"problem": "Bowl", "repeat": 4},
        {"problem": "Pump", "repeat": 1},
    ]
    close = {"Bowl": 1e-6, "Pump": 3.4967e-4}
    for row in result["standings"]:
        solved = [
            each["regret"] <= close[each["case"]["problem"]]
            for each in result["solutions"]
            if each["solver"] == row["solver"]
        ]
        profile = result["profiles"][row["solver"]]
        assert row["solved"] == profile[-1]["solved"] == np.mean(solved)
        assert all(each["interval"][0] <= each["solved"] <= each["interval"][1] for each in profile)
    assert (result["standings"][0]["solver"], result["standings"][0]["solved"]) == ("auto", 1)
    assert "auto has the best profile over 2 problems" in (tmp_path / "out/report.html").read_text(encoding="utf-8")

    write(BOWL + "# changed", "races/bowl.py")
    assert "another study" in cli("run", "study.toml", "--out", "out").err
    assert cli("run", "out/study.toml", "--out", "out", "--json").json == result


def test_its_budget_replaces_theirs_and_a_sweep_makes_problems(races, write):
    write(AGE_STUDY + '[sweep]\n"model.cost_failure" = [100, 200]', "races/a.toml")
    result = om.run_study(write(SUITE + "budget = 12"))
    assert [each["budget"] for each in result["problems"]] == [12] * 3
    assert result["problems"][1]["name"] == "Pump, model.cost_failure = 200"


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (SUITE.replace("races/", "rases/"), "compare.problems: no file matches"),
        (AGE_STUDY + SUITE, "model: belongs in a problem's own file"),
        (SUITE.replace("races/*", "study"), "names no study with a [model]"),
        (SUITE.replace("races/*", "bad"), "bad.toml: model.kind: unknown value"),
    ],
)
def test_a_bad_suite_is_refused(races, cli, write, study, message):
    write('[model]\nkind = "ages"', "bad.toml")
    ran = cli("run", write(study))
    assert (ran.status, message in ran.err) == (2, True), ran.err


def test_equal_solvers_are_seldom_called_different():
    rng = np.random.default_rng(0)
    races = ({name: rng.exponential(size=12) for name in "abcd"} for _ in range(300))
    assert np.mean([any(each.significant for each in differences(race, 0)) for race in races]) < 0.07


def test_the_test_is_paired():
    shared = np.arange(8.0) * 100
    (found,) = differences({"a": shared + 1, "b": shared}, 0)
    assert (found.better, found.p_value, found.significant) == ("b", 2 / 2**8, True)


def test_the_bands_cover_the_true_share():
    rng, chances = np.random.default_rng(0), np.array([0.2, 0.5, 0.9])[:, None, None]
    found = [Solvability.of(np.repeat(rng.random((3, 30, 1)) < chances, 10, axis=2), 0) for _ in range(200)]
    assert 0.9 <= np.mean([each.area_interval[0] <= chances.mean() <= each.area_interval[1] for each in found]) <= 0.99
