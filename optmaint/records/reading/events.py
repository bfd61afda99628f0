"""The events of a log as arrays, and what they show with no lifetime assumed."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.records.reading.histories import NONE
from optmaint.records.summary import MeanCumulative, Trend

# The kinds of event, in the order that they take at one moment.
NEW, WATCHED, FAILURE, PLANNED, SEEN, END = range(6)
_PLOT_POINTS = 300


class Events(NamedTuple):
    history: IntArray
    moment: FloatArray
    kind: IntArray
    place: IntArray  # the row that states it, or NONE

    @classmethod
    def unstated(cls, kind: int, moments: FloatArray) -> "Events":
        """An event with no row, for each history that has one of the `moments`."""
        histories = np.flatnonzero(np.isfinite(moments))
        return cls(histories, moments[histories], np.full(len(histories), kind), np.full(len(histories), NONE))

    def only(self, which: np.ndarray) -> "Events":
        return Events(*(each[which] for each in self))

    def joined(self, *others: "Events") -> "Events":
        """All of them, by history and in order of time."""
        events = Events(*map(np.concatenate, zip(self, *others, strict=True)))
        return events.only(np.lexsort((events.kind, events.moment, events.history)))

    @property
    def is_first(self) -> np.ndarray:
        return np.diff(self.history, prepend=-1) != 0

    @property
    def is_last(self) -> np.ndarray:
        return np.diff(self.history, append=-1) != 0


def trend(histories: IntArray, gaps: FloatArray) -> Trend | None:
    """Lewis and Robinson's test, with the exact variance of its statistic over all orders of each history's gaps."""
    _, first, owners, sizes = np.unique(histories, return_index=True, return_inverse=True, return_counts=True)
    ranks = np.arange(len(gaps)) - (first + (sizes - 1) / 2)[owners]
    excess = gaps / np.maximum(np.bincount(owners, gaps) / sizes, 1e-300)[owners] - 1
    variance = (np.bincount(owners, ranks**2) * np.bincount(owners, excess**2) / np.maximum(sizes - 1, 1)).sum()
    if not variance > 1e-12:
        return None
    score = float(-(ranks @ excess) / math.sqrt(variance))
    return Trend(score, p_value := float(special.ndtr(-score)), p_value < 0.05)


def mean_cumulative(events: Events) -> MeanCumulative:
    """Nelson's estimate of the failures per history, by the time since its first event or installation."""
    since = events.moment - events.moment[events.is_first][np.cumsum(events.is_first) - 1]
    ages = np.sort(since[(events.kind == FAILURE) & ~events.is_first])
    ends, starts = np.sort(since[events.is_last]), np.sort(since[events.kind == WATCHED])
    watched = len(ends) - np.searchsorted(ends, ages) - (len(starts) - np.searchsorted(starts, ages, "right"))
    shown = np.unique(np.linspace(0, len(ages) - 1, min(_PLOT_POINTS, len(ages))).round().astype(int))
    return MeanCumulative(ages[shown], np.cumsum(1 / np.maximum(watched, 1))[shown])


def unseen_assets(events_by_asset: IntArray) -> float:
    """How many assets had no event, by Chao's bias-corrected estimate from those with one and two (1987)."""
    once, twice = (int((events_by_asset == count).sum()) for count in (1, 2))
    return once * (once - 1) / (2 * (twice + 1))
