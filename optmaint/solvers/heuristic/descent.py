"""Local search in the continuous decisions, by SciPy, with the discrete ones held."""

import math
import warnings
from contextlib import suppress

import numpy as np
import scipy  # its parts are imported at their first use

from optmaint.numerics.arrays import FloatArray
from optmaint.solvers.heuristic.landscape import Landscape, Point

_DIFFERENCE = 1e-7
# The limits are drawn in by this, since the methods end a hair outside of them.
_MARGIN = 2e-10
# Beyond this many decisions, L-BFGS-B needs fewer steps than SLSQP, and far less time for each.
_MOST_DENSE = 25


class _FailedError(Exception):
    """The model fails at the point from which a step must be taken."""


class Slice:
    """The objective and the limits' excesses, as functions of the continuous coordinates through a point."""

    def __init__(self, landscape: Landscape, place: FloatArray) -> None:
        coordinates = landscape.coordinates
        self._landscape, self._place, self.free = landscape, place, ~coordinates.discrete
        self.start, self.low, self.high = place[self.free], coordinates.low[self.free], coordinates.high[self.free]
        self._values: dict[bytes, FloatArray] = {}
        self._slopes: dict[bytes, FloatArray] = {}

    def _at(self, rows: FloatArray) -> FloatArray:
        places = np.tile(self._place, (len(rows), 1))
        places[:, self.free] = np.clip(rows, self.low, self.high)
        return self._landscape.goals(places)

    def values(self, x: FloatArray) -> FloatArray:
        if (key := x.tobytes()) not in self._values:
            if np.isnan(x).any():
                raise _FailedError
            self._values[key] = self._at(x[None])[0]
        return self._values[key]

    def slopes(self, x: FloatArray) -> FloatArray:
        """A row for each goal, by forward differences. An axis along which the model fails counts as level."""
        if (key := x.tobytes()) not in self._slopes:
            steps = np.where(x + _DIFFERENCE > self.high, -_DIFFERENCE, _DIFFERENCE)
            moved = self._at(x + np.diag(steps)) if len(x) else np.empty((0, len(self.values(x))))
            self._slopes[key] = np.nan_to_num((moved - self.values(x)).T / steps)
        return self._slopes[key]

    def prices(self, x: FloatArray) -> FloatArray:
        """The limits' Lagrange multipliers at a local optimum."""
        values, slopes = self.values(x), self.slopes(x)
        inside, binding = (x > self.low + 1e-6) & (x < self.high - 1e-6), np.flatnonzero(values[1:] > -1e-3)
        prices = np.zeros(len(values) - 1)
        if inside.any() and len(binding):
            with suppress(RuntimeError):
                prices[binding] = scipy.optimize.nnls(slopes[1 + binding][:, inside].T, -slopes[0, inside])[0]
        return prices


def descend(landscape: Landscape, place: FloatArray, tolerance: float = 1e-13, allowance: float = math.inf) -> Point:
    """Sequential quadratic programming, on differences. It ends within a `tolerance` of the first slope."""
    line = Slice(landscape, place)
    with landscape.stage(allowance) as best, suppress(_FailedError), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        if np.isnan(first := line.values(line.start)).any() or not len(line.start):
            raise _FailedError
        sizes = np.linalg.norm(line.slopes(line.start), axis=1)
        if ((sizes[1:] == 0) & (first[1:] > 0)).any():  # only the discrete decisions can meet that limit
            raise _FailedError
        size, moving = sizes[0] or abs(first[0]) or 1.0, 1 + np.flatnonzero(sizes[1:] > 0)
        limits = {
            "type": "ineq",
            "fun": lambda x: -np.nan_to_num(line.values(x)[moving], nan=1.0) - _MARGIN,
            "jac": lambda x: -line.slopes(x)[moving],
        }
        sparse = len(line.start) > _MOST_DENSE and not len(moving)
        last = scipy.optimize.minimize(
            lambda x: np.nan_to_num((line.values(x)[0] - first[0]) / size, nan=1.0),
            line.start,
            jac=lambda x: line.slopes(x)[0] / size,
            method="L-BFGS-B" if sparse else "SLSQP",
            bounds=scipy.optimize.Bounds(line.low, line.high),
            constraints=[limits] * bool(len(moving)),
            options={"ftol": tolerance, "maxiter": 1000} | ({"gtol": 1e-12} if sparse else {}),
        ).x
        _restore(line, np.clip(last, line.low, line.high))
    return best[0]


def _restore(line: Slice, x: FloatArray) -> None:
    """Newton steps back inside the limits, for a descent that ended just outside."""
    for attempt in range(3):
        if not ((excess := line.values(x)[1:]) > 0).any():
            return
        near, slopes = excess > -1e-6, line.slopes(x)[1:] * ((x > line.low) & (x < line.high))
        step = np.linalg.lstsq(slopes[near], -np.maximum(excess[near], 0) * (1.01 + attempt) - _MARGIN, rcond=None)[0]
        x = np.clip(x + step, line.low, line.high)


def interpolate(landscape: Landscape, place: FloatArray, radius: float, allowance: float = math.inf) -> Point:
    """COBYQA, whose quadratic models need the fewest evaluations, and see past small ripples and steps."""
    line = Slice(landscape, place)
    with landscape.stage(allowance) as best, suppress(_FailedError), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        if np.isnan(first := line.values(line.start)).any() or not len(line.start):
            raise _FailedError
        worst = [first]

        def values(x: FloatArray) -> FloatArray:
            """A failure counts as a little worse than all so far: a huge value would ruin the models."""
            worst[0] = np.fmax(worst[0], found := line.values(x))
            return np.where(np.isnan(found), worst[0] + 0.1 * np.abs(worst[0] - first) + 1e-9, found)

        limits = scipy.optimize.NonlinearConstraint(lambda x: values(x)[1:], -np.inf, -100 * _MARGIN)
        scipy.optimize.minimize(
            lambda x: values(x)[0],
            line.start,
            method="COBYQA",
            bounds=scipy.optimize.Bounds(line.low, line.high),
            constraints=[limits] * (len(first) > 1),
            options={"initial_tr_radius": radius, "final_tr_radius": 1e-5, "maxfev": 10**6, "feasibility_tol": 0},
        )
    return best[0]
