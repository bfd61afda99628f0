"""A gamma process that is inspected after every step, until it has passed a threshold.

Wear is in the process's own scale, and a step is the shape that it adds. So after k steps of a, wear is Gamma(k·a, 1).
"""

import functools
import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from optmaint.numerics import panels
from optmaint.numerics.arrays import FloatArray, with_limits

# Wear is followed by its log-odds toward the limit, since the integrands are singular at both ends.
_ODDS = np.array([0, 1.2, 2.5, 4, 6, 8.5, 12, 16, 21])
_INTEGRATING = chebyshev.chebint(panels.TO_SERIES.T, lbnd=-1).T / 2  # from a panel's values to its integral's series
_RATES = np.exp(np.arange(-30, 29, 0.45))
# The tabulated downtime loses its digits as a step shrinks. Below this, Simpson's rule is right to 1e-8.
_SHORT_STEP = 1e-3


def _root_spaced(end: float, step: float) -> FloatArray:
    """Points about as far apart as the spread of a gamma variable with that mean."""
    return np.arange(1, math.sqrt(end), step) ** 2


class GammaProcess:
    """The wear of a unit that fails at the `limit`, tabulated for any inspection step and replacement threshold."""

    @with_limits
    def __init__(self, limit: float) -> None:
        self._limit, inner = limit, special.logit(_root_spaced(limit / 2, 1.2) / limit)
        half = np.concatenate([_ODDS[(inner.min(initial=0) > -_ODDS + 0.5) | (_ODDS == 0)], -inner[inner < -0.2]])
        self._edges = np.unique([*half, *-half])
        odds = panels.nodes_between(self._edges[:-1], self._edges[1:])
        # The last point stands for a new unit.
        self._wear = limit * special.expit(odds.ravel())
        self._left = np.append(limit * special.expit(-odds.ravel()), limit)
        self._widths = (self._wear * self._left[:-1] / limit).reshape(odds.shape) * np.diff(self._edges)[:, None]
        self._least = limit * special.expit(self._edges[0])
        self._decays = np.exp(-np.outer(1 + _RATES, np.append(self._wear, self._least)))
        # ∫ P(failed after a shape s) ds, for the wear that is left at each node.
        self._shapes = np.array([0, 0.04, 0.15, 0.45, *_root_spaced((math.sqrt(limit) + 7) ** 2, 1.1)])
        failed = special.gammaincc(panels.nodes_between(self._shapes[:-1], self._shapes[1:]), self._left[:, None, None])
        self._failed_time = _integrals(failed * np.diff(self._shapes)[:, None])
        self._last: tuple[bytes, FloatArray, FloatArray] | None = None

    def cycle(self, step: FloatArray, threshold: FloatArray) -> FloatArray:
        """Three expected values for a cycle, which ends at the first inspection that finds the threshold passed.

        They are the number of inspections, the probability that the limit is passed too, and the downtime, as the shape
        that was added since. Each sums over a new unit's first step, and every step that starts below the threshold.
        """
        steps, rows = np.unique(step, return_inverse=True)
        if not (last := self._last) or last[0] != steps.tobytes():
            self._last = last = steps.tobytes(), *self._by_threshold(steps)
        rows, threshold = np.broadcast_arrays(rows.reshape(step.shape), threshold)
        odds = special.logit(np.minimum(threshold / self._limit, 1))
        panel, basis = _basis(self._edges, odds)
        return last[1][:, rows] + np.einsum("f...k,...k->f...", last[2][:, rows, panel], basis) * (threshold > 0)

    @with_limits
    def _by_threshold(self, steps: FloatArray) -> tuple[FloatArray, FloatArray]:
        panel, basis = _basis(self._shapes, steps)
        failed_time = (
            np.einsum("nsk,sk->sn", self._failed_time[:, panel], basis)
            + np.maximum(steps - self._shapes[-1], 0)[:, None]
        )
        fails = special.gammaincc(steps[:, None], self._left)
        is_short = steps < _SHORT_STEP
        short = steps[is_short, None]
        failed_time[is_short] = short / 6 * (4 * special.gammaincc(short / 2, self._left) + fails[is_short])
        next_step = np.array([np.ones_like(failed_time), fails, np.maximum(failed_time, 0)])
        densities, below = self._renewals(steps)
        series = _integrals(
            (next_step[..., :-1] * densities).reshape(3, len(steps), *self._widths.shape) * self._widths
        )
        series[..., 0] += (next_step[..., -1] * below)[..., None]
        return next_step[..., -1], series

    def _renewals(self, steps: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The density of inspections that find each wear, and the expected number that find less than the least."""
        # For a short step the sum over the inspections has very many terms, but it is also a Laplace transform.
        short = np.minimum(steps, 1)[:, None]
        powers, turn = _RATES**short, np.pi * short
        distances = np.expm1(short * np.log(_RATES)) ** 2 + 4 * powers * np.sin(turn / 2) ** 2
        weights = 0.45 * _RATES * np.sin(turn) / np.pi * powers / distances
        densities = 1 / steps[:, None] + weights @ self._decays[:, :-1]
        below = self._least / steps + (1 / steps - 1) / 2 - weights / (1 + _RATES) @ self._decays[:, -1]
        for place in np.flatnonzero(steps > 1):
            # Further on, the wears at the inspections have blurred into an even density.
            near = self._wear < (reach := min(self._limit, max(40, 1.6 * steps[place] ** 2)))
            shapes = steps[place] * np.arange(1, (reach + 9 * math.sqrt(reach) + 25) / steps[place] + 1)[:, None]
            wear = self._wear[near]
            densities[place, near] = np.exp((shapes - 1) * np.log(wear) - wear - special.gammaln(shapes)).sum(axis=0)
            below[place] = special.gammainc(steps[place], self._least)
        return densities, below


def _integrals(values: FloatArray) -> FloatArray:
    """From values times widths, by panel and node, to the series of their integral from the first panel's start."""
    series = values @ _INTEGRATING
    series[..., 1:, 0] += np.cumsum(series.sum(axis=-1), axis=-1)[..., :-1]
    return series


def _basis(edges: FloatArray, points: FloatArray) -> tuple[np.ndarray, FloatArray]:
    points = np.clip(points, edges[0], edges[-1])
    panel = np.minimum(np.searchsorted(edges, points, side="right") - 1, len(edges) - 2)
    angles = np.arccos(np.clip(2 * (points - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1, -1, 1))
    return panel, np.cos(angles[..., None] * np.arange(panels.ORDER + 1))


gamma_process = functools.lru_cache(maxsize=16)(GammaProcess)
