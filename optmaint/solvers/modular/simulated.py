"""A family that has no formula, as smooth curves through its simulations."""

import math

import numpy as np
from scipy.interpolate import CubicSpline

from optmaint.numerics.arrays import FloatArray, IntArray, with_limits
from optmaint.problem import Run
from optmaint.problem.modular import Family, Part
from optmaint.simulation.jackknife import value_and_error
from optmaint.solvers.modular.tables import grid_of

_BEND = 0.01  # the usual third difference of a feature's logarithm, from one point of the grid to the next
_NEIGHBOURS = 2


class Simulations:
    """Of each variant, at some of the points of the family's grid. Runs at one point are pooled."""

    def __init__(self, part: Part, family: Family) -> None:
        self.part, self.family, self.grid = part, family, grid_of(family)
        self.caution = 0.0  # the standard errors that are added to every feature
        self._on_line = int(np.isfinite(self.grid).sum()) if family.line else 0
        self._efforts: FloatArray = np.zeros((family.count, len(self.grid)))
        self._totals: dict[int, FloatArray] = {}  # by variant: the sums of effort × value, and of (effort × error)²
        self._smooth: dict[tuple[int, float], tuple[FloatArray, CubicSpline | None]] = {}

    def first_places(self, stride: int) -> list[int]:
        return [*range(0, self._on_line, stride), *range(self._on_line, len(self.grid))]

    def widen(self, family: Family) -> list[int]:
        """Go on as a `family` whose grid is longer at an end. Returns the places of the new points, outermost first."""
        grid = grid_of(family)
        old = np.searchsorted(grid, self.grid)

        def spread(known: FloatArray) -> FloatArray:
            wider = np.zeros((*known.shape[:-1], len(grid)))
            wider[..., old] = known
            return wider

        self._efforts, self._smooth = spread(self._efforts), {}
        self._totals = {variant: spread(totals) for variant, totals in self._totals.items()}
        self.family, self.grid, self._on_line = family, grid, int(np.isfinite(grid).sum())
        new = np.setdiff1d(np.arange(len(grid)), old).tolist()
        return new if old[0] else new[::-1]

    def places_near(self, point: float) -> list[int]:
        if not self._on_line or math.isinf(point):
            return [len(self.grid) - 1]
        nearest = int(np.abs(np.log(self.grid / point)).argmin())
        return list(range(max(nearest - _NEIGHBOURS, 0), min(nearest + _NEIGHBOURS + 1, self._on_line)))

    def add(self, variant: int, place: int, run: Run) -> None:
        features = self.part.features(self.family.policy(variant, self.grid[place]), run)
        values, errors = np.transpose(list(map(value_and_error, features)))
        # What is smoothed is the ratio to the trend. Where that is zero, so is the feature, and any ratio serves.
        trends = self._trends(variant, self.grid[place : place + 1], len(values))[:, 0]
        divisors = np.where(trends > 0, trends, 1.0)
        values, errors = np.where(trends > 0, values / divisors, 1.0), errors / divisors
        totals = self._totals.setdefault(variant, np.zeros((2, len(values), len(self.grid))))
        totals[:, :, place] += run.effort * values, (run.effort * errors) ** 2
        self._efforts[variant, place] += run.effort
        self._smooth = {key: each for key, each in self._smooth.items() if key[0] != variant}

    def _trends(self, variant: int, points: FloatArray, features: int) -> FloatArray:
        trends = np.ones((features, len(points)))
        known = self.part.trends(self.family.decisions(variant, points)) if self.family.line else ()
        for row, trend in zip(trends, known, strict=False):
            row[:] = trend
        return trends

    def __call__(self, variants: IntArray, points: FloatArray) -> FloatArray:
        columns = []
        for variant in np.unique(variants).tolist():
            if (key := (variant, self.caution)) not in self._smooth:
                self._smooth[key] = self._smoothed(variant)
            (values, spline), its = self._smooth[key], points[variants == variant]
            found = np.repeat(values[:, -1:], len(its), axis=1)
            if spline is not None:
                # A feature that is the same all along the curve stays exactly what it is.
                moves, finite = np.ptp(values[:, : self._on_line], axis=1)[:, None] > 0, np.isfinite(its)
                found[:, finite] = np.where(moves, np.exp(spline(np.log(its[finite]))), values[:, :1])
            columns.append(found * self._trends(variant, its, len(found)))
        return np.hstack(columns)

    @with_limits
    def _smoothed(self, variant: int) -> tuple[FloatArray, CubicSpline | None]:
        """Whittaker's smoother, on the logarithms. A rare event that was never seen counts as half of one."""
        (sums, squares), efforts, count = self._totals[variant], self._efforts[variant], self._on_line
        means, errors = sums / efforts, np.sqrt(squares) / efforts
        values = np.maximum(means, errors / 2)
        shares = np.nan_to_num(errors / values)
        if count > 1:
            seen = efforts[:count] > 0
            own, differences = values[:, :count][:, seen], np.diff(np.eye(count), 3, axis=0) / _BEND
            weights = seen / (shares[:, :count] ** 2 + 1e-10)
            covariances = np.linalg.inv(differences.T @ differences + (weights[:, None] + 1e-9) * np.eye(count))
            logs = np.log(np.fmax(values[:, :count], np.fmax(1e-9 * own.max(axis=1, keepdims=True), 1e-300)))
            is_level = (np.ptp(own, axis=1) <= 1e-13 * own[:, 0])[:, None]
            smooth = np.exp(np.einsum("fij,fj->fi", covariances, weights * logs))
            values[:, :count] = np.where(is_level, own[:, :1], smooth)
            doubts = np.sqrt(np.abs(np.diagonal(covariances, axis1=1, axis2=2)))
            shares[:, :count] = np.minimum(doubts, 3) * shares[:, :count].any(axis=1, keepdims=True)
        values = values * np.maximum(1 + self.caution * shares, 0.02)
        logs = np.log(np.maximum(values[:, :count], 1e-300))
        return values, CubicSpline(np.log(self.grid[:count]), logs, axis=1) if count > 1 else None
