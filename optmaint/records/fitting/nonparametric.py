"""What the records say with no family assumed: the share failed, whether groups differ, and whether a fit is poor."""

import math

import numpy as np
from scipy import special

from optmaint.lifetimes import Lifetime
from optmaint.numerics.arrays import FloatArray, IntArray, with_limits
from optmaint.records.records import Records
from optmaint.records.summary import GroupTest

_MOST_AGES = 2_000
# About the 95% point of Kolmogorov's statistic when the parameters are fitted, in standard deviations of the total.
_RESIDUAL_LIMIT = 0.9


def _exits(records: Records) -> FloatArray:
    """Each record's last age; for a failure between inspections, the middle."""
    middles = (np.maximum(records.lower, records.entry) + records.upper) / 2
    return np.where(np.isinf(records.upper), records.lower, middles)


def _reached(values: FloatArray, counts: FloatArray, ages: FloatArray) -> FloatArray:
    """How many of the values are at least each age."""
    passed = np.bincount(np.searchsorted(ages, values, "right"), counts, len(ages) + 1)
    return np.cumsum(passed[::-1], dtype=float)[::-1][1:]


def _life_table(records: Records, exits: FloatArray, ages: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The failures at each age, and the units at risk."""
    failed = np.isfinite(records.upper)
    entries = np.minimum(records.entry, np.nextafter(exits, -1))
    at_risk = _reached(exits, records.count, ages) - _reached(entries, records.count, ages)
    return np.bincount(np.searchsorted(ages, exits[failed]), records.count[failed], len(ages)).astype(float), at_risk


def share_failed(records: Records) -> tuple[FloatArray, FloatArray]:
    """The ages at which the estimate of F steps, and the middle of each step: Kaplan and Meier's, or Turnbull's."""
    if records.has_intervals:
        return _turnbull(records.thinned)
    ages = np.unique(records.upper[np.isfinite(records.upper)])
    failures, at_risk = _life_table(records, _exits(records), ages)
    failed = 1 - np.cumprod(1 - failures / at_risk)
    return ages, failed - np.diff(failed, prepend=0) / 2


def _turnbull(records: Records) -> tuple[FloatArray, FloatArray]:
    """Each record is shared among the ages that it allows, with the units that failed before an entry (1976)."""
    ages = np.unique(np.append(records.upper, math.inf))
    last = np.searchsorted(ages, records.upper) + 1
    first = np.minimum(np.searchsorted(ages, records.lower, "right"), last - 1)
    entered = np.minimum(np.searchsorted(ages, records.entry, "right"), first)
    masses, size = np.full(len(ages), 1 / len(ages)), len(ages) + 1
    for _ in range(1000):
        below = np.append(0, np.cumsum(masses))
        seen = records.count / np.maximum(below[last] - below[first], 1e-300)
        unseen = records.count / np.maximum(below[-1] - below[entered], 1e-300)
        changes = np.bincount(first, seen, size) - np.bincount(last, seen, size) - np.bincount(entered, unseen, size)
        earlier, masses = masses, masses * np.maximum(np.cumsum(changes)[:-1] + unseen.sum(), 0)
        masses /= masses.sum()
        if np.abs(masses - earlier).max() < 1e-9:
            break
    return ages[:-1], np.cumsum(masses)[:-1]


def log_rank(records: Records, groups: IntArray) -> tuple[GroupTest, float]:
    """Mantel's test of whether the groups' lives differ, and about how many times the highest hazard is the lowest."""
    exits = _exits(records)
    ages = np.unique(exits[np.isfinite(records.upper)])
    if len(ages) > _MOST_AGES:
        ages = ages[np.linspace(0, len(ages) - 1, _MOST_AGES).round().astype(int)]
        exits = np.where(np.isfinite(records.upper), ages[np.searchsorted(ages, exits, "right") - 1], exits)
    tables = [_life_table(records.only(groups == each), exits[groups == each], ages) for each in np.unique(groups)]
    failures, at_risk = np.array(tables).transpose(1, 0, 2)
    all_failures, all_at_risk = failures.sum(axis=0), np.maximum(at_risk.sum(axis=0), 1)
    shares = at_risk / all_at_risk
    spread = all_failures * np.maximum(all_at_risk - all_failures, 0) / np.maximum(all_at_risk - 1, 1)
    observed, expected = failures.sum(axis=1), shares @ all_failures
    covariance = np.diag(shares @ spread) - (shares * spread) @ shares.T
    statistic = float((observed - expected) @ np.linalg.pinv(covariance, 1e-10, hermitian=True) @ (observed - expected))
    p_value, ratios = float(special.chdtrc(max(len(tables) - 1, 1), max(statistic, 0))), (observed + 1) / (expected + 1)
    return GroupTest(statistic, p_value, p_value < 0.05), float(ratios.max() / ratios.min())


@with_limits
def _agrees_with_a_survey(records: Records, lifetime: Lifetime) -> bool:
    """Whether each unit was inspected once, and chance explains how the failures found depart from those expected.

    Turnbull's estimate at one age then rests on few units, so the test is of the residuals, cumulated over age.
    """
    failed = np.isfinite(records.upper)
    if records.lower[failed].any():
        return False
    ages, at = np.unique(np.where(failed, records.upper, records.lower), return_inverse=True)
    shares, inspected = lifetime.cdf(ages), np.bincount(at, records.count)
    residuals = np.bincount(at, records.count * failed) - inspected * shares
    deviation = math.sqrt(float(inspected @ (shares * (1 - shares))))
    return bool(np.abs(np.cumsum(residuals)).max() <= _RESIDUAL_LIMIT * deviation)


def misfit(records: Records, lifetime: Lifetime) -> float:
    """The largest gap between the records and the lifetime, as a share of the failures; 0 if chance explains it."""
    if records.has_intervals:
        if _agrees_with_a_survey(records, lifetime):
            return 0.0
        ages, failed = _turnbull(records.thinned)
        gap = float(np.abs(failed - lifetime.cdf(ages)).max() / failed[-1]) if not records.entry.any() else 0.0
        return gap * (gap > max(0.08, 1.5 / math.sqrt(records.failures)))
    # The failures seen up to each age, less those that the lifetime expects of the units that were at risk.
    ages = np.unique(records.upper[np.isfinite(records.upper)])
    failures = _life_table(records, records.lower, ages)[0]

    def exposure(ends: FloatArray) -> FloatArray:
        spent = np.where(ends <= ages[-1], lifetime.cumulative_hazard(ends) * records.count, 0)
        later = _reached(ends, records.count, ages) * lifetime.cumulative_hazard(ages)
        return spent.sum() - _reached(ends, spent, ages) + later

    excess = np.cumsum(failures) - (exposure(records.lower) - exposure(records.entry))
    # Ages that are rounded to equal values may lie anywhere within their step.
    gap = float(np.nanmax(np.maximum(-excess, excess - failures), initial=0) / records.failures)
    return gap * (gap > max(0.05, 1.05 / math.sqrt(records.failures)))
