"""Global minimisation on a line: scan a grid, then refine every dip that could hold the minimum.

A dip is a local minimum of the scanned values. Curves take and give arrays, so a refiner narrows its bracket by many
points at a time. The values are scores: an objective, or at least `INFEASIBLE` where a constraint is broken.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from optmaint.numerics.arrays import FloatArray, Numbers, with_limits
from optmaint.numerics.panels import LOBATTO_NODES, LOBATTO_TO_SERIES, ORDER
from optmaint.numerics.tolerances import ROUNDING

Curve = Callable[[FloatArray], FloatArray]
# Takes a curve and a bracket; gives the best point in it and its value.
Refiner = Callable[[Curve, float, float], tuple[float, float]]

# Values this close, relatively, differ by rounding alone, and the simpler policy wins.
TIE = ROUNDING
# Scores from here up rank points by how far they break a constraint.
INFEASIBLE = 1e200
# The score of a point that failed, or that the model rules out. Unlike infinity, it is safe in arithmetic.
RULED_OUT = 1e300
# A violation counts as no more than this, so that its score stays below `RULED_OUT`.
LARGEST_VIOLATION = 1e90

# A plateau has many dips that are only the formulas' rounding, so few of those as shallow as this are refined.
_NOISE, _SHALLOW_DIPS = 1e-10, 6
# A polynomial fits once its last coefficients are this small against the curve's rise, or against its value.
_FIT_OF_THE_RISE, _FIT_OF_THE_VALUE = 1e-10, 1e-15
_NEWTON_STEP = 1e-8  # Newton's method squares its error, so after a step this short only rounding is left
_CLOSED = 1e-11  # the relative width at which many brackets at once are closed: a little above rounding, so all can be
_LEVEL = 1e-7  # a bracket whose values differ by less, relatively, is finished by one parabola
_TO_SLOPE = chebyshev.chebder(LOBATTO_TO_SERIES)
_TO_CURVATURE = np.vstack([chebyshev.chebder(_TO_SLOPE), np.zeros(ORDER + 1)])
_DEGREES = np.arange(ORDER)
_EVEN, _MOST_NARROWINGS = np.linspace(0, 1, 17), 14


def penalized(values: Numbers, violations: Numbers) -> FloatArray:
    """The scores of points: the value where the constraints' total violation is zero, and else a rank by violation."""
    violations = np.fmin(violations, LARGEST_VIOLATION)
    return np.where(violations > 0, INFEASIBLE * (1 + violations), values)


def beats(value: float, other: float) -> bool:
    """Whether `value` is less than `other` by more than rounding."""
    return value < other - TIE * abs(value)


def compressed(scores: Numbers) -> Numbers:
    """Scores in the same order, but small enough to be squared, as SciPy's test of a population's spread does."""
    return np.where(scores < INFEASIBLE, np.clip(scores, -1e99, 1e99), 1e100 * np.minimum(scores / INFEASIBLE, 1e40))


def global_minimum(curve: Curve, grid: FloatArray, refine: Refiner, *, never: bool = False) -> tuple[float, float]:
    """The least point of `curve` and its value. With `never`, infinity is a candidate too, and wins a tie."""
    values = curve(np.append(grid, math.inf) if never else grid)
    scanned = values[: len(grid)]
    best = int(scanned.argmin())
    point, value = float(grid[best]), float(scanned[best])
    before, after = np.append(scanned[:1], scanned[:-1]), np.append(scanned[1:], scanned[-1:])
    depth = np.maximum(before, after) - scanned
    dips = np.flatnonzero((scanned <= before) & (scanned <= after) & (depth > TIE / 100 * np.abs(scanned)))
    # A lower bound: between its neighbours a resolved dip falls by less than it rises to them.
    bounds = scanned - depth
    if scanned.max() >= INFEASIBLE:
        # A violation that could fall to nothing may hide a narrow window, and any edge of one may hold the minimum.
        broken = scanned >= INFEASIBLE
        bounds[broken & (scanned - 4 * depth <= INFEASIBLE) | ~broken & (depth >= INFEASIBLE / 2)] = -math.inf
        dips = np.union1d(dips, np.flatnonzero(~broken & np.isinf(bounds)))
    for place, dip in enumerate(dips[np.argsort(bounds[dips])]):
        if bounds[dip] <= value - _NOISE * abs(value) * (place >= _SHALLOW_DIPS):
            found, found_value = refine(curve, grid[max(dip - 1, 0)], grid[min(dip + 1, len(grid) - 1)])
            if found_value < value - TIE / 1000 * abs(value):
                point, value = found, found_value
    if never and not beats(value, values[-1]):
        return math.inf, float(values[-1])
    return point, value


def zoom(curve: Curve, low: float, high: float) -> tuple[float, float]:
    """Narrow the bracket until a polynomial fits it, then take the polynomial's minimum.

    Comparing values alone finds half the digits of a smooth minimum; the polynomial's slope finds nearly all.
    At a kink or a constraint no polynomial fits, and the bracket closes on it.
    """
    around_zero, seen = ROUNDING * (high - low) * (low <= 0 <= high), (float(low), math.inf)
    while True:
        points = low + (high - low) * LOBATTO_NODES
        points[-1] = high
        values = curve(points)
        best = int(values.argmin())
        # On the edge of a limit rounding decides what is feasible, so a later bracket may hold no such point.
        seen = (float(points[best]), float(values[best])) if values[best] <= seen[1] else seen
        if high - low <= max(ROUNDING * max(abs(low), abs(high)), around_zero):
            return seen
        rise = values - values[best]
        error = np.abs(LOBATTO_TO_SERIES[-2:] @ rise).max()
        if values.max() < INFEASIBLE and error <= max(
            _FIT_OF_THE_RISE * rise.max(), _FIT_OF_THE_VALUE * abs(values[best])
        ):
            point = min(low + (high - low) * _polynomial_minimum(rise, best), high)
            value = float(curve(np.array([point]))[0])
            if value < INFEASIBLE:
                return float(point), value
            low, high = sorted((points[best], point))  # a limit rules out a stretch between the nodes
        else:
            low, high = points[max(best - 1, 0)], points[min(best + 1, ORDER)]


def _polynomial_minimum(values: FloatArray, best: int) -> float:
    """Newton's method on the interpolant's slope, kept between the neighbours of the best node."""
    slope, curvature = _TO_SLOPE @ values, _TO_CURVATURE @ values
    low, place, high = (2 * LOBATTO_NODES[min(max(best + step, 0), ORDER)] - 1 for step in (-1, 0, 1))
    for _ in range(8):
        basis = np.cos(_DEGREES * math.acos(place))
        second_derivative = curvature @ basis
        if second_derivative <= 0:
            break
        previous, place = place, min(max(place - slope @ basis / second_derivative, low), high)
        if abs(place - previous) < _NEWTON_STEP:
            break
    return (place + 1) / 2


@with_limits
def narrow(curve: Curve, low: FloatArray, high: FloatArray) -> tuple[FloatArray, FloatArray]:
    """As `zoom`, in many brackets at once. The `curve` takes and gives some points of each along a last axis."""
    point, value = low, np.full(low.shape, math.inf)

    def seen(points: FloatArray) -> tuple[FloatArray, np.ndarray]:
        """Evaluate, and keep the best so far. Give the values, and the indices of the least and its neighbours."""
        nonlocal point, value
        values = curve(points)
        best = values.argmin(axis=-1)[..., None]
        its_point, its_value = (np.take_along_axis(each, best, -1)[..., 0] for each in (points, values))
        point, value = np.where(its_value < value, its_point, point), np.minimum(its_value, value)
        return values, np.clip(best + np.arange(-1, 2), 0, points.shape[-1] - 1)

    for _ in range(_MOST_NARROWINGS):
        points = np.minimum(low[..., None] + (high - low)[..., None] * _EVEN, high[..., None])
        values, around = seen(points)
        low, middle, high = np.moveaxis(np.take_along_axis(points, around, -1), -1, 0)
        before, least, after = np.moveaxis(np.take_along_axis(values, around, -1), -1, 0)
        rise = np.maximum(before, after) - least
        # A violation that is far above its own change will not fall to nothing.
        is_level = rise <= np.where(least < INFEASIBLE, _LEVEL * np.abs(least), (least - INFEASIBLE) / 100)
        if (is_level | (high - low <= _CLOSED * high)).all():
            break
    # To the vertex of the parabola through the best point and its neighbours.
    step = np.nan_to_num((before - after) / (before + after - 2 * least) * (high - low) / 4)
    seen(np.clip(middle + step, low, high)[..., None])
    return point, value


@with_limits
def smooth_minima(curve: Callable[..., Any], low: FloatArray, high: FloatArray) -> tuple[FloatArray, FloatArray]:
    """As `zoom`, for many curves that are smooth in their brackets. The `curve` takes and gives a row for each."""
    rows = np.arange(len(low))
    for _ in range(2):
        start, width = low, high - low
        values = curve(points := start[:, None] + width[:, None] * LOBATTO_NODES)
        best = values.argmin(axis=1)
        low, high = (points[rows, np.clip(best + step, 0, ORDER)] for step in (-1, 1))
    rise = (values - values[rows, best, None]).T
    slope, curvature, place = _TO_SLOPE @ rise, _TO_CURVATURE @ rise, 2 * LOBATTO_NODES[best] - 1
    for _ in range(5):
        gradient, second_derivative = (chebyshev.chebval(place, each, tensor=False) for each in (slope, curvature))
        place = np.clip(np.where(second_derivative > 0, place - gradient / second_derivative, place), -1, 1)
    point = np.clip(start + width * (place + 1) / 2, low, high)
    return point, curve(point[:, None])[:, 0]


def brent(curve: Curve, low: float, high: float) -> tuple[float, float]:
    """SciPy's bounded search, which takes one point at a time, and so needs the fewest."""
    from scipy import optimize

    def value(point: float) -> float:
        return float(curve(np.array([point]))[0])

    # A parabola through an infeasible point overflows, and Brent then takes a golden-section step instead.
    with np.errstate(all="ignore"):
        options = {"xatol": 1e-6 * (high - low)}
        point = optimize.minimize_scalar(value, bounds=(low, high), method="bounded", options=options).x
    # Values alone fix half the digits of a smooth minimum; a last polynomial fit gives the rest.
    reach = 1e-2 * (high - low)
    return zoom(curve, max(point - reach, low), min(point + reach, high))


def zoom_integers(curve: Curve, low: float, high: float) -> tuple[float, float]:
    """Narrow a bracket of integers until all that are left can be tried."""
    while True:
        points = np.unique(np.round(np.linspace(low, high, ORDER + 1)))
        values = curve(points)
        best = int(values.argmin())
        if high - low <= ORDER:
            return float(points[best]), float(values[best])
        low, high = points[max(best - 1, 0)], points[min(best + 1, len(points) - 1)]


@with_limits
def rising_roots(curve: Curve, low: FloatArray, high: FloatArray) -> FloatArray:
    """Where the curve rises through zero in each bracket, by the Illinois method with a halving every third step.

    SciPy's elementwise solver drops finished elements, which a curve with one row of parameters for each cannot follow.
    """
    at_low, at_high, was_up = curve(low), curve(high), np.zeros(low.shape, dtype=bool)
    for step in range(120):
        secant = (low * at_high - high * at_low) / (at_high - at_low)
        # A step onto the root itself would leave one end where it is, so it stays a little inside the bracket.
        margin = np.minimum(ROUNDING * high, (high - low) / 2)
        takes_secant = (step % 3 > 0) & np.isfinite(secant)
        middle = np.where(takes_secant, np.clip(secant, low + margin, high - margin), (low + high) / 2)
        up = (value := curve(middle)) > 0
        stale = np.where(up == was_up, 0.5, 1.0)
        low, at_low = np.where(up, low, middle), np.where(up, stale * at_low, value)
        high, at_high, was_up = np.where(up, middle, high), np.where(up, value, stale * at_high), up
        if (high - low <= _CLOSED * high).all():
            break
    return low
