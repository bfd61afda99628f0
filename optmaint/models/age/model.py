"""Age replacement of one unit (Barlow and Proschan; Jia et al., eq. 2 and Theorem 1)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.errors import InputError
from optmaint.lifetimes import Lifetime, as_lifetime
from optmaint.models.abilities import Forecastable, Vectorised
from optmaint.models.age.workload import workload
from optmaint.models.batches import FleetKeys, Suited
from optmaint.models.timing import least, waiting_time
from optmaint.numerics import panels
from optmaint.numerics.arrays import FloatArray, Numbers, with_limits
from optmaint.problem import Decision, Decisions, Labels, Metrics
from optmaint.problem.abilities import Differentiable, Explained, Preventive
from optmaint.problem.model import is_never

# A minimally repaired unit lives on, to these multiples of the age at which it would surely have failed once.
REPAIRED_LIVES = np.geomspace(1.2, 1e9, 48)


@dataclass(frozen=True)
class AgeReplacement(Preventive, Differentiable, Explained, Vectorised, Forecastable):
    """Replace a unit when it fails or reaches a set age, whichever comes first.

    The decision is `age`, which is `math.inf` if running to failure is best. The metrics are the long-run `cost_rate`,
    `failure_frequency`, `replacement_frequency` and `visit_frequency`, each per unit of the lifetime's time.

    Parameters
    ----------
    lifetime : Lifetime
        The time to failure of a new unit. A `scipy.stats` distribution is accepted too.
    cost_failure : float
        The whole cost of one replacement at failure, or of one minimal repair.
    cost_preventive : float
        The cost of one planned replacement.
    discount_rate : float, default 0
        A continuous rate δ per unit of time. Costs and time are weighted by e^(−δt), so that `cost_rate` is the
        equivalent annual cost.
    on_failure : {"replace", "minimal-repair"}, default "replace"
        What a failure leads to. A minimal repair leaves the unit's age as it is, and needs a continuous lifetime.

    Examples
    --------
    >>> import optmaint as om
    >>> pump = om.AgeReplacement(om.Weibull(shape=4, scale=300), cost_failure=500, cost_preventive=30)
    >>> round(om.solve(pump).decisions["age"], 1)
    114.6
    """

    lifetime: Lifetime
    cost_failure: float
    cost_preventive: float
    discount_rate: float = 0.0
    on_failure: str = "replace"

    decision_names = ("age",)
    unbounded_metric = "cost_rate"

    def __post_init__(self) -> None:
        object.__setattr__(self, "lifetime", as_lifetime(self.lifetime))
        checks.not_negative(self, "cost_failure", "cost_preventive", "discount_rate")
        checks.one_of("on_failure", self.on_failure, ("replace", "minimal-repair"))
        if self.repairs and self.lifetime.step:
            raise InputError("minimal repair needs a continuous lifetime, for its failure rate", "on_failure")

    @property
    def repairs(self) -> bool:
        return self.on_failure == "minimal-repair"

    @property
    def limiting_hazard(self) -> Any:
        return self.lifetime.limiting_hazard

    @cached_property
    def _discounts(self) -> bool:
        return bool(np.any(self.discount_rate))

    def cost_rate(self, age: Numbers) -> Numbers:
        """Expected cost of a cycle over its expected length."""
        return self.metrics({"age": age})["cost_rate"]

    @with_limits
    def metrics(self, decisions: Decisions) -> Metrics:
        age = np.asarray(decisions["age"], dtype=float)
        if self.repairs:
            failures = np.where(np.isinf(age), self.limiting_hazard, self.repairs_by(age) / age)
            preventive = replacements = 1 / age
        else:
            survives = self.lifetime.sf(age)
            # At the very start of life an integral of S is rounding noise, but there its bounds are tight.
            replacements = 1 / np.fmin(np.fmax(self.time_lived(age), age * survives), age)
            failures, preventive = self.lifetime.cdf(age) * replacements, survives * replacements
        undiscounted = self.cost_failure * failures + self.cost_preventive * preventive
        return {
            "cost_rate": self._equivalent_annual_cost(age) if self._discounts else undiscounted,
            "failure_frequency": failures,
            "replacement_frequency": replacements,
            "visit_frequency": failures + preventive,
        }

    def _equivalent_annual_cost(self, age: FloatArray) -> FloatArray:
        """The discounted cost of a cycle over its discounted length (Fox, 1966)."""
        discount = np.exp(-self.discount_rate * age)
        failed, running = self._failed_and_running(age)
        failed_integral, length = self._discounted_to(age)
        # ∫ e^(−δt) dF by parts, which needs no density.
        failures = np.where(discount > 0, discount * failed, 0.0) + self.discount_rate * failed_integral
        return (self.cost_failure * failures + self.cost_preventive * discount * running) / length

    def time_lived(self, age: FloatArray) -> FloatArray:
        return self.lifetime.restricted_mean(age)

    def _discounted(self, age: FloatArray) -> FloatArray:
        return np.exp(-self.discount_rate * age) * np.stack(self._failed_and_running(age))

    def _discounted_to(self, age: FloatArray) -> FloatArray:
        """The integrals of `_discounted` from zero to `age`."""
        integrals = np.array([integral(age) for integral in self._discounted_integrals])
        # Far inside the first panel they are rounding noise, but there the integrands' ends bound them closely.
        early = age < self._discounted_integrals[0].edges[1]
        bounds = np.sort([age * self._discounted(age), age * self._discounted(0 * age)], axis=0)
        return np.where(early, np.clip(integrals, *bounds), integrals)

    @with_limits
    def slope(self, decisions: Decisions) -> Numbers:
        """Eq. 3: what one more moment of life costs, less what a moment costs on average."""
        age, extra = decisions["age"], self.cost_failure - (0 if self.repairs else self.cost_preventive)
        return extra * self.lifetime.hazard(age) - self.discount_rate * self.cost_preventive - self.cost_rate(age)

    def repairs_by(self, age: FloatArray) -> FloatArray:
        """H(t), continued at the limiting failure rate where a distribution's own tail has underflowed."""
        repairs, limit = self.lifetime.cumulative_hazard(age), self.limiting_hazard
        if np.ndim(limit) or math.isinf(limit) or not np.any(lost := np.isinf(repairs) & np.isfinite(age)):
            return repairs
        last = self.landmarks[-1]
        return np.where(lost, self.lifetime.cumulative_hazard(last) + limit * (age - last), repairs)

    def _failed_and_running(self, age: FloatArray) -> tuple[Numbers, Numbers]:
        """The expected failures of a cycle's unit by `age`, and the probability that it is still in service."""
        if self.repairs:
            return self.repairs_by(age), np.ones_like(age)
        return self.lifetime.cdf(age), self.lifetime.sf(age)

    @cached_property
    @with_limits
    def _discounted_integrals(self) -> list[panels.Piecewise]:
        end = 80 / self.discount_rate
        if self.repairs:
            end = min(end, self.landmarks[-1]) if math.isinf(self.lifetime.limiting_hazard) else end
        else:  # under a steep discount, what little the failures cost is all far out
            end = min(end + self.landmarks[-1], 700 / self.discount_rate)
        edges = np.union1d(self.lifetime.mesh, end * np.geomspace(1e-3, 1, 8))
        return panels.antiderivatives(self._discounted, edges[edges <= end], floor=1e-12)

    @cached_property
    @with_limits
    def landmarks(self) -> FloatArray:
        marks = self.lifetime.landmarks
        if not self.repairs:
            return marks
        marks = np.append(marks, marks[-1] * REPAIRED_LIVES)
        return marks[self.lifetime.cumulative_hazard(marks) < 1e30]

    def decision(self, name: str, earlier: Decisions) -> Decision:
        return self._age

    @cached_property
    def _age(self) -> Decision:
        never = not self.repairs or math.isfinite(self.lifetime.limiting_hazard)
        return waiting_time(self.landmarks, integer=self.lifetime.in_periods, never=never)

    def best_age(self) -> float:
        """The age of least cost rate, for models that are made of age-replaced parts."""
        return least(self.cost_rate, self._age)[0]

    def run_to_failure(self) -> Decisions | None:
        return {"age": math.inf} if not self.repairs or math.isfinite(self.lifetime.limiting_hazard) else None

    @classmethod
    def batches(cls, fleet: FleetKeys) -> Iterator[Suited]:
        from optmaint.models.age import arrays  # which subclasses this model

        return arrays.batches(fleet)

    def workload(self, now: FloatArray, age: FloatArray, period: float, periods: int) -> list[FloatArray]:
        failures, planned = workload(self, now, age, period, periods)
        return [failures, planned, self.cost_failure * failures + self.cost_preventive * planned]

    def findings(self, decisions: Decisions) -> dict[str, Any]:
        """Theorem 1: under a rising failure rate, some age beats "never" just if λ(∞) > K = C₁ / (μ·(C₁ − C₂))."""
        if self.repairs or self.discount_rate or self.lifetime.step:
            return {}
        saving, limit = self.cost_failure - self.cost_preventive, self.lifetime.limiting_hazard
        critical = self.cost_failure / (self.lifetime.mean_life * saving) if saving > 0 else math.inf
        theorem = {
            "applies": self.lifetime.wears_out,
            "limiting_hazard": limit if math.isfinite(limit) else "unbounded",
            "critical_hazard": critical if math.isfinite(critical) else "unbounded",
            "finite_optimum": limit > critical if self.lifetime.wears_out else None,
        }
        return {"theorem_1": theorem}

    def advice(self, decisions: Decisions, labels: Labels) -> str:
        age = decisions["age"]
        if is_never(age):
            return f"Never replace early: {'repair' if self.repairs else 'replace'} the unit only when it fails."
        if self.repairs:
            return f"Replace the unit at age {labels.duration(age)}, and repair its failures until then."
        return f"Replace the unit at age {labels.duration(age)}, or at failure if that comes first."
