"""The component group and its schedules."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.errors import InputError, in_place
from optmaint.lifetimes.base import distinct
from optmaint.models.group import rates
from optmaint.models.group.component import Component
from optmaint.models.timing import calendar_landmarks, waiting_time
from optmaint.numerics.arrays import FloatArray, Numbers
from optmaint.problem import Choice, Decision, Decisions, Labels, Metrics, Model
from optmaint.problem.model import MAINTENANCE_METRICS, is_never

MOST_COMPONENTS = 2_000
SCHEDULES = ("common", "individual")


@dataclass(frozen=True)
class ComponentGroup(Model):
    """Several components, where every stop, planned or not, costs `cost_setup`.

    Under `on_failure="replace-one"` the calendar stands and only the failed component is renewed. Under "renew-all"
    any failure renews the whole group and restarts its clock.
    """

    components: Sequence[Component]
    cost_setup: float = 0.0
    on_failure: str = "replace-one"

    decision_names = ("schedule", "ages", "interval")
    metric_names = (*MAINTENANCE_METRICS, "summed_age_cost_rate")

    def __post_init__(self) -> None:
        if not isinstance(self.components, list | tuple) or not 0 < len(self.components) <= MOST_COMPONENTS:
            raise InputError(f"must be a list of 1 to {MOST_COMPONENTS:,} components", "components")
        components = []
        for place, each in enumerate(self.components, 1):
            with in_place(f"component {place}"):
                components.append(
                    each if isinstance(each, Component) else checks.construct(Component, checks.table("", each))
                )
        object.__setattr__(self, "components", tuple(components))
        name, count = Counter(component.name for component in components).most_common(1)[0]
        if count > 1:
            raise InputError(f"{count} components are named {name!r}; each needs its own name", "components")
        checks.not_negative(self, "cost_setup")
        checks.one_of("on_failure", self.on_failure, ("replace-one", "renew-all"))

    def decision(self, name: str, earlier: Decisions) -> Decision:
        if name == "schedule":
            return Decision.among(SCHEDULES, "common")
        if name == "ages":
            active = earlier["schedule"] == "individual"
            return Decision(Choice([]), Choice([self._individual_ages] if active else []), active)
        return waiting_time(self._landmarks, whole=self.in_periods, active=earlier["schedule"] == "common")

    @property
    def in_periods(self) -> bool:
        return all(component.lifetime.in_periods for component in self.components)

    @cached_property
    def _landmarks(self) -> FloatArray:
        marks = np.unique(np.concatenate([calendar_landmarks(component.lifetime) for component in self.components]))
        return distinct(np.append(marks[:: len(marks) // 600 + 1], marks[-1]), keep=marks[-1:])

    @cached_property
    def _individual_ages(self) -> dict[str, float]:
        return {component.name: component.paying(self.cost_setup).best_age() for component in self.components}

    def optimises_within(self, decisions: Decisions) -> bool:
        return decisions["schedule"] != "common"

    @cached_property
    def _renew_all(self) -> rates.RenewAll:
        return rates.RenewAll(self.components)

    def _rates(self, decisions: Decisions) -> rates.Rates:
        if decisions["schedule"] == "individual":
            return rates.total(rates.at_own_age(each, decisions["ages"][each.name]) for each in self.components)
        interval = decisions["interval"]
        if self.on_failure == "renew-all":
            return self._renew_all.rates(interval)
        return rates.total(
            [rates.planned_stops(interval), *(rates.on_calendar(each, interval) for each in self.components)]
        )

    def _planned_times(self, decisions: Decisions) -> list[Numbers]:
        if decisions["schedule"] == "individual":
            return [decisions["ages"][each.name] for each in self.components]
        return [decisions["interval"]] * len(self.components)

    def metrics(self, decisions: Decisions) -> Metrics:
        found = self._rates(decisions)
        times = zip(self.components, self._planned_times(decisions), strict=True)
        return {
            "cost_rate": found.cost + self.cost_setup * found.stops,
            "failure_frequency": found.failures,
            "replacement_frequency": found.replacements,
            "visit_frequency": found.stops,
            # Eq. 4. It is no policy that can be run: after a failure the ages part, and the stops no longer coincide.
            "summed_age_cost_rate": sum(component.alone.cost_rate(time) for component, time in times),
        }

    def run_to_failure(self) -> Decisions:
        return {"schedule": "common", "interval": math.inf}

    def findings(self, decisions: Decisions) -> dict[str, Any]:
        """Each component's own optimum, and the set-up cost above which the common interval beats those (eq. 9)."""
        if decisions["schedule"] != "common":
            return {}
        ages = [component.alone.best_age() for component in self.components]
        own = [rates.at_own_age(component, age) for component, age in zip(self.components, ages, strict=True)]
        apart, together = rates.total(own), self._rates(decisions)
        stops_saved = float(apart.stops - together.stops)

        def break_even(cost: Numbers) -> float | None:
            return float(cost - apart.cost) / stops_saved if stops_saved > 1e-9 * apart.stops else None

        return {
            "break_even_setup_cost": break_even(together.cost),
            "break_even_setup_cost_summed": break_even(self.metrics(decisions)["summed_age_cost_rate"]),
            "own_optima": [
                {"name": component.name, "age": age, "cost_rate": each.cost}
                for component, age, each in zip(self.components, ages, own, strict=True)
            ],
        }

    def advice(self, decisions: Decisions, labels: Labels) -> str:
        if decisions["schedule"] == "individual":
            return "Replace each component at its own age, or at failure if that comes first."
        failure = "renew them all at any failure" if self.on_failure == "renew-all" else "replace one that fails alone"
        if is_never(decisions["interval"]):
            return f"Plan no stops: {failure}."
        return (
            f"Replace all components together at intervals of {labels.duration(decisions['interval'])}, and {failure}."
        )
