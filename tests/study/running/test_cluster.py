"""A real cluster on this machine, parts of which lack the right optmaint."""

import os
import subprocess
import sysconfig
import time
import venv
from contextlib import contextmanager
from pathlib import Path

import distributed
import pytest

import optmaint as om
from tests.known import AGE_STUDY, STUDIES
from tests.processes import started

LOCAL = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture(scope="module")
def bare(tmp_path_factory):
    """How to start a process in a virtual environment that has everything but optmaint."""
    home = tmp_path_factory.mktemp("bare")
    venv.create(home, symlinks=True)
    (packages,) = home.glob("lib/*/site-packages")
    for each in Path(sysconfig.get_path("purelib")).iterdir():
        if "optmaint" not in each.name:
            (packages / each.name).symlink_to(each)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    return {"python": home / "bin/python", "cwd": home, "env": environment}


@pytest.fixture(scope="module")
def client(bare):
    """Of a scheduler that has no optmaint."""
    file = bare["cwd"] / "scheduler.json"
    with (
        started("dask", "scheduler", "--port", 0, "--scheduler-file", file, *LOCAL, stderr=subprocess.DEVNULL, **bare),
        distributed.Client(scheduler_file=str(file), timeout=60, set_as_default=False) as client,
    ):
        yield client


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@contextmanager
def worker(client, name, **options):
    def is_there():
        return any(each["name"] == name for each in client.scheduler_info()["workers"].values())

    flags = ("--no-nanny", "--nthreads", 1, "--name", name, *LOCAL)
    with started("dask", "worker", client.scheduler.address, *flags, stderr=subprocess.DEVNULL, **options):
        wait_until(is_there)
        yield
    wait_until(lambda: not is_there())


def run(client, study, out, *more):
    flags = ("--out", out, "--scheduler", client.scheduler.address, *more)
    return started("optmaint", "run", study, *flags, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)


def ending(process):
    error = process.communicate(timeout=120)[1]
    assert "Traceback" not in error
    return process.returncode, error


def test_a_scheduler_needs_no_optmaint(client, write, tmp_path):
    with worker(client, "sound"), run(client, write(AGE_STUDY), tmp_path / "out") as process:
        assert ending(process)[0] == 0
    assert om.load_result(tmp_path / "out").solutions[0].decisions["age"] == pytest.approx(114.64, abs=0.01)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (None, "has no optmaint"),
        ('__version__ = "0.0.1"', "has optmaint 0.0.1"),
        (f"__version__ = {om.__version__!r}", "cannot load its task (ModuleNotFoundError"),
    ],
)
def test_a_worker_that_cannot_run_a_task_is_named(client, bare, write, tmp_path, source, cause):
    if source:
        (tmp_path / "optmaint").mkdir()
        write(source, "optmaint/__init__.py")
    with (
        worker(client, "odd", **bare | {"cwd": tmp_path}),
        run(client, write(AGE_STUDY), tmp_path / "out") as process,
    ):
        status, error = ending(process)
    assert status == 2
    assert "the worker at tcp://127.0.0.1:" in error
    assert f"(odd) {cause}" in error


def test_so_is_one_that_joins_late(client, bare, tmp_path):
    log, study = tmp_path / "tasks.jsonl", STUDIES / "lamps-race.toml"
    with worker(client, "sound"), run(client, study, tmp_path, "--set", "compare.repeats=300") as process:
        wait_until(lambda: log.exists() and log.stat().st_size)
        with worker(client, "late", **bare):
            status, error = ending(process)
    assert (status, "(late) has no optmaint" in error) == (2, True)
