"""Lower envelopes of tabulated curves, so that a claim about a table also holds between its points.

The curves stand one after another in flat arrays. A cell lies between a point and the next, and is `open` if the
curve has points inside it. The points must resolve the curve, as a model's landmarks do.
"""

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray, with_limits

# A cell whose ends differ by more than this factor lies beyond the landmarks, where a curve only rises or falls.
_WIDE = 16
_QUARTERS = np.array([0.25, 0.5, 0.75])
_LEAST_RATIO = 1e-12  # of its upper end: where a cell that starts at zero is taken to start, for its geometric middle


@with_limits
def _places(points: FloatArray) -> FloatArray:
    """Long-run rates are straight in 1 / time far out, and "never" is an ordinary end on that scale."""
    return points if points.min(initial=0) < 0 else -1 / points


def is_wide(points: FloatArray) -> np.ndarray:
    """Whether each cell is one in which only a single metric is known to rise or fall, and not a sum of them."""
    wide = (points[1:] > _WIDE * points[:-1]) & np.isfinite(points[1:]) & (points.min(initial=0) >= 0)
    return np.append(wide, False)


@with_limits
def lower_envelope(points: FloatArray, values: FloatArray, open_cells: np.ndarray) -> FloatArray:
    """The values, lowered so that in every open cell the straight line between them lies below the curve.

    Where a curve is convex it lies above its neighbouring chords, continued. So the changes of slope at a cell's ends
    bound how far it dips below its chord, at a kink too. That is four times the dip of a smooth curve, and falls with
    the square of the width. A cell in which the curve is monotone, or which has no such bound, is level with its lower
    end instead.
    """
    inside, rise, width = open_cells[:-1], np.diff(values), np.diff(_places(points))
    slope = np.where(inside, rise / width, np.nan)
    before, after = np.diff(slope, prepend=np.nan), np.diff(slope, append=np.nan)
    # With no neighbour on one side, the bend on the other is all that is known.
    convex = (np.fmin(before, after) > 0) & ~np.isnan(before + after)
    bend = np.where(convex, 1 / (1 / before + 1 / after), np.fmax(np.fmax(before, after), 0))
    smooth = np.fmax(before / (1 + np.roll(width, 1) / width), after / (1 + np.roll(width, -1) / width)) / 2
    dip = np.where(inside, np.nan_to_num(np.fmax(bend, smooth) * width, nan=np.inf, posinf=np.inf), 0.0)

    own = np.sign(slope)
    previous, following = np.append(np.nan, own[:-1]), np.append(own[1:], np.nan)
    # A limit's dual makes the two ends of a cell tie exactly, and its neighbours then show the dip within it.
    turns = (own * previous < 0) | (own * following < 0) | (previous * following < 0)
    level = inside & (is_wide(points)[:-1] | np.isinf(dip) | (~turns & (dip > np.abs(rise) / 2)))
    lower_end = np.minimum(values[:-1], values[1:])
    floors = np.append(np.where(level, lower_end, values[:-1] - dip), values[-1:])
    floors[1:] = np.minimum(floors[1:], np.where(level, lower_end, values[1:] - dip))
    return floors


@with_limits
def between(points: FloatArray, cells: IntArray, shares: FloatArray) -> FloatArray:
    """The points so far along the cells, on the scale on which the envelope is straight."""
    low, high = points[cells], points[cells + 1]
    evenly = (low == 0) | (points.min(initial=0) < 0)
    found = np.where(evenly, low + shares * (high - low), 1 / ((1 - shares) / low + shares / high))
    return np.clip(np.where(shares > 0, found, low), low, high)


@with_limits
def splits(points: FloatArray, cells: IntArray) -> FloatArray:
    """Three points inside each cell. In one that is wide or endless they start from its end by the landmarks."""
    low, high = points[cells, None], points[cells + 1, None]
    wide = np.hstack([np.sqrt(np.maximum(low, high * _LEAST_RATIO) * high), high / 16, high / 4])
    even = low + _QUARTERS * (high - low)
    return np.where(np.isinf(high), low * [2, 4, 8], np.where((high > _WIDE * low) & (low >= 0), wide, even))
