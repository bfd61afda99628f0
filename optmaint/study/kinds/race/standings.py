"""The statistics of a race, from its scored repeats."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from optmaint.study.entries import Entry

_RESAMPLES = 2000
NEGLIGIBLE = 1e-9  # a regret that is this share of the objective is rounding


@dataclass(kw_only=True)
class Standing:
    """One solver's row. A repeat that failed or ended infeasible has no regret, and counts as not solved."""

    solver: str
    repeats: int
    solved: float
    failed: int
    infeasible: int
    warned: int
    failed_evaluations: int | None = None
    error: str | None
    evaluations: float
    seconds: float
    mean_regret: float = math.nan
    mean_regret_interval: list[float] | None
    median_regret: float = math.nan
    worst_regret: float = math.nan

    @classmethod
    def of(cls, entries: Sequence[Entry], seconds: Sequence[float], close_enough: float, seed: int) -> "Standing":
        regrets = np.array([entry.regret for entry in entries if entry.status != "infeasible"], dtype=float)
        errors = [entry.findings["error"] for entry in entries if "error" in entry.findings]
        row = cls(
            solver=entries[0].solver,
            repeats=len(entries),
            solved=int((regrets <= close_enough).sum()) / len(entries),
            failed=len(errors),
            infeasible=len(entries) - len(regrets) - len(errors),
            warned=sum("warning" in entry.findings for entry in entries),
            failed_evaluations=sum(entry.findings.get("failed_evaluations", 0) for entry in entries) or None,
            error=errors[0] if errors else None,
            evaluations=float(np.mean([entry.evaluations or 0 for entry in entries])),
            seconds=float(np.median(seconds)),
            mean_regret_interval=_bootstrap_interval(regrets, seed) if len(regrets) else None,
        )
        if len(regrets):
            row.mean_regret, row.median_regret, row.worst_regret = regrets.mean(), np.median(regrets), regrets.max()
        return row

    def rank(self, negligible: float) -> tuple[int, float, int]:
        """First those that most often gave a feasible answer; then by mean regret; then those that converged."""
        return self.failed + self.infeasible, float(np.fmax(self.mean_regret, negligible)), self.warned


def _bootstrap_interval(sample: np.ndarray, seed: int) -> list[float]:
    """The 95% percentile interval of the mean."""
    random = np.random.default_rng(seed)
    means = [sample[random.integers(len(sample), size=len(sample))].mean() for _ in range(_RESAMPLES)]
    return np.quantile(means, [0.025, 0.975]).tolist()


@dataclass
class Checkpoint:
    spent: float
    mean: float
    median: float
    quartiles: list[float]


def progress_curve(spent: Sequence[float], regrets: Sequence[Sequence[float]]) -> list[Checkpoint]:
    """The regret over the repeats at each budget spent, once at least half of them have a feasible answer."""
    curve = []
    for budget, column in zip(spent, np.transpose(regrets), strict=True):
        if 2 * len(known := column[~np.isnan(column)]) >= len(column):
            low, median, high = np.quantile(known, [0.25, 0.5, 0.75]).tolist()
            curve.append(Checkpoint(budget, float(np.mean(known)), median, [low, high]))
    return curve
