"""Monotone changes of an exact function's values, which keep a few huge ones from bending a model."""

import numpy as np

from optmaint.numerics.arrays import FloatArray


def damped_above(values: FloatArray, edge: float) -> FloatArray:
    """The values up to the `edge` as they are, and the logarithm of their rise beyond it, joined without a kink."""
    low = values.min()
    if not (width := edge - low) > 0:
        return values
    return np.where(values > edge, edge + width * np.log(np.maximum((values - low) / width, 1)), values)


def damped_both_ways(values: FloatArray) -> FloatArray:
    """Each column with its signs kept: nearly linear for three quarters of its values, and logarithmic further out."""
    sizes = np.quantile(np.abs(values), 0.75, axis=0)
    return np.arcsinh(values / np.where(sizes > 0, sizes, 1))
