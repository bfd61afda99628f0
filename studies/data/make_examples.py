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


def pump_records(random):
    """Forty pump positions over twelve years, with Weibull(2.8, 6 years) lives. One removal in six is no failure."""
    start, end, rows = np.datetime64("2013-01-01"), np.datetime64("2024-12-31"), []
    for position in range(1, 41):
        installed = start + random.integers(0, 1500)
        while installed < end:
            life, early = 6 * 365.25 * random.weibull(2.8), random.random() < 1 / 6
            removed = installed + max(round(life * (random.random() if early else 1)), 1)
            outcome = ["", "running"] if removed > end else [removed, "suspended" if early else "failed"]
            rows.append([f"P-{position:02}", installed, *outcome])
            installed = removed
    write(
        "pump-records.csv",
        "Synthetic records, observed until 2024-12-31",
        ["pump", "installed", "removed", "status"],
        rows,
    )


def register(random):
    kinds = {"Transformer": (3.4, 60, 90_000), "Breaker": (2.6, 35, 14_000), "Relay": (1.0, 22, 2_500)}
    rows = []
    for number in range(1, 201):
        kind = str(random.choice(list(kinds), p=[0.2, 0.5, 0.3]))
        shape, scale, preventive = kinds[kind]
        failure = round(preventive * random.uniform(2.5, 9), -2)
        rows.append(
            [
                f"{kind} {number}",
                shape,
                round(scale * random.uniform(0.8, 1.2)),
                failure,
                preventive,
                round(0.6 * scale * random.random(), 1),
            ]
        )
    write(
        "register.csv",
        "Made-up assets",
        ["name", "shape", "scale", "cost_failure", "cost_preventive", "current_age"],
        rows,
    )


def work_orders(random):
    """Twenty pumps over six years. Seals have Weibull(2.4, 16 months) lives, and some are changed at an overhaul."""
    start, end, rows = np.datetime64("2020-01-01"), np.datetime64("2025-12-31"), []
    for pump in range(1, 21):
        for part, shape, scale in (("mechanical seal", 2.4, 487), ("coupling", 1.2, 1500)):
            day = start - 2000
            while True:
                life, overhaul = scale * random.weibull(shape), random.exponential(5 * scale)
                day += max(round(min(life, overhaul)), 1)
                if day > end:
                    break
                hours = round(random.uniform(2, 6) * (1 + (life < overhaul)), 1)
                rows += [[day, f"P-{pump:02}", part, "CM" if life < overhaul else "PM", hours]] * bool(day >= start)
    header = ["Order", "Finished", "Equipment", "Part", "Order type", "Labour hours"]
    numbered = [[4_000_100 + 7 * place, *row] for place, row in enumerate(sorted(rows))]
    write("work-orders.csv", "Made-up work orders from 2020 to 2025", header, numbered)


def pad_wear(random):
    """Eight pads, measured every few weeks. Wear is a gamma process, with 0.2 mm a week and a variance of 0.09."""
    rows = []
    for pad in range(1, 9):
        week, wear = 0, 0.0
        while wear < 10:
            rows.append([f"B{pad}", week, round(wear, 2)])
            span = int(random.integers(5, 11))
            week, wear = week + span, wear + random.gamma(span * 0.2**2 / 0.09, 0.09 / 0.2)
    write("pad-wear.csv", "Made-up readings", ["Pad", "Week", "Wear (mm)"], rows)


if __name__ == "__main__":
    for seed, make in enumerate([sites, components, pump_records, register, work_orders, pad_wear]):
        make(np.random.default_rng(seed))
