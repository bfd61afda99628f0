"""The m-failure model: its decisions, and its metrics from a system's rates."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from optmaint import checks
from optmaint.errors import InputError
from optmaint.lifetimes import Lifetime, as_lifetime
from optmaint.lifetimes.base import distinct
from optmaint.models.m_failure import exact
from optmaint.models.m_failure.system import Rates, System
from optmaint.models.timing import waiting_time
from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Choice, Continuous, Decision, Decisions, Estimate, Integer, Labels, Metrics, Run
from optmaint.problem.abilities import Planar, Simulated
from optmaint.problem.model import MAINTENANCE_METRICS, is_never
from optmaint.problem.unused import Conditional, Question, Unused, no_effect
from optmaint.simulation.reuse import reusable
from optmaint.simulation.sampling import sampler_of

MOST_UNITS = 500
MOST_VISITS_IN_A_WAIT = 500  # that are simulated, in the usual time to the trigger
RULES = ("standard", "complete", "modified", "renewing")


@dataclass(frozen=True)
class MFailureReplacement(Planar, Simulated, Conditional):
    """Visit a system of redundant units when m of them have failed.

    The decisions are:

    - `units`: the number installed. It has no default, so give a value or a range.
    - `trigger`: the number m, by default and at most `units` − `required` + 1.
    - `rule`: what a visit replaces besides the failed units. That is nothing ("standard"), everything ("complete"),
      the units at least `threshold` old ("modified"), or everything if the last full replacement was at least
      `threshold` ago or the previous visit was a partial one ("renewing").
    - `standby`: "hot" by default, or "cold". Cold spares are the "youngest" or the "oldest" units, by `resting`.
    - `interval`: if given, the longest time from one visit to the next.

    The metrics are those of `AgeReplacement`, and `maintenance_cost_rate` and `energy_rate`, for all the systems
    together. A policy that has no formula is simulated.

    Parameters
    ----------
    lifetime : Lifetime
        The running time to failure of a new unit. A `scipy.stats` distribution is accepted too.
    required : int
        The number of units that must work, at most 500.
    cost_visit : float
        The cost of one visit to one system.
    cost_unit : float
        The cost of each unit that is replaced.
    systems : int, default 1
        The number of identical systems.
    energy_per_unit : float, default 0
        The energy that a running unit uses per unit of time.
    energy_price : float, default 0
        The cost of a unit of energy.
    cost_failed_unit : float, default 0
        The cost of a failed unit, per unit of time until it is replaced.
    cost_socket : float, default 0
        The cost of an installed unit, per unit of time.

    Examples
    --------
    >>> import optmaint as om
    >>> mast = om.MFailureReplacement(om.Weibull(2.5, 10), required=8, cost_visit=200, cost_unit=30)
    >>> om.solve(mast, {"units": range(8, 21), "rule": "complete"}).decisions
    {'units': 13, 'trigger': 6, 'rule': 'complete', 'standby': 'hot'}
    """

    lifetime: Lifetime
    required: int
    cost_visit: float
    cost_unit: float
    systems: float = 1
    energy_per_unit: float = 0.0
    energy_price: float = 0.0
    cost_failed_unit: float = 0.0
    cost_socket: float = 0.0

    decision_names = ("units", "trigger", "rule", "standby", "resting", "threshold", "interval")
    plane = ("threshold", "interval")
    metric_names = (*MAINTENANCE_METRICS, "maintenance_cost_rate", "energy_rate")

    def __post_init__(self) -> None:
        object.__setattr__(self, "lifetime", as_lifetime(self.lifetime))
        object.__setattr__(self, "required", checks.whole("required", self.required, at_least=1, at_most=MOST_UNITS))
        object.__setattr__(self, "systems", checks.whole("systems", self.systems, at_least=1))
        checks.not_negative(
            self, "cost_visit", "cost_unit", "energy_per_unit", "energy_price", "cost_failed_unit", "cost_socket"
        )
        if math.isinf(self.lifetime.mean_life):
            raise InputError("must have a finite mean, or the system has no long-run rates", "lifetime")

    def decision(self, name: str, earlier: Decisions) -> Decision:
        counts = Integer(1, MOST_UNITS)
        if name == "units":
            fits = Integer(self.required, MOST_UNITS)
            return Decision(counts, None, fits=fits, because=f"must be at least required ({self.required})")
        if name == "trigger":
            latest = earlier["units"] - self.required + 1
            because = f"must be at most units − required + 1 ({latest})"
            return Decision(counts, Choice([latest]), fits=Integer(1, latest), because=because)
        if name == "rule":
            return Decision.among(RULES)
        if name == "standby":
            return Decision.among(("hot", "cold"), "hot")
        if name == "resting":
            active = earlier["standby"] == "cold" and earlier["rule"] != "complete"
            return Decision.among(("youngest", "oldest"), "youngest", active)
        if name == "interval":
            return replace(self._interval(self._system(earlier)), optional=True)
        # The renewing rule's threshold is the system's age, and cold spares let that run to several lives.
        lives = self._lives_to_a_visit(self._system(earlier)) if earlier["rule"] == "renewing" else 1
        return waiting_time(lives * self._thresholds, active=earlier["rule"] in ("modified", "renewing"))

    def unused_keys(self, question: Question) -> Unused:
        unused = {}
        if self.energy_price and not self.energy_per_unit:
            unused["model.energy_price"] = no_effect("energy_per_unit is 0")
        if self.cost_failed_unit and question.largest("trigger") == 1:
            unused["model.cost_failed_unit"] = no_effect("the trigger is 1, so a failed unit is replaced at once")
        if question.largest("units") == self.required:
            for name in ("standby", "resting"):
                if name in question.given and question.allows("standby", "cold"):
                    unused[f"decisions.{name}"] = no_effect("there are no more units than required")
        return unused

    @cached_property
    def _thresholds(self) -> FloatArray:
        """Ages spread partly by time, since a visit meets units of every age, and partly by probability."""
        lifetime = self.lifetime
        if lifetime.step:
            return lifetime.step * np.unique(np.round(np.linspace(0, lifetime.kinks[-1] / lifetime.step, 65)))
        by_time = np.linspace(0, min(lifetime.quantile(0.99), 4 * lifetime.mean_life), 37)
        by_probability = lifetime.quantile(np.append(np.linspace(0, 1, 25)[1:-1], 1 - np.geomspace(1e-2, 1e-5, 4)))
        return distinct(np.append(by_time, by_probability), keep=by_time[:1])

    @staticmethod
    def _lives_to_a_visit(system: System) -> int:
        """About how many units run one after another in a socket, before a visit is triggered."""
        return math.ceil(system.trigger / system.burning)

    def _interval(self, system: System) -> Decision:
        lifetime, lives = self.lifetime, self._lives_to_a_visit(system)
        if exact.has_formula(lifetime, system, counts_failed_time=True, is_timed=True):
            later = lifetime.mean_life * np.linspace(0.5, 2 * lives + 2, 24 * lives * system.cold)
            return waiting_time(
                distinct(np.append(lifetime.landmarks, later), lifetime.kinks), integer=lifetime.in_periods
            )
        # Every visit must be simulated, so the range starts not far below where visits cost what failed units do.
        wait = lifetime.mean_life * system.trigger / system.burning
        balance = (
            math.sqrt(2 * self.cost_visit * wait / system.trigger / self.cost_failed_unit)
            if self.cost_failed_unit
            else wait
        )
        longest = max(4 * wait, lives * float(lifetime.age_at(3 * min(system.trigger / system.burning, 1))))
        shortest = wait / MOST_VISITS_IN_A_WAIT
        decision = waiting_time(
            np.geomspace(max(min(wait / 10, balance / 4), shortest), longest, 49), integer=lifetime.in_periods
        )
        if lifetime.in_periods:
            return decision
        allowed, usual = Continuous(shortest, checks.LARGEST_NUMBER, True), decision.default
        assert isinstance(usual, Continuous)
        return Decision(allowed, replace(usual, beyond=(allowed.low, allowed.high)))

    def _system(self, decisions: Decisions) -> System:
        units = decisions["units"]
        burning = self.required if decisions["standby"] == "cold" else units
        return System(units, burning, decisions["trigger"], decisions["rule"], decisions.get("resting") == "oldest")

    @cached_property
    def can_pool_runs(self) -> bool:  # type: ignore[override]
        """Under a heavy tail, a run that has missed the long lives looks more precise than it is."""
        return sampler_of(self.lifetime).squared_variation <= 1.01

    def is_exact(self, decisions: Decisions) -> bool:
        counts, is_timed = self.cost_failed_unit > 0, bool(np.isfinite(decisions.get("interval", math.inf)).any())
        return exact.has_formula(self.lifetime, self._system(decisions), counts_failed_time=counts, is_timed=is_timed)

    def simplest(self, decisions: Decisions) -> Decisions:
        if decisions["rule"] != "modified" or not is_never(decisions["threshold"]):
            return decisions
        return {name: value for name, value in decisions.items() if name != "threshold"} | {"rule": "standard"}

    def metrics(self, decisions: Decisions) -> Metrics:
        system = self._system(decisions)
        return self._metrics(
            system, exact.rates(self.lifetime, system, decisions.get("threshold"), decisions.get("interval", math.inf))
        )

    def _metrics(self, system: System, rates: Rates) -> Metrics:
        maintenance = self.cost_visit * rates.visits + self.cost_unit * rates.replacements
        energy = self.energy_per_unit * (system.burning - (0 if system.cold else 1) * rates.failed)
        upkeep = self.cost_failed_unit * rates.failed + self.cost_socket * system.units
        one_system = {
            "cost_rate": maintenance + self.energy_price * energy + upkeep,
            "failure_frequency": rates.failures,
            "replacement_frequency": rates.replacements,
            "visit_frequency": rates.visits,
            "maintenance_cost_rate": maintenance,
            "energy_rate": energy,
        }
        return {name: self.systems * value for name, value in one_system.items()}

    def check_length(self, decisions: Decisions, run: Run) -> None:
        from optmaint.models.m_failure.simulator import time_and_lives

        time_and_lives(self.lifetime, self._system(decisions), decisions.get("interval", math.inf), run)

    def simulate(self, decisions: Decisions, run: Run) -> Estimate:
        """Works for every rule, so the formulas and the simulator can be checked against each other."""
        from optmaint.models.m_failure.simulator import simulate

        system = self._system(decisions)
        threshold, interval = (decisions.get(name, math.inf) for name in self.plane)
        rates, covariance, residuals = reusable(simulate, self.lifetime, system, threshold, interval, run)
        names, at_zero, gradients = self._affine(system)
        errors = np.sqrt(np.maximum((gradients @ covariance * gradients).sum(axis=1), 0.0))
        columns = ((at_zero + gradients @ rates).tolist(), errors.tolist(), gradients @ residuals.T)
        values, stderr, deviations = (dict(zip(names, each, strict=True)) for each in columns)
        return Estimate(values, stderr, deviations)

    @cached_property
    def _affine_forms(self) -> dict[System, tuple[list[str], FloatArray, FloatArray]]:
        return {}

    def _affine(self, system: System) -> tuple[list[str], FloatArray, FloatArray]:
        """Every metric is affine in the rates: its name, its value at zero rates, and its gradient."""
        if system not in self._affine_forms:
            metrics = self._metrics(system, Rates(*np.eye(4, 5, 1)))
            table = np.array(list(metrics.values()))
            self._affine_forms[system] = list(metrics), table[:, 0], table[:, 1:] - table[:, :1]
        return self._affine_forms[system]

    def advice(self, decisions: Decisions, labels: Labels) -> str:
        rule, threshold, trigger = decisions["rule"], decisions.get("threshold", math.inf), decisions["trigger"]
        age = labels.duration(threshold)
        if rule == "complete" or threshold == 0:
            action = "replace every unit"
        elif rule == "standard" or (rule == "modified" and is_never(threshold)):
            action = "replace only the failed units"
        elif rule == "modified":
            action = f"replace the failed units and all that have reached age {age}"
        elif is_never(threshold):
            action = "replace only the failed units at one visit, and every unit at the next"
        else:
            action = (
                f"replace every unit, unless the system has not reached age {age}: then, once, only the failed ones"
            )
        standby = f", with the {decisions.get('resting', 'spare')} ones switched off" * self._system(decisions).cold
        when = "At each failure" if trigger == 1 else f"When {trigger} have failed"
        if not is_never(interval := decisions.get("interval", math.inf)):
            when += f", or {labels.duration(interval)} after the last visit if that is sooner"
        return f"Fit {decisions['units']} units{standby}, under the {rule} rule. {when}, {action}."
