"""Inspecting for a defect that will become a failure: the delay-time model (Christer and Waller, 1984)."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.errors import InputError
from optmaint.lifetimes import Competing, Lifetime, Mixture, as_lifetime
from optmaint.lifetimes.base import distinct
from optmaint.models.schema import KeyFormat
from optmaint.models.timing import waiting_time
from optmaint.numerics import panels
from optmaint.numerics.arrays import FloatArray, IntArray, Numbers, with_limits
from optmaint.numerics.folding import END_WEIGHTS, folded
from optmaint.problem import Decision, Decisions, Labels, Metrics
from optmaint.problem.abilities import Explained, Preventive
from optmaint.problem.model import MAINTENANCE_METRICS, is_never
from optmaint.problem.unused import Conditional, Question, Unused, no_effect

POLICIES = ("inspection", "age", "run-to-failure")
_NOT_TO_FAILURES = (
    "if those records are of failures, the delay is counted twice and the unit seems to live too long, "
    "since this model's lifetime ends when a defect arises"
)
_HAZARDS = np.array([1e-9, 1e-6, 1e-4, 3e-3, 0.05, 0.4, 1.5, 4, 10, 22, 37])
_MOST_PEAKS, _MOST_TEETH = 50, 2_000
_SUMMED, _MOST_SUMMED = 40, 3_000  # intervals of a life: where its density is smooth beyond them, and where it is not


@dataclass(frozen=True)
class Inspection(Preventive, Explained, Conditional):
    """Inspect a unit for a defect that becomes a failure after a delay: the delay-time model.

    The unit is inspected every `interval` since its last replacement. It is replaced when a defect is found, or at once
    when it fails. To compare kinds of policy, give the decision `policy` any of "inspection", "age" (with the decision
    `age`) and "run-to-failure". The metrics are those of `AgeReplacement`, and `inspection_frequency`.

    Parameters
    ----------
    lifetime : Lifetime
        The time until a defect arises in a new unit. This is not the time to failure, which adds the `delay`.
    delay : Lifetime
        The time from a defect to the failure, in the same unit of time.
    cost_inspection : float
        The cost of one inspection, also if it finds a defect.
    cost_preventive : float
        The cost of one replacement before failure.
    cost_failure : float
        The cost of one replacement at failure.
    detection : float, default 1
        The probability that an inspection finds a defect that is there, from 0.01 to 1.

    Examples
    --------
    >>> import optmaint as om
    >>> bearing = om.Inspection(
    ...     om.Weibull(2.5, 10), delay=om.Exponential(2), cost_inspection=15, cost_preventive=100, cost_failure=1000
    ... )
    >>> om.solve(bearing, {"interval": [0.25, 0.5, 1, 2]}).decisions
    {'interval': 1.0}
    """

    lifetime: Lifetime = field(metadata=KeyFormat(if_fitted=_NOT_TO_FAILURES))
    delay: Lifetime
    cost_inspection: float
    cost_preventive: float
    cost_failure: float
    detection: float = 1.0

    decision_names = ("policy", "interval", "age")
    metric_names = (*MAINTENANCE_METRICS, "inspection_frequency")
    unbounded_metric = "cost_rate"

    def __post_init__(self) -> None:
        for key in ("lifetime", "delay"):
            object.__setattr__(self, key, as_lifetime(getattr(self, key), key))
            if math.isinf(getattr(self, key).mean_life):
                raise InputError("must have a finite mean, or the unit has no long-run rates", key)
        checks.not_negative(self, "cost_inspection", "cost_preventive", "cost_failure", "detection")
        checks.number("detection", self.detection, at_least=0.01, at_most=1)

    @with_limits
    def metrics(self, decisions: Decisions) -> Metrics:
        policy = decisions.get("policy", "inspection")
        wait = np.asarray(decisions.get("age" if policy == "age" else "interval", math.inf), dtype=float)
        cycle = np.empty((3, wait.size))
        cycle.T[:] = self.lifetime.mean_life + self.delay.mean_life, 1.0, 0.0
        if (planned := np.isfinite(wait.ravel())).any():
            cycles = self._replaced_at if policy == "age" else self._inspected_every
            cycle[:, planned] = panels.in_chunks(cycles, wait.ravel()[planned])
        length, fails, inspections = cycle.reshape(3, *wait.shape)
        cost = self.cost_failure * fails + self.cost_preventive * (1 - fails) + self.cost_inspection * inspections
        return {
            "cost_rate": cost / length,
            "failure_frequency": fails / length,
            "replacement_frequency": 1 / length,
            "visit_frequency": (1 if policy == "age" else fails + inspections) / length,
            "inspection_frequency": inspections / length,
        }

    def _replaced_at(self, ages: FloatArray) -> FloatArray:
        """A cycle's length, its chance to end in a failure, and its inspections."""
        life, delay, cuts = self.lifetime, self.delay, ages[:, None] - _marks(self.delay)
        with_defect = life.expect(lambda defect, row: delay.restricted_mean(ages[row] - defect), ages, cuts)
        fails = life.expect(lambda defect, row: delay.cdf(ages[row] - defect), ages, cuts)
        lived = np.clip(life.restricted_mean(ages), ages * life.sf(ages), ages)
        return np.array([lived + with_defect, fails, 0 * ages])

    def _inspected_every(self, intervals: FloatArray) -> FloatArray:
        """All that matters of the defect's age is its wait w for the next inspection.

        The j-th one after that finds it with the chance r·(1 − r)ʲ, if the delay has outlasted w + j·T.
        """
        delay, found, missed = self.delay, self.detection, 1 - self.detection
        rows, waits, weights = self._waits(intervals)
        tries = np.minimum(np.ceil(delay.mesh[-1] / intervals), -28 // np.log(missed) * (missed > 0)).astype(int)

        def outcomes(time: FloatArray, earlier: Numbers, row: IntArray | None = None) -> FloatArray:
            return found * missed**earlier * np.array([delay.cdf(time), delay.restricted_mean(time)])

        ends = outcomes(waits * intervals[rows, None], 0)
        if missed:
            ends += folded(outcomes, intervals, tries, _shares(delay, intervals))(
                rows, waits + 1e-11 * bool(delay.step)
            )
            # The few defects that all those inspections miss are taken to end at the next one.
            next_try = tries[rows, None] + 1
            ends += outcomes((waits + next_try) * intervals[rows, None], next_try) / found
        fails, with_defect, wait = (np.bincount(rows, (each * weights).sum(axis=1)) for each in (*ends, waits))
        before = np.maximum(self.lifetime.mean_life / intervals + wait - 1, 0)
        fails = np.clip(fails, 0, 1)
        return np.array([self.lifetime.mean_life + with_defect, fails, before + (1 - fails) / found])

    def _waits(self, intervals: FloatArray) -> tuple[IntArray, FloatArray, FloatArray]:
        """A rule to integrate over the wait, as a share of the interval: each panel's row, its nodes and weights."""
        life, each = self.lifetime, intervals[:, None]
        if life.step:
            waits = np.maximum(np.ceil(life.kinks / each * (1 - 1e-13)) - life.kinks / each, 0).reshape(-1, 1)
            owners = np.repeat(np.arange(len(each)), len(life.kinks))
            return owners, waits, np.tile(life.pdf(life.kinks), len(each))[:, None]
        # A defect of the first interval may come very early, and a short delay matters only just before an inspection.
        later_cuts = _shares(life, intervals)
        cuts = [0 * each, _marks(life) / each, later_cuts, 1 - _marks(self.delay) / each, 0 * each + 1]
        cuts += [1 - _shares(self.delay, intervals)] if self.detection < 1 else []
        rows, left, right = panels.intervals(np.clip(np.hstack(cuts), 0, 1))
        shares, length = panels.nodes_between(left, right), each[rows]
        first = np.clip(life.pdf(shares * length), 1e-300, 1e300) * panels.WEIGHTS
        masses = life.cdf(right[:, None] * length) - life.cdf(left[:, None] * length)
        first *= masses / first.sum(axis=1, keepdims=True)

        spans = np.ceil(life.mesh[-1] / intervals)
        ends, widths = life.mesh[1:], np.diff(life.mesh)
        is_narrow = (ends > (_SUMMED - 5) * each) & (widths < 6 * each) & (np.diff(life.cdf(life.mesh)) > 1e-9)
        is_rough = (life.kinks[-1] > 0) | is_narrow.any(axis=1)
        counts = np.minimum(spans, np.where(is_rough, _MOST_SUMMED, _SUMMED)).astype(int)

        def densities(time: FloatArray, index: IntArray, row: IntArray) -> FloatArray:
            """Beyond its count, a life's intervals are taken as an integral."""
            past = np.where(counts[row] < spans[row], index - counts[row] + len(END_WEIGHTS) - 1, -1)
            density = life.pdf(time) * intervals[row] * np.where(past < 0, 1, END_WEIGHTS[np.maximum(past, 0)])
            density[past[:, 0] == 0] += life.sf(time[past[:, 0] == 0])
            return density[None]

        later = folded(densities, intervals, counts, later_cuts)(rows, shares)[0]
        weights = first + later * (right - left)[:, None] * panels.WEIGHTS
        return rows, 1 - shares, weights / np.bincount(rows, weights.sum(axis=1))[rows, None]

    def decision(self, name: str, earlier: Decisions) -> Decision:
        if name == "policy":
            return replace(Decision.among(POLICIES), optional=True)
        wanted = "inspection" if name == "interval" else "age"
        return replace(self._times[name], active=earlier.get("policy", "inspection") == wanted)

    @cached_property
    def _times(self) -> dict[str, Decision]:
        life, delay = self.lifetime, self.delay
        peaks = np.append(_peaks(life), _peaks(delay))
        edges = np.append(np.outer(peaks, 1 / np.arange(1, 13)), life.kinks[0] + delay.kinks[0])
        edges = np.append(edges, self._teeth)
        edges = np.append(edges, edges * (1 - 1e-9) if life.step or delay.step else [])
        beside = np.outer(peaks, 1 / np.arange(0.5, 12, 0.25)).ravel()
        marks = np.concatenate([self._smooth_marks, edges[edges > 0], beside])
        together = np.append(life.landmarks[15::2] + delay.median_life, delay.landmarks[15::2] + life.median_life)
        integer = life.in_periods and delay.in_periods
        ages = np.append(np.setdiff1d(marks, self._teeth), together)
        times = {"interval": marks, "age": ages}
        return {name: waiting_time(distinct(each, edges), integer=integer) for name, each in times.items()}

    @cached_property
    def _smooth_marks(self) -> FloatArray:
        life, delay = self.lifetime, self.delay
        low, high = 1e-4 * min(life.median_life, delay.median_life), life.landmarks[-1] + delay.landmarks[-1]
        return np.geomspace(low, high, math.ceil(6 * math.log10(high / low)))

    @cached_property
    def _teeth(self) -> FloatArray:
        """A defect that comes at about one age is best met just there, by whichever inspection. So the cost has a
        tooth at each whole part of that age. These are the ones near the least cost, and the points between them."""
        if not len(peaks := _peaks(self.lifetime)):
            return peaks
        costs = self.metrics({"interval": self._smooth_marks})["cost_rate"]
        shortest = self._smooth_marks[costs <= 1.2 * costs.min()][0] / 2
        last = min(peaks.max() / shortest + 1, _MOST_TEETH * peaks.max() / peaks.sum())
        steps = 1 if self.lifetime.step else 0.25
        return np.concatenate([peak / np.arange(1, last * peak / peaks.max() + 1, steps) for peak in peaks])

    def findings(self, decisions: Decisions) -> dict[str, Any]:
        if len(self._teeth) and decisions.get("interval", math.inf) < self._teeth.min() and self.lifetime.kinks[-1] > 0:
            return {"warning": "the cost is jagged at so short an interval, and one close by may be slightly better"}
        return {}

    def unused_keys(self, question: Question) -> Unused:
        if question.largest("interval") > 0:
            return {}
        keys = ["model.cost_inspection", *["model.detection"] * (self.detection < 1)]
        return dict.fromkeys(keys, no_effect("no policy that the decisions allow inspects"))

    def run_to_failure(self) -> Decisions:
        return {"interval": math.inf}

    def advice(self, decisions: Decisions, labels: Labels) -> str:
        if not is_never(age := decisions.get("age", math.inf)):
            return f"Do not inspect. Replace the unit at age {labels.duration(age)}, or at failure if that comes first."
        if is_never(interval := decisions.get("interval", math.inf)):
            return "Never inspect: replace the unit only when it fails."
        return f"Inspect every {labels.duration(interval)}, and replace the unit when a defect is found or it fails."


def _peaks(time: Lifetime) -> FloatArray:
    """The ages at which a distribution jumps or bends, or has much of its chance close by."""
    quantiles = time.quantile(np.linspace(0.025, 0.975, 20))
    is_close = quantiles[2:] < 1.08 * quantiles[:-2]
    runs = np.split(quantiles[1:-1], np.flatnonzero(np.diff(is_close)) + 1)[int(not is_close[0]) :: 2]
    return np.append(time.kinks[time.kinks > 0][:_MOST_PEAKS], [] if time.step else [np.median(each) for each in runs])


def _marks(time: Lifetime) -> FloatArray:
    """Ages between which a Gauss rule serves. The mesh finds the narrow parts of a mixture."""
    usual = time.age_at(_HAZARDS)
    inner = time.mesh[(time.mesh > usual[3]) & (time.mesh < usual[-2])]
    return np.unique(np.concatenate([usual, time.kinks, inner if isinstance(time, Mixture | Competing) else []]))


def _shares(time: Lifetime, intervals: FloatArray) -> FloatArray:
    """Where within an interval the later ones are not smooth: at a kink, or where the distribution is narrow."""
    marks, each = _marks(time), intervals[:, None]
    widths = np.minimum(np.diff(marks, prepend=0), np.diff(marks, append=math.inf))
    return np.hstack([marks / each % 1 * ((widths < each) & (marks > each)), time.kinks / each % 1])
