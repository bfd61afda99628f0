"""Results folders as each release wrote them, less the report. They are never written again.

Those named "half" were killed on the way.
"""

import json
import shutil
import tomllib
from pathlib import Path

import pytest

import optmaint as om

FOLDERS = sorted((Path(__file__).parent / "released").glob("format-*/*"))
FINISHED = [each for each in FOLDERS if (each / "result.json").exists()]
# Format 1 cannot tell which case the work of the one belongs to, and stored a false claim in the other.
DONE_AGAIN = ("reordered", "false-")
STUDIES = [each for each in FINISHED if each.name != "mixed-fleet" and not each.name.startswith(DONE_AGAIN)]
STUDIES = [each for each in STUDIES if each.name not in ("fit", "fit-by-part")]
# Other studies of these kinds had wrong answers, so their work is not reused either.
CORRECTED = ("front", "swept-front", "degradation", "inspection", "overhaul", "pyomo-front", "system", "tested-system")
FORMAT_1, BY_0_2 = (Path(__file__).parent / "released" / each for each in ("format-1", "format-1-by-0.2.0"))


def name(folder):
    return f"{folder.parent.name}-{folder.name}"


def holds(new, old):
    """Whether everything that was stored is still there. Later versions may add fields."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], each) for key, each in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == (pytest.approx(old, rel=1e-6, abs=1e-9) if isinstance(old, float) else old)


@pytest.mark.parametrize("folder", FINISHED, ids=name)
def test_its_report_can_be_drawn(folder, cli):
    copy = Path(shutil.copytree(folder, "copy"))
    assert cli("report", copy).status == 0
    had_figures = not (folder / ".written").exists() or "figures/" in (folder / ".written").read_text()
    assert ("image/svg+xml" in (copy / "report.html").read_text(encoding="utf-8")) == had_figures
    assert (copy / "result.json").read_bytes() == (folder / "result.json").read_bytes()


@pytest.mark.parametrize("folder", STUDIES, ids=name)
def test_it_resumes_to_the_same_result_and_repeats_no_work(folder, cli):
    copy = Path(shutil.copytree(folder, "copy"))
    ran = cli("run", copy / "study.toml", "--out", copy, "--json")
    is_corrected = folder.name in CORRECTED or folder == BY_0_2 / "fleet"  # which has a range under a limit
    stored = json.loads((folder / "result.json").read_bytes())
    if is_corrected:  # today's search may take another way to the same answer
        answers = [{key: each[key] for key in ("status", "decisions", "metrics")} for each in stored["solutions"]]
        stored = {"solutions": answers}
    assert holds(ran.json, stored)
    assert ("done again" in ran.err) == is_corrected
    if is_corrected:
        assert (copy / "tasks.jsonl").stat().st_size > (folder / "tasks.jsonl").stat().st_size
    else:
        assert tasks(copy) == tasks(folder)


def tasks(folder):
    """Format 1 did not store a fleet's allocation, so that is new."""
    return [
        line for line in (folder / "tasks.jsonl").read_bytes().splitlines() if b'allocation", "outcome"' not in line
    ]


@pytest.mark.parametrize("kind", ["sweep", "race", "front", "fleet"])
def test_a_half_finished_one_does_only_the_rest(kind, cli):
    half, whole = FORMAT_1 / f"half-{kind}", FORMAT_1 / ("switches" if kind == "sweep" else f"swept-{kind}")
    copy = Path(shutil.copytree(half, "copy"))
    result = cli("run", copy / "study.toml", "--out", copy, "--json").json
    expected = json.loads((whole / "result.json").read_bytes())["solutions"]
    assert holds(result["solutions"], expected)
    # This fleet's rows are now arrays, which leave no task.
    count = len(tasks(half if kind == "fleet" else whole)) + len(tasks(half)) * (kind in CORRECTED)
    assert (tasks(copy)[:3], len(tasks(copy))) == (tasks(half), count)


def test_stored_work_goes_to_no_wrong_row_now_that_some_rows_are_arrays(cli):
    copy = Path(shutil.copytree(FORMAT_1 / "mixed-fleet", "copy"))
    expected = [each["decisions"] for each in json.loads((copy / "result.json").read_bytes())["solutions"]]
    result = cli("run", copy / "study.toml", "--out", copy, "--json").json
    assert holds([each["decisions"] for each in result["solutions"]], expected)


@pytest.mark.parametrize("stored", ["reordered", "half-reordered"])
@pytest.mark.parametrize("first", ["model.lifetime", "model.cost_failure"])
def test_a_reordered_sweep_resumes_rightly_in_either_order(stored, first, tmp_path):
    copy = shutil.copytree(FORMAT_1 / stored, tmp_path / "copy")
    keys = tomllib.loads((copy / "study.toml").read_text())
    keys["sweep"] = {first: keys["sweep"][first]} | keys["sweep"]
    with pytest.warns(om.InputWarning, match="done again"):
        resumed = om.run_study(keys, copy)
    assert resumed["solutions"] == om.run_study(keys)["solutions"]


def test_a_false_claim_is_not_served_again(cli):
    copy = Path(shutil.copytree(FORMAT_1 / "false-claim", "copy"))
    assert om.load_result(copy).solutions[0].metrics["cost_rate"] == pytest.approx(211.83, abs=0.01)
    (entry,) = cli("run", copy / "study.toml", "--out", copy, "--json").json["solutions"]
    assert entry["metrics"]["cost_rate"] == pytest.approx(63.284, abs=1e-3)


def test_a_half_finished_function_keeps_its_evaluations(cli):
    half, copy = BY_0_2 / "half-function", Path(shutil.copytree(BY_0_2 / "half-function", "copy"))
    result = cli("run", copy / "study.toml", "--out", copy, "--json").json
    assert holds(result["solutions"], json.loads((BY_0_2 / "function/result.json").read_bytes())["solutions"])
    before, after = ((each / "evaluations.jsonl").read_text().strip().splitlines() for each in (half, copy))
    assert after[: len(before)] == before
    kept = [json.loads(line)["decisions"] for line in before]
    assert [each for each in kept if each in (json.loads(line)["decisions"] for line in after[len(before) :])] == []
