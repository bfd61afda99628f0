"""The time to the m-th failure in a group of identical units: an order statistic of their lifetimes.

In hot standby the number failed by a time is binomial. In cold standby it is a sum of independent renewal processes.
The expected wait is the integral over time of the probability that fewer than m have failed, by adaptive quadrature.
The equation numbers are those of Dekker et al., "Maintenance of Light Standards, a Case-Study" (1996).
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from optmaint.lifetimes.base import LAST_HAZARD, Lifetime, distinct
from optmaint.lifetimes.tabulated import PAST_ROUNDING
from optmaint.numerics import panels
from optmaint.numerics.arrays import FloatArray, IntArray, Numbers, with_limits

# The probabilities that 0 … m − 1 units have failed by some times, along a new first axis.
Counts = Callable[[Numbers], FloatArray]


class Wait(NamedTuple):
    """Expected values for the time until the m-th failure."""

    length: Numbers
    failed_time: Numbers  # summed over the units that wait, failed, for that moment


@with_limits
def failure_counts(units: int, below: int, cumulative_hazard: Numbers) -> FloatArray:
    """P(k of the units have failed) for k = 0 … `below` − 1, along a new first axis."""
    failed = np.arange(min(below, units + 1)).reshape(-1, *[1] * np.ndim(cumulative_hazard))
    hazard = np.clip(cumulative_hazard, 1e-300, 1e300)
    ways = special.gammaln(units + 1) - special.gammaln(failed + 1) - special.gammaln(units - failed + 1)
    probabilities = np.zeros((below, *np.shape(hazard)))
    possible = probabilities[: len(failed)]
    np.exp(ways + failed * np.log(-np.expm1(-hazard)) - (units - failed) * hazard, out=possible)
    return probabilities


def _waiting(counts: FloatArray) -> FloatArray:
    """The integrands of a `Wait`, from the probabilities of the counts that have not yet reached m."""
    return np.stack([counts.sum(axis=0), np.tensordot(np.arange(len(counts)), counts, 1)])


def _sum_of_counts(first: FloatArray, second: FloatArray) -> FloatArray:
    return np.stack([(first[: total + 1] * second[total::-1]).sum(axis=0) for total in range(len(first))])


def _total(counts: Counts, mesh: FloatArray) -> Wait:
    integrals = panels.antiderivatives(lambda time: _waiting(counts(time)), mesh, floor=1)
    return Wait(*(float(each(math.inf)) for each in integrals))


@functools.lru_cache(maxsize=4096)
def hot_wait(lifetime: Lifetime, units: int, trigger: int) -> Wait:
    """All units start new and burn: Dekker's eq. 3.4 and 3.14."""

    counts = _hot_counts(lifetime, units, trigger)
    if lifetime.step:
        return Wait(*(_waiting(counts(lifetime.mesh[:-1])) @ np.diff(lifetime.mesh)))
    return _total(counts, lifetime.mesh)


def _hot_counts(lifetime: Lifetime, units: int, trigger: int) -> Counts:
    return lambda time: failure_counts(units, trigger, lifetime.cumulative_hazard(time))


@functools.lru_cache(maxsize=4096)
def limited_wait(
    lifetime: Lifetime, burning: int, trigger: int, *, cold: bool
) -> Callable[[Numbers], tuple[Wait, Numbers]]:
    """The wait until the m-th failure or a time limit, and the failures in it, as a function of that limit."""
    counts, mesh = (
        _cold_counts(lifetime, burning, trigger) if cold else (_hot_counts(lifetime, burning, trigger), lifetime.mesh)
    )
    if lifetime.step:
        totals = np.cumsum(np.pad(_waiting(counts(mesh[:-1])) * np.diff(mesh), ((0, 0), (1, 0))), axis=1)
        length, failed_time = (functools.partial(np.interp, xp=mesh, fp=each) for each in totals)
    else:
        length, failed_time = panels.antiderivatives(lambda time: _waiting(counts(time)), mesh)  # type: ignore[assignment]

    @with_limits
    def until(limit: Numbers) -> tuple[Wait, Numbers]:
        limit = np.minimum(limit, mesh[-1])
        goes_on, failed = _waiting(counts(limit))
        if lifetime.step:  # a unit that fails in a period is counted if fewer than m others had failed before it
            others = failure_counts(burning - 1, trigger, lifetime.cumulative_hazard(mesh[:-1])).sum(axis=0)
            totals = np.cumsum(np.append(0, burning * lifetime.pdf(lifetime.kinks) * others))
            failures = totals[np.searchsorted(lifetime.kinks, limit * PAST_ROUNDING, side="right")]
        else:
            reached = 1 - goes_on if cold else hot_reached(lifetime, burning, trigger, limit)
            # Very early, the first failure is all that counts, and the rest is rounding noise.
            first = burning * lifetime.cdf(limit)
            failures = np.where(first < 1e-7, first, failed + trigger * reached)
        wait = np.clip(length(limit), limit * goes_on, limit), np.clip(failed_time(limit), 0, limit * failures)
        return Wait(*wait), failures

    return until


def hot_failures(lifetime: Lifetime, units: int, trigger: int) -> float:
    """The units found failed at the m-th failure: more than m when several can fail in one period."""
    if not lifetime.step:
        return trigger
    others = failure_counts(units - 1, trigger, lifetime.cumulative_hazard(lifetime.mesh[:-1]))
    return float(units * lifetime.pdf(lifetime.kinks) @ others.sum(axis=0))


def hot_reached(lifetime: Lifetime, units: int, trigger: int, time: Numbers) -> Numbers:
    """G_m: the probability that the m-th failure has come by `time`."""
    return special.betainc(trigger, units - trigger + 1, lifetime.cdf(time))


@functools.lru_cache(maxsize=4096)
def hot_second_wait(lifetime: Lifetime, units: int, trigger: int) -> Wait:
    """The wait for m more failures after only the first m were replaced, as functions of a time t.

    They give E[second wait; first m-th failure before t]. Given that failure at x, m units are new and the others have
    survived to age x, so the failures y later are the sum of two binomial counts. That holds for 2m > n too.
    """
    mesh = lifetime.mesh
    mesh = mesh[: np.searchsorted(hot_reached(lifetime, units, trigger, mesh), 1 - 1e-15) + 1]
    # With j old units failed and k new ones, the wait goes on while j + k < m, and j + k units are waiting.
    failed = np.add.outer(np.arange(trigger), np.arange(trigger))
    waits = np.array([failed < trigger, failed * (failed < trigger)], dtype=float)

    @with_limits
    def after(first: FloatArray) -> FloatArray:
        survived = lifetime.cumulative_hazard(first)

        def integrands(later: FloatArray, row: IntArray) -> FloatArray:
            aged = np.nan_to_num(lifetime.cumulative_hazard(first[row] + later) - survived[row], nan=math.inf)
            old = failure_counts(units - trigger, trigger, aged)
            new = failure_counts(trigger, trigger, lifetime.cumulative_hazard(later))
            return np.einsum("ik...,k...->i...", np.tensordot(waits, old, 1), new)

        # The m new units alone end the wait, so it never outlasts one life.
        cuts = np.hstack([np.tile(lifetime.mesh, (len(first), 1)), np.maximum(lifetime.kinks - first[:, None], 0)])
        cuts = _cuts_that_matter(cuts, integrands(cuts, np.arange(len(first))[:, None])[0])
        density = units * lifetime.pdf(first) * failure_counts(units - 1, trigger, survived)[-1]
        return density * panels.integrate_rows(integrands, cuts, tolerance=1e-8)

    chunk = max(4, 512 // trigger)  # so that the arrays stay in the cache
    return Wait(*panels.antiderivatives(lambda first: panels.in_chunks(after, first, chunk), mesh, 1e-9, floor=1))


def _cuts_that_matter(cuts: FloatArray, going_on: FloatArray) -> FloatArray:
    """Each row's quadrature cuts, without the many that lie before a wait is likely to end, or after it surely has."""
    negligible = 1e-12 * (cuts * going_on).max(axis=1, keepdims=True)  # the mean wait is no less than that product
    last = cuts.max(axis=1, keepdims=True)
    end = np.where(going_on * last < negligible, cuts, last).min(axis=1, keepdims=True)
    return np.where((1 - going_on) * cuts < negligible, 0, np.minimum(cuts, end))


@functools.lru_cache(maxsize=4096)
def cold_wait(lifetime: Lifetime, burning: int, trigger: int) -> Wait:
    """A new spare takes over at each failure, so the sockets are independent renewal processes."""
    if burning == 1:
        return Wait(trigger * lifetime.mean_life, trigger * (trigger - 1) / 2 * lifetime.mean_life)
    return _total(*_cold_counts(lifetime, burning, trigger))


def _cold_counts(lifetime: Lifetime, burning: int, trigger: int) -> tuple[Counts, FloatArray]:
    """The distribution of the number of failures in cold standby, and the mesh on which to integrate it."""
    # Until the visit, some socket has had fewer than ⌈m / r⌉ failures, which bounds the wait.
    lives = math.ceil(trigger / burning)
    end = lives * float(lifetime.age_at(LAST_HAZARD + math.log(lives * burning)))
    outlasting = [_outlasting(lifetime, count) for count in range(1, trigger + 1)]

    def counts(time: FloatArray) -> FloatArray:
        socket = np.maximum(np.diff([each(time) for each in outlasting], axis=0, prepend=0), 0)
        total = socket
        for bit in bin(burning)[3:]:
            total = _sum_of_counts(total, total)
            total = _sum_of_counts(total, socket) if bit == "1" else total
        return total

    mesh = np.concatenate([lifetime.mesh, lifetime.median_life * np.arange(lives + 1)])
    return counts, np.append(distinct(mesh[mesh < end * (1 - 1e-9)], keep=lifetime.kinks), end)


@functools.lru_cache(maxsize=4096)
def _outlasting(lifetime: Lifetime, lives: int) -> Callable[[FloatArray], FloatArray]:
    """The survival function of the sum of so many lives."""
    if lives == 1:
        return lifetime.sf
    shorter = _outlasting(lifetime, lives - 1)
    rough = shorter.edges if isinstance(shorter, panels.Piecewise) else lifetime.mesh

    def survival(time: FloatArray) -> FloatArray:
        rest = lifetime.expect(lambda life, row: shorter(time[row] - life), time, time[:, None] - rough)
        return lifetime.sf(time) + rest

    edges = lives * np.append(0.0, lifetime.age_at(np.array([0, 1e-3, 0.7, 7, LAST_HAZARD])))
    # A table with many rows has more kinks in its sums than are worth resolving.
    tolerance = 1e-10 if len(lifetime.kinks) <= 8 else 1e-7
    return panels.approximate(lambda time: panels.in_chunks(survival, time), np.unique(edges), tolerance)
