"""Local search in the continuous decisions, by SciPy, with the discrete ones held.

Both methods minimise the objective subject to each limit's excess being at most zero. What they return is the best
point that was evaluated on the way, and not SciPy's last iterate, so running out of budget loses nothing.
"""

import math
from contextlib import suppress

import numpy as np
import scipy  # its parts are imported at their first use

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.tolerances import FORMULA_ERROR, ROUNDING, SOLVER_TOLERANCE
from optmaint.problem.goals import narrowest_band
from optmaint.solvers.heuristic.landscape import Landscape, Point, quietly

_STEP = 1e-7  # of forward differences: near the root of the rounding error, which balances that against truncation
_MARGIN = 2e-10  # the limits are drawn in by this, since the methods end a hair outside of them
_LAST_DIGITS = 1e-13  # a descent goes on until it gains no more than rounding
_ON_THE_EDGE = 1e-6  # a bound or a limit this close is active
_NEARLY_ACTIVE = 1e-3  # a limit this close gets a multiplier, since a rough descent stops short of it
_LAST_RADIUS = 1e-5  # of COBYQA's trust region; the objective's error is about its square
# Beyond this many decisions, L-BFGS-B needs fewer steps than SLSQP, and far less time for each.
_MOST_DENSE = 25


class _StuckError(Exception):
    """No step can be taken from here."""


class Slice:
    """The objective and the limits' excesses, as functions of the continuous coordinates through a point."""

    def __init__(self, landscape: Landscape, place: FloatArray) -> None:
        coordinates = landscape.coordinates
        self._landscape, self._place, self.free = landscape, place, ~coordinates.discrete
        self.start, self.low, self.high = place[self.free], coordinates.low[self.free], coordinates.high[self.free]
        self._values: dict[bytes, FloatArray] = {}
        self._jacobians: dict[bytes, FloatArray] = {}

    def _at(self, rows: FloatArray) -> FloatArray:
        places = np.tile(self._place, (len(rows), 1))
        places[:, self.free] = np.clip(rows, self.low, self.high)
        return self._landscape.goals(places)

    def values(self, x: FloatArray) -> FloatArray:
        """The objective, and then each limit's excess."""
        if (key := x.tobytes()) not in self._values:
            if np.isnan(x).any():
                raise _StuckError
            self._values[key] = self._at(x[None])[0]
        return self._values[key]

    def jacobian(self, x: FloatArray) -> FloatArray:
        """A row for each goal, by forward differences. An axis along which the model fails counts as level."""
        if (key := x.tobytes()) not in self._jacobians:
            steps = np.where(x + _STEP > self.high, -_STEP, _STEP)
            moved = self._at(x + np.diag(steps)) if len(x) else np.empty((0, len(self.values(x))))
            self._jacobians[key] = np.nan_to_num((moved - self.values(x)).T / steps)
        return self._jacobians[key]

    def multipliers(self, x: FloatArray) -> FloatArray:
        """The limits' Lagrange multipliers at a local optimum: the λ ≥ 0 that best solve ∇f + Σ λᵢ ∇gᵢ = 0."""
        values, jacobian = self.values(x), self.jacobian(x)
        inside = (x > self.low + _ON_THE_EDGE) & (x < self.high - _ON_THE_EDGE)
        active = np.flatnonzero(values[1:] > -_NEARLY_ACTIVE)
        multipliers = np.zeros(len(values) - 1)
        if inside.any() and len(active):
            with suppress(RuntimeError):
                multipliers[active] = scipy.optimize.nnls(jacobian[1 + active][:, inside].T, -jacobian[0, inside])[0]
        return multipliers

    def first_values(self) -> FloatArray:
        """The values at the start, which must work and have some continuous decision to move."""
        if np.isnan(first := self.values(self.start)).any() or not len(self.start):
            raise _StuckError
        return first


def by_gradients(
    landscape: Landscape, place: FloatArray, tolerance: float = _LAST_DIGITS, allowance: float = math.inf
) -> Point:
    """SLSQP, or L-BFGS-B, on finite differences. The `tolerance` is relative to the first gradient's norm."""
    section = Slice(landscape, place)
    with landscape.stage(allowance) as stage, suppress(_StuckError), quietly():
        first = section.first_values()
        norms = np.linalg.norm(section.jacobian(section.start), axis=1)
        if ((norms[1:] == 0) & (first[1:] > 0)).any():  # only the discrete decisions can meet that limit
            raise _StuckError
        scale, moving = norms[0] or abs(first[0]) or 1.0, 1 + np.flatnonzero(norms[1:] > 0)
        # A point at which the model fails counts as worse than the start, and as outside every limit.
        limits = {
            "type": "ineq",
            "fun": lambda x: -np.nan_to_num(section.values(x)[moving], nan=1.0) - _MARGIN,
            "jac": lambda x: -section.jacobian(x)[moving],
        }
        is_large = len(section.start) > _MOST_DENSE and not len(moving)
        last = scipy.optimize.minimize(
            lambda x: np.nan_to_num((section.values(x)[0] - first[0]) / scale, nan=1.0),
            section.start,
            jac=lambda x: section.jacobian(x)[0] / scale,
            method="L-BFGS-B" if is_large else "SLSQP",
            bounds=scipy.optimize.Bounds(section.low, section.high),
            constraints=[limits] * bool(len(moving)),
            options={"ftol": tolerance, "maxiter": 1000} | ({"gtol": ROUNDING} if is_large else {}),
        ).x
        _restore_feasibility(section, np.clip(last, section.low, section.high))
    return stage.best


def _restore_feasibility(section: Slice, x: FloatArray) -> None:
    """Newton steps back inside the limits, for a descent that ended just outside. Each overshoots by more."""
    for attempt in range(3):
        if not ((excess := section.values(x)[1:]) > 0).any():
            return
        active, is_free = excess > -_ON_THE_EDGE, (x > section.low) & (x < section.high)
        wanted = -np.maximum(excess[active], 0) * (1.01 + attempt) - _MARGIN
        step = np.linalg.lstsq(section.jacobian(x)[1:][active] * is_free, wanted, rcond=None)[0]
        x = np.clip(x + step, section.low, section.high)


def by_quadratic_models(landscape: Landscape, place: FloatArray, radius: float, allowance: float = math.inf) -> Point:
    """COBYQA, whose quadratic models need the fewest evaluations, and see past small ripples and steps."""
    section = Slice(landscape, place)
    with landscape.stage(allowance) as stage, suppress(_StuckError), quietly():
        worst = first = section.first_values()

        def values(x: FloatArray) -> FloatArray:
            """A failure counts as a little worse than all so far: a huge value would ruin the models."""
            nonlocal worst
            worst = np.fmax(worst, found := section.values(x))
            return np.where(np.isnan(found), worst + 0.1 * np.abs(worst - first) + FORMULA_ERROR, found)

        # Drawn in from both sides, an equation could not be met.
        margin = 100 * _MARGIN * (narrowest_band(landscape.search.problem.limits) > SOLVER_TOLERANCE)
        limits = scipy.optimize.NonlinearConstraint(lambda x: values(x)[1:], -np.inf, -margin)
        scipy.optimize.minimize(
            lambda x: values(x)[0],
            section.start,
            method="COBYQA",
            bounds=scipy.optimize.Bounds(section.low, section.high),
            constraints=[limits] * (len(first) > 1),
            options={"initial_tr_radius": radius, "maxfev": 10**6, "feasibility_tol": 0},
            tol=_LAST_RADIUS,
        )
    return stage.best
