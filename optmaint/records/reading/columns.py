"""What can be told of a column from its name, its unit and its values."""

import datetime
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.errors import InputError
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.records.reading import vocabulary
from optmaint.records.reading.vocabulary import Status
from optmaint.spelling import composed
from optmaint.tables import Table, dates, numbers, units
from optmaint.tables.table import MISSING

_SAMPLE, _SHOWN = 400, 8
_MARKED = re.compile(r"(?P<sign>>=?|≥|<=?|≤)?\s*(?P<age>.*?)\s*(?P<unit>[^\W\d]*)\s*(?P<plus>\+)?", re.DOTALL)
_DURATION = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_PADDED_NUMBER = re.compile(r"0*(-?\d+)(?:\.0*)?")
_SERIAL_DATE = re.compile(r"[2-5]\d{4}([.,]\d+)?")  # from 1954 to 2064
_HOURS_IN = {"seconds": 1 / 3600, "minutes": 1 / 60} | {name: 24 * days for name, days in units.DAYS_IN.items()}


@dataclass(frozen=True)
class Ages:
    values: FloatArray
    marks: IntArray  # the status that a cell such as 720+ or <50 shows, else zero
    unit: str


@dataclass(frozen=True)
class Column:
    table: Table
    key: str

    @property
    def header(self) -> str:
        return self.table.headers[self.key]

    @cached_property
    def name(self) -> str:
        name = vocabulary.plain(self.key).replace("_", " ").replace(".", " ")
        # A database may join a thing and its number into one word: latheID, ASSETNUM.
        joined = re.fullmatch(r"(.*\w\w)(id|num|no|nr)", name)
        is_two_words = joined and (re.search(r"[a-z]ID$", self.header) or vocabulary.is_numbered_thing(joined[1]))
        return " ".join(joined.groups()) if joined and is_two_words else name

    def is_named(self, names: re.Pattern[str]) -> bool:
        return bool(names.search(self.name))

    @property
    def unit(self) -> units.Unit:
        return self.table.unit(self.key)

    @cached_property
    def counts(self) -> Counter[str]:
        return Counter(self.table.texts(self.key))

    @cached_property
    def words(self) -> dict[str, str]:
        """The word for each distinct cell; "" for any way of writing nothing."""
        return {text: vocabulary.word_of(text) for text in self.counts}

    @property
    def shown(self) -> str:
        listed = ", ".join(repr(text[:30]) if text else "empty" for text, _ in self.counts.most_common(_SHOWN))
        return f"{self.header!r} ({listed}{', ...' * (len(self.counts) > _SHOWN)})"

    @cached_property
    def sample(self) -> list[str]:
        places = np.unique(np.linspace(0, len(self.table) - 1, _SAMPLE).astype(int)).tolist()
        return [self.table.text(self.key, place) for place in places]

    @cached_property
    def kind(self) -> str:
        """What most of its cells are: "date", "number" or "text"; "" if it is empty."""
        filled = [text for text in self.sample if text.lower() not in MISSING]
        filled = filled or [text for text in list(self.counts)[:_SAMPLE] if text.lower() not in MISSING]
        kinds = Counter(
            "date" if dates.readings(text) else "number" if _is_age(text) or text == "inf" else "text"
            for text in filled
        )
        return kinds.most_common(1)[0][0] if kinds else ""

    @cached_property
    def values(self) -> FloatArray:
        """Its numbers as evidence, with NaN for whatever is none."""
        try:
            return self.ages.values
        except InputError:
            known = {text: next(iter(numbers.readings(text).values()), np.nan) for text in self.counts}
            return np.array([known[text] for text in self.table.texts(self.key)])

    @cached_property
    def days(self) -> FloatArray | None:
        """Its dates as evidence, in days since 1970; None if they cannot all be read."""
        try:
            return self.table.dates(self.key)[0][0]
        except InputError:
            return None

    @cached_property
    def is_integer(self) -> bool:
        filled = self.values[np.isfinite(self.values)] if self.kind == "number" else np.array([0.5])
        return bool((filled % 1 == 0).all())

    @cached_property
    def is_filled(self) -> np.ndarray:
        """For each row, whether it has a value."""
        names, codes = self.groups
        return np.array([name.lower() not in MISSING for name in names], dtype=bool)[codes]

    @cached_property
    def is_dated(self) -> bool:
        """Whether it holds dates or calendar years."""
        return self.kind == "date" or self.holds_years or self.holds_serial_dates

    @cached_property
    def holds_serial_dates(self) -> bool:
        """Whether it has the name of a date, and the numbers by which a spreadsheet counts days."""
        if self.kind != "number" or not self.is_named(vocabulary.DATE) or self.is_named(vocabulary.MEASURE):
            return False
        return all(_SERIAL_DATE.fullmatch(text) for text in self.sample if text.lower() not in MISSING)

    @cached_property
    def holds_years(self) -> bool:
        """Whether its numbers are calendar years such as 1962, under a name that is not one of a life or a meter."""
        filled = [text for text in self.sample if text.lower() not in MISSING and text not in ("0", "9999")]
        if self.kind != "number" or not filled or not all(re.fullmatch(dates.YEAR, text) for text in filled):
            return False
        name = re.sub(r"\b(in service|years?)\b", "", self.name)
        if vocabulary.LIFE.search(name) or vocabulary.MEASURE.search(name) or self.unit.time not in ("", "years"):
            return False
        others = (vocabulary.IDENTIFIER, vocabulary.ASSET, vocabulary.COUNT)
        return name != self.name or not any(map(self.is_named, others))

    @property
    def could_be_dates(self) -> bool:
        """Whether some cell could be a date, if only as a month or a spreadsheet's serial number."""
        return any(dates.readings(text) or dates.coarse_reading(text) is not None for text in self.sample)

    @property
    def is_outcome(self) -> bool:
        """Whether it describes a failure or its repair, as a downtime or a cost does."""
        return self.is_named(vocabulary.OUTCOME) or bool(self.unit.currency)

    @cached_property
    def numbers_the_rows(self) -> bool:
        if self.kind != "number" or len(self.table) < 4 or not self.is_integer:
            return False
        steps = np.diff(np.sort(self.values))
        return bool((steps >= 1).all() and np.mean(steps == 1) > 0.8)

    @cached_property
    def is_circumstance(self) -> bool:
        """Whether it says where or how a unit was used, or what it cost."""
        measured = self.unit.text and not self.unit.time and self.unit.factor == 1 and self.kind == "number"
        measured = measured and len(self.unit.text) < 7
        measured = measured and not re.search(r"[=\d]|pcs|units|cycles|km$|miles", self.unit.text)
        return self.is_named(vocabulary.CIRCUMSTANCE) or bool(self.unit.currency or measured)

    @cached_property
    def groups(self) -> tuple[list[str], IntArray]:
        """The distinct values, each in its commonest spelling, and which of them each row has."""
        if self.key not in (known := self.table.groups_found):
            known[self.key] = self._groups()
        return known[self.key]

    def _groups(self) -> tuple[list[str], IntArray]:
        codes: dict[str, int] = {}
        names: list[str] = []
        place_of = {}
        spellings = ((same_name(text), -count, text) for text, count in self.counts.items())
        for name, _, text in sorted(spellings, key=lambda each: each[:2]):
            place_of[text] = codes.setdefault(name, len(codes))
            names += [text] * (len(codes) > len(names))
        return names, np.array([place_of[text] for text in self.table.texts(self.key)], dtype=int)

    @cached_property
    def ages(self) -> Ages:
        """Its numbers, which may be durations such as 120:30:00, be marked as bounds, or carry their unit."""
        table, unit = self.table, self.unit.time or units.time_named(self.name.split())
        marks, cells = np.zeros(len(table), dtype=int), table.columns[self.key]
        if not isinstance(cells, np.ndarray) and re.search(r"[^\d.,\n-]", "\n".join(table.texts(self.key))):
            parts = {cell: _split_age(cell) for cell in set(cells)}
            # A letter after only some of the ages, such as the S of "suspended", is no unit.
            stated = Counter(parts[cell][2] for cell in cells)
            unit = unit or next((each for each in stated if stated[each] > 0.9 * len(cells)), "")
            unit = unit or "hours" * any(isinstance(age, float) and own == "hours" for age, _, own in parts.values())
            plain = {cell: _in_unit(cell, parts[cell], unit) for cell in parts}
            table = replace(table, columns={**table.columns, self.key: [plain[cell] for cell in cells]}, delimiter="")
            table = replace(table, options=replace(table.options, decimal=self._decimal))
            marks = np.array([parts[cell][1] for cell in cells])
        return Ages(table.numbers(self.key) * max(self.unit.factor, 1), marks, unit)

    @property
    def _decimal(self) -> str | None:
        has_comma = any("," in text for text in self.counts)
        return self.table.options.decimal or ("." if self.table.delimiter == "," and not has_comma else None)


def same_name(text: Any) -> str:
    """PUMP and Pump are one name, and so are 1, 1.0 and 001."""
    name = " ".join(composed(str(text)).casefold().split())
    return number[1] if (number := _PADDED_NUMBER.fullmatch(name)) else name


def converted(values: Any, unit: str, wanted: str) -> Any:
    return values * (_HOURS_IN[unit] / _HOURS_IN[wanted]) if unit and wanted and unit != wanted else values


def _split_age(cell: Any) -> tuple[Any, int, str]:
    """A cell's number, the status that it shows, and its unit."""
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds() / 3600, 0, "hours"
    if isinstance(cell, datetime.time):
        cell = cell.isoformat()
    if not isinstance(cell, str) or not (found := _MARKED.fullmatch(cell)):
        return cell, 0, ""
    sign, age, unit = found["sign"] or "", found["age"], units.parse(found["unit"]).time if found["unit"] else ""
    mark = Status.FAILED_BEFORE if sign[:1] in ("<", "≤") else Status.WORKING if sign or found["plus"] else 0
    if duration := _DURATION.fullmatch(age):
        days, hours, minutes, seconds = map(float, duration.groups("0"))
        return 24 * days + hours + minutes / 60 + seconds / 3600, mark, "hours"
    return (age, mark, unit) if numbers.readings(age) and (unit or not found["unit"]) else (cell, 0, "")


def _in_unit(cell: Any, part: tuple[Any, int, str], unit: str) -> Any:
    """A duration is converted. A number in another unit than its column's stays as it is, and is refused."""
    age, _, own = part
    return converted(age, own, unit) if isinstance(age, float) else age if own in ("", unit) else cell


def _is_age(text: str) -> bool:
    age = _split_age(text)[0]
    return isinstance(age, float) or bool(numbers.readings(age))


def columns_of(table: Table) -> dict[str, Column]:
    return {key: Column(table, key) for key in table.columns}


def key_of(table: Table, header: Any, option: str) -> str:
    if not (key := table.key_for(header)):
        advice = checks.suggestion(header, table.headers.values())
        raise InputError(f"{table.name} has no column {header!r}; {advice}", option)
    return key


def listing(columns: Sequence[Column]) -> str:
    return " and ".join(repr(each.header) for each in columns)
