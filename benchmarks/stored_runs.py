"""Solvers' runs, made on all cores and kept in `benchmarks/stored-results/`, so that a long benchmark can resume.

A rival's run is kept until that folder is deleted. One of optmaint's is made again whenever the package's code changes.
"""

import argparse
import functools
import hashlib
import os
import pickle
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

import optmaint

FOLDER = Path(os.environ.get("STORED_RUNS", Path(__file__).parent / "stored-results"))


def parser_for(description, seeds=10):
    """The arguments that the benchmarks of search methods share."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seeds", type=int, default=seeds)
    parser.add_argument("--half", choices=["tuned", "held-out"], help="run only this half of the problems")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    return parser


@functools.cache
def _version():
    files = sorted(Path(optmaint.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(each.read_bytes() for each in files)).hexdigest()[:12]


def _stored(run, folder, job):
    path = folder / "-".join(map(str, job))
    if not path.exists():
        began = time.process_time()
        with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
            outcome = run(*job)
        (partial := path.with_name(f"{path.name}.{os.getpid()}")).write_bytes(
            pickle.dumps((outcome, time.process_time() - began))
        )
        partial.replace(path)
    return pickle.loads(path.read_bytes())


def stored_runs(run, jobs, workers, *, ours):
    """For each job, which is a tuple of arguments, what `run` returns and its CPU seconds."""
    folder = FOLDER / run.__name__ / (_version() if ours else "rivals")
    folder.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(workers) as pool:
        return dict(zip(jobs, pool.map(functools.partial(_stored, run, folder), jobs), strict=True))


def print_table(headers, rows):
    """In Markdown."""
    lines = [headers, ["---"] * len(headers), *rows]
    print("", *(f"| {' | '.join(map(str, line))} |" for line in lines), sep="\n", flush=True)
