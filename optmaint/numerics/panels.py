"""Adaptive piecewise polynomials and integrals.

SciPy's adaptive rules return one number for one integral. The models need the whole antiderivative as a cheap
function, and thousands of integrals with their own kinks in one array operation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre

from optmaint.numerics.arrays import FloatArray, IntArray, Numbers

ORDER = 16
_UNIT_NODES, _UNIT_WEIGHTS = legendre.leggauss(ORDER)
NODES, WEIGHTS = (_UNIT_NODES + 1) / 2, _UNIT_WEIGHTS / 2
TO_SERIES = np.linalg.inv(chebyshev.chebvander(_UNIT_NODES, ORDER - 1)).T

# The ends of a panel and the extrema between them, for polynomials that must meet their neighbours.
LOBATTO_NODES = (1 - np.cos(np.linspace(0, np.pi, ORDER + 1))) / 2
LOBATTO_BASIS = chebyshev.chebvander(2 * LOBATTO_NODES - 1, ORDER)
LOBATTO_TO_SERIES = np.linalg.inv(LOBATTO_BASIS)

# Refinement that has not ended by then is chasing rounding noise or a singularity of no weight.
_MOST_ROUNDS = 48
_MOST_GROWTH = 4000


@dataclass(frozen=True)
class Piecewise:
    """A Chebyshev series on each panel between `edges`; constant outside them."""

    edges: FloatArray
    series: FloatArray  # one column a panel

    def __call__(self, x: Numbers) -> Numbers:
        return self.on(self.panel_of(x), x)

    def panel_of(self, x: Numbers) -> Numbers:
        return np.clip(np.searchsorted(self.edges, x, side="right") - 1, 0, len(self.edges) - 2)

    def on(self, panel: Numbers, x: Numbers) -> Numbers:
        """The value at `x`, for a caller who knows its panel."""
        left, right = self.edges[panel], self.edges[panel + 1]
        place = 2 * (np.clip(x, left, right) - left) / (right - left) - 1
        return chebyshev.chebval(place, self.series[:, panel], tensor=False)

    def derivative(self) -> "Piecewise":
        return Piecewise(self.edges, chebyshev.chebder(self.series) * 2 / np.diff(self.edges))

    def antiderivative(self) -> "Piecewise":
        series = chebyshev.chebint(self.series, lbnd=-1) * np.diff(self.edges) / 2
        series[0, 1:] += np.cumsum(series.sum(axis=0))[:-1]
        return Piecewise(self.edges, series)


def nodes_between(left: FloatArray, right: FloatArray) -> FloatArray:
    """The Gauss nodes of each panel, one row a panel."""
    return left[:, None] + (right - left)[:, None] * NODES


def interpolate(edges: FloatArray, values: FloatArray) -> Piecewise:
    """The polynomials through `values` at the Gauss nodes of the panels."""
    return Piecewise(edges, (values @ TO_SERIES).T)


def _roughness(values: FloatArray) -> FloatArray:
    """The size of each panel's last Chebyshev terms, which estimates its interpolation error."""
    return np.abs(values @ TO_SERIES[:, -2:]).max(axis=-1)


def _halves(left: FloatArray, right: FloatArray) -> tuple[FloatArray, FloatArray]:
    # A panel that spans orders of magnitude is halved on the log scale.
    middle = np.where((left > 0) & (right > 4 * left), np.sqrt(np.abs(left)) * np.sqrt(right), (left + right) / 2)
    return np.concatenate([left, middle]), np.concatenate([middle, right])


def _divisible(left: FloatArray, right: FloatArray) -> Any:
    return right - left > 1e-12 * right


def refine(
    function: Callable[[FloatArray], FloatArray],
    edges: FloatArray,
    allowed: Callable[[FloatArray, FloatArray], Numbers],
) -> tuple[FloatArray, FloatArray]:
    """Halve panels until their roughness is `allowed(widths, values)`. Values are (function, panel, node)."""

    def sample(left: FloatArray, right: FloatArray) -> FloatArray:
        return function(nodes_between(left, right)).reshape(-1, len(left), ORDER)

    left, right = edges[:-1], edges[1:]
    values = sample(left, right)
    for _ in range(_MOST_ROUNDS):
        rough = (_roughness(values) > allowed(right - left, values)).any(axis=0) & _divisible(left, right)
        if not rough.any() or len(left) > len(edges) + _MOST_GROWTH:
            break
        new_left, new_right = _halves(left[rough], right[rough])
        left, right = np.concatenate([left[~rough], new_left]), np.concatenate([right[~rough], new_right])
        values = np.concatenate([values[:, ~rough], sample(new_left, new_right)], axis=1)
        order = np.argsort(left)
        left, right, values = left[order], right[order], values[:, order]
    return np.append(left, right[-1]), values


def approximate(function: Callable[[FloatArray], FloatArray], edges: FloatArray, tolerance: float) -> Piecewise:
    """`function` to an absolute `tolerance`, starting from the panels between `edges`."""
    edges, values = refine(function, edges, lambda widths, values: tolerance)
    return interpolate(edges, values[0])


def antiderivatives(
    function: Callable[[FloatArray], FloatArray], edges: FloatArray, tolerance: float = 1e-11, floor: float = 1e-6
) -> list[Piecewise]:
    """The integral from `edges[0]` of each function that `function` stacks along its first axis.

    The error is relative to the integral so far, or to `floor` times the whole while that is larger.
    """

    def allowed(widths: FloatArray, values: FloatArray) -> FloatArray:
        so_far = np.cumsum(np.abs(values) @ WEIGHTS * widths, axis=1)
        with np.errstate(over="ignore"):
            return tolerance * np.maximum(so_far, floor * so_far[:, -1:]) / widths

    edges, values = refine(function, edges, allowed)
    return [interpolate(edges, each).antiderivative() for each in values]


def intervals(cuts: FloatArray) -> tuple[IntArray, FloatArray, FloatArray]:
    """The row, start and end of every non-empty interval between the `cuts` of each row."""
    cuts = np.sort(cuts, axis=1)
    rows, places = np.nonzero(cuts[:, 1:] > cuts[:, :-1])
    return rows, cuts[rows, places], cuts[rows, places + 1]


def integrate_rows(
    function: Callable[[FloatArray, IntArray], FloatArray], cuts: FloatArray, tolerance: float = 1e-9
) -> FloatArray:
    """One integral for each row of `cuts`, from its least cut to its greatest, and for each stacked function.

    `function(x, rows)` gets the nodes of many intervals, and a column with the row that each belongs to.
    """
    rows, left, right = intervals(cuts)
    totals: Numbers = 0.0
    for last_round in np.arange(_MOST_ROUNDS) == _MOST_ROUNDS - 1:
        values = function(nodes_between(left, right), rows[:, None]).reshape(-1, len(rows), ORDER)
        areas = values @ WEIGHTS * (right - left)
        estimates = totals + _sum_by_row(areas, rows, len(cuts))
        errors = _roughness(values) * (right - left)
        rough = (errors > tolerance * np.abs(estimates).max(axis=0)[rows]).any(axis=0) & _divisible(left, right)
        if last_round or not rough.any() or len(rows) > 16 * cuts.size:
            break
        totals = totals + _sum_by_row(areas[:, ~rough], rows[~rough], len(cuts))
        rows = np.tile(rows[rough], 2)
        left, right = _halves(left[rough], right[rough])
    return estimates


def _sum_by_row(areas: FloatArray, rows: IntArray, count: int) -> FloatArray:
    return np.array([np.bincount(rows, each, minlength=count) for each in areas], dtype=float)


def in_chunks(function: Callable[[FloatArray], FloatArray], x: FloatArray, size: int = 128) -> FloatArray:
    """Apply a function that needs much memory for each point. Stacked results keep their first axis."""
    flat = np.ravel(x)
    results = np.concatenate([function(flat[start : start + size]) for start in range(0, len(flat), size)], axis=-1)
    return results.reshape(results.shape[:-1] + np.shape(x))
