"""A response surface for noise with a heavy upper tail that common random numbers do not cancel.

A few spikes would drown what all the other runs show. Cutting them off would hide a real risk, though. So each value is
split into a body and what lies above it, and each part gets a `MixedModel`. Their sum estimates the mean, but the
tail's model stays nearly level unless the spikes show a trend.
"""

import math
from typing import Any

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.warping import damped_above, last_before_a_gap
from optmaint.solvers.noisy.mixed_model import ExperimentalDesign, MixedModel

_LEAST_RUNS, _LEAST_EVENTS = 30, 2
_LEAST_SKEW = 1.0  # of the runs' differences from their blocks' means
_BODY = 0.3  # the quantile up to which values are left as they are. Above it the body is their logarithm


def has_spikes(values: FloatArray, design: ExperimentalDesign) -> bool:
    """Whether single runs lie far above the others of their blocks.

    Several beyond a wide gap are no tail, though, but a rare event, whose chance is all that matters.
    """
    if np.sum(values > last_before_a_gap(values, 1)) >= _LEAST_EVENTS:
        return False
    deviations = values - design.block_means(values)[design.blocks]
    deviations = deviations / (np.abs(deviations).max() or 1)
    return len(values) >= _LEAST_RUNS and bool(np.mean(deviations**3) > _LEAST_SKEW * np.mean(deviations**2) ** 1.5)


class SpikyModel:
    """Serves as the `MixedModel` of an objective does. An `earlier` one starts the fit."""

    variances = None

    def __init__(self, design: ExperimentalDesign, values: FloatArray, earlier: Any) -> None:
        body, unknown = damped_above(values, float(np.quantile(values, _BODY))), np.full(len(values), math.nan)
        starts = [each.variances for each in earlier.parts] if isinstance(earlier, SpikyModel) else [None, None]
        self.parts: list[MixedModel] = [
            MixedModel(design, part, unknown, start) for part, start in zip((body, values - body), starts, strict=True)
        ]
        self.signal_to_noise, self.roughness = self.parts[0].signal_to_noise, self.parts[0].roughness

    def shape(self, points: FloatArray) -> FloatArray:
        return self.parts[0].shape(points) + self.parts[1].shape(points)

    def difference_sd(self, points: FloatArray) -> FloatArray:
        return np.hypot(*(each.difference_sd(points) for each in self.parts))
