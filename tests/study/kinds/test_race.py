import pytest

import optmaint as om
from tests.known import AGE_STUDY, JIA, LAMPS


def by_solver(result):
    return {row["solver"]: row for row in result["standings"]}


def test_regret_is_the_loss_against_the_true_optimum(cli, write):
    study = write(AGE_STUDY + '[compare]\nsolvers = ["random", "auto"]\nbudget = 60\nrepeats = 6')
    result = cli("run", study, "--json").json
    assert [(each["solver"], each["case"]["repeat"]) for each in result["solutions"][5:7]] == [
        ("random", 6),
        ("auto", 1),
    ]
    for entry in result["solutions"]:
        assert entry["regret"] == pytest.approx(JIA.cost_rate(entry["decisions"]["age"]) - 0.3496678495719, abs=1e-12)
        assert entry["evaluations"] <= 60
    row, regrets = by_solver(result)["random"], [each["regret"] for each in result["solutions"][:6]]
    assert len(set(regrets)) == 6
    assert row["mean_regret_interval"][0] < row["mean_regret"] == pytest.approx(sum(regrets) / 6)
    assert (row["worst_regret"], row["solved"]) == (max(regrets), sum(each < 3.4967e-4 for each in regrets) / 6)
    means = [point["mean"] for point in result["regret_by_budget"]["random"]]
    assert means == sorted(means, reverse=True)
    assert "Trust auto" in cli("run", study).out


def test_a_lucky_draw_cannot_win():
    # Far from the optimum the noise is wild, so that is where the lowest single draws are.
    model = om.FunctionModel(lambda x, rng: x + rng.normal(0, 0.01 + 5 * x), {"x": om.Continuous(0, 1)}, noisy=True)
    result = om.compare(model, ["random"], budget=30, repeats=12, scoring=1000, options={"random": {"replications": 1}})
    for entry in result["solutions"]:
        assert entry["regret"] == pytest.approx(entry["decisions"]["x"], abs=0.2)
    assert by_solver(result)["random"]["worst_regret"] > 0.7


def test_solvers_share_their_random_streams_within_a_repeat():
    seen = []
    model = om.FunctionModel(lambda x, rng: seen.append(rng.random()) or x, {"x": om.Continuous(0, 1)}, noisy=True)
    om.compare(model, ["random", "golden-section"], budget=1, repeats=2, scoring=1)
    assert seen[0] == seen[1] != seen[2] == seen[3]


def test_a_solver_that_fails_is_a_row():
    result = om.compare(
        om.Problem(LAMPS, {"units": 15, "rule": "modified"}), ["newton", "auto"], budget=8, repeats=2, scoring=8
    )
    assert [row["solver"] for row in result["standings"]] == ["auto", "newton"]
    assert (by_solver(result)["newton"]["failed"], by_solver(result)["newton"]["mean_regret"]) == (2, None)
    assert "derivatives" in result["solutions"][0]["findings"]["error"]


def test_a_comparison_can_be_swept(cli, write):
    study = (
        AGE_STUDY + '[compare]\nsolvers = ["auto", "newton"]\nrepeats = 2\n[sweep]\n"model.cost_failure" = [100, 500]'
    )
    result = cli("run", write(study), "--json").json
    assert result["solutions"][-1]["case"] == {"model.cost_failure": 500, "repeat": 2}
    assert "With cost failure 100: Trust" in cli("run", write(study)).out


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('solvers = ["tpe-optuna"]', "compare.solvers: unknown value"),
        ('solvers = ["auto"]\nrepeats = 1000000', "compare.repeats: must be at most 10,000"),
        ('solvers = ["auto"]\nrepeat = 3', "did you mean 'repeats'"),
        ('solvers = ["secant"]\noptions.secant.x9 = 3', "compare.options.secant.x9: unknown key"),
    ],
)
def test_a_bad_race_is_refused(cli, write, keys, message):
    ran = cli("run", write(f"{AGE_STUDY}[compare]\n{keys}"))
    assert (ran.status, message in ran.err) == (2, True)


def shifted(calls=None):
    def cost(x, y, rng):
        if calls is not None:
            calls.append(x)
        return 5 + (x - 0.3) ** 2 + (y - 0.6) ** 2 + rng.normal(0, 1)

    return om.FunctionModel(cost, {"x": om.Continuous(0, 1), "y": om.Continuous(0, 1)}, noisy=True)


def true_regret(entry):
    return (entry["decisions"]["x"] - 0.3) ** 2 + (entry["decisions"]["y"] - 0.6) ** 2


def test_scoring_takes_no_more_than_it_announces(caplog):
    calls = []
    result = om.compare(shifted(calls), ["random", "auto"], budget=200, repeats=3)
    scoring = len(calls) - sum(each["evaluations"] for each in result["solutions"])
    assert 0.5 * result["scoring_evaluations"] < scoring <= result["scoring_evaluations"]
    assert f"1,200 evaluations, and scoring their answers up to {result['scoring_evaluations']:,}" in caplog.text
    # The noise is common to all policies, so paired scores see through it.
    assert [each["regret"] for each in result["solutions"]] == pytest.approx(
        list(map(true_regret, result["solutions"])), abs=1e-5
    )
    assert result["reference"]["source"] == "best found"


def test_a_solver_that_beats_the_long_search_becomes_the_reference():
    needle = {"x": 0.123, "y": 0.987}
    model = om.FunctionModel(lambda x, y: -1 if {"x": x, "y": y} == needle else x + y, shifted().variables)
    result = om.compare(model, {"auto": "auto", "oracle": lambda search: needle}, budget=30, repeats=2)
    assert (result["reference"]["decisions"], by_solver(result)["auto"]["mean_regret"]) == (needle, 1)


def test_a_known_optimum():
    keys = {"budget": 30, "repeats": 2}
    result = om.compare(shifted(), ["random"], optimum={"x": 0.3, "y": 0.6}, **keys)
    assert (result["reference"]["source"], result["reference"]["decisions"]) == ("given", {"x": 0.3, "y": 0.6})
    assert result["solutions"][0]["regret"] == pytest.approx(true_regret(result["solutions"][0]))
    result = om.compare(JIA, ["random"], optimum=0.3, **keys)
    assert result["solutions"][0]["regret"] == pytest.approx(result["solutions"][0]["metrics"]["cost_rate"] - 0.3)
    beaten = om.compare(JIA, ["random"], optimum=0.4, **keys)["reference"]
    assert (beaten["source"], "not the best" in beaten["warning"]) == ("proved", True)


def test_solved_can_be_a_share_of_the_starts_regret():
    start = {"x": 1, "y": 0}
    result = om.compare(shifted(), ["random"], budget=12, repeats=10, start=start, relative_to="start", tolerance=0.05)
    solved = [true_regret(each) <= 0.05 * 0.85 for each in result["solutions"]]
    assert 0 < result["standings"][0]["solved"] == sum(solved) / 10 < 1
