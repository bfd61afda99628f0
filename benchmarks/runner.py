"""The runner's own overhead, and how a race grows with its repeats."""

import tempfile
import time
import tracemalloc
from pathlib import Path

from timing import report, timed

import optmaint
from optmaint.study.running.store import open_folder
from optmaint.study.running.tasks import Task
from optmaint.study.running.workers import open_runner

TASKS, TASK_SECONDS = 100, 0.1


def work(*, progress):
    time.sleep(TASK_SECONDS)
    return {"trials": [{"evaluations": count, "age": 1.5, "cost_rate": 2.5} for count in range(100)]}


def overhead(workers):
    with (
        tempfile.TemporaryDirectory() as out,
        open_folder(Path(out), "", {}, {}, False) as folder,
        open_runner(folder, workers) as runner,
    ):
        runner.run("start the workers", dict, [Task(f"first-{number}", work, ()) for number in range(20 * workers)])
        seconds = timed(lambda: runner.run("work", dict, [Task(str(number), work, ()) for number in range(TASKS)]))[0]
    return seconds / (TASKS * TASK_SECONDS / workers) - 1


def race(repeats):
    lifetime = {"distribution": "weibull", "shape": 4, "scale": 300}
    model = {"kind": "age", "lifetime": lifetime, "cost_failure": 500, "cost_preventive": 30}
    with tempfile.TemporaryDirectory() as out:
        optmaint.run_study(
            {"model": model, "compare": {"solvers": ["auto", "random"], "budget": 20, "repeats": repeats}}, out
        )


def peak(repeats):
    tracemalloc.start()
    race(repeats)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


def main():
    for workers in (1, 2):
        report(f"overhead on tasks of 0.1 s, stored on disk, {workers} worker(s)", overhead(workers), at_most=0.1)
    race(5)
    report("time for 1,000 repeats over 100", timed(lambda: race(1000))[0] / timed(lambda: race(100))[0], at_most=12)
    report("memory for 1,000 repeats over 100", peak(1000) / peak(100), at_most=12)


if __name__ == "__main__":
    main()
