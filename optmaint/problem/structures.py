"""Decisions with too many combinations to list, described by how their metrics add up."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray, Numbers


@dataclass(frozen=True)
class Selection:
    """Pick one option in each row. A metric is the sum of the picked options' `amounts`.

    `rows` gives each option's row, in rising order. A row with a `count` stands for so many equal rows. A metric that
    is a product has its logarithms as amounts, and is named in `logarithmic`. An option that is `joined` to the
    next may be blended with it in any proportion.
    """

    rows: IntArray
    amounts: Mapping[str, FloatArray]
    counts: IntArray | None = None
    logarithmic: frozenset[str] = field(default_factory=frozenset)
    policy: Callable[[IntArray], dict[str, Any]] | None = None  # the decisions, from the picked options
    joined: np.ndarray | None = None

    @property
    def row_counts(self) -> IntArray:
        return np.ones(self.rows[-1] + 1, dtype=int) if self.counts is None else self.counts

    def additive(self, metric: str, value: float) -> float:
        return float(np.log(max(value, 1e-300))) if metric in self.logarithmic else value


@dataclass(frozen=True)
class Calendars:
    """Put each item on a calendar, or on none. A metric is the sum of the items' and of the calendars in use.

    Either any number of calendars is used, and an item is served at every stop of its own; or, with `multiples`, there
    is one calendar, and an item is served at every k-th stop.
    """

    decision: str  # whose values are the intervals that a calendar may have
    items: int
    multiples: bool
    item_metrics: Callable[[int, FloatArray], Mapping[str, Numbers]]  # at these intervals; infinity for no calendar
    calendar_metrics: Callable[[FloatArray], Mapping[str, Numbers]]
    # The decisions, from the interval of each item's calendar and the item's multiple of it.
    policy: Callable[[FloatArray, FloatArray], dict[str, Any]]
    # Intervals that resolve an item's metrics, whatever is allowed. By default, those of the decision.
    item_landmarks: Callable[[int], FloatArray] | None = None
    jumps: bool = False  # whether some item's metrics jump at whole periods


Structure = Selection | Calendars
