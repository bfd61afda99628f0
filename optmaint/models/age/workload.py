"""The failures and planned replacements that an age-replaced asset will bring, from its current age on."""

import math
from typing import TYPE_CHECKING

import numpy as np

from optmaint.numerics.arrays import FloatArray, with_limits

if TYPE_CHECKING:
    from optmaint.models.age.model import AgeReplacement

_STEPS = 480
_MOST_LATTICE_STEPS = 2**18
# Damping by e^−12 over the horizon, in a transform twice as long, leaves e^−24 to wrap around.
_DAMPING = 12.0


@with_limits
def workload(
    model: "AgeReplacement", now: FloatArray, age: FloatArray, period: float, periods: int
) -> tuple[FloatArray, FloatArray]:
    """The expected failures and planned replacements in each period. `now` and `age` are columns, one row an asset.

    An asset that is overdue is replaced at once. Planned replacements fall at exact times, which a grid would smear, so
    only the failures are found on one. They are a renewal process, since each starts a new unit on the same policy.
    """
    lifetime, ends = model.lifetime, period * np.arange(periods + 1)
    now = np.minimum(now, age)
    survives, first = (
        (1.0, 1.0) if model.repairs else (lifetime.sf(age), np.exp(-_hazard_ahead(model, now, age, age - now)))
    )
    # The planned replacements of an asset that has not failed since now.
    planned = np.nan_to_num(first * _geometric_sum(survives, _cycles(now + ends, age))) * (ends > 0)
    if model.repairs:
        return np.diff(_hazard_ahead(model, now, age, ends)), np.diff(planned)

    steps = periods * math.ceil(_STEPS / periods)
    step = ends[-1] / steps
    if lifetime.step and ends[-1] / lifetime.step <= _MOST_LATTICE_STEPS:
        step, steps = lifetime.step, math.ceil(ends[-1] / lifetime.step)
    times = step * np.arange(steps + 2)
    # The time to a new unit's first failure, split between the grid points around it so as to keep its mean.
    cycles = _cycles(times, age)
    lived = model.time_lived(age) * _geometric_sum(survives, cycles)
    lived = np.nan_to_num(lived) + survives**cycles * model.time_lived(_rest(times, age, cycles))
    masses = -np.diff(np.diff(lived) / step, prepend=1.0)
    damping = np.exp(-_DAMPING * times[:-1] / times[-2])

    def transform(values: FloatArray) -> np.ndarray:
        return np.fft.rfft(values * damping, 2 * (steps + 1))

    failures = transform(
        np.diff(-np.expm1(-_hazard_ahead(model, now, age, times[:-1])) * (times[:-1] > 0), prepend=0)
    ) / (1 - transform(masses))
    # Each failure is followed, an age later, by a planned replacement if its successor survives; and so on.
    delay = transform(survives * np.maximum(1 - np.abs(times[:-1] - age) / step, 0))
    totals = np.cumsum(np.fft.irfft([failures, failures * delay / (1 - delay)])[..., : steps + 1] / damping, axis=-1)
    at_ends = totals[..., np.floor(ends / step + 1e-9).astype(int)]
    return np.maximum(np.diff(at_ends[0]), 0), np.maximum(np.diff(at_ends[1] + planned), 0)


def _cycles(time: FloatArray, age: FloatArray) -> FloatArray:
    return np.floor(time / age * (1 + 1e-12))


def _rest(time: FloatArray, age: FloatArray, cycles: FloatArray) -> FloatArray:
    return np.where(cycles > 0, np.maximum(time - cycles * age, 0), time)


def _geometric_sum(ratio: FloatArray | float, terms: FloatArray) -> FloatArray:
    """1 + ratio + ratio² + ..., with so many terms."""
    return np.where((ratio == 1) | (terms == 0), terms, np.expm1(terms * np.log(ratio)) / np.subtract(ratio, 1))


def _hazard_ahead(model: "AgeReplacement", now: FloatArray, age: FloatArray, time: FloatArray) -> FloatArray:
    """The hazard that an asset meets in the coming `time` if it is renewed at every `age`, and only then."""
    hazard, cycles = model.lifetime.cumulative_hazard, _cycles(now + time, age)
    total = np.where(cycles > 0, cycles * hazard(age), 0) + hazard(_rest(now + time, age, cycles)) - hazard(now)
    # An asset past the end of its lifetime's range fails at once, unless it is replaced first.
    return np.where(np.isnan(total), np.where(np.equal(time, 0), 0, math.inf), total)
