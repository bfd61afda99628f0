"""Results folders as each format wrote them, less the report. They are never written again."""

import json
import shutil
from pathlib import Path

import pytest

FOLDERS = sorted((Path(__file__).parent / "released").glob("format-*/*"))
STUDIES = [each for each in FOLDERS if each.name != "fit"]


def name(folder):
    return f"{folder.parent.name}-{folder.name}"


def holds(new, old):
    """Whether everything that was stored is still there. Later versions may add fields."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], each) for key, each in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == (pytest.approx(old, rel=1e-6, abs=1e-9) if isinstance(old, float) else old)


@pytest.mark.parametrize("folder", FOLDERS, ids=name)
def test_its_report_can_be_drawn(folder, cli):
    copy = Path(shutil.copytree(folder, "copy"))
    assert cli("report", copy).status == 0
    assert "image/svg+xml" in (copy / "report.html").read_text(encoding="utf-8")
    assert (copy / "result.json").read_bytes() == (folder / "result.json").read_bytes()


@pytest.mark.parametrize("folder", STUDIES, ids=name)
def test_it_resumes_to_the_same_result_and_repeats_no_work(folder, cli):
    copy = Path(shutil.copytree(folder, "copy"))
    result = cli("run", copy / "study.toml", "--out", copy, "--json").json
    assert holds(result, json.loads((folder / "result.json").read_bytes()))
    assert (copy / "tasks.jsonl").read_bytes() == (folder / "tasks.jsonl").read_bytes()
