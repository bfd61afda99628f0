"""An asset register as arrays: against ReLife's vectorised call, and from 10,000 rows to a million."""

import multiprocessing
import resource
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import report, seconds, timed

import optmaint


def assets(count):
    random = np.random.default_rng(0)
    columns = {"shape": (1.5, 5), "scale": (10, 100), "cost_failure": (5, 20), "cost_preventive": (1, 2)}
    return pd.DataFrame({name: random.uniform(*ends, count) for name, ends in columns.items()})


def by_relife(table):
    from relife.lifetime_models import Weibull
    from relife.policies import AgeReplacementPolicy

    shape, scale, failure, preventive = table.to_numpy().T
    return AgeReplacementPolicy(Weibull(shape, 1 / scale)).compute_optimal_ar(cf=failure, cp=preventive)


def from_file_to_folder(path):
    """The whole study in a fresh process: its seconds and its peak memory in MB."""
    study = {"model": {"kind": "age", "lifetime": {"distribution": "weibull"}}, "fleet": {"table": str(path)}}
    optmaint.run_study(study | {"fleet": {"table": str(path.with_name("10.csv"))}})
    taken = timed(lambda: optmaint.run_study(study, path.with_suffix("")))[0]
    return taken, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main():
    with tempfile.TemporaryDirectory() as folder:
        runs = {}
        for count in (10, 10_000, 1_000_000):
            assets(count).round(4).to_csv(path := Path(folder) / f"{count}.csv", index_label="name")
            with multiprocessing.get_context("spawn").Pool(1) as fresh:
                runs[count] = fresh.apply(from_file_to_folder, [path])
    report("from a CSV file to a results folder: seconds for a million rows", runs[1_000_000][0])
    report("the same, over 10,000 rows", runs[1_000_000][0] / runs[10_000][0], at_most=130)
    report("the same, peak memory (MB)", runs[1_000_000][1], at_most=2000)

    small, large = assets(10_000), assets(1_000_000)
    ours = seconds(lambda: optmaint.solve_register(small), 9)
    report("arrays alone: seconds for 10,000 rows", ours)
    report(
        "arrays alone: a million rows over 10,000", seconds(lambda: optmaint.solve_register(large)) / ours, at_most=130
    )
    report("ReLife's time over ours, 10,000 rows", seconds(lambda: by_relife(small)) / ours, at_least=10)


if __name__ == "__main__":
    main()
