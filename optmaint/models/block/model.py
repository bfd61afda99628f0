"""Block replacement, at any time or between random uses (Yoo)."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.errors import InputError
from optmaint.lifetimes import Lifetime, as_lifetime
from optmaint.lifetimes.renewal import renewals_of
from optmaint.lifetimes.uses import failures_in_uses, swing_time, uses_and_failures_past
from optmaint.models.abilities import Vectorised
from optmaint.models.batches import FleetKeys, Suited
from optmaint.models.block.erlang import ErlangCase, Rate
from optmaint.models.timing import calendar_landmarks, waiting_time
from optmaint.numerics.arrays import FloatArray, Numbers
from optmaint.problem import Choice, Decision, Decisions, Integer, Labels, Metrics
from optmaint.problem.abilities import Algebraic, Explained, Preventive
from optmaint.problem.model import is_never

MOST_USES_IN_A_LIFE = 50_000


@dataclass(frozen=True)
class BlockReplacement(Preventive, Algebraic, Explained, Vectorised):
    """Replace all units together on a calendar or between uses, and each one that fails in between.

    Under the decision `policy` "time", the block is replaced every `interval`; with a `use_duration`, at the end of the
    first use that ends at or after it. Under "uses", it is replaced after a number of `uses`. The metrics are those of
    `AgeReplacement`, for all the units together.

    Parameters
    ----------
    lifetime : Lifetime
        The time to failure of a new unit. A `scipy.stats` distribution is accepted too.
    cost_failure : float
        The cost of replacing one unit at its failure.
    cost_preventive : float
        The cost for each unit of a block replacement.
    units : int, default 1
        The number of identical units in the block.
    use_duration : Lifetime, optional
        The length of a use: a job during which the equipment cannot be stopped. Units do not age between uses. By
        default the block can be replaced at any time.

    Examples
    --------
    >>> import optmaint as om
    >>> lamps = om.BlockReplacement(om.Weibull(2.5, 1000), cost_failure=5, cost_preventive=1, units=20)
    >>> round(om.solve(lamps).decisions["interval"])
    478
    """

    lifetime: Lifetime
    cost_failure: float
    cost_preventive: float
    units: int = 1
    use_duration: Lifetime | None = None

    unbounded_metric = "cost_rate"
    decision_names = ("policy", "uses", "interval")

    def __post_init__(self) -> None:
        object.__setattr__(self, "lifetime", as_lifetime(self.lifetime))
        checks.not_negative(self, "cost_failure", "cost_preventive")
        object.__setattr__(self, "units", checks.whole("units", self.units, at_least=1))
        if self.use_duration is not None:
            use = as_lifetime(self.use_duration, "use_duration")
            object.__setattr__(self, "use_duration", use)
            if math.isinf(use.mean_life):
                raise InputError("must have a finite mean", "use_duration")
            if self.lifetime.median_life > MOST_USES_IN_A_LIFE * use.mean_life:
                raise InputError(
                    f"is so short that a life holds more than {MOST_USES_IN_A_LIFE:,} uses; leave it out, "
                    "since the block can then be replaced at practically any time",
                    "use_duration",
                )

    @cached_property
    def _erlang(self) -> ErlangCase | None:
        return ErlangCase.of(self.lifetime, self.use_duration)

    def metrics(self, decisions: Decisions) -> Metrics:
        policy, wait = decisions["policy"], np.asarray(_wait(decisions), dtype=float)
        if self._erlang:
            return self._metrics(self._erlang.rate(policy, wait, np.exp))
        never = np.isinf(wait)
        length, in_cycle = self._cycle(policy, np.where(never, np.min(wait, where=~never, initial=1), wait))
        failures, blocks = np.where(never, 1 / self.lifetime.mean_life, in_cycle / length), ~never / length
        return self._metrics(lambda failure, block: failure * failures + block * blocks)

    def algebra(self, decisions: Decisions, exp: Callable[[Any], Any]) -> Metrics | None:
        return self._metrics(self._erlang.rate(decisions["policy"], _wait(decisions), exp)) if self._erlang else None

    def _metrics(self, rate: Rate) -> Metrics:
        return {
            "cost_rate": self.units * rate(self.cost_failure, self.cost_preventive),
            "failure_frequency": self.units * rate(1, 0),
            "replacement_frequency": self.units * rate(1, 1),
            "visit_frequency": rate(self.units, 1),
        }

    def _cycle(self, policy: str, wait: FloatArray) -> tuple[Numbers, Numbers]:
        """The expected time between block replacements, and one unit's expected failures in it: eq. 2 and 11."""
        use = self.use_duration
        if use is None:
            return wait, renewals_of(self.lifetime)(wait)
        if policy == "uses":
            failures = [failures_in_uses(self.lifetime, use, int(uses)) for uses in wait.flat]
            return wait * use.mean_life, np.reshape(failures, wait.shape)
        uses, failures = uses_and_failures_past(self.lifetime, use, wait)
        return uses * use.mean_life, failures

    def decision(self, name: str, earlier: Decisions) -> Decision:
        if name == "policy":
            policies = Choice(["uses", "time"])
            fits = None if self.use_duration else Choice(["time"])
            return Decision(policies, policies, fits=fits, because='must be "time" when there is no use_duration')
        if name == "uses":
            marks = self._landmarks / (self.use_duration or self.lifetime).mean_life
            natural = Integer(1, max(math.ceil(marks[-1]), 20), True, marks, (1, 1e9))
            return Decision(Integer(1, 1e9, True), natural, active=earlier["policy"] == "uses")
        integer = self.lifetime.in_periods and self.use_duration is None
        return waiting_time(self._landmarks, integer=integer, active=earlier["policy"] == "time")

    @cached_property
    def _landmarks(self) -> FloatArray:
        marks, use = calendar_landmarks(self.lifetime), self.use_duration
        if use is None:
            return marks
        if use.step:
            # Only the multiples of the step are different policies.
            every = np.arange(1, min(swing_time(self.lifetime) / use.step, 1000))
            return use.step * np.union1d(np.ceil(marks / use.step), every)
        return np.append(0.0, marks[marks > 1e-3 * min(use.mean_life, self.lifetime.median_life)])

    def run_to_failure(self) -> Decisions:
        return {"policy": "time", "interval": math.inf}

    @classmethod
    def batches(cls, fleet: FleetKeys) -> Iterator[Suited]:
        from optmaint.models.block import arrays  # which subclasses this model

        return arrays.batches(fleet)

    def findings(self, decisions: Decisions) -> dict[str, Any]:
        return self._erlang.theorems(self.cost_failure, self.cost_preventive) if self._erlang else {}

    def advice(self, decisions: Decisions, labels: Labels) -> str:
        block = "the unit" if self.units == 1 else f"all {int(self.units):,} units"
        wait = _wait(decisions)
        if is_never(wait):
            return "Never replace the block: replace each unit only when it fails."
        if decisions["policy"] == "uses":
            when = "after every use" if wait == 1 else f"after every {wait:,} uses"
        elif self.use_duration:
            when = f"at the first break once the time in use reaches {labels.duration(wait)}"
        else:
            when = f"at intervals of {labels.duration(wait)}"
        return f"Replace {block} {when}, and replace failures in between."


def _wait(decisions: Decisions) -> Any:
    return decisions["uses" if decisions["policy"] == "uses" else "interval"]
