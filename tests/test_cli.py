import json
import subprocess
import sys

import pytest

from tests.known import AGE_STUDY, STUDIES


def test_the_light_standards(cli):
    (solution,) = cli("run", STUDIES / "lamps.toml", "--json").json["solutions"]
    assert solution["status"] == "estimated"
    threshold = pytest.approx(3.07, abs=0.06)
    assert solution["decisions"] == {
        "units": 15,
        "trigger": 4,
        "rule": "modified",
        "standby": "hot",
        "threshold": threshold,
    }
    assert solution["metrics"]["cost_rate"] == pytest.approx(57_290, abs=12)
    assert 0 < solution["stderr"]["cost_rate"] <= 2e-4 * 57_290


def test_init_then_run(cli, tmp_path):
    assert cli("init", "d").status == 0
    (tmp_path / "d/lamps.toml").write_text(AGE_STUDY)
    assert "Kept your own" in cli("init", "d").err
    ran = cli("run", "d/lamps.toml")
    assert "Replace the unit at age 114.6, or at failure" in ran.out
    assert "81%" in ran.out


def test_the_results_folder(cli, write, tmp_path):
    result = cli("run", write(AGE_STUDY), "--json", "--out", "out", "--seed", 7, "--set", "model.lifetime.shape=1").json
    assert result == json.loads((tmp_path / "out/result.json").read_text())
    assert (result["format"], result["solutions"][0]["decisions"]) == (1, {"age": "never"})
    run = json.loads((tmp_path / "out/run.json").read_text())
    assert (run["seed"], "numpy" in run["versions"]) == (7, True)
    assert "never" in (tmp_path / "out/solutions.csv").read_text()
    assert "cost_rate" in (tmp_path / "out/trials.csv").read_text()
    assert cli("run", "out/study.toml", "--json").json == result


def test_a_sweep(cli, write):
    sweep = '[sweep]\n"model.cost_failure" = [30, 500]\nmodel.lifetime.scale = [300, 3]'
    solutions = cli("run", write(AGE_STUDY + sweep), "--json").json["solutions"]
    assert solutions[3]["case"] == {"model.cost_failure": 500, "model.lifetime.scale": 3}
    assert [each["decisions"]["age"] for each in solutions] == [
        "never",
        "never",
        pytest.approx(114.637742),
        pytest.approx(1.14637742),
    ]


def test_another_studys_results_are_never_overwritten_silently(cli, write, tmp_path):
    study, other = write(AGE_STUDY), ("--set", "model.cost_failure=600")
    cli("run", study, "--out", "out")
    before = (tmp_path / "out/result.json").read_text()
    refused = cli("run", study, "--out", "out", *other)
    assert (refused.status, "another study" in refused.err) == (2, True)
    assert (tmp_path / "out/result.json").read_text() == before
    assert cli("run", study, "--out", "out", *other, "--overwrite").status == 0
    assert (tmp_path / "out/result.json").read_text() != before

    assert cli("run", study).err.endswith("study-results\n")
    assert cli("run", study, *other).err.endswith("study-results-2\n")
    assert cli("run", study).err.endswith("study-results\n")


def test_a_users_own_folder_is_not_written_over(cli, write):
    ran = cli("run", write(AGE_STUDY), "--out", ".", "--overwrite")
    assert (ran.status, "its own study.toml" in ran.err) == (2, True)


def test_no_feasible_solution_is_status_3(cli, write):
    ran = cli("run", write(AGE_STUDY + "[constraints]\ncost_rate = { max = 0.1 }"), "--json")
    assert (ran.status, json.loads(ran.out)["solutions"][0]["status"]) == (3, "infeasible")
    assert "cost_rate ≤ 0.1" in ran.err


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("model.cost_vist=3", "model.cost_vist: unknown key; did you mean 'cost_visit'?"),
        ("model.cost_visit=-3", "model.cost_visit: must be at least 0, not -3"),
        ("model.cost_visit=true", "model.cost_visit: must be a number"),
        ("model.cost_visit=nan", "model.cost_visit: must be a finite number"),
        ("model.kind=mfailure", "model.kind: unknown value 'mfailure'; did you mean 'm-failure'?"),
        ("model.lifetime.limt=5", "model.lifetime.limt: unknown key; did you mean 'limit'?"),
        ('model.lifetime={distribution="piecewise-linear",ages=[1,2,3],cdf=[0.5,0.4,1]}', "model.lifetime.cdf: falls"),
        ("decisions.units=11", "decisions.units: must be at least required (12), not 11"),
        ("decisions.units=13.5", "decisions.units: must be a whole number"),
        ("decisions.units={min=12,max=100000}", "decisions.units.max: must be at most 500"),
        ("decisions.units={min=17,max=12}", "decisions.units: the range is empty"),
        ("decisions.rule=modifed", "decisions.rule: unknown value 'modifed'; did you mean 'modified'?"),
        ("decisions.treshold=3", "did you mean 'threshold'?"),
        ("decisions={}", "decisions.units: must be given"),
        ("minimise=cost_rate", "minimise: unknown key; did you mean 'minimize'?"),
        ("minimize=cost", "minimize: unknown value 'cost'"),
        ("constraints.energy_rate=5", "constraints.energy_rate: must be { max"),
        ("solver.budjet=5", "solver.budjet: unknown key; did you mean 'budget'?"),
        ("solver.name=exaustive", "did you mean 'exhaustive'?"),
        ("simulation.precision=1e-12", "simulation.precision: must be at least 1e-06"),
        ("simulation.horizn=5", "simulation.horizn: unknown key; did you mean 'horizon'?"),
        ("seed=-1", "seed: must be at least 0"),
        ("sweep.cost_visit=[1,2]", "did you mean 'model.cost_visit'?"),
        ("sweep.model.cost_visit=[1,-2]", "model.cost_visit = -2: model.cost_visit: must be at least 0"),
        ("baseline={ rule = 'complete' }", "baseline.units: must be given"),
    ],
)
def test_bad_input_names_the_file_the_key_and_the_cause(cli, tmp_path, assignment, message):
    ran = cli("run", STUDIES / "lamps.toml", "--set", assignment)
    assert (ran.status, ran.out) == (2, "")
    assert "lamps.toml: " in ran.err
    assert message in ran.err
    assert not list(tmp_path.iterdir())


def test_a_missing_or_broken_file(cli, write):
    assert "nowhere.toml: cannot be read" in cli("run", "nowhere.toml").err
    assert "line 1" in cli("run", write("name = x\n")).err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_study_as_windows_saves_it(cli, write, encoding):
    study = write(AGE_STUDY.replace("Pump", "Pompe à eau").replace("\n", "\r\n").encode(encoding))
    assert cli("run", study, "--json").json["name"] == "Pompe à eau"


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [(["run", str(STUDIES / "papers/jia-1.toml")], "numba"), (["--help"], "numpy")],
)
def test_heavy_libraries_load_only_when_needed(tmp_path, arguments, absent):
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "optmaint", *arguments], cwd=tmp_path, capture_output=True, text=True
    )
    assert (ran.returncode, "typer" in ran.stderr, absent in ran.stderr) == (0, True, False)
