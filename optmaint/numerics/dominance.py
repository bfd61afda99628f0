"""Sets of points with several values, all to be minimised."""

import functools
import operator

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray

_PAIRS_AT_ONCE = 200_000


def rounded(values: FloatArray) -> FloatArray:
    """To about 12 digits, so that values which differ by rounding alone are equal, and dominance is not by chance.

    What counts in a reliability is its distance from 1, so just below 1 nearly all digits are kept.
    """
    fractions, exponents = np.frexp(values)
    steps = np.where((np.abs(values) <= 1) & (np.abs(values) > 1 - 1e-4), 2.0**51, 2.0**40)
    return np.ldexp(np.round(fractions * steps) / steps, exponents)


def efficient(values: FloatArray) -> IntArray:
    """The places of the rows that no other dominates. Of equal rows, the first."""
    import moocore

    if len(values) == 0 or values.shape[1] == 1:
        return np.argsort(values[:, 0], kind="stable")[:1]
    return np.flatnonzero(moocore.is_nondominated(rounded(values)))


def dominated(points: FloatArray, front: FloatArray) -> np.ndarray:
    """Whether each point is at best as good in every value as some row of `front`."""
    found, step = np.zeros(len(points), dtype=bool), max(_PAIRS_AT_ONCE // max(len(front), 1), 1)
    columns = np.ascontiguousarray(front.T)
    for start in range(0, len(points), step):
        pairs = zip(columns, points[start : start + step].T, strict=True)
        beats = functools.reduce(operator.iand, (column <= values[:, None] for column, values in pairs))
        found[start : start + step] = beats.any(axis=1)
    return found


def normalised(values: FloatArray, frame: FloatArray | None = None) -> FloatArray:
    """Each column from 0 at its best to 1 at its worst in `frame`, by default the values themselves."""
    frame = values if frame is None else frame
    low, span = frame.min(axis=0), np.ptp(frame, axis=0)
    # A value that does not vary on the front is measured against its own size.
    return (values - low) / np.where(span > 1e-9 * np.abs(low), span, np.abs(low) + (low == 0))


def spread_subset(values: FloatArray, count: int, keep: np.ndarray) -> IntArray:
    """The rows marked in `keep`, and `count` more: the best in each value, then the farthest from those so far."""
    scaled = normalised(values)
    chosen = list(dict.fromkeys([*np.flatnonzero(keep), *scaled.argmin(axis=0)]))
    distances = np.full(len(values), np.inf)
    for place in chosen:
        distances = np.minimum(distances, ((scaled - scaled[place]) ** 2).sum(axis=1))
    while len(chosen) < count + keep.sum() and distances.max() > 0:
        chosen.append(distances.argmax())
        distances = np.minimum(distances, ((scaled - scaled[chosen[-1]]) ** 2).sum(axis=1))
    return np.sort(chosen)


def hypervolume(values: FloatArray, frame: FloatArray) -> float:
    """The volume that the rows dominate, up to 10% beyond the worst of the `frame` in each value."""
    import moocore

    return moocore.hypervolume(normalised(values, frame), ref=np.full(frame.shape[1], 1.1)) if len(values) else 0.0
