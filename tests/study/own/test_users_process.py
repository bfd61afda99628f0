"""A user's code keeps its threads, its directory and its output, and is called no longer than it is wanted."""

import gc
import json
import os
import pty
import signal
import subprocess
import sys
import time
from pathlib import Path

import distributed
import pytest
import scipy.linalg  # noqa: F401, so that its BLAS is there before any limit is set
import threadpoolctl

import optmaint as om
from optmaint.numerics.threads import one_blas_thread
from tests.own import BOWL, BOWL_STUDY, command
from tests.processes import started

COMMAND = '[model]\nkind = "command"\nvariables = { n = [1, 2] }\n' + command("plant.py")


def blas_threads():
    return min(each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas")


def test_a_function_and_a_solver_keep_their_blas_threads():
    seen = set()

    def solver(search):
        seen.add(blas_threads())
        search.evaluate({"x": 0.5})

    model = om.FunctionModel(lambda x: seen.add(blas_threads()) or x, {"x": om.Continuous(0, 1)})
    with threadpoolctl.threadpool_limits(3, "blas"):
        om.run_study({"model": model, "solver": {"budget": 5}})
        om.run_study({"model": model, "solver": {"name": solver}})
        assert seen == {blas_threads()} == {3}


def test_so_does_a_function_on_a_worker(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")

    def build(case):
        return om.FunctionModel(lambda n: blas_threads() + case, {"n": [1]})

    result = om.run_study({"model": {"kind": "python", "source": build}, "sweep": {"model.case": [1, 2]}}, workers=2)
    assert (result.to_frame()["value"] - [1, 2]).tolist() == [min(2, len(os.sched_getaffinity(0)))] * 2


def test_limits_that_overlap_leave_the_threads_as_they_were():
    first, second = one_blas_thread(), one_blas_thread()
    with threadpoolctl.threadpool_limits(3, "blas"):
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert blas_threads() == 1
        second.__exit__(None, None, None)
        assert blas_threads() == 3


WANDERER = """
import os, tempfile, time
import optmaint
def cost(n):
    os.chdir('scratch')
    time.sleep(0.003)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
    return abs(n - 2)
model = optmaint.FunctionModel(cost, {'n': range(5)})
"""


def test_a_function_may_change_the_directory(cli, write, tmp_path):
    (tmp_path / "scratch").mkdir()
    write(WANDERER, "plant.py")
    result = cli("run", write('[model]\nkind = "python"\nsource = "plant.py:model"'), "--out", "out", "--json").json
    assert (result["solutions"][0]["decisions"], result["solutions"][0]["status"]) == ({"n": 2}, "optimal")
    exec(WANDERER, names := {})
    assert om.run_study(names["model"], "again").solutions[0].status == "optimal"
    assert (Path.cwd(), om.load_result("again").solutions[0].decisions) == (tmp_path, {"n": 2})
    assert not list((tmp_path / "scratch").iterdir())


@pytest.mark.parametrize(
    "progress",
    [
        "print('10%\\r100%\\r', end='')",
        "print('\\r10%\\r100%', end='')",
        "print('\\r\\x1b[32m100%\\x1b[0m\\r\\x1b[2K', end='')",
        "print('10%\\b\\b\\b99%', end='')",
        "import atexit; atexit.register(print, '\\r    \\r', end='')",
    ],
)
def test_a_command_may_draw_a_progress_bar(write, progress):
    write(progress + "\nimport json\nprint(json.dumps({'value': -json.loads(input())['decisions']['n']}))", "plant.py")
    assert om.run_study(write(COMMAND)).solutions[0].metrics == {"value": -2}


def test_a_child_that_lingers_holds_up_nothing(write):
    write("import subprocess\nsubprocess.Popen(['sleep', '30'])\nprint(1)", "plant.py")
    assert om.run_study(write(COMMAND + "timeout = 20")).solutions[0].status == "optimal"


def test_a_prompt_for_a_password_fails_and_does_not_wait(write, tmp_path):
    write("input()\nimport getpass\ngetpass.getpass()\nprint(1)", "plant.py")
    terminal, its_end = pty.openpty()
    options = {"stderr": subprocess.PIPE, "preexec_fn": lambda: os.close(os.open(os.ttyname(its_end), os.O_RDWR))}
    with started("optmaint", "run", write(COMMAND), "--out", tmp_path / "out", **options) as process:
        assert "EOFError" in process.communicate(timeout=60)[1]
    os.close(terminal), os.close(its_end)


def test_only_the_json_reaches_standard_output_and_garbage_is_collected(write, tmp_path):
    chatter = f"""
import atexit, ctypes, gc, os
assert gc.get_threshold() == {gc.get_threshold()}
os.write(1, b'banner')
os.system('echo licence')
ctypes.CDLL(None).printf(b'held in a buffer')
atexit.register(print, 'goodbye')
"""
    study, pipes = write(BOWL_STUDY + "[solver]\nbudget = 9"), {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    write(BOWL + chatter, "bowl.py")
    with started("optmaint", "run", study, "--json", "--out", tmp_path / "out", **pipes) as process:
        out, err = process.communicate(timeout=100)
    assert json.loads(out)["kind"] == "single"
    assert all(word in err for word in ("banner", "licence", "held in a buffer", "goodbye"))


def test_a_dask_worker_stops_when_its_client_is_killed(write, tmp_path):
    write(BOWL, "bowl.py")
    log, sweep = tmp_path / "log", '[sweep]\n"model.centre" = [0.2, 0.4]'
    study = write(BOWL_STUDY + f"pause = 0.05\nlog = '{log}'\n[solver]\nname = 'random'\nbudget = 2000\n{sweep}")
    quiet = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": quiet, "processes": False}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, protocol="tcp://", **local) as cluster:
        flags = ("--out", tmp_path / "out", "--scheduler", cluster.scheduler_address)
        with started("optmaint", "run", study, *flags) as process:
            while not log.exists():
                assert process.poll() is None
                time.sleep(0.02)
            process.send_signal(signal.SIGKILL)
        # The worker has one thread, so this task runs only when the study's has ended.
        with distributed.Client(cluster, set_as_default=False) as client:
            client.submit(sys.getrecursionlimit).result(timeout=60)
    assert len(log.read_text().splitlines()) < 200
