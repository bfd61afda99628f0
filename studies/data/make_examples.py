"""Writes the made-up tables in this folder. No figure in them comes from real equipment."""

import csv
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent


def write(name, title, header, rows):
    with (HERE / name).open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([[title], header, *rows])


def sites(random):
    kinds = {"Quay": (12, 520), "Stack": (12, 360), "Gate": (8, 220)}
    rows = []
    for number in range(1, 50):
        kind = str(random.choice(list(kinds), p=[0.3, 0.5, 0.2]))
        required, visit = kinds[kind]
        hours = random.choice([3000, 3600, 4300])
        rows.append(
            [
                f"{kind} {number}",
                required,
                visit + 40 * random.integers(-1, 2),
                round(5 * 3600 / hours, 1),
                0.08 * hours,
            ]
        )
    write("sites.csv", "Made-up sites", ["name", "required", "cost_visit", "lifetime.limit", "energy_per_unit"], rows)


def components(random):
    names = [
        "belt",
        "filter",
        "seal",
        "bearing",
        "valve",
        "coupling",
        "impeller",
        "brush",
        "gasket",
        "relay",
        "fan",
        "gear",
    ]
    rows = []
    for name, scale in zip(names, np.geomspace(900, 14_000, len(names)), strict=True):
        preventive = 10 * random.integers(3, 25)
        shape = 1.1 if name == "relay" else round(random.uniform(2, 4.5), 1)
        rows.append([name, "weibull", shape, round(scale, -1), preventive * random.integers(5, 14), preventive])
    header = ["name", "distribution", "shape", "scale", "cost_failure", "cost_preventive"]
    write("components.csv", "Made-up components of a pump station", header, rows)


if __name__ == "__main__":
    for seed, make in enumerate([sites, components]):
        make(np.random.default_rng(seed))
