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
from optmaint.problem.abilities import Counted, Explained, Preventive
from optmaint.problem.model import MAINTENANCE_METRICS, is_never

MOST_OVERHAULS = 2_000
# An overhaul that renews the unit makes all stretches alike, so their number costs no time to compute.
MOST_RENEWING_OVERHAULS = 10**9
_PLANNED = ("replacement_frequency", "overhaul_frequency")


@dataclass(frozen=True)
class Overhaul(Counted, Preventive, Explained):
    """Overhaul a unit periodically and then replace it, with minimal repair at each failure.

    The unit is stopped every `interval`. The first `overhauls` stops are overhauls, and the next replaces it: these are
    the decisions. The metrics are those of `AgeReplacement`, and `overhaul_frequency`.

    Parameters
    ----------
    lifetime : Lifetime
        The time to the first failure of a new unit. It must be continuous.
    cost_failure : float
        The cost of one minimal repair, which leaves the unit's age as it is.
    cost_overhaul : float
        The cost of one overhaul.
    cost_preventive : float
        The cost of one replacement.
    restoration : float
        The fraction, from 0 to 1, that an overhaul removes of the age gained since the previous one.

    Examples
    --------
    >>> import optmaint as om
    >>> engine = om.Overhaul(
    ...     om.Weibull(2.5, 1000), cost_failure=500, cost_overhaul=100, cost_preventive=1000, restoration=0.7
    ... )
    >>> best = om.solve(engine).decisions
    >>> best["overhauls"], round(best["interval"])
    (4, 427)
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

    def _failure_frequency(self, overhauls: Any, interval: FloatArray) -> FloatArray:
        limit = self.lifetime.limiting_hazard
        if is_never(overhauls) and self.restoration < 1:
            return np.full(interval.shape, limit)
        in_a_stretch = self._failures(1 if self.restoration == 1 else overhauls + 1, interval).mean(axis=0)
        return np.where(np.isinf(interval), limit, in_a_stretch / interval)

    @with_limits
    def metrics(self, decisions: Decisions) -> Metrics:
        overhauls, interval = decisions["overhauls"], np.asarray(decisions["interval"], dtype=float)
        failures = self._failure_frequency(overhauls, interval)
        metrics = self._metrics(overhauls, interval, failures)
        if not self._has_a_last_age:
            return metrics
        # A unit that would pass its last age never completes a cycle, so no objective may favour that policy.
        return metrics | {name: np.where(np.isinf(failures), math.nan, metrics[name]) for name in _PLANNED}

    @cached_property
    def _has_a_last_age(self) -> bool:
        return bool(np.isfinite(self.lifetime.age_at(math.inf)))

    def _metrics(self, overhauls: float, interval: FloatArray, failures: FloatArray) -> Metrics:
        stops = 1 / interval
        replacements = stops / (overhauls + 1)
        planned = self.cost_overhaul * (stops - replacements) + self.cost_preventive * replacements
        return {
            "cost_rate": self.cost_failure * failures + planned,
            "failure_frequency": failures,
            "replacement_frequency": replacements,
            "visit_frequency": failures + stops,
            "overhaul_frequency": stops - replacements,
        }

    @with_limits
    def bounds_from(self, count: int, times: FloatArray) -> tuple[Metrics, Metrics]:
        """Every metric rises with the failure frequency, and is linear in the share of stops that are replacements."""
        fewest = most = self._failure_frequency(count, times)
        if self.restoration < 1 and self.lifetime.wears_out:
            most = np.full(times.shape, self.lifetime.limiting_hazard)
        elif self.restoration < 1:
            lowest, highest = self._hazards_after((count + 1) * (1 - self.restoration) * times)
            fewest, most = np.fmin(fewest, lowest), np.fmax(most, highest)

        def extreme(pick: np.ufunc, failures: FloatArray) -> Metrics:
            first, last = (self._metrics(each, times, failures) for each in (count, math.inf))
            return {name: pick(first[name], last[name]) for name in first}

        return extreme(np.fmin, fewest), extreme(np.fmax, most)

    def _hazards_after(self, ages: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The lowest and the highest failure rate from each age on, as read at the landmarks."""
        marks = self._mended.landmarks
        later = np.append(self.lifetime.hazard(marks), self.lifetime.limiting_hazard)[::-1]
        following, own = np.searchsorted(marks, ages), self.lifetime.hazard(ages)
        lowest, highest = (pick(pick.accumulate(later)[::-1][following], own) for pick in (np.fmin, np.fmax))
        return lowest, highest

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
        most = MOST_RENEWING_OVERHAULS if self.restoration == 1 else MOST_OVERHAULS
        usual = Integer(0, self._most_worth_trying, never, np.append(0, np.geomspace(1, most)), (0, most))
        return Decision(Integer(0, most, never), usual)

    @cached_property
    @with_limits
    def _most_worth_trying(self) -> int:
        """The top of the default range: well past the cheapest count, also if failures or replacements cost more."""
        most = 16
        while self.restoration < 1:
            intervals = np.geomspace(0.003 / most, 30, 120) * self.lifetime.median_life
            counts = np.arange(most + 1)[:, None]
            failures, best = np.cumsum(self._failures(most + 1, intervals), axis=0), 0
            for failure, replacement in ((1, 1), (30, 1), (1 / 30, 1), (1, 2.5)):
                repairs = failure * self.cost_failure * failures
                costs = repairs + self.cost_overhaul * counts + replacement * self.cost_preventive
                least = np.fmin.reduce(costs / ((counts + 1) * intervals), axis=1)
                is_endless = (
                    self._can_go_on and least.min() >= failure * self.cost_failure * self.lifetime.limiting_hazard
                )
                best = max(best, 0 if is_endless else int(np.nan_to_num(least, nan=math.inf).argmin()))
            if (enough := math.ceil(1.2 * best) + 4) <= most or most == MOST_OVERHAULS:
                return min(enough, most)
            most = min(4 * most, MOST_OVERHAULS)
        return 4  # each overhaul renews the unit, so it is cheapest to have none of them or nothing else

    def run_to_failure(self) -> Decisions | None:
        return {"overhauls": 0, "interval": math.inf} if self._can_go_on else None

    def findings(self, decisions: Decisions) -> dict[str, Any]:
        if self.lifetime.limiting_hazard:
            return {}
        cause = (
            "this lifetime's failure rate falls to zero in the end, so a unit that is only ever repaired costs nothing"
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
