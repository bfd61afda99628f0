"""The long-run rates of a group of components under each way of replacing them."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from optmaint.lifetimes import Lifetime
from optmaint.lifetimes.renewal import renewals_of
from optmaint.models.group.component import Component
from optmaint.numerics import panels
from optmaint.numerics.arrays import FloatArray, Numbers, with_limits


class Rates(NamedTuple):
    cost: Numbers  # without the set-up cost
    failures: Numbers
    replacements: Numbers
    stops: Numbers


def total(parts: Iterable[Rates]) -> Rates:
    return Rates(*(sum(column) for column in zip(*parts, strict=True)))


def at_own_age(component: Component, age: Numbers) -> Rates:
    return Rates(*component.alone.metrics({"age": age}).values())


@with_limits
def on_calendar(
    known: Mapping[Lifetime, Callable[[Numbers], Numbers]], component: Component, interval: Numbers
) -> Rates:
    """Block replacement of one component. The planned stops are left to the calendar that it shares.

    Its renewal function may be among the `known` ones.
    """
    interval = np.asarray(interval, dtype=float)
    lifetime = component.lifetime
    renewals = known.get(lifetime) or renewals_of(lifetime)
    never = np.isinf(interval)
    failures = np.where(never, 1 / lifetime.mean_life, renewals(np.where(never, 0, interval)) / interval)
    cost = component.cost_failure * failures + component.cost_preventive / interval
    return Rates(cost, failures, failures + 1 / interval, failures)


def planned_stops(interval: Numbers) -> Rates:
    return Rates(0.0, 0.0, 0.0, 1 / np.asarray(interval, dtype=float))


class RenewAll:
    """The first failure renews the whole group, so the group is one age-replaced unit in series."""

    def __init__(self, components: Sequence[Component]) -> None:
        self._components = components
        lifetimes = [component.lifetime for component in components]
        edges = np.unique(np.concatenate([lifetime.mesh for lifetime in lifetimes]))
        kinks = np.concatenate([lifetime.kinks for lifetime in lifetimes])
        edges = np.union1d(edges[:: len(edges) // 200 + 1], np.append(kinks, edges[-1]))
        survival = self._survival(edges)
        edges = edges[: np.flatnonzero((survival > 1e-17) | (edges * survival > 1e-15 * edges[1]))[-1] + 2]
        self._length, self._failures, self._surcharge = panels.antiderivatives(self._integrands, edges, floor=1e-9)

        # A discrete lifetime fails at single moments. Everything that fails at one is charged as a failure.
        self._moments = np.unique(np.concatenate([[0.0], *(each.kinks for each in lifetimes if each.step)]))
        jumps = self._survival(self._moments * (1 - 1e-12)) * self._hazards(self._moments, discrete=True)
        self._jumps = np.cumsum(jumps, axis=1)

    def _survival(self, time: Numbers) -> Numbers:
        return np.exp(-sum(component.lifetime.cumulative_hazard(time) for component in self._components))

    def _hazards(self, time: FloatArray, *, discrete: bool) -> FloatArray:
        """The summed failure rates, plain and weighted by what a failure costs beyond a planned replacement."""
        sums = np.zeros((2, *time.shape))
        for component in self._components:
            lifetime = component.lifetime
            if bool(lifetime.step) == discrete:
                rate = np.minimum(lifetime.hazard(time), 1e150) * (np.isin(time, lifetime.kinks) if discrete else 1)
                sums += [rate, rate * (component.cost_failure - component.cost_preventive)]
        return sums

    @with_limits
    def _integrands(self, time: FloatArray) -> FloatArray:
        return self._survival(time) * np.concatenate([np.ones((1, *time.shape)), self._hazards(time, discrete=False)])

    def rates(self, interval: Numbers) -> Rates:
        failures, surcharge = self._jumps[:, np.searchsorted(self._moments, interval, side="right") - 1]
        # Far inside the first panel the integral is rounding noise, but there its bounds are tight.
        within = np.minimum(interval, self._length.edges[1])
        stops = 1 / np.clip(self._length(interval), within * self._survival(within), interval)
        planned = math.fsum(component.cost_preventive for component in self._components)
        hazard = sum(component.lifetime.cumulative_hazard(interval) for component in self._components)
        gradual = np.where(failures > 0, self._failures(interval), -np.expm1(-hazard))
        most = gradual * max(abs(each.cost_failure - each.cost_preventive) for each in self._components)
        return Rates(
            cost=(planned + surcharge + np.clip(self._surcharge(interval), -most, most)) * stops,
            failures=(failures + gradual) * stops,
            replacements=len(self._components) * stops,
            stops=stops,
        )
