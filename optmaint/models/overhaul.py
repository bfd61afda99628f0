"""Overhauls that take back some of a unit's age, with minimal repair between them (Kijima's type I; Malik, 1979)."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.errors import InputError
from optmaint.lifetimes import Lifetime
from optmaint.models.age.model import AgeReplacement
from optmaint.models.timing import waiting_time
from optmaint.numerics.arrays import FloatArray, Numbers, with_limits
from optmaint.problem import Decision, Decisions, Integer, Labels, Metrics
from optmaint.problem.abilities import Explained, Preventive
from optmaint.problem.model import MAINTENANCE_METRICS, is_never

MOST_OVERHAULS = 2_000


@dataclass(frozen=True)
class Overhaul(Preventive, Explained):
    """Stop every `interval`. The first `overhauls` stops are overhauls, and the next replaces the unit.

    An overhaul removes the share `restoration` of the age gained since the last. A failure is mended for
    `cost_failure`, and leaves the unit as old as it was.
    """

    lifetime: Lifetime
    cost_failure: float
    cost_overhaul: float
    cost_preventive: float
    restoration: float

    decision_names = ("overhauls", "interval")
    metric_names = (*MAINTENANCE_METRICS, "overhaul_frequency")
    unbounded_metric = "cost_rate"

    def __post_init__(self) -> None:
        checks.not_negative(self, "cost_failure", "cost_overhaul", "cost_preventive", "restoration")
        checks.number("restoration", self.restoration, at_most=1)
        object.__setattr__(self, "lifetime", self._mended.lifetime)

    @cached_property
    def _mended(self) -> AgeReplacement:
        """The unit with no overhauls."""
        try:
            return AgeReplacement(self.lifetime, self.cost_failure, self.cost_preventive, on_failure="minimal-repair")
        except InputError as error:
            raise InputError(error.cause, "lifetime") from None

    @with_limits
    def _failures(self, stretches: int, interval: Numbers) -> FloatArray:
        """In each stretch between two stops, along a first axis: H(v + T) − H(v), from the virtual age v."""
        starts = np.multiply.outer(np.arange(stretches) * (1 - self.restoration), interval)
        before, after = self._mended.repairs_by(starts), self._mended.repairs_by(starts + interval)
        return np.where(np.isinf(after), math.inf, after - before)

    @with_limits
    def metrics(self, decisions: Decisions) -> Metrics:
        overhauls, interval = decisions["overhauls"], np.asarray(decisions["interval"], dtype=float)
        stops, limit = 1 / interval, self.lifetime.limiting_hazard
        if is_never(overhauls) and self.restoration < 1:
            failures = limit + 0 * stops
        else:
            in_a_stretch = self._failures(1 if is_never(overhauls) else overhauls + 1, interval).mean(axis=0)
            failures = np.where(np.isinf(interval), limit, in_a_stretch * stops)
        replacements = stops / (overhauls + 1)
        planned = self.cost_overhaul * (stops - replacements) + self.cost_preventive * replacements
        return {
            "cost_rate": self.cost_failure * failures + planned,
            "failure_frequency": failures,
            "replacement_frequency": replacements,
            "visit_frequency": failures + stops,
            "overhaul_frequency": stops - replacements,
        }

    @property
    def _can_go_on(self) -> bool:
        """Whether a unit that is never renewed has a finite failure rate."""
        return math.isfinite(self.lifetime.limiting_hazard)

    def _intervals(self, overhauls: float) -> FloatArray:
        """Those at which the last stretch ends at the lifetime's landmarks."""
        return self._mended.landmarks / (1 + (0 if is_never(overhauls) else overhauls * (1 - self.restoration)))

    def decision(self, name: str, earlier: Decisions) -> Decision:
        if name == "interval":
            return waiting_time(self._intervals(earlier["overhauls"]), never=self._can_go_on)
        never = self._can_go_on or self.restoration == 1
        return Decision(Integer(0, MOST_OVERHAULS, never), Integer(0, self._most_worth_trying, never))

    @cached_property
    @with_limits
    def _most_worth_trying(self) -> int:
        """Well past the best count, also where a limit makes failures, or stops of either kind, count for more."""
        most = 16
        while self.restoration < 1:
            intervals, counts = (
                np.geomspace(0.003 / most, 30, 120) * self.lifetime.median_life,
                np.arange(most + 1)[:, None],
            )
            failures, best = np.cumsum(self._failures(most + 1, intervals), axis=0), 0
            for failure, replacement in ((1, 1), (30, 1), (1 / 30, 1), (1, 2.5)):
                costs = (
                    failure * self.cost_failure * failures
                    + self.cost_overhaul * counts
                    + replacement * self.cost_preventive
                )
                least = np.fmin.reduce(costs / ((counts + 1) * intervals), axis=1)
                is_endless = (
                    self._can_go_on and least.min() >= failure * self.cost_failure * self.lifetime.limiting_hazard
                )
                best = max(best, 0 if is_endless else int(np.nan_to_num(least, nan=math.inf).argmin()))
            if (enough := math.ceil(1.2 * best) + 4) <= most or most == MOST_OVERHAULS:
                return min(enough, most)
            most = min(4 * most, MOST_OVERHAULS)
        return 4  # each overhaul renews the unit, so it is best to have none of them or nothing else

    def run_to_failure(self) -> Decisions | None:
        return {"overhauls": 0, "interval": math.inf} if self._can_go_on else None

    def findings(self, decisions: Decisions) -> dict[str, Any]:
        if self.lifetime.limiting_hazard:
            return {}
        cause = (
            "this lifetime's failure rate falls to zero in the end, so a unit that is only ever mended costs nothing"
        )
        return {"warning": f'{cause}; if it is fitted from a log of repairs, give it repair = "minimal"'}

    def advice(self, decisions: Decisions, labels: Labels) -> str:
        overhauls, every = decisions["overhauls"], labels.duration(interval := decisions["interval"])
        if is_never(interval):
            return "Never overhaul or replace the unit: repair it when it fails."
        if overhauls == 0:
            return f"Do not overhaul. Replace the unit at age {every}, and repair its failures until then."
        if is_never(overhauls):
            return f"Overhaul the unit every {every}, never replace it, and repair it in between."
        life, count = labels.duration((overhauls + 1) * interval), f"{overhauls:,} overhaul{'s' * (overhauls > 1)}"
        return f"Overhaul the unit every {every}, and repair it in between. After {count}, replace it at age {life}."
