"""The scale on which wear is read: where a new unit starts, and whether `limit` is a reading or an amount of wear."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from optmaint.errors import InputError
from optmaint.numerics.arrays import FloatArray

# These are shares of the wear from new to failure.
_NEGLIGIBLE = 0.02
_MOST_STDERR = 0.05  # of a new unit's reading
_MOST_SPREAD = 0.1  # among new units, for their mean to stand for all
# If the table does not show a new unit, it is taken to read zero when the least reading is below these.
_NEAR_ZERO, _NEAR_ZERO_IF_NAMED_WEAR = 0.1, 0.5
_ROUNDED_ZERO = 0.002

_SIGNIFICANT = 3.5  # standard errors
_BY_CHANCE = 0.01  # the probability below which first readings agree too closely to hold any wear
_MOST_NEW_SCATTER = 0.4  # of such readings, as a share of the scatter that one step of wear adds
_LEAST_EQUAL = 3  # first readings that are taken to be of new units, whatever the others are
_AS_AN_AMOUNT = "initial = 0 if limit is the wear allowed since new"


@dataclass(frozen=True, kw_only=True)
class NewUnit:
    """What a table of readings shows about the reading of a new unit."""

    least_worn: float  # of all the readings
    most_worn: float
    is_named_wear: bool  # whether the column's name says that it holds an amount of wear
    reading: float | None = None  # None if the table does not show it
    stderr: float = 0.0
    spread: float = 0.0  # the standard deviation among new units
    source: str = ""

    def reading_within(self, limit: float) -> float | None:
        """The reading, if it is known closely enough for a unit that fails at this limit."""
        if self.reading is None:
            return None
        gap = abs(limit - self.reading)
        return self.reading if self.stderr <= _MOST_STDERR * gap and self.spread <= _MOST_SPREAD * gap else None

    @property
    def may_be_zero(self) -> bool:
        return self.reading is not None and abs(self.reading) <= _SIGNIFICANT * self.stderr + self.spread


@dataclass(frozen=True, kw_only=True)
class FirstReadings:
    """Each unit's first reading, with the fitted process that leads up to it."""

    values: FloatArray
    ages: FloatArray | None  # None if the times are dates
    least_worn: float
    most_worn: float
    rate: float  # negative if the readings fall
    rate_stderr: float
    variance_rate: float
    usual_span: float  # between two readings
    is_precise: bool  # whether the readings have digits enough to show the wear of every step

    def new_unit(self, is_named_wear: bool) -> NewUnit:
        found = self._at_time_zero() or self._in_agreement() or self._extrapolated() or {}
        return NewUnit(least_worn=self.least_worn, most_worn=self.most_worn, is_named_wear=is_named_wear, **found)

    def _summary(self, values: FloatArray, source: str) -> dict[str, Any]:
        """If most are the least worn reading, the others are of units that were in service already."""
        if np.mean(values == self.least_worn) > 0.5:
            return {"reading": self.least_worn, "source": source}
        mean = float(values.mean())
        spread = max(float(values.std()), abs(mean - self.least_worn) / _SIGNIFICANT)
        return {"reading": mean, "spread": spread, "source": source}

    def _at_time_zero(self) -> dict[str, Any] | None:
        if self.ages is None or not (self.ages == 0).any():
            return None
        return self._summary(self.values[self.ages == 0], "the readings at time 0")

    def _in_agreement(self) -> dict[str, Any] | None:
        """Wear scatters, so first readings that do not are of new units. This is a chi-squared test."""
        if (freedom := len(self.values) - 1) < 1:
            return None
        is_new = self.values == self.least_worn
        if self.is_precise and is_new.sum() >= _LEAST_EQUAL and is_new.mean() > 0.5:
            return self._summary(self.values, "the first readings")
        span = self.usual_span if self.ages is None else min(self.usual_span, float(np.abs(self.ages).mean()))
        ratio = self.values.var(ddof=1) / (self.variance_rate * span)
        if ratio > _MOST_NEW_SCATTER**2 or special.gammainc(freedom / 2, freedom * ratio / 2) > _BY_CHANCE:
            return None
        return self._summary(self.values, "the first readings")

    def _extrapolated(self) -> dict[str, Any] | None:
        if self.ages is None or (self.ages < 0).any():
            return None
        starts, age = self.values - self.rate * self.ages, float(self.ages.mean())
        from_wear = self.variance_rate * age
        stderr = math.sqrt(max(from_wear, starts.var()) / len(starts) + (self.rate_stderr * age) ** 2)
        if self.rate > 0 and self.least_worn >= 0 and starts.mean() < -_SIGNIFICANT * stderr:
            return None  # the times are a calendar's or a meter's, and no ages
        spread = math.sqrt(max(starts.var() - 2 * from_wear, 0))
        source = "the first readings, traced back to time 0"
        return {"reading": float(starts.mean()), "stderr": stderr, "spread": spread, "source": source}


@dataclass(frozen=True)
class WearScale:
    """A unit goes from `initial` to `limit`, up or down. A threshold lies between the two."""

    initial: float
    limit: float
    is_relative: bool = False  # whether it counts the wear since new, though the readings do not
    note: str = ""  # how it was inferred, if the user may have meant otherwise

    @property
    def falls(self) -> bool:
        return self.limit < self.initial

    @property
    def allowance(self) -> float:
        """The wear from new to failure."""
        return abs(self.limit - self.initial)


def given_scale(initial: float, limit: float, falls: bool, new: NewUnit) -> WearScale:
    """The scale that the user has stated, checked against the readings."""
    if initial == 0 and limit > 0:
        return WearScale(0.0, limit, is_relative=falls or not _starts_at_zero(limit, new))
    scale, shown = WearScale(initial, limit), new.reading_within(limit)
    if scale.falls != falls:
        way, side = ("fall", "below") if falls else ("rise", "above")
        cause = f"must be {side} initial ({initial:g}), since the readings {way}; or set {_AS_AN_AMOUNT}"
        raise InputError(cause, "limit")
    if shown is not None and abs(shown - initial) > _MOST_SPREAD * scale.allowance:
        return WearScale(
            initial, limit, note=f"initial is {initial:g}, but by {new.source} a new unit reads {shown:.4g}"
        )
    return scale


def inferred_scale(limit: float, falls: bool, new: NewUnit) -> WearScale:
    """The one scale that the readings leave possible."""
    return _falling_scale(limit, new) if falls else _rising_scale(limit, new)


def _starts_at_zero(limit: float, new: NewUnit) -> bool:
    least = abs(new.least_worn) / limit
    if new.reading_within(limit) is not None:
        return new.may_be_zero or least <= _ROUNDED_ZERO
    return least <= (_NEAR_ZERO if new.is_named_wear else _ROUNDED_ZERO)


def _rising_scale(limit: float, new: NewUnit) -> WearScale:
    if 0 < limit <= new.least_worn:
        return _as_an_amount(limit, f"is below all the readings, which start at {new.least_worn:g}")
    if limit > 0 and _starts_at_zero(limit, new):
        return WearScale(0.0, limit)
    if (start := new.reading_within(limit)) is not None and start < limit:
        return _as_a_reading(start, limit, new)
    is_from_zero = new.is_named_wear and (new.reading is None or new.may_be_zero)
    if abs(new.least_worn) <= (_NEAR_ZERO_IF_NAMED_WEAR if is_from_zero else _NEAR_ZERO) * limit:
        taken = f"the readings start at {new.least_worn:g}, and a new unit is taken to read 0"
        return WearScale(0.0, limit, note=f"{taken}; set initial to its reading")
    raise _unknown_start(new)


def _falling_scale(limit: float, new: NewUnit) -> WearScale:
    if limit > 0 > new.most_worn and new.least_worn <= _NEGLIGIBLE * limit:
        return _as_an_amount(limit, f"is above all the readings, which fall from {new.least_worn:g}")
    if limit >= new.least_worn:
        cause = f"must be below the readings, which start at {new.least_worn:g} and fall; or set {_AS_AN_AMOUNT}"
        raise InputError(cause, "limit")
    if (start := new.reading_within(limit)) is None:
        raise _unknown_start(new)
    # Half of a new unit's reading is the same limit either way, and one of zero or less can be no loss.
    if limit <= 0 or abs(start - 2 * limit) <= _NEGLIGIBLE * limit + 2 * new.stderr + new.spread:
        return _as_a_reading(start, limit, new)
    cause = (
        f"is needed, since the readings start at {start:.6g} when new and fall, so limit = {limit:g} could be what is "
        f"left at failure or the loss; set initial = {start:.6g} if it is what is left, "
        "or initial = 0 if it is the loss"
    )
    raise InputError(cause, "initial")


def _as_a_reading(start: float, limit: float, new: NewUnit) -> WearScale:
    shown = f"{start:.6g}" if not (new.stderr or new.spread) else f"{start:.4g} ± {max(new.stderr, new.spread):.2g}"
    note = (
        f"by {new.source}, a new unit reads {shown}, so limit and threshold are taken as readings, and the unit fails "
        f"after a wear of {abs(limit - start):.4g}; set initial = {start:.6g} to confirm that, or {_AS_AN_AMOUNT}"
    )
    return WearScale(start, limit, note=note)


def _as_an_amount(limit: float, because: str) -> WearScale:
    note = f"limit {because}, so limit and threshold are taken as wear since new; set initial = 0 to confirm that"
    return WearScale(0.0, limit, is_relative=True, note=note)


def _unknown_start(new: NewUnit) -> InputError:
    if new.reading is None:
        shown = "the first readings may be of worn units"
    elif new.spread > new.stderr:
        shown = f"the units start at different values, of {new.reading:.4g} ± {new.spread:.2g}"
    else:
        shown = f"{new.source}, give only {new.reading:.4g} ± {new.stderr:.2g}"
    cause = (
        f"is needed, since the table does not show what a unit reads when new: {shown}. Set it to that reading, "
        f"such as initial = {new.least_worn:g}, if limit is the reading at failure; or set {_AS_AN_AMOUNT}"
    )
    return InputError(cause, "initial")
