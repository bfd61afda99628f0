"""The decision that most models share: how long to wait."""

import math

import numpy as np

from optmaint.checks import LARGEST_NUMBER
from optmaint.lifetimes import Lifetime
from optmaint.lifetimes.base import distinct
from optmaint.lifetimes.tabulated import MOST_PERIODS
from optmaint.lifetimes.uses import swing_time
from optmaint.numerics import minimize
from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Continuous, Decision, Integer, Range


def waiting_time(landmarks: FloatArray, *, integer: bool = False, never: bool = True, active: bool = True) -> Decision:
    """An age or interval whose natural range is that of the `landmarks`. Zero is allowed only if it is one of them."""
    if integer:
        natural = Integer(1, math.ceil(landmarks[-1]), never, landmarks, (1, 100 * MOST_PERIODS))
        return Decision(Integer(1, 100 * MOST_PERIODS, never), natural, active)
    allowed = Continuous(min(landmarks[0], 1 / LARGEST_NUMBER), LARGEST_NUMBER, never)
    times = Continuous(landmarks[0], landmarks[-1], never, landmarks, (allowed.low, allowed.high))
    return Decision(allowed, times, active)


def calendar_landmarks(lifetime: Lifetime) -> FloatArray:
    """Intervals that resolve the renewal function, whose dips recur after the first life."""
    end = swing_time(lifetime)
    marks = np.concatenate([lifetime.landmarks[lifetime.landmarks < end], np.linspace(0, end, 161)[1:]])
    return distinct(marks, keep=lifetime.kinks)


def least(curve: minimize.Curve, decision: Decision) -> tuple[float, float]:
    """The best time in a decision's natural range, and the curve's value there, for a model's own findings."""
    times = decision.default
    assert isinstance(times, Range)
    refine = minimize.zoom_integers if isinstance(times, Integer) else minimize.zoom
    time, value = minimize.global_minimum(curve, times.grid, refine, never=times.never)
    return times.value(time), value
