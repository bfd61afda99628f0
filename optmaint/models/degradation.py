"""Replacement by measured wear, which grows as a gamma process (Park, 1988; Huynh, Barros and Bérenguer, 2011)."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.errors import InputError, under_key
from optmaint.lifetimes.base import distinct
from optmaint.lifetimes.gamma_process import gamma_process
from optmaint.models.schema import KeyFormat, Keys
from optmaint.models.timing import waiting_time
from optmaint.numerics.arrays import FloatArray, with_limits
from optmaint.problem import Continuous, Decision, Decisions, Labels, Metrics
from optmaint.problem.abilities import Explained, Planar, Preventive
from optmaint.problem.model import MAINTENANCE_METRICS, is_never
from optmaint.problem.output.labels import figure
from optmaint.records.wear import WearFit, fit_wear
from optmaint.records.wear_scale import WearScale
from optmaint.serialization import plain

# Of limit × mean_rate / variance_rate, which is about 1 / cv² of the time to failure.
LEAST_STEADINESS, MOST_STEADINESS = 1e-3, 2e4
_RATES = ("mean_rate", "variance_rate")
_UNREPORTED = ("warnings", "is_share", "new_unit")
_DIGITS = 4  # of an advised threshold


def _fitted_keys(model: "Degradation") -> Keys:
    """The keys that stand for a model's `readings`, once those are fitted."""
    if not (fit := model.readings):
        return {}
    initial = fit.scale(model.limit, model.initial).initial or None
    return {"readings": None, "mean_rate": fit.mean_rate, "variance_rate": fit.variance_rate, "initial": initial}


@dataclass(frozen=True, kw_only=True)
class Degradation(Planar, Preventive, Explained):
    """Replace a unit by its measured wear, which grows as a gamma process.

    The unit is inspected every `interval`, and replaced if its wear has reached `threshold`: these are the decisions. A
    failure is found only at an inspection. The metrics are those of `AgeReplacement`, and `inspection_frequency`,
    `availability` and `unavailability`. Give either both rates or `readings`.

    Parameters
    ----------
    limit : float
        The reading at which the unit fails. `threshold` is on the same scale, which falls if `limit` is below
        `initial`, as for a thickness.
    cost_inspection : float
        The cost of one inspection.
    cost_preventive : float
        The cost of replacing a unit that is worn but has not failed.
    cost_failure : float
        The cost of replacing a failed unit.
    cost_downtime : float
        The cost per unit of time from a failure until it is found.
    mean_rate : float, optional
        The mean wear in a unit of time. It is positive, also on a scale that falls.
    variance_rate : float, optional
        The variance of the wear in a unit of time.
    readings : path, DataFrame or dict, optional
        A table with columns for the asset, the time and the reading, to which the two rates are fitted. To name the
        columns, give `{"table": ..., "asset": ..., "time": ..., "wear": ...}`.
    initial : float, optional
        The reading of a new unit. By default it is zero, or what the `readings` show.

    Examples
    --------
    >>> import optmaint as om
    >>> costs = {"cost_inspection": 5, "cost_preventive": 50, "cost_failure": 100, "cost_downtime": 25}
    >>> pad = om.Degradation(limit=15, mean_rate=1, variance_rate=3, **costs)
    >>> om.solve(pad, {"interval": [2, 4, 8], "threshold": [6, 9, 12]}).decisions
    {'threshold': 9.0, 'interval': 4.0}
    """

    limit: float
    cost_inspection: float
    cost_preventive: float
    cost_failure: float
    cost_downtime: float
    mean_rate: float | None = None
    variance_rate: float | None = None
    # Any table, which is replaced by its fit.
    readings: WearFit | Any | None = field(default=None, metadata=KeyFormat(write=_fitted_keys))
    initial: float | None = None

    decision_names = plane = ("interval", "threshold")
    shares = ("availability", "unavailability")
    metric_names = (*MAINTENANCE_METRICS, "inspection_frequency", *shares)
    unbounded_metric = "cost_rate"
    untimed = ("threshold",)

    def __post_init__(self) -> None:
        checks.positive(self, *(key for key in _RATES if getattr(self, key) is not None))
        self._check_the_limit()
        checks.not_negative(self, "cost_inspection", "cost_preventive", "cost_failure", "cost_downtime")
        if self.readings is not None:
            with under_key("readings"):
                object.__setattr__(self, "readings", fit_wear(self.readings))
        for key in _RATES:
            if (getattr(self, key) is None) == (self.readings is None):
                twice = "cannot go with readings, from which it is fitted"
                cause = twice if self.readings else "is missing; or give readings"
                raise InputError(cause, key)
        if not LEAST_STEADINESS <= (steadiness := self._steadiness) <= MOST_STEADINESS:
            bounds = f"{LEAST_STEADINESS:g} to {MOST_STEADINESS:,.0f}"
            allowance = "|limit − initial|" if self._wear.initial else "limit"
            cause = f"makes {allowance} × mean_rate / variance_rate {steadiness:.3g}, and that must be from {bounds}"
            hint = "; wear that is so steady needs only the model age" if steadiness > 1 else ""
            raise InputError(cause + hint, "variance_rate")

    def _check_the_limit(self) -> None:
        checks.native_fields(self, "limit", "initial")
        if self.initial is None and self.readings is None:
            checks.positive(self, "limit")
        checks.number("limit", self.limit)
        if self.initial is not None and checks.number("initial", self.initial) == self.limit:
            raise InputError(f"must differ from initial ({self.initial:g}), or a new unit has failed", "limit")

    @cached_property
    def _wear(self) -> WearScale:
        if self.readings:
            return self.readings.scale(self.limit, self.initial)
        return WearScale(self.initial or 0.0, self.limit)

    @property
    def _steadiness(self) -> float:
        return self._wear.allowance / self._scale

    def _worn_at(self, threshold: FloatArray) -> FloatArray:
        """The wear since new. It is infinite for "never", also on a scale that falls."""
        return np.abs(threshold - self._wear.initial)

    @cached_property
    def _rates(self) -> tuple[float, float]:
        mean, variance = (getattr(self.readings or self, key) for key in _RATES)
        return mean, variance

    @property
    def _scale(self) -> float:
        return self._rates[1] / self._rates[0]

    @property
    def _shape_rate(self) -> float:
        return self._rates[0] / self._scale

    @with_limits
    def metrics(self, decisions: Decisions) -> Metrics:
        interval, threshold = (np.asarray(decisions[name], dtype=float) for name in self.plane)
        # A unit that is never inspected stays failed. Any long step stands in for that, and is then weighted by zero.
        step = np.where(np.isinf(interval), 1e30, interval * self._shape_rate)
        looks, fails, failed_shape = gamma_process(self._steadiness).cycle(step, self._worn_at(threshold) / self._scale)
        inspections = 1 / interval + 0 * looks
        fails = np.clip(fails, 0, 1)
        down = np.clip(failed_shape / (looks * step), 0, 1)
        replacements = inspections / looks
        replacing = (self.cost_failure * fails + self.cost_preventive * (1 - fails)) * replacements
        return {
            "cost_rate": self.cost_inspection * inspections + replacing + self.cost_downtime * down,
            "failure_frequency": fails * replacements,
            "replacement_frequency": replacements,
            "visit_frequency": inspections,
            "inspection_frequency": inspections,
            "availability": 1 - down,
            "unavailability": down,
        }

    def decision(self, name: str, earlier: Decisions) -> Decision:
        return self._decisions[name]

    @cached_property
    def _decisions(self) -> dict[str, Decision]:
        """Steady wear is best caught by an inspection just before it fails, so the landmarks follow its spread."""
        steadiness = self._steadiness
        life, spread = (steadiness + 0.5) / self._shape_rate, min(1 / math.sqrt(steadiness), 0.4)
        likely = np.exp(np.arange(math.log(spread / 4), math.log(1 + 5 * spread), spread / 1.6))
        intervals = life * np.concatenate(
            [likely[0] * np.geomspace(1e-6, 0.6, 9), likely, likely[-1] * np.geomspace(1.5, 1e3, 5)]
        )
        near_the_limit = 1 - np.geomspace(1e-4, 0.03, 4)
        shares = distinct(np.append(np.linspace(0, 1, math.ceil(8 / spread) + 1), near_the_limit), np.ones(1))
        marks = np.unique(self._wear.initial * (1 - shares) + self.limit * shares)
        thresholds = Continuous(marks[0], marks[-1], True, marks)
        return {"interval": waiting_time(intervals), "threshold": Decision(thresholds, thresholds)}

    def run_to_failure(self) -> None:
        """There is no such policy, since even a failure must be found."""

    def findings(self, decisions: Decisions) -> dict[str, Any]:
        found: dict[str, Any] = {}
        warnings = [self._wear.note] if self._wear.note else []
        if self.readings:
            fitted = {key: each for key, each in plain(self.readings).items() if key not in _UNREPORTED}
            found["readings"] = fitted | {"initial": self._wear.initial, "wear_to_failure": self._wear.allowance}
            warnings += self.readings.warnings
        if (down := float(self.metrics(decisions)["unavailability"])) > 0.5:
            warnings.append(
                f"this policy leaves the unit failed {down:.0%} of the time; a limit on availability prevents that"
            )
        return found | ({"warning": "; and ".join(warnings)} if warnings else {})

    def advice(self, decisions: Decisions, labels: Labels) -> str:
        if is_never(decisions["interval"]):
            return "Never inspect: leave the unit failed once it has worn out."
        every, threshold = labels.duration(decisions["interval"]), decisions["threshold"]
        if threshold == self._wear.initial:
            return f"Replace the unit every {every}, whatever its wear."
        return f"Inspect every {every}, and replace the unit {self._when_to_replace(threshold)}."

    def _when_to_replace(self, threshold: float) -> str:
        wear = self._wear
        if abs(threshold - wear.initial) >= wear.allowance:
            return "only when it is found failed"
        if wear.is_relative:
            return f"once it has worn by {figure(threshold, _DIGITS)} or more since new"
        if not (wear.initial or wear.falls):
            return f"once its wear is {figure(threshold, _DIGITS)} or more"
        # A diameter of 250 that may wear by 0.1 needs more digits than its wear does.
        digits = _DIGITS + math.floor(math.log10(max(abs(threshold) / wear.allowance, 1)))
        return f"once its reading is {figure(threshold, digits)} or {'less' if wear.falls else 'more'}"
