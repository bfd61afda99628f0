"""Control variates: quantities of a simulation whose true mean is zero, and whose error follows the simulation's own.

Ages are cut into bands. A unit that enters a band fails in it with a known chance, so "failed in the band" less that
chance has mean zero, whatever the policy does. A control adds this surprise over the bands that each removed unit
entered, with a weight that falls with age. Unlike the drawn life itself it holds no noise from the part of a life that
was never lived, which halves the variance again under the modified rule.

A unit's censoring class is a column of a tally: 2b if it failed in band b, and 2b + 1 if it was removed in band b and
would have outlived it.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from optmaint.lifetimes import Lifetime
from optmaint.numerics.arrays import FloatArray, with_limits
from optmaint.simulation.sampling import sampler_of

BANDS = 128
# The weights are exp(−H / s), with s these multiples of the cumulative hazard H at which a visit is due.
_REACHES = np.array([0.25, 0.8, 2.5, 10])


class Bands(NamedTuple):
    origin: float  # the age at which they start
    per_time: float


class Controls(NamedTuple):
    bands: Bands
    chances: FloatArray  # of failing in each band, once in it
    values: FloatArray  # of each control, for each censoring class

    def knowing(self, threshold: float) -> "Controls":
        """With two more, whose weights end at the age of preventive replacement. Only a long run gains by them."""
        bands = np.arange(BANDS)
        before = np.clip(min(threshold - self.bands.origin, 1e100) * self.bands.per_time - bands, 0, 1)
        more = _values(np.column_stack([before, before * bands / BANDS]), self.chances)
        return self._replace(values=np.hstack([self.values, more]))


@functools.lru_cache(maxsize=1024)
@with_limits
def controls_for(lifetime: Lifetime, burning: int, trigger: int) -> Controls:
    due = -math.log1p(-min(trigger / (burning + 1), 0.6))
    origin, end = (float(age) for age in lifetime.age_at(np.array([due / 100, max(2.5, 6 * due)])))
    per_time = (BANDS - 1) / (end - origin) if end > origin else 0.0

    # The chances are those of the table that is drawn from, so the means are zero.
    sampler = sampler_of(lifetime)
    if lifetime.step:
        bands = np.clip((sampler.ages - origin) * per_time, 0, BANDS - 1).astype(int)
        masses = np.bincount(bands, np.diff(sampler.starts), BANDS).astype(float)
    else:
        failed = np.interp(origin + np.arange(1, BANDS) / per_time, sampler.ages, sampler.starts[:-1])
        masses = np.diff(failed, prepend=0, append=1)
    entering = np.cumsum(masses[::-1])[::-1]
    chances = np.nan_to_num(masses / entering)
    weights = (entering - masses / 2)[:, None] ** (1 / (due * _REACHES))
    return Controls(Bands(origin, per_time), chances, _values(weights, chances))


def _values(weights: FloatArray, chances: FloatArray) -> FloatArray:
    survived = -np.cumsum(weights * chances[:, None], axis=0)
    return np.stack([survived + weights, survived], axis=1).reshape(2 * BANDS, -1)
