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
    result = om.compare(model, ["random"], budget=30, repeats=12, scoring=1000)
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
