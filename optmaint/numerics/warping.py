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


def last_before_a_gap(values: FloatArray, width: float, least: float = 0.0) -> float:
    """The value after which the next is `width` times further than the lowest is, and than `least` times its own size.

    Users return a penalty beyond such a gap, to rule a policy out. Without a gap, this is the highest value.
    """
    ordered = np.sort(values)
    with np.errstate(over="ignore"):
        rises, gaps = ordered[:-1] - ordered[0], np.diff(ordered)
        is_wide = (gaps > width * np.maximum(rises, least * np.abs(ordered[:-1]))) & (rises > 0)
        is_wide &= gaps > (ordered[-1] - ordered[1:]) / width  # else it only ends a cluster at the lowest value
    is_wide[: max(2, int(_LEAST_ORDINARY * len(values)))] = False
    return float(ordered[is_wide.argmax() if is_wide.any() else -1])


def without_penalties(values: FloatArray) -> FloatArray:
    """The values, with those beyond a vast gap drawn in.

    They stay far the worst, so a rare disaster still counts, but no longer drown the others' differences.
    """
    if (last := last_before_a_gap(values, _VAST, least=1)) == values.max():
        return values
    return np.minimum(values, last + _DRAWN_IN * (last - values.min()))
