"""Only what optmaint wrote is ever removed, and stored work stays with its own case."""

import shutil
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import optmaint as om
from tests.known import AGE_STUDY, ROOT

OLD = ROOT / "tests/released/format-1/with-figures"


def files(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()} - {".lock", ".written"}


@pytest.mark.parametrize("written_by", ["this version", "format 1"])
def test_overwrite_removes_our_files_and_none_of_the_users(cli, write, written_by):
    out = Path("out")
    if written_by == "format 1":
        shutil.copytree(OLD, out)
    else:
        assert cli("run", OLD / "study.toml", "--out", out).status == 0
    assert {"figures/sweep.png", "optuna/case-2.log"} < files(out)
    for name in ("notes.txt", "forecast.csv", "inputs/mine.csv", "inputs/0123456789ab-x.csv", "optuna/mine.log"):
        (out / name).write_text("mine")
    shutil.copy(out / "figures/sweep.svg", out / "figures/for the talk.svg")
    shutil.copytree(out / "inputs", out / "inputs/backup")
    for suffix in ("png", "svg"):
        Figure().savefig(out / f"figures/front.{suffix}")
    mine = {name: (out / name).read_bytes() for name in files(out) - files(OLD) - {"report.html"}}

    assert cli("run", write(AGE_STUDY), "--out", "fresh").status == 0
    assert cli("run", "study.toml", "--out", out, "--overwrite").status == 0
    assert files(out) == files(Path("fresh")) | mine.keys()
    assert all((out / name).read_bytes() == content for name, content in mine.items())


def test_a_users_file_with_a_name_that_the_results_need_is_set_aside(cli, write):
    cli("run", OLD / "study.toml", "--out", "out")
    Path("out/figures/curve.png").write_text("mine")
    assert "curve-yours.png" in cli("run", write(AGE_STUDY), "--out", "out", "--overwrite").err
    cli("run", "study.toml", "--out", "out", "--overwrite")
    assert Path("out/figures/curve-yours.png").read_text() == "mine"


TABLES = [
    {"distribution": "piecewise-linear", "ages": [size, 2 * size, 3 * size], "cdf": [0.01, 0.1, 1]}
    for size in (10, 900)
]


@pytest.mark.parametrize(
    "more",
    [
        {"switches": True},
        {"minimize": ["cost_rate", "visit_frequency"], "solver": {"points": 4}},
        {"compare": {"solvers": ["golden-section"], "repeats": 1}},
    ],
    ids=["sweep", "front", "race"],
)
def test_stored_work_stays_with_its_case_in_any_order_of_the_axes(more, tmp_path):
    sweep = {"model.lifetime": TABLES, "model.cost_failure": [20, 2000]}
    study = {"model": {"kind": "age", "cost_preventive": 30}, "sweep": sweep, **more}
    first = om.run_study(study, tmp_path)["solutions"]
    done = (tmp_path / "tasks.jsonl").read_bytes()
    assert om.run_study(tmp_path / "study.toml", tmp_path)["solutions"] == first
    assert (tmp_path / "tasks.jsonl").read_bytes() == done

    turned = study | {"sweep": dict(reversed(sweep.items()))}
    assert om.run_study(turned, tmp_path)["solutions"] == om.run_study(turned)["solutions"]


def test_a_stored_study_or_input_that_the_user_changed_is_kept(cli):
    cli("run", OLD / "study.toml", "--out", "out")
    study, (table,) = Path("out/study.toml"), Path("out/inputs").iterdir()
    study.write_text(text := "# Agreed with the plant.\n" + study.read_text())
    table.write_text(rows := table.read_text() + "7\n")
    assert cli("run", study, "--out", "out", "--overwrite").status == 0
    assert (Path("out/study-yours.toml").read_text(), table.read_text()) == (text, rows)
