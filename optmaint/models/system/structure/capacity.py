"""Capacities, as shares of the peak demand. They add in parallel, and the least counts in series."""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from optmaint.errors import InputError
from optmaint.numerics.arrays import FloatArray, IntArray, Numbers

MOST_LEVELS = 2_000
ROUNDING = 1e-9  # so that three thirds make a whole
WHOLE = np.ones(1)


class Output(NamedTuple):
    """The chance that a capacity is below each of its rising `levels`, and how often it falls below. The last is 1.

    The arrays have a row for each level, and a column for each case.
    """

    levels: FloatArray
    below: FloatArray
    falls: FloatArray

    @classmethod
    def of(cls, levels: FloatArray, below: Sequence[Numbers], falls: Sequence[Numbers]) -> "Output":
        return cls(levels, as_rows(below), as_rows(falls))

    def at(self, levels: FloatArray) -> tuple[FloatArray, FloatArray]:
        rows, positive = rows_at(self.levels, levels), (levels > ROUNDING)[:, None]
        return self.below[rows] * positive, self.falls[rows] * positive


def as_rows(values: Sequence[Numbers]) -> FloatArray:
    rows = values if isinstance(values, np.ndarray) else np.array(np.broadcast_arrays(*values))
    return rows.reshape(len(rows), -1)


def rows_at(levels: FloatArray, wanted: Numbers) -> IntArray:
    return np.searchsorted(levels, wanted - ROUNDING)


def distinct(levels: Iterable[FloatArray]) -> FloatArray:
    found = np.unique(np.minimum(np.concatenate([WHOLE, *map(np.ravel, levels)]), 1.0))
    found = found[np.append(np.diff(found) > ROUNDING / 4, True) & (found > ROUNDING)]
    if len(found) > MOST_LEVELS:
        raise InputError(f"the capacities add up to more than {MOST_LEVELS:,} levels, which is the limit; round them")
    return found


def multiples(share: float) -> FloatArray:
    return distinct([share * np.arange(1, min(1 / share, MOST_LEVELS + 2) + 1)])


def sums(first: FloatArray, second: FloatArray) -> FloatArray:
    return distinct([first, second, first[:, None] + second])


def in_series(outputs: Sequence[Output]) -> Output:
    levels = distinct(each.levels for each in outputs)
    below, falls = outputs[0].at(levels)
    for output in outputs[1:]:
        its_below, its_falls = output.at(levels)
        below, falls = below + its_below * (1 - below), falls * (1 - its_below) + its_falls * (1 - below)
    return Output(levels, below, falls)


def in_parallel(outputs: Sequence[Output]) -> Output:
    return reduce(_added, outputs)


def _added(first: Output, second: Output) -> Output:
    """The convolution: the second is at each of its levels in turn, and the first must make up the rest."""
    first, second = sorted((first, second), key=lambda each: -len(each.levels))
    levels, has_falls = sums(first.levels, second.levels), _is_used(first.falls) or _is_used(second.falls)
    short, falling = first.at(levels)
    below, falls = second.below[0] * short, second.below[0] * falling if has_falls else np.zeros((len(levels), 1))
    for place, level in enumerate(second.levels[:-1] if has_falls else ()):
        before, (short, falling) = short, first.at(levels - level)
        chance = second.below[place + 1] - second.below[place]
        below, falls = below + chance * short, falls + chance * falling + second.falls[place] * (before - short)
    for place, level in enumerate(() if has_falls else second.levels[:-1]):
        rows = rows_at(first.levels, rest := levels[levels - level > ROUNDING] - level)
        below[len(levels) - len(rest) :] += (second.below[place + 1] - second.below[place]) * first.below[rows]
    return Output(levels, below, falls + second.falls[-1] * short if has_falls else falls)


def _is_used(falls: FloatArray) -> bool:
    return falls.dtype == object or bool(falls.any())
