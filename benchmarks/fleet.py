"""Fleets under limits, from the command to its results folder, beside the plain MILP that a user would write."""

import functools
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, sparse, special
from timing import report, timed

GAP, RIVAL_SECONDS = 1e-4, 120
LISTED = np.geomspace(2, 80, 30).round(2)


def assets(rows):
    random = np.random.default_rng(0)
    columns = {"shape": (1.5, 5), "scale": (10, 100), "cost_failure": (5, 20), "cost_preventive": (1, 2)}
    return pd.DataFrame({name: random.uniform(*ends, rows) for name, ends in columns.items()}).round(4)


def rates(table, ages):
    """Each row's cost, failures and visits at each age."""
    shape, scale, failure, preventive = table.to_numpy().T[:, :, None]
    hazard = (ages / scale) ** shape
    length, failed = scale * special.gamma(1 + 1 / shape) * special.gammainc(1 / shape, hazard), -np.expm1(-hazard)
    return (failure * failed + preventive * (1 - failed)) / length, failed / length, 1 / length


def limits(table):
    """A third fewer failures than at the rows' own optima, with hardly more visits than that takes."""
    cost, failures, visits = rates(table, LISTED)
    own, careful = ((np.arange(len(table)), (cost + price * failures).argmin(axis=1)) for price in (0, 12))
    return {"failure_frequency": 0.67 * failures[own].sum(), "visit_frequency": 0.98 * visits[careful].sum()}


def command(table, listed, folder):
    """The seconds, peak memory in MB, and result of `optmaint run`."""
    table.to_csv(folder / "assets.csv", index=False)
    lines = ['model = { kind = "age", lifetime = { distribution = "weibull" } }']
    lines += ['fleet = { table = "assets.csv", decimal = "." }', *[f"decisions.age = {LISTED.tolist()}"] * listed]
    lines += [f"constraints.{name}.max = {bound}" for name, bound in limits(table).items()]
    (folder / "study.toml").write_text("\n".join(lines))
    arguments = [sys.executable, "-m", "optmaint", "run", "study.toml", "--out", "out", "--overwrite"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    taken, (_, status, usage) = timed(lambda: os.wait4(subprocess.Popen(arguments, cwd=folder, **quiet).pid, 0))
    assert status == 0
    return taken, usage.ru_maxrss / 1024, json.loads((folder / "out/result.json").read_bytes())


def plain(table, presolve):
    """One binary for each row and age, straight into HiGHS, with no modelling layer, prices or report."""
    cost, *uses = rates(table, LISTED)
    one_each = sparse.kron(sparse.eye(len(table)), np.ones(len(LISTED)))
    held = optimize.LinearConstraint(np.reshape(uses, (2, -1)), ub=list(limits(table).values()))
    constraints = [optimize.LinearConstraint(one_each, 1, 1), held]
    options = {"mip_rel_gap": GAP, "presolve": presolve}
    return optimize.milp(cost.ravel(), constraints=constraints, integrality=1, bounds=(0, 1), options=options).fun


def first_plain_answer(table):
    """With and without presolve, side by side. HiGHS overruns its own time limit here, so it is ended from outside."""
    with multiprocessing.Pool(2) as pool:
        try:
            return pool.imap_unordered(functools.partial(plain, table), (True, False)).next(RIVAL_SECONDS)
        except multiprocessing.TimeoutError:
            return None


def main():
    with tempfile.TemporaryDirectory() as folder:
        for rows, listed in ((5, False), (1_000, False), (10_000, False), (10_000, True)):
            taken, megabytes, result = command(assets(rows), listed, Path(folder))
            name = f"{rows:,} rows with {'30 listed' if listed else 'continuous'} ages, two limits"
            report(f"{name}: seconds", taken)
            report(f"{name}: gap", result["gap"], at_most=GAP)
            report(f"{name}: peak memory (MB)", megabytes, at_most=500)
    theirs, found = timed(lambda: first_plain_answer(assets(10_000)))
    ending = "solve" if found else "time limit, which it reached,"
    report(f"the plain MILP's {ending} over our whole command, on the listed ages", theirs / taken, at_least=10)
    if found:
        report("our cost over the plain MILP's", result["totals"]["cost_rate"] / found, at_most=1 + GAP)


if __name__ == "__main__":
    main()
