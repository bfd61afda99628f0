import json
import os
import signal
import subprocess
import time

import distributed
import pytest

import optmaint as om
from tests.own import BOWL, BOWL_STUDY
from tests.processes import started


def lines(path):
    return path.read_text().splitlines() if path.exists() else []


@pytest.mark.parametrize(
    ("noisy", "solver", "workers"), [("false", "auto", 1), ("true", "optuna-tpe", 1), ("true", "auto", 2)]
)
def test_a_killed_search_pays_for_none_twice_and_ends_alike(write, tmp_path, noisy, solver, workers):
    write(BOWL, "bowl.py")
    log, keys = tmp_path / "log", BOWL_STUDY + f"noisy = {noisy}\n"
    section = f'[solver]\nname = "{solver}"\nbudget = 60'
    study = write(keys + f"pause = 0.015\nlog = '{log}'\n" + section)
    flags = ("--out", tmp_path / "out", "--workers", workers)
    with started("optmaint", "run", study, *flags, stdout=subprocess.DEVNULL) as process:
        while len(lines(log)) < 25:
            assert process.poll() is None
            time.sleep(0.005)
        os.killpg(process.pid, signal.SIGKILL)
    assert not (tmp_path / "out/result.json").exists()
    with (tmp_path / "out/evaluations.jsonl").open("a") as file:
        file.write('\n{"task": "case-1", "numb')
    resumed = om.run_study(study, tmp_path / "out")
    # Only a call that was under way is made again.
    assert len(lines(log)) - len(set(lines(log))) <= workers
    assert resumed["solutions"] == om.run_study(write(keys + section, "quick.toml"))["solutions"]


def test_workers_share_one_searchs_evaluations(tmp_path):
    def cost(x, y, z):
        time.sleep(0.03)
        (tmp_path / str(os.getpid())).touch()
        return (x - 0.3) ** 2 + y + z

    model = om.FunctionModel(cost, dict.fromkeys("xyz", om.Continuous(0, 1)))
    study = {"model": model, "solver": {"name": "random", "budget": 50}}
    alone = om.run_study(study)
    assert om.run_study(study, workers=2)["solutions"] == alone["solutions"]
    assert {each.name for each in tmp_path.iterdir()} > {str(os.getpid())}


def test_cheap_evaluations_are_not_stored(tmp_path):
    om.run_study(om.FunctionModel(lambda n: n, {"n": range(2000)}), tmp_path / "out")
    assert len(lines(tmp_path / "out/evaluations.jsonl")) < 100  # a busy machine can make a few look dear


@pytest.mark.parametrize("sweep", ["", '[sweep]\n"model.centre" = [0.2, 0.4]'])
def test_on_a_cluster(write, tmp_path, sweep):
    write(BOWL, "bowl.py")
    study = write(BOWL_STUDY + f'pause = 0.012\n[solver]\nname = "random"\nbudget = 12\n{sweep}')
    quiet = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": quiet, "processes": False}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, protocol="tcp://", **local) as cluster:
        result = om.run_study(study, tmp_path / "out", scheduler=cluster.scheduler_address)
    assert result["solutions"] == om.run_study(study)["solutions"]
    stored = [json.loads(each) for each in lines(tmp_path / "out/evaluations.jsonl") if each]
    # A task's last evaluations may arrive after its end, when they are no longer needed.
    assert 6 * len(result.solutions) <= len(stored) <= 12 * len(result.solutions)
