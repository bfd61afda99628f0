"""Finding the point that a model advises: the least of an acquisition function in a region, under predicted limits."""

from collections.abc import Callable

import numpy as np
import scipy  # its parts are imported at their first use

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.tolerances import ROUNDING, SOLVER_TOLERANCE
from optmaint.solvers.regression.archive import Archive

# Takes rows of points. Gives for each the value to minimise, about 1 in size, and then each limit's predicted excess.
Acquisition = Callable[[FloatArray], FloatArray]

_CANDIDATES = 100  # of each of three kinds
_STEP = 1e-5  # of the central differences, as a share of the region
_ROUGH_STEPS, _FINE_STEPS = 12, 100
_BACK_OFF = 1e-8  # the limits are drawn in by this, since a descent may end a hair outside of them
_MOST_DISCRETE_MOVES = 6


class Region:
    """The points `centre` + z · `basis`, for z from −1 to 1. A discrete decision can always reach its next values.

    The `basis` has a row for each ordered axis. Any unordered choice is within the region. The `pending` points are
    in the batch already.
    """

    def __init__(self, archive: Archive, centre: FloatArray, basis: FloatArray, pending: FloatArray) -> None:
        self._archive, self._centre, self._pending = archive, centre, pending
        self._coordinates = coordinates = archive.coordinates
        self._basis = basis @ np.eye(len(centre))[coordinates.ordered]
        radii = np.where(coordinates.ordered, np.abs(self._basis).sum(axis=0), np.inf)
        corners = np.clip([centre - radii, centre + radii], coordinates.low, coordinates.high)
        reached = np.vstack([corners, coordinates.neighbours(centre)])
        self._low, self._high = reached.min(axis=0), reached.max(axis=0)
        self._is_turned = np.count_nonzero(basis) > len(basis)

    def best(self, acquisition: Acquisition, *, is_fine: bool = False) -> FloatArray | None:
        """The best new point: by sampling, a descent with the integers relaxed, and then discrete moves.

        The descent goes on to the last digits only if it `is_fine`.
        """
        coordinates, steps = self._coordinates, _FINE_STEPS if is_fine else _ROUGH_STEPS
        if (best := self._best_of(acquisition, self._sample())) is None:
            return None
        if coordinates.ordered.any():
            found = self._descend(acquisition, best, None if self._is_turned else coordinates.ordered, steps)
            best = self._better(acquisition, best, np.vstack([found, self._neighbours(found)]))
        for _ in range(_MOST_DISCRETE_MOVES * coordinates.discrete.any()):
            last, best = best, self._better(acquisition, best, self._neighbours(best))
            if np.array_equal(best, last):
                break
        if coordinates.discrete.any() and not coordinates.discrete.all():
            best = self._better(acquisition, best, self._descend(acquisition, best, ~coordinates.discrete, steps)[None])
        return best

    def _neighbours(self, point: FloatArray) -> FloatArray:
        points = self._coordinates.neighbours(point)
        return points[((points >= self._low) & (points <= self._high)).all(axis=1)]

    def _sample(self) -> FloatArray:
        """Points all over the region, others that keep most of the centre's decisions, and others close to it."""
        rng, coordinates, centre = self._archive.search.rng, self._coordinates, self._centre
        even = rng.uniform(self._low, self._high, (_CANDIDATES, len(centre)))
        partly = np.where(rng.random(even.shape) < 2 / len(centre), rng.permuted(even, axis=0), centre)
        steps = rng.uniform(-1, 1, (2 * _CANDIDATES, len(self._basis))) @ self._basis
        if self._is_turned:  # the box around a narrow valley lies mostly outside it
            even, partly = np.where(coordinates.ordered, centre + steps[_CANDIDATES:], even), partly[:0]
        close = centre + steps[:_CANDIDATES] * 10 ** rng.uniform(-2, 0, (_CANDIDATES, 1))
        return coordinates.snapped(np.vstack([even, partly, close, coordinates.neighbours(centre)]))

    def _best_of(self, acquisition: Acquisition, points: FloatArray) -> FloatArray | None:
        """The new point with the least predicted violation, and among those with the least value."""
        goals = acquisition(points)
        violations = np.maximum(goals[:, 1:], 0).sum(axis=1)
        for place in np.lexsort([goals[:, 0], violations, self._archive.seems_to_fail(points)]):
            if len(self._archive.new_among(points[[place]], besides=self._pending)):
                return points[place]
        return None

    def _better(self, acquisition: Acquisition, best: FloatArray, others: FloatArray) -> FloatArray:
        found = self._best_of(acquisition, np.vstack([best, others]))
        return best if found is None else found

    def _descend(self, acquisition: Acquisition, point: FloatArray, free: np.ndarray | None, steps: int) -> FloatArray:
        """A local minimum from a `point`: along the `free` axes, or else along the basis."""
        coordinates = self._coordinates
        if free is None:
            origin, basis = np.where(coordinates.ordered, self._centre, point), self._basis
        else:
            origin = np.where(free, (self._low + self._high) / 2, point)
            basis = np.diag(np.maximum(self._high - self._low, ROUNDING) / 2)[free]

        def points_at(z: FloatArray) -> FloatArray:
            points = origin + z @ basis
            return np.clip(points, coordinates.low, coordinates.high) if free is None else points

        start = np.linalg.lstsq(basis.T, point - origin)[0].clip(-1, 1)
        return coordinates.snapped(points_at(_minimum(lambda z: acquisition(points_at(z)), start, steps)[None]))[0]


def _minimum(function: Acquisition, start: FloatArray, steps: int) -> FloatArray:
    """Within −1 to 1 on each axis: by SLSQP, or for a rough answer without limits by L-BFGS-B."""
    size, known = len(start), dict[bytes, FloatArray]()
    offsets = _STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])

    def values(z: FloatArray) -> FloatArray:
        """The goals, and then their slopes."""
        if z.tobytes() not in known:
            goals = function(np.nan_to_num(z) + offsets)
            known[z.tobytes()] = np.vstack([goals[0], (goals[1 : size + 1] - goals[size + 1 :]) / (2 * _STEP)])
        return known[z.tobytes()]

    has_limits, is_fine = values(start).shape[1] > 1, steps > _ROUGH_STEPS
    limits = {"type": "ineq", "fun": lambda z: -values(z)[0, 1:] - _BACK_OFF, "jac": lambda z: -values(z)[1:, 1:].T}
    method, options = (
        "SLSQP",
        {"maxiter": steps * (1 + has_limits), "ftol": 1e-15 if is_fine else SOLVER_TOLERANCE**1.5},
    )
    if not (has_limits or is_fine):
        method, options = "L-BFGS-B", {"maxfun": steps, "maxls": 5, "ftol": SOLVER_TOLERANCE}
    found = scipy.optimize.minimize(
        lambda z: (values(z)[0, 0], values(z)[1:, 0].copy()),
        start,
        jac=True,
        method=method,
        bounds=scipy.optimize.Bounds(-1, 1),
        constraints=[limits] * has_limits,
        options=options,
    )
    return np.nan_to_num(found.x).clip(-1, 1)
