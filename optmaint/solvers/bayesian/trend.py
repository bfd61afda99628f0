"""The trend of an objective: the polynomial of degree one or two that predicts its values best.

It finds the bottom of a plain bowl at once, and that of a rippled one long before a Gaussian process does. The idea is
that of lq-CMA-ES (Hansen, 2019), but the terms are chosen by leave-one-out cross-validation.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.tolerances import FORMULA_ERROR, TINY

_MOST_TERMS = 250


class Trend(NamedTuple):
    """A polynomial in the features, and the share of the values' variance that it fails to predict."""

    terms: Callable[[FloatArray], FloatArray]
    coefficients: FloatArray
    error: float

    def predict(self, features: FloatArray) -> FloatArray:
        """Up to a constant, and in the values' spread."""
        return self.terms(features) @ self.coefficients


def _linear(features: FloatArray) -> FloatArray:
    return np.column_stack([np.ones(len(features)), features])


def _separable(features: FloatArray) -> FloatArray:
    return np.column_stack([_linear(features), features**2])


def _quadratic(features: FloatArray) -> FloatArray:
    rows, columns = np.triu_indices(features.shape[1])
    return np.column_stack([_linear(features), features[:, rows] * features[:, columns]])


def best_trend(features: FloatArray, values: FloatArray, weights: FloatArray) -> Trend | None:
    """By weighted least squares. None if the rows are too few to check even a plane, or their values all alike."""
    best, size = None, features.shape[1]
    level = np.average(values, weights=weights**2)
    if not (spread := np.linalg.norm(weights * (values - level))):
        return None
    targets = weights * (values - level) / spread
    for terms, count in ((_linear, size + 1), (_separable, 2 * size + 1), (_quadratic, math.comb(size + 2, 2))):
        if count > _MOST_TERMS or (best and best.error < FORMULA_ERROR**2):
            break
        design = terms(features) * weights[:, None]
        scales = np.linalg.norm(design, axis=0) + TINY
        left, singular, right = np.linalg.svd(design / scales, full_matrices=False)
        if (rank := int((singular > FORMULA_ERROR * singular[0]).sum())) >= len(values):
            break
        left, projected = left[:, :rank], left[:, :rank].T @ targets
        # Leaving a row out divides its residual by one less its leverage.
        left_out = (targets - left @ projected) / np.maximum(1 - (left**2).sum(axis=1), 0.01)
        if best is None or left_out @ left_out < best.error:
            coefficients = right[:rank].T @ (projected / singular[:rank]) / scales
            best = Trend(terms, coefficients, float(left_out @ left_out))
    return best
