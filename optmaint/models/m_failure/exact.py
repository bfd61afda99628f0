"""The rules whose long-run rates have a formula."""

import numpy as np

from optmaint.lifetimes import Lifetime, order_statistics
from optmaint.models.m_failure.system import Rates, System
from optmaint.numerics.arrays import Numbers


def has_formula(lifetime: Lifetime, system: System, *, counts_failed_time: bool, is_timed: bool) -> bool:
    if is_timed:
        return system.rule == "complete" and not (lifetime.step and system.cold)
    if system.rule == "standard" and system.trigger == 1:
        return True
    if lifetime.step:
        # Failures that coincide make the size of a visit random.
        return system.rule == "complete" and not system.cold
    if system.rule == "standard":
        # Resting the oldest units leaves every rate as it is, but not the time for which failed units wait.
        return system.cold and not (system.rest_oldest and counts_failed_time)
    return system.rule == "complete" or (system.rule == "renewing" and not system.cold)


def rates(lifetime: Lifetime, system: System, threshold: Numbers, interval: Numbers) -> Rates:
    if system.rule == "complete" and np.isfinite(interval).any():
        return _complete_or_in_time(lifetime, system, interval)
    if system.rule == "standard":
        return _standard(lifetime, system)
    if system.rule == "complete":
        return _complete(lifetime, system)
    return _renewing(lifetime, system, threshold)


def _standard(lifetime: Lifetime, system: System) -> Rates:
    """Every unit burns to its end and is followed at once, so each socket is a renewal process."""
    failures = system.burning / lifetime.mean_life
    visits = failures / system.trigger
    if lifetime.step:
        # Sockets that fail in the same period share a visit.
        period = lifetime.step * np.gcd.reduce(np.round(lifetime.kinks / lifetime.step).astype(int))
        visits = (1 - (1 - period / lifetime.mean_life) ** system.burning) / period
    return Rates(visits, failures, failures, failed=(system.trigger - 1) / 2)


def _complete(lifetime: Lifetime, system: System) -> Rates:
    """Eq. 3.2 and 3.3."""
    failures: float = system.trigger
    if system.cold:
        wait = order_statistics.cold_wait(lifetime, system.burning, system.trigger)
    else:
        wait = order_statistics.hot_wait(lifetime, system.units, system.trigger)
        failures = order_statistics.hot_failures(lifetime, system.units, system.trigger)
    return Rates(*(each / wait.length for each in (1, system.units, failures, wait.failed_time)))


def _complete_or_in_time(lifetime: Lifetime, system: System, interval: Numbers) -> Rates:
    """The (m, T) policy (Ritchken and Wilson, 1990)."""
    wait, failures = order_statistics.limited_wait(lifetime, system.burning, system.trigger, cold=system.cold)(interval)
    return Rates(*(each / wait.length for each in (1, system.units, failures, wait.failed_time)))


def _renewing(lifetime: Lifetime, system: System, threshold: Numbers) -> Rates:
    """Eq. 4.3 and 4.4. A cycle is the first wait, and a second one if the first ends before the threshold.

    The paper's eq. 4.19 for its length lacks the term t_c·(1 − G_m(t_c)).
    """
    units, trigger = system.units, system.trigger
    first = order_statistics.hot_wait(lifetime, units, trigger)
    second = order_statistics.hot_second_wait(lifetime, units, trigger)
    early = order_statistics.hot_reached(lifetime, units, trigger, threshold)
    length = first.length + second.length(threshold)
    return Rates(
        visits=(1 + early) / length,
        replacements=(units + trigger * early) / length,
        failures=trigger * (1 + early) / length,
        failed=(first.failed_time + second.failed_time(threshold)) / length,
    )
