"""From a table with one life a row to failure records."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from optmaint.errors import InputError
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.records.options import Options
from optmaint.records.reading import status, tallies
from optmaint.records.reading.clock import Clock
from optmaint.records.reading.columns import Column, converted
from optmaint.records.reading.vocabulary import SURVIVORS, Status
from optmaint.records.records import Records
from optmaint.records.summary import MeanCumulative, Trend
from optmaint.tables import Table

_FEWEST_ROWS = 5
_AGES_ARE_GIVEN = "each row gives an age, and not the dates of a life or an event of a log"
_MEANINGS = {
    "time": "age at failure, or when last seen working",
    "count": "number of units",
    "lower": "age when last seen working",
    "upper": "age when found failed; empty if it never was",
    "entry": "age when observation began",
    "installed": "installation",
    "removed": "removal; empty if still in service",
    "end": "end of observation",
    "asset": "the asset",
    "date": "date of the event",
    "part": "the part, which has its own history",
    "position": "the part's position, which has its own history",
    "inspected": "number of units inspected once at that age",
    "sound": "number of units found working at that age",
    "at_risk": "number of units that reached that age",
    "suspended": "number of units last seen working at that age",
}


@dataclass(frozen=True)
class LogRows:
    """For each row of an event log, its asset, its history and its moment."""

    assets: IntArray
    histories: IntArray
    moments: FloatArray
    has_parts: bool  # whether the histories are of several parts


@dataclass
class Lives:
    """The records of a table, and how they were read."""

    table: Table
    records: Records = field(init=False)
    places: IntArray = field(init=False)  # the row that each record comes from; −1 for an asset with no event
    traits: Table = field(init=False)  # a row for each record, with the columns that split the fit
    log: LogRows | None = None
    readings: dict[str, str] = field(default_factory=dict)  # by header
    time_unit: str = ""
    assumes_failures: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unused_options: dict[str, str] = field(default_factory=dict)  # why each has no effect
    remedies: list[str] = field(default_factory=list)  # for the case that the records are too few to fit
    left_out: dict[int, str] = field(default_factory=dict)
    modes_are_parts: bool = False  # whether each failure mode is a part with its own history
    trend: Trend | None = None
    mean_cumulative: MeanCumulative | None = None

    @property
    def has_a_common_end(self) -> bool:
        """Whether many "failures" share the highest age, as the survivors of a test do."""
        at_the_end = self.records.upper == self.records.oldest
        next_most = np.unique(self.records.upper[~at_the_end], return_counts=True)[1].max(initial=1)
        return bool(at_the_end.sum() >= max(3, 2 * next_most))


class Reader:
    """What reading lives and reading events have in common."""

    def __init__(self, table: Table, cast: Mapping[str, Column], options: Options) -> None:
        self.table, self.cast, self.options, self.lives = table, cast, options, Lives(table)

    def say(self, role: str, meaning: str = "") -> Column:
        column = self.cast[role]
        self.lives.readings[column.header] = meaning or _MEANINGS[role]
        return column

    def ages(self, role: str, empty: float | None = None) -> FloatArray:
        """In the unit that the user asked for, or else in that of the first column that has one."""
        found = (column := self.say(role)).ages
        self.lives.time_unit = self.lives.time_unit or (found.unit and (self.options.time_unit or found.unit))
        ages = converted(found.values, found.unit, self.lives.time_unit)
        if column.unit.factor > 1:
            self.lives.notes.append(f"{column.header} is multiplied by {column.unit.factor:,.0f}.")
        if found.unit not in ("", self.lives.time_unit):
            self.lives.notes.append(f"{column.header} is converted from {found.unit} to {self.lives.time_unit}.")
        ages = ages if empty is None else np.where(np.isnan(ages), empty, ages)
        bad = ~(ages >= 0) | (np.isinf(ages) & (role != "upper")) | ((found.marks > 0) & (role != "time"))
        self.table.refuse(bad, column.key, "must be a number, zero or more")
        return ages

    def states(self, **how: Any) -> IntArray | None:
        for role in ("status", "mode"):
            if role in self.cast:
                states, reading = status.read(self.cast[role], self.options, of_modes=role == "mode", **how)
                self.say(role, f"{role}: {reading}")
                return states
        return None

    def clock(self, *roles: str) -> tuple[Clock, dict[str, FloatArray]]:
        roles = tuple(role for role in roles if role in self.cast)
        clock = Clock([self.say(role) for role in roles], self.options)
        if clock.note:
            self.lives.time_unit = clock.unit or "years"
            self.lives.notes.append(clock.note)
        return clock, dict(zip(roles, clock.moments, strict=True))

    def leave_unused(self, reason: str, *keys: str) -> None:
        """Note that these options have no effect, if they were given."""
        self.lives.unused_options |= {key: reason for key in keys if key in self.options.given}

    def assume_failures(self, what: str) -> None:
        self.lives.assumes_failures = True
        self.lives.notes.append(f"There is no status column, so every {what} is taken as a failure.")


class LifeReader(Reader):
    def read(self) -> Lives:
        cast, table = self.cast, self.table
        if not cast.keys().isdisjoint(tallies.TALLY_ROLES):
            return self._tallied()
        entry: FloatArray = np.zeros(len(table))
        has_intervals = "lower" in cast and ("upper" in cast or "time" in cast)
        if has_intervals or "time" in cast:
            self.leave_unused(_AGES_ARE_GIVEN, "start", "end")
        if has_intervals:
            lower, upper, key = self._intervals()
        elif "time" in cast:
            lower, upper, key = self._timed()
        else:
            (lower, upper, key), entry = self._dated()
        table.refuse(upper == 0, key, "must give a failure an age above zero")
        if "entry" in cast:
            entry = np.maximum(entry, self.ages("entry", 0.0))
            late = np.where(np.isinf(upper), entry > lower, (entry > upper) | ((entry == upper) & (lower < upper)))
            table.refuse(late, cast["entry"].key, "must not be after the unit's last age")
        count = self._counts("count") if "count" in cast else np.ones(len(table))
        self.lives.records, self.lives.places = Records(lower, upper, entry, count), np.arange(len(table))
        self.lives.traits = table
        if self.lives.assumes_failures and self.lives.has_a_common_end:
            self.lives.warnings.append(
                "many rows share the highest age; if they were still working then, mark them as in 720+"
            )
        return self.lives

    def _counts(self, role: str, empty: float = math.nan) -> FloatArray:
        column = self.say(role)
        counts = np.nan_to_num(self.table.numbers(column.key), nan=empty, posinf=math.inf) * max(column.unit.factor, 1)
        is_a_count = (counts >= 0) & (counts == np.floor(counts)) & (counts < 1e12)
        self.table.refuse(~is_a_count, column.key, "must be a whole number, zero or more")
        return counts

    def _tallied(self) -> Lives:
        cast, lives = self.cast, self.lives
        if cast.keys().isdisjoint(("time", "installed")) or "count" not in cast:
            raise InputError("needs the columns time and count, of the age and of the units found failed", "inspected")
        role = next(role for role in tallies.TALLY_ROLES if role in cast)
        is_survey, key = role in tallies.SURVEY_ROLES, cast["time" if "time" in cast else "installed"].key
        if "time" in cast:
            ages = self.ages("time")
            self.say("time", "age at inspection" if is_survey else "")
            self.leave_unused(_AGES_ARE_GIVEN, "start", "end")
        else:
            ages = self._ages_at_the_survey()
        other = self._counts(role, empty=0 if role in ("sound", "suspended") else math.nan)
        is_share = role == "inspected" and tallies.is_a_share(cast["count"])
        failed = np.round(tallies.shares(cast["count"]) * other) if is_share else self._counts("count", empty=0)
        self.table.refuse((ages == 0) & (failed > 0), key, "must give a failure an age above zero")
        lower, upper, count = tallies.split(ages, failed, other, cast, self.options)
        when = "had failed by" if is_survey else "failed at"
        self.say("count", f"{'share' if is_share else 'number'} of units that {when} that age")
        places = np.tile(np.arange(len(ages)), 2)
        entry = self.ages("entry", 0.0)[places] if "entry" in cast else np.zeros(len(places))
        blamed = cast["entry"].key if "entry" in cast else key
        self.table.refuse(entry[: len(ages)] > ages, blamed, "must not be above the age")
        lives.records, lives.places = Records(lower, upper, entry, count).only(count > 0), places[count > 0]
        if not len(lives.places):
            raise self.table.error(None, None, "counts no unit")
        lives.traits = self.table.only(lives.places)
        return lives

    def _ages_at_the_survey(self) -> FloatArray:
        """For a row of counts by year or date of installation."""
        clock, moments = self.clock("installed", "end")
        column = self.cast["installed"]
        end = moments.get("end", np.full(len(self.table), math.nan))
        if np.isfinite(end).all():
            self.leave_unused("every row has an end of its own", "end")
        if np.isnan(end := np.where(np.isnan(end), clock.option("end"), end)).any():
            cause = f"counts units by {column.header!r}; give the date of their inspection with the option end"
            raise self.table.error(None, None, cause)
        self.leave_unused("each unit was inspected once", "start")
        ages = end - clock.installed_before(column, moments["installed"], end)
        self.table.refuse(~(ages >= 0), column.key, "must be a date, and not after the inspection")
        return ages

    def _timed(self) -> tuple[FloatArray, FloatArray, str]:
        times, column = self.ages("time"), self.cast["time"]
        marks, in_service = column.ages.marks, np.zeros(len(times), dtype=bool)
        has_status = not self.cast.keys().isdisjoint(("status", "mode"))
        if "removed" in self.cast and self.cast["removed"].kind and not has_status:
            in_service = np.isnan(Clock([self.say("removed")], self.options).moments[0])
        states = self.states(excused=marks > 0)
        if states is None:
            states = np.where(in_service, Status.WORKING, Status.FAILED)
            if not marks.any():
                self.assume_failures("removal" if in_service.any() else "row")
        else:
            is_inexact = (marks == Status.WORKING) & ~np.isin(states, SURVIVORS)
            self.table.refuse(is_inexact, column.key, "must be exact for a failure")
        if marks.any():
            self.say("time", "age at failure; with + or > still working, and with < failed before")
        return self._bounds(times, np.where(marks > 0, marks, states), column.key)

    def _bounds(self, times: FloatArray, states: IntArray, key: str) -> tuple[FloatArray, FloatArray, str]:
        if "status" in self.cast and tallies.is_at_inspection(column := Column(self.table, key)):
            states = np.where(states == Status.FAILED, Status.FAILED_BEFORE, states)
            self.lives.warnings.append(
                f"a unit that was failed at {column.header!r} is taken to have failed at some time before; "
                "if that is the very moment of failure, rename the column"
            )
        blamed = self.cast["status"].key if "status" in self.cast else key
        is_interval = states == Status.FAILED_BETWEEN
        self.table.refuse(is_interval, blamed, "needs the columns lower and upper if it is an interval")
        lower = np.where(states == Status.FAILED_BEFORE, 0.0, times)
        return lower, np.where(np.isin(states, SURVIVORS), math.inf, times), key

    def _intervals(self) -> tuple[FloatArray, FloatArray, str]:
        if "upper" not in self.cast:
            self.cast = {**self.cast, "upper": self.cast["time"]}
        lower, upper, key = self.ages("lower", 0.0), self.ages("upper", math.inf), self.cast["upper"].key
        open_ended, refuse = np.isinf(upper), self.table.refuse
        refuse(upper < lower, key, "must not be below the lower age")
        refuse(np.isnan(self.cast["lower"].values) & open_ended, key, "must be given if the lower age is not")
        if (states := self.states()) is not None:
            working = np.isin(states, SURVIVORS)
            is_interval = ~open_ended & (lower > 0) & (lower < upper)
            refuse(working & is_interval, key, "must be empty for a unit that is still working")
            refuse(open_ended & (states == Status.FAILED_BETWEEN), key, "must be given for an interval")
            seen = np.where(open_ended, lower, upper)
            lower = np.where(working, seen, np.where(states == Status.FAILED_BEFORE, 0.0, lower))
            upper = np.where(working, math.inf, seen)
        elif not open_ended.any():
            self.assume_failures("row")
        return lower, upper, key

    def _dated(self) -> tuple[tuple[FloatArray, FloatArray, str], FloatArray]:
        table, (clock, moments) = self.table, self.clock("installed", "removed", "end")
        first = self.cast["installed"].key
        key = self.cast["removed"].key if "removed" in self.cast else first
        installed, removed = moments["installed"], moments.get("removed", np.full(len(table), math.nan))
        own_end = moments.get("end", np.full(len(table), math.nan))
        end = np.where(np.isnan(own_end), clock.option("end"), own_end)
        installed = clock.installed_before(self.cast["installed"], installed, np.fmin(removed, end))
        end = clock.covering(end, installed, removed)
        if not (np.isnan(own_end) & ~(removed < end)).any():
            self.leave_unused("every unit has a removal or an end of its own", "end")
        table.refuse(~np.isfinite(installed), first, "must be a date")
        table.refuse(removed < installed, key, "must not be before the installation")
        table.refuse(removed > end, key, "must not be after the end of observation")
        if (unknown := np.isnan(removed) & np.isnan(end)).any():
            cause = "is empty, so the unit is still in service; say until when with the option end"
            raise table.error(int(unknown.argmax()), key, cause)
        table.refuse(installed > end, first, "must not be after the end of observation")
        if (states := self.states(excused=np.isnan(removed))) is None:
            self.assume_failures("removal")
            states = np.where(np.isnan(removed) | self._stand_for_the_end(removed, end), Status.WORKING, Status.FAILED)
        table.refuse(np.isnan(removed) & ~np.isin(states, SURVIVORS), key, "must be given for a unit that failed")
        last, start = np.where(np.isnan(removed), end, removed), clock.option("start")
        table.refuse(last < start, key, "must not be before the start of observation")
        if len(table) >= _FEWEST_ROWS and not np.isin(states, SURVIVORS).any():
            self.lives.warnings.append(
                "no unit is still working; if the table lists only those that failed, the lives look too short, "
                "so add the others, or list all with the option assets"
            )
        if clock.counts_years:  # a failure in the year of installation came at an age below one year
            is_early = (last == installed) & (states == Status.FAILED)
            last, states = last + clock.year * is_early, np.where(is_early, Status.FAILED_BEFORE, states)
        return self._bounds(last - installed, states, key), np.fmax(0, start - installed)

    def _stand_for_the_end(self, removed: FloatArray, end: FloatArray) -> np.ndarray:
        """Some lists give the last day of observation as the removal of every unit that is still in service."""
        at_the_end = removed == end
        if np.isnan(removed).any() or at_the_end.sum() < max(2, len(removed) / 20) or "status" in self.options.columns:
            return np.zeros(len(removed), dtype=bool)
        self.lives.warnings.append(
            f"{at_the_end.sum():,} units are removed at the very end of observation, and are taken as still working; "
            "if they failed, set status to none"
        )
        return at_the_end
