"""Discrete-time age replacement with random opportunities (Dohi et al.)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.errors import InputError
from optmaint.lifetimes import Lifetime, as_lifetime
from optmaint.lifetimes.base import LAST_HAZARD
from optmaint.lifetimes.tabulated import MOST_PERIODS
from optmaint.models.schema import KeyFormat
from optmaint.numerics.arrays import FloatArray, Numbers
from optmaint.problem import Choice, Decision, Decisions, Integer, Labels, Metrics
from optmaint.problem.abilities import Explained, Preventive
from optmaint.problem.model import is_never
from optmaint.problem.unused import Conditional, Question, Unused, no_effect

OPTIONS = ("failure", "preventive", "opportunity")
_LONGEST_TABLE = 10 * MOST_PERIODS


@dataclass(frozen=True)
class OpportunisticReplacement(Preventive, Explained, Conditional):
    """Replace a unit at failure, at a set age, or at the first opportunity after an earlier age.

    Time runs in whole periods. The decisions are `opportunity_age` S and `age` T, with 0 ≤ S < T. The metrics are those
    of `AgeReplacement`, per period.

    Parameters
    ----------
    lifetime : Lifetime
        The time to failure of a new unit, in periods. A continuous lifetime is read at whole periods.
    opportunity_probability : float
        The probability p that a period brings an opportunity.
    cost_failure : float
        The cost of one replacement at failure.
    cost_preventive : float
        The cost of one replacement at `age`.
    cost_opportunity : float
        The cost of one replacement at an opportunity.
    priority : sequence of str, default ("failure", "preventive", "opportunity")
        These three events in any order. When several fall in one period, only the first is charged.

    Examples
    --------
    >>> import optmaint as om
    >>> switch = om.OpportunisticReplacement(
    ...     om.Weibull(2.5, 15), opportunity_probability=0.1, cost_failure=5, cost_preventive=1, cost_opportunity=0.8
    ... )
    >>> om.solve(switch).decisions
    {'opportunity_age': 4, 'age': 8}
    """

    lifetime: Lifetime
    opportunity_probability: float
    cost_failure: float
    cost_preventive: float
    cost_opportunity: float
    priority: Sequence[str] = field(default=OPTIONS, metadata=KeyFormat(cell="list"))

    decision_names = ("opportunity_age", "age")

    def __post_init__(self) -> None:
        object.__setattr__(self, "lifetime", as_lifetime(self.lifetime))
        checks.native_fields(self, "opportunity_probability", "priority")
        checks.number("opportunity_probability", self.opportunity_probability, at_least=0, at_most=1)
        checks.not_negative(self, "cost_failure", "cost_preventive", "cost_opportunity")
        listed = isinstance(self.priority, list | tuple)
        if not listed or sorted(checks.one_of("priority", each, OPTIONS) for each in self.priority) != sorted(OPTIONS):
            raise InputError(f"must list each of {', '.join(OPTIONS)} once, not {self.priority!r}", "priority")
        object.__setattr__(self, "priority", tuple(self.priority))
        if self.lifetime.median_life > MOST_PERIODS or math.isinf(self.lifetime.mean_life):
            raise InputError(
                f"must have a finite mean and a median of at most {MOST_PERIODS:,} periods; use longer periods",
                "lifetime",
            )

    @cached_property
    def _survival(self) -> FloatArray:
        """P(Y > n) for n = 0, 1, ... to the end of the table."""
        last = min(math.ceil(self.lifetime.age_at(LAST_HAZARD)), _LONGEST_TABLE)
        return self.lifetime.sf(np.arange(last + 1.0))

    @cached_property
    def _tail_length(self) -> float:
        """Σ P(Y > n) from the table's last n on, which only a heavy tail makes more than nothing."""
        last = len(self._survival) - 1
        if last < _LONGEST_TABLE:
            return 0.0
        return self.lifetime.mean_life - float(self.lifetime.restricted_mean(last)) + self._survival[-1] / 2

    @cached_property
    def _sums(self) -> tuple[FloatArray, FloatArray]:
        """For each n, the time lived up to n; and the time lived and the failures after n, if opportunities are taken.

        The sums after n are V(n) = x(n + 1) + (1 − p)·V(n + 1), which doubling unrolls without underflow.
        """
        survival, missed = self._survival, 1 - self.opportunity_probability
        before = np.append(0.0, np.cumsum(survival[:-1]))
        beyond = self._tail_length if missed == 1 else min(self._tail_length, survival[-1] / (1 - missed))
        last_failures = survival[-1] if missed == 1 else 0.0
        after = np.array([np.append(survival[:-1], beyond), np.append(-np.diff(survival), last_failures)])
        for shift in 2 ** np.arange(len(survival).bit_length()):
            after[:, :-shift] += missed ** float(shift) * after[:, shift:]
        return before, after

    def _cycle(self, opportunity_age: float, age: Numbers) -> tuple[Numbers, dict[str, Numbers]]:
        """A cycle's expected length (eq. 2), and the probability that each option ends it."""
        survival, (before, after), p = self._survival, self._sums, self.opportunity_probability
        last = len(survival) - 1
        if is_never(opportunity_age):
            certain = np.ones_like(age, dtype=float)
            return (before[-1] + self._tail_length) * certain, {"failure": certain}
        start = min(int(opportunity_age), last)
        eve = np.minimum(np.subtract(age, 1), last).astype(int)  # T − 1
        # The probability that no opportunity comes in periods S + 1 … T − 1.
        unused = np.where(np.isinf(age), 0.0, (1 - p) ** np.maximum(eve - start, 0))
        lived, failed = after[0, start] - unused * after[0, eve], after[1, start] - unused * after[1, eve]
        reaches, survives = unused * survival[eve], unused * survival[np.minimum(eve + 1, last)]

        ends = {"failure": 1 - survival[start], "preventive": 0.0, "opportunity": 0.0}
        for chance, options in (
            (p * (lived - failed), ["opportunity"]),
            ((1 - p) * failed, ["failure"]),
            (p * failed, ["failure", "opportunity"]),
            ((1 - p) * survives, ["preventive"]),
            (p * survives, ["preventive", "opportunity"]),
            ((1 - p) * (reaches - survives), ["preventive", "failure"]),
            (p * (reaches - survives), OPTIONS),
        ):
            charged = min(options, key=self.priority.index)
            ends[charged] = ends[charged] + chance
        return before[start] + lived + reaches, ends

    def _cost(self, ends: dict[str, Numbers]) -> Numbers:
        return sum(getattr(self, f"cost_{option}") * chance for option, chance in ends.items())

    def metrics(self, decisions: Decisions) -> Metrics:
        length, ends = self._cycle(decisions["opportunity_age"], np.asarray(decisions["age"], dtype=float))
        return {
            "cost_rate": self._cost(ends) / length,
            "failure_frequency": ends["failure"] / length,
            "replacement_frequency": 1 / length,
            "visit_frequency": 1 / length,
        }

    def decision(self, name: str, earlier: Decisions) -> Decision:
        last, marks = len(self._survival) - 1, self.lifetime.landmarks
        if name == "opportunity_age":
            return Decision(Integer(0, 1e9, True), Integer(0, last - 1, True, marks))
        start = earlier["opportunity_age"]
        fits = Choice([math.inf]) if is_never(start) else Integer(start + 1, math.inf, True)
        natural = Integer(1, last, True, marks)
        return Decision(Integer(1, 1e9, True), natural, fits=fits, because=f"must be above opportunity_age ({start})")

    def unused_keys(self, question: Question) -> Unused:
        if self.opportunity_probability:
            return {}
        keys = ["model.cost_opportunity", *["decisions.opportunity_age"] * ("opportunity_age" in question.given)]
        return dict.fromkeys(keys, no_effect("opportunity_probability is 0"))

    def run_to_failure(self) -> Decisions:
        return {"opportunity_age": math.inf, "age": math.inf}

    def q(self, opportunity_age: int, age: int) -> float:
        """Theorem 3.2's q(T), which has the sign of C(T + 1) − C(T): eq. 6 for Model 1, and eq. 7 for Model 2.

        For any priority it is A(T)·ΔB / ΔA − B(T), for the cycle's length A and cost B. It is NaN where no unit
        can reach T + 1.
        """
        p, (earlier, now, later) = self.opportunity_probability, self.lifetime.sf(np.arange(age - 1.0, age + 2))
        if now == 0 or p == 1:
            return math.nan

        def charge(*options: str) -> float:
            """The cost of a period that brings these options, and perhaps an opportunity."""
            without = getattr(self, f"cost_{min(options, key=self.priority.index)}") if options else 0.0
            return (1 - p) * without + p * getattr(self, f"cost_{min((*options, OPTIONS[2]), key=self.priority.index)}")

        def final(reaches: float, survives: float) -> float:
            return (reaches - survives) * charge("preventive", "failure") + survives * charge("preventive")

        passed = (earlier - now) * charge("failure") + now * charge()
        marginal = (passed + (1 - p) * final(now, later) - final(earlier, now)) / ((1 - p) * now)
        length, ends = self._cycle(opportunity_age, np.array(float(age)))
        return float(marginal * length - self._cost(ends))

    def findings(self, decisions: Decisions) -> dict[str, Any]:
        """Theorem 3.2: under a rising failure rate the best T is the first with q(T) ≥ 0."""
        start, age = decisions["opportunity_age"], decisions["age"]
        if is_never(start):
            return {}
        models: dict[Sequence[str], str] = {("preventive", "failure", "opportunity"): "q1", OPTIONS: "q2"}
        theorem: dict[str, Any] = {
            "applies": self.lifetime.wears_out,
            "function": models.get(tuple(self.priority), "q"),
            "at_first_age": self.q(start, start + 1),
        }
        if not is_never(age):
            theorem |= {"before_age": self.q(start, age - 1) if age > start + 1 else None, "at_age": self.q(start, age)}
        return {"theorem_3_2": theorem}

    def advice(self, decisions: Decisions, labels: Labels) -> str:
        start, age = decisions["opportunity_age"], decisions["age"]
        if is_never(start):
            return "Never replace early: let opportunities pass, and replace the unit only when it fails."
        if not self.opportunity_probability:
            planned = "" if is_never(age) else f" at age {labels.duration(age)}, or"
            return f"No opportunity ever comes, so replace the unit{planned} at failure."
        latest = "" if is_never(age) else f", at age {labels.duration(age)} at the latest"
        return f"Replace the unit at the first opportunity after age {labels.duration(start)}{latest}, or at failure."
