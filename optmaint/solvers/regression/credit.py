"""Sharing a budget among sources of new points, by what each has lately gained: adaptive operator selection."""

from collections.abc import Iterable, Sequence

import numpy as np

from optmaint.numerics.arrays import FloatArray

_FASTEST = 0.4  # the most that one batch moves a credit towards its rewards


class Credit(dict[str, float]):
    """A moving average of each source's rewards, which are from 0 to 1. It starts at the top, so that all are tried."""

    def __init__(self, sources: Iterable[str]) -> None:
        super().__init__(dict.fromkeys(sources, 1.0))

    def earn(self, sources: Sequence[str], rewards: FloatArray, rate: float) -> None:
        """Take in a batch: each point's source, and its reward, which moves the average by about the `rate`."""
        for source in dict.fromkeys(sources):
            if own := [reward for each, reward in zip(sources, rewards, strict=False) if each == source]:
                self[source] += min(rate * len(own), _FASTEST) * (float(np.mean(own)) - self[source])
