"""Failure records, and their likelihood."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optmaint.lifetimes.base import Lifetime
from optmaint.numerics.arrays import FloatArray, Numbers, with_limits


@dataclass(frozen=True)
class Records:
    """`count` units were watched from age `entry`, and each one's life ended between `lower` and `upper`.

    The two are equal for an observed failure, and `upper` is infinite for a unit that was still working.
    """

    lower: FloatArray
    upper: FloatArray
    entry: FloatArray
    count: FloatArray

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
    def distinct_failures(self) -> int:
        return len(np.unique(np.column_stack([self.lower, self.upper])[np.isfinite(self.upper)], axis=0))

    @cached_property
    def informative(self) -> "Records":
        """Equal records merged, and without units that were watched for no time at all."""
        lower = np.maximum(self.lower, self.entry)
        kept = (self.count > 0) & (np.isfinite(self.upper) | (lower > self.entry))
        rows, which = np.unique(np.column_stack([lower, self.upper, self.entry])[kept], axis=0, return_inverse=True)
        return Records(rows[:, 0], rows[:, 1], rows[:, 2], np.bincount(which, self.count[kept]).astype(float))

    def in_units_of(self, unit: float) -> "Records":
        return Records(self.lower / unit, self.upper / unit, self.entry / unit, self.count)

    @with_limits
    def log_likelihood(self, lifetime: Lifetime) -> Numbers:
        """A lifetime whose parameters are columns gives one value for each row of them."""
        exact, between = self.lower == self.upper, (self.lower < self.upper) & np.isfinite(self.upper)
        reached = lifetime.cumulative_hazard(self.lower)
        total = (lifetime.cumulative_hazard(self.entry) - reached) @ self.count
        total = total + np.log(lifetime.hazard(self.lower[exact])) @ self.count[exact]
        within = -np.expm1(reached[..., between] - lifetime.cumulative_hazard(self.upper[between]))
        return np.nan_to_num(
            total + np.log(within) @ self.count[between], nan=-math.inf, neginf=-math.inf, posinf=-math.inf
        )
