"""Monotone changes of a function's values, which keep a few huge ones from bending a model."""

import numpy as np

from optmaint.numerics.arrays import FloatArray

_VAST, _DRAWN_IN = 1e4, 10  # times the range of the ordinary values
_LEAST_ORDINARY = 0.1  # as a share of all


def damped_above(values: FloatArray, edge: float) -> FloatArray:
    """The values up to the `edge` as they are, and the logarithm of their rise beyond it, joined without a kink."""
    low = values.min()
    if not (width := edge - low) > 0:
        return values
    return np.where(values > edge, edge + width * np.log(np.maximum((values - low) / width, 1)), values)


def damped_both_ways(values: FloatArray) -> FloatArray:
    """Each column with its signs kept: nearly linear for three quarters of its values, and logarithmic further out."""
    sizes = np.quantile(np.abs(values), 0.75, axis=0)
    return np.arcsinh(values / np.where(sizes > 0, sizes, 1))


def without_penalties(values: FloatArray) -> FloatArray:
    """The values, with those that lie beyond a vast gap drawn in. Users return such a one to rule a policy out.

    They stay far the worst, so a rare disaster still counts, but no longer drown the others' differences.
    """
    ordered = np.sort(values)
    with np.errstate(over="ignore"):
        rises, gaps = ordered[:-1] - ordered[0], np.diff(ordered)
        is_vast = (gaps > _VAST * np.maximum(rises, np.abs(ordered[:-1]))) & (rises > 0)
    is_vast[: max(2, int(_LEAST_ORDINARY * len(values)))] = False
    if not is_vast.any():
        return values
    return np.minimum(values, ordered[last := is_vast.argmax()] + _DRAWN_IN * rises[last])
