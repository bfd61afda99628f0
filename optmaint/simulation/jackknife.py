"""Standard errors for any smooth function of simulated means, that hold even where a rare event was never seen.

A mean is carried as its `replicates`. Any formula that broadcasts turns those into the replicates of its result.
"""

import numpy as np

from optmaint.numerics.arrays import FloatArray, Numbers

BATCHES = 32


def replicates(batches: FloatArray, one_more: FloatArray, control: FloatArray | None = None) -> FloatArray:
    """For each column of the batches' means: its mean, the mean without each batch, and with one more rare event.

    What goes with a `control` of true mean zero is taken out, by a slope that is fitted anew without each batch.
    """
    weights = np.vstack([np.full(BATCHES, 1 / BATCHES), (1 - np.eye(BATCHES)) / (BATCHES - 1)])
    if control is not None:
        offsets = weights @ control
        leverage = weights * (deviations := control - offsets[:, None])
        variances = (leverage * deviations).sum(axis=1)
        # A control that keeps further from zero than it varies has missed the rare events that bring its mean there.
        if (offsets**2 < variances).all():
            weights = weights - leverage * (offsets / variances)[:, None]
    means = np.maximum(batches[0] + weights @ (batches - batches[0]), 0)
    return np.vstack([means, means[0] + one_more / BATCHES]).T


def value_and_error(replicated: Numbers) -> tuple[float, float]:
    """A run that met k rare events is taken to be as unsure as one that met k + 1, each of an exponential size."""
    if not np.ndim(replicated):
        return float(replicated), 0.0
    value, left_out, one_more = replicated[0], replicated[1:-1] - replicated[0], replicated[-1]
    # Two degrees of freedom fewer widen the error by as much as Student's t would.
    variance = np.var(left_out) * (BATCHES - 1) ** 2 / (BATCHES - 3)
    return float(value), float(np.sqrt(variance + 2 * (one_more - value) ** 2))
