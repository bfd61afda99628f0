"""Work of version 0.2.0 is reused where it is sure to be right, and nowhere else."""

import calendar
import functools
import json
import shutil
import warnings
from pathlib import Path

import pytest

import optmaint as om
from optmaint.study.running.store import fingerprint
from tests.own import command

RELEASED = Path(__file__).parents[1] / "released/format-1-by-0.2.0"
PLANT = (
    "import json, sys\n{}\nprint(n := json.load(sys.stdin)['decisions']['n'], file=open('log', 'a'))\nprint(abs(n - 3))"
)
STUDY = '[model]\nkind = "command"\nvariables.n = [1, 2, 3, 4]\n' + command("plant.py")


@pytest.fixture(autouse=True)
def without_reports(monkeypatch):
    monkeypatch.setattr("optmaint.running.write_page", lambda result: None)


def records(path):
    return [json.loads(line) for line in path.read_text().splitlines() if line]


def rewrite(path, lines):
    path.write_text("".join(json.dumps(each) + "\n" for each in lines))


def as_by_0_2(folder):
    """Take from a folder what that version did not write."""
    run = json.loads((folder / "run.json").read_text())
    del run["code"]
    run |= {"fingerprint": fingerprint((folder / "study.toml").read_text()), "versions": {"optmaint": "0.2.0"}}
    (folder / "run.json").write_text(json.dumps(run))
    rewrite(folder / "tasks.jsonl", [each | {"version": "0.2.0"} for each in records(folder / "tasks.jsonl")])
    evaluations = records(folder / "evaluations.jsonl")
    rewrite(
        folder / "evaluations.jsonl", [{key: each[key] for key in each if key != "version"} for each in evaluations]
    )


def test_a_wrong_answer_is_done_again_once(tmp_path):
    copy = shutil.copytree(RELEASED / "false-overhaul", tmp_path / "copy")
    stored = om.load_result(copy).solutions[0].metrics["cost_rate"]
    with pytest.warns(om.InputWarning, match="done again.*overhauls"):
        resumed = om.run_study(copy / "study.toml", copy)
    assert resumed.solutions[0].metrics["cost_rate"] != pytest.approx(stored)
    tasks = (copy / "tasks.jsonl").read_bytes()
    with warnings.catch_warnings(action="error", category=om.InputWarning):
        assert om.run_study(copy / "study.toml", copy)["solutions"] == resumed["solutions"]
    assert (copy / "tasks.jsonl").read_bytes() == tasks


def test_so_is_one_from_records_that_are_now_fitted_otherwise(tmp_path):
    copy = shutil.copytree(RELEASED / "event-log", tmp_path / "copy")
    result = json.loads((copy / "result.json").read_text())
    result["fits"][0]["censored"] -= 1
    (copy / "result.json").write_text(json.dumps(result))
    with pytest.warns(om.InputWarning, match="done again.*fitted lifetimes"):
        om.run_study(copy / "study.toml", copy)
    assert records(copy / "tasks.jsonl")[-1]["version"] == om.__version__


def test_an_interruption_that_was_stored_is_the_only_evaluation_made_again(write, tmp_path):
    write(PLANT.format(""), "plant.py")
    om.run_study(write(STUDY), out := tmp_path / "out")
    as_by_0_2(out)
    failure, (task,) = {"failure": "was ended by signal 15"}, records(out / "tasks.jsonl")
    task["outcome"]["trials"][2] |= failure
    task["outcome"]["entry"]["decisions"] = {"n": 2}
    rewrite(out / "tasks.jsonl", [task])
    # The numbers are shifted, as if that version had made its calls in another order.
    evaluations = [each | {"number": each["number"] + 1} for each in records(out / "evaluations.jsonl")]
    rewrite(
        out / "evaluations.jsonl", [each | failure if each["decisions"]["n"] == 3 else each for each in evaluations]
    )
    log = write("", "log")
    with pytest.warns(om.InputWarning, match="done again.*interrupted"):
        assert om.run_study(tmp_path / "study.toml", out).solutions[0].decisions == {"n": 3}
    assert set(log.read_text().split()) == {"3"}


def test_a_module_that_it_did_not_record_may_have_changed(write, tmp_path):
    (tmp_path / "lib").mkdir()
    write("", "lib/prices.py")
    write(PLANT.format("sys.path.append('lib')\nimport prices"), "plant.py")
    om.run_study(write(STUDY), tmp_path / "out")
    as_by_0_2(tmp_path / "out")
    with pytest.raises(om.InputError, match=r"0\.2\.0 did not record the module prices"):
        om.run_study(tmp_path / "study.toml", tmp_path / "out")


def test_an_object_is_known_by_that_versions_digest_if_that_covered_it(tmp_path):
    def leap_days(since):
        return om.FunctionModel(functools.partial(calendar.leapdays, y1=since), {"y2": range(2001, 2010)})

    om.run_study(leap_days(2000), tmp_path)
    study = tmp_path / "study.toml"
    study.write_text(study.read_text().replace("from Python>", "from Python, f1ef6149b14502a0>"))  # as 0.2.0 gives it
    as_by_0_2(tmp_path)
    with pytest.raises(om.InputError, match="another study"):
        om.run_study(leap_days(1990), tmp_path)
    prices = {"a": 1}
    with pytest.raises(om.InputError, match="did not record prices"):
        om.run_study(om.FunctionModel(lambda y2: prices.setdefault("a", y2), {"y2": [1]}), tmp_path)
    for _ in range(2):
        om.run_study(leap_days(2000), tmp_path)
    assert len(records(tmp_path / "tasks.jsonl")) == 1
