"""Moments: columns of dates or of plain numbers, and the options `start` and `end` on the same scale."""

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.errors import InputError
from optmaint.numerics.arrays import FloatArray
from optmaint.records.options import Options
from optmaint.records.reading import vocabulary
from optmaint.records.reading.columns import Column
from optmaint.tables import dates, numbers
from optmaint.tables.table import MISSING, BadRowsError
from optmaint.tables.units import DAYS_IN


class Clock:
    """`moments` has each column's values, in `unit` if they are dates, with NaN where there is none."""

    def __init__(self, columns: Sequence[Column], options: Options) -> None:
        self._options, self._order, table = options, None, columns[0].table
        self.unit, self.note, self._days, self._name = "", "", 1.0, table.name
        self.counts_years = all(each.holds_years or not each.kind for each in columns)
        if self._is_calendar(columns):
            self.unit = options.time_unit or "days"
            table = replace(table, columns={**table.columns, **{each.key: _without_words(each) for each in columns}})
            days, self._order = table.dates(*(each.key for each in columns))
            self._days = DAYS_IN[self.unit]
            self.moments: list[FloatArray] = [each / self._days for each in days]
            self.note = f"Ages are in {self.unit}." + (f" Dates are read {self._order}." if self._order else "")
            if all(each.kind != "date" for each in columns):
                self.note += f" {columns[0].sample[0]} is read as {_shown(days[0][0])}."
        else:
            self.moments = [self.read(each) for each in columns]
            self.note = "Ages are in years." * self.counts_years

    def _is_calendar(self, columns: Sequence[Column]) -> bool:
        """Numbers are dates if an option says so, or if they can only be years and months."""
        if any(each.kind in ("date", "text") or each.holds_serial_dates for each in columns):
            return True
        sampled = (text for each in columns for text in each.sample)
        filled = [text for text in sampled if text.lower() not in MISSING and not dates.means_none(text)]
        if not all(dates.coarse_reading(text) is not None for text in filled if text != "0"):
            return False
        is_dated = any(dates.readings(_as_cell(each)) for each in (self._options.start, self._options.end))
        lengths = {len(text.partition(".")[0]) for text in filled}
        wants_another_unit = self.counts_years and self._options.time_unit not in (None, "years")
        return is_dated or wants_another_unit or lengths == {6} or (lengths == {5} and bool(self._options.time_unit))

    @property
    def year(self) -> float:
        """The length of a year, on the scale of the moments."""
        return DAYS_IN["years"] / self._days if self.unit else 1.0

    def read(self, column: Column) -> FloatArray:
        """A column of another table, on the same scale."""
        if not self.unit:
            values = column.table.numbers(column.key)
            return np.where(self.counts_years & np.isin(values, (0, 9999)), math.nan, values)
        table = replace(column.table, columns={column.key: _without_words(column)})
        if self._order and column.table.name == self._name:
            table = replace(table, options=replace(table.options, dates=self._order))
        return table.dates(column.key)[0][0] / self._days

    def read_leniently(self, column: Column) -> FloatArray:
        """A column with rows that are not fitted, and so need not be readable. Such a row gives NaN."""
        table, moments = column.table, np.full(len(column.table), math.nan)
        try:
            return self.read(column)
        except BadRowsError as error:
            places = np.flatnonzero(~np.isin(table.rows, list(error.causes)))
            if len(places):
                moments[places] = self.read_leniently(Column(table.only(places), column.key))
        except InputError:
            pass
        return moments

    def option(self, key: str) -> float:
        if (given := getattr(self._options, key)) is None:
            return math.nan
        if not self.unit:
            return checks.number(key, numbers.readings(given).get(".", given) if isinstance(given, str) else given)
        if re.fullmatch(dates.YEAR, str(given)) and not self.counts_years:
            given = f"{given}-12-31" if key == "end" else f"{given}-01-01"
        found = dates.readings(_as_cell(given))
        meanings = {found[self._order]} if self._order in found else set(found.values())
        if not found and (day := dates.coarse_reading(str(given))) is not None:
            meanings = {day}
        if len(meanings) != 1:
            raise InputError(f"must be a date such as 2024-12-31, not {given!r}", key)
        return meanings.pop() / self._days

    def installed_before(self, column: Column, installed: FloatArray, first_seen: FloatArray) -> FloatArray:
        """A year stands for its middle. For a unit seen by then, it stands for the middle of the part before that."""
        if not column.holds_years or self.counts_years:
            return installed
        new_year = installed - self.year / 2
        return np.where((new_year < first_seen) & (first_seen <= installed), (new_year + first_seen) / 2, installed)

    def covering(self, end: FloatArray, *moments: FloatArray) -> FloatArray:
        """An end with no time of day covers its whole day, so it moves to a row's moment that is later that day."""
        day = np.round(end * self._days, 6)
        for each in moments if self.unit else ():
            end = np.where((day % 1 == 0) & (each > end) & (each * self._days < day + 1 - 1e-7), each, end)
        return end


def _as_cell(given: Any) -> Any:
    return given if isinstance(given, datetime.date) else str(given)


def _shown(day: float) -> str:
    return "empty" if math.isnan(day) else str(datetime.date(1970, 1, 1) + datetime.timedelta(math.floor(day)))


def _without_words(column: Column) -> list[str]:
    """A removal date of "in service" is none."""
    texts = column.table.texts(column.key)
    words = (text for text in column.counts if text[:1].isalpha())
    blank = {text for text in words if vocabulary.status_of(vocabulary.word_of(text)) == vocabulary.Status.WORKING}
    return ["" if text in blank else text for text in texts]
