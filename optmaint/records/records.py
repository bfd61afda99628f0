"""Failure records, and their likelihood."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from optmaint.lifetimes.base import Lifetime
from optmaint.numerics.arrays import FloatArray, Numbers, with_limits

_THINNED = 1_000


@dataclass(frozen=True)
class Records:
    """`count` units were watched from age `entry`, and each one's life ended between `lower` and `upper`.

    The two are equal for an observed failure, and `upper` is infinite for a unit that was still working.
    """

    lower: FloatArray
    upper: FloatArray
    entry: FloatArray
    count: FloatArray
    covariates: FloatArray | None = None  # one row for each record

    @property
    def failures(self) -> int:
        return int(self.count[np.isfinite(self.upper)].sum())

    @property
    def censored(self) -> int:
        return int(self.count[np.isinf(self.upper)].sum())

    @property
    def oldest(self) -> float:
        return float(np.where(np.isinf(self.upper), self.lower, self.upper).max())

    @property
    def has_intervals(self) -> bool:
        return bool(((self.lower < self.upper) & np.isfinite(self.upper)).any())

    @property
    def distinct_failures(self) -> int:
        """0, 1, or 2 for more."""
        failed = self.informative.only(np.isfinite(self.informative.upper))
        return len(failed.count) and 1 + bool(np.ptp(failed.lower) or np.ptp(failed.upper))

    def only(self, which: np.ndarray) -> "Records":
        covariates = None if self.covariates is None else self.covariates[which]
        return Records(self.lower[which], self.upper[which], self.entry[which], self.count[which], covariates)

    @cached_property
    def informative(self) -> "Records":
        """In order, with equal records merged, and without units that were watched for no time at all."""
        records = replace(self, lower=np.maximum(self.lower, self.entry))
        records = records.only((self.count > 0) & (np.isfinite(self.upper) | (records.lower > self.entry)))
        covariates = () if records.covariates is None else records.covariates.T
        keys = np.array([*covariates, records.entry, records.upper, records.lower])
        order = np.lexsort(keys)
        firsts = np.flatnonzero(np.append(True, (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0))[: len(order)])
        return replace(records.only(order[firsts]), count=np.add.reduceat(records.count[order], firsts))

    @cached_property
    def thinned(self) -> "Records":
        """A few thousand records that stand for their neighbours, to find a likelihood's peak roughly."""
        if len(self.count) <= 3 * _THINNED:
            return self
        picks, counts = [], []
        for places in filter(len, (np.flatnonzero(np.isfinite(self.upper)), np.flatnonzero(np.isinf(self.upper)))):
            edges = np.unique(np.linspace(0, len(places), _THINNED + 1).astype(int))
            picks.append(places[(edges[:-1] + edges[1:]) // 2])
            counts.append(np.add.reduceat(self.count[places], edges[:-1]))
        return replace(self.only(np.concatenate(picks)), count=np.concatenate(counts))

    @cached_property
    def _kinds(self) -> tuple[np.ndarray, ...]:
        """The places of the exact failures, of those between inspections, and of the late entries."""
        between = (self.lower < self.upper) & np.isfinite(self.upper)
        return tuple(map(np.flatnonzero, (self.lower == self.upper, between, self.entry > 0)))

    @with_limits
    def log_likelihood(self, lifetime: Lifetime, risks: FloatArray | None = None) -> Numbers:
        """A lifetime whose parameters are columns gives one value for each row of them. `risks` multiply the hazard."""

        def scaled(hazards: Numbers, places: np.ndarray | slice) -> FloatArray:
            return np.asarray(hazards) if risks is None else hazards * risks[..., places]

        exact, between, late = self._kinds
        reached = scaled(lifetime.cumulative_hazard(self.lower), slice(None))
        total = np.log(scaled(lifetime.hazard(self.lower[exact]), exact)) @ self.count[exact] - reached @ self.count
        if len(late):
            total = total + scaled(lifetime.cumulative_hazard(self.entry[late]), late) @ self.count[late]
        if len(between):
            within = reached[..., between] - scaled(lifetime.cumulative_hazard(self.upper[between]), between)
            total = total + np.log(-np.expm1(within)) @ self.count[between]
        return np.where(np.isfinite(total), total, -math.inf)
