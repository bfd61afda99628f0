"""The statistics of a race, from its scored repeats."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from optmaint.study.result import Entry

_RESAMPLES = 2000
NEGLIGIBLE = 1e-9  # a regret that is this share of the objective is rounding


def mean_with_interval(values: Sequence[float], seed: int) -> tuple[float, list[float]]:
    """The mean, and its 95% percentile-bootstrap interval."""
    sample, random = np.array(values), np.random.default_rng(seed)
    means = [sample[random.integers(len(sample), size=len(sample))].mean() for _ in range(_RESAMPLES)]
    return float(sample.mean()), np.quantile(means, [0.025, 0.975]).tolist()


def standing(
    solver: str, entries: Sequence[Entry], seconds: Sequence[float], close_enough: float, seed: int
) -> dict[str, Any]:
    """One solver's row. A repeat that failed or ended infeasible has no regret, and counts as not solved."""
    regrets = [entry["regret"] for entry in entries if entry["regret"] is not None]
    errors = [entry["findings"]["error"] for entry in entries if "error" in entry["findings"]]
    row: dict[str, Any] = {
        "solver": solver,
        "repeats": len(entries),
        "solved": sum(regret <= close_enough for regret in regrets) / len(entries),
        "failed": len(errors),
        "infeasible": len(entries) - len(regrets) - len(errors),
        "warned": sum("warning" in entry["findings"] for entry in entries),
        "error": errors[0] if errors else None,
        "evaluations": float(np.mean([entry["evaluations"] for entry in entries])),
        "seconds": float(np.median(seconds)),
    }
    if not regrets:
        return row | dict.fromkeys(("mean_regret", "mean_regret_interval", "median_regret", "worst_regret"))
    mean, interval = mean_with_interval(regrets, seed)
    return row | {
        "mean_regret": mean,
        "mean_regret_interval": interval,
        "median_regret": float(np.median(regrets)),
        "worst_regret": max(regrets),
    }


def ranked(rows: Sequence[dict[str, Any]], negligible: float) -> list[dict[str, Any]]:
    """First those that most often gave a feasible answer; then by mean regret; then those that converged."""
    return sorted(
        rows,
        key=lambda row: (row["failed"] + row["infeasible"], max(row["mean_regret"] or 0.0, negligible), row["warned"]),
    )


def progress_curve(spent: Sequence[float], regrets: Sequence[Sequence[float | None]]) -> list[dict[str, Any]]:
    """The regret over the repeats at each budget spent, once at least half of them have a feasible answer."""
    curve = []
    for budget, column in zip(spent, zip(*regrets, strict=True), strict=True):
        if 2 * len(known := [regret for regret in column if regret is not None]) >= len(column):
            low, median, high = np.quantile(known, [0.25, 0.5, 0.75]).tolist()
            curve.append({"spent": budget, "mean": float(np.mean(known)), "median": median, "quartiles": [low, high]})
    return curve
