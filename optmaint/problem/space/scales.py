"""Scales on which a step of 1 is a fair first move anywhere in a range, however wide that is."""

import math
from dataclasses import dataclass

import numpy as np

from optmaint.numerics.arrays import Numbers

# A range without a bound is searched this many times further out than its start.
REACH = 1e12


@dataclass(frozen=True)
class Scale:
    """value = origin + unit·sinh(place): even near the origin, and logarithmic far from it."""

    origin: float
    unit: float

    @classmethod
    def around(cls, start: float, low: float, high: float, least: float = 0.0) -> "Scale":
        """For a range that lacks a bound. The start's distance from the other bound, or from zero, gives the size."""
        bound = low if math.isfinite(low) else high
        if math.isfinite(bound) and abs(start - bound) <= 100 * max(abs(start), 1):
            return cls(bound, max(abs(start - bound) / 8 or abs(start) / 2 or 0.25, least))
        return cls(start, max(abs(start) / 2, 1.0))

    def value(self, place: Numbers) -> Numbers:
        return self.origin + self.unit * np.sinh(place)

    def place(self, value: Numbers) -> Numbers:
        return np.arcsinh(np.clip((value - self.origin) / self.unit, -REACH, REACH))
