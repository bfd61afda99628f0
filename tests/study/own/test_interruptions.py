"""What is not the model's fault is never stored, so resuming gives the answer of an unbroken run."""

import errno
import json
import os
import resource
import signal
import sqlite3
import subprocess
import sys

import pytest

import optmaint as om
from tests.own import command
from tests.processes import started

SIMULATOR = """
import json, os, resource, signal, sys
n = json.load(sys.stdin)['decisions']['n']
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
if n == 3 and os.path.exists('trouble'):
    {}
print(abs(n - 3))
"""
STUDY = '[model]\nkind = "command"\nvariables = { n = [1, 2, 3, 4] }\n' + command("plant.py")


@pytest.mark.parametrize(
    ("trouble", "cause"),
    [
        *((f"os.kill(os.getpid(), signal.{name})", name) for name in ("SIGTERM", "SIGKILL")),
        # Python handles the one, and the other is ignored under nohup.
        *(
            (f"signal.signal(signal.{name}, signal.SIG_DFL); os.kill(os.getpid(), signal.{name})", name)
            for name in ("SIGINT", "SIGHUP")
        ),
        ("sys.exit(os.system('kill -TERM $$') + 128)", "SIGTERM"),
        ("raise OSError(28, os.strerror(28))", "No space left on device"),
        ("bytearray(1 << 60)", "MemoryError"),
        ("print('what(): std::bad_alloc', file=sys.stderr, flush=True); os.abort()", "bad_alloc"),
    ],
)
def test_a_command_that_is_interrupted(cli, write, trouble, cause):
    write(SIMULATOR.format(trouble), "plant.py")
    mark = write("", "trouble")
    ran = cli("run", write(STUDY), "--out", "out")
    assert (ran.status, cause in ran.err, "n = 3" in ran.err, "resumes" in ran.err) == (1, True, True, True), ran.err
    mark.unlink()
    (solution,) = cli("run", "study.toml", "--out", "out", "--json").json["solutions"]
    assert (solution["decisions"], solution["status"]) == ({"n": 3}, "optimal")


@pytest.mark.parametrize("crash", [signal.SIGSEGV, signal.SIGABRT])
def test_a_command_that_crashes_has_failed(write, crash):
    write(SIMULATOR.format(f"os.kill(os.getpid(), {int(crash)})"), "plant.py")
    write("", "trouble")
    (failure,) = om.run_study(write(STUDY)).solutions[0].findings["failures"]
    assert (failure["cause"], failure["decisions"]) == (f"was ended by signal {int(crash)}", {"n": 3})


def test_a_commands_output_needs_no_disk(write, tmp_path):
    write(SIMULATOR.format("print('step\\n' * 1_000_000)"), "plant.py")
    write("", "trouble")

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))

    options = {"stdout": subprocess.PIPE, "preexec_fn": limit_files}
    with started("optmaint", "run", write(STUDY), "--json", "--out", tmp_path / "out", **options) as process:
        assert json.loads(process.communicate(timeout=100)[0])["solutions"][0]["decisions"] == {"n": 3}


def test_a_failure_just_before_an_interruption_is_tried_again(cli, write):
    """A simulator may catch the signal that is on its way to us too, and exit like any that fails."""
    script = SIMULATOR.format("sys.exit('shutting down') if n == 3 else os.kill(os.getpid(), 15)")
    write(script.replace("n == 3 and", "n >= 3 and"), "plant.py")
    mark = write("", "trouble")
    assert cli("run", write(STUDY), "--out", "out").status == 1
    mark.unlink()
    assert cli("run", "study.toml", "--out", "out", "--json").json["solutions"][0]["decisions"] == {"n": 3}


def full_disk():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def wrapped_full_disk():
    try:
        full_disk()
    except OSError as error:
        raise RuntimeError("cannot write the deck") from error


def full_database():
    with sqlite3.connect(":memory:") as database:
        database.executescript("pragma max_page_count = 2; create table t as select zeroblob(100000)")


def lost_share():
    raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))


def short_write():
    raise OSError("99999 requested and 0 written")  # as NumPy's `save` reports a full disk


def too_many_processes():
    raise OSError(errno.EAGAIN, os.strerror(errno.EAGAIN))


def killed_simulator():
    subprocess.run(["sh", "-c", "kill -KILL $$"], check=True)


def stubborn(search):
    for n in range(5):
        try:
            search.evaluate({"n": n})
        except Exception:
            continue


def plain(search):
    search.evaluate_all([{"n": n} for n in range(5)])


@pytest.mark.parametrize(
    ("trouble", "keys"),
    [
        *((each, {}) for each in (full_disk, wrapped_full_disk, full_database, killed_simulator)),
        *((each, {}) for each in (lost_share, short_write, too_many_processes)),
        (lambda: bytearray(1 << 60), {}),
        (full_disk, {"solver": {"name": stubborn}}),
        (full_disk, {"compare": {"solvers": [plain], "repeats": 1}}),
    ],
)
def test_a_function_that_is_interrupted(write, tmp_path, trouble, keys):
    mark = write("", "trouble")

    def cost(n):
        if n == 3 and mark.exists():
            trouble()
        return abs(n - 3)

    study = {"model": om.FunctionModel(cost, {"n": range(5)}), **keys}
    with pytest.raises((OSError, MemoryError)):
        om.run_study(study, tmp_path / "out")
    mark.unlink()
    assert om.run_study(study, tmp_path / "out").solutions[0].decisions == {"n": 3}


@pytest.mark.parametrize("descriptor", [1, None])
def test_a_broken_pipe_is_an_interruption_only_if_it_is_our_output(descriptor):
    reader, writer = os.pipe()
    os.close(reader)
    usual = os.dup(1)
    model = om.FunctionModel(lambda n: os.write(descriptor or writer, b"step") if n == 3 else n, {"n": range(5)})
    try:
        if descriptor:
            os.dup2(writer, descriptor)
            with pytest.raises(BrokenPipeError):
                om.solve(model)
        else:
            assert om.solve(model).findings["failed_evaluations"] == 1
    finally:
        os.dup2(usual, 1)
        os.close(usual)
        os.close(writer)


def test_a_programs_own_signal_handler_ends_it():
    model = om.FunctionModel(lambda n: signal.raise_signal(signal.SIGTERM) if n == 3 else n, {"n": range(5)})
    usual = signal.signal(signal.SIGTERM, lambda *_: sys.exit(7))
    try:
        with pytest.raises(SystemExit):
            om.solve(model)
    finally:
        signal.signal(signal.SIGTERM, usual)


def test_an_error_is_still_a_failure_while_the_caller_handles_an_interruption():
    try:
        full_disk()
    except OSError:
        solution = om.solve(om.FunctionModel(lambda n: 1 / n, {"n": range(5)}))
    assert (solution.decisions, solution.findings["failed_evaluations"]) == ({"n": 4}, 1)
