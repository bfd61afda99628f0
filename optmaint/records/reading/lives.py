"""From a user's table to failure records."""

import datetime
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.errors import InputError
from optmaint.numerics.arrays import FloatArray
from optmaint.records import status
from optmaint.records.records import Records
from optmaint.tables import Table, dates

DAYS_IN = {"hours": 1 / 24, "days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
_MEANINGS = {
    "time": "age at failure, or when last seen working",
    "count": "number of units",
    "lower": "age when last seen working",
    "upper": "age when found failed; empty if it never was",
    "entry": "age when observation began",
    "installed": "installation",
    "removed": "removal; empty if still in service",
    "end": "end of observation",
}


@dataclass(frozen=True)
class Layout:
    """How to read the records, beyond their columns."""

    failed: Any = None  # the status value that means a failure
    start: Any = None  # the date from which records were kept
    end: Any = None  # the date at which the units without a removal were still working
    time_unit: str = "days"  # of ages that come from dates


class RecordReader:
    """`readings` says how each column was read."""

    def __init__(self, table: Table, columns: Mapping[str, str], layout: Layout) -> None:
        self.table, self.columns, self.layout = table, columns, layout
        self.readings = dict.fromkeys(table.headers.values(), "not used")
        self.notes: list[str] = []
        self.time_unit = ""

    def _say(self, role: str, meaning: str = "") -> str:
        self.readings[self.table.headers[self.columns[role]]] = meaning or _MEANINGS[role]
        return self.columns[role]

    def _ages(self, role: str, empty: float | None = None) -> FloatArray:
        ages = self.table.numbers(key := self._say(role))
        ages = ages if empty is None else np.where(np.isnan(ages), empty, ages)
        self.table.refuse(~(ages >= 0) | (np.isinf(ages) & (role != "upper")), key, "must be a number, zero or more")
        return ages

    def records(self) -> Records:
        columns, size, states = self.columns, len(self.table), None
        if "status" in columns:
            states, reading = status.read_status(self.table, columns["status"], self.layout.failed)
            self._say("status", f"status: {reading}")
        entry = self._ages("entry", 0.0) if "entry" in columns else np.zeros(size)
        if "lower" in columns and ("upper" in columns or "time" in columns):
            lower, upper, key = self._intervals(states)
        elif "time" in columns:
            lower, upper, key = self._times(self._ages("time"), states, columns["time"])
        elif "installed" in columns:
            (lower, upper, key), entry = self._dated(states, entry)
        else:
            raise self.table.error(
                None,
                None,
                f"has no column that is clearly the time; its columns are {', '.join(self.table.headers.values())}. "
                "Name them with the options time and status, or lower and upper, or installed and removed",
            )
        self.table.refuse(upper == 0, key, "must give a failure an age above zero")
        if "entry" in columns:
            late = np.where(np.isinf(upper), entry > lower, (entry > upper) | ((entry == upper) & (lower < upper)))
            self.table.refuse(late, columns["entry"], "must not be after the unit's last age")
        count = self.table.numbers(self._say("count")) if "count" in columns else np.ones(size)
        if "count" in columns:
            self.table.refuse(
                ~((count >= 0) & (count == np.floor(count)) & (count < 1e12)),
                columns["count"],
                "must be a whole number, zero or more",
            )
        return Records(lower, upper, entry, count)

    def _times(self, times: FloatArray, states: Any, key: str) -> tuple[FloatArray, FloatArray, str]:
        if states is None:
            self.notes.append("There is no status column, so every row is taken as a failure.")
            return times, times, key
        self.table.refuse(
            states == status.FAILED_BETWEEN,
            self.columns.get("status", key),
            "needs the columns lower and upper if it is an interval",
        )
        return (
            np.where(states == status.FAILED_BEFORE, 0.0, times),
            np.where(states == status.WORKING, math.inf, times),
            key,
        )

    def _intervals(self, states: Any) -> tuple[FloatArray, FloatArray, str]:
        if "upper" not in self.columns:
            self.columns = {**self.columns, "upper": self.columns["time"]}
        lower, upper, key = self._ages("lower", 0.0), self._ages("upper", math.inf), self.columns["upper"]
        self.table.refuse(upper < lower, key, "must not be below the lower age")
        self.table.refuse(
            np.isnan(self.table.numbers(self.columns["lower"])) & np.isinf(upper),
            key,
            "must be given if the lower age is not",
        )
        if states is not None:
            working, open_ended = states == status.WORKING, np.isinf(upper)
            self.table.refuse(
                working & ~open_ended & (lower > 0) & (lower < upper),
                key,
                "must be empty for a unit that is still working",
            )
            self.table.refuse(open_ended & (states == status.FAILED_BETWEEN), key, "must be given for an interval")
            seen = np.where(open_ended, lower, upper)
            lower = np.where(working, seen, np.where(states == status.FAILED_BEFORE, 0.0, lower))
            upper = np.where(working, math.inf, seen)
        return lower, upper, key

    def _dated(self, states: Any, entry: FloatArray) -> tuple[tuple[FloatArray, FloatArray, str], FloatArray]:
        table, roles = self.table, [role for role in ("installed", "removed", "end") if role in self.columns]
        keys, order, per_unit = [self._say(role) for role in roles], None, 1.0
        if calendar := table.holds_dates(keys[0]):
            self.time_unit = checks.one_of("time_unit", self.layout.time_unit, DAYS_IN)
            (values, order), per_unit = table.dates(*keys), DAYS_IN[self.time_unit]
            self.notes.append(f"Ages are in {self.time_unit}." + (f" Dates are read {order}." if order else ""))
        else:
            values = [table.numbers(key) for key in keys]
        moments = {"removed": np.full(len(table), math.nan), **dict(zip(roles, values, strict=True))}
        installed, removed, key = moments["installed"], moments["removed"], self.columns.get("removed", keys[0])
        end = moments.get("end", np.full(len(table), self._moment("end", calendar, order)))
        table.refuse(~np.isfinite(installed), keys[0], "must be a date")
        table.refuse(removed < installed, key, "must not be before the installation")
        table.refuse(removed > end, key, "must not be after the end of observation")
        if (unknown := np.isnan(removed) & np.isnan(end)).any():
            raise table.error(
                int(unknown.argmax()),
                key,
                "is empty, so the unit is still in service; say until when with the option end",
            )
        table.refuse(installed > end, keys[0], "must not be after the end of observation")
        if states is None:
            self.notes.append("There is no status column, so every removal is taken as a failure.")
            states = np.where(np.isnan(removed), status.WORKING, status.FAILED)
        table.refuse(np.isnan(removed) & (states != status.WORKING), key, "must be given for a unit that failed")
        last, start = np.where(np.isnan(removed), end, removed), self._moment("start", calendar, order)
        table.refuse(last < start, key, "must not be before the start of observation")
        return self._times((last - installed) / per_unit, states, key), np.fmax(entry, (start - installed) / per_unit)

    def _moment(self, key: str, calendar: bool, order: str | None) -> float:
        if (given := getattr(self.layout, key)) is None:
            return math.nan
        if not calendar:
            return checks.number(
                key, float(given) if isinstance(given, str) and given.replace(".", "", 1).isdigit() else given
            )
        found = dates.readings(given if isinstance(given, datetime.date) else str(given))
        if len(meanings := {found[order]} if order in found else set(found.values())) != 1:
            raise InputError(f"must be a date such as 2024-12-31, not {given!r}", key)
        return meanings.pop()
