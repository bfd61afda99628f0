"""A family that has no formula, as smooth curves through its simulations.

Each feature is divided by its trend, a formula with the same kinks, and the logarithm y of that ratio is smoothed along
the grid by Whittaker's method. The smooth values z minimise

    Σ (zⱼ − yⱼ)² / variance of yⱼ  +  Σ (Δ³z)ⱼ² / roughness²

which also fills in the points that had no run. Read as a Gaussian posterior, it gives each z a standard deviation. A
cubic spline joins the points.
"""

import math

import numpy as np
from scipy.interpolate import CubicSpline

from optmaint.numerics.arrays import FloatArray, IntArray, with_limits
from optmaint.numerics.tolerances import TINY
from optmaint.problem import Run
from optmaint.problem.modular import Family, Part
from optmaint.simulation.jackknife import value_and_error
from optmaint.solvers.modular.tables import grid_of

_ROUGHNESS = 0.01  # the usual third difference of a feature's logarithm, from one point of the grid to the next
_NEIGHBOURS = 2  # on each side of a chosen point, which are simulated with it
_LEAST_VARIANCE = 1e-10  # of a logarithm, so that a value without error has a finite weight
_RIDGE = 1e-9  # keeps the precision matrix regular where too few points had a run
_LEAST_VALUE = 1e-9  # of a feature's largest, in place of a zero, which has no logarithm
_CONSTANT = 1e-13  # the relative spread of a feature that varies by rounding alone
_LARGEST_ERROR, _LEAST_FACTOR = 3, 0.02  # a shift neither explodes a value that is barely known nor makes it negative


class Simulations:
    """The runs of each variant at some places of the family's grid. Runs at one place are pooled."""

    def __init__(self, part: Part, family: Family) -> None:
        self.part, self.family, self.grid = part, family, grid_of(family)
        self.shift = 0.0  # the standard errors that are added to every feature
        self._finite_count = int(np.isfinite(self.grid).sum()) if family.line else 0
        self._efforts: FloatArray = np.zeros((family.count, len(self.grid)))
        self._totals: dict[int, FloatArray] = {}  # by variant: the sums of effort × value, and of (effort × error)²
        self._fits: dict[tuple[int, float], tuple[FloatArray, CubicSpline | None]] = {}

    def first_places(self, stride: int) -> list[int]:
        """The places of the first runs: every so many along the line, and "never"."""
        return [*range(0, self._finite_count, stride), *range(self._finite_count, len(self.grid))]

    def widen(self, family: Family) -> list[int]:
        """Go on as a `family` whose grid is longer at an end. Returns the places of the new points, outermost first."""
        grid = grid_of(family)
        old = np.searchsorted(grid, self.grid)

        def spread(known: FloatArray) -> FloatArray:
            wider = np.zeros((*known.shape[:-1], len(grid)))
            wider[..., old] = known
            return wider

        self._efforts, self._fits = spread(self._efforts), {}
        self._totals = {variant: spread(totals) for variant, totals in self._totals.items()}
        self.family, self.grid, self._finite_count = family, grid, int(np.isfinite(grid).sum())
        new = np.setdiff1d(np.arange(len(grid)), old).tolist()
        return new if old[0] else new[::-1]

    def places_near(self, point: float) -> list[int]:
        """The places at which more runs would sharpen the estimate at a point."""
        if not self._finite_count or math.isinf(point):
            return [len(self.grid) - 1]
        nearest = int(np.abs(np.log(self.grid / point)).argmin())
        return list(range(max(nearest - _NEIGHBOURS, 0), min(nearest + _NEIGHBOURS + 1, self._finite_count)))

    def add(self, variant: int, place: int, run: Run) -> None:
        """Simulate a variant at a place of the grid, and pool the result with the earlier ones."""
        features = self.part.features(self.family.policy(variant, self.grid[place]), run)
        values, errors = np.transpose(list(map(value_and_error, features)))
        # What is smoothed is the ratio to the trend. Where that is zero, so is the feature, and any ratio serves.
        trends = self._trends(variant, self.grid[place : place + 1], len(values))[:, 0]
        divisors = np.where(trends > 0, trends, 1.0)
        values, errors = np.where(trends > 0, values / divisors, 1.0), errors / divisors
        totals = self._totals.setdefault(variant, np.zeros((2, len(values), len(self.grid))))
        totals[:, :, place] += run.effort * values, (run.effort * errors) ** 2
        self._efforts[variant, place] += run.effort
        self._fits = {key: each for key, each in self._fits.items() if key[0] != variant}

    def _trends(self, variant: int, points: FloatArray, features: int) -> FloatArray:
        """The trend of each feature (a row) at each point; 1 for a feature that has none."""
        trends = np.ones((features, len(points)))
        known = self.part.trends(self.family.decisions(variant, points)) if self.family.line else ()
        for row, trend in zip(trends, known, strict=False):
            row[:] = trend
        return trends

    def __call__(self, variants: IntArray, points: FloatArray) -> FloatArray:
        """The smoothed and shifted features, a row for each, of `variants` in rising order at their `points`."""
        columns = []
        for variant in np.unique(variants).tolist():
            if (key := (variant, self.shift)) not in self._fits:
                self._fits[key] = self._smoothed(variant)
            (values, spline), its = self._fits[key], points[variants == variant]
            found = np.repeat(values[:, -1:], len(its), axis=1)
            if spline is not None:
                # A feature that is the same all along the curve stays exactly what it is.
                moves, finite = np.ptp(values[:, : self._finite_count], axis=1)[:, None] > 0, np.isfinite(its)
                found[:, finite] = np.where(moves, np.exp(spline(np.log(its[finite]))), values[:, :1])
            columns.append(found * self._trends(variant, its, len(found)))
        return np.hstack(columns)

    @with_limits
    def _smoothed(self, variant: int) -> tuple[FloatArray, CubicSpline | None]:
        """A variant's shifted ratios on the grid, and the spline of their logarithms if it has a line."""
        (sums, squares), efforts, count = self._totals[variant], self._efforts[variant], self._finite_count
        means, errors = sums / efforts, np.sqrt(squares) / efforts
        values = np.maximum(means, errors / 2)  # a rare event that was never seen counts as half of one
        errors = np.nan_to_num(errors / values)  # relative, and so those of the logarithms
        if count > 1:
            values[:, :count], errors[:, :count] = _whittaker(values[:, :count], errors[:, :count], efforts[:count] > 0)
        values = values * np.maximum(1 + self.shift * errors, _LEAST_FACTOR)
        logs = np.log(np.maximum(values[:, :count], TINY))
        return values, CubicSpline(np.log(self.grid[:count]), logs, axis=1) if count > 1 else None


def _whittaker(values: FloatArray, errors: FloatArray, has_run: np.ndarray) -> tuple[FloatArray, FloatArray]:
    """Each row of values smoothed on a log scale, and its relative errors afterwards."""
    observed, identity = values[:, has_run], np.eye(len(has_run))
    logs = np.log(np.fmax(values, np.fmax(_LEAST_VALUE * observed.max(axis=1, keepdims=True), TINY)))
    weights = has_run / (errors**2 + _LEAST_VARIANCE)
    differences = np.diff(identity, 3, axis=0) / _ROUGHNESS
    covariances = np.linalg.inv(differences.T @ differences + (weights[:, None] + _RIDGE) * identity)
    smooth = np.exp(np.einsum("fij,fj->fi", covariances, weights * logs))
    deviations = np.minimum(np.sqrt(np.abs(np.diagonal(covariances, axis1=1, axis2=2))), _LARGEST_ERROR)
    is_constant = np.ptp(observed, axis=1, keepdims=True) <= _CONSTANT * observed[:, :1]
    return np.where(is_constant, observed[:, :1], smooth), deviations * errors.any(axis=1, keepdims=True)
