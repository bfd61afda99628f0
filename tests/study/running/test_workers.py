"""The runner loses nothing, and gives the same numbers wherever it runs: real processes, and a real cluster."""

import json
import os
import resource
import signal
import socket
import subprocess
import time
from contextlib import ExitStack

import distributed
import pytest

import optmaint as om
from tests.known import STUDIES
from tests.processes import started

RACE = {
    "compare.solvers": ["auto", "optuna-tpe"],
    "compare.budget": 4,
    "compare.repeats": 8,
    "compare.scoring": 2,
}
STUDY = STUDIES / "lamps-race.toml"


@pytest.fixture(scope="module")
def unbroken():
    return om.run_study(STUDY, values=RACE)["solutions"]


def race(out, *more, **options):
    settings = [f"--set={key}={json.dumps(value)}" for key, value in RACE.items()]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return started("optmaint", "run", STUDY, "--json", "--out", out, *settings, *more, **pipes, **options)


def finish(process):
    out, err = process.communicate(timeout=200)
    assert process.returncode == 0, err
    return json.loads(out)["solutions"]


def wait_for_tasks(out, count):
    deadline = time.monotonic() + 120
    while not (out / "tasks.jsonl").exists() or (out / "tasks.jsonl").read_bytes().count(b"\n") < count:
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def in_the_background():
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    yield
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_a_kill_and_a_full_disk_lose_nothing(tmp_path, unbroken, in_the_background):
    log = tmp_path / "tasks.jsonl"
    with race(tmp_path, "--workers", 2) as process:
        wait_for_tasks(tmp_path, 2)
        os.killpg(process.pid, signal.SIGINT)
        err = process.communicate(timeout=60)[1]
    assert (process.returncode, "Traceback" in err) == (130, False)
    early = log.read_bytes().splitlines()[:2]

    with race(tmp_path) as process:
        wait_for_tasks(tmp_path, log.read_bytes().count(b"\n") + 2)
        process.kill()

    # A limit on file size fails a write half-way, as a full disk does.
    limit = max(log.stat().st_size + 100, 1)
    with race(tmp_path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))) as process:
        err = process.communicate(timeout=60)[1]
    assert (process.returncode, "resumes" in err, "Traceback" in err) == (1, True, False)

    with race(tmp_path) as process:
        assert finish(process) == unbroken
    lines = log.read_bytes().splitlines()
    assert lines[:2] == early
    assert len({json.loads(line)["task"] for line in lines}) == len(lines)


def test_a_second_run_is_kept_out_and_workers_give_the_same_numbers(tmp_path, unbroken):
    with race(tmp_path, "--workers", 2) as first:
        wait_for_tasks(tmp_path, 1)
        first.send_signal(signal.SIGSTOP)
        with pytest.raises(om.InputError, match="in use by another run"):
            om.run_study(STUDY, tmp_path, values=RACE)
        first.send_signal(signal.SIGCONT)
        assert finish(first) == unbroken


def test_a_dask_cluster_gives_the_same_numbers_though_a_worker_is_killed(tmp_path, unbroken):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, local = (
        f"tcp://127.0.0.1:{port}",
        ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
    )
    with ExitStack() as stack:
        stack.enter_context(started("dask", "scheduler", "--port", port, *local, stderr=subprocess.DEVNULL))
        workers = [
            stack.enter_context(
                started("dask", "worker", address, "--no-nanny", "--nthreads", 2, *local, stderr=subprocess.DEVNULL)
            )
            for _ in range(2)
        ]
        with distributed.Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        with race(tmp_path, "--scheduler", address) as process:
            wait_for_tasks(tmp_path, 3)
            workers[0].kill()
            assert not (tmp_path / "result.json").exists()
            assert finish(process) == unbroken


def test_a_lambda_can_be_raced_on_workers():
    model = om.FunctionModel(
        lambda x, rng: (x - 0.3) ** 2 + rng.normal(0, 0.01), {"x": om.Continuous(0, 1)}, noisy=True
    )
    alone, together = (
        om.compare(model, ["golden-section"], budget=9, repeats=3, workers=workers) for workers in (1, 2)
    )
    assert alone["solutions"] == together["solutions"]
