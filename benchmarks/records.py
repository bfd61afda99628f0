"""A million records and a million rows of an event log, from the command to its results folder."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import report, timed


def lives(rows):
    random = np.random.default_rng(0)
    ages, watched = 5000 * random.weibull(2.5, rows), random.uniform(0, 9000, rows)
    status = np.where(ages < watched, "failed", "running")
    columns = {
        "Hours": np.minimum(ages, watched).round(2) + 0.01,
        "Status": status,
        "Site": random.choice(list("NESW"), rows),
    }
    return pd.DataFrame({"Serial": [f"U{row}" for row in range(rows)], **columns})


def log(rows):
    random = np.random.default_rng(0)
    days = np.ceil(300 * random.weibull(2.5, (rows // 10, 11))).astype(int).cumsum(axis=1)
    ago = (random.integers(days[:, -2], days[:, -1])[:, None] - days[:, :-1]).ravel()
    columns = {"Date": np.datetime64("2015-12-31") - ago, "Type": random.choice(["CM", "PM"], rows, p=[0.8, 0.2])}
    return pd.DataFrame({"Asset": [f"A{row // 10}" for row in range(rows)], **columns}).sort_values("Date")


def command(table, flags, folder):
    """The seconds, and the peak memory in MB."""
    table.to_csv(folder / "table.csv", index=False, float_format="%.2f")
    arguments = [sys.executable, "-m", "optmaint", "fit", "table.csv", *flags, "--out", "out", "--overwrite"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    taken, (_, status, usage) = timed(lambda: os.wait4(subprocess.Popen(arguments, cwd=folder, **quiet).pid, 0))
    assert status == 0
    return taken, usage.ru_maxrss / 1024


def main():
    kinds = {"records": (lives, []), "log rows": (log, ["--asset", "Asset", "--date", "Date", "--end", "2015-12-31"])}
    with tempfile.TemporaryDirectory() as folder:
        # A child's peak memory starts from its parent's, so the small tables come first.
        found = {
            (name, rows): command(make(rows), flags, Path(folder))
            for rows in (100_000, 1_000_000)
            for name, (make, flags) in kinds.items()
        }
        for name in kinds:
            small, large = found[name, 100_000], found[name, 1_000_000]
            for place, measure in enumerate(("seconds", "peak memory (MB)")):
                report(f"100,000 {name}: {measure}", small[place])
                report(f"a million {name}: {measure}", large[place])
                report("the second over the first", large[place] / small[place], at_most=12)


if __name__ == "__main__":
    main()
