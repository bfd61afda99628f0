"""The component group and its schedules."""

import copy
import functools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from optmaint import checks, spelling
from optmaint.errors import InputError, in_place
from optmaint.lifetimes.base import distinct
from optmaint.lifetimes.renewal_by_shape import renewals_together
from optmaint.models.group import rates, schedules
from optmaint.models.group.component import Component
from optmaint.models.timing import calendar_landmarks, least, waiting_time
from optmaint.numerics.arrays import FloatArray, Numbers
from optmaint.problem import Choice, Decision, Decisions, Labels, Metrics
from optmaint.problem.abilities import Explained, Preventive, Separable, Structured
from optmaint.problem.model import MAINTENANCE_METRICS
from optmaint.problem.structures import Calendars
from optmaint.problem.unused import Conditional, Question, Unused, no_effect

MOST_COMPONENTS = 2_000
SCHEDULES = ("common", "individual", "groups", "multiples")
_AS_GOOD_AS_FREE = 1e-15  # as a share of the cost of a failure


@dataclass(frozen=True)
class ComponentGroup(Preventive, Structured, Separable, Explained, Conditional):
    """Schedule the replacement of different components that share a set-up cost.

    The decision `schedule` is "common" unless you give others. It says when the components are replaced:

    - "common": all together, every `interval`;
    - "individual": each at its own best age, given by `ages`;
    - "groups": at the interval of their group, given by `groups`;
    - "multiples": at their `multiples` of a base `interval`.

    The metrics are those of `AgeReplacement` for the whole group, and `summed_age_cost_rate`: the sum of the
    components' age-replacement rates, which no real policy achieves.

    Parameters
    ----------
    components : sequence of Component
        Up to 2,000 components, or dictionaries of their arguments.
    cost_setup : float, default 0
        The cost of one stop, planned or not, on top of the components' own costs.
    on_failure : {"replace-one", "renew-all"}, default "replace-one"
        Whether a failure renews only the failed component, or renews the whole group and restarts its interval.
        "renew-all" allows only the schedules "common" and "individual".

    Examples
    --------
    >>> import optmaint as om
    >>> belt = om.Component("belt", om.Weibull(3, 400), cost_failure=600, cost_preventive=40)
    >>> seal = om.Component("seal", om.Weibull(2.5, 600), cost_failure=900, cost_preventive=60)
    >>> round(om.solve(om.ComponentGroup([belt, seal], cost_setup=150)).decisions["interval"])
    198
    """

    components: Sequence[Component]
    cost_setup: float = 0.0
    on_failure: str = "replace-one"

    decision_names = ("schedule", "ages", "interval")
    metric_names = (*MAINTENANCE_METRICS, "summed_age_cost_rate")
    unbounded_metric = "cost_rate"
    _derives_ages = True

    def __post_init__(self) -> None:
        checks.native_fields(self, "components")
        if not isinstance(self.components, list | tuple) or not 0 < len(self.components) <= MOST_COMPONENTS:
            raise InputError(f"must be a list of 1 to {MOST_COMPONENTS:,} components", "components")
        components = []
        for place, each in enumerate(self.components, 1):
            with in_place(f"component {place}"):
                component = each if isinstance(each, Component) else checks.construct(Component, checks.table("", each))
                components.append(component)
        object.__setattr__(self, "components", tuple(components))
        name, count = Counter(spelling.composed(component.name) for component in components).most_common(1)[0]
        if count > 1:
            raise InputError(f"{count} components are named {name!r}; each needs its own name", "components")
        checks.not_negative(self, "cost_setup")
        checks.one_of("on_failure", self.on_failure, ("replace-one", "renew-all"))

    def decision(self, name: str, earlier: Decisions) -> Decision:
        if name == "schedule":
            fits = Choice(SCHEDULES[:2]) if self.on_failure == "renew-all" else None
            because = 'must be "common" or "individual" when on_failure is "renew-all"'
            return Decision(Choice(SCHEDULES), Choice(["common"]), fits=fits, because=because)
        if name == "ages" and not self._derives_ages:
            return waiting_time(self._landmarks, integer=self.in_periods, active=earlier["schedule"] == "individual")
        if name == "ages":
            active = earlier["schedule"] == "individual"
            return Decision(Choice([]), Choice([self._individual_ages] if active else []), active)
        return waiting_time(self._landmarks, integer=self.in_periods, active=earlier["schedule"] != "individual")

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

    def for_goals(self, usual: bool) -> "ComponentGroup":
        # A component that is as good as free to replace has no best age in the default range, and a solver must say so.
        usual = usual and all(
            self.cost_setup + each.cost_preventive > _AS_GOOD_AS_FREE * each.cost_failure for each in self.components
        )
        if usual == self._derives_ages:
            return self
        other = copy.copy(self)
        object.__setattr__(other, "_derives_ages", usual)
        return other

    def optimises_within(self, decisions: Decisions) -> bool:
        return decisions["schedule"] != "common"

    @cached_property
    def _renew_all(self) -> rates.RenewAll:
        return rates.RenewAll(self.components)

    @cached_property
    def _on_calendar(self) -> Callable[[Component, Numbers], rates.Rates]:
        return functools.partial(rates.on_calendar, renewals_together([each.lifetime for each in self.components]))

    @cached_property
    def _names(self) -> list[str]:
        return [component.name for component in self.components]

    def _rates(self, decisions: Decisions) -> rates.Rates:
        if decisions["schedule"] == "common" and self.on_failure == "renew-all":
            return self._renew_all.rates(decisions["interval"])
        calendars, times = schedules.unpacked(decisions, self._names)
        part = rates.at_own_age if decisions["schedule"] == "individual" else self._on_calendar
        return rates.total([*map(rates.planned_stops, calendars), *map(part, self.components, times)])

    def _metrics(self, found: rates.Rates, summed: Numbers) -> Metrics:
        return {
            "cost_rate": found.cost + self.cost_setup * found.stops,
            "failure_frequency": found.failures,
            "replacement_frequency": found.replacements,
            "visit_frequency": found.stops,
            # Eq. 4. It is no policy that can be run: after a failure the ages part, and the stops no longer coincide.
            "summed_age_cost_rate": summed,
        }

    def metrics(self, decisions: Decisions) -> Metrics:
        times = zip(self.components, schedules.unpacked(decisions, self._names)[1], strict=True)
        return self._metrics(self._rates(decisions), sum(component.alone.cost_rate(time) for component, time in times))

    def has_structure(self, earlier: Decisions) -> bool:
        schedule = earlier.get("schedule")
        return schedule in ("groups", "multiples") or (schedule == "individual" and not self._derives_ages)

    def structure(self, earlier: Decisions) -> Calendars:
        # Ages of their own are calendars that cost nothing to keep.
        alone = earlier["schedule"] == "individual"
        part = rates.at_own_age if alone else self._on_calendar

        def component_metrics(place: int, interval: FloatArray) -> Metrics:
            component = self.components[place]
            return self._metrics(part(component, interval), component.alone.cost_rate(interval))

        return Calendars(
            decision="ages" if alone else "interval",
            items=len(self.components),
            multiples=earlier["schedule"] == "multiples",
            jumps=any(component.lifetime.step for component in self.components),
            item_landmarks=lambda place: calendar_landmarks(self.components[place].lifetime),
            item_metrics=component_metrics,
            calendar_metrics=lambda interval: self._metrics(
                rates.planned_stops(interval + math.inf if alone else interval), 0.0
            ),
            policy=functools.partial(schedules.packed, earlier["schedule"], self._names, self.in_periods),
        )

    def unused_keys(self, question: Question) -> Unused:
        if self.on_failure == "renew-all" and not question.allows("schedule", "common"):
            return {"model.on_failure": no_effect('only the schedule "common" has a group to renew')}
        return {}

    def run_to_failure(self) -> Decisions:
        return {"schedule": "common", "interval": math.inf}

    def findings(self, decisions: Decisions) -> dict[str, Any]:
        if decisions["schedule"] == "common":
            return self._break_even(decisions)
        return {} if decisions["schedule"] == "individual" else self._savings(decisions)

    def _savings(self, decisions: Decisions) -> dict[str, Any]:
        """What the schedule saves against the best common interval, and against each component at its own age."""

        def common(interval: Numbers) -> Numbers:
            return self._metrics(self._rates({"schedule": "common", "interval": interval}), 0.0)["cost_rate"]

        cost = self.metrics(decisions)["cost_rate"]
        rivals = {
            "common": least(common, self.decision("interval", decisions))[1],
            "individual": self.metrics({"schedule": "individual", "ages": self._individual_ages})["cost_rate"],
        }
        return {f"saving_against_{name}": float(other - cost) for name, other in rivals.items()}

    def _break_even(self, decisions: Decisions) -> dict[str, Any]:
        """Each component's own optimum, and the set-up cost above which the common interval beats those (eq. 9)."""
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
                {"name": component.name, "age": age, "cost_rate": float(each.cost)}
                for component, age, each in zip(self.components, ages, own, strict=True)
            ],
        }

    def advice(self, decisions: Decisions, labels: Labels) -> str:
        return schedules.advice(decisions, self.on_failure == "renew-all", labels)
