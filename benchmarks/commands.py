"""Whole `optmaint run` commands, in CPU time, against release 0.1.0 from this repository's history.

Both versions get the same study file, and so the same budget and precision. Name studies to run only those.
"""

import io
import json
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import report

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "bdf98542c4324e1089bdb4db3308cc0b6142d88e"
ROUNDS = 3
LONGEST = ("lamps-redundancy", "simulated-fleet")  # one round of these takes minutes
FLEET = '[fleet]\ntable = "rows.csv"\n'
WEIBULL = 'lifetime = { distribution = "weibull" }\n'


def weibull_rows(count):
    random = np.random.default_rng(count)
    return {
        "lifetime.shape": random.uniform(1.5, 5, count),
        "lifetime.scale": 10 ** random.uniform(2, 4, count),
        "cost_failure": random.uniform(300, 2000, count),
        "cost_preventive": random.uniform(20, 100, count),
    }


def five_ages():
    """The limit on replacements lies between the least possible and what the rows would take alone."""
    rows = weibull_rows(5)
    limit = f"[constraints]\nreplacement_frequency = {{ max = {1.6 * (1 / rows['lifetime.scale']).sum()} }}\n"
    return f'[model]\nkind = "age"\n{WEIBULL}{FLEET}{limit}', rows


def simulated_fleet():
    random = np.random.default_rng(0)
    model = """[model]
kind = "m-failure"
lifetime = { distribution = "weibull" }
required = 12
cost_unit = 131.5
energy_per_unit = 288
energy_price = 0.105
[decisions]
units = { min = 12, max = 17 }
"""
    columns = {"lifetime.shape": (2, 5), "lifetime.scale": (3, 6), "cost_visit": (200, 700)}
    return model + FLEET, {name: random.uniform(*span, 30) for name, span in columns.items()}


# The study's text and table, or its shipped file; and the target.
STUDIES = {
    "block-fleet": ((f'[model]\nkind = "block"\n{WEIBULL}{FLEET}', weibull_rows(3_000)), 10),
    "repair-fleet": (
        (f'[model]\nkind = "age"\non_failure = "minimal-repair"\n{WEIBULL}{FLEET}', weibull_rows(30_000)),
        10,
    ),
    "lamps-front": (None, 5),
    "lamps-fleet": (None, 5),
    "lamps-redundancy": (None, 5),
    "simulated-fleet": (simulated_fleet(), 3),
    "five-ages": (five_ages(), None),
}


def study_file(name, folder):
    if (made := STUDIES.get(name, [None])[0]) is None:
        return ROOT / "studies" / f"{name}.toml"
    (folder / name).mkdir()
    pd.DataFrame(made[1]).to_csv(folder / name / "rows.csv", index=False)
    (folder / name / "study.toml").write_text(made[0])
    return folder / name / "study.toml"


def run(version, study, *more):
    """The command's CPU seconds, with those of its threads and processes; and its result."""
    with tempfile.TemporaryDirectory() as folder:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        command = [sys.executable, "-m", "optmaint", "run", study, "--out", "out", *more]
        environment = os.environ | {"PYTHONPATH": str(version), "PYTHONDONTWRITEBYTECODE": ""}
        subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        spent = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
        return spent, json.loads(Path(folder, "out", "result.json").read_text())


def in_turns(*commands, count=ROUNDS):
    """Each command's median run. They take turns, so that a spell of slowness on the machine falls on all alike."""
    rounds = [[run(*command) for command in commands] for _ in range(count)]
    return [sorted(runs, key=lambda each: each[0])[count // 2] for runs in zip(*rounds, strict=True)]


def main(names):
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(released := folder / "released", filter="data")
        for version in (released, ROOT):  # so that neither is timed while it compiles
            run(version, ROOT / "studies" / "lamps.toml", "--set", 'decisions.standby=["hot", "cold"]')
        for name in names:
            study = study_file(name, folder)
            (then, old), (now, new) = in_turns((released, study), (ROOT, study), count=1 if name in LONGEST else ROUNDS)
            report(f"{name}: {then:.1f} s over {now:.1f} s", then / now, at_least=STUDIES[name][1])
            if "totals" in new:
                report(
                    f"{name}: total cost rate, over the release's",
                    new["totals"]["cost_rate"] / old["totals"]["cost_rate"],
                )
            if name == "five-ages":
                (now, _), (pumps, _) = in_turns((ROOT, study), (ROOT, ROOT / "studies" / "pumps.toml"))
                report(f"{name}: time over that of pumps.toml", now / pumps, at_most=1.1)


if __name__ == "__main__":
    main(sys.argv[1:] or STUDIES)
